"""Encodes the engine's output as JSON messages, with keys that let Kafka's compaction keep only the latest revision.

Estimates and counts are too many to encode one by one. `kernels.text` renders them from a prefix for each series (the
head), the time, the numbers, and one of a few endings (the tail).
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from countstream.kernels.text import Layout, Phrases, Rows, phrases, render
from countstream.streamer.contract.counts import (
    ALL_REPORTED,
    NO_COUNT,
    OPEN_END,
    RUNNING_TOTAL,
    UNSTATED,
    WHOLE,
    Counts,
    Mark,
    Reported,
    SeriesKey,
)
from countstream.streamer.contract.results import DECIMALS, METHODS, STATUSES, Alarm, Erased, Outlook, Rejection
from countstream.streamer.wire.fields import REMEMBERED_NAMES
from countstream.streamer.wire.fields import time_text as time_text

QUOTED_BYTES = 1000  # of a rejected message and of its key

ESTIMATE_NUMBERS = {"observed": 0, **DECIMALS, "revision": 0}  # with their decimals
ESTIMATE_ENDINGS = list(product(STATUSES, METHODS, ("false", "true")))  # the status, the method and `final`
_ESTIMATE_TAILS = phrases(
    [
        f',"status":"{status}","method":"{method}","final":{final}}}'.encode()
        for status, method, final in ESTIMATE_ENDINGS
    ]
)
_RESERVED_IN_KEYS = re.compile(r"[%/\x00-\x1f]")


class Message(NamedTuple):
    key: bytes
    value: bytes | None  # None deletes the key from a compacted topic


class Origin(NamedTuple):
    """Where a rejected message came from. A future count that was rejected in a later batch has no offset."""

    topic: str
    partition: int
    offset: int | None = None
    key: bytes | None = None


def key_of(*parts: object) -> bytes:
    """Join the parts with slashes, percent-encoding just enough that different parts give different keys."""
    return "/".join(_RESERVED_IN_KEYS.sub(lambda found: f"%{ord(found[0]):02X}", str(part)) for part in parts).encode()


def encode_estimates(estimates: NDArray[np.void], keys: Sequence[SeriesKey]) -> tuple[list[bytes], list[bytes]]:
    """Encode ESTIMATE rows, and return the list of their keys and the list of their values."""
    key_heads, head = _heads(estimates["series"], keys, _key_prefix)
    value_heads, _ = _heads(estimates["series"], keys, _value_prefix)
    rows = estimate_rows(estimates, head)
    key_layout = Layout(key_heads, phrases([]), np.empty(0, np.int64), phrases([b""]))
    return (
        render(key_layout, rows._replace(tail=np.zeros_like(head))),
        render(_json_layout(value_heads, ESTIMATE_NUMBERS, _ESTIMATE_TAILS), rows),
    )


def estimate_rows(estimates: NDArray[np.void], head: NDArray[np.int64]) -> Rows:
    """Arrange estimates for rendering, with the numbers of ESTIMATE_NUMBERS and tails from ESTIMATE_ENDINGS."""
    numbers = np.array([estimates[name] for name in ESTIMATE_NUMBERS], np.float64)
    numbers[0, estimates["observed"] == NO_COUNT] = np.nan
    tail = (estimates["status"].astype(np.int64) * len(METHODS) + estimates["method"]) * 2 + estimates["final"]
    return Rows(head, np.array(estimates["time"]), numbers, tail)


def encode_counts(counts: Counts | Reported) -> list[bytes]:
    """Encode each row as a native message. A fractional count is rounded."""
    reported = (
        counts
        if isinstance(counts, Reported)
        else replace(Reported.of(counts), minutes=np.zeros(len(counts), np.uint8))
    )
    heads, head = _heads(reported.key, reported.keys, _value_prefix)
    numbers = np.where(reported.value == NO_COUNT, np.nan, np.rint(reported.value))[np.newaxis]
    kinds, tail = np.unique(reported.minutes.astype(np.int64) << 8 | reported.covered, return_inverse=True)
    tails = phrases([_count_suffix(*divmod(kind, 1 << 8)) for kind in kinds.tolist()])
    lines = render(_json_layout(heads, {"count": 0}, tails), Rows(head, reported.time.copy(), numbers, tail))
    for row in np.flatnonzero(reported.minutes == RUNNING_TOTAL).tolist():
        lines[row] = lines[row].replace(b'","count":', b'","total":')
    for row in np.flatnonzero(reported.value == ALL_REPORTED).tolist():
        lines[row] = lines[row].replace(b'","count":%d' % ALL_REPORTED, b'","complete":true')
    return lines


def encode_alarm(alarm: Alarm, partition: int) -> Message:
    fields = asdict(alarm)
    fields |= {name: time_text(fields[name]) for name in ("start", "end", "raised") if fields[name] is not None}
    fields["id"] = published_id(alarm, partition)
    return Message(fields["id"].encode(), msgspec.json.encode(fields))


def published_id(alarm: Alarm, partition: int) -> str:
    """Return the id under which an alarm is published.

    Each partition raises its own network alarms, and their ids may coincide, so the partition's number is added to
    those.
    """
    return f"{alarm.id}/{partition}" if alarm.station is None and partition > 0 else alarm.id


def engine_id(published: str, partition: int) -> str:
    """Undo `published_id`: return the id by which this partition's engine knows the alarm."""
    return published.removesuffix(f"/{partition}")


def encode_mark(mark: Mark) -> bytes:
    """Encode a mark as `GET /marks` lists it."""
    subject = {"station": mark.station, "category": mark.category, "mark": mark.verdict}
    span = {"start": time_text(mark.start), "end": time_text(mark.end), "open": mark.end == OPEN_END}
    origin = {"note": mark.note, "by": mark.by, "entered": None if mark.entered is None else time_text(mark.entered)}
    return msgspec.json.encode(subject | span | {"factor": mark.factor, "hours": mark.hours} | origin)


def estimate_tombstones(erased: Erased) -> Iterator[Message]:
    """Yield the messages that delete an erased station's estimates from a compacted topic."""
    for category, hours in erased.hours.items():
        opening = key_of(erased.station, category, "")
        for time in np.datetime_as_string(hours.astype("datetime64[s]"), timezone="UTC").tolist():
            yield Message(opening + time.encode(), None)


def encode_rejection(reason: str, origin: Origin, message: bytes | None) -> Message:
    fields = {"reason": reason, **origin._asdict(), "key": _quoted(origin.key), "message": _quoted(message)}
    place = _quoted(message) if origin.offset is None else origin.offset
    return Message(key_of(origin.topic, origin.partition, place), msgspec.json.encode(fields))


def rebuild_message(rejection: Rejection) -> bytes:
    """Write a rejected count as a message again, for when the original message is no longer at hand."""
    fields = {"station": rejection.station, "category": rejection.category, "time": time_text(rejection.time)}
    return msgspec.json.encode(fields | {"count": rejection.count})


def encode_full_fit(key: SeriesKey, summary: dict[str, object]) -> Message:
    return Message(key_of(*key), msgspec.json.encode(summary | key._asdict()))


def _quoted(text: bytes | None) -> str | None:
    return None if text is None else text[:QUOTED_BYTES].decode(errors="backslashreplace")


@lru_cache(REMEMBERED_NAMES)
def _key_prefix(key: SeriesKey) -> bytes:
    return key_of(*key, "")


@lru_cache(REMEMBERED_NAMES)
def _value_prefix(key: SeriesKey) -> bytes:
    return b'{"station":%b,"category":%b,"time":"' % tuple(map(msgspec.json.encode, key))


def _count_suffix(minutes: int, covered: int) -> bytes:
    interval = b"" if minutes in (UNSTATED, RUNNING_TOTAL) else b',"minutes":%d' % minutes
    return interval + (b"}" if covered == WHOLE else b',"covered_minutes":%d}' % covered)


def _heads(
    series: NDArray[np.int32], keys: Sequence[SeriesKey], head_of: Callable[[SeriesKey], bytes]
) -> tuple[Phrases, NDArray[np.int64]]:
    """Make a prefix for each series that occurs, and return them with each row's index among them."""
    occurs = np.bincount(series) > 0
    heads = phrases([head_of(keys[index]) for index in np.flatnonzero(occurs).tolist()])
    return heads, (np.cumsum(occurs, dtype=np.int64) - 1)[series]


def _json_layout(heads: Phrases, decimals: dict[str, int], tails: Phrases) -> Layout:
    labels = [f',"{name}":'.encode() for name in decimals]
    labels[0] = b'"' + labels[0]  # closes the time
    return Layout(heads, phrases(labels), np.array(list(decimals.values()), np.int64), tails)


class _ForecastEntry(msgspec.Struct):
    time: str
    forecast: float
    forecast_lower: float
    forecast_upper: float


def encode_forecast(key: SeriesKey, issued: int, outlook: Outlook) -> Message:
    """Encode a series' coming hours and days as one message, so that a compacted topic keeps only the latest."""
    fields = {
        "issued": time_text(issued),
        "hours": _forecast_entries(outlook.hours),
        "days": _forecast_entries(outlook.days),
    }
    return Message(key_of(*key), msgspec.json.encode(key._asdict() | fields))


def _forecast_entries(rows: NDArray[np.void]) -> list[_ForecastEntry]:
    times = np.datetime_as_string(rows["time"].astype("datetime64[s]"), timezone="UTC").tolist()
    return list(map(_ForecastEntry, times, *(rows[name].tolist() for name in ("forecast", "lower", "upper"))))
