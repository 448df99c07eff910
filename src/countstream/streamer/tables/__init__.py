"""Reads any tabular file into columns of text, and parses dates, times and numbers.

It knows nothing of the columns' roles.
"""
