"""Adds up a station's hourly estimates into totals of local days, months and years, with 95% intervals.

`complete_station` decides which hours may be added up, leaving out closures, and sums the categories. `period_totals`
then adds the hours by period. The annual statistics and the API's totals both use these two steps.
"""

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

# A category with a smaller share of its station's traffic is rare: the station has a total without it.
RARE_SHARE = 0.05
# A run of zeros is a closure only if the series would usually count this many vehicles in `closed_days`.
LEAST_CLOSED_VEHICLES = 100

_DATE_TYPES: dict[Period, str] = {"day": "datetime64[D]", "month": "datetime64[M]", "year": "datetime64[Y]"}

WIDTH_IN_DEVIATIONS = 2 * NormalDist().inv_cdf(0.95)  # the width of an estimate's 90% interval, in standard deviations
# The correlation between the errors of two filled hours is a sum of decaying exponentials. Each is given as
# (correlation at lag 0, hours in which it falls to 1/e).
ERROR_CORRELATION_DECAYS = ((0.5, 4), (0.3, 500))
QUANTILE = NormalDist().inv_cdf(0.975)


class Completed(NamedTuple):
    """A series with its gaps filled. Each array is by hour, and NaN where there is no estimate or the road is closed.

    In a station's total, `imputed` and `unknown` are the shares of its categories, and `suspect` is a share of its
    traffic.
    """

    value: Floats
    width: Floats  # the width of the 90% interval; 0 for a counted hour
    certain: Floats  # the part of the value that was counted rather than estimated
    imputed: Floats  # 1 for a filled hour, and otherwise 0
    unknown: Floats  # 1 for a filled hour that was not counted at all, neither in part nor within a longer total
    suspect: Floats  # 1 for a count that is used although it lies in a suspect period


class CompletedStation(NamedTuple):
    timeline: Timeline
    categories: dict[str, Completed]  # in order of name
    closed: dict[str, Flags]  # by category: the hours of its closures
    total: Completed


def without_retired(
    station: str, estimates: Mapping[str, NDArray[np.void]], marks: Sequence[Mark]
) -> dict[str, NDArray[np.void]]:
    """Drop the hours that are marked retired, whatever the counter still sent, and any category that has no others."""
    kept = {}
    for category, rows in estimates.items():
        retired = are_marked("retired", marks, SeriesKey(station, category), rows["time"])
        if not retired.all():
            kept[category] = rows[~retired] if retired.any() else rows
    return kept


def complete_station(
    calendar: Calendar, estimates: Mapping[str, NDArray[np.void]], closed_days: int
) -> CompletedStation:
    """Put a station's categories on one timeline, leave out their closures, and add them up.

    `estimates` has each category's ESTIMATE rows in order of time, and at least one row for each.
    """
    timeline = Timeline.spanning(np.concatenate([rows["time"][[0, -1]] for rows in estimates.values()]), calendar)
    never_used = not any(rows["value"][_was_counted(rows)].any() for rows in estimates.values())
    closed = {name: _closure_hours(timeline, estimates[name], closed_days, never_used) for name in sorted(estimates)}
    categories = {name: _completed(timeline, estimates[name], hours) for name, hours in closed.items()}
    total = _total(list(categories.values()), _lacks_a_category(timeline, estimates, categories))
    return CompletedStation(timeline, categories, closed, total)


def _total(categories: list[Completed], lacking: Flags) -> Completed:
    """Sum the categories that each hour has, except in the `lacking` hours.

    Categories share their weather and outages, so their errors are taken as fully correlated and the widths add up. The
    suspect share is weighted by mean traffic, since a suspect rare class says little about the total.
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
    """Flag the hours in which the station has no total, because a category that matters has no value.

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


def _closure_hours(timeline: Timeline, rows: NDArray[np.void], closed_days: int, never_used: bool) -> Flags:
    """Flag the closures: stretches of more than `closed_days` without a counted vehicle.

    They are neither filled nor averaged. For a class so rare that such zeros are plausible, only a stretch without any
    counts is a closure.
    """
    value = timeline.spread_out(rows["time"], np.where(_was_counted(rows), rows["value"], np.nan))
    idle = ~(value > 0)
    long_idle = idle & (run_lengths(idle) > 24 * closed_days)
    usual = value[~long_idle & ~np.isnan(value)]
    if never_used or (len(usual) and usual.mean() * 24 * closed_days >= LEAST_CLOSED_VEHICLES):
        return long_idle
    return np.asarray(np.isnan(value) & (run_lengths(np.isnan(value)) > 24 * closed_days))


def _was_counted(rows: NDArray[np.void]) -> Flags:
    """Flag the hours that were counted in whole, in part, or within a longer total."""
    partly = np.isin(rows["method"], [METHODS.index("partial"), METHODS.index("shared")])
    return np.asarray(are_counted(rows) | partly)


def _completed(timeline: Timeline, rows: NDArray[np.void], closed: Flags) -> Completed:
    filled = ~are_counted(rows)
    unsure = filled & (rows["method"] != METHODS.index("shared"))  # A shared hour is a part of a known total.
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

    date: NDArray[np.datetime64]  # the period's first day
    total: Floats
    lower: Floats  # the lower end of the total's 95% interval
    upper: Floats
    imputed_share: Floats
    suspect_share: Floats
    hours: Integers  # the number of hours in the total
    days: Integers  # the number of whole days in the total
    complete: Flags  # whether the total has every hour of its period


def period_totals(timeline: Timeline, completed: Completed, period: Period) -> Totals:
    """Add up a completed series by day, month or year.

    A day adds up the hours that it has. A month or a year adds up only its whole days, so that a partial day does not
    lower its daily mean.
    """
    is_whole = ~np.isnan(timeline.daily_totals(completed.value))
    hours = np.flatnonzero(~np.isnan(completed.value) if period == "day" else is_whole[timeline.day_of_hour])
    periods, period_of_day = np.unique(
        timeline.days.astype("datetime64[D]").astype(_DATE_TYPES[period]), return_inverse=True
    )
    present, period_of_hour, sizes = np.unique(
        period_of_day[timeline.day_of_hour[hours]], return_inverse=True, return_counts=True
    )

    def added(hourly: Floats) -> Floats:
        return np.bincount(period_of_hour, hourly[hours]).astype(np.float64)

    margins = np.zeros(len(present))
    for row in np.flatnonzero(added(completed.width)).tolist():
        margins[row] = _margin_of_hours(completed.width, hours[period_of_hour == row])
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


def _margin_of_hours(widths: Floats, hours: Integers) -> float:
    """Return `margin_of_total` for these hours, keeping the gaps between them, since correlation depends on
    distance.
    """
    chosen = np.zeros(hours[-1] + 1 - hours[0])
    chosen[hours - hours[0]] = widths[hours]
    return margin_of_total(chosen)


def margin_of_total(widths: Floats) -> float:
    """Return half the 95% interval of a total of consecutive hours, from the widths of their own 90% intervals."""
    if not widths.any():
        return 0.0
    products = lagged_products(widths / WIDTH_IN_DEVIATIONS, len(widths) - 1)
    correlations = sum(share * np.exp(-np.arange(1, len(widths)) / hours) for share, hours in ERROR_CORRELATION_DECAYS)
    return float(QUANTILE * np.sqrt(products[0] + 2 * np.sum(correlations * products[1:])))
