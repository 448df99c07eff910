"""Clears the suspect flag from counts whose change of level turns out to be seasonal.

After a step against its peers, the engine treats a series as suspect for a year. But every autumn a commuters' route
gains on a leisure route in a step, and over the spring it loses as much. With hindsight, that can be told from a
counter's fault by a difference in differences of log daily totals: the series' change between two times, less that of
the median station.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from countstream.kernels.arrays import Flags, Floats, spans
from countstream.streamer.contract.counts import HOUR, SeriesKey
from countstream.streamer.contract.results import Alarm, are_counted

DAY_SECONDS = 24 * HOUR  # Days are in UTC here, which is good enough for a level over several weeks.
YEAR_DAYS = 364  # 52 weeks, so that a day is compared with the same day of the week
WINDOW_DAYS = 35  # A level is the median of this many days.
FEWEST_DAYS = 10  # A window with fewer wholly counted days has no level.
# Log levels that differ by less are the same. This is about half of the smallest step that raises an alarm.
SAME_LEVEL = 0.1
MOST_PEERS = 25  # The median of this many stations stands for the network.

Series = Mapping[SeriesKey, NDArray[np.void]]


class DailyLevels:
    """The log daily totals of a network's series, from their ESTIMATE rows in order of time."""

    def __init__(self, series: Series) -> None:
        ends = [int(time) // DAY_SECONDS for rows in series.values() for time in rows["time"][[0, -1]]]
        self._days = range(min(ends, default=0), max(ends, default=0) + 1)
        self._logs = {key: self._log_totals(rows) for key, rows in series.items()}
        by_traffic = sorted(self._logs, key=lambda key: (np.nansum(self._logs[key]), key), reverse=True)
        busiest = {key.station: key for key in reversed(by_traffic)}
        self._peers = [key for key in by_traffic if busiest[key.station] == key][: MOST_PEERS + 1]

    def clear_seasonal_suspects(
        self, key: SeriesKey, rows: NDArray[np.void], alarms: Sequence[Alarm]
    ) -> NDArray[np.void]:
        """Return the rows with the suspect flag cleared on the days whose level is normal.

        Hours under one of the series' alarms stay suspect, since a fault of a few days does not show in a level. Drift
        alarms are exempt because a drift does show there, and silence alarms because they concern no count.
        """
        clearable = rows["suspect"].copy()
        for alarm in alarms:
            if alarm.category in (None, key.category) and alarm.kind not in ("drift", "silent"):
                first, stop = np.searchsorted(rows["time"], [alarm.start, alarm.end or rows["time"][-1] + HOUR])
                clearable[first:stop] = False
        if not clearable.any():
            return rows
        day = rows["time"] // DAY_SECONDS - self._days.start
        suspect, counted = (np.bincount(day, own, len(self._days)) > 0 for own in (rows["suspect"], are_counted(rows)))
        # A day without a count does not end a suspect period.
        suspect = suspect[np.maximum.accumulate(np.where(counted, np.arange(len(counted)), 0))]
        peers = [self._logs[peer] for peer in self._peers if peer.station != key.station]
        normal = _have_normal_level(np.array([self._logs[key], *peers]), suspect)
        cleared = rows.copy()
        cleared["suspect"] &= ~(clearable & normal[day])
        return cleared

    def _log_totals(self, rows: NDArray[np.void]) -> Floats:
        """Return the log total of each day, or NaN for a day that was not fully counted or had no traffic."""
        day, counted = rows["time"] // DAY_SECONDS - self._days.start, are_counted(rows)
        totals, hours = (np.bincount(day, weights, len(self._days)) for weights in (rows["value"], counted))
        return np.asarray(np.log(np.where((hours == 24) & (totals > 0), totals, np.nan)), np.float64)


def _have_normal_level(logs: Floats, suspect: Flags) -> Flags:
    """Flag the days on which the level of the first row is normal. The other rows are its peers.

    A level is normal if it equals that of a year before. Where that is unknown, it is normal once it is back at the
    level from before the suspect period. The days up to that return are then normal too, if the next year has the same
    level on them.
    """
    year_before = np.pad(logs, ((0, 0), (YEAR_DAYS, 0)), constant_values=np.nan)[:, :-YEAR_DAYS]
    # The same weeks of two years can be compared even without peers, but two different seasons cannot.
    yearly = _change_against_peers(logs - year_before, without_peers=0.0)
    normal, unknown = np.abs(yearly) < SAME_LEVEL, np.isnan(yearly)
    recurs = np.pad(normal, (0, YEAR_DAYS))[YEAR_DAYS:]
    for start, end in spans(suspect):
        if start and unknown[start:end].any():
            before = _medians(logs[:, max(start - WINDOW_DAYS, 0) : start].T)
            since = _change_against_peers(logs[:, start:end] - before[:, None], without_peers=np.nan)
            normal[start:end] |= unknown[start:end] & (np.abs(since) < SAME_LEVEL)
        # Look only within the first year: after that, a lasting step equals the year before without having returned.
        returned = start + np.flatnonzero(normal[start : min(end, start + YEAR_DAYS - WINDOW_DAYS)])
        if len(returned) >= WINDOW_DAYS:
            normal[start : returned[-1]] |= (unknown & recurs)[start : returned[-1]]
    return np.asarray(normal)


def _change_against_peers(changes: Floats, without_peers: float) -> Floats:
    """Return the running median of the first row's change, less the peers' median change on each day.

    `without_peers` stands in for the peers' change on days when none is known.
    """
    own = changes[0] - np.nan_to_num(_medians(changes[1:]), nan=without_peers)
    running = pl.Series(own, nan_to_null=True).rolling_median(WINDOW_DAYS, min_samples=FEWEST_DAYS, center=True)
    return np.asarray(running.to_numpy(), np.float64)


def _medians(table: Floats) -> Floats:
    """Return the median of each column's numbers, and NaN for a column that has none."""
    medians, known = np.full(table.shape[1], np.nan), np.isfinite(table).any(axis=0)
    medians[known] = np.nanmedian(table[:, known], axis=0) if known.any() else []
    return medians
