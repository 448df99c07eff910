"""The journal: a log of the pipeline's input since the last checkpoint, with one entry for each commit.

The pipeline is deterministic, so replaying its input restores its state. That costs a few bytes per count, where a
checkpoint costs kilobytes per series. But it works only under the same rules and the same estimator. So the first entry
records the rules, and every entry has a summary of its output with which a replay is compared.
"""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.counts import Acknowledgement, Counts, Mark, Reported, SeriesKey
from countstream.streamer.contract.results import Alarm, Output
from countstream.streamer.contract.stations import Stations
from countstream.streamer.parts.assembler import Zeros
from countstream.streamer.pipeline import Input, Recorded, Rules, Tick
from countstream.streamer.settings.engine import EngineSettings
from countstream.streamer.store.records import JOURNAL, join_records, split_into_records

JOINED_ROWS = 20_000  # entries are replayed together up to this many counts and estimates, to bound memory


class Published(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True):
    """A summary of the output for some input. It is the same however that input was cut into batches."""

    checksum: int = 0  # a running CRC of all estimates since the checkpoint, which another estimator would change
    estimates: int = 0
    revisions: int = 0  # one more than the highest revision of any estimate or alarm
    alarms: list[Alarm] = []

    def add(self, output: Output) -> None:
        revisions = [int(output.estimates["revision"].max(initial=-1)), *(alarm.revision for alarm in output.alarms)]
        self.checksum = zlib.crc32(output.estimates.view(np.uint8).data, self.checksum)
        self.estimates, self.revisions = self.estimates + len(output.estimates), max(self.revisions, max(revisions) + 1)
        self.alarms += output.alarms

    def extend(self, later: "Published") -> None:
        self.checksum, self.estimates = later.checksum, self.estimates + later.estimates
        self.revisions = max(self.revisions, later.revisions)
        self.alarms += later.alarms


class Stretch(NamedTuple):
    """Consecutive entries of the journal, joined so that they are replayed in one go."""

    entries: int
    inputs: list[Recorded]
    published: Published | None  # Formats 1 and 2 did not record it.


class _Counts(msgspec.Struct, tag="counts", forbid_unknown_fields=True):
    keys: list[SeriesKey]
    key_steps: bytes  # delta-encoded like the times, so that they compress to almost nothing
    time_steps: bytes
    count: bytes


class _Reported(_Counts, tag="reported"):
    count_type: str  # numpy's type of `count`: 32-bit integers if the values allow, to save space
    minutes: bytes
    covered: bytes


class _Mark(msgspec.Struct, tag="mark", forbid_unknown_fields=True):
    mark: Mark


class _Acknowledgement(msgspec.Struct, tag="acknowledgement", forbid_unknown_fields=True):
    acknowledgement: Acknowledgement


class _Tick(msgspec.Struct, tag="tick", forbid_unknown_fields=True):
    now: int


class _Rules(msgspec.Struct, forbid_unknown_fields=True):
    settings: dict[str, object]
    stations: Stations
    zeros: Zeros = Zeros()


class _Entry(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True):
    inputs: list[_Counts | _Reported | _Mark | _Acknowledgement | _Tick]
    rules: _Rules | None = None
    published: Published | None = None


def write_entry(number: int, inputs: Sequence[Input], rules: Rules, published: Published) -> dict[str, bytes]:
    """Encode an entry as records. Entries are numbered from 0, and the first also holds the rules."""
    recorded = _Rules(rules.settings.model_dump(mode="json"), rules.stations, rules.zeros) if number == 0 else None
    entry = _Entry([_packed(item) for item in inputs], recorded, published)
    return split_into_records(f"{JOURNAL}{number:07}/", msgspec.msgpack.encode(entry))


def read_rules(records: Iterable[tuple[str, bytes]]) -> Rules | None:
    """Read the rules from the journal's records, sorted by key. An empty journal has none."""
    found = next((entry.rules for entry in _entries(records)), None)
    return Rules(EngineSettings.model_validate(found.settings), found.stations, found.zeros) if found else None


def read_stretches(records: Iterable[tuple[str, bytes]]) -> Iterator[Stretch]:
    """Decode the journal's records, sorted by key.

    Entries are joined because a live feed writes thousands that hold a single count.
    """
    entries, inputs, published, rows = 0, list[Recorded](), Published(), 0
    for entry in _entries(records):
        unpacked = [_unpacked(item) for item in entry.inputs]
        entries, rows = entries + 1, rows + sum(len(item) for item in unpacked if isinstance(item, Counts | Reported))
        inputs += unpacked
        published.extend(entry.published or Published())
        is_recorded = entry.published is not None
        if rows + published.estimates >= JOINED_ROWS:
            yield Stretch(entries, list(_joined(inputs)), published if is_recorded else None)
            entries, inputs, published, rows = 0, [], Published(), 0
    if entries:
        yield Stretch(entries, list(_joined(inputs)), published if is_recorded else None)


def _entries(records: Iterable[tuple[str, bytes]]) -> Iterator[_Entry]:
    for _, parts in groupby(records, key=lambda record: record[0].rpartition("/")[0]):
        yield msgspec.msgpack.decode(join_records(parts), type=_Entry)


def _joined(inputs: Iterable[Recorded]) -> Iterator[Recorded]:
    """Join each run of consecutive batches of counts into one batch."""
    for kind, run in groupby(inputs, key=type):
        if kind is Reported:
            yield Reported.joined([item for item in run if isinstance(item, Reported)])
        elif kind is Counts:
            both = Reported.joined([Reported.of(item) for item in run if isinstance(item, Counts)])
            yield Counts(both.keys, both.key, both.time, both.value.astype(np.int32))
        else:
            yield from run


def _packed(item: Input) -> _Reported | _Mark | _Acknowledgement | _Tick:
    if isinstance(item, Mark):
        return _Mark(item)
    if isinstance(item, Acknowledgement):
        return _Acknowledgement(item)
    if isinstance(item, Tick):
        return _Tick(item.now)
    count_type = "<i4" if _are_small_and_whole(item.value) else "<f8"
    return _Reported(
        list(item.keys),
        np.diff(item.key, prepend=0).astype("<i4").tobytes(),
        np.diff(item.time, prepend=0).astype("<i8").tobytes(),
        item.value.astype(count_type).tobytes(),
        count_type,
        item.minutes.tobytes(),
        item.covered.tobytes(),
    )


def _are_small_and_whole(values: NDArray[np.float64]) -> bool:
    return bool(values.max(initial=0) < 2**31 and (np.rint(values) == values).all())


def _unpacked(item: _Counts | _Mark | _Acknowledgement | _Tick) -> Recorded:
    if isinstance(item, _Mark):
        return item.mark
    if isinstance(item, _Acknowledgement):
        return item.acknowledgement
    if isinstance(item, _Tick):
        return Tick(item.now)
    key = np.frombuffer(item.key_steps, "<i4").cumsum(dtype=np.int32)
    time = np.frombuffer(item.time_steps, "<i8").cumsum(dtype=np.int64)
    if not isinstance(item, _Reported):
        return Counts(item.keys, key, time, np.frombuffer(item.count, "<i4").astype(np.int32))
    value = np.frombuffer(item.count, item.count_type).astype(np.float64)
    minutes, covered = np.frombuffer(item.minutes, np.uint8), np.frombuffer(item.covered, np.uint8)
    return Reported(item.keys, key, time, value, minutes, covered)
