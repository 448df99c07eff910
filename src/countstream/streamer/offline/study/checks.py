"""Checks that accompany a fit: which terms the series needs, which days are influential, and whether to trust a model.

A model gets a warning if its totals contradict the counts, or if its coefficients disagree with those of the plain
Poisson regression.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from countstream.kernels.arrays import Floats, Integers
from countstream.streamer.offline.calendar import design_on
from countstream.streamer.offline.hourly import Timeline
from countstream.streamer.offline.options import SELECTABLE_TERMS
from countstream.streamer.offline.regression.design import INTERCEPT, Design, columns_of, predictor
from countstream.streamer.offline.regression.diagnostics import Subset, diagnose, select_terms
from countstream.streamer.offline.regression.glm import GlmFit, fit_glm
from countstream.streamer.offline.results import FitError
from countstream.streamer.offline.study.effects import QUANTILE, Regression
from countstream.streamer.offline.study.findings import CountedAndFitted, DailyTotal, Growth, InfluentialDay

# Neighbouring hours are so correlated that with all of them every term looks significant, so term selection takes only
# every n-th hour. These strides still visit every hour of the week. The longest that leaves FEWEST_HOURS is used.
STRIDES = (25, 13, 5)
FEWEST_HOURS = 1000
DAILY_TERMS = ("day_type", "month", "year")
LISTED_DAYS = 10

COVARIATE_GAP = 0.25  # Two coefficients disagree if they differ by this share of the larger, and by more than chance.
# A calendar term disagrees if the two fits' log means differ by this much (a standard deviation, weighted by traffic).
CALENDAR_GAP = 0.05

CONTRADICTION = 0.05  # a fitted figure contradicts the counted one if it differs by more than this share
CONTRADICTION_OF_GROWTH = 0.02  # the same for growth, when the counted growth also lies outside the fitted interval
LEAST_CONTRADICTION = 1.0  # a difference of up to this many vehicles a day is no contradiction


def term_selection(timeline: Timeline, counts: Floats, covariates: Mapping[str, Floats]) -> list[Subset]:
    """Return the path of forward selection by BIC, in a linear model of log(1 + count).

    The path is empty if there are too few counts.
    """
    stride = next((stride for stride in STRIDES if np.isfinite(counts).sum() >= stride * FEWEST_HOURS), 1)
    hours = np.arange(0, len(counts), stride)
    try:
        design = _design(timeline, hours, counts[hours], SELECTABLE_TERMS, covariates)
        path = select_terms(design, np.log1p(counts[hours]), search="forward", criterion="bic")
    except FitError:
        return []
    return sorted(path, key=lambda subset: len(subset.terms))


def influential_days(timeline: Timeline, counts: Floats) -> list[InfluentialDay]:
    """Return the days with the largest Cook's distances, in the best regression of log(1 + daily total).

    The list is empty if too few days are complete.
    """
    totals = timeline.daily_totals(counts)
    response, first_hours = np.log1p(totals), np.unique(timeline.day_of_hour, return_index=True)[1]
    try:
        design = _design(timeline, first_hours, totals, DAILY_TERMS, {})
        terms = select_terms(design, response, criterion="bic")[0].terms
        found = diagnose(fit_glm(design.keep({INTERCEPT, *terms}), response, family="normal"))
    except FitError:
        return []
    return [
        InfluentialDay(
            date=date_text(timeline.days[day]),
            count=float(totals[day]),
            expected=float(np.expm1(response[day] - found.leave_one_out[day])),
            leverage=float(found.leverage[day]),
            studentised=float(found.studentised[day]),
            cooks_distance=float(found.cooks_distance[day]),
        )
        for day in np.argsort(-found.cooks_distance)[:LISTED_DAYS]
        if np.isfinite(found.cooks_distance[day])
    ]


def date_text(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


def _design(
    timeline: Timeline, hours: Integers, response: Floats, terms: tuple[str, ...], covariates: Mapping[str, Floats]
) -> Design:
    if np.isnan(response).all():
        raise FitError("there are no counts")
    chosen = {name: values[hours] for name, values in covariates.items()}
    return design_on(timeline.calendar, timeline.times[hours], terms, chosen, ~np.isnan(response))


def disagreements(latent: Regression, glm: GlmFit, covariates: Collection[str]) -> Iterator[str]:
    """Yield a warning for each covariate on which a latent model and the GLM disagree, and one for the calendar terms.

    Both estimate the same coefficients if the latent model holds. Where they differ, the latent process has absorbed a
    part of the term, or the GLM has credited the term with something else that changes slowly.
    """
    known, calendar = dict(zip(glm.names, glm.estimates.tolist(), strict=True)), []
    for term in latent.design.terms:
        if term.name == INTERCEPT or not known.keys() >= set(term.columns):
            continue
        columns = columns_of(latent.design, [term.name])
        gaps = np.zeros(len(latent.estimates))
        gaps[columns] = latent.estimates[columns] - [known[name] for name in term.columns]
        if term.name in covariates:
            latent_value, glm_value = float(latent.estimates[columns[0]]), known[term.name]
            margin = QUANTILE * np.sqrt(latent.covariance[columns[0], columns[0]])
            if abs(latent_value - glm_value) > max(COVARIATE_GAP * max(abs(latent_value), abs(glm_value)), margin):
                yield (
                    f"Its {term.name} disagrees with the GLM's ({latent_value:.2g} for {glm_value:.2g}): "
                    "quote the effect between days."
                )
        elif (gap := _spread(predictor(latent.design, gaps), glm.response)) > CALENDAR_GAP:
            calendar.append(f"{term.name} by {gap:.0%}")
    if calendar:
        yield f"It disagrees with the GLM on {', '.join(calendar)}: do not quote those coefficients."


def _spread(values: Floats, weights: Floats) -> float:
    """Return the weighted standard deviation. The mean is removed, since a shift of all hours belongs to the
    intercept.
    """
    return float(np.sqrt(np.average((values - np.average(values, weights=weights)) ** 2, weights=weights)))


def contradictions(totals: Sequence[DailyTotal], growth: Sequence[Growth]) -> Iterator[str]:
    """Yield a warning if the fitted daily totals are far from the counted ones, and one for each such year's growth."""

    def departure(figure: CountedAndFitted) -> float:
        return figure.fitted / figure.counted - 1 if figure.counted else np.inf

    wrong = [
        f"{each.day_type} {departure(each):+.0%}" if each.counted else f"{each.day_type} has no traffic"
        for each in totals
        if abs(each.fitted - each.counted) > max(CONTRADICTION * each.counted, LEAST_CONTRADICTION)
    ]
    if wrong:
        yield f"Its daily totals contradict the counts ({', '.join(wrong)}): do not quote it."
    for each in growth:
        allowed = CONTRADICTION if each.lower <= each.counted <= each.upper else CONTRADICTION_OF_GROWTH
        if abs(each.fitted - each.counted) > allowed * (1 + each.counted):
            yield f"Its growth in {each.year} contradicts the counts ({each.fitted:+.1%} for {each.counted:+.1%})."
