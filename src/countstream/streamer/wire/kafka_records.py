"""A Kafka record's key, headers and timestamp as a mapping sees them, also when a console consumer printed them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, Protocol, TypedDict

from countstream.streamer.contract.limits import EARLIEST_TIME, LATEST_TIME
from countstream.streamer.wire.framing import REGISTRY_MAGIC, is_json, parse_document, without_registry_header

Headers = Sequence[tuple[str, bytes | None]]

_NO_KEY, _NO_HEADERS = b"null", b"NO_HEADERS"  # The console consumer prints these words.
_VALUE_START = rb"[{\0]|\[\s*[{\]]|(?:\[|null)\s*\Z"
_PRINTED = re.compile(rb"(?:(?P<headers>[^\t\n]*)\t)?(?P<key>[^\t\n]*)\t(?P<value>(?:%b).*)" % _VALUE_START, re.DOTALL)
_BETWEEN_PRINTED = re.compile(rb"\r?\n(?=\S[^\t\n]*\t)")  # Later lines of an indented value do not match.


class KafkaRecord(Protocol):
    """What the decoder needs of a Kafka record besides its value."""

    @property
    def key(self) -> bytes | None: ...

    @property
    def headers(self) -> Headers: ...

    @property
    def timestamp(self) -> int | None:
        """The record's time in milliseconds, or None or -1 if it has none."""


class PrintedRecord(NamedTuple):
    """A record that was read back from the output of Kafka's console consumer."""

    key: bytes | None
    headers: Headers
    value: bytes
    timestamp: int | None = None


class Metadata(TypedDict):
    key: object
    headers: dict[str, str | None]


def metadata_of(record: KafkaRecord | None) -> Metadata:
    """Return the record's key and headers as a mapping sees them.

    The key is text, unless it is a JSON object. Anything that is not UTF-8 becomes null. A repeated header has its last
    value.
    """
    if record is None:
        return Metadata(key=None, headers={})
    return Metadata(key=_key(record.key), headers={name: _text(value) for name, value in record.headers})


def time_of(record: KafkaRecord | None) -> int | None:
    """Return the record's timestamp in seconds, or None if it has none or an implausible one."""
    seconds = (record.timestamp or 0) // 1000 if record else 0
    return seconds if EARLIEST_TIME <= seconds < LATEST_TIME else None


def is_consumer_output(text: bytes) -> bool:
    """Tell whether a text starts as the console consumer prints a record with `print.key=true`."""
    found = _PRINTED.fullmatch(text.lstrip().partition(b"\n")[0])
    if found is None:
        return False
    first = found["headers"] or found["key"]
    if first.startswith(REGISTRY_MAGIC):  # A schema's id may end in the byte of a tab.
        return first.endswith(b"}")
    return is_json(first) or not first.startswith((b"{", b"["))  # Otherwise it is JSON with a tab in it.


def split_consumer_output(text: bytes) -> list[PrintedRecord]:
    """Parse the printed records. Each has its headers (if printed), its key and its value, separated by tabs."""
    return [_printed(each) for each in _BETWEEN_PRINTED.split(text.strip())]


def _printed(text: bytes) -> PrintedRecord:
    if (found := _PRINTED.fullmatch(text)) is None:
        return PrintedRecord(None, [], text)
    listed = [] if found["headers"] in (None, _NO_HEADERS) else found["headers"].split(b",")
    headers = [(name.decode(errors="replace"), value) for name, _, value in (each.partition(b":") for each in listed)]
    return PrintedRecord(None if found["key"] == _NO_KEY else found["key"], headers, found["value"].rstrip())


def _key(key: bytes | None) -> object:
    if key and key.startswith((b"{", b"\0")):
        with suppress(ValueError):
            return parse_document(without_registry_header(key))
    return _text(key)


def _text(content: bytes | None) -> str | None:
    with suppress(UnicodeDecodeError):
        return None if content is None else content.decode()
    return None
