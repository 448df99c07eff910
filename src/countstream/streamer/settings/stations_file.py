"""The stations file: a table with a row for each station, or TOML with a table for each."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.names import clean_name
from countstream.streamer.contract.spelling import nearest, shown
from countstream.streamer.contract.stations import Station
from countstream.streamer.settings.documents import read_bytes, read_toml
from countstream.streamer.settings.zones_and_regions import check_region, check_timezone

FIELDS = tuple(field.name for field in fields(Station))
TYPO_LIKENESS = 0.8  # a column this like one of ours is a slip, and any other is the user's own

_SPELLINGS = {name.replace("_", ""): name for name in ("station", *FIELDS)} | {
    "stationid": "station",
    "stationname": "name",
    "tz": "timezone",
    "lat": "latitude",
    "lon": "longitude",
    "lng": "longitude",
    "long": "longitude",
}
_MAX_DEGREES = {"latitude": 90, "longitude": 180}
_BLANKS = ("", "na", "n/a", "#n/a", "nan", "null")


def read_stations(path: Path) -> dict[str, Station]:
    stations: dict[str, Station] = {}
    for place, key, entry in _toml_entries(path) if path.suffix.lower() == ".toml" else _table_entries(path):
        try:
            station = Station(**{name: _checked(name, str(value)) for name, value in entry.items()})
            if not (name := clean_name(key)):
                raise ValueError("the station is blank")
            if stations.setdefault(name, station) != station:
                raise ValueError(f"{shown(name)} is listed twice, in different ways")
        except ValueError as error:
            raise InputError(f"{path}, {place}: {error}") from None
    return stations


def _toml_entries(path: Path) -> Iterator[tuple[str, str, Mapping[str, Any]]]:
    for key, entry in read_toml(path).items():
        if not isinstance(entry, dict):
            raise InputError(f'{path}: {shown(key)} is not a station; start each with a line such as ["0150"]')
        for name in entry:
            if _field(name) not in FIELDS:
                raise InputError(f"{path}, [{key}]: unknown key {shown(name)}; did you mean {nearest(name, FIELDS)}?")
        yield f"[{key}]", key, {str(_field(name)): value for name, value in entry.items()}


def _table_entries(path: Path) -> Iterator[tuple[str, str, Mapping[str, Any]]]:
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
    """The field in each column. A column "id" is the station, unless another one is."""
    header = [_field(name) for name in names]
    if "station" not in header and "id" in (bare := list(map(_bare, names))):
        header[bare.index("id")] = "station"
    return header


def _check_names(names: list[str], header: list[str | None], place: str) -> None:
    for name, field in zip(names, header, strict=True):
        if field is not None and header.count(field) > 1:
            raise InputError(f"{place}: two columns give {field}; remove one")
        unused = [known for known in FIELDS if known not in header]
        if field is None and (close := get_close_matches(_bare(name), unused, 1, TYPO_LIKENESS)):
            raise InputError(f"{place}: unknown column {shown(name)}; did you mean {close[0]}?")


def _field(name: str) -> str | None:
    return _SPELLINGS.get(_bare(name))


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _checked(field: str, cell: str) -> Any:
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
