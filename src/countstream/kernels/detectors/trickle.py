"""What the few counts in a run of zeros say: that traffic was back already, or that it is this little now."""

import numpy as np

from countstream.kernels.arrays import Counts, Floats
from countstream.kernels.hours import DAY, WEEK

DEAD_SHARE = 0.05  # of the traffic, that a dead counter is taken to pick up
LEAST_HOURS = WEEK
LEAST_SHARE = 0.01  # of the former traffic
LEAST_RHYTHM = 8.0  # the log-likelihood ratio of the daily profile over a flat one
LEAST_DAYS_SHARE = 0.7  # that have any traffic


def recovered_at(counts: Counts, expected: Floats) -> int:
    """The likeliest hour from which a run that has ended had its usual traffic again."""
    evidence = -np.log(DEAD_SHARE) * counts - (1 - DEAD_SHARE) * expected
    return len(counts) - int(np.argmax(np.r_[0.0, np.cumsum(evidence[:0:-1])]))


def traffic_from(counts: Counts, expected: Floats) -> int | None:
    """The first hour of a trickle that has had a daily rhythm for a week: a street that is open to residents only."""
    for first in np.flatnonzero(counts[: max(len(counts) + 1 - LEAST_HOURS, 0)])[
        :: 1 + np.count_nonzero(counts) // WEEK
    ]:
        week, usual = counts[first : first + LEAST_HOURS], expected[first : first + LEAST_HOURS] + 1e-9
        steady = np.mean(week.reshape(-1, DAY).any(axis=1)) >= LEAST_DAYS_SHARE and week[:DAY].sum() > 1
        later = expected[first:] + 1e-9
        if steady and week.sum() >= LEAST_SHARE * usual.sum():
            return int(first) if counts[first:] @ np.log(later / later.mean()) >= LEAST_RHYTHM else None
    return None
