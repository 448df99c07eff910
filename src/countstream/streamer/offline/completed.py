"""Which of a station's estimates may be added up, and their sum over its categories, hour by hour.

The annual statistics and the API's totals both start from here.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import Flags, Floats
from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.contract.counts import Mark, SeriesKey
from countstream.streamer.contract.marks import are_marked
from countstream.streamer.contract.results import METHODS, are_counted
from countstream.streamer.offline.hourly import Timeline, run_lengths

RARE_SHARE = 0.05  # A category with less of a station's traffic takes no day from the station's total.
LEAST_CLOSED_VEHICLES = 100  # A class that would count fewer in the days of a closure is too rare to show one.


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
