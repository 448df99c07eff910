"""The forecast for an hour, and what the forecasting filter then learns from the hour's count.

A forecast is the Kalman filter's prediction, corrected by a regression on the innovations that the series and its
neighbours had in the hour before.
"""

from countstream.kernels.detectors.episodes import CLOCK
from countstream.kernels.detectors.usual import set_departure
from countstream.kernels.ewline import Line, add_point, slope
from countstream.kernels.history.cells import (
    NO_DEPARTURE,
    SUSPECT_REPLACED,
    VALID,
    Cell,
    Signal,
    fixed,
    is_used_for_training,
    set_forecast,
)
from countstream.kernels.history.pages import History, cell_at, signal_at
from countstream.kernels.hours import DAY, FIRST_HOLIDAY_KIND, FIRST_UNUSUAL_KIND, WEEK, LocalHour
from countstream.kernels.jit import inlined, routine
from countstream.kernels.live.state import DetectorState, EngineState, local_hour_of
from countstream.kernels.model import intervals
from countstream.kernels.model.filter import (
    INNOVATION_CLIP,
    Filter,
    Prediction,
    advance,
    filter_count,
    filtered_signal,
    predict,
    restart_if_contradicted,
    update,
    update_daily_correction,
)
from countstream.kernels.model.parameters import Model, calendar_factor

LARGEST_CORRECTION = 0.5  # The regression changes the prediction by at most this share.
CROWD_INNOVATION = 2.0  # Two innovations in a row of this many standard deviations are a crowd.
CROWD_KEPT = 0.6  # This share of a crowd is expected again in the next hour.
TREND_DECAY = 0.5 ** (1.0 / (4 * WEEK))  # The trend's points keep this share of their weight each hour.
TREND_SPREAD = 2.0 * DAY  # The trend is published once the times of its points have this standard deviation.
FORGET_HOURS = 60 * DAY  # After so long a gap, the usual level is learned anew.


@inlined
def forecast_hour(
    history: History, s: int, model: Model, forecaster: Filter, hour: int, local_hour: LocalHour, prediction: Prediction
) -> float:
    """Move the filter to this hour, write its `prediction`, and return the forecast."""
    submodel = model.forecasting
    advance(forecaster.kalman, submodel, hour - forecaster.hour)
    forecaster.hour = hour
    predict(forecaster.kalman, forecaster, submodel, local_hour, calendar_factor(submodel, local_hour), prediction)
    return _corrected(history, s, model, hour, prediction.expected)


@inlined
def train_on_count(
    model: Model,
    detectors: DetectorState,
    hour: int,
    local_hour: LocalHour,
    cell: Cell,
    signal: Signal,
    prediction: Prediction,
    forecast: float,
    per_deviation: float,
) -> None:
    """Update the filter and the trend as far as the cell's verdict allows, and write the hour's `signal` for others.

    `prediction` and `forecast` are from `forecast_hour`. `per_deviation` is one over the root of its variance.
    """
    observation = detectors.observation
    signal.innovation, signal.departure = 0, NO_DEPARTURE
    is_observed = model.fitted and (is_used_for_training(cell) or cell.verdict == SUSPECT_REPLACED)
    if is_observed:  # This comes first, so that the processor can work out its logarithm during the filter's update.
        if hour - observation.hour > FORGET_HOURS:
            detectors.usual.weight = 0.0
        observation.hour, observation.count, observation.forecast = hour, cell.count, forecast
        observation.residual = (cell.count / forecast - 1.0) * per_deviation
        observation.special = local_hour.kind >= FIRST_UNUSUAL_KIND
        observation.holiday = local_hour.kind >= FIRST_HOLIDAY_KIND
        set_departure(detectors.usual, prediction.factor, observation)
    if is_used_for_training(cell):
        update(detectors.filter.kalman, model.forecasting, prediction, cell.count)
        if cell.verdict == VALID or detectors.episodes[CLOCK].open:
            update_daily_correction(detectors.filter, model.forecasting, local_hour, prediction)
        restart_if_contradicted(detectors.filter, model.forecasting, prediction, cell.count)
    if is_observed:
        log_level = detectors.usual.log_level + observation.departure
        add_point(detectors.trend, float(hour), log_level, observation.weight, TREND_DECAY)
        signal.departure = fixed(observation.departure, 1000.0)
        standardised = prediction.innovation * per_deviation
        signal.innovation = fixed(min(max(standardised, -INNOVATION_CLIP), INNOVATION_CLIP), 1000.0)
    if not cell.shown:
        cell.filtered, cell.trend = filtered_signal(prediction), _weekly_trend(detectors.trend)


@routine
def forecast_missing(state: EngineState, s: int, hour: int, cell: Cell) -> None:
    """Record the forecast of an hour that has no count, leaving the filter where it is."""
    detectors, model, scratch = state.series[s].detectors, state.models[s], state.scratch[0]
    submodel, prediction = model.forecasting, scratch.prediction
    local_hour = local_hour_of(state.calendar, state.series[s], hour)
    scratch.kalman = detectors.filter.kalman
    advance(scratch.kalman, submodel, max(hour - detectors.filter.hour, 1))
    predict(scratch.kalman, detectors.filter, submodel, local_hour, calendar_factor(submodel, local_hour), prediction)
    cell.filtered, cell.trend = prediction.expected, _weekly_trend(detectors.trend)
    if model.fitted:
        forecast = _corrected(state.history, s, model, hour, prediction.expected)
        lower, upper = intervals.bounds(detectors.calibration, local_hour, forecast, prediction.variance)
        set_forecast(cell, forecast, lower, upper)


@routine
def catch_up(state: EngineState, s: int) -> None:
    """Run a refitted filter over the counts that have come since its refit began."""
    series, submodel, prediction = state.series[s], state.models[s].forecasting, state.scratch[0].prediction
    forecaster = series.detectors.filter
    for hour in range(forecaster.hour + 1, series.last_counted + 1):
        cell, local_hour = cell_at(state.history, s, hour), local_hour_of(state.calendar, series, hour)
        if is_used_for_training(cell):
            filter_count(
                forecaster, submodel, hour, local_hour, calendar_factor(submodel, local_hour), cell.count, prediction
            )


@inlined
def _weekly_trend(trend: Line) -> int:
    is_known = trend.time_squares > TREND_SPREAD**2 * trend.weight
    return fixed(slope(trend) * WEEK, 10_000.0) if is_known else 0


@inlined
def _corrected(history: History, s: int, model: Model, hour: int, expected: float) -> float:
    """Correct the filter's prediction by what the hour before has shown.

    The filter takes a crowd's counts for outliers, so a share of what it left out of the last one is added too.
    """
    forecast = expected * (1.0 + _next_innovation(history, s, model, hour - 1))
    if _was_high(history, s, hour - 1) and _was_high(history, s, hour - 2):
        last = cell_at(history, s, hour - 1)
        forecast += CROWD_KEPT * max(last.count - last.filtered, 0.0)
    return forecast


@inlined
def _was_high(history: History, s: int, hour: int) -> bool:
    return bool(signal_at(history, s, hour).innovation >= 1000.0 * CROWD_INNOVATION)


@inlined
def _next_innovation(history: History, s: int, model: Model, hour: int) -> float:
    """Predict the next hour's relative innovation from this hour's, the series' own and its neighbours'."""
    lead = model.own_lead * signal_at(history, s, hour).innovation
    for k in range(model.neighbours):
        if model.neighbour[k] < 0:  # This never holds. It keeps the compiler from gathering with SIMD, which is slower.
            break
        lead += model.lead[k] * signal_at(history, model.neighbour[k], hour).innovation
    return min(max(lead / 1000.0, -LARGEST_CORRECTION), LARGEST_CORRECTION)
