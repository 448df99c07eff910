"""The rows that the user keeps, by conditions such as "valid=true"."""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from countstream.streamer.contract.spelling import shown
from countstream.streamer.readers.layout.selection import matching
from countstream.streamer.readers.statuses import columns_meant
from countstream.streamer.settings.reading import RowCondition
from countstream.streamer.tables.numbers import holds_numbers, lenient_number
from countstream.streamer.tables.report import NoCountsError, Report, listed, several
from countstream.streamer.tables.table import Column, Mask, Table
from countstream.streamer.tables.vocabulary import folded


class Selection(NamedTuple):
    """A table with the outcome of --keep-rows."""

    table: Table  # with blanks for the counts whose own status fails a condition
    rows: Mask | None  # the rows that are kept, or None for all
    columns: list[Column]  # the columns that the conditions test
    unmatched: dict[str, str]  # the conditions whose column the table lacks, each with a message that says so


def select_rows(table: Table, conditions: Sequence[str], report: Report) -> Selection:
    """Applies conditions such as "valid=true". Failing rows are masked and not removed.

    They stay because they may give the date or the station of the rows below them.
    """
    rows: Mask | None = None
    tested, unmatched = [], {}
    for text in conditions:
        condition = RowCondition.parse(text)
        try:
            found = matching(table, condition.column, "keep_rows")
        except NoCountsError as error:  # Another sheet or file may have it.
            unmatched[text] = str(error)
            report.note(f"there is no column for --keep-rows {text}")
            continue
        for column in found:
            tested.append(column)
            fails = ~np.array([_holds(condition, cell) for cell in column.texts])[column.codes]
            if not fails.any():
                continue
            where = f"({table.lines(np.flatnonzero(fails))})"
            reason = f"{shown(column.label)} does not meet --keep-rows {text}"
            if meant := list(filter(holds_numbers, columns_meant(column, table.columns))):
                columns = [each.blanked(fails) if each in meant else each for each in table.columns]
                table = replace(table, columns=columns)
                labels = listed([each.label for each in meant])
                report.set_aside(f"{labels} in {several(int(fails.sum()), 'row')} {where}", reason)
                continue
            rows = ~fails if rows is None else rows & ~fails
            if not rows.any():
                raise NoCountsError(
                    f"--keep-rows leaves no row; {shown(column.label)} has {listed(column.present, 10)}"
                )
            report.set_aside(f"{several(int(fails.sum()), 'row')} {where}", reason)
    return Selection(table, rows, tested, unmatched)


def _holds(condition: RowCondition, cell: str) -> bool:
    if condition.operator in ("=", "!="):
        return any(_matches(cell, value) for value in condition.values) == (condition.operator == "=")
    own, bound = lenient_number(cell), float(condition.values[0])
    return own is not None and (own >= bound if condition.operator == ">=" else own <= bound)


def _matches(cell: str, value: str) -> bool:
    """Compares a cell with a value or a pattern. Numbers are compared as numbers, so that 1.0 matches 1."""
    is_same_number = (own := lenient_number(cell)) is not None and own == lenient_number(value)
    return is_same_number or folded(cell) == folded(value) or fnmatchcase(folded(cell), folded(value))
