"""Rollback for work on one series, so that a review or a refit either succeeds or leaves no trace.

Each context manager copies the memory that its block may change, and writes the copy back if the block raises.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from countstream.kernels.history.pages import BLANK_PAGE, BLANK_ROW, NO_ROW, release_row
from countstream.kernels.records import Record, Table
from countstream.streamer.engine.state import State


@contextmanager
def records_undone_on_failure(state: State, s: int) -> Iterator[None]:
    """Restore the series' state and model if the block raises, and discard the output that it has buffered."""
    arrays = state.arrays
    rows: list[Table[Record]] = [arrays.series[s : s + 1], arrays.models[s : s + 1], arrays.buffered]  # type: ignore[list-item]
    saved = [row.tobytes() for row in rows]
    try:
        yield
    except Exception:
        for row, before in zip(rows, saved, strict=True):
            row.view("u1").data[:] = before
        raise


@contextmanager
def hours_undone_on_failure(state: State, s: int) -> Iterator[None]:
    """Restore the series' history if the block raises. A page that the block added stays, but is blank again."""
    history = state.arrays.history
    # These are copied as bytes, since numpy would copy records field by field.
    cells, signals = history.cells.view("u1"), history.signals.view("u1")
    pages = history.page_table["page"][:, s]
    pages = pages[pages != BLANK_PAGE]
    rows = history.pages["row"][pages]
    rows = rows[rows != NO_ROW]  # Packed pages need no copy, since the block can only edit an unpacked one.
    saved_cells, saved_signals = cells[rows], signals[pages]
    try:
        yield
    except Exception:
        for number in history.page_table["page"][:, s].tolist():
            page = history.pages[number]
            if number not in pages:
                cells[page.row], signals[number] = cells[BLANK_ROW], signals[BLANK_PAGE]
            elif page.row not in rows:  # The block unpacked this page, and its packed cells are still as they were.
                release_row(history, page)
        cells[rows], signals[pages] = saved_cells, saved_signals
        history.spans[s].amended_from = 0
        raise
