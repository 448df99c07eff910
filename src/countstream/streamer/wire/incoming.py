"""From a batch of messages that nobody has checked to a partition's input."""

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
from countstream.streamer.wire.framing import parse_document, unframed
from countstream.streamer.wire.kafka_records import KafkaRecord
from countstream.streamer.wire.mapping import built_in_feeds
from countstream.streamer.wire.marks import KINDS, is_surely_a_mark, is_surely_an_acknowledgement
from countstream.streamer.wire.native import (
    COUNT_FIELDS,
    MAX_BRACKETS,
    NotOursError,
    read_message,
    read_plain,
)

TOMBSTONE = b"null"  # stands for a Kafka record with no value, which only serves compaction
MARKS_PER_BATCH = 16  # each may revise years of estimates, which wait in memory for the commit
_MARK_FIELD = b'"mark"'


class Step(NamedTuple):
    """One call of the ledger, and where in the batch the message of each of its rows stood."""

    input: Reported | Mark | Acknowledgement
    positions: NDArray[np.intp]


@dataclass
class Decoded:
    steps: list[Step] = field(default_factory=list)
    refusals: dict[int, str] = field(default_factory=dict)  # reasons by position in the batch
    warnings: dict[int, str] = field(default_factory=dict)  # likewise, of a feed about messages that it has read
    failures: list[Failure] = field(default_factory=list)  # of our own code, each of which is a refusal too


class _Read(NamedTuple):
    items: Sequence[Row | Mark | Acknowledgement] = ()
    fault: str | None = None
    warning: str | None = None


def batches(messages: Sequence[bytes]) -> list[slice]:
    """Where to cut the messages, so that no batch holds more than MARKS_PER_BATCH marks."""
    cuts = []
    text = b"".join(messages)
    if b"k" in text and _MARK_FIELD in text:  # one letter is found forty times as fast, and counts seldom have this one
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
    """Steps keep the order of the batch. A feed's message may give any number of rows, and a refusal besides.

    Messages that came from Kafka have their `records`, in the same order.
    """
    may_be_ours = feed is None or not feed.redefines_ours
    with suppress(Exception):  # This is only a short cut. Without it, the message that is at fault shows itself.
        if may_be_ours and (plain := read_plain(messages, stations, now, other_fields=feed is None)):
            return Decoded([Step(plain, np.arange(len(plain)))])

    decoded = Decoded()
    rows: list[Row] = []
    positions: list[int] = []
    for position, message in enumerate(messages):
        try:
            read = _read(unframed(message), records[position] if records else None, stations, now, feed)
        except ValueError as error:
            read = _Read(fault=str(error))
        except Exception as error:
            decoded.failures.append(Failure.of("message", None, error))
            read = _Read(fault=decoded.failures[-1].refusal)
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


def _read(message: bytes, record: KafkaRecord | None, stations: Stations, now: int, feed: Feed | None) -> _Read:
    def ours() -> _Read:
        return _Read([read_message(message, stations, now, record)])

    def hinted(reason: str) -> str:
        with suppress(ValueError):
            if hint := hint_for(parse_document(message), record, feed, stations, now):
                return f"{reason}; {hint}"
        return reason

    if message == TOMBSTONE:
        return _Read()
    if feed is None:
        try:
            return ours()
        except ValueError as error:
            is_foreign = isinstance(error, NotOursError) or len(message) > MAX_BRACKETS
            return _Read(fault=hinted(str(error)) if is_foreign else str(error))
    document = parse_document(message)
    fields = document if isinstance(document, dict) else {}
    may_be_ours = "station" in fields and not feed.redefines_ours
    if (
        is_surely_a_mark(fields)
        or is_surely_an_acknowledgement(fields)
        or (may_be_ours and fields.keys() <= COUNT_FIELDS)
    ):
        return ours()
    mapped = Mapped(document, record, feed, stations, now)
    if mapped.items:
        return _Read(mapped.items, mapped.fault, mapped.warning)
    if (may_be_ours and fields.keys() & {"time", "mark"}) or ("station" in fields and fields.get("mark") in KINDS):
        with suppress(NotOursError):
            return ours()
    return _Read(fault=mapped.fault and hinted(mapped.fault), warning=mapped.warning)


def _step(rows: list[Row], positions: list[int]) -> list[Step]:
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


HINT_ITEMS = 500  # that are tried, in search of a feed that would fit

# Envelopes whose fields are the user's own, so that no feed can be built in, by the example that fits them.
_EXAMPLES = {
    "debezium": Query("payload.op || (source && op)"),
    "kafka_connect": Query("schema && payload"),
    "lorawan": Query("uplink_message"),
}


def hint_for(
    document: object, record: KafkaRecord | None, used: Feed | None, stations: Stations, now: int
) -> str | None:
    """No example is named if the feed that is `used` reads the same envelope already."""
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
