"""Decodes messages in countstream's own format, one at a time or as a whole batch of simple counts.

Bad input raises ValueError.
"""

from array import array
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from typing import Annotated, Generic, TypeVar, cast

import msgspec
import numpy as np
from msgspec import UNSET, UnsetType
from numpy.typing import NDArray

from countstream.streamer.contract.counts import (
    ALL_REPORTED,
    RUNNING_TOTAL,
    UNSTATED,
    WHOLE,
    Acknowledgement,
    Mark,
    Reported,
    SeriesKey,
)
from countstream.streamer.contract.limits import MAX_COUNT, MAX_TOTAL
from countstream.streamer.contract.stations import Stations
from countstream.streamer.wire.fields import (
    Row,
    not_ahead,
    parse_count,
    parse_key,
    parse_minutes,
    parse_moment,
    parse_number,
    parse_time,
    timezone_of,
)
from countstream.streamer.wire.framing import malformed
from countstream.streamer.wire.kafka_records import KafkaRecord, time_of
from countstream.streamer.wire.marks import is_surely_an_acknowledgement, read_acknowledgement, read_mark

MAX_MESSAGE_BYTES = 8192  # room for the longest names, fully escaped
MAX_BRACKETS = 512  # bounds the nesting of unknown fields, which the parser follows by recursion

_ABSENT = msgspec.Raw()

Raw = TypeVar("Raw", bound=Hashable)
Number = int | float | str | None


class ForeignFormatError(ValueError):
    """The message is JSON, but not in countstream's own format."""


class _SimpleCount(msgspec.Struct, gc=False):
    """A count for the fast path. Its last two fields must be null, so that no partial hour or mark passes for one."""

    station: str
    time: str
    count: Number
    category: str | None = None
    minutes: Number = None
    covered_minutes: None = None
    mark: None = None


class _StrictSimpleCount(_SimpleCount, forbid_unknown_fields=True, gc=False):
    """A simple count with no other fields. With a feed, a message that has others may be the feed's."""


class _Count(msgspec.Struct, gc=False):
    """Any native message with a value: a count, a running total, or the notice that an interval is complete."""

    station: str
    time: str
    count: Number | UnsetType = UNSET
    category: str | None = None
    minutes: Number = None
    covered_minutes: Annotated[int, msgspec.Meta(ge=0, le=WHOLE)] | None = None
    total: object = UNSET  # these two mean something only where there is no count
    complete: object = None


class KindFields(msgspec.Struct, gc=False):
    """The fields that tell a count, a mark and an acknowledgement apart. `alarm` and `time` are empty if absent."""

    mark: object = None
    alarm: msgspec.Raw = _ABSENT
    time: msgspec.Raw = _ABSENT


COUNT_FIELDS = frozenset([*_Count.__struct_fields__, "place"])

_parse_simple, _parse_strict_simple = (msgspec.json.Decoder(kind).decode for kind in (_SimpleCount, _StrictSimpleCount))
_parse_count = msgspec.json.Decoder(_Count).decode
parse_kind_fields = msgspec.json.Decoder(KindFields).decode


def read_message(
    message: bytes, stations: Stations, now: int, record: KafkaRecord | None = None
) -> Row | Mark | Acknowledgement:
    """Decode one native message of any kind."""
    if len(message) > MAX_MESSAGE_BYTES:
        raise ValueError(f"message is larger than {MAX_MESSAGE_BYTES} bytes")
    if len(message) > MAX_BRACKETS and message.count(b"[") + message.count(b"{") > MAX_BRACKETS:
        raise ValueError(f"message opens more than {MAX_BRACKETS} brackets")
    try:
        kind = parse_kind_fields(message)
        if kind.mark is not None:
            return read_mark(message, stations, time_of(record) or now)
        if kind.alarm and not kind.time:  # Every count has a time.
            return read_acknowledgement(message)
        return _checked_count(_parse_count(message), stations, now)
    except msgspec.ValidationError as error:
        raise ForeignFormatError(f"not a count or a mark: {error}") from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise malformed(message, error) from None


def needs_native_decoding(fields: dict[str, object]) -> bool:
    """Tell whether a native message says more than a mapping can express.

    That is so for a mark, an acknowledgement, a running total, an hour that was counted in part, and `complete`.
    """
    special = ("mark", "covered_minutes") if "count" in fields else ("mark", "total", "complete")
    return is_surely_an_acknowledgement(fields) or any(fields.get(name) is not None for name in special)


def _checked_count(message: _Count, stations: Stations, now: int) -> Row:
    key, timezone = parse_key(message.station, message.category), timezone_of(message.station, stations)
    if message.count is UNSET and message.total is not UNSET:
        time, _ = parse_moment("time", message.time, timezone)
        return Row(key, not_ahead(time, now), parse_number("total", message.total, MAX_TOTAL), RUNNING_TOTAL)
    time, minutes = not_ahead(parse_time("time", message.time, timezone), now), parse_minutes(message.minutes)
    if message.count is UNSET:
        if message.complete is not True:
            raise ForeignFormatError("not a count or a mark: Object missing required field `count`")
        if minutes == UNSTATED:
            raise ValueError("complete needs minutes")
        return Row(key, time, ALL_REPORTED, minutes)
    if message.covered_minutes is None:
        return Row(key, time, parse_count(message.count), minutes)
    if minutes not in (UNSTATED, WHOLE):
        raise ValueError("covered_minutes is for the count of an hour, not of a part of one")
    return Row(key, time, parse_count(message.count), WHOLE, message.covered_minutes)


def read_simple_counts(
    messages: Sequence[bytes], stations: Stations, now: int, *, other_fields: bool
) -> Reported | None:
    """Decode a batch that has only valid, simple counts, column by column. Return None for any other batch.

    This is the fast path for the usual batch. It has few distinct names, times and counts, so each is checked only
    once. `other_fields` says whether a message may have fields that we do not know.
    """
    if not 0 < max(map(len, messages), default=0) <= MAX_BRACKETS:
        return None
    keys: dict[SeriesKey, int] = {}

    def number_of(station: str, category: str | None) -> int:
        return keys.setdefault(parse_key(station, category), len(keys))

    try:
        simple = list(map(_parse_simple if other_fields else _parse_strict_simple, messages))
        names, categories = [each.station for each in simple], [each.category for each in simple]
        if _is_constant(categories):  # This saves building a pair for each row.
            key = _column(names, lambda station: number_of(station, categories[0]))
        else:
            key = _column(list(zip(names, categories, strict=True)), lambda pair: number_of(*pair))
        zones = {timezone_of(station, stations) for station, _ in keys} if stations.listed else {stations.timezone}
        timezone = zones.pop() if len(zones) == 1 else None
        time = _column([each.time for each in simple], lambda text: not_ahead(parse_time("time", text, timezone), now))
        count = _counts([each.count for each in simple])
        minutes = _column([each.minutes for each in simple], parse_minutes)
    except (ValueError, msgspec.DecodeError):
        return None
    covered = np.full(len(simple), WHOLE, np.uint8)
    return Reported(list(keys), key.astype(np.int32), time, count.astype(np.float64), minutes.astype(np.uint8), covered)


class _ConversionCache(dict[Raw, int], Generic[Raw]):
    """A dictionary that converts each raw value when it is first looked up."""

    def __init__(self, convert: Callable[[Raw], int]) -> None:
        self._convert = convert

    def __missing__(self, raw: Raw) -> int:
        converted = self[raw] = self._convert(raw)
        return converted


def _counts(raw: list[Number]) -> NDArray[np.int64]:
    with suppress(TypeError, OverflowError):  # for anything but whole numbers
        counts = np.frombuffer(array("q", cast(list[int], raw)), np.int64)
        if counts.min() >= 0 and counts.max() <= MAX_COUNT:
            return counts
    return _column(raw, parse_count)


def _is_constant(raw: list[Raw]) -> bool:
    return raw[0] == raw[-1] and raw.count(raw[0]) == len(raw)


def _column(raw: list[Raw], convert: Callable[[Raw], int]) -> NDArray[np.int64]:
    """Convert a list of raw values to an array, calling `convert` once for each distinct value."""
    if _is_constant(raw):
        return np.full(len(raw), convert(raw[0]), np.int64)
    return np.fromiter(map(_ConversionCache(convert).__getitem__, raw), np.int64, len(raw))
