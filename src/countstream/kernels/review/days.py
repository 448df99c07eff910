"""Runs the live step's tests of whole days over a stretch: for a wrong clock, swapped directions, and drift.

The tests themselves are in `kernels/detectors`. A review needs them for late counts, which the live step never tested.
"""

from typing import Annotated

import numpy as np

from countstream.kernels.arrays import Counts, Floats, Integers
from countstream.kernels.detectors import drift, profiles
from countstream.kernels.detectors.episodes import CLOSES, Episode, finish
from countstream.kernels.detectors.profiles import Day
from countstream.kernels.hours import DAY, WEEK
from countstream.kernels.jit import entry, routine
from countstream.kernels.records import Record, Table, table

FEWEST_OTHERS = 3  # A day is compared with at least this many other series. With fewer, a drift may as well be theirs.
DAY_WEIGHT = 10.0  # Every day has this weight in the drift test, which is enough for the test not to skip it.
DRIFT_MARGIN_HOURS = 2 * WEEK  # A step up to so long before a drift's start may be all that there is to it.


class _Scratch(Record):
    days: Annotated[Table[Day], 2]
    drift: drift.Drift
    episode: Episode


def changed_days(counts: Counts, factors: Floats, last_hours: Integers) -> Table[Episode]:
    """Return the episodes that have ended, among the days that end with `last_hours`.

    `counts` and `factors` are by series and hour. With one series the episodes are those of a wrong clock, and with two
    those of swapped directions. A day that lacks a count is skipped.
    """
    found = table(Episode, len(last_hours))
    return found[: _test_days(counts, factors, last_hours, table(_Scratch, 1), found)]


def drifts(counts: Counts, others: Counts, last_hours: Integers) -> Table[Episode]:
    """Return the episodes of drift among the days that end with `last_hours`. One that goes on ends with the days.

    `others` is by hour and series. A day's level is the median over those series of the logarithm of the ratio of the
    daily totals, less that ratio's mean for the weekday.
    """
    days = np.column_stack([counts, others])[last_hours[:, np.newaxis] - np.arange(DAY)]
    totals = np.ma.log(np.ma.masked_where((days < 0).any(axis=1), days.sum(axis=1)))
    ratios, weekdays = totals[:, :1] - totals[:, 1:], np.round((last_hours - last_hours[0]) / DAY) % (WEEK // DAY)
    for weekday in np.unique(weekdays):
        ratios[weekdays == weekday] -= ratios[weekdays == weekday].mean(axis=0)
    known = ratios.count(axis=1) >= FEWEST_OTHERS
    levels, hours = np.nanmedian(ratios[known].filled(np.nan), axis=1), last_hours[known]
    found, mean_hours = table(Episode, len(hours)), np.exp(totals[known, 0].filled()) / DAY
    size = _test_levels(levels, mean_hours, hours, table(_Scratch, 1), found)
    spans = [(each.start - DRIFT_MARGIN_HOURS <= hours) & (hours <= each.end) for each in found[:size]]
    return found[:size][np.array([_is_a_slope(levels[span], hours[span]) for span in spans], bool)]


def _is_a_slope(levels: Floats, hours: Integers) -> bool:
    """Tell whether a straight line explains more of the levels' variance than any one step does."""
    levels, times, before = levels - levels.mean(), hours - hours.mean(), np.arange(1, len(levels))
    by_steps = np.cumsum(levels)[:-1] ** 2 * len(levels) / (before * before[::-1])
    return bool((levels @ times) ** 2 / (times @ times) > by_steps.max())


def count_moved_days(counts: Counts, factors: Floats, first_hours: list[int]) -> int:
    """Count the days, of those that begin with these hours, whose profile has moved by whole hours."""
    return _count_moved(counts.astype(np.int32), factors, np.array(first_hours, np.int64), table(Day, 1))


def last_hours_of_days(clock_hours: Integers) -> Integers:
    """Return the last hour of each whole day, given each hour's place in the week."""
    last_hours = np.flatnonzero(clock_hours % DAY == DAY - 1)
    return last_hours[last_hours >= DAY - 1]


@entry
def _count_moved(counts: Counts, factors: Floats, first_hours: Integers, days: Table[Day]) -> int:
    moved = 0
    for first in first_hours:
        if first + DAY <= len(counts) and _read_day(counts, factors, first + DAY - 1, days[0]):
            moved += profiles.best_move(days[0]) != 0
    return moved


@entry
def _test_days(
    counts: Counts, factors: Floats, last_hours: Integers, scratch: Table[_Scratch], found: Table[Episode]
) -> int:
    days, episode, size = scratch[0].days, scratch[0].episode, 0
    for last in last_hours:
        is_whole = True
        for k in range(len(counts)):
            is_whole &= _read_day(counts[k], factors[k], last, days[k])
        if is_whole:
            transition = (
                profiles.weigh_clock(episode, days[0], last)
                if len(counts) == 1
                else profiles.weigh_swap(episode, days[0], days[1], last)
            )
            if transition == CLOSES:
                found[size], size = episode, size + 1
    return size


@entry
def _test_levels(
    levels: Floats, mean_hours: Floats, last_hours: Integers, scratch: Table[_Scratch], found: Table[Episode]
) -> int:
    state, episode, size = scratch[0].drift, scratch[0].episode, 0
    state.recent_slope = np.nan
    for day in range(len(levels)):
        state.day_sum, state.day_weight = DAY_WEIGHT * levels[day], DAY_WEIGHT
        transition = drift.end_day(state, episode, last_hours[day], mean_hours[day])
        if episode.open and day == len(levels) - 1:
            transition = finish(episode, last_hours[day], CLOSES)
        if transition == CLOSES:
            found[size], size = episode, size + 1
    return size


@routine
def _read_day(counts: Counts, factors: Floats, last: int, day: Day) -> bool:
    """Put the 24 hours up to `last` into `day`. Return whether all of them have a count, and there was any traffic."""
    for i in range(DAY):
        if counts[last + 1 - DAY + i] < 0:
            return False
        profiles.note_hour(day, i, counts[last + 1 - DAY + i], factors[last + 1 - DAY + i])
    return day.counted > 0.0
