"""One view of the cluster for all the clients of a process: its live brokers, and who leads which partition.

A broker that is frozen or cut off refuses nothing, so a client that waits on it learns of the fault only from its own
timeout. The other brokers know within seconds. The lookout asks them all the time, and tells the clients.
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

from countstream.streamer.kafka.login import Connection, Login
from countstream.streamer.settings.web import Address

LOOK_SECONDS = 1.0  # between looks
HURRIED_SECONDS = 0.1  # between looks that a client is waiting for
PATIENCE_SECONDS = 0.5  # with one broker, before the next is asked as well
ANSWER_SECONDS = 10
REASONS_SHOWN = 3


class Place(NamedTuple):
    """Where one partition is kept."""

    leader: int  # -1 if no broker that has its records is alive
    replicas: int


class View(NamedTuple):
    brokers: dict[int, Address]
    topics: dict[str, dict[int, Place]]  # those that exist, of those watched

    @classmethod
    def of(cls, answer: Response) -> "View":
        return cls(
            {node: Address(host, port) for node, host, port, *_ in answer.brokers},
            {
                name: {number: Place(leader, len(replicas)) for _, number, leader, replicas, *_ in partitions}
                for _, name, _, partitions in answer.topics
                if partitions
            },
        )


class Lookout:
    def __init__(self, login: Login, addresses: Iterable[Address]) -> None:
        self.login = login
        self.view = View({}, {})
        self.answer: Response | None = None  # the same, in aiokafka's terms
        self.informant: int | None = None  # the broker that answered last
        self.local_host = ""  # this machine's address on the way to it
        self.answered = time.monotonic()
        self.trouble: str | None = "connecting"  # why the last look failed
        self._addresses = list(addresses)
        self._topics: set[str] = set()
        self._connections: dict[Address, Connection] = {}
        self._listeners: list[Callable[[], None]] = []
        self._hurry: asyncio.Event
        self._next_look: asyncio.Future[bool]
        self._watch: asyncio.Task[None]

    def watch(self, topics: Iterable[str]) -> None:
        """From the next look on. This never makes a broker create a topic."""
        self._topics.update(topics)

    def look(self) -> asyncio.Future[bool]:
        """Ends with a look that has not begun yet, and says whether a broker answered."""
        self._hurry.set()
        return asyncio.shield(self._next_look)

    @asynccontextmanager
    async def telling(self, listener: Callable[[], None]) -> AsyncIterator[None]:
        """Call the listener whenever the view changes. The lookout is at work for as long as it has one."""
        if not self._listeners:
            self.trouble = "connecting"
            self._hurry, self._next_look = asyncio.Event(), asyncio.get_running_loop().create_future()
            self._watch = asyncio.create_task(self._keep_watch())
        self._listeners.append(listener)
        try:
            if self.trouble and not await self.look():
                raise KafkaConnectionError(self.trouble)
            listener()
            yield
        finally:
            self._listeners.remove(listener)
            if not self._listeners:
                self._watch.cancel()
                self._hang_up(list(self._connections))
                await asyncio.wait([self._watch])

    async def _keep_watch(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(LOOK_SECONDS - HURRIED_SECONDS):
                    await self._hurry.wait()
            self._hurry.clear()
            look, self._next_look = self._next_look, asyncio.get_running_loop().create_future()
            self.trouble = await self._ask_around()
            look.set_result(self.trouble is None)
            await asyncio.sleep(HURRIED_SECONDS)

    async def _ask_around(self) -> str | None:
        """Take the first answer, or say why there is none.

        A broker that the cluster has dropped may wake with old news, so it is asked only when the others have failed.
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
                patience = PATIENCE_SECONDS if untried else None
                done, _ = await asyncio.wait(asked, timeout=patience, return_when=asyncio.FIRST_COMPLETED)
                for task in done:
                    address = asked.pop(task)
                    if (error := task.exception()) is None:
                        self._take(task.result(), address)
                        return None
                    reasons[_reason(error)] = address
        finally:
            for task in asked:
                task.add_done_callback(lambda ended: ended.cancelled() or ended.exception())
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
            self._hang_up([address])
            raise
        if not answer.brokers:
            raise KafkaConnectionError("it knows of no live broker yet")
        return answer

    def _take(self, answer: Response, informant: Address) -> None:
        answer.topics = [topic for topic in answer.topics if topic[0] != UnknownTopicOrPartitionError.errno]
        former, self.view, self.answer, self.answered = self.view, View.of(answer), answer, time.monotonic()
        nodes = {address: node for node, address in self.view.brokers.items()}
        self.informant = nodes.get(informant) if informant in nodes else random.choice(list(self.view.brokers))
        self._hang_up(self._connections.keys() - nodes.keys())
        if self.view != former:
            for listener in self._listeners:
                listener()

    def _hang_up(self, addresses: Iterable[Address]) -> None:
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
