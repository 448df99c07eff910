"""Weighted moving means that look both ways in time.

`local_mean` is two-sided exponential smoothing: one recursion runs forwards and one backwards, so it takes linear time.
"""

import numpy as np

from countstream.kernels.arrays import Codes, Singles, wide, wide_unsigned
from countstream.kernels.jit import vector_kernel

TINY_WEIGHT = np.float32(1e-15)  # This is added in each hour, or the sums of a long gap become subnormal, and slow.
GROUPS = 256  # An hour's group is one byte, so there are at most this many.
# This many hours of all series are transposed at a time, while they are in the processor's cache.
TRANSPOSED_HOURS = 128
BLUR_STEPS = (1, 2, 3, 5)  # Three-point means over these distances, in hours, add up to a bell-shaped window.


def local_mean(
    values: Singles, weights: Singles, half_life: float, groups: Codes | None = None, shrinkage: float = 0.0
) -> Singles:
    """Return for each hour the exponentially weighted mean of the hours around it that are in the same group.

    `values` and `weights` are by hour, or by hour and series. The half-life counts hours of the group, so it is in days
    if the groups are the hours of the day. The mean is drawn towards 0 as if by a further value of weight `shrinkage`.
    """
    decay, shrinkage, flat = np.float32(0.5 ** (1.0 / half_life)), shrinkage + 1e-9, (values.ravel(), weights.ravel())
    if groups is None and values.ndim == 1:
        return _ungrouped_means(*flat, float(decay), shrinkage)
    groups = np.zeros(len(values), np.uint8) if groups is None else groups
    return _grouped_means(*flat, groups, decay, np.float32(shrinkage)).reshape(values.shape)


def blurred(values: Singles) -> Singles:
    """Smooth with a bell-shaped window whose standard deviation is 4.4 hours. Values beyond the ends count as 0."""
    for hours in BLUR_STEPS:
        values = three_point_mean(values, hours, 0.25)
    return values


@vector_kernel
def transposed(values: Singles) -> Singles:
    """Turn an array by hour and series into a contiguous one by series and hour."""
    hours, series = values.shape
    rows = np.empty((series, hours), np.float32)
    for first in range(0, hours, TRANSPOSED_HOURS):
        for k in range(series):
            for t in range(first, min(first + TRANSPOSED_HOURS, hours)):
                rows[k, wide_unsigned(t)] = values[wide_unsigned(t), k]
    return rows


@vector_kernel
def three_point_mean(values: Singles, distance: int, share: float) -> Singles:
    """Mix each value with the two that lie `distance` before and after it, each of which gets the weight `share`."""
    means, own, other = np.empty_like(values), np.float32(1.0 - 2.0 * share), np.float32(share)
    for i in range(len(values)):
        means[i] = own * values[i]
    for i in range(len(values) - distance):
        means[i] += other * values[wide_unsigned(i + distance)]
    for i in range(len(values) - distance):
        means[wide_unsigned(i + distance)] += other * values[i]
    return means


@vector_kernel
def _ungrouped_means(values: Singles, weights: Singles, decay: float, shrinkage: float) -> Singles:
    means, earlier_weights = np.empty_like(values), np.empty_like(values)
    total = weight = 0.0
    for t in range(len(values)):
        means[t], earlier_weights[t] = decay * total, decay * weight
        total = decay * total + (weights[t] * values[t] + TINY_WEIGHT)
        weight = decay * weight + (weights[t] + TINY_WEIGHT)
    total = weight = 0.0
    for t in range(len(values) - 1, -1, -1):
        total = decay * total + (weights[t] * values[t] + TINY_WEIGHT)
        weight = decay * weight + (weights[t] + TINY_WEIGHT)
        means[t] = (means[t] + total) / (earlier_weights[t] + weight + shrinkage)
    return means


@vector_kernel
def _grouped_means(
    values: Singles, weights: Singles, groups: Codes, decay: np.float32, shrinkage: np.float32
) -> Singles:
    """Run the recursions of `_ungrouped_means` for each group and series, on flattened arrays.

    Consecutive hours mostly belong to consecutive groups. Such a run is one loop over memory, which SIMD makes quick.
    """
    series, starts, runs = len(values) // len(groups), np.zeros(len(groups) + 1, np.int64), 0
    for t in range(1, len(groups) + 1):
        if t == len(groups) or groups[t] != groups[t - 1] + 1:
            runs += 1
            starts[runs] = t
    means, earlier_weights = np.empty_like(values), np.empty_like(values)
    totals, total_weights = np.zeros(GROUPS * series, np.float32), np.zeros(GROUPS * series, np.float32)
    for run in range(runs):
        first, first_group = starts[run] * series, wide(groups[starts[run]]) * series
        for i in range(starts[run + 1] * series - first):
            at, group = wide_unsigned(first + i), wide_unsigned(first_group + i)
            total, weight = decay * totals[group], decay * total_weights[group]
            means[at], earlier_weights[at] = total, weight
            totals[group] = total + (weights[at] * values[at] + TINY_WEIGHT)
            total_weights[group] = weight + (weights[at] + TINY_WEIGHT)
    totals, total_weights = np.zeros(GROUPS * series, np.float32), np.zeros(GROUPS * series, np.float32)
    for run in range(runs - 1, -1, -1):
        first, first_group = starts[run] * series, wide(groups[starts[run]]) * series
        for i in range(starts[run + 1] * series - first):
            at, group = wide_unsigned(first + i), wide_unsigned(first_group + i)
            total = decay * totals[group] + (weights[at] * values[at] + TINY_WEIGHT)
            weight = decay * total_weights[group] + (weights[at] + TINY_WEIGHT)
            totals[group], total_weights[group] = total, weight
            means[at] = (means[at] + total) / (earlier_weights[at] + weight + shrinkage)
    return means
