"""The JLCSS filter, with the structure that real counts need.

    count = factor × level × exp(spell + unrest · burst + contrast · shape + daily) + noise

`factor` is JLCSS's short-term factor a, and `level` its latent intensity θ, a random walk. The other three states
decay. With their variances, the white noise and the learning rate at zero, no clipping and a prior level, the
recursions below are the printed ones.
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

LEAST_LEVEL = 1e-3  # counts per hour
LARGEST_EFFECT = 4.0  # logarithmic; bounds what the decaying states and corrections can do together
LARGEST_LEVEL_VARIANCE = 4.0  # relative
SLOW_STATE_LIMIT = 1.5  # standard deviations; a larger spell may be a new level
CORRECTION_KEPT = 0.95  # of an hour's correction, each time that the hour comes round
SPILL_TO_EARLIER_HOUR = 0.3  # the states absorb a lasting misfit, so the next hour's innovation shares the blame
SPILL_TO_OTHER_DAYS = 0.3  # between working days and days off
NEAR_HOLIDAY_SHARE = 0.25  # of a holiday's unrest
LEARNING_BOOST = 1.3  # of the share of an innovation that is not Poisson noise
CONTRADICTION, CONTRADICTED_HOURS = 5.0, 6  # A filter starts again after so many counts that are this factor off.
CONTRADICTION_SLACK = 10.0  # A smaller count may be off by any factor through chance.
INNOVATION_CLIP = 3.0  # standard deviations, of an innovation that foretells the next hour


class Kalman(Record):
    mean: Annotated[Floats, STATES]
    covariance: Annotated[Floats, STATES, STATES]


class Filter(Record):
    hour: int
    kalman: Kalman
    daily: Annotated[Singles, DAY_HOURS]  # logarithmic corrections of the calendar
    contradicted: int  # So many counts in a row were far above its predictions, or far below if this is negative.
    counted: float  # This is the sum of those counts, and the next is that of their factors.
    factors: float


class Prediction(Record):
    """What the filter expects of one hour. Variances are relative to the expected count."""

    factor: float
    expected: float
    unseen: float  # the variance that absent neighbours add
    signal: float
    poisson: float
    variance: float  # signal, Poisson and white noise
    loading: Annotated[Floats, STATES]
    reach: Annotated[Floats, STATES]  # covariance times loading
    innovation: float  # relative, once the count is known
    weight: float  # one over the innovation's variance, less for an outlier; 0 if there was no count


@rare
def start(state: Filter, submodel: Submodel, hour: int, level: float, level_variance: float) -> None:
    """Begin just after `hour`, with a level of the given relative variance."""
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
def _scale(kalman: Kalman, submodel: Submodel) -> float:
    return float(submodel.prior_level if submodel.prior_level > 0.0 else kalman.mean[LEVEL])


@inlined
def advance(kalman: Kalman, submodel: Submodel, hours: int) -> None:
    """Let time pass."""
    persistence = submodel.persistence
    if hours == 1:
        kept = (1.0, persistence[SLOW], persistence[FAST], persistence[SHAPE])
    else:
        kept = (1.0, persistence[SLOW] ** hours, persistence[FAST] ** hours, persistence[SHAPE] ** hours)
    for i in range(STATES):
        kalman.mean[i] *= kept[i]
        for j in range(i + 1):
            kalman.covariance[i, j] = kalman.covariance[j, i] = kalman.covariance[i, j] * (kept[i] * kept[j])
        kalman.covariance[i, i] += submodel.variance[i] * (1.0 - kept[i] * kept[i])
    squared = _scale(kalman, submodel) ** 2
    if kalman.covariance[LEVEL, LEVEL] < LARGEST_LEVEL_VARIANCE * squared:
        unlikely = max(kalman.mean[SLOW] ** 2 - SLOW_STATE_LIMIT**2 * submodel.variance[SLOW], 0.0)
        kalman.covariance[LEVEL, LEVEL] += (
            hours * submodel.variance[LEVEL] + submodel.level_adaptation * unlikely
        ) * squared


@inlined
def _hourly_scale(submodel: Submodel, local_hour: LocalHour) -> float:
    """No two special days are alike, so they have more, the more so where ordinary days are very regular."""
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
    mean, loading = kalman.mean, prediction.loading
    hourly_scale = _hourly_scale(submodel, local_hour)
    per_level = 1.0 / mean[LEVEL]
    loading[LEVEL], loading[SLOW], loading[FAST], loading[SHAPE] = (
        per_level,
        1.0,
        hourly_scale,
        submodel.contrast[local_hour.slot],
    )
    effect = mean[SLOW] + hourly_scale * mean[FAST] + loading[SHAPE] * mean[SHAPE]
    effect += corrections.daily[day_hour(local_hour)]
    signal = 0.0
    for i in range(STATES):
        reach = 0.0
        for j in range(STATES):
            reach += kalman.covariance[i, j] * loading[j]
        prediction.reach[i] = reach
        signal += reach * loading[i]
    prediction.expected = factor * mean[LEVEL] * small_exp(min(max(effect, -LARGEST_EFFECT), LARGEST_EFFECT))
    prediction.signal = max(signal, 0.0)
    prediction.poisson = submodel.variance[DISPERSION] * _scale(kalman, submodel) * per_level / prediction.expected
    prediction.variance = (
        prediction.signal + prediction.poisson + submodel.variance[WHITE] * hourly_scale * hourly_scale
    )
    prediction.variance += submodel.borrowed[day_hour(local_hour)]
    prediction.factor, prediction.innovation, prediction.weight = factor, 0.0, 0.0


@inlined
def update(kalman: Kalman, submodel: Submodel, prediction: Prediction, count: int) -> None:
    """Take in the count. Beyond the clip and one more vehicle, its variance grows with its distance."""
    per_count = 1.0 / prediction.expected
    innovation = count * per_count - 1.0
    weight = 1.0 / prediction.variance
    beyond = abs(innovation) - per_count
    if beyond > 0.0 and beyond * beyond * weight > submodel.clip**2:
        weight *= submodel.clip / (beyond * math.sqrt(weight))
    prediction.innovation, prediction.weight = innovation, weight
    reach = (prediction.reach[LEVEL], prediction.reach[SLOW], prediction.reach[FAST], prediction.reach[SHAPE])
    for i in range(STATES):
        gain = reach[i] * weight
        kalman.mean[i] += gain * innovation
        for j in range(i + 1):
            kalman.covariance[i, j] = kalman.covariance[j, i] = kalman.covariance[i, j] - gain * reach[j]
    if kalman.mean[LEVEL] < LEAST_LEVEL:
        kalman.mean[LEVEL] = LEAST_LEVEL
    _bound_level_variance(kalman, submodel)


@inlined
def _bound_level_variance(kalman: Kalman, submodel: Submodel) -> None:
    """A level that collapses must take its variance with it, or the linearisation breaks down."""
    largest = 2.0 * LARGEST_LEVEL_VARIANCE * _scale(kalman, submodel) ** 2
    if kalman.covariance[LEVEL, LEVEL] > largest:
        shrink = math.sqrt(largest / kalman.covariance[LEVEL, LEVEL])
        for i in range(STATES):
            kalman.covariance[LEVEL, i] *= shrink
            kalman.covariance[i, LEVEL] *= shrink


@inlined
def learn(corrections: Filter, submodel: Submodel, local_hour: LocalHour, prediction: Prediction) -> None:
    """Move the correction of this hour of the day towards the innovation."""
    telling = min(LEARNING_BOOST * (prediction.variance - prediction.poisson), prediction.variance)
    step, hour = (
        submodel.daily_rate * min(prediction.innovation * prediction.weight * telling, 1.0),
        day_hour(local_hour),
    )
    corrections.daily[hour] = CORRECTION_KEPT * corrections.daily[hour] + step
    corrections.daily[(hour + DAY) % DAY_HOURS] += SPILL_TO_OTHER_DAYS * step
    if local_hour.slot % DAY > 0 and not submodel.borrowed[hour - 1]:
        corrections.daily[hour - 1] += SPILL_TO_EARLIER_HOUR * step


@routine
def take(
    state: Filter,
    submodel: Submodel,
    hour: int,
    local_hour: LocalHour,
    factor: float,
    count: int,
    prediction: Prediction,
) -> None:
    """All of the above, for a count that teaches."""
    advance(state.kalman, submodel, hour - state.hour)
    state.hour = hour
    predict(state.kalman, state, submodel, local_hour, factor, prediction)
    update(state.kalman, submodel, prediction, count)
    learn(state, submodel, local_hour, prediction)
    restart_if_contradicted(state, submodel, prediction, count)


@inlined
def restart_if_contradicted(state: Filter, submodel: Submodel, prediction: Prediction, count: int) -> None:
    """After `update`. A filter that is far off takes every count for an outlier, and would need days to come back."""
    way = int(count > CONTRADICTION * prediction.expected + CONTRADICTION_SLACK)
    way -= int(prediction.expected > CONTRADICTION * count + CONTRADICTION_SLACK)
    if way == 0:
        state.contradicted = 0
        return
    if way * state.contradicted <= 0:
        state.contradicted, state.counted, state.factors = 0, 0.0, 0.0
    state.contradicted += way
    state.counted, state.factors = state.counted + count, state.factors + prediction.factor
    if abs(state.contradicted) >= CONTRADICTED_HOURS:
        start(state, submodel, state.hour, (state.counted + 1.0) / state.factors, 1.0)


@routine
def jolt(kalman: Kalman, variance: float) -> None:
    """Admit that the level may have stepped."""
    kalman.covariance[LEVEL, LEVEL] += variance * kalman.mean[LEVEL] ** 2


@inlined
def filtered(prediction: Prediction) -> float:
    """The intensity, given the count too."""
    return float(prediction.expected * (1.0 + prediction.signal * prediction.weight * prediction.innovation))


@routine
def smooth_back(later: Kalman, submodel: Submodel, prediction: Prediction) -> tuple[float, float]:
    """One step of the smoother, from the last hour to the first.

    `later` starts at zero and holds what later counts say: the weighted sum r of their innovations as its mean, and
    that sum's variance N as its covariance (Durbin and Koopman's backward recursion). Returns the relative change
    of the hour's intensity, and the relative variance left in it.
    """
    sums, information, loading, reach = later.mean, later.covariance, prediction.loading, prediction.reach
    for i in range(STATES):
        sums[i] *= submodel.persistence[i]
        for j in range(STATES):
            information[i, j] *= submodel.persistence[i] * submodel.persistence[j]
    weight = prediction.weight
    if weight > 0.0:
        along = (_row(later, 0, reach), _row(later, 1, reach), _row(later, 2, reach), _row(later, 3, reach))
        innovation, own = prediction.innovation, 0.0
        for i in range(STATES):
            innovation -= reach[i] * sums[i]
            own += reach[i] * along[i]
        for i in range(STATES):
            sums[i] += loading[i] * innovation * weight
            for j in range(STATES):
                both = loading[i] * loading[j] * (1.0 + weight * own)
                information[i, j] += weight * (both - loading[i] * along[j] - along[i] * loading[j])
    change, explained = 0.0, 0.0
    for i in range(STATES):
        change += reach[i] * sums[i]
        explained += reach[i] * _row(later, i, reach)
    return change, max(prediction.signal - explained, 0.0)


@inlined
def _row(kalman: Kalman, i: int, vector: Floats) -> float:
    total = 0.0
    for j in range(STATES):
        total += kalman.covariance[i, j] * vector[j]
    return total
