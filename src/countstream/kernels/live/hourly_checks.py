"""Running the detectors of spikes and shifts on each count.

They compare it with the peers' counts for the same hour, so they wait until the peers have had time to report.
The tests themselves are in `kernels/detectors`. This module gives them their input, and acts on what they decide.
"""

import math

from countstream.kernels.arrays import wide
from countstream.kernels.detectors import drift, shift, spike, usual
from countstream.kernels.detectors.episodes import (
    ACCEPTED,
    CLOCK,
    CLOSES,
    DRIFT,
    NETWORK_SHIFT,
    SHIFT,
    SPIKE,
    SWAP,
    finish,
)
from countstream.kernels.history.cells import MARKED_GENUINE, NO_DEPARTURE, SUSPECT, SUSPECT_REPLACED, VALID
from countstream.kernels.history.pages import History, cell_at, signal_at
from countstream.kernels.hours import NEVER, WEEK
from countstream.kernels.jit import inlined, rare
from countstream.kernels.live.daily_checks import check_day, is_end_of_day, may_be_wrong_clock
from countstream.kernels.live.publishing import emit_event
from countstream.kernels.live.state import DetectorState, EngineState, Series
from countstream.kernels.live.suspect_counts import (
    NOT_AMENDED,
    Amended,
    accept_as_normal,
    change_verdicts,
    set_suspicion,
)
from countstream.kernels.model.filter import inflate_level_variance
from countstream.kernels.model.parameters import Model

STEP_VARIANCE = 0.05  # This relative variance is added to the filter's level when a shift starts or ends.


@inlined
def check_latest_count(state: EngineState, s: int) -> int:
    """Return the first hour whose count is now replaced, or no longer is, or NEVER."""
    series = state.series[s]
    detectors, hour, changed_from = series.detectors, series.last_counted, NEVER
    series.last_compared = hour
    if detectors.observation.hour == hour:
        is_judging = detectors.usual.weight >= usual.TRUSTED_WEIGHT
        rate, changed_from = check_level(state, s, detectors, is_judging, NOT_AMENDED)
        if rate > 0.0 and detectors.observation.peer_departure != 0.0 and not detectors.episodes[NETWORK_SHIFT].open:
            drift.add_hour(detectors.drift, detectors.observation, rate)
        if detectors.usual.weight >= usual.TRUSTED_WEIGHT and state.models[s].hours >= WEEK:
            _check_network_shift(state, s, detectors)
    if is_end_of_day(state.calendar, series, hour):
        check_day(state, s, hour)
    return changed_from


@inlined
def check_level(
    state: EngineState, s: int, detectors: DetectorState, is_judging: bool, amended: Amended
) -> tuple[float, int]:
    """Move the usual level towards the detectors' latest observation. If `is_judging`, first look for a spike or shift.

    Returns the share of the observation's departure that the level took, and the first hour whose status has changed.
    """
    observation, shifted, changed_from = detectors.observation, detectors.episodes[SHIFT], NEVER
    usual.set_peer_departure(
        detectors.usual, _peers_departure(state.history, state.models[s], observation.hour), observation
    )
    if cell_at(state.history, s, observation.hour).mark == MARKED_GENUINE:
        _accept_all(state, s, detectors)
    elif is_judging:
        spiked = detectors.episodes[SPIKE]
        is_high = spike.may_be_high(observation)
        is_high = is_high and spike.is_high(spiked, observation, shift.known_step(detectors.shift, shifted))
        if is_high or spiked.open:
            changed_from = _check_spike(state, s, detectors, is_high, amended)
        own = usual.clipped(observation.departure - observation.explained_departure)
        if shifted.open:
            changed_from = min(changed_from, _follow_shift(state, s, detectors, own, amended))
        elif state.models[s].hours >= WEEK:  # With a model of fewer hours, the first weekend would be a shift.
            _check_shift(state, s, detectors, own)
    if shifted.open:
        usual.follow_peers(detectors.usual, observation)
        return 0.0, changed_from
    return usual.follow_count(detectors.usual, observation), changed_from


@inlined
def _peers_departure(history: History, model: Model, hour: int) -> float:
    """Give the median departure of the peers that have one, or 0. Of up to five, it is among the three lowest."""
    found, lowest, second, third = 0, -NO_DEPARTURE, -NO_DEPARTURE, -NO_DEPARTURE
    for k in range(model.peers):
        signal = signal_at(history, model.peer[k], hour)
        if signal.usable >= 0 and signal.departure != NO_DEPARTURE:
            value, found = wide(signal.departure), found + 1
            lowest, second, third = min(lowest, value), min(second, max(lowest, value)), min(third, max(second, value))
    ordered = (lowest, second, third)
    return (ordered[(found - 1) // 2] + ordered[found // 2]) / 2000.0 if found else 0.0


@rare
def _check_spike(state: EngineState, s: int, detectors: DetectorState, is_high: bool, amended: Amended) -> int:
    """Open, continue or close a spike. A rush hour that a wrong clock has moved is none."""
    observation, episode = detectors.observation, detectors.episodes[SPIKE]
    hour, changed_from = observation.hour, NEVER
    is_high = is_high and not (spike.may_be_rush_hour(observation) and may_be_wrong_clock(state, s, detectors))
    if is_high and cell_at(state.history, s, hour).verdict != SUSPECT_REPLACED:
        verdict = SUSPECT_REPLACED if state.rules[0].replace_spikes else SUSPECT
        changed_from = set_suspicion(state.history, state.series[s], s, hour, hour + 1, verdict, amended)
    emit_event(state, s, SPIKE, spike.weigh(episode, observation, is_high), episode, hour)
    return changed_from


@inlined
def _check_shift(state: EngineState, s: int, detectors: DetectorState, own: float) -> None:
    """Look for a new shift, given the series' `own` departure beyond what the peers explain.

    A quiet series is also compared with its closest one, which shares more of the day's accidents than the peers do.
    """
    observation, episode, closest = detectors.observation, detectors.episodes[SHIFT], state.models[s].closest
    swapped = detectors.episodes[SWAP].evidence > 0.0
    attributed = 0.0 if swapped or detectors.episodes[CLOCK].evidence > 0.0 else usual.attributed_departure(observation)
    stepped = shift.has_stepped(detectors.shift, episode, observation, own, attributed, shift.SHIFT_LIMITS)
    if not stepped and closest >= 0 and observation.level < shift.QUIET_LEVEL and not swapped:
        signal = signal_at(state.history, closest, observation.hour)
        if signal.usable >= 0 and signal.departure != NO_DEPARTURE:
            apart, attributed = usual.departure_from_closest(observation, signal.departure / 1000.0)
            test = detectors.shift_from_closest
            stepped = shift.has_stepped_from_closest(test, detectors.shift, episode, observation, apart, attributed)
    if stepped:
        _open_shift(state, s, detectors, may_be_wrong_clock(state, s, detectors))


@rare
def _open_shift(state: EngineState, s: int, detectors: DetectorState, is_explained: bool) -> None:
    episode, hour = detectors.episodes[SHIFT], detectors.observation.hour
    detectors.shift_from_closest.down.evidence = detectors.shift_from_closest.up.evidence = 0.0
    if is_explained:
        shift.dismiss(detectors.shift, episode)
        return
    emit_event(state, s, SHIFT, shift.open_episode(detectors.shift, episode, hour), episode, hour)
    change_verdicts(state.history, s, episode.start, hour, VALID, SUSPECT)
    inflate_level_variance(detectors.filter.kalman, STEP_VARIANCE)


@rare
def _follow_shift(state: EngineState, s: int, detectors: DetectorState, own: float, amended: Amended) -> int:
    """See whether an open shift has ended, has stepped further, or has lasted long enough to be the new level."""
    episode, observation = detectors.episodes[SHIFT], detectors.observation
    if shift.check_return(detectors.shift, episode, observation, own):
        emit_event(state, s, SHIFT, CLOSES, episode, observation.hour)
        inflate_level_variance(detectors.filter.kalman, STEP_VARIANCE)
        return set_suspicion(state.history, state.series[s], s, episode.end, observation.hour + 1, VALID, amended)
    transition = shift.check_change(detectors.shift, episode, observation)
    emit_event(state, s, SHIFT, transition, episode, observation.hour)
    if transition == CLOSES:
        _open_shift(state, s, detectors, False)
    elif transition == ACCEPTED:
        _accept_new_level(state.history, state.series[s], s, detectors)
    return NEVER


@rare
def _accept_new_level(history: History, series: Series, s: int, detectors: DetectorState) -> None:
    episode = detectors.episodes[SHIFT]
    detectors.usual.level *= math.exp(episode.size)
    detectors.usual.weight, detectors.stepped_at = usual.TRUSTED_WEIGHT, episode.start
    drift.forget(detectors.drift)
    accept_as_normal(history, series, s, episode.start, detectors.observation.hour)


@rare
def _accept_all(state: EngineState, s: int, detectors: DetectorState) -> None:
    """Close the episodes about the level, since an operator has marked this hour's count as genuine."""
    hour, shifted = detectors.observation.hour, detectors.episodes[SHIFT]
    if shifted.open:
        emit_event(state, s, SHIFT, shift.accept(detectors.shift, shifted, hour), shifted, hour)
        _accept_new_level(state.history, state.series[s], s, detectors)
    shift.dismiss(detectors.shift, shifted)
    for cause in (SPIKE, DRIFT):
        episode = detectors.episodes[cause]
        if episode.open:
            emit_event(state, s, cause, finish(episode, hour, ACCEPTED), episode, hour)


@inlined
def _check_network_shift(state: EngineState, s: int, detectors: DetectorState) -> None:
    """Look for a step from the usual level, whatever the peers do. It raises an alarm only if many series have one."""
    episode, observation, test = detectors.episodes[NETWORK_SHIFT], detectors.observation, detectors.shift_from_usual
    departure, hour = usual.clipped(observation.departure), observation.hour
    if episode.open:
        emit_event(state, s, NETWORK_SHIFT, shift.check_return(test, episode, observation, departure), episode, hour)
    elif shift.has_stepped(test, episode, observation, departure, departure, shift.NETWORK_SHIFT_LIMITS):
        emit_event(state, s, NETWORK_SHIFT, shift.open_episode(test, episode, hour), episode, hour)
