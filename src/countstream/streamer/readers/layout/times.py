"""Finds the columns that each stand for a time of day, in tables with a row for each day or half day.

For half-day rows it also finds which rows are the morning, by where the quiet night hours are.
"""

from typing import NamedTuple

from countstream.streamer.readers.layout.halves import find_halves, is_half_a_day
from countstream.streamer.readers.layout.undecided import Undecided
from countstream.streamer.readers.layout.when import When, find_when
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.hour_labels import HourLabel, hour_labels, twelve_numbered
from countstream.streamer.tables.table import Column


class Times(NamedTuple):
    """The columns that give each row's time, and those that stand for times of day."""

    when: When
    hours: list[HourLabel]
    columns: list[Column]  # one for each of the hours


def find_times(rest: Undecided, named: list[Column], counts: list[Column], lag: Column | None) -> Times:
    """Finds the time of each row, and of each column if the columns are times of day.

    `named` and `counts` are the columns that the user named. `lag` is a time that each row adds to its columns' hours.
    """
    candidates = counts or list(rest.columns)
    names = [column.name for column in candidates]
    hours = hour_labels(names)
    twelve = [] if hours else twelve_numbered(names)
    columns = [candidates[label.place] for label in hours]
    others = rest.those(lambda column: column not in columns and not _is_key(column))
    when = find_when(named or others, named=bool(named), has_hours=bool(hours), may_have_hours=bool(twelve))
    if when.has_time_of_day:
        hours = []
    elif is_half_a_day(hours or twelve):
        columns = [candidates[label.place] for label in hours or twelve]
        marks = rest.those(lambda column: column not in columns and column not in when.used)
        if halves := find_halves(columns, marks, is_sure=bool(hours)):
            hours, lag = hours or twelve, halves.lag
            rest.replace(halves.column, halves.remainder)
    rest.take(when.used)
    rest.set_aside([column for column in named if column not in when.used], "not needed for the time")
    return Times(when._replace(clock=lag), hours, rest.take(columns)) if hours else Times(when, [], [])


def _is_key(column: Column) -> bool:
    """Tells whether a column is named as a station or category, whose "12:30" or "1-2" only looks like a time."""
    return vocabulary.station_rank(column.name) is not None or vocabulary.is_category(column.name)
