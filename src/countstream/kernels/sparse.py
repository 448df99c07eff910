"""Kernels for a sparse design matrix X in compressed sparse row (CSR) form: coding its factors, and its products."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import Floats, Integers
from countstream.kernels.jit import kernel


class Rows(NamedTuple):
    """The arrays of a CSR matrix, which scipy calls indptr, indices and data, and its number of columns."""

    starts: NDArray[np.int32]  # row i has the entries from starts[i] up to starts[i + 1]
    columns: NDArray[np.int32]
    values: Floats
    width: int


@kernel
def rank_labels(labels: Integers, lowest: int, highest: int) -> tuple[Integers, Integers]:
    """Code integer labels without sorting them, by a table from `lowest` to `highest`.

    Returns the position at which each distinct label last occurs, in ascending order of label, and for every entry of
    `labels` the rank of its label.
    """
    last = np.full(highest - lowest + 1, -1)
    for i, label in enumerate(labels):
        last[label - lowest] = i
    rank, distinct = np.empty_like(last), 0
    for label in range(len(last)):
        if last[label] >= 0:
            last[distinct], rank[label] = last[label], distinct
            distinct += 1
    ranks = np.empty(len(labels), np.int64)
    for i, label in enumerate(labels):
        ranks[i] = rank[label - lowest]
    return last[:distinct], ranks


@kernel
def weighted_gram(rows: Rows, weights: Floats) -> Floats:
    """Return X' diag(weights) X as a dense matrix."""
    starts, columns, values, width = rows
    half = np.zeros((width, width))
    for i in range(len(weights)):
        for a in range(starts[i], starts[i + 1]):
            weighted = weights[i] * values[a]
            for b in range(starts[i], a):
                half[columns[a], columns[b]] += weighted * values[b]
            half[columns[a], columns[a]] += 0.5 * weighted * values[a]
    for j in range(width):
        for k in range(j + 1):
            half[j, k] = half[k, j] = half[j, k] + half[k, j]
    return half


@kernel
def quadratic_forms(rows: Rows, matrix: Floats) -> Floats:
    """Return x' matrix x for each row x of X."""
    starts, columns, values, _ = rows
    forms = np.zeros(len(starts) - 1)
    for i in range(len(forms)):
        for a in range(starts[i], starts[i + 1]):
            for b in range(starts[i], starts[i + 1]):
                forms[i] += values[a] * matrix[columns[a], columns[b]] * values[b]
    return forms
