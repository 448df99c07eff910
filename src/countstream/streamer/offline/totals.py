"""The totals of local days, months and years, with their intervals."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import Flags, Floats, Integers
from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.contract.counts import Mark, SeriesKey
from countstream.streamer.contract.marks import are_marked
from countstream.streamer.contract.results import METHODS, are_counted
from countstream.streamer.offline.correlation import lagged_products
from countstream.streamer.offline.hourly import Timeline, run_lengths
from countstream.streamer.offline.options import Period

RARE_SHARE = 0.05  # A category with less of a station's traffic takes no day from the station's total.
LEAST_CLOSED_VEHICLES = 100  # A class that would count fewer in the days of a closure is too rare to show one.

_DATE_TYPES: dict[Period, str] = {"day": "datetime64[D]", "month": "datetime64[M]", "year": "datetime64[Y]"}

WIDTH_IN_DEVIATIONS = 2 * NormalDist().inv_cdf(0.95)  # of an estimate's 90% interval
# The errors of two filled hours are correlated through parts that fade at different rates: (share, hours to 1/e).
CORRELATED_PARTS = ((0.5, 4), (0.3, 500))
QUANTILE = NormalDist().inv_cdf(0.975)


class Completed(NamedTuple):
    """By hour; NaN where there is no estimate, or the road is closed."""

    value: Floats
    width: Floats  # of the 90% interval; 0 for a counted hour
    certain: Floats  # This is the part of the value that is no estimate.
    imputed: Floats  # 1 or 0; for a station's total, the share of its categories
    unknown: Floats  # The same for filled hours of which neither a part nor the total was counted.
    suspect: Floats  # The same for counts that stand although an alarm doubts them, as a share of the traffic.


class CompletedStation(NamedTuple):
    timeline: Timeline
    categories: dict[str, Completed]  # They are in order of name.
    closed: dict[str, Flags]  # These are the hours of each category's closures.
    total: Completed


def without_retired(
    station: str, estimates: Mapping[str, NDArray[np.void]], marks: Sequence[Mark]
) -> dict[str, NDArray[np.void]]:
    """Leave out the retired hours, whatever the counter still sent, and the categories that have no others."""
    kept = {}
    for category, rows in estimates.items():
        retired = are_marked("retired", marks, SeriesKey(station, category), rows["time"])
        if not retired.all():
            kept[category] = rows[~retired] if retired.any() else rows
    return kept


def complete_station(
    calendar: Calendar, estimates: Mapping[str, NDArray[np.void]], closed_days: int
) -> CompletedStation:
    """Takes each category's ESTIMATE rows in order of time. Each category needs at least one."""
    timeline = Timeline.spanning(np.concatenate([rows["time"][[0, -1]] for rows in estimates.values()]), calendar)
    never_used = not any(rows["value"][_was_counted(rows)].any() for rows in estimates.values())
    closed = {name: _closed(timeline, estimates[name], closed_days, never_used) for name in sorted(estimates)}
    categories = {name: _completed(timeline, estimates[name], hours) for name, hours in closed.items()}
    total = _total(list(categories.values()), _lacks_a_category(timeline, estimates, categories))
    return CompletedStation(timeline, categories, closed, total)


def _total(categories: list[Completed], lacking: Flags) -> Completed:
    """The sum of the categories that each hour has. They share weather and outages, so their errors add up in full.

    Doubt is weighted by the categories' mean traffic, since that about a rare class says little about the total.
    """
    exists = np.array([~np.isnan(category.value) for category in categories])
    is_known = exists.any(axis=0) & ~lacking
    sums, existing = Completed(*np.where(is_known, np.nansum(categories, axis=0), np.nan)), exists.sum(axis=0).clip(1)
    weights = np.array([_mean(category.value) or 1e-9 for category in categories])[:, None]
    suspect = np.nansum(weights * [category.suspect for category in categories], axis=0)
    return sums._replace(
        imputed=sums.imputed / existing,
        unknown=sums.unknown / existing,
        suspect=suspect / np.where(is_known, np.sum(weights * exists, axis=0), np.nan),
    )


def _mean(hourly: Floats) -> float:
    return float(np.nansum(hourly) / max(np.isfinite(hourly).sum(), 1))


def _lacks_a_category(
    timeline: Timeline, estimates: Mapping[str, NDArray[np.void]], series: Mapping[str, Completed]
) -> Flags:
    """The hours for which the station has no total, since a category that matters has no value.

    A category does not matter if it is rare, has not begun yet, or has been succeeded by a new one.
    """
    means = {name: _mean(series[name].value) for name in estimates}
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
    return np.asarray(are_counted(rows) | partly)


def _completed(timeline: Timeline, rows: NDArray[np.void], closed: Flags) -> Completed:
    filled = ~are_counted(rows)
    unsure = filled & (rows["method"] != METHODS.index("shared"))  # the total of such hours is known
    columns = (
        rows["value"],
        np.where(unsure, rows["upper"] - rows["lower"], 0.0),
        np.where(unsure, 0.0, rows["value"]),
        filled,
        ~_was_counted(rows),
        rows["suspect"],
    )
    closed = closed | (timeline.spread_out(rows["time"], rows["method"]) == METHODS.index("withdrawn"))
    return Completed(*(np.where(closed, np.nan, timeline.spread_out(rows["time"], column)) for column in columns))


class Totals(NamedTuple):
    """Each array has an entry for every period that has anything to add up, in order of time."""

    date: NDArray[np.datetime64]  # This is the period's first day.
    total: Floats
    lower: Floats  # These two are the ends of the total's 95% interval.
    upper: Floats
    imputed_share: Floats
    suspect_share: Floats
    hours: Integers  # So many hours are in the total.
    days: Integers  # So many whole days are in it.
    complete: Flags  # It has every hour of its period.


def period_totals(timeline: Timeline, completed: Completed, period: Period) -> Totals:
    """A day adds up the hours that it has.

    A month or a year adds up only its whole days, so that its mean by day is not lowered by a part of one.
    """
    is_whole = ~np.isnan(timeline.daily_totals(completed.value))
    hours = np.flatnonzero(~np.isnan(completed.value) if period == "day" else is_whole[timeline.day_of_hour])
    periods, period_of_day = np.unique(
        timeline.days.astype("datetime64[D]").astype(_DATE_TYPES[period]), return_inverse=True
    )
    present, own, sizes = np.unique(period_of_day[timeline.day_of_hour[hours]], return_inverse=True, return_counts=True)

    def added(hourly: Floats) -> Floats:
        return np.bincount(own, hourly[hours]).astype(np.float64)

    margins = np.zeros(len(present))
    for row in np.flatnonzero(added(completed.width)).tolist():
        margins[row] = _margin(completed.width, hours[own == row])
    total, days = added(completed.value), np.bincount(period_of_day[is_whole], minlength=len(periods))[present]
    first, following = (dates.astype("datetime64[D]") for dates in (periods[present], periods[present] + 1))
    return Totals(
        date=first,
        total=total,
        lower=np.maximum(total - margins, added(completed.certain)),
        upper=total + margins,
        imputed_share=added(completed.imputed) / sizes,
        suspect_share=added(completed.suspect) / sizes,
        hours=sizes,
        days=days,
        complete=days == (following - first).astype(np.int64),
    )


def _margin(widths: Floats, hours: Integers) -> float:
    """The hours that are left out between these keep their places, since errors are correlated by their distance."""
    chosen = np.zeros(hours[-1] + 1 - hours[0])
    chosen[hours - hours[0]] = widths[hours]
    return margin_of_total(chosen)


def margin_of_total(widths: Floats) -> float:
    """Half the 95% interval of a total of consecutive hours, from the widths of their own 90% intervals."""
    if not widths.any():
        return 0.0
    products = lagged_products(widths / WIDTH_IN_DEVIATIONS, len(widths) - 1)
    correlations = sum(share * np.exp(-np.arange(1, len(widths)) / hours) for share, hours in CORRELATED_PARTS)
    return float(QUANTILE * np.sqrt(products[0] + 2 * np.sum(correlations * products[1:])))
