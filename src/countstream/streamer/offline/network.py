"""The statistics of every station, in one set of tables."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import polars as pl
from numpy.typing import NDArray

from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.contract.counts import Mark, SeriesKey
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.results import Alarm
from countstream.streamer.contract.stations import Stations
from countstream.streamer.offline.annual import Statistics, station_statistics
from countstream.streamer.offline.seasons import Levels


def network_statistics(
    series: Iterable[tuple[SeriesKey, NDArray[np.void]]],
    stations: Stations,
    closed_days: int,
    alarms: Iterable[Alarm] = (),
    marks: Iterable[Mark] = (),
) -> Statistics:
    """Each series comes with its ESTIMATE rows, in time order. The marks are in the order given."""
    published = {key: estimates for key, estimates in series if len(estimates)}
    by_station, levels = defaultdict[str, list[SeriesKey]](list), Levels(published)
    for key in published:
        by_station[key.station].append(key)
    alarms_of, marks_of = defaultdict[str | None, list[Alarm]](list), defaultdict[str, list[Mark]](list)
    for alarm in alarms:
        alarms_of[alarm.station].append(alarm)
    for mark in marks:
        marks_of[mark.station].append(mark)
    last_hour = max((int(rows["time"][-1]) for rows in published.values()), default=None)
    parts: list[Statistics] = []
    for name, keys in sorted(by_station.items()):
        calendar, own_alarms = Calendar.of(stations, name), alarms_of[name] + alarms_of[None]
        own = {key.category: levels.with_seasons_cleared(key, published[key], own_alarms) for key in keys}
        parts += station_statistics(name, calendar, own, closed_days, own_alarms, marks_of[name], last_hour)
    if not any(part.annual.height or part.closures.height for part in parts):
        raise InputError("the counts do not cover one whole day; a night that nobody counts is not filled")
    return Statistics(*map(pl.concat, zip(*parts, strict=True)))
