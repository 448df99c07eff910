"""Restores a partition by reconciling its state file with its changelog topic, before it processes any input."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field

from countstream.streamer.contract.errors import FatalError, InputError
from countstream.streamer.kafka.cluster import Cluster, CommitId
from countstream.streamer.kafka.errors import RetryError
from countstream.streamer.kafka.transactions import OffLoop, Publisher, Transaction
from countstream.streamer.store.file import Bookmark, StateFile
from countstream.streamer.store.records import HEAD, Head

FETCH_BYTES = 8 * 2**20

log = logging.getLogger(__name__)


@dataclass
class _Staged:
    """What was found in a range of the changelog, whose records are now staged in the file."""

    records: int = 0
    head_offset: int | None = None
    keys: set[str] = field(default_factory=set)  # the keys that were written and not deleted again


class Changelog:
    """A partition's changelog. Use it only after earlier owners are fenced, so that nobody else can write to it.

    What is read is staged in the file, and is committed only once it matches the digest in its head.
    """

    def __init__(self, cluster: Cluster, partition: int, file: StateFile, off_loop: OffLoop) -> None:
        self._cluster = cluster
        self._topic, self._partition = cluster.settings.changelog_topic, partition
        self._file = file
        self._off_loop = off_loop

    async def reconcile(self, last_commit: CommitId | None, publisher: Publisher) -> Bookmark:
        """Bring the file and the changelog to the same commit, and return the file's position in the changelog.

        First the file is caught up from the changelog's tail. Failing that, it is rebuilt from the whole changelog.
        Failing that, the changelog is written anew from the file. `last_commit` is the commit noted with the group's
        offset, and an older state is never accepted.
        """
        offsets = await self._cluster.offset_range(self._topic, self._partition)
        publisher.expect(offsets.stop)
        local = await self._off_loop(self._file.head)
        bookmark = await self._off_loop(self._file.bookmark)

        if bookmark and bookmark.first == offsets.start and bookmark.head in offsets:
            tail = await self._stage(range(bookmark.head, offsets.stop))
            if committed := await self._commit_if_complete(tail, offsets, last_commit, None):
                return self._log_outcome("state caught up from the changelog's tail", tail, committed)

        await self._off_loop(self._file.stage_delete_all)
        everything = await self._stage(offsets)
        if committed := await self._commit_if_complete(everything, offsets, last_commit, None if bookmark else local):
            return self._log_outcome("state rebuilt from the changelog", everything, committed)

        empty = Bookmark(offsets.start, offsets.stop - 1)
        ask_again = self._cluster.confirmed_offset_range if last_commit else self._cluster.offset_range
        if await ask_again(self._topic, self._partition) != offsets:
            raise RetryError("another process wrote to the changelog while it was read")
        if local is not None and (last_commit is None or last_commit.is_reached_by(local)):
            self._check_fits(local)
            await self._off_loop(self._file.check)
            committed = await publisher.publish(
                Transaction(local, self._replacement_records(everything.keys), {}), empty
            )
            await self._off_loop(self._file.commit, committed)
            return self._log_outcome("changelog written from the state file", everything, committed, logging.WARNING)
        if local is None and last_commit is None and not everything.records and offsets.start == 0:
            return self._log_outcome("no state yet: starting afresh", everything, empty)
        raise FatalError(
            f"partition {self._partition} of {self._topic} has lost state, and {self._file.path} does not "
            "hold the last commit either. Start the process that had the partition last, or put a backup in the state "
            f"folder and delete the group {self._cluster.settings.group}; delete the topic too to start afresh"
        )

    async def _stage(self, offsets: range) -> _Staged:
        staged = _Staged()
        if not offsets:
            return staged
        async with self._cluster.reader(self._topic, self._partition, FETCH_BYTES) as reader:
            position = offsets.start
            while position < offsets.stop:
                async with reader.connections.deadline():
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
                    (staged.keys.discard if record.value is None else staged.keys.add)(key)
                    staged.head_offset = record.offset if key == HEAD else staged.head_offset
                staged.records += len(records)
                await self._off_loop(self._file.stage, changes)
        return staged

    async def _commit_if_complete(
        self, staged: _Staged, offsets: range, last_commit: CommitId | None, only_copy: Head | None
    ) -> Bookmark | None:
        """Commit the staged records if they are complete and recent enough. Otherwise drop them and return None.

        `only_copy` is the file's former head if that state has never been in Kafka. It must not be overwritten by an
        unrelated state.
        """
        head = await self._off_loop(self._file.head)
        recent = last_commit is None or last_commit.is_reached_by(head)
        if (
            head is None
            or staged.head_offset is None
            or not recent
            or not await self._off_loop(self._file.matches_digest)
        ):
            await self._off_loop(self._file.roll_back)
            return None
        if only_copy is not None and only_copy.lineage != head.lineage:
            raise InputError(
                f"{self._file.path} holds other state than {self._topic}: use an empty state folder to carry on "
                "from the changelog, or a new changelog_topic and group to go live with the folder"
            )
        self._check_topic(head)
        bookmark = Bookmark(offsets.start, staged.head_offset)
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

    def _replacement_records(self, stale_keys: set[str]) -> Iterator[tuple[str, bytes | None]]:
        """Yield the records that make the changelog equal to the file: tombstones first, and the head last."""
        yield from ((key, None) for key in sorted(stale_keys.difference(self._file.keys())))
        yield from (record for record in self._file.read() if record[0] != HEAD)
        yield from self._file.read(HEAD)

    def _log_outcome(self, event: str, staged: _Staged, bookmark: Bookmark, level: int = logging.INFO) -> Bookmark:
        log.log(level, event, extra={"partition": self._partition, "records_read": staged.records})
        return bookmark
