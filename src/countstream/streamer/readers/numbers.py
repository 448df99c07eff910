"""Counts from cells."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.limits import MAX_COUNT
from countstream.streamer.contract.spelling import shown
from countstream.streamer.readers.report import Report, listed, several
from countstream.streamer.readers.table import Column, Mask, Table, Values
from countstream.streamer.settings.reading import ReadingSettings

BUSIEST_HOUR = 40_000  # a doubtful 52.333 is more likely a fraction than a count above this
MANY = 8  # numbers that read in two ways
MISSING = -1
MAX_TOTAL = 10**15  # of a running total, which a float still holds exactly

_MARKS = {"point": ".", "comma": ","}
_GROUPED = {mark: rf"[1-9]\d{{0,2}}(?:[ '’{other}]\d{{3}})+" for mark, other in (".,", ",.")}
_NUMBER = {
    mark: re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d{{1,3}})?", re.ASCII)
    for mark, grouped in _GROUPED.items()
}
_LONGEST_NUMBER = 40  # characters


@lru_cache(maxsize=2**16)
def number(text: str, decimal_mark: str = ".") -> float | None:
    plain = unicodedata.normalize("NFKC", text).replace("−", "-")
    if len(plain) > _LONGEST_NUMBER or not _NUMBER[decimal_mark].fullmatch(plain):
        return None
    return float(re.sub(rf"[^-\deE{decimal_mark}]", "", plain).replace(",", "."))


def whole_number(text: str) -> int | None:
    """Such as a year or an hour, however a spreadsheet has dressed it up."""
    readings = (number(text, mark) for mark in ".,")
    return next((int(value) for value in readings if value is not None and value >= 0 and value.is_integer()), None)


def is_number(text: str) -> bool:
    return number(text) is not None or number(text, ",") is not None


def holds_numbers(column: Column) -> bool:
    """A counter may be "closed" for most of a file, so it is the different texts that vote."""
    return 2 * sum(map(is_number, set(column.sample))) >= len(set(column.sample)) > 0


def holds_fractions(column: Column) -> bool:
    """Whichever mark is the decimal one."""
    return column.mostly(lambda text: {value % 1 > 0 for mark in ".," if (value := number(text, mark))} == {True})


def read_values(
    table: Table, columns: Sequence[Column], kept: Mask, settings: ReadingSettings, report: Report, *, are_totals: bool
) -> Values:
    """A matrix of rows by columns, with NaN wherever there is no count. Only the `kept` rows are reported on."""
    mark = _MARKS[settings.decimal_mark] if settings.decimal_mark else _decimal_mark(columns, report)
    values = np.empty((len(table), len(columns)), np.float64 if are_totals else np.float32)
    most = MAX_TOTAL if are_totals else MAX_COUNT
    faults: dict[str, list[tuple[Column, list[int]]]] = defaultdict(list)
    for place, column in enumerate(columns):
        numbers = [number(text, "." if column.typed else mark) for text in column.texts]
        codes_by_fault = defaultdict(list)
        for code, (text, value) in enumerate(zip(column.texts, numbers, strict=True)):
            if text and (fault := _fault(value, settings.missing_values, most)):
                codes_by_fault[fault].append(code)
                numbers[code] = None
        values[:, place] = np.array(numbers, values.dtype)[column.codes]
        for fault, codes in codes_by_fault.items():
            faults[fault].append((column, codes))
    for fault, places in faults.items():
        _report_cells(table, places, kept, fault, report)
    return values


def _fault(value: float | None, missing_values: Sequence[int], most: int) -> str | None:
    if value is None:
        return "not a number, so taken as missing"
    if value == MISSING or value in missing_values:
        return "stands for a missing count"
    if value < 0:
        return "a count cannot be negative"
    return f"a count cannot be above {most:,}" if value > most else None


def _report_cells(table: Table, places: list[tuple[Column, list[int]]], kept: Mask, fault: str, report: Report) -> None:
    cells, examples, rows = 0, [], np.zeros(len(table), np.bool_)
    for column, codes in places:
        faulty = np.zeros(len(column.texts), np.bool_)
        faulty[codes] = True
        here = faulty[column.codes] & kept
        cells += int(here.sum())
        rows |= here
        examples += [column.texts[code] for code in np.unique(column.codes[here]).tolist()]
    if cells:
        where = table.lines(np.flatnonzero(rows))
        report.set_aside(f"{several(cells, 'cell')} ({listed(list(dict.fromkeys(examples)))}; {where})", fault)


def _decimal_mark(columns: Sequence[Column], report: Report) -> str:
    """Only a number like 1.234 can be read in two ways. The file's other numbers may show which is meant."""
    texts = set().union(*(column.present for column in columns if not column.typed))
    readings = {text: (number(text, "."), number(text, ",")) for text in texts}
    only_point = sum(point is not None and comma is None for point, comma in readings.values())
    only_comma = sum(point is None and comma is not None for point, comma in readings.values())
    either = {text: (point, comma) for text, (point, comma) in readings.items() if point and comma}
    doubtful = sorted((max(pair), text) for text, pair in either.items() if pair[0] != pair[1])
    if not doubtful:
        return "," if only_comma > only_point else "."
    marks = {mark for _, text in doubtful for mark in ".," if mark in text}
    (smallest, example), (largest, _) = doubtful[0], doubtful[-1]
    plain = max((point for point, comma in either.values() if point == comma and point <= MAX_COUNT), default=0)
    if bool(only_point) != bool(only_comma):
        mark = "." if only_point else ","
    elif not only_point and len(marks) == 1 and plain < 1000 and smallest <= 3 * plain and largest <= BUSIEST_HOUR:
        mark = "," if "." in marks else "."  # the marked numbers go on where the plain ones stop
    elif not only_point and len(marks) == 1 and len(doubtful) >= MANY and largest <= min(3 * plain, BUSIEST_HOUR):
        mark = "," if "." in marks else "."  # fractions would be as large as the plain numbers are
    else:
        raise InputError(
            f"{shown(example)} may be {smallest:g} or {smallest / 1000:g}: say which mark comes before decimals, "
            "with --decimal-mark point or --decimal-mark comma"
        )
    report.note(f"{shown(example)} is read as {number(example, mark):g} (--decimal-mark changes that)")
    return mark
