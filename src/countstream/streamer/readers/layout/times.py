"""Finds the columns that each stand for a time of day, in tables with a row for each day or half day.

For half-day rows it also finds which rows are the morning, by where the quiet night hours are.
"""

from typing import NamedTuple

from countstream.streamer.readers.layout.halves import find_half_day_rows, is_half_a_day
from countstream.streamer.readers.layout.undecided import UnassignedColumns
from countstream.streamer.readers.layout.when import TimeColumns, find_time_columns
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.hour_labels import HourLabel, hour_labels, twelve_numbered
from countstream.streamer.tables.table import Column


class TimeLayout(NamedTuple):
    """The columns that give each row's time, and those that stand for times of day."""

    time_columns: TimeColumns
    hours: list[HourLabel]
    columns: list[Column]  # one for each of the hours


def find_time_layout(
    unassigned: UnassignedColumns, named: list[Column], counts: list[Column], lag: Column | None
) -> TimeLayout:
    """Finds the time of each row, and of each column if the columns are times of day.

    `named` and `counts` are the columns that the user named. `lag` is a time that each row adds to its columns' hours.
    """
    candidates = counts or list(unassigned.columns)
    names = [column.name for column in candidates]
    hours = hour_labels(names)
    twelve = [] if hours else twelve_numbered(names)
    columns = [candidates[label.name_index] for label in hours]
    others = unassigned.where(lambda column: column not in columns and not _is_key(column))
    time_columns = find_time_columns(
        named or others, named=bool(named), has_hours=bool(hours), may_have_hours=bool(twelve)
    )
    if time_columns.has_time_of_day:
        hours = []
    elif is_half_a_day(hours or twelve):
        columns = [candidates[label.name_index] for label in hours or twelve]
        marks = unassigned.where(lambda column: column not in columns and column not in time_columns.used)
        if half_days := find_half_day_rows(columns, marks, is_sure=bool(hours)):
            hours, lag = hours or twelve, half_days.lag
            unassigned.replace(half_days.column, half_days.remainder)
    unassigned.take(time_columns.used)
    unassigned.set_aside([column for column in named if column not in time_columns.used], "not needed for the time")
    return (
        TimeLayout(time_columns._replace(clock=lag), hours, unassigned.take(columns))
        if hours
        else TimeLayout(time_columns, [], [])
    )


def _is_key(column: Column) -> bool:
    """Tells whether a column is named as a station or category, whose "12:30" or "1-2" only looks like a time."""
    return vocabulary.station_rank(column.name) is not None or vocabulary.is_category(column.name)
