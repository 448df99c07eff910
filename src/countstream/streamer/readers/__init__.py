"""Reads files of traffic counts in the layouts that agencies publish.

`files` is the entry point. For each table, `interpretation` runs the steps: `layout` gives each column a role, `cells`
and `values` read the counts, `timeline` and `time_zones` give them UTC times, and `aggregation` sums them into hours.
`double_counting` then removes totals and copies. Along the way, `checks` tests the result against the statistics of
real counts, and warns or refuses where it may be wrong.
"""

from countstream.streamer.readers.files import read_counts, read_files

__all__ = ["read_counts", "read_files"]
