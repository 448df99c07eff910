"""Whether one series is a random share of another, by the ratio of two likelihoods.

If it is a share, each of the larger series' passers-by is in it with some chance, which is binomial thinning. If the
two are separate, each passer-by of their sum is the smaller one's with some chance. Either way the traffic that is
divided is negative binomial around a profile of the day. So weather and crowds, which move separate classes together,
are no evidence. The evidence is that the part shares the whole's counting noise, and never overtakes it.
"""

import numpy as np

from countstream.streamer.readers.courses import FEW_STEPS, PERIOD_HOURS, Floats
from countstream.streamer.tables.table import Codes

QUIET_HOUR = 40  # passers-by; among more, a share that drifts can hide the counting noise
DAY_PRIOR = 10  # passers-by, by which the share of a day is drawn towards the usual one
CONVINCING_RATIO = 6.0  # the logarithm of the ratio of the likelihoods, among three series
WORST_HOUR = -7.0  # the same for one hour, so that a single fault does not decide
LEAST_EXCESS = 1e-4  # of the variance over Poisson's, as a share of the squared mean
SMALLEST_SHARE = 0.05  # below which classes that merely travel together give as much evidence
LARGEST_SHARE = 0.999


def is_thinned(part: Floats, whole: Floats, hours: Codes, stations: Codes, among: int) -> bool:
    """The columns are hours in order of time, for one station after another. `hours` has the hour of the day.

    The more series the two are `among`, the more pairs may look so by chance, and the more evidence it takes.
    """
    needed = CONVINCING_RATIO + np.log(max(among * (among - 1) / 6, 1))
    days = np.cumsum((np.diff(hours, prepend=24) <= 0) | (np.diff(stations, prepend=-1) != 0))
    is_shared = np.isfinite(part + whole)
    part, whole, days = np.rint(part[is_shared]), np.rint(whole[is_shared]), days[is_shared]
    hours = (24 * stations + hours)[is_shared]
    of_whole, of_sum = _expected(whole, hours, days), _expected(part + whole, hours, days)
    return any(
        _evidence(part[rows], whole[rows], of_whole[rows], of_sum[rows], hours[rows], days[rows]) >= needed
        for rows in (of_sum <= QUIET_HOUR, np.ones(len(part), np.bool_))
        if np.count_nonzero(part[rows]) >= FEW_STEPS and part[rows].sum() >= SMALLEST_SHARE * whole[rows].sum()
    )


def _evidence(part: Floats, whole: Floats, of_whole: Floats, of_sum: Floats, hours: Codes, days: Codes) -> float:
    share = _ratio_by(hours // PERIOD_HOURS, part, whole)
    share = np.minimum(share * _ratio_by(days, part, share * whole, DAY_PRIOR), LARGEST_SHARE)
    inside = _log_negative_binomial(whole, of_whole) + _log_binomial(part, whole, share)
    separate = _log_negative_binomial(part + whole, of_sum) + _log_binomial(part, part + whole, share / (1 + share))
    return float(np.maximum(inside - separate, WORST_HOUR).sum())


def _expected(counts: Floats, hours: Codes, days: Codes) -> Floats:
    """The mean for the hour of the day, scaled to each day's sum."""
    profile = _ratio_by(hours, counts, np.ones(len(counts)))
    return profile * _ratio_by(days, counts, profile)


def _ratio_by(groups: Codes, above: Floats, below: Floats, prior: float = 1e-9) -> Floats:
    """Of the sums within each row's group. Even the least prior keeps it above zero."""
    return np.asarray(((np.bincount(groups, above) + prior) / (np.bincount(groups, below) + prior))[groups])


def _log_negative_binomial(counts: Floats, means: Floats) -> Floats:
    """The excess of the variance is estimated by moments."""
    from scipy.special import gammaln  # slow to import, and most files have no use for it

    size = 1 / max((((counts - means) ** 2 - counts) / np.maximum(means, 1)).sum() / means.sum(), LEAST_EXCESS)
    ways = gammaln(counts + size) - gammaln(size) - gammaln(counts + 1)
    return np.asarray(ways - size * np.log1p(means / size) - counts * np.log1p(size / means))


def _log_binomial(drawn: Floats, among: Floats, chance: Floats) -> Floats:
    """It is minus infinity where more are drawn than there are."""
    from scipy.special import gammaln

    left = among - drawn
    ways = gammaln(among + 1) - gammaln(drawn + 1) - gammaln(left + 1)
    return np.asarray(ways + drawn * np.log(chance) + left * np.log1p(-chance))
