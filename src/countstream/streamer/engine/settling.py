"""When hours become final, and with which fills.

A gap waits for at least `revision_days` of hindsight. The gaps of a series are settled together, shortly before the
oldest has waited four weeks, because most of the work is the same for one gap as for many.
"""

from itertools import compress

import numpy as np

from countstream.kernels.arrays import Counts, Flags, spans
from countstream.kernels.detectors.closures import HINDSIGHT_HOURS
from countstream.kernels.final_fills.expectation import Sample
from countstream.kernels.final_fills.fills import final_fills
from countstream.kernels.final_fills.neighbours import column_sums
from countstream.kernels.history import cells
from countstream.kernels.history.cells import Cell, Fills
from countstream.kernels.history.copying import gather_counts
from countstream.kernels.hours import DAY, NEVER, WEEK
from countstream.kernels.live import amending
from countstream.kernels.live.filling import LONG_GAP_HOURS
from countstream.kernels.model.parameters import DISPERSION, NEIGHBOURS
from countstream.kernels.records import Table
from countstream.streamer.engine.state import State

SAMPLE_HOURS, LEAST_HOURS_AFTER = 52 * WEEK, 4 * WEEK  # A fill is judged from so many hours, where there are as many.
FEW_HOURS = 12  # Fewer fills than this are judged from half as many hours.
FEWEST_COUNTS = 2 * DAY  # With fewer sound counts, the live filter's fills become final as they are.
CROWD_HOURS = 16  # Another station's odd counts tell of a crowd if they last less than this, and else of a fault.


def settle(state: State, s: int, first: int, finalising: bool) -> int:
    """Note when the hours from `first` on will have had their hindsight, and make those final that have had it.

    Unless `finalising`, none becomes final. Returns the first hour that has changed, for the caller to publish.
    """
    series, rules, oldest = state.arrays.series[s], state.rules, int(state.arrays.history.spans[s].first)
    first, head = max(min(first, int(series.unsettled_from)), oldest), int(series.last_estimated)
    start = max(first - int(rules.impute_hours) - 1, oldest)
    hours = state.cells(s, start, head + 1)
    filled, waiting = cells.needs_fills(hours), ~hours["final"] & (hours["verdict"] != cells.BLANK)
    waiting[: first - start] = False
    if series.upload.close_at != NEVER:  # These wait for the review at the upload's end.
        waiting[max(series.upload.close_first - start, 0) : max(series.upload.close_last + 1 - start, 0)] = False
    invented_from = _invented_from(hours) + int(rules.impute_hours)
    withdrawn = filled & (np.arange(len(hours)) >= invented_from) & (hours["verdict"] != cells.MISSING_CLOSED)
    uncounted = (hours["verdict"] == cells.MISSING) & (hours["method"] != cells.BY_SHARING)
    uncounted &= ~state.fillable(s, start, head + 1)
    retired = hours["mark"] == cells.MARKED_RETIRED
    uncounted |= retired & (hours["count"] < 0)
    has_fill = (hours["method"] != cells.BY_COUNT) | (hours["published"] > 0)
    withdrawn = np.where(uncounted, has_fill, withdrawn & ~retired)
    series.withdrawn_from = start + invented_from[-1] if len(hours) and filled[-1] else NEVER

    due, deadlines = _due(state, hours, filled & ~retired, waiting, int(series.run.doubt_from) - start)
    due = (due & finalising) | (waiting & retired)
    # The gaps that have ended get the review's fills too, but stay provisional.
    ended = waiting & filled & (np.arange(len(hours)) < np.flatnonzero(~filled).max(initial=0)) & finalising
    changing = due | ended | (waiting & withdrawn & (hours["method"] != cells.BY_WITHDRAWAL))
    if changing.any():
        wanted = changing & filled & ~withdrawn & ~uncounted & ~retired
        sample_hours = _sample_hours(wanted, due)
        fills = _fills(state, s, start, wanted, sample_hours) if sample_hours else _no_fills(len(hours))
        fills.method[changing & withdrawn] = cells.BY_WITHDRAWAL
        fills.value[withdrawn] = fills.lower[withdrawn] = fills.upper[withdrawn] = 0.0
        amending.give_fills(state.arrays, s, start, fills, changing, due)
    left = np.flatnonzero(waiting & ~due)
    series.unsettled_from = start + left[0] if len(left) else NEVER
    series.settle_at = max(start + deadlines[left].min(), head + finalising) if len(left) else NEVER
    return start + int(np.argmax(changing)) if changing.any() else NEVER


def gathered(state: State, series: list[int], first: int, end: int, longest_suspect: list[int] | None = None) -> Counts:
    """The whole counts of these series, by hour and series. With `longest_odd`, only some: see `gather_counts`."""
    counts, limits = np.empty((end - first, len(series)), np.int32), longest_suspect or [0] * len(series)
    gather_counts(state.arrays.history, np.array(series, np.int64), first, np.array(limits, np.int64), counts)
    return counts


def surroundings(state: State, s: int) -> tuple[list[int], list[int]]:
    """The station's other series, and the series of other stations that the last refit found to be similar."""
    model, started = state.arrays.models[s], state.arrays.series["started"]
    members = state.members[state.keys[s].station]
    similar = dict.fromkeys([*model.neighbour[: model.neighbours].tolist(), *model.peer[: model.peers].tolist()])
    siblings = [other for other in dict.fromkeys([*similar, *members]) if other in members and other != s]
    return [other for other in siblings if started[other]][:NEIGHBOURS], [n for n in similar if n not in members]


def _invented_from(hours: Table[Cell]) -> np.ndarray:
    """For each hour, the one after the latest at which any traffic was really counted."""
    verdicts, unmarked = hours["verdict"], hours["mark"] == cells.UNMARKED
    partly = (verdicts == cells.PARTIAL) | (verdicts == cells.SHARED) | (verdicts == cells.BACKLOG)
    counted = (cells.are_observed(hours) & (hours["mark"] != cells.MARKED_RETIRED)) | (partly & unmarked)
    return np.maximum.accumulate(np.where(counted, np.arange(1, len(hours) + 1), 0))


def _due(state: State, hours: Table[Cell], filled: Flags, waiting: Flags, doubt_from: int) -> tuple[Flags, np.ndarray]:
    """Which of the waiting hours have had their hindsight, and for each the hour by which it is to be settled."""
    rules, now, positions = state.rules, len(hours) - 1, np.arange(len(hours))
    due, deadlines = (
        (positions + rules.revision_hours <= now) & (positions < doubt_from),
        positions + rules.longest_wait,
    )
    deadlines[max(doubt_from, 0) :] = now + rules.longest_wait
    dead = (hours["count"] == 0) & (hours["verdict"] == cells.FAULTY)
    first_waiting, window, longest_wait = int(np.argmax(waiting)), int(rules.revision_hours), int(rules.longest_wait)
    for start, end in spans(filled):
        if end <= first_waiting or not waiting[start:end].any():
            continue
        if end <= now:  # Zeros may yet turn out to be the first of a closure that recurs.
            hindsight = max(window, HINDSIGHT_HOURS if dead[start:end].any() else 0)
            due[start:end], deadlines[start:end] = end + hindsight <= now, end + longest_wait
        else:  # It goes on, so its hours wait until filling has stopped.
            due[start:] = (positions[start:] + window <= now) & (start + rules.impute_hours <= now)
            deadlines[start:] = now + longest_wait
    return due & waiting, deadlines


def _sample_hours(wanted: Flags, due: Flags) -> int:
    """From how many hours the wanted fills are judged. With 0, the smoother's fills stay.

    The time taken grows with the sample, so the whole of it is kept for fills that weigh in a total and become final.
    """
    final_hours = np.count_nonzero(wanted & due)
    if not final_hours and np.count_nonzero(wanted) < LONG_GAP_HOURS:
        return 0
    return SAMPLE_HOURS if final_hours >= FEW_HOURS else SAMPLE_HOURS // 2


def _no_fills(hours: int) -> Fills:
    """With these, every hour keeps the fill that it has."""
    return Fills(np.zeros(hours), np.zeros(hours), np.zeros(hours), np.full(hours, cells.BY_COUNT, np.uint8))


def _fills(state: State, s: int, start: int, due: Flags, sample_hours: int) -> Fills:
    """For the due ones of the hours from `start` to the series' latest."""
    series, model, oldest = state.arrays.series[s], state.arrays.models[s], int(state.arrays.history.spans[s].first)
    fills = _no_fills(len(due))
    earliest, latest = (np.flatnonzero(due)[[0, -1]] + start).tolist()
    oldest = max(oldest, int(series.learn_from)) if series.learn_from <= earliest else oldest
    end = min(start + len(due), max(latest + LEAST_HOURS_AFTER, oldest + sample_hours))
    first = max(oldest, min(earliest - sample_hours // 2, end - sample_hours))
    hours, local_hours = state.cells(s, first, end), state.local_hours(s, first, end)
    valid = cells.are_used_for_training(hours) & ~((hours["verdict"] == cells.SUSPECT) & state.rules.replace_shifts)
    faulty = hours["verdict"] == cells.FAULTY
    valid[:-1] &= ~faulty[1:]  # A counter seldom fails on the hour, so the count before a fault is not to be trusted.
    if np.count_nonzero(valid) < FEWEST_COUNTS:
        return fills
    siblings, others = surroundings(state, s)
    near = [*siblings[: max(NEIGHBOURS // 2, NEIGHBOURS - len(others))], *others][:NEIGHBOURS]
    neighbours = gathered(state, near, first, end, [NEVER if other in siblings else CROWD_HOURS for other in near])
    if faulty.any() and (own := [other for other in near if other in siblings]):
        # A sibling that is odd for long while this series fails probably has the same fault.
        neighbours[faulty, : len(own)] = gathered(state, own, first, end, [CROWD_HOURS] * len(own))[faulty]
    is_useful = column_sums((neighbours >= 0).astype(np.float32), valid.astype(np.float32)) >= WEEK
    near, submodel = list(compress(near, is_useful)), model.forecasting
    sample = Sample(
        counts=np.where(valid, hours["count"], cells.NO_COUNT),
        neighbours=neighbours.compress(is_useful, axis=1),
        twin=near.index(model.twin) if model.crowd_from >= 0 and model.twin in near else -1,
        local_hours=local_hours,
        profile=submodel.profile[local_hours["slot"]],
        special=submodel.special[local_hours["kind"], local_hours["slot"] % DAY],
    )
    wanted, inner = np.zeros(end - first, bool), slice(earliest - first, latest + 1 - first)
    wanted[inner] = due[earliest - start : latest + 1 - start]
    found = final_fills(sample, hours, wanted, float(model.filling.variance[DISPERSION]))
    for name in Fills._fields:
        getattr(fills, name)[earliest - start : latest + 1 - start] = getattr(found, name)[inner]
    return fills
