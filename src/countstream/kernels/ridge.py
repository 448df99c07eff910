"""Weighted ridge regression on rows of features, in single precision where the hours are many."""

import numpy as np

from countstream.kernels.arrays import Floats, Singles
from countstream.kernels.jit import allocating, routine

BLOCK_HOURS = 1024  # So many hours of all rows fit the processor's cache.


@allocating
def gram(rows: Singles, weights: Singles) -> Floats:
    """The weighted sums of the products of each pair of rows. Four are made at a time, which spares loads."""
    size = len(rows)
    products, weighted = np.zeros((size, size)), np.empty(BLOCK_HOURS, np.float32)
    for first in range(0, len(weights), BLOCK_HOURS):
        end = min(first + BLOCK_HOURS, len(weights))
        for i in range(size):
            row, shares = rows[i, first:end], weights[first:end]
            for t in range(end - first):
                weighted[t] = row[t] * shares[t]
            for j in range(0, i + 1, 4):
                sums = _four_sums(weighted, rows, j, i, first, end)
                for k in range(min(4, i + 1 - j)):
                    products[i, j + k] = products[j + k, i] = products[i, j + k] + sums[k]
    return products


@routine
def _four_sums(
    weighted: Singles, rows: Singles, j: int, last: int, first: int, end: int
) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """The products with the rows from `j` on, of which none beyond the row `last` is read."""
    second, third, fourth = min(j + 1, last), min(j + 2, last), min(j + 3, last)
    a = b = c = d = np.float32(0.0)
    for t in range(end - first):
        at = np.uint64(first + t)
        a += weighted[t] * rows[j, at]
        b += weighted[t] * rows[second, at]
        c += weighted[t] * rows[third, at]
        d += weighted[t] * rows[fourth, at]
    return a, b, c, d


@allocating
def add_ridge(products: Floats, share: float) -> None:
    for i in range(len(products)):
        products[i, i] += share * products[i, i] + 1e-9


@allocating
def sweep(matrix: Floats, k: int) -> None:
    """Regress the other variables of a covariance matrix on variable k. Sweeping all gives the negated inverse."""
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
    """The coefficients of the last row on the others."""
    products = gram(rows, weights)
    add_ridge(products, share)
    for k in range(len(rows) - 1):
        sweep(products, k)
    return products[-1, :-1]
