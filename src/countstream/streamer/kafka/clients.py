"""Creates aiokafka's clients with our settings, and starts and stops them in bounded time.

aiokafka retries some requests for ever. So every wait on it has a deadline, and a client that has missed one is thrown
away and not used again.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import TypeVar

from aiokafka import AIOKafkaClient, AIOKafkaConsumer, AIOKafkaProducer

from countstream.streamer.kafka.connections import Connections
from countstream.streamer.kafka.errors import silence_if_unawaited
from countstream.streamer.kafka.login import Login
from countstream.streamer.kafka.metadata_monitor import MetadataMonitor
from countstream.streamer.settings.kafka import KafkaSettings

STOP_SECONDS = 1
WARNING_SECONDS = 600  # between warnings that a quota slows the process
BATCH_BYTES = 950_000  # Kafka refuses a megabyte by default
TRANSACTION_SECONDS = 600  # long enough to write a whole state; a dead owner's transaction ends when it is fenced

Client = TypeVar("Client")
Step = Callable[[], Awaitable[None]]

log = logging.getLogger(__name__)


class Clients:
    """Makes the clients of a process. They share one metadata monitor, which has the addresses and the credentials."""

    def __init__(self, settings: KafkaSettings) -> None:
        self.monitor = MetadataMonitor(Login(settings), settings.brokers())
        self._all_connections: set[Connections] = set()
        self._next_warning = 0.0

    def is_throttled(self) -> bool:
        """Tell whether any client is in a pause that a quota has imposed."""
        return any(connections.throttled_until > time.monotonic() for connections in self._all_connections)

    def admin(self) -> AbstractAsyncContextManager[Connections]:
        """Open a bare set of connections, for requests that neither a producer nor a consumer makes."""
        connections = Connections.adopt(AIOKafkaClient(), self.monitor, self._warn_of_throttle)
        return self._running(connections, connections, connections.bootstrap, connections.close)

    def consumer(self, **options: object) -> AbstractAsyncContextManager[AIOKafkaConsumer]:
        consumer = AIOKafkaConsumer(enable_auto_commit=False, **options)
        connections = Connections.adopt(consumer._client, self.monitor, self._warn_of_throttle)
        return self._running(consumer, connections, consumer.start, consumer.stop, connections.close)

    def producer(self, transactional_id: str | None = None) -> AbstractAsyncContextManager[AIOKafkaProducer]:
        """Open a producer. One with a transactional id fences all earlier ones, and ends their open transaction."""
        producer = AIOKafkaProducer(
            enable_idempotence=True,
            transactional_id=transactional_id,
            transaction_timeout_ms=TRANSACTION_SECONDS * 1000,
            max_batch_size=BATCH_BYTES,
        )
        connections = Connections.adopt(producer.client, self.monitor, self._warn_of_throttle)
        # With the broker gone, `stop` waits for ever on a sender task that only these steps can end.
        end_sender = producer._sender.close
        return self._running(
            producer, connections, producer.start, producer.stop, end_sender, end_sender, connections.close
        )

    def _warn_of_throttle(self, seconds: float) -> None:
        if time.monotonic() >= self._next_warning:
            self._next_warning = time.monotonic() + WARNING_SECONDS
            log.warning("the brokers throttle this client, which is over a quota", extra={"pause_seconds": seconds})

    @asynccontextmanager
    async def _running(
        self, client: Client, connections: Connections, start: Step, *ways_to_stop: Step
    ) -> AsyncIterator[Client]:
        async with self.monitor.subscribed(connections.apply_metadata):
            self._all_connections.add(connections)
            try:
                async with connections.deadline():
                    await start()
                yield client
            finally:
                self._all_connections.remove(connections)
                await asyncio.shield(_stop(ways_to_stop))


async def _stop(ways: tuple[Step, ...]) -> None:
    """Run each way of stopping a client, the gentlest first, for STOP_SECONDS at most.

    Each runs as a task of its own, because aiokafka swallows cancellations while it stops.
    """
    for way in ways:
        attempt = asyncio.ensure_future(way())
        silence_if_unawaited(attempt)
        await asyncio.wait([attempt], timeout=STOP_SECONDS)
        attempt.cancel()
