"""Reads JSON Lines and JSON documents, and flattens nested JSON into rows.

A list of objects gives the rows, and the fields around that list apply to all of them.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

import msgspec
import numpy as np
import polars as pl

from countstream.streamer.contract.errors import InputError
from countstream.streamer.tables.formats.nesting import Record, rows_of
from countstream.streamer.tables.formats.text import MAX_LINE_BYTES
from countstream.streamer.tables.report import Report, several, too_many
from countstream.streamer.tables.table import ColumnsBuilder, Table, check_size

_JSON = re.compile(rb'(?:\s*(?://|#|```).*\n)*+\s*+(\[?)\s*+\{\s*+"')
_BAD_JSON = (msgspec.DecodeError, RecursionError)


def is_json(start: bytes) -> bool:
    return _JSON.match(start) is not None


def read_json(first: bytes, rest: Iterator[bytes], report: Report) -> Table:
    opening = _JSON.match(first)
    start = opening.start(1) if opening else 0
    top = first[start:].split(b"\n", 3)[:3]
    is_list = bool(opening and opening[1])
    if not is_list and (_record(top[0]) or all(map(_record, top[1:]))):
        return _lines(chain([first], rest), report)
    builder = ColumnsBuilder()
    builder.add(_frame(rows_of(_document(first[start:], rest))))
    return Table(builder.columns(), first_line=1)


def _lines(blocks: Iterator[bytes], report: Report) -> Table:
    builder = ColumnsBuilder()
    bad: list[int] = []
    lines_read = 0
    for block in blocks:
        lines = block.splitlines()
        records = [_record(line) for line in lines]
        bad += [lines_read + row for row, record in enumerate(records) if not record and lines[row].strip()]
        lines_read += len(lines)
        builder.add(_frame([row for record in records for row in rows_of(record, is_outermost=len(lines) == 1)]))
    table = Table(builder.columns(), first_line=1)
    if too_many(len(bad), lines_read):
        raise InputError(f"{table.lines(np.array(bad))}: JSON Lines needs one whole object on each line")
    if bad:
        report.set_aside(f"{several(len(bad), 'line')} ({table.lines(np.array(bad))})", "not a JSON object")
    return table


def _document(first: bytes, rest: Iterator[bytes]) -> object:
    whole = bytearray()
    for block in chain([first], rest):
        whole += block
        if len(whole) > MAX_LINE_BYTES:
            raise InputError(f"a JSON document may take {MAX_LINE_BYTES // 2**20} MiB; write one object a line instead")
    try:
        return msgspec.json.decode(_without_nan(bytes(whole)))
    except _BAD_JSON as error:
        raise InputError(f"is neither one JSON document, nor one object on each line: {error}") from None


def _record(line: bytes) -> Record:
    with suppress(*_BAD_JSON):
        return msgspec.json.decode(_without_nan(line), type=Record)
    return {}


def _without_nan(text: bytes) -> bytes:
    """Replaces NaN with null. Python writes NaN for a missing number, though JSON has no such word."""
    return re.sub(rb":\s*NaN(?=\s*[,}])", b":null", text) if b"NaN" in text else text


def _frame(records: list[Record]) -> pl.DataFrame:
    names = dict.fromkeys(chain.from_iterable(records))
    check_size(len(records), len(names))
    cells = {name: [_text(record.get(name)) for record in records] for name in names}
    return pl.DataFrame(cells, dict.fromkeys(names, pl.String)) if names else pl.DataFrame(height=len(records))


def _text(value: object) -> str:
    if isinstance(value, float):  # Six decimals cannot be mistaken for a group of thousands.
        return f"{value:.0f}" if value.is_integer() else f"{value:.6f}"
    return str(value) if isinstance(value, str | int) else ""
