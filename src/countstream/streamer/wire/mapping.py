"""Reads and checks a mapping: the TOML file that says where the counts are in a feed's messages.

The built-in feeds are such files too, in `feeds/`. `feed_decoder.py` applies a mapping to messages.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal, get_args

import msgspec

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.spelling import nearest, shown
from countstream.streamer.settings.documents import read_toml
from countstream.streamer.settings.feeds import is_feed_file
from countstream.streamer.settings.zones_and_regions import check_timezone
from countstream.streamer.wire.expressions import Query
from countstream.streamer.wire.fields import parse_minutes

BUILT_IN = Path(__file__).with_name("feeds")
MAX_LOOPS = 8
QUERY_KEYS = ("when", "station", "category", "time", "end", "minutes", "missing", "count")
MESSAGE_KEYS = ("own", "warning")  # These are looked up once for a message, outside all loops.

Format = Literal["cloudevents", "connect", "ngsi"]


class _File(msgspec.Struct):
    """A mapping file as it is written. docs/feeds.md explains each key."""

    station: str
    count: str
    category: str | None = None
    time: str | None = None
    end: str | None = None
    minutes: str | int | None = None
    when: str | None = None
    missing: str | None = None
    value: Literal["count", "rate", "total"] = "count"
    timezone: str | None = None
    complete: bool = False
    epoch: Literal["utc", "local"] = "utc"
    format: Format | None = None
    own: str | None = None
    warning: str | None = None
    each: dict[str, str] = {}


@dataclass(frozen=True)
class Mapping:
    """A mapping that has been checked, with its expressions compiled."""

    queries: dict[str, Query]  # by those of QUERY_KEYS that are given, in that order
    each: dict[str, Query]  # nested loops, the outermost first, by the name of their item
    value: Literal["count", "rate", "total"]
    timezone: str | None
    complete: bool
    epoch: Literal["utc", "local"]
    format: Format | None
    own: Query | None
    warning: Query | None


@cache
def built_in_feeds() -> dict[str, Mapping]:
    return {path.stem: read_mapping(path) for path in sorted(BUILT_IN.glob("*.toml"))}


def find_mapping(feed: str) -> Mapping:
    """Load a mapping by its path or its built-in name. An InputError names the key that is at fault."""
    if is_feed_file(feed):
        return read_mapping(Path(feed))
    known = built_in_feeds()
    if (name := feed.lower().replace("_", "-")) not in known:
        raise InputError(
            f"there is no built-in feed {shown(feed)}; did you mean {nearest(feed, known)}? "
            f"There are {', '.join(known)}; or name a mapping's FILE.toml"
        )
    return known[name]


def read_mapping(path: Path) -> Mapping:
    document = read_toml(path)
    if unknown := [key for key in document if key not in _File.__struct_fields__]:
        guess = nearest(unknown[0], _File.__struct_fields__)
        raise InputError(f"{path}: unknown key {shown(unknown[0])}; did you mean {guess}?")
    try:
        return _checked(msgspec.convert(document, _File))
    except msgspec.ValidationError as error:
        reason, _, place = str(error).partition(" - at `$.")
        if not place and (key := reason.split("`")[1]):
            hint = ", or stands below [each], which must come last" if "each" in document else ""
            raise InputError(f"{path}: {key}: it is missing{hint}") from None
        raise InputError(f"{path}: {place.rstrip('`').removesuffix('[...]')}: {reason}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _checked(file: _File) -> Mapping:
    has_interval = file.minutes is not None or None not in (file.time, file.end)
    faults = {
        "time: it is missing; give time, end or both": file.time is None and file.end is None,
        "end: with no time, it needs minutes": file.time is None and not has_interval,
        "value: a running total has a time, and no end, minutes or complete": file.value == "total"
        and (file.end is not None or has_interval or file.complete),
        f"each: there may be {MAX_LOOPS} at most": len(file.each) > MAX_LOOPS,
    }
    faults |= {f"{key}: it stands below [each], which must come last": key in file.each for key in QUERY_KEYS}
    faults |= {
        f"{key}: it stands below [each], which must come last": file.each.get(key) in values
        for key, values in (("epoch", ("utc", "local")), ("format", get_args(Format)))
    }
    if fault := next((fault for fault, is_found in faults.items() if is_found), None):
        raise ValueError(fault)
    try:
        timezone = file.timezone and check_timezone(file.timezone)
    except ValueError as error:
        raise ValueError(f"timezone: {error}") from None
    queries = {key: _query(key, text) for key in QUERY_KEYS if (text := getattr(file, key)) is not None}
    each = {name: _query(f"each.{name}", text) for name, text in file.each.items()}
    own, warning = (None if (text := getattr(file, key)) is None else _query(key, text) for key in MESSAGE_KEYS)
    return Mapping(queries, each, file.value, timezone, file.complete, file.epoch, file.format, own, warning)


def _query(key: str, text: str | int) -> Query:
    try:
        is_number = key == "minutes" and str(text).isdecimal()
        return Query(f"`{parse_minutes(text)}`" if is_number else str(text))
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None
