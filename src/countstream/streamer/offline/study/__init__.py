"""The command `fit`: fits the chosen models to a station's counts, and gathers what is needed to judge them.

`station` is the entry point, and `findings` has the records that it returns.
"""
