"""A count that no road could carry, or that is a logger's largest number. A crowd is neither."""

from countstream.kernels.jit import inlined, routine

LEAST_COUNT = 999
BEYOND_ANY_ROAD = 30_000  # in an hour; the widest motorways carry some 25,000, both directions together
BEYOND_A_STREET, STREET_PEAKS = 10_000, 20.0
LEAST_PEAKS = 3.0


@inlined
def may_be_impossible(count: int) -> bool:
    return count >= LEAST_COUNT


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
