"""Chan and Ledolter's (1995) Monte Carlo EM, for Poisson counts with a latent Gaussian AR(1).

The E step draws paths given the counts. Busy hours pin the path down so well that the plain M step would cover a
hundredth of the way to the maximum, or less, and seem to have converged wherever it started. So it is stretched by
Louis's (1982) acceleration: the gradient of the E step's objective, times the inverse of the observed information,
for which Laplace's approximation is good enough. The fixed point is that of EM: the exact maximum likelihood.
"""

import numpy as np
from numpy.typing import ArrayLike

from countstream.kernels.arrays import Floats
from countstream.kernels.sampler import Chain, sample
from countstream.streamer.offline.latent.davis import Expansion, expand, maximise
from countstream.streamer.offline.latent.iteration import shortened
from countstream.streamer.offline.regression.design import Design
from countstream.streamer.offline.results import FitError, LatentFit

DRAWN_HOURS = 200_000  # per E step, so that a short series gets many sweeps
FEWEST_SWEEPS = 30
BURN_IN_SWEEPS = 15
SWEEP_GROWTH = 1.05  # per iteration, for series whose noise is slow to fall
FEWEST_ITERATIONS, MOST_ITERATIONS = 10, 40
# The Monte Carlo error of the estimates, in standard errors, that is aimed for and that is still accepted.
AIM, LIMIT = 0.05, 0.5
OVERSHOT = 4.0  # the product of two successive moves in opposite directions, each in standard errors


def fit_mcem(design: Design, counts: ArrayLike, *, seed: int = 0) -> LatentFit:
    """Fit consecutive hours, where NaN is a missing count. The same seed gives the same result."""
    start = maximise(design, counts, order=1)
    try:
        with np.errstate(all="ignore"):
            best, noise = _iterate(start, np.random.default_rng(seed))
    except np.linalg.LinAlgError:
        noise = np.inf
    if not noise < LIMIT:
        raise FitError(
            f"Monte Carlo EM did not settle in {MOST_ITERATIONS} iterations, as the path given the counts is far from "
            "Gaussian (mostly zeros do that): try the model zeger"
        )
    return best.result(best.covariance(), None, (f"The Monte Carlo error is {noise:.2f} standard errors at most.",))


def _iterate(current: Expansion, random: np.random.Generator) -> tuple[Expansion, float]:
    """The average of the later half of the iterates, and its Monte Carlo error."""
    series, size, width = current.series, len(current.mode), len(current.series.design.names)
    covariance = current.covariance()
    errors, sweeps = np.sqrt(np.diag(covariance)), max(DRAWN_HOURS / size, FEWEST_SWEEPS)
    chain, gain = Chain(np.zeros(size), np.zeros(size)), 1.0
    _e_step(current, chain, BURN_IN_SWEEPS, random)
    iterates: list[Floats] = []
    moves = [np.zeros(len(errors))]
    for iteration in range(1, MOST_ITERATIONS + 1):
        score = _e_step(current, chain, int(sweeps * SWEEP_GROWTH**iteration), random)
        if score @ moves[-1] < -OVERSHOT:  # with few counts Laplace's information is too small
            gain /= 2
        moves.append(covariance @ score)
        move = gain * moves[-1]
        iterates.append(
            current.parameters + shortened(move, np.append(series.design.cells @ move[:width], move[width:]))
        )
        current = expand(series, iterates[-1], current.mode)
        if iteration >= FEWEST_ITERATIONS:
            later = np.array(moves[-(iteration // 2) :]) / errors
            noise = float(np.hypot(later.mean(axis=0), later.std(axis=0, ddof=1) / np.sqrt(len(later))).max())
            if noise < AIM:
                break
    return expand(series, np.mean(iterates[-len(later) :], axis=0), current.mode), noise


def _e_step(current: Expansion, chain: Chain, sweeps: int, random: np.random.Generator) -> Floats:
    """The gradient of the expected log density of counts and path."""
    precision, means = current.prior.copy(), current.noisy.weights
    precision[:, 0] += means
    return current.score(*sample(chain, precision, means, sweeps, random))
