"""The tables that a result and an estimator both give, as polars frames."""

from collections.abc import Iterable, Sequence
from numbers import Integral

import numpy as np
import polars as pl
from numpy.typing import NDArray

from countstream.streamer.contract.counts import SeriesKey
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.frames import daily_forecasts_frame, forecasts_frame
from countstream.streamer.contract.results import FORECAST, joined
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine.engine import Engine
from countstream.streamer.engine.outlook import MOST_HOURS

MOST_DAYS = MOST_HOURS // 24


def latest_revisions(rows: NDArray[np.void], keys: Sequence[SeriesKey]) -> NDArray[np.void]:
    """Keep the last of each hour's ESTIMATE rows, and put them in order of station, category and time."""
    rank = np.argsort(sorted(range(len(keys)), key=keys.__getitem__))
    place = rank[rows["series"]] << 33 | rows["time"]  # Seconds since 1970 fit 33 bits.
    order = np.argsort(place, kind="stable")
    return np.asarray(rows.take(order[np.diff(place[order], append=-1) != 0]))


def by_series(rows: NDArray[np.void], keys: Sequence[SeriesKey]) -> list[tuple[SeriesKey, NDArray[np.void]]]:
    """Split ESTIMATE rows in which those of each series lie together."""
    parts = np.split(rows, np.flatnonzero(np.diff(rows["series"])) + 1)
    return [(keys[part["series"][0]], part) for part in parts if len(part)]


def in_order(parts: Iterable[NDArray[np.void]], keys: Sequence[SeriesKey]) -> NDArray[np.void]:
    """Join the parts of a replay in order of station, category and time, and copy each row only once."""
    stretches = [stretch for part in parts for stretch in by_series(part, keys)]
    return joined([rows for _, rows in sorted(stretches, key=lambda stretch: stretch[0])])


def forecasts(engine: Engine, stations: Stations, days: int, daily: bool) -> pl.DataFrame:
    check_whole("days", days, MOST_DAYS)
    parts = [np.empty(0, FORECAST)]
    for series in range(len(engine.keys)):
        if daily:  # The first whole day may start a day from now, and a day may have 25 hours.
            parts.append(engine.forecast(series, 24 * (days + 2)).days[:days])
        else:
            parts.append(engine.forecast(series, 24 * days).hours)
    rows = np.concatenate(parts)
    frame = daily_forecasts_frame(rows, engine.keys, stations) if daily else forecasts_frame(rows, engine.keys)
    return frame.sort("station", "category", "time")


def check_whole(name: str, number: object, most: int | None = None) -> None:
    if isinstance(number, bool) or not isinstance(number, Integral) or int(number) < 1 or (most and int(number) > most):
        raise InputError(f"{name} must be a whole number from 1{f' to {most}' if most else ' up'}, not {number!r}")
