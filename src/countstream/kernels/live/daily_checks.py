"""Running the detectors that need whole days: those of small steps, drift, a wrong clock, and swapped directions.

The tests themselves are in `kernels/detectors`. This module gives them their input, and acts on what they decide.
"""

import math

from countstream.kernels.arrays import Singles, wide
from countstream.kernels.detectors import drift, profiles, steps
from countstream.kernels.detectors.episodes import (
    ACCEPTED,
    CLOCK,
    DRIFT,
    LASTS,
    NETWORK_SHIFT,
    OPENS,
    SHIFT,
    SWAP,
    Cause,
    Transition,
    finish,
)
from countstream.kernels.detectors.profiles import Day
from countstream.kernels.history.cells import MARKED_GENUINE, SUSPECT, VALID, is_used_for_training
from countstream.kernels.history.pages import TOTALS, History, cell_at, signal_at
from countstream.kernels.hours import DAY, DAY_STARTS_AT, FIRST_UNUSUAL_KIND, NEVER, WEEK, LocalHour
from countstream.kernels.jit import inlined, rare, routine
from countstream.kernels.live.publishing import emit_event
from countstream.kernels.live.state import DetectorState, EngineState, Series, local_hour_of
from countstream.kernels.live.suspect_counts import accept_as_normal, change_verdicts
from countstream.kernels.model.parameters import calendar_factor
from countstream.kernels.records import Table

LASTING_NETWORK_SHIFT_HOURS = (
    5 * DAY
)  # No small step is looked for in the weeks after a network's shift of this length.
PROFILE_HOURS = 2 * WEEK  # Days are compared with the profile only once it has been fitted to this many counts.
DAYTIME_START, DAYTIME_HOURS = 8, 10  # Cameras count for so long from this local hour on, and gates are open.


@inlined
def is_end_of_day(calendar: Table[LocalHour], series: Series, hour: int) -> bool:
    return local_hour_of(calendar, series, hour + 1).day != local_hour_of(calendar, series, hour).day


@routine
def check_day(state: EngineState, s: int, last: int) -> None:
    """Run all these detectors on the day that ends with the hour `last`."""
    series, day, twins_day = state.series[s], state.scratch[0].day, state.scratch[0].other_day
    detectors, is_genuine = series.detectors, cell_at(state.history, s, last).mark == MARKED_GENUINE
    check_small_step(state, s, detectors, last)
    drifting = detectors.episodes[DRIFT]
    emit_event(state, s, DRIFT, drift.end_day(detectors.drift, drifting, last, detectors.usual.level), drifting, last)
    for cause in (CLOCK, SWAP):
        episode = detectors.episodes[cause]
        if episode.open and (is_genuine or last - episode.start >= profiles.ACCEPT_HOURS):
            accept_profile(series, cause)
            accept_as_normal(state.history, series, s, episode.start, last)
            emit_event(state, s, cause, finish(episode, last + 1, ACCEPTED), episode, last)
    if not _read_day(state, s, last, day):
        return
    _act_on_day(state, s, CLOCK, profiles.weigh_clock(detectors.episodes[CLOCK], day, last), last)
    twin = state.models[s].twin
    if twin >= 0 and _read_day(state, twin, last, twins_day):
        _act_on_day(state, s, SWAP, profiles.weigh_swap(detectors.episodes[SWAP], day, twins_day, last), last)


@rare
def accept_profile(series: Series, cause: Cause) -> None:
    """Take the daily profile of the open episode of a wrong clock or a swap as the normal one from now on."""
    episode = series.detectors.episodes[cause]
    series.learn_from, series.refit_at = episode.start, min(series.refit_at, series.last_counted)
    series.accepted_move += int(episode.size) if cause == CLOCK else 0


@routine
def check_small_step(state: EngineState, s: int, detectors: DetectorState, last: int) -> None:
    """Once a week, look in the daytime totals for a step that was too small for the hourly test.

    By the time that such a step is certain, it has lasted long enough to be the new level. So its alarm closes at once.
    """
    model, history, scratch, episode = state.models[s], state.history, state.scratch[0], detectors.episodes[SHIFT]
    first, is_due = last + 1 - steps.DAYS * DAY, local_hour_of(state.calendar, state.series[s], last).day % 7 == 0
    if not is_due or detectors.usual.level < drift.LEAST_LEVEL or first < history.spans[s].first:
        return
    # Places differ in how much a lockdown or a season's end takes from them.
    common = detectors.episodes[NETWORK_SHIFT]
    was_common = common.end - common.raised >= LASTING_NETWORK_SHIFT_HOURS and common.end > first + 2 * WEEK
    is_known = episode.open or detectors.stepped_at >= first + WEEK
    has_moved = detectors.episodes[CLOCK].evidence + detectors.episodes[SWAP].evidence > 0.0
    if common.open or was_common or is_known or has_moved:
        drift.note_slope(detectors.drift, 0.0, model.peers)
        return
    for k in range(1 + model.peers):
        other = model.peer[k - 1] if k else s
        daytime_totals(history, state.calendar, state.series[other], other, first, scratch.totals[k])
    size = steps.find_step(scratch.steps, scratch.totals, model.peers)
    drift.note_slope(detectors.drift, scratch.steps.change / steps.WEEKS_APART, model.peers)
    if size != 0.0:
        episode.start = detectors.stepped_at = first + scratch.steps.day * DAY
        episode.size = size
        drift.forget(detectors.drift)
        if cell_at(history, s, episode.start + DAY).mark == MARKED_GENUINE:
            return
        for transition in (OPENS, LASTS):
            emit_event(state, s, SHIFT, transition, episode, last)
            state.events[state.buffered[0].events - 1].brief = True
        emit_event(state, s, SHIFT, finish(episode, last + 1, ACCEPTED), episode, last)


@rare
def may_be_wrong_clock(state: EngineState, s: int, detectors: DetectorState) -> bool:
    """Tell whether a wrong clock may explain the 24 hours up to the detectors' latest observation."""
    if detectors.episodes[CLOCK].evidence > 0.0:
        return True
    day = state.scratch[0].day
    return _read_day(state, s, detectors.observation.hour, day) and profiles.best_move(day) != 0


@routine
def _act_on_day(state: EngineState, s: int, cause: Cause, transition: Transition, last: int) -> None:
    series = state.series[s]
    episode = series.detectors.episodes[cause]
    if transition == OPENS and cause == CLOCK and int(episode.size) == -series.accepted_move:
        # The clock has been put right, so it is the profile that was learned from the wrong one that has to go.
        series.learn_from, series.accepted_move = episode.start, 0
        accept_as_normal(state.history, series, s, episode.start, last)
        finish(episode, last + 1, ACCEPTED)
        return
    emit_event(state, s, cause, transition, episode, last)
    if transition == OPENS:
        change_verdicts(state.history, s, episode.start, last, VALID, SUSPECT)


@routine
def _read_day(state: EngineState, s: int, last: int, day: Day) -> bool:
    """Write the 24 hours up to `last` into `day`. Returns False unless it is an ordinary day and all were counted."""
    series, model = state.series[s], state.models[s]
    if model.hours < PROFILE_HOURS or local_hour_of(state.calendar, series, last).kind:
        return False
    for i in range(DAY):
        hour = last + 1 - DAY + i
        cell = cell_at(state.history, s, hour)
        if not is_used_for_training(cell) or cell.mark == MARKED_GENUINE:
            return False
        factor = calendar_factor(model.forecasting, local_hour_of(state.calendar, series, hour))
        profiles.note_hour(day, i, cell.count, factor)
    return day.counted > 0.0


@routine
def daytime_totals(
    history: History, calendar: Table[LocalHour], series: Series, s: int, first: int, logarithms: Singles
) -> None:
    """Write the logarithms of the totals of the days from about the hour `first` on.

    A day gets NaN unless it is an ordinary one with valid counts. Each total is summed once and then cached, until one
    of its hours gets a new verdict.
    """
    span = history.spans[s]
    for kept in range(TOTALS if span.amended_from != NEVER else 0):
        if span.totals[kept].first + DAYTIME_HOURS > span.amended_from:
            span.totals[kept].first = 0
    span.amended_from = NEVER
    for day in range(len(logarithms)):
        hour = first + day * DAY + DAY // 3
        noon = local_hour_of(calendar, series, hour)
        start = hour - wide(noon.slot) % DAY + DAYTIME_START - DAY_STARTS_AT
        total = span.totals[noon.day % TOTALS]
        if total.first != start or start < span.first:
            # A total is not cached while some of its hours are still to get their counts.
            total.first = start if start + DAYTIME_HOURS <= series.last_counted else 0
            total.logarithm = _log_total(history, s, start)
        logarithms[day] = total.logarithm if noon.kind < FIRST_UNUSUAL_KIND else math.nan


@routine
def _log_total(history: History, s: int, first: int) -> float:
    total = 1
    for hour in range(first, first + DAYTIME_HOURS):
        count = signal_at(history, s, hour).usable
        if count < 0:
            return math.nan
        total += count
    return math.log(total)
