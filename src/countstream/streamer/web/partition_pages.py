"""Reads one page of each of the API's lists from one partition's engine.

Each entry comes with its position in the list's order. A cursor is the position of the next entry, and not an offset,
so counts that arrive between two pages shift nothing. Each function returns one entry more than a page holds, if it
can, which shows where the next page starts.
"""

import heapq
from collections.abc import Callable
from dataclasses import asdict
from itertools import groupby, islice
from math import isnan
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.counts import HOUR, SeriesKey
from countstream.streamer.contract.limits import EARLIEST_TIME, LATEST_TIME
from countstream.streamer.contract.results import DECIMALS, Alarm, ListedRejection, Outlook
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine.engine import Engine
from countstream.streamer.web.queries import (
    MAX_FORECAST_DAYS,
    AlarmsQuery,
    ForecastsQuery,
    PageQuery,
    RangeQuery,
    SeriesQuery,
)
from countstream.streamer.wire.outgoing import encode_alarm, encode_mark, time_text

SHARE_DECIMALS = 4


class StationPosition(NamedTuple):
    station: str = ""
    partition: int = 0  # a station whose counts were sent with several keys is in several


class HourPosition(NamedTuple):
    station: str = ""
    category: str = ""
    time: int = 0
    partition: int = 0


class AlarmPosition(NamedTuple):
    age: int = 0  # from the alarm's raising to the end of the calendar, which puts the latest first
    partition: int = 0
    id: str = ""


class MarkPosition(NamedTuple):
    station: str = ""
    partition: int = 0
    number: int = 0  # among the station's marks


class RejectionPosition(NamedTuple):
    age: int = 0  # as for alarms
    partition: int = 0
    rank: int = 0  # minus its sequence number, which puts the latest first


class SeriesRows(NamedTuple):
    """Rows of one series in time order, as the bytes of their array, so that they can be sent to another process."""

    key: SeriesKey
    rows: bytes


def rounded(number: float, decimals: int) -> float | None:
    return None if isnan(number) else round(float(number), decimals)


def _series_of(engine: Engine, query: PageQuery) -> list[tuple[SeriesKey, int]]:
    """Return the keys and numbers of the series that the query asks for, sorted by key."""
    return sorted((key, series) for series, key in enumerate(engine.keys) if query.covers(key))


def station_page(
    engine: Engine, partition: int, stations: Stations, query: PageQuery, first: StationPosition
) -> list[tuple[StationPosition, bytes]]:
    overview = engine.overview()

    def describe(key: SeriesKey, series: int) -> dict[str, str | float | None]:
        times = {name: int(getattr(overview, name)[series]) for name in ("first", "last", "last_count")}
        return {
            "category": key.category,
            **{name: time_text(time) if time >= EARLIEST_TIME else None for name, time in times.items()},
            "filled": rounded(overview.recent_filled[series], SHARE_DECIMALS),
            "trend": rounded(overview.trend[series], DECIMALS["trend"]),
        }

    page: list[tuple[StationPosition, bytes]] = []
    for station, members in groupby(_series_of(engine, query), lambda member: member[0].station):
        if (position := StationPosition(station, partition)) >= first and len(page) <= query.page_size:
            series = [describe(*member) for member in members]
            record = {"station": station, **asdict(stations[station]), "partition": partition, "series": series}
            page.append((position, msgspec.json.encode(record)))
    return page


def row_page(
    engine: Engine,
    partition: int,
    query: PageQuery,
    first: HourPosition,
    rows_from: Callable[[int, int], NDArray[np.void]],
) -> list[SeriesRows]:
    """Read a page of array rows. `rows_from(series, time)` returns a series' rows from that time on."""
    runs = []
    wanted = query.page_size + 1
    for key, series in _series_of(engine, query):
        if wanted and key >= first[:2]:
            resume = first.time + (partition < first.partition) if key == first[:2] else 0
            rows = rows_from(series, min(max(resume, 0), LATEST_TIME))[:wanted]
            runs.append(SeriesRows(key, rows.tobytes()))
            wanted -= len(rows)
    return runs


def outlook_of(engine: Engine, series: int, days: int) -> Outlook:
    """Forecast `days` ahead. It is cut from the longest forecast, so an hour's interval does not depend on `days`."""
    whole = engine.forecast(series, 24 * MAX_FORECAST_DAYS)
    end = (engine.time or 0) + (24 * days + 1) * HOUR
    return Outlook(whole.hours[whole.hours["time"] < end], whole.days[:days])


def forecasts_of(engine: Engine, series: int, query: ForecastsQuery, start: int) -> NDArray[np.void]:
    outlook = outlook_of(engine, series, query.days)
    rows = outlook.days if query.period == "day" else outlook.hours
    return rows[rows["time"] >= start]


def mark_page(
    engine: Engine, partition: int, query: RangeQuery, span: tuple[int, int], first: MarkPosition
) -> list[tuple[MarkPosition, bytes]]:
    entries = (
        (position, encode_mark(mark))
        for station in sorted({key.station for key in engine.keys if query.covers(key)})
        for number, mark in enumerate(engine.marks(station))
        if (position := MarkPosition(station, partition, number)) >= first
        and (mark.category is None or query.category in (None, mark.category))
        and mark.start < span[1]
        and mark.end > span[0]
    )
    return list(islice(entries, query.page_size + 1))


def rejection_page(
    listed: list[ListedRejection], partition: int, query: SeriesQuery, first: RejectionPosition
) -> list[tuple[RejectionPosition, bytes]]:
    def encoded(rejection: ListedRejection) -> bytes:
        subject = {"station": rejection.station, "category": rejection.category, "time": time_text(rejection.time)}
        return msgspec.json.encode(
            subject | {"count": rejection.count, "reason": rejection.reason, "rejected": time_text(rejection.rejected)}
        )

    entries = [
        (position, encoded(rejection))
        for rejection in listed
        if (position := RejectionPosition(LATEST_TIME - rejection.rejected, partition, -rejection.number)) >= first
        and query.station in (None, rejection.station)
        and (rejection.category is None or query.category in (None, rejection.category))
    ]
    return heapq.nsmallest(query.page_size + 1, entries)


def alarm_page(
    engine: Engine, partition: int, query: AlarmsQuery, span: tuple[int, int], first: AlarmPosition
) -> list[tuple[AlarmPosition, bytes]]:
    def wanted(alarm: Alarm) -> bool:
        return (
            query.station in (None, alarm.station)
            and (alarm.category is None or query.category in (None, alarm.category))
            and query.kind in (None, alarm.kind)
            and query.severity in (None, alarm.severity)
            and query.open in (None, alarm.end is None)
            and alarm.start < span[1]
            and (alarm.end is None or alarm.end > span[0])
        )

    alarms = filter(wanted, engine.open_alarms() if query.open else engine.alarms())
    placed = {AlarmPosition(LATEST_TIME - alarm.raised, partition, alarm.id): alarm for alarm in alarms}
    positions = heapq.nsmallest(query.page_size + 1, (position for position in placed if position >= first))
    return [(position, encode_alarm(placed[position], partition).value or b"") for position in positions]
