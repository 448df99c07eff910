"""A mapping at work: the counts in a foreign message."""

from functools import cache
from typing import NamedTuple

from countstream.streamer.contract.counts import ALL_REPORTED, NO_COUNT, RUNNING_TOTAL, UNSTATED, WHOLE
from countstream.streamer.contract.limits import MAX_COUNT, MAX_TOTAL
from countstream.streamer.contract.spelling import shown
from countstream.streamer.contract.stations import Stations
from countstream.streamer.wire.fields import Row, not_ahead, parse_key, parse_number, timezone_of
from countstream.streamer.wire.mapping import Mapping, built_in_feeds, find_mapping
from countstream.streamer.wire.periods import moment_of, period_of
from countstream.streamer.wire.queries import ABSENT, Query, is_true

MAX_ITEMS = 200_000  # in one message, over all the loops of its mapping
HINT_ITEMS = 500  # that are tried, in search of a feed that would fit
JOINER = "/"  # between the items of a list that makes one name, as between the columns of a file

# Envelopes whose fields are the user's own, so that no feed can be built in, by the example that fits them.
_EXAMPLES = {
    "debezium": Query("payload.op || (source && op)"),
    "kafka_connect": Query("schema && payload"),
    "lorawan": Query("uplink_message"),
}


class _TooManyError(Exception):
    pass


class _Level(NamedTuple):
    """What is looked up for the message as a whole, or once for each item of a loop."""

    queries: list[tuple[str, Query]]
    is_dated: bool  # it is the first at which the station and the time are known
    loop: tuple[str, Query] | None  # the next one in


class Feed:
    """A mapping, arranged so that each value is looked up no more often than it can change."""

    def __init__(self, mapping: Mapping) -> None:
        self.mapping = mapping
        queries, loops = mapping.queries, list(mapping.each.items())
        self.names = frozenset[str]().union(*(query.names for query in [*queries.values(), *mapping.each.values()]))
        self.fields = self.names.difference(mapping.each).union(loops[0][1].names if loops else ())  # of the message

        def depth(key: str) -> int:
            names = queries[key].names.union(queries["when"].names if "when" in queries else ())
            return max((at for at, (name, _) in enumerate(loops, 1) if name in names), default=0)

        dated = max(depth(key) for key in ("station", "time", "end", "minutes") if key in queries)
        self.levels = [
            _Level([(key, query) for key, query in queries.items() if depth(key) == at], at == dated, loop)
            for at, loop in enumerate([*loops, None])
        ]

    @classmethod
    def named(cls, feed: str | None) -> "Feed | None":
        """From the setting `feed`. Raises InputError if its mapping is faulty."""
        return None if feed is None else cls(find_mapping(feed))


class Mapped:
    """The counts in one message, or in an array of them. A fault costs only the counts that it concerns."""

    def __init__(self, document: object, feed: Feed, stations: Stations, now: int, most: int = MAX_ITEMS) -> None:
        self.rows: list[Row] = []
        self._feed, self._stations, self._now = feed, stations, now
        self._values: dict[str, object] = {}  # by key of the mapping, for the items in hand
        self._station, self._time, self._minutes = "", 0, UNSTATED
        self._first_fault: str | None = None
        self._faults, self._room = 0, most
        try:
            for message in _listed(document):
                self._visit(message, 0)
        except _TooManyError:
            self._faults += 1
            self._first_fault = f"the message has more than {most:,} items, and the rest are not read; send several"

    @property
    def fault(self) -> str | None:
        if self._faults > 1 or (self._faults and self.rows):
            taken = sum(row.value != ALL_REPORTED for row in self.rows)
            return f"{self._first_fault} (items at fault: {self._faults}; counts taken from the message: {taken})"
        return self._first_fault

    def _visit(self, scope: object, depth: int) -> None:
        queries, is_dated, loop = self._feed.levels[depth]
        faults, self._room = self._faults, self._room - 1
        if self._room < 0:
            raise _TooManyError
        try:
            if not isinstance(scope, dict):
                raise ValueError(f"{shown(scope)} is not a JSON object")
            for key, query in queries:
                value = self._values[key] = _look_up(key, query, scope)
                if key == "when" and not is_true(value):
                    return
            if is_dated:
                self._date()
            if loop is None:
                self.rows.append(self._row())
            else:
                self._run(*loop, scope, depth + 1)
            if is_dated and self._feed.mapping.complete and faults == self._faults:
                self.rows.append(Row(parse_key(self._station, None), self._time, ALL_REPORTED, self._minutes))
        except ValueError as error:
            self._first_fault = self._first_fault or str(error)
            self._faults += 1

    def _run(self, name: str, query: Query, scope: dict[str, object], depth: int) -> None:
        items = _look_up(f"each.{name}", query, scope)
        if items is None:
            raise _absent(f"each.{name}", query)
        inner = {used: scope[used] for used in self._feed.names if used in scope}
        for inner[name] in _listed(items):
            self._visit(inner, depth)

    def _date(self) -> None:
        values, mapping = self._values, self._feed.mapping
        station = _name_of("station", values["station"])
        if station is None:
            raise _absent("station", mapping.queries["station"])
        timezone = mapping.timezone or timezone_of(station, self._stations)
        if mapping.value == "total":
            time, minutes = moment_of("time", values["time"], timezone), RUNNING_TOTAL
        else:
            time, minutes = period_of(values.get("time"), values.get("end"), values.get("minutes"), timezone)
        if minutes == UNSTATED and (mapping.value == "rate" or mapping.complete):
            raise ValueError("minutes: a rate, and a complete message, need the length of their interval")
        self._station, self._time, self._minutes = station, not_ahead(time, self._now), minutes

    def _row(self) -> Row:
        values, kind = self._values, self._feed.mapping.value
        key = parse_key(self._station, _name_of("category", values.get("category")))
        count = None if "missing" in values and is_true(values["missing"]) else values["count"]
        if count is ABSENT:
            raise _absent("count", self._feed.mapping.queries["count"])
        value = parse_number("count", count, MAX_TOTAL if kind == "total" else MAX_COUNT)
        if kind == "rate" and value != NO_COUNT:
            value = value * self._minutes / WHOLE
        return Row(key, self._time, value, self._minutes)


def hint_for(document: object, stations: Stations, now: int) -> str | None:
    """The feed that would take a message which was refused."""
    if names := [name for name, feed in _built_in().items() if Mapped(document, feed, stations, now, HINT_ITEMS).rows]:
        return f"it would fit --feed {' or '.join(names)}"
    for name, query in _EXAMPLES.items():
        if is_true(query.evaluate(document)):
            return f"it would fit a --feed made from the example config/feeds/{name}.toml"
    return None


@cache
def _built_in() -> dict[str, Feed]:
    return {name: Feed(mapping) for name, mapping in built_in_feeds().items()}


def _listed(items: object) -> list[object]:
    return items if isinstance(items, list) else [items]


def _look_up(key: str, query: Query, scope: object) -> object:
    try:
        value = query.evaluate(scope)
    except ValueError as error:
        raise ValueError(f"{key}: `{query.text}` does not suit the message: {error}") from None
    if value is ABSENT and key not in ("missing", "count"):
        raise _absent(key, query)
    return value


def _absent(key: str, query: Query) -> ValueError:
    return ValueError(f"{key}: the message has nothing at `{query.text}`")


def _name_of(key: str, value: object) -> str | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, list):
        return JOINER.join(filter(None, (_name_of(key, item) for item in value))) or None
    if isinstance(value, dict | bool):
        raise ValueError(f"{key} {shown(value)} is not a name")
    return str(value).removesuffix(".0")
