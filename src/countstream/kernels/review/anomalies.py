"""Finds the anomalies of a stretch: the hours in which its counts and their expectation disagree.

Each gets a `Sign`, which says how they disagree. Whether its counts are false is for `explanations.py` to decide.
"""

import math
from itertools import chain, pairwise

import numpy as np

from countstream.kernels.arrays import Counts, Flags, Floats, Integers, spans
from countstream.kernels.detectors import closures, large_counts, runs
from countstream.kernels.detectors.episodes import Episode
from countstream.kernels.detectors.spike import LEAST_USUAL
from countstream.kernels.hours import DAY, WEEK
from countstream.kernels.records import Table
from countstream.kernels.review.days import changed_days, drifts, last_hours_of_days
from countstream.kernels.review.evidence import CROWD_FACTOR, Anomaly, Evidence, Sign
from countstream.kernels.review.rhythm import LEAST_DAYS, without_rest, without_rhythm

LEAST_DRIFT_HOURS = 8 * WEEK  # Drift is looked for only if at least this many hours came late.
RECOVERY_HOURS = 12  # A loss of the daily rhythm is over once this many counts have followed it.
STUCK_SHARE = 0.9  # Busy days and nights with a larger share of stuck counts than this are FLAT, and not ERRATIC.

LEAST_SUMS = 5  # SUMMED takes this many counts after short gaps, with at most a day between one and the next.
SUMS_TESTED_HOURS = 4 * WEEK  # Only their first weeks are tested, since the level before them then becomes too old.
EARLIER_WEIGHT = 6.0  # In that level, the week before them weighs as much as this many average hours among them.
# Taken as sums, they may miss the level by this share of the logarithm by which the two interpretations differ.
LARGEST_ERROR_SHARE = 0.4


def find_anomalies(evidence: Evidence) -> list[Anomaly]:
    """Return the anomalies in the order in which their verdicts are given, so the later of two that overlap wins."""
    erratic, sums = (_erratic_days(evidence), _sums(evidence)) if evidence.stretch.peak else ([], [])
    summed = {hour for each in sums if each.only is not None for hour in each.only.tolist()}
    high = [each for each in _high_counts(evidence) if each.start not in summed or evidence.impossible[each.start]]
    others = [*sums, *_lone_zeros(evidence), *_flat_runs(evidence), *_runs_of_zeros(evidence), *high]
    others = [each for each in others if not any(whole.contains(each) for whole in erratic)]
    return [*_changed_days(evidence), *_gaps(evidence), *erratic, *others, *evidence.stops]


def possible_first_sums(evidence: Evidence) -> list[int]:
    """Return the hours of the last day whose counts may yet prove to be the first of many sums."""
    counts, counted = evidence.stretch.counts, evidence.counted_hours
    hours = counted[counted > max(evidence.last_counted - DAY, 0)].tolist()
    return [t for t in hours if counts[t - 1] < 0 and large_counts.may_be_sum(counts[t], evidence.expected[t])]


def _changed_days(evidence: Evidence) -> list[Anomaly]:
    """Find MOVED, SWAPPED and DRIFTING days among the late counts. The live step has checked the other days."""
    stretch = evidence.stretch
    if not stretch.needs_profile_check.any():
        return []
    own = np.where(evidence.in_faulty_run | stretch.genuine, -1, stretch.counts), stretch.factors
    compared = {Sign.MOVED: [own]} | ({Sign.SWAPPED: [own, stretch.twin]} if stretch.twin else {})
    last_hours, found = last_hours_of_days(stretch.week_hours), dict[Sign, Table[Episode]]()
    if stretch.others.size and np.count_nonzero(stretch.needs_profile_check) >= LEAST_DRIFT_HOURS:
        found[Sign.DRIFTING] = drifts(own[0], stretch.others, last_hours)
    for sign, series in compared.items():
        counts, factors = np.array([each[0] for each in series], np.int32), np.array([each[1] for each in series])
        found[sign] = changed_days(counts, factors, last_hours)
    return [
        Anomaly(sign, max(start, 0), end, raised, size)
        for sign, episodes in found.items()
        for _, start, end, _, size, _, raised in episodes.tolist()
        if stretch.needs_profile_check[max(start, 0) : end].any()
    ]


def _gaps(evidence: Evidence) -> list[Anomaly]:
    size = len(evidence.dead)
    gaps = spans(evidence.stretch.counts < 0) if evidence.stretch.siblings.size else []
    return [Anomaly(Sign.ABSENT, a, b, a, 0.0, b == size) for a, b in gaps if a > 0 and b - a >= DAY]


def _erratic_days(evidence: Evidence) -> list[Anomaly]:
    stretch, anomalies = evidence.stretch, []
    counts, flat = np.where(evidence.dead | stretch.genuine, -1, stretch.counts), evidence.in_faulty_run
    erratic, rush = np.zeros(len(counts), bool), stretch.peak * evidence.expected / stretch.factors
    for start, end in without_rhythm(counts, flat, stretch.factors, last_hours_of_days(stretch.week_hours)):
        erratic[start:end] = True
    for start, end in without_rest(counts, evidence.high, rush, stretch.factors):
        is_stuck = flat[start:end].mean() > STUCK_SHARE
        erratic[start:end] |= not is_stuck and evidence.change_elsewhere(slice(start, end)) < CROWD_FACTOR
    for start, end in spans(erratic):
        ongoing = np.count_nonzero(stretch.counts[end:] >= 0) < RECOVERY_HOURS
        end = evidence.last_counted + 1 if ongoing else end
        size = float(np.median(counts[start:end][counts[start:end] >= 0]))
        anomalies.append(Anomaly(Sign.ERRATIC, start, end, min(start + LEAST_DAYS * DAY, end), size, bool(ongoing)))
    return anomalies


def _lone_zeros(evidence: Evidence) -> list[Anomaly]:
    """Find single zeros in usually busy hours, where both adjacent hours have at least half their usual traffic."""
    counts, expected = evidence.stretch.counts, evidence.expected
    least = LEAST_USUAL * evidence.by_hour(evidence.rows["scale"])
    zeros = 1 + np.flatnonzero(((counts == 0) & (expected >= least))[1:-1])
    if not len(zeros):
        return []
    zeros = zeros[~(evidence.dead | evidence.recurring | evidence.stretch.genuine)[zeros]]
    beside = np.minimum(*(counts[at] / (expected[at] + 1) for at in (zeros - 1, zeros + 1)))
    zeros = zeros[beside * expected[zeros] >= np.maximum(least[zeros], expected[zeros] / 2)]
    return [Anomaly(Sign.LONE_ZERO, hour, hour + 1, hour + 1, float(expected[hour])) for hour in zeros.tolist()]


def _flat_runs(evidence: Evidence) -> list[Anomaly]:
    rows = evidence.rows
    in_faulty_run = evidence.in_faulty_run[evidence.counted_hours]
    flat = np.flatnonzero(in_faulty_run & (rows["finding"] > runs.PLAUSIBLE) & ~rows["zeros"])
    own = np.split(flat, np.flatnonzero(np.diff(rows["run_from"][flat])) + 1) if len(flat) else []
    return [_anomaly_of_rows(evidence, Sign.FLAT, run[0], run[-1] + 1, rows["count"][run[-1]]) for run in own]


def _runs_of_zeros(evidence: Evidence) -> list[Anomaly]:
    """Find the runs of zeros. A long gap splits a run in two, since nothing shows that the zeros went on in it."""
    rows, anomalies = evidence.rows, []
    returns = 1 + np.flatnonzero(np.diff(evidence.counted_hours) > runs.BRIDGED_HOURS)
    whole_runs = spans((evidence.dead | evidence.recurring)[evidence.counted_hours])
    edges = [[first, *returns[(first < returns) & (returns < end)].tolist(), end] for first, end in whole_runs]
    for first, end in chain.from_iterable(map(pairwise, edges)):
        expected = rows["expected"][first:end]
        usual_day = DAY * expected.sum() / rows["factor"][first:end].sum()
        anomaly = _anomaly_of_rows(evidence, Sign.ZEROS, first, end, usual_day)
        reopened = closures.traffic_from(rows["count"][first:end], expected) if end - first >= WEEK else None
        if reopened is not None:
            anomaly = anomaly._replace(end=int(evidence.counted_hours[first + reopened]), reopened_until=anomaly.end)
        anomalies.append(anomaly)
    return anomalies


def _anomaly_of_rows(evidence: Evidence, sign: Sign, first: int, end: int, size: float) -> Anomaly:
    """Make an anomaly of a run, which is given by the scan's rows from `first` to `end`, and not by hours."""
    hours = evidence.counted_hours[first:end]
    raised = int(hours[np.argmax(evidence.rows["finding"][first:end] == runs.FAULTY)])
    return Anomaly(sign, int(hours[0]), int(hours[-1]) + 1, raised, float(size), bool(end == len(evidence.rows)))


def _high_counts(evidence: Evidence) -> list[Anomaly]:
    """Find counts that are far too high. One that follows lost hours may be a backlog, so less is enough there."""
    counts, flat = evidence.stretch.counts, evidence.in_faulty_run & ~evidence.dead
    returns = (
        np.concatenate([[False], evidence.lost[:-1]])
        & (counts > large_counts.LEAST_RATIO * evidence.expected + large_counts.LEAST_DEVIATIONS)
        & (evidence.expected > 0)
    )
    returns &= ~evidence.stretch.genuine & ~evidence.dead & (~flat | evidence.impossible) & (evidence.stretch.peak > 0)
    high = spans((evidence.high | evidence.impossible) & ~flat & ~evidence.dead)
    alone = [(hour, hour + 1) for hour in np.flatnonzero(returns).tolist()]
    return [Anomaly(Sign.HIGH, a, b, a, float(counts[a:b].max())) for a, b in dict.fromkeys([*high, *alone])]


def _sums(evidence: Evidence) -> list[Anomaly]:
    """Find counts that come only every few hours, each with the traffic of the hours that it skipped.

    One such count looks like a busy hour, so they are judged together. They are sums if that leaves the level as it is
    in the hours around them, while taking each for its own hour would not.
    """
    stretch, anomalies = evidence.stretch, []
    valid = (stretch.counts >= 0) & ~evidence.in_faulty_run & ~evidence.impossible & ~stretch.genuine
    for hours in _groups_of_sums(stretch.counts, valid, stretch.factors):
        start, raised, last = hours[[0, LEAST_SUMS - 1, -1]].tolist()
        anomalies.append(
            Anomaly(Sign.SUMMED, start, last + 1, raised, 0.0, last + DAY > evidence.last_counted, only=hours)
        )
    return anomalies


def _groups_of_sums(counts: Counts, valid: Flags, factors: Floats) -> list[Integers]:
    """Return the hours of such counts, in one array for each episode. Only the `valid` counts are used."""
    counted = np.flatnonzero(counts >= 0)
    skipped = np.diff(counted) - 1
    follows_gap = (skipped > 0) & (skipped <= large_counts.LONGEST_SKIP) & valid[counted[1:]]
    hours, previous = counted[1:][follows_gap], counted[:-1][follows_gap]
    if len(hours) < LEAST_SUMS:
        return []
    single, cumulative = valid & np.r_[False, counts[:-1] >= 0], np.cumsum(factors)
    breaks = np.flatnonzero(np.diff(hours) > DAY) + 1
    groups = zip(np.split(hours, breaks), np.split(cumulative[hours] - cumulative[previous], breaks), strict=True)
    return [
        group
        for group, spanned in groups
        if len(group) >= LEAST_SUMS and _are_sums(counts, single, factors, group, spanned)
    ]


def _are_sums(counts: Counts, single: Flags, factors: Floats, hours: Integers, spanned: Floats) -> bool:
    """Tell whether the counts of these `hours` fit the level better as sums than as the counts of single hours.

    The level comes from the `single` counts, which follow no gap. `spanned` has, for each of the hours, the sum of the
    calendar factors of that hour and of the gap before it.
    """
    tested = hours < hours[0] + SUMS_TESTED_HOURS
    hours, known = hours[tested], np.flatnonzero(single)
    earlier, among = known[known < hours[0]][-WEEK:], known[(known > hours[0]) & (known < hours[-1])]
    if len(earlier) < DAY:
        return False
    level = EARLIER_WEIGHT * counts[earlier].sum() / factors[earlier].sum() + counts[among].sum()
    level /= EARLIER_WEIGHT + factors[among].sum()
    total, alone, together = counts[hours].sum(), level * factors[hours].sum(), level * spanned[tested].sum()
    if not total > large_counts.LEAST_SUM_RATIO * alone + large_counts.LEAST_DEVIATIONS * math.sqrt(alone) > 0:
        return False
    return abs(math.log(total / together)) < LARGEST_ERROR_SHARE * math.log(together / alone)
