"""Detecting counts that are too large to be one hour's traffic, by thresholds on the single count.

A *backlog* is the traffic of a gap, which a counter reports in the hour in which it returns. It must be far above its
own hour's expected count, and near the total that was expected of the gap. A *sum* is the same after a gap of a few
hours. An *impossible* count is more than any road carries, or is the largest number that a logger can hold. The
thresholds are set so that a crowd is none of these.
"""

import math

from countstream.kernels.hours import DAY
from countstream.kernels.jit import inlined, routine

LEAST_RATIO = 2.0  # A backlog is above this multiple of its own hour's expected count,
LEAST_DEVIATIONS = 5.0  # by this many Poisson standard deviations.
LARGEST_ERROR = 3.0  # It differs from the expected total by less than this factor.
LONGEST_BACKLOG = 28 * DAY  # It holds the traffic of at most this many hours.
NEARBY_HOURS = 4  # Another busy hour within this many hours suggests a crowd instead.
LONGEST_SKIP = 6  # A count after a gap of up to this many hours may be a sum,
LEAST_SUM_RATIO = 1.4  # if it is above this multiple of its usual size.

LEAST_IMPOSSIBLE = 999  # No smaller count is impossible,
LEAST_PEAKS = 3.0  # nor is one of up to this multiple of the series' busiest usual hour.
BEYOND_ANY_ROAD = 30_000  # Vehicles an hour. The widest motorways carry some 25,000, both directions together.
BEYOND_A_STREET = 10_000  # This many an hour are impossible too,
STREET_PEAKS = 20.0  # if they are above this multiple of the busiest usual hour.


@inlined
def may_be_sum(count: int, usual: float) -> bool:
    return count > LEAST_SUM_RATIO * usual + math.sqrt(usual + 1.0)


@inlined
def may_be_backlog(count: int, expected: float) -> bool:
    return count > LEAST_RATIO * expected + LEAST_DEVIATIONS * math.sqrt(expected + 1.0)


def is_backlog(count: int, expected: float, lacking: float, hours: int) -> bool:
    """Tell whether the count holds the traffic of the empty `hours` beside it, in which `lacking` was expected.

    On a logarithmic scale, it must be more than twice as near to that total as to its own hour's expected count.
    """
    if not 0 < hours <= LONGEST_BACKLOG or not may_be_backlog(count, expected):
        return False
    error = abs(math.log(count / (lacking + expected + 1e-9)))
    return error < math.log(LARGEST_ERROR) and 2 * error < math.log(count / (expected + 1e-9))


@inlined
def may_be_impossible(count: int) -> bool:
    return count >= LEAST_IMPOSSIBLE


@routine
def is_impossible(count: int, peak: float) -> bool:
    """Tell whether no traffic can explain the count. `peak` is the busiest usual hour's count, or 0 if unknown."""
    if not may_be_impossible(count) or count <= LEAST_PEAKS * peak:
        return False
    if peak == 0.0:
        return count >= BEYOND_ANY_ROAD and _is_largest_number(count)
    vast = count >= BEYOND_ANY_ROAD or (count >= BEYOND_A_STREET and count > STREET_PEAKS * peak)
    return vast or _is_largest_number(count)


@routine
def _is_largest_number(count: int) -> bool:
    """Tell whether the count is all ones in binary or all nines in decimal, as a full register is."""
    rest = count
    while rest % 10 == 9:
        rest //= 10
    return rest == 0 or count & (count + 1) == 0
