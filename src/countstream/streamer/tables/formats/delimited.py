"""Reads CSV, TSV and similar text, and detects its separator."""

import csv
import io
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import chain, islice

import numpy as np
import polars as pl

from countstream.streamer.contract.errors import InputError
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.dates import has_date
from countstream.streamer.tables.formats.header import HEAD_ROWS, Hints, find_header
from countstream.streamer.tables.numbers import is_number
from countstream.streamer.tables.table import ColumnsBuilder, Table, check_size

SEPARATORS = "\t;|,"  # a comma is the likeliest to be part of a name, so it loses a tie
MAX_RECORD_LINES = 10  # A record with more lines than this has a quote that was left open.
HEAD_BYTES = 2**20
BATCH_CELLS = 4_000_000

_DECLARED = re.compile(r'"?sep=([\t;|, ])"?\s*\n')  # Excel's way to name the separator


def read_delimited(first: bytes, rest: Iterator[bytes], hints: Hints) -> Table:
    head = first[: first.find(b"\n", HEAD_BYTES) + 1 or None].decode()
    separator = _separator(head, hints)
    header = find_header(list(islice(_rows(head, separator, 1), HEAD_ROWS)), hints)
    width = max((index for index, name in enumerate(header.names, start=1) if name), default=len(header.names))
    builder = ColumnsBuilder()
    blocks = chain([b"".join(first.split(b"\n", header.rows)[header.rows :])], rest)
    for batch in _prefetched(_batches(blocks, separator, width + 1, header.rows + 1)):
        builder.add(batch)
    if not builder.rows:
        builder.add(pl.DataFrame(schema=dict.fromkeys(map(str, range(width + 1)), pl.String)))
    *columns, overflow = builder.columns([*header.names[:width], ""])
    return Table(columns, header.rows + 1, header.titles, overflow, separator=separator)


def _separator(head: str, hints: Hints) -> str:
    """Returns the separator that reveals a row of known names, or else the most numbers and dates."""
    if declared := _DECLARED.match(head):
        return declared[1]

    def score(separator: str) -> tuple[int, int]:
        rows: list[list[str]] = []
        with suppress(InputError):
            rows.extend(row for row in islice(_rows(head, separator, 1), HEAD_ROWS) if len(row) > 1)
        freed = sum(is_number(cell) or has_date(cell) for row in rows for cell in row)
        if hints.is_header is not None:
            return len(next(filter(hints.is_header, rows), [])), freed
        return bool(rows) and all(map(vocabulary.is_known, rows[0])) and len(rows[0]) == len(rows[-1]), freed

    present = [separator for separator in SEPARATORS if separator in head]
    return max(present or (" " if hints.is_header is None else ","), key=score)


def _prefetched(batches: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Parses each batch in a thread while the one before it is being stored."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = thread.submit(next, batches, None)
            yield batch


def _batches(blocks: Iterator[bytes], separator: str, width: int, line: int) -> Iterator[pl.DataFrame]:
    """Yields frames with one row for each line. Polars is faster, and Python's reader takes over at odd quotes."""
    schema = dict.fromkeys(map(str, range(width)), pl.String)
    for block in blocks:
        lines = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
        check_size(line + lines, width)
        batch = None
        if separator != " " and not (b'"' in block and f'{separator} "'.encode() in block):
            with suppress(pl.exceptions.PolarsError):
                named = separator.join(schema).encode() + b"\n" + block
                batch = pl.read_csv(named, separator=separator, schema=schema, truncate_ragged_lines=True)
        if batch is not None and len(batch) == lines:
            yield batch
        else:
            rows = (row[:width] + [""] * (width - len(row)) for row in _rows(block.decode(), separator, line))
            while some := list(islice(rows, BATCH_CELLS // width)):
                yield pl.DataFrame(some, schema, orient="row")
        line += lines


def _rows(text: str, separator: str, first_line: int) -> Iterator[list[str]]:
    """Yields rows of cells. A record that spans lines is followed by empty rows, to keep rows and lines in step."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    done = 0
    try:
        for row in reader:
            lines = reader.line_num - done
            if lines > MAX_RECORD_LINES or (lines > 1 and _has_swallowed_a_row(row, separator)):
                raise csv.Error
            yield [cell.strip() for cell in row]
            yield from [[]] * (lines - 1)
            done += lines
    except csv.Error:
        raise InputError(f"line {first_line + done}: a quote is not closed, or a cell is far too long") from None


def _has_swallowed_a_row(row: list[str], separator: str) -> bool:
    """Tells whether a cell that spans lines has so many separators that a quote must have been left open."""
    *others, last = (cell.count(separator) if "\n" in cell else 0 for cell in row)
    return max(others, default=0) > 1 or last >= max(len(others), 2)
