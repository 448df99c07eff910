"""The assembler's state: its series, their records in a checkpoint, and the expiry of series that have ended.

The records are `block/N` (the hourly state of up to 256 series), `series/S` (the open hours or running totals of one
series), `week/S/W` (one week of its archive) and `search` (when series were last checked for expiry).
"""

from collections.abc import Iterable

import msgspec
import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.counts import HOUR, WHOLE, SeriesKey
from countstream.streamer.contract.errors import FatalError
from countstream.streamer.parts.hour import minute_bits
from countstream.streamer.parts.hourly import Block, HourlySeries
from countstream.streamer.parts.sub_hourly import Archive, SubHourlySeries
from countstream.streamer.parts.totals import RunningTotal

VERSION = 2  # of the records; version 1 had no weeks, no `search` and no times of last arrival
DAY = 24 * HOUR


class StationActivity(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True):
    """Tracks the hours in which a station was working, so that the counts it omitted there can be taken for zeros."""

    newest: int = 0  # the latest hour in which the station sent anything
    late: int = 0  # an earlier hour for which it is sending late counts, or 0
    reported_from: int = 0  # the latest stretch that the station has declared complete
    reported_until: int = 0

    def move_to(self, hour: int, quiet_hours: int) -> list[int]:
        """Note that the station is sending this hour, and return the hours that it has thereby finished.

        Those include the hours in between, if the station was silent for no more than `quiet_hours`.
        """
        if hour in (self.newest, self.late):
            return []
        left = [self.late]
        if hour < self.newest:
            self.late = hour
        else:
            was_quiet = hour - self.newest <= (quiet_hours + 1) * HOUR
            left += range(self.newest, hour, HOUR) if was_quiet else [self.newest]
            self.newest, self.late = hour, 0
        return [each for each in left if each]

    def report(self, start: int, end: int) -> None:
        """Note that the station has declared this stretch complete."""
        if not self.reported_from <= start <= self.reported_until:
            self.reported_from = self.reported_until = start
        self.reported_until = max(self.reported_until, end)

    def reported_minutes(self, hour: int) -> int:
        """Return the bit mask of the hour's minutes that have been declared complete."""
        first, end = (min(max((time - hour) // 60, 0), WHOLE) for time in (self.reported_from, self.reported_until))
        return minute_bits(first, end - first)


# These fields have other names in the stored records, and those must never change.
_STORED_NAMES = {"sub_hourly": "parted", "running_total": "running", "activity": "presence"}


class SeriesState(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True, rename=_STORED_NAMES):
    """The extra state that a series needs once it has sent anything other than hourly counts."""

    sub_hourly: SubHourlySeries | None = None
    running_total: RunningTotal | None = None
    activity: StationActivity | None = None  # belongs to the station, and is stored with its first series


class _Record(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True):
    version: int
    block: Block | None = None
    series: SeriesState | None = None
    week: bytes | None = None
    searched_at: int = 0
    latest: int = 0


class _Versioned(msgspec.Struct):
    version: int


class AssemblerState:
    """All series by number, with a note of what has changed since the last checkpoint."""

    def __init__(self, max_series: int, history_days: int) -> None:
        self._max_series, self._history_days = max_series, history_days
        self.hourly = HourlySeries()
        self.series_by_station: dict[str, list[int]] = {}  # the numbers of each station's series
        self.series: dict[int, SeriesState] = {}
        self._archives: dict[int, Archive] = {}
        self._changed: set[int] = set()  # series that have changed since the last checkpoint
        self._outdated: set[str] = set()  # names of records to delete, since their series were dropped or renumbered
        self._searched_at = 0  # the latest time of any count, as of the last search for series that have ended

    def add(self, key: SeriesKey, offset: int) -> int | None:
        """Register a new series and return its number, or None if there are already too many."""
        self._drop_ended()
        if len(self.hourly.keys) >= self._max_series:
            return None
        self.series_by_station.setdefault(key.station, []).append(s := self.hourly.add(key, offset))
        return s

    def edit(self, s: int) -> SeriesState:
        """Return a series' state for editing, and include it in the next checkpoint."""
        self._changed.add(s)
        return self.series.get(s) or self.series.setdefault(s, SeriesState())

    def archive(self, s: int) -> Archive:
        """Return a series' archive.

        It reaches back a little further than the engine's history, so the engine refuses any part that is too old for
        it.
        """
        return self._archives.get(s) or self._archives.setdefault(s, Archive(self._history_days // 7 + 3))

    def checkpoint(self) -> dict[str, bytes | None]:
        """Return the records that may have changed since the last checkpoint or restore. None deletes a record."""
        records: dict[str, _Record | None] = dict.fromkeys(sorted(self._outdated))
        records["search"] = _Record(VERSION, searched_at=self._searched_at, latest=self.hourly.latest)
        records |= {_block_name(at): _Record(VERSION, block=block) for at, block in enumerate(self.hourly.blocks())}
        for s in sorted(self._changed):
            records[_series_name(s)] = _Record(VERSION, series=self.series[s])
            if archive := self._archives.get(s):
                archive.pack()
                for week in sorted(archive.changed):
                    packed = archive.weeks.get(week)
                    records[_week_name(s, week)] = _Record(VERSION, week=packed) if packed else None
                archive.changed.clear()
        self._changed, self._outdated = set(), set()
        return {name: None if record is None else msgspec.msgpack.encode(record) for name, record in records.items()}

    def restore(self, records: Iterable[tuple[str, bytes]]) -> None:
        """Fill an empty state from the latest value of every record. The records must be sorted by name."""
        for name, value in records:
            if msgspec.msgpack.decode(value, type=_Versioned).version > VERSION:
                raise FatalError("the state's parts of hours are from a newer countstream: upgrade this one")
            record, numbers = msgspec.msgpack.decode(value, type=_Record), list(map(int, name.split("/")[1:]))
            if record.block:
                self.hourly.load(record.block)
            if record.series:
                self.series[numbers[0]] = record.series
                if record.version == 1:
                    self.hourly.last_arrival[numbers[0]] = max(
                        self.hourly.last_arrival[numbers[0]], _latest_time(record.series)
                    )
            if record.week:
                self.archive(numbers[0]).weeks[numbers[1]] = record.week
            self._searched_at, self.hourly.latest = (
                max(self._searched_at, record.searched_at),
                max(self.hourly.latest, record.latest),
            )
        self.hourly.latest = int(self.hourly.last_arrival.max(initial=self.hourly.latest))
        self._index_stations()

    def _drop_ended(self) -> None:
        """Drop the series that have sent nothing for `history_days`.

        Below `max_series`, that is judged as of the previous search, which was at least a day earlier. So one live
        count does not expire the series whose old files are still being loaded.
        """
        hourly, is_full = self.hourly, len(self.hourly.keys) >= self._max_series
        if hourly.latest <= self._searched_at + (0 if is_full else DAY):
            return
        as_of, self._searched_at = hourly.latest if is_full else self._searched_at, hourly.latest
        remains = hourly.last_arrival[: len(hourly.keys)] + self._history_days * DAY >= as_of
        if not remains.all():
            self._keep_only(remains)

    def erase(self, station: str) -> bool:
        """Forget a station, and return whether it was known."""
        is_known = station in self.series_by_station
        if is_known:
            self._keep_only(np.array([key.station != station for key in self.hourly.keys]))
        return is_known

    def _keep_only(self, remains: NDArray[np.bool_]) -> None:
        hourly = self.hourly
        order = _filling_gaps(np.flatnonzero(remains).tolist())
        activities = {hourly.keys[s].station: series.activity for s, series in self.series.items() if series.activity}
        self._outdated.update(map(_block_name, range(len(hourly.blocks()))))
        self._renumber({old: new for new, old in enumerate(order)})
        hourly.keep_only(order)
        self._index_stations()
        for station, activity in activities.items():
            for s in self.series_by_station.get(station, []):
                self.edit(s).activity = activity if s == self.series_by_station[station][0] else None

    def _renumber(self, numbers: dict[int, int]) -> None:
        for s in [s for s in self.series if numbers.get(s) != s]:
            self._outdated.add(_series_name(s))
            self._changed.add(s)
            if archive := self._archives.get(s):
                archive.changed.update(archive.weeks)
                self._outdated.update(_week_name(s, week) for week in archive.changed)
        self.series = {numbers[s]: series for s, series in self.series.items() if s in numbers}
        self._archives = {numbers[s]: archive for s, archive in self._archives.items() if s in numbers}
        self._changed = {numbers[s] for s in self._changed if s in numbers}

    def _index_stations(self) -> None:
        self.series_by_station = {}
        for s, (station, _) in enumerate(self.hourly.keys):
            self.series_by_station.setdefault(station, []).append(s)


def _filling_gaps(remaining: list[int]) -> list[int]:
    """Order the remaining series so that the last ones take the numbers of those that are gone.

    All others keep their numbers, so their records need not be written again.
    """
    staying, moving = {s for s in remaining if s < len(remaining)}, iter([s for s in remaining if s >= len(remaining)])
    return [s if s in staying else next(moving) for s in range(len(remaining))]


def _latest_time(series: SeriesState) -> int:
    return max(
        [
            0,
            *(series.sub_hourly.hours if series.sub_hourly else ()),
            *(series.running_total.latest.times if series.running_total else ()),
        ]
    )


def _block_name(at: int) -> str:
    return f"block/{at:05}"


def _series_name(s: int) -> str:
    return f"series/{s:07}"


def _week_name(s: int, week: int) -> str:
    return f"week/{s:07}/{week:05}"
