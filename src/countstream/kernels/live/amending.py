"""The kernels through which reviews and refits, which run in Python, change a series between two counts."""

import math

from countstream.kernels.arrays import Codes, Flags, Integers, wide
from countstream.kernels.detectors.usual import TRUSTED_WEIGHT
from countstream.kernels.history.cells import (
    BLANK,
    BY_COUNT,
    MARKED_RETIRED,
    VALID,
    Fills,
    is_counted,
    set_fill,
    status,
)
from countstream.kernels.history.pages import cell_at, edit, give_verdict, signal_at
from countstream.kernels.hours import NEVER
from countstream.kernels.jit import entry
from countstream.kernels.live.daily_checks import check_small_step, is_end_of_day
from countstream.kernels.live.filling import smooth
from countstream.kernels.live.forecasting import catch_up, forecast_hour, train_on_count
from countstream.kernels.live.hourly_checks import check_level
from countstream.kernels.live.publishing import publish_changed
from countstream.kernels.live.state import DetectorState, EngineState, local_hour_of
from countstream.kernels.live.suspect_counts import Amended, default_verdict, set_suspicion
from countstream.kernels.records import Table
from countstream.kernels.reference import by_reference


@entry
def give_verdicts(arrays: EngineState, s: int, first: int, verdicts: Codes, marks: Codes, final: Flags) -> None:
    """Write a review's results into the hours from `first` on. One whose status changes loses its fill."""
    history = by_reference(arrays).history
    for t in range(len(verdicts)):
        cell = cell_at(history, s, first + t)
        if verdicts[t] != BLANK and (cell.verdict != verdicts[t] or cell.mark != marks[t] or cell.final != final[t]):
            cell = edit(history, s, first + t)
            keeps_fill = (cell.mark == MARKED_RETIRED) == (marks[t] == MARKED_RETIRED)
            before, cell.mark = status(cell), marks[t]
            give_verdict(history, s, first + t, wide(verdicts[t]))
            cell.method, cell.final = cell.method if keeps_fill and status(cell) == before else BY_COUNT, final[t]


@entry
def rerun_detectors(
    arrays: EngineState, s: int, copies: Table[DetectorState], judge_from: int, last: int, amended: Amended
) -> int:
    """Run a copy of the series' filter and detectors over its past counts, from where the copy stands to `last`.

    Before the hour `judge_from`, the counts keep their verdicts and only train the copy. From there on, spikes and
    shifts are looked for anew. Returns the first hour whose status has changed, or NEVER.
    """
    state, detectors, changed_from = by_reference(arrays), copies[0], NEVER
    series, model, history, prediction = state.series[s], state.models[s], state.history, state.scratch[0].prediction
    for hour in range(detectors.filter.hour + 1, last + 1):
        if not is_counted(cell_at(history, s, hour)):
            continue
        if hour >= judge_from:
            verdict = default_verdict(detectors, state.rules[0], hour)
            changed_from = min(changed_from, set_suspicion(history, series, s, hour, hour + 1, verdict, amended))
        cell, signal = edit(history, s, hour), signal_at(history, s, hour)
        local_hour = local_hour_of(state.calendar, series, hour)
        forecast = forecast_hour(history, s, model, detectors.filter, hour, local_hour, prediction)
        per_deviation = 1.0 / math.sqrt(prediction.variance)
        train_on_count(model, detectors, hour, local_hour, cell, signal, prediction, forecast, per_deviation)
        is_due = detectors.observation.hour == hour and (hour < series.last_counted or hour <= series.last_compared)
        if is_due and (hour >= judge_from or cell.verdict == VALID):
            is_judging = hour >= judge_from and detectors.usual.weight >= TRUSTED_WEIGHT
            changed_from = min(changed_from, check_level(state, s, detectors, is_judging, amended)[1])
            if is_end_of_day(state.calendar, series, hour):
                check_small_step(state, s, detectors, hour)
    return changed_from


@entry
def give_fills(arrays: EngineState, s: int, first: int, fills: Fills, changing: Flags, final: Flags) -> None:
    """Write a review's fills and finality into the `changing` hours. One that is given no fill keeps the one it has."""
    history = by_reference(arrays).history
    for t in range(len(changing)):
        if changing[t]:
            cell = edit(history, s, first + t)
            if fills.method[t] != BY_COUNT:
                set_fill(cell, fills.value[t], fills.lower[t], fills.upper[t], wide(fills.method[t]))
            cell.final = final[t]


@entry
def refill(arrays: EngineState, s: int, first: int, last: int, changed_hour: int) -> None:
    """Have the smoother revise the provisional fills from `first` to `last`, since `changed_hour` has a new count."""
    state = by_reference(arrays)
    smooth(state, s, first, last, changed_hour)
    state.series[s].latest_filler.filter.hour = NEVER


@entry
def publish_changes(arrays: EngineState, s: int, first: int, last: int) -> None:
    publish_changed(by_reference(arrays), s, first, last)


@entry
def forget_shown(arrays: EngineState, s: int, hours: Integers) -> None:
    """Have these hours published again, whether or not they change."""
    history = by_reference(arrays).history
    for t in range(len(hours)):
        cell_at(history, s, hours[t]).shown = 0


@entry
def resume_forecasts(arrays: EngineState, s: int) -> None:
    catch_up(by_reference(arrays), s)
