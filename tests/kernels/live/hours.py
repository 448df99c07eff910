"""Writing hours and marks straight into the engine's arrays."""

from countstream.kernels.history.cells import VALID, WHOLE
from countstream.kernels.history.pages import cell_at, edit, give_verdict, keep
from countstream.kernels.live.state import MarkedRange
from countstream.kernels.records import table

NOW, STATIONS = 20_000 * 24, 6


def write_counts(history, s, first, counts, verdict=VALID, final=False):
    for hour, count in enumerate(counts, first):
        keep(history, s, hour)
        cell = edit(history, s, hour)
        cell.count, cell.covered = count, WHOLE
        give_verdict(history, s, hour, verdict)
        cell.final = final


def read(history, s, first, end, field):
    return [cell_at(history, s, hour)[field].item() for hour in range(first, end)]


def chain(series, *ranges):
    """Give the series these marks, the earliest first. Each is a dictionary of a MarkedRange's fields."""
    marks = table(MarkedRange, 1 + len(ranges))
    for row, fields in enumerate(ranges, 1):
        for name, value in (fields | {"earlier": row - 1}).items():
            marks[name][row] = value
    series.last_mark, series.marked_until = len(ranges), (marks["end"] + abs(marks["hours"])).max()
    return marks
