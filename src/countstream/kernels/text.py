"""Formats columns of numbers as lines of JSON or CSV, for output that would take too long to format in Python.

Each `_put` function writes into `out` at the position `at`, and returns the position after what it wrote.
"""

from collections.abc import Sequence
from io import BytesIO
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import wide_unsigned
from countstream.kernels.jit import entry, routine

Bytes = NDArray[np.uint8]

_TIME_BYTES = len("2024-05-01T10:00:00Z")
_MAX_DIGITS = 18  # This many digits fit a 64-bit integer.
_NUMBER_BYTES = _MAX_DIGITS + len("-0.")
_ZERO, _MINUS, _POINT, _COLON, _T, _Z = b"0-.:TZ"
_TEN = np.uint64(10)  # Unsigned division is quicker than signed.
_NULL = tuple(b"null")


class Phrases(NamedTuple):
    """Constant strings, packed end to end. String i is text[bounds[i] : bounds[i + 1]]."""

    text: Bytes
    bounds: NDArray[np.int64]


class Layout(NamedTuple):
    """A line is a head, a time, a label before each number, and a tail."""

    heads: Phrases
    labels: Phrases
    decimals: NDArray[np.int64]  # Each column has at most this many. Trailing zeros are left out.
    tails: Phrases
    is_csv: bool = False  # Then NaN is left out, and a number that may have decimals has at least one.


class Rows(NamedTuple):
    """What differs from line to line."""

    head: NDArray[np.int64]  # a position in Layout.heads
    time: NDArray[np.int64]  # seconds since 1970, written as 2024-05-01T10:00:00Z
    numbers: NDArray[np.float64]  # by column and row. In JSON, NaN is written as null.
    tail: NDArray[np.int64]  # a position in Layout.tails


def phrases(texts: Sequence[bytes]) -> Phrases:
    return Phrases(np.frombuffer(bytearray().join(texts), np.uint8), np.cumsum([0, *map(len, texts)], dtype=np.int64))


def render(layout: Layout, rows: Rows) -> list[bytes]:
    """Return one line for each row."""
    text, lengths = render_whole(layout, rows)
    # This is three times as fast as splitting at a separator.
    return list(map(BytesIO(text.tobytes()).read, lengths.tolist()))


def render_whole(layout: Layout, rows: Rows) -> tuple[Bytes, NDArray[np.int64]]:
    """Return the lines end to end, and the length of each."""
    fixed = _TIME_BYTES + len(layout.labels.text) + _NUMBER_BYTES * len(layout.decimals)
    chosen = np.diff(layout.heads.bounds)[rows.head].sum() + np.diff(layout.tails.bounds)[rows.tail].sum()
    out, lengths = np.empty(chosen + fixed * len(rows.time), np.uint8), np.empty(len(rows.time), np.int64)
    return out[: _put_lines(out, lengths, layout, rows)], lengths


@entry
def _put_lines(out: Bytes, lengths: NDArray[np.int64], layout: Layout, rows: Rows) -> int:
    heads, labels, decimals, tails, is_csv = layout
    at = time_at = 0
    for row in range(len(rows.time)):
        start = at
        at = _put_phrase(out, at, heads.text, heads.bounds[rows.head[row]], heads.bounds[rows.head[row] + 1])
        if row and rows.time[row] == rows.time[row - 1]:
            at = _put_phrase(out, at, out, time_at, time_at + _TIME_BYTES)
        else:
            time_at, at = at, _put_time(out, at, rows.time[row])
        for column in range(len(decimals)):
            at = _put_phrase(out, at, labels.text, labels.bounds[column], labels.bounds[column + 1])
            at = _put_number(out, at, rows.numbers[column, row], decimals[column], is_csv)
        at = _put_phrase(out, at, tails.text, tails.bounds[rows.tail[row]], tails.bounds[rows.tail[row] + 1])
        lengths[row] = at - start
    return at


@routine
def _put_phrase(out: Bytes, at: int, text: Bytes, start: int, end: int) -> int:
    # Unsigned positions spare the test for a negative index, which would keep the copy from using SIMD.
    for offset in range(end - start):
        out[wide_unsigned(at + offset)] = text[wide_unsigned(start + offset)]
    return at + end - start


@routine
def _put_digits(out: Bytes, at: int, value: int, width: int) -> int:
    rest = np.uint64(value)
    for place in range(at + width - 1, at - 1, -1):
        out[wide_unsigned(place)] = np.uint64(_ZERO) + rest % _TEN
        rest //= _TEN
    return at + width


@routine
def _put_number(out: Bytes, at: int, number: float, decimals: int, is_csv: bool) -> int:
    unit = 1
    for _ in range(decimals):
        unit *= 10
    if not abs(number) * unit < 10.0**_MAX_DIGITS - 1000:  # It is NaN, infinite or too large.
        if is_csv:
            return at
        for offset, letter in enumerate(_NULL):
            out[at + offset] = letter
        return at + len(_NULL)
    scaled = np.uint64(abs(number) * unit + 0.5)
    if number < 0 and scaled > 0:
        out[at] = _MINUS
        at += 1
    width, limit = 1, _TEN
    while scaled >= limit:
        width += 1
        limit *= _TEN
    point = at + max(width - decimals, 1)
    end = point + 2 * (is_csv and decimals > 0)  # The loop moves this past the last decimal that is not 0.
    for place in range(point + decimals, point, -1):
        digit = scaled % _TEN
        out[wide_unsigned(place)] = np.uint64(_ZERO) + digit
        end = max(end, (place + 1) * (digit != 0))
        scaled //= _TEN
    out[wide_unsigned(point)] = _POINT
    _put_digits(out, at, int(scaled), point - at)
    return end


@routine
def _put_time(out: Bytes, at: int, seconds: int) -> int:
    """The date comes from Hinnant's civil_from_days, which counts years from March so that leap days come last."""
    days, second_of_day = divmod(seconds, 86_400)
    era, day_of_era = divmod(days + 719_468, 146_097)
    year_of_era = (day_of_era - day_of_era // 1460 + day_of_era // 36_524 - day_of_era // 146_096) // 365
    day_of_year = day_of_era - (365 * year_of_era + year_of_era // 4 - year_of_era // 100)
    months_from_march = (5 * day_of_year + 2) // 153
    day = day_of_year - (153 * months_from_march + 2) // 5 + 1
    month = (months_from_march + 2) % 12 + 1
    year = era * 400 + year_of_era + (month <= 2)
    at = _put_digits(out, at, year // 100, 2)
    for value, mark in (
        (year % 100, _MINUS),
        (month, _MINUS),
        (day, _T),
        (second_of_day // 3600, _COLON),
        (second_of_day // 60 % 60, _COLON),
        (second_of_day % 60, _Z),
    ):
        at = _put_digits(out, at, value, 2)
        out[at] = mark
        at += 1
    return at
