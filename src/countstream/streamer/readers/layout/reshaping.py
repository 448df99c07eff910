"""Reshapes wide tables: a column for each date becomes rows, and columns for the parts of an hour are summed."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from countstream.streamer.readers.layout.selection import named_columns
from countstream.streamer.readers.layout.time_columns import find_time_columns
from countstream.streamer.readers.values import blank_fault_codes, read_values
from countstream.streamer.settings.reading import ReadingSettings
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.clocks import HOUR_MINUTES, parse_clocks
from countstream.streamer.tables.dates import dates_within, has_date, split_stamp
from countstream.streamer.tables.numbers import holds_numbers, number
from countstream.streamer.tables.report import NoCountsError, Report, listed
from countstream.streamer.tables.table import Column, Table, check_size

_DAY_AND_MONTH = re.compile(r"(\w+[.,]? )?\d\d?([./]\d\d?\.?|[-. ]+[^\W\d]{3,}\.?)")

# If one column's sum is over this many times another's, they are bins of speed or classes, and not parts of an hour.
UNEVEN = 1.5
FEWEST_RANGES = 4  # With fewer columns such as "0-15" than this, bins of speed could have even sums by chance.
QUARTER_MINUTES = 15

_NAME = re.compile(
    r"(?:(?P<series>.*?)[ _])??(?:min(?:utes?)?[ _]?)?"
    r"(?::(?P<minute>\d\d)(?: ?- ?:?\d\d)?|(?P<start>\d\d?) ?- ?(?:[0-5]?\d|60))"
    r"(?: ?min\w*)?|(?P<ordinal>[1-4])(?:st|nd|rd|th)(?: (?:quarter|qtr))?",
    re.IGNORECASE,
)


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


def with_minutes_summed(table: Table, settings: ReadingSettings, report: Report) -> Table:
    """Sums columns such as ":00" to ":45" into one for the hour, unless the user has named the counts."""
    groups: dict[str, dict[Column, int]] = defaultdict(dict)
    for column in () if settings.count_columns else table.columns:
        if (found := _NAME.fullmatch(column.name)) and holds_numbers(column):
            minute = found["minute"] or found["start"] or QUARTER_MINUTES * int(found["ordinal"])
            groups[found["series"] or ""][column] = int(minute)
    for series, minutes in groups.items():
        parts = list(minutes)
        may_be_bins = len(parts) < FEWEST_RANGES and ":" not in parts[0].name
        if not may_be_bins and _fill_an_hour(list(minutes.values())) and _are_even(parts):
            names = f"{listed([parts[0].name])} to {listed([parts[-1].name])}"
            report.note(f"{names} are the parts of each row's hour, and are summed (--count-columns keeps them apart)")
            hours = _summed(table, parts, series or "count", settings, report)
            kept = [column for column in table.columns if column not in parts[1:]]
            table = replace(table, columns=[hours if column is parts[0] else column for column in kept])
    return table


def _fill_an_hour(minutes: list[int]) -> bool:
    """Tells whether the minutes divide an hour evenly, as the starts, first minutes or ends of its parts."""
    step, rest = divmod(HOUR_MINUTES, len(minutes))
    is_evenly_spaced = len(minutes) > 1 and not rest and bool((np.diff(minutes) % HOUR_MINUTES == step).all())
    return is_evenly_spaced and minutes[0] in (0, 1, step)


def _are_even(parts: list[Column]) -> bool:
    sums = [column.tally @ np.array([max(number(text) or 0, 0) for text in column.texts]) for column in parts]
    return bool(max(sums) <= UNEVEN * min(sums))


def _summed(table: Table, parts: list[Column], name: str, settings: ReadingSettings, report: Report) -> Column:
    """Returns the sum of the columns, which is blank for an hour that lacks a part."""
    values = read_values(table, parts, np.ones(len(table), np.bool_), settings, report, are_totals=False)
    blank_fault_codes(values, report)
    sums, codes = np.unique(values.sum(axis=1, dtype=np.float64), return_inverse=True)
    texts = ["" if np.isnan(each) else f"{each:.10g}" for each in sums.tolist()]
    return Column(name, parts[0].position, texts, codes, typed=True)
