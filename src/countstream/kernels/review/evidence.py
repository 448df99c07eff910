"""What an explanation is given: the `Evidence` about a stretch of hours, and one `Anomaly` within it.

The `Stretch` is the review's input. `scan` goes through its counts once with the live step's tests for zeros, stuck
values and outliers, and `Evidence` holds the results by hour.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import Counts, Flags, Floats, Integers, leading, spans
from countstream.kernels.detectors import closures, runs
from countstream.kernels.detectors.large_counts import is_impossible
from countstream.kernels.detectors.runs import Run
from countstream.kernels.detectors.spike import is_far_above, is_far_below
from countstream.kernels.hours import DAY, DAY_STARTS_AT, WEEK
from countstream.kernels.jit import entry
from countstream.kernels.records import F4, I4, U1, Record, Table, table

LEVEL_DECAY = 1.0 - 1.0 / (4 * DAY)  # The scan's level keeps this share of its weight with each counted hour.
LEAST_WEIGHT = 12.0  # The level is unknown until the calendar factors of its hours add up to this.
RELATIVE_NOISE = 0.15  # Beside Poisson noise, a count has a standard deviation of this share of its expected value.
BRIEF_RETURN_HOURS = 3  # This many hours with little traffic do not end a run of zeros, if it then goes on.
LEAST_STOPPED_HOURS = 3  # A station has stopped if all its series have zeros for this many hours before a gap.
CROWD_FACTOR = 2.0  # If other stations count this many times their usual traffic, high counts are real traffic.

Value = TypeVar("Value", bound=np.generic)


@dataclass(frozen=True)
class Stretch:
    """Consecutive hours of one series and of those that it is compared with.

    The hours are numbered from 0, and the arrays are by hour. A count is negative where there is none.
    """

    counts: Counts
    siblings: Counts  # The counts of the station's other series, by hour and series.
    others: Counts  # The same for its neighbours and peers at other stations.
    factors: Floats  # The calendar's factor: an hour's usual count is the series' level times this.
    week_hours: Integers  # The hour of the week, from Monday at DAY_STARTS_AT by the local clock.
    genuine: Flags  # An operator has marked these hours as genuine.
    forecasts: Floats  # The live step's forecast where it found the count faulty, and 0 in the other hours.
    volatility: float  # The relative variance of a day's traffic.
    peak: float  # The calendar's largest factor, or 0 if there are too few counts yet to know the daily profile.
    longest_replaced_zeros: int  # Zeros that last longer than this are accepted as true.
    needs_profile_check: Flags  # These hours came late, so the live step has not compared them with the profile.
    twin: tuple[Counts, Floats] | None = None  # The other direction's counts and factors.
    scales: Floats | None = None  # Marks have multiplied the counts by these.
    shared_zeros: Flags | None = None  # Most similar stations have a zero in these hours too, where traffic is usual.
    other_stations: Integers | None = None  # The station of each column of `others`. If None, they all differ.

    def __getitem__(self, hours: slice) -> "Stretch":
        """Return these hours as a stretch of their own, which knows nothing of the level before them."""
        names = ("counts", "siblings", "others", "factors", "week_hours", "genuine")
        columns = {name: getattr(self, name)[hours] for name in names}
        size = len(columns["counts"])
        return replace(
            self,
            forecasts=np.zeros(size),
            needs_profile_check=np.zeros(size, bool),
            twin=None,
            scales=None,
            shared_zeros=None,
            **columns,
        )


class Sign(Enum):
    """The kind of an anomaly: how its counts differ from what was expected."""

    ZEROS = "They are zeros, or a trickle, for longer than chance can explain."
    FLAT = "They stay the same, or nearly so."
    ERRATIC = "They have lost their daily rhythm."
    LONE_ZERO = "It is one zero, between counts that say that the hour was busy."
    HIGH = "They are far too high."
    SUMMED = "They follow short gaps, and hold the traffic of those too."
    ABSENT = "There are none for a day or more, at a station that has other series."
    STOPPED = "The whole station has zeros until midnight, and then no counts for whole days."
    MOVED = "They fit the daily profile when moved by whole hours."
    SWAPPED = "They fit the other direction's daily profile, and its counts fit theirs."
    DRIFTING = "They steadily gain or lose against those of the other stations."


class Anomaly(NamedTuple):
    """Hours in which the counts and their expectation disagree. Whether that is a fault is for an explanation to say.

    Its times are hours of the stretch, so `evidence.stretch.counts[anomaly.hours]` are its counts. `size` is the number
    in the alarm's message: the usual daily total for ZEROS, the expected count for LONE_ZERO, the typical count for
    FLAT and ERRATIC, the largest count for HIGH, the hours of delay for MOVED, the relative change per week for
    DRIFTING, and otherwise 0.
    """

    sign: Sign
    start: int  # This is its first hour,
    end: int  # and this is the hour after its last.
    raised: int  # By this hour, the counts had shown it. For STOPPED it is the first hour without a count.
    size: float
    ongoing: bool = False  # It reaches the end of the counts, so it may not be over.
    reopened_until: int = 0  # If positive, light traffic with a daily rhythm follows the zeros, up to this hour.
    only: Integers | None = None  # If given, the verdict is for these of its hours alone.

    @property
    def hours(self) -> slice:
        return slice(self.start, self.end)

    def contains(self, other: "Anomaly") -> bool:
        return self.start <= other.start and other.end <= self.end


class ScanRow(Record):
    """One hour that has a count."""

    # The scan reads these, which are taken from the `Stretch`:
    hour: int
    count: int
    factor: float
    forecast: F4
    genuine: bool
    scale: F4
    is_shared: bool
    # It writes these:
    finding: U1  # This is a `runs.Finding`, given the run up to this hour.
    run_from: I4  # The count's run starts at this row.
    zeros: bool  # That is a run of zeros.
    impossible: bool  # These four are as in `Evidence`.
    high: bool
    low: bool
    expected: float


class Evidence:
    """What is known about a stretch before any verdict is given.

    Its arrays are by hour of the stretch. Those that come from the scan are 0 or false where there is no count.
    """

    stretch: Stretch  # The counts themselves, and those of the series to compare them with.
    expected: Floats  # The count of a working counter, given the hours before. It is 0 until the level is known.
    high: Flags  # The count is far above the expected one.
    low: Flags  # It is far below.
    impossible: Flags  # It is more than this road can carry.
    in_faulty_run: Flags  # It is in a run of zeros or of stuck values that proved too long for chance.
    dead: Flags  # It is one of more zeros than chance can explain, or a trickle among them.
    unconfirmed: Flags  # It is in the last run, which is unlikely but too short yet to be called a fault.
    shared_zeros: Flags  # Most similar stations have a zero in this hour too.
    last_counted: int  # The last hour that has a count, or -1.
    run: Table[Run]  # This has one row: the run that the last count leaves open.
    rows: Table[ScanRow]  # The scan's own results, which are not by hour: there is a row for each count.
    counted_hours: Integers  # The hour of each of those rows.

    def __init__(self, stretch: Stretch) -> None:
        self.stretch, self.run = stretch, table(Run, 1)
        no_hours = np.zeros(len(stretch.counts), bool)
        self.shared_zeros = no_hours if stretch.shared_zeros is None else stretch.shared_zeros
        hours = self.counted_hours = np.flatnonzero(stretch.counts >= 0)
        self.last_counted = int(hours[-1]) if len(hours) else -1

        rows = self.rows = table(ScanRow, len(hours))
        rows["hour"], rows["count"], rows["factor"] = hours, stretch.counts[hours], stretch.factors[hours]
        rows["forecast"], rows["genuine"] = stretch.forecasts[hours], stretch.genuine[hours]
        rows["scale"] = 1.0 if stretch.scales is None else stretch.scales[hours]
        rows["is_shared"] = self.shared_zeros[hours]
        scan(rows, self.run, stretch.volatility, stretch.peak)

        self.expected, self.impossible = self.by_hour(rows["expected"]), self.by_hour(rows["impossible"])
        self.high, self.low = self.by_hour(rows["high"]), self.by_hour(rows["low"])
        is_last_run = rows["run_from"] == rows["run_from"][-1:]
        self.unconfirmed = self.by_hour((rows["finding"] == runs.UNCONFIRMED) & is_last_run)
        in_faulty_run = (np.bincount(rows["run_from"], rows["finding"] == runs.FAULTY) > 0)[rows["run_from"]]
        self.in_faulty_run, self.dead = self.by_hour(in_faulty_run), self.by_hour(_dead_rows(rows, in_faulty_run))

    @cached_property
    def recurring(self) -> Flags:
        """The hours whose zeros come at the same time each day or each week."""
        rows, clock, dead = self.rows, self.stretch.week_hours[self.counted_hours], self.dead[self.counted_hours]
        if not dead.any():
            return np.zeros(len(self.dead), bool)
        return self.by_hour(closures.recurring(clock, dead | (rows["count"] == 0), dead, rows["expected"]))

    @cached_property
    def lost(self) -> Flags:
        """The hours that have no count or are `dead`, together with any zeros that adjoin them."""
        empty = (self.stretch.counts <= 0) | self.dead
        run = np.cumsum(~empty)
        return np.asarray(empty & (np.bincount(run, (self.stretch.counts < 0) | self.dead) > 0)[run])

    @cached_property
    def station_counts(self) -> Counts:
        """The sum over the station's series, or -1 where none has a count."""
        counts = np.column_stack([self.stretch.counts, self.stretch.siblings])
        return np.where((counts >= 0).any(axis=1), np.maximum(counts, 0).sum(axis=1), -1).astype(np.int32)

    @cached_property
    def stops(self) -> list[Anomaly]:
        """The anomalies of the kind STOPPED. Each runs from the first zero before its gap to the last zero after it."""
        own, size, anomalies = self.stretch.counts, len(self.dead), []
        is_midnight = (self.stretch.week_hours + DAY_STARTS_AT) % DAY == 0
        if not (is_midnight[1:] & (own[1:] < 0) & (own[:-1] == 0)).any():
            return []
        counts = self.station_counts
        for first, end in spans(counts < 0):
            before, after = (leading(side == 0) for side in (counts[:first][::-1], counts[end:]))
            is_whole_days = is_midnight[first] and (end == size or is_midnight[end])
            if is_whole_days and LEAST_STOPPED_HOURS <= before < min(DAY, first) and after < DAY:
                anomalies.append(Anomaly(Sign.STOPPED, first - before, end + after, first, 0.0, end + after == size))
        return anomalies

    def lost_around(self, start: int, end: int) -> tuple[slice, slice]:
        """Return the `lost` hours that lead up to `start`, and those that follow from `end` on."""
        before, after = leading(self.lost[:start][::-1]), leading(self.lost[end:])
        return slice(start - before, start), slice(end, end + after)

    def counted_and_usual(self, counts: Counts, hours: slice) -> tuple[Floats, Floats]:
        """Return for each column of `counts` its total in these hours, and its usual total for them.

        What is usual is taken from the same hours of the week in the rest of the stretch, where both that series and
        the one under review had traffic. Both totals are 0 unless most of the hours can be compared.
        """
        outside = (self.stretch.counts >= 0) & ~self.dead
        outside[hours] = False
        clock, counted, usual = self.stretch.week_hours, np.zeros(counts.shape[1]), np.zeros(counts.shape[1])
        for k, column in enumerate(counts.T):
            known = outside & (column > 0)
            seen = np.bincount(clock[known], minlength=WEEK)
            means = np.bincount(clock[known], column[known], WEEK) / np.maximum(seen, 1)
            compared = (column[hours] >= 0) & (seen[clock[hours]] > 0)
            if 2 * compared.sum() > len(compared):
                counted[k] = len(compared) * column[hours][compared].mean()
                usual[k] = len(compared) * means[clock[hours]][compared].mean()
        return counted, usual

    def change_elsewhere(self, hours: slice) -> float:
        """Return the median factor by which other stations differ from their usual counts in these hours, or 1.

        Those that have only zeros are left out, but a single count is enough to be taken in. So a small factor may also
        be an outage of the feed that ended a little earlier for the others.
        """
        counted, usual = self.counted_and_usual(self.stretch.others, hours)
        comparable = (counted > 0) & (usual > 0)
        return float(np.median((counted[comparable] + 1) / (usual[comparable] + 1))) if comparable.any() else 1.0

    def by_hour(self, column: NDArray[Value]) -> NDArray[Value]:
        """Turn an array with a value for each of `rows` into one with a value for each hour."""
        by_hour = np.zeros(len(self.stretch.counts), column.dtype)
        by_hour[self.counted_hours] = column
        return by_hour


def _dead_rows(rows: Table[ScanRow], in_faulty_run: Flags) -> Flags:
    """Join the faulty runs of zeros across brief returns of traffic, and end each where the traffic was really back."""
    dead: Flags = in_faulty_run & (rows["finding"] > runs.PLAUSIBLE) & rows["zeros"]
    if not dead.any():
        return dead
    for first, end in spans(~dead):
        if first > 0 and end < len(dead) and end - first <= BRIEF_RETURN_HOURS and not rows["genuine"][first:end].any():
            dead[first:end] = rows["count"][first:end].sum() < 0.5 * rows["expected"][first:end].sum()
    for first, end in spans(dead):
        if end < len(dead):
            back = closures.recovered_at(rows["count"][first:end], rows["expected"][first:end])
            dead[first + back : end] = False
    return dead


@entry
def scan(counts: Table[ScanRow], latest: Table[Run], volatility: float, peak: float) -> None:
    """Go through the counts once, in order, and fill in the results of each row.

    The level is an exponentially weighted mean of the counts over their calendar factors. A run joins it only when it
    has ended and was no fault, so no fault drags it along. `volatility` and `peak` are as in `Stretch`. The run that
    the last count leaves open is written to `latest`.
    """
    run = latest[0]
    runs.forget(run)
    counted = weight = run_counted = run_weight = 0.0
    first = 0
    for t in range(len(counts)):
        row = counts[t]
        level = counted / weight if weight >= LEAST_WEIGHT else 0.0
        forecast = min(1.0 * row.forecast, runs.LARGEST_USUAL_FACTOR * row.factor * level if level else math.inf)
        usual = row.expected = max(row.factor * level, forecast)
        reading = row.count if row.genuine else runs.reading(run, row.hour, row.count, usual)
        if row.genuine or not runs.continues(run, row.hour, reading):
            if not run.faulty:
                decay = LEVEL_DECAY**run.length
                counted, weight = decay * counted + run_counted, decay * weight + run_weight
            runs.restart(run, row.hour, reading)
            first, run_counted, run_weight = t, 0.0, 0.0
        row.run_from, row.zeros = first, reading == 0
        if row.genuine:
            continue
        residual = (row.count - usual) / math.sqrt(usual + 1.0 + (RELATIVE_NOISE * usual) ** 2) if level > 0.0 else 0.0
        expected = 0.0 if peak == 0.0 else usual if reading else usual / row.scale
        row.finding = runs.extend(run, row.hour, reading, row.factor, expected, residual, volatility, row.is_shared)
        row.impossible = is_impossible(row.count, peak * level)
        row.high = is_far_above(row.count, usual, peak * level)
        row.low = is_far_below(row.count, usual)
        # A count that may be a backlog is kept out of the level, and the others are capped.
        may_be_total = row.high and t > 0 and (counts[t - 1].count == 0 or counts[t - 1].hour < row.hour - 1)
        if not row.impossible and not may_be_total:
            ceiling = math.inf if level == 0.0 else 3.0 * usual + 3.0 * level + 10.0
            run_counted, run_weight = run_counted + min(1.0 * row.count, ceiling), run_weight + row.factor
