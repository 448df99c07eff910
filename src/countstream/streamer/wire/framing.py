"""Splits bytes into JSON messages, removes a schema registry's header, and parses JSON within limits.

Bad input raises ValueError.
"""

import codecs
import json
import re
from collections.abc import Iterator
from itertools import accumulate, islice

import msgspec

MAX_DOCUMENT_BYTES = 4 * 2**20  # of a message for a mapping; Kafka's own limit is a quarter of it by default
MAX_DEPTH = 100  # of nesting in such a message, since the parser and the expressions recurse into it

REGISTRY_MAGIC = b"\0"  # starts the header of Confluent's schema registry, in which a 32-bit schema id follows
_REGISTRY_HEADER_BYTES = 5
_AVRO_MAGICS = (b"Obj\x01", b"\xc3\x01")  # of a container file and of a single object
_CONVERT = (
    "only JSON is read: have Kafka Connect write it (value.converter=org.apache.kafka.connect.json.JsonConverter), "
    "or copy the topic with ksqlDB (VALUE_FORMAT='JSON')"
)
_TEXT = re.compile(rb'"(?:[^"\\]++|\\.?)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def split_messages(text: bytes, most: int | None = None) -> list[bytes]:
    """Split one JSON value, an array of them, or JSON Lines into messages. It may stop once it has `most`."""
    if text.startswith(REGISTRY_MAGIC):
        return re.split(rb"(?<=[]}])\r?\n(?=\0)", text, maxsplit=most or 0)
    text = text.removeprefix(codecs.BOM_UTF8).strip()
    first_line, has_more, _ = text.partition(b"\n")
    if text.startswith(b"[") and not (has_more and is_json(first_line)):
        return _array(text, most)
    if is_json(text):
        return [text]
    if has_more and first_line.strip() != b"{":
        return [line for line in text.split(b"\n") if line.strip()]
    return list(islice(_concatenated_values(text), most))


def without_registry_header(message: bytes) -> bytes:
    """Remove the header of Confluent's schema registry, if there is one. Refuse Avro and Protobuf."""
    if message.startswith(REGISTRY_MAGIC) and len(message) > _REGISTRY_HEADER_BYTES:
        payload = message[_REGISTRY_HEADER_BYTES:]
        if payload.lstrip().startswith((b'{"', b"[{")) or (payload.lstrip()[:1] in b"{[" and is_json(payload)):
            return payload
        schema = int.from_bytes(message[1:_REGISTRY_HEADER_BYTES])
        raise ValueError(f"the message looks like Avro or Protobuf, with the registry's schema {schema}; {_CONVERT}")
    if message.startswith(_AVRO_MAGICS):
        raise ValueError(f"the message is Avro; {_CONVERT}")
    return message


def parse_document(message: bytes) -> object:
    """Parse a message into Python objects, unless it is too large or too deeply nested."""
    if len(message) > MAX_DOCUMENT_BYTES:
        raise ValueError(f"message is larger than {MAX_DOCUMENT_BYTES} bytes")
    if message.count(b"[") + message.count(b"{") > MAX_DEPTH:
        brackets = _TEXT.sub(b"", message).translate(None, _NOT_BRACKETS)
        if max(accumulate(1 if bracket in b"[{" else -1 for bracket in brackets), default=0) > MAX_DEPTH:
            raise ValueError(f"message is nested more than {MAX_DEPTH} deep")
    try:
        return msgspec.json.decode(message)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise malformed(message, error) from None


def malformed(message: bytes, error: Exception) -> ValueError:
    """Make the error for a message that is not JSON, with advice if it looks binary."""
    if not message:
        return ValueError("message is empty")
    if not message.lstrip().startswith((b"{", b"[")) and re.search(rb"[\x00-\x08\x0e-\x1f]", message[:100]):
        return ValueError(f"malformed JSON: the message is binary, perhaps Avro or Protobuf; {_CONVERT}")
    reason = "not UTF-8" if isinstance(error, UnicodeDecodeError) else str(error).removeprefix("JSON is malformed: ")
    return ValueError(f"malformed JSON: {reason}")


def _array(text: bytes, most: int | None) -> list[bytes]:
    try:
        items = msgspec.json.decode(text, type=list[msgspec.Raw])
    except msgspec.DecodeError as error:
        raise ValueError(f"not a JSON array: {error}") from None
    except RecursionError:
        raise ValueError("nested too deeply") from None
    return [bytes(item) for item in items[:most]]


def is_json(text: bytes) -> bool:
    try:
        msgspec.json.decode(text, type=msgspec.Raw)
    except (msgspec.DecodeError, RecursionError):
        return False
    return True


def _concatenated_values(text: bytes) -> Iterator[bytes]:
    """Split JSON values that follow one another. If one is malformed, the rest is given as one message.

    `jq` prints values like that, and JSON Lines become so when `curl -d @file` drops their line ends.
    """
    letters, decoder = text.decode("latin-1"), json.JSONDecoder()  # one character per byte, so the offsets agree
    start = 0
    while start < len(text):
        try:
            _, end = decoder.raw_decode(letters, start)
        except (ValueError, RecursionError):
            end = len(text)
        yield text[start:end]
        start = end
        while text[start : start + 1].isspace():
            start += 1
