"""Builds the calendar tables that the kernels read, since they cannot handle time zones or holidays themselves.

A *zone* is a time zone together with a region's holidays. For each zone, the tables give every hour's slot in the
weekly profile, and every day's kind, such as a holiday or a bridge day. A day starts at DAY_STARTS_AT, local time.
"""

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.hours import DAY, DAY_STARTS_AT, FIRST_HOUR, LocalHour
from countstream.kernels.records import table
from countstream.streamer.contract.calendar import Calendar, new_year, weekday_of, year_of
from countstream.streamer.contract.counts import HOUR

FIRST_YEAR, LAST_YEAR = 1979, 2101  # The tables have room for these years.
FIRST_DAY = FIRST_HOUR // DAY - 1  # day 0 of the table, in days since 1970
# The days of the weekly profile, named as where the weekend is Saturday and Sunday.
TUESDAY, FRIDAY, SATURDAY, SUNDAY = 1, 4, 5, 6
EVENING = 18 - DAY_STARTS_AT  # From this hour of the day on (18:00), traffic depends on whether the next day is off.

# The kinds of day. A BRIDGE is a working day between two days off, a LONG_WEEKEND is a weekend next to a holiday, and
# YEAR_END is a working day from 23 December to 2 January. The kernels rely on the holidays coming last, and the feasts
# last among them.
ORDINARY, AFTER_HOLIDAY, BEFORE_HOLIDAY, BRIDGE, LONG_WEEKEND, YEAR_END, HOLIDAY, WEEKEND_HOLIDAY = range(8)
# These dates, written as 100 * month + day, are each a kind of their own, whether or not they are public holidays.
FEASTS = {1224: 8, 1225: 9, 1231: 10, 101: 11}
HALF_HOLIDAYS = (1224, 1231)  # These follow Saturday's profile if the next day is a holiday.


class Calendars:
    """The tables, with a row for each zone.

    They have room for every year that can occur, but are filled only for those that do. The operating system gives no
    memory to the parts that are never written.
    """

    def __init__(self) -> None:
        days = new_year(LAST_YEAR + 1) - FIRST_DAY + 2
        self.hours = table(LocalHour, 0, days * DAY)
        self.kinds = np.zeros((0, days), np.uint8)  # by day from FIRST_DAY
        # By day, the last day that was the same holiday, or -1.
        self.previous_occurrences = np.zeros((0, days), np.int64)
        self._zones: dict[Calendar, int] = {}
        self._years: set[int] = set()

    def zone(self, zone: Calendar) -> int:
        """Give the zone's row in the tables, which is added if the zone is new."""
        if zone not in self._zones:
            self._zones[zone] = len(self._zones)
            stale = [zone]
            if len(self._zones) > len(self.hours):
                rows, stale = max(1, 4 * len(self.hours)), list(self._zones)
                self.hours = table(LocalHour, rows, self.hours.shape[1])
                self.kinds = np.zeros((rows, self.kinds.shape[1]), np.uint8)
                self.previous_occurrences = np.zeros((rows, self.previous_occurrences.shape[1]), np.int64)
            for each in stale:
                for year in self._years:
                    self._fill(each, year)
        return self._zones[zone]

    def cover(self, first_hour: int, last_hour: int) -> None:
        """Fill the tables for the years of these hours, and for a year on either side, which fills and forecasts may
        reach.
        """
        first, last = year_of(np.array([first_hour, last_hour]) // DAY).tolist()
        for year in range(max(first - 1, FIRST_YEAR), min(last + 1, LAST_YEAR) + 1):
            if year not in self._years:
                self._years.add(year)
                for zone in self._zones:
                    self._fill(zone, year)

    def _fill(self, zone: Calendar, year: int) -> None:
        row = self._zones[zone]
        start, end = new_year(year), new_year(year + 1)
        days = np.arange(new_year(year - 1), end + 7)
        names = {day: name for y in (year - 1, year, year + 1) for day, name in zone.holidays(y).items()}
        dates = _month_and_day(days)
        kinds, daytime, evening = _classify(zone, days, dates)
        own = slice(start - days[0], end - days[0])
        self.kinds[row, start - FIRST_DAY : end - FIRST_DAY] = kinds[own]
        self.previous_occurrences[row, start - FIRST_DAY : end - FIRST_DAY] = _analogues(days, dates, names)[own]

        hours = np.arange(start * DAY, end * DAY)
        # An hour is placed by its last second, so that hours which start on the local half hour get the right slot.
        local = zone.local_seconds((hours + 1) * HOUR - 1) // HOUR
        day, hour = np.divmod(local - DAY_STARTS_AT, DAY)
        local_hours, at = self.hours[row, hours[0] - FIRST_HOUR : hours[-1] + 1 - FIRST_HOUR], day - days[0]
        local_hours["slot"] = np.where(hour < EVENING, daytime[at], evening[at]) * DAY + hour
        local_hours["week_hour"] = weekday_of(day) * DAY + hour
        local_hours["kind"], local_hours["day"] = kinds[at], np.maximum(day - FIRST_DAY, 0)


def _month_and_day(days: NDArray[np.int64]) -> NDArray[np.int64]:
    """Give the date of each day as 100 * month + day."""
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    dates: NDArray[np.int64] = (
        100 * (months.astype(np.int64) % 12 + 1) + days - months.astype("datetime64[D]").astype(np.int64) + 1
    )
    return dates


def profile_days(zone: Calendar, days: NDArray[np.int64]) -> NDArray[np.int64]:
    """Give each day's position in the weekly profile, which starts on the day after the region's weekend."""
    rest = zone.rest_day(days)
    after_rest = days + (rest + 1 - weekday_of(days)) % 7
    longer = zone.is_weekend(after_rest)  # as in Cairo, where Saturday follows the day of rest
    positions: NDArray[np.int64] = (weekday_of(days) - rest - longer - 1) % 7
    return positions


def _classify(
    zone: Calendar, days: NDArray[np.int64], dates: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """Give each day's kind, and the weekdays whose profiles its daytime and its evening follow."""
    weekday, weekend, holiday = profile_days(zone, days), zone.is_weekend(days), zone.is_holiday(days)
    off = holiday | weekend
    after, before = np.roll(holiday, 1), np.roll(holiday, -1)
    adjoining = (
        after | before | (np.roll(holiday, -2) & (weekday == SATURDAY)) | (np.roll(holiday, 2) & (weekday == SUNDAY))
    )
    kinds = np.full(len(days), ORDINARY)
    kinds[~off & after] = AFTER_HOLIDAY
    kinds[~off & before] = BEFORE_HOLIDAY
    kinds[~off & np.roll(off, 1) & np.roll(off, -1)] = BRIDGE
    kinds[weekend & adjoining] = LONG_WEEKEND
    kinds[~off & ((dates >= 1223) | (dates <= 102))] = YEAR_END
    kinds[holiday] = np.where(weekend, WEEKEND_HOLIDAY, HOLIDAY)[holiday]
    for date, kind in FEASTS.items():
        kinds[dates == date] = kind
    daytime = np.where(holiday, (weekday + zone.rest_day(days) - weekday_of(days)) % 7, weekday)
    daytime[~off & (zone.day_types(days) != weekday_of(days))] = TUESDAY  # a weekend that is worked
    daytime[np.isin(dates, HALF_HOLIDAYS) & before] = SATURDAY
    evening = np.where(off & np.roll(off, -1), SATURDAY, np.where(~off & before, FRIDAY, daytime))
    return kinds, daytime, evening


def _analogues(days: NDArray[np.int64], dates: NDArray[np.int64], names: dict[int, str]) -> NDArray[np.int64]:
    """Give, for each holiday or feast, the table's day on which it last occurred. Other days get -1."""
    previous_occurrences, latest = np.full(len(days), -1), dict[object, int]()
    for i, (day, date) in enumerate(zip(days.tolist(), dates.tolist(), strict=True)):
        occasion = date if date in FEASTS else names.get(day)
        if occasion is not None:
            previous_occurrences[i], latest[occasion] = latest.get(occasion, -1), day - FIRST_DAY
    return previous_occurrences
