"""Questions to the cluster, which the partitions of one process share."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from aiokafka.protocol.commit import OffsetFetchRequest

from countstream.streamer.kafka.clients import Clients
from countstream.streamer.kafka.fetching import EARLIEST, LATEST, Reader, boundary
from countstream.streamer.kafka.link import Link, check
from countstream.streamer.kafka.replicas import Replicas, Shortfall
from countstream.streamer.kafka.topics import prepare_topics, wanted_replicas
from countstream.streamer.settings.kafka import KafkaSettings
from countstream.streamer.store.records import Head

SECOND_OPINION_SECONDS = 1.0

_STAMP_PREFIX = "countstream"


class Stamp(NamedTuple):
    """Names a commit. It is kept with the group's offset, as a witness that outlives a lost changelog."""

    lineage: str
    sequence: int

    @classmethod
    def of(cls, head: Head) -> "Stamp":
        return cls(head.lineage, head.sequence)

    @classmethod
    def parse(cls, text: str | None) -> "Stamp | None":
        """None for an offset that somebody else set."""
        match (text or "").split():
            case [prefix, lineage, sequence, *_] if prefix == _STAMP_PREFIX and sequence.isdecimal():
                return cls(lineage, int(sequence))
        return None

    def __str__(self) -> str:
        return f"{_STAMP_PREFIX} {self.lineage} {self.sequence}"

    def is_reached_by(self, head: Head | None) -> bool:
        return head is not None and head.lineage == self.lineage and head.sequence >= self.sequence


class Committed(NamedTuple):
    offset: int | None
    stamp: Stamp | None


@dataclass(frozen=True)
class Cluster:
    settings: KafkaSettings
    clients: Clients
    sizes: dict[str, int]  # partitions by topic
    admin: Link
    _replicas: Replicas
    _readers: set[Reader] = field(default_factory=set)

    @property
    def partitions(self) -> int:
        return self.sizes[self.settings.counts_topic]

    @asynccontextmanager
    async def reader(self, topic: str, partition: int, max_bytes: int) -> AsyncIterator[Reader]:
        """With connections of its own, since a broker holds a fetch until it has something."""
        async with self.clients.admin() as link:
            self._readers.add(reader := Reader(link, topic, partition, max_bytes))
            try:
                yield reader
            finally:
                self._readers.remove(reader)

    async def extent(self, topic: str, partition: int) -> range:
        """The offsets that it holds, those of open transactions included."""
        return range(await boundary(self.admin, topic, partition, EARLIEST), await self.end(topic, partition))

    async def confirmed_extent(self, topic: str, partition: int) -> range:
        """For concluding that records are lost: a broker that wakes from a freeze at first believes that it leads."""
        await asyncio.sleep(SECOND_OPINION_SECONDS)
        await self.clients.lookout.look()
        return await self.extent(topic, partition)

    async def end(self, topic: str, partition: int) -> int:
        return await boundary(self.admin, topic, partition, LATEST)

    async def committed(self, partition: int) -> Committed:
        group = self.settings.group
        request = OffsetFetchRequest(group, [(self.settings.counts_topic, [partition])])

        async def attempt() -> Committed:
            response = await self.admin.ask_coordinator(group, request)
            check(response.error_code, group)
            ((_, ((_, offset, metadata, error_code),)),) = response.topics
            check(error_code, group)
            return Committed(offset if offset >= 0 else None, Stamp.parse(metadata))

        async with self.admin.deadline():
            return await self.admin.insist(attempt)

    def changed_topics(self) -> list[str]:
        """Those that have been deleted or given more partitions since we connected."""
        found = self.clients.lookout.view.topics
        return [topic for topic, size in self.sizes.items() if len(found.get(topic, ())) != size]

    def shortfalls(self) -> dict[str, Shortfall]:
        return self._replicas.shortfalls(self.clients.lookout.view, self.sizes)

    def obstacle(self, partition: int) -> str | None:
        """Why this partition's input or output is out of reach while the cluster is not."""
        inputs = (self.settings.counts_topic, self.settings.changelog_topic)
        readers = (reader for reader in self._readers if reader.partition == partition and reader.topic in inputs)
        return self.missing_leader(partition) or next(filter(None, map(Reader.starvation, readers)), None)

    def missing_leader(self, partition: int) -> str | None:
        for topic, size in self.sizes.items():
            place = self.clients.lookout.view.topics.get(topic, {}).get(partition % size)
            if place is not None and place.leader < 0:
                return f"no live broker has partition {partition % size} of {topic}"
        return None


@asynccontextmanager
async def connect(clients: Clients, settings: KafkaSettings, *, fits: bool) -> AsyncIterator[Cluster]:
    async with clients.admin() as admin:
        sizes = await prepare_topics(admin, settings, fits=fits)
        yield Cluster(settings, clients, sizes, admin, await wanted_replicas(admin, settings))
