"""Poisson regression for time series, in which a latent process makes the counts overdispersed and autocorrelated.

The four methods are `zeger`, `davis`, `mcem` and `jlcss`. They follow the report on Swiss road counts by de Rossi,
Gualtierotti and Mouton (2002). Each takes time linear in the number of hours, since no n by n matrix is formed.
"""
