"""An exponentially weighted straight line, updated one point at a time at irregular times.

The line minimises  Σ weight · exp(-rate · age) · (line(time) - value)².  The state holds weighted means and centred
sums rather than raw moments, so nothing cancels when a long gap leaves the old points almost no weight.
"""

import math

import numpy as np

from countstream.kernels.arrays import Floats
from countstream.kernels.jit import inlined, kernel
from countstream.kernels.records import Record, Table


class Line(Record):
    time: float  # of the latest point
    weight: float
    mean_age: float
    mean_value: float
    time_squares: float
    products: float
    value_squares: float


@inlined
def add_point(line: Line, time: float, value: float, weight: float, decay: float) -> None:
    """`decay` is exp(-rate), the share of weight left after one unit of time. Times must not decrease."""
    elapsed = time - line.time
    kept = decay if elapsed == 1.0 else decay ** max(elapsed, 0.0)
    old = line.weight * kept
    share = 1.0 / (old + weight)
    ahead, above = line.mean_age + elapsed, value - line.mean_value
    pull = old * weight * share
    line.time, line.weight = time, old + weight
    line.mean_age = ahead * old * share
    line.mean_value += above * weight * share
    line.time_squares = line.time_squares * kept + pull * ahead * ahead
    line.products = line.products * kept + pull * ahead * above
    line.value_squares = line.value_squares * kept + pull * above * above


@inlined
def slope(line: Line) -> float:
    """Zero until points at two times have weight."""
    return float(line.products / line.time_squares) if line.time_squares > 0.0 else 0.0


@inlined
def scatter(line: Line) -> float:
    """The weighted standard deviation of the points about the line."""
    return math.sqrt(max(line.value_squares - slope(line) * line.products, 0.0) / line.weight)


@kernel
def follow_lines(lines: Table[Line], times: Floats, values: Floats, rate: float) -> tuple[Floats, Floats]:
    """Add values held by time and series, where NaN is missing. Returns the slopes and the lines' heights."""
    slopes, heights = np.empty(values.shape), np.empty(values.shape)
    decay = math.exp(-rate)
    for i in range(len(times)):
        for series in range(len(lines)):
            line = lines[series]
            if not np.isnan(values[i, series]):
                add_point(line, times[i], values[i, series], 1.0, decay)
            slopes[i, series] = slope(line)
            heights[i, series] = line.mean_value + slope(line) * (line.mean_age + times[i] - line.time)
    return slopes, heights
