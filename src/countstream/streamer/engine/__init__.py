"""The estimator as a state machine: batches of counts go in, and estimates, alarms and changes of state come out.

The arithmetic is in `countstream.kernels`. This package owns the arrays that the kernels work on, and does the work
that needs Python objects: reviews, refits, alarms, marks and snapshots. Start reading at `engine.py`.

Here `s` is always a series' row, an `hour` is a whole hour since 1970, and a `time` is in seconds. A range of hours
includes its `last` and excludes its `end`.
"""
