"""What the residuals on both sides of a gap say about those within it, by simple kriging.

The residual is a fast and a slow autoregression, plus noise that is larger in quiet hours. Their variances and the fast
one's persistence follow from the residuals' covariances at four lags.
"""

from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Flags, Floats, Singles
from countstream.kernels.hours import DAY
from countstream.kernels.jit import routine, vector_kernel
from countstream.kernels.ridge import sweep

SLOW_PERSISTENCE, SLOW_LAG = 0.9, 8  # The first is per hour. At that lag, only the slow part is left.
LEAST_FAST_PERSISTENCE, LARGEST_FAST_PERSISTENCE = 0.3, 0.8
LARGEST_SLOW_SHARE, LEAST_NOISE_SHARE = 0.8, 0.15
POISSON_SHARE = 0.7  # So much of the noise falls as the count rises.
EDGE_HOURS = 12  # So many hours on each side of a gap are used.
# Large residuals at the edges are less likely to be noise, so the noise falls with this power of their mean square. In
# that mean, an hour has FADING times the weight of the one nearer to the gap, and the usual square has USUAL_WEIGHT.
NOISE_POWER, FADING, USUAL_WEIGHT = 0.7, 0.85, 3.0
REACH_HOURS = 2 * DAY  # Further into a gap, they say nothing.


class Covariance(NamedTuple):
    total: float  # This is the variance of a residual, and the next three are its parts.
    fast: float
    slow: float
    noise: float
    fast_persistence: float


def fit_covariance(residuals: Singles, weights: Singles) -> Covariance:
    """An hour without a residual has the weight 0, and the residual 0."""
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
    """The expected residual in the hours from `first` to `end`, and the share of its variance that this explains.

    `quietness` is by hour: the mean count over the hour's own.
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
    expected, explained, reach = np.zeros(end - first), np.zeros(end - first), np.empty(size)
    for t in range(first, end):
        if min(t - first, end - t) > REACH_HOURS:
            continue
        for i in range(size):
            reach[i] = _at_lag(covariance, t - edges[i])
        for i in range(size):
            weight = 0.0
            for j in range(size):
                weight -= inverse[i, j] * reach[j]
            expected[t - first] += weight * residuals[edges[i]]
            explained[t - first] += weight * reach[i] / (covariance.fast + covariance.slow + covariance.noise)
    return expected, explained


@routine
def _noisiness(quietness: float) -> float:
    return 1.0 - POISSON_SHARE + POISSON_SHARE * quietness


@routine
def _at_lag(covariance: Covariance, lag: int) -> float:
    return covariance.fast * covariance.fast_persistence ** abs(lag) + covariance.slow * SLOW_PERSISTENCE ** abs(lag)
