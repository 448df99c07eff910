"""Marks from a file, and their places among the counts."""

import csv
import io
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec
import numpy as np

from countstream.streamer.contract.counts import Counts, Mark
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.limits import LATEST_TIME
from countstream.streamer.contract.spelling import nearest, shown
from countstream.streamer.contract.stations import Stations
from countstream.streamer.settings.documents import read_text
from countstream.streamer.wire.incoming import decode

COLUMNS, NEEDED = ("station", "category", "mark", "start", "end", "note"), ("station", "mark", "start", "end")
SEPARATORS = ",;\t"


def read_marks(path: Path, stations: Stations) -> list[Mark]:
    """A table with a row for each, or one message on each line."""
    text, marks = read_text(path), list[Mark]()
    for line, message in _messages(text) if text.lstrip().startswith("{") else _rows(text, path):
        decoded = decode([message], stations, LATEST_TIME)
        found = [step.input for step in decoded.steps if isinstance(step.input, Mark)]
        if not found:
            raise InputError(f"{path}, line {line}: {decoded.refusals.get(0, 'this is no mark')}")
        marks += found
    return marks


def _messages(text: str) -> Iterator[tuple[int, bytes]]:
    return ((number, line.encode()) for number, line in enumerate(text.split("\n"), 1) if line.strip())


def _rows(text: str, path: Path) -> Iterator[tuple[int, bytes]]:
    reader = csv.reader(io.StringIO(text), delimiter=max(SEPARATORS, key=text.lstrip().partition("\n")[0].count))
    try:
        rows = ([cell.strip() for cell in row] for row in reader if "".join(row).strip())
        header = [name.lower() for name in next(rows, NEEDED)]
        if missing := [name for name in NEEDED if name not in header]:
            raise InputError(f"{path} has no column {missing[0]!r}; its first line is to be {','.join(COLUMNS)}")
        for row in rows:
            if "".join(row[len(header) :]):
                raise InputError(f"{path}, line {reader.line_num}: more cells than column names; quote the note")
            cells = {name: cell for name, cell in zip(header, row, strict=False) if cell and name in COLUMNS}
            yield reader.line_num, msgspec.json.encode(cells | {"mark": cells.get("mark", "").lower()})
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None


def check_marks(marks: Sequence[Mark], counts: Counts) -> None:
    categories: dict[str, list[str]] = {}
    for key in counts.keys:
        categories.setdefault(key.station, []).append(key.category)
    for mark in marks:
        if mark.station not in categories:
            known = nearest(mark.station, list(categories))
            raise InputError(f"a mark names the station {shown(mark.station)}, which has no counts; is it {known}?")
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
