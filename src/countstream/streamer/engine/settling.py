"""Settling: when provisional hours become final, and with which fills.

A gap stays provisional for at least `revision_days` after its end, so that its final fills can use the counts on both
sides. The gaps of a series are settled together, shortly before the oldest has waited four weeks, because most of the
work is the same for one gap as for many. The fills themselves come from `kernels/final_fills`.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Counts, Flags, Integers, spans
from countstream.kernels.detectors.closures import HINDSIGHT_HOURS
from countstream.kernels.final_fills.expectation import Sample
from countstream.kernels.final_fills.fills import final_fills
from countstream.kernels.final_fills.neighbours import column_sums
from countstream.kernels.history import cells
from countstream.kernels.history.cells import Cell, Fills
from countstream.kernels.hours import DAY, NEVER, WEEK
from countstream.kernels.live import amending
from countstream.kernels.live.filling import LONG_GAP_HOURS
from countstream.kernels.model.parameters import DISPERSION, NEIGHBOURS
from countstream.kernels.records import Table
from countstream.streamer.engine.review_input import read_counts, related_series
from countstream.streamer.engine.state import State

# Final fills are estimated from a sample of this many hours, where the series has them.
SAMPLE_HOURS = 52 * WEEK
# The sample reaches at least this many hours past the last fill, where the series has them.
LEAST_HOURS_AFTER = 4 * WEEK
# If fewer fills than this become final, the sample is half as long.
FEW_FILLS = 12
# If the sample has fewer training counts than this, the smoother's fills become final as they are.
FEWEST_COUNTS = 2 * DAY
# A neighbour is used if at least this many hours of the sample have a training count of both series.
FEWEST_COMMON_HOURS = WEEK
# A neighbour's run of suspect counts is taken for a real crowd if it has fewer hours than this, and else for a fault.
CROWD_HOURS = 16


class _Hours(NamedTuple):
    """A series' hours from `start` to its latest, and what settling needs to know of each."""

    start: int
    cells: Table[Cell]
    waiting: Flags  # The hour is provisional, and this call may settle it.
    needs_fill: Flags  # Its count is missing or replaced.
    retired: Flags  # A mark has taken the series out of service.
    unfillable: Flags  # It is missing, and either retired or at an hour of the day that nobody has counted.
    withdrawn: Flags  # Its fill is to be taken back, since it is unfillable or too long after any real traffic.
    withdrawn_from: int  # From this hour on, no traffic is to be filled in until some is really counted.


def settle(state: State, s: int, first: int, may_finalise: bool) -> int:
    """Make those hours from `first` on final that have waited long enough, and schedule the next call for the rest.

    Unless `may_finalise`, only retired hours become final. Returns the first hour that has changed, or NEVER, for the
    caller to publish.
    """
    series = state.arrays.series[s]
    hours = _read_hours(state, s, first)
    series.withdrawn_from = hours.withdrawn_from

    is_ready, deadlines = _readiness(state, hours, int(series.run.doubt_from) - hours.start)
    finalising = hours.waiting & ((is_ready & may_finalise) | hours.retired)
    changing = _changing(hours, finalising, may_finalise)
    if changing.any():
        fills = _new_fills(state, s, hours, changing, finalising)
        amending.give_fills(state.arrays, s, hours.start, fills, changing, finalising)

    _schedule(state, s, hours.start, hours.waiting & ~finalising, deadlines, may_finalise)
    return hours.start + int(np.argmax(changing)) if changing.any() else NEVER


def _read_hours(state: State, s: int, first: int) -> _Hours:
    """Read the provisional hours, and enough before them to find when traffic was last counted."""
    series, oldest = state.arrays.series[s], int(state.arrays.history.spans[s].first)
    first, impute_hours = max(min(first, int(series.unsettled_from)), oldest), int(state.rules.impute_hours)
    start, end = max(first - impute_hours - 1, oldest), int(series.last_estimated) + 1
    hours = state.cells(s, start, end)
    needs_fill, retired = cells.needs_fills(hours), hours["mark"] == cells.MARKED_RETIRED

    waiting = ~hours["final"] & (hours["verdict"] != cells.BLANK)
    waiting[: first - start] = False
    if series.upload.close_at != NEVER:  # These wait for the review at the upload's end.
        waiting[max(series.upload.close_first - start, 0) : max(series.upload.close_last + 1 - start, 0)] = False

    is_missing = (hours["verdict"] == cells.MISSING) & (hours["method"] != cells.BY_SHARING)
    unfillable = (is_missing & ~state.fillable(s, start, end)) | (retired & (hours["count"] < 0))
    has_fill = (hours["method"] != cells.BY_COUNT) | (hours["published"] > 0)

    filling_ends = _after_last_observed(hours) + impute_hours
    is_too_far = needs_fill & (np.arange(len(hours)) >= filling_ends) & (hours["verdict"] != cells.MISSING_CLOSED)
    withdrawn = np.where(unfillable, has_fill, is_too_far & ~retired)
    withdrawn_from = start + filling_ends[-1] if len(hours) and needs_fill[-1] else NEVER
    return _Hours(start, hours, waiting, needs_fill, retired, unfillable, withdrawn, withdrawn_from)


def _after_last_observed(hours: Table[Cell]) -> Integers:
    """Give for each hour the index after the latest one so far whose value rests on a count, or on a part of one."""
    verdicts, unmarked = hours["verdict"], hours["mark"] == cells.UNMARKED
    partly = (verdicts == cells.PARTIAL) | (verdicts == cells.SHARED) | (verdicts == cells.BACKLOG)
    counted = (cells.are_observed(hours) & (hours["mark"] != cells.MARKED_RETIRED)) | (partly & unmarked)
    return np.maximum.accumulate(np.where(counted, np.arange(1, len(hours) + 1), 0))


def _readiness(state: State, hours: _Hours, suspect_from: int) -> tuple[Flags, Integers]:
    """Tell for each hour whether it is old enough to become final, and the index by which it has to.

    The counts from the index `suspect_from` on may be the start of a fault, so they wait. A gap is settled as a whole.
    """
    indices, now = np.arange(len(hours.cells)), len(hours.cells) - 1
    shortest_wait, longest_wait = int(state.rules.revision_hours), int(state.rules.longest_wait)
    is_ready, deadlines = (indices + shortest_wait <= now) & (indices < suspect_from), indices + longest_wait
    deadlines[max(suspect_from, 0) :] = now + longest_wait
    is_false_zero = (hours.cells["count"] == 0) & (hours.cells["verdict"] == cells.FAULTY)
    first_waiting = int(np.argmax(hours.waiting))
    for start, end in spans(hours.needs_fill & ~hours.retired):
        if end <= first_waiting or not hours.waiting[start:end].any():
            continue
        if end <= now:  # Zeros wait longer, since they may yet turn out to be the first of a closure that recurs.
            wait = max(shortest_wait, HINDSIGHT_HOURS if is_false_zero[start:end].any() else 0)
            is_ready[start:end], deadlines[start:end] = end + wait <= now, end + longest_wait
        else:  # The gap goes on, so its hours wait until filling has stopped.
            is_ready[start:] = (indices[start:] + shortest_wait <= now) & (start + state.rules.impute_hours <= now)
            deadlines[start:] = now + longest_wait
    return is_ready, deadlines


def _changing(hours: _Hours, finalising: Flags, may_finalise: bool) -> Flags:
    """Tell which hours are written to: those that become final, and two kinds that stay provisional."""
    # Gaps that have ended get the better fills now, since the sample has to be read anyway.
    last_observed = np.flatnonzero(~hours.needs_fill).max(initial=0)
    in_ended_gap: Flags = hours.needs_fill & (np.arange(len(hours.cells)) < last_observed)
    newly_withdrawn: Flags = hours.withdrawn & (hours.cells["method"] != cells.BY_WITHDRAWAL)
    return finalising | (hours.waiting & ((in_ended_gap & may_finalise) | newly_withdrawn))


def _new_fills(state: State, s: int, hours: _Hours, changing: Flags, finalising: Flags) -> Fills:
    """Estimate the fills of the changing hours, and set those to zero that are withdrawn."""
    wanted = changing & hours.needs_fill & ~hours.withdrawn & ~hours.unfillable & ~hours.retired
    sample_hours = _sample_hours(wanted, finalising)
    fills = _estimated(state, s, hours.start, wanted, sample_hours) if sample_hours else _unchanged(len(wanted))
    fills.method[changing & hours.withdrawn] = cells.BY_WITHDRAWAL
    fills.value[hours.withdrawn] = fills.lower[hours.withdrawn] = fills.upper[hours.withdrawn] = 0.0
    return fills


def _schedule(state: State, s: int, start: int, still_waiting: Flags, deadlines: Integers, has_run: bool) -> None:
    """Have the series settled again at its earliest deadline, but not in the same hour if it `has_run` just now."""
    series, left = state.arrays.series[s], np.flatnonzero(still_waiting)
    series.unsettled_from = start + left[0] if len(left) else NEVER
    earliest = series.last_estimated + (1 if has_run else 0)
    series.settle_at = max(start + deadlines[left].min(), earliest) if len(left) else NEVER


def _sample_hours(wanted: Flags, finalising: Flags) -> int:
    """Choose the length of the sample for the wanted fills. With 0, the smoother's fills stay.

    The time taken grows with the sample, so the full length is used only if enough fills become final to matter.
    """
    final_fill_count = np.count_nonzero(wanted & finalising)
    if not final_fill_count and np.count_nonzero(wanted) < LONG_GAP_HOURS:
        return 0
    return SAMPLE_HOURS if final_fill_count >= FEW_FILLS else SAMPLE_HOURS // 2


def _unchanged(hours: int) -> Fills:
    """Make fills with which every hour keeps the one that it has."""
    return Fills(np.zeros(hours), np.zeros(hours), np.zeros(hours), np.full(hours, cells.BY_COUNT, np.uint8))


def _estimated(state: State, s: int, start: int, wanted: Flags, sample_hours: int) -> Fills:
    """Estimate the `wanted` ones of the hours from `start` to the series' latest, from a sample around them."""
    series, model, oldest = state.arrays.series[s], state.arrays.models[s], int(state.arrays.history.spans[s].first)
    fills = _unchanged(len(wanted))
    earliest, latest = (np.flatnonzero(wanted)[[0, -1]] + start).tolist()
    oldest = max(oldest, int(series.learn_from)) if series.learn_from <= earliest else oldest
    end = min(start + len(wanted), max(latest + LEAST_HOURS_AFTER, oldest + sample_hours))
    first = max(oldest, min(earliest - sample_hours // 2, end - sample_hours))

    hours, local_hours = state.cells(s, first, end), state.local_hours(s, first, end)
    valid = cells.are_used_for_training(hours) & ~((hours["verdict"] == cells.SUSPECT) & state.rules.replace_shifts)
    faulty = hours["verdict"] == cells.FAULTY
    valid[:-1] &= ~faulty[1:]  # A counter seldom fails on the hour, so the count before a fault is not to be trusted.
    if np.count_nonzero(valid) < FEWEST_COUNTS:
        return fills
    neighbours, neighbour_counts = _read_neighbours(state, s, first, valid, faulty)
    sample = Sample(
        counts=np.where(valid, hours["count"], cells.NO_COUNT),
        neighbours=neighbour_counts,
        # The twin is the opposite direction. `crowd_from` is set if the two are alike enough to share their crowds.
        twin=neighbours.index(model.twin) if model.crowd_from >= 0 and model.twin in neighbours else -1,
        local_hours=local_hours,
        profile=model.forecasting.profile[local_hours["slot"]],
        special=model.forecasting.special[local_hours["kind"], local_hours["slot"] % DAY],
    )

    in_sample, in_fills = slice(earliest - first, latest + 1 - first), slice(earliest - start, latest + 1 - start)
    wanted_in_sample = np.zeros(end - first, bool)
    wanted_in_sample[in_sample] = wanted[in_fills]
    found = final_fills(sample, hours, wanted_in_sample, float(model.filling.variance[DISPERSION]))
    for name in Fills._fields:
        getattr(fills, name)[in_fills] = getattr(found, name)[in_sample]
    return fills


def _read_neighbours(state: State, s: int, first: int, valid: Flags, faulty: Flags) -> tuple[list[int], Counts]:
    """Choose the series that help to fill this one, and read their counts for the sample that begins at `first`.

    The station's own series come first. They take up to half of the places, and any that other stations leave free.
    """
    siblings, others = related_series(state, s)
    chosen = [*siblings[: max(NEIGHBOURS // 2, NEIGHBOURS - len(others))], *others][:NEIGHBOURS]
    end = first + len(valid)
    counts = read_counts(state, chosen, first, end, [NEVER if other in siblings else CROWD_HOURS for other in chosen])
    if faulty.any() and (own := [other for other in chosen if other in siblings]):
        # A sibling that is suspect for long while this series fails probably has the same fault.
        counts[faulty, : len(own)] = read_counts(state, own, first, end, [CROWD_HOURS] * len(own))[faulty]
    is_useful = column_sums((counts >= 0).astype(np.float32), valid.astype(np.float32)) >= FEWEST_COMMON_HOURS
    return list(compress(chosen, is_useful)), counts.compress(is_useful, axis=1)
