"""A station's counts on an unbroken grid of hours, and the local days that those hours make up."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from countstream.kernels.arrays import Flags, Floats, Integers
from countstream.streamer.contract.calendar import Calendar, weekday_of
from countstream.streamer.contract.counts import HOUR, NO_COUNT, WHOLE, Counts, Mark, SeriesKey
from countstream.streamer.contract.marks import corrected, prevailing, without_erased
from countstream.streamer.contract.stations import Stations
from countstream.streamer.offline.validity import unsound, usual_week

LONGEST_DAY = 25  # hours

# The counts of a counter that has been retired say nothing about the traffic, so they are left out like false ones.
# Those that are scaled or moved are judged like any others.
VERDICTS = {"faulty": -1.0, "retired": -1.0, "genuine": 1.0}


@dataclass(frozen=True, eq=False)
class Timeline:
    """Consecutive hours at a place. Arrays are by hour or by day, as their names say."""

    times: Integers
    calendar: Calendar
    day_of_hour: Integers  # a position in the arrays by day
    clock_hours: Integers
    days: Integers  # since 1970
    day_lengths: Integers  # in hours, including those that the timeline cuts off

    @classmethod
    def spanning(cls, times: Integers, calendar: Calendar) -> "Timeline":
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
        """By hour: 24 times its day type, plus its hour of the day."""
        return 24 * self.day_types[self.day_of_hour] + self.clock_hours

    @cached_property
    def working_days(self) -> Flags:
        return self.calendar.is_working(self.days)

    def spread_out(self, times: Integers, values: ArrayLike) -> Floats:
        """By hour, with NaN for the hours that are not among `times`."""
        hourly = np.full(len(self.times), np.nan)
        hourly[(times - self.times[0]) // HOUR] = values
        return hourly

    def daily_totals(self, hourly: Floats) -> Floats:
        """NaN for a day that lacks an hour."""
        whole = np.bincount(self.day_of_hour) == self.day_lengths
        return np.where(whole, np.bincount(self.day_of_hour, hourly), np.nan)


@dataclass(frozen=True, eq=False)
class StationCounts:
    name: str
    timeline: Timeline
    received: Mapping[str, Floats]  # by category, once scaled and moved; NaN is a missing hour
    keep_faults: bool = False
    marks: Sequence[Mark] = ()

    @classmethod
    def of(cls, counts: Counts, calendar: Calendar, keep_faults: bool, marks: Sequence[Mark]) -> "StationCounts":
        """From the rows of one station."""
        name = counts.keys[counts.key[0]].station
        marks = [mark for mark in marks if mark.station == name]
        counts = corrected(counts, marks)
        timeline, received = Timeline.spanning(counts.time, calendar), {}
        for series in np.unique(counts.key):
            rows = counts[counts.key == series]
            received[counts.keys[series].category] = timeline.spread_out(rows.time, rows.count)
        return cls(name, timeline, dict(sorted(received.items())), keep_faults, marks)

    def verdicts(self, category: str) -> Floats:
        """By hour, the latest mark's value in VERDICTS, or 0."""
        # The last entry is for the hours that have no mark.
        verdicts = np.array([*(VERDICTS.get(mark.verdict, 0.0) for mark in self.marks), 0.0])
        return verdicts[prevailing(self.marks, SeriesKey(self.name, category), self.timeline.times)]

    @cached_property
    def counts(self) -> dict[str, Floats]:
        """Without the unsound hours, unless they are to be kept. Marks have the last word."""
        return {
            name: np.where(overruled(self._unsound(name), self.verdicts(name)), np.nan, hourly)
            for name, hourly in self.received.items()
        }

    def _unsound(self, category: str) -> Flags:
        timeline, hourly = self.timeline, self.received[category]
        if self.keep_faults:
            return np.zeros(len(hourly), np.bool_)
        usual = usual_week(hourly, timeline.week_hours, timeline.day_of_hour)
        clock = 24 * timeline.weekdays[timeline.day_of_hour] + timeline.clock_hours
        return unsound(hourly, usual, clock, [other for name, other in self.received.items() if name != category])


def overruled(suspected: Flags, verdicts: Floats) -> Flags:
    """The faulty hours, once marks have had their say."""
    return np.where(verdicts == 0, suspected, verdicts < 0)


def whole_hours(counts: Counts) -> Counts:
    """An hour that lacks parts, or that holds a share of a longer total, is missing."""
    if counts.covered is None:
        return counts
    return replace(counts, count=np.where(counts.covered == WHOLE, counts.count, NO_COUNT), covered=None)


def by_station(counts: Counts, stations: Stations, keep_faults: bool, marks: Sequence[Mark]) -> Iterator[StationCounts]:
    counts = without_erased(counts, marks)
    for name, rows in rows_by_station(counts).items():
        yield StationCounts.of(counts[rows], Calendar.of(stations, name), keep_faults, marks)


def rows_by_station(counts: Counts) -> dict[str, Integers]:
    """The rows that hold a count, by station in order of name."""
    names, station_of = np.unique([key.station for key in counts.keys], return_inverse=True)
    stations = np.where(counts.count == NO_COUNT, len(names), station_of.astype(np.int32)[counts.key])
    parts = np.split(np.argsort(stations, kind="stable"), np.bincount(stations, minlength=len(names)).cumsum())
    return {name: rows for name, rows in zip(names.tolist(), parts, strict=False) if len(rows)}


def run_lengths(values: Floats | Flags) -> Integers:
    """For each value, the length of the run of equal values that it is in."""
    lengths = np.diff(np.flatnonzero(np.r_[True, values[1:] != values[:-1], True]))
    return np.repeat(lengths, lengths)
