"""The review: from the counts of a stretch to the verdict on each, and the episodes. It changes no state."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Codes, Flags
from countstream.kernels.detectors import episodes, runs
from countstream.kernels.detectors.episodes import Cause, Outcome
from countstream.kernels.detectors.runs import Run
from countstream.kernels.history.cells import CLOSED, FAULTY, SUSPECT, UNCONFIRMED, VALID
from countstream.kernels.records import Table
from countstream.kernels.review.evidence import Anomaly, Evidence, Sign, Stretch
from countstream.kernels.review.explanations import Explanation, explain


class Found(NamedTuple):
    """An episode."""

    cause: Cause
    start: int
    end: int
    raised: int
    size: float
    ongoing: bool = False
    outcome: Outcome = ""  # If there is one, its counts stand after all.


@dataclass
class Findings:
    """The arrays are by hour."""

    verdicts: Codes  # These mean nothing where there is no count.
    outliers: Flags  # These counts are far from what was expected, so the days after them may yet explain them.
    recurring: Flags  # The way is closed as a rule in these hours.
    run: Table[Run]  # This has one row: the run that the last count leaves open.
    episodes: list[Found] = field(default_factory=list)
    shut: list[tuple[int, int]] = field(default_factory=list)  # The way was closed throughout these spans.
    dormant: bool = False  # It is closed still.
    awaits_next: bool = False  # The next count may overturn the verdict on the last.


def review(stretch: Stretch) -> Findings:
    evidence, counts = Evidence(stretch), stretch.counts
    outliers = evidence.high | (evidence.low & ~evidence.dead)
    outliers[evidence.first_sums()] = True
    findings = Findings(np.full(len(counts), VALID, np.uint8), outliers, np.zeros(len(counts), bool), evidence.run)
    if evidence.last_counted < 0:
        return findings
    findings.verdicts[evidence.unconfirmed] = UNCONFIRMED
    findings.verdicts[stretch.genuine & (counts == 0)] = CLOSED
    findings.verdicts[evidence.impossible] = FAULTY
    # Zeros before the first traffic stand, but say nothing about it.
    findings.dormant = not (counts > 0).any()
    findings.verdicts[: None if findings.dormant else np.argmax(counts > 0)] = CLOSED
    for anomaly in evidence.anomalies():
        if explanation := explain(evidence, anomaly):
            _apply(explanation, evidence, anomaly, findings)
        if anomaly.reopened_until:
            _review_reopening(stretch, anomaly, findings)
    return findings


def _apply(explanation: Explanation, evidence: Evidence, anomaly: Anomaly, findings: Findings) -> None:
    hours = np.arange(anomaly.start, anomaly.end) if anomaly.only is None else anomaly.only
    # That counts are true, if odd, is no reason to believe one among them that is false.
    hours = hours[findings.verdicts[hours] == VALID] if explanation.verdict in (VALID, SUSPECT) else hours
    findings.verdicts[hours] = explanation.verdict
    found = Found(explanation.cause, anomaly.start, anomaly.end, anomaly.raised, anomaly.size, anomaly.ongoing)
    if explanation.verdict == CLOSED:
        findings.shut.append((anomaly.start, anomaly.end))
        findings.recurring[anomaly.hours] = evidence.recurring[anomaly.hours]
        alarmed_until = min(max(anomaly.end, anomaly.raised + 1), anomaly.start + evidence.stretch.doubt_hours)
        found = found._replace(outcome=explanation.outcome)
        if explanation.outcome != "lasting":
            found = found._replace(end=alarmed_until, ongoing=False)
        if anomaly.ongoing:
            runs.forget(findings.run[0])
            findings.dormant = explanation.goes_on
    if anomaly.sign == Sign.ERRATIC and anomaly.ongoing:
        runs.resume_erratic(findings.run[0], anomaly.start, evidence.last_counted)
    is_backlog = explanation.cause == episodes.BACKLOG
    if is_backlog:
        findings.episodes = [other for other in findings.episodes if other.start != anomaly.start]
        findings.awaits_next = anomaly.start == evidence.last_counted
        found = found._replace(raised=anomaly.end)
    if explanation.cause != episodes.SILENT and not (is_backlog and findings.awaits_next):
        findings.episodes.append(found)


def _review_reopening(stretch: Stretch, anomaly: Anomaly, findings: Findings) -> None:
    """The little traffic after a closure is judged at its own level."""
    hours = slice(anomaly.end, anomaly.reopened_until)
    findings.verdicts[hours] = review(stretch[hours]).verdicts
    if anomaly.ongoing:  # The live step is to begin with no run.
        findings.verdicts[findings.verdicts == UNCONFIRMED] = VALID
