"""Totals and outages of groups of series over any stretch of the history, and each series' last hour with traffic.

They are read straight from the pages, which stay packed, so as to be quick for thousands of series.
"""

import numpy as np

from countstream.kernels.arrays import Codes, Flags, Floats, Integers, unsigned
from countstream.kernels.history.cells import (
    BY_WITHDRAWAL,
    MARKED_RETIRED,
    OBSERVED,
    Cell,
    is_counted,
    status,
)
from countstream.kernels.history.packing import columns_of
from countstream.kernels.history.pages import History, locate, row_to_read
from countstream.kernels.hours import WEEK
from countstream.kernels.jit import entry, inlined, kernel, routine
from countstream.kernels.records import I4, Record, Table

# These bits say of an hour that some series of a group has a value that goes into the total, has a fill, has had its
# fill withdrawn, has a count or a fill published, or is marked as retired.
_VALUED, _FILLED, _WITHDRAWN, _PUBLISHED, _RETIRED = 1, 2, 4, 8, 16
_COUNT_COLUMNS = columns_of("count", "verdict")
_VALUE_COLUMNS = _COUNT_COLUMNS | columns_of("fill", "published", "mark", "method")


class Step(Record):
    """The sums of a group of series over one time step, which is some consecutive hours."""

    total: float
    valued: I4  # This many hours are in the total.
    filled: I4  # In this many of those, at least one series was filled.
    outage: I4  # This is the longest run of hours without valid counts, of those that reach into the step.


@kernel
def add_up(
    history: History,
    members: Integers,
    adds: Flags,
    bounds: Integers,
    edges: Integers,
    out_from: Integers,
    steps: Table[Step],
) -> None:
    """Fill in `steps`, by group and step. Step i runs from the hour `edges[i]` up to the hour `edges[i + 1]`.

    Group g has the series `members[bounds[g]:bounds[g + 1]]`, of which those that `adds` marks make up its total.
    An hour is in an outage if a series is filled or withdrawn, or if it lies in a hole between the group's estimates.
    From the hour `out_from[g]` on, all hours are, and a total of zero is taken for no value. Retired hours are spared.
    """
    first = edges[0]
    totals, bits = np.zeros(edges[-1] - first), np.zeros(edges[-1] - first, np.uint8)
    for group in range(len(bounds) - 1):
        totals[:], bits[:] = 0.0, 0
        begun, ended = edges[-1], first
        for member in range(bounds[group], bounds[group + 1]):
            _add_series(history, members[member], adds[member], first, totals, bits)
            span = history.spans[members[member]]
            begun, ended = min(begun, span.first), max(ended, span.last)
        _sum_into_steps(totals, bits, edges, begun, ended, out_from[group], steps[group, :])


@kernel
def add_up_cells(cells: Table[Cell], adds: Flags, ended: int, out_from: int, steps: Table[Step]) -> None:
    """Do as `add_up` for one group and steps of an hour. `cells` is by series and hour, and its first hour is 0."""
    totals, bits = np.zeros(len(steps)), np.zeros(len(steps), np.uint8)
    for member in range(len(adds)):
        for t in range(len(steps)):
            _add_cell(cells[member, t], adds[member], t, totals, bits)
    _sum_into_steps(totals, bits, np.arange(len(steps) + 1), 0, ended, out_from, steps)


@routine
def _sum_into_steps(
    totals: Floats, bits: Codes, edges: Integers, begun: int, ended: int, out_from: int, steps: Table[Step]
) -> None:
    """Sum the hourly `totals` and `bits` into steps. The group's history runs from the hour `begun` to `ended`."""
    first, run = edges[0], 0
    for i in range(len(edges) - 1):
        total, valued, filled, longest = 0.0, 0, 0, 0
        for hour in range(edges[i], edges[i + 1]):
            found, value = bits[unsigned(hour - first)], totals[unsigned(hour - first)]
            is_out = hour >= out_from and found & _RETIRED == 0
            if found & _VALUED and (value > 0 or not is_out):
                total, valued, filled = total + value, valued + 1, filled + (found & _FILLED != 0)
            is_out |= found & (_FILLED | _WITHDRAWN) != 0 or (found == 0 and begun <= hour <= ended)
            run = run + 1 if is_out else 0
            longest = max(longest, run)
        step = steps[i]
        step.total, step.valued, step.filled, step.outage = total, valued, filled, longest


@routine
def _add_series(history: History, s: int, adds: bool, first: int, totals: Floats, bits: Codes) -> None:
    hour, end = max(first, history.spans[s].first), min(first + len(bits), history.spans[s].last + 1)
    while hour < end:
        page, at = locate(history, s, hour)
        row, size = unsigned(row_to_read(history, history.pages[page], _VALUE_COLUMNS)), min(WEEK - at, end - hour)
        for i in range(size):
            _add_cell(history.cells[row, unsigned(at + i)], adds, unsigned(hour - first + i), totals, bits)
        hour += size


@inlined
def _add_cell(cell: Cell, adds: bool, t: int, totals: Floats, bits: Codes) -> None:
    found = _bits_of(cell)
    if adds and found & _VALUED:
        totals[t] += cell.fill if found & _FILLED else cell.count
    bits[t] |= found if adds else found & ~_VALUED


@inlined
def _bits_of(cell: Cell) -> int:
    retired = _RETIRED if cell.mark == MARKED_RETIRED else 0
    if cell.published == 0:
        return retired
    if status(cell) == OBSERVED:
        return retired | _PUBLISHED | _VALUED
    if cell.method == BY_WITHDRAWAL:
        return retired or _WITHDRAWN
    return _PUBLISHED | _VALUED | _FILLED


@entry
def find_last_traffic(history: History, hours: Integers) -> None:
    """Give each series' latest hour with a count above zero, or the hour before its first if it has none."""
    for s in range(len(hours)):
        hour, row = history.spans[s].last, 0
        while hour >= history.spans[s].first:
            page, at = locate(history, s, hour)
            if at == WEEK - 1 or hour == history.spans[s].last:
                row = row_to_read(history, history.pages[page], _COUNT_COLUMNS)
            cell = history.cells[row, at]
            if is_counted(cell) and cell.count > 0:
                break
            hour -= 1
        hours[s] = hour
