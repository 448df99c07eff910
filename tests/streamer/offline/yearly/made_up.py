"""Two years of made-up estimates, and their statistics."""

import numpy as np
import polars as pl

from countstream.streamer.contract.counts import SeriesKey
from countstream.streamer.contract.results import ESTIMATE, METHODS, STATUSES
from countstream.streamer.contract.stations import Stations
from countstream.streamer.offline.yearly.annual import network_statistics

ZURICH = Stations("Europe/Zurich", "CH-ZH")
TIMES = np.arange("2021-12-31T23", "2023-12-31T23", dtype="datetime64[h]").astype("datetime64[s]").astype(np.int64)
_LOCAL = pl.Series(TIMES * 1000).cast(pl.Datetime("ms", "UTC")).dt.convert_time_zone("Europe/Zurich").dt
YEAR, MONTH, DAY, WEEKDAY, HOUR = (
    part.to_numpy().astype(np.int64)
    for part in (_LOCAL.year(), _LOCAL.month(), _LOCAL.day(), _LOCAL.weekday(), _LOCAL.hour())
)
SEASONS = np.where((MONTH >= 5) & (MONTH <= 9), 200.0, 100.0)


def estimates(values, filled=slice(0)):
    rows = np.zeros(len(TIMES), ESTIMATE)
    rows["time"], rows["value"], rows["lower"], rows["upper"], rows["observed"] = TIMES, *[values] * 4
    rows["observed"][filled] = -1
    rows["status"][filled], rows["method"][filled] = STATUSES.index("imputed"), METHODS.index("neighbours")
    rows["lower"][filled] *= 0.8
    rows["upper"][filled] *= 1.2
    return rows


def statistics(series, alarms=(), marks=(), stations=ZURICH):
    """A series is named by its station, or by its station and category."""
    keys = [SeriesKey(*name) if isinstance(name, tuple) else SeriesKey(name, "all") for name in series]
    return network_statistics(zip(keys, series.values(), strict=True), stations, 60, alarms, marks)


def last_year(series):
    """Give the last row of the annual table, which is the total's if there is one."""
    return statistics(series).annual.row(-1, named=True)
