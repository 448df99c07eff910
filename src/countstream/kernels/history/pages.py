"""Where the hours lie: in pages of a week, which a series takes from a pool as it needs them."""

from countstream.kernels.arrays import unsigned, wide
from countstream.kernels.history import storage
from countstream.kernels.history.cells import BY_COUNT, Cell, Signal, Verdict, status, usable
from countstream.kernels.history.corrections import Correction
from countstream.kernels.history.packing import COLUMNS
from countstream.kernels.history.storage import BLANK_PAGE, BLANK_ROW, NO_ROW, History, Shelf
from countstream.kernels.hours import WEEK
from countstream.kernels.jit import inlined, rare, routine


@inlined
def _week(hour: int) -> int:
    return wide(unsigned(hour) // unsigned(WEEK))


@inlined
def _shelf(history: History, s: int, week: int) -> Shelf:
    return history.shelves[week & (len(history.shelves) - 1), unsigned(s)]


@inlined
def locate(history: History, s: int, hour: int) -> tuple[int, int]:
    """The page, and the hour's place in it."""
    week = _week(hour)
    shelf = _shelf(history, s, week)
    return unsigned(shelf.page if shelf.week == week else BLANK_PAGE), unsigned(hour - week * WEEK)


@inlined
def cell_at(history: History, s: int, hour: int) -> Cell:
    page, at = locate(history, s, hour)
    return _cell(history, page, at)


@inlined
def _cell(history: History, page: int, at: int) -> Cell:
    if history.pages[page].row == NO_ROW:
        storage.unpack_page(history, history.pages[page])
    return history.cells[unsigned(history.pages[page].row), at]


@inlined
def signal_at(history: History, s: int, hour: int) -> Signal:
    return history.signals[locate(history, s, hour)]


@routine
def correction_at(history: History, s: int, hour: int) -> Correction:
    return history.corrections[locate(history, s, hour)]


@inlined
def edit(history: History, s: int, hour: int) -> Cell:
    """The cell of an hour that is kept, or that `keep` has made room for."""
    page, at = locate(history, s, hour)
    if page == BLANK_PAGE:
        page = _new_page(history, s, _week(hour))
    history.pages[page].changed = True
    return _cell(history, page, at)


@inlined
def give_verdict(history: History, s: int, hour: int, verdict: Verdict) -> None:
    cell = edit(history, s, hour)
    before, cell.verdict = status(cell), verdict
    if status(cell) != before:
        cell.method, cell.final = BY_COUNT, False
    signal_at(history, s, hour).usable = usable(cell)
    history.spans[s].amended_from = min(history.spans[s].amended_from, hour)


@inlined
def oldest_with(history: History, hour: int) -> int:
    """The earliest hour that is kept beside this one. History is forgotten by whole weeks."""
    return (_week(hour) + 1 - history.pool[0].weeks) * WEEK


@inlined
def keep(history: History, s: int, hour: int) -> None:
    """Widen the span to this hour, forgetting what falls out of it."""
    span = history.spans[s]
    span.first = min(span.first, max(hour, oldest_with(history, span.last)))
    if hour > span.last:
        span.last = hour
        if span.first < oldest_with(history, hour):
            _forget(history, s, oldest_with(history, hour))


@routine
def release(history: History, shelf: Shelf) -> None:
    """Give the shelf's page back to the pool."""
    storage.give_up_row(history, history.pages[shelf.page])
    storage.give_up_blocks(history, history.pages[shelf.page])
    storage.give_back(history.pool[0].pages, history.free_pages, wide(shelf.page))
    shelf.week = shelf.page = 0


@rare
def _forget(history: History, s: int, before: int) -> None:
    pool, span = history.pool[0], history.spans[s]
    for week in range(_week(span.first), min(_week(before), _week(span.first) + pool.weeks)):
        shelf = _shelf(history, s, week)
        if shelf.week == week:
            release(history, shelf)
    span.first = before


@routine
def _new_page(history: History, s: int, week: int) -> int:
    """The pool has enough pages only while each series stays within its span, and no index here is checked."""
    pool, span, shelf = history.pool[0], history.spans[s], _shelf(history, s, week)
    if not _week(span.first) <= week <= _week(span.last):
        raise IndexError("an hour outside the history of its series was to be changed")
    is_reused = pool.pages.free > 0  # Even to read the corrections of a fresh page would have the system map them.
    page = unsigned(storage.take(pool.pages, history.free_pages))
    shelf.week, shelf.page, row = week, page, unsigned(storage.give_row(history, history.pages[page]))
    for at in range(WEEK * COLUMNS):
        history.columns[row, at] = history.columns[BLANK_ROW, at]
    for at in range(WEEK):
        history.signals[page, at] = history.signals[BLANK_PAGE, at]
    for at in range(WEEK if is_reused else 0):
        if history.corrections[page, at].is_corrected:
            history.corrections[page, at] = history.corrections[BLANK_PAGE, at]
    return page
