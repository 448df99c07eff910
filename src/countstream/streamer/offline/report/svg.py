"""Draws small plots as inline SVG. Lines and points take their colour from a CSS class."""

from collections.abc import Mapping
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from countstream.kernels.arrays import Floats

LEFT, RIGHT, TOP, BOTTOM = 52, 12, 26, 40  # margins, in pixels
PADDING = 0.04  # the share of an axis' range that is added at each end
FLAT = 1e-9  # a range below this share of its values is only rounding error
TICKS = 5
ROUND_STEPS = (1, 2, 5, 10)


class Axis:
    def __init__(self, label: str, values: ArrayLike, ticks: Mapping[float, str] | None = None) -> None:
        """Make an axis that spans the finite values. `ticks` maps positions to labels."""
        finite = np.asarray(values, np.float64)[np.isfinite(values)]
        low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 1.0)
        padding = PADDING * (high - low) if high - low > FLAT * abs(high) else max(abs(high), 1.0) * PADDING
        self.label, self.low, self.high = label, low - padding, high + padding
        ticks = round_ticks(self.low, self.high) if ticks is None else ticks
        self.ticks = {at: text for at, text in ticks.items() if self.low <= at <= self.high}

    def share(self, values: ArrayLike) -> Floats:
        """Return how far along the axis each value lies, from 0 to 1."""
        return np.clip((np.asarray(values, np.float64) - self.low) / (self.high - self.low), 0, 1)


def round_ticks(low: float, high: float) -> dict[float, str]:
    """Return about five ticks at round numbers, with their labels."""
    rough = (high - low) / TICKS
    power = 10.0 ** np.floor(np.log10(rough))
    step = next(power * multiple for multiple in ROUND_STEPS if power * multiple >= 0.8 * rough)
    return {at: f"{at:z,.10g}" for at in (np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step).tolist()}


class Plot:
    """A plot that is built by chained calls. `str` gives its SVG."""

    def __init__(self, title: str, x: Axis, y: Axis, width: int = 270, height: int = 230) -> None:
        self.title, self.x, self.y, self.width, self.height = title, x, y, width, height
        self.shapes: list[str] = []

    def line(self, x: ArrayLike, y: ArrayLike, style: str) -> "Plot":
        """Draw a line, with a break wherever y is NaN."""
        drawn = np.isfinite(y)
        commands = np.where(np.r_[False, drawn[:-1]], "L", "M")[drawn]
        return self._path(f"line {style}", [a + b for a, b in zip(commands, self._coordinates(x, y), strict=True)])

    def points(self, x: ArrayLike, y: ArrayLike, style: str) -> "Plot":
        return self._path(f"points {style}", [f"M{place}h0" for place in self._coordinates(x, y)])

    def dot(self, x: float, y: float, style: str, label: str) -> "Plot":
        """Draw one point, with a label that the browser shows under the pointer."""
        place = f'cx="{float(self._pixel_x(x)):.1f}" cy="{float(self._pixel_y(y)):.1f}"'
        self.shapes.append(f'<circle class="{style}" {place} r="4"><title>{escape(label)}</title></circle>')
        return self

    def ranges(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, style: str) -> "Plot":
        """Draw a vertical bar from `low` to `high` at each x."""
        ends = zip(self._coordinates(x, low), self._coordinates(x, high), strict=True)
        return self._path(f"line {style}", [f"M{start}L{end}" for start, end in ends])

    def level(self, y: float) -> "Plot":
        """Draw a horizontal guide line."""
        return self.line([self.x.low, self.x.high], [y, y], "guide")

    def diagonal(self) -> "Plot":
        ends = [max(self.x.low, self.y.low), min(self.x.high, self.y.high)]
        return self.line(ends, ends, "guide")

    def __str__(self) -> str:
        base, right = self.height - BOTTOM, self.width - RIGHT
        parts = [_text(LEFT, TOP - 10, self.title, "title")]
        for at, text in self.y.ticks.items():
            height = float(self._pixel_y(at))
            parts += [
                f'<path class="grid" d="M{LEFT},{height:.1f}H{right}"/>',
                _text(LEFT - 5, height + 4, text, "end"),
            ]
        for at, text in self.x.ticks.items():
            across = float(self._pixel_x(at))
            parts += [f'<path class="axis" d="M{across:.1f},{base}v4"/>', _text(across, base + 16, text, "middle")]
        parts += [
            f'<path class="axis" d="M{LEFT},{base}H{right}"/>',
            _text((LEFT + right) / 2, self.height - 8, self.x.label, "middle"),
            f'<g transform="rotate(-90)">{_text(-(TOP + base) / 2, 11, self.y.label, "middle")}</g>',
        ]
        size = f'viewBox="0 0 {self.width} {self.height}" width="{self.width}"'
        return f'<svg {size} role="img" aria-label="{escape(self.title)}">{"".join(parts + self.shapes)}</svg>'

    def _pixel_x(self, x: ArrayLike) -> Floats:
        return LEFT + self.x.share(x) * (self.width - LEFT - RIGHT)

    def _pixel_y(self, y: ArrayLike) -> Floats:
        return self.height - BOTTOM - self.y.share(y) * (self.height - TOP - BOTTOM)

    def _coordinates(self, x: ArrayLike, y: ArrayLike) -> list[str]:
        drawn = np.isfinite(y)
        return [f"{a:.1f},{b:.1f}" for a, b in zip(self._pixel_x(x)[drawn], self._pixel_y(y)[drawn], strict=True)]

    def _path(self, style: str, commands: list[str]) -> "Plot":
        self.shapes.append(f'<path class="{style}" d="{"".join(commands)}"/>')
        return self


def _text(x: float, y: float, text: str, style: str) -> str:
    return f'<text class="{style}" x="{x:.1f}" y="{y:.1f}">{escape(text)}</text>'
