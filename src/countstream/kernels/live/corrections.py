"""Applying the marks that scale or move counts, always to the counts as they were received.

A count's *stamp* is the hour that its message gave. It *belongs* to the hour at which the marks put it.
"""

import math

from countstream.kernels.arrays import Flags, wide
from countstream.kernels.history.cells import BY_COUNT, BY_MOVING, BY_SCALING, NO_COUNT, WHOLE, is_counted
from countstream.kernels.history.pages import History, cell_at, correction_at, edit, keep
from countstream.kernels.hours import NEVER
from countstream.kernels.jit import entry, routine
from countstream.kernels.live.late_counts import store_late
from countstream.kernels.live.marks import prevailing_mark, prevailing_row
from countstream.kernels.live.missing_hours import insert_missing_hours
from countstream.kernels.live.state import EngineState, MarkedRange, Series
from countstream.kernels.records import Table
from countstream.kernels.reference import by_reference

GOLDEN = 0.6180339887498949  # The fractions of the golden ratio's multiples are spread evenly between 0 and 1.


@routine
def is_corrected(history: History, marks: Table[MarkedRange], series: Series, s: int, hour: int) -> bool:
    """Tell whether a mark scales or moves the count with this stamp, or would move another count to this hour."""
    mark = prevailing_mark(marks, series, hour)
    return mark.factor > 0.0 or mark.hours != 0 or _moved_from(history, marks, series, s, hour) != NEVER


@routine
def store_received(history: History, s: int, stamp: int, count: int, covered: int) -> None:
    """Keep a count as it was received. The cell of the hour to which it belongs is for the caller to write."""
    if (count, covered) == _received(history, s, stamp) or max(count, _received(history, s, stamp)[0]) < 0:
        return
    _set_aside(history, s, stamp)
    correction = correction_at(history, s, stamp)
    if correction.method == BY_SCALING and correction.received != count:
        edit(history, s, stamp).shown = 0
    correction.received, correction.covered = count, covered


@routine
def corrected_count(history: History, marks: Table[MarkedRange], series: Series, s: int, hour: int) -> tuple[int, int]:
    """Give the count that belongs to this hour and its minutes, which the caller is to write into the hour's cell."""
    mark, (count, covered), method = prevailing_mark(marks, series, hour), _received(history, s, hour), BY_COUNT
    if mark.hours != 0 or count < 0:
        stamp = _moved_from(history, marks, series, s, hour)
        count, covered = (NO_COUNT, WHOLE) if stamp == NEVER else _received(history, s, stamp)
        method = BY_COUNT if stamp == NEVER else BY_MOVING
    elif mark.factor > 0.0:
        # Plain rounding would lose a small factor on small counts, so each hour rounds at a fraction of its own.
        count, method = math.floor(count * mark.factor + hour * GOLDEN % 1.0), BY_SCALING
    is_changed = method != BY_COUNT or count != _received(history, s, hour)[0]
    if is_changed or correction_at(history, s, hour).is_corrected:
        _set_aside(history, s, hour)
        cell, correction = edit(history, s, hour), correction_at(history, s, hour)
        factor = mark.factor if method == BY_SCALING else 0.0
        if is_counted(cell) and (correction.method != method or correction.factor != factor):
            cell.shown = 0
        correction.method, correction.factor, correction.is_corrected = method, factor, is_changed
    return count, covered


@entry
def correct_history(arrays: EngineState, s: int, first: int, changed: Flags) -> None:
    """Bring the hours from `first` on into line with the marks, and note which have changed. A review is to follow."""
    state = by_reference(arrays)
    series, history = state.series[s], state.history
    for t in range(len(changed)):
        hour = first + t
        before = correction_at(history, s, hour)
        method, factor = before.method, before.factor
        count, covered = corrected_count(history, state.marks, series, s, hour)
        cell, after = cell_at(history, s, hour), correction_at(history, s, hour)
        differs = count != cell.count or (count >= 0 and covered != cell.covered)
        changed[t] = differs or after.method != method or after.factor != factor
        if changed[t]:
            if count >= 0 and covered == WHOLE and hour > series.last_counted:  # The latest counts have moved on.
                insert_missing_hours(state, s, hour)
                series.last_counted = series.last_compared = hour
            series.last_reported = max(series.last_reported, hour) if count >= 0 else series.last_reported
            store_late(state, s, hour, count, covered)


@routine
def _received(history: History, s: int, stamp: int) -> tuple[int, int]:
    """Give the count that came with this stamp, and its minutes."""
    cell, correction = cell_at(history, s, stamp), correction_at(history, s, stamp)
    if correction.is_corrected:
        return wide(correction.received), wide(correction.covered)
    return wide(cell.count), wide(cell.covered)


@routine
def _set_aside(history: History, s: int, hour: int) -> None:
    """Copy the hour's count out of its cell, unless that has been done, so that the cell can be written over."""
    keep(history, s, hour)
    cell = edit(history, s, hour)
    correction = correction_at(history, s, hour)
    if not correction.is_corrected:
        correction.received, correction.covered, correction.is_corrected = cell.count, cell.covered, True


@routine
def _moved_from(history: History, marks: Table[MarkedRange], series: Series, s: int, hour: int) -> int:
    """Find the stamp of the count that a mark moves to this hour, or NEVER. Of several marks, the latest prevails."""
    row = series.last_mark
    while row:
        mark = marks[row]
        stamp = hour - mark.hours
        is_moved = mark.hours != 0 and mark.start <= stamp < mark.end and prevailing_row(marks, series, stamp) == row
        if is_moved and _received(history, s, stamp)[0] >= 0:
            return stamp
        row = mark.earlier
    return NEVER
