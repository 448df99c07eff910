"""Finds the row or rows that name the columns, among the titles above them and the units below."""

from collections.abc import Callable, Sequence
from itertools import accumulate, zip_longest
from statistics import median
from typing import NamedTuple

from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.clocks import hour_labels
from countstream.streamer.tables.dates import has_date
from countstream.streamer.tables.numbers import is_number
from countstream.streamer.tables.table import check_size

HEAD_ROWS = 250

Row = list[str]


class Hints(NamedTuple):
    """What the user or the caller knows about a file before it is read."""

    encoding: str | None = None  # the encoding of text that is not Unicode
    header_row: int | None = None  # the line of the column names, or 0 if there is none
    is_header: Callable[[Sequence[str]], bool] | None = None  # for a file whose column names are prescribed


class Header(NamedTuple):
    names: Row
    rows: int  # the number of rows before the data, titles included
    titles: list[Row]


def find_header(head: Sequence[Row], hints: Hints) -> Header:
    width = max(map(len, head), default=0)
    check_size(len(head), width)
    head = [[" ".join(cell.replace("\0", "").split()) for cell in row] for row in head]
    if hints.is_header is not None:
        return _prescribed(head, hints.is_header, width)
    found = _detect(head) if hints.header_row is None else min(hints.header_row, len(head)) - 1
    if found < 0:
        return Header([""] * width, 0, [])
    names = head[found]
    below = head[found + 1] if found + 1 < len(head) else []
    if _is_ambiguous(names, below) and not any(is_number(cell) or has_date(cell) for cell in below) and any(below):
        return _with_distinct_names(Header(_stacked(names, below), found + 2, head[:found]), head)
    if _is_ambiguous(names) and found > 0 and _filled(head[found - 1]) > 1:
        return _with_distinct_names(Header(_stacked(head[found - 1], names), found + 1, head[: found - 1]), head)
    return _with_distinct_names(Header(names, found + 1, head[:found]), head)


def _with_distinct_names(header: Header, head: Sequence[Row]) -> Header:
    """Extends repeated names with the row below, which may give the limits of classes, or with the row above."""
    names, rows, titles = header
    if not _repeats(names):
        return header
    below = head[rows] if rows < len(head) else []
    if any(below) and not below[0] and names[0] and not any(map(has_date, below)):
        longer = [f"{name} {cell}".strip() for name, cell in zip_longest(names, below, fillvalue="")]
        if _repeats(longer) < _repeats(names):
            return _with_distinct_names(Header(longer, rows + 1, titles), head)
    if titles and _filled(titles[-1]) > 1 and _repeats(longer := _stacked(titles[-1], names)) < _repeats(names):
        return _with_distinct_names(Header(longer, rows, titles[:-1]), head)
    return header


def _repeats(names: Row) -> int:
    return _filled(names) - len(set(names) - {""})


def _prescribed(head: list[Row], is_header: Callable[[Sequence[str]], bool], width: int) -> Header:
    """Returns the fullest row that passes `is_header`, since a title may hold one of the names too."""
    passing = [index for index, row in enumerate(head) if is_header(row)]
    if not passing:
        return Header([""] * width, int(any(row and row[0].startswith("sep=") for row in head[:1])), [])
    found = max(passing, key=lambda index: _filled(head[index]))
    return Header(head[found], found + 1, head[:found])


def _detect(head: Sequence[Row]) -> int:
    """Returns the index of the fullest row of names above the data, or -1 if there is none."""
    dated = [any(map(has_date, row)) for row in head]
    numbered = [index for index, row in enumerate(head) if _filled(row) > 1 and any(map(is_number, row))]
    data = [index for index in numbered if dated[index]]
    are_undated = 2 * len(data) < len(numbered)  # the date is in pieces, in the title, or above each column
    if are_undated:
        data = [index for index in numbered if not _names_columns(head[index])]
    usual = median(_filled(head[index]) for index in data) if data else 0
    start = next((index for index in data if 2 * _filled(head[index]) > usual), len(head))
    candidates = [index for index in range(start) if _filled(head[index]) > 1 and not dated[index]]
    candidates = [index for index in candidates if 2 * _filled(head[index]) >= usual]
    candidates += [index for index in range(start) if dated[index] and _names_columns(head[index])]
    candidates += [index for index in range(start) if are_undated and _names_dates(head[index])]

    def score(index: int) -> tuple[int, int, int]:
        row = head[index]
        return _filled(row) + sum(map(vocabulary.is_known, set(row))), len(set(row)), index

    return max(candidates, key=score, default=-1)


def _names_columns(row: Row) -> bool:
    """Tells whether a row with numbers or dates is a header, as it is if they are hours or a run of dates."""
    if sum(map(has_date, row)) >= max(_filled(row) - 1, 3) and not any(map(is_number, row)):
        return True
    return sum(vocabulary.time_part(cell) is not None for cell in row) > 1 or bool(hour_labels(row))


def _names_dates(row: Row) -> bool:
    dates = {cell for cell in row if has_date(cell)}
    return len(dates) > 1 and not any(map(is_number, row))


def _is_ambiguous(names: Row, below: Sequence[str] = ()) -> bool:
    """Tells whether some names are repeated or blank, as they are in one row of a two-row header."""
    used = [name for name, under in zip_longest(names, below, fillvalue="") if name or under]
    return len(set(used)) < len(used) or "" in used[1:]


def _stacked(upper: Row, lower: Row) -> Row:
    """Joins two rows of names. A name in the upper row spans the blank cells to its right."""
    padded = upper + [""] * (len(lower) - len(upper))
    spanning = accumulate(padded, _nearest_name)
    return [
        own if not name else name if vocabulary.time_part(name) else f"{group} {name}".strip()
        for own, group, name in zip_longest(padded, spanning, lower, fillvalue="")
    ]


def _nearest_name(left: str, cell: str) -> str:
    return cell or left


def _filled(row: Row) -> int:
    return sum(map(bool, row))
