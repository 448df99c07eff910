"""The GET routes that list stations, estimates, totals, alarms, forecasts, marks and rejections.

For each list, a function of `partition_pages.py` reads a page from one partition, and one of `merged_pages.py` merges
the pages of all.
"""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
import polars as pl
from aiohttp import web
from numpy.typing import NDArray

from countstream.streamer.contract.counts import SeriesKey
from countstream.streamer.contract.frames import daily_forecasts_frame, estimates_frame, forecasts_frame
from countstream.streamer.contract.results import ESTIMATE, FORECAST
from countstream.streamer.contract.stations import Stations
from countstream.streamer.contract.tables import TIME_FORMAT
from countstream.streamer.engine.engine import Engine
from countstream.streamer.web.merged_pages import RowKind, entries_page, rows_page
from countstream.streamer.web.partition_pages import (
    AlarmPosition,
    HourPosition,
    MarkPosition,
    RejectionPosition,
    SeriesRows,
    StationPosition,
    alarm_page,
    forecasts_of,
    mark_page,
    rejection_page,
    row_page,
    station_page,
)
from countstream.streamer.web.queries import (
    AlarmsQuery,
    EstimatesQuery,
    ForecastsQuery,
    PageQuery,
    RangeQuery,
    SeriesQuery,
    TotalsQuery,
    decode_cursor,
    parse_query,
)
from countstream.streamer.web.scatter_gather import Answers, Group, ScatterGather
from countstream.streamer.web.totals import total_rows, totals_page
from countstream.streamer.wire.outgoing import encode_estimates

P = TypeVar("P", bound=PageQuery)
A = TypeVar("A")

PageReader = Callable[[int, Engine], A]  # reads the page of one partition, given its number and its engine

_ESTIMATES = RowKind(ESTIMATE, lambda rows, keys: encode_estimates(rows, keys)[1], estimates_frame)


class ListRoutes:
    def __init__(self, group: Group) -> None:
        self._group = group

    @property
    def _stations(self) -> Stations:
        return self._group.backend.stations

    def routes(self) -> list[web.RouteDef]:
        return [
            *self._list("stations", PageQuery, list[tuple[StationPosition, bytes]], self._stations_of, entries_page),
            *self._list(
                "estimates", EstimatesQuery, list[SeriesRows], self._estimates_of, partial(rows_page, _ESTIMATES)
            ),
            *self._list("totals", TotalsQuery, list[SeriesRows], self._totals_of, totals_page),
            *self._list("alarms", AlarmsQuery, list[tuple[AlarmPosition, bytes]], self._alarms_of, entries_page),
            *self._list("forecasts", ForecastsQuery, list[SeriesRows], self._forecasts_of, self._forecasts_page),
            *self._list("marks", RangeQuery, list[tuple[MarkPosition, bytes]], self._marks_of, entries_page),
            *self._rejections(),
        ]

    def _stations_of(self, query: PageQuery) -> PageReader[list[tuple[StationPosition, bytes]]]:
        first = decode_cursor(query.cursor, StationPosition())
        return lambda partition, engine: station_page(engine, partition, self._stations, query, first)

    def _estimates_of(self, query: EstimatesQuery) -> PageReader[list[SeriesRows]]:
        (start, end), first = self._span(query), decode_cursor(query.cursor, HourPosition())
        return lambda partition, engine: row_page(
            engine, partition, query, first, lambda series, time: engine.estimates(series, max(start, time), end)
        )

    def _totals_of(self, query: TotalsQuery) -> PageReader[list[SeriesRows]]:
        span, first, stations = self._span(query), decode_cursor(query.cursor, HourPosition()), self._stations
        return lambda partition, engine: total_rows(engine, partition, stations, query, span, first)

    def _alarms_of(self, query: AlarmsQuery) -> PageReader[list[tuple[AlarmPosition, bytes]]]:
        span, first = self._span(query), decode_cursor(query.cursor, AlarmPosition())
        return lambda partition, engine: alarm_page(engine, partition, query, span, first)

    def _forecasts_of(self, query: ForecastsQuery) -> PageReader[list[SeriesRows]]:
        first = decode_cursor(query.cursor, HourPosition())
        return lambda partition, engine: row_page(
            engine, partition, query, first, lambda series, time: forecasts_of(engine, series, query, time)
        )

    def _forecasts_page(
        self, request: web.Request, query: ForecastsQuery, answers: Answers[list[SeriesRows]]
    ) -> web.Response:
        return rows_page(forecast_rows(self._stations, daily=query.period == "day"), request, query, answers)

    def _marks_of(self, query: RangeQuery) -> PageReader[list[tuple[MarkPosition, bytes]]]:
        span, first = self._span(query), decode_cursor(query.cursor, MarkPosition())
        return lambda partition, engine: mark_page(engine, partition, query, span, first)

    def _rejections(self) -> list[web.RouteDef]:
        """Make the routes of /rejections. An unknown station is no error: all its counts may have been rejected."""
        group = self._group

        async def pages_here(query: SeriesQuery) -> dict[int, list[tuple[RejectionPosition, bytes]]]:
            first, listed = decode_cursor(query.cursor, RejectionPosition()), await group.backend.rejections()
            return {partition: rejection_page(listed[partition], partition, query, first) for partition in listed}

        gather = ScatterGather(group, "rejections", SeriesQuery, list[tuple[RejectionPosition, bytes]], pages_here)

        async def handler(request: web.Request) -> web.Response:
            query = parse_query(request, SeriesQuery)
            scope = query.scope or ("process" if query.station is None else "all")
            answers = await gather.ask(request, query, group.all_partitions() if scope == "all" else ())
            group.require_some(answers)
            return entries_page(request, query, answers)

        return [web.get("/rejections", handler), gather.route()]

    def _span(self, query: RangeQuery) -> tuple[int, int]:
        return query.span(self._stations[query.station or ""].timezone)

    def _list(
        self,
        name: str,
        model: type[P],
        part: type[A],
        prepare: Callable[[P], PageReader[A]],
        merge: Callable[[web.Request, P, Answers[A]], web.Response],
    ) -> list[web.RouteDef]:
        """Make the public and the private route of one list.

        `prepare` checks the query before any partition is asked, and returns the function that reads a partition's
        page. `part` is the type of that page, and `merge` makes the response of all pages.
        """

        async def pages_here(query: P) -> dict[int, A | None]:
            look = prepare(query)

            def page(partition: int, engine: Engine) -> A | None:
                is_there = query.station is None or any(map(query.covers, engine.keys))
                return look(partition, engine) if is_there else None

            return await self._group.inspect(page)

        gather = ScatterGather(self._group, name, model, part, pages_here)

        async def handler(request: web.Request) -> web.Response:
            query = parse_query(request, model)
            return await asyncio.to_thread(merge, request, query, await self._ask(gather, request, query))

        return [web.get(f"/{name}", handler), gather.route()]

    async def _ask(self, gather: ScatterGather[P, A], request: web.Request, query: P) -> Answers[A]:
        group = self._group
        if query.station is None:
            answers = await gather.ask(request, query, group.all_partitions() if query.scope == "all" else ())
            group.require_some(answers)
        else:
            answers = await gather.ask(
                request, query, () if query.scope == "process" else group.partitions_of(query.station)
            )
            group.require_station(answers, query.station, query.category if isinstance(query, SeriesQuery) else None)
        return answers


def forecast_rows(stations: Stations, *, daily: bool) -> RowKind:
    """Return how forecasts are written, which is with the columns of the `forecast` command."""
    as_frame = partial(daily_forecasts_frame, stations=stations) if daily else forecasts_frame

    def as_json(rows: NDArray[np.void], keys: Sequence[SeriesKey]) -> list[bytes]:
        frame = as_frame(rows, keys).with_columns(pl.col("time").dt.strftime(TIME_FORMAT))
        return frame.write_ndjson().encode().splitlines()

    return RowKind(FORECAST, as_json, as_frame)
