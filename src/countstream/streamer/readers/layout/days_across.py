"""Reshapes wide tables: a column for each date becomes rows, and columns for the parts of an hour are summed."""

import re
from dataclasses import replace

import numpy as np

from countstream.streamer.readers.layout.selection import named_columns
from countstream.streamer.readers.layout.when import find_time_columns
from countstream.streamer.settings.reading import ReadingSettings
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.clocks import parse_clocks
from countstream.streamer.tables.dates import dates_within, has_date, split_stamp
from countstream.streamer.tables.numbers import holds_numbers
from countstream.streamer.tables.report import NoCountsError, Report, listed
from countstream.streamer.tables.table import Column, Table, check_size

_DAY_AND_MONTH = re.compile(r"(\w+[.,]? )?\d\d?([./]\d\d?\.?|[-. ]+[^\W\d]{3,}\.?)")


def with_dates_in_rows(table: Table, settings: ReadingSettings, report: Report) -> tuple[Table, ReadingSettings]:
    """Unpivots a table with a column for each date, and adapts the settings to it. Other tables are returned as is."""
    days = [column for column in table.columns if len(dates_within(column.name)) == 1]
    days = [column for column in days if not column.present or holds_numbers(column)]
    undated = [column for column in table.columns if _is_undated_day(column.name)]
    if (len(days) < 2 and len(undated) < 3) or find_time_columns(table.columns, named=False).date is not None:
        return table, settings
    if len(days) < 2:
        raise NoCountsError(
            f"each day has a column of its own, but {listed([column.name for column in undated])} are not dates; "
            "head them with dates such as 2024-05-13"
        )
    others = [column for column in table.columns if column not in days]
    days = [column for column in named_columns(table, settings)[-1] if column in days] or days
    check_size(len(table) * len(days), len(others) + 3)
    report.note(f"each date has a column of its own, {listed([days[0].name])} to {listed([days[-1].name])}")
    dates, channels = zip(*(_date_and_channel(column.name) for column in days), strict=True)
    which = np.tile(np.arange(len(days), dtype=np.int32), len(table))
    starts = np.cumsum([0, *(len(column.texts) for column in days)], dtype=np.int32)
    codes = np.column_stack([column.codes + start for column, start in zip(days, starts, strict=False)])
    texts = [text for column in days for text in column.texts]
    last = len(table.columns)
    added = [
        Column("date", last + 1, list(dates), which),
        Column("count", last + 2, texts, codes.reshape(-1), days[0].typed),
        *([Column("channel", last + 3, list(channels), which)] if len(set(channels)) > 1 else []),
    ]
    columns = [_repeated(column, len(days)) for column in others] + [column.mapped(str) for column in added]
    overflow = table.overflow and _repeated(table.overflow, len(days))
    times = ("date", *settings.time_columns) if settings.time_columns else ()
    return (
        replace(table, columns=columns, overflow=overflow, rows_per_line=len(days)),
        settings.model_copy(update={"count_columns": (str(last + 2),), "time_columns": times}),
    )


def _is_undated_day(name: str) -> bool:
    return vocabulary.is_weekday(name) or (bool(_DAY_AND_MONTH.fullmatch(name)) and has_date(_with_year(name)))


def _with_year(name: str) -> str:
    return name.rstrip(".") + ("/" if "/" in name else "." if name.rstrip(".")[-1].isdigit() else " ") + "2000"


def _date_and_channel(name: str) -> tuple[str, str]:
    """Splits a column name such as "13.05.2024 North" into its date and its channel."""
    if (stamp := split_stamp(name)) and (not stamp.clock or _is_a_time(stamp.clock)):
        return name, ""
    date = dates_within(name)[0]
    return date, " ".join(word for word in name.replace(date, " ").split() if not vocabulary.is_weekday(word))


def _is_a_time(text: str) -> bool:
    return parse_clocks([text])[text] is not None


def _repeated(column: Column, times: int) -> Column:
    return replace(column, codes=np.repeat(column.codes, times))
