"""Prepares the permanent counters (the references) for expansion, one year at a time.

Faults are removed, gaps are filled, and each hour is expressed as a multiple of its series' mean hour.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Flags, Floats, Integers
from countstream.kernels.hours import DAY
from countstream.streamer.contract.calendar import Calendar, new_year, weekday_of, year_of
from countstream.streamer.contract.counts import SeriesKey
from countstream.streamer.offline.expansion.days import DayTable, find_unusable, ratio
from countstream.streamer.offline.hourly import StationCounts, apply_marks

YEAR = 365  # days
LEAST_COVERAGE = 0.6  # the share of the year's hours that a reference must have counted
MOST_UNSEEN_DAYS = 45  # a year is unusable if no reference counted on more days, as a whole season could be missing
LEAST_AADT = 10
SPARE_DAYS = 21  # the references may lack this many days at either end of a calendar year
# Another category is similar if its distance from a category is at most this many times the distance between that
# category's own series.
UNLIKE_CATEGORY = 1.25
FEWEST_OF_A_CATEGORY, MOST_COMPARED = 3, 100  # the fewest and the most series of a category that this is measured on


class PermanentSeries(NamedTuple):
    key: SeriesKey
    calendar: Calendar
    table: DayTable
    marked: DayTable  # see StationCounts.marked_validity


@dataclass(frozen=True, eq=False)
class ReferenceYear:
    """The references that are usable in one year. Arrays are by series, then by day, then by hour."""

    days: range
    keys: Sequence[SeriesKey]
    day_types: Integers
    shares: Floats  # each hour as a multiple of the series' mean hour, with gaps and faults filled
    counted: Flags  # False for the filled hours
    mean_hours: Floats  # by series, in vehicles
    _alike: dict[str, Flags] = field(default_factory=dict)

    def similar_to(self, category: str) -> Flags:
        """Flag the series of this category and of similar ones. The other direction is usually similar; lorries are
        not.
        """
        if category not in self._alike:
            self._alike[category] = self._find_alike(category)
        return self._alike[category]

    def _find_alike(self, category: str) -> Flags:
        categories = np.array([key.category for key in self.keys])
        stations = np.array([key.station for key in self.keys])
        own = np.flatnonzero(categories == category)[:MOST_COMPARED]
        if len(own) < FEWEST_OF_A_CATEGORY or (categories == category).all():
            return np.ones(len(self.keys), np.bool_)
        daily = self.shares.mean(axis=2)
        distances = np.array([np.abs(daily - daily[each]).mean(axis=1) for each in own])
        distances[stations[own, None] == stations] = np.nan
        typical = {name: np.nanmedian(distances[:, categories == name]) for name in set(categories.tolist())}
        return np.array([typical[name] <= UNLIKE_CATEGORY * typical[category] for name in categories.tolist()])


class References:
    """All the permanent counters, from which each year is prepared when it is first needed."""

    def __init__(self, stations: Iterable[StationCounts]) -> None:
        self._series = [
            PermanentSeries(
                SeriesKey(each.name, category),
                each.timeline.calendar,
                DayTable.of(each.timeline, hourly),
                DayTable.of(each.timeline, each.marked_validity(category)),
            )
            for each in stations
            for category, hourly in each.counts.items()
        ]
        spans = [
            days[[0, -1]] for each in self._series if len(days := each.table.counted_days) >= LEAST_COVERAGE * YEAR
        ]
        self._span = range(np.min(spans), np.max(spans) + 1) if spans else range(0)
        self._years: dict[range, ReferenceYear] = {}

    def year_around(self, day: int) -> ReferenceYear:
        """Return the calendar year of this day, or the references' first or last 365 days if they cover only part of
        it.
        """
        year = int(year_of(np.array(day)))
        days, span = range(new_year(year), new_year(year + 1)), self._span
        if day in span and span.stop < days.stop - SPARE_DAYS:
            days = range(span.stop - YEAR, span.stop)
        elif day in span and span.start > days.start + SPARE_DAYS:
            days = range(span.start, span.start + YEAR)
        if days not in self._years:
            self._years[days] = _prepare(self._series, days)
        return self._years[days]


def _prepare(series: Sequence[PermanentSeries], days: range) -> ReferenceYear:
    series = [each for each in series if _has_an_aadt(each.table.during(days))]
    if not series or _unseen_days(series, days) > MOST_UNSEEN_DAYS:
        return ReferenceYear(days, [], np.empty(0, np.int64), np.empty(0), np.empty(0, np.bool_), np.empty(0))
    dates = np.arange(days.start, days.stop)
    counts = np.array([each.table.during(days) for each in series])
    day_types = np.array([each.calendar.day_types(dates) for each in series])
    for each, series_counts, shape in zip(series, counts, _expected(counts, day_types), strict=True):
        unusable = find_unusable(series_counts, shape, weekday_of(dates), each.calendar.is_working(dates))
        series_counts[apply_marks(unusable, each.marked.during(days))] = np.nan
    filled = np.where(np.isnan(counts), _expected(counts, day_types), counts)
    kept = np.array([_has_an_aadt(series_counts) for series_counts in counts], np.bool_) & np.isfinite(filled).all(
        axis=(1, 2)
    )
    mean_hours = filled[kept].mean(axis=(1, 2))
    shares = filled[kept] / mean_hours[:, None, None]
    keys = [each.key for each in compress(series, kept)]
    return ReferenceYear(days, keys, day_types[kept], shares, ~np.isnan(counts[kept]), mean_hours)


def _unseen_days(series: Sequence[PermanentSeries], days: range) -> int:
    return len(np.setdiff1d(days, np.concatenate([each.table.counted_days for each in series])))


def _has_an_aadt(counts: Floats) -> bool:
    return bool(np.isfinite(counts).mean() >= LEAST_COVERAGE and DAY * np.nanmean(counts) >= LEAST_AADT)


def _expected(counts: Floats, day_types: Integers) -> Floats:
    """Return the expected counts: each series' weekly profile, times the median series' level on each day."""
    present, known = ~np.isnan(counts), np.nan_to_num(counts)
    of_type = np.eye(7)[day_types].swapaxes(1, 2)
    day_levels = np.ones(counts.shape[1])
    # Alternate between the two, since a series that lacks the winter starts with a profile that is too high.
    for _ in range(3):
        week = ratio(of_type @ known, of_type @ (present * day_levels[:, None]))
        usual = np.take_along_axis(week, day_types[..., None], axis=1)
        days = ratio(known.sum(axis=2), np.sum(usual, axis=2, where=present))
        day_levels = np.nanmedian(np.where(np.isnan(days).all(axis=0), 1.0, days), axis=0)
    return np.asarray(usual * day_levels[:, None], np.float64)
