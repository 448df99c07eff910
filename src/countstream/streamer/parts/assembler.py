"""Assembles hourly counts from hours, parts of hours and running totals. This is the stage before the engine.

Like the engine, it has no I/O and no clock, and its output does not depend on how the input is cut into batches.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.contract.counts import (
    ALL_REPORTED,
    HOUR,
    NO_COUNT,
    RUNNING_TOTAL,
    UNSTATED,
    WHOLE,
    Counts,
    Reported,
    SeriesKey,
)
from countstream.streamer.contract.limits import too_many_series
from countstream.streamer.contract.results import ACCEPTED, DUPLICATE, HELD, MISSING, REJECTED, Output, Rejection
from countstream.streamer.contract.stations import Stations
from countstream.streamer.parts.hour import ALL_MINUTES, SLOT_OF, Change, HourSum, minute_bits
from countstream.streamer.parts.hourly import REMEMBERED_HOURS
from countstream.streamer.parts.state import AssemblerState, StationActivity
from countstream.streamer.parts.sub_hourly import NO_INTERVAL, SubHourlySeries
from countstream.streamer.parts.totals import RunningTotal

NO_COUNT_OF_ITS_OWN = -1

USUAL_STEP_SECONDS = 5 * 60  # most intervals are a multiple of this
OFF_INTERVAL = "the time is not the start of one of the station's hours, nor of {} in one"

_UNKNOWN = -1


@dataclass
class Assembled:
    """The hourly counts made of a batch, with the mapping between those counts and the batch's rows."""

    counts: Counts
    rows: NDArray[np.int64]  # for each count, the row of the batch that produced it
    own_counts: NDArray[np.int64]  # for each row, the count that decides its outcome, if there is one
    outcomes: NDArray[np.uint8]  # for each row, its outcome if it has no such count
    rejections: list[Rejection] = field(default_factory=list)

    @classmethod
    def row_by_row(cls, counts: Counts) -> "Assembled":
        """Wrap a batch in which every row already is one hourly count."""
        rows = np.arange(len(counts))
        return cls(counts, rows, rows, np.zeros(len(counts), np.uint8))

    def by_input_row(self, output: Output) -> Output:
        """Restate the engine's outcomes and rejections, which refer to the counts, in terms of the batch's rows."""
        output.rejections = self.rejections + [
            rejection if rejection.row is None else replace(rejection, row=int(self.rows[rejection.row]))
            for rejection in output.rejections
        ]
        outcomes, has_count = self.outcomes.copy(), self.own_counts != NO_COUNT_OF_ITS_OWN
        outcomes[has_count] = output.row_outcomes[self.own_counts[has_count]]
        outcomes[[rejection.row for rejection in output.rejections if rejection.row is not None]] = REJECTED
        output.row_outcomes = outcomes
        output.later_outcomes += {"rejected": sum(rejection.row is None for rejection in self.rejections)}
        return output


class _Builder:
    """Builds an `Assembled` while the rows of a batch are processed. `row` is the current one."""

    def __init__(self, rows: int) -> None:
        self.row = 0
        self._own_counts, self._outcomes = [NO_COUNT_OF_ITS_OWN] * rows, [DUPLICATE] * rows
        self._keys: dict[SeriesKey, int] = {}
        self._counts: list[int] = []  # five numbers for each count: row, key, time, count, coverage
        self._rejections: list[Rejection] = []

    def emit(self, key: SeriesKey, changes: Iterable[Change], *, own: bool) -> None:
        """Add hourly counts that the current row has produced.

        `own` is true for the hour that the row belongs to. A row may change other hours too, for example by revealing
        the interval of the parts before it.
        """
        number = self._keys.setdefault(key, len(self._keys))
        for time, (traffic, covered) in changes:
            if own:
                self._own_counts[self.row] = len(self._counts) // 5
            self._counts += self.row, number, time, traffic, covered

    def set_outcome(self, outcome: int) -> None:
        """Set the outcome that the current row has if it produces no count of its own."""
        self._outcomes[self.row] = outcome

    def reject(self, key: SeriesKey, time: int, value: float, reason: str, *, from_earlier_row: bool = False) -> None:
        """Reject the current row or, with `from_earlier_row`, a part that came earlier and has waited in vain."""
        self._rejections.append(Rejection.of(None if from_earlier_row else self.row, key, time, value, reason))

    def build(self) -> Assembled:
        rows, key, time, count, covered = np.array(self._counts, np.int64).reshape(-1, 5).T.copy()
        coverage = None if (covered == WHOLE).all() else covered.astype(np.uint8)
        counts = Counts(list(self._keys), key.astype(np.int32), time, count.astype(np.int32), coverage)
        return Assembled(
            counts, rows, np.array(self._own_counts, np.int64), np.array(self._outcomes, np.uint8), self._rejections
        )


@dataclass(frozen=True)
class Zeros:
    """Says when a count that was not sent means zero. These are the settings `zeros_omitted` and `quiet_hours`."""

    omitted: bool = False
    quiet_hours: int = 0


class Assembler:
    """Turns what counters report into hourly counts, and emits an hour again whenever its sum changes.

    In its methods, `s` is the number of a series, and `hour` is the time at which an hour starts.
    """

    def __init__(self, stations: Stations, zeros: Zeros, max_series: int, history_days: int) -> None:
        self._stations = stations
        self._zeros = zeros
        self._max_series = max_series
        self._state = AssemblerState(max_series, history_days)
        self._hourly = self._state.hourly
        self._builder = _Builder(0)
        self.checkpoint, self.restore, self.erase = self._state.checkpoint, self._state.restore, self._state.erase

    @property
    def keys(self) -> list[SeriesKey]:
        return self._hourly.keys

    def take(self, reported: Reported) -> Assembled:
        if (counts := self._only_hours(reported)) is not None:
            return Assembled.row_by_row(counts)
        builder = self._builder = _Builder(len(reported))
        columns = reported.key, reported.time, reported.value, reported.minutes, reported.covered
        for builder.row, (key, time, value, minutes, covered) in enumerate(
            zip(*(c.tolist() for c in columns), strict=True)
        ):
            if value == ALL_REPORTED:
                self._take_all_reported(reported.keys[key].station, time, minutes)
            else:
                self._take_row(reported.keys[key], time, value, minutes, covered)
        return builder.build()

    def _only_hours(self, reported: Reported) -> Counts | None:
        """Take the fast path for a batch of hourly counts from known hourly series. Return None for any other batch."""
        hourly = self._hourly
        numbers = [hourly.numbers.get(key, _UNKNOWN) for key in reported.keys]
        if self._zeros.omitted or _UNKNOWN in numbers or not self._state.series.keys().isdisjoint(numbers):
            return None
        offsets = np.array([hourly.offsets[s] for s in numbers], np.int64)
        starts = reported.time - offsets[reported.key] if offsets.any() else reported.time
        is_hour = (reported.minutes == UNSTATED) | (reported.minutes == WHOLE)
        if not (is_hour & (starts // HOUR * HOUR == starts) & (reported.value != ALL_REPORTED)).all():
            return None
        hourly.remember(np.array(numbers, np.intp)[reported.key], reported)
        covered = None if (reported.covered == WHOLE).all() else reported.covered
        return Counts(reported.keys, reported.key, reported.time, np.rint(reported.value).astype(np.int32), covered)

    def _take_row(self, key: SeriesKey, time: int, value: float, minutes: int, covered: int) -> None:
        builder = self._builder
        s = self._hourly.numbers.get(key)
        offset = self._offset(key, time, minutes) if s is None else self._hourly.offsets[s]
        into_hour = (time - offset) % HOUR
        if minutes != RUNNING_TOTAL and into_hour % (60 * (minutes or 1)):
            builder.reject(key, time, value, OFF_INTERVAL.format(f"{minutes} minutes" if minutes else "a minute"))
            return
        if s is None:
            self._hourly.latest = max(self._hourly.latest, time)
            if (s := self._state.add(key, offset)) is None:
                builder.reject(key, time, value, too_many_series(self._max_series))
                return
        self._hourly.record_arrival(s, time)
        if minutes == RUNNING_TOTAL:
            self._take_total(s, time, None if value == NO_COUNT else round(value))
        elif (
            into_hour % USUAL_STEP_SECONDS
            and minutes == UNSTATED
            and self._has_sent_only_other_hours(s, time - into_hour)
        ):
            builder.reject(key, time, value, NO_INTERVAL)
        elif into_hour or minutes not in (UNSTATED, WHOLE) or s in self._state.series or self._zeros.omitted:
            self._take_part(s, time - into_hour, SLOT_OF[into_hour // 60, minutes], value, covered)
        else:
            self._hourly.remember_one(s, time, value, minutes, covered)
            builder.emit(key, [(time, HourSum(round(value), covered))], own=True)

    def _has_sent_only_other_hours(self, s: int, hour: int) -> bool:
        """Tell whether the series has sent only whole hours so far, and none for this hour.

        A time at an odd minute then far more often means a wrong clock than a change to counts for every minute.
        """
        times = [] if s in self._state.series else [time for time, *_ in self._hourly.remembered(s)]
        return bool(times) and hour not in times

    def _offset(self, key: SeriesKey, time: int, minutes: int) -> int:
        """Return the seconds by which a new series' hours start after those of UTC.

        They follow the station's time zone, unless the first count may be that of a whole hour of UTC.
        """
        if minutes in (UNSTATED, WHOLE) and time % HOUR == 0:
            return 0
        clock = Calendar(self._stations.clock(self._stations[key.station].timezone))
        return int(time - clock.local_seconds(np.array([time]))[0]) % HOUR

    def _take_total(self, s: int, time: int, total: int | None) -> None:
        series = self._state.edit(s)
        running_total = series.running_total = series.running_total or RunningTotal()
        self._builder.set_outcome(
            MISSING if total is None else DUPLICATE if running_total.has(time, total) else ACCEPTED
        )
        self._builder.emit(self._hourly.keys[s], running_total.add(time, total, self._hourly.offsets[s]), own=True)

    def _take_part(self, s: int, hour: int, slot: int, value: float, covered: int) -> None:
        """Add a part to its hour. If senders omit zeros, first fill in those of the hours that the station has left."""
        key, zeros = self._hourly.keys[s], self._zeros
        sub_hourly = self._sub_hourly(s, hour)
        if zeros.omitted and value != NO_COUNT:
            for left in self._activity(key.station).move_to(hour, zeros.quiet_hours):
                for member in self._state.series_by_station[key.station]:
                    self._add_zeros(member, left, ALL_MINUTES, again=0, own=False)
        if hour not in sub_hourly.hours:
            self._open(s, sub_hourly, hour)
        self._builder.set_outcome(MISSING if value == NO_COUNT else HELD)
        for change in sub_hourly.add(hour, slot, value, covered, is_sparse=zeros.omitted):
            self._builder.emit(key, [change], own=change[0] == hour)

    def _take_all_reported(self, station: str, time: int, minutes: int) -> None:
        """Handle a station's message that it has sent everything for an interval, so that all else in it is zero."""
        if station in self._state.series_by_station:
            activity = self._activity(station)
            activity.report(time, time + 60 * minutes)
            for s in self._state.series_by_station[station]:
                hour = time - (time - self._hourly.offsets[s]) % HOUR
                again = minute_bits((time - hour) // 60, minutes) & ALL_MINUTES
                self._add_zeros(s, hour, activity.reported_minutes(hour), again, own=True)

    def _add_zeros(self, s: int, hour: int, minutes: int, again: int, *, own: bool) -> None:
        """Count as zero those of the hour's `minutes` that have no part. Both sets of minutes are bit masks.

        A zero must never replace a count whose parts are no longer stored. So such an hour gets only the minutes that
        have just been reported `again`.
        """
        if self._state.edit(s).running_total or (hour - self._hourly.offsets[s]) % HOUR:
            return
        sub_hourly = self._sub_hourly(s, hour)
        if hour not in sub_hourly.hours:
            if hour < sub_hourly.since or sub_hourly.has_forgotten(hour):
                return
            self._open(s, sub_hourly, hour)
        changes = sub_hourly.add_zeros(hour, again if sub_hourly.hours[hour].reopened else minutes)
        self._builder.emit(self._hourly.keys[s], changes, own=own)

    def _open(self, s: int, sub_hourly: SubHourlySeries, hour: int) -> None:
        for unused in sub_hourly.open(hour, self._state.archive(s)):
            self._builder.reject(self._hourly.keys[s], *unused, from_earlier_row=True)

    def _sub_hourly(self, s: int, hour: int) -> SubHourlySeries:
        """Return the series' sub-hourly state.

        A new state starts from the series' last few counts. They were taken for whole hours, and may have been parts.
        """
        series = self._state.edit(s)
        if series.sub_hourly is None:
            remembered = self._hourly.remembered(s)
            times = [time for time, *_ in remembered] or [hour]
            series.sub_hourly = SubHourlySeries(since=max(times[0], times[-1] - (REMEMBERED_HOURS - 1) * HOUR))
            for time, value, minutes, covered in remembered:
                series.sub_hourly.open(time, self._state.archive(s))
                series.sub_hourly.add(time, SLOT_OF[0, minutes], value, covered, is_sparse=False)
        return series.sub_hourly

    def _activity(self, station: str) -> StationActivity:
        series = self._state.edit(self._state.series_by_station[station][0])
        series.activity = series.activity or StationActivity()
        return series.activity
