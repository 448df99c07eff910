"""The review: the verdict on each count of a stretch, with hindsight, whatever order the counts came in.

The values that replace false counts are made elsewhere, in `kernels/final_fills`. Start reading at `verdicts.py`.
"""
