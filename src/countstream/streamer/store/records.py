"""The records that make up a partition's state.

head                  the last commit, and a digest of every other record
piece/KEY             a piece of the engine's last checkpoint
parts/KEY             the parts of hours, and the running totals, at that checkpoint
journal/ENTRY/PART    the engine's input since then, one entry per commit
fit/STATION/CATEGORY  the summary of a scheduled full model
place/STATION         the name and coordinates that came with its counts
calendar/PART         the time zone, the days off and the stations file
rejections/PART       the latest counts that were refused after their sender had its answer
notice/ALARM          the latest change of an alarm, and which receivers have been told
changed/KEY           which hours and alarms each stretch of commits changed, for the change feed
estimator             the settings of an estimator that was saved from Python
"""

import zlib
from collections.abc import Iterable
from typing import NamedTuple
from uuid import uuid4

import cramjam
import msgspec

from countstream.streamer.contract.errors import FatalError

FORMAT = 3  # the version of the records, their keys, and the SQLite tables that hold them
HEAD = "head"
PIECE = "piece/"
PARTS = "parts/"
JOURNAL = "journal/"
FIT = "fit/"
MAX_RECORD_BYTES = 900_000  # Kafka refuses a megabyte by default

Changes = dict[str, bytes | None]  # None deletes a record


class DamagedError(FatalError):
    """The state that was read is not what was written."""


class Digest(NamedTuple):
    """A summary of a set of records, which changes if any of them is lost, stale or left over."""

    records: int = 0
    checksums: int = 0  # their sum

    def plus(self, checksums: Iterable[int], sign: int = 1) -> "Digest":
        listed = list(checksums)
        return Digest(self.records + sign * len(listed), self.checksums + sign * sum(listed))


class Fingerprint(msgspec.Struct, frozen=True):
    """Identifies one message of a topic, so that another message at the same offset is noticed."""

    offset: int
    checksum: int


class Source(msgspec.Struct, frozen=True):
    """How far the counts topic has been read."""

    topic: str
    offset: int  # of the next message
    last: Fingerprint | None = None  # The last message that was read. Formats 1 and 2 did not record it.


class Head(msgspec.Struct, frozen=True):
    """The record that describes the last commit. Every commit writes it last."""

    format: int
    lineage: str  # a random id drawn when the state is created, so that unrelated states are never mixed
    sequence: int  # the number of commits so far
    partitions: int  # the number of partitions among which the stations are divided
    source: Source | None  # None if the state has never run on Kafka
    digest: Digest

    @classmethod
    def first(cls, partitions: int) -> "Head":
        return cls(FORMAT, uuid4().hex, 0, partitions, None, Digest())


class Commit(NamedTuple):
    head: Head
    changes: Changes  # the head comes last


class _Versioned(msgspec.Struct):
    format: int


def decode_head(value: bytes) -> Head:
    try:
        check_format(msgspec.json.decode(value, type=_Versioned).format)
        return msgspec.json.decode(value, type=Head)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise DamagedError(f"its head cannot be read: {error}") from error


def check_format(found: int) -> None:
    if found > FORMAT:
        raise FatalError(
            f"the state is in format {found}, from a newer countstream, and this one reads up to format {FORMAT}: "
            "upgrade it, or go back to a backup"
        )


def checksum(key: str, value: bytes) -> int:
    return zlib.crc32(value, zlib.crc32(key.encode()))


def compress(value: bytes) -> bytes:
    return bytes(cramjam.zstd.compress(value, level=1))


def decompress(value: bytes) -> bytes:
    return bytes(cramjam.zstd.decompress(value))


def split_into_records(prefix: str, value: bytes) -> dict[str, bytes]:
    """Compress a value of any size, and cut it into numbered records that are small enough for Kafka."""
    packed = compress(value)
    starts = range(0, len(packed), MAX_RECORD_BYTES)
    return {f"{prefix}{part:04}": packed[start : start + MAX_RECORD_BYTES] for part, start in enumerate(starts)}


def join_records(records: Iterable[tuple[str, bytes]]) -> bytes:
    return decompress(b"".join(value for _, value in records))
