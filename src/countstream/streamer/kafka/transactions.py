"""Commits one partition's state, output and input offset in a single Kafka transaction.

These are steps 3 and 4 of "Commit steps" in docs/kafka.md.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Mapping
from contextlib import asynccontextmanager
from typing import NamedTuple, ParamSpec, Protocol, TypeVar

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.errors import IllegalOperation
from aiokafka.structs import OffsetAndMetadata, RecordMetadata

from countstream.streamer.kafka.cluster import Cluster, CommitId
from countstream.streamer.kafka.connections import Connections
from countstream.streamer.kafka.errors import RetryError
from countstream.streamer.kafka.sending import Deliveries, Record, pack
from countstream.streamer.store.file import Bookmark
from countstream.streamer.store.records import Head

P = ParamSpec("P")
T = TypeVar("T")


class OffLoop(Protocol):
    """Runs a function on the partition's thread, so that it does not block the event loop."""

    def __call__(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> Awaitable[T]: ...


class Transaction(NamedTuple):
    """What one commit writes. The iterables are consumed off the event loop, a batch at a time."""

    head: Head
    changes: Iterable[tuple[str, bytes | None]]  # for the changelog, the head last
    outputs: Mapping[str, Iterable[Record]]  # by topic


class _Sent(NamedTuple):
    records: int
    delivery: asyncio.Future[RecordMetadata]


class Publisher:
    """A partition's transactional producer.

    Discard it after any failure, since only the changelog can then say whether the transaction went through.
    """

    def __init__(self, cluster: Cluster, partition: int, producer: AIOKafkaProducer, off_loop: OffLoop) -> None:
        self.changelog_bytes = 0  # in the last transaction
        self._cluster = cluster
        self._partition = partition
        self._producer = producer
        self._connections: Connections = producer.client
        self._off_loop = off_loop
        self._deliveries = Deliveries(producer)
        self._expected: int | None = None

    def expect(self, offset: int) -> None:
        """Make the next commit fail unless the changelog ends at this offset.

        The restore may have read from a former leader that did not have the latest records.
        """
        self._expected = offset

    async def publish(self, transaction: Transaction, previous: Bookmark) -> Bookmark:
        """Write and commit the transaction, and return the position of the new head in the changelog."""
        try:
            return await self._publish(transaction, previous)
        except (IllegalOperation, AssertionError) as error:  # how aiokafka says that the transaction has failed
            await self._deliveries.wait()  # which may know why
            raise RetryError("the transaction has failed") from error

    async def _publish(self, transaction: Transaction, previous: Bookmark) -> Bookmark:
        settings, head = self._cluster.settings, transaction.head
        # Step 3: write the changelog's records, the output and the input offset.
        async with self._connections.deadline():
            await self._producer.begin_transaction()
        sent = await self._send(settings.changelog_topic, self._measured(transaction.changes))
        for topic, records in transaction.outputs.items():
            await self._send(topic, records)
        if head.source is not None:
            offset = OffsetAndMetadata(head.source.offset, str(CommitId.of(head)))
            async with self._connections.deadline():
                await self._producer.send_offsets_to_transaction(
                    {TopicPartition(head.source.topic, self._partition): offset}, settings.group
                )
        await self._deliveries.wait()
        expected, self._expected = self._expected, None
        if expected not in (None, sent[0].delivery.result().offset):
            raise RetryError(f"{settings.changelog_topic} does not end where it did when it was read")
        size, written = sent[-1].records, sent[-1].delivery.result()
        if written.offset <= previous.head or (written.log_start_offset or 0) > previous.first:
            raise RetryError(f"{settings.changelog_topic} may have lost records")
        # Step 4: commit the transaction.
        async with self._connections.deadline():
            await self._producer.commit_transaction()
        return Bookmark(previous.first, written.offset + size - 1)

    async def _send(self, topic: str, records: Iterable[Record]) -> list[_Sent]:
        # Following the input's partition keeps all revisions of a key together and in order.
        partition = self._partition % self._cluster.sizes[topic]
        batches = pack(self._producer, records)
        sent = []
        while (batch := await self._off_loop(lambda: next(batches, None))) is not None:
            sent.append(_Sent(batch.record_count(), await self._deliveries.send(batch, topic, partition)))
        return sent

    def _measured(self, changes: Iterable[tuple[str, bytes | None]]) -> Iterator[Record]:
        self.changelog_bytes = 0
        for name, value in changes:
            key = name.encode()
            self.changelog_bytes += len(key) + len(value or b"")
            yield key, value


@asynccontextmanager
async def fence(cluster: Cluster, partition: int, off_loop: OffLoop) -> AsyncIterator[Publisher]:
    """Take the partition from whoever had it. From here on, only we can add to its changelog."""
    async with cluster.clients.producer(f"{cluster.settings.changelog_topic}-{partition}") as producer:
        yield Publisher(cluster, partition, producer, off_loop)
