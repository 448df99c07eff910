"""Sending many records. Whole batches cost a tenth of what one `send` per record does."""

import asyncio
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaTimeoutError
from aiokafka.producer.message_accumulator import BatchBuilder
from aiokafka.structs import RecordMetadata

from countstream.streamer.kafka.link import Link

Record = tuple[bytes, bytes | None]  # key and value


def pack(producer: AIOKafkaProducer, records: Iterable[Record]) -> Iterator[BatchBuilder]:
    """Touches no connection, so any thread may run it."""
    now = int(time.time() * 1000)
    batch = producer.create_batch()
    for key, value in records:
        if batch.append(key=key, value=value, timestamp=now) is None:
            yield batch
            batch = producer.create_batch()
            batch.append(key=key, value=value, timestamp=now)
    if batch.record_count():
        yield batch


class Deliveries:
    """Batches on their way. aiokafka would commit a transaction that lost one, so they must all be waited for."""

    def __init__(self, producer: AIOKafkaProducer) -> None:
        self._producer = producer
        self._link: Link = producer.client
        self._pending: list[asyncio.Future[RecordMetadata]] = []

    async def send(self, batch: BatchBuilder, topic: str, partition: int) -> asyncio.Future[RecordMetadata]:
        """Waits while an earlier batch for the partition has not left, so a slow broker slows the sender."""
        batch.close()
        delivery: asyncio.Future[RecordMetadata] | None = None
        async with self._link.deadline():
            while delivery is None:
                with suppress(KafkaTimeoutError):  # aiokafka's own limit on this wait knows nothing of quotas
                    delivery = await self._producer.send_batch(batch, topic, partition=partition)
        delivery.add_done_callback(lambda ended: ended.cancelled() or ended.exception())  # `wait` reports the first
        self._pending.append(delivery)
        return delivery

    async def wait(self) -> None:
        for delivery in self._pending:
            async with self._link.deadline():
                await delivery
        self._pending.clear()
