"""Chan and Ledolter's (1995) Monte Carlo EM, for Poisson counts with a latent Gaussian AR(1).

The E step draws paths given the counts. Large counts determine the path so well that the plain M step would cover a
hundredth of the way to the maximum, or less, and seem to have converged wherever it started. So the step is lengthened
by Louis's (1982) acceleration: it is the gradient of the E step's objective times the inverse of the observed
information, for which Laplace's approximation is good enough. The fixed point is still that of EM, which is the exact
maximum likelihood estimate.
"""

import numpy as np
from numpy.typing import ArrayLike

from countstream.kernels.arrays import Floats
from countstream.kernels.sampler import Chain, sample
from countstream.streamer.offline.latent.davis import LaplaceApproximation, approximate, maximise_likelihood
from countstream.streamer.offline.latent.iteration import limit_move
from countstream.streamer.offline.regression.design import Design
from countstream.streamer.offline.results import FitError, LatentFit

DRAWN_HOURS = 200_000  # hours drawn in each E step, so that a short series gets many sweeps
FEWEST_SWEEPS = 30
BURN_IN_SWEEPS = 15
SWEEP_GROWTH = 1.05  # the sweeps grow by this factor per iteration, for series whose Monte Carlo error falls slowly
FEWEST_ITERATIONS, MOST_ITERATIONS = 10, 40
# The iteration stops at the first of these Monte Carlo errors, and the fit fails above the second. Both are in standard
# errors.
TARGET_ERROR, LARGEST_ERROR = 0.05, 0.5
# Steps are halved when two successive moves have opposite directions and their product, in standard errors, exceeds
# this.
OVERSHOT = 4.0


def fit_mcem(design: Design, counts: ArrayLike, *, seed: int = 0) -> LatentFit:
    """Fit by Monte Carlo EM to consecutive hours, where NaN is a missing count. The same seed gives the same result."""
    start = maximise_likelihood(design, counts, order=1)
    try:
        with np.errstate(all="ignore"):
            best, noise = _iterate(start, np.random.default_rng(seed))
    except np.linalg.LinAlgError:
        noise = np.inf
    if not noise < LARGEST_ERROR:
        raise FitError(
            f"Monte Carlo EM did not settle in {MOST_ITERATIONS} iterations, as the path given the counts is far from "
            "Gaussian (mostly zeros do that): try the model zeger"
        )
    return best.result(best.covariance(), None, (f"The Monte Carlo error is {noise:.2f} standard errors at most.",))


def _iterate(current: LaplaceApproximation, random: np.random.Generator) -> tuple[LaplaceApproximation, float]:
    """Run EM, and return the approximation at the mean of the later half of the iterates, with its Monte
    Carlo error.
    """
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
            current.parameters + limit_move(move, np.append(series.design.cells @ move[:width], move[width:]))
        )
        current = approximate(series, iterates[-1], current.mode)
        if iteration >= FEWEST_ITERATIONS:
            later = np.array(moves[-(iteration // 2) :]) / errors
            noise = float(np.hypot(later.mean(axis=0), later.std(axis=0, ddof=1) / np.sqrt(len(later))).max())
            if noise < TARGET_ERROR:
                break
    return approximate(series, np.mean(iterates[-len(later) :], axis=0), current.mode), noise


def _e_step(current: LaplaceApproximation, chain: Chain, sweeps: int, random: np.random.Generator) -> Floats:
    """Draw paths, and return the gradient of the expected log density of the counts and the path."""
    precision, means = current.prior.copy(), current.noisy.weights
    precision[:, 0] += means
    return current.score(*sample(chain, precision, means, sweeps, random))
