"""Detecting a step in the level that is too small for the hourly CUSUM, by comparing medians in a six-week window.

Each day's level is the logarithm of the series' daytime total over its peers'. The median of the window's first three
weeks is compared with that of its last two. If they differ, the change point is the day that leaves the fewest days
nearer to the wrong median. A slope or a passing dip leaves too many such days, and so is no step.
"""

import math
from typing import Annotated

from countstream.kernels.arrays import Singles
from countstream.kernels.jit import routine
from countstream.kernels.records import Record

DAYS = 42  # The window has this many days.
# The old level is that of this many days at its start, and the new level that of this many at its end. A step is looked
# for in the week between them, so the test need only run once a week.
DAYS_BEFORE, LEAST_DAYS_AFTER = 21, 14
WEEKS_APART = (DAYS - (DAYS_BEFORE + LEAST_DAYS_AFTER) / 2) / 7  # The middles of the two parts are so far apart.
LEAST_STEP = 0.16  # A step changes the level's logarithm by at least this.
LEAST_SHARE = 0.6  # A median needs this share of its values to be known.
STRAY_DAYS = 5  # At most this many days may lie nearer to the other level, but the last week as a whole may not.


class Steps(Record):
    """The working memory of `find_step`, and its further results."""

    levels: Annotated[Singles, DAYS]  # These are by day, oldest first, and NaN is a day that says nothing.
    change: float  # The last weeks lie so far above the first, whether by a step or not.
    day: int  # The step that was found came on this day.


@routine
def find_step(steps: Steps, totals: Singles, peers: int) -> float:
    """Return the logarithm of the step in the window, or 0 if there is none.

    `totals` has a row with the logarithms of the series' totals by day, and then one for each peer. It is overwritten.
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
    """Set each day's level to the median of the series' log ratios to its peers.

    Places differ in their weekly pattern, so each ratio is taken relative to its weekday's mean in the first weeks.
    """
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
    """Give the lower median, or NaN if too many values are NaN. It does not sort, since a routine cannot allocate."""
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
