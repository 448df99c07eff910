"""Parses the cells of counts into numbers, and reads the column of units that some tables have."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from countstream.streamer.contract.limits import MAX_COUNT
from countstream.streamer.readers.column_statistics import MIN_STEPS
from countstream.streamer.readers.modes import names_traffic
from countstream.streamer.settings.reading import ReadingSettings
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.numbers import DECIMAL_MARKS, decimal_mark, number
from countstream.streamer.tables.report import Report, listed, several
from countstream.streamer.tables.table import Column, Mask, Table, Values

MISSING_CODE = -1
MAX_TOTAL = 10**15  # The largest running total that is accepted. A float64 still holds it exactly.
FAULT_CODES = (9999, 99_999, 999_999, 2**15 - 1, 2**16 - 1)
FAR_BEYOND = 3  # A repeated value is a fault code if it is this many times the highest other count.


def read_values(
    table: Table, columns: Sequence[Column], kept: Mask, settings: ReadingSettings, report: Report, *, are_totals: bool
) -> Values:
    """Returns a matrix of rows by columns, with NaN where there is no count. Only `kept` rows are reported on."""
    mark = DECIMAL_MARKS[settings.decimal_mark] if settings.decimal_mark else decimal_mark(columns, report)
    values = np.empty((len(table), len(columns)), np.float64 if are_totals else np.float32)
    most = MAX_TOTAL if are_totals else MAX_COUNT
    faults: dict[str, list[tuple[Column, list[int]]]] = defaultdict(list)
    for index, column in enumerate(columns):
        numbers = [number(text, "." if column.typed else mark) for text in column.texts]
        codes_by_fault = defaultdict(list)
        for code, (text, value) in enumerate(zip(column.texts, numbers, strict=True)):
            if text and (fault := _fault(value, settings.missing_values, most)):
                codes_by_fault[fault].append(code)
                numbers[code] = None
        values[:, index] = np.array(numbers, values.dtype)[column.codes]
        for fault, codes in codes_by_fault.items():
            faults[fault].append((column, codes))
    for fault, indexes in faults.items():
        _report_cells(table, indexes, kept, fault, report)
    return values


def blank_fault_codes(values: Values, report: Report) -> None:
    """Replaces a repeated value far above all others with NaN, since counters write 9999 or the like for no count."""
    highest = float(np.fmax.reduce(values, axis=None, initial=0))
    repeats = np.count_nonzero(values == highest)
    if repeats < (2 if highest in FAULT_CODES else MIN_STEPS):
        return
    if np.count_nonzero(values >= highest / FAR_BEYOND) > repeats:
        return
    if len(others := np.unique(values[values < highest])) >= MIN_STEPS:
        values[values == highest] = np.nan
        cells = several(int(repeats), "cell")
        report.warn(f"took {highest:.0f} in {cells} for a missing count, since no other is above {others[-1]:.0f}")


def _fault(value: float | None, missing_values: Sequence[int], most: int) -> str | None:
    """Returns the reason why a value is not a count, or None if it is one."""
    if value is None:
        return "not a number, so taken as missing"
    if value == MISSING_CODE or value in missing_values:
        return "stands for a missing count"
    if value < 0:
        return "a count cannot be negative"
    return f"a count cannot be above {most:,}" if value > most else None


def _report_cells(
    table: Table, indexes: list[tuple[Column, list[int]]], kept: Mask, fault: str, report: Report
) -> None:
    cells, examples, rows = 0, [], np.zeros(len(table), np.bool_)
    for column, codes in indexes:
        faulty = np.zeros(len(column.texts), np.bool_)
        faulty[codes] = True
        here = faulty[column.codes] & kept
        cells += int(here.sum())
        rows |= here
        examples += [column.texts[code] for code in np.unique(column.codes[here]).tolist()]
    if cells:
        where = table.lines(np.flatnonzero(rows))
        report.set_aside(f"{several(cells, 'cell')} ({listed(list(dict.fromkeys(examples)))}; {where})", fault)


def are_in_rates(table: Table, counts: Sequence[Column]) -> bool:
    """Tells whether a column of units says that the counts are per hour."""
    units = _units_of(table, counts)
    others = [unit for unit in units.present if not vocabulary.is_unit_of_measure(unit)] if units else []
    return bool(others) and all(map(vocabulary.is_rate, others))


def rows_of_measures(table: Table, counts: Sequence[Column], report: Report) -> Mask | None:
    """Marks the rows in a unit such as km/h, if other rows have other units.

    A single such unit throughout the table may describe another column, so it marks nothing.
    """
    if (units := _units_of(table, counts)) is None:
        return None
    measures = list(filter(vocabulary.is_unit_of_measure, units.present))
    others = [unit for unit in units.present if unit not in measures]
    unknown = [unit for unit in others if not _is_unit_of_counts(unit)]
    if unknown and len(unknown) < len(others):
        report.warn(f"read the rows in {listed(unknown)} as counts, despite their unit (--keep-series leaves them out)")
    if not (measures and others):
        return None
    rows: Mask = np.isin(units.texts, measures)[units.codes]
    report.set_aside(f"{several(int(rows.sum()), 'row')} (in {listed(measures)})", "not counts, by their unit")
    return rows


def _units_of(table: Table, counts: Sequence[Column]) -> Column | None:
    """Finds the column of units. A column called "Unit" may instead name the counters, even by letters like C and F."""
    for column in table.columns if len(counts) == 1 else ():
        texts = column.present if vocabulary.names_units(column.name) else []
        texts = [text for text in texts if len(text) > 1 or not text.isalpha()]
        if any(vocabulary.is_unit_of_measure(text) or vocabulary.is_rate(text) for text in texts):
            return column
    return None


def _is_unit_of_counts(unit: str) -> bool:
    return vocabulary.is_rate(unit) or vocabulary.is_count(unit) or names_traffic(unit)
