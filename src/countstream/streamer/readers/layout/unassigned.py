"""Tracks the columns that have no role yet and those that were set aside, so that the report accounts for all."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from countstream.streamer.readers.sums import ProvenSum
from countstream.streamer.tables.report import Report, listed, several
from countstream.streamer.tables.table import Column

COLUMNS_LISTED = 40


class UnassignedColumns:
    """The columns that have no role yet, and the reason for each that was set aside."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self.columns = list(columns)
        self.sums: list[ProvenSum] = []  # the sums that were found among the columns
        self.implausible: list[Column] = []  # the columns that were set aside for their numbers alone
        self._set_aside: dict[str, list[Column]] = defaultdict(list)

    def take(self, chosen: Sequence[Column]) -> list[Column]:
        """Removes columns that have been given a role, and returns them."""
        taken = set(chosen)
        self.columns = [column for column in self.columns if column not in taken]
        for columns in self._set_aside.values():
            columns[:] = [column for column in columns if column not in taken]
        return list(chosen)

    def where(self, test: Callable[[Column], object]) -> list[Column]:
        return [column for column in self.columns if test(column)]

    def remaining_of(self, columns: Sequence[Column]) -> list[Column]:
        """Returns those of `columns` that still have no role."""
        left = set(self.columns)
        return [column for column in columns if column in left]

    def set_aside_where(self, test: Callable[[Column], object]) -> list[Column]:
        """Returns the columns that were set aside and pass the test, since they may be needed after all."""
        return [column for columns in self._set_aside.values() for column in columns if test(column)]

    def replace(self, old: Column | None, new: Column | None) -> None:
        self.columns = [kept for column in self.columns if (kept := new if column is old else column)]

    def set_aside(self, chosen: Sequence[Column], reason: str) -> None:
        taken = self.take(chosen)
        self._set_aside[reason] += taken

    def set_aside_as_implausible(self, chosen: Sequence[Column], reason: str) -> None:
        """Sets columns aside for their numbers, and remembers them, since they may be stuck or dead counters."""
        self.set_aside(chosen, reason)
        self.implausible += chosen

    def report(self, report: Report) -> None:
        for reason, columns in [*self._set_aside.items(), ("not a station, category, time or count", self.columns)]:
            if labels := [column.label for column in columns if column.name or column.present]:
                report.set_aside(f"{several(len(labels), 'column')} ({listed(labels, COLUMNS_LISTED)})", reason)
