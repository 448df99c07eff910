"""Decodes a batch of unchecked messages into a partition's input: counts, marks and acknowledgements.

A batch of simple native counts takes a fast path. Any other batch is decoded message by message, so that a bad message
is refused alone. If a refused message would fit a known feed, the reason says so.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.counts import Acknowledgement, Mark, Reported, SeriesKey
from countstream.streamer.contract.results import Failure
from countstream.streamer.contract.stations import Stations
from countstream.streamer.wire.expressions import Query, is_true
from countstream.streamer.wire.feed_decoder import Feed, Mapped
from countstream.streamer.wire.fields import Row
from countstream.streamer.wire.framing import parse_document, without_registry_header
from countstream.streamer.wire.kafka_records import KafkaRecord
from countstream.streamer.wire.mapping import built_in_feeds
from countstream.streamer.wire.marks import KINDS, is_surely_a_mark, is_surely_an_acknowledgement
from countstream.streamer.wire.native import (
    COUNT_FIELDS,
    MAX_BRACKETS,
    ForeignFormatError,
    read_message,
    read_simple_counts,
)

TOMBSTONE = b"null"  # stands for a Kafka record with no value, which only serves compaction
MARKS_PER_BATCH = 16  # each may revise years of estimates, which wait in memory for the commit
_MARK_FIELD = b'"mark"'


class Step(NamedTuple):
    """One piece of input for the partition's ledger, with the position in the batch of each row's message."""

    input: Reported | Mark | Acknowledgement
    positions: NDArray[np.intp]


@dataclass
class Decoded:
    """A batch's input in its original order, and what was wrong with the messages that gave none."""

    steps: list[Step] = field(default_factory=list)
    refusals: dict[int, str] = field(default_factory=dict)  # reasons by position in the batch
    warnings: dict[int, str] = field(default_factory=dict)  # a feed's warnings about accepted messages, likewise
    failures: list[Failure] = field(default_factory=list)  # exceptions in our own code; each is a refusal too


class _Reading(NamedTuple):
    """What one message gave."""

    items: Sequence[Row | Mark | Acknowledgement] = ()
    fault: str | None = None
    warning: str | None = None


def batches(messages: Sequence[bytes]) -> list[slice]:
    """Cut the messages into slices, so that none holds more than MARKS_PER_BATCH marks."""
    cuts = []
    text = b"".join(messages)
    # Searching for one letter is forty times as fast, and counts seldom have a "k".
    if b"k" in text and _MARK_FIELD in text:
        marks = [position for position, message in enumerate(messages) if _MARK_FIELD in message]
        cuts = marks[MARKS_PER_BATCH::MARKS_PER_BATCH]
    return [slice(start, stop) for start, stop in pairwise([0, *cuts, len(messages)])]


def decode(
    messages: Sequence[bytes],
    stations: Stations,
    now: int,
    feed: Feed | None = None,
    records: Sequence[KafkaRecord] = (),
) -> Decoded:
    """Decode a batch. A feed's message may give any number of rows, and be refused in part as well.

    Messages that came from Kafka have their `records`, in the same order.
    """
    may_be_native = feed is None or not feed.redefines_native_fields
    with suppress(Exception):  # If the fast path fails, the loop below finds the message that is at fault.
        if may_be_native and (simple := read_simple_counts(messages, stations, now, other_fields=feed is None)):
            return Decoded([Step(simple, np.arange(len(simple)))])

    decoded = Decoded()
    rows: list[Row] = []
    positions: list[int] = []
    for position, message in enumerate(messages):
        try:
            read = _read(without_registry_header(message), records[position] if records else None, stations, now, feed)
        except ValueError as error:
            read = _Reading(fault=str(error))
        except Exception as error:
            decoded.failures.append(Failure.of("message", None, error))
            read = _Reading(fault=decoded.failures[-1].refusal)
        if read.fault:
            decoded.refusals[position] = read.fault
        if read.warning:
            decoded.warnings[position] = read.warning
        for item in read.items:
            if isinstance(item, Mark | Acknowledgement):
                decoded.steps += [*_step(rows, positions), Step(item, np.array([position]))]
                rows, positions = [], []
            else:
                rows.append(item)
                positions.append(position)
    decoded.steps += _step(rows, positions)
    return decoded


def _read(message: bytes, record: KafkaRecord | None, stations: Stations, now: int, feed: Feed | None) -> _Reading:
    """Decode one message as native or with the feed's mapping, whichever its fields suggest."""

    def native() -> _Reading:
        return _Reading([read_message(message, stations, now, record)])

    def with_hint(reason: str) -> str:
        with suppress(ValueError):
            if hint := hint_for(parse_document(message), record, feed, stations, now):
                return f"{reason}; {hint}"
        return reason

    if message == TOMBSTONE:
        return _Reading()
    if feed is None:
        try:
            return native()
        except ValueError as error:
            is_foreign = isinstance(error, ForeignFormatError) or len(message) > MAX_BRACKETS
            return _Reading(fault=with_hint(str(error)) if is_foreign else str(error))
    document = parse_document(message)
    fields = document if isinstance(document, dict) else {}
    may_be_native = "station" in fields and not feed.redefines_native_fields
    if (
        is_surely_a_mark(fields)
        or is_surely_an_acknowledgement(fields)
        or (may_be_native and fields.keys() <= COUNT_FIELDS)
    ):
        return native()
    mapped = Mapped(document, record, feed, stations, now)
    if mapped.items:
        return _Reading(mapped.items, mapped.fault, mapped.warning)
    if (may_be_native and fields.keys() & {"time", "mark"}) or ("station" in fields and fields.get("mark") in KINDS):
        with suppress(ForeignFormatError):
            return native()
    return _Reading(fault=mapped.fault and with_hint(mapped.fault), warning=mapped.warning)


def _step(rows: list[Row], positions: list[int]) -> list[Step]:
    """Turn the rows into a step of columns. The list is empty if there are no rows."""
    if not rows:
        return []
    names, time, value, minutes, covered = zip(*rows, strict=True)
    keys: dict[SeriesKey, int] = {name: number for number, name in enumerate(dict.fromkeys(names))}
    reported = Reported(
        list(keys),
        np.fromiter(map(keys.__getitem__, names), np.int32, len(rows)),
        np.array(time, np.int64),
        np.array(value, np.float64),
        np.array(minutes, np.uint8),
        np.array(covered, np.uint8),
    )
    return [Step(reported, np.array(positions, np.intp))]


HINT_ITEMS = 500  # the most items of a message that are tried, in search of a feed that would fit

# These envelopes hold the user's own fields, so no feed can be built in for them. Each is keyed by the name of its
# example mapping.
_EXAMPLES = {
    "debezium": Query("payload.op || (source && op)"),
    "kafka_connect": Query("schema && payload"),
    "lorawan": Query("uplink_message"),
}


def hint_for(
    document: object, record: KafkaRecord | None, used: Feed | None, stations: Stations, now: int
) -> str | None:
    """Suggest a feed that would accept a refused message, if there is one.

    No example mapping is suggested if the feed that is `used` already reads the same envelope.
    """
    feeds = _built_in().items()
    if names := [name for name, feed in feeds if Mapped(document, record, feed, stations, now, HINT_ITEMS).items]:
        return f"it would fit --feed {' or '.join(names)}"
    for name, query in _EXAMPLES.items():
        if is_true(query.evaluate(document)):
            if used and query.names & used.names:
                return None
            return f"it would fit a --feed made from the example config/feeds/{name}.toml"
    return None


@cache
def _built_in() -> dict[str, Feed]:
    return {name: Feed(mapping) for name, mapping in built_in_feeds().items()}
