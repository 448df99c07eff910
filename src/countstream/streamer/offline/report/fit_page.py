"""The HTML report of `fit`, with its plots: one file, with no script and nothing to fetch.

A model's name is also the CSS class that gives it its colour.
"""

from collections.abc import Iterable, Iterator, Sequence
from html import escape
from itertools import pairwise
from math import ceil

import numpy as np

from countstream.kernels.arrays import Floats, Integers
from countstream.kernels.hours import DAY, WEEK
from countstream.streamer.offline.options import WEEK_HOUR
from countstream.streamer.offline.regression.design import INTERCEPT
from countstream.streamer.offline.report.fit_text import (
    COVARIATE_ADVICE,
    coefficient_table,
    covariate_table,
    extent,
    growth_table,
    number,
    own_figures,
    remarks,
    series_title,
    shared_table,
    totals_table,
    warnings,
)
from countstream.streamer.offline.report.formatting import html_table, opening
from countstream.streamer.offline.report.svg import Axis, Plot
from countstream.streamer.offline.study.findings import ModelCurves, ModelFindings, SeriesFindings, Study
from countstream.streamer.offline.study.fits import NORMAL_SCORES

MODEL_TITLES = {
    "glm": "Poisson regression",
    "zeger": "Zeger's estimating equations",
    "davis": "Davis's approximate likelihood",
    "mcem": "Monte Carlo EM",
    "jlcss": "JLCSS",
    "whittaker": "Whittaker-Henderson surface",
}

PAGE_WIDTH = 1100  # pixels
WIDTH_PER_LEVEL, PLOT_FRAME = 43, 68  # in pixels
DODGE = 0.6  # the share of a level's width over which the models' points are spread
MOST_DAYS_DRAWN = 500  # with more days, weekly means are drawn instead
MOST_DATES = 10
RATIO_TICKS = (  # the finest set that fits is used
    np.arange(0.9, 1.11, 0.01),
    np.arange(0.8, 1.21, 0.02),
    np.arange(0.7, 1.41, 0.05),
    np.arange(0.4, 2.01, 0.1),
    np.array([0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5]),
    np.outer(10.0 ** np.arange(-3, 4), [1, 2, 5]).ravel(),
    10.0 ** np.arange(-9, 10),
)
MOST_RATIO_TICKS = 8
UNDRAWN = (INTERCEPT, WEEK_HOUR)
PROFILE_TITLES = {"working": "Working days", "off": "Weekends and holidays"}


def page(studies: Sequence[Study]) -> Iterator[str]:
    """Yield the report in pieces, to be written one after the other."""
    yield opening("Fitted models")
    for position, study in enumerate(studies):
        series = study.findings
        refused = [each.model for each in series.models if each.failure is not None]
        flag = f' <span class="refused">not fitted: {", ".join(refused)}</span>' if refused else ""
        flag += ' <span class="refused">has warnings</span>' if warnings(series) else ""
        yield f'\n<details class="series"{" open" if position == 0 else ""}>'
        yield f"<summary><h2>{escape(series_title(series))}</h2> <span>{extent(series)}</span>{flag}</summary>"
        yield from _models(study)
        yield from _calendar(series)
        yield "</details>"
    yield "\n</main>\n</html>\n"


def _models(study: Study) -> Iterator[str]:
    series = study.findings
    fitted = [each for each in series.models if each.failure is None]
    yield "".join(f'<p class="warning" role="alert">{escape(warning)}</p>' for warning in warnings(series))
    if series.covariate_effects:
        yield _heading("Covariates", COVARIATE_ADVICE) + html_table(covariate_table(series.covariate_effects))
    if fitted:
        yield from _summaries(fitted)
    yield f'<ul class="notes">{"".join(f"<li>{escape(remark)}</li>" for remark in remarks(series))}</ul>'
    if not fitted:
        return
    if regressions := [each for each in fitted if each.coefficients]:
        yield _heading(
            "Effects",
            "The mean count as a ratio to the first level, or for a holiday to its weekday, with 95% intervals.",
        )
        yield _legend(each.model for each in regressions) + _plots(effect_plots(study))
        yield "<details><summary>Coefficients on the log scale, with standard errors</summary>"
        yield html_table(coefficient_table(regressions)) + "</details>"
    yield _heading(
        "Counted and fitted",
        "Fitted values use the terms alone, without the latent process. For whittaker they are the smoothed surface.",
    )
    yield _legend(["counted", *study.curves]) + _plots([daily_plot(study)])
    yield _heading(
        "The models side by side",
        "The fit error is the total absolute error over the total count. Where a model holds, its residuals have "
        "a spread of 1 and no correlation at any lag.",
    )
    yield html_table(shared_table(fitted))
    yield _heading(
        "Residuals", "Standardised; for a latent process, of the forecast one hour ahead. Dots are a sample."
    )
    for each in fitted:
        own = "".join(f"<span>{name} <b>{text}</b></span>" for name, text in own_figures(each).items())
        yield f'<h4>{MODEL_TITLES[each.model]}</h4><p class="figures">{own}</p>'
        yield _plots(residual_plots(each.model, study.curves[each.model]))


def _summaries(fitted: Sequence[ModelFindings]) -> Iterator[str]:
    yield _heading("Daily totals", "The mean of each day type, ± half of its 95% interval.")
    yield html_table(totals_table(fitted))
    if len(growth := growth_table(fitted)) > 1:
        yield _heading("Growth", "Between the same months, day types and hours, ± percentage points.") + html_table(
            growth
        )
    yield _heading("Hourly profile", "The mean count of each local hour, with 95% intervals.")
    yield _legend(["counted", *(each.model for each in fitted)]) + _plots(profile_plots(fitted))


def _calendar(series: SeriesFindings) -> Iterator[str]:
    yield '<div class="pair">'
    if series.influential_days:
        rows = [
            [
                d.date,
                f"{d.count:,.0f}",
                f"{d.expected:z,.0f}",
                f"{d.studentised:.1f}",
                f"{d.leverage:.3f}",
                number(d.cooks_distance, 2),
            ]
            for d in series.influential_days
        ]
        yield "<section>" + _heading("Influential days", "In a regression of the log daily total on the calendar.")
        yield html_table([["date", "counted", "expected", "studentised", "leverage", "Cook's"], *rows]) + "</section>"
    if path := series.term_selection:
        best = min(subset.bic for subset in path)
        added = ["intercept", *(f"+ {min(set(more.terms) - set(fewer.terms))}" for fewer, more in pairwise(path))]
        rows = [
            [
                term,
                str(s.coefficients),
                f"{s.r_squared:z.3f}",
                number(s.cp),
                number(s.press),
                number(s.bic - best) if s.bic > best else "best",
            ]
            for term, s in zip(added, path, strict=True)
        ]
        yield "<section>" + _heading("Terms that the series needs", "Forward selection for the log of hourly counts.")
        yield html_table([["term", "coefficients", "R²", "Cp", "PRESS", "BIC over best"], *rows]) + "</section>"
    yield "</div>"


def _heading(text: str, explanation: str) -> str:
    return f"<h3>{text}</h3><p>{explanation}</p>"


def _legend(styles: Iterable[str]) -> str:
    return f'<p class="legend">{"".join(f"<span class={style}>{style}</span>" for style in styles)}</p>'


def _plots(plots: Iterable[Plot]) -> str:
    return f'<div class="plots">{"".join(map(str, plots))}</div>'


def profile_plots(models: Sequence[ModelFindings]) -> Iterator[Plot]:
    hours = np.arange(DAY)
    x = Axis("hour", [-0.5, DAY - 0.5], {float(hour): f"{hour:02}" for hour in range(0, DAY, 3)})
    y = Axis("", [0, *(top for each in models for mean in each.hourly_profile for top in (mean.counted, mean.fitted))])
    for days, title in PROFILE_TITLES.items():
        plot = Plot(title, x, y, PAGE_WIDTH // 2, 280)
        profiles = {each.model: [mean for mean in each.hourly_profile if mean.days == days] for each in models}
        for position, (model, means) in enumerate(profiles.items()):
            fitted, lower, upper = np.array([(mean.fitted, mean.lower, mean.upper) for mean in means]).T
            dodged = hours + DODGE * ((position + 0.5) / len(models) - 0.5)
            plot.line(hours, fitted, f"thin {model}").ranges(dodged, lower, upper, model)
        yield plot.points(hours, [mean.counted for mean in profiles[models[0].model]], "large counted")


def effect_plots(study: Study) -> Iterator[Plot]:
    """Yield a plot for each term, with every model's effects as ratios to the reference level."""
    models = [each for each in study.findings.models if each.coefficients]
    for term in dict.fromkeys(e.term for each in models for e in each.coefficients if e.term not in UNDRAWN):
        effects = {each.model: [e for e in each.coefficients if e.term == term] for each in models}
        effects = {model: found for model, found in effects.items() if found}
        reference = [study.references[term]] if term in study.references else []
        levels = list(dict.fromkeys([*reference, *(e.name for found in effects.values() for e in found)]))
        labels = {float(at): "per unit" if name == term else name.partition("=")[2] for at, name in enumerate(levels)}
        limits = np.array([0, *(limit for found in effects.values() for e in found for limit in (e.lower, e.upper))])
        width = int(np.clip(PLOT_FRAME + WIDTH_PER_LEVEL * len(levels), PAGE_WIDTH / 4, PAGE_WIDTH))
        plot = Plot(term.replace("_", " "), Axis("", [-0.5, len(levels) - 0.5], labels), _ratio_axis(limits), width)
        plot.level(0).points([0] * len(reference), [0] * len(reference), "large counted")
        for position, (model, found) in enumerate(effects.items()):
            x = np.array([levels.index(e.name) for e in found]) + DODGE * ((position + 0.5) / len(effects) - 0.5)
            plot.ranges(x, [e.lower for e in found], [e.upper for e in found], model)
            plot.points(x, [e.estimate for e in found], f"large {model}")
        yield plot


def daily_plot(study: Study) -> Plot:
    span = 7 if len(study.days) > MOST_DAYS_DRAWN else 1
    days, counted = _block_means(study.days.astype(np.float64), span), _block_means(study.daily, span)
    fitted = {  # Use only the counted days, or a week that lacks its weekend would seem to disagree.
        model: _block_means(np.where(np.isnan(study.daily), np.nan, curves.daily), span)
        for model, curves in study.curves.items()
    }
    title = "Daily totals" if span == 1 else "Daily totals, averaged by week"
    y = Axis("", np.concatenate([counted, *fitted.values()]))
    plot = Plot(title, Axis("", study.days, _date_ticks(study.days)), y, PAGE_WIDTH, 280)
    for model, totals in fitted.items():
        plot.line(days, totals, model)
    return plot.points(days, counted, "counted")


def residual_plots(model: str, curves: ModelCurves) -> list[Plot]:
    both, lags = np.r_[0, curves.counts, curves.fitted], np.arange(1, WEEK + 1)
    agreement = Plot("Counted against fitted", Axis("fitted", both), Axis("counted", both))
    spread = Plot("Residuals against fitted", Axis("fitted", curves.fitted), Axis("residual", curves.residuals))
    quantile_plot = Plot(
        "Normal quantiles", Axis("normal", NORMAL_SCORES), Axis("residual", np.r_[NORMAL_SCORES, curves.quantiles])
    )
    correlogram = Plot(
        "Residual autocorrelation",
        Axis("lag in hours", [0, WEEK], {float(lag): str(lag) for lag in range(0, WEEK + 1, DAY)}),
        Axis("", np.r_[-0.2, 1, curves.autocorrelation]),
    )
    return [
        agreement.diagonal().points(curves.fitted, curves.counts, f"faint {model}"),
        spread.level(0).points(curves.fitted, curves.residuals, f"faint {model}"),
        quantile_plot.diagonal().points(NORMAL_SCORES, curves.quantiles, model),
        correlogram.ranges(lags, np.zeros(WEEK), curves.autocorrelation[1:], f"thin {model}"),
    ]


def _ratio_axis(logs: Floats) -> Axis:
    """Return a log axis that is labelled with ratios."""
    low, high = logs.min(), logs.max()
    fitting = (ticks for ticks in map(np.log, RATIO_TICKS) if ticks[0] <= low and high <= ticks[-1])
    ticks = next((t for t in fitting if ((low <= t) & (t <= high)).sum() <= MOST_RATIO_TICKS), np.log(RATIO_TICKS[-1]))
    return Axis("ratio", logs, {float(tick): f"{np.exp(tick):.4g}" for tick in ticks})


def _block_means(daily: Floats, span: int) -> Floats:
    """Return the mean of each block of `span` days, or NaN unless over half of them have a value."""
    padded = np.append(daily, np.full(-len(daily) % span, np.nan)).reshape(-1, span)
    present = np.isfinite(padded).sum(axis=1)
    return np.asarray(np.nansum(padded, axis=1) / np.where(2 * present > span, present, np.nan))


def _date_ticks(days: Integers) -> dict[float, str]:
    """Return ticks at the starts of years, months or days, using the longest unit that gives several."""
    for unit in "YMD":
        starts = np.unique(days.astype("datetime64[D]").astype(f"datetime64[{unit}]"))
        if len(starts) > MOST_DATES // 2:
            break
    shown = starts[:: ceil(len(starts) / (MOST_DATES + 2))]
    return {float(start.astype("datetime64[D]").astype(np.int64)): str(start) for start in shown}
