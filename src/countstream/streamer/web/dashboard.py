"""Serves the dashboard's page, and the private routes under /ui/ from which it gets its data."""

import asyncio
import gzip
import hashlib
import logging
import re
import secrets
from datetime import date
from typing import NamedTuple, cast
from urllib.parse import urlsplit

import msgspec
from aiohttp import hdrs, web
from aiohttp.typedefs import Handler
from pydantic import Field

from countstream.streamer.contract.counts import OPEN_END
from countstream.streamer.engine.engine import Engine
from countstream.streamer.settings.web import WebSettings
from countstream.streamer.web.assets import PAGE, Asset, assets
from countstream.streamer.web.backend import RequestError
from countstream.streamer.web.queries import Query, parse_query
from countstream.streamer.web.scatter_gather import Group, ScatterGather
from countstream.streamer.web.views.alarms import ListedAlarm, closed_in, listed
from countstream.streamer.web.views.marks import Affected, Clearing, affected, clearing
from countstream.streamer.web.views.network import NetworkPart, network_part, network_view
from countstream.streamer.web.views.period import Period
from countstream.streamer.web.views.series import SeriesViews
from countstream.streamer.web.views.state import States

log = logging.getLogger(__name__)

MOST_DAYS = 100_000
KEPT_OVERVIEWS = 8  # the most periods whose overview is cached


class _PeriodQuery(Query):
    last_days: int = Field(Period.days, ge=1, le=MOST_DAYS)
    first: date | None = None
    last: date | None = None

    @property
    def period(self) -> Period:
        return Period(self.last_days, (self.first, self.last) if self.first and self.last else None)


class _SeriesQuery(_PeriodQuery):
    station: str
    category: str | None = None
    days: int = Field(ge=1, le=MOST_DAYS)  # how many days of hourly values to send


class _HoursQuery(Query):
    station: str
    category: str | None = None
    start: int = Field(0, ge=0, lt=OPEN_END)
    end: int = Field(OPEN_END, gt=0, le=OPEN_END)


class _ClearingQuery(_HoursQuery):
    """The hours to clear from a mark, which is identified by its category, `mark_start` and `mark_end`."""

    mark_start: int
    mark_end: int


def page_routes() -> list[web.RouteDef]:
    def serve(asset: Asset) -> Handler:
        async def handler(_: web.Request) -> web.Response:
            return web.Response(body=asset.content, content_type=asset.media_type, charset="utf-8")

        return handler

    return [web.get("/" if name == PAGE else f"/ui/{name}", serve(asset)) for name, asset in assets().items()]


class Dashboard:
    """The data routes. Each `_show_…` handler gathers from all processes what a `…_here` method finds in one."""

    def __init__(self, group: Group, settings: WebSettings, notice: str | None) -> None:
        self._group = group
        self._backend = group.backend
        self._notice = notice
        self._tiles = _tiles(settings)
        self._run = secrets.token_hex(4)  # versions start again with each process, and a page may outlive one
        self._parts: dict[tuple[int, Period], dict[int, NetworkPart]] = {}  # by version and period
        self._parts_lock = asyncio.Lock()
        self._versions = ScatterGather(group, "version", Query, str, self._versions_here)
        self._network = ScatterGather(group, "overview", _PeriodQuery, NetworkPart, self._network_here)
        self._closed = ScatterGather(group, "closed", _PeriodQuery, list[ListedAlarm], self._closed_here)
        self._series = ScatterGather(group, "station", _SeriesQuery, bytes, self._series_here)
        self._affected = ScatterGather(group, "affected", _HoursQuery, Affected, self._affected_here)
        self._clearing = ScatterGather(group, "clearing", _ClearingQuery, Clearing, self._clearing_here)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/ui/status", self._show_status),
            web.get("/ui/overview", self._show_overview),
            web.get("/ui/closed", self._show_closed),
            self._closed.route(),
            web.get("/ui/station", self._show_station),
            web.get("/ui/affected", self._show_affected),
            web.get("/ui/clearing", self._show_clearing),
            self._clearing.route(),
            *(gather.route() for gather in (self._versions, self._network, self._series, self._affected)),
        ]

    async def _show_status(self, request: web.Request) -> web.Response:
        versions = await self._versions.ask(request, Query(), self._group.all_partitions())
        return web.json_response(
            {
                "version": hashlib.sha256(repr(versions.parts).encode()).hexdigest()[:16],
                "partitions": self._backend.partitions().total,
                "missing": versions.missing,
                "waiting": self._backend.readiness(),
                "notice": self._notice,
                "tiles": self._tiles,
            }
        )

    async def _show_overview(self, request: web.Request) -> web.Response:
        answers = await self._network.ask(request, parse_query(request, _PeriodQuery), self._group.all_partitions())
        self._group.require_some(answers)

        def encoded() -> bytes:
            view = network_view(list(answers.parts.values()), self._group.backend.stations)
            return msgspec.json.encode(view | {"mode": self._backend.mode, "missing": answers.missing})

        return await _json_response(request, await asyncio.to_thread(encoded))

    async def _show_closed(self, request: web.Request) -> web.Response:
        answers = await self._closed.ask(request, parse_query(request, _PeriodQuery), self._group.all_partitions())
        self._group.require_some(answers)

        def encoded() -> bytes:
            return msgspec.json.encode([entry.view() for part in answers.parts.values() for entry in part])

        return await _json_response(request, await asyncio.to_thread(encoded))

    async def _show_station(self, request: web.Request) -> web.Response:
        query = parse_query(request, _SeriesQuery)
        answers = await self._series.ask(request, query, self._group.partitions_of(query.station))
        self._group.require_station(answers, query.station, query.category)
        return await _json_response(request, next(iter(answers.parts.values())))

    async def _show_affected(self, request: web.Request) -> web.Response:
        query = parse_query(request, _HoursQuery)
        if query.end <= query.start:
            raise RequestError("end must be after start")
        answers = await self._affected.ask(request, query, self._group.partitions_of(query.station))
        self._group.require_station(answers, query.station, query.category)
        return await _json_response(request, msgspec.json.encode(next(iter(answers.parts.values()))))

    async def _affected_here(self, query: _HoursQuery) -> dict[int, Affected | None]:
        return await self._group.inspect(
            lambda _, engine: affected(engine, query.station, query.category, query.start, query.end)
        )

    async def _show_clearing(self, request: web.Request) -> web.Response:
        query = parse_query(request, _ClearingQuery)
        if min(query.end, query.mark_end) <= max(query.start, query.mark_start):
            raise RequestError("the mark has none of these hours")
        answers = await self._clearing.ask(request, query, self._group.partitions_of(query.station))
        self._group.require_station(answers, query.station, None)
        return await _json_response(request, msgspec.json.encode(next(iter(answers.parts.values()))))

    async def _clearing_here(self, query: _ClearingQuery) -> dict[int, Clearing | None]:
        def look(_: int, engine: Engine) -> Clearing | None:
            if not any(key.station == query.station for key in engine.keys):
                return None
            span, hours = (query.mark_start, query.mark_end), (query.start, query.end)
            return clearing(engine.marks(query.station), query.category, span, hours)

        return await self._group.inspect(look)

    async def _versions_here(self, _: Query) -> dict[int, str]:
        return dict.fromkeys(self._backend.partitions().owned, f"{self._run}-{self._backend.version}")

    async def _network_here(self, query: _PeriodQuery) -> dict[int, NetworkPart]:
        """Return this process's part of the overview. It is cached, so that more open pages cost no more work."""
        async with self._parts_lock:
            version, period = self._backend.version, query.period
            if (version, period) not in self._parts:
                current = [entry for entry in self._parts.items() if entry[0][0] == version]
                self._parts = dict(current[1 - KEPT_OVERVIEWS :])
                self._parts[version, period] = await self._group.inspect(
                    lambda _, engine: network_part(States(engine), self._backend.stations, period)
                )
            return self._parts[version, period]

    async def _closed_here(self, query: _PeriodQuery) -> dict[int, list[ListedAlarm]]:
        stations = self._backend.stations
        return await self._group.inspect(
            lambda _, engine: listed(closed_in(engine, stations, query.period), States(engine), stations)
        )

    async def _series_here(self, query: _SeriesQuery) -> dict[int, bytes | None]:
        fits = {
            fit["category"]: {name: fit[name] for name in ("model", "first_day", "last_day")}
            | cast(dict[str, object], fit["diagnostics"])
            for fit in await self._backend.full_fits(query.station)
        }

        def look(_: int, engine: Engine) -> bytes | None:
            if not any(key.station == query.station for key in engine.keys):
                return None
            views = SeriesViews(States(engine), self._group.backend.stations)
            if not (group := views.find(query.station, query.category)):
                return None
            view = views.view(group, query.days) | views.over_period(group, query.period)
            if len(group) == 1 and (fit := fits.get(engine.keys[group[0]].category)):
                view["full_fit"] = fit
            return msgspec.json.encode(view)

        return await self._group.inspect(look)


def _tiles(settings: WebSettings) -> dict[str, object] | None:
    if settings.map_tiles is None:
        return None
    if not (credit := credit_of(settings.map_tiles, settings.map_credit)):
        log.warning("the map's tiles have no credit, which most providers demand: set map_credit")
    return {"url": settings.map_tiles, "credit": credit}


async def _json_response(request: web.Request, body: bytes) -> web.Response:
    if "gzip" not in request.headers.get(hdrs.ACCEPT_ENCODING, ""):
        return web.Response(body=body, content_type="application/json")
    packed = await asyncio.to_thread(gzip.compress, body, compresslevel=1)
    return web.Response(body=packed, content_type="application/json", headers={hdrs.CONTENT_ENCODING: "gzip"})


OSM_NAME, OSM_CREDIT = "OpenStreetMap", "© OpenStreetMap contributors"
OSM_COPYRIGHT = "https://www.openstreetmap.org/copyright"

_OSM_HOST = re.compile(r"(.+\.)?(openstreetmap|osm)\.[a-z]+")
_LINK = re.compile(rf"\[(?P<text>[^\[\]]+)\]\((?P<link>https?://[^\s()]+)\)|{OSM_NAME}")


class CreditPiece(NamedTuple):
    """A piece of the map's attribution: plain text, or the text of a link."""

    text: str
    link: str | None = None


def credit_of(tiles: str, given: str | None) -> list[CreditPiece]:
    """Split the attribution of the map's tiles into text and links.

    OpenStreetMap's tile usage policy demands its credit, so that is added for tiles from its servers.
    """
    credit = (given or "").strip()
    if _OSM_HOST.fullmatch(urlsplit(tiles).hostname or "") and OSM_NAME not in credit:
        credit = " | ".join(filter(None, [credit, OSM_CREDIT]))
    pieces, start = list[CreditPiece](), 0
    for found in _LINK.finditer(credit):
        pieces += [
            CreditPiece(credit[start : found.start()]),
            CreditPiece(found["text"] or OSM_NAME, found["link"] or OSM_COPYRIGHT),
        ]
        start = found.end()
    return [piece for piece in [*pieces, CreditPiece(credit[start:])] if piece.text]
