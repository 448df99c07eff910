"""Sparse design matrices with named terms, and the products with them that the models need.

Each distinct row, called a cell, is stored once. Ten years of hours have only some 1,700 combinations of hour, day type
and year, so most products need only those rows.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from countstream.kernels.arrays import Flags, Floats, Integers
from countstream.kernels.sparse import Rows, quadratic_forms, rank_labels, weighted_gram
from countstream.streamer.offline.results import FitError

INTERCEPT = "intercept"
NO_COLUMN = -1

Scalar = TypeVar("Scalar", bound=np.generic)


class Term(NamedTuple):
    """Columns that enter or leave a model together."""

    name: str
    columns: tuple[str, ...]
    reference: str | None = None  # for a factor, the level that has no column


class Block(NamedTuple):
    """One term's part of a design under construction. Each observation has an entry in at most one of its columns."""

    term: Term
    codes: Integers  # by observation: an index into term.columns, or NO_COLUMN
    values: Floats | None = None  # by observation: the entry; None for a factor, whose entries are all 1


@dataclass(frozen=True, eq=False)
class Design:
    """A design matrix with named columns. Build it with `make_design` or `calendar_design`."""

    terms: tuple[Term, ...]
    cells: csr_array  # the distinct rows
    cell: Integers  # by observation: the index of its row in `cells`
    complete: Flags  # by observation: False where a covariate is missing, which leaves the observation out

    def __len__(self) -> int:
        return len(self.cell)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(column for term in self.terms for column in term.columns)

    @cached_property
    def matrix(self) -> csr_array:
        """The full matrix X, with one row per observation."""
        return csr_array(self.cells[self.cell])

    def keep(self, terms: Collection[str]) -> "Design":
        """Return a design that has only the terms with these names."""
        if unknown := set(terms) - {term.name for term in self.terms}:
            raise FitError(f"the design has no term {', '.join(sorted(unknown))}")
        kept = tuple(term for term in self.terms if term.name in terms)
        return Design(kept, csr_array(self.cells[:, columns_of(self, terms)]), self.cell, self.complete)


def make_design(
    size: int,
    *,
    factors: Mapping[str, ArrayLike] | None = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    intercept: bool = True,
) -> Design:
    """Build a design for `size` observations. A factor gets an indicator column for each level but its lowest."""
    blocks = [intercept_block(size)] if intercept else []
    for name, labels in (factors or {}).items():
        column = _check_length(np.asarray(labels), size, name)
        examples, codes = _encode(column)
        levels = tuple(f"{name}={level}" for level in column[examples].tolist())
        codes -= 1  # the lowest level becomes NO_COLUMN
        blocks.append(Block(Term(name, levels[1:], levels[0]), codes))
    blocks += [covariate_block(name, values, size) for name, values in (covariates or {}).items()]
    return assemble(size, blocks)


def intercept_block(size: int) -> Block:
    return Block(Term(INTERCEPT, (INTERCEPT,)), np.zeros(size, np.int64))


def covariate_block(name: str, values: ArrayLike, size: int) -> Block:
    return Block(Term(name, (name,)), np.zeros(size, np.int64), float_column(values, size, name))


def assemble(size: int, blocks: Sequence[Block]) -> Design:
    """Put the blocks side by side to make a design of `size` observations."""
    blocks = [block for block in blocks if block.term.columns]
    names = [block.term.name for block in blocks]
    if repeated := {name for name in names if names.count(name) > 1}:
        raise FitError(f"two terms are called {min(repeated)}: rename one")
    example, cell = _find_cells(size, blocks)
    columns, values = np.empty((len(example), len(blocks)), np.int32), np.ones((len(example), len(blocks)))
    width = 0
    for position, (term, codes, entries) in enumerate(blocks):
        columns[:, position] = codes[example] + width
        values[:, position] = np.where(codes[example] == NO_COLUMN, 0.0, 1.0 if entries is None else entries[example])
        width += len(term.columns)
    stored = (values != 0) & ~np.isnan(values)
    starts = np.r_[0, stored.sum(axis=1).cumsum()].astype(np.int32)
    cells = csr_array((values[stored], columns[stored], starts), shape=(len(example), width))
    gaps = np.isnan(values.sum(axis=1))
    return Design(
        tuple(block.term for block in blocks), cells, cell, ~gaps[cell] if gaps.any() else np.ones(size, np.bool_)
    )


def columns_of(design: Design, terms: Collection[str]) -> Integers:
    """Return the indices of the columns that belong to these terms."""
    return np.flatnonzero([term.name in terms for term in design.terms for _ in term.columns])


def predictor(design: Design, coefficients: Floats) -> Floats:
    """Return the linear predictor X β, for each observation."""
    return np.asarray(design.cells @ coefficients, np.float64)[design.cell]


def cell_sums(design: Design, values: Floats) -> Floats:
    """Sum the observations' values by cell."""
    return np.asarray(np.bincount(design.cell, values, design.cells.shape[0]), np.float64)


def column_sums(design: Design, values: Floats) -> Floats:
    """Return X' values."""
    return np.asarray(cell_sums(design, values) @ design.cells, np.float64)


def gram(matrix: csr_array, weights: Floats) -> Floats:
    """Return X' diag(weights) X."""
    return weighted_gram(_rows(matrix), weights)


def predictor_variances(design: Design, covariance: Floats) -> Floats:
    """Return x' covariance x for each observation's row x."""
    return quadratic_forms(_rows(design.cells), np.ascontiguousarray(covariance))[design.cell]


def float_column(values: ArrayLike, size: int, name: str) -> Floats:
    """Check a user's column and convert it to floats, where NaN is a missing value. Errors call it `name`."""
    try:
        column = np.asarray(values, np.float64)
    except (TypeError, ValueError):
        raise FitError(f"{name} must be numbers") from None
    if np.isinf(column).any():
        raise FitError(f"{name} has an infinite value: use NaN for a missing one")
    return np.ascontiguousarray(_check_length(column, size, name))


def _check_length(column: NDArray[Scalar], size: int, name: str) -> NDArray[Scalar]:
    if size < 1:
        raise FitError("there are no observations")
    if column.shape != (size,):
        raise FitError(f"{name} must have one value for each of the {size} observations, not the shape {column.shape}")
    return column


def _rows(matrix: csr_array) -> Rows:
    starts, columns = np.asarray(matrix.indptr, np.int32), np.asarray(matrix.indices, np.int32)
    return Rows(starts, columns, matrix.data, matrix.shape[1])


def _find_cells(size: int, blocks: Sequence[Block]) -> tuple[Integers, Integers]:
    """Return the index of one observation in each cell, and the cell of each observation."""
    combinations = np.prod([len(block.term.columns) + 1.0 for block in blocks])
    if any(block.values is not None for block in blocks) or combinations > np.iinfo(np.int64).max / 2:
        return np.arange(size), np.arange(size)
    key = np.zeros(size, np.int64)
    for block in blocks:
        key *= len(block.term.columns) + 1
        key += block.codes
    return _encode(key)


def _encode(labels: NDArray[np.generic]) -> tuple[Integers, Integers]:
    """Return a position of each distinct label, in ascending order of label, and the rank of every entry's label."""
    if labels.dtype.kind == "i":
        lowest, highest = int(labels.min()), int(labels.max())
        if highest - lowest <= len(labels):  # a table is then several times faster than sorting
            return rank_labels(np.ascontiguousarray(labels, np.int64), lowest, highest)
    return np.unique(labels, return_index=True, return_inverse=True)[1:]
