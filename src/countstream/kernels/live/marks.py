"""Finding the operator's mark that applies to an hour. Each series has a linked list of them, with the latest first."""

from countstream.kernels.history.cells import MARKED_RETIRED
from countstream.kernels.jit import routine
from countstream.kernels.live.state import MarkedRange, Series
from countstream.kernels.records import Table


@routine
def prevailing_row(marks: Table[MarkedRange], series: Series, hour: int) -> int:
    """Find the latest mark that covers this hour. Row 0 stands for none, and changes nothing."""
    row = series.last_mark if hour < series.marked_until else 0
    while row and not marks[row].start <= hour < marks[row].end:
        row = marks[row].earlier
    return row


@routine
def prevailing_mark(marks: Table[MarkedRange], series: Series, hour: int) -> MarkedRange:
    return marks[prevailing_row(marks, series, hour)]


@routine
def is_retired(marks: Table[MarkedRange], series: Series, hour: int) -> bool:
    return prevailing_mark(marks, series, hour).mark == MARKED_RETIRED


@routine
def silence_start(marks: Table[MarkedRange], series: Series, hour: int) -> int:
    """Find where the silence that has lasted until this hour began. Hours in retirement are no part of it."""
    if series.last_reported + 1 < series.marked_until:
        for earlier in range(hour, series.last_reported, -1):
            if is_retired(marks, series, earlier):
                return earlier + 1
    return series.last_reported + 1
