"""Builds the tables of `stats`: the annual, monthly and daily figures that road agencies report.

The annual average daily traffic (AADT) is the mean of a year's whole days, with gaps filled. DTV and DWV are the Swiss
means over all days and over working days. K30 is the year's 30th highest hour divided by the AADT, and D30 is the
busier direction's share of that hour.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from countstream.kernels.arrays import Flags, Floats
from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.contract.counts import Mark, SeriesKey
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.marks import are_marked
from countstream.streamer.contract.results import Alarm
from countstream.streamer.contract.stations import Stations
from countstream.streamer.offline.hourly import Timeline
from countstream.streamer.offline.totals import Completed, Totals, complete_station, period_totals, without_retired
from countstream.streamer.offline.yearly.days import (
    LARGEST_IMPUTED_SHARE,
    WEEKDAYS,
    Days,
    aadt_aashto,
    aadt_fhwa,
    hourly_means,
    weekday_means,
)
from countstream.streamer.offline.yearly.directions import two_directions
from countstream.streamer.offline.yearly.growth import Growth, growth
from countstream.streamer.offline.yearly.quality import NO_QUALITY, quality
from countstream.streamer.offline.yearly.seasons import DailyLevels

FEWEST_DAYS_FOR_AADT = 350
DESIGN_HOUR_RANK = 30


class Year(NamedTuple):
    """A row of the annual table, without its station and category."""

    year: int
    days: int
    aadt: float | None
    aadt_lower: float | None
    aadt_upper: float | None
    aadt_aashto: float | None
    dtv: float
    dwv: float | None
    hour_30: float | None
    k30: float | None
    imputed_share: float
    suspect_share: float
    problem: str | None  # why there is no AADT
    complete: bool
    aadt_fhwa: float | None
    d30: float | None
    busier_direction: str | None
    busier_share: float | None
    growth: float | None
    growth_months: int
    growth_problem: str | None
    # This and `counted_mean` are given only if some days of the week were never counted: they are the days that were,
    # and their mean total.
    counted_weekdays: str | None
    counted_mean: float | None


_YEAR_SCHEMA = (
    dict.fromkeys(Year._fields, pl.Float64())
    | dict.fromkeys(("year", "days", "growth_months"), pl.Int64())
    | dict.fromkeys(("problem", "busier_direction", "growth_problem", "counted_weekdays"), pl.String())
    | {"complete": pl.Boolean()}
)


class Statistics(NamedTuple):
    """The tables of `stats`. Each has the columns station and category, where a null category is the
    station's total.
    """

    annual: pl.DataFrame
    monthly: pl.DataFrame
    daily: pl.DataFrame
    closures: pl.DataFrame
    quality: pl.DataFrame
    weekdays: pl.DataFrame
    hours: pl.DataFrame


class _Series(NamedTuple):
    timeline: Timeline
    completed: Completed
    days: Days
    parts: Mapping[str, "_Series"]  # for a station's total, its categories


def station_statistics(
    name: str,
    calendar: Calendar,
    estimates: Mapping[str, NDArray[np.void]],
    closed_days: int,
    alarms: Sequence[Alarm] = (),
    marks: Sequence[Mark] = (),
    last_hour: int | None = None,
) -> Iterator[Statistics]:
    """Yield the tables for each of a station's categories, and then for their total if there are several.

    `estimates` has the ESTIMATE rows by category. `alarms` are the station's own and the network's. `last_hour` is the
    time at which the counts of all stations end.
    """
    if not (estimates := without_retired(name, estimates, marks)):
        return
    station = complete_station(calendar, estimates, closed_days)
    timeline, parts = station.timeline, dict[str, _Series]()
    for category, completed in station.categories.items():
        key, rows = SeriesKey(name, category), estimates[category]
        parts[category] = _Series(timeline, completed, Days.of(timeline, completed), {})
        closures = _closures(
            timeline, rows, station.closed[category] & ~are_marked("retired", marks, key, timeline.times)
        )
        quality_table = quality(key, calendar, rows, alarms, marks, last_hour or int(timeline.times[-1]))
        yield _tables(name, category, parts[category], closures, quality_table)
    if len(parts) > 1:
        total = _Series(timeline, station.total, Days.of(timeline, station.total), parts)
        yield _tables(name, None, total, closures.clear(), NO_QUALITY)


def _tables(
    station: str, category: str | None, series: _Series, closures: pl.DataFrame, quality_table: pl.DataFrame
) -> Statistics:
    timeline, completed, days, parts = series
    years = period_totals(timeline, completed, "year")
    days_of_parts = {name: part.days for name, part in parts.items()}
    growths = [growth(days, year, days_of_parts) for year in days.uncounted_weekdays]
    annual = [_annual_row(series, years, row, year_growth) for row, year_growth in enumerate(growths)]
    tables = Statistics(
        annual=pl.DataFrame(annual, _YEAR_SCHEMA, orient="row"),
        monthly=_monthly(series, growths),
        daily=_daily(timeline, completed),
        closures=closures,
        quality=quality_table,
        weekdays=weekday_means(days),
        hours=hourly_means(timeline, completed, days),
    )
    labels = {"station": station, "category": category}
    columns = [pl.lit(label, pl.String).alias(column) for column, label in labels.items()]
    return Statistics(*(table.with_columns(columns).select(*labels, *table.columns) for table in tables))


def _closures(timeline: Timeline, rows: NDArray[np.void], closed: Flags) -> pl.DataFrame:
    """List the closures between the series' first and last estimates, each with its cause: zeros or silence."""
    closed = closed & (rows["time"][0] <= timeline.times) & (timeline.times <= rows["time"][-1])
    zeros = timeline.spread_out(rows["time"], rows["observed"]) == 0
    starts, ends = np.flatnonzero(np.diff(np.r_[False, closed, False])).reshape(-1, 2).T
    dates = timeline.days.astype("datetime64[D]")[timeline.day_of_hour]
    causes = ["zeros" if zeros[start:end].mean() > 0.5 else "silence" for start, end in zip(starts, ends, strict=True)]
    return pl.DataFrame(
        {"first_day": dates[starts], "last_day": dates[ends - 1], "cause": pl.Series(causes, dtype=pl.String)}
    )


def _daily(timeline: Timeline, completed: Completed) -> pl.DataFrame:
    days = pl.DataFrame(period_totals(timeline, completed, "day")._asdict())
    return days.filter("complete").select("date", "total", "imputed_share", "suspect_share")


def _monthly(series: _Series, growths: Sequence[Growth]) -> pl.DataFrame:
    months, days = period_totals(series.timeline, series.completed, "month"), series.days
    by_month = np.full((3, len(months.date)), np.nan)
    years_since_1970, month = np.divmod(months.date.astype("datetime64[M]").astype(np.int64), 12)
    for year_growth in growths:
        rows = years_since_1970 == year_growth.year - 1970
        by_month[1:, rows] = year_growth.current[month[rows]], year_growth.previous[month[rows]]
        if days.uncounted_weekdays[year_growth.year].any():
            by_month[0, rows] = days.monthly_means(days.representative(year_growth.year))[month[rows]]
    means = dict(zip(("counted_mean", "compared_mean", "previous_mean"), by_month, strict=True))
    return pl.DataFrame(months._asdict() | means, nan_to_null=True).select(
        pl.col("date").dt.year().alias("year"),
        pl.col("date").dt.month().alias("month"),
        "days",
        "total",
        (pl.col("total") / pl.col("days")).alias("daily_mean"),
        "imputed_share",
        "suspect_share",
        "complete",
        *means,
    )


def _annual_row(series: _Series, years: Totals, row: int, year_growth: Growth) -> Year:
    timeline, completed, days, _ = series
    year, day_count = year_growth.year, int(years.days[row])
    whole, uncounted = days.whole(year), days.uncounted_weekdays[year]
    working, representative = days.totals[whole & timeline.working_days], days.representative(year)
    mean, lower, upper = (float(column[row]) / day_count for column in (years.total, years.lower, years.upper))
    problem, directions = _why_no_aadt(days, year), _directions(series, whole)
    hour_30 = d30 = None
    if has_aadt := problem is None:
        hours = np.flatnonzero(whole[timeline.day_of_hour])
        design_hour = hours[np.argsort(completed.value[hours], kind="stable")[-DESIGN_HOUR_RANK]]
        hour_30 = float(completed.value[design_hour])
        d30 = _busier_direction({name: float(hourly[design_hour]) for name, hourly in directions.items()})[1]
    averaged = representative[timeline.day_of_hour]
    busier, busier_share = _busier_direction(
        {name: float(hourly[averaged].sum()) for name, hourly in directions.items()}
    )
    counted = np.unique(days.weekdays[representative]).tolist() if uncounted.any() else []
    return Year(
        year=year,
        days=day_count,
        aadt=mean if has_aadt else None,
        aadt_lower=lower if has_aadt else None,
        aadt_upper=upper if has_aadt else None,
        aadt_aashto=aadt_aashto(timeline, completed, days, year),
        dtv=mean,
        dwv=float(working.mean()) if len(working) else None,
        hour_30=hour_30,
        k30=hour_30 / mean if hour_30 is not None and mean > 0 else None,
        imputed_share=float(years.imputed_share[row]),
        suspect_share=float(years.suspect_share[row]),
        problem=problem,
        complete=bool(years.complete[row]),
        aadt_fhwa=aadt_fhwa(timeline, completed, days, year),
        d30=d30,
        busier_direction=busier,
        busier_share=busier_share,
        growth=year_growth.rate,
        growth_months=year_growth.months,
        growth_problem=year_growth.problem,
        counted_weekdays=(" ".join(WEEKDAYS[day] for day in counted) or "none") if uncounted.any() else None,
        counted_mean=float(days.totals[representative].mean()) if counted else None,
    )


def _why_no_aadt(days: Days, year: int) -> str | None:
    """Return the reason why a year can have no AADT, or None if it can."""
    whole = days.whole(year)
    if whole.sum() < FEWEST_DAYS_FOR_AADT:
        return f"only {whole.sum()} whole days, and {FEWEST_DAYS_FOR_AADT} are needed"
    if (filled := days.filled_share[whole].mean()) > LARGEST_IMPUTED_SHARE:
        return f"{filled:.0%} of the hours are filled"
    if uncounted := [WEEKDAYS[day] for day in np.flatnonzero(days.uncounted_weekdays[year])]:
        return f"next to no counts on a {' or '.join(uncounted)}"
    return None


def _directions(series: _Series, days: Flags) -> dict[str, Floats]:
    """Return the hourly values of each direction, if on all these days the categories make up two directions."""
    present = [name for name, part in series.parts.items() if np.isfinite(part.days.totals[days]).any()]
    directions = {}
    for direction, names in two_directions(present).items():
        if not np.isfinite([series.parts[name].days.totals[days] for name in names]).any(axis=0).all():
            return {}
        directions[direction] = np.nansum([series.parts[name].completed.value for name in names], axis=0)
    return directions


def _busier_direction(volumes: Mapping[str, float]) -> tuple[str, float] | tuple[None, None]:
    """Return the direction with the most traffic, and its share."""
    if not (total := sum(volumes.values())):
        return None, None
    name = max(volumes, key=volumes.__getitem__)
    return name, volumes[name] / total


def network_statistics(
    series: Iterable[tuple[SeriesKey, NDArray[np.void]]],
    stations: Stations,
    closed_days: int,
    alarms: Iterable[Alarm] = (),
    marks: Iterable[Mark] = (),
) -> Statistics:
    """Compute the statistics of every station, in one set of tables.

    Each series comes with its ESTIMATE rows in order of time. The marks must be in the order in which they were given.
    """
    published = {key: estimates for key, estimates in series if len(estimates)}
    by_station, levels = defaultdict[str, list[SeriesKey]](list), DailyLevels(published)
    for key in published:
        by_station[key.station].append(key)
    alarms_of, marks_of = defaultdict[str | None, list[Alarm]](list), defaultdict[str, list[Mark]](list)
    for alarm in alarms:
        alarms_of[alarm.station].append(alarm)
    for mark in marks:
        marks_of[mark.station].append(mark)
    last_hour = max((int(rows["time"][-1]) for rows in published.values()), default=None)
    parts: list[Statistics] = []
    for name, keys in sorted(by_station.items()):
        calendar, own_alarms = Calendar.of(stations, name), alarms_of[name] + alarms_of[None]
        own = {key.category: levels.clear_seasonal_suspects(key, published[key], own_alarms) for key in keys}
        parts += station_statistics(name, calendar, own, closed_days, own_alarms, marks_of[name], last_hour)
    if not any(part.annual.height or part.closures.height for part in parts):
        raise InputError("the counts do not cover one whole day; a night that nobody counts is not filled")
    return Statistics(*map(pl.concat, zip(*parts, strict=True)))
