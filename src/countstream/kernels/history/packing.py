"""A week of cells in about a third of the space, and back without loss, by frame-of-reference bit packing.

The cells are read as columns of 16-bit numbers. A column is kept as its least value, and for each hour the excess over
that in as few bits as the largest needs. Most columns are the same all week, or nearly so. Those are kept as one
value and a list of exceptions. See Goldstein, Ramakrishnan and Shaft, Compressing Relations and Indexes, 1998.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import unsigned, wide, wide_unsigned
from countstream.kernels.history.cells import Cell
from countstream.kernels.hours import WEEK
from countstream.kernels.jit import inlined, routine

Columns: TypeAlias = NDArray[np.int16]  # Each row is a week of cells, read as 16-bit numbers.
Words: TypeAlias = NDArray[np.uint32]

COLUMNS = Cell.dtype.itemsize // 2
ALL_COLUMNS = (1 << COLUMNS) - 1  # A set of columns has a bit for each.
# A packed week begins with a word for each column: its value, how many exceptions it has, and the bits of an excess.
# The columns follow in turn. An exception is a word with its value and its hour.
MOST_WORDS = COLUMNS + COLUMNS * WEEK // 2 + 1  # Unpacking reads one word beyond a column's last.


def columns_of(*fields: str) -> int:
    """Give the set of the columns that hold these fields of a cell."""
    return sum({1 << byte // 2 for name in fields for byte in bytes_of(name)})


def bytes_of(field: str) -> range:
    """Give the offsets of a field's bytes within a cell."""
    kind, offset, *_ = dict(Cell.dtype.fields or ())[field]
    return range(offset, offset + kind.itemsize)


@routine
def pack(weeks: Columns, row: int, words: Words) -> int:
    """Pack the week in this row into `words`, and return how many of them it takes."""
    size = COLUMNS
    for column in range(COLUMNS):
        # The common value is taken to be the one that two of three hours have.
        first, last = _value(weeks, row, 0, column), _value(weeks, row, WEEK - 1, column)
        common = first if first == last else _value(weeks, row, WEEK // 2, column)
        least, largest, exceptions, bits = common, common, 0, 0
        for hour in range(WEEK):
            value = _value(weeks, row, hour, column)
            least, largest, exceptions = min(least, value), max(largest, value), exceptions + (value != common)
        while (largest - least) >> bits:
            bits += 1
        if exceptions <= _words_for(bits):
            words[column] = (common & 0xFFFF) << 16 | exceptions << 8
            for hour in range(WEEK if exceptions else 0):
                words[size] = (_value(weeks, row, hour, column) & 0xFFFF) << 16 | hour
                size += _value(weeks, row, hour, column) != common
        else:
            words[column] = (least & 0xFFFF) << 16 | bits
            _pack_excesses(weeks, row, column, least, bits, words, size)
            size += _words_for(bits)
    return size


@inlined
def _pack_excesses(weeks: Columns, row: int, column: int, least: int, bits: int, words: Words, at: int) -> None:
    """Write each hour's excess over `least` in this many bits, from the word `at` on and from the lowest bit up."""
    waiting, filled = np.uint64(0), 0
    for hour in range(0, WEEK, 2):
        one, other = _value(weeks, row, hour, column) - least, _value(weeks, row, hour + 1, column) - least
        waiting, filled = waiting | np.uint64(one | other << bits) << np.uint64(filled), filled + 2 * bits
        words[unsigned(at)] = np.uint32(waiting & np.uint64(0xFFFFFFFF))
        waiting, at, filled = waiting >> np.uint64(filled & 32), at + (filled >> 5), filled & 31
    words[at] = waiting


@routine
def unpack(words: Words, wanted: int, weeks: Columns, row: int) -> None:
    """Unpack the `wanted` set of columns into this row, and leave its other columns as they are."""
    start = COLUMNS
    for column in range(COLUMNS):
        head = wide(words[column])
        base, exceptions, bits = _upper_half(head), head >> 8 & 0xFF, head & 0xFF
        if wanted >> column & 1 and bits:
            mask = (1 << bits) - 1
            for pair in range(WEEK // 2):
                bit, at = 2 * pair * bits, 2 * pair * COLUMNS + column
                word = start + (bit >> 5)
                both = (wide(words[unsigned(word)]) | wide(words[unsigned(word + 1)]) << 32) >> (bit & 31)
                weeks[row, unsigned(at)] = base + (both & mask)
                weeks[row, unsigned(at + COLUMNS)] = base + (both >> bits & mask)
        elif wanted >> column & 1:
            for hour in range(WEEK):
                weeks[row, unsigned(hour * COLUMNS + column)] = base
            for word in range(start, start + exceptions):
                weeks[row, wide(words[word] & 0xFF) * COLUMNS + column] = _upper_half(wide(words[word]))
        start += exceptions + _words_for(bits)


@inlined
def _value(weeks: Columns, row: int, hour: int, column: int) -> int:
    value: int = weeks[row, wide_unsigned(hour * COLUMNS + column)]
    return wide(value)


@inlined
def _upper_half(word: int) -> int:
    """Give the upper 16 bits of a word as a signed number."""
    return (word >> 16 ^ 0x8000) - 0x8000


@inlined
def _words_for(bits: int) -> int:
    return (WEEK * bits + 31) >> 5
