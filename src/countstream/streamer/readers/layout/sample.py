"""Samples a large table for judging its columns.

It takes all rows of some stretches of time, so that series stay whole.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.readers.column_statistics import ENOUGH_STEPS, ColumnStatistics, Floats
from countstream.streamer.readers.timeline import LOCAL, Timeline
from countstream.streamer.readers.values import MISSING_CODE
from countstream.streamer.tables.numbers import number
from countstream.streamer.tables.table import Codes, Column, Mask, Rows

MOST_ROWS, MOST_CELLS, FEWEST_ROWS = 40_000, 1_000_000, 400
LARGEST = 1e30  # Numbers are clipped to this, which is beyond any count or code and small enough to be squared.
STRETCH = 48  # The number of consecutive times in one stretch.


class Sample:
    def __init__(
        self, timeline: Timeline, columns: Sequence[Column], wanted: Mask | None, missing_values: Sequence[int]
    ) -> None:
        self._wanted = wanted
        self._timeline = timeline
        self._columns = columns
        self._missing = [MISSING_CODE, *missing_values]
        self._instants = timeline.day * 86_400 + timeline.second - (timeline.offset != LOCAL) * timeline.offset * 60
        self._values: dict[Column, Floats] = {}

    @cached_property
    def rows(self) -> Rows:
        """Returns the sampled rows in the order of the file."""
        moments = self._timeline.codes[:, 0]
        is_chosen = self._timeline.valid.copy()
        most = max(FEWEST_ROWS, min(MOST_ROWS, MOST_CELLS // len(self._columns)))
        rows = len(moments) if self._wanted is None else int(self._wanted.sum())
        if rows > most:
            in_order = np.argsort(self._instants, kind="stable")
            if self._wanted is not None:
                in_order = in_order[np.isin(in_order, self._timeline.codes[self._wanted])]
            is_chosen[in_order] &= stretches(len(in_order), most / rows, STRETCH * self._timeline.codes.shape[1])
        return np.flatnonzero(is_chosen[moments] if self._wanted is None else is_chosen[moments] & self._wanted)

    @cached_property
    def time(self) -> NDArray[np.int64]:
        """Returns each sampled row's time in seconds since 1970."""
        return np.asarray(self._instants[self._timeline.codes[self.rows, 0]])

    @property
    def clock(self) -> NDArray[np.int64]:
        """Returns each sampled row's second of the day."""
        return np.asarray(self._timeline.second[self._timeline.codes[self.rows, 0]])

    def series(self, key: Sequence[Column]) -> Codes:
        """Numbers the sampled rows so that rows with equal values in the `key` columns have the same number."""
        series: Codes = np.zeros(len(self.rows), np.int64)
        for column in key:
            series = split_groups(series, column.codes[self.rows])
        return series

    def values(self, column: Column) -> Floats:
        """Parses a column's sampled cells. The decimal mark is not settled yet, so other numbers decide it."""
        if column not in self._values:
            codes, inverse = np.unique(column.codes[self.rows], return_inverse=True)
            point, comma = np.array(
                [[number(column.texts[code], mark) for code in codes.tolist()] for mark in ".,"], float
            )
            mark = "." if column.typed else self._decimal_mark
            values = np.fmax(point, comma)
            if mark is not None:
                values = np.where(np.isnan(own := point if mark == "." else comma), values, own)
            self._values[column] = np.where(np.isin(values, self._missing), np.nan, values.clip(-LARGEST, LARGEST))[
                inverse
            ]
        return self._values[column]

    def statistics(self, columns: Sequence[Column], key: Sequence[Column]) -> dict[Column, ColumnStatistics]:
        series = self.series(key)
        order = np.lexsort((self.time, series))
        owners, hours = series[order], self.clock[order] // 3600 % 24
        return {column: ColumnStatistics(self.values(column)[order], owners, hours) for column in columns}

    def first_rows(self, key: Sequence[Column]) -> Rows:
        """Returns the sample's index of each series' first row at each time, in order of series and time."""
        return np.unique(split_groups(self.series(key), self.time - self.time.min()), return_index=True)[1]

    def is_row_number(self, column: Column) -> bool:
        """Tells whether a column is a row number, even if the rows were sorted after they were numbered."""
        values = self.values(column)
        if len(values) > 3 and (np.diff(values - self.rows) == 0).mean() > 0.9:
            return True
        is_unique = len(column.present) == len(column.codes) >= ENOUGH_STEPS
        return is_unique and bool(np.ptp(values) < len(column.codes) and not (values % 1).any())

    @cached_property
    def _decimal_mark(self) -> str | None:
        texts = {text for column in self._columns[:100] for text in column.sample if not text.isdigit()}
        votes = sum((number(text, ",") is None) - (number(text, ".") is None) for text in texts)
        return "." if votes > 0 else "," if votes < 0 else None


def stretches(times: int, share: float, length: int = STRETCH) -> Mask:
    """Marks about `share` of some ordered times, as two or more evenly spread stretches."""
    is_chosen = np.zeros(times, np.bool_)
    for start in np.linspace(0, max(times - length, 0), max(2, int(np.ceil(times * share / length)))).astype(int):
        is_chosen[start : start + length] = True
    return is_chosen


def split_groups(groups: Codes, codes: Codes) -> Codes:
    """Numbers the distinct pairs of group and code from 0, in order of group and then of code."""
    pairs = groups.astype(np.int64) * (int(codes.max(initial=0)) + 1) + codes
    return np.unique(pairs, return_inverse=True)[1]
