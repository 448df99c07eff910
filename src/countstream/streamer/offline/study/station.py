"""The study of one station: every chosen model on every category. A model that fails does not stop the others."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from countstream.kernels.arrays import Floats
from countstream.streamer.offline.calendar import design_on
from countstream.streamer.offline.covariates import Covariates
from countstream.streamer.offline.hourly import StationCounts
from countstream.streamer.offline.latent.davis import fit_davis
from countstream.streamer.offline.latent.mcem import fit_mcem
from countstream.streamer.offline.latent.zeger import fit_zeger
from countstream.streamer.offline.regression.design import Design
from countstream.streamer.offline.results import FitError
from countstream.streamer.offline.study.calendar_checks import date_text, influential_days, term_selection
from countstream.streamer.offline.study.findings import ModelCurves, ModelFindings, SeriesFindings, Study
from countstream.streamer.offline.study.outcomes import (
    Outcome,
    glm_outcome,
    jlcss_outcomes,
    latent_outcome,
    whittaker_outcome,
)
from countstream.streamer.offline.terms import DEFAULT_TERMS
from countstream.streamer.settings.fullfit import ModelName

T = TypeVar("T")


@dataclass(frozen=True)
class Request:
    models: tuple[ModelName, ...]
    terms: tuple[str, ...] | None = DEFAULT_TERMS  # None to choose them, and among the covariates, for each series
    long_term: tuple[str, ...] = ()  # for JLCSS
    covariates: Covariates | None = None
    order: int | None = None  # for Zeger and Davis
    seed: int = 0  # for Monte Carlo EM


def study_station(station: StationCounts, request: Request) -> list[Study]:
    """One study for each category."""
    work = _Station(station, request)
    return [work.study(category) for category in station.counts]


class _Station:
    def __init__(self, station: StationCounts, request: Request) -> None:
        self.station, self.timeline, self.request = station, station.timeline, request
        self.covariates = request.covariates.at(station.name, self.timeline) if request.covariates else {}
        self.selections = {
            category: term_selection(self.timeline, counts, self.covariates)
            for category, counts in station.counts.items()
        }

    def study(self, category: str) -> Study:
        counts, days = self.station.counts[category], self.timeline.days
        design = _attempt(lambda: self._design({category: counts}))
        models, curves = [], {}
        for model in self.request.models:
            assessed = design if isinstance(design, str) else _attempt(self._assess, model, category, design)
            if isinstance(assessed, str):
                models.append(ModelFindings(model, failure=assessed))
            else:
                models.append(assessed[0])
                curves[str(model)] = assessed[1]
        counted, received = int(np.isfinite(counts).sum()), int(np.isfinite(self.station.received[category]).sum())
        findings = SeriesFindings(
            station=self.station.name,
            category=category,
            first_day=date_text(days[0]),
            last_day=date_text(days[-1]),
            counted_hours=counted,
            missing_hours=len(counts) - received,
            faulty_hours=received - counted,
            terms=self._terms(category),
            term_selection=self.selections[category],
            influential_days=influential_days(self.timeline, counts),
            models=models,
        )
        references = {} if isinstance(design, str) else {t.name: t.reference for t in design.terms if t.reference}
        return Study(findings, days, self.timeline.daily_totals(counts), references, curves)

    def _assess(self, model: ModelName, category: str, design: Design) -> tuple[ModelFindings, ModelCurves]:
        counts, order = self.station.counts[category], self.request.order
        match model:
            case "glm":
                outcome = glm_outcome(design, counts)
            case "zeger":
                outcome = latent_outcome(design, fit_zeger(design, counts, order=order))
            case "davis":
                outcome = latent_outcome(design, fit_davis(design, counts, order=1 if order is None else order))
            case "mcem":
                outcome = latent_outcome(design, fit_mcem(design, counts, seed=self.request.seed))
            case "jlcss":
                if isinstance(self._jlcss, str):
                    raise FitError(self._jlcss)
                outcome = self._jlcss[category]
            case "whittaker":
                outcome = whittaker_outcome(self.timeline, counts)
        return outcome.assess(model, self.timeline, counts)

    @cached_property
    def _jlcss(self) -> dict[str, Outcome] | str:
        counts = self.station.counts
        return _attempt(
            lambda: jlcss_outcomes(self._design(counts, self.request.long_term), counts, self.request.long_term)
        )

    def _terms(self, category: str) -> tuple[str, ...]:
        if self.request.terms is None and self.selections[category]:
            return min(self.selections[category], key=lambda subset: subset.bic).terms
        return (*(DEFAULT_TERMS if self.request.terms is None else self.request.terms), *self.covariates)

    def _design(self, counts: Mapping[str, Floats], more_terms: Collection[str] = ()) -> Design:
        terms = {*more_terms, *(term for category in counts for term in self._terms(category))}
        covariates = {name: values for name, values in self.covariates.items() if name in terms}
        observed = np.any(np.isfinite(list(counts.values())), axis=0)
        if not observed.any():
            raise FitError("every count is that of a stuck or dead counter: add --keep-faults to fit them all the same")
        for name, values in covariates.items():
            observed &= np.isfinite(values)
            if not observed.any():
                raise FitError(f"no counted hour has a value of {name}: check the covariates' times and stations")
        return design_on(self.timeline.calendar, self.timeline.times, terms - covariates.keys(), covariates, observed)


def _attempt(work: Callable[..., T], *arguments: object) -> T | str:
    """The result, or why there is none."""
    try:
        return work(*arguments)
    except FitError as error:
        return str(error)
    except (ArithmeticError, ValueError, MemoryError) as error:  # LinAlgError is a ValueError
        return f"the computation broke down ({type(error).__name__}: {error})"
