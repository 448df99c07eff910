"""aiokafka's clients with our defaults, started and stopped in bounded time.

aiokafka retries some requests for ever. So every wait on it has a deadline, and a client that missed one is
thrown away, never mended.
"""

import asyncio
import logging
import ssl
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import TypeVar

from aiokafka import AIOKafkaClient, AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.errors import KafkaConnectionError, KafkaError

from countstream.streamer.kafka.link import Link
from countstream.streamer.kafka.login import Login
from countstream.streamer.kafka.lookout import Lookout
from countstream.streamer.settings.kafka import KafkaSettings

STOP_SECONDS = 1
WARNING_SECONDS = 600  # between warnings that a quota slows the process
BATCH_BYTES = 950_000  # Kafka refuses a megabyte by default
TRANSACTION_SECONDS = 600  # room to write a whole state; a dead owner's transaction ends as soon as it is replaced

Client = TypeVar("Client")
Step = Callable[[], Awaitable[None]]

log = logging.getLogger(__name__)


class RetryError(Exception):
    """The cluster is not as it was, and starting over will sort that out."""


TRANSIENT = (KafkaError, RetryError, TimeoutError, ConnectionError, ssl.SSLError)


def describe(error: BaseException) -> str:
    text = str(error).removeprefix(f"{KafkaConnectionError.__name__}: ")
    return text or ("no answer in time" if isinstance(error, TimeoutError) else type(error).__name__)


class Clients:
    """They all connect through one lookout, which has the addresses and the credentials."""

    def __init__(self, settings: KafkaSettings) -> None:
        self.lookout = Lookout(Login(settings), settings.brokers())
        self._links: set[Link] = set()
        self._next_warning = 0.0

    def is_throttled(self) -> bool:
        """Whether one of the clients is in a pause that a quota has imposed."""
        return any(link.throttled_until > time.monotonic() for link in self._links)

    def admin(self) -> AbstractAsyncContextManager[Link]:
        """Connections of its own, for requests that neither a producer nor a consumer makes."""
        link = Link.adopt(AIOKafkaClient(), self.lookout, self._warn_of_throttle)
        return self._running(link, link, link.bootstrap, link.close)

    def consumer(self, **options: object) -> AbstractAsyncContextManager[AIOKafkaConsumer]:
        consumer = AIOKafkaConsumer(enable_auto_commit=False, **options)
        link = Link.adopt(consumer._client, self.lookout, self._warn_of_throttle)
        return self._running(consumer, link, consumer.start, consumer.stop, link.close)

    def producer(self, transactional_id: str | None = None) -> AbstractAsyncContextManager[AIOKafkaProducer]:
        """Starting it fences every earlier producer with this id, and ends any transaction that one left open."""
        producer = AIOKafkaProducer(
            enable_idempotence=True,
            transactional_id=transactional_id,
            transaction_timeout_ms=TRANSACTION_SECONDS * 1000,
            max_batch_size=BATCH_BYTES,
        )
        link = Link.adopt(producer.client, self.lookout, self._warn_of_throttle)
        # With the broker gone, `stop` waits for ever on a sender task that only these steps can end.
        end_sender = producer._sender.close
        return self._running(producer, link, producer.start, producer.stop, end_sender, end_sender, link.close)

    def _warn_of_throttle(self, seconds: float) -> None:
        if time.monotonic() >= self._next_warning:
            self._next_warning = time.monotonic() + WARNING_SECONDS
            log.warning("the brokers throttle this client, which is over a quota", extra={"pause_seconds": seconds})

    @asynccontextmanager
    async def _running(self, client: Client, link: Link, start: Step, *ways_to_stop: Step) -> AsyncIterator[Client]:
        async with self.lookout.telling(link.follow_lookout):
            self._links.add(link)
            try:
                async with link.deadline():
                    await start()
                yield client
            finally:
                self._links.remove(link)
                await asyncio.shield(_stop(ways_to_stop))


async def _stop(ways: tuple[Step, ...]) -> None:
    """Gently first. Each way runs as a task, because aiokafka swallows cancellations while it stops."""
    for way in ways:
        attempt = asyncio.ensure_future(way())
        attempt.add_done_callback(lambda ended: ended.cancelled() or ended.exception())
        await asyncio.wait([attempt], timeout=STOP_SECONDS)
        attempt.cancel()
