"""Marks and acknowledgements from a file, and the marks' places among the counts."""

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

NEEDED = ("station", "mark", "start", "end")  # A table of nothing but acknowledgements does without them.
COLUMNS = ("station", "category", "mark", "start", "end", "factor", "hours", "by", "note", "alarm")
TIMES = ("start", "end")
AMOUNTS = {"scale": "factor", "move": "hours"}  # These kinds of mark have a number, in these columns.

_BEFORE_TEXT = b" \t\r\n\0\xef\xbb\xbf\xfe\xff"  # white space, and the byte order marks of Unicode


class MarksFile(NamedTuple):
    marks: list[Mark]
    acknowledgements: list[Acknowledgement]

    def add(self, message: bytes, stations: Stations, origin: str) -> None:
        """Check a message as the daemon would. The error for a bad one starts with its `origin`."""
        decoded = decode([message], stations, LATEST_TIME)
        match [step.input for step in decoded.steps]:
            case [Mark() as mark]:
                self.marks.append(replace(mark, entered=None))
            case [Acknowledgement() as acknowledgement]:
                self.acknowledgements.append(acknowledgement)
            case _:
                raise InputError(f"{origin}: {decoded.refusals.get(0, 'this is no mark')}")


def read_marks(path: Path, stations: Stations, date_order: str | None, decimal_mark: str | None = None) -> MarksFile:
    """A table with a row for each, or one message on each line."""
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
    """Each row as a message, which is then checked like any other."""
    has_marks = "mark" in table.names or "alarm" not in table.names
    missing = [name for name in NEEDED if name not in table.names]
    if (table.names or table.lines) and has_marks and missing:
        raise InputError(f"{table.path} has no column {missing[0]!r}; its header is to be {','.join(COLUMNS)}")
    moments = table.moments(TIMES, date_order)
    # Spreadsheets leave out the time at midnight. But dates alone do not say whether the last day is included.
    if not any(map(has_clock, moments)) and any(record.get("end") for _, record in table.records()):
        moments = {}
    parser_of = cache(lambda column: table.number_parser([column], decimal_mark))
    for line, record in table.records():
        cells = {name: cell.replace("\xa0", " ") for name, cell in record.items() if cell and name in COLUMNS}
        fields: dict[str, str | float] = dict(cells)
        fields |= {name: moments[cells[name]].isoformat() for name in TIMES if cells.get(name) in moments}
        if "mark" in cells or "alarm" not in cells or "start" in cells:
            fields["mark"] = cells.get("mark", "").lower()
        if (column := AMOUNTS.get(cells.get("mark", "").lower())) in cells:
            parse = parser_of(column)
            with suppress(ValueError):  # The cell stays text, and the message is refused for it.
                fields[column] = parse(cells[column])
        yield line, msgspec.json.encode(fields)


def check_marks(marks: Sequence[Mark], keys: Sequence[SeriesKey]) -> None:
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
    """Each mark follows the first counts of the series that it is for, and a station's marks keep their order."""
    firsts: dict[str, dict[str, int]] = {}
    if marks:
        rows = np.flatnonzero(counts.count >= 0)
        for key, at in zip(*np.unique(counts.key[rows], return_index=True), strict=True):
            firsts.setdefault(counts.keys[key].station, {})[counts.keys[key].category] = int(rows[at])
    places, placed = dict[str, int](), list[tuple[int, Mark]]()
    for mark in marks:
        rows_of = [row for name, row in firsts.get(mark.station, {}).items() if mark.category in (None, name)]
        if early := [row + 1 for row in rows_of if counts.time[row] < mark.end]:
            places[mark.station] = max(places.get(mark.station, 0), *early)
            placed.append((places[mark.station], mark))
    done = 0
    for place, mark in sorted(placed, key=lambda pair: pair[0]):
        yield counts[done:place]
        yield mark
        done = place
    yield counts[done:]
