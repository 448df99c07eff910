"""Reads marks and acknowledgements from a file, and decides where among the counts a replay applies each mark."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from countstream.streamer.contract.counts import Acknowledgement, Counts, Mark, SeriesKey
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.limits import LATEST_TIME
from countstream.streamer.contract.spelling import nearest, shown
from countstream.streamer.contract.stations import Stations
from countstream.streamer.settings.documents import read_bytes, text_of
from countstream.streamer.tables.dates import has_clock
from countstream.streamer.tables.named import NamedTable, names_any
from countstream.streamer.wire.incoming import decode

NEEDED = ("station", "mark", "start", "end")  # A table must have these columns, unless it holds only acknowledgements.
COLUMNS = ("station", "category", "mark", "start", "end", "factor", "hours", "by", "note", "alarm")
TIMES = ("start", "end")
AMOUNTS = {"scale": "factor", "move": "hours"}  # These kinds of mark have a number, in these columns.

_BEFORE_TEXT = b" \t\r\n\0\xef\xbb\xbf\xfe\xff"  # white space, and the byte order marks of Unicode


class MarksFile(NamedTuple):
    marks: list[Mark]
    acknowledgements: list[Acknowledgement]

    def add(self, message: bytes, stations: Stations, origin: str) -> None:
        """Decode and check a message as the daemon would, and keep it. The error for a bad one starts with `origin`."""
        decoded = decode([message], stations, LATEST_TIME)
        match [step.input for step in decoded.steps]:
            case [Mark() as mark]:
                self.marks.append(replace(mark, entered=None))
            case [Acknowledgement() as acknowledgement]:
                self.acknowledgements.append(acknowledgement)
            case _:
                raise InputError(f"{origin}: {decoded.refusals.get(0, 'this is no mark')}")


def read_marks(path: Path, stations: Stations, date_order: str | None, decimal_mark: str | None = None) -> MarksFile:
    """Read a table with a mark or an acknowledgement in each row, or a file with a JSON message on each line."""
    content, found = read_bytes(path), MarksFile([], [])
    if content.lstrip(_BEFORE_TEXT).startswith(b"{"):
        messages = _messages(text_of(content, path))
    else:
        messages = _rows(NamedTable.parse(content, path, names_any(*NEEDED, "alarm")), date_order, decimal_mark)
    for line, message in messages:
        found.add(message, stations, f"{path}, line {line}")
    return found


def _messages(text: str) -> Iterator[tuple[int, bytes]]:
    return ((number, line.encode()) for number, line in enumerate(text.split("\n"), 1) if line.strip())


def _rows(table: NamedTable, date_order: str | None, decimal_mark: str | None) -> Iterator[tuple[int, bytes]]:
    """Give the line number of each row, and the row as a JSON message, so that it is checked like any other."""
    has_marks = "mark" in table.names or "alarm" not in table.names
    missing = [name for name in NEEDED if name not in table.names]
    if (table.names or table.lines) and has_marks and missing:
        raise InputError(f"{table.path} has no column {missing[0]!r}; its header is to be {','.join(COLUMNS)}")
    datetimes = table.moments(TIMES, date_order)
    # Spreadsheets leave out the time at midnight. But dates alone do not say whether the last day is included.
    # So if no cell has a time of day, the dates stay as written, and the decoder judges them.
    if not any(map(has_clock, datetimes)) and any(record.get("end") for _, record in table.records()):
        datetimes = {}
    parser_of = cache(lambda column: table.number_parser([column], decimal_mark))
    for line, record in table.records():
        cells = {name: cell.replace("\xa0", " ") for name, cell in record.items() if cell and name in COLUMNS}
        fields: dict[str, str | float] = dict(cells)
        fields |= {name: datetimes[cells[name]].isoformat() for name in TIMES if cells.get(name) in datetimes}
        if "mark" in cells or "alarm" not in cells or "start" in cells:
            fields["mark"] = cells.get("mark", "").lower()
        if (column := AMOUNTS.get(cells.get("mark", "").lower())) in cells:
            parse = parser_of(column)
            with suppress(ValueError):  # The cell stays text, and the message is refused for it.
                fields[column] = parse(cells[column])
        yield line, msgspec.json.encode(fields)


def check_marks(marks: Sequence[Mark], keys: Sequence[SeriesKey]) -> None:
    """Raise an InputError if a mark names a station or a category that has no counts."""
    categories: dict[str, list[str]] = {}
    for key in keys:
        categories.setdefault(key.station, []).append(key.category)
    for mark in marks:
        if mark.verdict == "erase":  # A list of stations to leave out may serve many files.
            continue
        if mark.station not in categories:
            guess = f"; is it {nearest(mark.station, list(categories))}?" if categories else ""
            raise InputError(f"a mark names the station {shown(mark.station)}, which has no counts{guess}")
        if mark.category is not None and mark.category not in categories[mark.station]:
            known = nearest(mark.category, categories[mark.station])
            raise InputError(
                f"the station {shown(mark.station)} has no category {shown(mark.category)}; is it {known}?"
            )


def interleaved(counts: Counts, marks: Sequence[Mark]) -> Iterator[Counts | Mark]:
    """Give the counts in slices, with the marks between them.

    The engine refuses a mark for a series that has had no counts. So each mark follows the first count of every series
    that it applies to, and a station's marks keep their order. A mark that ends before those series begin is left out.
    """
    first_rows: dict[str, dict[str, int]] = {}
    if marks:
        rows = np.flatnonzero(counts.count >= 0)
        for key, at in zip(*np.unique(counts.key[rows], return_index=True), strict=True):
            first_rows.setdefault(counts.keys[key].station, {})[counts.keys[key].category] = int(rows[at])
    positions, placed = dict[str, int](), list[tuple[int, Mark]]()
    for mark in marks:
        rows_of = [row for name, row in first_rows.get(mark.station, {}).items() if mark.category in (None, name)]
        if early := [row + 1 for row in rows_of if counts.time[row] < mark.end]:
            positions[mark.station] = max(positions.get(mark.station, 0), *early)
            placed.append((positions[mark.station], mark))
    done = 0
    for position, mark in sorted(placed, key=lambda pair: pair[0]):
        yield counts[done:position]
        yield mark
        done = position
    yield counts[done:]
