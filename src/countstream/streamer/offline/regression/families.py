"""The exponential families and link functions of the generalised linear models.

An observation's variance is the dispersion, times the family's variance function, divided by its weight.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit, gammaln, logit, xlogy

from countstream.kernels.arrays import Flags, Floats

FamilyName = Literal["normal", "poisson", "binomial", "gamma", "inverse_gaussian"]
LinkName = Literal["canonical", "log"]
TINY = np.finfo(np.float64).tiny


class Link(NamedTuple):
    predictor: Callable[[Floats], Floats]  # the link function, from a mean to the linear predictor
    mean: Callable[[Floats], Floats]  # the inverse link
    slope: Callable[[Floats], Floats]  # the derivative of the mean by the predictor, as a function of the mean


class Family(NamedTuple):
    canonical: Link
    variance: Callable[[Floats], Floats]  # the variance function of the mean
    unit_deviance: Callable[[Floats, Floats], Floats]  # takes responses and means
    log_density: Callable[[Floats, Floats, Floats], Floats]  # takes responses, means, and weights / dispersion
    allows: Callable[[Floats], Flags]  # flags the responses that the family can produce
    support: str  # the same in words, for error messages
    fixed_dispersion: bool
    means: tuple[float, float] = (0.0, np.inf)  # the open interval in which a mean must lie


IDENTITY = Link(lambda mean: mean, lambda predictor: predictor, np.ones_like)
LOG = Link(np.log, np.exp, lambda mean: mean)
LOGIT = Link(logit, lambda predictor: np.clip(expit(predictor), TINY, 1 - 2**-53), lambda mean: mean * (1 - mean))
INVERSE = Link(np.reciprocal, np.reciprocal, lambda mean: -(mean**2))
INVERSE_SQUARE = Link(lambda mean: mean**-2.0, lambda predictor: predictor**-0.5, lambda mean: -(mean**3) / 2)


def _divergence(y: Floats, mean: Floats) -> Floats:
    """Return y log(y / mean), which is taken as 0 at y = 0."""
    return np.asarray(y * np.log(np.maximum(y / mean, TINY)))


def _binomial_log_density(y: Floats, mean: Floats, trials: Floats) -> Floats:
    successes, failures = trials * y, trials * (1 - y)
    ways = gammaln(trials + 1) - gammaln(successes + 1) - gammaln(failures + 1)
    return np.asarray(ways + xlogy(successes, mean) + xlogy(failures, 1 - mean))


FAMILIES: dict[str, Family] = {
    "normal": Family(
        canonical=IDENTITY,
        variance=np.ones_like,
        unit_deviance=lambda y, mean: (y - mean) ** 2,
        log_density=lambda y, mean, weight: (np.log(weight / (2 * np.pi)) - weight * (y - mean) ** 2) / 2,
        allows=np.isfinite,
        support="finite",
        fixed_dispersion=False,
        means=(-np.inf, np.inf),
    ),
    "poisson": Family(
        canonical=LOG,
        variance=lambda mean: mean,
        unit_deviance=lambda y, mean: 2 * (_divergence(y, mean) - y + mean),
        log_density=lambda y, mean, weight: weight * (xlogy(y, mean) - mean - gammaln(y + 1)),
        allows=lambda y: y >= 0,
        support="zero or more",
        fixed_dispersion=True,
    ),
    "binomial": Family(
        canonical=LOGIT,
        variance=lambda mean: mean * (1 - mean),
        unit_deviance=lambda y, mean: 2 * (_divergence(y, mean) + _divergence(1 - y, 1 - mean)),
        log_density=_binomial_log_density,
        allows=lambda y: (y >= 0) & (y <= 1),
        support="a share from 0 to 1, with the number of trials as its weight",
        fixed_dispersion=True,
        means=(0.0, 1.0),
    ),
    "gamma": Family(
        canonical=INVERSE,
        variance=np.square,
        unit_deviance=lambda y, mean: 2 * (y / mean - 1 - np.log(y / mean)),
        log_density=lambda y, mean, shape: shape * (np.log(shape * y / mean) - y / mean) - gammaln(shape) - np.log(y),
        allows=lambda y: y > 0,
        support="above zero",
        fixed_dispersion=False,
    ),
    "inverse_gaussian": Family(
        canonical=INVERSE_SQUARE,
        variance=lambda mean: mean**3,
        unit_deviance=lambda y, mean: (y / mean - 1) ** 2 / y,
        log_density=lambda y, mean, shape: (np.log(shape / (2 * np.pi * y**3)) - shape * (y / mean - 1) ** 2 / y) / 2,
        allows=lambda y: y > 0,
        support="above zero",
        fixed_dispersion=False,
    ),
}
