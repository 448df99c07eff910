"""Whittaker-Henderson smoothing of a series or a surface, with standard errors and automatic choice of the smoothing.

With weights W and the difference penalty P, the smooth z of the values y solves (W + P) z = W y. If P is read as the
precision of a prior, z is the posterior mean and its covariance is σ² (W + P)⁻¹. The smoothing parameters are chosen by
restricted maximum likelihood (REML).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigvals_banded
from scipy.optimize import minimize

from countstream.kernels import banded
from countstream.kernels.arrays import Floats
from countstream.kernels.whittaker import penalty_band
from countstream.streamer.offline.regression.design import float_column
from countstream.streamer.offline.results import FitError

# The search is over log10(smoothing / mean weight), between these bounds. Above them, rounding swamps the weights.
LOWEST_POWER, HIGHEST_POWER = -3.0, 9.0
FIRST_POWERS = (-1.0, 1.0, 3.0, 5.0, 7.0)  # the search starts from the best of these
POWER_TOLERANCE = 0.05
NO_RESIDUAL = 1e-300  # keeps the log finite for data that lie on a polynomial
SINGULAR = "the values do not determine a smooth: lower the order or the smoothing, or shorten the longest gap"


@dataclass(frozen=True, eq=False)
class Smooth:
    values: Floats
    standard_errors: Floats
    smoothing: tuple[float, ...]  # the smoothing parameter of each axis
    effective_parameters: float  # the trace of the hat matrix
    noise_variance: float  # σ², the variance of a value whose weight is 1


def smooth(
    values: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    order: int | Sequence[int] = 2,
    smoothing: float | Sequence[float] | None = None,
) -> Smooth:
    """Smooth along one or two axes, each with its own order and smoothing if two are given. NaN is a missing value.

    The time is linear in the length of the longer axis.
    """
    shape = np.shape(values)
    if len(shape) not in (1, 2) or (weights is not None and np.shape(weights) != shape):
        raise FitError("the values must have one or two axes, and the weights the same shape")
    data = float_column(np.ravel(values), prod(shape), "the values").reshape(shape)
    prior = (
        np.ones(shape)
        if weights is None
        else float_column(np.ravel(weights), prod(shape), "the weights").reshape(shape)
    )
    if (prior < 0).any():
        raise FitError("a weight cannot be negative")
    orders = _per_axis(order, shape, "order").astype(np.int64)
    if (orders < 1).any() or (orders >= shape).any():
        raise FitError(f"the order must be at least 1, and less than the length of its axis in the shape {shape}")
    axes = np.argsort(shape)[::-1]  # the band is narrowest with the longer axis first
    prior = np.where(np.isnan(data + prior), 0.0, prior)
    system = _System(np.nan_to_num(data).transpose(axes), prior.transpose(axes), orders[axes].tolist())
    chosen = system.reml_smoothing() if smoothing is None else _per_axis(smoothing, shape, "smoothing")[axes]

    factor, fitted, variance = system.solve(chosen)
    inverse_diagonal = banded.inverse_band(factor)[:, 0]
    return Smooth(
        values=fitted.reshape(system.shape).transpose(axes),
        standard_errors=np.sqrt(variance * inverse_diagonal).reshape(system.shape).transpose(axes),
        smoothing=tuple(chosen[axes].tolist()),
        effective_parameters=float(system.weights @ inverse_diagonal),
        noise_variance=variance,
    )


def _per_axis(setting: float | Sequence[float], shape: tuple[int, ...], name: str) -> Floats:
    given = np.asarray(setting, np.float64)
    if given.shape not in ((), (len(shape),)) or not (np.isfinite(given) & (given > 0)).all():
        raise FitError(f"the {name} must be a number above zero, or one for each axis")
    return np.broadcast_to(given, len(shape))


class _System:
    """The linear system (W + P) z = W y. A surface is flattened row after row, which makes P a band matrix."""

    def __init__(self, values: Floats, weights: Floats, orders: list[int]) -> None:
        self.shape, self.orders = values.shape, orders
        self.values, self.weights = values.ravel(), weights.ravel()
        self.penalties = [penalty_band(size, order) for size, order in zip(self.shape, orders, strict=True)]
        self.degrees = np.count_nonzero(self.weights) - prod(orders)  # polynomials below the order go unpenalised
        if self.degrees < 1:
            raise FitError(f"a smooth of this order needs more than {prod(orders)} values")

    def solve(self, smoothing: Floats) -> tuple[Floats, Floats, float]:
        """Return the banded factor of W + P, the smooth, and the estimate of the noise variance."""
        rows, columns = self.shape[0], prod(self.shape[1:])
        band = np.zeros((rows, columns, max([self.orders[0] * columns, *self.orders[1:]]) + 1))
        band[:, :, : self.orders[0] * columns + 1 : columns] = smoothing[0] * self.penalties[0][:, None]
        if len(self.shape) == 2:
            band[:, :, : self.orders[1] + 1] += smoothing[1] * self.penalties[1]
        factor = band.reshape(rows * columns, -1)
        factor[:, 0] += self.weights
        if not banded.factorise(factor):
            raise FitError(SINGULAR)
        fitted = banded.solve(factor, self.weights * self.values)
        penalised_squares = self.weights @ (self.values - fitted) ** 2
        for axis, order in enumerate(self.orders):
            penalised_squares += smoothing[axis] * np.sum(np.diff(fitted.reshape(self.shape), order, axis) ** 2)
        return factor, fitted, float(penalised_squares / self.degrees)

    def reml_smoothing(self) -> Floats:
        """Return the smoothing parameters that maximise the restricted likelihood."""
        unit, axes = self.weights[self.weights > 0].mean(), len(self.shape)

        def deviance(powers: Floats) -> float:
            smoothing = unit * 10**powers
            try:
                factor, _, variance = self.solve(smoothing)
            except FitError:
                return np.inf
            log_det = banded.log_determinant(factor) - self._log_pseudo_determinant(smoothing)
            return float(self.degrees * np.log(variance + NO_RESIDUAL) + log_det)

        lowest, first = min((deviance(np.full(axes, power)), power) for power in FIRST_POWERS)
        if np.isinf(lowest):
            raise FitError(SINGULAR)
        simplex = first + np.vstack([np.zeros(axes), np.eye(axes)])
        found = minimize(
            deviance,
            simplex[0],
            method="Nelder-Mead",
            bounds=[(LOWEST_POWER, HIGHEST_POWER)] * axes,
            options={"initial_simplex": simplex, "xatol": POWER_TOLERANCE, "fatol": np.inf},
        )
        return np.asarray(unit * 10**found.x, np.float64)

    def _log_pseudo_determinant(self, smoothing: Floats) -> float:
        """Return the log pseudo-determinant of P (the product of its non-zero eigenvalues), up to a constant.

        In the eigenvectors of the short axis, P falls apart into one band matrix along the long axis for each.
        """
        log_det = prod(self.orders[1:]) * (self.shape[0] - self.orders[0]) * float(np.log(smoothing[0]))
        if len(self.shape) == 2:
            for eigenvalue in eigvals_banded(self.penalties[1][::-1].T, lower=True)[self.orders[1] :]:
                band = smoothing[0] * self.penalties[0]
                band[:, 0] += smoothing[1] * eigenvalue
                log_det += banded.log_determinant(band) if banded.factorise(band) else -np.inf
        return float(log_det)
