"""Detects a file's format by its content, unpacks archives within limits of size, and yields the tables inside."""

import bz2
import gzip
import lzma
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePath
from tempfile import TemporaryFile
from typing import IO, NamedTuple
from zipfile import BadZipFile, ZipFile

from countstream.streamer.contract.errors import InputError
from countstream.streamer.tables.formats.delimited import read_delimited
from countstream.streamer.tables.formats.header import Hints
from countstream.streamer.tables.formats.json_rows import is_json, read_json
from countstream.streamer.tables.formats.parquet import read_parquet
from countstream.streamer.tables.formats.text import utf8_blocks
from countstream.streamer.tables.formats.tmas import is_tmas, read_tmas, with_tmas_flags
from countstream.streamer.tables.formats.workbooks import check_extent, read_workbook
from countstream.streamer.tables.report import EmptyFileError, Report
from countstream.streamer.tables.table import Table

STANDARD_INPUT = "-"
MAX_UNPACKED_BYTES = 4 * 2**30
MAX_UNPACKED_RATIO = 200  # Real counts compress to a thirtieth at best.
ALWAYS_UNPACKED_BYTES = 64 * 2**20  # A file of up to this size is unpacked whatever its ratio.
MAX_MEMBERS = 10_000
CHUNK_BYTES = 2**20

_UNPACKERS: dict[bytes, Callable[[IO[bytes]], gzip.GzipFile | bz2.BZ2File | lzma.LZMAFile]] = {
    b"\x1f\x8b": lambda packed: gzip.GzipFile(fileobj=packed, mode="rb"),
    b"BZh9": bz2.BZ2File,
    b"\xfd7zXZ": lzma.LZMAFile,
}
_ZIP, _PARQUET, _OLD_EXCEL = b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"
_DAMAGE = (BadZipFile, EOFError, OSError, RuntimeError, UnicodeDecodeError, lzma.LZMAError, zlib.error)


class Source(NamedTuple):
    """One table: a file, a sheet of a workbook, or a member of an archive."""

    part: str | None  # the sheet or the member
    stem: str  # what to call its station, failing anything better
    load: Callable[[Report], Table]  # works until the next source is asked for


def sources(path: str | Path, hints: Hints) -> Iterator[Source]:
    with _opened(path) as file:
        yield from sources_in(file, "stdin" if path == STANDARD_INPUT else _stem(PurePath(path)), hints)


def sources_in(file: IO[bytes], stem: str, hints: Hints) -> Iterator[Source]:
    unpacker = next((unpack for magic, unpack in _UNPACKERS.items() if _starts(file, magic)), None)
    if unpacker is not None:
        with _unpacking(), unpacker(file) as stream:
            unpacked = _spooled(stream.read, file.tell)
        with unpacked:
            yield from _tables(unpacked, stem, hints)
    elif _starts(file, _ZIP) and not _is_workbook(file):
        yield from _members(file, hints)
    else:
        yield from _tables(file, stem, hints)


def _tables(file: IO[bytes], stem: str, hints: Hints) -> Iterator[Source]:
    if _starts(file, _PARQUET):
        if hints.is_header is not None:
            raise InputError("is Parquet, which is read only for counts; save it as CSV or xlsx")
        yield Source(None, stem, partial(read_parquet, file))
    elif _starts(file, _OLD_EXCEL) or (_starts(file, _ZIP) and _is_workbook(file)):
        yield from _sheets(file, stem, hints)
    else:
        yield Source(None, stem, partial(_read_text, file, hints))


def _sheets(file: IO[bytes], stem: str, hints: Hints) -> Iterator[Source]:
    """Yields a workbook's sheets. Those with the same columns are named after the sheet, and others after the file."""
    if _starts(file, _ZIP):
        with _unpacking(), _archive(file) as archive:
            check_extent(archive)
    file.seek(0)
    tables = read_workbook(file.read(), hints)
    names = {sheet: [column.name for column in table.columns] for sheet, table in tables.items()}
    for sheet, table in tables.items():
        has_twin = list(names.values()).count(names[sheet]) > 1
        yield Source(f"sheet {sheet}", sheet if has_twin else stem, partial(_loaded, table))


def _loaded(table: Table, _: Report) -> Table:
    return table


def _read_text(file: IO[bytes], hints: Hints, report: Report) -> Table:
    blocks = utf8_blocks(file, hints.encoding, report)
    first = next(blocks, b"") + next(blocks, b"")  # a last line with no line end comes as a block of its own
    if not first.strip():
        raise EmptyFileError("the file is empty")
    if is_json(first):
        return read_json(first, blocks, report)
    if is_tmas(first):
        return with_tmas_flags(read_tmas(first, blocks, report), report)
    return with_tmas_flags(read_delimited(first, blocks, hints), report)


def _members(file: IO[bytes], hints: Hints) -> Iterator[Source]:
    with _unpacking():
        archive = _archive(file)
    for member in sorted(archive.infolist(), key=lambda member: member.filename):
        if member.is_dir() or member.filename.startswith("__MACOSX/"):
            continue
        with _unpacking(), archive.open(member) as stream:
            unpacked = _spooled(stream.read)
        with unpacked:
            for source in _tables(unpacked, _stem(PurePath(member.filename)), hints):
                yield source._replace(part=", ".join(filter(None, (member.filename, source.part))))


@contextmanager
def _opened(path: str | Path) -> Iterator[IO[bytes]]:
    """Opens a file so that it can be read twice, by copying a pipe to a temporary file."""
    if path == STANDARD_INPUT:
        with _spooled(sys.stdin.buffer.read) as copy:
            yield copy
        return
    try:
        file = Path(path).open("rb")  # noqa: SIM115 (closed below, where an OSError is no longer about opening it)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from error
    with file, file if file.seekable() else _spooled(file.read) as seekable:
        yield seekable


def _spooled(read: Callable[[int], bytes], packed_bytes: Callable[[], int] | None = None) -> IO[bytes]:
    copy = TemporaryFile()  # noqa: SIM115 (the caller closes it)
    try:
        while chunk := read(CHUNK_BYTES):
            copy.write(chunk)
            _check_unpacked(copy.tell(), packed_bytes() if packed_bytes else copy.tell())
        copy.seek(0)
    except BaseException:
        copy.close()
        raise
    return copy


def _check_unpacked(unpacked: int, packed: int) -> None:
    if unpacked > min(MAX_UNPACKED_BYTES, max(ALWAYS_UNPACKED_BYTES, MAX_UNPACKED_RATIO * packed)):
        raise InputError(
            f"unpacks past the limit of {MAX_UNPACKED_BYTES // 2**30} GiB, or {MAX_UNPACKED_RATIO} times its own "
            "size; if it does hold counts, unpack it first"
        )


def _archive(file: IO[bytes]) -> ZipFile:
    """Opens a zip within the limits. Its declared sizes can be trusted, because zipfile reads no further."""
    archive = ZipFile(file)
    members = archive.infolist()
    if len(members) > MAX_MEMBERS:
        raise InputError(f"holds more than {MAX_MEMBERS:,} files; unpack it first")
    _check_unpacked(sum(member.file_size for member in members), file.seek(0, 2))
    return archive


def _is_workbook(file: IO[bytes]) -> bool:
    with _unpacking(), _archive(file) as archive:
        if "content.xml" in archive.namelist():
            raise InputError("OpenDocument files are not read; save it as xlsx or CSV")
        return "xl/workbook.xml" in archive.namelist()


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise InputError(f"cannot be unpacked: {error}") from error


def _starts(file: IO[bytes], magic: bytes) -> bool:
    file.seek(0)
    start = file.read(len(magic))
    file.seek(0)
    return start == magic


def _stem(path: PurePath) -> str:
    stem = (path.with_suffix("") if path.suffix.lower() in (".gz", ".bz2", ".xz") else path).stem
    return stem.encode(errors="replace").decode()
