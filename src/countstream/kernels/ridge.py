"""Weighted ridge regression, by the sweep operator on the Gram matrix (Goodnight, 1979).

Each variable is a row, with a column for each hour. The sums over a block of hours are in single precision, for speed,
and all else is in double precision.
"""

from typing import TypeAlias

import numpy as np

from countstream.kernels.arrays import Floats, Singles, wide_unsigned
from countstream.kernels.jit import allocating, inlined, routine

BLOCK_HOURS = 1024  # This many hours of all rows fit the processor's cache.

Three: TypeAlias = tuple[np.float32, np.float32, np.float32]


@allocating
def gram(rows: Singles, weights: Singles) -> Floats:
    """Return the weighted sum of the products of each pair of rows. Working on 3 by 3 at a time spares loads."""
    size = len(rows)
    products, weighted = np.zeros((size, size)), np.zeros((3, BLOCK_HOURS), np.float32)
    for first in range(0, len(weights), BLOCK_HOURS):
        end = min(first + BLOCK_HOURS, len(weights))
        for i in range(0, size, 3):
            for k in range(min(3, size - i)):
                for t in range(end - first):
                    weighted[k, t] = rows[i + k, wide_unsigned(first + t)] * weights[wide_unsigned(first + t)]
            for j in range(0, i + 1, 3):
                sums = _nine_sums(weighted, rows, j, first, end)
                for column in range(min(3, size - j)):
                    for k in range(min(3, size - i)):
                        products[i + k, j + column] += sums[column][k]
    for i in range(size):
        for j in range(i):
            products[j, i] = products[i, j]
    return products


@routine
def _nine_sums(weighted: Singles, rows: Singles, j: int, first: int, end: int) -> tuple[Three, Three, Three]:
    """Multiply the three weighted rows with three rows from `j` on. The last row stands in for any beyond it."""
    second, third = min(j + 1, len(rows) - 1), min(j + 2, len(rows) - 1)
    a = b = c = np.float32(0.0), np.float32(0.0), np.float32(0.0)
    for t in range(end - first):
        at, three = wide_unsigned(first + t), (weighted[0, t], weighted[1, t], weighted[2, t])
        a, b, c = _plus(a, three, rows[j, at]), _plus(b, three, rows[second, at]), _plus(c, three, rows[third, at])
    return a, b, c


@inlined
def _plus(sums: Three, values: Three, factor: np.float32) -> Three:
    return sums[0] + factor * values[0], sums[1] + factor * values[1], sums[2] + factor * values[2]


@allocating
def add_ridge(products: Floats, share: float) -> None:
    """Raise each diagonal element by this share of itself, so that the penalty does not depend on a row's scale."""
    for i in range(len(products)):
        products[i, i] += share * products[i, i] + 1e-9


@allocating
def sweep(matrix: Floats, k: int) -> None:
    """Regress the other variables of a covariance matrix on variable k, in place.

    Row and column k then hold the coefficients, and the rest holds the residuals' covariance. Sweeping every variable
    gives the negated inverse.
    """
    pivot = 1.0 / matrix[k, k]
    for i in range(len(matrix)):
        if i != k:
            share = matrix[i, k] * pivot
            for j in range(len(matrix)):
                matrix[i, j] -= share * matrix[k, j]
            matrix[i, k] = share
    for j in range(len(matrix)):
        matrix[k, j] *= pivot
    matrix[k, k] = -pivot


@allocating
def ridge(rows: Singles, weights: Singles, share: float) -> Floats:
    """Return the coefficients of the last row's regression on the others. `share` is the penalty of `add_ridge`."""
    products = gram(rows, weights)
    add_ridge(products, share)
    for k in range(len(rows) - 1):
        sweep(products, k)
    return products[-1, :-1]
