"""aiokafka's connections to the brokers, steered by the lookout.

On its own, aiokafka's client waits 40 s for a silent broker, and meanwhile connects to no other. It also makes brokers
create any topic that it asks about. This class replaces private parts of it, hence the narrow bound on its version.
"""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Awaitable, Callable
from typing import TypeVar

from aiokafka.client import AIOKafkaClient, ConnectionGroup, CoordinationType
from aiokafka.errors import KafkaError, LeaderNotAvailableError, NoError, for_code
from aiokafka.protocol.api import Request, Response
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.protocol.transaction import TxnOffsetCommitRequest

from countstream.streamer.kafka.login import Connection
from countstream.streamer.kafka.lookout import ANSWER_SECONDS, Lookout
from countstream.streamer.settings.web import Address

# A broker answers these only after asking the transaction's coordinator, and both are safe to repeat.
_RELAYED = (ProduceRequest.API_KEY, TxnOffsetCommitRequest.API_KEY)

T = TypeVar("T")

log = logging.getLogger("aiokafka")  # whose repeated complaints the daemon thins out


class Link(AIOKafkaClient):  # type: ignore[misc]
    lookout: Lookout
    _brokers: dict[int, Address]  # as last heard
    _turns: defaultdict[tuple[int, int], asyncio.Lock]
    _dialling: dict[asyncio.Timeout, int]  # to which broker
    _closed: bool

    @classmethod
    def adopt(cls, client: AIOKafkaClient, lookout: Lookout) -> "Link":
        """Producers and consumers make their own client, and offer no way to name its class."""
        client.__class__ = cls
        link: Link = client
        link.lookout = lookout
        link._brokers, link._turns, link._dialling, link._closed = {}, defaultdict(asyncio.Lock), {}, False
        return link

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
