"""Hindsight: the verdict on a stretch of one series as it now stands, whatever order its counts came in."""
