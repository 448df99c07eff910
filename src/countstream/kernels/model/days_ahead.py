"""Forecasts for days ahead, made by running the forecasting filter forward without counts.

The same forecasts are made from earlier origins too (rolling-origin evaluation), and the caller sizes the intervals by
their errors. Unlike a random walk's, the forecast level reverts to the mean level of the last weeks.
"""

import math

from countstream.kernels.arrays import Counts, Integers
from countstream.kernels.hours import LocalHour
from countstream.kernels.jit import entry, routine
from countstream.kernels.model.filter import Filter, Prediction, advance, filter_count, predict
from countstream.kernels.model.intervals import cube_root
from countstream.kernels.model.parameters import LEVEL, Submodel, calendar_factor
from countstream.kernels.records import Record, Table

MEAN_HOURS = 400.0  # The mean level is an exponentially weighted mean over about this many counts.
REVERSION_HOURS = 140.0  # The forecast level reverts to it with this time constant.
LASTING_STEP = 0.45  # If the logarithms of the level and of its mean differ by more than this, the level has stepped.
STEP_HOURS = 24.0  # The mean is then over only this many counts,
CAUGHT_UP = 0.05  # until the logarithms differ by less than this.


class HourForecast(Record):
    """The forecast of one hour. The cube root of (count + 1/2) / (expected + 1/2) is nearly normal."""

    expected: float
    centre: float  # the mean of that root
    spread: float  # its standard deviation


class ForecastRun(Record):
    """The model and working memory of a run. The filters' hours are positions in the run's `local_hours`."""

    submodel: Submodel
    filter: Filter  # This one goes through the past counts.
    running_ahead: Filter  # This copy of it is run forward from each origin.
    now: Filter  # The series' live filter, which is used for the last origin.
    mean_level: float  # The mean level of the last weeks.
    mean_hours: float  # At present that is a mean over about this many counts.
    prediction: Prediction


@entry
def forecast_ahead(
    runs: Table[ForecastRun],
    local_hours: Table[LocalHour],
    counts: Counts,
    origins: Integers,
    ahead: Table[HourForecast],
) -> None:
    """Fill a row of `ahead` for each origin, from the counts before it. The origins ascend, and the last is now."""
    run = runs[0]
    run.mean_hours = MEAN_HOURS
    for row in range(len(origins)):
        for t in range(run.filter.hour + 1, min(origins[row], len(counts))):
            if counts[t] >= 0:
                factor = calendar_factor(run.submodel, local_hours[t])
                filter_count(run.filter, run.submodel, t, local_hours[t], factor, counts[t], run.prediction)
                _update_mean_level(run)
        if row == len(origins) - 1:
            run.filter = run.now
        run.running_ahead = run.filter
        for lead in range(ahead.shape[1]):
            _forecast_hour(run, origins[row] + lead, local_hours[origins[row] + lead], ahead[row, lead])


@routine
def _update_mean_level(run: ForecastRun) -> None:
    """Move the mean level towards the filter's level. After a step, it soon forgets what came before."""
    level = run.filter.kalman.mean[LEVEL]
    limit = LASTING_STEP if run.mean_hours > STEP_HOURS else CAUGHT_UP
    has_stepped = abs(math.log(level / run.mean_level)) > limit
    run.mean_hours = STEP_HOURS if has_stepped else min(run.mean_hours + 1.0, MEAN_HOURS)
    run.mean_level += (level - run.mean_level) / run.mean_hours


@routine
def _forecast_hour(run: ForecastRun, t: int, local_hour: LocalHour, ahead: HourForecast) -> None:
    state, prediction = run.running_ahead, run.prediction
    advance(state.kalman, run.submodel, t - state.hour)
    state.hour = t
    state.kalman.mean[LEVEL] += (run.mean_level - state.kalman.mean[LEVEL]) / REVERSION_HOURS
    predict(state.kalman, state, run.submodel, local_hour, calendar_factor(run.submodel, local_hour), prediction)
    ahead.expected = prediction.expected
    ahead.centre, ahead.spread = cube_root(prediction.expected, prediction.variance)
