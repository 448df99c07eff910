"""Detecting a wrong clock and swapped directions, by goodness-of-fit tests of a day's counts to the daily profile.

A wrong clock moves the profile by whole hours, so the day is compared with every rotation of the profile. A swap, as
when a repair crosses the cables of two directions, gives each of two series the other's profile. The misfit is the
Freeman-Tukey chi-square, 4 Σ (√count - √expected)², with the profile scaled to the day's total. Real days vary more
than Poisson counts do, so the thresholds are not quantiles of the chi-square distribution: the alternative must remove
a large share of the misfit. A few such days in a row open an episode, and a few normal ones close it.
"""

import math
from typing import Annotated

from countstream.kernels.arrays import Floats, wide_unsigned
from countstream.kernels.detectors.episodes import CLOSES, LASTS, NOTHING, Episode, Transition, begin, finish
from countstream.kernels.hours import DAY, WEEK
from countstream.kernels.jit import routine
from countstream.kernels.records import Record

CLOCK_GAIN = 30.0  # The moved profile must lower the chi-square by so much,
CLOCK_MISFIT_SHARE = 0.5  # and leave less than this share of it.
POISSON_MISFIT = 50.0  # The chi-square that it leaves must also be below this,
LARGEST_MISFIT = 0.08  # plus so much for each vehicle of the day.
LEAST_MISFIT = 0.01  # A day whose chi-square is within so much a vehicle of `CLOCK_GAIN` has not moved.

LEAST_CONTRAST = 25.0  # A swap can be seen only if the two profiles differ by this chi-square.
SWAP_GAIN = 0.4  # Exchanging the profiles must lower the chi-square by this share of that contrast,
SWAP_MISFIT_SHARE = 0.65  # and leave less than this share of the chi-square.

DAYS_TO_OPEN = 3  # This many days with the fault open an episode, if no normal day lies between them.
DAYS_TO_CLOSE = 2  # This many normal days close it.
ACCEPT_HOURS = 8 * WEEK  # After so long the new profile is accepted, since the old one may have been the wrong one.


class Day(Record):
    """The square roots of a day's 24 counts, and of the profile's values for the same hours."""

    counts: Annotated[Floats, DAY]
    usual: Annotated[Floats, 2 * DAY]  # The day is here twice, so that it can be read from any hour on.
    counted: float  # The sum of the counts themselves, not of their roots.
    expected: float  # The same for the profile.


@routine
def note_hour(day: Day, i: int, count: int, usual: float) -> None:
    """Write hour `i` of the day. Call this for the hours in order, since hour 0 resets the totals."""
    day.counts[i], day.usual[i] = math.sqrt(count), math.sqrt(usual)
    day.usual[DAY + i] = day.usual[i]
    day.counted, day.expected = (day.counted + count, day.expected + usual) if i else (float(count), usual)


@routine
def best_move(day: Day) -> int:
    """Give the hours by which the day comes late, from -11 to 12. It is 0 unless a move fits the day much better."""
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
    """Test the day that ended with the hour `last` for a wrong clock, and update the episode."""
    late_by = best_move(day)
    if late_by:
        return _count_faulty_day(episode, last, float(late_by))
    if episode.evidence > 0.0 and _moved_misfit(day, 0) < _moved_misfit(day, int(episode.size)):
        return _count_normal_day(episode, last)
    return NOTHING


@routine
def _moved_misfit(day: Day, late_by: int) -> float:
    """Give the chi-square of the day's counts against the profile, delayed by some hours."""
    affinity, first = 0.0, -late_by % DAY
    for i in range(DAY):
        affinity += day.counts[i] * day.usual[wide_unsigned(first + i)]
    return 8.0 * (day.counted - affinity * math.sqrt(day.counted / day.expected))


@routine
def weigh_swap(episode: Episode, one: Day, other: Day, last: int) -> Transition:
    """Test the day that ended with the hour `last` for a swap of two series, and update the episode.

    Only the split of each hour's traffic between the two is tested, so that weather and events cancel.
    """
    contrast = _split_misfit(one, other, False, True)
    if contrast < LEAST_CONTRAST:
        return NOTHING
    straight, crossed = _split_misfit(one, other, True, False), _split_misfit(one, other, True, True)
    if straight - crossed > SWAP_GAIN * contrast and crossed < SWAP_MISFIT_SHARE * straight:
        return _count_faulty_day(episode, last, 0.0)
    return _count_normal_day(episode, last) if straight < crossed else NOTHING


@routine
def _split_misfit(one: Day, other: Day, counted: bool, crossed: bool) -> float:
    """Give the chi-square of the split between two series against that of their profiles, exchanged if `crossed`.

    The split is that of the counts if `counted`, and otherwise the usual one. The profiles are scaled to each series'
    total for the day, and then to each hour's total of the two.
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
    """Take in a day that shows the fault. If its `size` differs by more than an hour, the days are counted anew."""
    episode.end = 0
    if episode.open:
        return LASTS
    if episode.evidence == 0.0 or abs(size - episode.size) > 1.0:
        episode.start, episode.evidence = last - DAY + 1, 0.0
    episode.evidence, episode.size = episode.evidence + 1.0, size
    return begin(episode, episode.start, last, size) if episode.evidence >= DAYS_TO_OPEN else NOTHING


@routine
def _count_normal_day(episode: Episode, last: int) -> Transition:
    """Take in a day that clearly does not show the fault."""
    if not episode.open:
        episode.evidence = 0.0
        return NOTHING
    episode.end = episode.end or last - DAY + 1
    return finish(episode, episode.end, CLOSES) if last + 1 - episode.end >= DAYS_TO_CLOSE * DAY - 1 else NOTHING
