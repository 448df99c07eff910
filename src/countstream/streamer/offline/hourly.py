"""A station's counts on an unbroken grid of hours, which is the input of `fit`, `compare` and `expand`.

An operator's marks are applied here, and the counts that `validity.py` finds invalid are left out.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from countstream.kernels.arrays import Flags, Floats, Integers
from countstream.streamer.contract.calendar import Calendar, weekday_of
from countstream.streamer.contract.counts import DEFAULT_CATEGORY, HOUR, NO_COUNT, WHOLE, Counts, Mark, SeriesKey
from countstream.streamer.contract.marks import corrected, prevailing, without_erased
from countstream.streamer.contract.stations import Stations
from countstream.streamer.offline.validity import find_invalid, usual_week

LONGEST_DAY = 25  # hours

# What a mark says about the validity of a count: -1 is invalid and 1 is valid. A retired counter's counts say nothing
# about the traffic, so they are invalid too. Other marks, such as scale and move, leave the question open, which is 0.
VALIDITY_BY_MARK = {"faulty": -1.0, "retired": -1.0, "genuine": 1.0}


@dataclass(frozen=True, eq=False)
class Timeline:
    """Consecutive hours, and the local days that they fall on."""

    times: Integers  # by hour: seconds since 1970 in UTC
    calendar: Calendar
    day_of_hour: Integers  # by hour: the index of its day in the arrays by day
    clock_hours: Integers  # by hour: the hour of the local day, from 0 to 23
    days: Integers  # by day: days since 1970
    day_lengths: Integers  # by day: its length in hours, including any that lie outside the timeline

    @classmethod
    def spanning(cls, times: Integers, calendar: Calendar) -> "Timeline":
        """Build the timeline from the earliest of these times to the latest."""
        wider = np.arange(times.min() - LONGEST_DAY * HOUR, times.max() + (LONGEST_DAY + 1) * HOUR, HOUR)
        (day, hour), inner = calendar.days_and_hours(wider), slice(LONGEST_DAY, -LONGEST_DAY)
        days, day_of_hour = np.unique(day[inner], return_inverse=True)
        return cls(wider[inner], calendar, day_of_hour, hour[inner], days, np.bincount(day - day[0])[days - day[0]])

    @property
    def weekdays(self) -> Integers:
        return weekday_of(self.days)

    @cached_property
    def day_types(self) -> Integers:
        return self.calendar.day_types(self.days)

    @cached_property
    def week_hours(self) -> Integers:
        """Each hour's number within the week: 24 times its day type, plus its hour of the day."""
        return 24 * self.day_types[self.day_of_hour] + self.clock_hours

    @cached_property
    def working_days(self) -> Flags:
        return self.calendar.is_working(self.days)

    def spread_out(self, times: Integers, values: ArrayLike) -> Floats:
        """Place the values at their times in an array by hour, which is NaN elsewhere."""
        hourly = np.full(len(self.times), np.nan)
        hourly[(times - self.times[0]) // HOUR] = values
        return hourly

    def daily_totals(self, hourly: Floats) -> Floats:
        """Sum hourly values by local day. A day that lacks an hour gets NaN."""
        whole = np.bincount(self.day_of_hour) == self.day_lengths
        return np.where(whole, np.bincount(self.day_of_hour, hourly), np.nan)


@dataclass(frozen=True, eq=False)
class StationCounts:
    """The hourly counts of each of a station's categories, on one timeline."""

    name: str
    timeline: Timeline
    received: Mapping[str, Floats]  # by category, after scale and move marks are applied; NaN is a missing hour
    keep_faults: bool = False  # whether to skip the search for invalid counts; marks apply all the same
    marks: Sequence[Mark] = ()

    @classmethod
    def of(cls, counts: Counts, calendar: Calendar, keep_faults: bool, marks: Sequence[Mark]) -> "StationCounts":
        """Build it from rows that all belong to one station."""
        name = counts.keys[counts.key[0]].station
        marks = [mark for mark in marks if mark.station == name]
        counts = corrected(counts, marks)
        timeline, received = Timeline.spanning(counts.time, calendar), {}
        for series in np.unique(counts.key):
            rows = counts[counts.key == series]
            received[counts.keys[series].category] = timeline.spread_out(rows.time, rows.count)
        return cls(name, timeline, dict(sorted(received.items())), keep_faults, marks)

    def marked_validity(self, category: str) -> Floats:
        """Return for each hour what its latest mark says: -1 for invalid, 1 for valid, and 0 for nothing."""
        # The last entry is for the hours that have no mark.
        marked = np.array([*(VALIDITY_BY_MARK.get(mark.verdict, 0.0) for mark in self.marks), 0.0])
        return marked[prevailing(self.marks, SeriesKey(self.name, category), self.timeline.times)]

    @cached_property
    def counts(self) -> dict[str, Floats]:
        """The counts by category, with NaN in place of the invalid ones. A mark overrides the automatic check."""
        return {
            name: np.where(apply_marks(self._detect_invalid(name), self.marked_validity(name)), np.nan, hourly)
            for name, hourly in self.received.items()
        }

    def _detect_invalid(self, category: str) -> Flags:
        timeline, hourly = self.timeline, self.received[category]
        if self.keep_faults:
            return np.zeros(len(hourly), np.bool_)
        usual = usual_week(hourly, timeline.week_hours, timeline.day_of_hour)
        clock = 24 * timeline.weekdays[timeline.day_of_hour] + timeline.clock_hours
        return find_invalid(hourly, usual, clock, [other for name, other in self.received.items() if name != category])


def apply_marks(detected: Flags, marked: Floats) -> Flags:
    """Flag the invalid hours. An hour's mark decides if there is one, and otherwise the automatic check does."""
    return np.where(marked == 0, detected, marked < 0)


def whole_hours(counts: Counts) -> Counts:
    """Treat an hour as missing if it was only partly counted, or if its count is a share of a longer total."""
    if counts.covered is None:
        return counts
    return replace(counts, count=np.where(counts.covered == WHOLE, counts.count, NO_COUNT), covered=None)


def by_station(counts: Counts, stations: Stations, keep_faults: bool, marks: Sequence[Mark]) -> Iterator[StationCounts]:
    """Split counts by station, in order of name, leaving out those that a mark has erased."""
    counts = without_erased(counts, marks)
    for name, rows in rows_by_station(counts).items():
        yield StationCounts.of(counts[rows], Calendar.of(stations, name), keep_faults, marks)


def rows_by_station(counts: Counts) -> dict[str, Integers]:
    """Return the indices of the rows that hold a count, for each station in order of name."""
    names, station_of = np.unique([key.station for key in counts.keys], return_inverse=True)
    stations = np.where(counts.count == NO_COUNT, len(names), station_of.astype(np.int32)[counts.key])
    parts = np.split(np.argsort(stations, kind="stable"), np.bincount(stations, minlength=len(names)).cumsum())
    return {name: rows for name, rows in zip(names.tolist(), parts, strict=False) if len(rows)}


def series_name(key: SeriesKey) -> str:
    """Name a series by its station, followed by its category unless that is the default one."""
    return key.station if key.category == DEFAULT_CATEGORY else f"{key.station} / {key.category}"


def run_lengths(values: Floats | Flags) -> Integers:
    """Return, for each value, the length of the run of equal values that contains it."""
    lengths = np.diff(np.flatnonzero(np.r_[True, values[1:] != values[:-1], True]))
    return np.repeat(lengths, lengths)
