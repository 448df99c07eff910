"""Which station and category each cell belongs to."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.counts import DEFAULT_CATEGORY, SeriesKey
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.limits import MAX_NAME_CHARACTERS
from countstream.streamer.contract.names import clean_name
from countstream.streamer.contract.spelling import shown
from countstream.streamer.readers.layout.blocks import station_in
from countstream.streamer.readers.layout.roles import Layout
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.report import Report, several
from countstream.streamer.tables.table import Column, Mask, Table, Values, combine, joined

NO_SERIES = -1
JOINER = "/"  # This separates the values of several columns within one name.

_DIRECTION_SUFFIXES = {"+": "plus", "-": "minus", "T": "total"}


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
