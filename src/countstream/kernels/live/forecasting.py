"""The forecasting filter's part in a count: what it expects, and what it learns."""

import math

from countstream.kernels.ewline import add_point, slope
from countstream.kernels.history.cells import NO_DEPARTURE, REFUSED, SOUND, Cell, fixed, set_forecast, teaches
from countstream.kernels.history.pages import cell_at, signal_at
from countstream.kernels.hours import DAY, FIRST_HOLIDAY_KIND, FIRST_UNUSUAL_KIND, WEEK
from countstream.kernels.jit import inlined, routine
from countstream.kernels.live.world import Watch, World, when
from countstream.kernels.model import intervals
from countstream.kernels.model.filter import (
    SURPRISE_CLIP,
    Filter,
    advance,
    filtered,
    learn,
    predict,
    restart_if_contradicted,
    take,
    update,
)
from countstream.kernels.model.parameters import calendar_factor
from countstream.kernels.symptoms.episodes import CLOCK
from countstream.kernels.symptoms.usual import depart

LARGEST_LEAD = 0.5  # relative
HIGH_SURPRISE, CROWD_KEPT = 2.0, 0.6  # The first is in standard deviations.
TREND_DECAY = 0.5 ** (1.0 / (4 * WEEK))  # per hour
TREND_SPREAD = 2.0 * DAY  # the standard deviation of its points' times from which the trend is reported
FORGET_HOURS = 60 * DAY  # after such a gap the usual level is learned anew


@inlined
def expect(world: World, s: int, watch: Watch, hour: int) -> float:
    """Move the filter to this hour, leave its prediction on the desk, and return the forecast."""
    channel, moment, prediction = world.models[s].forecasting, when(world, s, hour), world.desk[0].prediction
    advance(watch.filter.kalman, channel, hour - watch.filter.hour)
    watch.filter.hour = hour
    predict(watch.filter.kalman, watch.filter, channel, moment, calendar_factor(channel, moment), prediction)
    prediction.per_spread = 1.0 / math.sqrt(prediction.variance)
    return _forecast(world, s, hour, prediction.expected)


@inlined
def absorb(world: World, s: int, watch: Watch, hour: int, cell: Cell, forecast: float) -> None:
    """After `expect`, let the count teach as much as its verdict allows."""
    model, moment, prediction = world.models[s], when(world, s, hour), world.desk[0].prediction
    signal, sighting, per_spread = signal_at(world.history, s, hour), watch.sighting, prediction.per_spread
    signal.surprise, signal.departure = 0, NO_DEPARTURE
    is_sighted = model.fitted and (teaches(cell) or cell.verdict == REFUSED)
    if is_sighted:  # This comes first, so that the processor can find its logarithm beside the filter's update.
        if hour - sighting.hour > FORGET_HOURS:
            watch.usual.weight = 0.0
        sighting.hour, sighting.count, sighting.forecast = hour, cell.count, forecast
        sighting.residual = (cell.count / forecast - 1.0) * per_spread
        sighting.special, sighting.holiday = moment.kind >= FIRST_UNUSUAL_KIND, moment.kind >= FIRST_HOLIDAY_KIND
        depart(watch.usual, prediction.factor, sighting)
    if teaches(cell):
        update(watch.filter.kalman, model.forecasting, prediction, cell.count)
        if cell.verdict == SOUND or watch.episodes[CLOCK].open:
            learn(watch.filter, model.forecasting, moment, prediction)
        restart_if_contradicted(watch.filter, model.forecasting, prediction, cell.count)
    if is_sighted:
        add_point(watch.trend, float(hour), watch.usual.log_level + sighting.departure, sighting.weight, TREND_DECAY)
        signal.departure = fixed(sighting.departure, 1000.0)
        signal.surprise = fixed(min(max(prediction.innovation * per_spread, -SURPRISE_CLIP), SURPRISE_CLIP), 1000.0)
    if not cell.shown:
        cell.filtered, cell.trend = filtered(prediction), _weekly_trend(watch)


@routine
def forecast_missing(world: World, s: int, hour: int, cell: Cell) -> None:
    """Record the forecast of an hour that has no count, leaving the filter where it is."""
    watch, model, desk = world.series[s].watch, world.models[s], world.desk[0]
    channel, moment, prediction = model.forecasting, when(world, s, hour), desk.prediction
    desk.kalman = watch.filter.kalman
    advance(desk.kalman, channel, max(hour - watch.filter.hour, 1))
    predict(desk.kalman, watch.filter, channel, moment, calendar_factor(channel, moment), prediction)
    cell.filtered, cell.trend = prediction.expected, _weekly_trend(watch)
    if model.fitted:
        forecast = _forecast(world, s, hour, prediction.expected)
        lower, upper = intervals.bounds(watch.calibration, moment, forecast, prediction.variance)
        set_forecast(cell, forecast, lower, upper)


@routine
def catch_up(world: World, s: int, state: Filter) -> None:
    """Run a refitted filter over the counts that have come since its refit began."""
    channel = world.models[s].forecasting
    for hour in range(state.hour + 1, world.series[s].position + 1):
        cell, moment = cell_at(world.history, s, hour), when(world, s, hour)
        if teaches(cell):
            take(state, channel, hour, moment, calendar_factor(channel, moment), cell.count, world.desk[0].prediction)


@inlined
def _weekly_trend(watch: Watch) -> int:
    known = watch.trend.time_squares > TREND_SPREAD**2 * watch.trend.weight
    return fixed(slope(watch.trend) * WEEK, 10_000.0) if known else 0


@inlined
def _forecast(world: World, s: int, hour: int, expected: float) -> float:
    """The filter takes a crowd for outliers. After two in a row, a share of what it has left out is expected again."""
    forecast = expected * (1.0 + _lead(world, s, hour - 1))
    if _was_high(world, s, hour - 1) and _was_high(world, s, hour - 2):
        last = cell_at(world.history, s, hour - 1)
        forecast += CROWD_KEPT * max(last.count - last.filtered, 0.0)
    return forecast


@inlined
def _was_high(world: World, s: int, hour: int) -> bool:
    return bool(signal_at(world.history, s, hour).surprise >= 1000.0 * HIGH_SURPRISE)


@inlined
def _lead(world: World, s: int, hour: int) -> float:
    """What this hour's surprises, the neighbours' and the series' own, foretell of the next."""
    model = world.models[s]
    lead = model.own_lead * signal_at(world.history, s, hour).surprise
    for k in range(model.neighbours):
        if model.neighbour[k] < 0:  # This never holds. It keeps the compiler from gathering with SIMD, which is slower.
            break
        lead += model.lead[k] * signal_at(world.history, model.neighbour[k], hour).surprise
    return min(max(lead / 1000.0, -LARGEST_LEAD), LARGEST_LEAD)
