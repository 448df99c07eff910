"""The data of the overview page: a row for each station, and the open alarms."""

from collections.abc import Sequence

import msgspec
import numpy as np

from countstream.streamer.contract.limits import EARLIEST_TIME
from countstream.streamer.contract.results import DECIMALS
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine.views import summands
from countstream.streamer.web.views.alarms import OpenAlarms, closed_in
from countstream.streamer.web.views.period import Figures, Period, figures_of
from countstream.streamer.web.views.state import State, States


class StationRow(msgspec.Struct):
    station: str
    name: str | None
    timezone: str | None
    latitude: float | None
    longitude: float | None
    state: State
    figures: Figures
    trend: float | None


class NetworkPart(msgspec.Struct):
    """One partition's share of the overview, small enough to send to another process."""

    time: int | None
    first: int | None  # This is the earliest hour that is kept.
    rows: list[StationRow]
    alarms: OpenAlarms
    closed_alarms: int  # the number that overlap the period


def network_part(states: States, stations: Stations, period: Period) -> NetworkPart:
    engine, groups = states.engine, list(states.members.values())
    figures, trends = figures_of(states, groups, stations, period), trends_of(states, groups)
    rows = []
    for (station, group), own, trend in zip(states.members.items(), figures, trends, strict=True):
        place, state = stations[station], states.of(group)
        rows.append(StationRow(station, place.name, place.timezone, place.latitude, place.longitude, state, own, trend))
    return NetworkPart(
        time=engine.time,
        first=min((time for time in states.overview.first.tolist() if time >= EARLIEST_TIME), default=None),
        rows=rows,
        alarms=OpenAlarms.of(engine.open_alarms(), states, stations),
        closed_alarms=len(closed_in(engine, stations, period)),
    )


def network_view(parts: Sequence[NetworkPart], stations: Stations) -> dict[str, object]:
    """Merge the partitions' parts into the overview."""
    rows = [row for part in parts for row in part.rows]
    zones = {row.timezone for row in rows}
    return {
        "time": max((part.time for part in parts if part.time is not None), default=None),
        "first": min((part.first for part in parts if part.first is not None), default=None),
        "timezone": zones.pop() if len(zones) == 1 else stations.timezone,
        "stations": rows,
        "alarms": OpenAlarms.merged([part.alarms for part in parts]).view(),
        "closed_alarms": sum(part.closed_alarms for part in parts),
    }


def trends_of(states: States, groups: Sequence[Sequence[int]]) -> list[float | None]:
    """Return the present trend of each group's total, weighting each series by its traffic in the last week."""
    trends = np.nan_to_num(states.overview.trend).tolist()
    volumes = np.nansum(states.overview.recent_values, axis=1).tolist()

    def trend(group: Sequence[int]) -> float | None:
        adds = summands([states.engine.keys[series].category for series in group])
        parts = [series for series, is_part in zip(group, adds, strict=True) if is_part]
        volume = sum(volumes[series] for series in parts)
        return round(sum(trends[s] * volumes[s] for s in parts) / volume, DECIMALS["trend"]) if volume else None

    return list(map(trend, groups))
