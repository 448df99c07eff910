"""The refit, which re-estimates one series' model from a copy of its history. Start reading at `series.refit`."""
