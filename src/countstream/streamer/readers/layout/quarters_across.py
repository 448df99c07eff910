"""Tables with a row for each hour and a column for each of its quarters, which are summed into one column."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from countstream.streamer.readers.values import blank_fault_codes, read_values
from countstream.streamer.settings.reading import ReadingSettings
from countstream.streamer.tables.numbers import holds_numbers, number
from countstream.streamer.tables.report import Report, listed
from countstream.streamer.tables.table import Column, Table

UNEVEN = 1.5  # the ratio of the busiest quarter's sum to the quietest's, beyond which they are bins of speed or classes

_NAME = re.compile(
    r"(?:(?P<series>.*?)[ _])??(?:min(?:utes?)?[ _]?)?"
    r"(?::(?P<minute>\d\d)(?: ?- ?:?\d\d)?|(?P<start>\d\d?) ?- ?(?:1[45]|29|30|4[45]|59|60|00))"
    r"(?: ?min\w*)?|(?P<ordinal>[1-4])(?:st|nd|rd|th)(?: (?:quarter|qtr))?",
    re.IGNORECASE,
)
_NUMBERINGS = ([0, 15, 30, 45], [15, 30, 45, 60], [15, 30, 45, 0], [1, 16, 31, 46], [1, 2, 3, 4])


def with_quarters_summed(table: Table, settings: ReadingSettings, report: Report) -> Table:
    """The table as it is, if it has no such columns or the user has named the counts."""
    groups: dict[str, dict[Column, int]] = defaultdict(dict)
    for column in () if settings.count_columns else table.columns:
        if (found := _NAME.fullmatch(column.name)) and holds_numbers(column):
            groups[found["series"] or ""][column] = int(found["minute"] or found["start"] or found["ordinal"])
    for series, numbered in groups.items():
        quarters = list(numbered)
        if list(numbered.values()) in _NUMBERINGS and _are_even(quarters):
            names = listed([column.name for column in quarters], len(quarters))
            report.note(f"{names} are the quarters of each row's hour, and are summed (--count-columns keeps them)")
            hours = _summed(table, quarters, series or "count", settings, report)
            kept = [column for column in table.columns if column not in quarters[1:]]
            table = replace(table, columns=[hours if column is quarters[0] else column for column in kept])
    return table


def _are_even(quarters: list[Column]) -> bool:
    sums = [column.tally @ np.array([max(number(text) or 0, 0) for text in column.texts]) for column in quarters]
    return bool(max(sums) <= UNEVEN * min(sums))


def _summed(table: Table, quarters: list[Column], name: str, settings: ReadingSettings, report: Report) -> Column:
    """An hour that lacks a quarter is blank."""
    values = read_values(table, quarters, np.ones(len(table), np.bool_), settings, report, are_totals=False)
    blank_fault_codes(values, report)
    sums, codes = np.unique(values.sum(axis=1, dtype=np.float64), return_inverse=True)
    texts = ["" if np.isnan(each) else f"{each:.10g}" for each in sums.tolist()]
    return Column(name, quarters[0].position, texts, codes, typed=True)
