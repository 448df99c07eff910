"""One partition of the counts topic, read from where the state says."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from itertools import islice

from aiokafka.errors import OffsetOutOfRangeError

from countstream.streamer.kafka.clients import deadline
from countstream.streamer.kafka.cluster import Cluster
from countstream.streamer.kafka.fetching import Fetched, Page, fetch
from countstream.streamer.kafka.link import Link

FETCH_BYTES = 4 * 2**20  # one fetch is read ahead, and no more
MAX_BATCH_MESSAGES = 50_000
POLL_SECONDS = 0.25
FRESH_SECONDS = 2  # how old the broker's word may be that nothing is waiting


class OutOfRangeError(Exception):
    """The topic no longer has the next offset, and the inbox has moved to the first one that it does have."""

    def __init__(self, wanted: int, first: int) -> None:
        self.skipped = max(first - wanted, 0)
        if self.skipped:
            super().__init__(f"offsets {wanted} to {first - 1} were deleted before they were read; send them again")
        else:
            super().__init__(f"the topic ends before offset {wanted}, as if made anew; reading it from {first}")


class Inbox:
    def __init__(self, cluster: Cluster, partition: int, link: Link, offset: int) -> None:
        self.offset = offset  # of the next message
        self._cluster = cluster
        self._place = (cluster.settings.counts_topic, partition)
        self._link = link
        self._page: Page | None = None
        self._fetched = 0.0
        self._fetching: asyncio.Task[Page] | None = None  # unless the page still has records
        self._read_ahead()

    async def take(self) -> list[Fetched]:
        """The messages that are waiting, or none after a short wait."""
        if self._fetching is not None:
            await asyncio.wait([self._fetching], timeout=POLL_SECONDS)
            if not self._fetching.done():
                return []
            try:
                self._page, self._fetching = self._fetching.result(), None
            except OffsetOutOfRangeError:
                await self._skip_gap()
                raise
        assert self._page is not None
        records = list(islice(self._page.records, MAX_BATCH_MESSAGES))
        if len(records) == MAX_BATCH_MESSAGES:
            self.offset = records[-1].offset + 1
        else:
            self.offset = self._page.next_offset
            self._read_ahead()
        return records

    def is_drained(self) -> bool:
        """Whether the broker has just said that there is nothing more to read."""
        fresh = time.monotonic() - self._fetched < FRESH_SECONDS
        return fresh and self._page is not None and self.offset >= self._page.stable_end

    def awaits_a_sender(self) -> bool:
        """Whether there are messages behind a sender's open transaction."""
        return self._page is not None and self._page.end > self.offset

    def close(self) -> None:
        if self._fetching is not None:
            self._fetching.cancel()

    def _read_ahead(self) -> None:
        self._fetching = asyncio.create_task(self._fetch())
        self._fetching.add_done_callback(lambda ended: ended.cancelled() or ended.exception())

    async def _fetch(self) -> Page:
        async with deadline():
            page = await fetch(self._link, *self._place, self.offset, FETCH_BYTES)
        self._fetched = time.monotonic()
        return page

    async def _skip_gap(self) -> None:
        extent = await self._cluster.confirmed_extent(*self._place)
        if not extent.start <= self.offset <= extent.stop:
            wanted, self.offset = self.offset, extent.start
            self._read_ahead()
            raise OutOfRangeError(wanted, self.offset) from None


@asynccontextmanager
async def open_inbox(cluster: Cluster, partition: int, offset: int) -> AsyncIterator[Inbox]:
    async with cluster.clients.admin() as link:
        inbox = Inbox(cluster, partition, link, offset)
        try:
            yield inbox
        finally:
            inbox.close()
