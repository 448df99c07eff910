"""Reads Excel workbooks with fastexcel, after checking that their sheets fit in memory."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from zipfile import ZipFile

import fastexcel
import polars as pl

from countstream.streamer.contract.errors import InputError
from countstream.streamer.tables.formats.header import HEAD_ROWS, Hints, find_header
from countstream.streamer.tables.table import ColumnsBuilder, Table

# The limit on the cells from A1 to the last row and column in use, all of which are held in memory.
MAX_SHEET_CELLS = 50_000_000
_CHUNK_BYTES = 2**22
_REFERENCE = re.compile(rb"""\br\s*=\s*["']([A-Za-z]*)(\d{1,12})["']""")
_OVERLAP_BYTES = 64  # more than a reference takes


def read_workbook(content: bytes, hints: Hints) -> dict[str, Table]:
    """Returns a table for each sheet."""
    with _reading():
        reader = fastexcel.read_excel(content)
        return {
            sheet: _table(reader.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="string").to_polars(), hints)
            for sheet in reader.sheet_names
        }


def check_extent(archive: ZipFile) -> None:
    """Raises InputError for a huge sheet. One far cell in a tiny file would exhaust the memory and end the process."""
    for member in archive.infolist():
        columns = rows = 0
        with archive.open(member) as stream:
            tail = b""
            for chunk in iter(partial(stream.read, _CHUNK_BYTES), b""):
                references = _REFERENCE.findall(tail + chunk)
                columns = max([columns, *map(_column_number, {letters for letters, _ in references})])
                rows = max([rows, *map(int, {digits for _, digits in references})])
                tail = chunk[-_OVERLAP_BYTES:]
        if columns * rows > MAX_SHEET_CELLS:
            raise InputError(f"a sheet spans more than the limit of {MAX_SHEET_CELLS:,} cells; save it as CSV")


def _table(cells: pl.DataFrame, hints: Hints) -> Table:
    header = find_header([[cell or "" for cell in row] for row in cells.head(HEAD_ROWS).rows()], hints)
    builder = ColumnsBuilder()
    builder.add(cells.slice(header.rows))
    return Table(builder.columns(header.names), header.rows + 1, header.titles)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**index for index, letter in enumerate(letters.upper()[::-1][:8]))


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # A panic in the Rust library arrives as a BaseException of a class that cannot be imported.
        if isinstance(error, fastexcel.FastExcelError) or type(error).__name__ == "PanicException":
            raise InputError(f"cannot be read as a workbook: {str(error).splitlines()[0]}") from None
        raise
