"""aiokafka's connections to the brokers, steered by the lookout.

On its own, aiokafka's client waits 40 s for a silent broker, and meanwhile connects to no other. It also makes brokers
create any topic that it asks about. This class replaces private parts of it, hence the narrow bound on its version.
"""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import TypeVar

from aiokafka.client import AIOKafkaClient, ConnectionGroup, CoordinationType
from aiokafka.errors import KafkaError, LeaderNotAvailableError, NodeNotReadyError, NoError, for_code
from aiokafka.protocol.api import Request, Response
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.protocol.transaction import TxnOffsetCommitRequest

from countstream.streamer.kafka.login import Connection, throttle_seconds
from countstream.streamer.kafka.lookout import ANSWER_SECONDS, Lookout
from countstream.streamer.settings.web import Address

DEADLINE_SECONDS = 45  # for one exchange with the cluster, aiokafka's own retries included

# A broker answers these only after asking the transaction's coordinator, and both are safe to repeat.
_RELAYED = (ProduceRequest.API_KEY, TxnOffsetCommitRequest.API_KEY)

T = TypeVar("T")

log = logging.getLogger("aiokafka")  # whose repeated complaints the daemon thins out


class Link(AIOKafkaClient):  # type: ignore[misc]
    lookout: Lookout
    throttled_until: float  # when the last pause that a quota imposed on one of its connections ends
    _on_throttle: Callable[[float], None]
    _deadlines: set[asyncio.Timeout]
    _brokers: dict[int, Address]  # as last heard
    _turns: defaultdict[tuple[int, int], asyncio.Lock]
    _dialling: dict[asyncio.Timeout, int]  # to which broker
    _closed: bool

    @classmethod
    def adopt(cls, client: AIOKafkaClient, lookout: Lookout, on_throttle: Callable[[float], None]) -> "Link":
        """Producers and consumers make their own client, and offer no way to name its class."""
        client.__class__ = cls
        link: Link = client
        link.lookout = lookout
        link.throttled_until, link._on_throttle, link._deadlines = 0.0, on_throttle, set()
        link._brokers, link._turns, link._dialling, link._closed = {}, defaultdict(asyncio.Lock), {}, False
        return link

    @asynccontextmanager
    async def deadline(self) -> AsyncIterator[None]:
        """Limits a wait on this client. The pauses that a quota imposes do not count, however long they are."""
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
        """Whether the brokers take this request. Services that only speak Kafka's protocol lack some."""

        async def attempt() -> bool:
            node = self.get_random_node()
            if node is None or (connection := await self._get_conn(node)) is None:
                raise NodeNotReadyError
            return connection.supports(kind)

        async with self.deadline():
            return await self.insist(attempt)

    def follow_lookout(self) -> None:
        """Stop waiting for brokers that the cluster has given up. aiokafka then asks their successors."""
        brokers = self.lookout.view.brokers
        gone = {node for node, address in self._brokers.items() if brokers.get(node) != address}
        self._brokers = brokers
        self.cluster.update_metadata(self.lookout.answer)
        for (node, _), connection in list(self._conns.items()):
            if node in gone or (gone and connection.awaits(*_RELAYED)):
                connection.close()
        for timeout, node in self._dialling.items():
            if node in gone and not timeout.expired():
                timeout.reschedule(0)

    async def insist(self, question: Callable[[], Awaitable[T]]) -> T:
        """Ask until there is an answer, or an error that no change of leader will mend. The caller sets the limit."""
        while True:
            try:
                return await question()
            except KafkaError as error:
                if not error.retriable:
                    raise
            await self.lookout.look()

    async def ask_controller(self, request: Request) -> Response:
        named = self.lookout.answer.controller_id if self.lookout.answer else None
        return await self.send(named if named in self._brokers else self.get_random_node(), request)

    async def ask_leader(self, topic: str, partition: int, request: Request) -> Response:
        place = self.lookout.view.topics.get(topic, {}).get(partition)
        if place is None or place.leader < 0:
            raise LeaderNotAvailableError
        return await self.send(place.leader, request)

    async def ask_coordinator(self, group: str, request: Request) -> Response:
        return await self.send(await self.coordinator_lookup(CoordinationType.GROUP, group), request)

    async def bootstrap(self) -> None:
        """The lookout has done that."""

    async def close(self) -> None:
        self._closed = True
        await super().close()

    def force_metadata_update(self) -> asyncio.Future[bool]:
        return self.lookout.look()

    def get_random_node(self) -> int | None:
        return self.lookout.informant

    async def _get_conn(
        self, node_id: int, *, group: int = ConnectionGroup.DEFAULT, no_hint: bool = False
    ) -> Connection | None:
        async with self._turns[node_id, group]:
            connection: Connection | None = self._conns.get((node_id, group))
            if connection is not None:
                await connection.wait_out_throttle()
            if connection is None or not connection.connected():
                if (connection := await self._dial(node_id)) is None:
                    self.lookout.look()
                else:
                    self._conns[node_id, group] = connection
            return connection

    async def _dial(self, node: int) -> Connection | None:
        if self._closed or node not in self._brokers:
            return None
        timeout = asyncio.timeout(ANSWER_SECONDS)
        self._dialling[timeout] = node
        try:
            async with timeout:
                return await self.lookout.login.connect(self._brokers[node], self._on_connection_closed)
        except (OSError, KafkaError) as error:
            log.error("Unable to connect to broker %s: %s", node, str(error) or "no answer in time")
            return None
        finally:
            del self._dialling[timeout]


def check(error_code: int, subject: str) -> None:
    """Raise the error that a broker's answer holds, if any."""
    if (error := for_code(error_code)) is not NoError:
        raise error(subject)
