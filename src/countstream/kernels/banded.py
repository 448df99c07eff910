"""Cholesky factorisation and solves for symmetric positive definite band matrices, in time linear in their size.

A matrix A is stored by the rows of its lower band: `band[i, lag]` is A[i, i - lag]. Its factorisation L D L' is stored
in the same way, with the pivots D in place of L's unit diagonal.
"""

import numpy as np

from countstream.kernels.arrays import Floats
from countstream.kernels.jit import kernel, vector_kernel


@vector_kernel
def factorise(band: Floats) -> bool:
    """Overwrite the matrix with its L D L' factor. Return False if it is not positive definite."""
    size, width = band.shape
    scaled = np.empty(width)  # the current row of L D
    for i in range(size):
        reach = min(i, width - 1)
        pivot = band[i, 0]
        for lag in range(reach, 0, -1):
            entry = band[i, lag]
            earlier, known = band[i - lag, 1:], scaled[lag + 1 :]
            for k in range(reach - lag):
                entry -= known[k] * earlier[k]
            scaled[lag] = entry
            band[i, lag] = entry / band[i - lag, 0]
            pivot -= entry * band[i, lag]
        if not pivot > 0.0:
            return False
        band[i, 0] = pivot
    return True


@vector_kernel
def solve(factor: Floats, right: Floats) -> Floats:
    """Solve A x = right for x, given the factor of A."""
    size, width = factor.shape
    x = np.empty(size)
    for i in range(size):
        entry = right[i]
        for lag in range(min(i, width - 1), 0, -1):
            entry -= factor[i, lag] * x[i - lag]
        x[i] = entry
    for i in range(size - 1, -1, -1):
        entry = x[i] / factor[i, 0]
        for lag in range(min(size - 1 - i, width - 1), 0, -1):
            entry -= factor[i + lag, lag] * x[i + lag]
        x[i] = entry
    return x


@vector_kernel
def solve_columns(factor: Floats, right: Floats) -> Floats:
    """Solve A X = right for X, given the factor of A. All columns are done in one pass over the factor."""
    (size, width), columns = factor.shape, right.shape[1]
    x = np.empty((size, columns))
    for i in range(size):
        for column in range(columns):
            x[i, column] = right[i, column]
        for lag in range(1, min(i, width - 1) + 1):
            multiplier = factor[i, lag]
            for column in range(columns):
                x[i, column] -= multiplier * x[i - lag, column]
    for i in range(size - 1, -1, -1):
        inverse_pivot = 1.0 / factor[i, 0]
        for column in range(columns):
            x[i, column] *= inverse_pivot
        for lag in range(1, min(size - 1 - i, width - 1) + 1):
            multiplier = factor[i + lag, lag]
            for column in range(columns):
                x[i, column] -= multiplier * x[i + lag, column]
    return x


@vector_kernel
def multiply(band: Floats, vector: Floats) -> Floats:
    size, width = band.shape
    product = np.empty(size)
    for i in range(size):
        entry = band[i, 0] * vector[i]
        for lag in range(1, min(i, width - 1) + 1):
            entry += band[i, lag] * vector[i - lag]
            product[i - lag] += band[i, lag] * vector[i]
        product[i] = entry
    return product


@kernel
def log_determinant(factor: Floats) -> float:
    return float(np.log(factor[:, 0]).sum())


@vector_kernel
def inverse_band(factor: Floats) -> Floats:
    """Return the entries of A⁻¹ that lie within the band, from the factor of A, by Takahashi's recursion."""
    size, width = factor.shape
    inverse = np.zeros((size, width))
    column, product = np.empty(width), np.empty(width)
    for i in range(size - 1, -1, -1):
        reach = min(size - 1 - i, width - 1)
        for lag in range(1, reach + 1):
            column[lag] = factor[i + lag, lag]
        for lag in range(1, reach + 1):
            row = inverse[i + lag]
            total = row[0] * column[lag]
            for k in range(1, lag):
                total += row[lag - k] * column[k]
                product[k] += row[lag - k] * column[lag]
            product[lag] = total
        diagonal = 1.0 / factor[i, 0]
        for lag in range(1, reach + 1):
            inverse[i + lag, lag] = -product[lag]
            diagonal += column[lag] * product[lag]
        inverse[i, 0] = diagonal
    return inverse
