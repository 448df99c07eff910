"""Converts between UTC and a station's local time, and tells working days from weekends and holidays.

Times are seconds since 1970 in UTC. Days are local dates, as days since 1970. Everything works on whole arrays.
"""

from bisect import bisect_left
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.counts import HOUR
from countstream.streamer.contract.days_off import TUESDAY, DaysOff, days_off_of
from countstream.streamer.contract.stations import Stations
from countstream.streamer.contract.zones import Clock, clock_of

Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]


class Instants(NamedTuple):
    """The UTC times at which local clocks show some local times.

    `earlier` and `later` differ only for a time that occurs twice, when the clocks go back. Neither means anything for
    a time that is `skipped`, when the clocks go forward.
    """

    earlier: Integers
    later: Integers
    skipped: Flags


@dataclass(frozen=True)
class Calendar:
    """The time zone and the days off of one station. Stations with the same rules have equal calendars."""

    clock: Clock = field(default_factory=Clock)
    days_off: DaysOff = field(default_factory=DaysOff)

    @classmethod
    def of(cls, stations: Stations, station: str) -> "Calendar":
        place = stations[station]
        return cls(stations.clock(place.timezone), stations.days_off(place.holidays))

    @classmethod
    def named(cls, timezone: str | None = None, region: str | None = None) -> "Calendar":
        return cls(clock_of(timezone), days_off_of(region))

    def local_seconds(self, times: Integers) -> Integers:
        """Convert UTC times to what local clocks show then, as seconds since local midnight on 1 January 1970."""
        return times + _offsets(self.clock, np.array(self.clock.changes, np.int64), times)

    def utc_seconds(self, local: Integers) -> Instants:
        changes, offsets = np.array(self.clock.changes, np.int64), np.array(self.clock.offsets)
        by_old_offset = local - _offsets(self.clock, changes + np.maximum(offsets[:-1], offsets[1:]), local)
        by_new_offset = local - _offsets(self.clock, changes + np.minimum(offsets[:-1], offsets[1:]), local)
        return Instants(by_old_offset, by_new_offset, by_old_offset > by_new_offset)

    def days_and_hours(self, times: Integers) -> tuple[Integers, Integers]:
        """Return the local date of each time, and its local hour from 0 to 23."""
        return np.divmod(self.local_seconds(times) // HOUR, 24)

    def holidays(self, year: int) -> dict[int, str]:
        """Return the names of a year's holidays and extra days off, by day. Ordinary weekends are not among them."""
        days, names = self.days_off.holidays, self.days_off.names
        first, end = (bisect_left(days, new_year(each)) for each in (year, year + 1))
        return dict(zip(days[first:end], names[first:end], strict=True))

    def is_holiday(self, days: Integers) -> Flags:
        return np.isin(days, self.days_off.holidays)

    def is_weekend(self, days: Integers) -> Flags:
        weeks = np.array([[day in weekend.weekdays for day in range(7)] for weekend in self.days_off.weekends])
        weekend: Flags = weeks[self._weekend_in_force(days), weekday_of(days)] & ~np.isin(days, self.days_off.worked)
        return weekend

    def is_working(self, days: Integers) -> Flags:
        return ~(self.is_weekend(days) | self.is_holiday(days))

    def rest_day(self, days: Integers) -> Integers:
        """Return the weekday that a holiday on each of these days would be most like: Sunday, but Friday in Cairo."""
        return np.array([weekend.rest_day for weekend in self.days_off.weekends])[self._weekend_in_force(days)]

    def day_types(self, days: Integers) -> Integers:
        """Return the weekday whose traffic each day is expected to have.

        A holiday counts as the weekly day of rest, and a weekend day that is worked counts as a Tuesday.
        """
        weekdays = np.where(np.isin(days, self.days_off.worked), TUESDAY, weekday_of(days))
        return np.where(self.is_holiday(days), self.rest_day(days), weekdays)

    def _weekend_in_force(self, days: Integers) -> NDArray[np.intp]:
        return np.searchsorted([weekend.since for weekend in self.days_off.weekends[1:]], days, side="right")


def local_seconds(times: Integers, timezone: str | None) -> Integers:
    return Calendar.named(timezone).local_seconds(times)


def utc_seconds(local: Integers, timezone: str | None) -> Instants:
    return Calendar.named(timezone).utc_seconds(local)


def new_year(year: int) -> int:
    return int(np.datetime64(f"{year:04}-01-01").astype(np.int64))


def year_of(days: Integers) -> Integers:
    return days.astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64) + 1970


def weekday_of(days: Integers) -> Integers:
    """Return the weekday of each day, with Monday as 0."""
    return (days + 3) % 7  # 1970 began on a Thursday


def _offsets(clock: Clock, changes: Integers, times: Integers) -> Integers:
    return np.array(clock.offsets, np.int64)[np.searchsorted(changes, times, side="right")]
