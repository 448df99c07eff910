"""The results of `fit` as tables and sentences. The terminal prints them, and `fit_page.py` reuses them."""

from collections.abc import Collection, Iterator, Sequence
from math import floor, isfinite, log10
from textwrap import fill

import numpy as np

from countstream.streamer.offline.options import HOLIDAY_HOUR, WEEK_HOUR, WITHIN_WEEK_HOUR
from countstream.streamer.offline.report.formatting import LINE_WIDTH, Table, aligned, printable
from countstream.streamer.offline.study.checks import contradictions
from countstream.streamer.offline.study.findings import (
    SHARED_DIAGNOSTICS,
    CountedAndFitted,
    CovariateEffect,
    Estimate,
    Figure,
    ModelFindings,
    SeriesFindings,
)

NO_BREAK = "\xa0"
FINE_TERMS = (WEEK_HOUR, HOLIDAY_HOUR)  # the terminal leaves these out, as they have too many coefficients to read
PREFERRED_MODEL = "zeger"  # the model whose hourly profile is printed, unless it contradicts the counts
COVARIATE_ADVICE = (
    "Quote a covariate's effect between days, and not its coefficient in a model. That effect is the change in a "
    "day's count when the covariate is one unit higher in every hour, compared with other days of the same fortnight."
)


def number(value: float, digits: int = 3) -> str:
    """Format a number with about this many significant digits, and no exponent."""
    if not isfinite(value):
        return "-"
    decimals = digits - 1 - floor(log10(abs(value))) if value else 0
    return f"{value:z,.{min(max(decimals, 0), digits + 3)}f}"


def with_error(figure: Figure) -> str:
    """Format a value and, in brackets, its standard error, to at least two significant digits of the error."""
    if not figure.standard_error:
        return number(figure.value)
    decimals = min(max(1 - floor(log10(figure.standard_error)), 3), 9)
    return f"{figure.value:z.{decimals}f} ({figure.standard_error:.{decimals}f})"


def totals_table(models: Sequence[ModelFindings]) -> Table:
    rows = zip(*(each.daily_totals for each in models), strict=True)
    return [
        ["daily total", "counted", *(each.model for each in models)],
        *([row[0].day_type, _volume(row[0].counted), *map(_with_margin, row)] for row in rows),
    ]


def growth_table(models: Sequence[ModelFindings]) -> Table:
    """Tabulate growth by year and model. If no model gives any, the table has only its heading."""
    models = [each for each in models if each.growth]
    counted = {growth.year: growth.counted for each in models for growth in each.growth}
    fitted = [{g.year: f"{g.fitted:+z.1%} ± {50 * (g.upper - g.lower):.1f}" for g in each.growth} for each in models]
    return [
        ["growth", "counted", *(each.model for each in models)],
        *(
            [f"{year - 1} to {year}", f"{change:+z.1%}", *(column.get(year, "") for column in fitted)]
            for year, change in counted.items()
        ),
    ]


def covariate_table(effects: Sequence[CovariateEffect]) -> Table:
    """Tabulate the covariates' effects as percentage changes of the count."""
    return [
        ["one unit more of", "between days", "95% interval", "within the day", "95% interval"],
        *([each.name, *_change(each.between_days), *_change(each.within_day)] for each in effects),
    ]


def profile_table(models: Sequence[ModelFindings]) -> Table:
    """Tabulate the hourly profile of one model, preferring one that does not contradict the counts."""
    model = min(
        models, key=lambda each: (any(contradictions(each.daily_totals, each.growth)), each.model != PREFERRED_MODEL)
    )
    working, off = ([mean for mean in model.hourly_profile if mean.days == days] for days in ("working", "off"))
    return [
        ["hour", "working days", model.model, "days off", model.model],
        *(
            [f"{a.hour:02}", _volume(a.counted), _with_margin(a), _volume(b.counted), _with_margin(b)]
            for a, b in zip(working, off, strict=True)
        ),
    ]


def coefficient_table(models: Sequence[ModelFindings], without: Collection[str] = ()) -> Table:
    cells = [
        {e.name: with_error(Figure(e.estimate, e.standard_error)) for e in each.coefficients if e.term not in without}
        for each in models
    ]
    return _side_by_side("coefficient", models, cells)


def figures(model: ModelFindings) -> dict[str, str]:
    """Return a model's parameters and diagnostics as text, by name."""
    texts = {name: with_error(figure) for name, figure in model.parameters.items()}
    texts |= {name: f"{value:z.3f}" if abs(value) < 10 else number(value) for name, value in model.diagnostics.items()}
    return {name.replace("_", " "): text for name, text in texts.items()}


def shared_table(models: Sequence[ModelFindings]) -> Table:
    """Tabulate the diagnostics that every model has."""
    names = [name.replace("_", " ") for name in SHARED_DIAGNOSTICS]
    return _side_by_side("", models, [{name: figures(each)[name] for name in names} for each in models])


def own_figures(model: ModelFindings) -> dict[str, str]:
    """Return the parameters and diagnostics that are not in the shared table."""
    return {name: text for name, text in figures(model).items() if name.replace(" ", "_") not in SHARED_DIAGNOSTICS}


def series_title(series: SeriesFindings) -> str:
    return f"{series.station} / {series.category}"


def extent(series: SeriesFindings) -> str:
    """Describe the series' dates, and how many of its hours were counted, missing and faulty."""
    faulty = f", {series.faulty_hours:,} left out as faulty" if series.faulty_hours else ""
    hours = f"{series.counted_hours:,} hours counted, {series.missing_hours:,} missing{faulty}"
    return f"{series.first_day} to {series.last_day}: {hours}"


def warnings(series: SeriesFindings) -> list[str]:
    return [f"{each.model}: {warning}" for each in series.models for warning in each.warnings]


def remarks(series: SeriesFindings) -> Iterator[str]:
    yield from (
        f"{e.name} has no effect between days to quote: {e.problem}." for e in series.covariate_effects if e.problem
    )
    for each in series.models:
        yield from (f"{each.model}: {note}" for note in each.notes)
        if each.failure is not None:
            yield f"{each.model} could not be fitted: {each.failure}."
    if not any(each.coefficients for each in series.models):
        return
    if WEEK_HOUR not in series.terms and warnings(series):
        yield f"The latent models need the term {WEEK_HOUR}, which needs a fortnight of counts that are not mostly 0."
    if series.term_selection:
        best = min(series.term_selection, key=lambda subset: subset.bic)
        held = {*series.terms, *(WITHIN_WEEK_HOUR if WEEK_HOUR in series.terms else ())}
        if lacking := [term for term in best.terms if term not in held]:
            yield f"The counts also depend on {', '.join(lacking)}, which the terms lack: try --terms auto."
    years = {e.name for each in series.models for e in each.coefficients if e.term == "year"}
    if "month" not in series.terms and len(years) > max(len(each.growth) for each in series.models):
        yield "Growth needs four months that both years counted, and the term month if their seasons differ."


def series_text(series: SeriesFindings) -> str:
    lines = [printable(series_title(series)), extent(series), ""]
    if warned := warnings(series):
        lines += [*(printable(f"WARNING {text}") for text in warned), ""]
    if series.covariate_effects:
        lines += [aligned(covariate_table(series.covariate_effects)), "", fill(COVARIATE_ADVICE, LINE_WIDTH), ""]
    if fitted := [each for each in series.models if each.failure is None]:
        regressions = [each for each in fitted if each.coefficients]
        tables = totals_table(fitted), growth_table(fitted), profile_table(fitted)
        lines += [f"{aligned(table)}\n" for table in tables if len(table) > 1]
        lines += ["± is half of the 95% interval.", ""]
        if regressions:
            lines += [aligned(coefficient_table(regressions, FINE_TERMS)), ""]
        lines += [aligned(shared_table(fitted)), ""]
        for each in fitted:
            own = ", ".join(f"{name} {text}".replace(" ", NO_BREAK) for name, text in own_figures(each).items())
            lines.append(fill(f"{each.model}: {own}", LINE_WIDTH, subsequent_indent="  ").replace(NO_BREAK, " "))
    return "\n".join([*lines, *map(printable, remarks(series)), ""])


def _volume(value: float, like: float | None = None) -> str:
    return f"{value:,.{0 if (like or value) >= 100 else 1}f}" if isfinite(value) else "-"


def _change(effect: Estimate | None) -> tuple[str, str]:
    if effect is None:
        return "-", "-"
    with np.errstate(over="ignore"):
        percents = 100 * np.expm1([effect.estimate, effect.lower, effect.upper])
    value, lower, upper = (f"{'+' * (each > 0)}{number(each)}%" for each in percents.tolist())
    return value, f"{lower} to {upper}"


def _with_margin(figure: CountedAndFitted) -> str:
    margin = _volume((figure.upper - figure.lower) / 2, like=figure.fitted)
    return f"{_volume(figure.fitted)} ± {margin}" if isfinite(figure.fitted) else "-"


def _side_by_side(corner: str, models: Sequence[ModelFindings], cells: Sequence[dict[str, str]]) -> Table:
    names = dict.fromkeys(name for column in cells for name in column)
    heading = [corner, *(each.model for each in models)]
    return [heading, *([name, *(column.get(name, "") for column in cells)] for name in names)]
