"""Applies the user's choice of columns (such as --count-columns) and of rows (--keep-rows) to a table."""

import re
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.spelling import nearest, shown
from countstream.streamer.readers.statuses import columns_meant
from countstream.streamer.settings.fields import flag_of
from countstream.streamer.settings.reading import ReadingSettings, RowCondition
from countstream.streamer.tables.numbers import holds_numbers, lenient_number
from countstream.streamer.tables.report import NoCountsError, Report, listed, several
from countstream.streamer.tables.table import Column, Mask, Table
from countstream.streamer.tables.vocabulary import folded

ROLES = ("station_columns", "category_columns", "time_columns", "count_columns")


def named_columns(table: Table, settings: ReadingSettings) -> list[list[Column]]:
    """Returns the columns that the user named for each of ROLES."""
    chosen = [
        list(dict.fromkeys(column for wish in getattr(settings, role) for column in matching(table, wish, role)))
        for role in ROLES
    ]
    used = [column for columns in chosen for column in columns]
    for column in set(used):
        if used.count(column) > 1:
            flags = [flag_of(role) for role, columns in zip(ROLES, chosen, strict=True) if column in columns]
            raise InputError(f"the column {shown(column.label)} is named by both {' and '.join(flags)}")
    return chosen


def as_flag_value(columns: Sequence[Column]) -> str:
    """Writes columns as the value of a flag, by name or else by number, so that no shell needs quotes."""
    return ",".join(
        column.name if re.fullmatch(r"[^\W\d]\w*", column.name) else str(column.position) for column in columns
    )


def matching(table: Table, wish: str, role: str) -> list[Column]:
    """Finds the columns with this name, number or pattern. Raises NoCountsError if there is none."""
    found = [column for column in table.columns if folded(column.name) == folded(wish)]
    found = found or [column for column in table.columns if str(column.position) == wish]
    found = found or [column for column in table.columns if fnmatchcase(folded(column.name), folded(wish))]
    if not found:
        guess = nearest(wish, [column.name or str(column.position) for column in table.columns])
        raise NoCountsError(f"{flag_of(role)}: there is no column {shown(wish)}; did you mean {shown(guess)}?")
    return found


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
