"""Finds the columns that each stand for a time of day, in tables with a row for each day or half day.

For half-day rows it also finds which rows are the morning, by where the quiet night hours are.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.limits import MAX_COUNT
from countstream.streamer.contract.spelling import shown
from countstream.streamer.readers.layout.time_columns import TimeColumns, find_time_columns
from countstream.streamer.readers.layout.unassigned import UnassignedColumns
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.clocks import HourLabel, hour_labels, twelve_numbered
from countstream.streamer.tables.numbers import number
from countstream.streamer.tables.table import Column

SAMPLE_ROWS = 2000
NIGHT_RATIO = 2  # Hours 1 to 4 must be quieter by this ratio in the rows of the morning than in the others.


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


class HalfDayRows(NamedTuple):
    """How the rows of a table with twelve hour columns divide into mornings and afternoons."""

    lag: Column  # 00:00 or 12:00
    column: Column | None  # the column that marks the half, or None if only the order of the rows does
    remainder: Column | None  # what else that column says


def is_half_a_day(hours: Sequence[HourLabel]) -> bool:
    return sorted(label.clock.second / 3600 for label in hours) in (list(range(12)), list(range(1, 13)))


def find_half_day_rows(hours: Sequence[Column], others: Sequence[Column], is_sure: bool) -> HalfDayRows | None:
    """Finds what marks a row as morning or afternoon. The morning is the half with the quiet night hours.

    If the counts do not show that, and the columns are surely hours, the half that comes first is the morning.
    """
    rows = range(min(len(hours[0].codes), SAMPLE_ROWS))
    counts = np.clip([[number(column[row]) or 0 for row in rows] for column in hours], 0, MAX_COUNT)
    choices = []
    for mark, column, remainder in _marks(others, len(hours[0].codes)):
        signs = np.array(mark.texts)[mark.codes[:SAMPLE_ROWS]]
        labels = [
            sign for sign in dict.fromkeys(signs.tolist()) if sign in mark.present and counts[:, signs == sign].any()
        ]
        if len(labels) != 2:
            continue
        early = [(counts[1:5, signs == sign].sum() + 1) / (counts[7:11, signs == sign].sum() + 1) for sign in labels]
        contrast = max(early) / min(early)
        is_decisive = contrast >= NIGHT_RATIO and NIGHT_RATIO * min(early) < 1
        is_plain = column is not None and (remainder is not None or not vocabulary.is_known(column.name))
        if is_decisive or (is_sure and is_plain and NIGHT_RATIO * max(early) > 1):
            is_reversed = early[0] > early[1] if is_decisive else labels[0].upper() == "PM"
            lags = dict(zip(labels[::-1] if is_reversed else labels, ("00:00", "12:00"), strict=True))
            lag = replace(mark, name="", texts=[lags.get(text, "") for text in mark.texts])
            choices.append(((is_decisive, column is not None, contrast), HalfDayRows(lag, column, remainder)))
    if is_sure and (not choices or (len(choices) > 1 and not any(score[0] for score, _ in choices))):
        raise InputError(
            f"{shown(hours[0].name)} to {shown(hours[-1].name)} are half a day, but nothing shows which rows are the "
            "morning; add a column that says AM or PM"
        )
    return max(choices, key=lambda choice: choice[0])[1] if choices else None


def _marks(columns: Sequence[Column], rows: int) -> Iterator[tuple[Column, Column | None, Column | None]]:
    """Yields what may mark the half: a column, its first or last character, or only the order of the rows."""
    for column in columns:
        if len(column.present) == 2:
            yield column, column, None
        elif len(column.present) > 2:
            for sign, others in ((slice(-1, None), slice(-1)), (slice(1), slice(1, None))):
                mark, remainder = column.mapped(itemgetter(sign)), column.mapped(itemgetter(others))
                if len(mark.present) == 2 and len(remainder.present) < len(column.present):
                    yield mark, column, remainder
    yield Column("", 0, ["first", "second"], np.arange(rows) % 2), None, None
