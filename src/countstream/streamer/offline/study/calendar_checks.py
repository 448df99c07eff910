"""Regression diagnostics on counts: which terms a series needs, and which days a fit leans on."""

from collections.abc import Mapping

import numpy as np

from countstream.kernels.arrays import Floats, Integers
from countstream.streamer.offline.calendar import design_on
from countstream.streamer.offline.hourly import Timeline
from countstream.streamer.offline.regression.design import INTERCEPT, Design
from countstream.streamer.offline.regression.diagnostics import Subset, diagnose, select_terms
from countstream.streamer.offline.regression.glm import fit_glm
from countstream.streamer.offline.results import FitError
from countstream.streamer.offline.study.findings import InfluentialDay
from countstream.streamer.offline.terms import SELECTABLE_TERMS

# Neighbouring hours are so alike that with all of them every term looks needed. These strides still visit every
# hour of the week, and the longest that leaves enough hours is used.
STRIDES = (25, 13, 5)
FEWEST_HOURS = 1000
DAILY_TERMS = ("day_type", "month", "year")
LISTED_DAYS = 10


def term_selection(timeline: Timeline, counts: Floats, covariates: Mapping[str, Floats]) -> list[Subset]:
    """The forward path by BIC for log(1 + count). Empty if there are too few counts to judge by."""
    stride = next((stride for stride in STRIDES if np.isfinite(counts).sum() >= stride * FEWEST_HOURS), 1)
    hours = np.arange(0, len(counts), stride)
    try:
        design = _design(timeline, hours, counts[hours], SELECTABLE_TERMS, covariates)
        path = select_terms(design, np.log1p(counts[hours]), search="forward", criterion="bic")
    except FitError:
        return []
    return sorted(path, key=lambda subset: len(subset.terms))


def influential_days(timeline: Timeline, counts: Floats) -> list[InfluentialDay]:
    """By Cook's distance, in the best regression of log(1 + daily total). Empty if too few days are complete."""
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
