"""The Kalman filter and smoother of one series.

    count = calendar × neighbours × level × exp(slow + scale · fast + contrast · shape + daily) + noise

docs/model.md explains the terms. The caller passes `calendar × neighbours` as the `factor`. The state vector holds
`level`, a random walk, and `slow`, `fast` and `shape`, which are AR(1). `daily` is learned outside the Kalman filter,
by exponential smoothing. The observation equation is linearised at the predicted state, as in an extended Kalman
filter, and is divided by the expected count. So innovations and their variances are relative to that count.

An hour takes `advance` (the time update), `predict` (the predicted count), and `update` (the measurement update) if it
has a count. The names correspond to Durbin and Koopman's, in Time Series Analysis by State Space Methods:

    here                           symbol    statsmodels
    Submodel.persistence           T         transition, which is diagonal
    Kalman, after `advance`        a, P      predicted_state, predicted_state_cov
    Kalman, after `update`                   filtered_state, filtered_state_cov
    Prediction.expected                      forecasts
    Prediction.design              Z         design
    Prediction.innovation          v         forecasts_error
    Prediction.variance            F         forecasts_error_cov
    Prediction.cross_covariance    P Z'

The model extends that of Jørgensen, Lundbye-Christensen, Song and Sun (JLCSS, 1999), whose short-term factor a is our
`factor`, and whose latent intensity θ is our `level`. The recursions are theirs if `prior_level` is set, `clip` is
infinite, and the AR states' variances, the white noise and `daily_rate` are zero.
"""

import math
from typing import Annotated

from countstream.kernels.arrays import Floats, Singles
from countstream.kernels.elementary import small_exp
from countstream.kernels.hours import DAY, FIRST_HOLIDAY_KIND, LocalHour
from countstream.kernels.jit import inlined, rare, routine
from countstream.kernels.model.parameters import (
    DAY_HOURS,
    DISPERSION,
    FAST,
    LEVEL,
    SHAPE,
    SLOW,
    STATES,
    WHITE,
    Submodel,
    day_hour,
)
from countstream.kernels.records import Record

LEAST_LEVEL = 1e-3  # The level is kept above this many counts per hour, since it is divided by.
LARGEST_EFFECT = 4.0  # The AR states with the daily correction, or the neighbours, add at most this to the logarithm.
LARGEST_LEVEL_VARIANCE = 4.0  # In a long gap, the level's variance stops growing at this multiple of its square.
SLOW_STATE_LIMIT = 1.5  # A slow state beyond this many of its standard deviations may be a new level.
NEAR_HOLIDAY_SHARE = 0.25  # A special day that is no holiday gets this share of a holiday's extra variance.
INNOVATION_CLIP = 3.0  # As a regressor for the next hour, an innovation is clipped at this many standard deviations.

CORRECTION_KEPT = 0.95  # An hour of the day keeps this share of its correction each time that it comes round.
# The hour before gets this share of a correction's step. The states absorb a misfit that lasts, so that hour's
# correction is partly to blame for this hour's innovation.
SPILL_TO_EARLIER_HOUR = 0.3
SPILL_TO_OTHER_DAYS = 0.3  # The same hour of a day off gets this share of a working day's step, and the reverse.
LEARNING_BOOST = 1.3  # The step grows with the share of the variance that is not Poisson noise, times this factor.

CONTRADICTION_FACTOR = 5.0  # A count contradicts the filter if it is this many times too large or too small,
# and is this many counts further off, since small counts differ by any factor through chance.
CONTRADICTION_SLACK = 10.0
CONTRADICTED_HOURS = 6  # The filter restarts after this many such counts in a row.


class Kalman(Record):
    """The estimate of the state vector, which is indexed by LEVEL, SLOW, FAST and SHAPE."""

    mean: Annotated[Floats, STATES]
    covariance: Annotated[Floats, STATES, STATES]


class Filter(Record):
    hour: int  # The state is that of this hour.
    kalman: Kalman
    daily: Annotated[Singles, DAY_HOURS]  # The daily corrections, which are added to the logarithm of the calendar.
    contradicted: int  # This many counts in a row were far above its predictions, or far below if this is negative.
    counted: float  # This is the sum of those counts, and the next is that of their factors.
    factors: float


class Prediction(Record):
    """What the filter expects of one hour's count. Variances are divided by the square of the expected count."""

    factor: float  # calendar × neighbours
    expected: float
    absence_variance: float  # The filling filter adds this to `variance` for neighbours that have no count.
    signal_variance: float  # Z P Z', which is due to the uncertainty of the state
    poisson_variance: float
    variance: float  # The innovation's: the sum of the above, the white noise, and that of a borrowed profile.
    design: Annotated[Floats, STATES]  # the derivative of the logarithm of the expected count by each state
    cross_covariance: Annotated[Floats, STATES]  # of each state with the innovation
    innovation: float  # count / expected - 1, once `update` has run
    weight: float  # This is 1 / variance, or less for an outlier, or 0 if the hour had no count.


@inlined
def effect_factor(effect: float) -> float:
    """Turn a logarithmic effect into a factor. The clip also keeps `small_exp` within its range."""
    return small_exp(min(max(effect, -LARGEST_EFFECT), LARGEST_EFFECT))


@rare
def start(state: Filter, submodel: Submodel, hour: int, level: float, level_variance: float) -> None:
    """Initialise the filter at `hour`, with the AR states stationary. `level_variance` is relative to the level."""
    kalman = state.kalman
    state.hour, state.contradicted = hour, 0
    for i in range(STATES):
        kalman.mean[i] = 0.0
        for j in range(STATES):
            kalman.covariance[i, j] = submodel.variance[i] if i == j else 0.0
    kalman.mean[LEVEL] = max(level, LEAST_LEVEL)
    kalman.covariance[LEVEL, LEVEL] = level_variance * kalman.mean[LEVEL] ** 2
    for i in range(len(state.daily)):
        state.daily[i] = 0.0


@inlined
def _reference_level(kalman: Kalman, submodel: Submodel) -> float:
    """Return the level that relative variances refer to."""
    return float(submodel.prior_level if submodel.prior_level > 0.0 else kalman.mean[LEVEL])


@inlined
def advance(kalman: Kalman, submodel: Submodel, hours: int) -> None:
    """Make the time update over this many hours, which turns the filtered state into the predicted state."""
    persistence = submodel.persistence
    if hours == 1:
        transition = (1.0, persistence[SLOW], persistence[FAST], persistence[SHAPE])
    else:
        transition = (1.0, persistence[SLOW] ** hours, persistence[FAST] ** hours, persistence[SHAPE] ** hours)
    for i in range(STATES):
        kalman.mean[i] *= transition[i]
        for j in range(i + 1):
            kalman.covariance[i, j] = kalman.covariance[j, i] = kalman.covariance[i, j] * (
                transition[i] * transition[j]
            )
        kalman.covariance[i, i] += submodel.variance[i] * (1.0 - transition[i] * transition[i])
    level_squared = _reference_level(kalman, submodel) ** 2
    if kalman.covariance[LEVEL, LEVEL] < LARGEST_LEVEL_VARIANCE * level_squared:
        # A slow state that is too large for its variance lets the level move faster, and so take it over.
        slow_excess = max(kalman.mean[SLOW] ** 2 - SLOW_STATE_LIMIT**2 * submodel.variance[SLOW], 0.0)
        kalman.covariance[LEVEL, LEVEL] += (
            hours * submodel.variance[LEVEL] + submodel.level_adaptation * slow_excess
        ) * level_squared


@inlined
def _hourly_scale(submodel: Submodel, local_hour: LocalHour) -> float:
    """Return the formula's `scale`. It is larger on special days, since no two of them are alike."""
    hourly_scale: float = submodel.hourly_scale[day_hour(local_hour)]
    if not local_hour.kind:
        return 1.0 * hourly_scale
    added = submodel.holiday_variance * (1.0 if local_hour.kind >= FIRST_HOLIDAY_KIND else NEAR_HOLIDAY_SHARE)
    return math.sqrt(hourly_scale * hourly_scale + added)


@inlined
def predict(
    kalman: Kalman,
    corrections: Filter,
    submodel: Submodel,
    local_hour: LocalHour,
    factor: float,
    prediction: Prediction,
) -> None:
    """Write the expected count and its variance, given the predicted state in `kalman`.

    Only the daily corrections are read from `corrections`, so `kalman` may be a copy that has been run ahead.
    """
    mean, design = kalman.mean, prediction.design
    hourly_scale = _hourly_scale(submodel, local_hour)
    per_level = 1.0 / mean[LEVEL]
    design[LEVEL], design[SLOW] = per_level, 1.0
    design[FAST], design[SHAPE] = hourly_scale, submodel.contrast[local_hour.slot]
    effect = mean[SLOW] + hourly_scale * mean[FAST] + design[SHAPE] * mean[SHAPE]
    effect += corrections.daily[day_hour(local_hour)]
    signal_variance = 0.0
    for i in range(STATES):
        cross = 0.0
        for j in range(STATES):
            cross += kalman.covariance[i, j] * design[j]
        prediction.cross_covariance[i] = cross
        signal_variance += cross * design[i]
    prediction.expected = factor * mean[LEVEL] * effect_factor(effect)
    prediction.signal_variance = max(signal_variance, 0.0)
    prediction.poisson_variance = (
        submodel.variance[DISPERSION] * _reference_level(kalman, submodel) * per_level / prediction.expected
    )
    prediction.variance = (
        prediction.signal_variance
        + prediction.poisson_variance
        + submodel.variance[WHITE] * hourly_scale * hourly_scale
    )
    prediction.variance += submodel.borrowed[day_hour(local_hour)]
    prediction.factor, prediction.innovation, prediction.weight = factor, 0.0, 0.0


@inlined
def update(kalman: Kalman, submodel: Submodel, prediction: Prediction, count: int) -> None:
    """Make the measurement update, which turns the predicted state into the filtered state.

    Outliers get Huber's weights: beyond `clip` standard deviations, a count's weight falls in inverse proportion to its
    distance. One vehicle is taken off that distance, so that a single one in a quiet hour is no outlier.
    """
    per_count = 1.0 / prediction.expected
    innovation = count * per_count - 1.0
    weight = 1.0 / prediction.variance
    distance = abs(innovation) - per_count
    if distance > 0.0 and distance * distance * weight > submodel.clip**2:
        weight *= submodel.clip / (distance * math.sqrt(weight))
    prediction.innovation, prediction.weight = innovation, weight
    stored = prediction.cross_covariance
    cross = (stored[LEVEL], stored[SLOW], stored[FAST], stored[SHAPE])
    for i in range(STATES):
        kalman_gain = cross[i] * weight
        kalman.mean[i] += kalman_gain * innovation
        for j in range(i + 1):
            kalman.covariance[i, j] = kalman.covariance[j, i] = kalman.covariance[i, j] - kalman_gain * cross[j]
    if kalman.mean[LEVEL] < LEAST_LEVEL:
        kalman.mean[LEVEL] = LEAST_LEVEL
    _bound_level_variance(kalman, submodel)


@inlined
def _bound_level_variance(kalman: Kalman, submodel: Submodel) -> None:
    """Shrink the variance of a level that has collapsed, since the linearisation would break down otherwise."""
    largest = 2.0 * LARGEST_LEVEL_VARIANCE * _reference_level(kalman, submodel) ** 2
    if kalman.covariance[LEVEL, LEVEL] > largest:
        shrink = math.sqrt(largest / kalman.covariance[LEVEL, LEVEL])
        for i in range(STATES):
            kalman.covariance[LEVEL, i] *= shrink
            kalman.covariance[i, LEVEL] *= shrink


@inlined
def update_daily_correction(
    corrections: Filter, submodel: Submodel, local_hour: LocalHour, prediction: Prediction
) -> None:
    """Move the correction of this hour of the day towards the innovation. Call this after `update`."""
    systematic = min(LEARNING_BOOST * (prediction.variance - prediction.poisson_variance), prediction.variance)
    step = submodel.daily_rate * min(prediction.innovation * prediction.weight * systematic, 1.0)
    hour = day_hour(local_hour)
    corrections.daily[hour] = CORRECTION_KEPT * corrections.daily[hour] + step
    corrections.daily[(hour + DAY) % DAY_HOURS] += SPILL_TO_OTHER_DAYS * step
    if local_hour.slot % DAY > 0 and not submodel.borrowed[hour - 1]:
        corrections.daily[hour - 1] += SPILL_TO_EARLIER_HOUR * step


@routine
def filter_count(
    state: Filter,
    submodel: Submodel,
    hour: int,
    local_hour: LocalHour,
    factor: float,
    count: int,
    prediction: Prediction,
) -> None:
    """Move the filter to this hour, and run all its steps on a count that is used for training."""
    advance(state.kalman, submodel, hour - state.hour)
    state.hour = hour
    predict(state.kalman, state, submodel, local_hour, factor, prediction)
    update(state.kalman, submodel, prediction, count)
    update_daily_correction(state, submodel, local_hour, prediction)
    restart_if_contradicted(state, submodel, prediction, count)


@inlined
def restart_if_contradicted(state: Filter, submodel: Submodel, prediction: Prediction, count: int) -> None:
    """Restart the filter at the level of the latest counts if all of them were far off. Call this after `update`.

    A filter that is far off takes every count for an outlier, and would need days to come back.
    """
    direction = int(count > CONTRADICTION_FACTOR * prediction.expected + CONTRADICTION_SLACK)
    direction -= int(prediction.expected > CONTRADICTION_FACTOR * count + CONTRADICTION_SLACK)
    if direction == 0:
        state.contradicted = 0
        return
    if direction * state.contradicted <= 0:
        state.contradicted, state.counted, state.factors = 0, 0.0, 0.0
    state.contradicted += direction
    state.counted, state.factors = state.counted + count, state.factors + prediction.factor
    if abs(state.contradicted) >= CONTRADICTED_HOURS:
        start(state, submodel, state.hour, (state.counted + 1.0) / state.factors, 1.0)


@routine
def inflate_level_variance(kalman: Kalman, variance: float) -> None:
    """Add this relative variance to the level's, so that the filter follows a suspected step quickly."""
    kalman.covariance[LEVEL, LEVEL] += variance * kalman.mean[LEVEL] ** 2


@inlined
def filtered_signal(prediction: Prediction) -> float:
    """Return the estimate of the hour's count without its noise, given the counts up to and including it."""
    return float(prediction.expected * (1.0 + prediction.signal_variance * prediction.weight * prediction.innovation))


@routine
def smoother_step(cumulants: Kalman, submodel: Submodel, prediction: Prediction) -> tuple[float, float]:
    """Make one step of Durbin and Koopman's backward smoothing recursion. Call this from the last hour to the first.

    `cumulants` starts at zero. Its mean holds their r, the weighted sum of the later innovations, and its covariance
    holds their N, the variance of r. Returns the smoothed signal's relative change from the expected count, and its
    relative variance.
    """
    r, n, design, cross = cumulants.mean, cumulants.covariance, prediction.design, prediction.cross_covariance
    for i in range(STATES):
        r[i] *= submodel.persistence[i]
        for j in range(STATES):
            n[i, j] *= submodel.persistence[i] * submodel.persistence[j]
    weight = prediction.weight
    if weight > 0.0:
        n_cross = (
            _covariance_row_times(cumulants, 0, cross),
            _covariance_row_times(cumulants, 1, cross),
            _covariance_row_times(cumulants, 2, cross),
            _covariance_row_times(cumulants, 3, cross),
        )
        smoothing_error, cross_n_cross = prediction.innovation, 0.0
        for i in range(STATES):
            smoothing_error -= cross[i] * r[i]
            cross_n_cross += cross[i] * n_cross[i]
        for i in range(STATES):
            r[i] += design[i] * smoothing_error * weight
            for j in range(STATES):
                both = design[i] * design[j] * (1.0 + weight * cross_n_cross)
                n[i, j] += weight * (both - design[i] * n_cross[j] - n_cross[i] * design[j])
    change, explained = 0.0, 0.0
    for i in range(STATES):
        change += cross[i] * r[i]
        explained += cross[i] * _covariance_row_times(cumulants, i, cross)
    return change, max(prediction.signal_variance - explained, 0.0)


@inlined
def _covariance_row_times(kalman: Kalman, i: int, vector: Floats) -> float:
    total = 0.0
    for j in range(STATES):
        total += kalman.covariance[i, j] * vector[j]
    return total
