"""Exponentially weighted means that look both ways in time."""

import numpy as np

from countstream.kernels.arrays import Codes, Singles
from countstream.kernels.jit import vector_kernel

TINY_WEIGHT = np.float32(1e-15)  # It keeps the sums of a long gap from becoming subnormal, which is slow.


def local_mean(
    values: Singles, weights: Singles, half_life: float, groups: Codes | None = None, shrinkage: float = 0.0
) -> Singles:
    """For each hour, the weighted mean of the hours around it that are in the same group.

    `values` and `weights` are by hour, or by hour and series. The half-life counts hours of the group, so it is in days
    if the groups are the hours of the day. The mean is drawn towards 0 as if by a further value of weight `shrinkage`.
    """
    groups = np.zeros(len(values), np.uint8) if groups is None else groups
    kept, shrinkage = 0.5 ** (1.0 / half_life), shrinkage + 1e-9
    if values.ndim == 1:
        return _of_one_series(values, weights, groups, kept, shrinkage)
    return _of_many_series(values, weights, groups, kept, shrinkage)


@vector_kernel
def _of_one_series(values: Singles, weights: Singles, groups: Codes, kept: float, shrinkage: float) -> Singles:
    means, earlier_weights = np.empty(len(values), np.float32), np.empty(len(values), np.float32)
    sums, totals = np.zeros(256), np.zeros(256)
    for t in range(len(values)):
        group = groups[t]
        means[t], earlier_weights[t] = kept * sums[group], kept * totals[group]
        sums[group] = kept * sums[group] + (weights[t] * values[t] + TINY_WEIGHT)
        totals[group] = kept * totals[group] + (weights[t] + TINY_WEIGHT)
    sums, totals = np.zeros(256), np.zeros(256)
    for t in range(len(values) - 1, -1, -1):
        group = groups[t]
        sums[group] = kept * sums[group] + (weights[t] * values[t] + TINY_WEIGHT)
        totals[group] = kept * totals[group] + (weights[t] + TINY_WEIGHT)
        means[t] = (means[t] + sums[group]) / (earlier_weights[t] + totals[group] + shrinkage)
    return means


@vector_kernel
def _of_many_series(values: Singles, weights: Singles, groups: Codes, kept: float, shrinkage: float) -> Singles:
    """The same recursions, with the series in the lanes of SIMD."""
    hours, series = values.shape
    means, earlier_weights = np.empty((hours, series), np.float32), np.empty((hours, series), np.float32)
    share, least = np.float32(kept), np.float32(shrinkage)
    sums, totals = np.zeros((256, series), np.float32), np.zeros((256, series), np.float32)
    for t in range(hours):
        group = groups[t]
        for k in range(series):
            means[t, k], earlier_weights[t, k] = share * sums[group, k], share * totals[group, k]
            sums[group, k] = means[t, k] + (weights[t, k] * values[t, k] + TINY_WEIGHT)
            totals[group, k] = earlier_weights[t, k] + (weights[t, k] + TINY_WEIGHT)
    sums, totals = np.zeros((256, series), np.float32), np.zeros((256, series), np.float32)
    for t in range(hours - 1, -1, -1):
        group = groups[t]
        for k in range(series):
            sums[group, k] = share * sums[group, k] + (weights[t, k] * values[t, k] + TINY_WEIGHT)
            totals[group, k] = share * totals[group, k] + (weights[t, k] + TINY_WEIGHT)
            means[t, k] = (means[t, k] + sums[group, k]) / (earlier_weights[t, k] + totals[group, k] + least)
    return means
