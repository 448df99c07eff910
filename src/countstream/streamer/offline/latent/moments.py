"""The start that the latent models share: checked counts, a robust Poisson regression, and Zeger's moment estimates.

The moment estimates are of the autocovariance of a latent process that multiplies the Poisson mean.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from countstream.kernels.arrays import Flags, Floats
from countstream.streamer.offline.correlation import lagged_products
from countstream.streamer.offline.latent.gaussian import column_blocks
from countstream.streamer.offline.regression.design import Design, predictor, predictor_variances
from countstream.streamer.offline.regression.glm import fit_glm
from countstream.streamer.offline.results import FitError

FEWEST_SPARE_HOURS = 30  # the residual degrees of freedom that are needed to estimate a latent process
POISSON_ROOT_SPREAD = 0.5  # the standard deviation of the square root of a Poisson count
MAD_TO_SPREAD = 1.4826  # converts a median absolute deviation to a normal standard deviation
WINSOR_LIMIT = 3.0  # in robust standard deviations
NO_PAIRS = 1e-9  # a sum of lagged products below this share of that at lag 0 is the rounding error of an empty sum
HOURS_PER_ORDER = 5  # the fewest counts that are needed for each lag of an autoregression


class CountSeries(NamedTuple):
    """The counts of consecutive hours, one for each row of the design."""

    design: Design
    counts: Floats  # 0 where missing
    observed: Flags

    def means(self, coefficients: Floats) -> Floats:
        """Return the mean count of each hour under these coefficients, and 0 for a missing hour."""
        return np.where(self.observed, np.exp(predictor(self.design, coefficients)), 0.0)

    def relative_residuals(self, means: Floats) -> Floats:
        return np.divide(self.counts - means, means, out=np.zeros(len(means)), where=means > 0)


def robust_start(design: Design, counts: ArrayLike) -> tuple[CountSeries, Floats]:
    """Check the counts, and return them with starting coefficients from a Poisson regression on winsorised counts.

    Outliers are pulled in, on the square root scale, towards a first fit.
    """
    pilot = fit_glm(design, counts)
    if pilot.residual_degrees < FEWEST_SPARE_HOURS:
        raise FitError(f"a latent process needs at least {len(pilot.names) + FEWEST_SPARE_HOURS} counts here")
    series = CountSeries(design, pilot.response, pilot.weights > 0)
    roots = np.sqrt(pilot.fitted)
    departures = np.where(series.observed, np.sqrt(series.counts) - roots, np.nan)
    limit = WINSOR_LIMIT * max(MAD_TO_SPREAD * float(np.nanmedian(np.abs(departures))), POISSON_ROOT_SPREAD)
    winsorised = np.where(np.abs(departures) > limit, (roots + np.sign(departures) * limit) ** 2, series.counts)
    return series, fit_glm(design, np.where(series.observed, winsorised, np.nan)).estimates


def latent_autocovariance(series: CountSeries, means: Floats, lags: int, covariance: Floats | None = None) -> Floats:
    """Return Zeger's moment estimates of the latent autocovariance, from lag 0 to `lags`.

    They are not constrained: the variance can be negative, and a correlation can exceed 1.

    Fitted means follow the process a little, which biases the estimates towards zero. If the covariance G of the fitted
    coefficients is given, the correction of Davis, Dunsmuir and Wang (2000) is applied, to first order in G: each
    product of residuals gains mean[i] mean[j] x[i]' G x[j].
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
    """Correct fitted means for the bias of exp(predictor), whose log is too high by half the predictor's variance."""
    return means * np.exp(-predictor_variances(design, covariance) / 2)


def check_order(order: int | None, series: CountSeries) -> None:
    highest = series.observed.sum() // HOURS_PER_ORDER
    if order is not None and not 0 <= order <= highest:
        raise FitError(f"the order of the autoregression must be from 0 to {highest} for these counts, not {order}")
