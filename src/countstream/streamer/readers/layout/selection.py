"""Applies the user's choice of columns (such as --count-columns) and of rows (--keep-rows) to a table."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.spelling import nearest, shown
from countstream.streamer.settings.fields import flag_of
from countstream.streamer.settings.reading import ReadingSettings
from countstream.streamer.tables.report import NoCountsError
from countstream.streamer.tables.table import Column, Table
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
