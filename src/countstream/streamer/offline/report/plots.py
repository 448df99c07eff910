"""The plots of one series. A model's name is also the CSS class of its colour."""

from collections.abc import Iterator, Sequence
from math import ceil

import numpy as np

from countstream.kernels.arrays import Floats, Integers
from countstream.streamer.offline.options import WEEK_HOUR
from countstream.streamer.offline.regression.design import INTERCEPT
from countstream.streamer.offline.report.svg import Axis, Plot
from countstream.streamer.offline.study.findings import ModelCurves, ModelFindings, Study
from countstream.streamer.offline.study.fits import DAY, NORMAL_SCORES, WEEK

PAGE_WIDTH = 1100  # pixels
WIDTH_PER_LEVEL, PLOT_FRAME = 43, 68
DODGE = 0.6  # the part of a level's width over which the models are spread
MOST_DAYS_DRAWN = 500  # beyond which weekly means are drawn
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
    """For each term, every model's effects as ratios to the reference level."""
    models = [each for each in study.findings.models if each.coefficients]
    for term in dict.fromkeys(e.term for each in models for e in each.coefficients if e.term not in UNDRAWN):
        effects = {each.model: [e for e in each.coefficients if e.term == term] for each in models}
        effects = {model: found for model, found in effects.items() if found}
        reference = [study.references[term]] if term in study.references else []
        levels = list(dict.fromkeys([*reference, *(e.name for found in effects.values() for e in found)]))
        labels = {float(at): "per unit" if name == term else name.partition("=")[2] for at, name in enumerate(levels)}
        limits = np.array([0, *(limit for found in effects.values() for e in found for limit in (e.lower, e.upper))])
        width = int(np.clip(PLOT_FRAME + WIDTH_PER_LEVEL * len(levels), PAGE_WIDTH / 4, PAGE_WIDTH))
        plot = Plot(term.replace("_", " "), Axis("", [-0.5, len(levels) - 0.5], labels), _ratios(limits), width)
        plot.level(0).points([0] * len(reference), [0] * len(reference), "large counted")
        for position, (model, found) in enumerate(effects.items()):
            x = np.array([levels.index(e.name) for e in found]) + DODGE * ((position + 0.5) / len(effects) - 0.5)
            plot.ranges(x, [e.lower for e in found], [e.upper for e in found], model)
            plot.points(x, [e.estimate for e in found], f"large {model}")
        yield plot


def daily_plot(study: Study) -> Plot:
    span = 7 if len(study.days) > MOST_DAYS_DRAWN else 1
    days, counted = _means(study.days.astype(np.float64), span), _means(study.daily, span)
    fitted = {  # over the same days, or a week that lacks its weekend would seem to disagree
        model: _means(np.where(np.isnan(study.daily), np.nan, curves.daily), span)
        for model, curves in study.curves.items()
    }
    title = "Daily totals" if span == 1 else "Daily totals, averaged by week"
    y = Axis("", np.concatenate([counted, *fitted.values()]))
    plot = Plot(title, Axis("", study.days, _dates(study.days)), y, PAGE_WIDTH, 280)
    for model, totals in fitted.items():
        plot.line(days, totals, model)
    return plot.points(days, counted, "counted")


def residual_plots(model: str, curves: ModelCurves) -> list[Plot]:
    both, lags = np.r_[0, curves.counts, curves.fitted], np.arange(1, WEEK + 1)
    agreement = Plot("Counted against fitted", Axis("fitted", both), Axis("counted", both))
    spread = Plot("Residuals against fitted", Axis("fitted", curves.fitted), Axis("residual", curves.residuals))
    shape = Plot(
        "Normal quantiles", Axis("normal", NORMAL_SCORES), Axis("residual", np.r_[NORMAL_SCORES, curves.quantiles])
    )
    memory = Plot(
        "Residual autocorrelation",
        Axis("lag in hours", [0, WEEK], {float(lag): str(lag) for lag in range(0, WEEK + 1, DAY)}),
        Axis("", np.r_[-0.2, 1, curves.autocorrelation]),
    )
    return [
        agreement.diagonal().points(curves.fitted, curves.counts, f"faint {model}"),
        spread.level(0).points(curves.fitted, curves.residuals, f"faint {model}"),
        shape.diagonal().points(NORMAL_SCORES, curves.quantiles, model),
        memory.ranges(lags, np.zeros(WEEK), curves.autocorrelation[1:], f"thin {model}"),
    ]


def _ratios(logs: Floats) -> Axis:
    """A log axis, labelled with ratios."""
    low, high = logs.min(), logs.max()
    fitting = (ticks for ticks in map(np.log, RATIO_TICKS) if ticks[0] <= low and high <= ticks[-1])
    ticks = next((t for t in fitting if ((low <= t) & (t <= high)).sum() <= MOST_RATIO_TICKS), np.log(RATIO_TICKS[-1]))
    return Axis("ratio", logs, {float(tick): f"{np.exp(tick):.4g}" for tick in ticks})


def _means(daily: Floats, span: int) -> Floats:
    """Of each `span` days; NaN if most of them are."""
    padded = np.append(daily, np.full(-len(daily) % span, np.nan)).reshape(-1, span)
    present = np.isfinite(padded).sum(axis=1)
    return np.asarray(np.nansum(padded, axis=1) / np.where(2 * present > span, present, np.nan))


def _dates(days: Integers) -> dict[float, str]:
    """The starts of years, months or days: the longest unit that gives several."""
    for unit in "YMD":
        starts = np.unique(days.astype("datetime64[D]").astype(f"datetime64[{unit}]"))
        if len(starts) > MOST_DATES // 2:
            break
    shown = starts[:: ceil(len(starts) / (MOST_DATES + 2))]
    return {float(start.astype("datetime64[D]").astype(np.int64)): str(start) for start in shown}
