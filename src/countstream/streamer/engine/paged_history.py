"""The Python side of the paged history: making and enlarging its arrays, and reading hours into numpy.

The kernels cannot allocate memory, so that is done here. `kernels/history/pages.py` explains the layout.
"""

from functools import cache
from typing import TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.history import pages
from countstream.kernels.history.cells import NO_COUNT, NO_DEPARTURE, Cell, Correction, Signal
from countstream.kernels.history.copying import copy_columns
from countstream.kernels.history.packing import COLUMNS, bytes_of, columns_of
from countstream.kernels.history.pages import BLANK_PAGE, BLANK_ROW, History, Page, PageTableEntry, Pool, Span
from countstream.kernels.hours import WEEK
from countstream.kernels.records import Table, grown, put, table

MOVED_BYTES = 1 << 24  # When an array is enlarged, this many bytes are moved at a time.

A = TypeVar("A", bound=np.ndarray)


def new_history(weeks: int) -> History:
    """Make a history that keeps this many weeks of each series. It has room for no series until it is `widened`."""
    cells = table(Cell, pages.SCRATCH_ROW + 1, WEEK)
    history = History(
        pool=table(Pool, 1),
        spans=table(Span, 0),
        page_table=table(PageTableEntry, 1 << weeks.bit_length(), 0),
        pages=table(Page, 1),
        signals=table(Signal, 1, WEEK),
        corrections=table(Correction, 1, WEEK),
        cells=cells,
        columns=cells.view(np.int16),
        blocks=np.zeros((1, pages.BLOCK_WORDS + 1), np.uint32),
        free_pages=np.zeros(0, np.int32),
        free_rows=np.zeros(0, np.int32),
        free_blocks=np.zeros(0, np.int32),
    )
    pool = history.pool[0]
    pool.weeks, pool.pages.used, pool.rows.used, pool.blocks.used = weeks, 1, len(cells), 1
    history.cells["count"] = history.signals["usable"] = NO_COUNT
    history.cells["forecast"] = history.cells["filtered"] = np.nan
    history.signals["departure"] = NO_DEPARTURE
    return history


def widened(history: History, series: int) -> History:
    """Move the history into arrays with room for this many series. The old history cannot be used afterwards."""
    pool = history.pool[0]
    weeks, used = series * int(pool.weeks), int(pool.pages.used)
    page_table = table(PageTableEntry, len(history.page_table), series)
    page_table[:, : history.page_table.shape[1]] = history.page_table
    corrections = table(Correction, 1 + weeks, WEEK)
    for page in np.flatnonzero(history.corrections["is_corrected"][:used].any(axis=1)).tolist():
        put(corrections, page, history.corrections[page : page + 1])
    cells = _moved(history.cells, pool.rows.used, pages.SCRATCH_ROW + 1 + weeks)
    return History(
        pool=history.pool,
        spans=grown(history.spans, series),
        page_table=page_table,
        pages=_moved(history.pages, used, 1 + weeks),
        signals=_moved(history.signals, used, 1 + weeks),
        corrections=corrections,
        cells=cells,
        columns=cells.view(np.int16),
        blocks=_moved(history.blocks, pool.blocks.used, 1 + weeks * pages.MOST_BLOCKS),
        free_pages=_moved(history.free_pages, pool.pages.free, weeks),
        free_rows=_moved(history.free_rows, pool.rows.free, weeks),
        free_blocks=_moved(history.free_blocks, pool.blocks.free, weeks * pages.MOST_BLOCKS),
    )


def _moved(old: A, used: int, rows: int) -> A:
    """Move the used rows into a longer array. The old one shrinks as they are copied, so nothing is held twice."""
    new = np.zeros((rows, *old.shape[1:]), old.dtype)
    for first in reversed(range(0, used, MOVED_BYTES // max(new.strides[0], 1))):
        new[first : min(len(old), used)].view(np.uint8)[:] = old[first:used].view(np.uint8)
        old.resize((first, *old.shape[1:]), refcheck=False)
    return cast(A, new)


def pack_if_due(history: History) -> None:
    """Pack old weeks once more rows have been allocated than there are series, which repays the search for them."""
    if history.pool[0].fresh_rows > len(history.spans):
        pages.pack_old_weeks(history)


def insert_week(history: History, s: int, week: int, cells: Table[Cell], signals: Table[Signal]) -> int:
    """Give a series a week that it does not have, and return the number of its page."""
    page = pages.allocate(history.pool[0].pages, history.free_pages)
    history.page_table[week % len(history.page_table), s] = week, page
    put(history.cells, pages.allocate_row(history, history.pages[page]), cells[np.newaxis])
    put(history.signals, page, signals[np.newaxis])
    pack_if_due(history)
    return page


def release(history: History, s: int) -> None:
    """Put all the pages of a series back on the free list."""
    for slot in np.flatnonzero(history.page_table["page"][:, s] != BLANK_PAGE).tolist():
        pages.release_page(history, history.page_table[slot, s])
    history.spans[s] = 0


def move(history: History, old: int, new: int) -> None:
    """Renumber a series. The series `new` must have no pages."""
    for name in ("week", "page"):
        history.page_table[name][:, new] = history.page_table[name][:, old]
    put(history.spans, new, history.spans[old : old + 1])
    history.page_table[:, old], history.spans[old] = 0, 0


def blank_week(history: History) -> tuple[Table[Cell], Table[Signal]]:
    """Give copies of the cells and signals of a week in which nothing has been written."""
    return grown(history.cells[BLANK_ROW, :], WEEK), grown(history.signals[BLANK_PAGE, :], WEEK)


def read_cells(history: History, s: int, first: int, end: int) -> Table[Cell]:
    """Copy the cells of the hours from `first` up to `end`."""
    cells = np.empty((1, max(end - first, 0) * COLUMNS), np.int16)
    copy_columns(history, np.array([s], np.int64), np.array([first], np.int64), 0, COLUMNS, cells)
    return cast(Table[Cell], cells[0].view(Cell.dtype))


def read_field(
    history: History, name: str, series: NDArray[np.int64], firsts: NDArray[np.int64], hours: int
) -> np.ndarray:
    """Copy one field of the cells, by series and by hour from that series' hour in `firsts` on."""
    column, alone = _columns_of_field(name)
    columns = np.empty((len(series), max(hours, 0) * alone.itemsize // 2), np.int16)
    copy_columns(history, series, firsts, column, alone.itemsize // 2, columns)
    return np.asarray(columns.view(alone)[name])


@cache
def _columns_of_field(name: str) -> tuple[int, np.dtype[np.void]]:
    """Give the field's first 16-bit column, and a dtype that picks the field out of its columns."""
    (column, offset), size = divmod(bytes_of(name).start, 2), 2 * columns_of(name).bit_count()
    return column, np.dtype({"names": [name], "formats": [Cell.dtype[name]], "offsets": [offset], "itemsize": size})


def read_corrections(history: History, s: int, first: int, end: int) -> Table[Correction]:
    """Copy the corrections of the hours from `first` up to `end`."""
    weeks = np.arange(first // WEEK, (max(end, first + 1) - 1) // WEEK + 1)
    mapped_weeks, numbers = (history.page_table[name][weeks % len(history.page_table), s] for name in ("week", "page"))
    hours = history.corrections.take(np.where(mapped_weeks == weeks, numbers, BLANK_PAGE), axis=0)
    return cast(Table[Correction], hours.reshape(-1)[first % WEEK :][: max(end - first, 0)])
