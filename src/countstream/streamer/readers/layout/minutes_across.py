"""Tables with a row for each hour and a column for each part of it, such as a quarter. The parts are summed."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from countstream.streamer.readers.values import blank_fault_codes, read_values
from countstream.streamer.settings.reading import ReadingSettings
from countstream.streamer.tables.clocks import HOUR_MINUTES
from countstream.streamer.tables.numbers import holds_numbers, number
from countstream.streamer.tables.report import Report, listed
from countstream.streamer.tables.table import Column, Table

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
