"""A counter that lost its link, and books all that passed meanwhile on the hour in which it returns."""

import math

from countstream.kernels.hours import DAY
from countstream.kernels.jit import inlined, routine

LONGEST_BACKLOG = 28 * DAY
LEAST_RATIO, LEAST_DEVIATIONS = 2.0, 5.0  # of the count to its own hour's, in all and by Poisson's law
NEARBY_HOURS = 4  # a busy hour this near speaks for a crowd
LARGEST_ERROR = 3.0  # the factor by which the expected total may be off
# Counts after gaps of up to so many hours may each be a sum, if they are this many times their usual size.
LONGEST_SKIP, LEAST_SUM_RATIO = 6, 1.4

LEAST_IMPOSSIBLE = 999
BEYOND_ANY_ROAD = 30_000  # in an hour; the widest motorways carry some 25,000, both directions together
BEYOND_A_STREET, STREET_PEAKS = 10_000, 20.0
LEAST_PEAKS = 3.0


@inlined
def may_be_sum(count: int, usual: float) -> bool:
    return count > LEAST_SUM_RATIO * usual + math.sqrt(usual + 1.0)


@inlined
def may_be_backlog(count: int, expected: float) -> bool:
    return count > LEAST_RATIO * expected + LEAST_DEVIATIONS * math.sqrt(expected + 1.0)


def is_backlog(count: int, expected: float, lacking: float, hours: int) -> bool:
    """`lacking` is what was expected in the `hours` without traffic beside it."""
    if not 0 < hours <= LONGEST_BACKLOG or not may_be_backlog(count, expected):
        return False
    error = abs(math.log(count / (lacking + expected + 1e-9)))
    return error < math.log(LARGEST_ERROR) and 2 * error < math.log(count / (expected + 1e-9))


@inlined
def may_be_impossible(count: int) -> bool:
    return count >= LEAST_IMPOSSIBLE


@routine
def is_impossible(count: int, peak: float) -> bool:
    """`peak` is the series' busiest usual hour, or 0 if that is not known yet."""
    if not may_be_impossible(count) or count <= LEAST_PEAKS * peak:
        return False
    if peak == 0.0:
        return count >= BEYOND_ANY_ROAD and _is_largest_number(count)
    vast = count >= BEYOND_ANY_ROAD or (count >= BEYOND_A_STREET and count > STREET_PEAKS * peak)
    return vast or _is_largest_number(count)


@routine
def _is_largest_number(count: int) -> bool:
    """All ones in binary, or all nines."""
    rest = count
    while rest % 10 == 9:
        rest //= 10
    return rest == 0 or count & (count + 1) == 0
