"""A counter that lost its link, and books all that passed meanwhile on the hour in which it returns."""

import math

from countstream.kernels.hours import DAY
from countstream.kernels.jit import inlined

LONGEST_HOURS = 28 * DAY
LEAST_RATIO, LEAST_DEVIATIONS = 2.0, 5.0  # of the count to its own hour's, in all and by Poisson's law
NEARBY_HOURS = 4  # a busy hour this near speaks for a crowd
LARGEST_ERROR = 3.0  # the factor by which the expected total may be off
# Counts after gaps of up to so many hours may each be a sum, if they are this many times their usual size.
LONGEST_SKIP, LEAST_SUM_RATIO = 6, 1.4


@inlined
def may_be_sum(count: int, usual: float) -> bool:
    return count > LEAST_SUM_RATIO * usual + math.sqrt(usual + 1.0)


@inlined
def may_be_backlog(count: int, expected: float) -> bool:
    return count > LEAST_RATIO * expected + LEAST_DEVIATIONS * math.sqrt(expected + 1.0)


def is_backlog(count: int, expected: float, lacking: float, hours: int) -> bool:
    """`lacking` is what was expected in the `hours` without traffic beside it."""
    if not 0 < hours <= LONGEST_HOURS or not may_be_backlog(count, expected):
        return False
    error = abs(math.log(count / (lacking + expected + 1e-9)))
    return error < math.log(LARGEST_ERROR) and 2 * error < math.log(count / (expected + 1e-9))
