"""Decides which rows of a table are data, and which station and category each cell of counts belongs to.

Rows that are not data include legends, totals, rows of speeds, filler and damaged lines.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.counts import DEFAULT_CATEGORY, SeriesKey
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.limits import MAX_COUNT, MAX_NAME_CHARACTERS
from countstream.streamer.contract.names import clean_name
from countstream.streamer.contract.spelling import shown
from countstream.streamer.readers.layout.blocks import station_in
from countstream.streamer.readers.layout.roles import Layout
from countstream.streamer.readers.values import rows_of_measures
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.numbers import is_number, number
from countstream.streamer.tables.report import Report, listed, several, too_many
from countstream.streamer.tables.table import Column, Mask, Table, Values, combine, joined
from countstream.streamer.tables.vocabulary import mentions_total

COLUMNS_COMPARED = 20
TOTAL_RATIO = 1.8  # A total of two or more rows is at least about this many times as large as one row.

# Matches a period such as "(07-19)", for which a report gives a total.
_LONGER_PERIOD = re.compile(r"\(([01]?\d|2[0-4])(:?00)? ?- ?([01]?\d|2[0-4])(:?00)?\)$")

NO_SERIES = -1
JOINER = "/"  # This separates the values of several columns within one name.

_DIRECTION_SUFFIXES = {"+": "plus", "-": "minus", "T": "total"}


def data_rows(table: Table, layout: Layout, report: Report) -> Mask:
    """Marks the rows that hold counts, and reports the others."""
    is_kept: Mask = layout.timeline.valid[layout.timeline.codes[:, 0]]
    if not is_kept.all():
        _check_untimed(table, layout, layout.stamps, is_kept, report)
    if table.overflow is not None and table.overflow.present:
        is_long = _where(table.overflow, list(map(is_number, table.overflow.texts))) & is_kept
        if len(rows := np.flatnonzero(is_long)):
            if too_many(len(rows), len(table)):
                raise InputError(
                    f"{table.lines(rows)}: there are more cells than column names; put quotes round cells that hold "
                    "the separator, name every column, or give --header-row"
                )
            report.set_aside(f"{several(len(rows), 'row')} ({table.lines(rows)})", "more cells than column names")
        is_kept &= ~is_long
    if (is_measure := rows_of_measures(table, layout.counts, report)) is not None:
        is_kept &= ~is_measure
    return is_kept


def _check_untimed(table: Table, layout: Layout, stamps: Column, is_timed: Mask, report: Report) -> None:
    """Reports the rows that have no valid time, and raises InputError if many of them look like lost data."""
    rows = np.flatnonzero(~is_timed)
    is_filled = np.zeros(len(rows), np.bool_)
    for column in table.columns:
        is_filled |= column.filled(rows)
    if not is_filled.all():
        report.set_aside(several(int((~is_filled).sum()), "row"), "empty")
    rows = rows[is_filled]
    if not len(rows):
        return
    _check_second_header(table, layout, rows)
    has_count = np.zeros(len(rows), np.bool_)
    for column in layout.counts:
        has_count |= np.array(list(map(is_number, column.texts)))[column.codes[rows]]
    is_like_a_time = np.ones(len(rows), np.bool_)  # A text without digits, such as "Total", is not.
    for column in [*layout.time_columns.used, stamps]:
        is_like_a_time &= _where(column, [any(map(str.isdigit, text)) for text in column.texts])[rows]
    is_like_a_time &= ~_where(stamps, [bool(_LONGER_PERIOD.search(text)) for text in stamps.texts])[rows]
    unread = rows[has_count & is_like_a_time]
    if too_many(len(unread), len(unread) + int(is_timed.sum())):
        raise InputError(
            f"{table.lines(unread)}: {shown(stamps[unread[0]])} is not a time that can be read; "
            "check --time-columns and --date-order"
        )
    _check_blank_times(table, layout, rows[has_count], is_timed)
    examples = [stamps[row].replace("()", "").strip(" -") or _first_cell(table, row) for row in rows[:100]]
    what = f"{several(len(rows), 'row')} ({listed(list(dict.fromkeys(examples)))}; {table.lines(rows)})"
    report.set_aside(what, "no valid time")


def _check_blank_times(table: Table, layout: Layout, rows: NDArray[np.intp], is_timed: Mask) -> None:
    """Raises InputError if many rows have no time, and their numbers are too small for them to be totals."""
    if not layout.time_columns.used:
        return
    rows = rows[~layout.time_columns.used[-1].filled(rows) & layout.counts[0].filled(rows)]
    if too_many(len(rows), len(rows) + int(is_timed.sum())):
        sizes = np.sum([_sizes(column) for column in layout.counts[:COLUMNS_COMPARED]], axis=0)
        has_key = bool(layout.key.categories) and all(each.filled(rows).all() for each in layout.key.categories)
        totals = [_where(column, list(map(mentions_total, column.texts)))[rows] for column in table.columns]
        is_larger = sizes[rows].mean() > TOTAL_RATIO * sizes[is_timed].mean()
        if not (2 * np.any(totals, axis=0).sum() > len(rows) or (is_larger and not has_key)):
            raise InputError(f"{table.lines(rows)}: these rows hold counts, but no time; give each row its time")


def _sizes(column: Column) -> NDArray[np.float64]:
    return np.array([min(abs(number(text) or 0), MAX_COUNT) for text in column.texts])[column.codes]


def _check_second_header(table: Table, layout: Layout, rows: NDArray[np.intp]) -> None:
    """Raises InputError if a repeated header has other columns, as it may when files were joined end to end."""
    if not layout.time_columns.used or not (time := layout.time_columns.used[0]).name:
        return
    used = {time, *layout.counts}
    for row in rows[time.holding(time.name)[rows]][:1000]:
        if not table.is_header([column[row] if column in used else "" for column in table.columns]):
            raise InputError(
                f"{table.lines(np.array([row]))}: another table starts, with other columns; split the file"
            )


def _where(column: Column, by_text: list[bool]) -> Mask:
    return np.array(by_text, np.bool_)[column.codes]


def _first_cell(table: Table, row: np.intp) -> str:
    return next(text for column in table.columns if (text := column[row]))


@dataclass(frozen=True)
class Cells:
    """A table's counts, as matrices of its rows by its columns of counts."""

    keys: list[SeriesKey]
    series: NDArray[np.int32]  # a position in keys, or NO_SERIES for a cell that is set aside
    value: Values


def name_series(
    table: Table, layout: Layout, kept: Mask, given: str | None, stem: str, report: Report
) -> tuple[list[SeriesKey], NDArray[np.int32]]:
    """Returns the series' keys, and for each cell an index into them. `given` is the value of --station-name."""
    stations, categories = _row_names(table, layout, report)
    labels = [clean_name(column.name) for column in layout.counts]
    if layout.hours:
        by_column = [("", label.category) for label in layout.hours]
    elif layout.key.stations or given or all(map(_is_not_a_place, labels)):
        by_column = [("", label if len(labels) > 1 else "") for label in labels]
    else:
        by_column = [(label, "") for label in labels]
    if not layout.hours and len(set(labels)) < len(labels):
        raise InputError(f"two columns are named {shown(max(labels, key=labels.count))}; rename one of them")
    if not layout.key.stations and not by_column[0][0]:
        station = clean_name(given.replace("{file}", stem) if given else _lone_station(table, stem, report))
        by_column = [(station, category) for _, category in by_column]

    pairs, row_codes = combine(stations.codes, categories.codes, (len(stations.texts), len(categories.texts)))
    distinct = {names: index for index, names in enumerate(dict.fromkeys(by_column))}
    position: dict[SeriesKey, int] = {}
    lookup = np.empty((len(pairs), len(distinct)), np.int32)
    for row, (station_code, category_code) in enumerate(pairs):
        for (station, category), index in distinct.items():
            category = JOINER.join(filter(None, (category, categories.texts[category_code])))
            key = SeriesKey(station or stations.texts[station_code], category or DEFAULT_CATEGORY)
            lookup[row, index] = position.setdefault(key, len(position))
    series = lookup[:, [distinct[names] for names in by_column]][row_codes]
    series[~kept] = NO_SERIES
    return list(position), series


def set_aside_unnamed(table: Table, cells: Cells, report: Report) -> None:
    """Removes the cells whose station is blank, or whose station or category has too long a name."""
    too_long = f"a name may have {MAX_NAME_CHARACTERS} characters"
    for reason, faulty in {
        "the station is blank": [not key.station for key in cells.keys],
        too_long: [max(map(len, key)) > MAX_NAME_CHARACTERS for key in cells.keys],
    }.items():
        if any(faulty) and (found := _take_out(cells, faulty)).any():
            where = table.lines(np.flatnonzero(found.any(axis=1)))
            report.set_aside(f"{several(int(found.sum()), 'count')} ({where})", reason)


def _take_out(cells: Cells, series: Sequence[bool]) -> Mask:
    """Removes the cells of these series, and returns a mask of those that held counts."""
    chosen: Mask = np.array([*series, False])[cells.series]  # the last entry serves NO_SERIES
    cells.series[chosen] = NO_SERIES
    return chosen & np.isfinite(cells.value)


def _row_names(table: Table, layout: Layout, report: Report) -> tuple[Column, Column]:
    """Returns one column with each row's station, and one with its category."""
    blank = Column("", 0, [""], np.zeros(len(table), np.uint8))
    stations = [column.mapped(clean_name) for column in layout.key.stations]
    categories = [column.mapped(clean_name) for column in layout.key.categories]
    if stations and stations[0].mostly_blank():
        report.note("a blank station is the station above it")
        stations[0] = stations[0].filled_down()
    if len(stations) == 1 and not layout.has_our_categories and _has_direction_suffixes(stations[0]):
        report.note("the last sign of a station is its direction: + (plus), - (minus) or T (total)")
        categories.insert(0, stations[0].mapped(lambda text: _DIRECTION_SUFFIXES.get(text[-2:].lstrip(), "")))
        stations[0] = stations[0].mapped(lambda text: re.sub(r" +[-+T]$", "", text))
    station, category = (joined(columns or [blank], JOINER) for columns in (stations, categories))
    return (
        station.mapped(lambda text: text.strip(JOINER)) if len(stations) > 1 else station,
        category.mapped(lambda text: text.strip(JOINER)) if len(categories) > 1 else category,
    )


def _has_direction_suffixes(stations: Column) -> bool:
    return stations.mostly(lambda text: text[-2:] in (" +", " -", " T")) and any(
        text.endswith((" +", " -")) for text in stations.present
    )


def _is_not_a_place(label: str) -> bool:
    return not vocabulary.place_words(label) or vocabulary.is_count(label) or vocabulary.is_part(label)


def _lone_station(table: Table, stem: str, report: Report) -> str:
    found = station_in(table.titles)
    name, origin = (found, "the title") if found else (stem, "the file")
    report.note(f"the station is named {shown(name)} after {origin} (--station-name)")
    return name
