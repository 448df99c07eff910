"""The review: from the counts of a stretch to the verdict on each, and the episodes."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Codes, Counts, Flags, Floats, Integers
from countstream.kernels.history.cells import BACKLOG, CLOSED, DISTRUSTED, FAULTY, SOUND
from countstream.kernels.hours import DAY
from countstream.kernels.records import Table, table
from countstream.kernels.review.scan import Count, scan
from countstream.kernels.symptoms import backlog, closures, episodes, runs, trickle
from countstream.kernels.symptoms.runs import Run

LUCKY_HOURS = 3  # with traffic, which do not end a run of zeros if it then goes on


@dataclass(frozen=True)
class Stretch:
    """Consecutive hours of one series, numbered from 0."""

    counts: Counts  # negative where there is no whole count
    factors: Floats  # the calendar's
    clock: Integers  # the hour of the week
    genuine: Flags  # by an operator's mark
    forecasts: Floats  # that counts were doubted against when they came; 0 for the others
    volatility: float  # a day's relative variance
    peak: float  # the calendar's largest factor; 0 if nobody knows yet what a quiet night is like
    doubt_hours: int  # after which zeros are believed

    def __getitem__(self, hours: slice) -> "Stretch":
        """With no regard to the level before."""
        columns = {name: getattr(self, name)[hours] for name in ("counts", "factors", "clock", "genuine")}
        return replace(self, forecasts=np.zeros(len(columns["counts"])), **columns)


class Found(NamedTuple):
    """An episode."""

    cause: int
    start: int
    end: int
    raised: int
    size: float
    ongoing: bool = False
    accepted: bool = False  # its counts stand after all


@dataclass
class Findings:
    verdicts: Codes  # by hour; meaningless where there is no count
    run: Table[Run]  # one: that which the last count leaves open
    episodes: list[Found] = field(default_factory=list)
    recurring: Flags = field(default_factory=lambda: np.zeros(0, bool))  # by hour: closed as a rule
    shut: list[tuple[int, int]] = field(default_factory=list)  # spans in which the way was closed throughout
    dormant: bool = False  # it is closed still
    awaits_next: bool = False  # the next count may overturn the verdict on the last


def review(stretch: Stretch) -> Findings:
    hours = np.flatnonzero(stretch.counts >= 0)
    rows, size = table(Count, len(hours)), len(stretch.counts)
    rows["hour"], rows["count"], rows["factor"] = hours, stretch.counts[hours], stretch.factors[hours]
    rows["forecast"], rows["genuine"] = stretch.forecasts[hours], stretch.genuine[hours]
    findings = Findings(np.full(size, SOUND, np.uint8), table(Run, 1), recurring=np.zeros(size, bool))
    scan(rows, findings.run, stretch.volatility, stretch.peak)
    if not len(hours):
        return findings
    verdicts = findings.verdicts
    verdicts[hours[(rows["belief"] == runs.DISTRUSTED) & (rows["run_from"] == rows["run_from"][-1])]] = DISTRUSTED
    verdicts[stretch.genuine & (stretch.counts == 0)] = CLOSED
    _judge_start(rows, findings)
    failed = np.isin(rows["run_from"], rows["run_from"][rows["belief"] == runs.FAULTY])
    if failed.any():
        _judge_runs(stretch, rows, failed, findings)
    for first, end in spans(rows["impossible"] & ~failed):
        verdicts[hours[first:end]] = FAULTY
        start, largest = int(hours[first]), float(rows["count"][first:end].max())
        findings.episodes.append(Found(episodes.IMPOSSIBLE, start, int(hours[end - 1]) + 1, start, largest))
    _judge_backlogs(stretch, rows, findings)
    return findings


def spans(chosen: Flags) -> list[tuple[int, int]]:
    """Where each run of true values starts and ends."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _judge_start(rows: Table[Count], findings: Findings) -> None:
    """Zeros before the first traffic stand, but say nothing about it."""
    traffic = np.flatnonzero(rows["count"])
    findings.verdicts[rows["hour"][: traffic[0] if len(traffic) else None]] = CLOSED
    findings.dormant = not len(traffic)


def _judge_runs(stretch: Stretch, rows: Table[Count], failed: Flags, findings: Findings) -> None:
    hours, doubted = rows["hour"], rows["belief"] > runs.BELIEVED
    stuck = failed & doubted & ~rows["zeros"]
    for run_from in np.unique(rows["run_from"][stuck]).tolist():
        own = np.flatnonzero(stuck & (rows["run_from"] == run_from))
        findings.verdicts[hours[own]] = FAULTY
        findings.episodes.append(_found(episodes.STUCK, rows, own[0], own[-1] + 1, rows["count"][own[-1]]))
    dead = failed & doubted & rows["zeros"]
    for first, end in spans(~dead):
        if first > 0 and end < len(dead) and end - first <= LUCKY_HOURS and not rows["genuine"][first:end].any():
            dead[first:end] = rows["count"][first:end].sum() < 0.5 * rows["expected"][first:end].sum()
    for first, end in spans(dead):
        if end < len(dead):
            dead[first + trickle.recovered_at(rows["count"][first:end], rows["expected"][first:end]) : end] = False
    empty = dead | (rows["count"] == 0)
    closed = closures.recurring(stretch.clock[hours], empty, dead, rows["expected"])
    findings.verdicts[hours[closed]], findings.recurring[hours[closed]] = CLOSED, True
    for first, end in spans(dead):
        _judge_zeros(stretch, rows, first, end, bool(closed[first]), findings)


def _judge_zeros(stretch: Stretch, rows: Table[Count], first: int, end: int, recurs: bool, findings: Findings) -> None:
    """They were a fault, unless they recur, outlast the doubt, or give way to a little traffic of the street's own."""
    hours, expected = rows["hour"][first:end], rows["expected"][first:end]
    found = _found(episodes.ZEROS, rows, first, end, DAY * expected.sum() / rows["factor"][first:end].sum())
    reopened = None if recurs else trickle.traffic_from(rows["count"][first:end], expected)
    if not recurs and reopened is None and found.end - found.start <= stretch.doubt_hours:
        findings.verdicts[hours] = FAULTY
        findings.episodes.append(found)
        return
    shut_until = found.end if reopened is None else int(hours[reopened])
    findings.verdicts[found.start : shut_until] = CLOSED
    findings.shut.append((found.start, shut_until))
    alarmed_until = min(max(shut_until, found.raised + 1), found.start + stretch.doubt_hours)
    findings.episodes.append(found._replace(end=alarmed_until, ongoing=False, accepted=True))
    if found.ongoing:
        runs.forget(findings.run[0])
        findings.dormant = not recurs and reopened is None
    if reopened is not None:
        findings.verdicts[shut_until : found.end] = review(stretch[shut_until : found.end]).verdicts
        if found.ongoing:  # the live step is to begin with a clean slate
            findings.verdicts[findings.verdicts == DISTRUSTED] = SOUND


def _found(cause: int, rows: Table[Count], first: int, end: int, size: float) -> Found:
    hours = rows["hour"][first:end]
    raised = hours[np.argmax(rows["belief"][first:end] == runs.FAULTY)]
    return Found(cause, int(hours[0]), int(hours[-1]) + 1, int(raised), float(size), ongoing=bool(end == len(rows)))


def _judge_backlogs(stretch: Stretch, rows: Table[Count], findings: Findings) -> None:
    lost = (stretch.counts < 0) | ((stretch.counts == 0) & (findings.verdicts == FAULTY))
    hours = rows["hour"]
    returns = (
        (hours > 0) & lost[hours - 1] & ~rows["genuine"] & (rows["count"] > backlog.LEAST_RATIO * rows["expected"])
    )
    for row in np.flatnonzero(returns & (rows["expected"] > 0)).tolist() if stretch.peak else ():
        hour, count, expected = int(hours[row]), int(rows["count"][row]), float(rows["expected"][row])
        start = hour - int(np.argmin(np.r_[lost[:hour][::-1], False]))
        near = rows[max(row - 1, 0) : row + 2]
        near = near[(near["hour"] != hour) & (abs(near["hour"] - hour) <= backlog.NEARBY_HOURS)]
        expected *= np.max(near["count"] / (near["expected"] + 1), initial=1)
        lacking = stretch.factors[start:hour].sum() * expected / stretch.factors[hour]
        stuck = findings.verdicts[hour] == FAULTY and not rows["impossible"][row]
        if not stuck and backlog.is_backlog(count, expected, lacking, hour - start):
            findings.verdicts[hour] = BACKLOG
            findings.episodes = [found for found in findings.episodes if found.start != hour]
            findings.awaits_next = row == len(rows) - 1
            if not findings.awaits_next:
                findings.episodes.append(Found(episodes.BACKLOG, hour, hour + 1, hour + 1, float(count)))
