"""Lets several daemons answer as one service, by scatter-gather over the partitions.

The process that gets a request answers for its own partitions, and asks the owners of the others. It asks them on a
private route that answers only for the receiver's own partitions, so requests cannot loop.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from http import HTTPStatus
from typing import Generic, TypeVar

import aiohttp
import msgspec
from aiohttp import hdrs, web

from countstream.streamer.engine.engine import Engine
from countstream.streamer.settings.web import Address
from countstream.streamer.web.backend import Backend, RequestError, UnavailableError
from countstream.streamer.web.queries import Q, parse_query

PEER_ROUTES = "/ui/part/"
PEER_SECONDS = 10.0  # for another process to answer

A = TypeVar("A")


class _Refusal(msgspec.Struct):
    error: str


class _PeerError(Exception):
    """Another process gave no usable answer. The text says why."""


@dataclass(frozen=True)
class Answers(Generic[A]):
    """What the partitions answered to one request."""

    answered: set[int]  # the partitions that answered, even with nothing
    parts: dict[int, A]  # by partition, ascending; without those that had nothing to say
    missing: dict[int, str]  # why each of the other partitions did not answer, ascending

    def describe_missing(self) -> str:
        return "; ".join(f"partition {partition}: {reason}" for partition, reason in self.missing.items())


@dataclass(frozen=True)
class Group:
    """The daemons of one consumer group, as this one reaches them."""

    backend: Backend
    session: aiohttp.ClientSession

    async def inspect(self, look: Callable[[int, Engine], A]) -> dict[int, A]:
        """Run `look` on each of this process's partitions, and return the results by partition."""
        return dict(await self.backend.inspect(lambda partition, engine: (partition, look(partition, engine))))

    def all_partitions(self) -> Collection[int]:
        return range(self.backend.partitions().total)

    def partitions_of(self, station: str) -> Collection[int]:
        """Return the partitions to ask about a station. That is all of them for one that is not announced yet."""
        return self.backend.homes(station) or self.all_partitions()

    def require_some(self, answers: Answers[A]) -> None:
        """Raise UnavailableError if no partition answered. An empty list would hide a daemon that is still loading."""
        if not answers.answered and (reason := self.backend.readiness() or answers.describe_missing()):
            raise UnavailableError(reason)

    def require_station(self, answers: Answers[A], station: str, category: str | None) -> None:
        """Raise an error if no partition has the station. An empty list would hide a typo, or an absent owner."""
        if answers.parts:
            return
        subject = f"station {station!r}" if category is None else f"category {category!r} of station {station!r}"
        if not answers.answered and (reason := self.backend.readiness()):
            raise UnavailableError(reason)
        if answers.missing:
            raise UnavailableError(f"{subject} cannot be reached now ({answers.describe_missing()})")
        if elsewhere := self.backend.homes(station) - answers.answered:
            reason = f"{subject} is not in this process, but in partition {min(elsewhere)}; try scope=all"
        else:
            reason = f"no count has come from {subject}; check the spelling"
        raise RequestError(reason, HTTPStatus.NOT_FOUND)

    async def fetch(self, peer: Address, name: str, request: web.Request) -> bytes:
        """Forward a request to another process.

        It carries the caller's token and never our own, so that nobody can read through us what the owner would refuse
        them.
        """
        headers = {hdrs.HOST: "localhost"}  # Every daemon accepts this name. The caller's was checked here.
        if (credentials := request.headers.get(hdrs.AUTHORIZATION, "")).lower().startswith("bearer "):
            headers[hdrs.AUTHORIZATION] = credentials
        try:
            async with self.session.get(
                f"http://{peer}{PEER_ROUTES}{name}", params=request.query, headers=headers, allow_redirects=False
            ) as response:
                body = await response.read()
        except TimeoutError:
            raise _PeerError(f"did not answer within {PEER_SECONDS:g} s") from None
        except aiohttp.ClientError:
            raise _PeerError("cannot be reached") from None
        if response.status != HTTPStatus.OK:
            raise _PeerError(f"answered {response.status}, {_reason_in(body) or response.reason}")
        return body


@asynccontextmanager
async def open_group(backend: Backend) -> AsyncIterator[Group]:
    async with aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(limit=0),  # the server limits the requests under way
        timeout=aiohttp.ClientTimeout(PEER_SECONDS),
        cookie_jar=aiohttp.DummyCookieJar(),
    ) as session:
        yield Group(backend, session)


class ScatterGather(Generic[Q, A]):
    """One kind of request that can be put to the partitions of all processes.

    `answer_here` returns an answer for each of this process's partitions, or None for one that has nothing to say.
    """

    def __init__(
        self,
        group: Group,
        name: str,
        query: type[Q],
        answer: type[A],
        answer_here: Callable[[Q], Awaitable[Mapping[int, A | None]]],
    ) -> None:
        self._group = group
        self._name = name
        self._query = query
        self._answer_here = answer_here
        self._decoder = msgspec.msgpack.Decoder(dict[int, answer | None])  # type: ignore[valid-type]

    def route(self) -> web.RouteDef:
        """Return the private route on which other processes ask this one."""
        return web.get(PEER_ROUTES + self._name, self._answer_peer)

    async def ask(self, request: web.Request, query: Q, partitions: Collection[int]) -> Answers[A]:
        """Gather the answers of this process's partitions, and of the other `partitions` from their owners.

        `query` must be the parsed parameters of `request`.
        """
        answered = dict(await self._answer_here(query))
        wanted = sorted(set(partitions) - answered.keys())
        peers = self._group.backend.peers()
        missing = dict.fromkeys(wanted, "no process runs it now")

        async def gather_from(peer: Address) -> None:
            owned = [partition for partition in wanted if peers.get(partition) == peer]
            try:
                parts, trouble = await self._ask_peer(peer, request), "is not running it yet"
            except _PeerError as error:
                parts, trouble = {}, str(error)
            # A process may not yet know that it has lost a partition, so only those that it owns are taken from it.
            answered.update({partition: parts[partition] for partition in owned if partition in parts})
            missing.update(dict.fromkeys(owned, f"{peer} {trouble}"))

        await asyncio.gather(*map(gather_from, {peers[partition] for partition in wanted if partition in peers}))
        return Answers(
            set(answered),
            {partition: part for partition in sorted(answered) if (part := answered[partition]) is not None},
            {partition: reason for partition, reason in missing.items() if partition not in answered},
        )

    async def _ask_peer(self, peer: Address, request: web.Request) -> dict[int, A | None]:
        body = await self._group.fetch(peer, self._name, request)
        try:
            return await asyncio.to_thread(self._decoder.decode, body)
        except msgspec.DecodeError:
            raise _PeerError("gave an answer that this version cannot read") from None

    async def _answer_peer(self, request: web.Request) -> web.Response:
        parts = await self._answer_here(parse_query(request, self._query))
        body = await asyncio.to_thread(msgspec.msgpack.encode, parts)
        return web.Response(body=body, content_type="application/vnd.msgpack")


def _reason_in(body: bytes) -> str | None:
    try:
        return msgspec.json.decode(body, type=_Refusal).error
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None
