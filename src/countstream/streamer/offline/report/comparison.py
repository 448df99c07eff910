"""The report of `compare`, as text for the terminal and as an HTML page with scatter plots."""

from collections.abc import Iterator, Sequence
from html import escape
from textwrap import fill

import numpy as np

from countstream.streamer.offline.comparison import GOOD_GEH, Comparison, Period, good_flows, summaries
from countstream.streamer.offline.report.formatting import (
    LINE_WIDTH,
    TOTAL,
    Table,
    aligned,
    cell,
    html_table,
    opening,
    printable,
    volume,
    volume_range,
)
from countstream.streamer.offline.report.svg import Axis, Plot, round_ticks

SIGNIFICANCE = 0.05
PLOT_PIXELS = 350
CURVE_POINTS = 60
LONG_NUMBER = 10_000  # From this volume on, the axes are labelled in thousands, so that the labels fit.
DEFINITIONS = (
    "GEH is Geoffrey E. Havers' measure of the difference between two hourly volumes; below 5 is a good match. "
    "RMSE is the root mean square error, as a percentage of the mean count."
)


def comparison_text(rows: Sequence[Comparison]) -> str:
    problems = [printable(problem) for problem in _problems(rows)]
    tables = aligned(_flow_table(rows), left=3), "\n".join(problems), aligned(_summary_table(rows))
    return "\n\n".join(filter(None, [fill(DEFINITIONS, LINE_WIDTH), *tables, "\n".join(_conclusions(rows))]))


def comparison_page(rows: Sequence[Comparison]) -> Iterator[str]:
    """Yield the page in pieces, to be written one after the other."""
    yield opening("Flows against counts")
    yield f"<p>{escape(' '.join(_conclusions(rows)))}</p><p>{escape(DEFINITIONS)}</p>{html_table(_summary_table(rows))}"
    yield "<h3>Modelled against counted</h3><p>Volumes are over the whole period. Point at a dot for its name.</p>"
    yield (
        f'<p class="legend"><span class="good">GEH below {GOOD_GEH}, between the dashed lines</span>'
        f'<span class="poor">GEH of {GOOD_GEH} or more</span></p><div class="plots">'
    )
    groups: dict[tuple[bool, Period], list[Comparison]] = {}
    for row in rows:
        if row.counted is not None:
            groups.setdefault((bool(row.screenline), row.hours), []).append(row)
    yield from (str(_scatter(_group_name(*key), key[1], members)) for key, members in groups.items())
    yield f"</div><h3>Each flow</h3>{html_table(_flow_table(rows))}"
    yield f'<ul class="notes">{"".join(f"<li>{escape(problem)}</li>" for problem in _problems(rows))}</ul>'
    yield "\n</main>\n</html>\n"


def _scatter(title: str, period: Period, rows: Sequence[Comparison]) -> Plot:
    top = max(1.0, *(max(row.flow, row.counted or 0.0) for row in rows))
    unit, suffix = (1000, ", thousands") if top >= LONG_NUMBER else (1, "")
    ticks = {unit * at: text for at, text in round_ticks(0, top / unit).items()}
    x, y = (Axis(name + suffix, [0, top], ticks) for name in ("counted", "modelled"))
    plot = Plot(title, x, y, PLOT_PIXELS, PLOT_PIXELS)
    counts = top * np.linspace(0, 1, CURVE_POINTS) ** 2  # The limits bend most near zero.
    plot.line([0, top], [0, top], "thin faint counted")
    for limit in period.hours * np.array(good_flows(counts / period.hours)):
        plot.line(counts, np.where(limit <= plot.y.high, limit, np.nan), "guide")
    for row in rows:
        style = "good" if row.geh is not None and row.geh < GOOD_GEH else "poor"
        label = f"{_name(row)}: modelled {volume(row.flow)}, counted {volume(row.counted)}, GEH {row.geh:.1f}"
        plot.dot(row.counted or 0.0, row.flow, style, label)
    return plot


def _flow_table(rows: Sequence[Comparison]) -> Table:
    table = [["station", "category", "hours", "days", "flow", "counted", "95% interval", "9 days in 10", "GEH", "p"]]
    for row in rows:
        names = [row.screenline, "(screenline)"] if row.screenline else [row.station, row.category or TOTAL]
        volumes = [volume(row.flow), volume(row.counted)]
        ranges = [volume_range(row.counted_lower, row.counted_upper), volume_range(row.day_lower, row.day_upper)]
        tests = [cell(row.geh, ".1f"), cell(row.p_value, ".3f")]
        table.append([*names, str(row.hours), str(row.days), *volumes, *ranges, *tests])
    return table


def _summary_table(rows: Sequence[Comparison]) -> Table:
    table = [["summary", "compared", f"GEH below {GOOD_GEH}", "RMSE", "flows against counts"]]
    for each in summaries(rows):
        shares = [f"{each.good / each.flows:.0%}", cell(each.relative_rmse, ".1%")]
        name = _group_name(each.screenlines, each.period)
        table.append([name, str(each.flows), *shares, cell(each.relative_difference, "+z.1%")])
    return table


def _conclusions(rows: Sequence[Comparison]) -> Iterator[str]:
    flows = [row for row in rows if not row.screenline]
    good = [row.geh < GOOD_GEH for row in flows if row.geh is not None]
    yield f"GEH is below {GOOD_GEH} for {sum(good)} of {len(good)} flows ({sum(good) / len(good):.0%})."
    if len(good) < len(flows):
        yield f"Another {len(flows) - len(good)} could not be compared."
    if differing := [row.p_value < SIGNIFICANCE for row in flows if row.p_value is not None]:
        yield f"{sum(differing)} of {len(differing)} differ from the mean count at the {SIGNIFICANCE:.0%} level."


def _problems(rows: Sequence[Comparison]) -> list[str]:
    return [f"{_name(row)}, {row.hours}: {row.problem}" for row in rows if row.problem]


def _name(row: Comparison) -> str:
    return row.screenline or (f"{row.station} / {row.category}" if row.category else row.station)


def _group_name(screenlines: bool, period: Period | None) -> str:
    return f"{'screenlines' if screenlines else 'flows'}, {period or 'all periods'}"
