"""90% intervals that calibrate themselves.

A count plus a uniform share of one is taken to be gamma distributed, so its cube root is nearly normal (Wilson and
Hilferty). How many standard deviations each bound lies out is learned online, as a running quantile.
"""

import math
from typing import Annotated

from countstream.kernels.arrays import Singles
from countstream.kernels.hours import DAY, LocalHour
from countstream.kernels.jit import inlined, routine
from countstream.kernels.records import Record

DAY_PARTS = 4
TAIL = 0.05
NORMAL_REACH = 1.645
LEAST_REACH, LARGEST_REACH = 0.6, 6.0
LEAST_STEP = 0.04  # standard deviations per miss
FIRST_STEPS = 40.0  # a young series moves by this over the hours seen, if that is more
LARGEST_STEP = 0.3
LARGEST_SPREAD = 0.6  # of the cube root; the approximation folds over beyond it


class Calibration(Record):
    """How many standard deviations the interval reaches, by part of the day."""

    seen: float
    below: Annotated[Singles, DAY_PARTS]
    above: Annotated[Singles, DAY_PARTS]


@routine
def reset(calibration: Calibration) -> None:
    calibration.seen = 0.0
    for part in range(DAY_PARTS):
        calibration.below[part] = calibration.above[part] = NORMAL_REACH


@inlined
def _part(local_hour: LocalHour) -> int:
    return local_hour.slot % DAY // (DAY // DAY_PARTS)


@inlined
def cube_root(expected: float, variance: float) -> tuple[float, float]:
    """The mean and standard deviation of that root, relative to the root of the mean."""
    spread = min(math.sqrt(variance * expected * expected + 1.0 / 12.0) / (3.0 * (expected + 0.5)), LARGEST_SPREAD)
    return 1.0 - spread * spread, spread


@inlined
def bounds(calibration: Calibration, local_hour: LocalHour, expected: float, variance: float) -> tuple[float, float]:
    """Continuous bounds for a count with this mean and relative variance; rounding makes them counts."""
    mean, (centre, spread) = expected + 0.5, cube_root(expected, variance)
    low = max(centre - calibration.below[_part(local_hour)] * spread, 0.0)
    high = centre + calibration.above[_part(local_hour)] * spread
    return mean * low * low * low - 0.5, mean * high * high * high - 0.5


@inlined
def calibrate(calibration: Calibration, local_hour: LocalHour, lower: float, upper: float, count: int) -> None:
    calibration.seen += 1.0
    step = min(max(FIRST_STEPS / calibration.seen, LEAST_STEP), LARGEST_STEP)
    under = min(max(lower - count + 0.5, 0.0), 1.0)
    over = min(max(count + 0.5 - upper, 0.0), 1.0)
    part = _part(local_hour)
    calibration.below[part] = min(max(calibration.below[part] + step * (under - TAIL), LEAST_REACH), LARGEST_REACH)
    calibration.above[part] = min(max(calibration.above[part] + step * (over - TAIL), LEAST_REACH), LARGEST_REACH)
