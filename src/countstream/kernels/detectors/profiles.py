"""A daily profile that has moved by whole hours, as when a counter's clock is wrong."""

import math
from typing import Annotated

from countstream.kernels.arrays import Floats, wide_unsigned
from countstream.kernels.detectors.episodes import CLOSES, LASTS, NOTHING, Episode, Transition, begin, finish
from countstream.kernels.hours import DAY, WEEK
from countstream.kernels.jit import routine
from countstream.kernels.records import Record

CLOCK_GAIN = 30.0  # in chi-square, of the moved profile over the usual one
CLOCK_MISFIT_SHARE = 0.5  # of the usual profile's misfit that the moved one may leave
POISSON_MISFIT, LARGEST_MISFIT = 50.0, 0.08  # and what it may leave at all, the second per vehicle
LEAST_MISFIT = 0.01  # per vehicle; a day that fits better has not moved

LEAST_CONTRAST = 25.0  # in chi-square, between the two profiles
SWAP_GAIN = 0.4  # of that contrast
SWAP_MISFIT_SHARE = 0.65

DAYS_TO_OPEN, DAYS_TO_CLOSE = 3, 2
ACCEPT_HOURS = 8 * WEEK  # by when the old profile may have been the wrong one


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
    unmoved = _moved_misfit(day, 0)
    if unmoved <= CLOCK_GAIN + LEAST_MISFIT * day.counted:
        return 0
    late_by, least = 0, min(unmoved - CLOCK_GAIN, CLOCK_MISFIT_SHARE * unmoved)
    least = min(least, POISSON_MISFIT + LARGEST_MISFIT * day.counted)
    for hours in range(1 - DAY // 2, DAY // 2 + 1):
        misfit = _moved_misfit(day, hours)
        if misfit < least:
            late_by, least = hours, misfit
    return late_by


@routine
def weigh_clock(episode: Episode, day: Day, last: int) -> Transition:
    """Judge the day that ended with the hour `last`."""
    late_by = best_move(day)
    if late_by:
        return _count_faulty_day(episode, last, float(late_by))
    if episode.evidence > 0.0 and _moved_misfit(day, 0) < _moved_misfit(day, int(episode.size)):
        return _count_normal_day(episode, last)
    return NOTHING


@routine
def _moved_misfit(day: Day, late_by: int) -> float:
    """The Freeman-Tukey chi-square of the day's counts against the profile, delayed by some hours."""
    affinity, first = 0.0, -late_by % DAY
    for i in range(DAY):
        affinity += day.counts[i] * day.usual[wide_unsigned(first + i)]
    return 8.0 * (day.counted - affinity * math.sqrt(day.counted / day.expected))


@routine
def weigh_swap(episode: Episode, one: Day, other: Day, last: int) -> Transition:
    """Judge how the two split each hour's traffic, so that weather and events cancel."""
    contrast = _split_misfit(one, other, False, True)
    if contrast < LEAST_CONTRAST:
        return NOTHING
    straight, crossed = _split_misfit(one, other, True, False), _split_misfit(one, other, True, True)
    if straight - crossed > SWAP_GAIN * contrast and crossed < SWAP_MISFIT_SHARE * straight:
        return _count_faulty_day(episode, last, 0.0)
    return _count_normal_day(episode, last) if straight < crossed else NOTHING


@routine
def _split_misfit(one: Day, other: Day, counted: bool, crossed: bool) -> float:
    """The Freeman-Tukey chi-square of the `counted` split, or of the usual one, against the profiles'.

    Each hour's total is given, and each series' total for the day.
    """
    as_one, as_other = (other, one) if crossed else (one, other)
    scale, other_scale = math.sqrt(one.counted / as_one.expected), math.sqrt(other.counted / as_other.expected)
    misfit = 0.0
    for i in range(DAY):
        root = one.counts[i] if counted else one.usual[i] * math.sqrt(one.counted / one.expected)
        other_root = other.counts[i] if counted else other.usual[i] * math.sqrt(other.counted / other.expected)
        usual, other_usual, total = scale * as_one.usual[i], other_scale * as_other.usual[i], root**2 + other_root**2
        affinity = root * usual + other_root * other_usual
        misfit += 8.0 * (total - affinity * math.sqrt(total / (usual**2 + other_usual**2 + 1e-9)))
    return misfit


@routine
def _count_faulty_day(episode: Episode, last: int, size: float) -> Transition:
    """The day that ended with the hour `last` has the symptom."""
    episode.end = 0
    if episode.open:
        return LASTS
    if episode.evidence == 0.0 or abs(size - episode.size) > 1.0:
        episode.start, episode.evidence = last - DAY + 1, 0.0
    episode.evidence, episode.size = episode.evidence + 1.0, size
    return begin(episode, episode.start, last, size) if episode.evidence >= DAYS_TO_OPEN else NOTHING


@routine
def _count_normal_day(episode: Episode, last: int) -> Transition:
    """It clearly has not."""
    if not episode.open:
        episode.evidence = 0.0
        return NOTHING
    episode.end = episode.end or last - DAY + 1
    return finish(episode, episode.end, CLOSES) if last + 1 - episode.end >= DAYS_TO_CLOSE * DAY - 1 else NOTHING
