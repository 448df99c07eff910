"""Turns the engine's estimates, forecasts, alarms and rejections into polars frames with the public columns."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.contract.counts import Counts, SeriesKey
from countstream.streamer.contract.results import DECIMALS, METHODS, STATUSES, Alarm, Rejection
from countstream.streamer.contract.stations import Stations
from countstream.streamer.contract.tables import counts_frame

_FORECAST_COLUMNS = {"forecast": "forecast", "forecast_lower": "lower", "forecast_upper": "upper"}
_ALARM_TEXTS = ("id", "station", "category", "kind", "severity")
_ALARM_TIMES = ("start", "end", "raised")


def estimates_frame(rows: NDArray[np.void], keys: Sequence[SeriesKey]) -> pl.DataFrame:
    columns = {name: np.ascontiguousarray(rows[name]) for name in rows.dtype.names or ()}
    counts = counts_frame(Counts(keys, columns["series"], columns["time"], columns["observed"]))
    return counts.rename({"count": "observed"}).with_columns(
        *(pl.Series(name, columns[name], nan_to_null=True) for name in DECIMALS),
        revision=columns["revision"],
        status=pl.Series(STATUSES).gather(columns["status"]),
        method=pl.Series(METHODS).gather(columns["method"]),
        final=columns["final"],
    )


def forecasts_frame(rows: NDArray[np.void], keys: Sequence[SeriesKey]) -> pl.DataFrame:
    series, times = np.ascontiguousarray(rows["series"]), np.ascontiguousarray(rows["time"])
    return (
        counts_frame(Counts(keys, series, times, series))
        .drop("count")
        .with_columns(pl.Series(column, np.ascontiguousarray(rows[name])) for column, name in _FORECAST_COLUMNS.items())
    )


def daily_forecasts_frame(rows: NDArray[np.void], keys: Sequence[SeriesKey], stations: Stations) -> pl.DataFrame:
    """Build the frame of daily forecasts, from rows that are sorted by series.

    It has the local `date` too, because east of Greenwich a day's `time` in UTC falls on the day before.
    """
    dates = np.empty(len(rows), np.int64)
    for series, key in enumerate(keys):
        own = slice(*np.searchsorted(rows["series"], [series, series + 1]))
        dates[own], _ = Calendar.of(stations, key.station).days_and_hours(rows["time"][own])
    return forecasts_frame(rows, keys).with_columns(date=pl.Series(dates).cast(pl.Date))


def alarms_frame(alarms: Sequence[Alarm]) -> pl.DataFrame:
    schema = pl.Schema(
        [(name, pl.String()) for name in _ALARM_TEXTS]
        + [(name, pl.Int64()) for name in _ALARM_TIMES]
        + [("message", pl.String()), ("revision", pl.Int32()), ("acknowledged", pl.Boolean())]
        + [("acknowledged_by", pl.String()), ("acknowledged_note", pl.String())]
    )
    frame = pl.DataFrame({name: [getattr(alarm, name) for alarm in alarms] for name in schema}, schema)
    return frame.with_columns((pl.col(_ALARM_TIMES) * 1_000_000).cast(pl.Datetime("us", "UTC")))


def rejections_frame(rejections: Sequence[Rejection]) -> pl.DataFrame:
    schema = {"station": pl.String, "category": pl.String, "time": pl.Int64, "count": pl.Int64, "reason": pl.String}
    rows = [(each.station or None, each.category, each.time, each.count, each.reason) for each in rejections]
    frame = pl.DataFrame(rows, schema, orient="row")
    return frame.with_columns((pl.col("time") * 1_000_000).cast(pl.Datetime("us", "UTC")))
