"""Turns what counters send into the hourly counts that the engine takes.

A counter may send whole hours, parts of hours (counts of 1 to 30 minutes), or the readings of a running total. Start
with `assembler.py`, which routes each row to the module for its kind.
"""
