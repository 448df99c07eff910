"""The final fills: the values of missing and false hours, estimated from both sides in time.

Which counts are false is decided elsewhere, in `kernels/review`. Start reading at `fills.py`, then `expectation.py`.
"""
