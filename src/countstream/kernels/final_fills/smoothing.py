"""Weighted means that look both ways in time."""

import numpy as np

from countstream.kernels.arrays import Codes, Singles, wide
from countstream.kernels.jit import vector_kernel

TINY_WEIGHT = np.float32(1e-15)  # It keeps the sums of a long gap from becoming subnormal, which is slow.
GROUPS = 256
TRANSPOSED_HOURS = 128
BLUR_STEPS = (1, 2, 3, 5)  # In hours. Together they make a bell with a standard deviation of about 4.4 hours.


def local_mean(
    values: Singles, weights: Singles, half_life: float, groups: Codes | None = None, shrinkage: float = 0.0
) -> Singles:
    """For each hour, the exponentially weighted mean of the hours around it that are in the same group.

    `values` and `weights` are by hour, or by hour and series. The half-life counts hours of the group, so it is in days
    if the groups are the hours of the day. The mean is drawn towards 0 as if by a further value of weight `shrinkage`.
    """
    kept, shrinkage, flat = np.float32(0.5 ** (1.0 / half_life)), shrinkage + 1e-9, (values.ravel(), weights.ravel())
    if groups is None and values.ndim == 1:
        return _of_all_hours(*flat, float(kept), shrinkage)
    groups = np.zeros(len(values), np.uint8) if groups is None else groups
    return _by_group(*flat, groups, kept, np.float32(shrinkage)).reshape(values.shape)


def blurred(values: Singles) -> Singles:
    """A mean over about half a day. Beyond both ends the values are taken to be 0."""
    for hours in BLUR_STEPS:
        values = with_both_sides(values, hours, 0.25)
    return values


@vector_kernel
def transposed(values: Singles) -> Singles:
    """By series and hour, from hour and series. A few hours are taken at a time, so that each is fetched only once."""
    hours, series = values.shape
    rows = np.empty((series, hours), np.float32)
    for first in range(0, hours, TRANSPOSED_HOURS):
        for k in range(series):
            for t in range(first, min(first + TRANSPOSED_HOURS, hours)):
                rows[k, np.uint64(t)] = values[np.uint64(t), k]
    return rows


@vector_kernel
def with_both_sides(values: Singles, distance: int, share: float) -> Singles:
    """Each value takes this share from the one so far before it, and as much from the one so far after it."""
    means, own, other = np.empty_like(values), np.float32(1.0 - 2.0 * share), np.float32(share)
    for i in range(len(values)):
        means[i] = own * values[i]
    for i in range(len(values) - distance):
        means[i] += other * values[np.uint64(i + distance)]
    for i in range(len(values) - distance):
        means[np.uint64(i + distance)] += other * values[i]
    return means


@vector_kernel
def _of_all_hours(values: Singles, weights: Singles, kept: float, shrinkage: float) -> Singles:
    means, earlier_weights = np.empty_like(values), np.empty_like(values)
    total = weight = 0.0
    for t in range(len(values)):
        means[t], earlier_weights[t] = kept * total, kept * weight
        total = kept * total + (weights[t] * values[t] + TINY_WEIGHT)
        weight = kept * weight + (weights[t] + TINY_WEIGHT)
    total = weight = 0.0
    for t in range(len(values) - 1, -1, -1):
        total = kept * total + (weights[t] * values[t] + TINY_WEIGHT)
        weight = kept * weight + (weights[t] + TINY_WEIGHT)
        means[t] = (means[t] + total) / (earlier_weights[t] + weight + shrinkage)
    return means


@vector_kernel
def _by_group(values: Singles, weights: Singles, groups: Codes, kept: np.float32, shrinkage: np.float32) -> Singles:
    """The same recursions for each group and series, on flattened arrays.

    Consecutive hours mostly belong to consecutive groups. Such a run is one loop over memory, which SIMD makes quick.
    """
    series, starts, runs = len(values) // len(groups), np.zeros(len(groups) + 1, np.int64), 0
    for t in range(1, len(groups) + 1):
        if t == len(groups) or groups[t] != groups[t - 1] + 1:
            runs += 1
            starts[runs] = t
    means, earlier_weights = np.empty_like(values), np.empty_like(values)
    totals, sums = np.zeros(GROUPS * series, np.float32), np.zeros(GROUPS * series, np.float32)
    for run in range(runs):
        first, first_group = starts[run] * series, wide(groups[starts[run]]) * series
        for i in range(starts[run + 1] * series - first):
            at, group = np.uint64(first + i), np.uint64(first_group + i)
            total, weight = kept * totals[group], kept * sums[group]
            means[at], earlier_weights[at] = total, weight
            totals[group] = total + (weights[at] * values[at] + TINY_WEIGHT)
            sums[group] = weight + (weights[at] + TINY_WEIGHT)
    totals, sums = np.zeros(GROUPS * series, np.float32), np.zeros(GROUPS * series, np.float32)
    for run in range(runs - 1, -1, -1):
        first, first_group = starts[run] * series, wide(groups[starts[run]]) * series
        for i in range(starts[run + 1] * series - first):
            at, group = np.uint64(first + i), np.uint64(first_group + i)
            total = kept * totals[group] + (weights[at] * values[at] + TINY_WEIGHT)
            weight = kept * sums[group] + (weights[at] + TINY_WEIGHT)
            totals[group], sums[group] = total, weight
            means[at] = (means[at] + total) / (earlier_weights[at] + weight + shrinkage)
    return means
