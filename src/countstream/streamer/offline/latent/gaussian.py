"""A Gaussian process with a band precision Q, seen through independent noise with precisions W."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter
from scipy.sparse import csr_array

from countstream.kernels import banded
from countstream.kernels.arrays import Floats
from countstream.kernels.autoregression import one_step_errors
from countstream.streamer.offline.regression.design import gram
from countstream.streamer.offline.results import Parameter

COMPLEX_STEP = 1e-30  # the imaginary part of f(x + ih) / h is f'(x), with no cancellation

BLOCK_COLUMNS = 8  # of a design that are made dense at a time, which bounds the memory


@dataclass(frozen=True, eq=False)
class Autoregression:
    partials: Floats
    innovation_variance: float

    @classmethod
    def with_variance(cls, partials: Floats, variance: float) -> "Autoregression":
        return cls(partials, float(variance * np.prod(1 - partials**2)))

    @classmethod
    def unpack(cls, free: Floats) -> "Autoregression":
        return cls(np.tanh(free[:-1]), float(np.exp(2 * free[-1])))

    def pack(self) -> Floats:
        """Parameters that are free to take any value."""
        return np.append(np.arctanh(self.partials), np.log(self.innovation_variance) / 2)

    @property
    def order(self) -> int:
        return len(self.partials)

    @property
    def coefficients(self) -> Floats:
        return _coefficients(self.partials)

    @property
    def variance(self) -> float:
        return float(self.innovation_variance / np.prod(1 - self.partials**2))

    def autocovariance(self, lags: int) -> Floats:
        """From lag 0 to `lags`."""
        known = np.ones(1)
        for order in range(1, self.order + 1):
            known = np.append(known, _coefficients(self.partials[:order]) @ known[::-1])
        polynomial, drive = np.r_[1.0, -self.coefficients], np.zeros(max(lags, self.order) + 1)
        drive[: self.order + 1] = np.convolve(polynomial, known)[: self.order + 1]
        return np.asarray(self.variance * lfilter([1.0], polynomial, drive)[: lags + 1], np.float64)

    def precision(self, size: int) -> Floats:
        """The inverse covariance of `size` hours, at least twice the order, as a band."""
        polynomial = np.r_[1.0, -self.coefficients]
        band = np.zeros((size, self.order + 1))
        for i, j in zip(*np.tril_indices(self.order + 1), strict=True):
            band[i : size - j, i - j] += polynomial[i] * polynomial[j] / self.innovation_variance
        return band

    def log_determinant(self, size: int) -> float:
        """Of the precision."""
        return float(_log_determinant(self.pack(), size))

    def score(self, products: Floats) -> Floats:
        """The gradient in `pack()` of a path's log density, where products[i, lag] is path[i] path[i - lag]."""
        size, sums = len(products), np.empty((self.order + 1, self.order + 1))
        for i, j in zip(*np.tril_indices(self.order + 1), strict=True):
            sums[i, j] = sums[j, i] = products[i : size - j, i - j].sum()

        def log_density(free: NDArray[np.complex128]) -> complex:
            polynomial = np.r_[1.0, -_coefficients(np.tanh(free[:-1]))]
            return complex(_log_determinant(free, size) - polynomial @ sums @ polynomial * np.exp(-2 * free[-1])) / 2

        nudged = self.pack() + 1j * COMPLEX_STEP * np.eye(self.order + 1)
        return np.array([log_density(free).imag / COMPLEX_STEP for free in nudged])

    def one_step_errors(self, values: Floats, precisions: Floats) -> tuple[Floats, Floats]:
        """Of this process seen through noise of these precisions, with the variance of each."""
        return one_step_errors(values, precisions, self.coefficients, self.autocovariance(self.order))

    def describe(self, covariance: Floats | None = None) -> dict[str, Parameter]:
        """The coefficients and sigma, with standard errors if the covariance of `pack()` is given."""
        names = [*(f"ar{lag}" for lag in range(1, self.order + 1)), "sigma"]
        nudged = self.pack() + 1j * COMPLEX_STEP * np.eye(len(names))
        natural = np.array([np.append(_coefficients(np.tanh(free[:-1])), np.exp(free[-1])) for free in nudged])
        values, slopes = natural[0].real.tolist(), natural.imag / COMPLEX_STEP
        errors = (
            [None] * len(names) if covariance is None else np.sqrt(np.diag(slopes.T @ covariance @ slopes)).tolist()
        )
        return {name: Parameter(value, error) for name, value, error in zip(names, values, errors, strict=True)}


def partial_autocorrelations(autocovariance: Floats, limit: float = 1.0) -> Floats:
    """Levinson's recursion. It stops before the first that reaches `limit`: no stationary process goes further."""
    partials, unexplained = np.empty(0), autocovariance[0]
    for lag in range(1, len(autocovariance)):
        partial = (autocovariance[lag] - _coefficients(partials) @ autocovariance[lag - 1 : 0 : -1]) / unexplained
        if not abs(partial) < limit:
            break
        partials, unexplained = np.append(partials, partial), unexplained * (1 - partial**2)
    return partials


def _coefficients(partials: NDArray[Any]) -> NDArray[Any]:
    coefficients = partials[:0]
    for partial in partials:
        coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
    return coefficients


def _log_determinant(free: NDArray[Any], size: int) -> Any:
    return np.arange(1, len(free)) @ np.log(1 - np.tanh(free[:-1]) ** 2) - 2 * size * free[-1]


class NoisyProcess:
    def __init__(self, prior: Floats, weights: Floats) -> None:
        """A weight of 0 is a missing hour. Raises LinAlgError unless Q + W is positive definite."""
        self.weights = weights
        self.factor = prior.copy()
        self.factor[:, 0] += weights
        if not banded.factorise(self.factor):
            raise np.linalg.LinAlgError("the precision is not positive definite")

    def solve(self, right: Floats) -> Floats:
        """(Q + W)⁻¹ right, where the inverse is the covariance of the process given the observations."""
        return banded.solve(self.factor, right) if right.ndim == 1 else banded.solve_columns(self.factor, right)

    def weigh(self, values: Floats) -> Floats:
        """Multiply by the inverse covariance of the observations, (Q⁻¹ + W⁻¹)⁻¹."""
        weights = self.weights if values.ndim == 1 else self.weights[:, None]
        return weights * (values - self.solve(weights * values))

    def information(self, matrix: csr_array) -> Floats:
        """X' (Q⁻¹ + W⁻¹)⁻¹ X."""
        return gram(matrix, self.weights) - congruence(scale_rows(matrix, self.weights), self.solve)


def scale_rows(matrix: csr_array, scales: Floats) -> csr_array:
    values = matrix.data * np.repeat(scales, np.diff(matrix.indptr))
    return csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def column_blocks(width: int) -> Iterator[slice]:
    return (slice(start, start + BLOCK_COLUMNS) for start in range(0, width, BLOCK_COLUMNS))


def congruence(matrix: csr_array, multiply: Callable[[Floats], Floats]) -> Floats:
    """X' A X, for a symmetric A that is known only through its product with dense columns."""
    columns = matrix.tocsc()
    blocks = [matrix.T @ multiply(columns[:, block].toarray(order="C")) for block in column_blocks(matrix.shape[1])]
    product: Floats = np.hstack(blocks)
    return (product + product.T) / 2
