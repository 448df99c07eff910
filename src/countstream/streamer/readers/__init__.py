"""Files of counts, as agencies publish them."""

from countstream.streamer.readers.files import read_counts, read_files

__all__ = ["read_counts", "read_files"]
