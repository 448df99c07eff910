"""After a review has changed which counts teach: the forecasting filter and the level's symptoms go over them again."""

import numpy as np

from countstream.kernels.detectors import shift
from countstream.kernels.detectors.episodes import ACCEPTED, CLOSES, OPENS, SHIFT, SPIKE, Outcome
from countstream.kernels.detectors.usual import TRUSTED_WEIGHT
from countstream.kernels.history.cells import SUSPECT, SUSPECT_REPLACED, VALID
from countstream.kernels.hours import DAY, NEVER, WEEK
from countstream.kernels.live import amending
from countstream.kernels.live.state import DetectorState, Event
from countstream.kernels.live.suspect_counts import NOT_AMENDED
from countstream.kernels.model.filter import start
from countstream.kernels.model.parameters import calendar_factors
from countstream.kernels.records import Table
from countstream.kernels.review.verdicts import Found
from countstream.streamer.engine.alarms import AlarmBook
from countstream.streamer.engine.state import State

RUN_IN_COUNTS = 4 * WEEK
AFTERMATH_HOURS = 3 * WEEK  # by when a shift has ended or been accepted
START_VARIANCE = 0.1  # of the level, relative
CAUSES = (SPIKE, SHIFT)


def relearn(state: State, book: AlarmBook, s: int, first: int, last: int, amended: bool, raising: bool) -> int:
    """For a change to the hours from `first` to `last`. Episodes that are over get alarms only if `raising`.

    Those hours may change though they are final if they are `amended`. Returns the first whose status has changed.
    """
    series, oldest = state.arrays.series[s], int(state.arrays.history.spans[s].first)
    present = last + AFTERMATH_HOURS >= series.last_counted
    end = int(series.last_counted) if present else last + AFTERMATH_HOURS
    verdicts, live = state.column("verdict", s, oldest, end + 1), series.detectors
    opened = [int(live.episodes[cause].start) for cause in CAUSES if present and live.episodes[cause].open]
    valid = np.flatnonzero(verdicts == VALID) + oldest
    before = int(np.searchsorted(valid, min([first, *opened]) - DAY))
    judge_from = int(valid[before - 1]) + 1 if before else oldest
    training = valid[max(before - RUN_IN_COUNTS, 0) :]
    if not len(training):
        training = np.flatnonzero((verdicts == SUSPECT) | (verdicts == SUSPECT_REPLACED)) + oldest
    if not len(training):
        return NEVER
    copies = _fresh_detectors(state, s, training[:WEEK])
    changed_from = amending.rerun_detectors(
        state.arrays, s, copies, judge_from, end, (first, last) if amended else NOT_AMENDED
    )
    found = _episodes(state.arrays.events[: state.buffered.events], end, present)
    state.buffered.events = 0
    if raising:
        book.reconcile(s, CAUSES, found, first - DAY, last + DAY, present)
    else:
        book.reconcile(s, CAUSES, [each for each in found if each.ongoing], end, end, present)
    if present:
        detectors = copies[0]
        detectors.usual.log_level, detectors.shift.wander = live.usual.log_level, live.shift.wander
        live.filter, live.usual, live.observation, live.shift = (
            detectors.filter,
            detectors.usual,
            detectors.observation,
            detectors.shift,
        )
        live.stepped_at = max(live.stepped_at, detectors.stepped_at)
        live.shift_from_closest.down, live.shift_from_closest.up = (
            detectors.shift_from_closest.down,
            detectors.shift_from_closest.up,
        )
        for cause in CAUSES:
            detectors.episodes[cause].recent_episodes = live.episodes[cause].recent_episodes
            live.episodes[cause] = detectors.episodes[cause]
    return changed_from


def _fresh_detectors(state: State, s: int, hours: np.ndarray) -> Table[DetectorState]:
    """At the level of these hours and just before them, with what the series has learned of its place over months."""
    submodel, first, end = state.arrays.models[s].forecasting, int(hours[0]), int(hours[-1]) + 1
    factors = calendar_factors(submodel, state.local_hours(s, first, end))[hours - first]
    level = (state.column("count", s, first, end)[hours - first].sum() + 1.0) / factors.sum()
    copies: Table[DetectorState] = state.arrays.series["detectors"][s : s + 1].copy().view(DetectorState.dtype)  # type: ignore[assignment]
    detectors = copies[0]
    start(detectors.filter, submodel, first - 1, level, START_VARIANCE)
    detectors.usual.level, detectors.usual.weight = level, TRUSTED_WEIGHT * len(hours) / WEEK
    detectors.observation.hour, detectors.shift.smooth, detectors.trend.weight = first - 1, 0.0, 0.0
    detectors.trend.time_squares = detectors.trend.products = 0.0
    detectors.stepped_at = 0
    for cause in CAUSES:
        episode = detectors.episodes[cause]
        episode.recent_episodes, episode.open = max(episode.recent_episodes - episode.open, 0.0), False
        shift.dismiss(detectors.shift, episode)
        shift.dismiss(detectors.shift_from_closest, episode)
    return copies


def _episodes(events: Table[Event], last: int, present: bool) -> list[Found]:
    found, opened = [], dict[int, Found]()
    for _, cause, transition, _, edge, hour, size, _ in events.tolist():
        if transition == OPENS:
            opened[cause] = Found(cause, edge, last + 1, hour, size, ongoing=present)
        elif cause in opened:
            opened[cause] = opened[cause]._replace(size=size)
            if transition >= CLOSES:
                outcome: Outcome = "accepted" if transition == ACCEPTED else ""
                found.append(opened.pop(cause)._replace(end=edge, ongoing=False, outcome=outcome))
    return [*found, *opened.values()]
