"""Recognises a column that may say how much of each interval was counted: samples, minutes or a percentage.

Such a column stands at one full value in most rows of a series, hardly ever exceeds it, and is sometimes lower. The
full value may differ between series, as a number of samples does with the number of lanes. A column may also give
what was lost instead, and is then mostly 0. Only the column's shape is tested here; `checks/validity.py` tests
whether the counts fall with it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from countstream.streamer.readers.cells import NO_SERIES, Cells
from countstream.streamer.readers.layout.sample import MOST_ROWS
from countstream.streamer.readers.timeline import TICK_MINUTES, Timeline
from countstream.streamer.tables.clocks import HOUR_MINUTES
from countstream.streamer.tables.numbers import lenient_number
from countstream.streamer.tables.table import Codes, Column, Mask, Rows, Table, Values
from countstream.streamer.tables.vocabulary import mentions_speed_or_weather

# A value within this share of the full value is full, since a clock that jitters gives 59 or 61 samples.
TOLERANCE = 0.05
CLEARLY_PARTIAL = 0.8  # At or below this share of full coverage, the missing traffic shows in the counts.
# At least this share of the losses must be that large. Most hours of rain have only a drizzle.
MIN_LARGE_LOSSES = 1 / 3
FULL_QUANTILE = 0.75  # This quantile of a series' values is taken as its full value.
MIN_FULL_SHARE = 0.5  # At least this share of the rows must be at the full value.
MAX_OVERFULL_SHARE = 0.02  # At most this share may be above it, as the hour is in which the clocks go back.
# A column with more distinct texts than this is passed over to save time, unless one of them is common.
MOST_PARSED = 5000
MIN_COMMONEST_SHARE = 0.05  # A text is common if this share of the rows hold it.

_GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Coverage:
    """A column read as the share of each row's interval that was counted."""

    values: Values  # for each row, NaN where there is no number or no series
    shares: Values  # for each row, the share of its interval that was counted

    @cached_property
    def is_partial(self) -> Mask:
        return self.shares < 1 - TOLERANCE

    @cached_property
    def is_full(self) -> Mask:
        return np.asarray(np.abs(self.shares - 1) <= TOLERANCE)

    def full_values(self) -> list[str]:
        """Returns the values of the fully covered rows, the commonest first."""
        values, rows = np.unique(self.values[self.is_full], return_counts=True)
        return list(map(_written, values[np.argsort(-rows, kind="stable")]))

    def condition(self) -> str:
        """Returns the operator and value with which --keep-rows keeps the fully covered rows."""
        full, partial = self.values[self.is_full], self.values[self.is_partial]
        if partial.max() < full.min():
            return f">={_written(full.min())}"
        return f"<={_written(full.max())}" if partial.min() > full.max() else "=" + "|".join(self.full_values())

    def is_interval_length(self, timeline: Timeline) -> bool:
        """Tells whether the low values belong to shorter intervals, which start at other minutes than full ones."""
        ticks = (timeline.minute % HOUR_MINUTES // TICK_MINUTES).astype(np.uint8)[timeline.codes[:, 0]]
        return bool(np.isin(ticks[self.is_partial], np.unique(ticks[self.is_full])).mean() <= 2 / 3)


def find_coverage(column: Column, table: Table, timeline: Timeline, cells: Cells) -> Coverage | None:
    """Reads a column as coverage, or returns None if it has another shape. A sample rules out most columns cheaply."""
    if mentions_speed_or_weather(column.name):  # Jams and fog have this shape too, and do thin the traffic.
        return None
    has_many_texts = len(column.present) > MOST_PARSED and column.tally.max() < MIN_COMMONEST_SHARE * len(column.codes)
    if has_many_texts or len(column.present) < 2 or not column.mostly(lambda text: lenient_number(text) is not None):
        return None
    numbers = np.array([lenient_number(text) for text in column.texts], np.float64)
    numbers[(numbers < 0) | np.isinf(numbers)] = np.nan
    if column.tally[numbers == 0].sum() > MIN_FULL_SHARE * column.tally[numbers >= 0].sum():
        return _from_losses(column, numbers, table, timeline)
    rows = _scattered_rows(len(column.codes))
    series, values = cells.series[rows].max(axis=1), numbers[column.codes[rows]]
    is_known = (series != NO_SERIES) & np.isfinite(values)
    series, values = series[is_known], values[is_known]
    full = _full_values(series, values, len(cells.keys))
    sample = Coverage(values, values / full[series])
    if sample.is_full.sum() < max(MIN_FULL_SHARE * len(values), 1):
        return None
    if (sample.shares > 1 + TOLERANCE).sum() > max(MAX_OVERFULL_SHARE * len(values), 1):
        return None
    # The sample may have missed a rare low value. But if all values are full ones, they are such as a station's code.
    if not sample.is_partial.any() and np.isin(numbers[np.isfinite(numbers)], full).all():
        return None
    values = numbers[column.codes]
    return Coverage(values, values / full[cells.series.max(axis=1)])


def _from_losses(column: Column, numbers: Values, table: Table, timeline: Timeline) -> Coverage | None:
    """Takes a column that is mostly 0 for the part of each interval that was lost, such as minutes of downtime.

    The whole is the smallest of these that holds every loss: the interval in minutes or in seconds, 100 per cent, or
    a constant column such as the samples expected.
    """
    largest = numbers[(numbers >= 0) & (column.tally > 0)].max()
    if largest <= 1:  # 0 and 1 are a flag
        return None
    minutes = np.diff(np.unique(timeline.minute[timeline.valid])).min(initial=HOUR_MINUTES)
    constants = [lenient_number(other.present[0]) or 0 for other in table.columns if len(other.present) == 1]
    whole = min((each for each in (minutes, 60 * minutes, 100, *constants) if each >= largest), default=np.inf)
    if column.tally[1 - numbers / whole <= CLEARLY_PARTIAL].sum() < MIN_LARGE_LOSSES * column.tally[numbers > 0].sum():
        return None
    values = numbers[column.codes]
    return Coverage(values, 1 - values / whole)


def _scattered_rows(rows: int) -> Rows:
    """Picks rows at uneven steps, since even ones would keep meeting the same station of a file in order of time."""
    return np.arange(rows) if rows <= MOST_ROWS else (np.arange(MOST_ROWS) * _GOLDEN_RATIO % 1 * rows).astype(np.intp)


def _full_values(series: Codes, values: Values, size: int) -> Values:
    """Returns each series' full value, or NaN if it has none. One more NaN at the end serves NO_SERIES."""
    sizes = np.bincount(series, minlength=size + 1)
    positions = np.cumsum(sizes) - sizes + (FULL_QUANTILE * sizes).astype(np.intp)
    full = np.full(size + 1, np.nan)
    full[sizes > 0] = values[np.lexsort((values, series))][positions[sizes > 0]]
    full[full == 0] = np.nan
    return full


def _written(value: np.float64) -> str:
    return np.format_float_positional(value, trim="-")
