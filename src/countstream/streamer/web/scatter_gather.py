"""Several processes as one service: a question is put to the partitions, wherever they run.

Another process is asked on a private route that answers for its own partitions alone, so nothing can loop.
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
    """Why another process gave no answer."""


@dataclass(frozen=True)
class Answers(Generic[A]):
    heard: set[int]
    parts: dict[int, A]  # by partition, ascending; without those that had nothing to say
    missing: dict[int, str]  # why each of these partitions was not heard, ascending

    def lacks(self) -> str:
        return "; ".join(f"partition {partition}: {reason}" for partition, reason in self.missing.items())


@dataclass(frozen=True)
class Group:
    backend: Backend
    session: aiohttp.ClientSession

    async def inspect(self, look: Callable[[int, Engine], A]) -> dict[int, A]:
        """What `look` saw of each of this process's partitions."""
        return dict(await self.backend.inspect(lambda partition, engine: (partition, look(partition, engine))))

    def everywhere(self) -> Collection[int]:
        return range(self.backend.partitions().total)

    def homes(self, station: str) -> Collection[int]:
        """A station that has only just begun may be anywhere, as its process has yet to announce it."""
        return self.backend.homes(station) or self.everywhere()

    def require_some(self, answers: Answers[A]) -> None:
        """An empty list would hide a daemon that has yet to load its state."""
        if not answers.heard and (reason := self.backend.readiness() or answers.lacks()):
            raise UnavailableError(reason)

    def require_station(self, answers: Answers[A], station: str, category: str | None) -> None:
        """An empty list would hide a misspelt name, or an owner that is away."""
        if answers.parts:
            return
        subject = f"station {station!r}" if category is None else f"category {category!r} of station {station!r}"
        if not answers.heard and (reason := self.backend.readiness()):
            raise UnavailableError(reason)
        if answers.missing:
            raise UnavailableError(f"{subject} cannot be reached now ({answers.lacks()})")
        if elsewhere := self.backend.homes(station) - answers.heard:
            reason = f"{subject} is not in this process, but in partition {min(elsewhere)}; try scope=all"
        else:
            reason = f"no count has come from {subject}; check the spelling"
        raise RequestError(reason, HTTPStatus.NOT_FOUND)

    async def fetch(self, peer: Address, name: str, request: web.Request) -> bytes:
        """With the caller's token and never our own, so that nobody reads here what the owner would refuse them."""
        headers = {hdrs.HOST: "localhost"}  # which every daemon knows itself by; the caller's was checked here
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
async def joining(backend: Backend) -> AsyncIterator[Group]:
    async with aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(limit=0),  # the server limits the requests under way
        timeout=aiohttp.ClientTimeout(PEER_SECONDS),
        cookie_jar=aiohttp.DummyCookieJar(),
    ) as session:
        yield Group(backend, session)


class Question(Generic[Q, A]):
    """`answer_here` gives an answer for each of this process's partitions, None if it has nothing to say."""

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
        """On which the other processes ask it."""
        return web.get(PEER_ROUTES + self._name, self._answer_peer)

    async def ask(self, request: web.Request, query: Q, partitions: Collection[int]) -> Answers[A]:
        """Of this process's partitions, and of the owners of these others. `query` is that of the request."""
        heard = dict(await self._answer_here(query))
        wanted = sorted(set(partitions) - heard.keys())
        peers = self._group.backend.peers()
        missing = dict.fromkeys(wanted, "no process runs it now")

        async def hear(peer: Address) -> None:
            owned = [partition for partition in wanted if peers.get(partition) == peer]
            try:
                parts, trouble = await self._ask_peer(peer, request), "is not running it yet"
            except _PeerError as error:
                parts, trouble = {}, str(error)
            # A process that the group has dropped may not know it yet, so each is believed only of its own.
            heard.update({partition: parts[partition] for partition in owned if partition in parts})
            missing.update(dict.fromkeys(owned, f"{peer} {trouble}"))

        await asyncio.gather(*map(hear, {peers[partition] for partition in wanted if partition in peers}))
        return Answers(
            set(heard),
            {partition: part for partition in sorted(heard) if (part := heard[partition]) is not None},
            {partition: reason for partition, reason in missing.items() if partition not in heard},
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
