"""The history as paged memory: finding an hour's records, allocating pages, and packing and forgetting old ones.

A *page* is one week of one series. The page table maps a series and a week to its page, which is allocated when one of
its hours is first written. All other weeks read as one shared blank page. A series keeps a fixed number of weeks, and
the pages of older ones go back on a free list.

A page's cells are either in a *row* of `History.cells`, or packed (see `packing.py`) in a linked list of *blocks*. As
in demand paging, `cell_at` and `edit` unpack a page when they need it, and it stays unpacked until `pack_old_weeks`
next runs. So their callers need to know nothing of the packing. Every array has room for the worst case, and the
operating system gives it memory only where it has been written.
"""

from typing import Annotated, NamedTuple

from countstream.kernels.arrays import Counts, unsigned, wide
from countstream.kernels.history.cells import BY_COUNT, Cell, Correction, Signal, Verdict, status, usable
from countstream.kernels.history.packing import ALL_COLUMNS, COLUMNS, MOST_WORDS, Columns, Words, pack, unpack
from countstream.kernels.hours import WEEK
from countstream.kernels.jit import entry, inlined, rare, routine
from countstream.kernels.records import F4, I4, Record, Table

TOTALS = 48  # A series caches the daytime totals of this many days.
RECENT_WEEKS = 4  # The live step seldom looks back further than this many whole weeks, so they are not packed.
BLANK_PAGE = BLANK_ROW = 0  # They stand for every week that a series does not have, and are never written.
SCRATCH_ROW = 1  # A page that is to stay packed is unpacked into this row to be read.
NO_ROW, NO_BLOCK = -1, 0
BLOCK_WORDS = 63  # A block has this many words of a packed week, and then the number of the next block.
MOST_BLOCKS = -(-MOST_WORDS // BLOCK_WORDS)  # One week takes at most this many blocks.


class PageTableEntry(Record):
    """Several weeks share an entry, as in a direct-mapped cache, so it says which of them has the page."""

    week: I4
    page: I4


class Page(Record):
    row: I4  # Its cells are in this row, or only packed if this is NO_ROW.
    block: I4  # Its packed cells begin here. They are out of date if it also has a row.
    changed: bool  # It has been edited since the last checkpoint. This is the dirty bit.


class Total(Record):
    """A day's daytime total, cached because the series and those that it is a peer of need it six weeks running."""

    first: I4  # The first hour that is in the total, or 0 if none is cached.
    logarithm: F4


class Span(Record):
    """The hours that a series keeps, from `first` to `last` inclusive."""

    first: int
    last: int
    amended_from: int  # No earlier hour has had a new verdict since `totals` were last checked.
    totals: Annotated[Table[Total], TOTALS]


class FreeList(Record):
    """The allocator of pages, rows or blocks. The numbers that are free again are on a stack in `History`."""

    used: int  # All numbers below this have been allocated at some time.
    free: int  # This many of those are on the stack.


class Pool(Record):
    """The state of the allocators, which all series share."""

    weeks: int  # A series keeps this many weeks.
    pages: FreeList
    rows: FreeList
    blocks: FreeList
    fresh_rows: int  # This many rows have been allocated since old weeks were last packed.
    words: Annotated[Words, MOST_BLOCKS * BLOCK_WORDS]  # This is scratch space for one packed week.


class History(NamedTuple):
    """The arrays of the history. `streamer/engine/paged_history.py` makes and enlarges them."""

    pool: Table[Pool]  # It has one row.
    spans: Table[Span]  # by series
    page_table: Table[PageTableEntry]  # by week modulo its length, which is a power of two, and by series
    pages: Table[Page]
    signals: Table[Signal]  # by page and hour
    corrections: Table[Correction]  # by page and hour
    cells: Table[Cell]  # by row and hour
    columns: Columns  # The same memory as `cells`, read as 16-bit numbers.
    blocks: Words  # by block and word
    free_pages: Counts  # The stacks of the three free lists.
    free_rows: Counts
    free_blocks: Counts


@routine
def allocate(free_list: FreeList, stack: Counts) -> int:
    """Give the number that was freed last, or else one that has never been used."""
    if free_list.free:
        free_list.free -= 1
        number: int = stack[free_list.free]
        return wide(number)
    free_list.used += 1
    return free_list.used - 1


@routine
def deallocate(free_list: FreeList, stack: Counts, number: int) -> None:
    stack[free_list.free] = number
    free_list.free += 1


@routine
def allocate_row(history: History, page: Page) -> int:
    """Give a page a row, for the caller to fill."""
    history.pool[0].fresh_rows += 1
    page.row = row = allocate(history.pool[0].rows, history.free_rows)
    return row


@routine
def release_row(history: History, page: Page) -> None:
    if page.row != NO_ROW:
        deallocate(history.pool[0].rows, history.free_rows, wide(page.row))
    page.row = NO_ROW


@routine
def release_blocks(history: History, page: Page) -> None:
    while page.block != NO_BLOCK:
        deallocate(history.pool[0].blocks, history.free_blocks, wide(page.block))
        page.block = history.blocks[page.block, BLOCK_WORDS]


@rare
def unpack_page(history: History, page: Page) -> None:
    _unpack_into(history, page, ALL_COLUMNS, allocate_row(history, page))


@routine
def row_to_read(history: History, page: Page, wanted: int) -> int:
    """Give a row that holds the `wanted` columns of a page until the next call. A packed page stays packed."""
    if page.row != NO_ROW:
        return wide(page.row)
    _unpack_into(history, page, wanted, SCRATCH_ROW)
    return SCRATCH_ROW


@entry
def pack_old_weeks(history: History) -> None:
    """Pack every page but each series' recent ones. This frees their rows, so no caller may still hold a cell."""
    history.pool[0].fresh_rows = 0
    for slot in range(len(history.page_table)):
        for s in range(len(history.spans)):
            mapped = history.page_table[slot, s]
            if (
                history.pages[mapped.page].row > BLANK_ROW
                and mapped.week + RECENT_WEEKS < history.spans[s].last // WEEK
            ):
                _pack_page(history, history.pages[mapped.page])


@routine
def _pack_page(history: History, page: Page) -> None:
    pool, blocks, words = history.pool[0], history.blocks, history.pool[0].words
    release_blocks(history, page)
    size = pack(history.columns, wide(page.row), words)
    # The last block comes first, so that each can point to the one after it.
    for first in range((size - 1) // BLOCK_WORDS * BLOCK_WORDS, -1, -BLOCK_WORDS):
        block = unsigned(allocate(pool.blocks, history.free_blocks))
        for i in range(BLOCK_WORDS):
            blocks[block, i] = words[unsigned(first + i)]
        blocks[block, BLOCK_WORDS], page.block = page.block, block
    release_row(history, page)


@routine
def _unpack_into(history: History, page: Page, wanted: int, row: int) -> None:
    blocks, words, block, first = history.blocks, history.pool[0].words, unsigned(page.block), 0
    while block != NO_BLOCK:
        for i in range(BLOCK_WORDS):
            words[unsigned(first + i)] = blocks[block, i]
        block, first = blocks[block, BLOCK_WORDS], first + BLOCK_WORDS
    unpack(words, wanted, history.columns, row)


@inlined
def _week(hour: int) -> int:
    return wide(unsigned(hour) // unsigned(WEEK))


@inlined
def _page_table_entry(history: History, s: int, week: int) -> PageTableEntry:
    return history.page_table[week & (len(history.page_table) - 1), unsigned(s)]


@inlined
def locate(history: History, s: int, hour: int) -> tuple[int, int]:
    """Give the number of the hour's page, which may be the blank one, and the hour's offset in it."""
    week = _week(hour)
    mapped = _page_table_entry(history, s, week)
    return unsigned(mapped.page if mapped.week == week else BLANK_PAGE), unsigned(hour - week * WEEK)


@inlined
def cell_at(history: History, s: int, hour: int) -> Cell:
    """Give an hour's cell to read. It may be on the blank page, so use `edit` to change it."""
    page, at = locate(history, s, hour)
    return _cell(history, page, at)


@inlined
def _cell(history: History, page: int, at: int) -> Cell:
    if history.pages[page].row == NO_ROW:
        unpack_page(history, history.pages[page])
    return history.cells[unsigned(history.pages[page].row), at]


@inlined
def signal_at(history: History, s: int, hour: int) -> Signal:
    return history.signals[locate(history, s, hour)]


@routine
def correction_at(history: History, s: int, hour: int) -> Correction:
    return history.corrections[locate(history, s, hour)]


@inlined
def edit(history: History, s: int, hour: int) -> Cell:
    """Give an hour's cell to change, and allocate its page if need be. The hour must be in the span: see `keep`."""
    page, at = locate(history, s, hour)
    if page == BLANK_PAGE:
        page = _new_page(history, s, _week(hour))
    history.pages[page].changed = True
    return _cell(history, page, at)


@inlined
def give_verdict(history: History, s: int, hour: int, verdict: Verdict) -> None:
    """Set an hour's verdict, and what other series see of it. If its status changes, it loses its fill and finality."""
    cell = edit(history, s, hour)
    before, cell.verdict = status(cell), verdict
    if status(cell) != before:
        cell.method, cell.final = BY_COUNT, False
    signal_at(history, s, hour).usable = usable(cell)
    history.spans[s].amended_from = min(history.spans[s].amended_from, hour)


@inlined
def oldest_with(history: History, hour: int) -> int:
    """Give the earliest hour that a series keeps if this is its latest. History is forgotten by whole weeks."""
    return (_week(hour) + 1 - history.pool[0].weeks) * WEEK


@inlined
def keep(history: History, s: int, hour: int) -> None:
    """Widen the series' span to this hour if it is not too old, and forget the weeks that then fall out of it."""
    span = history.spans[s]
    span.first = min(span.first, max(hour, oldest_with(history, span.last)))
    if hour > span.last:
        span.last = hour
        if span.first < oldest_with(history, hour):
            _forget(history, s, oldest_with(history, hour))


@routine
def release_page(history: History, mapped: PageTableEntry) -> None:
    """Put the entry's page, with its row and its blocks, back on the free lists, and clear the entry."""
    release_row(history, history.pages[mapped.page])
    release_blocks(history, history.pages[mapped.page])
    deallocate(history.pool[0].pages, history.free_pages, wide(mapped.page))
    mapped.week = mapped.page = 0


@rare
def _forget(history: History, s: int, before: int) -> None:
    pool, span = history.pool[0], history.spans[s]
    for week in range(_week(span.first), min(_week(before), _week(span.first) + pool.weeks)):
        mapped = _page_table_entry(history, s, week)
        if mapped.week == week:
            release_page(history, mapped)
    span.first = before


@routine
def _new_page(history: History, s: int, week: int) -> int:
    """Allocate a blank page for this week.

    There are enough pages only while each series stays within its span. numba checks no index, so that is checked here.
    """
    pool, span, mapped = history.pool[0], history.spans[s], _page_table_entry(history, s, week)
    if not _week(span.first) <= week <= _week(span.last):
        raise IndexError("an hour outside the history of its series was to be changed")
    is_reused = pool.pages.free > 0  # Even to read the corrections of a fresh page would have the system map them.
    page = unsigned(allocate(pool.pages, history.free_pages))
    mapped.week, mapped.page, row = week, page, unsigned(allocate_row(history, history.pages[page]))
    for at in range(WEEK * COLUMNS):
        history.columns[row, at] = history.columns[BLANK_ROW, at]
    for at in range(WEEK):
        history.signals[page, at] = history.signals[BLANK_PAGE, at]
    for at in range(WEEK if is_reused else 0):
        if history.corrections[page, at].is_corrected:
            history.corrections[page, at] = history.corrections[BLANK_PAGE, at]
    return page
