"""The Kalman filter and smoother for the JLCSS model of counts: Jørgensen, Lundbye-Christensen, Song and Sun (1999).

The counts of a series' categories share one latent intensity θ, a gamma Markov process:

    count[i, k] | θ[i]  ~  Poisson(factor[i, k] θ[i])
    θ[i] | θ[i - 1]     has mean growth[i] θ[i - 1] and variance growth[i]² step_dispersion θ[i - 1]

Both routines give best linear predictors. The symbols of de Rossi, Gualtierotti and Mouton (2002), chapter 5, are
a: factor, b: growth, g: start, τ²: start_dispersion, η²: step_dispersion, μ^θ: expected, μ and γ: the filtered
mean and variance, b d: predicted_variance, m and c: the smoothed mean and variance.

Hours run along the first axis, so that the steps of different series overlap in the processor. Results have one
more row than there are hours: row 0 is the intensity before the first hour, and row i + 1 belongs to hour i.
"""

from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Floats
from countstream.kernels.jit import kernel


class Model(NamedTuple):
    factor: Floats  # by hour, series and category
    growth: Floats  # by hour and series
    start: Floats  # by series: the mean of the starting intensity
    start_dispersion: Floats  # by series: the squared coefficient of variation of the starting intensity
    step_dispersion: Floats  # by series


class Filtered(NamedTuple):
    """The intensity given the counts so far. Its prediction for hour i is growth[i] mean[i]."""

    mean: Floats
    variance: Floats
    predicted_variance: Floats


class Smoothed(NamedTuple):
    """The intensity given all counts."""

    mean: Floats
    variance: Floats
    lag_covariance: Floats  # the covariance between the errors of this row and the previous one; 0 in row 0


@kernel
def jlcss_filter(counts: Floats, model: Model) -> Filtered:
    """Run the filter forwards. `counts` is indexed by hour, series and category, and NaN is a missing count."""
    hours, series, categories = counts.shape
    factor, step_dispersion = model.factor, model.step_dispersion
    mean, variance = np.empty((hours + 1, series)), np.empty((hours + 1, series))
    predicted_variance = np.empty((hours + 1, series))
    expected = model.start.copy()
    for j in range(series):
        mean[0, j] = expected[j]
        variance[0, j] = predicted_variance[0, j] = expected[j] ** 2 * model.start_dispersion[j]
    for i in range(hours):
        for j in range(series):
            total = exposure = 0.0
            for k in range(categories):
                if not np.isnan(counts[i, j, k]):
                    total += counts[i, j, k]
                    exposure += factor[i, j, k]
            growth = model.growth[i, j]
            predicted = growth * mean[i, j]
            prior_variance = growth * growth * (variance[i, j] + expected[j] * step_dispersion[j])
            expected[j] *= growth
            gain = prior_variance / (expected[j] + prior_variance * exposure)
            mean[i + 1, j] = predicted + gain * (total - exposure * predicted)
            variance[i + 1, j] = gain * expected[j]
            predicted_variance[i + 1, j] = prior_variance
    return Filtered(mean, variance, predicted_variance)


@kernel
def jlcss_smooth(filtered: Filtered, model: Model) -> Smoothed:
    """Run the smoother backwards over the output of the filter."""
    hours, series = model.growth.shape
    mean, variance = filtered.mean.copy(), filtered.variance.copy()
    lag_covariance = np.zeros((hours + 1, series))
    for i in range(hours - 1, -1, -1):
        for j in range(series):
            growth, prior_variance = model.growth[i, j], filtered.predicted_variance[i + 1, j]
            gain = growth * variance[i, j] / prior_variance if prior_variance > 0.0 else 0.0
            mean[i, j] += gain * (mean[i + 1, j] - growth * mean[i, j])
            variance[i, j] += gain * gain * (variance[i + 1, j] - prior_variance)
            lag_covariance[i + 1, j] = gain * variance[i + 1, j]
    return Smoothed(mean, variance, lag_covariance)
