"""A series as a table of local days by hours, and the hours in one that an AADT must not rest on."""

from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Flags, Floats, Integers
from countstream.kernels.hours import DAY
from countstream.streamer.offline.hourly import Timeline
from countstream.streamer.offline.validity import find_invalid

# A short count is too short to show that zeros come every night. So they stand unless they hide this share of a day,
# which a gate that is locked at night does not.
DEAD_SHARE = 0.15
LEAST_LACKING = 30  # vehicles, on a day with a trickle
SPIKE = 8  # times the expected count, or times the mean hour if that is more
LEAST_SPIKE = 100  # vehicles
BUSIEST_HOUR = 30_000  # vehicles, on any road
TRICKLE = 0.25  # of the usual working day


class DayTable(NamedTuple):
    first: int  # the day of row 0
    counts: Floats  # NaN is missing. Where clocks go back, the two hours have their mean.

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
        rows = np.arange(days.start, days.stop) - self.first
        within = (rows >= 0) & (rows < len(self.counts))
        return np.where(within[:, None], self.counts[np.where(within, rows, 0)], np.nan)


def ratio(above: Floats | Integers, below: Floats | Integers) -> Floats:
    """NaN where there is nothing to divide by."""
    return np.asarray(above / np.where(below > 0, below, np.nan), np.float64)


def unusable(counts: Floats, shape: Floats, weekdays: Integers, working: Flags) -> Flags:
    """The unsound hours, and those that may be true but would mislead: a crowd, or a working day's trickle.

    Ordinary counts would follow `shape`, at any level.
    """
    live = (counts > 0) & (shape > 0)
    if not live.any():
        return np.zeros(counts.shape, np.bool_)
    expected = shape * weighted_quantile(counts[live] / shape[live], shape[live], 0.5)
    mean_hour = np.nanmean(expected)
    spike = counts > np.clip(SPIKE * np.maximum(expected, mean_hour), LEAST_SPIKE, BUSIEST_HOUR)

    clock, usual = (DAY * weekdays[:, None] + np.arange(DAY)).ravel(), np.nan_to_num(expected).ravel()
    false = find_invalid(counts.ravel(), usual, clock, [], DEAD_SHARE * DAY * mean_hour)

    present = ~np.isnan(counts)
    sound = present & ~spike & ~false.reshape(counts.shape)
    counted, usual = (np.sum(table, axis=1, where=sound) for table in (counts, expected))
    faded = working & (counted < TRICKLE * usual) & (usual - counted >= max(LEAST_LACKING, DAY * mean_hour / 2))
    return np.asarray(present & (~sound | faded[:, None]))


def weighted_quantile(values: Floats, weights: Floats, level: float) -> float:
    order = np.argsort(values)
    midpoints = np.cumsum(weights[order]) - weights[order] / 2
    return float(np.interp(level * weights.sum(), midpoints, values[order]))
