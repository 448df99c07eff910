"""The daily totals of a completed series, and the averages that are made from its days.

These are the mean by day of the week and by hour, and the AADT by the AASHTO and FHWA methods of the US Traffic
Monitoring Guide, which use no filled hour.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from countstream.kernels.arrays import Flags, Floats, Integers
from countstream.streamer.contract.calendar import weekday_of, year_of
from countstream.streamer.offline.calendar import month_of
from countstream.streamer.offline.hourly import Timeline
from countstream.streamer.offline.totals import Completed

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
LARGEST_IMPUTED_SHARE = 0.75  # With more of its hours filled, a day is not a counted day, and a year has no AADT.
FEWEST_OF_EACH_WEEKDAY = 2  # a day of the week needs this many counted days in a year to count as covered

MONTHS_BY_WEEKDAYS = 12 * 7
_WEEKDAYS = {"year": pl.Int64, "weekday": pl.Int64, "days": pl.Int64, "daily_mean": pl.Float64}
_HOURS = {"year": pl.Int64, "day_type": pl.String, "hour": pl.Int64, "hourly_mean": pl.Float64}


class Days(NamedTuple):
    """The days of a series. The arrays have an entry for each day of the timeline."""

    totals: Floats  # NaN unless the day has a value for every hour
    years: Integers
    months: Integers  # January is 0.
    weekdays: Integers  # Monday is 0.
    filled_share: Floats  # the share of the day's hours that were not counted at all
    counted: Flags  # whether that share is at most LARGEST_IMPUTED_SHARE
    uncounted_weekdays: dict[int, Flags]  # by year, seven flags for the days of the week that have little but fills

    @classmethod
    def of(cls, timeline: Timeline, completed: Completed) -> "Days":
        totals, years, weekdays = timeline.daily_totals(completed.value), year_of(timeline.days), timeline.weekdays
        filled_share = timeline.daily_totals(completed.unknown) / timeline.day_lengths
        counted, uncounted = filled_share <= LARGEST_IMPUTED_SHARE, {}
        for year in np.unique(years[~np.isnan(totals)]).tolist():
            whole, seen = (
                np.bincount(weekdays[days & (years == year)], minlength=7) for days in (~np.isnan(totals), counted)
            )
            # A count of a week or two cannot have two of every weekday, so there half of those it has is enough.
            uncounted[year] = seen < np.minimum(FEWEST_OF_EACH_WEEKDAY, whole / 2)
        return cls(totals, years, month_of(timeline.days), weekdays, filled_share, counted, uncounted)

    def whole(self, year: int) -> Flags:
        """Flag the days of a year that have a value for every hour."""
        return np.asarray(~np.isnan(self.totals) & (self.years == year))

    def representative(self, year: int) -> Flags:
        """Flag the days to average: the year's whole days, or only the counted ones if part of the week has none.

        The fills of a day of the week that was never counted say nothing about that day.
        """
        uncounted = self.uncounted_weekdays[year]
        return self.whole(year) & self.counted & ~uncounted[self.weekdays] if uncounted.any() else self.whole(year)

    def monthly_means(self, chosen: Flags) -> Floats:
        return group_means(self.months[chosen], self.totals[chosen], 12)


def group_means(groups: Integers, values: Floats, size: int) -> Floats:
    """Return the mean of each group from 0 up to `size`, and NaN for one without a value."""
    sizes = np.bincount(groups, minlength=size)
    return np.where(sizes > 0, np.bincount(groups, values, size) / np.maximum(sizes, 1), np.nan)


def dates_of(year: int) -> Integers:
    """Return every day of a year, in days since 1970."""
    return np.arange(f"{year:04}", f"{year + 1:04}", dtype="datetime64[D]").astype(np.int64)


def month_lengths(year: int) -> Integers:
    return np.bincount(month_of(dates_of(year)))


def aadt_aashto(timeline: Timeline, completed: Completed, days: Days, year: int) -> float | None:
    """Return AASHTO's AADT: the mean of 12 months by 7 weekdays, each cell the mean of its fully counted days.

    It is None if any cell has no such day.
    """
    observed = days.whole(year) & (timeline.daily_totals(completed.imputed) == 0)
    means = group_means((7 * days.months + days.weekdays)[observed], days.totals[observed], MONTHS_BY_WEEKDAYS)
    return None if np.isnan(means).any() else float(means.mean())


def aadt_fhwa(timeline: Timeline, completed: Completed, days: Days, year: int) -> float | None:
    """Return the AADT of the Traffic Monitoring Guide of 2016, which also uses the hours of partly counted days.

    A weekday of a month is the sum of its 24 mean hours, each of which needs a count. It is weighted by how often the
    month has that weekday, and the month by its length.
    """
    hours = np.flatnonzero((days.years == year)[timeline.day_of_hour] & (completed.imputed == 0))
    cells = 24 * (7 * days.months + days.weekdays)[timeline.day_of_hour[hours]] + timeline.clock_hours[hours]
    means = group_means(cells, completed.value[hours], 24 * MONTHS_BY_WEEKDAYS).reshape(-1, 24).sum(axis=1)
    dates = dates_of(year)
    return None if np.isnan(means).any() else float(means[7 * month_of(dates) + weekday_of(dates)].mean())


def weekday_means(days: Days) -> pl.DataFrame:
    """Return a row for each year and each day of the week that was counted in it. Monday is 1."""
    rows = []
    for year in days.uncounted_weekdays:
        chosen = days.representative(year)
        sizes, means = np.bincount(days.weekdays[chosen]), group_means(days.weekdays[chosen], days.totals[chosen], 7)
        rows += [(year, day + 1, int(sizes[day]), float(means[day])) for day in np.flatnonzero(sizes).tolist()]
    return pl.DataFrame(rows, _WEEKDAYS, orient="row")


def hourly_means(timeline: Timeline, completed: Completed, days: Days) -> pl.DataFrame:
    """Return each year's mean of each local hour, on working days and on days off."""
    rows, is_weekend = [], timeline.calendar.is_weekend(timeline.days)
    for year, uncounted in days.uncounted_weekdays.items():
        # If only part of the week is counted, a few holidays must not be reported as the profile of days off.
        off, chosen = is_weekend if uncounted.any() else ~timeline.working_days, days.representative(year)
        for day_type, own in (("working", timeline.working_days), ("off", off)):
            hours = (chosen & own)[timeline.day_of_hour]
            means = group_means(timeline.clock_hours[hours], completed.value[hours], 24).tolist()
            rows += [(year, day_type, hour, mean) for hour, mean in enumerate(means) if not np.isnan(mean)]
    return pl.DataFrame(rows, _HOURS, orient="row")
