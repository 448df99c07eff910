"""The long-running process, which runs an engine for each partition, commits its work and reports on it.

`daemon.py` has what both modes share, `embedded.py` is the mode without Kafka, and `kafka.py` the one with it. The
steps of a commit are in `partition.py`.
"""

from countstream.streamer.daemon.embedded import embedded

__all__ = ["embedded"]
