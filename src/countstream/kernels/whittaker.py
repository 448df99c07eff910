"""Whittaker-Henderson smoothing of a series, with weights.

The smooth z minimises  Σ weight (value - z)² + smoothing Σ (Δ^order z)²,  so it solves the band system
(W + smoothing D'D) z = W values, where D takes differences. A weight of zero marks a missing value.
"""

import numpy as np

from countstream.kernels.arrays import Floats
from countstream.kernels.banded import factorise, solve
from countstream.kernels.jit import allocating, kernel, vector_kernel


@kernel
def difference_stencil(order: int) -> Floats:
    """Return the coefficients of (1 - B)^order, where B is the backshift operator."""
    stencil = np.ones(order + 1)
    for k in range(1, order + 1):
        stencil[k] = -stencil[k - 1] * (order - k + 1) / k
    return stencil


@kernel
def penalty_band(size: int, order: int) -> Floats:
    """Return the penalty matrix D'D in the band storage of `kernels.banded`."""
    stencil = difference_stencil(order)
    band = np.zeros((size, order + 1))
    for last in range(order, size):
        for back in range(order + 1):
            for lag in range(order + 1 - back):
                band[last - back, lag] += stencil[back] * stencil[back + lag]
    return band


@kernel
def whittaker(values: Floats, weights: Floats, smoothing: float, order: int) -> Floats:
    """Smooth one series. The result is all NaN if fewer than `order` values have weight, as it is then undetermined."""
    size = len(values)
    smoothed = np.empty(size)
    if np.count_nonzero(weights) < order:
        smoothed[:] = np.nan
        return smoothed
    first, end = 0, size
    while weights[first] == 0.0:
        first += 1
    while weights[end - 1] == 0.0:
        end -= 1
    if order == 2 and end - first > 3:
        _solve_second_order(values[first:end], weights[first:end], smoothing, smoothed[first:end])
    else:
        _solve_any_order(values[first:end], weights[first:end], smoothing, order, smoothed[first:end])
    # Beyond the data the smooth is a polynomial. Extrapolating it is exact, whereas solving through a long gap would
    # make the pivots vanish.
    stencil = difference_stencil(order)
    for i in range(end, size):
        smoothed[i] = 0.0
        for k in range(1, order + 1):
            smoothed[i] -= stencil[k] * smoothed[i - k]
    for i in range(first - 1, -1, -1):
        smoothed[i] = 0.0
        for k in range(1, order + 1):
            smoothed[i] -= stencil[k] * smoothed[i + k]
    return smoothed


@allocating
def smooth_steps(values: Floats, weights: Floats, smoothing: float) -> Floats:
    """Smooth one series with a penalty on first differences. At least one value must have weight.

    This is the case order = 1, as one forward and one backward pass that other kernels can call.
    """
    size = len(values)
    smoothed, kept = np.zeros(size), np.zeros(size)
    precision = total = 0.0
    for i in range(size):
        precision, total = precision + weights[i], total + weights[i] * values[i]
        smoothed[i], kept[i] = total / (precision + smoothing), smoothing / (precision + smoothing)
        if i < size - 1:
            precision, total = precision * kept[i], total * kept[i]
    smoothed[size - 1] = total / precision
    for i in range(size - 2, -1, -1):
        smoothed[i] += kept[i] * smoothed[i + 1]
    return smoothed


@kernel
def whittaker_many(values: Floats, weights: Floats, smoothing: Floats, order: int) -> Floats:
    """Smooth each row of `values` with its own weights and smoothing."""
    smoothed = np.empty(values.shape)
    for series in range(len(values)):
        row = whittaker(values[series], weights[series], smoothing[series], order)
        for i in range(len(row)):
            smoothed[series, i] = row[i]
    return smoothed


@kernel
def _solve_any_order(values: Floats, weights: Floats, smoothing: float, order: int, smoothed: Floats) -> None:
    size = len(values)
    band = penalty_band(size, order)
    for i in range(size):
        for lag in range(order + 1):
            band[i, lag] *= smoothing
        band[i, 0] += weights[i]
        smoothed[i] = weights[i] * values[i] if weights[i] > 0.0 else 0.0
    definite = factorise(band)
    solution = solve(band, smoothed)
    for i in range(size):
        smoothed[i] = solution[i] if definite else np.nan


@vector_kernel
def _solve_second_order(values: Floats, weights: Floats, smoothing: float, smoothed: Floats) -> None:
    """Solve the common case order = 2 with an unrolled L D L' factorisation, whose last two rows stay in registers."""
    size = len(values)
    near = np.empty(size)  # L[i + 1, i]
    far = np.empty(size)  # L[i + 2, i], which is also smoothing / D[i]
    coupling = near_1 = far_1 = far_2 = forward_1 = forward_2 = 0.0
    for i in range(size):
        from_end = min(i, size - 1 - i)
        diagonal = 6.0 if from_end > 1 else 5.0 if from_end == 1 else 1.0
        beside = -2.0 if i == 0 or i == size - 2 else -4.0
        inverse_pivot = 1.0 / (weights[i] + smoothing * (diagonal - far_2) - coupling * near_1)
        weighted = weights[i] * values[i] if weights[i] > 0.0 else 0.0
        forward = weighted - near_1 * forward_1 - far_2 * forward_2
        coupling = smoothing * (beside - near_1)
        near_1, far_1, far_2 = coupling * inverse_pivot, smoothing * inverse_pivot, far_1
        forward_1, forward_2 = forward, forward_1
        near[i], far[i], smoothed[i] = near_1, far_1, forward * inverse_pivot
    next_1 = next_2 = 0.0
    for i in range(size - 1, -1, -1):
        next_1, next_2 = smoothed[i] - far[i] * next_2 - near[i] * next_1, next_1
        smoothed[i] = next_1
