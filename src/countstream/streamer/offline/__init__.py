"""Batch analysis of whole series: the commands `fit`, `stats`, `compare` and `expand`, and the models behind them.

`regression`, `latent` and `smoothing` are the models, which `study` applies to a station for `fit`. `totals` and
`yearly` compute the figures of `stats`. `comparison` and `expansion` serve the other two commands, and `report` formats
the results.
"""
