"""Zeros that come every night, or on the same day every week, are the street's own. It takes hindsight to see that."""

import numpy as np

from countstream.kernels.arrays import Flags, Floats, Integers
from countstream.kernels.hours import DAY, WEEK

# For each period: the longest closure, and how many in a row make a rule.
PERIODS = ((DAY, 20, 5), (WEEK, 4 * DAY, 3))
LEAST_SHARE = 0.6  # of a run's expected traffic that must lie in hours which are closed as a rule
HINDSIGHT_HOURS = 3 * WEEK + DAY  # for so long after a run of zeros, it may yet turn out to be the first of a rule


def recurring(clock: Integers, empty: Flags, failed: Flags, expected: Floats) -> Flags:
    """Which of the counted hours are closed as a rule.

    `clock` numbers them by local time. They are `empty` if they have zeros or a trickle, and `failed` if that is
    more than chance can explain.
    """
    closed = np.zeros(len(clock), bool)
    run = np.cumsum(~empty | np.r_[True, ~empty[:-1]])
    hours, traffic = np.bincount(run), np.bincount(run, expected)
    has_ended = run < run[-1]  # Zeros that still go on may be the start of a lasting fault, so they make no rule.
    for period, longest, in_a_row in PERIODS:
        brief = empty & (hours[run] <= longest)
        order = np.argsort(clock % period, kind="stable")
        streak = np.empty(len(clock), np.int64)
        ordered = brief[order]
        streak[order] = np.cumsum(~ordered | np.r_[True, ~ordered[:-1] | (np.diff(clock[order] % period) != 0)])
        failures = np.bincount(streak, failed)[streak]
        regular = brief & (np.bincount(streak, has_ended)[streak] >= in_a_row) & (failures >= 2)
        is_mostly_regular = (np.bincount(run, expected * regular) > LEAST_SHARE * traffic)[run]
        closed |= np.where(has_ended, brief, regular) & is_mostly_regular
    return closed
