"""Applies a feed's mapping to a message, to extract its counts.

A mapping (see `mapping.py`) has nested loops over the lists in a message, and a JMESPath expression for each field of a
count. `Feed` works out once in which loop each expression belongs. `Mapped` runs the loops over one message. The
functions at the end read the many ways in which feeds write times and intervals.
"""

import re
from collections.abc import Iterable
from math import gcd
from typing import NamedTuple, assert_never

import msgspec

from countstream.streamer.contract.counts import (
    ALL_REPORTED,
    NO_COUNT,
    RUNNING_TOTAL,
    UNSTATED,
    WHOLE,
    Acknowledgement,
    Mark,
)
from countstream.streamer.contract.limits import LATEST_TIME, MAX_COUNT, MAX_TOTAL
from countstream.streamer.contract.spelling import shown
from countstream.streamer.contract.stations import Stations
from countstream.streamer.wire.expressions import ABSENT, KAFKA, WHOLE_MESSAGE, Query, is_true
from countstream.streamer.wire.fields import (
    Row,
    in_calendar,
    not_ahead,
    parse_key,
    parse_minutes,
    parse_moment,
    parse_number,
    time_text,
    timezone_of,
)
from countstream.streamer.wire.kafka_records import KafkaRecord, metadata_of
from countstream.streamer.wire.mapping import MESSAGE_KEYS, Mapping, find_mapping
from countstream.streamer.wire.native import COUNT_FIELDS, needs_native_decoding, read_message
from countstream.streamer.wire.standards import (
    DECIMAL_ADVICE,
    UnreadableDecimal,
    decode_decimals,
    looks_like_a_decimal,
    ngsi_key_values,
    structured_cloudevent,
)

MAX_ITEMS = 200_000  # in one message, over all the loops of its mapping
MAX_WARNING_CHARACTERS = 500
JOINER = "/"  # between the items of a list that makes one name, as between the columns of a file


class _TooManyError(Exception):
    pass


class _LoopLevel(NamedTuple):
    """The expressions that are evaluated at one depth: once for the message, or once for each item of a loop."""

    queries: list[tuple[str, Query]]
    sets_interval: bool  # whether this is the outermost level at which the station and the time are known
    loop: tuple[str, Query] | None  # the next inner loop: the name of its item, and its list


class Feed:
    """A mapping with each expression placed in the outermost possible loop, so that none is evaluated needlessly."""

    def __init__(self, mapping: Mapping) -> None:
        self.mapping = mapping
        queries, loops = mapping.queries, list(mapping.each.items())
        used = [*queries.values(), *mapping.each.values(), *filter(None, (mapping.own, mapping.warning))]
        self.names = frozenset[str]().union(*(query.names for query in used))
        fields = self.names.difference(mapping.each).union(loops[0][1].names if loops else ())  # of the message
        # A mapping that reads only native field names gives them its own meaning. No count may then be decoded as
        # native.
        self.redefines_native_fields = (fields - {KAFKA} if "station" in fields else fields) <= COUNT_FIELDS

        def depth(key: str) -> int:
            names = queries[key].names.union(queries["when"].names if "when" in queries else ())
            return max((at for at, (name, _) in enumerate(loops, 1) if name in names), default=0)

        interval_depth = max(depth(key) for key in ("station", "time", "end", "minutes") if key in queries)
        self.missing_depth = depth("missing") if "missing" in queries else len(loops) + 1
        self.levels = [
            _LoopLevel([(key, query) for key, query in queries.items() if depth(key) == at], at == interval_depth, loop)
            for at, loop in enumerate([*loops, None])
        ]

    @classmethod
    def named(cls, feed: str | None) -> "Feed | None":
        """Load the feed that the setting `feed` names, if any. Raise InputError if its mapping is faulty."""
        return None if feed is None else cls(find_mapping(feed))


class Mapped:
    """The counts that a feed finds in one message, or in an array of them.

    An item that is at fault is skipped, and the others are still taken.
    """

    def __init__(
        self,
        document: object,
        record: KafkaRecord | None,
        feed: Feed,
        stations: Stations,
        now: int,
        most: int = MAX_ITEMS,
    ) -> None:
        self.items: list[Row | Mark | Acknowledgement] = []
        self.warning: str | None = None
        self._record, self._feed, self._stations, self._now = record, feed, stations, now
        self._values: dict[str, object] = {}  # the value of each key of the mapping, for the current item
        self._station, self._time, self._minutes = "", 0, UNSTATED
        # The current interval may be reported as complete only if no item was at fault, or missing without a row.
        self._is_complete = True
        self._first_fault: str | None = None
        self._faults, self._items_left = 0, most
        try:
            for message in _listed(document):
                self._read(message)
        except _TooManyError:
            self._faults += 1
            self._first_fault = f"the message has more than {most:,} items, and the rest are not read; send several"

    @property
    def fault(self) -> str | None:
        if self._faults > 1 or (self._faults and self.items):
            taken = sum(isinstance(item, Row) and item.value != ALL_REPORTED for item in self.items)
            return f"{self._first_fault} (items at fault: {self._faults}; counts taken from the message: {taken})"
        return self._first_fault

    def _read(self, message: object) -> None:
        try:
            for scope in self._normalised(message) if isinstance(message, dict) else [message]:
                if KAFKA in self._feed.names and isinstance(scope, dict):
                    scope = {KAFKA: metadata_of(self._record)} | scope
                self._visit(scope, 0)
        except ValueError as error:
            self._note_fault(error)

    def _normalised(self, message: dict[str, object]) -> Iterable[object]:
        """Bring a message into the one form that the mapping's `format` lets it expect."""
        mapping = self._feed.mapping
        match mapping.format:
            case None:
                return [message]
            case "cloudevents":
                return [structured_cloudevent(message, metadata_of(self._record)["headers"])]
            case "connect":
                return [decode_decimals(message)]
            case "ngsi":
                wanted = None if WHOLE_MESSAGE in self._feed.names else self._feed.names
                return ngsi_key_values(message, wanted, mapping.queries["count"].names)
            case _:
                assert_never(mapping.format)

    def _visit(self, scope: object, depth: int) -> None:
        """Evaluate one level for one item. Then run the next inner loop or, at the innermost level, add a row."""
        queries, sets_interval, loop = self._feed.levels[depth]
        self._items_left -= 1
        if self._items_left < 0:
            raise _TooManyError
        try:
            if not isinstance(scope, dict):
                raise ValueError(f"{shown(scope)} is not a JSON object")
            own = self._wrapped_native_message(scope) if depth == 0 else None
            for key, query in queries:
                if own is None or key in ("when", "station"):
                    value = self._values[key] = _look_up(key, query, scope)
                    if key == "when" and not is_true(value):
                        return
            if own is not None:
                self._take_native(own)
                return
            if sets_interval:
                self._set_interval()
            if loop is None:
                self.items.append(self._row())
            else:
                self._run_loop(*loop, scope, depth + 1)
            if sets_interval and self._feed.mapping.complete and self._is_complete:
                self.items.append(Row(parse_key(self._station, None), self._time, ALL_REPORTED, self._minutes))
        except ValueError as error:
            self._note_fault(error)

    def _note_fault(self, error: ValueError) -> None:
        self._first_fault = self._first_fault or str(error)
        self._faults, self._is_complete = self._faults + 1, False

    def _wrapped_native_message(self, scope: dict[str, object]) -> dict[str, object] | None:
        """Record the message's warning, and return the native message in it if that needs native decoding."""
        mapping = self._feed.mapping
        if mapping.warning and is_true(warning := _look_up("warning", mapping.warning, scope)):
            self.warning = str(warning)[:MAX_WARNING_CHARACTERS]
        own = mapping.own and _look_up("own", mapping.own, scope)
        return own if isinstance(own, dict) and needs_native_decoding(own) else None

    def _take_native(self, own: dict[str, object]) -> None:
        if any(key == "station" for key, _ in self._feed.levels[0].queries):
            own = own | {"station": self._named_station()}
        self.items.append(read_message(msgspec.json.encode(own), self._stations, self._now, self._record))

    def _run_loop(self, name: str, query: Query, scope: dict[str, object], depth: int) -> None:
        items = _look_up(f"each.{name}", query, scope)
        if items is None:
            raise _absent(f"each.{name}", query)
        if items == [] and self._is_missing(depth - 1):  # No row says that it is missing, and it must not become 0.
            self._is_complete = False
        inner = {used: scope[used] for used in self._feed.names if used in scope}
        for inner[name] in _listed(items):
            self._visit(inner, depth)

    def _is_missing(self, depth: int) -> bool:
        """Tell whether `missing` is already known to be true for the current item at this depth."""
        return self._feed.missing_depth <= depth and is_true(self._values["missing"])

    def _named_station(self) -> str:
        if (station := _name_of("station", self._values["station"])) is None:
            raise _absent("station", self._feed.mapping.queries["station"])
        return station

    def _set_interval(self) -> None:
        """Set the station, the start and the length of the interval for the rows that follow."""
        values, mapping, station = self._values, self._feed.mapping, self._named_station()
        convention = TimeConvention(mapping.timezone or timezone_of(station, self._stations), mapping.epoch == "local")
        if mapping.value == "total":
            time, minutes = moment_of("time", values["time"], convention), RUNNING_TOTAL
        else:
            time, minutes = period_of(values.get("time"), values.get("end"), values.get("minutes"), convention)
        if minutes == UNSTATED and (mapping.value == "rate" or mapping.complete):
            raise ValueError("minutes: a rate, and a complete message, need the length of their interval")
        self._station, self._time, self._minutes = station, not_ahead(time, self._now), minutes
        self._is_complete = True

    def _row(self) -> Row:
        values, kind = self._values, self._feed.mapping.value
        key = parse_key(self._station, _name_of("category", values.get("category")))
        count = None if "missing" in values and is_true(values["missing"]) else values["count"]
        if count is ABSENT:
            raise _absent("count", self._feed.mapping.queries["count"])
        if looks_like_a_decimal(count):
            raise _unreadable("count", count)
        value = parse_number("count", count, MAX_TOTAL if kind == "total" else MAX_COUNT)
        if kind == "rate" and value != NO_COUNT:
            value = value * self._minutes / WHOLE
        return Row(key, self._time, value, self._minutes)


def _listed(items: object) -> list[object]:
    return items if isinstance(items, list) else [items]


def _look_up(key: str, query: Query, scope: object) -> object:
    try:
        value = query.evaluate(scope)
    except ValueError as error:
        raise ValueError(f"{key}: `{query.text}` does not suit the message: {error}") from None
    if value is ABSENT and key not in ("missing", "count", *MESSAGE_KEYS):
        raise _absent(key, query)
    return value


def _absent(key: str, query: Query) -> ValueError:
    advice = "; this feed may need the Kafka record's key or headers" if KAFKA in query.names else ""
    return ValueError(f"{key}: the message has nothing at `{query.text}`{advice}")


def _unreadable(key: str, value: object) -> ValueError:
    return ValueError(f"{key} {shown(value)} looks like a decimal in Base64, of unknown scale; {DECIMAL_ADVICE}")


def _name_of(key: str, value: object) -> str | None:
    if isinstance(value, UnreadableDecimal):
        raise _unreadable(key, value)
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, list):
        return JOINER.join(filter(None, (_name_of(key, item) for item in value))) or None
    if isinstance(value, dict | bool):
        raise ValueError(f"{key} {shown(value)} is not a name")
    return str(value).removesuffix(".0")


ZONE_STEP_MINUTES = 15  # every zone's hours start on such a step of UTC's

_DURATION = re.compile(r"P(?:(\d{1,4})D)?(?:T(?:(\d{1,4})H)?(?:(\d{1,6})M)?(?:(\d{1,8})S)?)?", re.ASCII)
_EPOCH = re.compile(r"\d{9,19}(\.\d{1,9})?", re.ASCII)


class TimeConvention(NamedTuple):
    """How a feed's times are to be read when they have no UTC offset."""

    timezone: str | None
    has_local_epoch: bool  # A number counts from midnight of 1970 on the local convention, as if that showed UTC.


def moment_of(field: str, value: object, convention: TimeConvention) -> int:
    """Parse an ISO 8601 time, or a Unix time in any unit from seconds to nanoseconds, which its size shows."""
    if isinstance(value, str):
        if not _EPOCH.fullmatch(value):
            return parse_moment(field, value, convention.timezone)[0]
        value = float(value) if "." in value else int(value)
    if not isinstance(value, int | float) or isinstance(value, bool):
        raise ValueError(f"{field} {shown(value)} is not a time")
    unit = next((unit for unit in (1, 10**3, 10**6) if value < LATEST_TIME * unit), 10**9)
    seconds = in_calendar(f"{field} {shown(value)}", value // unit)
    if convention.has_local_epoch:
        return parse_moment(field, time_text(seconds).removesuffix("Z"), convention.timezone)[0]
    return seconds


def period_of(time: object, end: object, minutes: object, convention: TimeConvention) -> tuple[int, int]:
    """Work out an interval's start and its length in minutes, from whichever of the three values are not None.

    `time` may also be an ISO 8601 interval.
    """
    if isinstance(time, str) and "/" in time:
        time, _, rest = time.partition("/")
        end, minutes = (end, rest) if rest.startswith("P") else (rest, minutes)
    length = _minutes_of(minutes)
    if time is not None:
        start = moment_of("time", time, convention)
        if end is not None and length == UNSTATED:
            length = parse_minutes(round((moment_of("end", end, convention) - start) / 60))
    elif end is not None and length != UNSTATED:
        start = moment_of("end", end, convention) - 60 * length
    else:
        raise ValueError("time is null")
    # Devices report a little early or late. So the start is rounded if it is off by no more than a tenth of the
    # interval, or by half a minute.
    step = 60 * gcd(length or 1, ZONE_STEP_MINUTES)
    nearest = (start + step // 2) // step * step
    return in_calendar("time", nearest if abs(nearest - start) <= max(30, 6 * length) else start), length


def _minutes_of(value: object) -> int:
    if isinstance(value, str) and (duration := _DURATION.fullmatch(value)):
        days, hours, minutes, seconds = (int(part or 0) for part in duration.groups())
        value = (days * 24 + hours) * 60 + minutes + (seconds / 60 if seconds else 0)
    if isinstance(value, bool) or not (value is None or isinstance(value, int | float | str)):
        raise ValueError(f"minutes {shown(value)} is not a number")
    return parse_minutes(value)
