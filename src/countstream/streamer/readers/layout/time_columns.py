"""Finds the columns that give each row's date and time of day, and combines them into one column of timestamps."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from itertools import permutations
from math import prod
from typing import NamedTuple

import numpy as np

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.spelling import shown
from countstream.streamer.readers.layout.blocks import dates_of_blocks
from countstream.streamer.readers.layout.numeric_times import compact_dates, dates_in_pieces, minutes_of, time_of_day
from countstream.streamer.readers.layout.selection import as_flag_value
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.clocks import (
    DAY_MINUTES,
    HOUR_MINUTES,
    Clock,
    is_clock,
    parse_clocks,
    parse_point,
)
from countstream.streamer.tables.dates import dates_within, has_date, spelled_out, split_stamp
from countstream.streamer.tables.numbers import whole_number
from countstream.streamer.tables.report import NoCountsError, Report, listed
from countstream.streamer.tables.table import Column, Table, joined
from countstream.streamer.tables.vocabulary import TimePart

STAMPS_TRIED = 200

_PIECES: tuple[TimePart, ...] = ("year", "month", "day", "hour", "minute")
_ORDER_IN_NAME = {"ymd": "yymmdd|jjmmtt", "dmy": "ddmmyy|ttmmjj", "mdy": "mmddyy"}
_EXCEL_EPOCHS = ("1899-12-3", "1900-01-01", "1904-01-01")


class TimeColumns(NamedTuple):
    """A table's date and time of day. Each may be combined from several of its columns, which `used` lists."""

    date: Column | None  # may hold the time of day too
    clock: Column | None
    used: list[Column]
    order: str | None = None  # of day, month and year, if the table's names settle it

    @property
    def has_time_of_day(self) -> bool:
        return self.clock is not None or (self.date is not None and _has_time_of_day(self.date))

    @property
    def distinct_times(self) -> int:
        """Returns an upper bound on the number of distinct times."""
        return prod(len(column.present) for column in (self.date, self.clock) if column is not None)


def find_time_columns(
    columns: Sequence[Column], named: bool, has_hours: bool = False, may_have_hours: bool = False
) -> TimeColumns:
    """Finds the date and time among these columns, which the user may have `named` with --time-columns.

    In a table that `has_hours` as columns, no column of bare numbers is taken for the time of day.
    """
    columns = [column for column in columns if column.present]
    dated = {column: dates for column in columns if (dates := _as_dates(column, named))}
    if not named:
        dated = {column: dated[column] for column in dated if not vocabulary.is_auxiliary(column.name)} or dated
    others = [column for column in columns if column not in dated]
    pieces = _pieces(others, named, has_date=bool(dated))
    time_columns = TimeColumns(None, None, []) if dated else _date_in_pieces(others, pieces)
    if not dated and time_columns.date is None and (compact := compact_dates(others)):
        dated = {compact: compact.mapped(spelled_out)}
    stamps = [column for column in dated if _has_time_of_day(dated[column])]
    has_own_clock = has_hours or may_have_hours or "hour" in pieces
    if not all(has_own_clock and _starts_days(dated[column]) for column in stamps):
        stamp = _choose(stamps)
        return TimeColumns(dated[stamp], None, [stamp], _order_in_name(stamp) or _order_by_month(stamp, pieces))
    if dated:
        date = _choose(list(dated))
        time_columns = TimeColumns(
            _days(dated[date]) if stamps else dated[date],
            None,
            [date],
            _order_in_name(date) or _order_by_month(date, pieces),
        )
    others = [column for column in others if column not in time_columns.used]
    clock, used = _clock(others, pieces)
    if clock is None and not has_hours:
        last_piece = max(time_columns.used, key=lambda column: column.position) if len(time_columns.used) > 1 else None
        if found := time_of_day(others, time_columns.date, last_piece):
            clock, used = _with_minutes(found[1], minutes_of(found[0], others), found[:1])
    am_pm = [column for column in others if column.mostly(lambda text: text.upper() in ("AM", "PM"))]
    if clock is not None and am_pm:
        clock, used = joined([clock, am_pm[0]], " "), [*used, am_pm[0]]
    return time_columns._replace(clock=clock, used=time_columns.used + used)


def _date_in_pieces(columns: list[Column], pieces: dict[TimePart, Column]) -> TimeColumns:
    """Joins year, month and day columns. If day and month may be swapped, it writes a date that leaves that open."""
    is_named = {"year", "month", "day"} <= pieces.keys()
    ways = [[pieces[piece] for piece in _PIECES[:3]]] if is_named else dates_in_pieces(columns, pieces)
    if not ways:
        return TimeColumns(None, None, [])
    parts, separator, order = (ways[0], "-", "ymd") if len(ways) == 1 else (ways[0][::-1], "/", None)
    return TimeColumns(joined([part.mapped(_whole) for part in parts], separator), None, parts, order)


def _starts_days(stamps: Column) -> bool:
    """Tells whether all timestamps have the same time in the first hour, as databases give to a plain date."""
    texts = {stamp.clock for text in stamps.present[:STAMPS_TRIED] if (stamp := split_stamp(text))}
    clock = parse_point(texts.pop()) if len(texts) == 1 else None
    return clock is not None and clock.second <= 3600


def _days(stamps: Column) -> Column:
    return stamps.mapped(lambda text: stamp.date if (stamp := split_stamp(text)) else text)


def stamps_of(time_columns: TimeColumns, table: Table, file_name: str, report: Report) -> Column:
    """Returns one column with each row's date, and its time of day if it has one."""
    if time_columns.clock is None:
        return time_columns.date or _date_of_title(table, file_name, report)
    date, clock = time_columns.date, time_columns.clock
    if date is None:  # the first time of each day may have the date before it
        own_dates = clock.mapped(lambda text: stamp.date if (stamp := split_stamp(text)) and stamp.clock else "")
        clock = clock.mapped(lambda text: stamp.clock if (stamp := split_stamp(text)) and stamp.clock else text)
        date = own_dates if own_dates.present else None
    clocks = parse_clocks(clock.present)
    if date is None or date.mostly_blank():
        seconds = np.array([own.second if (own := clocks.get(text)) else -1 for text in clock.texts])[clock.codes]
        has_own_dates = date is not None and date.filled()[seconds >= 0].any()
        if not has_own_dates and (above := dates_of_blocks(table, seconds, report)):
            is_left_out = ~above.filled() & np.logical_or.accumulate(above.filled())
            date, clock = above, clock.blanked(is_left_out)
    date = date or _date_of_title(table, file_name, report)
    if date.mostly_blank():
        report.note("a blank date is the date above it")
        date = date.filled_down()
    return joined([_days(date), clock.mapped(lambda text: _written(clocks.get(text), text))], " ")


def is_temporal(column: Column) -> bool:
    return vocabulary.time_part(column.name) is not None or column.mostly(has_date) or column.mostly(is_clock)


def _as_dates(column: Column, named: bool) -> Column | None:
    """Returns the column with its dates spelled out, if it holds dates. Bare numbers need a fitting column name."""
    if column.mostly(lambda text: text.startswith(_EXCEL_EPOCHS)):  # how Excel dates a bare time of day
        return None
    if column.mostly(has_date):
        return column
    if named or vocabulary.time_part(column.name) in ("date", "time", "day", "hour"):
        width = len("yymmdd") if _order_in_name(column) else 0  # a spreadsheet drops the leading zero
        if column.mostly(lambda text: has_date(spelled_out(text.zfill(width)))):
            return column.mapped(lambda text: spelled_out(text.zfill(width)) if text else "")
    return None


def _has_time_of_day(dates: Column) -> bool:
    """Tells whether any time is other than 00:00, which spreadsheets add to a plain date."""
    texts = {stamp.clock for text in dates.sample + dates.present[:50] if (stamp := split_stamp(text))} - {""}
    return any(clock is None or clock.second for clock in parse_clocks(texts).values())


def _choose(columns: list[Column]) -> Column:
    """Chooses among several columns of times: an interval's start before its end, and UTC before local time."""

    def is_zoned(column: Column) -> bool:
        clock = parse_point(stamp.clock) if (stamp := split_stamp(spelled_out(column.sample[0]))) else None
        return vocabulary.is_utc(column.name) or (clock is not None and clock.offset is not None)

    most = max(len(column.present) for column in columns)
    columns = [column for column in columns if 2 * len(column.present) > most]
    for preferred in (
        lambda column: not vocabulary.is_end(column.name),
        lambda column: vocabulary.is_start(column.name),
        is_zoned,
        lambda column: vocabulary.time_part(column.name) is not None,
    ):
        columns = list(filter(preferred, columns)) or columns
    if len(columns) == 2:
        columns = [start for start, end in permutations(columns) if _ends_intervals(start, end)] or columns
    if any(_instants(column) != _instants(columns[0]) for column in columns):
        names = listed([column.label for column in columns])
        raise InputError(
            f"several columns could be the time ({names}); choose one, "
            f"such as --time-columns {as_flag_value(columns[:1])}"
        )
    return columns[0]


def _ends_intervals(start: Column, end: Column) -> bool:
    """Tells whether one column's time of day is always one interval after the other's, or a minute short of that."""
    pairs = [text.split("#") for text in joined([start, end], "#").present[:STAMPS_TRIED]]
    clocks = [[parse_point(stamp.clock if (stamp := split_stamp(text)) else text) for text in pair] for pair in pairs]
    minutes = np.array(
        [[clock.second // 60 for clock in pair if clock] for pair in clocks if len(pair) == 2 and all(pair)]
    )
    if len(minutes) < 2 or len(starts := np.unique(minutes[:, 0])) < 2:
        return False
    step = np.diff(starts).min()
    return bool(
        step <= HOUR_MINUTES and np.isin((minutes[:, 1] - minutes[:, 0]) % DAY_MINUTES, (step, step - 1)).mean() > 0.9
    )


def _instants(column: Column) -> list[datetime] | list[str]:
    """Returns a column's sample in a form in which equal times compare equal, whatever their offsets."""
    try:
        return list(map(datetime.fromisoformat, column.sample))
    except ValueError:
        return column.sample


def _pieces(columns: list[Column], named: bool, has_date: bool) -> dict[TimePart, Column]:
    """Finds the columns that each hold one field of the time, such as the year or the hour."""
    pieces: dict[TimePart, Column] = {}
    for column in sorted(columns, key=lambda column: vocabulary.is_end(column.name)):
        if (part := vocabulary.time_part(column.name)) is not None:
            pieces.setdefault("hour" if part == "time" else part, column)
    if named and len(pieces) < len(columns):
        return dict(zip(_PIECES[3:] if has_date or len(columns) < 3 else _PIECES, columns, strict=False))
    return pieces


def _clock(columns: list[Column], pieces: dict[TimePart, Column]) -> tuple[Column | None, list[Column]]:
    # Without a fitting name, 1-2 could be lanes as well as hours.
    if plain := [column for column in columns if column.mostly(lambda text: ":" in text and is_clock(text))]:
        clock = _choose(plain)
        return clock, [clock]
    if "hour" not in pieces:
        plain = [column for column in columns if len(column.present) > 6 and column.mostly(is_clock)]
        return (plain[0], plain[:1]) if plain else (None, [])
    hour = pieces["hour"]
    return _with_minutes(hour, pieces.get("minute") or minutes_of(hour, columns), [hour])


def _with_minutes(hour: Column, minute: Column | None, used: Sequence[Column]) -> tuple[Column, list[Column]]:
    if minute is None:
        return hour, [*used]
    return joined([hour.mapped(_whole), minute.mapped(_whole)], ":"), [*used, minute]


def _whole(text: str) -> str:
    return text if (whole := whole_number(text)) is None else f"{whole:02}"


def _written(clock: Clock | None, text: str) -> str:
    """Formats a time of day so that it is parsed the same after any date."""
    if clock is None:
        return f"({text})"
    start = f"{clock.second // 3600:02}:{clock.second // 60 % 60:02}"
    if clock.span is not None:
        return start + "-{:02}:{:02}".format(*divmod(clock.second // 60 + clock.span, 60))
    if clock.offset is None:
        return f"{start}:{clock.second % 60:02}"
    return f"{start} UTC{'-' if clock.offset < 0 else '+'}" + "{:02}:{:02}".format(*divmod(abs(clock.offset), 60))


def _order_in_name(column: Column) -> str | None:
    letters = "".join(vocabulary.words(column.name))
    return next((order for order, pattern in _ORDER_IN_NAME.items() if re.search(pattern, letters)), None)


def _order_by_month(dates: Column, pieces: dict[TimePart, Column]) -> str | None:
    """Infers the order of day and month in the dates from a separate column of months."""
    if "month" not in pieces:
        return None
    rows = [
        re.match(r"0?(\d\d?)/0?(\d\d?)/\d{4}\b.*#0?(\d+)$", text)
        for text in joined([dates, pieces["month"]], "#").sample
    ]
    orders = {"mdy" if row[1] == row[3] else "dmy" for row in rows if row and (row[1] == row[3]) != (row[2] == row[3])}
    return orders.pop() if len(orders) == 1 else None


def _date_of_title(table: Table, file_name: str, report: Report) -> Column:
    """Finds the date of a one-day file in its column names, its title or its file name."""
    origins = {
        "the column names": [column.name for column in table.columns],
        "the title": [cell for row in table.titles for cell in row],
        "the file's name": [re.sub(r"(?<!\d)(20\d\d)(\d\d)(\d\d)(?!\d)", r"\1-\2-\3", file_name)],
    }
    for origin, texts in origins.items():
        dates = sorted({date for text in texts for date in dates_within(text)})
        if len(dates) > 1:
            raise NoCountsError(f"no column holds dates, and there are several in {origin}: {listed(dates)}")
        if dates:
            report.note(f"the date is {dates[0]}, from {origin}")
            return replace(table.columns[0], name="", texts=dates, codes=np.zeros(len(table), np.uint8))
    for column in table.columns:
        if vocabulary.time_part(column.name) in ("date", "day") and column.mostly(re.compile(r"[0-3]?\d").fullmatch):
            raise NoCountsError(
                f"{shown(column.label)} holds days of the month, but nothing gives the month and the year; "
                "add them as columns, or name those with --time-columns"
            )
    raise NoCountsError(
        "no column holds dates; name the columns of the time with --time-columns, "
        "or put the date of a single day into the file's name"
    )
