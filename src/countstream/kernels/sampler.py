"""A block Metropolis-Hastings sampler for the latent AR(1) path of a Poisson series, given the counts.

It is the E step of Monte Carlo EM. The path's departure d from its mode has the density of a Gaussian with tridiagonal
precision P, times exp(-Σ mean (e^d - 1 - d - d²/2)), where `mean` is the mean count at the mode. Each block of hours is
proposed from the Gaussian, conditional on the hours on either side, and accepted by Metropolis's rule.

A second chain, the shadow, is a control variate. It uses the same random numbers and accepts every proposal, so it is
exactly Gaussian and its moments are known. Subtracting it removes most of the Monte Carlo noise.
"""

from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Floats
from countstream.kernels.jit import vector_kernel

# The sweeps use these block lengths in turn, in counted hours. Long blocks mix fast, and short ones are accepted even
# when the counts are small.
BLOCK_HOURS = (48, 12, 3)


class Chain(NamedTuple):
    """The current departures from the mode, by hour, of the sampled path and of its Gaussian control variate."""

    path: Floats
    shadow: Floats


class Excess(NamedTuple):
    """By hour, the averages over the draws, less their values under the Gaussian approximation."""

    curvature: Floats  # the average of mean (e^d - 1 - d), less the Gaussian's average of mean d²/2
    products: Floats  # the same difference for d[i] d[i - lag], with a column each for the lags 0 and 1


@vector_kernel
def sample(chain: Chain, precision: Floats, means: Floats, sweeps: int, random: np.random.Generator) -> Excess:
    """Advance the chain in place by some sweeps over all hours, and return the averages of its draws.

    `precision` is P as a band. `means` is 0 at missing hours, which add nothing to a block's length, so a gap is always
    drawn in one block.
    """
    path, shadow = chain
    size = len(path)
    curvature, products = np.zeros(size), np.zeros((size, 2))
    misfit = np.empty(size)
    for i in range(size):
        misfit[i] = _misfit(means[i], path[i])
    scratch = np.empty((4, size))
    for sweep in range(sweeps):
        hours = BLOCK_HOURS[sweep % len(BLOCK_HOURS)]
        end, wanted = 0, 1 + int(random.random() * hours)  # a random first block moves the boundaries
        while end < size:
            start = end
            while end < size and wanted > 0:
                wanted -= means[end] > 0.0
                end += 1
            _redraw(chain, misfit, precision, means, start, end, scratch, random)
            wanted = hours
        for i in range(size):
            square = path[i] ** 2 - shadow[i] ** 2
            curvature[i] += (misfit[i] + means[i] * square / 2) / sweeps
            products[i, 0] += square / sweeps
            if i > 0:
                products[i, 1] += (path[i] * path[i - 1] - shadow[i] * shadow[i - 1]) / sweeps
    return Excess(curvature, products)


@vector_kernel
def _misfit(mean: float, departure: float) -> float:
    """Return how far one hour's exact log density lies below that of the Gaussian approximation."""
    return float(mean * (np.exp(departure) - 1.0 - departure - departure**2 / 2)) if mean > 0.0 else 0.0


@vector_kernel
def _redraw(
    chain: Chain,
    misfit: Floats,
    precision: Floats,
    means: Floats,
    start: int,
    end: int,
    scratch: Floats,
    random: np.random.Generator,
) -> None:
    """Propose new values for the hours from `start` up to `end`, and accept or reject them together."""
    path, shadow = chain
    variance, carried, proposal, proposed_misfit = scratch[0], scratch[1], scratch[2], scratch[3]
    # Eliminate the hours forwards, then draw them backwards. `carried` is each hour's coupling to the hour before the
    # block.
    variance[start], carried[start] = 1.0 / precision[start, 0], -precision[start, 1]
    for i in range(start + 1, end):
        variance[i] = 1.0 / (precision[i, 0] - precision[i, 1] ** 2 * variance[i - 1])
        carried[i] = -precision[i, 1] * variance[i - 1] * carried[i - 1]
    before, shadow_before = (path[start - 1], shadow[start - 1]) if start > 0 else (0.0, 0.0)
    after, shadow_after, coupling = (path[end], shadow[end], precision[end, 1]) if end < len(path) else (0.0, 0.0, 0.0)
    log_acceptance = 0.0
    for i in range(end - 1, start - 1, -1):
        noise = random.standard_normal() * np.sqrt(variance[i])
        after = proposal[i] = variance[i] * (carried[i] * before - coupling * after) + noise
        shadow_after = shadow[i] = variance[i] * (carried[i] * shadow_before - coupling * shadow_after) + noise
        coupling = precision[i, 1]
        proposed_misfit[i] = _misfit(means[i], after)
        log_acceptance += misfit[i] - proposed_misfit[i]
    if log_acceptance > -random.standard_exponential():
        for i in range(start, end):
            path[i], misfit[i] = proposal[i], proposed_misfit[i]
