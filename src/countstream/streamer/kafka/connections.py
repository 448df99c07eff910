"""A replacement for aiokafka's pool of broker connections, which takes its metadata from the metadata monitor.

aiokafka's own client waits 40 s for a silent broker, and meanwhile connects to no other. It also makes brokers create
any topic that it asks about. This subclass overrides private parts of it, so aiokafka's version is bounded narrowly.
"""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import TypeVar

from aiokafka.client import AIOKafkaClient, ConnectionGroup, CoordinationType
from aiokafka.errors import KafkaError, LeaderNotAvailableError, NodeNotReadyError
from aiokafka.protocol.api import Request, Response
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.protocol.transaction import TxnOffsetCommitRequest

from countstream.streamer.kafka.login import Connection, throttle_seconds
from countstream.streamer.kafka.metadata_monitor import ANSWER_SECONDS, MetadataMonitor
from countstream.streamer.settings.web import Address

DEADLINE_SECONDS = 45  # for one exchange with the cluster, aiokafka's own retries included

# A broker answers these only after asking the transaction's coordinator, and both are safe to repeat.
_RELAYED = (ProduceRequest.API_KEY, TxnOffsetCommitRequest.API_KEY)

T = TypeVar("T")

log = logging.getLogger("aiokafka")  # the daemon limits the rate of this logger's messages


class Connections(AIOKafkaClient):  # type: ignore[misc]
    """The connections of one producer, consumer or reader, with deadlines that allow for quotas."""

    monitor: MetadataMonitor
    throttled_until: float  # when the last pause that a quota imposed on one of its connections ends
    _on_throttle: Callable[[float], None]
    _deadlines: set[asyncio.Timeout]
    _brokers: dict[int, Address]  # as of the monitor's last update
    _locks: defaultdict[tuple[int, int], asyncio.Lock]  # one lock for each broker and connection group
    _connecting: dict[asyncio.Timeout, int]  # the attempts to connect that are under way, each with its broker
    _closed: bool

    @classmethod
    def adopt(
        cls, client: AIOKafkaClient, monitor: MetadataMonitor, on_throttle: Callable[[float], None]
    ) -> "Connections":
        """Turn an aiokafka client into one of this class.

        Producers and consumers make their own client, and offer no way to choose its class.
        """
        client.__class__ = cls
        connections: Connections = client
        connections.monitor = monitor
        connections.throttled_until, connections._on_throttle, connections._deadlines = 0.0, on_throttle, set()
        connections._brokers, connections._locks, connections._connecting, connections._closed = (
            {},
            defaultdict(asyncio.Lock),
            {},
            False,
        )
        return connections

    @asynccontextmanager
    async def deadline(self) -> AsyncIterator[None]:
        """Limit a wait on this client to DEADLINE_SECONDS, not counting the pauses that a quota imposes."""
        async with asyncio.timeout(DEADLINE_SECONDS + max(self.throttled_until - time.monotonic(), 0)) as timeout:
            self._deadlines.add(timeout)
            try:
                yield
            finally:
                self._deadlines.remove(timeout)

    def note_throttle(self, seconds: float) -> None:
        """Postpone the deadlines by as much of this pause as no earlier one covers."""
        self._on_throttle(seconds)
        now = time.monotonic()
        if (extension := now + seconds - max(self.throttled_until, now)) > 0:
            self.throttled_until = now + seconds
            for timeout in self._deadlines:
                if (when := timeout.when()) is not None and not timeout.expired():
                    timeout.reschedule(when + extension)

    async def send(self, node_id: int | None, request: Request, *, group: int = ConnectionGroup.DEFAULT) -> Response:
        response = await super().send(node_id, request, group=group)
        if seconds := throttle_seconds(response):
            self.note_throttle(seconds)
        return response

    async def supports(self, kind: type[Request]) -> bool:
        """Tell whether the brokers take this request. Services that only imitate Kafka's protocol lack some."""

        async def attempt() -> bool:
            node = self.get_random_node()
            if node is None or (connection := await self._get_conn(node)) is None:
                raise NodeNotReadyError
            return connection.supports(kind)

        async with self.deadline():
            return await self.retry(attempt)

    def apply_metadata(self) -> None:
        """Take the monitor's new metadata, and close the connections to brokers that have left the cluster.

        That makes their pending requests fail at once, and aiokafka sends those to the new leaders.
        """
        brokers = self.monitor.view.brokers
        gone = {node for node, address in self._brokers.items() if brokers.get(node) != address}
        self._brokers = brokers
        self.cluster.update_metadata(self.monitor.answer)
        for (node, _), connection in list(self._conns.items()):
            if node in gone or (gone and connection.awaits(*_RELAYED)):
                connection.close()
        for timeout, node in self._connecting.items():
            if node in gone and not timeout.expired():
                timeout.reschedule(0)

    async def retry(self, attempt: Callable[[], Awaitable[T]]) -> T:
        """Repeat a request, with fresh metadata, until it succeeds or fails for good. The caller sets the deadline."""
        while True:
            try:
                return await attempt()
            except KafkaError as error:
                if not error.retriable:
                    raise
            await self.monitor.refresh()

    async def ask_controller(self, request: Request) -> Response:
        named = self.monitor.answer.controller_id if self.monitor.answer else None
        return await self.send(named if named in self._brokers else self.get_random_node(), request)

    async def ask_leader(self, topic: str, partition: int, request: Request) -> Response:
        info = self.monitor.view.topics.get(topic, {}).get(partition)
        if info is None or info.leader < 0:
            raise LeaderNotAvailableError
        return await self.send(info.leader, request)

    async def ask_coordinator(self, group: str, request: Request) -> Response:
        return await self.send(await self.coordinator_lookup(CoordinationType.GROUP, group), request)

    async def bootstrap(self) -> None:
        """Do nothing, since the metadata monitor has already found the brokers."""

    async def close(self) -> None:
        self._closed = True
        await super().close()

    def force_metadata_update(self) -> asyncio.Future[bool]:
        return self.monitor.refresh()

    def get_random_node(self) -> int | None:
        return self.monitor.responder

    async def _get_conn(
        self, node_id: int, *, group: int = ConnectionGroup.DEFAULT, no_hint: bool = False
    ) -> Connection | None:
        async with self._locks[node_id, group]:
            connection: Connection | None = self._conns.get((node_id, group))
            if connection is not None:
                await connection.wait_out_throttle()
            if connection is None or not connection.connected():
                if (connection := await self._connect(node_id)) is None:
                    self.monitor.refresh()
                else:
                    self._conns[node_id, group] = connection
            return connection

    async def _connect(self, node: int) -> Connection | None:
        if self._closed or node not in self._brokers:
            return None
        timeout = asyncio.timeout(ANSWER_SECONDS)
        self._connecting[timeout] = node
        try:
            async with timeout:
                return await self.monitor.login.connect(self._brokers[node], self._on_connection_closed)
        except (OSError, KafkaError) as error:
            log.error("Unable to connect to broker %s: %s", node, str(error) or "no answer in time")
            return None
        finally:
            del self._connecting[timeout]
