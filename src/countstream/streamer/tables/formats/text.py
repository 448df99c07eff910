"""Converts text in any encoding and with any line ends into blocks of whole lines in UTF-8."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import IO

from countstream.streamer.contract.decoding import unicode_encoding, western_text
from countstream.streamer.contract.errors import InputError
from countstream.streamer.tables.report import NoCountsError, Report

BLOCK_BYTES = 8 * 2**20
MAX_LINE_BYTES = 256 * 2**20  # a JSON array may be one line
_PROBE_BYTES = 4096
_QUOTED_LINES = 20  # One quoted cell may span this many lines.

_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")


def utf8_blocks(file: IO[bytes], encoding: str | None, report: Report) -> Iterator[bytes]:
    """Yields blocks in which every line ends with a bare line feed. No block ends inside quotes."""
    marked = unicode_encoding(file.read(_PROBE_BYTES))
    file.seek(len(codecs.BOM_UTF8) if marked == "utf-8-sig" else 0)
    chunks = iter(lambda: file.read(BLOCK_BYTES), b"")
    known = encoding if marked == "utf-8" else marked
    if known not in (None, "utf-8", "utf-8-sig"):
        chunks = _transcoded(chunks, str(known))
    for position, block in enumerate(_whole_lines(chunks)):
        if position == 0 and len(_CONTROL.findall(block[:_PROBE_BYTES])) > _PROBE_BYTES // 100:
            raise NoCountsError("is not text, xlsx or Parquet, nor one of them packed with gzip or zip")
        yield block if block.isascii() else _repaired(block, report)


def _transcoded(chunks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    try:
        for text in codecs.iterdecode(chunks, encoding):
            yield text.encode()
    except UnicodeError as error:
        raise InputError(f"the text is not valid {encoding}; name its encoding with --encoding") from error


def _whole_lines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    rest = b""
    for chunk in chunks:
        text = rest + chunk
        if b"\r" in text:  # a return at the very end may be half of a pair, so it waits for the next chunk
            text = re.sub(rb"\r(?!\Z)", b"\n", text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n"))
        end = _last_line_end(text)
        if end:
            yield text[:end]
        rest = text[end:]
        if len(rest) > MAX_LINE_BYTES:
            raise InputError(f"has a line longer than the limit of {MAX_LINE_BYTES // 2**20} MiB")
    if rest := rest.rstrip(b"\r\n\x1a"):
        yield rest + b"\n"


def _last_line_end(text: bytes) -> int:
    last = end = text.rfind(b"\n") + 1
    quotes = text.count(b'"', 0, end) if b'"' in text else 0
    for _ in range(_QUOTED_LINES):
        if quotes % 2 == 0:
            return end or last
        earlier = text.rfind(b"\n", 0, end - 1) + 1
        quotes -= text.count(b'"', earlier, end)
        end = earlier
    return last  # the odd quote is a stray one, such as an inch mark


def _repaired(block: bytes, report: Report) -> bytes:
    with suppress(UnicodeDecodeError):
        block.decode()
        return block
    report.note("the text is not UTF-8 and is read as Windows-1252; if names look wrong, give --encoding")
    try:
        return western_text(block).encode()
    except UnicodeError:
        raise InputError(
            "the text is neither Unicode nor Western European; save it as UTF-8, "
            "or for counts name its encoding, such as --encoding cp1250"
        ) from None
