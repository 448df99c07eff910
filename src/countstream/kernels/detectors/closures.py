"""Telling real zeros from those of a dead counter, which takes the hindsight of a review.

Zeros that recur every night, or on the same day of every week, are a regular closure. They are found by counting such
recurrences. A *trickle* is the few counts within a run of zeros. Two Poisson likelihood ratios tell from it whether the
usual traffic was back before the run ended, and whether it is itself the traffic of a road that is nearly closed.
"""

import numpy as np

from countstream.kernels.arrays import Counts, Flags, Floats, Integers
from countstream.kernels.hours import DAY, WEEK

# For closures that recur daily, and for weekly ones: the period and the longest closure, both in hours, and how many
# closures in a row make a rule.
PERIODS = ((DAY, 20, 5), (WEEK, 4 * DAY, 3))
LEAST_FAILURES = 2  # This many of those closures must be too empty to be chance.
# A run is a closure if more than this share of its expected traffic lies in regularly closed hours.
LEAST_REGULAR_SHARE = 0.6
HINDSIGHT_HOURS = 3 * WEEK + DAY  # For so long after a run of zeros, it may yet turn out to be the first of a rule.

DEAD_SHARE = 0.05  # A dead counter is taken to pick up this share of the traffic.
LEAST_TRAFFIC_HOURS = WEEK  # A trickle is real traffic if it lasts so long,
LEAST_TRAFFIC_SHARE = 0.01  # has this share of the former traffic,
LEAST_DAYS_SHARE = 0.7  # has some on this share of the days,
LEAST_RHYTHM = 8.0  # and fits the daily profile better than a flat one by this log-likelihood ratio.


def recurring(clock: Integers, empty: Flags, failed: Flags, expected: Floats) -> Flags:
    """Tell which of the counted hours are closed as a rule.

    `clock` numbers the hours by local time. An hour is `empty` if it has a zero or a trickle, and `failed` if that is
    more than chance can explain.
    """
    closed = np.zeros(len(clock), bool)
    run = np.cumsum(~empty | np.r_[True, ~empty[:-1]])
    hours, traffic = np.bincount(run), np.bincount(run, expected)
    has_ended = run < run[-1]  # Zeros that still go on may be the start of a lasting fault, so they make no rule.
    for period, longest, in_a_row in PERIODS:
        brief = empty & (hours[run] <= longest)
        # Sorted so, the same hour of successive days or weeks lies side by side, and a streak is a run of empty ones.
        order = np.argsort(clock % period, kind="stable")
        streak = np.empty(len(clock), np.int64)
        ordered = brief[order]
        streak[order] = np.cumsum(~ordered | np.r_[True, ~ordered[:-1] | (np.diff(clock[order] % period) != 0)])
        failures = np.bincount(streak, failed)[streak]
        regular = brief & (np.bincount(streak, has_ended)[streak] >= in_a_row) & (failures >= LEAST_FAILURES)
        is_mostly_regular = (np.bincount(run, expected * regular) > LEAST_REGULAR_SHARE * traffic)[run]
        closed |= np.where(has_ended, brief, regular) & is_mostly_regular
    return closed


def recovered_at(counts: Counts, expected: Floats) -> int:
    """Give the likeliest index from which a run that has ended had its usual traffic again.

    This is the maximum-likelihood change point between Poisson counts at `DEAD_SHARE` of the expected rate and at the
    full rate. It is the run's length if traffic came back only afterwards.
    """
    evidence = -np.log(DEAD_SHARE) * counts - (1 - DEAD_SHARE) * expected
    return len(counts) - int(np.argmax(np.r_[0.0, np.cumsum(evidence[:0:-1])]))


def traffic_from(counts: Counts, expected: Floats) -> int | None:
    """Give the index from which a trickle is real traffic, as in a street for residents only, or None if it is not."""
    for first in np.flatnonzero(counts[: max(len(counts) + 1 - LEAST_TRAFFIC_HOURS, 0)])[
        :: 1 + np.count_nonzero(counts) // WEEK
    ]:
        week, usual = counts[first : first + LEAST_TRAFFIC_HOURS], expected[first : first + LEAST_TRAFFIC_HOURS] + 1e-9
        steady = np.mean(week.reshape(-1, DAY).any(axis=1)) >= LEAST_DAYS_SHARE and week[:DAY].sum() > 1
        later = expected[first:] + 1e-9
        if steady and week.sum() >= LEAST_TRAFFIC_SHARE * usual.sum():
            return int(first) if counts[first:] @ np.log(later / later.mean()) >= LEAST_RHYTHM else None
    return None
