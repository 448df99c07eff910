"""The AADT of a short count, from the permanent counters that behave most like its site."""
