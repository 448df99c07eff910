"""Checks and parses single fields of incoming messages.

A bad field raises ValueError, whose text is the reason that the sender is given.
"""

import re
from datetime import UTC, datetime
from functools import lru_cache
from typing import NamedTuple

from countstream.streamer.contract.counts import DEFAULT_CATEGORY, HOUR, INTERVALS, NO_COUNT, UNSTATED, WHOLE, SeriesKey
from countstream.streamer.contract.limits import (
    EARLIEST_TIME,
    LATEST_TIME,
    MAX_COUNT,
    MAX_FUTURE_SECONDS,
    MAX_NAME_CHARACTERS,
    MAX_NOTE_CHARACTERS,
)
from countstream.streamer.contract.spelling import shown
from countstream.streamer.contract.stations import Stations
from countstream.streamer.contract.zones import zone_info

# Sizes of the caches of parsed names and times, which recur in message after message.
REMEMBERED_NAMES, REMEMBERED_TIMES = 2**15, 2**12

_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(?P<fraction>\.\d{1,9})?)?(Z|[+-]\d\d(:?\d\d)?)?", re.ASCII)
_NUMBER = re.compile(r"-?\d{1,20}(\.\d{1,20})?", re.ASCII)
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_CONTROL_IN_NOTE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]")


class Row(NamedTuple):
    """One decoded value, with the fields of a row of `Reported`."""

    key: SeriesKey
    time: int
    value: float
    minutes: int
    covered: int = WHOLE


def check_name(field: str, name: str, longest: int = MAX_NAME_CHARACTERS) -> None:
    if not name.strip():
        raise ValueError(f"{field} is empty")
    if len(name) > longest:
        raise ValueError(f"{field} is longer than {longest} characters")
    if _CONTROL.search(name):
        raise ValueError(f"{field} has a control character")


@lru_cache(REMEMBERED_NAMES)
def parse_key(station: str, category: str | None) -> SeriesKey:
    key = SeriesKey(station, DEFAULT_CATEGORY if category is None else category)
    check_name("station", key.station)
    check_name("category", key.category)
    return key


def parse_note(note: str | None) -> str | None:
    if note and len(note) > MAX_NOTE_CHARACTERS:
        raise ValueError(f"note is longer than {MAX_NOTE_CHARACTERS} characters")
    if note and _CONTROL_IN_NOTE.search(note):
        raise ValueError("note has a control character other than a tab or a line break")
    return (note or "").strip() or None


def as_number(field: str, value: object) -> float:
    """Accept a JSON number, or a number that is written as text."""
    if isinstance(value, str) and _NUMBER.fullmatch(value.strip()):
        return float(value)
    if not isinstance(value, int | float) or isinstance(value, bool):
        raise ValueError(f"{field} {shown(value)} is not a number")
    return value


def parse_number(field: str, value: object, most: int) -> float:
    """Parse a number from 0 to `most`. Null gives NO_COUNT."""
    if value is None:
        return NO_COUNT
    number = as_number(field, value)
    if number < 0:
        raise ValueError(f"{field} is negative; use null for a missing hour")
    if not number <= most:
        raise ValueError(f"{field} is above {most}")
    return number


def parse_count(count: float | str | None) -> int:
    number = parse_number("count", count, MAX_COUNT)
    if number != int(number):
        raise ValueError(f"count {number} is not a whole number")
    return int(number)


def parse_minutes(minutes: float | str | None) -> int:
    if minutes is None:
        return UNSTATED
    number = float(minutes) if isinstance(minutes, str) and _NUMBER.fullmatch(minutes.strip()) else minutes
    if number not in INTERVALS:
        raise ValueError(f"an interval of {shown(minutes)} minutes does not divide an hour")
    return int(number)


def parse_time(field: str, text: str, timezone: str | None) -> int:
    """Parse an ISO 8601 time into seconds since 1970.

    Whether it is the start of one of the station's hours or intervals is checked later.
    """
    seconds, has_fraction = parse_moment(field, text, timezone)
    if has_fraction:
        raise ValueError(f"{field} {text} is not on the hour, nor on a minute")
    return seconds


@lru_cache(REMEMBERED_TIMES)
def parse_moment(field: str, text: str, timezone: str | None) -> tuple[int, bool]:
    """Parse an ISO 8601 time into whole seconds since 1970, and tell whether a fraction was dropped."""
    match = _TIME.fullmatch(text.upper())
    try:
        moment = datetime.fromisoformat(match[0] if match else "").replace(microsecond=0)
    except ValueError:
        raise ValueError(f"{field} {shown(text)} is not a time like 2024-05-01T10:00:00Z") from None
    seconds = int(moment.timestamp()) if moment.tzinfo else _local_to_utc(f"{field} {text}", moment, timezone)
    return in_calendar(f"{field} {text}", seconds), bool(match and float(match["fraction"] or 0))


def timezone_of(station: str, stations: Stations) -> str | None:
    """Return `stations[station].timezone`, by a way that is fast enough for every message."""
    return (station in stations.listed and stations.listed[station].timezone) or stations.timezone


def in_calendar(subject: str, seconds: float) -> int:
    """Return the time, or raise ValueError if it is outside the years that the calendar covers."""
    if not EARLIEST_TIME <= seconds < LATEST_TIME:
        first, last = (datetime.fromtimestamp(limit, UTC).year for limit in (EARLIEST_TIME, LATEST_TIME - 1))
        raise ValueError(f"{subject} is outside the years {first} to {last}")
    return int(seconds)


def not_ahead(seconds: int, now: int) -> int:
    """Return the time, or raise ValueError if it is too far in the future."""
    if seconds > now + MAX_FUTURE_SECONDS:
        raise ValueError(f"time {time_text(seconds)} is more than {MAX_FUTURE_SECONDS // HOUR} hours in the future")
    return seconds


def time_text(seconds: int) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _local_to_utc(subject: str, moment: datetime, timezone: str | None) -> int:
    if timezone is None:
        raise ValueError(f"{subject} has no offset and the station has no time zone; add an offset or set timezone")
    before, after = (int(moment.replace(tzinfo=zone_info(timezone), fold=fold).timestamp()) for fold in (0, 1))
    if before < after:
        raise ValueError(f"{subject} is ambiguous: it occurs twice in {timezone}; add an offset")
    if before > after:
        raise ValueError(f"{subject} does not exist in {timezone}, where the clocks go forward")
    return before
