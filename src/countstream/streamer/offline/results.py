"""The result types that the regression models share, and the error that they raise when a fit is impossible."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from countstream.kernels.arrays import Floats
from countstream.streamer.contract.errors import InputError


class FitError(InputError):
    """The model cannot be fitted to these data. The message says why."""


class Parameter(NamedTuple):
    value: float
    standard_error: float | None = None  # None where the method gives none


@dataclass(frozen=True, eq=False)
class Coefficients:
    """A model's regression coefficients, by name, with their covariance matrix."""

    names: tuple[str, ...]
    estimates: Floats
    covariance: Floats

    @property
    def standard_errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    def intervals(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """Return the lower and upper limits of each coefficient's Wald confidence interval."""
        if not 0 < level < 1:
            raise FitError(f"the level of an interval must lie between 0 and 1, not {level}")
        margin = ndtri((1 + level) / 2) * self.standard_errors
        return self.estimates - margin, self.estimates + margin


@dataclass(frozen=True, eq=False)
class LatentFit(Coefficients):
    """A Poisson regression with a stationary latent process. Arrays have one entry per hour, missing or not."""

    fitted: Floats  # the mean count given the design alone
    smoothed: Floats  # the mean count given the design and all the counts
    residuals: Floats  # standardised one-step errors, uncorrelated if the model holds; NaN where missing
    process: dict[str, Parameter]  # "ar1", "ar2", ... and "sigma", the standard deviation of an innovation
    log_likelihood: float | None = None
    notes: tuple[str, ...] = ()
