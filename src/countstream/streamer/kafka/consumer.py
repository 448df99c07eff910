"""Consumes one partition of the counts topic, from the offset that the state has recorded."""

import asyncio
import time
import zlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from itertools import islice

from aiokafka.errors import OffsetOutOfRangeError

from countstream.streamer.kafka.cluster import Cluster
from countstream.streamer.kafka.errors import silence_if_unawaited
from countstream.streamer.kafka.fetching import EARLIEST, Fetched, Page, Reader, boundary_offset
from countstream.streamer.store.records import Fingerprint, Source

FETCH_BYTES = 4 * 2**20  # one fetch is read ahead, and no more
MIN_BATCH_MESSAGES, FIRST_BATCH_MESSAGES, MAX_BATCH_MESSAGES = 100, 5000, 50_000
BATCH_SECONDS = 10  # the longest that a batch should take, so that its transaction ends in time even under a quota
POLL_SECONDS = 0.25
FRESH_SECONDS = 2  # an empty fetch shows for this long that nothing is waiting


class DiscontinuityError(Exception):
    """The topic does not continue from what was read. The consumer has moved to the topic's first offset."""

    def __init__(self, reason: str, skipped: int = 0) -> None:
        super().__init__(reason)
        self.skipped = skipped


class _ReplacedError(Exception):
    """The offset of the last message that was read now holds something else."""


def fingerprint(message: Fetched) -> Fingerprint:
    """Identify a message. The checksum is stored with the state, so every later version must compute it alike."""
    content = b"%d %b %b" % (message.timestamp or 0, message.key or b"", message.value or b"")
    return Fingerprint(message.offset, zlib.crc32(content))


class CountsConsumer:
    """Hands out the messages in batches, and notices when the topic is no longer the one that was read.

    A topic that was truncated or created anew gives the same offsets to other messages. So a fetch is accepted only if
    the last message that was read is still at its offset afterwards.
    """

    def __init__(self, cluster: Cluster, reader: Reader, source: Source) -> None:
        self.source = source  # the position after the messages that have been taken
        self._cluster = cluster
        self._reader = reader
        self._page: Page | None = None
        self._fetched = 0.0
        self._fetching: asyncio.Task[Page] | None = None  # None while the page still has records
        self._batch_size = FIRST_BATCH_MESSAGES
        self._last_batch: tuple[int, float] | None = None  # its size, and when it was taken
        self._read_ahead()

    async def take(self) -> list[Fetched]:
        """Return the next batch of messages, or an empty list if none comes within a short wait."""
        self._adapt_batch_size()
        if self._fetching is not None:
            await asyncio.wait([self._fetching], timeout=POLL_SECONDS)
            if not self._fetching.done():
                return []
            try:
                self._page, self._fetching = self._fetching.result(), None
            except (OffsetOutOfRangeError, _ReplacedError) as error:
                raise await self._start_over(error) from None
        assert self._page is not None
        records = list(islice(self._page.records, self._batch_size))
        exhausted = len(records) < self._batch_size
        offset = self._page.next_offset if exhausted else records[-1].offset + 1
        self.source = Source(self.source.topic, offset, fingerprint(records[-1]) if records else self.source.last)
        self._last_batch = (len(records), time.monotonic()) if records else None
        if exhausted:
            self._read_ahead()
        return records

    def is_drained(self) -> bool:
        """Tell whether the broker has just said that there is nothing more to read."""
        fresh = time.monotonic() - self._fetched < FRESH_SECONDS
        return fresh and self._page is not None and self.source.offset >= self._page.stable_end

    def is_behind_open_transaction(self) -> bool:
        """Tell whether there are messages that cannot be read until a sender's open transaction ends."""
        return self._page is not None and self._page.end > self.source.offset

    def close(self) -> None:
        if self._fetching is not None:
            self._fetching.cancel()

    def _adapt_batch_size(self) -> None:
        """Set the batch size to what fits into BATCH_SECONDS, at the pace at which the last batch was committed."""
        if self._last_batch is not None:
            (size, taken), self._last_batch = self._last_batch, None
            seconds = time.monotonic() - taken
            if size == self._batch_size or seconds > BATCH_SECONDS:  # a small, quick batch says little of a large one
                fitting = int(size * BATCH_SECONDS / max(seconds, 1e-3))
                self._batch_size = min(max(fitting, MIN_BATCH_MESSAGES), MAX_BATCH_MESSAGES)

    def _read_ahead(self) -> None:
        self._fetching = asyncio.create_task(self._fetch())
        silence_if_unawaited(self._fetching)

    async def _fetch(self) -> Page:
        page = await self._reader.fetch(self.source.offset)
        fetched = time.monotonic()
        if self.source.last and (self._page is None or not page.is_empty) and await self._is_replaced(self.source.last):
            raise _ReplacedError
        self._fetched = fetched
        return page

    async def _is_replaced(self, last: Fingerprint) -> bool:
        """Tell whether another record now has the message's offset.

        One that Kafka has deleted counts as not replaced.
        """
        reader = self._reader
        try:
            page = await reader.fetch(last.offset, one_batch=True)
        except OffsetOutOfRangeError:
            if await boundary_offset(reader.connections, reader.topic, reader.partition, EARLIEST) > last.offset:
                return False
            raise
        found = next(page.records, None)
        if found is not None and found.offset == last.offset:
            return fingerprint(found) != last
        return any(last.offset in offsets for offsets in page.skipped_offsets)

    async def _start_over(self, error: Exception) -> Exception:
        """Move to the start of the topic, and return a DiscontinuityError for the caller to raise.

        If a second check finds the offset after all, stay there and return the original error.
        """
        topic, wanted = self.source.topic, self.source.offset
        offset_range = await self._cluster.confirmed_offset_range(topic, self._reader.partition)
        first = offset_range.start
        if wanted < first:
            reason = f"offsets {wanted} to {first - 1} were deleted before they were read; send them again"
        elif wanted > offset_range.stop:
            reason = f"the topic ends before offset {wanted}, as if made anew; reading it from {first}"
        elif isinstance(error, _ReplacedError):
            reason = (
                f"the topic has other messages before offset {wanted} than were read, as if cut short or made anew; "
                f"reading it from {first}"
            )
        else:
            return error
        self.source, self._page = Source(topic, first), None
        self._read_ahead()
        return DiscontinuityError(reason, skipped=max(first - wanted, 0))


@asynccontextmanager
async def open_consumer(cluster: Cluster, partition: int, source: Source) -> AsyncIterator[CountsConsumer]:
    async with cluster.reader(source.topic, partition, FETCH_BYTES) as reader:
        consumer = CountsConsumer(cluster, reader, source)
        try:
            yield consumer
        finally:
            consumer.close()
