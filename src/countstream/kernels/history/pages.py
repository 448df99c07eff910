"""Where the hours lie: in pages of a week, which a series takes from a pool as it needs them."""

from typing import Annotated, NamedTuple

from countstream.kernels.arrays import Counts, unsigned, wide
from countstream.kernels.history.cells import BY_COUNT, Cell, Correction, Signal, Verdict, status, usable
from countstream.kernels.history.packing import ALL_COLUMNS, COLUMNS, MOST_WORDS, Columns, Words, pack, unpack
from countstream.kernels.hours import WEEK
from countstream.kernels.jit import entry, inlined, rare, routine
from countstream.kernels.records import F4, I4, Record, Table

TOTALS = 48  # A series keeps the totals of so many days.
RECENT_WEEKS = 4  # The live step seldom looks back further than so many whole weeks, so they are not packed.
BLANK_PAGE = BLANK_ROW = 0  # They stand for every week that a series does not have, and are never written.
SCRATCH_ROW, NO_ROW, NO_BLOCK = 1, -1, 0
BLOCK_WORDS = 63  # A block has so many words of a packed week, and then the number of the next block.
MOST_BLOCKS = -(-MOST_WORDS // BLOCK_WORDS)  # of one week


class PageTableEntry(Record):
    week: I4
    page: I4


class Page(Record):
    row: I4  # Its cells are in this row, or only packed if this is NO_ROW.
    block: I4  # Its packed cells begin here. They are out of date if it also has a row.
    changed: bool  # since the last checkpoint


class Total(Record):
    """A day's total, kept because the series and each one that it is a peer of ask for it in six weeks running."""

    first: I4  # hour
    logarithm: F4


class Span(Record):
    """The hours that a series keeps."""

    first: int
    last: int
    amended_from: int  # No earlier hour has had a new verdict since `totals` were last checked.
    totals: Annotated[Table[Total], TOTALS]


class FreeList(Record):
    """Of pages, rows or blocks."""

    used: int  # So many have been taken from the front.
    free: int  # So many of those have been given back, and are on a stack.


class Pool(Record):
    weeks: int  # that a series keeps
    pages: FreeList
    rows: FreeList
    blocks: FreeList
    fresh_rows: int  # So many have been taken since old weeks were last packed.
    words: Annotated[Words, MOST_BLOCKS * BLOCK_WORDS]  # This is scratch space for one packed week.


class History(NamedTuple):
    pool: Table[Pool]  # one
    spans: Table[Span]  # by series
    page_table: Table[PageTableEntry]  # by week modulo a power of two, and series
    pages: Table[Page]
    signals: Table[Signal]  # by page and hour
    corrections: Table[Correction]  # likewise
    cells: Table[Cell]  # by row and hour
    columns: Columns  # This is the same memory.
    blocks: Words  # by block and word
    free_pages: Counts
    free_rows: Counts
    free_blocks: Counts


@routine
def allocate(free_list: FreeList, stack: Counts) -> int:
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
    """A row that has the wanted columns of a page until the next call. A packed page stays packed."""
    if page.row != NO_ROW:
        return wide(page.row)
    _unpack_into(history, page, wanted, SCRATCH_ROW)
    return SCRATCH_ROW


@entry
def pack_old_weeks(history: History) -> None:
    """Nobody may be holding a cell meanwhile."""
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
    """The page, and the hour's slot in it."""
    week = _week(hour)
    mapped = _page_table_entry(history, s, week)
    return unsigned(mapped.page if mapped.week == week else BLANK_PAGE), unsigned(hour - week * WEEK)


@inlined
def cell_at(history: History, s: int, hour: int) -> Cell:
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
def release_page(history: History, mapped: PageTableEntry) -> None:
    """Give the mapped's page back to the pool."""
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
    """The pool has enough pages only while each series stays within its span, and no index here is checked."""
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
