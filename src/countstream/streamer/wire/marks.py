"""Decodes and checks what operators send: marks, and acknowledgements of alarms. Bad input raises ValueError.

Release 1.1.0 ignored `by`, `factor`, `hours`, `entered` and `alarm`, so a sender may have fields of its own under those
names. They are therefore parsed only when needed, and never cause the refusal of a message that 1.1.0 accepted.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import get_args

import msgspec
from msgspec import Raw

from countstream.streamer.contract.counts import OPEN_END, Acknowledgement, Mark, MarkKind
from countstream.streamer.contract.limits import MAX_BY_CHARACTERS, MAX_FACTOR, MAX_MOVE_HOURS, MIN_FACTOR
from countstream.streamer.contract.stations import Stations
from countstream.streamer.wire.fields import as_number, check_name, parse_note, parse_time, time_text, timezone_of

KINDS: tuple[MarkKind, ...] = get_args(MarkKind)
ORIGINAL_KINDS = ("faulty", "genuine", "clear")  # Release 1.1.0 had these, and each of its marks had an end.

_NULL = Raw(b"null")


class _Mark(msgspec.Struct):
    station: str
    mark: MarkKind
    start: str | None = None
    end: str | None = None
    category: str | None = None
    note: str | None = None
    by: Raw = _NULL
    factor: Raw = _NULL
    hours: Raw = _NULL
    entered: Raw = _NULL


class _Acknowledgement(msgspec.Struct):
    alarm: str
    by: Raw = _NULL
    note: str | None = None


MARK_FIELDS = frozenset([*_Mark.__struct_fields__, "open"])  # GET /marks adds the field "open".
ACKNOWLEDGEMENT_FIELDS = frozenset([*_Acknowledgement.__struct_fields__, "station"])


def read_mark(message: bytes, stations: Stations, arrival: int) -> Mark:
    given = msgspec.json.decode(message, type=_Mark)
    check_name("station", given.station)
    if given.category is not None:
        check_name("category", given.category)
    start, end = _span(given, timezone_of(given.station, stations))
    entered, by, factor, hours = _entered(given.entered, arrival), None, None, None
    if given.mark in ORIGINAL_KINDS and given.end is not None:  # Release 1.1.0 accepted this, whatever `by` holds.
        with suppress(ValueError):
            by = _by(given.by)
    else:
        by, factor, hours = _by(given.by), _factor(given), _hours(given)
    return Mark(
        given.station, given.category, start, end, given.mark, parse_note(given.note), by, entered, factor, hours
    )


def read_acknowledgement(message: bytes) -> Acknowledgement:
    try:
        given = msgspec.json.decode(message, type=_Acknowledgement)
    except msgspec.ValidationError as error:
        raise ValueError(f"not an acknowledgement: {error}") from None
    check_name("alarm", given.alarm)
    return Acknowledgement(given.alarm, _by(given.by), parse_note(given.note))


def is_surely_a_mark(fields: Mapping[str, object]) -> bool:
    """Tell a mark from a feed's message, in which a word such as "move" may mean something else."""
    kind = fields.get("mark")
    return "station" in fields and (kind in ORIGINAL_KINDS or (kind in KINDS and fields.keys() <= MARK_FIELDS))


def is_surely_an_acknowledgement(fields: Mapping[str, object]) -> bool:
    """Tell an acknowledgement from a feed's message, which may well report an alarm of the device."""
    return isinstance(fields.get("alarm"), str) and fields.keys() <= ACKNOWLEDGEMENT_FIELDS


def _span(given: _Mark, timezone: str | None) -> tuple[int, int]:
    """Return the start and the end of the hours that the mark covers."""
    if given.mark == "erase":
        if (given.start, given.end, given.category) != (None, None, None):
            raise ValueError(
                'erase forgets the whole station, so it takes no start, end or category; for some hours, use "retired"'
            )
        return 0, OPEN_END
    if given.start is None:
        raise msgspec.ValidationError("Object missing required field `start`")
    start = parse_time("start", given.start, timezone)
    # A client may send back the end that GET /marks has listed.
    end = OPEN_END if given.end in (None, time_text(OPEN_END)) else parse_time("end", given.end or "", timezone)
    if end <= start:
        raise ValueError("end must be after start")
    return start, end


def _entered(raw: Raw, arrival: int) -> int:
    """Return when the mark first arrived. One that is sent again as `GET /marks` listed it keeps its old time."""
    with suppress(ValueError):
        if isinstance(text := _parsed("entered", raw), str):
            return min(parse_time("entered", text, None), arrival)
    return arrival


def _by(raw: Raw) -> str | None:
    by = _parsed("by", raw)
    if by is not None and not isinstance(by, str):
        raise ValueError("by is not text")
    if name := (by or "").strip():
        check_name("by", name, MAX_BY_CHARACTERS)
    return name or None


def _factor(given: _Mark) -> float | None:
    factor = _amount(given, "scale", "factor", given.factor)
    if factor is not None and not MIN_FACTOR <= factor <= MAX_FACTOR:
        raise ValueError(f"factor must be from {MIN_FACTOR} to {MAX_FACTOR}")
    return None if factor is None else float(factor)


def _hours(given: _Mark) -> int | None:
    hours = _amount(given, "move", "hours", given.hours)
    if hours is not None and not (1 <= abs(hours) <= MAX_MOVE_HOURS and hours == int(hours)):
        raise ValueError(f"hours must be a whole number from -{MAX_MOVE_HOURS} to {MAX_MOVE_HOURS}, and not 0")
    return None if hours is None else int(hours)


def _amount(given: _Mark, kind: MarkKind, field: str, raw: Raw) -> float | None:
    """Give the number in a field that marks of this kind need, and that no others may have."""
    value = _parsed(field, raw)
    if value is None and given.mark == kind:
        raise ValueError(f'the mark "{kind}" needs the field {field}')
    if value is not None and given.mark != kind:
        raise ValueError(f'{field} goes with the mark "{kind}", not with "{given.mark}"')
    return None if value is None else as_number(field, value)


def _parsed(field: str, raw: Raw) -> object:
    try:
        return msgspec.json.decode(raw)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"{field} cannot be read: {error}") from None
