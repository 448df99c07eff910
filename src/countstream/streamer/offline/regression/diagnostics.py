"""Regression diagnostics, and the selection of a linear model's terms.

`diagnose` gives R², leverages, leave-one-out and studentised residuals, and Cook's distances. `select_terms` ranks
subsets of terms by Mallows' Cp, AIC, BIC or PRESS. A factor's columns enter and leave together, and the intercept
always stays.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from operator import attrgetter
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import pinvh

from countstream.kernels.arrays import Floats
from countstream.streamer.offline.regression.design import (
    INTERCEPT,
    Design,
    cell_sums,
    column_sums,
    columns_of,
    gram,
    predictor,
    predictor_variances,
)
from countstream.streamer.offline.regression.glm import COLLINEAR, GlmFit, family_and_link, response_and_weights
from countstream.streamer.offline.results import FitError

FULL_LEVERAGE = 1 - 1e-9  # such an observation alone fixes a coefficient, and cannot be left out

Search = Literal["best", "forward", "backward"]
Criterion = Literal["cp", "aic", "bic", "press"]
MOST_TERMS_FOR_BEST = 15  # 32,768 subsets
EXACT_FIT = 1e-20  # a fit is exact if the residual sum of squares is below this share of the response's


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """The diagnostics of a fit. The arrays are by observation, and NaN for one that was left out.

    Leave-one-out figures are exact for the linear model, and one-step approximations for the other families.
    """

    r_squared: float  # the share of the deviance about the mean that the model explains
    press: float  # the sum of squared leave-one-out residuals, each divided by its variance function
    aic: float
    bic: float
    leverage: Floats
    leave_one_out: Floats  # the response less its prediction from the other observations
    standardised: Floats
    studentised: Floats  # standardised with the dispersion of the other observations
    cooks_distance: Floats


def diagnose(fit: GlmFit) -> Diagnostics:
    if fit.dispersion == 0:
        raise FitError("the model fits exactly, which leaves no residuals to examine")
    family, link = family_and_link(fit.family, fit.link)
    used, width = fit.weights > 0, len(fit.names)
    working_weights = np.where(used, fit.weights * link.slope(fit.fitted) ** 2 / family.variance(fit.fitted), np.nan)
    leverage = working_weights * predictor_variances(fit.design, fit.covariance) / fit.dispersion
    remainder = np.where(leverage < FULL_LEVERAGE, 1 - leverage, np.nan)
    standardised = studentised = fit.residuals / np.sqrt(remainder)
    y, weights = fit.response[used], fit.weights[used]
    total = weights @ family.unit_deviance(y, np.full_like(y, np.average(y, weights=weights)))
    with np.errstate(divide="ignore", invalid="ignore"):  # without one observation the rest may fit exactly
        if fit.dispersion_estimated:
            degrees = fit.residual_degrees
            studentised = standardised * np.sqrt((degrees - 1) / (degrees - standardised**2))
        r_squared = 1 - fit.deviance / total
    minus_two_log_likelihood = -2 * fit.log_likelihood
    return Diagnostics(
        r_squared=float(r_squared),
        press=float(fit.dispersion * np.nansum((fit.residuals / remainder) ** 2)),
        aic=minus_two_log_likelihood + 2 * width,
        bic=minus_two_log_likelihood + float(np.log(len(y))) * width,
        leverage=leverage,
        leave_one_out=(fit.response - fit.fitted) / remainder,
        standardised=standardised,
        studentised=studentised,
        cooks_distance=standardised**2 * leverage / (width * remainder),
    )


@dataclass(frozen=True)
class Subset:
    """A subset of a design's terms, with the criteria of its least squares fit."""

    terms: tuple[str, ...]  # apart from the intercept
    coefficients: int  # how many, the intercept included
    r_squared: float
    cp: float  # Mallows' Cp, with the variance estimated from the model that has every term
    aic: float
    bic: float
    press: float  # infinite if some observation cannot be predicted from the others


def select_terms(
    design: Design,
    response: ArrayLike,
    *,
    search: Search = "best",
    criterion: Criterion = "cp",
    weights: ArrayLike | None = None,
) -> list[Subset]:
    """Rank subsets of the design's terms, best first: all subsets, or those on the forward or backward path."""
    for choice, choices in ((search, get_args(Search)), (criterion, get_args(Criterion))):
        if choice not in choices:
            raise FitError(f"{choice!r} is not one of {', '.join(choices)}")
    terms = [term.name for term in design.terms if term.name != INTERCEPT]
    if search == "best" and len(terms) > MOST_TERMS_FOR_BEST:
        raise FitError(f"{len(terms)} terms have too many subsets to try: search forward or backward")
    evaluate, score = (
        _LeastSquares(design, *response_and_weights(design, response, weights)).evaluate,
        attrgetter(criterion),
    )
    if search == "best":
        found = [evaluate(subset) for size in range(len(terms) + 1) for subset in combinations(terms, size)]
    else:
        found, remaining = [evaluate(terms if search == "backward" else ())], terms
        while remaining:
            moves = {term: evaluate(set(found[-1].terms) ^ {term}) for term in remaining}
            moved = min(remaining, key=lambda term: score(moves[term]))
            found.append(moves[moved])
            remaining = [term for term in remaining if term != moved]
    return sorted(found, key=score)


class _LeastSquares:
    """Fits subsets of a design's terms, from one Gram matrix of all its columns."""

    def __init__(self, design: Design, response: Floats, weights: Floats) -> None:
        self.design, self.response, self.weights = design, response, weights
        self.size = int(np.count_nonzero(weights))
        self.gram = gram(design.cells, cell_sums(design, weights))
        self.moments = column_sums(design, weights * response)
        squares, _, rank = self._solve(term.name for term in design.terms)
        if self.size <= rank or squares.sum() <= EXACT_FIT * (weights @ response**2):
            raise FitError("the terms together fit the response exactly, which leaves no variance to evaluate them by")
        self.variance = squares.sum() / (self.size - rank)
        self.total = weights @ (response - np.average(response, weights=weights)) ** 2

    def evaluate(self, terms: Iterable[str]) -> Subset:
        chosen = set(terms)
        squares, leverage, rank = self._solve(chosen | {INTERCEPT})
        residual = squares.sum()
        minus_two_log_likelihood = self.size * (np.log(2 * np.pi * residual / self.size) + 1)
        minus_two_log_likelihood -= np.log(self.weights[self.weights > 0]).sum()
        return Subset(
            terms=tuple(term.name for term in self.design.terms if term.name in chosen),
            coefficients=rank,
            r_squared=float(1 - residual / self.total),
            cp=float(residual / self.variance - self.size + 2 * rank),
            aic=float(minus_two_log_likelihood + 2 * rank),
            bic=float(minus_two_log_likelihood + np.log(self.size) * rank),
            press=float((squares / (1 - leverage) ** 2).sum()) if leverage.max() < FULL_LEVERAGE else np.inf,
        )

    def _solve(self, terms: Iterable[str]) -> tuple[Floats, Floats, int]:
        """Return the weighted squared residuals, the leverages and the rank. Collinear columns add no rank."""
        columns = columns_of(self.design, set(terms))
        columns = columns[np.diag(self.gram)[columns] > 0]
        norms = np.sqrt(np.diag(self.gram)[columns])
        block, scale = np.ix_(columns, columns), np.outer(norms, norms)
        inverse = np.zeros_like(self.gram)
        scaled, rank = pinvh(self.gram[block] / scale, atol=COLLINEAR, return_rank=True)
        inverse[block] = scaled / scale
        residuals = self.response - predictor(self.design, inverse @ self.moments)
        return self.weights * residuals**2, self.weights * predictor_variances(self.design, inverse), int(rank)
