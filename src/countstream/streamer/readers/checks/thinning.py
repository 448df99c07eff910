"""A likelihood-ratio test of whether one series is a binomial thinning of another, that is, a random share of it.

If it is a share, each vehicle of the larger series is in it with some probability. If the two are independent, each
vehicle of their sum belongs to the smaller one with some probability. Either way the traffic that is divided is
negative binomial around a daily profile. So weather and crowds, which move independent classes together, are no
evidence. The evidence is that the part shares the whole's counting noise, and never overtakes it.
"""

import numpy as np

from countstream.streamer.readers.column_statistics import MIN_STEPS, PERIOD_HOURS, Floats
from countstream.streamer.tables.table import Codes

# Hours with up to this many vehicles are also tested alone, since in busier ones a drifting share hides the noise.
QUIET_HOUR = 40
DAY_PRIOR = 10  # The weight, in vehicles, with which a day's share is shrunk towards the usual one.
CONVINCING_RATIO = 6.0  # The log likelihood ratio that is needed among three series.
WORST_HOUR = -7.0  # The floor on one hour's log likelihood ratio, so that a single fault does not decide.
LEAST_EXCESS = 1e-4  # The floor on the overdispersion: the variance beyond Poisson's, as a share of the squared mean.
SMALLEST_SHARE = 0.05  # Below this share, classes that merely travel together give as much evidence as a subset.
LARGEST_SHARE = 0.999


def is_thinned(part: Floats, whole: Floats, hours: Codes, stations: Codes, among: int) -> bool:
    """Tells whether `part` is a random share of `whole`. Both are hours in order of time, station after station.

    `hours` has the hour of the day. The more series the two are `among`, the more pairs may pass by chance, so the
    threshold has a Bonferroni correction.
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
        if np.count_nonzero(part[rows]) >= MIN_STEPS and part[rows].sum() >= SMALLEST_SHARE * whole[rows].sum()
    )


def _evidence(part: Floats, whole: Floats, of_whole: Floats, of_sum: Floats, hours: Codes, days: Codes) -> float:
    """Returns the log likelihood ratio of a subset to an independent series."""
    share = _ratio_by(hours // PERIOD_HOURS, part, whole)
    share = np.minimum(share * _ratio_by(days, part, share * whole, DAY_PRIOR), LARGEST_SHARE)
    inside = _log_negative_binomial(whole, of_whole) + _log_binomial(part, whole, share)
    separate = _log_negative_binomial(part + whole, of_sum) + _log_binomial(part, part + whole, share / (1 + share))
    return float(np.maximum(inside - separate, WORST_HOUR).sum())


def _expected(counts: Floats, hours: Codes, days: Codes) -> Floats:
    """Returns the mean for each count's hour of the day, scaled to its day's sum."""
    profile = _ratio_by(hours, counts, np.ones(len(counts)))
    return profile * _ratio_by(days, counts, profile)


def _ratio_by(groups: Codes, above: Floats, below: Floats, prior: float = 1e-9) -> Floats:
    """Returns for each row the ratio of two sums over its group. The prior keeps the ratio above zero."""
    return np.asarray(((np.bincount(groups, above) + prior) / (np.bincount(groups, below) + prior))[groups])


def _log_negative_binomial(counts: Floats, means: Floats) -> Floats:
    """Returns each count's log likelihood, with the overdispersion estimated by the method of moments."""
    from scipy.special import gammaln  # slow to import, and most files have no use for it

    size = 1 / max((((counts - means) ** 2 - counts) / np.maximum(means, 1)).sum() / means.sum(), LEAST_EXCESS)
    ways = gammaln(counts + size) - gammaln(size) - gammaln(counts + 1)
    return np.asarray(ways - size * np.log1p(means / size) - counts * np.log1p(size / means))


def _log_binomial(drawn: Floats, among: Floats, chance: Floats) -> Floats:
    """Returns each count's log likelihood, which is minus infinity where more are drawn than there are."""
    from scipy.special import gammaln

    left = among - drawn
    ways = gammaln(among + 1) - gammaln(drawn + 1) - gammaln(left + 1)
    return np.asarray(ways + drawn * np.log(chance) + left * np.log1p(-chance))
