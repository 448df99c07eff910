"""The partitions of a daemon on Kafka.

Each one fences its earlier owners, restores its state, and then commits one transaction for each batch. After any
failure it starts again from the fencing. docs/kafka.md lists those steps under "Commit steps".
"""

import asyncio
import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain

from countstream.streamer.contract.results import Rejection
from countstream.streamer.daemon.partition import Partition, Shared
from countstream.streamer.daemon.results import Results
from countstream.streamer.daemon.tasks import BackOff, cancel
from countstream.streamer.kafka.changelog import Changelog
from countstream.streamer.kafka.cluster import Cluster, Committed
from countstream.streamer.kafka.consumer import CountsConsumer, DiscontinuityError, fingerprint, open_consumer
from countstream.streamer.kafka.errors import TRANSIENT, describe
from countstream.streamer.kafka.fetching import Fetched
from countstream.streamer.kafka.sending import Record
from countstream.streamer.kafka.transactions import Publisher, Transaction, fence
from countstream.streamer.store.file import Bookmark
from countstream.streamer.store.folder import set_aside
from countstream.streamer.store.records import Commit, DamagedError, Source
from countstream.streamer.wire.incoming import TOMBSTONE, batches
from countstream.streamer.wire.outgoing import (
    Message,
    Origin,
    encode_alarm,
    encode_estimates,
    encode_forecast,
    encode_rejection,
    estimate_tombstones,
    key_of,
    rebuild_message,
)

ENCODED_AT_ONCE = 5000  # estimates that are encoded at a time, since one count can release months of them
HAND_OVER_SECONDS = 15  # for the last commits before a rebalance; a slower partition is fenced, and nothing is lost

log = logging.getLogger(__name__)


class KafkaPartition(Partition):
    def __init__(self, number: int, shared: Shared, cluster: Cluster, may_run: asyncio.Event) -> None:
        """The event `may_run` is cleared while the group rebalances or the process stops."""
        super().__init__(number, shared)
        self.at_rest = asyncio.Event()  # set while no commit is outstanding, so that a rebalance may go ahead
        self.at_rest.set()
        self.trouble = "restoring"
        self.committed_offset: int | None = None
        self._cluster = cluster
        self._may_run = may_run
        self._topic = cluster.settings.counts_topic
        self._batch: Sequence[Fetched] = []
        self._gap_rejections: list[Message] = []  # rejections that report lost messages, for the next commit
        self._back_off = BackOff()
        self._warned_of_keys = False
        self._may_rebuild = False
        self._discarded = False  # a damaged file is discarded and rebuilt only once
        self._publisher: Publisher
        self._bookmark: Bookmark

    async def run(self) -> None:
        """Run until cancelled, or until a FatalError."""
        try:
            while True:
                await self._may_run.wait()  # otherwise an owner that was fenced would fence its successor in turn
                try:
                    await self._own()
                except DamagedError as error:
                    await self._discard_file(error)
                except TRANSIENT as error:
                    seconds = self._back_off.next_seconds()
                    reason = self._cluster.obstacle(self.number) or describe(error)
                    self.progress = self.progress or time.monotonic()
                    self.trouble = f"recovering: {reason}"
                    details = {"partition": self.number, "reason": reason, "retry_seconds": seconds}
                    log.warning("partition failed, and will be restored", extra=details)
                    await asyncio.sleep(seconds)
                self._shared.metrics.recoveries.inc()
        finally:
            self.close()

    async def _own(self) -> None:
        """Take the partition over, restore it, and consume until something fails.

        The steps are numbered as in docs/kafka.md, where they follow those of a commit:

        1. Start the transactional producer, which fences every earlier owner.
        2. Read the changelog from the file's head onwards, or else all of it.
        3. Check that the head is no older than the last commit noted with the group's offset.
        4. Read counts from the head's offset.
        """
        started = time.monotonic()
        async with fence(self._cluster, self.number, self.call) as self._publisher:
            committed = await self._cluster.committed(self.number)
            self._may_rebuild = committed.last_commit is not None
            try:
                source = await self._restore(committed)
                async with open_consumer(self._cluster, self.number, source) as consumer:
                    self._shared.metrics.restores.observe(seconds := time.monotonic() - started)
                    details = {"partition": self.number, "offset": source.offset, "seconds": round(seconds, 3)}
                    log.info("partition is live", extra=details)
                    await self._consume(consumer)
            finally:
                self.at_rest.set()
                await self.close_file()

    async def _restore(self, committed: Committed) -> Source:
        """Load the state, and return the position from which to read counts.

        The state's head decides that position. The group's offset only says where a brand-new state starts.
        """
        file = await self.open_file("copy")
        changelog = Changelog(self._cluster, self.number, file, self.call)
        self._bookmark = await changelog.reconcile(committed.last_commit, self._publisher)
        head = await self.call(file.head)
        offset = head.source.offset if head and head.source else committed.offset
        if offset is None:
            offset = (await self._cluster.offset_range(self._topic, self.number)).start
        source = head.source if head and head.source else Source(self._topic, offset)
        self.source, self.committed_offset = source, offset
        await self.load(self._cluster.partitions)
        self._ledger.forecast_hours = self._cluster.settings.forecast_hours
        return source

    async def _discard_file(self, error: DamagedError) -> None:
        """Set a damaged file aside so that it is rebuilt, or raise the error if that is not safe.

        It is safe only if the group has committed before. Otherwise an empty changelog would be taken for a fresh
        start.
        """
        if not self._may_rebuild or self._discarded or not self.path.exists():
            raise error
        self._discarded = True
        details = {"partition": self.number, "reason": str(error.__cause__), "kept_as": set_aside(self.path)}
        log.error("the state file is damaged, and will be rebuilt from the changelog", extra=details)

    async def _consume(self, consumer: CountsConsumer) -> None:
        while True:
            if not self._may_run.is_set():
                await self.settle()
                self.at_rest.set()
                await self._may_run.wait()
            self.at_rest.clear()
            try:
                records = await consumer.take()
            except DiscontinuityError as error:
                await self._report_gap(error, consumer.source)
                continue
            if records:
                await self._commit_fetch(records, consumer.source)
            elif consumer.is_drained():
                # This moves past transaction markers, which should not count as lag.
                self.committed_offset = consumer.source.offset
                if consumer.is_behind_open_transaction():
                    self.progress = time.monotonic()
                else:
                    await self.use_idle_time()

    async def _commit_fetch(self, records: Sequence[Fetched], end: Source) -> None:
        messages = [TOMBSTONE if (value := record.value) is None else value for record in records]
        for batch in batches(messages):
            self._batch = records[batch]
            offset = records[batch.stop].offset if batch.stop < len(records) else end.offset
            await self._commit_up_to(Source(self._topic, offset, fingerprint(self._batch[-1])), messages[batch])
        self._batch = []
        if self._cluster.partitions > 1 and (unkeyed := sum(record.key is None for record in records)):
            self._shared.metrics.unkeyed.inc(unkeyed)
            if not self._warned_of_keys:
                event = "messages have no key, so a station may be spread over partitions: key them by station or city"
                log.warning(event, extra={"partition": self.number})
                self._warned_of_keys = True

    async def _commit_up_to(self, source: Source, messages: Sequence[bytes] = ()) -> None:
        self.source = source
        await self.commit(messages, self._batch)
        self.committed_offset = source.offset
        self._back_off.reset()

    async def _report_gap(self, gap: DiscontinuityError, source: Source) -> None:
        log.error("messages are lost", extra={"partition": self.number, "reason": str(gap)})
        origin = Origin(self._topic, self.number, self.committed_offset)
        self._gap_rejections = [encode_rejection(str(gap), origin, None)]
        await self._commit_up_to(source)
        self._shared.metrics.skipped.inc(gap.skipped)

    async def _publish(self, results: Results, commit: Commit) -> Bookmark:
        settings = self._cluster.settings
        gaps, self._gap_rejections = self._gap_rejections, []
        outputs: dict[str, Iterable[Record]] = {}
        if results.erased or any(len(output.estimates) for output in results.outputs):
            outputs[settings.estimates_topic] = chain.from_iterable(self._estimates(results))
        if results.erased or results.alarms:
            outputs[settings.alarms_topic] = self._alarms(results)
        if gaps or results.refusals or results.late_rejections:
            outputs[settings.rejected_topic] = chain(gaps, self._rejections(results))
        if settings.forecast_hours and (results.erased or any(output.forecasts for output in results.outputs)):
            outputs[settings.forecasts_topic] = self._forecasts(results)
        if results.full_fits and settings.fits_topic in self._cluster.sizes:  # Old fits may outlast their setting.
            outputs[settings.fits_topic] = results.full_fits
        transaction = Transaction(commit.head, commit.changes.items(), outputs)
        self._bookmark = await self._publisher.publish(transaction, self._bookmark)
        self._shared.metrics.changelog_bytes.inc(self._publisher.changelog_bytes)
        return self._bookmark

    def _unanswered(self, results: Results) -> list[Rejection]:
        """Return all rejections, since on Kafka even a posted mark is answered before the engine sees it."""
        return results.rejections

    def _estimates(self, results: Results) -> Iterator[Iterable[Record]]:
        """Encode the estimates, with the tombstones of erased stations in their place among them.

        The order matters here and in the other topics, because a later count starts an erased station anew.
        """
        for output in results.outputs:
            yield from map(estimate_tombstones, output.erased)
            for start in range(0, len(output.estimates), ENCODED_AT_ONCE):
                encoded = encode_estimates(output.estimates[start : start + ENCODED_AT_ONCE], output.keys)
                yield zip(*encoded, strict=True)

    def _alarms(self, results: Results) -> Iterator[Message]:
        for output in results.outputs:
            yield from (Message(alarm.id.encode(), None) for erased in output.erased for alarm in erased.alarms)
            yield from (encode_alarm(alarm, self.number) for alarm in output.alarms)

    def _forecasts(self, results: Results) -> Iterator[Message]:
        for output in results.outputs:
            for erased in output.erased:
                yield from (Message(key_of(erased.station, category), None) for category in erased.hours)
            yield from (encode_forecast(*forecast) for forecast in output.forecasts)

    def _rejections(self, results: Results) -> Iterator[Message]:
        for position, reason in sorted(results.refusals.items()):
            record = self._batch[position]
            yield encode_rejection(reason, Origin(self._topic, self.number, record.offset, record.key), record.value)
        for rejection in results.late_rejections:
            yield encode_rejection(rejection.reason, Origin(self._topic, self.number), rebuild_message(rejection))


class Assignment:
    """Runs a task for each partition that the consumer group has assigned to this process."""

    def __init__(self, shared: Shared, cluster: Cluster) -> None:
        self.partitions: dict[int, KafkaPartition] = {}
        self.unsettled_since: float | None = time.monotonic()  # None unless a rebalance is under way
        self._shared = shared
        self._cluster = cluster
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._wanted: set[int] = set()
        self._changed = asyncio.Event()
        self._settled = asyncio.Event()

    async def hand_over(self) -> None:
        """Let every partition checkpoint and pause.

        Those that stay here after the rebalance go on without a restore.
        """
        self._settled.clear()
        self.unsettled_since = self.unsettled_since or time.monotonic()
        with suppress(TimeoutError):
            async with asyncio.timeout(HAND_OVER_SECONDS):
                for partition in list(self.partitions.values()):
                    await partition.at_rest.wait()

    def take_over(self, partitions: set[int]) -> None:
        """Accept the group's new assignment, which `run` then puts into effect."""
        log.info("partitions assigned", extra={"partitions": sorted(partitions)})
        self._wanted = {number for number in partitions if number < self._cluster.partitions}
        self._changed.set()

    async def run(self) -> None:
        """Start and stop partitions as they are assigned, until cancelled or until one of them fails for good."""
        try:
            while True:
                await self._changed.wait()
                self._changed.clear()
                for task in self._tasks.values():
                    if task.done():
                        task.result()
                await self._drop(self._tasks.keys() - self._wanted)
                if not self._changed.is_set():
                    self._start(self._wanted - self._tasks.keys())
        finally:
            await self._drop(set(self._tasks))

    def _start(self, numbers: set[int]) -> None:
        for number in numbers:
            self.partitions[number] = KafkaPartition(number, self._shared, self._cluster, self._settled)
            self._tasks[number] = asyncio.create_task(self.partitions[number].run())
            self._tasks[number].add_done_callback(self._wake_on_failure)
        self.unsettled_since = None
        self._settled.set()

    def _wake_on_failure(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled():
            self._changed.set()

    async def _drop(self, numbers: set[int]) -> None:
        for number in numbers:
            del self.partitions[number]
        await cancel([self._tasks.pop(number) for number in numbers])
