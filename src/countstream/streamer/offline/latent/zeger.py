"""Zeger's (1988) estimating equations, for a Poisson regression with a stationary latent process.

Counts are Poisson with the mean λ B, where log λ = X β and B is a stationary process with mean 1 and
autocovariance Γ, so Var(Y) = Λ + Λ Γ Λ. The equations X' Λ W⁻¹ (Y - λ) = 0 use the working covariance W in which Γ is
that of an autoregression, whose inverse is a band. The sandwich H⁻¹ M H⁻¹ uses the estimated Γ itself.
"""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import irfft, next_fast_len, rfft
from scipy.signal.windows import parzen

from countstream.kernels.arrays import Floats
from countstream.streamer.offline.latent.gaussian import (
    Autoregression,
    NoisyProcess,
    congruence,
    partial_autocorrelations,
)
from countstream.streamer.offline.latent.iteration import Step, fixed_point
from countstream.streamer.offline.latent.moments import (
    CountSeries,
    check_order,
    latent_autocovariance,
    robust_start,
    unbiased_means,
)
from countstream.streamer.offline.regression.design import Design, column_sums, predictor
from countstream.streamer.offline.regression.glm import invert
from countstream.streamer.offline.results import FitError, LatentFit

HIGHEST_CHOSEN_ORDER = 6  # the highest order of the autoregression that BIC may choose
LARGEST_PARTIAL = 0.995  # the largest partial autocorrelation that is accepted as stationary
LEAST_VARIANCE = 1e-9  # the floor of the latent variance, at which the fit is the plain Poisson regression
# the sandwich uses one lag of Γ per this many counts, which leaves about 5% noise in a standard error
HOURS_PER_LAG = 50
MOST_LAGS = 8 * 168
DIED_OUT = 1e-12  # autocorrelations below this are dropped from the end of Γ


def fit_zeger(design: Design, counts: ArrayLike, *, order: int | None = None) -> LatentFit:
    """Fit Zeger's model to consecutive hours, where NaN is a missing count. BIC chooses the order unless it
    is given.
    """
    series, estimates = robust_start(design, counts)
    check_order(order, series)
    lags = max(min(int(series.observed.sum()) // HOURS_PER_LAG, MOST_LAGS), HIGHEST_CHOSEN_ORDER, order or 0)
    covariance = None
    for _ in range(2):  # the second round has the first one's covariance, and so can correct the bias
        means = series.means(estimates)
        autocovariance = latent_autocovariance(series, means, lags, covariance)
        process = _working_process(series, means, autocovariance, order if covariance is not None else None)
        prior = process.precision(len(design))
        step = partial(_scoring_step, series, prior, invert(NoisyProcess(prior, means).information(design.matrix)))
        estimates = fixed_point(step, design.cells.dot, estimates, "try the model davis")
        means = series.means(estimates)
        noisy = NoisyProcess(prior, means)
        covariance = bread = invert(noisy.information(design.matrix))

    sandwich = (
        bread @ _score_variance(design, noisy, _tapered_autocovariance(process, autocovariance, len(design))) @ bread
    )
    fitted = np.where(design.complete, unbiased_means(design, np.exp(predictor(design, estimates)), sandwich), np.nan)
    errors, variances = process.one_step_errors(series.relative_residuals(means), means)
    return LatentFit(
        names=design.names,
        estimates=estimates,
        covariance=sandwich,
        fitted=fitted,
        smoothed=fitted * np.maximum(1 + noisy.solve(series.counts - means), 0),
        residuals=errors / np.sqrt(variances),
        process=process.describe(),
        notes=_notes_on_limits(autocovariance),
    )


def _working_process(series: CountSeries, means: Floats, autocovariance: Floats, order: int | None) -> Autoregression:
    """Return the Yule-Walker autoregression of the given order, or else of the order with the best Gaussian BIC."""
    variance = autocovariance[0]
    if variance <= LEAST_VARIANCE:
        return Autoregression(np.empty(0), LEAST_VARIANCE)
    highest = HIGHEST_CHOSEN_ORDER if order is None else order
    partials = partial_autocorrelations(autocovariance[: highest + 1], LARGEST_PARTIAL)
    if highest and not len(partials):
        partials = np.array([np.copysign(LARGEST_PARTIAL, autocovariance[1])])
    if order is not None:
        if len(partials) < order:
            raise FitError(
                f"no stationary AR({order}) has the estimated autocorrelations: use an order up to {len(partials)}"
            )
        return Autoregression.with_variance(partials, variance)
    residuals = series.relative_residuals(means)

    def bic(process: Autoregression) -> float:
        errors, variances = process.one_step_errors(residuals, means)
        return float(
            np.nansum(errors**2 / variances + np.log(variances)) + process.order * np.log(series.observed.sum())
        )

    return min((Autoregression.with_variance(partials[:kept], variance) for kept in range(len(partials) + 1)), key=bic)


def _scoring_step(series: CountSeries, prior: Floats, covariance: Floats, estimates: Floats) -> Step:
    design, means = series.design, series.means(estimates)
    move = covariance @ column_sums(design, NoisyProcess(prior, means).weigh(series.relative_residuals(means)))
    errors = np.sqrt(np.diag(covariance))
    return Step(move, errors, float(np.abs(move / errors).max()))


def _tapered_autocovariance(process: Autoregression, autocovariance: Floats, size: int) -> Floats:
    """Return Γ for the sandwich, up to the lag at which it dies out.

    It is the autoregression's autocovariance, plus the estimate's difference from that under a Parzen taper.
    """
    lags = len(autocovariance) - 1
    blend = process.autocovariance(max(size - 1, lags))
    blend[: lags + 1] += parzen(2 * lags + 1)[lags:] * (autocovariance - blend[: lags + 1])
    return blend[: np.flatnonzero(np.abs(blend) >= DIED_OUT * abs(blend[0]))[-1] + 1]


def _score_variance(design: Design, noisy: NoisyProcess, autocovariance: Floats) -> Floats:
    """Return M = X' A (Λ⁻¹ + Γ) A X, where A = Λ W⁻¹ Λ. Any negative part of Γ's spectrum is set to zero."""
    length = next_fast_len(len(design) + len(autocovariance), real=True)
    spectrum = np.maximum(2 * rfft(autocovariance, length).real - autocovariance[0], 0)
    noise = np.divide(1, noisy.weights, out=np.zeros(len(design)), where=noisy.weights > 0)

    def multiply(columns: Floats) -> Floats:
        weighed = noisy.weigh(columns)
        latent = irfft(rfft(weighed.T, length) * spectrum, length)[:, : len(design)].T
        return noisy.weigh(noise[:, None] * weighed + latent)

    return congruence(design.matrix, multiply)


def _notes_on_limits(autocovariance: Floats) -> tuple[str, ...]:
    """Return a note for the user if a moment estimate was out of range and had to be limited."""
    if autocovariance[0] <= LEAST_VARIANCE:
        return ("The counts vary no more than Poisson counts, so this is the Poisson regression.",)
    if abs(correlation := autocovariance[1] / autocovariance[0]) >= LARGEST_PARTIAL:
        return (f"The latent correlation at lag 1 came out as {correlation:.3f}, and was held to {LARGEST_PARTIAL}.",)
    return ()
