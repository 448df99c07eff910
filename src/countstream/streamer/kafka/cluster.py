"""A process's session with the cluster. Its partitions use it to look up offsets and leaders, and to open readers."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from aiokafka.protocol.commit import OffsetFetchRequest

from countstream.streamer.kafka.clients import Clients
from countstream.streamer.kafka.connections import Connections
from countstream.streamer.kafka.errors import check
from countstream.streamer.kafka.fetching import EARLIEST, LATEST, Reader, boundary_offset
from countstream.streamer.kafka.topics import Replicas, Shortfall, prepare_topics, wanted_replicas
from countstream.streamer.settings.kafka import KafkaSettings
from countstream.streamer.store.records import Head

RECHECK_SECONDS = 1.0

_COMMIT_ID_PREFIX = "countstream"


class CommitId(NamedTuple):
    """Identifies a commit. It is stored in the metadata of the group's offset, so it outlives a lost changelog."""

    lineage: str
    sequence: int

    @classmethod
    def of(cls, head: Head) -> "CommitId":
        return cls(head.lineage, head.sequence)

    @classmethod
    def parse(cls, text: str | None) -> "CommitId | None":
        """Parse an offset's metadata. The result is None if another program set the offset."""
        match (text or "").split():
            case [prefix, lineage, sequence, *_] if prefix == _COMMIT_ID_PREFIX and sequence.isdecimal():
                return cls(lineage, int(sequence))
        return None

    def __str__(self) -> str:
        return f"{_COMMIT_ID_PREFIX} {self.lineage} {self.sequence}"

    def is_reached_by(self, head: Head | None) -> bool:
        """Tell whether a state with this head includes this commit."""
        return head is not None and head.lineage == self.lineage and head.sequence >= self.sequence


class Committed(NamedTuple):
    """What the consumer group has committed for one partition."""

    offset: int | None
    last_commit: CommitId | None


@dataclass(frozen=True)
class Cluster:
    settings: KafkaSettings
    clients: Clients
    sizes: dict[str, int]  # the number of partitions of each topic that the daemon uses
    admin: Connections
    _replicas: Replicas
    _readers: set[Reader] = field(default_factory=set)

    @property
    def partitions(self) -> int:
        return self.sizes[self.settings.counts_topic]

    @asynccontextmanager
    async def reader(self, topic: str, partition: int, max_bytes: int) -> AsyncIterator[Reader]:
        """Open a reader with connections of its own, since a fetch blocks its connection until there are records."""
        async with self.clients.admin() as connections:
            self._readers.add(reader := Reader(connections, topic, partition, max_bytes))
            try:
                yield reader
            finally:
                self._readers.remove(reader)

    async def offset_range(self, topic: str, partition: int) -> range:
        """Return the offsets that a partition holds, including those of open transactions."""
        return range(await boundary_offset(self.admin, topic, partition, EARLIEST), await self.end(topic, partition))

    async def confirmed_offset_range(self, topic: str, partition: int) -> range:
        """Return a partition's offsets after a pause and a refresh of the metadata.

        Use this before concluding that records are lost. A broker that wakes from a freeze still acts as the leader at
        first, and gives old offsets.
        """
        await asyncio.sleep(RECHECK_SECONDS)
        await self.clients.monitor.refresh()
        return await self.offset_range(topic, partition)

    async def end(self, topic: str, partition: int) -> int:
        return await boundary_offset(self.admin, topic, partition, LATEST)

    async def committed(self, partition: int) -> Committed:
        group = self.settings.group
        request = OffsetFetchRequest(group, [(self.settings.counts_topic, [partition])])

        async def attempt() -> Committed:
            response = await self.admin.ask_coordinator(group, request)
            check(response.error_code, group)
            ((_, ((_, offset, metadata, error_code),)),) = response.topics
            check(error_code, group)
            return Committed(offset if offset >= 0 else None, CommitId.parse(metadata))

        async with self.admin.deadline():
            return await self.admin.retry(attempt)

    def changed_topics(self) -> list[str]:
        """Return the topics that have been deleted or given more partitions since we connected."""
        found = self.clients.monitor.view.topics
        return [topic for topic, size in self.sizes.items() if len(found.get(topic, ())) != size]

    def shortfalls(self) -> dict[str, Shortfall]:
        return self._replicas.shortfalls(self.clients.monitor.view, self.sizes)

    def obstacle(self, partition: int) -> str | None:
        """Say why this partition cannot work although the cluster answers: a missing leader or too small a quota."""
        inputs = (self.settings.counts_topic, self.settings.changelog_topic)
        readers = (reader for reader in self._readers if reader.partition == partition and reader.topic in inputs)
        return self.missing_leader(partition) or next(filter(None, map(Reader.starvation, readers)), None)

    def missing_leader(self, partition: int) -> str | None:
        for topic, size in self.sizes.items():
            info = self.clients.monitor.view.topics.get(topic, {}).get(partition % size)
            if info is not None and info.leader < 0:
                return f"no live broker has partition {partition % size} of {topic}"
        return None


@asynccontextmanager
async def connect(clients: Clients, settings: KafkaSettings, *, fits: bool) -> AsyncIterator[Cluster]:
    async with clients.admin() as admin:
        sizes = await prepare_topics(admin, settings, fits=fits)
        yield Cluster(settings, clients, sizes, admin, await wanted_replicas(admin, settings))
