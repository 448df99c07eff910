"""A step in the level that is too small to show within days, from six weeks of daytime totals beside the peers'."""

import math
from typing import Annotated

from countstream.kernels.arrays import Singles
from countstream.kernels.jit import routine
from countstream.kernels.records import Record

DAYS, DAYS_BEFORE, LEAST_DAYS_AFTER = 42, 21, 14  # A step is looked for between the last two, so once a week will do.
WEEKS_APART = (DAYS - (DAYS_BEFORE + LEAST_DAYS_AFTER) / 2) / 7  # So far apart are the middles of the two.
LEAST_STEP = 0.16  # This is logarithmic.
LEAST_SHARE = 0.6  # Of the days on each side, so many must have been counted.
STRAY_DAYS = 5  # At most so many days may lie nearer to the other level, but the last week as a whole may not.


class Steps(Record):
    levels: Annotated[Singles, DAYS]  # These are by day, oldest first, and NaN is a day that says nothing.
    change: float  # The last weeks lie so far above the first, whether by a step or not.
    day: int  # The step that was found came on this day.


@routine
def find_step(steps: Steps, totals: Singles, peers: int) -> float:
    """Returns the logarithm of a step, or 0.

    `totals` has a row of the series' logarithms by day, and then one for each peer. It is overwritten.
    """
    _relative_levels(steps, totals, peers)
    levels, fewest = steps.levels, STRAY_DAYS + 1
    before, after = _median(levels, 0, DAYS_BEFORE), _median(levels, DAYS - LEAST_DAYS_AFTER, DAYS)
    steps.change = after - before
    latest = _median(levels, DAYS - 7, DAYS)
    if not abs(after - before) >= LEAST_STEP or abs(latest - before) < abs(latest - after):
        return 0.0
    for day in range(DAYS_BEFORE - STRAY_DAYS, DAYS - LEAST_DAYS_AFTER + STRAY_DAYS + 1):
        strays = 0
        for i in range(DAYS):
            nearer = abs(levels[i] - before) - abs(levels[i] - after)
            strays += nearer > 0.0 if i < day else nearer < 0.0
        if strays < fewest:
            fewest, steps.day = strays, day
    return after - before if fewest <= STRAY_DAYS and steps.day <= DAYS - LEAST_DAYS_AFTER else 0.0


@routine
def _relative_levels(steps: Steps, totals: Singles, peers: int) -> None:
    """For each day, the median of the series' ratios to its peers, each over that of the same weekday at first."""
    for k in range(1, 1 + peers):
        for weekday in range(7):
            total, seen = 0.0, 0
            for day in range(weekday, DAYS, 7):
                totals[k, day] = totals[0, day] - totals[k, day]
                if day < DAYS_BEFORE and not math.isnan(totals[k, day]):
                    total, seen = total + totals[k, day], seen + 1
            for day in range(weekday, DAYS, 7):
                totals[k, day] -= total / seen if seen else math.nan
    ratios = totals[0]  # The series' own totals are no longer needed, so their row takes each day's ratios in turn.
    for day in range(DAYS):
        found = 0
        for k in range(1, 1 + peers):
            ratios[found] = totals[k, day]
            found += not math.isnan(totals[k, day])
        ratios[found] = 0.0  # If the peers are evenly divided, the series is given the benefit of the doubt.
        steps.levels[day] = _median(ratios, 0, found | 1) if found > 1 else math.nan


@routine
def _median(values: Singles, first: int, end: int) -> float:
    """The lower median, or NaN if too many values are. It is found without sorting, since a routine cannot allocate."""
    median, known = math.inf, 0
    for i in range(first, end):
        known += not math.isnan(values[i])
    for i in range(first, end):
        below = 0
        for j in range(first, end):
            below += values[j] <= values[i]
        if 2 * below >= known:
            median = min(median, values[i])
    return median if known >= LEAST_SHARE * (end - first) else math.nan
