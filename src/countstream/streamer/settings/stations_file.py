"""Reads the stations file: a table with a row for each station, or TOML with a table for each."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from difflib import get_close_matches
from pathlib import Path

import msgspec

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.names import clean_name
from countstream.streamer.contract.spelling import nearest, shown
from countstream.streamer.contract.stations import MAX_LATITUDE, MAX_LONGITUDE, Station
from countstream.streamer.settings.documents import read_bytes, read_toml
from countstream.streamer.settings.zones_and_regions import check_region, check_timezone

FIELDS = tuple(field.name for field in fields(Station))
TYPO_LIKENESS = 0.8  # A column name this similar to one of ours is taken for a typo. Any other is ignored.

_SPELLINGS = {name.replace("_", ""): name for name in ("station", *FIELDS)} | {
    "stationid": "station",
    "stationname": "name",
    "tz": "timezone",
    "lat": "latitude",
    "lon": "longitude",
    "lng": "longitude",
    "long": "longitude",
}
_MAX_DEGREES = {"latitude": MAX_LATITUDE, "longitude": MAX_LONGITUDE}
_BLANKS = ("", "na", "n/a", "#n/a", "nan", "null")


def read_stations(path: Path) -> dict[str, Station]:
    stations: dict[str, Station] = {}
    for where, key, entry in _toml_entries(path) if path.suffix.lower() == ".toml" else _table_entries(path):
        try:
            station = _station_of({name: str(value) for name, value in entry.items()})
            if not (name := clean_name(key)):
                raise ValueError("the station is blank")
            if stations.setdefault(name, station) != station:
                raise ValueError(f"{shown(name)} is listed twice, in different ways")
        except ValueError as error:
            raise InputError(f"{path}, {where}: {error}") from None
    return stations


def _toml_entries(path: Path) -> Iterator[tuple[str, str, Mapping[str, object]]]:
    """Yield for each station where it is in the file, its identifier, and its fields."""
    for key, entry in read_toml(path).items():
        if not isinstance(entry, dict):
            raise InputError(f'{path}: {shown(key)} is not a station; start each with a line such as ["0150"]')
        for name in entry:
            if _field(name) not in FIELDS:
                raise InputError(f"{path}, [{key}]: unknown key {shown(name)}; did you mean {nearest(name, FIELDS)}?")
        yield f"[{key}]", key, {str(_field(name)): value for name, value in entry.items()}


def _table_entries(path: Path) -> Iterator[tuple[str, str, Mapping[str, object]]]:
    """Yield for each station its line, its identifier, and its fields."""
    from countstream.streamer.tables.named import NamedTable  # slow to import, and every command loads the settings

    table = NamedTable.parse(read_bytes(path), path, _is_header)
    header = _fields(table.names)
    if not _is_header(table.names):
        raise InputError(f"{path} needs a header with the column station, and any of {', '.join(FIELDS)}")
    _check_names(table.names, header, f"{path}, line {table.header_line}")
    for line, record in table.records():
        entry = {field: record[name] for name, field in zip(table.names, header, strict=True) if field}
        if any(list(record.values())[1:]):  # a first cell alone is a remark, or says nothing about its station
            yield f"line {line}", entry.pop("station"), entry


def _is_header(names: Sequence[str]) -> bool:
    header = _fields(names)
    return "station" in header and (len(set(header) - {None}) > 1 or len(header) == 1)


def _fields(names: Sequence[str]) -> list[str | None]:
    """Return the field that each column holds, or None. A column "id" is the station, unless another one is."""
    header = [_field(name) for name in names]
    if "station" not in header and "id" in (simplified := list(map(_letters_and_digits, names))):
        header[simplified.index("id")] = "station"
    return header


def _check_names(names: list[str], header: list[str | None], where: str) -> None:
    for name, field in zip(names, header, strict=True):
        if field is not None and header.count(field) > 1:
            raise InputError(f"{where}: two columns give {field}; remove one")
        unused = [known for known in FIELDS if known not in header]
        if field is None and (close := get_close_matches(_letters_and_digits(name), unused, 1, TYPO_LIKENESS)):
            raise InputError(f"{where}: unknown column {shown(name)}; did you mean {close[0]}?")


def _field(name: str) -> str | None:
    return _SPELLINGS.get(_letters_and_digits(name))


def _letters_and_digits(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _station_of(cells: Mapping[str, str]) -> Station:
    return msgspec.convert({field: _parse_cell(field, cell) for field, cell in cells.items()}, Station)


def _parse_cell(field: str, cell: str) -> str | float | None:
    text = clean_name(cell)
    if not text or field in ("name", "road_type"):
        return text or None
    text = unicodedata.normalize("NFKC", text)
    if field == "holidays":  # where NA is Namibia
        return check_region(text)
    if text.lower() in _BLANKS:
        return None
    return check_timezone(text) if field == "timezone" else _degrees(field, text)


def _degrees(field: str, text: str) -> float:
    problem = ValueError(
        f"{field} {shown(text)} is not in degrees, from -{_MAX_DEGREES[field]} to {_MAX_DEGREES[field]}"
    )
    try:
        degrees = float(text.replace(",", ".").replace("−", "-").removesuffix("°"))
    except ValueError:
        raise problem from None
    if not abs(degrees) <= _MAX_DEGREES[field]:
        raise problem
    return degrees
