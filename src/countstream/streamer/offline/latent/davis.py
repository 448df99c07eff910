"""The approximate likelihood of Davis, Dunsmuir and Wang: Laplace's approximation, maximised in every parameter."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.special import gammaln

from countstream.kernels import banded
from countstream.kernels.arrays import Floats
from countstream.streamer.offline.latent.gaussian import Autoregression, NoisyProcess
from countstream.streamer.offline.latent.moments import CountSeries, check_order, latent_autocovariance, robust_start
from countstream.streamer.offline.regression.design import Design, column_sums, predictor
from countstream.streamer.offline.regression.glm import invert
from countstream.streamer.offline.results import FitError, LatentFit

MODE_TOLERANCE = 1e-8
MAX_MODE_ITERATIONS = 100
LARGEST_RISE = 2.0  # of the path in one Newton step, which overshoots upwards because of the exponential
NUDGE = 1e-3  # standard errors, for differences of the gradient

TOLERANCE = 1e-3  # of the gradient, in units of rough standard errors
ROUNDS = 12
STEPS_PER_ROUND = 20  # of BFGS, after which the scaling is renewed
START_CORRELATIONS = (0.1, 0.9)  # the range allowed to the moment estimate at lag 1
LEAST_START_VARIANCE = 1e-3
VANISHED = 1e-3  # the latent variance, relative to the Poisson variance of the busiest hour


@dataclass(frozen=True, eq=False)
class Expansion:
    series: CountSeries
    parameters: Floats
    process: Autoregression
    prior: Floats  # the precision of the path, as a band
    mode: Floats
    noisy: NoisyProcess  # its weights are the mean counts at the mode

    @cached_property
    def spread(self) -> Floats:
        """The band of the Gaussian's covariance."""
        return banded.inverse_band(self.noisy.factor)

    def log_likelihood(self) -> float:
        counts, means = self.series.counts[self.series.observed], self.noisy.weights[self.series.observed]
        poisson = np.sum(counts * np.log(means) - means - gammaln(counts + 1))
        volume = self.process.log_determinant(len(self.mode)) - banded.log_determinant(self.noisy.factor)
        return float(poisson + (volume - self.mode @ banded.multiply(self.prior, self.mode)) / 2)

    def score(self, extra_curvature: Floats | float = 0.0, extra_products: Floats | float = 0.0) -> Floats:
        """The gradient of `log_likelihood`. With the excess of kernels.sampler, that of the exact likelihood.

        It is the expected score of the path's density (Fisher's identity). The path's own score has mean zero,
        which gives the shift of its mean from its mode.
        """
        mode, size = self.mode, len(self.mode)
        shift = -self.noisy.solve(self.noisy.weights * self.spread[:, 0] / 2 + extra_curvature)
        mean, products = mode + shift, self.spread + extra_products
        for lag in range(self.process.order + 1):
            products[lag:, lag] += mean[lag:] * mode[: size - lag] + mode[lag:] * shift[: size - lag]
        pull = np.where(self.series.observed, banded.multiply(self.prior, mean), 0.0)
        return np.append(column_sums(self.series.design, pull), self.process.score(products))

    def rough_covariance(self) -> Floats:
        """Nearly right for β, and for the process what it would be if the path were seen."""
        width, hours = len(self.series.design.names), self.series.observed.sum()
        covariance = np.diag(np.r_[np.zeros(width), 1 / (1 - self.process.partials**2), 0.5] / hours)
        covariance[:width, :width] = invert(self.noisy.information(self.series.design.matrix))
        return covariance

    def covariance(self) -> Floats:
        """The inverse of the observed information."""
        directions, score = np.linalg.cholesky(self.rough_covariance()), self.score()
        nudged = [
            expand(self.series, self.parameters + NUDGE * direction, self.mode).score() for direction in directions.T
        ]
        information = (score - np.array(nudged)) @ directions / NUDGE
        try:
            return np.asarray(directions @ invert((information + information.T) / 2) @ directions.T, np.float64)
        except np.linalg.LinAlgError:
            raise FitError(
                "the likelihood has no clear maximum, so the counts do not determine the latent process: "
                "try a lower order, or the model glm"
            ) from None

    def result(self, covariance: Floats, log_likelihood: float | None, notes: tuple[str, ...] = ()) -> LatentFit:
        design, width = self.series.design, len(self.series.design.names)
        means, linear = self.noisy.weights, predictor(design, self.parameters[:width])
        linear[~design.complete] = np.nan
        errors, variances = self.process.one_step_errors(self.mode + self.series.relative_residuals(means), means)
        return LatentFit(
            names=design.names,
            estimates=self.parameters[:width],
            covariance=covariance[:width, :width],
            fitted=np.exp(linear + self.process.variance / 2),
            smoothed=np.exp(linear + self.mode + ~self.series.observed * self.spread[:, 0] / 2),
            residuals=errors / np.sqrt(variances),
            process=self.process.describe(covariance[width:, width:]),
            log_likelihood=log_likelihood,
            notes=notes,
        )


def expand(series: CountSeries, parameters: Floats, guess: Floats) -> Expansion:
    """Find the path's mode by Newton's method from `guess`. Raises LinAlgError for hopeless parameters."""
    width = len(series.design.names)
    process = Autoregression.unpack(parameters[width:])
    prior, base, mode = process.precision(len(guess)), series.means(parameters[:width]), guess
    for _ in range(MAX_MODE_ITERATIONS):
        noisy = NoisyProcess(prior, base * np.exp(mode))
        step = noisy.solve(series.counts - noisy.weights - banded.multiply(prior, mode))
        if np.abs(step).max() < MODE_TOLERANCE:
            return Expansion(series, parameters, process, prior, mode + step, noisy)
        mode = mode + step / max(1.0, step.max() / LARGEST_RISE)
    raise np.linalg.LinAlgError("the path has no mode")


def fit_davis(design: Design, counts: ArrayLike, *, order: int = 1) -> LatentFit:
    """Fit consecutive hours, where NaN is a missing count, with a latent Gaussian autoregression of this order."""
    best = maximise(design, counts, order)
    return best.result(best.covariance(), best.log_likelihood())


def maximise(design: Design, counts: ArrayLike, order: int) -> Expansion:
    series, coefficients = robust_start(design, counts)
    check_order(order, series)
    means = series.means(coefficients)
    variance, lagged = latent_autocovariance(series, means, 1)
    variance = max(variance, LEAST_START_VARIANCE)
    partials = np.zeros(order)
    partials[:1] = np.clip(lagged / variance, *START_CORRELATIONS)
    process = Autoregression.with_variance(partials, np.log1p(variance))
    best = expand(series, np.append(coefficients, process.pack()), np.log((series.counts + 1) / (means + 1)))
    for _ in range(ROUNDS):
        try:
            best, slope = _climb(best)
        except np.linalg.LinAlgError:
            break
        if best.process.variance * means.max() < VANISHED:
            raise FitError("the counts vary no more than Poisson counts, so there is no latent process: use glm")
        if slope < TOLERANCE:
            return best
    raise FitError(
        f"the likelihood keeps rising towards a latent process with variance {best.process.variance:.3g} and partial "
        f"autocorrelations {best.process.partials.round(4).tolist()}: try a lower order, or the model zeger"
    )


def _climb(start: Expansion) -> tuple[Expansion, float]:
    """A few steps of BFGS in coordinates that make the problem round, and the steepest slope that is left."""
    directions, latest = np.linalg.cholesky(start.rough_covariance()), start

    def descent(position: Floats) -> tuple[float, Floats]:
        nonlocal latest
        try:
            trial = expand(start.series, start.parameters + directions @ position, latest.mode)
        except np.linalg.LinAlgError:
            return np.inf, np.zeros(len(position))
        latest = trial
        return -trial.log_likelihood(), -trial.score() @ directions

    with np.errstate(all="ignore"):  # a line search may try absurd points, and then draws back
        found = minimize(
            descent,
            np.zeros(len(directions)),
            jac=True,
            method="BFGS",
            options={"gtol": TOLERANCE, "maxiter": STEPS_PER_ROUND},
        )
    best = expand(start.series, start.parameters + directions @ found.x, latest.mode)
    return best, float(np.abs(best.score() @ directions).max())
