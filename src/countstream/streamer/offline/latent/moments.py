"""Starting values, and the moment estimates of a latent process that multiplies the mean of Poisson counts."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from countstream.kernels.arrays import Flags, Floats
from countstream.streamer.offline.correlation import lagged_products
from countstream.streamer.offline.latent.gaussian import column_blocks
from countstream.streamer.offline.regression.design import Design, predictor, predictor_variances
from countstream.streamer.offline.regression.glm import fit_glm
from countstream.streamer.offline.results import FitError

FEWEST_SPARE_HOURS = 30  # beyond the number of coefficients, to say anything about a process
POISSON_ROOT_SPREAD = 0.5  # the standard deviation of the root of a Poisson count
MAD_TO_SPREAD = 1.4826
WINSOR_LIMIT = 3.0  # robust standard deviations
NO_PAIRS = 1e-9  # a sum of lagged products this small, relative to lag 0, is the rounding of an empty sum
HOURS_PER_ORDER = 5  # the fewest that can support each lag of an autoregression


class CountSeries(NamedTuple):
    """Consecutive hours, one for each row of the design."""

    design: Design
    counts: Floats  # 0 where missing
    observed: Flags

    def means(self, coefficients: Floats) -> Floats:
        """0 where missing."""
        return np.where(self.observed, np.exp(predictor(self.design, coefficients)), 0.0)

    def relative_residuals(self, means: Floats) -> Floats:
        return np.divide(self.counts - means, means, out=np.zeros(len(means)), where=means > 0)


def robust_start(design: Design, counts: ArrayLike) -> tuple[CountSeries, Floats]:
    """The checked series, and the coefficients of a Poisson regression on counts with the wild ones pulled in."""
    pilot = fit_glm(design, counts)
    if pilot.residual_degrees < FEWEST_SPARE_HOURS:
        raise FitError(f"a latent process needs at least {len(pilot.names) + FEWEST_SPARE_HOURS} counts here")
    series = CountSeries(design, pilot.response, pilot.weights > 0)
    roots = np.sqrt(pilot.fitted)
    departures = np.where(series.observed, np.sqrt(series.counts) - roots, np.nan)
    limit = WINSOR_LIMIT * max(MAD_TO_SPREAD * float(np.nanmedian(np.abs(departures))), POISSON_ROOT_SPREAD)
    tamed = np.where(np.abs(departures) > limit, (roots + np.sign(departures) * limit) ** 2, series.counts)
    return series, fit_glm(design, np.where(series.observed, tamed, np.nan)).estimates


def latent_autocovariance(series: CountSeries, means: Floats, lags: int, covariance: Floats | None = None) -> Floats:
    """Zeger's estimates from lag 0 to `lags`. The variance can be negative, and a correlation can pass 1.

    Fitted means follow the process a little, which biases these towards zero. Given the covariance G of the fitted
    coefficients, the correction of Davis, Dunsmuir and Wang (2000) is applied, to first order in G: each product
    of residuals gains mean[i] mean[j] x[i]' G x[j].
    """
    products = lagged_products(series.counts - means, lags)
    products[0] -= means.sum()
    if covariance is not None:
        root, means = np.linalg.cholesky(covariance), unbiased_means(series.design, means, covariance)
        for block in column_blocks(len(root)):
            products += lagged_products((series.design.matrix @ root[:, block]).T * means, lags)
    exposure = lagged_products(means, lags)
    return np.divide(products, exposure, out=np.zeros(lags + 1), where=exposure > NO_PAIRS * exposure[0])


def unbiased_means(design: Design, means: Floats, covariance: Floats) -> Floats:
    """The exponential of an unbiased predictor is too high by half its variance."""
    return means * np.exp(-predictor_variances(design, covariance) / 2)


def check_order(order: int | None, series: CountSeries) -> None:
    highest = series.observed.sum() // HOURS_PER_ORDER
    if order is not None and not 0 <= order <= highest:
        raise FitError(f"the order of the autoregression must be from 0 to {highest} for these counts, not {order}")
