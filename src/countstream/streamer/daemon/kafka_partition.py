"""A partition that reads Kafka: fence, restore, then one transaction per batch. After any failure, all over again."""

import asyncio
import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from countstream.streamer.contract.results import Rejection
from countstream.streamer.daemon.back_off import BackOff
from countstream.streamer.daemon.partition import Partition, Shared
from countstream.streamer.daemon.results import Results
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

ENCODED_AT_ONCE = 5000  # estimates; one count can release months of them

log = logging.getLogger(__name__)


class KafkaPartition(Partition):
    def __init__(self, number: int, shared: Shared, cluster: Cluster, ours: asyncio.Event) -> None:
        """`ours` is cleared while the group rebalances or the process stops."""
        super().__init__(number, shared)
        self.at_rest = asyncio.Event()  # it has nothing to hand over
        self.at_rest.set()
        self.trouble = "restoring"
        self.committed_offset: int | None = None
        self._cluster = cluster
        self._ours = ours
        self._topic = cluster.settings.counts_topic
        self._batch: Sequence[Fetched] = []
        self._notices: list[Message] = []
        self._back_off = BackOff()
        self._warned_of_keys = False
        self._may_rebuild = False
        self._discarded = False  # its file, which is worth one try
        self._publisher: Publisher
        self._bookmark: Bookmark

    async def run(self) -> None:
        """Until cancelled, or a FatalError."""
        try:
            while True:
                await self._ours.wait()  # or an owner that was fenced would fence its successor in turn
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
        """Gives the place to read from. The state decides it; the group's offset only says where new state starts."""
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
        """Only if the group has committed before, so that a changelog without the state cannot pass for a new one."""
        if not self._may_rebuild or self._discarded or not self.path.exists():
            raise error
        self._discarded = True
        details = {"partition": self.number, "reason": str(error.__cause__), "kept_as": set_aside(self.path)}
        log.error("the state file is damaged, and will be rebuilt from the changelog", extra=details)

    async def _consume(self, consumer: CountsConsumer) -> None:
        while True:
            if not self._ours.is_set():
                await self.settle()
                self.at_rest.set()
                await self._ours.wait()
            self.at_rest.clear()
            try:
                records = await consumer.take()
            except DiscontinuityError as error:
                await self._report_gap(error, consumer.source)
                continue
            if records:
                await self._commit_fetch(records, consumer.source)
            elif consumer.is_drained():
                self.committed_offset = consumer.source.offset  # past transaction markers, which are no lag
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
        self._back_off.forgive()

    async def _report_gap(self, gap: DiscontinuityError, source: Source) -> None:
        log.error("messages are lost", extra={"partition": self.number, "reason": str(gap)})
        origin = Origin(self._topic, self.number, self.committed_offset)
        self._notices = [encode_rejection(str(gap), origin, None)]
        await self._commit_up_to(source)
        self._shared.metrics.skipped.inc(gap.skipped)

    async def _publish(self, results: Results, commit: Commit) -> Bookmark:
        settings = self._cluster.settings
        notices, self._notices = self._notices, []
        outputs: dict[str, Iterable[Record]] = {}
        if results.erased or any(len(output.estimates) for output in results.outputs):
            outputs[settings.estimates_topic] = chain.from_iterable(self._estimates(results))
        if results.erased or results.alarms:
            outputs[settings.alarms_topic] = self._alarms(results)
        if notices or results.refusals or results.released:
            outputs[settings.rejected_topic] = chain(notices, self._rejections(results))
        if settings.forecast_hours and (results.erased or any(output.forecasts for output in results.outputs)):
            outputs[settings.forecasts_topic] = self._forecasts(results)
        if results.full_fits and settings.fits_topic in self._cluster.sizes:  # Old fits may outlast their setting.
            outputs[settings.fits_topic] = results.full_fits
        transaction = Transaction(commit.head, commit.changes.items(), outputs)
        self._bookmark = await self._publisher.publish(transaction, self._bookmark)
        self._shared.metrics.changelog_bytes.inc(self._publisher.changelog_bytes)
        return self._bookmark

    def _unanswered(self, results: Results) -> list[Rejection]:
        """A mark that is posted gets its answer before it is read back from the topic."""
        return results.remembered

    def _estimates(self, results: Results) -> Iterator[Iterable[Record]]:
        """In each topic, tombstones keep their place among the outputs, since a later count starts the station anew."""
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
        for held in results.released:
            yield encode_rejection(held.reason, Origin(self._topic, self.number), rebuild_message(held))
