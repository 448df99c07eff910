"""Fits every chosen model to every category of one station. A model that fails does not stop the others."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from countstream.kernels.arrays import Flags, Floats
from countstream.streamer.offline.calendar import design_on
from countstream.streamer.offline.covariates import Covariates
from countstream.streamer.offline.hourly import StationCounts
from countstream.streamer.offline.latent.davis import fit_davis
from countstream.streamer.offline.latent.mcem import fit_mcem
from countstream.streamer.offline.latent.zeger import fit_zeger
from countstream.streamer.offline.options import DEFAULT_TERMS, WEEK_HOUR, WITHIN_WEEK_HOUR
from countstream.streamer.offline.regression.design import Design
from countstream.streamer.offline.regression.glm import GlmFit, fit_glm
from countstream.streamer.offline.results import FitError
from countstream.streamer.offline.study.checks import date_text, disagreements, influential_days, term_selection
from countstream.streamer.offline.study.covariate_effects import covariate_effects
from countstream.streamer.offline.study.effects import counts_for_week_hour
from countstream.streamer.offline.study.findings import ModelCurves, ModelFindings, SeriesFindings, Study
from countstream.streamer.offline.study.fits import (
    ModelFit,
    from_glm,
    from_lognormal,
    from_zeger,
    jlcss_fits,
    whittaker_fit,
)
from countstream.streamer.settings.fullfit import ModelName

T = TypeVar("T")


@dataclass(frozen=True)
class Request:
    """What the user has asked `fit` to do."""

    models: tuple[ModelName, ...]
    terms: tuple[str, ...] | None = DEFAULT_TERMS  # None selects the terms and the covariates for each series by BIC
    long_term: tuple[str, ...] = ()  # for JLCSS
    covariates: Covariates | None = None
    order: int | None = None  # for Zeger and Davis
    seed: int = 0  # for Monte Carlo EM


class _Setup(NamedTuple):
    """The input of the regression models."""

    terms: tuple[str, ...]
    design: Design
    counts: Mapping[str, Floats]  # by category


def study_station(station: StationCounts, request: Request) -> list[Study]:
    """Fit the requested models, and return a study for each of the station's categories."""
    work = _StationFitter(station, request)
    return [work.study(category) for category in station.counts]


class _StationFitter:
    """Holds the work that a station's categories share. Where a result may be a string, that is a failure's reason."""

    def __init__(self, station: StationCounts, request: Request) -> None:
        self.station, self.timeline, self.request = station, station.timeline, request
        self.covariates = request.covariates.at(station.name, self.timeline) if request.covariates else {}
        self.selections = {
            category: term_selection(self.timeline, counts, self.covariates)
            for category, counts in station.counts.items()
        }

    def study(self, category: str) -> Study:
        counts, days = self.station.counts[category], self.timeline.days
        setup = _attempt(self._setup, [category])
        glm = setup if isinstance(setup, str) else _attempt(_quasi_poisson_fit, setup.design, setup.counts[category])
        models, curves = [], {}
        for model in self.request.models:
            assessed = setup if isinstance(setup, str) else _attempt(self._assess, model, category, setup, glm)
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
            terms=self._terms(category) if isinstance(setup, str) else setup.terms,
            term_selection=self.selections[category],
            influential_days=influential_days(self.timeline, counts),
            covariate_effects=covariate_effects(self.timeline, counts, self.covariates),
            models=models,
        )
        return Study(findings, days, self.timeline.daily_totals(counts), self._references(setup), curves)

    def _assess(
        self, model: ModelName, category: str, setup: _Setup, glm: GlmFit | str
    ) -> tuple[ModelFindings, ModelCurves]:
        design, counts, order = setup.design, setup.counts[category], self.request.order
        match model:
            case "glm":
                if isinstance(glm, str):
                    raise FitError(glm)
                model_fit = from_glm(glm)
            case "zeger":
                model_fit = from_zeger(design, fit_zeger(design, counts, order=order))
            case "davis":
                model_fit = from_lognormal(
                    design, counts, fit_davis(design, counts, order=1 if order is None else order)
                )
            case "mcem":
                model_fit = from_lognormal(design, counts, fit_mcem(design, counts, seed=self.request.seed))
            case "jlcss":
                if isinstance(self._jlcss, str):
                    raise FitError(self._jlcss)
                model_fit = self._jlcss[category]
            case "whittaker":
                model_fit = whittaker_fit(self.timeline, self.station.counts[category])
        findings, curves = model_fit.assess(model, self.timeline, self.station.counts[category])
        if model_fit.regression is None or isinstance(glm, str):
            return findings, curves
        warnings = (*findings.warnings, *disagreements(model_fit.regression, glm, self.covariates))
        return replace(findings, warnings=warnings), curves

    @cached_property
    def _jlcss(self) -> dict[str, ModelFit] | str:
        def fit() -> dict[str, ModelFit]:
            setup = self._setup(self.station.counts, self.request.long_term)
            return jlcss_fits(setup.design, setup.counts, self.request.long_term)

        return _attempt(fit)

    def _terms(self, category: str) -> tuple[str, ...]:
        asked = self.request.terms
        if asked is not None or not self.selections[category]:
            return (*(DEFAULT_TERMS if asked is None else asked), *self.covariates)
        best = min(self.selections[category], key=lambda subset: subset.bic).terms
        # Selection sees too few hours to find the interaction of hour and day type, which the latent models need.
        return (*best, WEEK_HOUR) if {"hour", "day_type"} <= set(best) else best

    def _setup(self, categories: Collection[str], long_term: Collection[str] = ()) -> _Setup:
        terms = dict.fromkeys([*(term for category in categories for term in self._terms(category)), *long_term])
        covariates = {name: values for name, values in self.covariates.items() if name in terms}
        counts = {category: self.station.counts[category] for category in categories}
        if not _observed(counts).any():
            raise FitError("every count is that of a stuck or dead counter: add --keep-faults to fit them all the same")
        for name, values in covariates.items():
            counts = {category: np.where(np.isnan(values), np.nan, hourly) for category, hourly in counts.items()}
            if not _observed(counts).any():
                raise FitError(f"no counted hour has a value of {name}: check the covariates' times and stations")
        if WEEK_HOUR in terms:
            terms = dict.fromkeys(["hour", "day_type", *terms])
            if set(long_term).isdisjoint(WITHIN_WEEK_HOUR) and (ready := counts_for_week_hour(self.timeline, counts)):
                counts = ready
            else:
                del terms[WEEK_HOUR]
        calendar_terms = terms.keys() - covariates.keys()
        design = design_on(self.timeline.calendar, self.timeline.times, calendar_terms, covariates, _observed(counts))
        return _Setup(tuple(terms), design, counts)

    def _references(self, setup: _Setup | str) -> dict[str, str]:
        """Return the reference level of each factor."""
        if isinstance(setup, str):
            return {}
        timeline, terms = self.timeline, set(setup.terms) - {WEEK_HOUR}
        design = design_on(timeline.calendar, timeline.times, terms, {}, _observed(setup.counts))
        return {term.name: term.reference for term in design.terms if term.reference}


def _quasi_poisson_fit(design: Design, counts: Floats) -> GlmFit:
    return fit_glm(design, counts, dispersion="pearson")


def _observed(counts: Mapping[str, Floats]) -> Flags:
    return np.asarray(np.any(np.isfinite(list(counts.values())), axis=0))


def _attempt(work: Callable[..., T], *arguments: object) -> T | str:
    """Call `work`, and return its result, or the reason as a string if it fails."""
    try:
        return work(*arguments)
    except FitError as error:
        return str(error)
    except (ArithmeticError, ValueError, MemoryError) as error:  # LinAlgError is a ValueError
        return f"the computation broke down ({type(error).__name__}: {error})"
