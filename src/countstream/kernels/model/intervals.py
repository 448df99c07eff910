"""90% prediction intervals for counts, which are calibrated online.

A count plus a uniform random number between 0 and 1 is taken to be gamma distributed, so its cube root is nearly normal
(Wilson and Hilferty, 1931). Each bound lies some standard deviations from the centre. That number is a running
quantile, learned by stochastic approximation (Robbins and Monro), so the coverage is right even if the variance is not.
"""

import math
from typing import Annotated

from countstream.kernels.arrays import Singles
from countstream.kernels.hours import DAY, LocalHour
from countstream.kernels.jit import inlined, routine
from countstream.kernels.records import Record

DAY_PARTS = 4  # The day is cut into this many equal parts, which are calibrated separately.
TAIL = 0.05  # This share of counts is to fall beyond each bound.
NORMAL_QUANTILE = 1.645  # A normal distribution has that tail beyond this many standard deviations.
LEAST_QUANTILE, LARGEST_QUANTILE = 0.6, 6.0  # A bound stays between this many standard deviations from the centre.
FIRST_STEPS = 40.0  # A miss moves a bound by this many standard deviations, divided by the number of counts seen,
LEAST_STEP, LARGEST_STEP = 0.04, 0.3  # but within these limits.
LARGEST_SPREAD = 0.6  # The approximation fails if the cube root's relative standard deviation is larger than this.


class Calibration(Record):
    """How many standard deviations each bound lies from the centre, by part of the day."""

    seen: float  # It has been calibrated on this many counts.
    below: Annotated[Singles, DAY_PARTS]
    above: Annotated[Singles, DAY_PARTS]


@routine
def reset(calibration: Calibration) -> None:
    calibration.seen = 0.0
    for part in range(DAY_PARTS):
        calibration.below[part] = calibration.above[part] = NORMAL_QUANTILE


@inlined
def _part_of_day(local_hour: LocalHour) -> int:
    return local_hour.slot % DAY // (DAY // DAY_PARTS)


@inlined
def cube_root(expected: float, variance: float) -> tuple[float, float]:
    """Return the mean and standard deviation of the cube root of (count + 1/2) / (expected + 1/2)."""
    spread = min(math.sqrt(variance * expected * expected + 1.0 / 12.0) / (3.0 * (expected + 0.5)), LARGEST_SPREAD)
    return 1.0 - spread * spread, spread


@inlined
def bounds(calibration: Calibration, local_hour: LocalHour, expected: float, variance: float) -> tuple[float, float]:
    """Return the lower and upper bound, not yet rounded, for a count with this mean and relative variance."""
    mean, (centre, spread) = expected + 0.5, cube_root(expected, variance)
    low = max(centre - calibration.below[_part_of_day(local_hour)] * spread, 0.0)
    high = centre + calibration.above[_part_of_day(local_hour)] * spread
    return mean * low * low * low - 0.5, mean * high * high * high - 0.5


@inlined
def calibrate(calibration: Calibration, local_hour: LocalHour, lower: float, upper: float, count: int) -> None:
    """Move each bound outwards if the count lay beyond it, and a little inwards if not.

    A count stands for the range within 1/2 of it, so it can miss a bound in part.
    """
    calibration.seen += 1.0
    step = min(max(FIRST_STEPS / calibration.seen, LEAST_STEP), LARGEST_STEP)
    under = min(max(lower - count + 0.5, 0.0), 1.0)
    over = min(max(count + 0.5 - upper, 0.0), 1.0)
    part = _part_of_day(local_hour)
    calibration.below[part] = min(
        max(calibration.below[part] + step * (under - TAIL), LEAST_QUANTILE), LARGEST_QUANTILE
    )
    calibration.above[part] = min(max(calibration.above[part] + step * (over - TAIL), LEAST_QUANTILE), LARGEST_QUANTILE)
