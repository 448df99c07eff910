"""The Gaussian latent processes of the models, whose precision (inverse covariance) matrices are banded.

`Autoregression` is a stationary AR(p) process. `NoisyProcess` does the linear algebra of any such process when it is
observed with independent noise.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter
from scipy.sparse import csr_array

from countstream.kernels import banded
from countstream.kernels.arrays import Floats
from countstream.kernels.autoregression import one_step_errors
from countstream.streamer.offline.regression.design import gram
from countstream.streamer.offline.results import Parameter

COMPLEX_STEP = 1e-30  # h in the complex-step derivative f'(x) = Im f(x + ih) / h, which suffers no cancellation

BLOCK_COLUMNS = 8  # this many columns of a design are made dense at a time, which bounds the memory

Number = TypeVar("Number", np.float64, np.complex128)


@dataclass(frozen=True, eq=False)
class Autoregression:
    """A stationary AR(p) process, parametrised by its partial autocorrelations.

    Any partial autocorrelations within (-1, 1) give a stationary process, so an optimiser needs no other constraint.
    """

    partials: Floats
    innovation_variance: float

    @classmethod
    def with_variance(cls, partials: Floats, variance: float) -> "Autoregression":
        return cls(partials, float(variance * np.prod(1 - partials**2)))

    @classmethod
    def unpack(cls, packed: Floats) -> "Autoregression":
        """Build the process from the output of `pack`."""
        return cls(np.tanh(packed[:-1]), float(np.exp(2 * packed[-1])))

    def pack(self) -> Floats:
        """Return unconstrained parameters: the arctanh of each partial autocorrelation, and then log sigma."""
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
        """Return the autocovariances from lag 0 to `lags`."""
        known = np.ones(1)
        for order in range(1, self.order + 1):
            known = np.append(known, _coefficients(self.partials[:order]) @ known[::-1])
        polynomial, drive = np.r_[1.0, -self.coefficients], np.zeros(max(lags, self.order) + 1)
        drive[: self.order + 1] = np.convolve(polynomial, known)[: self.order + 1]
        return np.asarray(self.variance * lfilter([1.0], polynomial, drive)[: lags + 1], np.float64)

    def precision(self, size: int) -> Floats:
        """Return the banded precision matrix of `size` hours, which must be at least twice the order."""
        polynomial = np.r_[1.0, -self.coefficients]
        band = np.zeros((size, self.order + 1))
        for i, j in zip(*np.tril_indices(self.order + 1), strict=True):
            band[i : size - j, i - j] += polynomial[i] * polynomial[j] / self.innovation_variance
        return band

    def log_determinant(self, size: int) -> float:
        """Return the log determinant of the precision matrix of `size` hours."""
        return float(_log_determinant(self.pack(), size))

    def score(self, products: Floats) -> Floats:
        """Return the gradient of a path's log density by the parameters of `pack`.

        The path enters through `products[i, lag]`, which is path[i] path[i - lag] or its expectation.
        """
        size, sums = len(products), np.empty((self.order + 1, self.order + 1))
        for i, j in zip(*np.tril_indices(self.order + 1), strict=True):
            sums[i, j] = sums[j, i] = products[i : size - j, i - j].sum()

        def log_density(packed: NDArray[np.complex128]) -> complex:
            polynomial = np.r_[1.0, -_coefficients(np.tanh(packed[:-1]))]
            return (
                complex(_log_determinant(packed, size) - polynomial @ sums @ polynomial * np.exp(-2 * packed[-1])) / 2
            )

        perturbed = self.pack() + 1j * COMPLEX_STEP * np.eye(self.order + 1)
        return np.array([log_density(packed).imag / COMPLEX_STEP for packed in perturbed])

    def one_step_errors(self, values: Floats, precisions: Floats) -> tuple[Floats, Floats]:
        """Return the Kalman filter's prediction errors and their variances, for noise with these precisions."""
        return one_step_errors(values, precisions, self.coefficients, self.autocovariance(self.order))

    def describe(self, covariance: Floats | None = None) -> dict[str, Parameter]:
        """Return the AR coefficients and sigma by name.

        If the covariance of the parameters of `pack` is given, they get standard errors by the delta method.
        """
        names = [*(f"ar{lag}" for lag in range(1, self.order + 1)), "sigma"]
        perturbed = self.pack() + 1j * COMPLEX_STEP * np.eye(len(names))
        natural = np.array([np.append(_coefficients(np.tanh(packed[:-1])), np.exp(packed[-1])) for packed in perturbed])
        values, slopes = natural[0].real.tolist(), natural.imag / COMPLEX_STEP
        errors = (
            [None] * len(names) if covariance is None else np.sqrt(np.diag(slopes.T @ covariance @ slopes)).tolist()
        )
        return {name: Parameter(value, error) for name, value, error in zip(names, values, errors, strict=True)}


def partial_autocorrelations(autocovariance: Floats, limit: float = 1.0) -> Floats:
    """Compute partial autocorrelations from autocovariances, by the Levinson-Durbin recursion.

    The result stops before the first one whose size reaches `limit`, since no stationary process has such a one.
    """
    partials, unexplained = np.empty(0), autocovariance[0]
    for lag in range(1, len(autocovariance)):
        partial = (autocovariance[lag] - _coefficients(partials) @ autocovariance[lag - 1 : 0 : -1]) / unexplained
        if not abs(partial) < limit:
            break
        partials, unexplained = np.append(partials, partial), unexplained * (1 - partial**2)
    return partials


def _coefficients(partials: NDArray[Number]) -> NDArray[Number]:
    """Convert partial autocorrelations to AR coefficients. They are complex when a derivative is being taken."""
    coefficients = partials[:0]
    for partial in partials:
        coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
    return coefficients


def _log_determinant(packed: NDArray[Number], size: int) -> Number:
    value: Number = np.arange(1, len(packed)) @ np.log(1 - np.tanh(packed[:-1]) ** 2) - 2 * size * packed[-1]
    return value


class NoisyProcess:
    """A Gaussian process with the banded precision Q (`prior`), observed with noise of precisions W (`weights`)."""

    def __init__(self, prior: Floats, weights: Floats) -> None:
        """A weight of 0 is a missing hour. Raises LinAlgError unless Q + W is positive definite."""
        self.weights = weights
        self.factor = prior.copy()
        self.factor[:, 0] += weights
        if not banded.factorise(self.factor):
            raise np.linalg.LinAlgError("the precision is not positive definite")

    def solve(self, right: Floats) -> Floats:
        """Return (Q + W)⁻¹ right. That inverse is the covariance of the process given the observations."""
        return banded.solve(self.factor, right) if right.ndim == 1 else banded.solve_columns(self.factor, right)

    def weigh(self, values: Floats) -> Floats:
        """Multiply by the inverse covariance of the observations, (Q⁻¹ + W⁻¹)⁻¹."""
        weights = self.weights if values.ndim == 1 else self.weights[:, None]
        return weights * (values - self.solve(weights * values))

    def information(self, matrix: csr_array) -> Floats:
        """Return X' (Q⁻¹ + W⁻¹)⁻¹ X, the information about the coefficients of the design matrix X."""
        return gram(matrix, self.weights) - congruence(scale_rows(matrix, self.weights), self.solve)


def scale_rows(matrix: csr_array, scales: Floats) -> csr_array:
    values = matrix.data * np.repeat(scales, np.diff(matrix.indptr))
    return csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def column_blocks(width: int) -> Iterator[slice]:
    return (slice(start, start + BLOCK_COLUMNS) for start in range(0, width, BLOCK_COLUMNS))


def congruence(matrix: csr_array, multiply: Callable[[Floats], Floats]) -> Floats:
    """Return X' A X for a symmetric A that is known only through `multiply`, its product with dense columns."""
    columns = matrix.tocsc()
    blocks = [matrix.T @ multiply(columns[:, block].toarray(order="C")) for block in column_blocks(matrix.shape[1])]
    product: Floats = np.hstack(blocks)
    return (product + product.T) / 2
