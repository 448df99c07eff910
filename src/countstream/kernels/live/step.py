"""The live step, for a count that is later than any which its series has had.

It forecasts the hour, gives the count a first verdict, updates the Kalman filter as far as that verdict allows, and
publishes the estimate. Whatever takes hindsight to judge is left to a review.
"""

import math

from countstream.kernels.arrays import wide
from countstream.kernels.detectors import episodes, large_counts, runs, spike
from countstream.kernels.detectors.episodes import SHIFT, STUCK, ZEROS
from countstream.kernels.history import cells
from countstream.kernels.history.cells import (
    MARKED_GENUINE,
    OBSERVED,
    Cell,
    fixed,
    is_used_for_training,
    set_forecast,
    status,
)
from countstream.kernels.history.pages import cell_at, edit, give_verdict, keep, signal_at
from countstream.kernels.hours import DAY, FIRST_HOLIDAY_KIND, NEVER, LocalHour
from countstream.kernels.jit import inlined, rare, routine
from countstream.kernels.live.filling import resmooth_short_gap, revise_from
from countstream.kernels.live.forecasting import forecast_hour, train_on_count
from countstream.kernels.live.marks import prevailing_mark
from countstream.kernels.live.missing_hours import insert_missing_hours, is_closed, record_arrival
from countstream.kernels.live.publishing import emit_event, publish
from countstream.kernels.live.shared_zeros import may_have_zeros
from countstream.kernels.live.state import EngineState, Series, await_review, local_hour_of
from countstream.kernels.live.suspect_counts import default_verdict
from countstream.kernels.model import intervals
from countstream.kernels.model.filter import start
from countstream.kernels.model.parameters import Model, volatility

LEAST_HOURS_FITTED = 3 * DAY  # A model of fewer counts does not know what a quiet night is like, so none is expected.
# The forecast follows a fading counter down, so zeros are held against at least this share of the usual count.
LEAST_USUAL_SHARE = 0.3
FIRST_REFIT_HOURS = 3  # A new series is first fitted so long after its first count.


@inlined
def take_next_count(state: EngineState, s: int, hour: int, count: int) -> int:
    """Return NEVER if the hour has been published. Otherwise a review is due, to publish from the returned hour on."""
    series, model, history, prediction = state.series[s], state.models[s], state.history, state.scratch[0].prediction
    detectors, previous = series.detectors, series.last_counted
    record_arrival(state, s, hour, True)
    if hour > series.last_estimated + 1:
        insert_missing_hours(state, s, hour - 1)
    keep(history, s, hour)
    cell, local_hour = edit(history, s, hour), local_hour_of(state.calendar, series, hour)
    cell.count, cell.covered, cell.method, cell.shown = count, cells.WHOLE, cells.BY_COUNT, 0
    cell.mark = prevailing_mark(state.marks, series, hour).mark if hour < series.marked_until else cells.UNMARKED
    series.last_counted, series.last_estimated = hour, max(series.last_estimated, hour)
    if series.training_counts == 0:
        _start_filters(series, model, hour, 0 if large_counts.is_impossible(count, 0.0) else count)

    forecast = forecast_hour(history, s, model, detectors.filter, hour, local_hour, prediction)
    per_deviation = 1.0 / math.sqrt(prediction.variance)
    lower, upper = intervals.bounds(detectors.calibration, local_hour, forecast, prediction.variance)
    residual = (count / forecast - 1.0) * per_deviation if model.fitted else 0.0
    if model.fitted:
        set_forecast(cell, forecast, lower, upper)
        cell.residual = fixed(residual, 100.0)

    changed_from = _judge(state, s, hour, cell, prediction.factor, forecast, residual, hour - previous - 1)
    signal = signal_at(history, s, hour)
    signal.usable = cells.usable(cell)

    train_on_count(model, detectors, hour, local_hour, cell, signal, prediction, forecast, per_deviation)
    series.training_counts += is_used_for_training(cell)
    if is_used_for_training(cell) and model.fitted:
        intervals.calibrate(detectors.calibration, local_hour, lower, upper, count)
    elif cell.verdict == cells.CLOSED:
        cell.filtered = count

    if series.review_at <= hour:
        return min(changed_from, hour)
    has_no_gap = hour == previous + 1 and series.latest_filler.filter.hour == NEVER
    if has_no_gap and changed_from == NEVER and status(cell) == OBSERVED and cell_at(history, s, previous).final:
        publish(state, s, hour)
    else:
        revise_from(state, s, min(changed_from, previous))
    resmooth_short_gap(state, s, hour)
    return NEVER


@rare
def _start_filters(series: Series, model: Model, hour: int, count: int) -> None:
    """Start both filters at the level of this count. Each count does so until one has been used for training."""
    start(series.detectors.filter, model.forecasting, hour - 1, count + 1.0, 1.0)
    start(series.lagged_filler.filter, model.forecasting, min(series.unsettled_from, hour) - 1, count + 1.0, 1.0)
    series.detectors.usual.level, series.refit_at = count + 1.0, hour + FIRST_REFIT_HOURS


@inlined
def _judge(
    state: EngineState, s: int, hour: int, cell: Cell, factor: float, forecast: float, residual: float, skipped: int
) -> int:
    """Give the count its verdict and its finality, and call for a review if only hindsight can tell.

    `factor` is the calendar's for this hour, and `skipped` hours before it have no count. A run of zeros or stuck
    values can change the verdicts of earlier hours too. Returns the first of those, or NEVER.
    """
    series, model, rules = state.series[s], state.models[s], state.rules[0]
    run, detectors, count = series.run, series.detectors, wide(cell.count)
    local_hour, changed_from = local_hour_of(state.calendar, series, hour), NEVER
    has_fallen = detectors.episodes[SHIFT].open and detectors.episodes[SHIFT].size < 0.0
    usual = factor * detectors.usual.level
    expected = min(max(forecast, 0.0 if has_fallen else LEAST_USUAL_SHARE * usual), runs.LARGEST_USUAL_FACTOR * usual)
    expected = expected if model.hours >= LEAST_HOURS_FITTED else 0.0
    cell.verdict = default_verdict(detectors, rules, hour)

    if is_closed(series, local_hour):
        if count == 0 or (expected > 0.0 and runs.is_trickle(count, expected) and cell.mark != MARKED_GENUINE):
            return _accept_as_closed(state, s, hour, cell)
        _reopen(series, hour, local_hour)

    # Does the count continue a run of zeros or of stuck values?
    reading = runs.reading(run, hour, count, expected)
    must_stand = cell.mark == MARKED_GENUINE or cell.mark == cells.MARKED_RETIRED
    if must_stand or not runs.continues(run, hour, reading):
        if run.doubt_from != NEVER:
            changed_from = _end_run(state, s, hour)
        runs.restart(run, hour, reading)
    if must_stand:
        cell.verdict, cell.final = cells.VALID if count and cell.mark == MARKED_GENUINE else cells.CLOSED, True
        return changed_from
    if reading == 0:
        finding = _weigh_zero(state, s, hour, factor, expected, residual)
    else:
        finding = runs.extend(run, hour, reading, factor, expected, residual, volatility(model.forecasting), False)
    if finding != runs.PLAUSIBLE:
        changed_from = min(changed_from, _doubt_run(state, s, hour, cell, finding))

    # Is it too large for one hour's traffic?
    after_short_gap = 0 < skipped <= large_counts.LONGEST_SKIP
    if finding != runs.FAULTY:
        may_be_backlog = skipped > 0 and expected > 0.0 and large_counts.may_be_backlog(count, expected)
        is_impossible = _is_impossible(model, detectors.usual.level, count)
        if after_short_gap and series.sends_sums and not is_impossible:
            cell.verdict = cells.BACKLOG
        elif may_be_backlog or is_impossible:
            cell.verdict, series.review_at = cells.UNCONFIRMED, hour
    cell.final = finding == runs.PLAUSIBLE and cell.verdict != cells.UNCONFIRMED and status(cell) == OBSERVED

    # Is it so far from the usual count that the next day must show what it was?
    is_outlier = _is_far_above(model, detectors.usual.level, local_hour, count, usual)
    is_outlier = is_outlier or spike.is_far_below(count, usual)
    is_outlier |= after_short_gap and large_counts.may_be_sum(count, usual)
    is_outlier |= series.outlier_at == hour - 1 and count > model.peak * detectors.usual.level
    if is_outlier and expected > 0.0 and finding != runs.FAULTY:
        cell.final, series.outlier_at, series.review_at = False, hour, min(series.review_at, hour + DAY)
        await_review(series, rules, hour)
    return changed_from


@routine
def _weigh_zero(state: EngineState, s: int, hour: int, factor: float, expected: float, residual: float) -> runs.Finding:
    """Add a zero to the run. Its chance depends on what the counter would have seen, before any mark's factor."""
    series = state.series[s]
    seen = expected / (prevailing_mark(state.marks, series, hour).factor or 1.0)
    is_shared = expected >= 1.0 and cell_at(state.history, s, hour).count == 0 and may_have_zeros(state, s, hour)
    return runs.extend(series.run, hour, 0, factor, seen, residual, volatility(state.models[s].forecasting), is_shared)


@inlined
def _is_far_above(model: Model, level: float, local_hour: LocalHour, count: int, usual: float) -> bool:
    """Not everybody keeps a holiday, so on one the count must also be far above that of a working day."""
    if not spike.is_far_above(count, usual, model.peak * level):
        return False
    working = level * model.forecasting.profile[local_hour.slot % DAY]
    return local_hour.kind < FIRST_HOLIDAY_KIND or spike.is_far_above(count, working, model.peak * level)


@inlined
def _is_impossible(model: Model, level: float, count: int) -> bool:
    known_level = level if model.hours >= LEAST_HOURS_FITTED else 0.0
    return large_counts.may_be_impossible(count) and large_counts.is_impossible(count, model.peak * known_level)


@rare
def _accept_as_closed(state: EngineState, s: int, hour: int, cell: Cell) -> int:
    """Take a zero or a trickle as the true count of a closed way. Returns the first earlier hour that has changed."""
    run, changed_from = state.series[s].run, NEVER
    cell.verdict, cell.residual = cells.CLOSED, 0
    cell.final = status(cell) == OBSERVED
    if not math.isnan(cell.forecast):
        set_forecast(cell, 0.0, 0.0, 0.0)
    if run.doubt_from != NEVER and not run.faulty:
        changed_from = _end_run(state, s, hour)
        runs.forget(run)
    return changed_from


@rare
def _reopen(series: Series, hour: int, local_hour: LocalHour) -> None:
    """Traffic has come at an hour in which the way was taken to be closed."""
    if series.dormant and series.detectors.episodes[ZEROS].open:  # A review closes the alarm.
        series.review_at = hour
    series.dormant, series.closed[local_hour.week_hour] = False, 0


@rare
def _doubt_run(state: EngineState, s: int, hour: int, cell: Cell, finding: runs.Finding) -> int:
    """Act on a run that has become unlikely. Once it is a fault, return its first hour, since all of it is replaced."""
    series, history = state.series[s], state.history
    run, cause = series.run, ZEROS if series.run.low == 0 else STUCK
    episode = series.detectors.episodes[cause]
    if finding != runs.UNLIKELY:
        cell.verdict = cells.FAULTY if finding == runs.FAULTY else cells.UNCONFIRMED
    if episode.open:
        return NEVER
    episode.start, episode.evidence = run.doubt_from, run.evidence if run.evidence >= runs.UNLIKELY_EVIDENCE else 0.0
    if finding != runs.FAULTY:
        return NEVER
    size = DAY * series.detectors.usual.level if cause == ZEROS else float(cell.count)
    emit_event(state, s, cause, episodes.begin(episode, run.doubt_from, hour, size), episode, hour)
    for past in range(run.doubt_from, hour):
        if cells.is_counted(cell_at(history, s, past)) and not cell_at(history, s, past).final:
            give_verdict(history, s, past, cells.FAULTY)
    series.review_at = min(series.review_at, hour + DAY)
    return run.doubt_from


@rare
def _end_run(state: EngineState, s: int, hour: int) -> int:
    """Leave a fault for a review to close. If the run was only in doubt, its counts stand; return its first hour."""
    series, history, rules = state.series[s], state.history, state.rules[0]
    if series.run.faulty:
        series.review_at = hour
        return NEVER
    series.detectors.episodes[ZEROS].evidence = series.detectors.episodes[STUCK].evidence = 0.0
    for past in range(series.run.doubt_from, hour):
        if cell_at(history, s, past).verdict == cells.UNCONFIRMED:
            is_valid = default_verdict(series.detectors, rules, past) == cells.VALID
            give_verdict(history, s, past, cells.VALID if is_valid else cells.SUSPECT)
        if past <= series.outlier_at:
            await_review(series, rules, past)
        elif status(cell_at(history, s, past)) == OBSERVED:
            edit(history, s, past).final = True
    return series.run.doubt_from
