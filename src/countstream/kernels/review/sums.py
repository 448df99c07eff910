"""Counts that come only every few hours, each with the traffic of the hours that it skipped.

One such count looks like a busy hour, so they are judged together. They are sums if that leaves the level as it is in
the hours around them, while taking each for its own hour would not.
"""

import math

import numpy as np

from countstream.kernels.arrays import Counts, Flags, Floats, Integers
from countstream.kernels.detectors.backlog import LEAST_DEVIATIONS, LEAST_SUM_RATIO, LONGEST_SKIP
from countstream.kernels.hours import DAY, WEEK

LEAST_SUMS = 5  # So many must follow a short gap, with at most a day between one and the next.
JUDGED_HOURS = 4 * WEEK  # Later, the level before them has become too old to tell.
EARLIER_WEIGHT = 6.0  # The week before them weighs as much as so many mean hours among them.
# As sums, they may miss the level by this share of the logarithm by which the two readings differ.
LARGEST_ERROR_SHARE = 0.4


def find_sums(counts: Counts, valid: Flags, factors: Floats) -> list[Integers]:
    """The hours of such counts, for each time that they began to come. Only `sound` counts are evidence."""
    counted = np.flatnonzero(counts >= 0)
    skipped = np.diff(counted) - 1
    follows_gap = (skipped > 0) & (skipped <= LONGEST_SKIP) & valid[counted[1:]]
    hours, previous = counted[1:][follows_gap], counted[:-1][follows_gap]
    if len(hours) < LEAST_SUMS:
        return []
    plain, passed = valid & np.r_[False, counts[:-1] >= 0], np.cumsum(factors)
    breaks = np.flatnonzero(np.diff(hours) > DAY) + 1
    groups = zip(np.split(hours, breaks), np.split(passed[hours] - passed[previous], breaks), strict=True)
    return [
        group
        for group, spanned in groups
        if len(group) >= LEAST_SUMS and _are_sums(counts, plain, factors, group, spanned)
    ]


def _are_sums(counts: Counts, plain: Flags, factors: Floats, hours: Integers, spanned: Floats) -> bool:
    """`spanned` has the factors of each count's hour and of the gap before it, added up."""
    judged = hours < hours[0] + JUDGED_HOURS
    hours, known = hours[judged], np.flatnonzero(plain)
    earlier, among = known[known < hours[0]][-WEEK:], known[(known > hours[0]) & (known < hours[-1])]
    if len(earlier) < DAY:
        return False
    level = EARLIER_WEIGHT * counts[earlier].sum() / factors[earlier].sum() + counts[among].sum()
    level /= EARLIER_WEIGHT + factors[among].sum()
    total, alone, together = counts[hours].sum(), level * factors[hours].sum(), level * spanned[judged].sum()
    if not total > LEAST_SUM_RATIO * alone + LEAST_DEVIATIONS * math.sqrt(alone) > 0:
        return False
    return abs(math.log(total / together)) < LARGEST_ERROR_SHARE * math.log(together / alone)
