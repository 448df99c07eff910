"""The input since the last checkpoint, as it was reported.

The engine and the assembler before it are deterministic, so their input stands for their state at a few bytes per
count, where a checkpoint costs kilobytes per series. That holds only under the same rules, so the first entry records
them.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import msgspec
import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.counts import Counts, Mark, Reported, SeriesKey
from countstream.streamer.contract.stations import Stations
from countstream.streamer.parts.assembler import Zeros
from countstream.streamer.settings.engine import EngineSettings
from countstream.streamer.settings.feeds import FeedSettings
from countstream.streamer.store.records import JOURNAL, MAX_RECORD_BYTES, compress, decompress


@dataclass(frozen=True)
class Tick:
    now: int


Input = Reported | Mark | Tick
Recorded = Input | Counts  # format 1 had no assembler, and recorded what went straight to the engine


@dataclass(frozen=True)
class Rules:
    """Everything besides its input that decides what the engine does."""

    settings: EngineSettings
    stations: Stations
    zeros: Zeros = field(default_factory=Zeros)

    @classmethod
    def of(cls, settings: EngineSettings, stations: Stations) -> "Rules":
        """Leaves out the other groups of settings, and with them every secret."""
        engine = EngineSettings(**{name: getattr(settings, name) for name in EngineSettings.model_fields})
        zeros = Zeros(settings.zeros_omitted, settings.quiet_hours) if isinstance(settings, FeedSettings) else Zeros()
        return cls(engine, stations.pinned(), zeros)


class _Counts(msgspec.Struct, tag="counts"):
    keys: list[SeriesKey]
    key_steps: bytes  # differences between rows repeat, and so compress to almost nothing
    time_steps: bytes
    count: bytes


class _Reported(_Counts, tag="reported"):
    count_type: str  # whole numbers that fit 32 bits take half the room
    minutes: bytes
    covered: bytes


class _Mark(msgspec.Struct, tag="mark"):
    mark: Mark


class _Tick(msgspec.Struct, tag="tick"):
    now: int


class _Rules(msgspec.Struct):
    settings: dict[str, object]
    stations: Stations
    zeros: Zeros = Zeros()


class _Entry(msgspec.Struct, omit_defaults=True):
    inputs: list[_Counts | _Reported | _Mark | _Tick]
    rules: _Rules | None = None


def write_entry(number: int, inputs: Sequence[Input], rules: Rules) -> dict[str, bytes]:
    """The records of the journal's entry with this number, counted from 0."""
    recorded = _Rules(rules.settings.model_dump(mode="json"), rules.stations, rules.zeros) if number == 0 else None
    entry = compress(msgspec.msgpack.encode(_Entry([_packed(item) for item in inputs], recorded)))
    return {
        f"{JOURNAL}{number:07}/{part:04}": entry[start : start + MAX_RECORD_BYTES]
        for part, start in enumerate(range(0, len(entry), MAX_RECORD_BYTES))
    }


def read_entries(records: Iterable[tuple[str, bytes]]) -> tuple[Rules | None, list[list[Recorded]]]:
    """The rules, unless the journal is empty, and the inputs of each entry, from records in order of key."""
    entries = [
        msgspec.msgpack.decode(decompress(b"".join(value for _, value in parts)), type=_Entry)
        for _, parts in groupby(records, key=lambda record: record[0].rpartition("/")[0])
    ]
    found = entries[0].rules if entries else None
    rules = Rules(EngineSettings.model_validate(found.settings), found.stations, found.zeros) if found else None
    return rules, [[_unpacked(item) for item in entry.inputs] for entry in entries]


def joined(inputs: Iterable[Recorded]) -> Iterator[Recorded]:
    """Runs of counts as one batch each: a live feed journals thousands of batches of a single count."""
    for kind, run in groupby(inputs, key=type):
        if kind is Reported:
            yield Reported.joined([item for item in run if isinstance(item, Reported)])
        elif kind is Counts:
            both = Reported.joined([Reported.of(item) for item in run if isinstance(item, Counts)])
            yield Counts(both.keys, both.key, both.time, both.value.astype(np.int32))
        else:
            yield from run


def _packed(item: Input) -> _Reported | _Mark | _Tick:
    if isinstance(item, Mark):
        return _Mark(item)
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


def _unpacked(item: _Counts | _Mark | _Tick) -> Recorded:
    if isinstance(item, _Mark):
        return item.mark
    if isinstance(item, _Tick):
        return Tick(item.now)
    key = np.frombuffer(item.key_steps, "<i4").cumsum(dtype=np.int32)
    time = np.frombuffer(item.time_steps, "<i8").cumsum(dtype=np.int64)
    if not isinstance(item, _Reported):
        return Counts(item.keys, key, time, np.frombuffer(item.count, "<i4").astype(np.int32))
    value = np.frombuffer(item.count, item.count_type).astype(np.float64)
    minutes, covered = np.frombuffer(item.minutes, np.uint8), np.frombuffer(item.covered, np.uint8)
    return Reported(item.keys, key, time, value, minutes, covered)
