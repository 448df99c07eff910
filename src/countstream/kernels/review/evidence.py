"""What a review is given, and the stretches in it where counts and expectation disagree."""

from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Counts, Flags, Floats, Integers, leading, spans
from countstream.kernels.detectors import backlog, closures, runs, trickle
from countstream.kernels.detectors.episodes import Episode
from countstream.kernels.detectors.runs import Run
from countstream.kernels.detectors.spike import LEAST_USUAL
from countstream.kernels.hours import DAY, DAY_STARTS_AT, WEEK
from countstream.kernels.records import Table, table
from countstream.kernels.review.days import changed_days, drifts, last_hours_of_days
from countstream.kernels.review.rhythm import LEAST_DAYS, without_rest, without_rhythm
from countstream.kernels.review.scan import Count, scan
from countstream.kernels.review.sums import LEAST_SUMS, find_sums

LEAST_DRIFT_HOURS = 8 * WEEK  # Fewer late hours cannot hold a drift of their own.
VALID_HOURS = 12  # Counts that had lost their rhythm are back after so many that are as usual.
STUCK_SHARE = 0.9  # A stretch with a larger share of stuck counts is left to the explanations of those.
COMMON_CROWD = 2.0  # If other stations count this many times their usual traffic, people are out.
LEAST_STOPPED_HOURS = 3  # A station has stopped if it has so many zeros in all its series.
LUCKY_HOURS = 3  # So many hours with traffic do not end a run of zeros, if it then goes on.


@dataclass(frozen=True)
class Stretch:
    """Consecutive hours of one series and its surroundings, numbered from 0. Absent counts are negative."""

    counts: Counts
    siblings: Counts  # The station's other series, as counted, by hour and series.
    others: Counts  # The same for similar series of other stations.
    factors: Floats  # The calendar's factor for each hour.
    clock: Integers  # The hour of the week, from Monday at DAY_STARTS_AT by the local clock.
    genuine: Flags  # An operator has vouched for these hours.
    forecasts: Floats  # The forecasts that counts were doubted against when they came, and 0 for the other hours.
    volatility: float  # A day's relative variance.
    peak: float  # The calendar's largest factor, or 0 if nobody knows yet what a quiet night is like.
    doubt_hours: int  # Zeros that last longer are believed.
    unseen: Flags  # The live step has not compared these hours with the daily profile, since they came late.
    twin: tuple[Counts, Floats] | None = None  # These are the other direction's counts and factors.
    scales: Floats | None = None  # Marks have multiplied the counts by these.
    shared_zeros: Flags | None = None  # Most similar stations have a zero in these hours too, where traffic is usual.
    other_stations: Integers | None = None  # Each column of `others` has its station's number. Else they all differ.

    def __getitem__(self, hours: slice) -> "Stretch":
        """These hours, with no regard to the level before them."""
        names = ("counts", "siblings", "others", "factors", "clock", "genuine")
        columns = {name: getattr(self, name)[hours] for name in names}
        size = len(columns["counts"])
        return replace(
            self,
            forecasts=np.zeros(size),
            unseen=np.zeros(size, bool),
            twin=None,
            scales=None,
            shared_zeros=None,
            **columns,
        )


class Sign(Enum):
    """How the counts of a doubted stretch differ from what was expected."""

    ZEROS = "They are zeros, or a trickle."
    FLAT = "They stay the same, or nearly so."
    ERRATIC = "They have lost their daily rhythm."
    LONE_ZERO = "It is one zero, between counts that say that the hour was busy."
    HIGH = "They are far too high."
    SUMMED = "They follow short gaps, and hold the traffic of those too."
    ABSENT = "There are none."
    STOPPED = "The whole station has zeros until midnight, and then no counts for whole days."
    MOVED = "They fit the daily profile when moved by whole hours."
    SWAPPED = "They fit the other direction's daily profile, and its counts fit theirs."
    DRIFTING = "They steadily gain or lose against those of the other stations."


class Anomaly(NamedTuple):
    sign: Sign
    start: int
    end: int
    raised: int  # By this hour, the counts had shown it.
    size: float  # The number that an alarm reports.
    ongoing: bool = False
    reopened_until: int = 0  # If positive, a little traffic with a daily rhythm follows, up to this hour.
    only: Integers | None = None  # If it concerns only some of its hours, these are they.

    @property
    def hours(self) -> slice:
        return slice(self.start, self.end)

    def holds(self, other: "Anomaly") -> bool:
        return self.start <= other.start and other.end <= self.end


class Evidence:
    """A stretch after its scan. The arrays are by hour."""

    def __init__(self, stretch: Stretch) -> None:
        self.stretch, self.run = stretch, table(Run, 1)
        hours = self._hours = np.flatnonzero(stretch.counts >= 0)
        rows = self._rows = table(Count, len(hours))
        rows["hour"], rows["count"], rows["factor"] = hours, stretch.counts[hours], stretch.factors[hours]
        rows["forecast"], rows["genuine"] = stretch.forecasts[hours], stretch.genuine[hours]
        self.shared_zeros = (
            np.zeros(len(stretch.counts), bool) if stretch.shared_zeros is None else stretch.shared_zeros
        )
        rows["scale"] = 1.0 if stretch.scales is None else stretch.scales[hours]
        rows["is_shared"] = self.shared_zeros[hours]
        scan(rows, self.run, stretch.volatility, stretch.peak)
        self.last_counted = int(hours[-1]) if len(hours) else -1
        self.expected, self.impossible, self.high = (self._by_hour(rows[n]) for n in ("expected", "impossible", "high"))
        self.low = self._by_hour(rows["low"])
        is_last_run = rows["run_from"] == rows["run_from"][-1:]
        self.unconfirmed = self._by_hour((rows["belief"] == runs.UNCONFIRMED) & is_last_run)
        self._failed = (np.bincount(rows["run_from"], rows["belief"] == runs.FAULTY) > 0)[rows["run_from"]]
        self._dead = self._dead_rows()
        self.dead = self._by_hour(self._dead)  # These are more zeros than chance can explain.

    @cached_property
    def recurring(self) -> Flags:
        """The zeros that come at the same time each day or each week."""
        rows, clock = self._rows, self.stretch.clock[self._hours]
        if not self._dead.any():
            return np.zeros(len(self.dead), bool)
        return self._by_hour(closures.recurring(clock, self._dead | (rows["count"] == 0), self._dead, rows["expected"]))

    @cached_property
    def lost(self) -> Flags:
        """The hours whose traffic was not counted in them, with the quiet hours' zeros that adjoin those."""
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
        """Each runs from the first zero before its gap to the last zero after it."""
        own, size, anomalies = self.stretch.counts, len(self.dead), []
        is_midnight = (self.stretch.clock + DAY_STARTS_AT) % DAY == 0
        if not (is_midnight[1:] & (own[1:] < 0) & (own[:-1] == 0)).any():
            return []
        counts = self.station_counts
        for first, end in spans(counts < 0):
            before, after = (leading(side == 0) for side in (counts[:first][::-1], counts[end:]))
            is_whole_days = is_midnight[first] and (end == size or is_midnight[end])
            if is_whole_days and LEAST_STOPPED_HOURS <= before < min(DAY, first) and after < DAY:
                anomalies.append(Anomaly(Sign.STOPPED, first - before, end + after, first, 0.0, end + after == size))
        return anomalies

    def first_sums(self) -> list[int]:
        """The counts of the last day that may prove to be the first of many sums."""
        counts, hours = self.stretch.counts, self._hours[self._hours > max(self.last_counted - DAY, 0)].tolist()
        return [t for t in hours if counts[t - 1] < 0 and backlog.may_be_sum(counts[t], self.expected[t])]

    def lost_around(self, start: int, end: int) -> tuple[slice, slice]:
        """The lost hours that lead up to `start`, and those that follow from `end` on."""
        before, after = leading(self.lost[:start][::-1]), leading(self.lost[end:])
        return slice(start - before, start), slice(end, end + after)

    def anomalies(self) -> list[Anomaly]:
        """A later one prevails where two overlap."""
        erratic, sums = (self._erratic_days(), self._sums()) if self.stretch.peak else ([], [])
        summed = {hour for each in sums if each.only is not None for hour in each.only.tolist()}
        high = [each for each in self._high_counts() if each.start not in summed or self.impossible[each.start]]
        others = [*sums, *self._lone_zeros(), *self._flat_runs(), *self._runs_of_zeros(), *high]
        others = [each for each in others if not any(whole.holds(each) for whole in erratic)]
        return [*self._changed_days(), *self._gaps(), *erratic, *others, *self.stops]

    def change_of(self, counts: Counts, hours: slice) -> tuple[Floats, Floats]:
        """For each series in `counts`: its sum over these hours, and its usual sum for the same hours of the week.

        What is usual is taken from the other hours at which both that series and the one under review had traffic.
        """
        outside = (self.stretch.counts >= 0) & ~self.dead
        outside[hours] = False
        clock, counted, usual = self.stretch.clock, np.zeros(counts.shape[1]), np.zeros(counts.shape[1])
        for k, column in enumerate(counts.T):
            known = outside & (column > 0)
            seen = np.bincount(clock[known], minlength=WEEK)
            means = np.bincount(clock[known], column[known], WEEK) / np.maximum(seen, 1)
            compared = (column[hours] >= 0) & (seen[clock[hours]] > 0)
            if 2 * compared.sum() > len(compared):
                counted[k] = len(compared) * column[hours][compared].mean()
                usual[k] = len(compared) * means[clock[hours]][compared].mean()
        return counted, usual

    def common_change(self, hours: slice) -> float:
        """The factor by which the other stations differ from their usual counts in these hours, or 1."""
        counted, usual = self.change_of(self.stretch.others, hours)
        telling = (counted > 0) & (usual > 0)
        return float(np.median((counted[telling] + 1) / (usual[telling] + 1))) if telling.any() else 1.0

    def _by_hour(self, column: np.ndarray) -> np.ndarray:
        by_hour = np.zeros(len(self.stretch.counts), column.dtype)
        by_hour[self._hours] = column
        return by_hour

    def _dead_rows(self) -> Flags:
        rows = self._rows
        dead: Flags = self._failed & (rows["belief"] > runs.PLAUSIBLE) & rows["zeros"]
        if not dead.any():
            return dead
        for first, end in spans(~dead):
            if first > 0 and end < len(dead) and end - first <= LUCKY_HOURS and not rows["genuine"][first:end].any():
                dead[first:end] = rows["count"][first:end].sum() < 0.5 * rows["expected"][first:end].sum()
        for first, end in spans(dead):
            if end < len(dead):
                back = trickle.recovered_at(rows["count"][first:end], rows["expected"][first:end])
                dead[first + back : end] = False
        return dead

    def _run_of(self, sign: Sign, first: int, end: int, size: float) -> Anomaly:
        """From the scan's rows."""
        hours = self._hours[first:end]
        raised = int(hours[np.argmax(self._rows["belief"][first:end] == runs.FAULTY)])
        return Anomaly(sign, int(hours[0]), int(hours[-1]) + 1, raised, float(size), bool(end == len(self._rows)))

    def _changed_days(self) -> list[Anomaly]:
        stretch = self.stretch
        if not stretch.unseen.any():
            return []
        own = np.where(self._by_hour(self._failed) | stretch.genuine, -1, stretch.counts), stretch.factors
        compared = {Sign.MOVED: [own]} | ({Sign.SWAPPED: [own, stretch.twin]} if stretch.twin else {})
        last_hours, found = last_hours_of_days(stretch.clock), dict[Sign, Table[Episode]]()
        if stretch.others.size and np.count_nonzero(stretch.unseen) >= LEAST_DRIFT_HOURS:
            found[Sign.DRIFTING] = drifts(own[0], stretch.others, last_hours)
        for sign, series in compared.items():
            counts, factors = np.array([each[0] for each in series], np.int32), np.array([each[1] for each in series])
            found[sign] = changed_days(counts, factors, last_hours)
        return [
            Anomaly(sign, max(start, 0), end, raised, size)
            for sign, episodes in found.items()
            for _, start, end, _, size, _, raised in episodes.tolist()
            if stretch.unseen[max(start, 0) : end].any()
        ]

    def _gaps(self) -> list[Anomaly]:
        size = len(self.dead)
        gaps = spans(self.stretch.counts < 0) if self.stretch.siblings.size else []
        return [Anomaly(Sign.ABSENT, a, b, a, 0.0, b == size) for a, b in gaps if a > 0 and b - a >= DAY]

    def _erratic_days(self) -> list[Anomaly]:
        stretch, anomalies = self.stretch, []
        counts, flat = np.where(self.dead | stretch.genuine, -1, stretch.counts), self._by_hour(self._failed)
        erratic, rush = np.zeros(len(counts), bool), stretch.peak * self.expected / stretch.factors
        for start, end in without_rhythm(counts, flat, stretch.factors, last_hours_of_days(stretch.clock)):
            erratic[start:end] = True
        for start, end in without_rest(counts, self.high, rush, stretch.factors):
            is_stuck = flat[start:end].mean() > STUCK_SHARE
            erratic[start:end] |= not is_stuck and self.common_change(slice(start, end)) < COMMON_CROWD
        for start, end in spans(erratic):
            ongoing = np.count_nonzero(stretch.counts[end:] >= 0) < VALID_HOURS
            end = self.last_counted + 1 if ongoing else end
            size = float(np.median(counts[start:end][counts[start:end] >= 0]))
            anomalies.append(Anomaly(Sign.ERRATIC, start, end, min(start + LEAST_DAYS * DAY, end), size, bool(ongoing)))
        return anomalies

    def _sums(self) -> list[Anomaly]:
        stretch, anomalies = self.stretch, []
        valid = (stretch.counts >= 0) & ~self._by_hour(self._failed) & ~self.impossible & ~stretch.genuine
        for hours in find_sums(stretch.counts, valid, stretch.factors):
            start, raised, last = hours[[0, LEAST_SUMS - 1, -1]].tolist()
            anomalies.append(
                Anomaly(Sign.SUMMED, start, last + 1, raised, 0.0, last + DAY > self.last_counted, only=hours)
            )
        return anomalies

    def _lone_zeros(self) -> list[Anomaly]:
        counts, expected = self.stretch.counts, self.expected
        least = LEAST_USUAL * self._by_hour(self._rows["scale"])
        zeros = 1 + np.flatnonzero(((counts == 0) & (expected >= least))[1:-1])
        if not len(zeros):
            return []
        zeros = zeros[~(self.dead | self.recurring | self.stretch.genuine)[zeros]]
        beside = np.minimum(*(counts[at] / (expected[at] + 1) for at in (zeros - 1, zeros + 1)))
        zeros = zeros[beside * expected[zeros] >= np.maximum(least[zeros], expected[zeros] / 2)]
        return [Anomaly(Sign.LONE_ZERO, hour, hour + 1, hour + 1, float(expected[hour])) for hour in zeros.tolist()]

    def _flat_runs(self) -> list[Anomaly]:
        rows = self._rows
        flat = np.flatnonzero(self._failed & (rows["belief"] > runs.PLAUSIBLE) & ~rows["zeros"])
        own = np.split(flat, np.flatnonzero(np.diff(rows["run_from"][flat])) + 1) if len(flat) else []
        return [self._run_of(Sign.FLAT, run[0], run[-1] + 1, rows["count"][run[-1]]) for run in own]

    def _runs_of_zeros(self) -> list[Anomaly]:
        """A long silence parts two runs, since it is no sign that the zeros went on."""
        rows, anomalies = self._rows, []
        returns = 1 + np.flatnonzero(np.diff(self._hours) > runs.BRIDGED_HOURS)
        whole_runs = spans(self._dead | self.recurring[self._hours])
        edges = [[first, *returns[(first < returns) & (returns < end)].tolist(), end] for first, end in whole_runs]
        for first, end in chain.from_iterable(map(pairwise, edges)):
            expected = rows["expected"][first:end]
            anomaly = self._run_of(Sign.ZEROS, first, end, DAY * expected.sum() / rows["factor"][first:end].sum())
            reopened = trickle.traffic_from(rows["count"][first:end], expected) if end - first >= WEEK else None
            if reopened is not None:
                anomaly = anomaly._replace(end=int(self._hours[first + reopened]), reopened_until=anomaly.end)
            anomalies.append(anomaly)
        return anomalies

    def _high_counts(self) -> list[Anomaly]:
        """A count that follows lost hours need not be as high as another to be doubted, and is taken by itself."""
        counts, flat = self.stretch.counts, self._by_hour(self._failed) & ~self.dead
        returns = (
            np.concatenate([[False], self.lost[:-1]])
            & (counts > backlog.LEAST_RATIO * self.expected + backlog.LEAST_DEVIATIONS)
            & (self.expected > 0)
        )
        returns &= ~self.stretch.genuine & ~self.dead & (~flat | self.impossible) & (self.stretch.peak > 0)
        high = spans((self.high | self.impossible) & ~flat & ~self.dead)
        alone = [(hour, hour + 1) for hour in np.flatnonzero(returns).tolist()]
        return [Anomaly(Sign.HIGH, a, b, a, float(counts[a:b].max())) for a, b in dict.fromkeys([*high, *alone])]
