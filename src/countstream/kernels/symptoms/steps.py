"""A step in the level that is too small to show within days, by comparing the medians of two runs of days."""

from typing import Annotated

from countstream.kernels.arrays import Counts, Singles
from countstream.kernels.hours import WEEK
from countstream.kernels.jit import routine
from countstream.kernels.records import Record

DAYS_BEFORE, DAYS_AFTER = 21, 14
DAYS = DAYS_BEFORE + DAYS_AFTER
LEAST_STEP = 0.16  # This is logarithmic.
LONGEST_PAUSE_HOURS = 2 * WEEK  # Over a longer pause, the seasons alone may change the level.
STRAY_DAYS = 2  # At most so many days may lie nearer to the other level, which tells a step from a slope.


class Steps(Record):
    """The last days, oldest first."""

    days: int
    levels: Annotated[Singles, DAYS]  # Each is the logarithm of a day's level over that of the peers.
    starts: Annotated[Counts, DAYS]  # Each is the hour at which that day began.


@routine
def add_day(steps: Steps, start: int, level: float) -> float:
    """Returns the logarithm of a step that came DAYS_AFTER days ago, or 0. The days before a step are forgotten."""
    if start - steps.starts[-1] > LONGEST_PAUSE_HOURS:
        steps.days = 0
    for i in range(DAYS - 1):
        steps.levels[i], steps.starts[i] = steps.levels[i + 1], steps.starts[i + 1]
    steps.levels[-1], steps.starts[-1], steps.days = level, start, min(steps.days + 1, DAYS)
    if steps.days < DAYS or abs(level - steps.levels[DAYS_BEFORE - 1]) < LEAST_STEP / 2:
        return 0.0
    before, after = _median(steps.levels, 0, DAYS_BEFORE), _median(steps.levels, DAYS_BEFORE, DAYS)
    strays = 0
    for i in range(DAYS):
        strays += (abs(steps.levels[i] - before) < abs(steps.levels[i] - after)) != (i < DAYS_BEFORE)
    has_begun = abs(steps.levels[DAYS_BEFORE] - after) < abs(steps.levels[DAYS_BEFORE] - before)
    if abs(after - before) < LEAST_STEP or strays > STRAY_DAYS or not has_begun:
        return 0.0
    steps.days = DAYS_AFTER
    return after - before


@routine
def _median(values: Singles, first: int, end: int) -> float:
    """The lower median, found without sorting, since a routine cannot allocate."""
    median = 1e9
    for i in range(first, end):
        below = 0
        for j in range(first, end):
            below += values[j] <= values[i]
        if 2 * below >= end - first:
            median = min(median, values[i])
    return median
