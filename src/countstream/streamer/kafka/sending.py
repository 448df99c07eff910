"""Sends records to Kafka in whole batches, and with that the counts of `countstream send`."""

import asyncio
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np
from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaTimeoutError
from aiokafka.partitioner import DefaultPartitioner
from aiokafka.producer.message_accumulator import BatchBuilder
from aiokafka.structs import RecordMetadata
from numpy.typing import NDArray

from countstream.streamer.contract.counts import Counts, Reported, SeriesKey
from countstream.streamer.contract.errors import FatalError
from countstream.streamer.contract.stations import Place
from countstream.streamer.kafka.clients import Clients
from countstream.streamer.kafka.connections import Connections
from countstream.streamer.kafka.errors import TRANSIENT, describe, silence_if_unawaited
from countstream.streamer.kafka.topics import prepare_input
from countstream.streamer.settings.kafka import KafkaSettings
from countstream.streamer.wire.outgoing import encode_counts
from countstream.streamer.wire.place_field import with_places

Record = tuple[bytes, bytes | None]  # key and value

CHUNK_COUNTS = 50_000


def pack(producer: AIOKafkaProducer, records: Iterable[Record]) -> Iterator[BatchBuilder]:
    """Pack records into batches, which cost a tenth of what one `send` per record does.

    This touches no connection, so any thread may run it.
    """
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
    """Tracks the batches that are in flight.

    Call `wait` before committing, because aiokafka would commit a transaction that has lost a batch.
    """

    def __init__(self, producer: AIOKafkaProducer) -> None:
        self._producer = producer
        self._connections: Connections = producer.client
        self._pending: list[asyncio.Future[RecordMetadata]] = []

    async def send(self, batch: BatchBuilder, topic: str, partition: int) -> asyncio.Future[RecordMetadata]:
        """Queue a batch.

        This waits until the partition's previous batch has left, so a slow broker slows the sender.
        """
        batch.close()
        delivery: asyncio.Future[RecordMetadata] | None = None
        async with self._connections.deadline():
            while delivery is None:
                with suppress(KafkaTimeoutError):  # aiokafka's own limit on this wait knows nothing of quotas
                    delivery = await self._producer.send_batch(batch, topic, partition=partition)
        silence_if_unawaited(delivery)  # `wait` raises only the first failure
        self._pending.append(delivery)
        return delivery

    async def wait(self) -> None:
        for delivery in self._pending:
            async with self._connections.deadline():
                await delivery
        self._pending.clear()


def message_keys(series: Sequence[SeriesKey], key: str | None) -> list[bytes]:
    return [(station if key is None else key).encode() for station, _ in series]


def partitions_of(keys: Sequence[bytes], partitions: int) -> NDArray[np.int64]:
    """Choose each key's partition as Kafka's Java client and aiokafka do."""
    choices = list(range(partitions))
    return np.array([DefaultPartitioner()(key, choices, choices) for key in keys], np.int64)


async def send_counts(
    counts: Counts | Reported,
    settings: KafkaSettings,
    key: str | None,
    progress: Callable[[int], object],
    places: Mapping[str, Place] | None = None,
) -> None:
    """Send counts to the counts topic. They are keyed by station, unless one `key` is given for all."""
    clients = Clients(settings)
    keys = message_keys(counts.keys, key)
    try:
        async with clients.admin() as admin:
            homes = partitions_of(keys, await prepare_input(admin, settings))
        async with clients.producer() as producer:
            deliveries = Deliveries(producer)
            for start in range(0, len(counts), CHUNK_COUNTS):
                chunk = counts[start : start + CHUNK_COUNTS]
                for partition in np.unique(homes[chunk.key]).tolist():
                    share = chunk[homes[chunk.key] == partition]
                    messages = with_places(encode_counts(share), share, places or {})
                    records = zip(map(keys.__getitem__, share.key.tolist()), messages, strict=True)
                    for batch in pack(producer, records):
                        await deliveries.send(batch, settings.counts_topic, partition)
                await deliveries.wait()
                progress(len(chunk))
    except TRANSIENT as error:
        raise FatalError(
            f"cannot send to Kafka at {settings.kafka} ({describe(error)}); "
            "it is safe to send the same files again, since duplicates change nothing"
        ) from error
