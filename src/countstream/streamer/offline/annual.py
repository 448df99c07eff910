"""The statistics that agencies report, from a station's completed series."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from countstream.kernels.arrays import Flags, Floats
from countstream.streamer.contract.calendar import Calendar, year_of
from countstream.streamer.contract.results import METHODS, STATUSES
from countstream.streamer.offline.calendar import month_of
from countstream.streamer.offline.fill_error import margin_of_total
from countstream.streamer.offline.hourly import Timeline, run_lengths

FEWEST_DAYS_FOR_AADT = 350
LARGEST_IMPUTED_SHARE = 0.75  # With more of its hours filled, a year has no AADT.
FEWEST_OF_EACH_WEEKDAY = 2  # Nor has it one unless each day of the week has so many days with no more than that.
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
RARE_SHARE = 0.05  # A category with less of a station's traffic takes no day from the station's total.
LEAST_CLOSED_VEHICLES = 100  # A class that would count fewer in the days of a closure is too rare to show one.
DESIGN_HOUR_RANK = 30
AASHTO_CELLS = 12 * 7


class Completed(NamedTuple):
    """By hour; NaN where there is no estimate, or the road is closed."""

    value: Floats
    width: Floats  # of the 90% interval; 0 for an observed hour
    imputed: Floats  # 1 or 0; for a station's total, the share of its categories
    unknown: Floats  # The same for filled hours of which neither a part nor the total was counted.
    suspect: Floats  # The same for counts that stand although an alarm doubts them.


class Year(NamedTuple):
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
    problem: str | None  # This says why there is no AADT.


class Statistics(NamedTuple):
    """Each has the columns station and category, which is null for the total of several."""

    annual: pl.DataFrame
    monthly: pl.DataFrame
    daily: pl.DataFrame
    closures: pl.DataFrame


def station_statistics(
    name: str, calendar: Calendar, estimates: Mapping[str, NDArray[np.void]], closed_days: int
) -> Iterator[Statistics]:
    """For each category's ESTIMATE rows, and then for their total if there are several."""
    timeline = Timeline.spanning(np.concatenate([rows["time"][[0, -1]] for rows in estimates.values()]), calendar)
    never_used = not any(rows["value"][_was_counted(rows)].any() for rows in estimates.values())
    series, closures = dict[str | None, Completed](), dict[str | None, pl.DataFrame]()
    for own, rows in sorted(estimates.items()):
        closed = _closed(timeline, rows, closed_days, never_used)
        series[own], closures[own] = _completed(timeline, rows, closed), _closures(timeline, rows, closed)
    if len(series) > 1:
        series[None] = _total(list(series.values()), _lacks_a_category(timeline, estimates, series))
        closures[None] = closures[own].clear()
    for category, completed in series.items():
        daily, labels = _daily(timeline, completed), {"station": name, "category": category}
        columns = [pl.lit(label, pl.String).alias(column) for column, label in labels.items()]
        tables = _annual(timeline, completed), _monthly(daily), daily, closures[category]
        yield Statistics(*(table.with_columns(columns).select(*labels, *table.columns) for table in tables))


def _total(categories: list[Completed], lacking: Flags) -> Completed:
    """The sum of the categories that each hour has. They share weather and outages, so their errors add up in full."""
    existing = np.sum([~np.isnan(category.value) for category in categories], axis=0)
    is_known = (existing > 0) & ~lacking
    value, width, *shares = np.where(is_known, np.nansum(categories, axis=0), np.nan)
    return Completed(value, width, *(share / np.maximum(existing, 1) for share in shares))


def _lacks_a_category(
    timeline: Timeline, estimates: Mapping[str, NDArray[np.void]], series: Mapping[str | None, Completed]
) -> Flags:
    """The hours for which the station has no total, since a category that matters has no value.

    A category does not matter if it is rare, has not begun yet, or has been succeeded by a new one.
    """
    means = {name: np.nansum(series[name].value) / max(np.isfinite(series[name].value).sum(), 1) for name in estimates}
    starts, lacking = [rows["time"][0] for rows in estimates.values()], np.zeros(len(timeline.times), bool)
    for name, rows in estimates.items():
        if means[name] >= RARE_SHARE * sum(means.values()):
            last = rows["time"][_was_counted(rows)].max(initial=rows["time"][0])
            succeeded_at = min((start for start in starts if start > last), default=np.inf)
            exists = (rows["time"][0] <= timeline.times) & (timeline.times < succeeded_at)
            lacking |= exists & np.isnan(series[name].value)
    return lacking


def _closed(timeline: Timeline, rows: NDArray[np.void], closed_days: int, never_used: bool) -> Flags:
    """A stretch of more than `closed_days` without a counted vehicle is neither traffic to fill in nor to average.

    The exception is a class so rare that zeros are what it would count.
    """
    value = timeline.spread_out(rows["time"], np.where(_was_counted(rows), rows["value"], np.nan))
    idle = ~(value > 0)
    long_idle = idle & (run_lengths(idle) > 24 * closed_days)
    usual = value[~long_idle & ~np.isnan(value)]
    if never_used or (len(usual) and usual.mean() * 24 * closed_days >= LEAST_CLOSED_VEHICLES):
        return long_idle
    return np.asarray(np.isnan(value) & (run_lengths(np.isnan(value)) > 24 * closed_days))


def _was_counted(rows: NDArray[np.void]) -> Flags:
    """In whole or in part."""
    partly = np.isin(rows["method"], [METHODS.index("partial"), METHODS.index("shared")])
    return np.asarray((rows["status"] == STATUSES.index("observed")) | partly)


def _closures(timeline: Timeline, rows: NDArray[np.void], closed: Flags) -> pl.DataFrame:
    """Those within the series' own span."""
    closed = closed & (rows["time"][0] <= timeline.times) & (timeline.times <= rows["time"][-1])
    zeros = timeline.spread_out(rows["time"], rows["observed"]) == 0
    starts, ends = np.flatnonzero(np.diff(np.r_[False, closed, False])).reshape(-1, 2).T
    dates = timeline.days.astype("datetime64[D]")[timeline.day_of_hour]
    causes = ["zeros" if zeros[start:end].mean() > 0.5 else "silence" for start, end in zip(starts, ends, strict=True)]
    return pl.DataFrame(
        {"first_day": dates[starts], "last_day": dates[ends - 1], "cause": pl.Series(causes, dtype=pl.String)}
    )


def _completed(timeline: Timeline, rows: NDArray[np.void], closed: Flags) -> Completed:
    filled = rows["status"] != STATUSES.index("observed")
    unsure = filled & (rows["method"] != METHODS.index("shared"))  # the total of such hours is known
    columns = (
        rows["value"],
        np.where(unsure, rows["upper"] - rows["lower"], 0.0),
        filled,
        ~_was_counted(rows),
        rows["suspect"],
    )
    closed = closed | (timeline.spread_out(rows["time"], rows["method"]) == METHODS.index("withdrawn"))
    return Completed(*(np.where(closed, np.nan, timeline.spread_out(rows["time"], column)) for column in columns))


def _daily(timeline: Timeline, completed: Completed) -> pl.DataFrame:
    daily = {
        "date": timeline.days.astype("datetime64[D]"),
        "total": timeline.daily_totals(completed.value),
        "imputed_share": timeline.daily_totals(completed.imputed) / timeline.day_lengths,
        "suspect_share": timeline.daily_totals(completed.suspect) / timeline.day_lengths,
    }
    return pl.DataFrame(daily).drop_nans()


def _monthly(daily: pl.DataFrame) -> pl.DataFrame:
    months = daily.group_by(year=pl.col("date").dt.year(), month=pl.col("date").dt.month(), maintain_order=True)
    return months.agg(
        days=pl.len(),
        total=pl.sum("total"),
        daily_mean=pl.mean("total"),
        imputed_share=pl.mean("imputed_share"),
        suspect_share=pl.mean("suspect_share"),
    )


def _annual(timeline: Timeline, completed: Completed) -> pl.DataFrame:
    totals, years = timeline.daily_totals(completed.value), year_of(timeline.days)
    whole = ~np.isnan(totals)
    rows = [_year(timeline, completed, year, whole & (years == year)) for year in np.unique(years[whole]).tolist()]
    schema = {field: pl.Int64 if field in ("year", "days") else pl.Float64 for field in Year._fields}
    return pl.DataFrame(rows, schema | {"problem": pl.String}, orient="row")


def _year(timeline: Timeline, completed: Completed, year: int, days: Flags) -> Year:
    totals, hours, day_count = timeline.daily_totals(completed.value), days[timeline.day_of_hour], int(days.sum())
    mean, working = float(totals[days].mean()), totals[days & timeline.working_days]
    margin = margin_of_total(np.where(hours, completed.width, 0.0)) / day_count
    problem = _problem(timeline, completed, days)
    annual = problem is None
    hour_30 = float(np.sort(completed.value[hours])[-DESIGN_HOUR_RANK]) if annual else None
    return Year(
        year=year,
        days=day_count,
        aadt=mean if annual else None,
        aadt_lower=max(mean - margin, 0.0) if annual else None,
        aadt_upper=mean + margin if annual else None,
        aadt_aashto=_aashto(timeline, totals, days & (timeline.daily_totals(completed.imputed) == 0)),
        dtv=mean,
        dwv=float(working.mean()) if len(working) else None,
        hour_30=hour_30,
        k30=hour_30 / mean if hour_30 is not None and mean > 0 else None,
        imputed_share=float(completed.imputed[hours].mean()),
        suspect_share=float(completed.suspect[hours].mean()),
        problem=problem,
    )


def _problem(timeline: Timeline, completed: Completed, days: Flags) -> str | None:
    """Why these days of a year cannot carry an AADT, if they cannot."""
    if days.sum() < FEWEST_DAYS_FOR_AADT:
        return f"only {days.sum()} whole days, and {FEWEST_DAYS_FOR_AADT} are needed"
    imputed = timeline.daily_totals(completed.unknown) / timeline.day_lengths
    counted = np.bincount(timeline.weekdays[days & (imputed <= LARGEST_IMPUTED_SHARE)], minlength=len(WEEKDAYS))
    if imputed[days].mean() > LARGEST_IMPUTED_SHARE:
        return f"{imputed[days].mean():.0%} of the hours are filled"
    if lacking := [name for name, seen in zip(WEEKDAYS, counted, strict=True) if seen < FEWEST_OF_EACH_WEEKDAY]:
        return f"next to no counts on a {' or '.join(lacking)}"
    return None


def _aashto(timeline: Timeline, totals: Floats, observed_days: Flags) -> float | None:
    """The mean of 12 months by 7 weekdays, each the mean of its wholly observed days. Every cell needs one."""
    cells = (7 * month_of(timeline.days) + timeline.weekdays)[observed_days]
    sizes = np.bincount(cells, minlength=AASHTO_CELLS)
    return float(np.mean(np.bincount(cells, totals[observed_days]) / sizes)) if sizes.all() else None
