"""From a batch of messages that nobody has checked to a partition's input."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.counts import Mark, Reported, SeriesKey
from countstream.streamer.contract.results import Failure
from countstream.streamer.contract.stations import Stations
from countstream.streamer.wire.fields import Row
from countstream.streamer.wire.framing import parse_document, unframed
from countstream.streamer.wire.mapped import Feed, Mapped, hint_for
from countstream.streamer.wire.native import (
    COUNT_FIELDS,
    MAX_BRACKETS,
    VERDICTS,
    NotOursError,
    read_message,
    read_plain,
)

TOMBSTONE = b"null"  # stands for a Kafka record with no value, which only serves compaction
MARKS_PER_BATCH = 16  # each may revise years of estimates, which wait in memory for the commit
_MARK_FIELD = b'"mark"'


class Step(NamedTuple):
    """One call of the ledger, and where in the batch the message of each of its rows stood."""

    input: Reported | Mark
    positions: NDArray[np.intp]


@dataclass
class Decoded:
    steps: list[Step] = field(default_factory=list)
    refusals: dict[int, str] = field(default_factory=dict)  # reasons by position in the batch
    failures: list[Failure] = field(default_factory=list)  # of our own code, each of which is a refusal too


def batches(messages: Sequence[bytes]) -> list[slice]:
    """Where to cut the messages, so that no batch holds more than MARKS_PER_BATCH marks."""
    cuts = []
    text = b"".join(messages)
    if b"k" in text and _MARK_FIELD in text:  # one letter is found forty times as fast, and counts seldom have this one
        marks = [position for position, message in enumerate(messages) if _MARK_FIELD in message]
        cuts = marks[MARKS_PER_BATCH::MARKS_PER_BATCH]
    return [slice(start, stop) for start, stop in pairwise([0, *cuts, len(messages)])]


def decode(messages: Sequence[bytes], stations: Stations, now: int, feed: Feed | None = None) -> Decoded:
    """Steps keep the order of the batch. A feed's message may give any number of rows, and a refusal besides."""
    may_be_ours = feed is None or not feed.fields <= COUNT_FIELDS  # unless the mapping gives our fields its own meaning
    with suppress(Exception):  # This is only a short cut. Without it, the message that is at fault shows itself.
        if may_be_ours and (plain := read_plain(messages, stations, now, other_fields=feed is None)):
            return Decoded([Step(plain, np.arange(len(plain)))])

    decoded = Decoded()
    rows: list[Row] = []
    positions: list[int] = []
    for position, message in enumerate(messages):
        try:
            found, fault = _read(unframed(message), stations, now, feed, may_be_ours)
        except ValueError as error:
            found, fault = [], str(error)
        except Exception as error:
            decoded.failures.append(Failure.of("message", None, error))
            found, fault = [], decoded.failures[-1].refusal
        if fault:
            decoded.refusals[position] = fault
        if isinstance(found, Mark):
            decoded.steps += [*_step(rows, positions), Step(found, np.array([position]))]
            rows, positions = [], []
        else:
            rows += found
            positions += [position] * len(found)
    decoded.steps += _step(rows, positions)
    return decoded


def _read(
    message: bytes, stations: Stations, now: int, feed: Feed | None, may_be_ours: bool
) -> tuple[list[Row] | Mark, str | None]:
    if message == TOMBSTONE:
        return [], None
    if feed is None:
        try:
            return _ours(message, stations, now), None
        except ValueError as error:
            is_foreign = isinstance(error, NotOursError) or len(message) > MAX_BRACKETS
            return [], _hinted(str(error), message, stations, now) if is_foreign else str(error)
    document = parse_document(message)
    fields = document if isinstance(document, dict) and "station" in document else {}
    if fields and (fields.get("mark") in VERDICTS or (may_be_ours and fields.keys() <= COUNT_FIELDS)):
        return _ours(message, stations, now), None
    mapped = Mapped(document, feed, stations, now)
    if mapped.rows:
        return mapped.rows, mapped.fault
    if fields and may_be_ours:
        with suppress(NotOursError):
            return _ours(message, stations, now), None
    return [], mapped.fault and _hinted(mapped.fault, message, stations, now)


def _ours(message: bytes, stations: Stations, now: int) -> list[Row] | Mark:
    found = read_message(message, stations, now)
    return found if isinstance(found, Mark) else [found]


def _hinted(reason: str, message: bytes, stations: Stations, now: int) -> str:
    with suppress(ValueError):
        if hint := hint_for(parse_document(message), stations, now):
            return f"{reason}; {hint}"
    return reason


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
