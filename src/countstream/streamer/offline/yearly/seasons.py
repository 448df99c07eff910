"""Lifts the doubt about a level that has only followed its seasons.

The engine doubts a series for a year after a step against its peers. But a commuters' route gains on a leisure route
every autumn in a step, and loses as much over the spring. With hindsight that can be told from a counter's fault, by
differences of the logarithms of daily totals: the series' change between two times, less that of the median station.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from countstream.kernels.arrays import Flags, Floats, spans
from countstream.streamer.contract.counts import HOUR, SeriesKey
from countstream.streamer.contract.results import Alarm, are_counted

DAY_SECONDS = 24 * HOUR  # Days are those of UTC here, which serves as well for a level over several weeks.
YEAR_DAYS = 364  # A day is held against the same day of the week.
WINDOW_DAYS = 35  # A level is the median of so many days.
FEWEST_DAYS = 10  # A window with fewer wholly counted days has no level.
SAME_LEVEL = 0.1  # This is a difference of logarithms, and about half of the smallest step that raises an alarm.
MOST_PEERS = 25  # The median of so many stations stands for the network.

Series = Mapping[SeriesKey, NDArray[np.void]]


class Levels:
    """The daily totals of a network's series, from their ESTIMATE rows in order of time."""

    def __init__(self, series: Series) -> None:
        ends = [int(time) // DAY_SECONDS for rows in series.values() for time in rows["time"][[0, -1]]]
        self._days = range(min(ends, default=0), max(ends, default=0) + 1)
        self._logs = {key: self._log_totals(rows) for key, rows in series.items()}
        by_traffic = sorted(self._logs, key=lambda key: (np.nansum(self._logs[key]), key), reverse=True)
        busiest = {key.station: key for key in reversed(by_traffic)}
        self._peers = [key for key in by_traffic if busiest[key.station] == key][: MOST_PEERS + 1]

    def with_seasons_cleared(self, key: SeriesKey, rows: NDArray[np.void], alarms: Sequence[Alarm]) -> NDArray[np.void]:
        """Give the rows without the doubt about days whose level is as usual.

        Hours under one of the series' alarms stay in doubt, since a fault of a few days does not show in a level. A
        drift is no such fault, and a silence doubts no count.
        """
        liftable = rows["suspect"].copy()
        for alarm in alarms:
            if alarm.category in (None, key.category) and alarm.kind not in ("drift", "silent"):
                first, stop = np.searchsorted(rows["time"], [alarm.start, alarm.end or rows["time"][-1] + HOUR])
                liftable[first:stop] = False
        if not liftable.any():
            return rows
        day = rows["time"] // DAY_SECONDS - self._days.start
        doubted, counted = (np.bincount(day, own, len(self._days)) > 0 for own in (rows["suspect"], are_counted(rows)))
        # A day without a count does not end a stretch of doubt.
        doubted = doubted[np.maximum.accumulate(np.where(counted, np.arange(len(counted)), 0))]
        peers = [self._logs[peer] for peer in self._peers if peer.station != key.station]
        usual = _are_usual(np.array([self._logs[key], *peers]), doubted)
        cleared = rows.copy()
        cleared["suspect"] &= ~(liftable & usual[day])
        return cleared

    def _log_totals(self, rows: NDArray[np.void]) -> Floats:
        """A day that was not wholly counted, or had no traffic, is NaN."""
        day, counted = rows["time"] // DAY_SECONDS - self._days.start, are_counted(rows)
        totals, hours = (np.bincount(day, weights, len(self._days)) for weights in (rows["value"], counted))
        return np.asarray(np.log(np.where((hours == 24) & (totals > 0), totals, np.nan)), np.float64)


def _are_usual(logs: Floats, doubted: Flags) -> Flags:
    """Tell for each doubted day whether the first row's level is as usual. The other rows are its peers.

    It is so if it is that of a year before. If that is unknown, it is so once it is back at the level before the doubt
    began. The days up to that return are then usual too, if the next year has the same level on them.
    """
    year_before = np.pad(logs, ((0, 0), (YEAR_DAYS, 0)), constant_values=np.nan)[:, :-YEAR_DAYS]
    # The same weeks of two years are alike even with no peers. Two seasons are not.
    yearly = _own_change(logs - year_before, without_peers=0.0)
    usual, unknown = np.abs(yearly) < SAME_LEVEL, np.isnan(yearly)
    recurs = np.pad(usual, (0, YEAR_DAYS))[YEAR_DAYS:]
    for start, end in spans(doubted):
        if start and unknown[start:end].any():
            before = _medians(logs[:, max(start - WINDOW_DAYS, 0) : start].T)
            since = _own_change(logs[:, start:end] - before[:, None], without_peers=np.nan)
            usual[start:end] |= unknown[start:end] & (np.abs(since) < SAME_LEVEL)
        # A year after a lasting step, the level is that of a year before without having returned.
        returned = start + np.flatnonzero(usual[start : min(end, start + YEAR_DAYS - WINDOW_DAYS)])
        if len(returned) >= WINDOW_DAYS:
            usual[start : returned[-1]] |= (unknown & recurs)[start : returned[-1]]
    return np.asarray(usual)


def _own_change(changes: Floats, without_peers: float) -> Floats:
    """Give the running median of the first row, less the median of the others on each day."""
    own = changes[0] - np.nan_to_num(_medians(changes[1:]), nan=without_peers)
    running = pl.Series(own, nan_to_null=True).rolling_median(WINDOW_DAYS, min_samples=FEWEST_DAYS, center=True)
    return np.asarray(running.to_numpy(), np.float64)


def _medians(table: Floats) -> Floats:
    """Give the median of each column's numbers, and NaN for a column that has none."""
    medians, known = np.full(table.shape[1], np.nan), np.isfinite(table).any(axis=0)
    medians[known] = np.nanmedian(table[:, known], axis=0) if known.any() else []
    return medians
