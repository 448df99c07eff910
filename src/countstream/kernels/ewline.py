"""A straight line fitted by exponentially weighted least squares, and updated recursively at irregular times.

The line minimises  Σ weight · exp(-rate · age) · (line(time) - value)².  The state holds weighted means and centred
sums rather than raw moments, so nothing cancels when a long gap leaves the old points almost no weight.
"""

import math

import numpy as np

from countstream.kernels.arrays import Floats
from countstream.kernels.jit import inlined, kernel
from countstream.kernels.records import Record, Table


class Line(Record):
    """The running sums of one fit. The sums of squares and products are weighted, and taken about the means."""

    time: float  # the time of the latest point
    weight: float  # the sum of the decayed weights
    mean_age: float  # the weighted mean of the points' ages at `time`
    mean_value: float
    time_squares: float
    products: float  # the sum of the products of time and value
    value_squares: float


@inlined
def add_point(line: Line, time: float, value: float, weight: float, decay: float) -> None:
    """Update the line with one point, whose time must not be before that of the previous point.

    `decay` is exp(-rate), the share of a weight that is left after one unit of time.
    """
    elapsed = time - line.time
    kept = decay if elapsed == 1.0 else decay ** max(elapsed, 0.0)
    old_weight = line.weight * kept
    share = 1.0 / (old_weight + weight)
    time_offset, value_offset = line.mean_age + elapsed, value - line.mean_value
    cross_weight = old_weight * weight * share
    line.time, line.weight = time, old_weight + weight
    line.mean_age = time_offset * old_weight * share
    line.mean_value += value_offset * weight * share
    line.time_squares = line.time_squares * kept + cross_weight * time_offset * time_offset
    line.products = line.products * kept + cross_weight * time_offset * value_offset
    line.value_squares = line.value_squares * kept + cross_weight * value_offset * value_offset


@inlined
def slope(line: Line) -> float:
    """Return the line's slope, which is zero until points at two different times have weight."""
    return float(line.products / line.time_squares) if line.time_squares > 0.0 else 0.0


@inlined
def scatter(line: Line) -> float:
    """Return the weighted standard deviation of the points about the line."""
    return math.sqrt(max(line.value_squares - slope(line) * line.products, 0.0) / line.weight)


@kernel
def follow_lines(lines: Table[Line], times: Floats, values: Floats, rate: float) -> tuple[Floats, Floats]:
    """Update one line per series, and return each line's slope and fitted value at every time.

    `values` has a row for each time and a column for each series. NaN is a missing value.
    """
    slopes, fitted = np.empty(values.shape), np.empty(values.shape)
    decay = math.exp(-rate)
    for i in range(len(times)):
        for series in range(len(lines)):
            line = lines[series]
            if not np.isnan(values[i, series]):
                add_point(line, times[i], values[i, series], 1.0, decay)
            slopes[i, series] = slope(line)
            fitted[i, series] = line.mean_value + slope(line) * (line.mean_age + times[i] - line.time)
    return slopes, fitted
