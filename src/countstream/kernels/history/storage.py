"""The memory of the history. A page is a week of one series, and the cells of an old one are kept packed.

Whoever needs a cell of a packed page unpacks it, and it stays so until `pack_old_weeks` comes round. So nothing else
has to know of the packing. Every array has room for the worst case, and takes memory only where it has been written.
"""

from typing import Annotated, NamedTuple

from countstream.kernels.arrays import Counts, unsigned, wide
from countstream.kernels.history.cells import Cell, Signal
from countstream.kernels.history.corrections import Correction
from countstream.kernels.history.packing import ALL_COLUMNS, MOST_WORDS, Columns, Words, pack, unpack
from countstream.kernels.hours import WEEK
from countstream.kernels.jit import entry, rare, routine
from countstream.kernels.records import F4, I4, Record, Table

TOTALS = 48  # A series keeps the totals of so many days.
RECENT_WEEKS = 4  # The live step seldom looks back further than so many whole weeks, so they are not packed.
BLANK_PAGE = BLANK_ROW = 0  # They stand for every week that a series does not have, and are never written.
SCRATCH_ROW, NO_ROW, NO_BLOCK = 1, -1, 0
BLOCK_WORDS = 63  # A block has so many words of a packed week, and then the number of the next block.
MOST_BLOCKS = -(-MOST_WORDS // BLOCK_WORDS)  # of one week


class Shelf(Record):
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


class Stock(Record):
    """Of pages, rows or blocks."""

    used: int  # So many have been taken from the front.
    free: int  # So many of those have been given back, and are on a stack.


class Pool(Record):
    weeks: int  # that a series keeps
    pages: Stock
    rows: Stock
    blocks: Stock
    fresh_rows: int  # So many have been taken since old weeks were last packed.
    words: Annotated[Words, MOST_BLOCKS * BLOCK_WORDS]  # This is scratch space for one packed week.


class History(NamedTuple):
    pool: Table[Pool]  # one
    spans: Table[Span]  # by series
    shelves: Table[Shelf]  # by week modulo a power of two, and series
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
def take(stock: Stock, free: Counts) -> int:
    if stock.free:
        stock.free -= 1
        number: int = free[stock.free]
        return wide(number)
    stock.used += 1
    return stock.used - 1


@routine
def give_back(stock: Stock, free: Counts, number: int) -> None:
    free[stock.free] = number
    stock.free += 1


@routine
def give_row(history: History, page: Page) -> int:
    """Give a page a row, for the caller to fill."""
    history.pool[0].fresh_rows += 1
    page.row = row = take(history.pool[0].rows, history.free_rows)
    return row


@routine
def give_up_row(history: History, page: Page) -> None:
    if page.row != NO_ROW:
        give_back(history.pool[0].rows, history.free_rows, wide(page.row))
    page.row = NO_ROW


@routine
def give_up_blocks(history: History, page: Page) -> None:
    while page.block != NO_BLOCK:
        give_back(history.pool[0].blocks, history.free_blocks, wide(page.block))
        page.block = history.blocks[page.block, BLOCK_WORDS]


@rare
def unpack_page(history: History, page: Page) -> None:
    _unpack_into(history, page, ALL_COLUMNS, give_row(history, page))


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
    for place in range(len(history.shelves)):
        for s in range(len(history.spans)):
            shelf = history.shelves[place, s]
            if history.pages[shelf.page].row > BLANK_ROW and shelf.week + RECENT_WEEKS < history.spans[s].last // WEEK:
                _pack_page(history, history.pages[shelf.page])


@routine
def _pack_page(history: History, page: Page) -> None:
    pool, blocks, words = history.pool[0], history.blocks, history.pool[0].words
    give_up_blocks(history, page)
    size = pack(history.columns, wide(page.row), words)
    for first in range((size - 1) // BLOCK_WORDS * BLOCK_WORDS, -1, -BLOCK_WORDS):
        block = unsigned(take(pool.blocks, history.free_blocks))
        for i in range(BLOCK_WORDS):
            blocks[block, i] = words[unsigned(first + i)]
        blocks[block, BLOCK_WORDS], page.block = page.block, block
    give_up_row(history, page)


@routine
def _unpack_into(history: History, page: Page, wanted: int, row: int) -> None:
    blocks, words, block, first = history.blocks, history.pool[0].words, unsigned(page.block), 0
    while block != NO_BLOCK:
        for i in range(BLOCK_WORDS):
            words[unsigned(first + i)] = blocks[block, i]
        block, first = blocks[block, BLOCK_WORDS], first + BLOCK_WORDS
    unpack(words, wanted, history.columns, row)
