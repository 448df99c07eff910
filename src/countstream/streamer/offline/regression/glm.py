"""Generalised linear models, fitted by Fisher scoring (iteratively reweighted least squares).

A step is halved until the deviance falls. Where the data cannot determine a coefficient, through collinearity or
separation, the error names the columns that are to blame. `fit_glm` is the entry point, and the latent models also use
`maximise` and `invert`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dpotrf
from scipy.sparse import csr_array
from scipy.special import chdtrc, fdtrc

from countstream.kernels.arrays import Flags, Floats, Integers
from countstream.streamer.offline.regression.design import Design, cell_sums, columns_of, float_column, gram, predictor
from countstream.streamer.offline.regression.families import FAMILIES, LOG, Family, FamilyName, Link, LinkName
from countstream.streamer.offline.results import Coefficients, FitError

MAX_ITERATIONS = 200
MAX_HALVINGS = 40
CONVERGED = 1e-9  # the largest change of a predictor at convergence, relative to the largest predictor
ROUNDING = 1e-11  # a change of the deviance this small, relative to the deviance, is rounding error
# Separation shows as a step that is expected to lower the deviance by less than FLAT, yet moves a predictor by more
# than DIVERGING_STEP. A predictor that heads for infinity gains about 1 at every step.
FLAT = 1e-7
DIVERGING_STEP = 0.5

# A column is collinear if the earlier ones leave less than this share of its sum of squares unexplained.
COLLINEAR = 1e-12
NEGLIGIBLE = 1e-3  # a column is not named in an error if its coefficient is below this share of the largest
MOST_NAMED = 6  # columns in one error message


class ScoringProblem(NamedTuple):
    """The data, family and link that Fisher scoring works on. No observation is missing."""

    matrix: csr_array
    response: Floats
    weights: Floats  # all above zero
    offset: Floats
    family: Family
    link: Link

    def means(self, coefficients: Floats) -> Floats:
        return self.link.mean(self.matrix @ coefficients + self.offset)

    def deviance(self, means: Floats) -> float:
        """Return the deviance, which is infinite if a mean lies outside the family's range."""
        low, high = self.family.means
        if not low < means.min() <= means.max() < high:
            return np.inf
        return float(self.weights @ self.family.unit_deviance(self.response, means))

    def linearise(self, means: Floats) -> tuple[Floats, Floats]:
        """Return the working weights and the working residuals at these means."""
        slope = self.link.slope(means)
        return self.weights * slope**2 / self.family.variance(means), (self.response - means) / slope

    def regress(self, weights: Floats, target: Floats) -> Floats:
        """Return the coefficients of a weighted least squares regression of `target` on the matrix."""
        return np.linalg.solve(gram(self.matrix, weights), (weights * target) @ self.matrix).astype(np.float64)


class SeparationError(Exception):
    """The estimates run to infinity in `direction`, and take the predictors of the `diverging` rows with them."""

    def __init__(self, diverging: Flags, direction: Floats) -> None:
        self.diverging, self.direction = diverging, direction


def maximise(problem: ScoringProblem) -> Floats:
    """Return the maximum likelihood coefficients."""
    with np.errstate(all="ignore"):  # a trial step may leave the family's range, and is then halved
        try:
            return _iterate(problem, _start(problem))
        except np.linalg.LinAlgError:
            raise FitError("the information matrix became singular: rescale the covariates, or use fewer") from None


def _start(problem: ScoringProblem) -> Floats:
    """Choose starting coefficients by one scoring step from means near the responses.

    If that gives means outside the family's range, start from the design's best fit to a constant mean.
    """
    response, weights = problem.response, problem.weights
    overall = np.average(response, weights=weights)
    if problem.family.fixed_dispersion:  # keep away from the bounds of counts and shares
        overall = (overall * weights.sum() + 0.5) / (weights.sum() + 1)
    near = response + (overall - response) / (1 + np.maximum(weights, 1))
    working_weights, residuals = problem.linearise(near)
    constant = problem.link.predictor(np.full_like(response, overall))
    for start_weights, target in ((working_weights, problem.link.predictor(near) + residuals), (weights, constant)):
        coefficients = problem.regress(start_weights, target - problem.offset)
        if np.isfinite(problem.deviance(problem.means(coefficients))):
            return coefficients
    raise FitError("no starting values give means that this family and link allow: try the other link")


def _iterate(problem: ScoringProblem, coefficients: Floats) -> Floats:
    means = problem.means(coefficients)
    deviance = problem.deviance(means)
    for _ in range(MAX_ITERATIONS):
        weights, residuals = problem.linearise(means)
        step = problem.regress(weights, residuals)
        change = np.abs(problem.matrix @ step)
        if change.max() <= CONVERGED * np.abs(problem.link.predictor(means)).max() or change.max() < ROUNDING:
            return coefficients + step
        if problem.family.fixed_dispersion and change.max() > DIVERGING_STEP and weights @ change**2 < FLAT:
            raise SeparationError(
                change > DIVERGING_STEP, step * np.sqrt(np.diag(gram(problem.matrix, problem.weights)))
            )
        for _ in range(MAX_HALVINGS):
            means = problem.means(coefficients + step)
            if (trial := problem.deviance(means)) <= deviance + ROUNDING * (abs(deviance) + problem.weights.sum()):
                break
            step /= 2
        else:
            break
        coefficients, deviance = coefficients + step, trial
    raise FitError("the fit does not converge, as the best means lie at the edge of their range: try the other link")


@dataclass(frozen=True, eq=False)
class GlmFit(Coefficients):
    """A fitted generalised linear model. `response`, `weights` and `fitted` have an entry for each observation."""

    design: Design
    family: FamilyName
    link: LinkName
    response: Floats  # 0 where left out
    weights: Floats  # 0 where left out
    fitted: Floats  # the mean of every observation, left out or not
    deviance: float
    dispersion: float
    dispersion_estimated: bool
    residual_degrees: int

    @property
    def residuals(self) -> Floats:
        """The Pearson residuals divided by the square root of the dispersion; NaN for observations left out."""
        weights = np.where(self.weights > 0, self.weights, np.nan)
        variances = self.dispersion * FAMILIES[self.family].variance(self.fitted) / weights
        return (self.response - self.fitted) / np.sqrt(variances)

    @property
    def log_likelihood(self) -> float:
        """The log likelihood, at a dispersion of 1 for Poisson and binomial fits, and otherwise the mean deviance."""
        family, used = FAMILIES[self.family], self.weights > 0
        dispersion = 1.0 if family.fixed_dispersion else self.deviance / used.sum()
        return float(family.log_density(self.response[used], self.fitted[used], self.weights[used] / dispersion).sum())

    def deviance_test(self, smaller: "GlmFit | None" = None) -> float:
        """Return the p-value of a smaller, nested fit against this one, or else of this one against a perfect fit."""
        if smaller is None:
            if self.dispersion_estimated:
                raise FitError("the deviance alone tests nothing once the dispersion is estimated: give a smaller fit")
            return float(chdtrc(self.residual_degrees, self.deviance / self.dispersion))
        degrees = smaller.residual_degrees - self.residual_degrees
        alike = (smaller.family, smaller.link) == (self.family, self.link)
        if degrees < 1 or not alike or not np.array_equal(smaller.response, self.response):
            raise FitError("the smaller fit must have the same responses, family and link, and fewer coefficients")
        drop = max(smaller.deviance - self.deviance, 0.0) / self.dispersion
        if self.dispersion_estimated:
            return float(fdtrc(degrees, self.residual_degrees, drop / degrees))
        return float(chdtrc(degrees, drop))


def fit_glm(
    design: Design,
    response: ArrayLike,
    *,
    family: FamilyName = "poisson",
    link: LinkName = "canonical",
    offset: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    dispersion: float | Literal["pearson"] | None = None,
) -> GlmFit:
    """Fit a GLM by maximum likelihood. A NaN in the response, offset or weights leaves that observation out.

    The dispersion is by default 1 for the Poisson and binomial families, and Pearson's estimate for the others.
    """
    distribution, transform = family_and_link(family, link)
    shift = None if offset is None else float_column(offset, len(design), "the offset")
    y, prior_weights = response_and_weights(design, response, weights, shift)
    if not (allowed := distribution.allows(y) | (prior_weights == 0)).all():
        row = np.argmin(allowed)
        raise FitError(f"a {family} response must be {distribution.support}, but row {row} is {y[row]:g}")
    if dispersion is None:
        dispersion = 1.0 if distribution.fixed_dispersion else "pearson"
    elif dispersion != "pearson" and not (isinstance(dispersion, int | float) and dispersion > 0):
        raise FitError(f'the dispersion must be a number above zero or "pearson", not {dispersion!r}')
    observations, width = np.count_nonzero(prior_weights), len(design.names)
    if not 0 < width < observations:
        raise FitError(f"{observations} observations cannot estimate {width} coefficients and their errors")

    problem, row_of = _pool(design, y, prior_weights, shift, distribution, transform)
    refuse_collinearity(gram(problem.matrix, problem.weights), design.names)
    try:
        estimates = maximise(problem)
    except SeparationError as error:
        raise _separation_error(design, error.diverging[row_of], prior_weights > 0, error.direction) from None
    information = gram(problem.matrix, problem.linearise(problem.means(estimates))[0])

    with np.errstate(all="ignore"):  # observations that are left out may lie outside the family's range
        fitted = (
            transform.mean(design.cells @ estimates)[design.cell]
            if shift is None
            else transform.mean(predictor(design, estimates) + shift)
        )
        deviance = np.sum(prior_weights * distribution.unit_deviance(y, fitted), where=prior_weights > 0)
        scale = dispersion
        if isinstance(scale, str):
            pearson = np.sum(prior_weights * (y - fitted) ** 2 / distribution.variance(fitted), where=prior_weights > 0)
            scale = float(pearson / (observations - width))
    return GlmFit(
        names=design.names,
        estimates=estimates,
        covariance=scale * invert(information),
        design=design,
        family=family,
        link=link,
        response=y,
        weights=prior_weights,
        fitted=np.where(design.complete, fitted, np.nan),
        deviance=float(deviance),
        dispersion=scale,
        dispersion_estimated=dispersion == "pearson",
        residual_degrees=int(observations - width),
    )


def family_and_link(family: FamilyName, link: LinkName) -> tuple[Family, Link]:
    if family not in FAMILIES:
        raise FitError(f"there is no family {family!r}: choose from {', '.join(FAMILIES)}")
    if link not in ("canonical", "log"):
        raise FitError(f"there is no link {link!r}: choose canonical or log")
    return FAMILIES[family], LOG if link == "log" else FAMILIES[family].canonical


def response_and_weights(
    design: Design, response: ArrayLike, weights: ArrayLike | None, offset: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return the checked response and weights, with both set to 0 for an observation that has anything missing."""
    y = float_column(response, len(design), "the response")
    used = design.complete & ~np.isnan(y)
    if offset is not None:
        used &= ~np.isnan(offset)
    if weights is None:
        return np.where(used, y, 0.0), used.astype(np.float64)
    prior_weights = float_column(weights, len(design), "the weights")
    if (prior_weights < 0).any():
        raise FitError(f"a weight cannot be negative, but that of row {np.argmax(prior_weights < 0)} is")
    used &= prior_weights > 0
    return np.where(used, y, 0.0), np.where(used, prior_weights, 0.0)


def _pool(
    design: Design, y: Floats, weights: Floats, offset: Floats | None, family: Family, link: Link
) -> tuple[ScoringProblem, Integers]:
    """Pool the observations that share a row of the design into their weighted average, which gives the same estimates.

    Returns the smaller problem, and each used observation's row in it. With an offset, nothing is pooled.
    """
    if offset is not None:
        used = np.flatnonzero(weights)
        problem = ScoringProblem(csr_array(design.matrix[used]), y[used], weights[used], offset[used], family, link)
        return problem, np.cumsum(weights > 0) - 1
    totals = cell_sums(design, weights)
    used = np.flatnonzero(totals)
    averages = cell_sums(design, weights * y)[used] / totals[used]
    problem = ScoringProblem(csr_array(design.cells[used]), averages, totals[used], np.zeros(len(used)), family, link)
    return problem, (np.cumsum(totals > 0) - 1)[design.cell]


def _name_list(names: Sequence[str]) -> str:
    rest = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + rest


def invert(information: Floats) -> Floats:
    """Invert an information matrix. Raises LinAlgError unless it is positive definite."""
    if not np.isfinite(information).all():
        raise np.linalg.LinAlgError("the information is not finite")
    return np.asarray(cho_solve(cho_factor(information), np.eye(len(information))), np.float64)


def refuse_collinearity(gram: Floats, names: Sequence[str]) -> None:
    """Raise a FitError that names the columns if one is empty or is a combination of earlier ones. `gram` is X' W X."""
    norms = np.sqrt(np.diag(gram))
    if empty := [name for name, norm in zip(names, norms, strict=True) if norm == 0]:
        raise FitError(f"no observation informs {_name_list(empty)}: leave that term out")
    correlation = gram / np.outer(norms, norms)
    factor, failed_at = dpotrf(correlation)
    unexplained = np.diag(factor) ** 2
    if failed_at:
        unexplained[failed_at - 1 :] = 0
    if unexplained.min() < COLLINEAR:
        column = int(np.argmax(unexplained < COLLINEAR))
        coefficients = np.linalg.solve(correlation[:column, :column], correlation[:column, column])
        raise FitError(
            f"collinearity: {names[column]} is a combination of {_name_list(_involved_columns(coefficients, names))}; "
            "leave out one of these terms"
        )


def _separation_error(design: Design, diverging: Flags, used: Flags, direction: Floats) -> FitError:
    """Build the error for a separation, naming the factor levels or the columns that cause it."""
    staying = design.matrix[np.flatnonzero(used & ~diverging)]
    levels = []
    for term in design.terms:
        if term.reference is not None:
            members = staying[:, columns_of(design, [term.name])].sum(axis=0)
            sizes = [staying.shape[0] - members.sum(), *members]
            levels += [level for level, size in zip((term.reference, *term.columns), sizes, strict=True) if size == 0]
    if levels and staying.shape[0]:
        cause = f"the response never leaves its bound (such as a count of zero) at {_name_list(levels)}"
    else:
        culprits = _name_list(_involved_columns(direction, design.names))
        cause = f"{np.count_nonzero(diverging & used)} responses are predicted perfectly by {culprits}"
    return FitError(f"separation: {cause}, so no finite estimate exists; leave out that term, or use more data")


def _involved_columns(coefficients: Floats, names: Sequence[str]) -> list[str]:
    """Return the names of the columns whose coefficients are not negligible."""
    return [
        names[column]
        for column in np.flatnonzero(np.abs(coefficients) > NEGLIGIBLE * np.abs(coefficients).max()).tolist()
    ]
