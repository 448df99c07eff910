"""A week of cells in about a third of the space, and back without loss, by frame-of-reference bit packing.

The cells are read as columns of 16-bit numbers. A column is kept as its least value, and for each hour the excess over
that in as few bits as the largest needs. Most columns are the same all week, and so take no bits. See Goldstein,
Ramakrishnan and Shaft, Compressing Relations and Indexes, 1998.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import unsigned, wide
from countstream.kernels.history.cells import Cell
from countstream.kernels.hours import WEEK
from countstream.kernels.jit import routine

Columns: TypeAlias = NDArray[np.int16]  # They are by week, and then hour after hour.
Words: TypeAlias = NDArray[np.uint32]

COLUMNS = Cell.dtype.itemsize // 2
ALL_COLUMNS = (1 << COLUMNS) - 1  # A set of columns has a bit for each.
# A packed week has a word for each column, with its least value and its bits, and then the excesses.
MOST_WORDS = COLUMNS + COLUMNS * WEEK // 2 + 1


def columns_of(*fields: str) -> int:
    """The set of the columns that hold these fields of a cell."""
    return sum({1 << byte // 2 for name in fields for byte in bytes_of(name)})


def bytes_of(field: str) -> range:
    """Where a field lies in a cell."""
    kind, offset, *_ = dict(Cell.dtype.fields or ())[field]
    return range(offset, offset + kind.itemsize)


@routine
def pack(weeks: Columns, row: int, words: Words) -> int:
    """Returns how many of the words it has written."""
    size = COLUMNS
    for column in range(COLUMNS):
        least = largest = weeks[row, column]
        for hour in range(WEEK):
            value = weeks[row, unsigned(hour * COLUMNS + column)]
            least, largest = min(least, value), max(largest, value)
        bits = 0
        while (wide(largest) - wide(least)) >> bits:
            bits += 1
        words[column], waiting, filled = (wide(least) & 0xFFFF) << 16 | bits, np.uint64(0), 0
        for pair in range(WEEK // 2 if bits else 0):
            at = 2 * pair * COLUMNS + column
            one, other = wide(weeks[row, unsigned(at)]) - least, wide(weeks[row, unsigned(at + COLUMNS)]) - least
            waiting, filled = waiting | np.uint64(one | other << bits) << np.uint64(filled), filled + 2 * bits
            words[unsigned(size)] = np.uint32(waiting & np.uint64(0xFFFFFFFF))
            waiting, size, filled = waiting >> np.uint64(filled & 32), size + (filled >> 5), filled & 31
        words[size], size = waiting, size + (filled > 0)
    return size


@routine
def unpack(words: Words, wanted: int, weeks: Columns, row: int) -> None:
    """Write the wanted columns, and leave the others as they are."""
    start = COLUMNS
    for column in range(COLUMNS):
        least, bits = np.int16(np.uint16(words[column] >> 16)), wide(words[column] & 0xFFFF)
        mask, is_wanted = (1 << bits) - 1, wanted >> column & 1
        for hour in range(WEEK if is_wanted and not bits else 0):
            weeks[row, unsigned(hour * COLUMNS + column)] = least
        for pair in range(WEEK // 2 if is_wanted and bits else 0):
            bit, at = 2 * pair * bits, 2 * pair * COLUMNS + column
            word = start + (bit >> 5)
            both = (wide(words[unsigned(word)]) | wide(words[unsigned(word + 1)]) << 32) >> (bit & 31)
            weeks[row, unsigned(at)] = least + (both & mask)
            weeks[row, unsigned(at + COLUMNS)] = least + (both >> bits & mask)
        start += (WEEK * bits + 31) >> 5
