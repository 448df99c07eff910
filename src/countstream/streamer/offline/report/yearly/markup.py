"""The building blocks of the yearly report: HTML elements, formatted numbers and charts.

Text is escaped unless it is of the type `Html`.
"""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from math import ceil, floor

import numpy as np

from countstream.streamer.offline.calendar import MONTHS
from countstream.streamer.offline.report.formatting import volume
from countstream.streamer.offline.report.svg import Axis, Plot
from countstream.streamer.offline.yearly.days import WEEKDAYS

DAY_TYPES = {"working": "working days", "off": "weekends and holidays"}
STYLES = ("first", "second")
WIDTH, HEIGHT = 330, 190  # pixels

Curve = Mapping[int, float]


class Html(str):
    """Markup that is ready for the page."""


def safe(text: str) -> str:
    return text if isinstance(text, Html) else escape(text)


def element(tag: str, text: str, attributes: str = "") -> Html:
    return Html(f"<{tag}{' ' if attributes else ''}{attributes}>{safe(text)}</{tag}>")


def link(anchor: str, text: str) -> Html:
    return element("a", text, f'href="#{anchor}"')


def notes(sentences: Iterable[str], style: str = "notes") -> Html:
    items = "".join(element("li", sentence) for sentence in sentences)
    return Html(f'<ul class="{style}">{items}</ul>' if items else "")


def table(caption: str, headings: Sequence[str], rows: Sequence[Sequence[str]], remark: str = "") -> Html:
    """Build a table with a caption, leaving out any column that has nothing but dashes.

    HTML's optional end tags are omitted, since they would double the size of the page.
    """
    if not rows:
        return Html("")
    first, *others = (at for at in range(len(headings)) if not at or any(row[at] not in ("-", "") for row in rows))
    rows = [["–" if cell == "-" and at else cell for at, cell in enumerate(row)] for row in rows]
    head = "".join(f"<th>{safe(headings[at])}" for at in (first, *others))
    body = "".join(f"<tr><th>{safe(row[first])}{''.join(f'<td>{safe(row[at])}' for at in others)}" for row in rows)
    return Html(
        f'<div class="block"><h3>{safe(caption)}</h3><div class="table" tabindex="0">'
        f"<table><thead><tr>{head}<tbody>{body}</table></div>{element('p', remark) if remark else ''}</div>"
    )


def interval(lower: float | None, upper: float | None) -> str:
    """Format an interval. Its ends are rounded outwards, so that a narrow one does not seem to have no width."""
    if lower is None or upper is None:
        return "-"
    if lower == upper:
        return "all counted"
    decimals = 1 if upper < 100 else 0
    scale = 10**decimals
    return f"{floor(lower * scale) / scale:,.{decimals}f} to {ceil(upper * scale) / scale:,.{decimals}f}"


def change(rate: float | None) -> str:
    return "-" if rate is None else f"{rate:+z.1%}".replace("-", "−")


def share(value: float | None) -> str:
    """Format a share as a percentage, which shows 0% or 100% only if the share is exactly that."""
    if value is None:
        return "-"
    return "<0.1%" if 0 < value < 0.001 else ">99.9%" if 0.999 < value < 1 else f"{value:.1%}"


def in_words(items: Sequence[str]) -> str:
    """Join items as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def month_chart(years: Mapping[str, Curve], title: str = "Mean day by month") -> Html:
    """Plot one or two named curves by month, where January is 1."""
    ticks = {float(month): name[0] for month, name in enumerate(MONTHS, 1)}
    return _line_chart(title, Axis("", [1, 12], ticks), range(1, 13), years, with_points=True)


def hour_chart(title: str, curves: Mapping[str, Curve]) -> Html:
    ticks = {float(hour): f"{hour:02}" for hour in range(0, 24, 3)}
    return _line_chart(title, Axis("", [0, 23], ticks), range(24), curves, with_points=False)


def weekday_chart(title: str, means: Curve) -> Html:
    """Plot a bar for each day of the week, where Monday is 1."""
    if not means:
        return Html("")
    x = Axis("", [0.7, 7.3], {float(day): name[:3] for day, name in enumerate(WEEKDAYS, 1)})
    plot = Plot(title, x, _from_zero(means.values()), WIDTH, HEIGHT)
    plot.ranges(list(means), np.zeros(len(means)), list(means.values()), "bar first")
    low, high = (
        f"{WEEKDAYS[day - 1][:3]} {volume(means[day])}" for day in (f(means, key=means.__getitem__) for f in (min, max))
    )
    return Html(f"<figure>{plot}<figcaption>From {low} to {high}</figcaption></figure>")


def charts(figures: Iterable[Html]) -> Html:
    return Html(f'<div class="charts">{"".join(figures)}</div>')


def _line_chart(title: str, x: Axis, positions: range, curves: Mapping[str, Curve], *, with_points: bool) -> Html:
    drawn = [(style, name, curve) for style, (name, curve) in zip(STYLES, curves.items(), strict=False) if curve]
    if not drawn:
        return Html("")
    plot = Plot(title, x, _from_zero(value for *_, curve in drawn for value in curve.values()), WIDTH, HEIGHT)
    for style, _, curve in reversed(drawn):
        values = [curve.get(position, np.nan) for position in positions]
        plot.line(list(positions), values, style)
        if with_points:
            plot.points(list(positions), values, f"large {style}")
    legend = "".join(f'<span class="{style}">{escape(name)}</span>' for style, name, _ in drawn)
    return Html(f"<figure>{plot}<figcaption>{legend}</figcaption></figure>")


def _from_zero(values: Iterable[float]) -> Axis:
    axis = Axis("", [0, max(values) or 1])
    axis.low = 0.0
    return axis
