"""A table of text cells, stored as dictionary-encoded columns.

Files of counts repeat few texts many times, so a column is its distinct texts and a code for each row. Each text is
then parsed only once, and a decision about a column can afford to look at all of it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from countstream.streamer.contract.errors import InputError
from countstream.streamer.tables.report import EXAMPLES, several

MAX_COLUMNS = 20_000
MAX_CELLS = 500_000_000
MAX_DISTINCT_TEXTS = 2_500_000  # The limit for one column. It allows five-minute times for over twenty years.
SAMPLE_CELLS = 100
STEADY_RUN_ROWS = 12
STRIDE = 1 << 20  # Rows are processed this many at a time where numpy would widen a whole column to 64 bits.

Codes = NDArray[np.integer]
Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]
Values = NDArray[np.floating]  # NaN where there is no count


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    position: int  # from 1
    texts: list[str]  # trimmed; a blank cell is ""
    codes: Codes  # row i holds texts[codes[i]]
    typed: bool = False  # its file stores numbers as numbers, so a point is a decimal point

    def __getitem__(self, row: int | np.integer) -> str:
        return self.texts[int(self.codes[row])]

    @property
    def label(self) -> str:
        return self.name or f"column {self.position}"

    @cached_property
    def tally(self) -> NDArray[np.int64]:
        """Returns the number of rows that hold each text."""
        return tally_of(self.codes, len(self.texts))

    @cached_property
    def present(self) -> list[str]:
        """Returns the texts that occur, without blanks."""
        return [text for text, rows in zip(self.texts, self.tally.tolist(), strict=True) if rows and text]

    @cached_property
    def sample(self) -> list[str]:
        """Returns up to SAMPLE_CELLS non-blank cells, evenly spread over the column."""
        spread = self.codes[:: len(self.codes) // STRIDE + 1]
        filled = spread[self._is_filled[spread]]
        chosen = filled[np.linspace(0, len(filled) - 1, min(len(filled), SAMPLE_CELLS)).astype(np.intp)]
        return [self.texts[code] for code in chosen.tolist()] or self.present[:SAMPLE_CELLS]

    @cached_property
    def _is_filled(self) -> Mask:
        return np.array([text != "" for text in self.texts], np.bool_)

    def filled(self, rows: NDArray[np.intp] | slice = slice(None)) -> Mask:
        return self._is_filled[self.codes[rows]]

    def holding(self, text: str) -> Mask:
        """Marks the rows that hold this text."""
        return np.array([own == text for own in self.texts], np.bool_)[self.codes]

    def mostly(self, test: Callable[[str], object]) -> bool:
        """Tells whether more than half of the sampled cells pass the test."""
        return 2 * sum(bool(test(text)) for text in self.sample) > len(self.sample)

    def mostly_blank(self) -> bool:
        return bool(self.present) and 2 * int(self.tally[self._is_filled].sum()) < len(self.codes)

    def is_steady(self) -> bool:
        """Tells whether the texts come in long runs, as a station's name does and its counts do not."""
        return STEADY_RUN_ROWS * int((self.codes[1:] != self.codes[:-1]).sum()) < len(self.codes)

    def filled_down(self) -> "Column":
        """Returns a copy in which each blank cell has the text above it, as merged cells are meant."""
        source = np.maximum.accumulate(np.where(self.filled(), np.arange(len(self.codes)), 0))
        return replace(self, codes=self.codes[source])

    def blanked(self, rows: Mask) -> "Column":
        return replace(self, texts=[*self.texts, ""], codes=np.where(rows, np.int32(len(self.texts)), self.codes))

    def mapped(self, change: Callable[[str], str]) -> "Column":
        """Returns a copy with each text changed, in which texts that have become equal share a code."""
        code_of: dict[str, int] = {}
        new = [code_of.setdefault(change(text), len(code_of)) for text in self.texts]
        codes = self.codes if len(code_of) == len(new) else _narrow(np.array(new), len(code_of))[self.codes]
        return replace(self, texts=list(code_of), codes=codes)


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    first_line: int  # the line of the file that holds row 0; every later line is a row, even an empty one
    titles: list[list[str]] = field(default_factory=list)  # the rows above the header
    overflow: Column | None = None  # what lines of text hold beyond their last named column
    lag: Column | None = None  # the time by which each row's counts come after the hours of their columns
    rows_per_line: int = 1
    separator: str | None = None  # the separator of the cells, if the file is CSV

    def __len__(self) -> int:
        return len(self.columns[0].codes) if self.columns else 0

    def is_header(self, cells: Sequence[str]) -> bool:
        """Tells whether a row repeats the column names, or one of the rows that those were put together from."""
        pairs = zip(cells, self.columns, strict=True)
        return all(set(cell.split()) <= set(column.name.split()) for cell, column in pairs)

    def lines(self, rows: NDArray[np.intp]) -> str:
        """Describes where these rows are in the file, for a message."""
        lines = np.unique(rows // self.rows_per_line) + self.first_line
        numbers = ", ".join(map(str, lines[:EXAMPLES].tolist()))
        return f"line {numbers}" if len(lines) == 1 else f"lines {numbers}" + ", ..." * (len(lines) > EXAMPLES)


class ColumnsBuilder:
    """Builds columns from batches of rows. Batches name their columns, and need not all have the same ones."""

    def __init__(self) -> None:
        self._coders: dict[str, _Coder] = {}
        self.rows = 0

    def add(self, batch: pl.DataFrame) -> None:
        for name in batch.columns:
            if name not in self._coders:
                self._coders[name] = _Coder(self.rows)
        self.rows += len(batch)
        check_size(self.rows, len(self._coders))
        given = {cells.name: cells for cells in batch.get_columns()}
        for name, coder in self._coders.items():
            coder.add(given[name] if name in given else pl.repeat("", len(batch), eager=True))

    def columns(self, names: Sequence[str] | None = None) -> list[Column]:
        names = [" ".join(name.split()) for name in self._coders] if names is None else names
        return [
            coder.column(name, position)
            for position, (name, coder) in enumerate(zip(names, self._coders.values(), strict=False), start=1)
        ]


class _Coder:
    """Dictionary-encodes one column, a batch at a time."""

    def __init__(self, blank_rows: int) -> None:
        self._categories = pl.Categories.random()
        self._blank = pl.Series([""]).cast(pl.Categorical(self._categories))  # takes code 0, and keeps codes alive
        self._parts: list[Codes] = [np.zeros(blank_rows, np.uint8)]
        self._distinct = 1
        self._typed = False

    def add(self, cells: pl.Series) -> None:
        if self._distinct > MAX_DISTINCT_TEXTS:  # row numbers, most likely, which would take more room than the rest
            self._parts.append(np.zeros(len(cells), np.uint8))
            return
        if cells.dtype == pl.String:
            codes = self._codes(cells)
        else:
            self._typed = cells.dtype.is_numeric()
            distinct = cells.unique()
            indexes = pl.int_range(len(distinct), eager=True)
            codes = self._codes(_as_text(distinct))[cells.replace_strict(distinct, indexes).to_numpy()]
        self._distinct = max(self._distinct, int(codes.max(initial=0)) + 1)
        self._parts.append(_narrow(codes, self._distinct))

    def column(self, name: str, position: int) -> Column:
        codes, self._parts = np.concatenate(self._parts), []
        if self._distinct > MAX_DISTINCT_TEXTS:
            texts = [f"(one of over {MAX_DISTINCT_TEXTS:,} different values)"]
            return Column(name, position, texts, np.zeros(len(codes), np.uint8))
        trimmed = self._categories.to_series().fill_null("").str.replace_all("\0", "").str.strip_chars()
        trimmed = trimmed.str.replace(r'^="(.*)"$', "$1")  # how programs keep Excel from dropping leading zeros
        return Column(name, position, trimmed.to_list(), codes, self._typed)

    def _codes(self, texts: pl.Series) -> Codes:
        return texts.cast(self._blank.dtype).to_physical().fill_null(0).to_numpy()


def check_size(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{several(rows, 'row')} of {several(columns, 'column')} are beyond the limit of "
            f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells; split the file"
        )


def tally_of(codes: Codes, size: int) -> NDArray[np.int64]:
    """Counts each code like `np.bincount`, but in strides that keep the memory low."""
    flat = codes.reshape(-1)
    total = np.zeros(size, np.int64)
    for start in range(0, len(flat), STRIDE):
        total += np.bincount(flat[start : start + STRIDE], minlength=size)
    return total


def combine(first: Codes, second: Codes, sizes: tuple[int, int]) -> tuple[list[tuple[int, int]], Codes]:
    """Returns the distinct pairs of two arrays of codes, which are broadcast together, and a code for each element."""
    possible = sizes[0] * sizes[1]
    wide: Codes = first.astype(np.int32) if possible < 2**31 else first.astype(np.int64)
    both = wide * sizes[1] + second
    if possible <= max(both.size, STRIDE):
        occurs = np.zeros(possible, np.bool_)
        occurs[both] = True
        distinct = np.flatnonzero(occurs)
        codes = _narrow(np.cumsum(occurs) - 1, len(distinct))[both]
    else:
        distinct, inverse = np.unique(both, return_inverse=True)
        codes = _narrow(inverse.reshape(both.shape), len(distinct))
    return [divmod(pair, sizes[1]) for pair in distinct.tolist()], codes


def joined(columns: Sequence[Column], separator: str) -> Column:
    """Returns one column whose texts join those of several."""
    whole = columns[0]
    for column in columns[1:]:
        pairs, codes = combine(whole.codes, column.codes, (len(whole.texts), len(column.texts)))
        texts = [separator.join((whole.texts[left], column.texts[right])) for left, right in pairs]
        whole = Column(f"{whole.label}, {column.label}", whole.position, texts, codes)
    return whole


def _narrow(codes: Codes, distinct: int) -> Codes:
    return codes.astype(np.min_scalar_type(distinct))


def _as_text(values: pl.Series) -> pl.Series:
    if values.dtype.is_float():
        return values.cast(pl.String).str.strip_suffix(".0")
    if isinstance(values.dtype, pl.Datetime) and values.dtype.time_zone:
        return values.dt.convert_time_zone("UTC").cast(pl.String)
    return values.cast(pl.String)
