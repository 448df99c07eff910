"""Tests a guessed layout against the statistics of real counts, and warns or refuses where it may be wrong."""
