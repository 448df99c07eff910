"""From nested JSON to flat rows: a list of objects gives rows, and what stands around it is true of them all."""

from collections.abc import Iterator
from functools import lru_cache

from countstream.streamer.contract.errors import InputError
from countstream.streamer.readers import vocabulary
from countstream.streamer.readers.table import check_size

MAX_DEPTH = 32
_HEADINGS = ("columns", "fields", "header", "headers")

Record = dict[str, object]


def rows_of(value: object, depth: int = 0) -> list[Record]:
    if depth > MAX_DEPTH:
        raise InputError(f"the JSON is nested deeper than the limit of {MAX_DEPTH} levels")
    if isinstance(value, list):
        return [row for item in value if isinstance(item, dict) for row in rows_of(item, depth + 1)]
    if not isinstance(value, dict):
        return []
    nested: Record = {name: inner for name, inner in value.items() if isinstance(inner, dict | list)}
    if not nested:
        return [value]
    own: Record = {name: inner for name, inner in value.items() if name not in nested}
    if value.get("type") in ("Feature", "FeatureCollection"):  # GeoJSON's own members name the layer or number the row
        own = {}
    own |= _position(nested)
    if _is_whole(tuple(own)) and (depth or not any(map(_holds_objects, nested.values()))):
        return [own]
    tables = {name: rows_of(inner, depth + 1) for name, inner in nested.items() if not _is_position(name)}
    tables |= {"": _from_arrays(nested)}
    longest = max(tables, key=lambda name: _size(tables[name], isinstance(nested.get(name), dict)))
    rows = tables.pop(longest) if _size(tables[longest], isinstance(nested.get(longest), dict)) else [{}]
    for name, table in tables.items():
        if isinstance(nested.get(name), dict) and len(table) == 1:
            own |= _qualified(table[0], name, own)
    if rows != [{}]:  # such as "total_count", which is about the answer and not about the traffic
        own = {name: inner for name, inner in own.items() if not (vocabulary.is_count(name) and len(rows) > 1)}
        own = {name: inner for name, inner in own.items() if depth or _describes_station(name) or len(rows) == 1}
    check_size(len(rows), len(own) + len(rows[0]))
    around = {f"{'site ' * (name in rows[0])}{name}": inner for name, inner in own.items()}
    return [around | row for row in rows]


@lru_cache(maxsize=256)
def _is_whole(names: tuple[str, ...]) -> bool:
    """A record that names its own time and count needs nothing that is nested in it."""
    return any(map(vocabulary.is_count, names)) and any(map(vocabulary.mentions_time, names))


def _holds_objects(value: object) -> bool:
    return isinstance(value, list) and len(value) > 1 and isinstance(value[0], dict)


def _size(rows: list[Record], is_object: bool) -> int:
    """In cells; an object that gives one row is no table, but more fields of its owner."""
    return 0 if is_object and len(rows) == 1 else sum(map(len, rows))


def _qualified(fields: Record, owner: str, taken: Record) -> Record:
    """The "id" of a "station" is "station id", and the "north" of a "car" is "car north"."""
    is_plain = owner.lower() in ("properties", "attributes", "fields", "record", "data", "result", "payload")
    return {
        name if (is_plain and name not in taken) or _is_axis(name) else f"{owner} {name}": value
        for name, value in fields.items()
    }


def _from_arrays(nested: Record) -> list[Record]:
    """Rows as arrays under a list of names, or an array for each column."""
    lists = {
        name: inner for name, inner in nested.items() if isinstance(inner, list) and inner and not _is_position(name)
    }
    headings = next((lists[name] for name in _HEADINGS if name in lists), [])
    names = [str(next(iter(heading.values()), "") if isinstance(heading, dict) else heading) for heading in headings]
    for inner in lists.values():
        if isinstance(inner[0], list):
            rows = [row for row in inner if isinstance(row, list)]
            return [dict(zip(names or _numbered(), row, strict=False)) for row in rows]
    flat = {name: inner for name, inner in lists.items() if not isinstance(inner[0], dict)}
    length = max(map(len, flat.values()), default=0)
    columns = {name: inner for name, inner in flat.items() if len(inner) == length}
    return (
        [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        if len(columns) > 1
        else []
    )


def _numbered() -> Iterator[str]:
    return (f"value {chr(letter)}" for letter in range(ord("a"), ord("z") + 1))


def _position(nested: Record) -> Record:
    """Of a GeoJSON geometry, or of an object such as {"lon": 2.3, "lat": 48.9}. A line stands at its middle."""
    for name, inner in nested.items():
        if not _is_position(name):
            continue
        point = inner.get("coordinates", inner) if isinstance(inner, dict) else inner
        while isinstance(point, list) and point and isinstance(point[0], list):
            point = point[len(point) // 2]
        if isinstance(point, list) and len(point) >= 2:  # only Opendatasoft's geo_point has the latitude first
            return dict(
                zip(("latitude", "longitude") if "point" in name else ("longitude", "latitude"), point, strict=False)
            )
        if isinstance(point, dict):
            axes = {"longitude": point.get("x"), "latitude": point.get("y")}
            return {name: value for name, value in point.items() if _is_axis(name)} or axes
    return {}


def _is_axis(name: str) -> bool:
    return vocabulary.is_latitude(name) or vocabulary.is_longitude(name)


@lru_cache(maxsize=256)
def _is_position(name: str) -> bool:
    return vocabulary.is_position(name)


def _describes_station(name: str) -> bool:
    return vocabulary.is_known(name) or _is_axis(name)
