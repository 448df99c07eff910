"""The HTTP server: its routes, the checks and headers of every request, errors as JSON, and the monitoring routes."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator, Collection
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from http import HTTPStatus

from aiohttp import hdrs, web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler, Middleware

from countstream.streamer.contract.errors import FatalError
from countstream.streamer.settings.web import Address, WebSettings
from countstream.streamer.web.access import Access
from countstream.streamer.web.backend import Backend, RequestError, UnavailableError, WrongModeError
from countstream.streamer.web.changes import ChangeFeed
from countstream.streamer.web.dashboard import Dashboard, page_routes
from countstream.streamer.web.list_routes import ListRoutes
from countstream.streamer.web.openapi import description_routes
from countstream.streamer.web.scatter_gather import PEER_ROUTES, Group, open_group
from countstream.streamer.web.write_routes import MAX_BODY_BYTES, WriteRoutes

log = logging.getLogger(__name__)

MAX_REQUESTS_AT_ONCE = 64
SHUTDOWN_SECONDS = 5.0  # for requests under way


def _is_our_fault(record: logging.LogRecord) -> bool:
    """Keep malformed requests out of the log. The sender is at fault, and the traceback could quote a token."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


logging.getLogger("aiohttp.server").addFilter(_is_our_fault)


class ListenError(FatalError):
    """The address to listen on is taken, or is not this machine's."""


@asynccontextmanager
async def serving(backend: Backend, settings: WebSettings, notice: str | None = None) -> AsyncIterator[Address]:
    """Serve HTTP until the block ends, and yield the address, with the port that was chosen if 0 was asked for.

    The dashboard shows `notice` above every view.
    """
    async with open_group(backend) as group, AsyncExitStack() as stack:
        runner = web.AppRunner(
            _application(group, settings, notice), access_log=None, shutdown_timeout=SHUTDOWN_SECONDS
        )
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        try:
            await web.TCPSite(runner, *settings.address).start()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise ListenError(f"cannot listen on {settings.listen} ({cause}): choose another with --listen") from error
        yield Address(settings.address.host, runner.addresses[0][1])


def _application(group: Group, settings: WebSettings, notice: str | None) -> web.Application:
    page = page_routes()
    gate = _admission(Access.from_settings(settings), open_paths={*PROBES, *(route.path for route in page)})
    application = web.Application(middlewares=[errors_as_json, gate], client_max_size=MAX_BODY_BYTES)
    application.add_routes([*page, *description_routes()])
    dashboard = Dashboard(group, settings, notice)
    for part in Monitoring(group.backend), WriteRoutes(group), ListRoutes(group), dashboard:
        application.add_routes(part.routes())
    application.add_routes(ChangeFeed(group).routes())
    application.on_response_prepare.append(partial(_add_headers, _content_policy(settings)))
    return application


def _admission(access: Access, open_paths: Collection[str]) -> Middleware:
    """Make the middleware that checks access and limits the number of requests under way.

    The open paths reveal nothing about the counts and cost nothing to answer, so they are exempt.
    """
    # A caller's request waits for other processes. If their requests shared its limit, they could block each other.
    for_callers, for_peers = asyncio.Semaphore(MAX_REQUESTS_AT_ONCE), asyncio.Semaphore(MAX_REQUESTS_AT_ONCE)

    @web.middleware
    async def gate(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path in open_paths:
            return await handler(request)
        access.check(request)
        slots = for_peers if request.path.startswith(PEER_ROUTES) else for_callers
        if slots.locked():
            raise RequestError(
                f"{MAX_REQUESTS_AT_ONCE} requests are under way: try again shortly", HTTPStatus.TOO_MANY_REQUESTS
            )
        async with slots:
            return await handler(request)

    return gate


def _content_policy(settings: WebSettings) -> str:
    # Leaflet stops a tile that is no longer wanted from loading by giving it a data: address.
    tiles = f" {settings.tile_origin} data:" if settings.tile_origin else ""
    return (
        f"default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'{tiles}; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )


async def _add_headers(content_policy: str, _: web.Request, response: web.StreamResponse) -> None:
    response.headers[hdrs.SERVER] = "countstream"
    response.headers["Content-Security-Policy"] = content_policy
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers["Cross-Origin-Resource-Policy"] = "same-origin"
    response.headers.setdefault(hdrs.CACHE_CONTROL, "no-store")


_ERROR_HEADERS: dict[int, dict[str, str]] = {
    HTTPStatus.UNAUTHORIZED: {hdrs.WWW_AUTHENTICATE: "Bearer"},
    HTTPStatus.TOO_MANY_REQUESTS: {hdrs.RETRY_AFTER: "1"},
    HTTPStatus.SERVICE_UNAVAILABLE: {hdrs.RETRY_AFTER: "5"},
}


def _error_response(status: int, reason: str) -> web.Response:
    return web.json_response({"error": reason}, status=status, headers=_ERROR_HEADERS.get(status))


@web.middleware
async def errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Turn exceptions into answers of the form {"error": "..."}, with a sentence that says what to do."""
    try:
        return await handler(request)
    except RequestError as error:
        return _error_response(error.status, str(error))
    except UnavailableError as error:
        return _error_response(HTTPStatus.SERVICE_UNAVAILABLE, str(error))
    except WrongModeError as error:
        return _error_response(HTTPStatus.CONFLICT, str(error))
    except web.HTTPClientError as error:
        response = _error_response(error.status, f"{error.reason.lower()}; /openapi.json describes the API")
        if hdrs.ALLOW in error.headers:
            response.headers[hdrs.ALLOW] = error.headers[hdrs.ALLOW]
        return response
    except Exception:
        log.exception("a request failed", extra={"path": request.path})
        return _error_response(HTTPStatus.INTERNAL_SERVER_ERROR, "the daemon failed to answer; its log has the cause")


PROBES = ("/healthz", "/readyz")
METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Monitoring:
    """The routes /healthz, /readyz and /metrics."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/healthz", self._health), web.get("/readyz", self._ready), web.get("/metrics", self._metrics)]

    async def _health(self, _: web.Request) -> web.Response:
        return _probe_response(self._backend.health())

    async def _ready(self, _: web.Request) -> web.Response:
        return _probe_response(self._backend.readiness())

    async def _metrics(self, _: web.Request) -> web.Response:
        return web.Response(body=self._backend.metrics(), headers={hdrs.CONTENT_TYPE: METRICS_TYPE})


def _probe_response(trouble: str | None) -> web.Response:
    if trouble is None:
        return web.Response(text="ok\n")
    return web.Response(text=f"{trouble}\n", status=HTTPStatus.SERVICE_UNAVAILABLE)
