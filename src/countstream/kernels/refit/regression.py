"""Weighted ridge regression on rows of features, in single precision where the hours are many."""

import numpy as np

from countstream.kernels.arrays import Floats, Singles
from countstream.kernels.jit import allocating


@allocating
def gram(rows: Singles, weights: Singles) -> Floats:
    size = len(rows)
    products, weighted = np.empty((size, size)), np.empty(len(weights), np.float32)
    for i in range(size):
        for t in range(len(weights)):
            weighted[t] = rows[i, t] * weights[t]
        for j in range(i + 1):
            total = np.float32(0.0)
            for t in range(len(weights)):
                total += weighted[t] * rows[j, t]
            products[i, j] = products[j, i] = total
    return products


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
