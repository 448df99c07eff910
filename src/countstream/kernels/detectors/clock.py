"""A daily profile that has moved by whole hours, as when a counter's clock is wrong."""

import math
from typing import Annotated

from countstream.kernels.arrays import Floats, wide_unsigned
from countstream.kernels.detectors import days
from countstream.kernels.detectors.episodes import NOTHING, Episode, Transition
from countstream.kernels.hours import DAY
from countstream.kernels.jit import routine
from countstream.kernels.records import Record

LEAST_GAIN = 30.0  # in chi-square, of the moved profile over the usual one
LARGEST_MISFIT_SHARE = 0.5  # of the usual profile's misfit that the moved one may leave
POISSON_MISFIT, LARGEST_MISFIT = 50.0, 0.08  # and what it may leave at all, the second per vehicle
LEAST_MISFIT = 0.01  # per vehicle; a day that fits better has not moved


class Day(Record):
    """The square roots of 24 counts, and of their usual sizes."""

    counts: Annotated[Floats, DAY]
    usual: Annotated[Floats, 2 * DAY]  # The day is here twice, so that it can be read from any hour on.
    counted: float  # the totals, of the counts themselves
    expected: float


@routine
def note_hour(day: Day, i: int, count: int, usual: float) -> None:
    """The hours come in order."""
    day.counts[i], day.usual[i] = math.sqrt(count), math.sqrt(usual)
    day.usual[DAY + i] = day.usual[i]
    day.counted, day.expected = (day.counted + count, day.expected + usual) if i else (float(count), usual)


@routine
def best_move(day: Day) -> int:
    """By how many hours the day comes late, from -11 to 12; 0 unless that explains it much better."""
    unmoved = _misfit(day, 0)
    if unmoved <= LEAST_GAIN + LEAST_MISFIT * day.counted:
        return 0
    late_by, least = 0, min(unmoved - LEAST_GAIN, LARGEST_MISFIT_SHARE * unmoved)
    least = min(least, POISSON_MISFIT + LARGEST_MISFIT * day.counted)
    for hours in range(1 - DAY // 2, DAY // 2 + 1):
        misfit = _misfit(day, hours)
        if misfit < least:
            late_by, least = hours, misfit
    return late_by


@routine
def weigh(episode: Episode, day: Day, last: int) -> Transition:
    """Judge the day that ended with the hour `last`."""
    late_by = best_move(day)
    if late_by:
        return days.shows(episode, last, float(late_by))
    if episode.evidence > 0.0 and _misfit(day, 0) < _misfit(day, int(episode.size)):
        return days.lacks(episode, last)
    return NOTHING


@routine
def _misfit(day: Day, late_by: int) -> float:
    """The Freeman-Tukey chi-square of the day's counts against the profile, delayed by some hours."""
    affinity, first = 0.0, -late_by % DAY
    for i in range(DAY):
        affinity += day.counts[i] * day.usual[wide_unsigned(first + i)]
    return 8.0 * (day.counted - affinity * math.sqrt(day.counted / day.expected))
