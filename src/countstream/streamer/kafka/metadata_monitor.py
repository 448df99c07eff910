"""Polls the cluster's metadata for all the clients of a process: the live brokers, and each partition's leader.

A broker that is frozen or cut off gives no error, so a client that waits on it learns of the fault only from its own
timeout. The other brokers know within seconds. The monitor asks them every second, and tells the clients of changes.
"""

import asyncio
import random
import time
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

from aiokafka.errors import KafkaConnectionError, KafkaError, UnknownTopicOrPartitionError
from aiokafka.protocol.api import Response
from aiokafka.protocol.metadata import MetadataRequest

from countstream.streamer.kafka.errors import silence_if_unawaited
from countstream.streamer.kafka.login import Connection, Login
from countstream.streamer.settings.web import Address

REFRESH_SECONDS = 1.0  # between routine refreshes
MIN_REFRESH_SECONDS = 0.1  # between refreshes that a client has asked for
HEDGE_SECONDS = 0.5  # if one broker has not answered in this time, the next is asked as well
ANSWER_SECONDS = 10
REASONS_SHOWN = 3


class PartitionInfo(NamedTuple):
    """The leader of one partition, and its number of replicas."""

    leader: int  # -1 if no broker that has its records is alive
    replicas: int


class ClusterView(NamedTuple):
    brokers: dict[int, Address]
    topics: dict[str, dict[int, PartitionInfo]]  # the partitions of each watched topic that exists

    @classmethod
    def of(cls, answer: Response) -> "ClusterView":
        return cls(
            {node: Address(host, port) for node, host, port, *_ in answer.brokers},
            {
                name: {number: PartitionInfo(leader, len(replicas)) for _, number, leader, replicas, *_ in partitions}
                for _, name, _, partitions in answer.topics
                if partitions
            },
        )


class MetadataMonitor:
    def __init__(self, login: Login, addresses: Iterable[Address]) -> None:
        self.login = login
        self.view = ClusterView({}, {})
        self.answer: Response | None = None  # the response from which `view` was made, for aiokafka
        self.responder: int | None = None  # the broker that answered last
        self.local_host = ""  # this machine's address on the way to it
        self.answered_at = time.monotonic()  # when it did
        self.trouble: str | None = "connecting"  # why the last refresh failed; None if it succeeded
        self._addresses = list(addresses)
        self._topics: set[str] = set()
        self._connections: dict[Address, Connection] = {}
        self._listeners: list[Callable[[], None]] = []
        self._refresh_wanted: asyncio.Event
        self._next_refresh: asyncio.Future[bool]
        self._polling: asyncio.Task[None]

    def watch(self, topics: Iterable[str]) -> None:
        """Include these topics from the next refresh on. This never makes a broker create a topic."""
        self._topics.update(topics)

    def refresh(self) -> asyncio.Future[bool]:
        """Ask for a refresh.

        The future ends after one that starts later than now, and says whether a broker answered.
        """
        self._refresh_wanted.set()
        return asyncio.shield(self._next_refresh)

    @asynccontextmanager
    async def subscribed(self, listener: Callable[[], None]) -> AsyncIterator[None]:
        """Within the block, call the listener whenever the view changes. The monitor runs while it has a listener."""
        if not self._listeners:
            self.trouble = "connecting"
            self._refresh_wanted, self._next_refresh = asyncio.Event(), asyncio.get_running_loop().create_future()
            self._polling = asyncio.create_task(self._poll())
        self._listeners.append(listener)
        try:
            if self.trouble and not await self.refresh():
                raise KafkaConnectionError(self.trouble)
            listener()
            yield
        finally:
            self._listeners.remove(listener)
            if not self._listeners:
                self._polling.cancel()
                self._disconnect(list(self._connections))
                await asyncio.wait([self._polling])

    async def _poll(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(REFRESH_SECONDS - MIN_REFRESH_SECONDS):
                    await self._refresh_wanted.wait()
            self._refresh_wanted.clear()
            refresh, self._next_refresh = self._next_refresh, asyncio.get_running_loop().create_future()
            self.trouble = await self._ask_brokers()
            refresh.set_result(self.trouble is None)
            await asyncio.sleep(MIN_REFRESH_SECONDS)

    async def _ask_brokers(self) -> str | None:
        """Ask the brokers in turn and take the first answer. Return None, or the reasons if none answers.

        A broker that the cluster has dropped may wake with stale metadata. So the configured addresses are added only
        after a refresh has failed.
        """
        known = {*self.view.brokers.values(), *(self._addresses if self.trouble else ())}
        untried = random.sample(list(known), len(known))
        asked: dict[asyncio.Task[Response], Address] = {}
        reasons: dict[str, Address] = {}
        try:
            while untried or asked:
                if untried:
                    address = untried.pop()
                    asked[asyncio.create_task(self._ask(address))] = address
                timeout = HEDGE_SECONDS if untried else None
                done, _ = await asyncio.wait(asked, timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
                for task in done:
                    address = asked.pop(task)
                    if (error := task.exception()) is None:
                        self._update(task.result(), address)
                        return None
                    reasons[_reason(error)] = address
        finally:
            for task in asked:
                silence_if_unawaited(task)
                task.cancel()
        return "; ".join(f"{address}: {reason}" for reason, address in list(reasons.items())[:REASONS_SHOWN])

    async def _ask(self, address: Address) -> Response:
        try:
            async with asyncio.timeout(ANSWER_SECONDS):
                connection = self._connections.get(address)
                if connection is None or not connection.connected():
                    connection = self._connections[address] = await self.login.connect(address)
                answer = await connection.send(MetadataRequest(sorted(self._topics), allow_auto_topic_creation=False))
                self.local_host = connection.local_host
        except BaseException:
            self._disconnect([address])
            raise
        if not answer.brokers:
            raise KafkaConnectionError("it knows of no live broker yet")
        return answer

    def _update(self, answer: Response, responder: Address) -> None:
        answer.topics = [topic for topic in answer.topics if topic[0] != UnknownTopicOrPartitionError.errno]
        former, self.view, self.answer, self.answered_at = self.view, ClusterView.of(answer), answer, time.monotonic()
        nodes = {address: node for node, address in self.view.brokers.items()}
        self.responder = nodes.get(responder) if responder in nodes else random.choice(list(self.view.brokers))
        self._disconnect(self._connections.keys() - nodes.keys())
        if self.view != former:
            for listener in self._listeners:
                listener()

    def _disconnect(self, addresses: Iterable[Address]) -> None:
        for address in addresses:
            if connection := self._connections.pop(address, None):
                connection.close()


def _reason(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there"
    if isinstance(error, KafkaError) and error.__cause__ and str(error).endswith(" closed"):
        return "it hung up, as a broker does that wants other TLS or SASL settings, or a client certificate"
    return str(error).removeprefix(f"{KafkaConnectionError.__name__}: ") or type(error).__name__
