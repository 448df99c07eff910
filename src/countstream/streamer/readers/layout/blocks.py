"""Reads reports in which a heading gives the date, the station or the direction of the block of rows below it."""

import re
from bisect import bisect, insort
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.counts import HOUR
from countstream.streamer.contract.errors import InputError
from countstream.streamer.readers.modes import mode_of
from countstream.streamer.readers.timeline import Timeline
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.dates import dates_within
from countstream.streamer.tables.report import Report, listed
from countstream.streamer.tables.table import Column, Mask, Table

MOST_HEADING_ROWS = 100_000

Heading = list[list[str]]  # its rows of cells


def dates_of_blocks(table: Table, seconds: NDArray[np.int64], report: Report) -> Column | None:
    """Returns each row's date, if headings below the column names give dates. The first may be in the title.

    `seconds` is each row's time of day, or -1 if it has none.
    """
    headings = _headings(table, seconds >= 0)
    timed = np.flatnonzero(seconds >= 0)
    steps = np.diff(seconds[timed])
    goes_on = set(timed[1:][(steps > 0) & (steps <= HOUR)].tolist())  # No new day starts at these rows.
    dated = {start: [row for row in rows if _dates_in(row)] for start, rows in headings.items() if start not in goes_on}
    dated = {start: rows for start, rows in dated.items() if rows}
    if sum(map(len, dated.values())) == sum(bool(_dates_in(row)) for row in table.titles):
        return None
    chosen = dict(_own_dates(table, dated))
    report.note("a row's date is in the heading above it")
    undated = _days_without_dates(headings, list(chosen), seconds)
    if undated and 2 * len(undated) <= len(chosen):  # if they are many, something else tells them apart
        where = table.lines(np.array(undated))
        if undated[0] < max(chosen):
            raise InputError(f"{where}: the times start again, but the heading above has no date; add it")
        report.warn(f"left out the rows from {where}, which have no date and may be an average day")
        chosen[undated[0]] = ""
    return _column(table, "", chosen)


def _own_dates(table: Table, headings: dict[int, Heading]) -> Iterator[tuple[int, str]]:
    """Yields each block's date.

    Dates that are in every heading, or on an unusual line, are such as the date of printing.
    """
    dates = [set().union(*map(_dates_in, rows)) for rows in headings.values()]
    common = set.intersection(*dates) if len(dates) > 1 else set()
    lines = {start: [row for row in rows if _dates_in(row) - common] or rows for start, rows in headings.items()}
    patterns = Counter(pattern for rows in lines.values() for pattern in set(map(_line_pattern, rows)))
    for start, rows in lines.items():
        most = max(patterns[_line_pattern(row)] for row in rows)
        found = set().union(*(_dates_in(row) for row in rows if patterns[_line_pattern(row)] == most))
        if len(own := found - common or found) > 1:
            where = table.lines(np.array([start]))
            raise InputError(f"{where}: the heading above has several dates ({listed(sorted(own))}); keep one")
        yield start, min(own)


def _line_pattern(row: Sequence[str]) -> str:
    return re.sub(r"\w+", "x", " ".join(row).strip())


def _days_without_dates(headings: dict[int, Heading], dated: list[int], seconds: NDArray[np.int64]) -> list[int]:
    """Returns the blocks that repeat the times of the date above them, under no heading that explains why."""
    undated = [start for start in headings if start > dated[0] and start not in dated]
    undated = [start for start in undated if not (station_in(headings[start]) or _direction_in(headings[start]))]
    return [start for start in undated if seconds[start] in seconds[dated[bisect(dated, start) - 1] : start]]


def keys_of_blocks(table: Table, timeline: Timeline, report: Report) -> list[Column]:
    """Returns new columns for the station and the direction, where headings give them and the rows do not."""
    is_data = timeline.valid[timeline.codes[:, 0]]
    if is_data.all():
        return []
    headings, columns = _headings(table, is_data), []
    for name, find, is_given in (
        ("station", station_in, any(vocabulary.station_rank(column.name) is not None for column in table.columns)),
        ("direction", _direction_in, False),
    ):
        texts = {start: text for start, rows in headings.items() if (text := find(rows))}
        if len(set(texts.values())) > 1 and not is_given:
            report.note(f"a row's {name} is in the heading above it")
            texts = _with_unknown_headings(texts, headings, timeline) if name == "direction" else texts
            columns.append(_column(table, name, texts))
    return columns


def _with_unknown_headings(texts: dict[int, str], headings: dict[int, Heading], timeline: Timeline) -> dict[int, str]:
    """Takes a block that repeats the times of the direction above it for another, whatever its heading says."""
    known, moments = list(texts), timeline.codes[:, 0]
    for start, rows in headings.items():
        is_unknown = start not in texts and start > known[0] and not station_in(rows) and bool(_lone_cells(rows))
        if is_unknown and moments[start] in moments[known[bisect(known, start) - 1] : start]:
            texts = texts | {start: min(reversed(_lone_cells(rows)), key=lambda text: bool(dates_within(text)))}
            insort(known, start)
    return dict(sorted(texts.items()))


def _lone_cells(heading: Heading) -> list[str]:
    return [cells[0] for row in heading if len(cells := list(filter(None, row))) == 1]


def station_in(heading: Heading) -> str | None:
    return _labelled(heading, vocabulary.labels_station)


def _direction_in(heading: Heading) -> str | None:
    alone = _lone_cells(heading)
    named = [text for text in alone if vocabulary.is_part(text) and not vocabulary.mentions_total(text)]
    named += [text for text in reversed(alone) if mode_of(text).is_class or mode_of(text).is_everything]
    return _labelled(heading, vocabulary.is_category) or next(iter(named), None)


def _labelled(heading: Heading, is_label: Callable[[str], bool]) -> str | None:
    """Returns the text after, beside or below a label such as "Site ID"."""
    for row, below in pairwise([*heading, []]):
        for index, cell in enumerate(row):
            label, _, after_colon = cell.partition(":")
            if is_label(label):
                for text in [after_colon.strip(), *row[index + 1 : index + 2], *below[index : index + 1]]:
                    start = text.partition(":")[0]
                    if text and not (vocabulary.labels_station(start) or vocabulary.is_known(start)):
                        return text
    return None


def _headings(table: Table, is_data: Mask) -> dict[int, Heading]:
    """Maps the first row of each block to the lines above it, leaving out repeats of the column names."""
    starts = np.flatnonzero(is_data & ~np.append(False, is_data[:-1]))
    rows = np.flatnonzero(~is_data[: starts.max(initial=0)])
    rows = rows[np.any([column.filled(rows) for column in table.columns], axis=0)][:MOST_HEADING_ROWS]
    headings = {int(start): list(table.titles) for start in starts[:1]}
    for row, start in zip(rows.tolist(), starts[np.searchsorted(starts, rows)].tolist(), strict=True):
        cells, heading = [column[row] for column in table.columns], headings.setdefault(start, [])
        if sum(map(bool, cells)) == 1 or not table.is_header(cells):
            heading.append(cells)
    return headings


def _dates_in(row: Sequence[str]) -> set[str]:
    return {date for cell in row for date in dates_within(cell)}


def _column(table: Table, name: str, texts: dict[int, str]) -> Column:
    """Builds a column in which each text holds from its row until the next text's."""
    codes = np.searchsorted(list(texts), np.arange(len(table)), side="right")
    return Column(name, len(table.columns) + 1, ["", *texts.values()], codes).mapped(str)
