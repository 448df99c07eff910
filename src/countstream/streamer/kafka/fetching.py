"""Reading the committed records of one partition, a fetch at a time.

aiokafka's consumer cannot get past a transaction marker that compaction has emptied (KAFKA-7467), and spends more on
wrapping each record than the engine does on a count. So this uses only its requests and its parser.
"""

import asyncio
import logging
import time
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple, Protocol

from aiokafka.errors import CorruptRecordException
from aiokafka.protocol.api import Response
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.memory_records import MemoryRecords

from countstream.streamer.kafka.connections import Connections
from countstream.streamer.kafka.errors import check

WAIT_MS = 500  # how long the broker holds a fetch for which it has nothing yet
EARLIEST, LATEST = -2, -1
MIN_FETCH_BYTES = 16 * 2**10  # a broker sends the first batch whole, however little is asked for
MIN_PAUSE_SECONDS = 0.1  # after a throttled fetch, even if the broker asks for less
STARVED_SECONDS = 60  # if every fetch is throttled for this long, the quota is reported as too small

_READ_UNCOMMITTED, _READ_COMMITTED = 0, 1
_NAMES_A_REPLICA = 11  # from this version on, the answer has one more field before the records

log = logging.getLogger(__name__)


class Fetched(Protocol):
    """A record as aiokafka's parser gives it."""

    offset: int
    timestamp: int | None
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]]


class Aborted(NamedTuple):
    """An aborted transaction, as a fetch response lists it."""

    producer: int
    first_offset: int


class Page:
    """The response to one fetch. A batch is decompressed only when the iteration over `records` reaches it."""

    def __init__(self, content: bytes, offset: int, aborted: Sequence[Aborted], stable_end: int, end: int) -> None:
        self.stable_end = stable_end  # the last stable offset, where the partition's first open transaction begins
        self.end = end  # the high watermark
        self.is_empty = not content
        # These are the transaction markers and aborted records that have been passed so far.
        self.skipped_offsets: list[range] = []
        self.next_offset = offset  # where the next fetch starts; valid once `records` is exhausted
        self.records: Iterator[Fetched] = chain.from_iterable(self._batches(MemoryRecords(content), aborted))

    def _batches(self, content: MemoryRecords, aborted: Sequence[Aborted]) -> Iterator[Iterator[Fetched]]:
        ahead = sorted(aborted, key=lambda transaction: transaction.first_offset, reverse=True)
        aborting: set[int] = set()
        while content.has_next():
            batch, start = content.next_batch(), self.next_offset
            if not batch.validate_crc():
                raise CorruptRecordException(f"the batch at offset {start} fails its checksum")
            self.next_offset = max(start, batch.next_offset)
            while ahead and ahead[-1].first_offset < batch.next_offset:
                aborting.add(ahead.pop().producer)
            if batch.is_control_batch or (batch.is_transactional and batch.producer_id in aborting):
                self.skipped_offsets.append(range(batch.base_offset, batch.next_offset))
                if batch.is_control_batch and any(ControlRecord.parse(marker.key) == ABORT_MARKER for marker in batch):
                    aborting.discard(batch.producer_id)
            else:
                whole = getattr(batch, "base_offset", -1) >= start  # batches from before Kafka 0.11 do not say
                yield iter(batch) if whole else iter([record for record in batch if record.offset >= start])


class Reader:
    """Fetches from one partition, within the client's quota.

    A broker answers a fetch that would exceed the quota with no partition at all, and keeps doing so for as long as
    that much is asked for. So the size of a fetch halves when it is throttled, and grows again when it is not.
    """

    def __init__(self, connections: Connections, topic: str, partition: int, max_bytes: int) -> None:
        self.connections = connections
        self.topic = topic
        self.partition = partition
        self._max_bytes = self._bytes = max_bytes
        self._throttled_since: float | None = None

    async def fetch(self, offset: int, *, one_batch: bool = False) -> Page:
        """Fetch from this offset, waiting for as long as a quota demands. Raises OffsetOutOfRangeError."""
        warned = False
        try:
            while (page := await self._try(offset, 1 if one_batch else self._bytes)) is None:
                self._bytes = max(self._bytes // 2, MIN_FETCH_BYTES)
                self._throttled_since = self._throttled_since or time.monotonic()
                if not warned and (reason := self.starvation()):
                    log.warning("a quota keeps a topic from being read", extra={"reason": reason})
                    warned = True
                self.connections.note_throttle(MIN_PAUSE_SECONDS)
                await asyncio.sleep(MIN_PAUSE_SECONDS)
        finally:
            self._throttled_since = None
        self._bytes = min(self._bytes + self._bytes // 4, self._max_bytes)
        return page

    def starvation(self) -> str | None:
        """Return a message if the quota has let nothing through for long, as when one batch is too large for it."""
        if self._throttled_since is None or time.monotonic() - self._throttled_since < STARVED_SECONDS:
            return None
        return (
            f"the brokers have throttled every fetch from partition {self.partition} of {self.topic} for over "
            f"{STARVED_SECONDS} s: raise this client's consumer_byte_rate or request_percentage"
        )

    async def _try(self, offset: int, size: int) -> Page | None:
        request = FetchRequest(WAIT_MS, 1, size, _READ_COMMITTED, [(self.topic, [(self.partition, offset, size)])])

        async def attempt() -> Page | None:
            return self._page(await self.connections.ask_leader(self.topic, self.partition, request), offset)

        async with self.connections.deadline():
            return await self.connections.retry(attempt)

    def _page(self, answer: Response, offset: int) -> Page | None:
        check(getattr(answer, "error_code", 0), self.topic)
        for _, partitions in answer.topics:
            for _, error_code, end, stable_end, *rest, content in partitions:
                check(error_code, f"partition {self.partition} of {self.topic}")
                aborted = rest[-2] if answer.API_VERSION >= _NAMES_A_REPLICA else rest[-1]
                return Page(content or b"", offset, [Aborted(*entry) for entry in aborted or ()], stable_end, end)
        return None


async def boundary_offset(connections: Connections, topic: str, partition: int, which: int) -> int:
    """Return a partition's EARLIEST or LATEST offset. The latter includes open transactions."""
    request = OffsetRequest(-1, _READ_UNCOMMITTED, [(topic, [(partition, which)])])

    async def attempt() -> int:
        ((_, ((_, error_code, _, offset, *_),)),) = (await connections.ask_leader(topic, partition, request)).topics
        check(error_code, f"partition {partition} of {topic}")
        return int(offset)

    async with connections.deadline():
        return await connections.retry(attempt)
