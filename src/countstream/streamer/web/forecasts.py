"""How forecasts are written: with the columns of the `forecast` command."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import polars as pl
from numpy.typing import NDArray

from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.contract.counts import SeriesKey
from countstream.streamer.contract.frames import forecasts_frame
from countstream.streamer.contract.results import FORECAST
from countstream.streamer.contract.stations import Stations
from countstream.streamer.contract.tables import TIME_FORMAT
from countstream.streamer.web.pages import RowKind


def forecast_rows(stations: Stations, *, daily: bool) -> RowKind:
    as_frame = partial(_days_frame, stations) if daily else forecasts_frame

    def as_json(rows: NDArray[np.void], keys: Sequence[SeriesKey]) -> list[bytes]:
        frame = as_frame(rows, keys).with_columns(pl.col("time").dt.strftime(TIME_FORMAT))
        return frame.write_ndjson().encode().splitlines()

    return RowKind(FORECAST, as_json, as_frame)


def _days_frame(stations: Stations, rows: NDArray[np.void], keys: Sequence[SeriesKey]) -> pl.DataFrame:
    """With the local `date`, since east of Greenwich a day's `time` in UTC falls on the day before."""
    dates = np.empty(len(rows), np.int64)
    for series, key in enumerate(keys):
        own = slice(*np.searchsorted(rows["series"], [series, series + 1]))
        dates[own], _ = Calendar.of(stations, key.station).days_and_hours(rows["time"][own])
    return forecasts_frame(rows, keys).with_columns(date=pl.Series(dates).cast(pl.Date))
