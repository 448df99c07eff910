"""Parses numbers as people and spreadsheets write them, with either decimal mark and with thousands separators."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.limits import MAX_COUNT
from countstream.streamer.contract.spelling import shown
from countstream.streamer.tables.report import Report
from countstream.streamer.tables.table import Column

BUSIEST_HOUR = 40_000  # An ambiguous 52.333 is more likely a fraction than a count above this.
MANY = 8  # It takes this many ambiguous numbers to decide by their size alone.

DECIMAL_MARKS = {"point": ".", "comma": ","}
_GROUPED = {mark: rf"[1-9]\d{{0,2}}(?:[ '’{other}]\d{{3}})+" for mark, other in (".,", ",.")}
_NUMBER = {
    mark: re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d{{1,3}})?", re.ASCII)
    for mark, grouped in _GROUPED.items()
}
_LONGEST_NUMBER = 40  # characters


@lru_cache(maxsize=2**16)
def number(text: str, mark: str = ".") -> float | None:
    plain = unicodedata.normalize("NFKC", text).replace("−", "-")
    if len(plain) > _LONGEST_NUMBER or not _NUMBER[mark].fullmatch(plain):
        return None
    return float(re.sub(rf"[^-\deE{mark}]", "", plain).replace(",", "."))


def lenient_number(text: str) -> float | None:
    """Reads a cell such as "99,5 %", in which a point or a comma is always the decimal mark."""
    return number(text.rstrip("% ").replace(",", "."), ".")


def whole_number(text: str) -> int | None:
    """Parses a whole number such as a year or an hour, even if a spreadsheet wrote it as 2,024 or 7.0."""
    readings = (number(text, mark) for mark in ".,")
    return next((int(value) for value in readings if value is not None and value >= 0 and value.is_integer()), None)


def is_number(text: str) -> bool:
    return number(text) is not None or number(text, ",") is not None


def holds_numbers(column: Column) -> bool:
    """Tells whether most distinct texts are numbers. Rows do not vote, since a counter may be mostly "closed"."""
    return 2 * sum(map(is_number, set(column.sample))) >= len(set(column.sample)) > 0


def holds_fractions(column: Column) -> bool:
    """Tells whether most cells are fractions, whichever mark is the decimal one."""
    return column.mostly(lambda text: {value % 1 > 0 for mark in ".," if (value := number(text, mark))} == {True})


def decimal_mark(columns: Sequence[Column], report: Report) -> str:
    """Infers the decimal mark from the numbers that are not ambiguous, as 1.234 is. Raises InputError if it cannot."""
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
