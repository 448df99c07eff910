"""Stores a partition's state as keyed records, which are the same in the local SQLite file and in Kafka's changelog.

The state is a checkpoint plus a journal of the input since then. `records.py` lists the keys, and `ledger.py` writes
and restores them.
"""

from countstream.streamer.store.folder import read_engines

__all__ = ["read_engines"]
