"""The days of a stretch whose profile has moved by whole hours, or has changed places with the other direction's."""

from typing import Annotated

import numpy as np

from countstream.kernels.arrays import Counts, Floats, Integers
from countstream.kernels.hours import DAY
from countstream.kernels.jit import entry, routine
from countstream.kernels.records import Record, Table, table
from countstream.kernels.symptoms import clock, swap
from countstream.kernels.symptoms.clock import Day
from countstream.kernels.symptoms.episodes import CLOSES, Episode


class _Scratch(Record):
    days: Annotated[Table[Day], 2]
    episode: Episode


def changed_days(counts: Counts, factors: Floats, last_hours: Integers) -> Table[Episode]:
    """The episodes that have ended, among the days that end with these hours.

    `counts` and `factors` are by series and hour. With one series the episodes are those of a wrong clock, and with two
    those of swapped directions. A day that lacks a count is passed over.
    """
    found = table(Episode, len(last_hours))
    return found[: _scan(counts, factors, last_hours, table(_Scratch, 1), found)]


def moved_days(counts: Counts, factors: Floats, first_hours: list[int]) -> int:
    """How many of the days that begin with these hours have a profile that has moved by whole hours."""
    return _count_moved(counts.astype(np.int32), factors, np.array(first_hours, np.int64), table(Day, 1))


def last_hours_of_days(clock_hours: Integers) -> Integers:
    """The last hour of each whole day, given each hour's place in the week."""
    last_hours = np.flatnonzero(clock_hours % DAY == DAY - 1)
    return last_hours[last_hours >= DAY - 1]


@entry
def _count_moved(counts: Counts, factors: Floats, first_hours: Integers, days: Table[Day]) -> int:
    moved = 0
    for first in first_hours:
        if first + DAY <= len(counts) and _note_day(counts, factors, first + DAY - 1, days[0]):
            moved += clock.best_move(days[0]) != 0
    return moved


@entry
def _scan(
    counts: Counts, factors: Floats, last_hours: Integers, scratch: Table[_Scratch], found: Table[Episode]
) -> int:
    days, episode, size = scratch[0].days, scratch[0].episode, 0
    for last in last_hours:
        is_whole = True
        for k in range(len(counts)):
            is_whole &= _note_day(counts[k], factors[k], last, days[k])
        if is_whole:
            news = (
                clock.weigh(episode, days[0], last) if len(counts) == 1 else swap.weigh(episode, days[0], days[1], last)
            )
            if news == CLOSES:
                found[size], size = episode, size + 1
    return size


@routine
def _note_day(counts: Counts, factors: Floats, last: int, day: Day) -> bool:
    for i in range(DAY):
        if counts[last + 1 - DAY + i] < 0:
            return False
        clock.note_hour(day, i, counts[last + 1 - DAY + i], factors[last + 1 - DAY + i])
    return day.counted > 0.0
