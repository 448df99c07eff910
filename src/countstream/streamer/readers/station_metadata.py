"""Finds the stations' display names and coordinates in the columns that a table has beside its counts."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from countstream.streamer.contract.limits import MAX_NAME_CHARACTERS
from countstream.streamer.contract.names import clean_name
from countstream.streamer.contract.stations import MAX_LATITUDE, MAX_LONGITUDE, Place
from countstream.streamer.readers.cells import NO_SERIES, Cells
from countstream.streamer.readers.layout.roles import Layout
from countstream.streamer.readers.layout.time_columns import is_temporal
from countstream.streamer.readers.statuses import is_status
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.report import Report, listed
from countstream.streamer.tables.table import Column, Table

SAMPLE_ROWS = 200_000

_DEGREES = r"[+-]?\d{1,3}[.,]\d+"
_LATITUDE_FIRST = re.compile(rf"\(?(?P<latitude>{_DEGREES}) ?[,;] ?(?P<longitude>{_DEGREES})\)?")
_LONGITUDE_FIRST = re.compile(rf"(?:POINT ?\(|\[)(?P<longitude>{_DEGREES})(?:, ?| )(?P<latitude>{_DEGREES})[)\]]")


def find_places(table: Table, layout: Layout, cells: Cells, report: Report) -> dict[str, Place]:
    """Returns each station's name and position in degrees, if each row of the table belongs to one station."""
    used = {*layout.key.categories, *layout.counts, *layout.time_columns.used}
    others = [column for column in table.columns if column not in used and column.present]
    stations, station_of = np.unique([key.station for key in cells.keys], return_inverse=True)
    if others == layout.key.stations or not others or (len(stations) > 1 and not layout.key.stations):
        return {}
    rows = np.flatnonzero(cells.series[:, 0] != NO_SERIES)
    last = np.full(len(cells.keys), -1)
    last[cells.series[rows, 0]] = rows
    rows = np.union1d(rows[:: len(rows) // SAMPLE_ROWS + 1], last[last >= 0])
    owners = stations[station_of[cells.series[rows, 0]]].tolist()

    def latest(column: Column | None) -> dict[str, str]:
        texts = [column.texts[code] for code in column.codes[rows].tolist()] if column else []
        return {owner: text for owner, text in zip(owners, texts, strict=False) if text}

    def is_own(column: Column) -> bool:
        """Tells whether a column has about one text for each station."""
        return len(set(zip(owners, column.codes[rows].tolist(), strict=True))) <= 1.5 * len(set(owners))

    name = _name_column([column for column in others if column not in layout.key.stations], len(set(owners)), is_own)
    pair = next((column for column in others if column.mostly(_pair)), None)
    axes = [_axis(others, named) for named in (vocabulary.is_latitude, vocabulary.is_longitude)]
    names, pairs, latitudes, longitudes = map(latest, (name, pair, *axes))
    places = {}
    for station in set(owners):
        degrees = _degrees(latitudes.get(station), longitudes.get(station)) or _pair(pairs.get(station, "")) or ()
        place = Place(clean_name(names.get(station, ""))[:MAX_NAME_CHARACTERS] or None, *degrees)
        if place != Place():
            places[station] = place
    has_degrees = any(place.latitude is not None for place in places.values())
    for what, columns in (("names", [name]), ("coordinates", (axes if all(axes) else [pair]) * has_degrees)):
        if labels := [column.label for column in columns if column]:
            report.note(f"the stations' {what} are in {listed(labels)}")
            layout.unused.take([column for column in columns if column])
    return places


def _name_column(columns: Sequence[Column], stations: int, is_own: Callable[[Column], bool]) -> Column | None:
    """Returns the column most clearly headed as a name, or else the first text that differs between stations."""
    ranked = []
    for column in columns:
        rank, texts = vocabulary.station_rank(column.name), min(len(column.present), stations)
        is_informative = stations > 1 and texts >= stations / (2 if vocabulary.mentions_name(column.name) else 1)
        if (
            (rank is not None or is_informative)
            and not vocabulary.is_identifier(column.name)
            and _holds_words(column)
            and is_own(column)
        ):
            ranked.append(
                (rank is None, -texts, rank != 2, not vocabulary.mentions_name(column.name), column.position, column)
            )
    return min(ranked)[-1] if ranked else None


def _holds_words(column: Column) -> bool:
    is_plain = not (vocabulary.is_auxiliary(column.name) or is_temporal(column) or is_status(column, ()))
    return is_plain and column.mostly(
        lambda text: re.search(r"[^\W\d_]{2}", text) and not re.search(r"[{\[]|^POINT|://", text)
    )


def _axis(columns: Sequence[Column], is_named: Callable[[str], bool]) -> Column | None:
    named = (column for column in columns if is_named(column.name))
    return next((column for column in named if column.mostly(re.compile(_DEGREES).fullmatch)), None)


def _pair(text: str) -> tuple[float, float] | None:
    found = _LATITUDE_FIRST.fullmatch(text) or _LONGITUDE_FIRST.fullmatch(text)
    return _degrees(found["latitude"], found["longitude"]) if found else None


def _degrees(latitude: str | None, longitude: str | None) -> tuple[float, float] | None:
    """Parses a position. It rejects 0, 0, which is how databases say that they do not know."""
    if not (
        latitude and longitude and all(re.fullmatch(r"[+-]?\d{1,3}([.,]\d+)?", text) for text in (latitude, longitude))
    ):
        return None
    north, east = (float(text.replace(",", ".")) for text in (latitude, longitude))
    return (north, east) if abs(north) <= MAX_LATITUDE and abs(east) <= MAX_LONGITUDE and (north or east) else None
