"""Each model's fit of a series, brought to one shape so that they can stand side by side."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr

from countstream.kernels.arrays import Flags, Floats, Integers
from countstream.streamer.offline.correlation import autocorrelation
from countstream.streamer.offline.hourly import Timeline
from countstream.streamer.offline.latent.jlcss import JlcssStation, fit_jlcss
from countstream.streamer.offline.options import SLOW_TERMS, WEEK_HOUR
from countstream.streamer.offline.regression.design import INTERCEPT, Design, predictor
from countstream.streamer.offline.regression.diagnostics import diagnose
from countstream.streamer.offline.regression.families import TINY
from countstream.streamer.offline.regression.glm import GlmFit
from countstream.streamer.offline.results import FitError, LatentFit
from countstream.streamer.offline.smoothing import smooth
from countstream.streamer.offline.study.checks import contradictions
from countstream.streamer.offline.study.effects import Regression, average_effects
from countstream.streamer.offline.study.findings import Effect, Figure, ModelCurves, ModelFindings
from countstream.streamer.offline.study.summaries import Quoting

DAY, WEEK = 24, 168  # hours
DRAWN_HOURS = 500
FEWEST_SURFACE_DAYS = 14
NORMAL_SCORES = np.linspace(-3, 3, 41)
ANSCOMBE = 3 / 8  # the root of a Poisson count plus this has a nearly constant variance


@dataclass(frozen=True, eq=False)
class Outcome:
    fitted: Floats
    residuals: Floats
    parameters: dict[str, Figure]
    regression: Regression | None = None
    diagnostics: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def assess(self, model: str, timeline: Timeline, counts: Floats) -> tuple[ModelFindings, ModelCurves]:
        used = np.flatnonzero(~np.isnan(self.residuals))
        correlations = autocorrelation(self.residuals, WEEK)
        diagnostics = {
            "fit_error": float(np.abs(counts - self.fitted)[used].sum() / max(counts[used].sum(), 1)),
            "residual_spread": float(np.sqrt(np.mean(self.residuals[used] ** 2))),
            **{f"residual_lag_{lag}": float(correlations[lag]) for lag in (1, DAY, WEEK)},
            **self.diagnostics,
        }
        drawn = np.random.default_rng(0).permutation(used)[:DRAWN_HOURS]
        quantiles = np.quantile(self.residuals[used], ndtr(NORMAL_SCORES))
        daily = timeline.daily_totals(self.fitted)
        quoting = Quoting(timeline, counts, self.fitted, self.regression)
        totals, growth = quoting.daily_totals(), quoting.growth()
        findings = ModelFindings(
            model=model,
            warnings=tuple(contradictions(totals, growth)),
            daily_totals=totals,
            hourly_profile=quoting.hourly_profile(),
            growth=growth,
            coefficients=self._effects(timeline, quoting.counted),
            parameters=self.parameters,
            diagnostics=diagnostics,
            notes=self.notes,
        )
        curves = ModelCurves(daily, counts[drawn], self.fitted[drawn], self.residuals[drawn], quantiles, correlations)
        return findings, curves

    def _effects(self, timeline: Timeline, counted: Flags) -> list[Effect]:
        if self.regression is None:
            return []
        effects = self.regression.own_effects()
        if any(effect.term == WEEK_HOUR for effect in effects):
            others = [effect for effect in effects if effect.term not in (INTERCEPT, WEEK_HOUR)]
            effects = average_effects(self.regression, timeline, counted) + others
        return [effect for effect in effects if self.regression.has_level or effect.term != INTERCEPT]


def glm_outcome(fit: GlmFit) -> Outcome:
    found = diagnose(fit)
    return Outcome(
        fitted=fit.fitted,
        residuals=found.standardised,
        parameters={"dispersion": Figure(fit.dispersion)},
        regression=Regression.of(fit, fit.design),
        diagnostics={"r_squared": found.r_squared, "deviance": fit.deviance, "log_likelihood": fit.log_likelihood},
        notes=("Its standard errors allow for overdispersion, but not for correlation between hours.",),
    )


def zeger_outcome(design: Design, fit: LatentFit) -> Outcome:
    """Without the fit's correction of each single hour's mean, which would leave their totals too low."""
    return _latent_outcome(design, fit, np.where(design.complete, np.exp(predictor(design, fit.estimates)), np.nan))


def lognormal_outcome(design: Design, counts: Floats, fit: LatentFit) -> Outcome:
    """These models fit a median. The factor from there to the mean is taken from the counts, as in Duan's smearing:
    the normal law's own is far too high where a few hours are nearly empty."""
    return _latent_outcome(design, fit, _at_the_counted_level(fit.fitted, counts))


def _latent_outcome(design: Design, fit: LatentFit, fitted: Floats) -> Outcome:
    return Outcome(
        fitted=fitted,
        residuals=fit.residuals,
        parameters={name: Figure(*parameter) for name, parameter in fit.process.items()},
        regression=Regression.of(fit, design),
        diagnostics={} if fit.log_likelihood is None else {"log_likelihood": fit.log_likelihood},
        notes=fit.notes,
    )


def jlcss_outcomes(design: Design, counts: Mapping[str, Floats], long_term: Collection[str]) -> dict[str, Outcome]:
    """By category, from one fit of them all."""
    terms = [term.name for term in design.terms]
    # Beside a random walk, a year's effect would rest on the one step across New Year's midnight.
    absorbed = [term for term in terms if term in SLOW_TERMS and term not in long_term]
    design = design.keep(set(terms) - set(absorbed))
    fit = fit_jlcss({"": JlcssStation(design, counts, set(long_term) & set(terms))})
    station, outcomes = fit.stations[""], {}
    for column, category in enumerate(counts):
        outcomes[category] = Outcome(
            fitted=_at_the_counted_level(station.fitted[:, column], counts[category]),
            residuals=station.residuals["filter_counts"][:, column],
            parameters={"step_dispersion": Figure(fit.step_dispersion)},
            regression=Regression.of(fit, design, f"{category}: ", has_level=False),
            diagnostics=station.checks,
            notes=(f"Its random walk stands in for the {', '.join([INTERCEPT, *absorbed])}.",),
        )
    return outcomes


def whittaker_outcome(timeline: Timeline, counts: Floats) -> Outcome:
    """The surface, by day and hour, of the departures from the usual week. Left in, the week's sharp steps would
    call for no smoothing at all. When clocks go back, two hours share a cell."""
    if len(timeline.days) < FEWEST_SURFACE_DAYS:
        raise FitError(f"a surface needs at least {FEWEST_SURFACE_DAYS} days, to have a usual week")
    roots, present = np.sqrt(counts + ANSCOMBE), ~np.isnan(counts)

    def by_cell(cells: Integers, values: Floats) -> tuple[Floats, Integers]:
        sizes = np.bincount(cells[present], minlength=(cells.max() // DAY + 1) * DAY)
        return np.bincount(cells[present], values[present], len(sizes)) / np.maximum(sizes, 1), sizes

    usual = by_cell(timeline.week_hours, roots)[0][timeline.week_hours]
    cells = timeline.day_of_hour * DAY + timeline.clock_hours
    departures, weights = by_cell(cells, roots - usual)
    surface = smooth(departures.reshape(-1, DAY), weights=weights.reshape(-1, DAY))
    smoothed, errors = usual + surface.values.ravel()[cells], surface.standard_errors.ravel()[cells]
    spread = np.sqrt(np.maximum(surface.noise_variance - errors**2, TINY))
    return Outcome(
        fitted=np.where(present, np.maximum(np.maximum(smoothed, 0) ** 2 - ANSCOMBE, 0), np.nan),
        residuals=(roots - smoothed) / spread,
        parameters={
            "smoothing_days": Figure(surface.smoothing[0]),
            "smoothing_hours": Figure(surface.smoothing[1]),
            "effective_parameters": Figure(surface.effective_parameters),
        },
        diagnostics={"median_standard_error": float(np.median((2 * np.abs(smoothed) * errors)[present]))},
    )


def _at_the_counted_level(fitted: Floats, counts: Floats) -> Floats:
    both = ~np.isnan(fitted + counts)
    return np.asarray(fitted * (counts[both].sum() / fitted[both].sum()), np.float64)
