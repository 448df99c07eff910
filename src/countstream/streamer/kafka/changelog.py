"""Making a partition's state file and its changelog agree, before it goes to work."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field

from aiokafka import TopicPartition

from countstream.streamer.contract.errors import FatalError, InputError
from countstream.streamer.kafka.clients import RetryError
from countstream.streamer.kafka.cluster import Cluster, Stamp
from countstream.streamer.kafka.publisher import OffLoop, Publisher, Transaction
from countstream.streamer.store.file import Bookmark, StateFile
from countstream.streamer.store.records import HEAD, Head

FETCH_BYTES = 8 * 2**20

log = logging.getLogger(__name__)


@dataclass
class _Reading:
    """What was found in a stretch of the changelog, which is now staged in the file."""

    records: int = 0
    head_offset: int | None = None
    keys: set[str] = field(default_factory=set)  # those not deleted


class Changelog:
    """Use it once the partition is fenced. The file changes only when what replaces its content has proved whole."""

    def __init__(self, cluster: Cluster, partition: int, file: StateFile, off_loop: OffLoop) -> None:
        self._cluster = cluster
        self._place = TopicPartition(cluster.settings.changelog_topic, partition)
        self._file = file
        self._off_loop = off_loop

    async def reconcile(self, stamp: Stamp | None, publisher: Publisher) -> Bookmark:
        """Try the changelog's tail, then all of it, then the file alone. `stamp` is the last commit of the group."""
        extent = await self._cluster.extent(*self._place)
        publisher.expect(extent.stop)
        local: Head | None = await self._off_loop(self._file.head)
        bookmark: Bookmark | None = await self._off_loop(self._file.bookmark)

        if bookmark and bookmark.first == extent.start and bookmark.head in extent:
            tail = await self._stage(range(bookmark.head, extent.stop))
            if kept := await self._keep_if_whole(tail, extent, stamp, None):
                return self._note("state caught up from the changelog's tail", tail, kept)

        await self._off_loop(self._file.stage_delete_all)
        everything = await self._stage(extent)
        if kept := await self._keep_if_whole(everything, extent, stamp, None if bookmark else local):
            return self._note("state rebuilt from the changelog", everything, kept)

        empty = Bookmark(extent.start, extent.stop - 1)
        if await (self._cluster.confirmed_extent if stamp else self._cluster.extent)(*self._place) != extent:
            raise RetryError("another process wrote to the changelog while it was read")
        if local is not None and (stamp is None or stamp.is_reached_by(local)):
            self._check_fits(local)
            await self._off_loop(self._file.check)
            kept = await publisher.publish(Transaction(local, self._replacing(everything.keys), {}), empty)
            await self._off_loop(self._file.commit, kept)
            return self._note("changelog written from the state file", everything, kept, logging.WARNING)
        if local is None and stamp is None and not everything.records and extent.start == 0:
            return self._note("no state yet: starting afresh", everything, empty)
        raise FatalError(
            f"partition {self._place.partition} of {self._place.topic} has lost state, and {self._file.path} does not "
            "hold the last commit either. Start the process that had the partition last, or put a backup in the state "
            f"folder and delete the group {self._cluster.settings.group}; delete the topic too to start afresh"
        )

    async def _stage(self, offsets: range) -> _Reading:
        reading = _Reading()
        if not offsets:
            return reading
        async with self._cluster.reader(self._place.topic, self._place.partition, FETCH_BYTES) as reader:
            position = offsets.start
            while position < offsets.stop:
                async with reader.link.deadline():
                    while True:  # nothing comes while the transaction of a former owner is being ended
                        page = await reader.fetch(position)
                        records = list(page.records)
                        if page.next_offset > position:
                            break
                position = page.next_offset
                changes = {}
                for record in records:
                    key = (record.key or b"").decode(errors="replace")
                    changes[key] = record.value
                    (reading.keys.discard if record.value is None else reading.keys.add)(key)
                    reading.head_offset = record.offset if key == HEAD else reading.head_offset
                reading.records += len(records)
                await self._off_loop(self._file.stage, changes)
        return reading

    async def _keep_if_whole(
        self, reading: _Reading, extent: range, stamp: Stamp | None, only_copy: Head | None
    ) -> Bookmark | None:
        """Commit what is staged, or drop it. `only_copy` is the file's former head, if Kafka has never seen it."""
        head: Head | None = await self._off_loop(self._file.head)
        recent = stamp is None or stamp.is_reached_by(head)
        if (
            head is None
            or reading.head_offset is None
            or not recent
            or not await self._off_loop(self._file.matches_digest)
        ):
            await self._off_loop(self._file.roll_back)
            return None
        if only_copy is not None and only_copy.lineage != head.lineage:
            raise InputError(
                f"{self._file.path} holds other state than {self._place.topic}: use an empty state folder to carry on "
                "from the changelog, or a new changelog_topic and group to go live with the folder"
            )
        self._check_topic(head)
        bookmark = Bookmark(extent.start, reading.head_offset)
        await self._off_loop(self._file.commit, bookmark)
        return bookmark

    def _check_fits(self, head: Head) -> None:
        self._check_topic(head)
        if head.source is None and head.partitions != self._cluster.partitions:
            raise InputError(
                f"{self._file.path.parent} is divided into {head.partitions} partitions, and "
                f"{self._cluster.settings.counts_topic} into {self._cluster.partitions}: bootstrap with as many"
            )

    def _check_topic(self, head: Head) -> None:
        if head.source is not None and head.source.topic != self._cluster.settings.counts_topic:
            raise InputError(
                f"this state was made from the topic {head.source.topic}: give {self._cluster.settings.counts_topic} "
                "a changelog_topic, a group and a state folder of its own"
            )

    def _replacing(self, stale_keys: set[str]) -> Iterator[tuple[str, bytes | None]]:
        yield from ((key, None) for key in sorted(stale_keys.difference(self._file.keys())))
        yield from (record for record in self._file.read() if record[0] != HEAD)
        yield from self._file.read(HEAD)

    def _note(self, event: str, reading: _Reading, bookmark: Bookmark, level: int = logging.INFO) -> Bookmark:
        log.log(level, event, extra={"partition": self._place.partition, "records_read": reading.records})
        return bookmark
