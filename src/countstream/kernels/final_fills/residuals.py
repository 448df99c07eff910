"""What the residuals of the counted hours say about a gap: the residuals within it, and how large its errors may be.

The residuals within a gap are predicted from those at its edges by simple kriging. A residual is modelled as a fast and
a slow AR(1) process, plus noise that is larger in quiet hours. Their variances and the fast one's persistence are
moment estimates, from the autocovariances at four lags. Unlike in plain kriging, the noise is rescaled for each gap.

The intervals come from the empirical quantiles of the residuals, so they need not be symmetric.
"""

from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Flags, Floats, Singles
from countstream.kernels.final_fills.smoothing import local_mean
from countstream.kernels.hours import DAY, FIRST_UNUSUAL_KIND, WEEK, LocalHour, day_hours
from countstream.kernels.jit import routine, vector_kernel
from countstream.kernels.model.intervals import NORMAL_QUANTILE, TAIL
from countstream.kernels.records import Table
from countstream.kernels.ridge import sweep

SLOW_PERSISTENCE = 0.9  # This is the slow process' autocorrelation from one hour to the next.
SLOW_LAG = 8  # At a lag of this many hours, only the slow process is taken to be left.
LEAST_FAST_PERSISTENCE, LARGEST_FAST_PERSISTENCE = 0.3, 0.8  # The fast one's autocorrelation is kept within these.
LARGEST_SLOW_SHARE = 0.8  # The slow variance is at most this share of the autocovariance at one hour.
LEAST_NOISE_SHARE = 0.15  # The noise is at least this share of the whole variance.
POISSON_SHARE = 0.7  # This share of the noise is inversely proportional to the usual count, as Poisson noise is.
EDGE_HOURS = 12  # This many hours on each side of a gap are used.
REACH_HOURS = 2 * DAY  # Further into a gap than this, they say nothing.
# Large residuals at the edges are less likely to be noise, so the noise falls with this power of their mean square. In
# that mean, an hour has FADING times the weight of the one nearer to the gap, and the usual square has USUAL_WEIGHT.
NOISE_POWER, FADING, USUAL_WEIGHT = 0.7, 0.85, 3.0

# Errors in a gap are this many times as large as the residuals of the hours that were fitted.
OUT_OF_SAMPLE_FACTOR = 1.2
SPECIAL_DAY_FACTOR = 1.4  # On holidays and other unusual days they are larger again by this factor.
SPREAD_DAYS = 45.0  # The mean absolute residual of each hour of the day has this half-life.
# It is drawn towards this, in logarithms, with the weight of this many days.
PRIOR_SPREAD, PRIOR_SPREAD_DAYS = 0.35, 0.5
FEWEST_FOR_QUANTILES = WEEK  # With fewer residuals, the interval is a wide normal one.


class Covariance(NamedTuple):
    """The parameters of the residuals' autocovariance function."""

    total: float  # This is the variance of a residual, and the next three are its parts.
    fast: float
    slow: float
    noise: float
    fast_persistence: float


def fit_covariance(residuals: Singles, weights: Singles) -> Covariance:
    """Match the model to the weighted autocovariances. An hour without a count must have weight 0 and residual 0."""
    weighted, present = residuals * weights, (weights > 0).astype(np.float32)

    def at_lag(lag: int) -> float:
        earlier = slice(-lag or None)
        return float((weighted[lag:] * residuals[earlier]).sum() / ((weights[lag:] * present[earlier]).sum() + 1e-9))

    total, first, second, far = map(at_lag, (0, 1, 2, SLOW_LAG))
    total = max(total, 1e-6)
    slow = min(max(far, 0.0) / SLOW_PERSISTENCE**SLOW_LAG, LARGEST_SLOW_SHARE * max(first, 1e-9))
    rest = max(first - SLOW_PERSISTENCE * slow, 1e-9)
    persistence = (second - SLOW_PERSISTENCE**2 * slow) / rest
    persistence = min(max(persistence, LEAST_FAST_PERSISTENCE), LARGEST_FAST_PERSISTENCE)
    fast = rest / persistence
    return Covariance(total, fast, slow, max(total - fast - slow, LEAST_NOISE_SHARE * total), persistence)


@vector_kernel
def krige(
    covariance: Covariance, residuals: Singles, known: Flags, quietness: Singles, first: int, end: int
) -> tuple[Floats, Floats]:
    """Predict the residuals of the hours from `first` to `end`, with the share of their variance that is explained.

    `quietness` is by hour: the mean count of all hours, divided by the usual count of that hour.
    """
    edges, size = np.empty(2 * EDGE_HOURS, np.int64), 0
    for t in range(max(first - EDGE_HOURS, 0), min(end + EDGE_HOURS, len(known))):
        if known[t] and not first <= t < end:
            edges[size], size = t, size + 1
    squares = total = USUAL_WEIGHT
    for t in edges[:size]:
        weight = FADING ** max(first - t, t + 1 - end)
        squares += weight * residuals[t] ** 2 / (covariance.total * _noisiness(quietness[t]))
        total += weight
    noise, inverse = covariance.noise / (squares / total) ** NOISE_POWER, np.empty((size, size))
    for i in range(size):
        for j in range(size):
            inverse[i, j] = _at_lag(covariance, edges[i] - edges[j])
        inverse[i, i] += noise * _noisiness(quietness[edges[i]])
    for i in range(size):
        sweep(inverse, i)  # This leaves the inverse negated.
    expected, explained, to_edges = np.zeros(end - first), np.zeros(end - first), np.empty(size)
    for t in range(first, end):
        if min(t - first, end - t) > REACH_HOURS:
            continue
        for i in range(size):
            to_edges[i] = _at_lag(covariance, t - edges[i])
        for i in range(size):
            weight = 0.0
            for j in range(size):
                weight -= inverse[i, j] * to_edges[j]
            expected[t - first] += weight * residuals[edges[i]]
            explained[t - first] += weight * to_edges[i] / (covariance.fast + covariance.slow + covariance.noise)
    return expected, explained


@routine
def _noisiness(quietness: float) -> float:
    return 1.0 - POISSON_SHARE + POISSON_SHARE * quietness


@routine
def _at_lag(covariance: Covariance, lag: int) -> float:
    return covariance.fast * covariance.fast_persistence ** abs(lag) + covariance.slow * SLOW_PERSISTENCE ** abs(lag)


def error_sizes(residuals: Singles, present: Singles, local_hours: Table[LocalHour]) -> tuple[Singles, float, float]:
    """Return the scale of each hour's error, and the multiples of it that the interval reaches down and up."""
    sizes = np.abs(residuals) - np.float32(PRIOR_SPREAD)
    spreads = PRIOR_SPREAD + local_mean(sizes, present, SPREAD_DAYS, day_hours(local_hours), PRIOR_SPREAD_DAYS)
    spreads = np.maximum(spreads * np.where(local_hours["kind"] >= FIRST_UNUSUAL_KIND, SPECIAL_DAY_FACTOR, 1), 1e-3)
    standardised = (residuals / spreads)[present > 0]
    if len(standardised) < FEWEST_FOR_QUANTILES:
        return OUT_OF_SAMPLE_FACTOR * (spreads + PRIOR_SPREAD), NORMAL_QUANTILE, NORMAL_QUANTILE
    rank = round(TAIL * (len(standardised) - 1))
    below, above = np.abs(np.sort(standardised)[[rank, -1 - rank]]).tolist()
    scale = (below + above) / (2 * NORMAL_QUANTILE) + 1e-9
    return OUT_OF_SAMPLE_FACTOR * scale * spreads, below / scale, above / scale


def level_variances(level: Singles, present: Singles, gaps: list[tuple[int, int]]) -> Floats:
    """Return the variance that the level adds in these gaps, as a random walk tied at their ends (Brownian bridge)."""
    both, variances = present[WEEK:] * present[:-WEEK], np.zeros(len(level))
    per_hour = ((level[WEEK:] - level[:-WEEK]) ** 2 * both).sum() / (both.sum() + 1) / WEEK
    for start, end in gaps:
        hours = np.arange(1, end + 1 - start)
        variances[start:end] = per_hour / ((start > 0) / hours + (end < len(level)) / hours[::-1])
    return variances
