"""Reads files of a feed's JSON messages for `read`, `send` and `bootstrap`, and previews the hours that they give."""

import sys
import time
from codecs import BOM_UTF8
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from countstream.streamer.contract.counts import (
    ALL_REPORTED,
    NO_COUNT,
    RUNNING_TOTAL,
    SHARED_OUT,
    UNSTATED,
    WHOLE,
    Counts,
    Reported,
)
from countstream.streamer.contract.decoding import unicode_encoding
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.stations import Stations
from countstream.streamer.parts.assembler import Assembler, Zeros
from countstream.streamer.settings.engine import LONGEST_HISTORY_DAYS
from countstream.streamer.wire.feed_decoder import Feed
from countstream.streamer.wire.fields import time_text
from countstream.streamer.wire.framing import split_messages
from countstream.streamer.wire.incoming import decode
from countstream.streamer.wire.kafka_records import PrintedRecord, is_consumer_output, split_consumer_output

MAX_FILE_BYTES = 2**30
PROBE_BYTES = 4096
SHOWN_REMARKS = 5  # refusals for each file, and as many warnings


@dataclass(frozen=True)
class MessageFiles:
    reported: Reported
    notes: list[str]  # for the user: what each file held, and what was refused


def holds_messages(name: str) -> bool:
    """Tell a file of JSON messages from a table of counts, which may be given even though a feed is set."""
    if name == "-" or not Path(name).is_file():
        return name == "-" or Path(name).is_fifo()
    with Path(name).open("rb") as file:
        start = file.read(PROBE_BYTES)
    text = start.decode(unicode_encoding(start), "ignore").lstrip()
    return text.startswith(("{", "[", "\0", "null")) or is_consumer_output(text.encode())


def read_message_files(names: Sequence[str], feed: Feed, stations: Stations) -> MessageFiles:
    """Decode files that each hold JSON Lines, an array of messages, or one message. "-" is standard input.

    Raises InputError if no count was found and some message was refused. Valid messages without a count are no error.
    """
    batches: list[Reported] = []
    notes: list[str] = []
    first_refusal = None
    for name in names:
        messages, records = _messages(name)
        decoded = decode(messages, stations, int(time.time()), feed, records)
        found = [item for item, _ in decoded.steps if isinstance(item, Reported)]
        counts, marks = sum(int((item.value != ALL_REPORTED).sum()) for item in found), len(decoded.steps) - len(found)
        refusals = [f"{name}: message {position + 1}: {reason}" for position, reason in decoded.refusals.items()]
        warnings = [f"{name}: message {position + 1}: warning: {text}" for position, text in decoded.warnings.items()]
        tally = {"messages": len(messages), "counts": counts, "rejected": len(refusals), "marks passed over": marks}
        notes += [
            f"{name}: " + ", ".join(f"{what} {n:,}" for what, n in tally.items() if n or what == "counts"),
            *refusals[:SHOWN_REMARKS],
            *warnings[-SHOWN_REMARKS:],
        ]
        first_refusal = first_refusal or next(iter(refusals), None)
        batches += found
    if first_refusal and not batches:
        raise InputError(first_refusal)
    return MessageFiles(Reported.joined(batches), notes)


def _messages(name: str) -> tuple[list[bytes], list[PrintedRecord]]:
    """Return a file's messages, and their Kafka records too if a console consumer saved them with their keys."""
    try:
        with sys.stdin.buffer if name == "-" else Path(name).open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
        if len(content) > MAX_FILE_BYTES:
            raise InputError(f"{name} is larger than {MAX_FILE_BYTES // 2**30} GiB; split it")
        encoding = unicode_encoding(content)
        is_wide = not encoding.startswith("utf-8")  # as PowerShell saves a command's output
        text = (content.decode(encoding, "replace").encode() if is_wide else content).removeprefix(BOM_UTF8)
        if not text.strip():  # A failed download leaves an empty file, which no server would answer.
            raise InputError(f"{name} is empty")
        records = split_consumer_output(text) if is_consumer_output(text[:PROBE_BYTES]) else []
        return [record.value for record in records] or split_messages(text), records
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from error
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{name} is {error}") from None


EXAMPLES = 5  # of each kind of note


def preview(reported: Reported, stations: Stations, zeros: Zeros) -> tuple[Counts, list[str]]:
    """Assemble hourly counts as a daemon would, for somebody who is writing a mapping.

    Returns the last value of each hour, in time order, and notes with examples of what was mapped, rejected, or counted
    only in part.
    """
    assembled = Assembler(stations, zeros, max_series=len(reported.keys), history_days=LONGEST_HISTORY_DAYS).take(
        reported
    )
    given = assembled.counts
    order = np.lexsort((given.key, given.time))
    hours = given[order[(np.diff(given.time[order], append=-1) != 0) | (np.diff(given.key[order], append=-1) != 0)]]
    partial = 0 if hours.covered is None else int((hours.covered != WHOLE).sum())
    rejected = (f"{each.station}, {time_text(each.time)}: {each.reason}" for each in assembled.rejections)
    notes = [
        *_examples("the first counts, as mapped", _mapped_counts(reported)),
        *_examples(f"counts rejected ({len(assembled.rejections):,})", rejected),
        *_examples(
            f"hours that would be estimated from their parts, and are not printed ({partial:,})", _partial_hours(hours)
        ),
    ]
    return hours, notes if len(hours) else [*notes, "no hour has a count yet: it takes more messages"]


def _examples(heading: str, lines: Iterator[str]) -> list[str]:
    examples = [f"  {line}" for line in islice(lines, EXAMPLES)]
    return [f"{heading}:", *examples] if examples else []


def _mapped_counts(reported: Reported) -> Iterator[str]:
    for key, start, value, minutes in zip(reported.key, reported.time, reported.value, reported.minutes, strict=True):
        if value != ALL_REPORTED:
            amount = "missing" if value == NO_COUNT else f"{value:.15g}" if value % 1 == 0 else f"{value:.2f}"
            kind = {UNSTATED: "interval not stated", RUNNING_TOTAL: "running total"}.get(minutes, f"{minutes} minutes")
            station, category = reported.keys[key]
            yield f"station {station}, category {category}, {time_text(int(start))}, {kind}: {amount}"


def _partial_hours(hours: Counts) -> Iterator[str]:
    for key, start, count, covered in zip(hours.key, hours.time, hours.count, Reported.of(hours).covered, strict=True):
        if covered != WHOLE:
            how = "as its share of a long silence" if covered == SHARED_OUT else f"in {covered} minutes"
            station, category = hours.keys[key]
            yield f"station {station}, category {category}, {time_text(int(start))}: {count} {how}"
