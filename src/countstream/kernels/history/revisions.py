"""Numbering an hour's revisions, and turning them into the estimates that are published.

An hour gets a new revision whenever what it would publish has changed. A revision is a copy of its cell.
"""

import numpy as np

from countstream.kernels.arrays import wide
from countstream.kernels.history.cells import (
    BLANK,
    BY_COUNT,
    BY_SCALING,
    MARKED_FAULTY,
    MARKED_RETIRED,
    NO_COUNT,
    OBSERVED,
    SUSPECT,
    UNMARKED,
    Cell,
    Correction,
    is_counted,
    status,
)
from countstream.kernels.jit import entry, inlined, kernel, routine
from countstream.kernels.records import I4, U1, Record, Table

MOST_REVISIONS = 65535  # An hour that has had this many is not published again, since a number is never used twice.
MOST_CORRECTED = 60_000  # After this many it takes no more corrections, which leaves room for marks and reviews.
STATUS_BITS, FINAL_BIT, SHOWN_BIT = 3, 4, 8  # These are masks for `Cell.shown`.


class Revision(Record):
    time: int  # The start of the hour, in seconds since 1970.
    series: I4
    cell: Cell


class Estimate(Record):
    """A published estimate. Its layout is that of `ESTIMATE` in `streamer/contract/results.py`."""

    time: int
    series: I4
    observed: I4
    forecast: float
    forecast_lower: float
    forecast_upper: float
    filtered: float
    value: float
    lower: float
    upper: float
    residual: float
    trend: float
    revision: I4
    status: U1
    method: U1
    final: bool
    suspect: bool


@inlined
def showing(cell: Cell) -> int:
    """Give what `Cell.shown` would be if the cell were published now."""
    return SHOWN_BIT | status(cell) | (FINAL_BIT if cell.final else 0)


@inlined
def needs_publishing(cell: Cell) -> bool:
    """Tell whether the hour has a value, and differs from its latest revision."""
    valued = cell.verdict != BLANK and (status(cell) == OBSERVED or cell.method != BY_COUNT)
    return valued and cell.shown != showing(cell) and cell.published < MOST_REVISIONS


@inlined
def revise(cell: Cell, used: int, revision: Revision) -> None:
    """Copy the cell into its next revision, whose number is above the cell's last and is none of the first `used`."""
    cell.shown, cell.published = showing(cell), min(max(wide(cell.published), used) + 1, MOST_REVISIONS)
    revision.cell = cell


@kernel
def describe(revisions: Table[Revision], estimates: Table[Estimate]) -> None:
    """Write each revision as an estimate, with its numbers in their published units and rounding."""
    for i in range(len(revisions)):
        cell, estimate = revisions[i].cell, estimates[i]
        estimate.time, estimate.series = revisions[i].time, revisions[i].series
        estimate.observed, estimate.status = cell.count if is_counted(cell) else NO_COUNT, status(cell)
        estimate.suspect = cell.verdict == SUSPECT and (cell.mark == UNMARKED or cell.method >= BY_SCALING)
        estimate.suspect |= cell.mark == MARKED_RETIRED and is_counted(cell)
        estimate.revision, estimate.final = cell.published - 1, cell.final
        estimate.forecast = np.rint(100.0 * cell.forecast) / 100.0
        estimate.forecast_lower = np.floor(cell.forecast) - cell.forecast_below
        estimate.forecast_upper = np.ceil(cell.forecast) + cell.forecast_above
        estimate.residual = cell.residual / 100.0 if is_counted(cell) and not np.isnan(cell.forecast) else np.nan
        estimate.trend = cell.trend / 10_000.0
        estimate.filtered = np.rint(100.0 * cell.filtered) / 100.0
        if status(cell) == OBSERVED:
            estimate.method = BY_COUNT
            estimate.value = estimate.lower = estimate.upper = cell.count
        else:
            estimate.method, estimate.value = cell.method, np.rint(100.0 * cell.fill) / 100.0
            estimate.lower = np.floor(cell.fill) - cell.fill_below
            estimate.upper = np.ceil(cell.fill) + cell.fill_above


@routine
def show_correction(revision: Revision, correction: Correction) -> None:
    """Make the revision's copy of a corrected hour show the count as received, replaced by the corrected one."""
    cell = revision.cell
    if correction.is_corrected and is_counted(cell) and correction.method != BY_COUNT:
        is_scaled = correction.method == BY_SCALING
        if status(cell) == OBSERVED:
            cell.fill = correction.received * correction.factor if is_scaled else cell.count
            cell.fill_below = cell.fill_above = 0
            cell.mark, cell.method = MARKED_FAULTY, correction.method  # This mark makes its status REPLACED.
        cell.count = correction.received if is_scaled else cell.count


@entry
def show_corrections(revisions: Table[Revision], corrections: Table[Correction]) -> None:
    for i in range(len(revisions)):
        show_correction(revisions[i], corrections[i])
