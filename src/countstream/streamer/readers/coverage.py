"""Recognises a column that may say how much of each interval was counted: samples, minutes or a percentage.

Such a column stands at one full value in most rows of a series, hardly ever exceeds it, and is sometimes lower. The
full value may differ between series, as a number of samples does with the number of lanes. Only the column's shape
is tested here; `checks/validity.py` tests whether the counts fall with it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from countstream.streamer.readers.layout.sample import MOST_ROWS
from countstream.streamer.readers.series import NO_SERIES, Cells
from countstream.streamer.readers.times.timeline import TICK_MINUTES, Timeline
from countstream.streamer.tables.clocks import HOUR_MINUTES
from countstream.streamer.tables.numbers import lenient_number
from countstream.streamer.tables.table import Codes, Column, Mask, Rows, Values

TOLERANCE = 0.05  # of the full value, since a clock that jitters gives 59 or 61 samples for 60
FULL_QUANTILE = 0.75  # of a series' values, which is taken as its full value
MIN_FULL_SHARE = 0.5  # of the rows are at the full value
MAX_OVERFULL_SHARE = 0.02  # of the rows are above it, as the hour is in which the clocks go back
MIN_COMMONEST_SHARE = 0.05  # of the rows hold the commonest text; this rules out most columns without parsing them

_GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Coverage:
    values: Values  # for each row, NaN where there is no number or no series
    full: Values  # for each row, the full value of its series

    @cached_property
    def shares(self) -> Values:
        return self.values / self.full

    @cached_property
    def is_partial(self) -> Mask:
        return self.shares < 1 - TOLERANCE

    @cached_property
    def is_full(self) -> Mask:
        return np.asarray(np.abs(self.shares - 1) <= TOLERANCE)

    def full_values(self) -> list[str]:
        return [f"{value:g}" for value in np.unique(self.full[self.is_full]).tolist()]

    def condition(self) -> str:
        """Returns the operator and value with which --keep-rows keeps the fully covered rows."""
        lowest = self.values[self.is_full].min()
        return f">={lowest:g}" if self.values[self.is_partial].max() < lowest else "=" + "|".join(self.full_values())

    def is_interval_length(self, timeline: Timeline) -> bool:
        """Whether the low values belong to shorter intervals, which start at other minutes than the full ones do."""
        ticks = (timeline.minute % HOUR_MINUTES // TICK_MINUTES).astype(np.uint8)[timeline.codes[:, 0]]
        return bool(np.isin(ticks[self.is_partial], np.unique(ticks[self.is_full])).mean() <= 2 / 3)


def find_coverage(column: Column, cells: Cells) -> Coverage | None:
    """Returns None for a column of any other shape. A sample decides, so that most columns cost no pass of the file."""
    if len(column.present) < 2 or column.tally.max() < MIN_COMMONEST_SHARE * len(column.codes):
        return None
    if not column.mostly(lambda text: lenient_number(text) is not None):
        return None
    numbers = np.array([lenient_number(text) for text in column.texts], np.float32)
    numbers[(numbers < 0) | np.isinf(numbers)] = np.nan
    rows = _scattered_rows(len(column.codes))
    series, values = cells.series[rows].max(axis=1), numbers[column.codes[rows]]
    is_known = (series != NO_SERIES) & np.isfinite(values)
    full = _full_values(series[is_known], values[is_known], len(cells.keys))
    sample = Coverage(values[is_known], full[series[is_known]])
    if sample.is_full.sum() < max(MIN_FULL_SHARE * is_known.sum(), 1):
        return None
    if (sample.shares > 1 + TOLERANCE).sum() > max(MAX_OVERFULL_SHARE * is_known.sum(), 1):
        return None
    # The sample may have missed a rare low value. But if all values are full ones, they are such as a station's code.
    if not sample.is_partial.any() and np.isin(numbers[np.isfinite(numbers)], full).all():
        return None
    coverage = Coverage(numbers[column.codes], full[cells.series.max(axis=1)])
    return coverage if coverage.is_partial.any() else None


def _scattered_rows(rows: int) -> Rows:
    """Picks rows at uneven steps, since even ones would keep meeting the same station of a file in order of time."""
    return np.arange(rows) if rows <= MOST_ROWS else (np.arange(MOST_ROWS) * _GOLDEN_RATIO % 1 * rows).astype(np.intp)


def _full_values(series: Codes, values: Values, size: int) -> Values:
    """Returns each series' full value, or NaN if it has none. One more NaN at the end serves NO_SERIES."""
    sizes = np.bincount(series, minlength=size + 1)
    positions = np.cumsum(sizes) - sizes + (FULL_QUANTILE * sizes).astype(np.intp)
    full = np.full(size + 1, np.nan, np.float32)
    full[sizes > 0] = values[np.lexsort((values, series))][positions[sizes > 0]]
    full[full == 0] = np.nan
    return full
