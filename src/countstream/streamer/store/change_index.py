"""The index behind the change feed: which hours and alarms each commit changed. The hours' values stay in the engine.

Each commit adds a segment. Older segments are merged as in an exponential histogram (Datar, Gionis, Indyk and Motwani,
2002): a segment may hold only a fraction of all the changes that came after it. So the number of segments grows with
the logarithm of the changes. A reader that must take a whole segment for the sake of its last commits repeats at most
that fraction of what is new to it.

changed/hours/SEQUENCE/PART  a segment: the hours and alarms of the commits up to that one
changed/since                the commit after which the segments begin
changed/series/NUMBER        the station and category that have this number in the segments
changed/epoch/SEQUENCE       the id of the epoch that begins with that commit
changed/erased/STATION       the commit that last erased the station
"""

import secrets
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, groupby
from typing import NamedTuple, Self

import msgspec
import numpy as np

from countstream.kernels.arrays import Integers
from countstream.kernels.hours import DAY
from countstream.streamer.contract.counts import HOUR, SeriesKey
from countstream.streamer.contract.results import Alarm, Output
from countstream.streamer.store.file import StateFile
from countstream.streamer.store.records import Changes, Head, join_records, split_into_records

EPOCHS = "changed/epoch/"  # followed by the sequence number of the epoch's first commit
MAX_EPOCHS = 1000
ID_BITS = 63

SERIES = "changed/series/"  # followed by the number

HOUR_BITS = 21  # enough for the hours from 1970 to the end of the calendar
MERGED_SHARE = 0.25  # a merged segment holds at most this fraction of the changes that came after it

SEGMENTS = "changed/hours/"
ERASED = "changed/erased/"
SINCE = "changed/since"
MERGE_EVERY = 128  # older segments are merged, and so written again, after this many new ones
# A segment is deleted once this many times all the hours that the engine can keep have been published after it.
# A reader that is so far behind loses little by starting from the beginning.
HISTORIES_KEPT = 2
MAX_ERASURES = 10_000  # erased stations that are remembered


class Version(NamedTuple):
    """Identifies the state as one commit left it."""

    epoch: int
    sequence: int


class Epochs:
    """Tells whether a commit that a client has seen is part of this state's past.

    A sequence number alone cannot, because a restored backup uses the same numbers again for other commits. So the
    first commit after each load begins an epoch with a random id, much like Kafka's leader epochs.
    """

    def __init__(self, file: StateFile, head: Head) -> None:
        stored = {int(key.removeprefix(EPOCHS)): msgspec.json.decode(id_, type=int) for key, id_ in file.read(EPOCHS)}
        # A new or bootstrapped state has no epoch yet, and its lineage stands in for one.
        self._ids = dict(sorted(stored.items())) or {head.sequence: zlib.crc32(head.lineage.encode())}
        self._stored = set(stored)
        self._has_begun = False
        self.version = Version(self._ids[max(self._ids)], head.sequence)

    def count_commit(self) -> None:
        """Move on to the next commit without beginning an epoch."""
        self.version = Version(self.version.epoch, self.version.sequence + 1)

    def advance(self) -> Changes:
        """Move on to the next commit, and return the records that go into it."""
        self.count_commit()
        if self._has_begun:
            return {}
        sequence = self.version.sequence
        self.version, self._has_begun = Version(secrets.randbits(ID_BITS), sequence), True
        self._ids = dict([*self._ids.items(), (sequence, self.version.epoch)][-MAX_EPOCHS:])
        deleted: Changes = {f"{EPOCHS}{first}": None for first in sorted(self._stored - self._ids.keys())}
        new = sorted(self._ids.keys() - self._stored)
        return deleted | {f"{EPOCHS}{first}": msgspec.json.encode(self._ids[first]) for first in new}

    def has_passed(self, version: Version) -> bool:
        """Tell whether the state is at this version, or descends from it."""
        first = max((first for first in self._ids if first <= version.sequence), default=None)
        return first is not None and self._ids[first] == version.epoch and version.sequence <= self.version.sequence


class SeriesNumbers:
    """Numbers the series for the index. The engine's own numbers change whenever it drops a series.

    A number is used again once its series is gone. At worst, some hours of the new series are then listed twice.
    """

    def __init__(self, file: StateFile) -> None:
        self.keys = {
            int(name.removeprefix(SERIES)): msgspec.json.decode(key, type=SeriesKey) for name, key in file.read(SERIES)
        }
        self._numbers = {key: number for number, key in self.keys.items()}
        self._unsaved: Changes = {}
        self._engine_keys: Sequence[SeriesKey] | None = None

    def of_estimates(self, output: Output) -> Integers:
        """Return the number of each estimate's series, and give new series a number."""
        series = output.estimates["series"]
        occurring = np.unique(series)
        keys = [output.keys[s] for s in occurring.tolist()]
        free = (number for number in count() if number not in self.keys)
        for key in keys:
            if key not in self._numbers:
                number = self._numbers[key] = next(free)
                self.keys[number], self._unsaved[f"{SERIES}{number}"] = key, msgspec.json.encode(key)
        return np.array([self._numbers[key] for key in keys], np.int64)[np.searchsorted(occurring, series)]

    def records(self, engine_keys: Sequence[SeriesKey]) -> Changes:
        """Forget the series that the engine has dropped, and return the records that have changed."""
        if engine_keys is not self._engine_keys:  # The engine makes a new list whenever it drops a series.
            self._engine_keys = engine_keys
            for key in sorted(self._numbers.keys() - set(engine_keys)):
                number = self._numbers.pop(key)
                del self.keys[number]
                self._unsaved[f"{SERIES}{number}"] = None
        unsaved, self._unsaved = self._unsaved, {}
        return unsaved


class _StoredSegment(msgspec.Struct, array_like=True):
    changes: int
    steps: list[int]  # the runs' bounds, delta-encoded so that they compress well
    alarms: list[Alarm]


@dataclass(frozen=True)
class Segment:
    """The hours and alarms that some consecutive commits changed.

    An hour has the code `(series << HOUR_BITS) + hours since 1970`, so that a run of hours is a range of codes.
    """

    last: int  # the sequence number of its last commit; it begins after the previous segment
    changes: int  # the number of estimates and alarms published, counting every revision
    runs: Integers  # one row per run: its first code and the code after it; ascending and not adjacent
    alarms: list[Alarm]  # the latest revision of each, stored whole because the engine may forget it

    @classmethod
    def of(cls, sequence: int, series: Integers, times: Integers, alarms: Sequence[Alarm]) -> Self:
        codes = (series << HOUR_BITS) + times // HOUR
        return cls(sequence, len(codes) + len(alarms), _union(codes, codes + 1), _latest_revisions(alarms))

    @classmethod
    def merged(cls, segments: Sequence[Self]) -> Self:
        """Merge one or more segments, which must be in order."""
        starts, ends = np.concatenate([segment.runs for segment in segments]).T
        alarms = _latest_revisions([alarm for segment in segments for alarm in segment.alarms])
        return cls(segments[-1].last, sum(segment.changes for segment in segments), _union(starts, ends), alarms)

    @classmethod
    def decoded(cls, last: int, value: bytes) -> Self:
        stored = msgspec.msgpack.decode(value, type=_StoredSegment)
        return cls(last, stored.changes, np.array(stored.steps, np.int64).cumsum().reshape(-1, 2), stored.alarms)

    def encoded(self) -> bytes:
        return msgspec.msgpack.encode(
            _StoredSegment(self.changes, np.diff(self.runs.ravel(), prepend=0).tolist(), self.alarms)
        )

    def spans(self) -> Iterator[tuple[int, int, int]]:
        """Yield the series number, the start time and the end time of each run."""
        series, times = self.runs[:, 0] >> HOUR_BITS, (self.runs & (2**HOUR_BITS - 1)) * HOUR
        return zip(series.tolist(), times[:, 0].tolist(), times[:, 1].tolist(), strict=True)


def groups_to_merge(segments: Sequence[Segment], unmerged: int, max_changes: int) -> list[list[Segment]]:
    """Divide the segments into groups of neighbours, each to be merged into one.

    The last `unmerged` segments stay alone. Those that more than `max_changes` have followed are left out, to be
    deleted.
    """
    groups, after_group, in_group = list[list[Segment]](), 0, 0
    for segment in reversed(segments):
        if after_group + in_group > max_changes:
            break
        if len(groups) <= unmerged or in_group + segment.changes > MERGED_SHARE * after_group:
            groups.append([])
            after_group, in_group = after_group + in_group, 0
        groups[-1].append(segment)
        in_group += segment.changes
    return [group[::-1] for group in reversed(groups)]


def _union(starts: Integers, ends: Integers) -> Integers:
    """Join the ranges that overlap or touch."""
    starts, ends = np.sort(starts), np.sort(ends)
    opens, closes = np.ones((2, len(starts)), np.bool_)
    opens[1:] = closes[:-1] = starts[1:] > ends[:-1]
    return np.column_stack([starts[opens], ends[closes]])


def _latest_revisions(alarms: Sequence[Alarm]) -> list[Alarm]:
    return list({alarm.id: alarm for alarm in alarms}.values())


class Changed(NamedTuple):
    spans: dict[SeriesKey, list[tuple[int, int]]]  # the starts and ends of the changed hours, in order
    alarms: list[Alarm]


class ChangeIndex:
    """Indexes a partition's commits. Call `record` for every commit, and make a new index after one that failed."""

    def __init__(self, file: StateFile, head: Head, history_days: int) -> None:
        self.epochs = Epochs(file, head)
        self._file, self._history_hours = file, history_days * DAY
        self._numbers = SeriesNumbers(file)
        self._erased = {key.removeprefix(ERASED): _sequence(value) for key, value in file.read(ERASED)}
        self._stored_since = next((_sequence(value) for _, value in file.read(SINCE)), None)
        self._since = head.sequence if self._stored_since is None else self._stored_since
        parts = groupby(file.read(SEGMENTS), lambda record: int(record[0].split("/")[-2]))
        self._segments = sorted((Segment.decoded(last, join_records(own)) for last, own in parts), key=lambda s: s.last)
        # The limit is for a daemon that is restarted so often that it would never reach the next merge.
        self._merge_at = min(len(self._segments), 2 * MERGE_EVERY) + MERGE_EVERY

    def record(self, outputs: Sequence[Output], engine_keys: Sequence[SeriesKey]) -> Changes:
        """Index what the next commit publishes, and return the records to add to that commit."""
        if self._stored_since is None and not engine_keys and not any(output.erased for output in outputs):
            self.epochs.count_commit()  # A partition that has never had a series needs no index yet.
            return {}
        records, alarms = self.epochs.advance(), list[Alarm]()
        sequence = self.epochs.version.sequence
        for output in outputs:
            for erased in output.erased:
                records |= self._erase(erased.station, sequence)
                alarms = [alarm for alarm in alarms if alarm.station != erased.station]
            alarms += output.alarms
        if alarms or any(len(output.estimates) for output in outputs):
            series = np.concatenate([self._numbers.of_estimates(output) for output in outputs])
            times = np.concatenate([output.estimates["time"] for output in outputs])
            if len(self._segments) >= self._merge_at:
                records |= self._merge(HISTORIES_KEPT * self._history_hours * max(len(engine_keys), 1))
            self._segments.append(Segment.of(sequence, series, times, alarms))
            records |= _segment_records(self._segments[-1])
        if self._since != self._stored_since:
            records[SINCE], self._stored_since = msgspec.json.encode(self._since), self._since
        return records | self._numbers.records(engine_keys)

    def knows_changes_after(self, sequence: int) -> bool:
        return sequence >= self._since

    def changed(self, after: int, until: int) -> Changed:
        """Return what the commits `after < sequence <= until` changed, plus whatever shares their segments."""
        before = [self._since, *(segment.last for segment in self._segments)]
        chosen = [s for start, s in zip(before, self._segments, strict=False) if max(start, after) < min(s.last, until)]
        if not chosen:
            return Changed({}, [])
        merged, spans = Segment.merged(chosen), defaultdict[SeriesKey, list[tuple[int, int]]](list)
        for number, start, end in merged.spans():
            if (key := self._numbers.keys.get(number)) is not None:
                spans[key].append((start, end))
        return Changed(dict(spans), merged.alarms)

    def erased(self, after: int) -> list[str]:
        """Return the stations that were erased by a later commit than this one."""
        return sorted(station for station, sequence in self._erased.items() if sequence > after)

    def _erase(self, station: str, sequence: int) -> Changes:
        """Note an erasure, and remove the station's alarms.

        Its hours can stay, as the engine has no values for them.
        """
        self._erased[station] = sequence
        records: Changes = {ERASED + station: msgspec.json.encode(sequence)}
        if len(self._erased) > MAX_ERASURES:
            oldest = min(self._erased, key=self._erased.__getitem__)
            del self._erased[oldest]
            records[ERASED + oldest] = None
        for position, segment in enumerate(self._segments):
            if len(others := [alarm for alarm in segment.alarms if alarm.station != station]) < len(segment.alarms):
                self._segments[position] = replace(segment, alarms=others)
                records |= self._tombstones(segment) | _segment_records(self._segments[position])
        return records

    def _merge(self, max_changes: int) -> Changes:
        groups, records = groups_to_merge(self._segments, MERGE_EVERY, max_changes), dict[str, bytes | None]()
        for segment in self._segments[: len(self._segments) - sum(map(len, groups))]:
            records |= self._tombstones(segment)
            self._since = segment.last
        self._segments = [group[0] if len(group) == 1 else Segment.merged(group) for group in groups]
        for group, merged in zip(groups, self._segments, strict=True):
            if len(group) > 1:
                for segment in group:
                    records |= self._tombstones(segment)
                records |= _segment_records(merged)
        self._merge_at = len(self._segments) + MERGE_EVERY
        return records

    def _tombstones(self, segment: Segment) -> Changes:
        return dict.fromkeys(self._file.keys(f"{SEGMENTS}{segment.last}/"))


def _segment_records(segment: Segment) -> Changes:
    return dict(split_into_records(f"{SEGMENTS}{segment.last}/", segment.encoded()))


def _sequence(value: bytes) -> int:
    return msgspec.json.decode(value, type=int)
