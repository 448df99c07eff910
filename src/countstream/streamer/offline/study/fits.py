"""Converts each kind of model's fit to one common form, so that the models can be reported side by side."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr

from countstream.kernels.arrays import Flags, Floats, Integers
from countstream.kernels.hours import DAY, WEEK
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
from countstream.streamer.offline.study.summaries import Summariser

DRAWN_HOURS = 500  # the size of the sample in the scatter plots
FEWEST_SURFACE_DAYS = 14
NORMAL_SCORES = np.linspace(-3, 3, 41)  # the x values of the normal quantile plot
ANSCOMBE = 3 / 8  # Anscombe's transform: the square root of a Poisson count plus this has a nearly constant variance


@dataclass(frozen=True, eq=False)
class ModelFit:
    """One model's fit of one series. `fitted` and the standardised `residuals` are by hour."""

    fitted: Floats
    residuals: Floats
    parameters: dict[str, Figure]
    regression: Regression | None = None
    diagnostics: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def assess(self, model: str, timeline: Timeline, counts: Floats) -> tuple[ModelFindings, ModelCurves]:
        """Compute the model's summaries, diagnostics and plot data."""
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
        summariser = Summariser(timeline, counts, self.fitted, self.regression)
        totals, growth = summariser.daily_totals(), summariser.growth()
        findings = ModelFindings(
            model=model,
            warnings=tuple(contradictions(totals, growth)),
            daily_totals=totals,
            hourly_profile=summariser.hourly_profile(),
            growth=growth,
            coefficients=self._effects(timeline, summariser.counted),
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


def from_glm(fit: GlmFit) -> ModelFit:
    found = diagnose(fit)
    return ModelFit(
        fitted=fit.fitted,
        residuals=found.standardised,
        parameters={"dispersion": Figure(fit.dispersion)},
        regression=Regression.of(fit, fit.design),
        diagnostics={"r_squared": found.r_squared, "deviance": fit.deviance, "log_likelihood": fit.log_likelihood},
        notes=("Its standard errors allow for overdispersion, but not for correlation between hours.",),
    )


def from_zeger(design: Design, fit: LatentFit) -> ModelFit:
    """Convert Zeger's fit, without its bias correction of each hour's mean, which would make the totals too low."""
    return _from_latent(design, fit, np.where(design.complete, np.exp(predictor(design, fit.estimates)), np.nan))


def from_lognormal(design: Design, counts: Floats, fit: LatentFit) -> ModelFit:
    """Convert a fit by Davis's likelihood or by Monte Carlo EM, whose latent process is Gaussian on the log scale.

    These models fit a median. The factor from there to the mean is taken from the counts, as in Duan's smearing
    estimate, because the lognormal factor is far too high where a few hours are nearly empty.
    """
    return _from_latent(design, fit, _at_the_counted_level(fit.fitted, counts))


def _from_latent(design: Design, fit: LatentFit, fitted: Floats) -> ModelFit:
    return ModelFit(
        fitted=fitted,
        residuals=fit.residuals,
        parameters={name: Figure(*parameter) for name, parameter in fit.process.items()},
        regression=Regression.of(fit, design),
        diagnostics={} if fit.log_likelihood is None else {"log_likelihood": fit.log_likelihood},
        notes=fit.notes,
    )


def jlcss_fits(design: Design, counts: Mapping[str, Floats], long_term: Collection[str]) -> dict[str, ModelFit]:
    """Fit JLCSS to all the categories together, and return the fit of each."""
    terms = [term.name for term in design.terms]
    # With a random walk in the model, a year's effect would be estimated from the one step across New Year's midnight.
    absorbed = [term for term in terms if term in SLOW_TERMS and term not in long_term]
    design = design.keep(set(terms) - set(absorbed))
    fit = fit_jlcss({"": JlcssStation(design, counts, set(long_term) & set(terms))})
    station, fits = fit.stations[""], {}
    for column, category in enumerate(counts):
        fits[category] = ModelFit(
            fitted=_at_the_counted_level(station.fitted[:, column], counts[category]),
            residuals=station.residuals["filter_counts"][:, column],
            parameters={"step_dispersion": Figure(fit.step_dispersion)},
            regression=Regression.of(fit, design, f"{category}: ", has_level=False),
            diagnostics=station.checks,
            notes=(f"Its random walk stands in for the {', '.join([INTERCEPT, *absorbed])}.",),
        )
    return fits


def whittaker_fit(timeline: Timeline, counts: Floats) -> ModelFit:
    """Smooth the departures from the mean weekly profile, as a surface by day and hour, on the square root scale.

    The profile is removed first, since its sharp steps would call for no smoothing at all. When the clocks go back, two
    hours share a cell.
    """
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
    return ModelFit(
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
    """Scale the fitted means so that their total equals that of the counts."""
    both = ~np.isnan(fitted + counts)
    return np.asarray(fitted * (counts[both].sum() / fitted[both].sum()), np.float64)
