"""The approximate likelihood of Davis, Dunsmuir and Wang, for Poisson counts with a latent Gaussian autoregression.

The log mean is X β plus the latent path. Expanding the exponential to second order about the path's mode (Laplace's
approximation) makes the path Gaussian given the counts, with a banded precision. The approximate likelihood is then
maximised in all parameters by BFGS. The parameters are one vector: β, and then those of `Autoregression.pack`.
"""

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
# The most that one Newton step may raise the path, since the exponential makes steps overshoot upwards.
LARGEST_RISE = 2.0
DIFFERENCE_STEP = 1e-3  # the step for finite differences of the gradient, in standard errors

TOLERANCE = 1e-3  # the largest gradient at convergence, with the parameters measured in rough standard errors
ROUNDS = 12
STEPS_PER_ROUND = 20  # BFGS steps, after which the parameters are rescaled
START_CORRELATIONS = (0.1, 0.9)  # the starting autocorrelation at lag 1 is clipped to this range
LEAST_START_VARIANCE = 1e-3
VANISHED = 1e-3  # there is no latent process if its variance is below this share of the busiest hour's Poisson noise


@dataclass(frozen=True, eq=False)
class LaplaceApproximation:
    """Laplace's approximation at one value of the parameters."""

    series: CountSeries
    parameters: Floats
    process: Autoregression
    prior: Floats  # the banded precision of the latent path
    mode: Floats  # the most likely path given the counts
    noisy: NoisyProcess  # the path given the counts; its weights are the mean counts at the mode

    @cached_property
    def path_covariance(self) -> Floats:
        """The band of the path's approximate covariance, given the counts."""
        return banded.inverse_band(self.noisy.factor)

    def log_likelihood(self) -> float:
        counts, means = self.series.counts[self.series.observed], self.noisy.weights[self.series.observed]
        poisson = np.sum(counts * np.log(means) - means - gammaln(counts + 1))
        log_determinants = self.process.log_determinant(len(self.mode)) - banded.log_determinant(self.noisy.factor)
        return float(poisson + (log_determinants - self.mode @ banded.multiply(self.prior, self.mode)) / 2)

    def score(self, extra_curvature: Floats | float = 0.0, extra_products: Floats | float = 0.0) -> Floats:
        """Return the gradient of `log_likelihood`.

        It is that of the exact likelihood if the two arguments say by how much the path's true moments exceed those of
        the Laplace approximation. `kernels/sampler.py` estimates them, as an `Excess`.

        By Fisher's identity, the gradient is the expected score of the path's density. The score with respect to the
        path itself has mean zero, which gives the shift from the path's mode to its mean.
        """
        mode, size = self.mode, len(self.mode)
        shift = -self.noisy.solve(self.noisy.weights * self.path_covariance[:, 0] / 2 + extra_curvature)
        mean, products = mode + shift, self.path_covariance + extra_products
        for lag in range(self.process.order + 1):
            products[lag:, lag] += mean[lag:] * mode[: size - lag] + mode[lag:] * shift[: size - lag]
        residuals = np.where(self.series.observed, banded.multiply(self.prior, mean), 0.0)
        return np.append(column_sums(self.series.design, residuals), self.process.score(products))

    def rough_covariance(self) -> Floats:
        """Return a cheap covariance of the parameters, for scaling them.

        It is nearly right for β. For the process, it is what it would be if the path were observed.
        """
        width, hours = len(self.series.design.names), self.series.observed.sum()
        # The last entry is for the logarithm of a standard deviation, whose variance is 1 / 2n.
        covariance = np.diag(np.r_[np.zeros(width), 1 / (1 - self.process.partials**2), 0.5] / hours)
        covariance[:width, :width] = invert(self.noisy.information(self.series.design.matrix))
        return covariance

    def covariance(self) -> Floats:
        """Return the inverse of the observed information, from finite differences of the gradient."""
        directions, score = np.linalg.cholesky(self.rough_covariance()), self.score()
        scores_nearby = [
            approximate(self.series, self.parameters + DIFFERENCE_STEP * direction, self.mode).score()
            for direction in directions.T
        ]
        information = (score - np.array(scores_nearby)) @ directions / DIFFERENCE_STEP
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
            # A counted hour gets the path's mode. A missing one gets the lognormal mean, which adds half the variance.
            smoothed=np.exp(linear + self.mode + ~self.series.observed * self.path_covariance[:, 0] / 2),
            residuals=errors / np.sqrt(variances),
            process=self.process.describe(covariance[width:, width:]),
            log_likelihood=log_likelihood,
            notes=notes,
        )


def approximate(series: CountSeries, parameters: Floats, guess: Floats) -> LaplaceApproximation:
    """Build Laplace's approximation, finding the path's mode by Newton's method from `guess`.

    Raises LinAlgError if no mode can be found at these parameters.
    """
    width = len(series.design.names)
    process = Autoregression.unpack(parameters[width:])
    prior, base, mode = process.precision(len(guess)), series.means(parameters[:width]), guess
    for _ in range(MAX_MODE_ITERATIONS):
        noisy = NoisyProcess(prior, base * np.exp(mode))
        step = noisy.solve(series.counts - noisy.weights - banded.multiply(prior, mode))
        if np.abs(step).max() < MODE_TOLERANCE:
            return LaplaceApproximation(series, parameters, process, prior, mode + step, noisy)
        mode = mode + step / max(1.0, step.max() / LARGEST_RISE)
    raise np.linalg.LinAlgError("the path has no mode")


def fit_davis(design: Design, counts: ArrayLike, *, order: int = 1) -> LatentFit:
    """Fit Davis's model, with an autoregression of this order, to consecutive hours, where NaN is a missing count."""
    best = maximise_likelihood(design, counts, order)
    return best.result(best.covariance(), best.log_likelihood())


def maximise_likelihood(design: Design, counts: ArrayLike, order: int) -> LaplaceApproximation:
    """Return Laplace's approximation at the parameters that maximise its likelihood."""
    series, coefficients = robust_start(design, counts)
    check_order(order, series)
    means = series.means(coefficients)
    variance, lagged = latent_autocovariance(series, means, 1)
    variance = max(variance, LEAST_START_VARIANCE)
    partials = np.zeros(order)
    partials[:1] = np.clip(lagged / variance, *START_CORRELATIONS)
    process = Autoregression.with_variance(partials, np.log1p(variance))
    best = approximate(series, np.append(coefficients, process.pack()), np.log((series.counts + 1) / (means + 1)))
    for _ in range(ROUNDS):
        try:
            best, gradient = _bfgs_round(best)
        except np.linalg.LinAlgError:
            break
        if best.process.variance * means.max() < VANISHED:
            raise FitError("the counts vary no more than Poisson counts, so there is no latent process: use glm")
        if gradient < TOLERANCE:
            return best
    raise FitError(
        f"the likelihood keeps rising towards a latent process with variance {best.process.variance:.3g} and partial "
        f"autocorrelations {best.process.partials.round(4).tolist()}: try a lower order, or the model zeger"
    )


def _bfgs_round(start: LaplaceApproximation) -> tuple[LaplaceApproximation, float]:
    """Take some BFGS steps, and return the new approximation and the largest component of its gradient.

    The parameters are whitened by their rough covariance, so that the problem is well conditioned.
    """
    directions, latest = np.linalg.cholesky(start.rough_covariance()), start

    def objective(position: Floats) -> tuple[float, Floats]:
        nonlocal latest
        try:
            trial = approximate(start.series, start.parameters + directions @ position, latest.mode)
        except np.linalg.LinAlgError:
            return np.inf, np.zeros(len(position))
        latest = trial
        return -trial.log_likelihood(), -trial.score() @ directions

    with np.errstate(all="ignore"):  # a line search may try absurd points, and then draws back
        found = minimize(
            objective,
            np.zeros(len(directions)),
            jac=True,
            method="BFGS",
            options={"gtol": TOLERANCE, "maxiter": STEPS_PER_ROUND},
        )
    best = approximate(start.series, start.parameters + directions @ found.x, latest.mode)
    return best, float(np.abs(best.score() @ directions).max())
