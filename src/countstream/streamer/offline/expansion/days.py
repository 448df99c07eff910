"""Hourly counts as a table of local days by hours, and the screening of hours that an AADT must not rest on."""

from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Flags, Floats, Integers
from countstream.kernels.hours import DAY
from countstream.streamer.offline.hourly import Timeline
from countstream.streamer.offline.validity import find_invalid

# A short count is too short to show that zeros recur every night. So a run of zeros is kept unless it hides this share
# of a day's traffic, which a gate that is locked at night does not.
DEAD_SHARE = 0.15
LEAST_LACKING = 30  # a working day is too low only if it lacks at least this many vehicles
SPIKE_RATIO = 8  # a spike is this many times the expected count, or the mean hour if that is more
LEAST_SPIKE = 100  # a count of up to this many vehicles is never a spike
BUSIEST_HOUR = 30_000  # a count of more vehicles is a spike on any road
LOW_DAY_SHARE = 0.25  # a working day is too low below this share of its expected total


class DayTable(NamedTuple):
    """A series with a row for each local day and a column for each hour of the day."""

    first: int  # the day of row 0, in days since 1970
    counts: Floats  # NaN is a missing count. When the clocks go back, the repeated hour holds the mean of the two.

    @classmethod
    def of(cls, timeline: Timeline, hourly: Floats) -> "DayTable":
        first, present = int(timeline.days[0]), ~np.isnan(hourly)
        cells = (DAY * (timeline.days[timeline.day_of_hour] - first) + timeline.clock_hours)[present]
        size = DAY * (int(timeline.days[-1]) - first + 1)
        means = ratio(np.bincount(cells, hourly[present], size), np.bincount(cells, minlength=size))
        return cls(first, means.reshape(-1, DAY))

    @property
    def counted_days(self) -> Integers:
        return self.first + np.flatnonzero(np.isfinite(self.counts).any(axis=1))

    def during(self, days: range) -> Floats:
        """Return the rows of these days, with NaN for days outside the table."""
        rows = np.arange(days.start, days.stop) - self.first
        within = (rows >= 0) & (rows < len(self.counts))
        return np.where(within[:, None], self.counts[np.where(within, rows, 0)], np.nan)


def ratio(numerator: Floats | Integers, denominator: Floats | Integers) -> Floats:
    """Divide, giving NaN where the denominator is not above zero."""
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.nan), np.float64)


def find_unusable(counts: Floats, shape: Floats, weekdays: Integers, working: Flags) -> Flags:
    """Flag the invalid hours, and those that may be real but would mislead: spikes, and very low working days.

    `counts` and `shape` are by day and hour. `shape` is the pattern that ordinary counts would follow, at any level.
    `weekdays` and `working` are by day.
    """
    has_traffic = (counts > 0) & (shape > 0)
    if not has_traffic.any():
        return np.zeros(counts.shape, np.bool_)
    expected = shape * weighted_quantile(counts[has_traffic] / shape[has_traffic], shape[has_traffic], 0.5)
    mean_hour = np.nanmean(expected)
    spike = counts > np.clip(SPIKE_RATIO * np.maximum(expected, mean_hour), LEAST_SPIKE, BUSIEST_HOUR)

    clock, usual = (DAY * weekdays[:, None] + np.arange(DAY)).ravel(), np.nan_to_num(expected).ravel()
    invalid = find_invalid(counts.ravel(), usual, clock, [], DEAD_SHARE * DAY * mean_hour)

    present = ~np.isnan(counts)
    valid = present & ~spike & ~invalid.reshape(counts.shape)
    counted, usual = (np.sum(table, axis=1, where=valid) for table in (counts, expected))
    too_low = working & (counted < LOW_DAY_SHARE * usual) & (usual - counted >= max(LEAST_LACKING, DAY * mean_hour / 2))
    return np.asarray(present & (~valid | too_low[:, None]))


def weighted_quantile(values: Floats, weights: Floats, level: float) -> float:
    order = np.argsort(values)
    midpoints = np.cumsum(weights[order]) - weights[order] / 2
    return float(np.interp(level * weights.sum(), midpoints, values[order]))
