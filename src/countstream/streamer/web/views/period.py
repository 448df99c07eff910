"""Works out the figures of stations and series over the period that a page shows.

The period is cut into steps, and the engine sums each step. The steps give both the figures and the sparkline.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache

import msgspec
import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import spans
from countstream.kernels.history.sums import Step
from countstream.kernels.records import Table
from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.contract.counts import HOUR, OPEN_END
from countstream.streamer.contract.limits import EARLIEST_TIME
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine.views import summands
from countstream.streamer.offline.totals import RARE_SHARE
from countstream.streamer.web.partition_pages import SHARE_DECIMALS
from countstream.streamer.web.views.state import States

DAY = 24 * HOUR
MOST_STEPS = 100  # of a sparkline
SPARKLINE_TOP = 25  # Its heights are the letters a to z.
DASHED_SHARE = 0.25  # A step is drawn as filled if at least this share of its hours is.


@dataclass(frozen=True)
class Period:
    """A range of local `dates`, both included. Without those, it is the last `days` days up to the watermark."""

    days: int = 7
    dates: tuple[date, date] | None = None

    def span(self, calendar: Calendar, time: int) -> tuple[int, int]:
        if self.dates is None:
            return time + HOUR - self.days * DAY, time + HOUR
        first, last = np.array(self.dates, "datetime64[D]").astype(np.int64)
        start, end = midnights(calendar, np.array([first, last + 1])).tolist()
        return start, end


class Figures(msgspec.Struct):
    """The summary of a station or a series over a period."""

    sparkline: str
    hours: int  # the number of hours that have a value
    filled_hours: int
    filled: float | None  # the share of the hours that are filled
    outage: int  # the longest outage, in hours
    daily: float | None  # the mean traffic per day


def midnights(calendar: Calendar, days: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return the UTC times at which these local days begin."""
    instants = calendar.utc_seconds(days * DAY)
    return np.where(instants.skipped, np.maximum(instants.earlier, instants.later), instants.earlier)


def figures_of(states: States, groups: Sequence[Sequence[int]], stations: Stations, period: Period) -> list[Figures]:
    """Return the figures of each group of series."""
    engine, firsts = states.engine, states.overview.first
    time = engine.time or EARLIEST_TIME
    earliest = int(firsts[firsts >= EARLIEST_TIME].min(initial=time))
    calendar_of = cache(lambda zone: Calendar(stations.clock(zone)))
    by_clock = defaultdict[tuple[str | None, int], list[int]](list)
    for position, group in enumerate(groups):
        zone = stations[engine.keys[group[0]].station].timezone
        by_clock[zone, int(firsts[group[0]]) % HOUR].append(position)
    found: dict[int, Figures] = {}
    for (zone, _), positions in by_clock.items():
        start, end = period.span(calendar_of(zone), time)
        edges = _edges(max(start, earliest), min(end, time + HOUR))
        chosen = [groups[position] for position in positions]
        out_from = list(map(states.out_from, chosen))
        steps = engine.sums(chosen, edges, out_from)
        for row, (group, since) in enumerate(zip(chosen, out_from, strict=True)):
            outages = [outage for series in group for outage in states.unfilled_outages(series)]
            if any(max(begun, edges[0]) < min(ended, since, edges[-1]) for begun, ended in outages):
                _add_up_by_hour(states, group, edges, steps[row : row + 1])
        found |= zip(positions, _figures(steps), strict=True)
    return [found[position] for position in range(len(groups))]


def _add_up_by_hour(states: States, group: Sequence[int], edges: NDArray[np.int64], steps: Table[Step]) -> None:
    """Sum one group's steps hour by hour. This is slow, but includes the outages that only alarms record."""
    times = np.append(np.arange(edges[0], edges[-1], HOUR), edges[-1])
    hours = states.engine.sums([group], times, [states.out_from(group)]).reshape(-1)
    outages = apply_outages(states, group, times[:-1], hours)
    for name in ("total", "valued", "filled"):
        steps[name] = np.add.reduceat(hours[name], times.searchsorted(edges[:-1]))
    steps["outage"] = max((end - start for start, end in outages), default=0) // HOUR


def apply_outages(
    states: States, group: Sequence[int], times: NDArray[np.int64], hours: NDArray[np.void]
) -> list[tuple[int, int]]:
    """Blank the hourly sums during outages that were too long to fill, and return the spans of all outages.

    As in the daily totals, an hour has no value while a significant category is in such an outage. Once the whole group
    is out, its fills keep their value, as they do in the engine's sums.
    """
    is_out = np.zeros((len(group), len(times)), bool)
    for row, series in enumerate(group):
        for start, end in states.unfilled_outages(series):
            is_out[row] |= (start <= times) & (times < end)
    if is_out.any():
        is_empty = is_out.all(axis=0) & (hours["total"] == 0)
        lacking = np.where(
            times < states.out_from(group), is_out[_significant_series(states, group)].any(axis=0), is_empty
        )
        for name in ("total", "valued", "filled"):
            hours[name][lacking] = 0
    runs = spans(is_out.any(axis=0) | (hours["outage"] > 0))
    return [(int(times[first]), int(times[end - 1]) + HOUR) for first, end in runs]


def _significant_series(states: States, group: Sequence[int]) -> NDArray[np.bool_]:
    """Tell which series carry more than a rare share of the group's traffic.

    One with no traffic in the history counts as significant, since its outage may be older than the history. The daily
    totals use the same threshold, but compare the categories' hourly means, which would need every estimate here.
    """
    firsts, engine = states.overview.first[list(group)], states.engine
    edges = np.array([firsts.max(), max(firsts.max(), states.overview.last[list(group)].max()) + HOUR])
    totals = engine.sums([[series] for series in group], edges, [OPEN_END] * len(group))["total"][:, 0]
    adds = np.array(summands([engine.keys[series].category for series in group]))
    return np.asarray(adds & ((totals >= RARE_SHARE * totals[adds].sum()) | (totals == 0)))


def _edges(start: int, end: int) -> NDArray[np.int64]:
    """Cut a span into steps of two hours, a day or whole weeks. Other sizes would alias with the traffic's cycles."""
    if end <= start:
        return np.array([start, start])
    weeks = -((start - end) // (MOST_STEPS * 7 * DAY))
    step = next((size for size in (2 * HOUR, DAY) if end - start <= MOST_STEPS * size), weeks * 7 * DAY)
    return np.append(np.arange(start, end, step), end)


def _figures(steps: Table[Step]) -> list[Figures]:
    columns = [steps[name].sum(axis=1).tolist() for name in ("total", "valued", "filled")]
    return [
        Figures(
            sparkline=sparkline,
            hours=hours,
            filled_hours=filled,
            filled=round(filled / hours, SHARE_DECIMALS) if hours else None,
            outage=outage,
            daily=round(24 * total / hours, 2) if hours else None,
        )
        for sparkline, outage, total, hours, filled in zip(
            _sparklines(steps), steps["outage"].max(axis=1).tolist(), *columns, strict=True
        )
    ]


def _sparklines(steps: Table[Step]) -> list[str]:
    """Encode each step as one letter, which static/sparkline.js reads. Numbers would take ten times the space."""
    heights = steps["total"] / np.maximum(steps["valued"], 1)
    heights = np.rint(SPARKLINE_TOP * heights / np.maximum(heights.max(axis=1, keepdims=True), 1))
    letters = heights + np.where(steps["filled"] >= DASHED_SHARE * steps["valued"], ord("A"), ord("a"))
    return [row.tobytes().decode() for row in np.where(steps["valued"] > 0, letters, ord(" ")).astype(np.uint8)]
