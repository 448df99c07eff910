"""Compares a transport model's flows with the counts, for the command `compare`.

`read_flows` reads the model's file, and `Network` finds the daily totals that were counted for each flow. `compare`
then gives each flow its GEH statistic, and a Student's t test whose standard error comes from batch means, since
consecutive days are correlated. A screenline is a named group of flows that are also compared as one sum.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from datetime import date
from functools import reduce
from math import isclose
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from countstream.kernels.arrays import Floats, Integers
from countstream.kernels.hours import DAY
from countstream.streamer.contract.counts import HOUR, SeriesKey
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.names import clean_name
from countstream.streamer.contract.spelling import nearest, shown
from countstream.streamer.offline.hourly import LONGEST_DAY, StationCounts, series_name
from countstream.streamer.settings.documents import read_bytes
from countstream.streamer.settings.reading import ReadingSettings
from countstream.streamer.tables.named import NamedTable, names_any
from countstream.streamer.tables.vocabulary import mentions_total

LARGEST_FLOW = 1e9
_HOURS = re.compile(r"(\d{1,2})(?::00)?(?:\s*[-\N{EN DASH}]\s*(\d{1,2})(?::00)?)?")

BATCHES = 8  # batches of consecutive days; few, so that each is long enough for the means to be nearly independent
FEWEST_DAYS = 3  # the fewest counted days for a t test
LEVEL = 0.95  # the confidence level of the mean count's interval
DAY_QUANTILES = (0.05, 0.95)  # the quantiles of the daily totals that are reported
GOOD_GEH = 5


class Period(NamedTuple):
    """Consecutive hours on the local clock. A period that runs over midnight belongs to the day on which it starts."""

    start: int = 0
    hours: int = DAY

    def __str__(self) -> str:
        return f"{self.start:02}:00-{(self.start + self.hours - 1) % DAY + 1:02}:00"


class Flow(NamedTuple):
    """A row of the model's file."""

    station: str  # one name, or several joined by +
    category: str | None  # one name, several joined by +, or None for all of the station's categories
    period: Period
    flow: float  # the modelled volume of the whole period
    screenline: str | None = None


def read_flows(path: Path, settings: ReadingSettings) -> list[Flow]:
    """Read a file with the columns station and flow, and optionally category, hours and screenline.

    A last row that is the total of the others is dropped.
    """
    table = NamedTable.parse(read_bytes(path), path, names_any("station", "flow"))
    if not (table.names and table.lines):
        raise InputError(f"{path} needs a header with the columns station and flow, and at least one row below it")
    table.check_names(("station", "category", "hours", "flow", "screenline"))
    number = table.number_parser(["flow"], settings.decimal_mark)
    columns = zip(
        table.column("station", _name, "a station's name"),
        table.column("category", _name_or_blank),
        table.column("hours", _period, "local hours such as 7-9 or 22-6, one hour such as 8, or blank for all day"),
        table.column("flow", lambda cell: _volume(number(cell)), "a number from zero to a billion"),
        table.column("screenline", _name_or_blank),
        strict=True,
    )
    *flows, last = (Flow(*cells) for cells in columns)
    total = sum(each.flow for each in flows)
    is_their_sum = len(flows) > 1 and mentions_total(last.station) and isclose(last.flow, total)
    return flows if is_their_sum else [*flows, last]


def _name(cell: str) -> str:
    if not cell:
        raise ValueError(cell)
    return clean_name(cell)


def _name_or_blank(cell: str) -> str | None:
    return clean_name(cell) or None


def _volume(volume: float) -> float:
    if not 0 <= volume <= LARGEST_FLOW:  # a blank is NaN
        raise ValueError(volume)
    return volume


def _period(cell: str) -> Period:
    if not cell:
        return Period()
    if (match := _HOURS.fullmatch(cell.strip())) is None:
        raise ValueError(cell)
    start = int(match[1])
    end = int(match[2]) if match[2] else start + 1
    if start >= DAY or end > DAY or start == end:
        raise ValueError(cell)
    return Period(start, end - start if start < end else end + DAY - start)


class NotCountedError(Exception):
    """There is no count to compare a flow with. The message says why."""


class DaySelection(NamedTuple):
    """The days whose counts are used."""

    working_only: bool = True
    first: date = date.min
    last: date = date.max


class DailyTotals(NamedTuple):
    days: Integers  # since 1970, in order
    totals: Floats


class Counted(NamedTuple):
    totals: Floats  # the period's total on each day that every series counted in full, in order of day
    warning: str | None  # why the counts may be wrong


class Network:
    """The counts that flows are compared with. `keys` lists every series, including those without any count."""

    def __init__(self, stations: Iterable[StationCounts], keys: Iterable[SeriesKey], days: DaySelection) -> None:
        self.stations, self._days = {station.name: station for station in stations}, days
        self._categories: dict[str, list[str]] = {}
        for key in keys:
            self._categories.setdefault(key.station, []).append(key.category)

    def counted(self, flows: Sequence[Flow]) -> Counted:
        """Add up the series of flows that share a period. A day is left out if any of them lacks one of its hours."""
        keys = [key for flow in flows for key in self._series(flow)]
        if repeated := [key for key, times in Counter(keys).items() if times > 1]:
            raise NotCountedError(f"{_label(repeated[0])} is in the sum twice")
        parts = {key: self._daily(key, flows[0].period) for key in keys}
        days = reduce(np.intersect1d, (part.days for part in parts.values()))
        if not len(days):
            fewest = min(parts, key=lambda key: len(parts[key].days))
            if len(parts[fewest].days):
                raise NotCountedError(f"its parts share no day; {_label(fewest)} has the fewest")
            raise NotCountedError(f"no chosen day has a valid count of {_label(fewest)} for every hour of the period")
        totals = np.sum([part.totals[np.isin(part.days, days)] for part in parts.values()], axis=0)
        # The review detects a dead counter by contrast with its good days, so it misses one that never counted
        # anything.
        never = [key for key in keys if not np.nansum(self.stations[key.station].received[key.category])]
        return Counted(totals, f"doubtful: {_label(never[0])} has only zeros, and may be dead" if never else None)

    def _series(self, flow: Flow) -> list[SeriesKey]:
        keys = []
        for station in _split_names(flow.station, self._categories, "station"):
            known = self._categories[station]
            chosen = known if flow.category is None else _split_names(flow.category, known, "category", station)
            keys += [SeriesKey(station, category) for category in chosen]
        return keys

    def _daily(self, key: SeriesKey, period: Period) -> DailyTotals:
        """Return the period's total on each selected day on which all its hours have a valid count."""
        station = self.stations.get(key.station)
        if station is None or key.category not in station.counts:
            return DailyTotals(np.empty(0, np.int64), np.empty(0))
        # Missing hours are added at both ends, since the counts may begin or end within a period.
        calendar, times = station.timeline.calendar, station.timeline.times
        hourly = np.pad(station.counts[key.category], LONGEST_DAY, constant_values=np.nan)
        day, hour = calendar.days_and_hours(times[0] + HOUR * (np.arange(len(hourly)) - LONGEST_DAY))
        within = (hour - period.start) % DAY < period.hours
        days, position = np.unique((day - (hour < period.start))[within], return_inverse=True)
        totals, dates = np.bincount(position, hourly[within]), days.astype("datetime64[D]")
        chosen = (np.datetime64(self._days.first) <= dates) & (dates <= np.datetime64(self._days.last))
        if self._days.working_only:
            chosen &= calendar.is_working(days)
        chosen &= ~np.isnan(totals)
        return DailyTotals(days[chosen], np.asarray(totals[chosen], np.float64))


def _split_names(cell: str, known: Collection[str], kind: str, station: str | None = None) -> list[str]:
    """Split a cell into known names at its plus signs. A name may contain a plus itself, so the longest match wins."""
    pieces, names = cell.split("+"), []
    while pieces:
        joined = ("+".join(pieces[:length]).strip() for length in range(len(pieces), 0, -1))
        if (name := next((each for each in joined if each in known), None)) is None:
            unknown = pieces[0].strip()
            if not unknown:
                raise NotCountedError(f"{shown(cell)} lacks a {kind} beside a plus sign")
            place = f" at {shown(station)}" if station else ""
            raise NotCountedError(f"no {kind} {shown(unknown)}{place}; did you mean {shown(nearest(unknown, known))}?")
        names.append(name)
        pieces = pieces[name.count("+") + 1 :]
    return names


def _label(key: SeriesKey) -> str:
    return shown(series_name(key))


class Comparison(NamedTuple):
    """A row of the output: a flow, or a screenline's sum of flows, against its counts."""

    station: str
    category: str | None
    hours: Period
    flow: float
    days: int = 0
    counted: float | None = None  # the mean of the days' totals
    geh: float | None = None
    counted_lower: float | None = None  # the 95% interval of the mean
    counted_upper: float | None = None
    p_value: float | None = None  # for the hypothesis that the flow is the true mean
    day_lower: float | None = None  # nine days in ten lie between these
    day_upper: float | None = None
    problem: str | None = None
    screenline: str | None = None  # only in the row that adds up a screenline's flows


class Summary(NamedTuple):
    """The agreement of several flows, taken as volumes per hour."""

    screenlines: bool
    period: Period | None  # None for all periods together
    flows: int
    good: int  # the number of flows with a GEH below GOOD_GEH
    relative_rmse: float | None  # the root mean squared difference, divided by the mean count
    relative_difference: float | None  # the sum of the flows divided by the sum of the counts, minus 1


def compare(flows: Sequence[Flow], network: Network) -> list[Comparison]:
    """Return a row for each flow, and then one for each screenline and period."""
    rows, screenlines = [], dict[tuple[str, Period], list[Flow]]()
    for flow in flows:
        rows.append(_compared(Comparison(flow.station, flow.category, flow.period, flow.flow), [flow], network))
        if flow.screenline:
            screenlines.setdefault((flow.screenline, flow.period), []).append(flow)
    for (name, period), members in screenlines.items():
        stations = "+".join(dict.fromkeys(each.station for each in members))
        categories = "+".join(dict.fromkeys(each.category or "" for each in members))
        named = all(each.category for each in members)
        row = Comparison(stations, categories if named else None, period, sum(each.flow for each in members))
        rows.append(_compared(row._replace(screenline=name), members, network))
    return rows


def summaries(rows: Sequence[Comparison]) -> list[Summary]:
    """Summarise each period, and all periods together. Screenlines repeat the flows, so they are summarised apart."""
    found = []
    for screenlines in (False, True):
        own = [row for row in rows if row.counted is not None and bool(row.screenline) == screenlines]
        periods = list(dict.fromkeys(row.hours for row in own))
        found += [_summary(screenlines, each, [row for row in own if row.hours == each]) for each in periods]
        if len(periods) > 1:
            found.append(_summary(screenlines, None, own))
    return found


def geh(flow: float, count: float) -> float:
    """Return Geoffrey E. Havers' statistic of two hourly volumes."""
    return float(np.sqrt(2 * (flow - count) ** 2 / (flow + count))) if flow + count else 0.0


def good_flows(counts: Floats) -> tuple[Floats, Floats]:
    """Return the lowest and highest hourly flows whose GEH against these counts is at most GOOD_GEH."""
    shift = GOOD_GEH**2 / 4
    reach = np.sqrt(GOOD_GEH**2 * counts + shift**2)
    return np.maximum(counts + shift - reach, 0), counts + shift + reach


def _summary(screenlines: bool, period: Period | None, rows: Sequence[Comparison]) -> Summary:
    flows, counts = np.array([(row.flow, row.counted) for row in rows], np.float64).T / [r.hours.hours for r in rows]
    good = sum(row.geh is not None and row.geh < GOOD_GEH for row in rows)
    if not counts.any():
        return Summary(screenlines, period, len(rows), good, None, None)
    rmse = float(np.sqrt(np.mean((flows - counts) ** 2)) / counts.mean())
    return Summary(screenlines, period, len(rows), good, rmse, float(flows.sum() / counts.sum() - 1))


def _compared(row: Comparison, flows: Sequence[Flow], network: Network) -> Comparison:
    """Fill in a row with the counts of these flows, their GEH and the t test."""
    try:
        totals, warning = network.counted(flows)
    except NotCountedError as reason:
        return row._replace(problem=str(reason))
    count, hours = float(totals.mean()), row.hours.hours
    row = row._replace(days=len(totals), counted=count, geh=geh(row.flow / hours, count / hours), problem=warning)
    if len(totals) < FEWEST_DAYS:
        return row._replace(problem=warning or f"the test needs {FEWEST_DAYS} days")
    batches = np.array([batch.mean() for batch in np.array_split(totals, min(BATCHES, len(totals)))])
    # Poisson noise sets a floor on the variance, however alike the days are.
    poisson = max(count, 1 / len(totals)) / len(totals)
    error, degrees = float(np.sqrt(max(batches.var(ddof=1) / len(batches), poisson))), len(batches) - 1
    margin = float(stdtrit(degrees, (1 + LEVEL) / 2)) * error
    day_lower, day_upper = np.quantile(totals, DAY_QUANTILES).tolist()
    return row._replace(
        counted_lower=max(count - margin, 0.0),
        counted_upper=count + margin,
        p_value=float(2 * stdtr(degrees, -abs(row.flow - count) / error)),
        day_lower=day_lower,
        day_upper=day_upper,
    )
