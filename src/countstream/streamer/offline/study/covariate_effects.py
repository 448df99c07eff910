"""Estimates the effect of a covariate such as the weather on the counts, between days and within the day.

The models' own coefficients are misleading here. The plain Poisson regression attributes the season, and any drift of
the level, to the temperature. A latent model estimates from the change between one hour and the next, but people choose
the bicycle for a whole day, so its latent process absorbs most of the effect.

This is a time-stratified Poisson regression: each fortnight has a level of its own, so a day is compared only with the
days around it. A covariate enters as its mean over the day, and as each hour's departure from that mean. The errors
come from a jackknife that leaves out one fortnight at a time, and so allow for any correlation within a fortnight.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from countstream.kernels.arrays import Flags, Floats, Integers
from countstream.kernels.hours import DAY
from countstream.streamer.offline.calendar import week_or_holiday_levels
from countstream.streamer.offline.hourly import Timeline
from countstream.streamer.offline.regression.design import Design, gram, make_design
from countstream.streamer.offline.regression.glm import fit_glm
from countstream.streamer.offline.results import FitError
from countstream.streamer.offline.study.effects import averaging_matrix
from countstream.streamer.offline.study.findings import CovariateEffect, Estimate

FORTNIGHT_DAYS = 14
FEWEST_FORTNIGHTS = 3.0  # the least effective number of fortnights (Kish's) that an effect must rest on
PART_HOURS = 6  # The parts of a day are the night, the morning, the afternoon and the evening.
NEGLIGIBLE = 1e-9  # A column with no more than this share of a covariate's sum of squares holds only rounding.
LEVEL = 0.95


class _Columns(NamedTuple):
    """The columns that stand for one covariate in the regression, each by hour."""

    between_days: Floats
    within_day: Floats
    controls: list[Floats]  # columns that are adjusted for, but whose effects are not reported


def covariate_effects(timeline: Timeline, counts: Floats, covariates: Mapping[str, Floats]) -> list[CovariateEffect]:
    """Estimate each covariate's effects, with the other covariates held fixed. All arrays are by hour."""
    if not covariates:
        return []
    try:
        estimates = _estimates(timeline, counts, covariates)
    except FitError as error:
        return [CovariateEffect(name, problem=str(error)) for name in covariates]
    except np.linalg.LinAlgError:
        return [CovariateEffect(name, problem="the covariates cannot be told apart") for name in covariates]
    too_rare = f"it needs about {FEWEST_FORTNIGHTS + 1:.0f} fortnights in which it differs from day to day"
    effects = []
    for name in covariates:
        between, within = estimates.get(_between(name)), estimates.get(_within(name))
        effects.append(CovariateEffect(name, between, within, None if between else too_rare))
    return effects


def _between(name: str) -> str:
    return f"{name} between days"


def _within(name: str) -> str:
    return f"{name} within the day"


def _estimates(timeline: Timeline, counts: Floats, covariates: Mapping[str, Floats]) -> dict[str, Estimate]:
    """Return the effects that the counts can determine, by the names of their columns."""
    day = timeline.days[timeline.day_of_hour]
    level = week_or_holiday_levels(timeline.calendar, day, timeline.clock_hours)
    fortnight = (day - day[0]) // FORTNIGHT_DAYS
    known = np.isfinite(np.sum(list(covariates.values()), axis=0))
    used = known & ~np.isnan(counts)
    for groups in (level, fortnight):  # A group with no traffic has no log mean, and says nothing of any effect.
        used &= (np.bincount(groups, np.where(used, counts, 0.0)) > 0)[groups]
    if len(np.unique(fortnight[used])) < FEWEST_FORTNIGHTS:
        return {}
    usual = _group_means(level, counts, used)
    factors = {"week_hour": level[used], "fortnight": fortnight[used]}
    calendar = make_design(int(used.sum()), factors=factors)

    wanted, controls = {}, {}
    for name, values in covariates.items():
        columns = _split(timeline, np.where(known, values - values[used].mean(), 0.0), known, usual, fortnight)
        spread = float(values[used].std())
        for label, column in ((_between(name), columns.between_days), (_within(name), columns.within_day)):
            if _varies(_unexplained(calendar, column[used, None], usual[used]), spread):
                wanted[label] = column[used]
        for position, column in enumerate(columns.controls if spread else []):
            controls[f"{name} control {position}"] = column[used] / spread
    if not wanted:
        return {}
    controls = _independent(calendar, wanted, controls, usual[used])
    fit = fit_glm(make_design(len(calendar), factors=factors, covariates=wanted | controls), counts[used])

    others = make_design(len(calendar), factors=factors, covariates=controls)
    varying = _unexplained(others, np.column_stack(list(wanted.values())), fit.fitted)
    errors, fortnights = _jackknife(varying, counts[used], fit.fitted, fortnight[used])
    found = {}
    for label, error, effective in zip(wanted, errors.tolist(), fortnights.tolist(), strict=True):
        if effective >= FEWEST_FORTNIGHTS:
            value, margin = float(fit.estimates[fit.names.index(label)]), error * _t_quantile(effective - 1)
            found[label] = Estimate(value, error, value - margin, value + margin)
    return found


def _split(timeline: Timeline, values: Floats, known: Flags, usual: Floats, fortnight: Integers) -> _Columns:
    """Split a covariate into its daily mean, weighted by the usual traffic, and what is left of each hour.

    It is not known which hours decide a day's traffic. So the means of the day's parts, less the daily mean, are
    controls, and the effect between days is that of one unit more in every hour. The covariate's mean daily cycle in
    each fortnight is a control too, or the traffic of long summer evenings would be attributed to their warmth.
    """
    day = timeline.day_of_hour
    weight = _group_means(day, usual, known)
    daily = np.divide(_group_means(day, usual * values, known), weight, out=np.zeros(len(day)), where=weight > 0)
    daily_cycle = _group_means(DAY * fortnight + timeline.clock_hours, values - daily, known)
    part = timeline.clock_hours // PART_HOURS
    parts = [_group_means(day, values - daily, known & (part == each)) for each in range(DAY // PART_HOURS)]
    return _Columns(daily, values - daily - daily_cycle, [daily_cycle, *parts])


def _group_means(groups: Integers, values: Floats, used: Flags) -> Floats:
    """Return for each hour the mean of its group's used hours, or 0 if there are none."""
    return np.asarray(averaging_matrix(groups, used, groups.max() + 1) @ np.where(used, values, 0.0), np.float64)[
        groups
    ]


def _unexplained(design: Design, columns: Floats, weights: Floats) -> Floats:
    """Return the residuals of the columns' weighted regression on the design."""
    matrix = design.matrix
    slopes = np.linalg.solve(gram(matrix, weights), matrix.T @ (columns * weights[:, None]))
    return np.asarray(columns - matrix @ slopes, np.float64)


def _varies(column: Floats, spread: float) -> bool:
    return bool(spread > 0 and np.mean(column**2) > NEGLIGIBLE * spread**2)


def _independent(
    calendar: Design, wanted: Mapping[str, Floats], controls: Mapping[str, Floats], weights: Floats
) -> dict[str, Floats]:
    """Return the controls that are linearly independent of the calendar, the wanted columns and earlier controls."""
    rest = _unexplained(calendar, np.column_stack([*wanted.values(), *controls.values()]), weights)
    kept = list(range(len(wanted)))
    for position in range(len(wanted), rest.shape[1]):
        column = rest[:, position]
        if _varies(column - rest[:, kept] @ np.linalg.lstsq(rest[:, kept], column)[0], 1.0):
            kept.append(position)
    return {name: column for at, (name, column) in enumerate(controls.items(), len(wanted)) if at in kept}


def _jackknife(columns: Floats, counts: Floats, means: Floats, fortnight: Integers) -> tuple[Floats, Floats]:
    """Return each column's jackknife standard error, and Kish's effective number of fortnights behind its effect.

    The columns must be residuals from the rest of the design. Leaving out a fortnight is approximated by one Newton
    step.
    """
    scale = np.sqrt(means @ columns**2)
    pieces = np.split(np.arange(len(counts)), np.flatnonzero(np.diff(fortnight)) + 1)
    scaled = columns / scale
    scores = np.array([(counts - means)[hours] @ scaled[hours] for hours in pieces])
    information = np.array([scaled[hours].T * means[hours] @ scaled[hours] for hours in pieces])
    steps = np.linalg.pinv(information.sum(axis=0) - information, NEGLIGIBLE, hermitian=True) @ scores[..., None]
    shares = np.diagonal(information, axis1=1, axis2=2)
    return np.sqrt(np.sum(steps[..., 0] ** 2, axis=0)) / scale, 1 / np.sum(shares**2, axis=0)


def _t_quantile(degrees: float) -> float:
    return float(stdtrit(degrees, (1 + LEVEL) / 2))
