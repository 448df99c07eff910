"""Reads the small tables whose column names countstream prescribes: marks, stations, flows, covariates and days off.

They are opened as files of counts are, so they may have the same titles, separators, encodings, dates and numbers.
"""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from io import BytesIO
from math import isfinite, nan
from pathlib import Path
from typing import TypeVar

import numpy as np

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.spelling import nearest, shown
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.dates import AmbiguousDateError, has_date, parse_moments
from countstream.streamer.tables.formats.containers import sources_in
from countstream.streamer.tables.formats.header import Hints
from countstream.streamer.tables.numbers import DECIMAL_MARKS, decimal_mark, number
from countstream.streamer.tables.report import EmptyFileError, Report, listed
from countstream.streamer.tables.table import Column, Rows, Table

T = TypeVar("T")
BLANKS = ("", "na", "n/a", "#n/a", "nan", "null")

_WORDS = re.compile(r"\S+ \S")


@dataclass(frozen=True)
class NamedTable:
    path: Path
    columns: list[Column]  # with their names in lower case, and with only the rows that hold data
    lines: list[int]  # the line of the file for each of those rows
    header_line: int
    separator: str | None  # None unless the file is CSV

    @classmethod
    def parse(
        cls,
        content: bytes,
        path: Path,
        is_header: Callable[[Sequence[str]], bool],
        default_names: Sequence[str] = (),
        comment: str = "# ",
    ) -> "NamedTable":
        """Parses a file whose header is the row that passes `is_header`. Without one, the `default_names` apply.

        A line that starts with `comment` is passed over. By default that takes a space, since "#12" may be a station.
        """
        try:
            table = _only_table(content, is_header)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        names = [column.name.lower() for column in table.columns]
        names = names if any(names) else list(default_names)
        rows = _data_rows(table, comment)
        lines = (rows + table.first_line).tolist()
        for column in filter(None, [*table.columns[len(names) :], table.overflow] if names else []):
            if (filled := column.filled(rows)).any():
                raise InputError(
                    f"{path}, line {lines[filled.argmax()]}: more cells than column names; "
                    "put quotes round a cell that holds the separator"
                )
        columns = [
            replace(column, name=name, codes=column.codes[rows])
            for column, name in zip(table.columns, names, strict=False)
            if name
        ]
        return cls(path, columns, lines, table.first_line - 1, table.separator)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def records(self) -> Iterator[tuple[int, dict[str, str]]]:
        """Yields each row's line number, and its cells by the names of their columns."""
        for row, line in enumerate(self.lines):
            yield line, {column.name: column[row] for column in self.columns}

    def check_names(self, known: Collection[str] | None = None) -> None:
        """Raises InputError for a repeated name, or an unknown one, which might change what a row means."""
        for name in self.names:
            if self.names.count(name) > 1:
                raise InputError(f"{self.path}: two columns are named {shown(name)}; give each a name of its own")
            if known is not None and name not in known and not vocabulary.is_comment(name):
                raise InputError(f"{self.path}: unknown column {shown(name)}; did you mean {nearest(name, known)}?")

    def column(self, name: str, parse: Callable[[str], T], expected: str = "text") -> list[T]:
        """Parses one column. An absent one reads as blanks. `parse` raises ValueError or KeyError for a wrong cell."""
        found, values = self._named([name]), []
        for row, line in enumerate(self.lines):
            cell = found[0][row] if found else ""
            try:
                values.append(parse(cell))
            except (ValueError, KeyError):
                if not found:
                    raise InputError(f"{self.path} needs a column called {name}, holding {expected}") from None
                raise InputError(f"{self.path}, line {line}: {name} must be {expected}, not {shown(cell)}") from None
        return values

    def moments(self, names: Collection[str], date_order: str | None, advice: str = "") -> dict[str, datetime]:
        """Parses the dates and times in these columns, by text. `advice` is for commands that have no --date-order."""
        try:
            return parse_moments([text for column in self._named(names) for text in column.present], date_order)
        except AmbiguousDateError as error:
            line = next(line for line, cells in self.records() if any(error.text in cell for cell in cells.values()))
            reason = f"{shown(error.text)} {advice}" if advice else error
            raise InputError(f"{self.path}, line {line}: {reason}") from None

    def number_parser(self, names: Collection[str], given_mark: str | None) -> Callable[[str], float]:
        """Returns a parser for the cells of these columns, which share one decimal mark. It gives NaN for a blank."""
        mark = DECIMAL_MARKS[given_mark] if given_mark else self._decimal_mark(self._named(names))

        def parse(cell: str) -> float:
            if cell.lower() in BLANKS:
                return nan
            if (value := number(cell, mark)) is None or not isfinite(value):
                raise ValueError(cell)
            return value

        return parse

    def _decimal_mark(self, columns: Sequence[Column]) -> str:
        """Infers the decimal mark. Programs that write decimal commas separate their cells with something else."""
        if self.separator in (",", None) and not any("," in text for column in columns for text in column.present):
            return "."
        report = Report(str(self.path))
        try:
            mark = decimal_mark(columns, report)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        if report.has_notes:
            report.print(f"the numbers are in {listed([column.name for column in columns])}")
        return mark

    def _named(self, names: Collection[str]) -> list[Column]:
        return [column for column in self.columns if column.name in names]


def names_any(*names: str) -> Callable[[Sequence[str]], bool]:
    """Returns a test for a header that has one of these names, in any case."""
    return lambda row: any(cell.lower() in names for cell in row)


def _only_table(content: bytes, is_header: Callable[[Sequence[str]], bool]) -> Table:
    """Returns the file's table or, in a workbook, the sheet that has the header."""
    tables = {}
    for source in sources_in(BytesIO(content), "", Hints(is_header=is_header)):
        with suppress(EmptyFileError):
            tables[source.part or ""] = source.load(report := Report(""))
            if report.reasons():
                raise InputError(f"cannot be read in full{report.reasons()}")
    headed = [part for part, table in tables.items() if is_header([column.name for column in table.columns])]
    if len(headed) > 1:
        raise InputError(f"{listed(headed)} each hold such a table; keep one")
    return tables[headed[0]] if headed else next(iter(tables.values()), Table([], first_line=1))


def _data_rows(table: Table, comment: str) -> Rows:
    """Returns all rows except empty ones, comments, repeats of the header, and a footer below an empty row."""
    if not len(table):
        return np.empty(0, np.intp)
    first = table.columns[0]
    cells = np.sum([column.filled() for column in table.columns], axis=0)
    is_comment = np.array([f"{text} ".startswith((comment, "```")) for text in first.texts])[first.codes]
    is_header = np.all([column.holding(column.name) for column in table.columns], axis=0)
    is_data = (cells > 0) & ~is_comment & ~is_header
    is_words = np.array([_WORDS.match(text) is not None and not has_date(text) for text in first.texts])[first.codes]
    last = np.flatnonzero(is_data & ~((cells == 1) & is_words)).max(initial=-1)
    if last >= 0 and len(gaps := np.flatnonzero(cells[last:] == 0)):
        is_data[last + gaps[0] :] = False
    return np.flatnonzero(is_data)
