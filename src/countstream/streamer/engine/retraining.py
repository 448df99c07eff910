"""Running the forecasting filter again over past counts, after a review has changed which are used for training.

A Kalman filter cannot take a count back. So a copy of it is started anew some weeks before the change, and runs forward
together with the detectors of spikes and shifts. If it reaches the latest count, it replaces the live one.
"""

import numpy as np

from countstream.kernels.arrays import Integers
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
from countstream.kernels.review.verdicts import FoundEpisode
from countstream.streamer.engine.alarms import AlarmManager
from countstream.streamer.engine.state import State

# The copy is trained on this many valid counts before it judges any.
BURN_IN_COUNTS = 4 * WEEK
# It runs this many hours past the change. By then a shift has ended, or has been accepted as the new level.
FOLLOW_UP_HOURS = 3 * WEEK
# The copy's level starts with this relative variance.
START_VARIANCE = 0.1
# The episodes of these causes are looked for anew.
CAUSES = (SPIKE, SHIFT)


def retrain(
    state: State, manager: AlarmManager, s: int, first: int, last: int, is_amendment: bool, is_interim: bool
) -> int:
    """Rerun the filter and its detectors around the hours from `first` to `last`, and update their alarms.

    In an amendment, those hours may change even if they are final. In an interim review, only episodes that go on get
    an alarm. Returns the first hour whose status has changed, or NEVER.
    """
    series, oldest = state.arrays.series[s], int(state.arrays.history.spans[s].first)
    reaches_present = last + FOLLOW_UP_HOURS >= series.last_counted
    until = int(series.last_counted) if reaches_present else last + FOLLOW_UP_HOURS
    verdicts, live = state.column("verdict", s, oldest, until + 1), series.detectors
    # The copy will replace the live detectors, so it has to find their open episodes again.
    starts = [int(live.episodes[cause].start) for cause in CAUSES if reaches_present and live.episodes[cause].open]
    valid = np.flatnonzero(verdicts == VALID) + oldest
    before = int(np.searchsorted(valid, min([first, *starts]) - DAY))
    judge_from = int(valid[before - 1]) + 1 if before else oldest
    training = valid[max(before - BURN_IN_COUNTS, 0) :]
    if not len(training):
        training = np.flatnonzero((verdicts == SUSPECT) | (verdicts == SUSPECT_REPLACED)) + oldest
    if not len(training):
        return NEVER

    copies, amended = _restarted_detectors(state, s, training[:WEEK]), (first, last) if is_amendment else NOT_AMENDED
    changed_from = amending.rerun_detectors(state.arrays, s, copies, judge_from, until, amended)
    found = _episodes_of(state.arrays.events[: state.buffered.events], until, reaches_present)
    state.buffered.events = 0
    if is_interim:
        manager.reconcile(s, CAUSES, [each for each in found if each.ongoing], until, until, reaches_present)
    else:
        manager.reconcile(s, CAUSES, found, first - DAY, last + DAY, reaches_present)
    if reaches_present:
        _replace_live(live, copies[0])
    return changed_from


def _restarted_detectors(state: State, s: int, hours: Integers) -> Table[DetectorState]:
    """Copy the series' filter and detectors, and restart the copy just before these hours, at their mean level.

    The copy keeps what takes months to learn, such as how much the series wanders against its peers.
    """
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
        # An open episode will be found again, and must not be counted twice.
        episode.recent_episodes, episode.open = max(episode.recent_episodes - episode.open, 0.0), False
        shift.dismiss(detectors.shift, episode)
        shift.dismiss(detectors.shift_from_closest, episode)
    return copies


def _replace_live(live: DetectorState, rerun: DetectorState) -> None:
    """Have the live step go on from the rerun copy. Long-run averages stay, as the copy has seen some counts twice."""
    rerun.usual.log_level, rerun.shift.wander = live.usual.log_level, live.shift.wander
    live.filter, live.usual, live.observation, live.shift = rerun.filter, rerun.usual, rerun.observation, rerun.shift
    live.stepped_at = max(live.stepped_at, rerun.stepped_at)
    live.shift_from_closest.down = rerun.shift_from_closest.down
    live.shift_from_closest.up = rerun.shift_from_closest.up
    for cause in CAUSES:
        rerun.episodes[cause].recent_episodes = live.episodes[cause].recent_episodes
        live.episodes[cause] = rerun.episodes[cause]


def _episodes_of(events: Table[Event], last: int, reaches_present: bool) -> list[FoundEpisode]:
    """Pair the detectors' opening and closing events into episodes. One that is still open ends after `last`."""
    found, opened = [], dict[int, FoundEpisode]()
    for _, cause, transition, _, edge, hour, size, _ in events.tolist():
        if transition == OPENS:
            opened[cause] = FoundEpisode(cause, edge, last + 1, hour, size, ongoing=reaches_present)
        elif cause in opened:
            opened[cause] = opened[cause]._replace(size=size)
            if transition >= CLOSES:
                outcome: Outcome = "accepted" if transition == ACCEPTED else ""
                found.append(opened.pop(cause)._replace(end=edge, ongoing=False, outcome=outcome))
    return [*found, *opened.values()]
