"""One partition of the counts topic, read from where the state says."""

import asyncio
import time
import zlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from itertools import islice

from aiokafka.errors import OffsetOutOfRangeError

from countstream.streamer.kafka.cluster import Cluster
from countstream.streamer.kafka.fetching import EARLIEST, Fetched, Page, Reader, boundary
from countstream.streamer.store.records import Fingerprint, Source

FETCH_BYTES = 4 * 2**20  # one fetch is read ahead, and no more
MIN_BATCH_MESSAGES, FIRST_BATCH_MESSAGES, MAX_BATCH_MESSAGES = 100, 5000, 50_000
BATCH_SECONDS = 10  # that a batch should take at most, so that its transaction ends in time even under a quota
POLL_SECONDS = 0.25
FRESH_SECONDS = 2  # how old the broker's word may be that nothing is waiting


class DiscontinuityError(Exception):
    """The topic does not go on from what was read, and the inbox has moved to the first offset that it has."""

    def __init__(self, reason: str, skipped: int = 0) -> None:
        super().__init__(reason)
        self.skipped = skipped


class _ReplacedError(Exception):
    """The offset of the last message that was read now holds something else."""


def fingerprint(message: Fetched) -> Fingerprint:
    """The checksum is stored with the state, so it must be computed alike by every later version."""
    content = b"%d %b %b" % (message.timestamp or 0, message.key or b"", message.value or b"")
    return Fingerprint(message.offset, zlib.crc32(content))


class Inbox:
    """Hands out the messages in batches, and notices when the topic is no longer the one that was read.

    A topic that was cut short, or made anew, gives the same offsets to other messages. So a fetch is believed only if
    the last message that was read is still in its place afterwards.
    """

    def __init__(self, cluster: Cluster, reader: Reader, source: Source) -> None:
        self.source = source  # as of the messages that have been taken
        self._cluster = cluster
        self._reader = reader
        self._page: Page | None = None
        self._fetched = 0.0
        self._fetching: asyncio.Task[Page] | None = None  # unless the page still has records
        self._batch_size = FIRST_BATCH_MESSAGES
        self._last_batch: tuple[int, float] | None = None  # its size, and when it was taken
        self._read_ahead()

    async def take(self) -> list[Fetched]:
        """The messages that are waiting, or none after a short wait."""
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
        """Whether the broker has just said that there is nothing more to read."""
        fresh = time.monotonic() - self._fetched < FRESH_SECONDS
        return fresh and self._page is not None and self.source.offset >= self._page.stable_end

    def awaits_a_sender(self) -> bool:
        """Whether there are messages behind a sender's open transaction."""
        return self._page is not None and self._page.end > self.source.offset

    def close(self) -> None:
        if self._fetching is not None:
            self._fetching.cancel()

    def _adapt_batch_size(self) -> None:
        """Take as many messages as fit into BATCH_SECONDS, at the pace at which the last batch was committed."""
        if self._last_batch is not None:
            (size, taken), self._last_batch = self._last_batch, None
            seconds = time.monotonic() - taken
            if size == self._batch_size or seconds > BATCH_SECONDS:  # a small, quick batch says little of a large one
                fitting = int(size * BATCH_SECONDS / max(seconds, 1e-3))
                self._batch_size = min(max(fitting, MIN_BATCH_MESSAGES), MAX_BATCH_MESSAGES)

    def _read_ahead(self) -> None:
        self._fetching = asyncio.create_task(self._fetch())
        self._fetching.add_done_callback(lambda ended: ended.cancelled() or ended.exception())

    async def _fetch(self) -> Page:
        page = await self._reader.fetch(self.source.offset)
        fetched = time.monotonic()
        if self.source.last and (self._page is None or not page.is_empty) and await self._is_replaced(self.source.last):
            raise _ReplacedError
        self._fetched = fetched
        return page

    async def _is_replaced(self, last: Fingerprint) -> bool:
        """A message that retention or compaction has deleted tells nothing, and counts as not replaced."""
        reader = self._reader
        try:
            page = await reader.fetch(last.offset, one_batch=True)
        except OffsetOutOfRangeError:
            if await boundary(reader.link, reader.topic, reader.partition, EARLIEST) > last.offset:
                return False
            raise
        found = next(page.records, None)
        if found is not None and found.offset == last.offset:
            return fingerprint(found) != last
        return any(last.offset in offsets for offsets in page.withheld)

    async def _start_over(self, error: Exception) -> Exception:
        """Gives the error to raise: a DiscontinuityError, unless a second look finds the offset after all."""
        topic, wanted = self.source.topic, self.source.offset
        extent = await self._cluster.confirmed_extent(topic, self._reader.partition)
        first = extent.start
        if wanted < first:
            reason = f"offsets {wanted} to {first - 1} were deleted before they were read; send them again"
        elif wanted > extent.stop:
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
async def open_inbox(cluster: Cluster, partition: int, source: Source) -> AsyncIterator[Inbox]:
    async with cluster.reader(source.topic, partition, FETCH_BYTES) as reader:
        inbox = Inbox(cluster, reader, source)
        try:
            yield inbox
        finally:
            inbox.close()
