"""The review of one stretch, from its counts to the verdict on each and the episodes. It changes no state.

1. `evidence.py` scans the counts, and finds what was to be expected of each.
2. `anomalies.py` finds the hours in which counts and expectation disagree.
3. `explanations.py` picks the first explanation that fits each anomaly.
4. This module gives the explanation's verdict to the anomaly's hours, and notes an episode for the alarms.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Codes, Flags
from countstream.kernels.detectors import episodes, runs
from countstream.kernels.detectors.episodes import Cause, Outcome
from countstream.kernels.detectors.runs import Run
from countstream.kernels.history.cells import CLOSED, FAULTY, SUSPECT, UNCONFIRMED, VALID
from countstream.kernels.records import Table
from countstream.kernels.review.anomalies import find_anomalies, possible_first_sums
from countstream.kernels.review.evidence import Anomaly, Evidence, Sign, Stretch
from countstream.kernels.review.explanations import Explanation, explain


class FoundEpisode(NamedTuple):
    """An episode that the review has found. Its times, `size` and `ongoing` are as in `Anomaly`."""

    cause: Cause
    start: int
    end: int
    raised: int
    size: float
    ongoing: bool = False
    outcome: Outcome = ""  # If this is not empty, the counts stand after all, and it says why.


@dataclass
class Findings:
    """The result of a review. The arrays are by hour of the stretch."""

    verdicts: Codes  # These mean nothing where there is no count.
    outliers: Flags  # These counts are far from what was expected, so the days after them may yet explain them.
    recurring: Flags  # The road is closed at these times every day, or every week.
    run: Table[Run]  # This has one row: the run that the last count leaves open.
    episodes: list[FoundEpisode] = field(default_factory=list)
    closures: list[tuple[int, int]] = field(default_factory=list)  # The start and end of each closure.
    dormant: bool = False  # The road is still closed at the end of the stretch.
    awaits_next: bool = False  # The next count may overturn the verdict on the last.


def review(stretch: Stretch) -> Findings:
    evidence, counts = Evidence(stretch), stretch.counts
    outliers = evidence.high | (evidence.low & ~evidence.dead)
    outliers[possible_first_sums(evidence)] = True
    findings = Findings(np.full(len(counts), VALID, np.uint8), outliers, np.zeros(len(counts), bool), evidence.run)
    if evidence.last_counted < 0:
        return findings
    findings.verdicts[evidence.unconfirmed] = UNCONFIRMED
    findings.verdicts[stretch.genuine & (counts == 0)] = CLOSED
    findings.verdicts[evidence.impossible] = FAULTY
    # Zeros before the first traffic stand, but are not used for training.
    findings.dormant = not (counts > 0).any()
    findings.verdicts[: None if findings.dormant else np.argmax(counts > 0)] = CLOSED
    for anomaly in find_anomalies(evidence):
        if explanation := explain(evidence, anomaly):
            _apply(explanation, evidence, anomaly, findings)
        if anomaly.reopened_until:
            _review_reopening(stretch, anomaly, findings)
    return findings


def _apply(explanation: Explanation, evidence: Evidence, anomaly: Anomaly, findings: Findings) -> None:
    """Give the anomaly's hours the explanation's verdict, and add its episode to the findings."""
    hours = np.arange(anomaly.start, anomaly.end) if anomaly.only is None else anomaly.only
    # An explanation that lets the counts stand does not clear one among them that has been found false.
    hours = hours[findings.verdicts[hours] == VALID] if explanation.verdict in (VALID, SUSPECT) else hours
    findings.verdicts[hours] = explanation.verdict
    found = FoundEpisode(explanation.cause, anomaly.start, anomaly.end, anomaly.raised, anomaly.size, anomaly.ongoing)
    if explanation.verdict == CLOSED:
        findings.closures.append((anomaly.start, anomaly.end))
        findings.recurring[anomaly.hours] = evidence.recurring[anomaly.hours]
        alarmed_until = min(
            max(anomaly.end, anomaly.raised + 1), anomaly.start + evidence.stretch.longest_replaced_zeros
        )
        found = found._replace(outcome=explanation.outcome)
        if explanation.outcome != "lasting":
            found = found._replace(end=alarmed_until, ongoing=False)
        if anomaly.ongoing:
            runs.forget(findings.run[0])
            findings.dormant = explanation.stays_closed
    if anomaly.sign == Sign.ERRATIC and anomaly.ongoing:
        runs.resume_erratic(findings.run[0], anomaly.start, evidence.last_counted)
    is_backlog = explanation.cause == episodes.BACKLOG
    if is_backlog:  # The next count may show that it was the start of a crowd, so its alarm waits for that count.
        findings.episodes = [other for other in findings.episodes if other.start != anomaly.start]
        findings.awaits_next = anomaly.start == evidence.last_counted
        found = found._replace(raised=anomaly.end)
    if explanation.cause != episodes.SILENT and not (is_backlog and findings.awaits_next):
        findings.episodes.append(found)


def _review_reopening(stretch: Stretch, anomaly: Anomaly, findings: Findings) -> None:
    """Review the light traffic after a closure by itself, so that it is judged against its own level."""
    hours = slice(anomaly.end, anomaly.reopened_until)
    findings.verdicts[hours] = review(stretch[hours]).verdicts
    if anomaly.ongoing:  # The live step is to begin with no run.
        findings.verdicts[findings.verdicts == UNCONFIRMED] = VALID
