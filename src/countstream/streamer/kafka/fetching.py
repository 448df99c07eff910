"""Reading the committed records of one partition, a fetch at a time.

aiokafka's consumer cannot get past a transaction marker that compaction has emptied (KAFKA-7467), and spends more on
wrapping each record than the engine does on a count. So this uses only its requests and its parser.
"""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple, Protocol

from aiokafka.errors import CorruptRecordException
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.memory_records import MemoryRecords

from countstream.streamer.kafka.link import Link, check

WAIT_MS = 500  # that the broker holds a fetch for which it has nothing yet
EARLIEST, LATEST = -2, -1

_READ_UNCOMMITTED, _READ_COMMITTED = 0, 1
_NAMES_A_REPLICA = 11  # from this version on, the answer has one more field before the records


class Fetched(Protocol):
    offset: int
    key: bytes | None
    value: bytes | None


class Aborted(NamedTuple):
    producer: int
    first_offset: int


class Page:
    """What one fetch brought. A compressed batch is unpacked only when `records` comes to it."""

    def __init__(self, content: bytes, offset: int, aborted: Sequence[Aborted], stable_end: int, end: int) -> None:
        self.stable_end = stable_end  # where the partition's first open transaction begins
        self.end = end
        self.next_offset = offset  # past markers and gaps too, once the records have all been taken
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
            if batch.is_control_batch:
                if any(ControlRecord.parse(marker.key) == ABORT_MARKER for marker in batch):
                    aborting.discard(batch.producer_id)
            elif not (batch.is_transactional and batch.producer_id in aborting):
                whole = getattr(batch, "base_offset", -1) >= start  # batches from before Kafka 0.11 do not say
                yield iter(batch) if whole else iter([record for record in batch if record.offset >= start])


async def fetch(link: Link, topic: str, partition: int, offset: int, max_bytes: int) -> Page:
    """However long the partition is without a leader. Raises OffsetOutOfRangeError."""
    request = FetchRequest(WAIT_MS, 1, max_bytes, _READ_COMMITTED, [(topic, [(partition, offset, max_bytes)])])

    async def attempt() -> Page:
        answer = await link.ask_leader(topic, partition, request)
        check(getattr(answer, "error_code", 0), topic)
        ((_, ((_, error_code, end, stable_end, *rest, content),)),) = answer.topics
        check(error_code, f"partition {partition} of {topic}")
        aborted = rest[-2] if answer.API_VERSION >= _NAMES_A_REPLICA else rest[-1]
        return Page(content or b"", offset, [Aborted(*entry) for entry in aborted or ()], stable_end, end)

    return await link.insist(attempt)


async def boundary(link: Link, topic: str, partition: int, which: int) -> int:
    """The EARLIEST or the LATEST offset, which counts those of open transactions too."""
    request = OffsetRequest(-1, _READ_UNCOMMITTED, [(topic, [(partition, which)])])

    async def attempt() -> int:
        ((_, ((_, error_code, _, offset, *_),)),) = (await link.ask_leader(topic, partition, request)).topics
        check(error_code, f"partition {partition} of {topic}")
        return int(offset)

    return await link.insist(attempt)
