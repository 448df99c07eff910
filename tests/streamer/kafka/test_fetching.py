"""Batches as compaction and aborted transactions leave them, which a short run on a broker does not produce."""

import struct

import pytest
from aiokafka.errors import CorruptRecordException
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c

from countstream.streamer.kafka.fetching import Aborted, Page

LENGTH, CRC, ATTRIBUTES, RECORD_COUNT, HEADER = 8, 17, 21, 57, 61  # where they lie in a batch
CONTROL = 0x20
ABORT, COMMIT = struct.pack(">hh", 0, 0), struct.pack(">hh", 0, 1)


def batch(offset, producer, *keys, control=False, emptied=False):
    builder = DefaultRecordBatchBuilder(2, 0, True, producer, 0, 0, 2**20)
    for position, key in enumerate(keys):
        builder.append(position, 0, key, b"value", [])
    content = bytearray(builder.build())[: HEADER if emptied else None]
    struct.pack_into(">qi", content, 0, offset, len(content) - LENGTH - 4)
    struct.pack_into(">i", content, RECORD_COUNT, 0 if emptied else len(keys))
    content[ATTRIBUTES + 1] |= CONTROL * control
    struct.pack_into(">I", content, CRC, calc_crc32c(bytes(content[ATTRIBUTES:])))
    return bytes(content)


def read(batches, offset=0, aborted=()):
    page = Page(b"".join(batches), offset, aborted, stable_end=99, end=99)
    return [record.key for record in page.records], page.next_offset


def test_a_marker_that_compaction_has_emptied_is_passed():
    emptied = [batch(offset, 7, COMMIT, control=True, emptied=True) for offset in (1, 8)]
    assert read([batch(0, 7, b"a"), emptied[0], batch(5, 7, b"b"), emptied[1]]) == ([b"a", b"b"], 9)


def test_only_the_records_of_an_aborted_transaction_are_left_out():
    log = [
        batch(0, 7, b"kept"),
        batch(1, 7, COMMIT, control=True),
        batch(2, 7, b"aborted", b"aborted too"),
        batch(4, 8, b"another's"),
        batch(5, 7, ABORT, control=True),
        batch(6, 7, b"later"),
    ]
    assert read(log, aborted=[Aborted(7, 2)]) == ([b"kept", b"another's", b"later"], 7)


def test_a_fetch_may_begin_inside_a_batch_and_end_inside_another():
    assert read([batch(10, 7, b"a", b"b", b"c"), batch(13, 7, b"d")[:-3]], offset=11) == ([b"b", b"c"], 13)


def test_a_damaged_batch_is_refused():
    with pytest.raises(CorruptRecordException):
        read([batch(0, 7, b"a").replace(b"value", b"vAlue")])
