"""A series as a table of local days by hours, and the faults that show in one."""

from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Flags, Floats, Integers
from countstream.streamer.offline.hourly import Timeline, run_lengths

DAY = 24  # hours
# A run of zeros is a fault if it hides this many vehicles, and this share of a day. A gate locked at night hides less.
DEAD_VEHICLES, DEAD_SHARE = 30, 0.15
STUCK_HOURS, LEAST_STUCK_COUNT = 5, 10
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


def faults(counts: Floats, shape: Floats, working: Flags) -> Flags:
    """The hours of a dead, stuck, overflowing or fading counter. Sound counts would follow `shape`, at any level."""
    live = (counts > 0) & (shape > 0)
    if not live.any():
        return np.zeros(counts.shape, np.bool_)
    expected = shape * weighted_quantile(counts[live] / shape[live], shape[live], 0.5)
    mean_hour = np.nanmean(expected)
    spike = counts > np.clip(SPIKE * np.maximum(expected, mean_hour), LEAST_SPIKE, BUSIEST_HOUR)

    present = ~np.isnan(counts)
    values, repeated = counts[present], np.zeros(counts.shape, np.bool_)
    run = np.cumsum(np.r_[False, values[1:] != values[:-1]])
    hidden = np.bincount(run, np.nan_to_num(expected[present]))[run]
    dead = (values == 0) & (hidden >= max(DEAD_VEHICLES, DEAD_SHARE * DAY * mean_hour))
    repeated[present] = dead | ((values >= LEAST_STUCK_COUNT) & (run_lengths(values) >= STUCK_HOURS))

    sound = present & ~spike & ~repeated
    counted, usual = (np.sum(table, axis=1, where=sound) for table in (counts, expected))
    faded = working & (counted < TRICKLE * usual) & (usual - counted >= max(DEAD_VEHICLES, DAY * mean_hour / 2))
    return np.asarray(present & (~sound | faded[:, None]))


def weighted_quantile(values: Floats, weights: Floats, level: float) -> float:
    order = np.argsort(values)
    midpoints = np.cumsum(weights[order]) - weights[order] / 2
    return float(np.interp(level * weights.sum(), midpoints, values[order]))
