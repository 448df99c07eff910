"""Reads JSON Lines and JSON documents, and flattens nested JSON into rows.

A list of objects gives the rows, and the fields around that list apply to all of them.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import chain

import msgspec
import numpy as np
import polars as pl

from countstream.streamer.contract.errors import InputError
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.formats.text import MAX_LINE_BYTES
from countstream.streamer.tables.report import Report, several, too_many
from countstream.streamer.tables.table import ColumnsBuilder, Table, check_size

_JSON = re.compile(rb'(?:\s*(?://|#|```).*\n)*+\s*+(\[?)\s*+\{\s*+"')
_BAD_JSON = (msgspec.DecodeError, RecursionError)

MAX_DEPTH = 32
_HEADINGS = ("columns", "fields", "header", "headers")

Record = dict[str, object]


def is_json(start: bytes) -> bool:
    return _JSON.match(start) is not None


def read_json(first: bytes, rest: Iterator[bytes], report: Report) -> Table:
    opening = _JSON.match(first)
    start = opening.start(1) if opening else 0
    top = first[start:].split(b"\n", 3)[:3]
    is_list = bool(opening and opening[1])
    if not is_list and (_record(top[0]) or all(map(_record, top[1:]))):
        return _lines(chain([first], rest), report)
    builder = ColumnsBuilder()
    builder.add(_frame(rows_of(_document(first[start:], rest))))
    return Table(builder.columns(), first_line=1)


def _lines(blocks: Iterator[bytes], report: Report) -> Table:
    builder = ColumnsBuilder()
    bad: list[int] = []
    lines_read = 0
    for block in blocks:
        lines = block.splitlines()
        records = [_record(line) for line in lines]
        bad += [lines_read + row for row, record in enumerate(records) if not record and lines[row].strip()]
        lines_read += len(lines)
        builder.add(_frame([row for record in records for row in rows_of(record, is_outermost=len(lines) == 1)]))
    table = Table(builder.columns(), first_line=1)
    if too_many(len(bad), lines_read):
        raise InputError(f"{table.lines(np.array(bad))}: JSON Lines needs one whole object on each line")
    if bad:
        report.set_aside(f"{several(len(bad), 'line')} ({table.lines(np.array(bad))})", "not a JSON object")
    return table


def _document(first: bytes, rest: Iterator[bytes]) -> object:
    whole = bytearray()
    for block in chain([first], rest):
        whole += block
        if len(whole) > MAX_LINE_BYTES:
            raise InputError(f"a JSON document may take {MAX_LINE_BYTES // 2**20} MiB; write one object a line instead")
    try:
        return msgspec.json.decode(_without_nan(bytes(whole)))
    except _BAD_JSON as error:
        raise InputError(f"is neither one JSON document, nor one object on each line: {error}") from None


def _record(line: bytes) -> Record:
    with suppress(*_BAD_JSON):
        return msgspec.json.decode(_without_nan(line), type=Record)
    return {}


def _without_nan(text: bytes) -> bytes:
    """Replaces NaN with null. Python writes NaN for a missing number, though JSON has no such word."""
    return re.sub(rb":\s*NaN(?=\s*[,}])", b":null", text) if b"NaN" in text else text


def _frame(records: list[Record]) -> pl.DataFrame:
    names = dict.fromkeys(chain.from_iterable(records))
    check_size(len(records), len(names))
    cells = {name: [_text(record.get(name)) for record in records] for name in names}
    return pl.DataFrame(cells, dict.fromkeys(names, pl.String)) if names else pl.DataFrame(height=len(records))


def _text(value: object) -> str:
    if isinstance(value, float):  # Six decimals cannot be mistaken for a group of thousands.
        return f"{value:.0f}" if value.is_integer() else f"{value:.6f}"
    return str(value) if isinstance(value, str | int) else ""


def rows_of(value: object, *, is_outermost: bool = True, depth: int = 0) -> list[Record]:
    """Flattens a JSON value into rows, by taking its largest list of objects or arrays."""
    if depth > MAX_DEPTH:
        raise InputError(f"the JSON is nested deeper than the limit of {MAX_DEPTH} levels")
    if isinstance(value, list):
        records = (item for item in value if isinstance(item, dict))
        return [row for record in records for row in rows_of(record, is_outermost=False, depth=depth + 1)]
    if not isinstance(value, dict):
        return []
    nested: Record = {name: inner for name, inner in value.items() if isinstance(inner, dict | list)}
    if not nested:
        return [value]
    is_geojson = value.get("type") in ("Feature", "FeatureCollection")  # Its members are not data.
    own: Record = {name: inner for name, inner in value.items() if name not in nested and not is_geojson}
    for name in [name for name in nested if _is_position(name) and not _holds_objects(nested[name])]:
        own = _position(name, nested.pop(name), "type" in value) | own
    if _is_whole(tuple(own)) and not (is_outermost and any(map(_holds_objects, nested.values()))):
        return [own]
    tables = {"": _from_arrays(nested)}
    for name, inner in nested.items():
        rows = rows_of(inner, is_outermost=is_outermost, depth=depth + 1)
        if isinstance(inner, dict) and len(rows) == 1:  # A single object is not a table, but more fields of its owner.
            own = _qualified(rows[0], name, own) | own
        else:
            tables[name] = rows
    rows = _largest(tables)
    return _within(own, rows, is_outermost) if rows else [own]


def _largest(tables: dict[str, list[Record]]) -> list[Record]:
    """Returns the largest list, joined with those that have the same fields, whose keys may be stations or dates."""
    largest = max(tables.values(), key=lambda rows: sum(map(len, rows)))
    alike = {key: rows for key, rows in tables.items() if rows and largest and rows[0].keys() == largest[0].keys()}
    alike = {key: rows for key, rows in alike.items() if len(alike) > 1 and not _names_a_summary(key)}
    if len(alike) < 2:
        return largest
    field = "outer group" if "group" in largest[0] else "group"
    return [{field: key} | row for key, rows in alike.items() for row in rows]


def _names_a_summary(key: str) -> bool:
    """Tells whether a key names a summary or other data that is not a further series."""
    return vocabulary.is_auxiliary(key) or vocabulary.is_comparison_figure(key) or vocabulary.names_a_period(key)


def _within(owner: Record, rows: list[Record], is_outermost: bool) -> list[Record]:
    """Adds an enclosing object's fields to its rows, except for its count, which is their number or their sum.

    Of the outermost object, only the fields that may describe the station are added.
    """
    around = {
        f"site {name}" if name in rows[0] else name: value
        for name, value in owner.items()
        if not vocabulary.is_count(name) and (not is_outermost or vocabulary.is_known(name) or _is_axis(name))
    }
    check_size(len(rows), len(around) + len(rows[0]))
    return [around | row for row in rows]


@lru_cache(maxsize=256)
def _is_whole(names: tuple[str, ...]) -> bool:
    """Tells whether a record has its own time and count, so that nothing nested in it is needed."""
    return any(map(vocabulary.is_count, names)) and any(map(vocabulary.mentions_time, names))


def _holds_objects(value: object) -> bool:
    return isinstance(value, list) and len(value) > 1 and isinstance(value[0], dict)


def _qualified(fields: Record, owner: str, taken: Record) -> Record:
    """Prefixes nested fields with their owner's name, so that the "id" of a "station" becomes "station id"."""
    is_plain = owner.lower() in ("properties", "attributes", "fields", "record", "data", "result", "payload")
    return {
        name if (is_plain and name not in taken) or _is_axis(name) else f"{owner} {name}": value
        for name, value in fields.items()
    }


def _from_arrays(nested: Record) -> list[Record]:
    """Builds rows from arrays under a list of names, or from an array for each column."""
    lists = {name: inner for name, inner in nested.items() if isinstance(inner, list) and inner}
    headings = next((lists[name] for name in _HEADINGS if name in lists), [])
    names = [
        str(heading.get("id", heading.get("name")) if isinstance(heading, dict) else heading) for heading in headings
    ]
    for inner in lists.values():
        if isinstance(inner[0], list):
            names = names or [f"column {number}" for number in range(1, len(inner[0]) + 1)]
            return [dict(zip(names, row, strict=False)) for row in inner if isinstance(row, list)]
    flat = {name: inner for name, inner in lists.items() if not isinstance(inner[0], dict)}
    length = max(map(len, flat.values()), default=0)
    columns = {name: inner for name, inner in flat.items() if len(inner) == length}
    if len(columns) < 2:
        return []
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _position(name: str, inner: object, is_geometry: bool) -> Record:
    """Returns the coordinates of a GeoJSON geometry, or of an object with lon and lat. A line gives its middle."""
    if isinstance(inner, dict) and "coordinates" not in inner:
        return {axis: value for axis, value in inner.items() if _is_axis(axis)}
    point = inner["coordinates"] if isinstance(inner, dict) else inner
    while isinstance(point, list) and point and isinstance(point[0], list):
        point = point[len(point) // 2]
    if isinstance(point, list) and (is_geometry or isinstance(inner, dict)):
        return dict(zip(("longitude", "latitude"), point, strict=False))
    # A bare pair may be either way round, except as Opendatasoft's geo_point.
    return (
        dict(zip(("latitude", "longitude"), point, strict=False)) if isinstance(point, list) and "point" in name else {}
    )


@lru_cache(maxsize=256)
def _is_axis(name: str) -> bool:
    return vocabulary.is_latitude(name) or vocabulary.is_longitude(name)


_is_position = lru_cache(maxsize=256)(vocabulary.is_position)
