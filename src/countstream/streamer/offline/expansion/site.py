"""Expands a short count to an AADT: screens its hours, picks the references, and applies the expansion factor."""

from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Flags, Floats, Integers
from countstream.kernels.hours import DAY
from countstream.streamer.contract.calendar import weekday_of
from countstream.streamer.contract.counts import SeriesKey
from countstream.streamer.contract.days_off import EPOCH
from countstream.streamer.offline.expansion.days import BUSIEST_HOUR, DayTable, find_unusable
from countstream.streamer.offline.expansion.factor import QUANTILE, Sample, expansion_factor
from countstream.streamer.offline.expansion.references import References, ReferenceYear
from countstream.streamer.offline.hourly import StationCounts, apply_marks, series_name

FEWEST_HOURS = 2
LEAST_SHARE_OF_A_DAY = 0.05  # the least share of a day's traffic that the counted hours must usually carry
LEAST_OVERLAP = 0.9  # the share of the count's hours that a reference must have counted, on days of the same type
MOST_REFERENCES = 60
MOST_DAY_GROUPS = 7  # a profile has an entry for each day, or for each of this many groups of days
OVERHANG_DAYS = 7  # of a count that runs across New Year, this many days in the other year are dropped and get no row
WEEKS = 52
# This share of the mean hour is added before taking logs, so that the night's few vehicles do not dominate.
PROFILE_FLOOR = 0.5
LEAST_SHARE = 1e-3  # the floor of a reference's level, as a share of its mean hour
LEAST_NAMED_WEIGHT = 0.01  # references with less weight are not listed in the output
WIDEST_RATIO = 10  # An interval is withheld as useless if its ends differ from the estimate by a larger factor.


class Expansion(NamedTuple):
    """A row of the output of `expand`."""

    station: str
    category: str
    aadt: float | None = None
    lower: float | None = None  # the 90% interval
    upper: float | None = None
    first_day: date | None = None  # the first day of the year that the AADT is for
    last_day: date | None = None
    hours: int = 0  # the number of counted hours that were used
    faulty_hours: int = 0
    references: str | None = None
    problem: str | None = None


class AxleFactor(NamedTuple):
    """The factor that converts a pneumatic tube's count of axles to vehicles."""

    value: float = 1.0
    margin: float = 0.0  # half of its 90% interval, as a share of the factor


NO_AXLES = AxleFactor()


def expand(sites: Iterable[StationCounts], references: References, axles: AxleFactor = NO_AXLES) -> Iterator[Expansion]:
    """Yield a row for each series of the sites and each year in which it was counted."""
    for site in sites:
        for category, hourly in site.received.items():
            for year in _years(DayTable.of(site.timeline, hourly).counted_days, references):
                yield _expand(site, category, year, axles)


def _years(days: Integers, references: References) -> list[ReferenceYear]:
    years = []
    while len(days):
        years.append(references.year_around(int(days[len(days) // 2])))
        days = days[(days < years[-1].days.start - OVERHANG_DAYS) | (days >= years[-1].days.stop + OVERHANG_DAYS)]
    return sorted(years, key=lambda year: year.days.start)


def _expand(site: StationCounts, category: str, year: ReferenceYear, axles: AxleFactor) -> Expansion:
    calendar, hourly = site.timeline.calendar, (site.received[category], site.marked_validity(category))
    counts, marked = (DayTable.of(site.timeline, each).during(year.days) for each in hourly)
    first, last = (EPOCH + timedelta(day) for day in (year.days[0], year.days[-1]))
    row, days = Expansion(site.name, category), np.flatnonzero(np.isfinite(counts).any(axis=1))
    if not year.keys:
        return row._replace(problem=f"the references do not cover the year from {first} to {last}")
    dates = np.arange(year.days.start, year.days.stop)
    counts, marked = counts[days], marked[days]
    day_types, working = calendar.day_types(dates), calendar.is_working(dates)
    series = np.flatnonzero(year.similar_to(category))
    shape = np.median(year.shares[np.ix_(series, days)], axis=0)
    counted = np.isfinite(counts)
    unusable = find_unusable(np.where(marked < 0, np.nan, counts), shape, weekday_of(dates[days]), working[days])
    faulty = counted & apply_marks(unusable & (not site.keep_faults), marked)
    used = counted & ~faulty
    row = row._replace(faulty_hours=int(faulty.sum()))
    if faulty.any() and _why_too_little(counts[used], shape[used]):
        used = (counts <= BUSIEST_HOUR) & (marked >= 0)
        row = row._replace(problem="doubtful: it rests on hours that look like a fault")
    if shortage := _why_too_little(counts[used], shape[used]):
        return row._replace(problem=shortage)
    row = row._replace(hours=int(used.sum()))

    position, hour = np.nonzero(used)
    window = _Window(days[position], hour, working)
    profile = window.profile(counts[used] / counts[used].mean())
    series = window.nearest(year, series, day_types, profile)
    if not len(series):
        return row._replace(problem=f"no reference counted {LEAST_OVERLAP:.0%} of the same hours")
    factor = expansion_factor(window.sample(year, series, day_types), profile)
    vehicles = axles.value * counts[used]
    aadt = DAY * float(vehicles.mean() * np.exp(factor.log))
    named = _list_references([year.keys[each] for each in series.tolist()], factor.weights)
    row = row._replace(aadt=aadt, first_day=first, last_day=last, references=named)
    if np.isnan(factor.margin):
        return row._replace(problem=row.problem or "an interval needs references at two stations")
    if factor.margin > np.log(WIDEST_RATIO):
        return row._replace(problem=row.problem or f"doubtful: it may be off by a factor of over {WIDEST_RATIO}")
    ratio = float(np.exp(np.linalg.norm([factor.margin, QUANTILE / np.sqrt(vehicles.sum()), np.log1p(axles.margin)])))
    return row._replace(lower=aadt / ratio, upper=aadt * ratio)


def _why_too_little(counts: Floats, shape: Floats) -> str | None:
    """Return the reason why these hours are too little to expand, or None if they are enough."""
    if len(counts) < FEWEST_HOURS:
        return f"it needs {FEWEST_HOURS} valid hours"
    if not counts.any():
        return "nothing was counted; the counter may be dead"
    if shape.sum() < LEAST_SHARE_OF_A_DAY * DAY:
        return f"its hours carry under {LEAST_SHARE_OF_A_DAY:.0%} of a day's traffic"
    return None


class _Window:
    """The hours of the year that were counted, and the same hours of other weeks."""

    def __init__(self, day: Integers, hour: Integers, working: Flags) -> None:
        self._day, self._hour = day, hour
        days, rank = np.unique(day, return_inverse=True)
        groups = DAY * working[day] + hour, rank * min(len(days), MOST_DAY_GROUPS) // len(days)
        members = np.hstack([np.equal.outer(group, np.unique(group)) for group in groups])
        self._means = members / members.sum(axis=0)

    def profile(self, hourly: Floats) -> Floats:
        """Return the log means of each hour of working days, each hour of days off, and each day.

        They are relative to the mean of all hours, so a profile describes the shape of the traffic and not its level.
        """
        level = np.maximum(hourly.mean(axis=-1, keepdims=True), LEAST_SHARE)
        return np.asarray(np.log(hourly @ self._means / level + PROFILE_FLOOR), np.float64)

    def nearest(self, year: ReferenceYear, series: Integers, day_types: Integers, profile: Floats) -> Integers:
        """Return the references that counted these hours and whose profiles are closest to the site's."""
        series = series[self._counted(year, series, self._day, day_types) >= LEAST_OVERLAP]
        distances = np.sum((self.profile(year.shares[series[:, None], self._day, self._hour]) - profile) ** 2, axis=1)
        return np.asarray(series[np.argsort(distances, kind="stable")[:MOST_REFERENCES]], np.int64)

    def sample(self, year: ReferenceYear, series: Integers, day_types: Integers) -> Sample:
        """Collect the references' traffic in these hours of every week, wrapping around the end of the year.

        Weeks whose holidays fall differently from the count's are left out.
        """
        shifts = 7 * np.arange(WEEKS)
        moved = (self._day + shifts[:, None]) % (7 * WEEKS)
        moved[0] = self._day
        ordinary = day_types[moved] == weekday_of(year.days.start + moved)
        alike = np.mean(ordinary | (day_types[moved] == day_types[self._day]), axis=1) >= LEAST_OVERLAP
        profiles, levels, counted = [], [], []
        for days in moved[alike]:
            hourly = year.shares[series[:, None], days, self._hour]
            profiles.append(self.profile(hourly))
            levels.append(np.maximum(hourly.mean(axis=1), LEAST_SHARE))
            counted.append(self._counted(year, series, days, day_types) >= LEAST_OVERLAP)
        stations = np.unique([year.keys[each].station for each in series.tolist()], return_inverse=True)[1]
        away = np.minimum(shifts, 7 * WEEKS - shifts)[alike]
        shares = np.stack(levels, 1)
        totals = shares * year.mean_hours[series, None] * len(self._hour)
        return Sample(np.stack(profiles, 1), -np.log(shares), totals, np.stack(counted, 1), away, stations)

    def _counted(self, year: ReferenceYear, series: Integers, days: Integers, day_types: Integers) -> Floats:
        """Return the share of the window's hours that each series counted, on days of the same type as the site's."""
        same_type = year.day_types[series[:, None], days] == day_types[days]
        return np.asarray(np.mean(year.counted[series[:, None], days, self._hour] & same_type, axis=1), np.float64)


def _list_references(keys: list[SeriesKey], weights: Floats) -> str:
    """List the references with their weights, the largest first."""
    names = [series_name(key) for key in keys]
    order = np.argsort(-weights, kind="stable").tolist()
    return "; ".join(f"{names[each]} ({weights[each]:.0%})" for each in order if weights[each] >= LEAST_NAMED_WEIGHT)
