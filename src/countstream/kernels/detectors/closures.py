"""Zeros that come every night, or on the same day every week, are the street's own. It takes hindsight to see that."""

import numpy as np

from countstream.kernels.arrays import Counts, Flags, Floats, Integers
from countstream.kernels.hours import DAY, WEEK

# For each period: the longest closure, and how many in a row make a rule.
PERIODS = ((DAY, 20, 5), (WEEK, 4 * DAY, 3))
LEAST_REGULAR_SHARE = 0.6  # of a run's expected traffic that must lie in hours which are closed as a rule
HINDSIGHT_HOURS = 3 * WEEK + DAY  # for so long after a run of zeros, it may yet turn out to be the first of a rule

DEAD_SHARE = 0.05  # of the traffic, that a dead counter is taken to pick up
LEAST_TRAFFIC_HOURS = WEEK
LEAST_TRAFFIC_SHARE = 0.01  # of the former traffic
LEAST_RHYTHM = 8.0  # the log-likelihood ratio of the daily profile over a flat one
LEAST_DAYS_SHARE = 0.7  # that have any traffic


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
        is_mostly_regular = (np.bincount(run, expected * regular) > LEAST_REGULAR_SHARE * traffic)[run]
        closed |= np.where(has_ended, brief, regular) & is_mostly_regular
    return closed


def recovered_at(counts: Counts, expected: Floats) -> int:
    """The likeliest hour from which a run that has ended had its usual traffic again."""
    evidence = -np.log(DEAD_SHARE) * counts - (1 - DEAD_SHARE) * expected
    return len(counts) - int(np.argmax(np.r_[0.0, np.cumsum(evidence[:0:-1])]))


def traffic_from(counts: Counts, expected: Floats) -> int | None:
    """The first hour of a trickle that has had a daily rhythm for a week: a street that is open to residents only."""
    for first in np.flatnonzero(counts[: max(len(counts) + 1 - LEAST_TRAFFIC_HOURS, 0)])[
        :: 1 + np.count_nonzero(counts) // WEEK
    ]:
        week, usual = counts[first : first + LEAST_TRAFFIC_HOURS], expected[first : first + LEAST_TRAFFIC_HOURS] + 1e-9
        steady = np.mean(week.reshape(-1, DAY).any(axis=1)) >= LEAST_DAYS_SHARE and week[:DAY].sum() > 1
        later = expected[first:] + 1e-9
        if steady and week.sum() >= LEAST_TRAFFIC_SHARE * usual.sum():
            return int(first) if counts[first:] @ np.log(later / later.mean()) >= LEAST_RHYTHM else None
    return None
