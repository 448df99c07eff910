"""Collects what was understood of a file and what was set aside, for standard error, with helpers for the wording."""

import sys
from collections.abc import Sequence
from datetime import datetime, timedelta

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.spelling import shown

EXAMPLES = 3
FAULTS_TOLERATED = 3  # This many faulty rows are tolerated however short the file is.
FAULTY_SHARE = 0.1  # In a longer file, this share of the rows is tolerated.


class NoCountsError(InputError):
    """A table holds no hourly counts at all. In a workbook or an archive, the next one may."""


class EmptyFileError(NoCountsError):
    """A file has no text at all."""


class Report:
    def __init__(self, origin: str) -> None:
        self.origin = origin
        self.warned_series: set[str] = set()  # A warning already says that these series may not be further passers-by.
        self._notes: list[str] = []
        self._set_aside: list[str] = []
        self.warnings: list[str] = []

    @property
    def has_notes(self) -> bool:
        return bool(self._notes)

    def note(self, finding: str) -> None:
        if finding not in self._notes:
            self._notes.append(finding)

    def set_aside(self, what: str, reason: str) -> None:
        self._set_aside.append(f"set aside {what}: {reason}")

    def warn(self, loss: str) -> None:
        """Records something that the user must not overlook, and which is therefore printed last."""
        self.warnings.append(loss)

    def reasons(self) -> str:
        """Returns everything that was set aside, as the ending of an error message."""
        return "".join(f"; {line}" for line in self._set_aside)

    def text(self, summary: str) -> str:
        lines = [*self._notes, *self._set_aside, *(f"WARNING: {loss}" for loss in self.warnings)]
        return "\n  ".join([f"{self.origin}: {summary}", *lines])

    def print(self, summary: str) -> None:
        print(self.text(summary), file=sys.stderr)


def too_many(faults: int, among: int) -> bool:
    """Tells whether there are so many faulty rows that the file must have been misunderstood."""
    return faults > max(FAULTS_TOLERATED, FAULTY_SHARE * among) or faults == among > 0


def several(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 or noun.endswith("s") else "s")


def listed(names: Sequence[str], limit: int = EXAMPLES) -> str:
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(map(shown, names[:limit])) + more


def amount(number: float) -> str:
    return f"{number:.2f}".removesuffix(".00")


def clock_text(minute: int) -> str:
    """Formats minutes since 1970 as a date and time."""
    return f"{datetime(1970, 1, 1) + timedelta(minutes=int(minute)):%Y-%m-%dT%H:%M}"
