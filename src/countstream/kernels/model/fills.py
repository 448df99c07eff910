"""Provisional fills, from the Kalman filter that is given the neighbours, and from its fixed-interval smoother.

Two additions cover crowds, such as those of an event, which the filter takes for outliers. A crowd is expected in a gap
if the twin counted one at the time, or if the series counted one at the gap's edges.
"""

import math

from countstream.kernels.elementary import positive_log
from countstream.kernels.hours import LocalHour
from countstream.kernels.jit import inlined, routine
from countstream.kernels.model import intervals, tracker
from countstream.kernels.model.filter import (
    Filter,
    Kalman,
    Prediction,
    advance,
    effect_factor,
    predict,
    restart_if_contradicted,
    smoother_step,
    update,
    update_daily_correction,
)
from countstream.kernels.model.intervals import Calibration
from countstream.kernels.model.parameters import LEVEL, STATES, Model, Submodel, calendar_factor, day_effect
from countstream.kernels.model.tracker import Tracker
from countstream.kernels.records import Record, Table

CROWD_PERSISTENCE = 0.75  # This share of a crowd is left after an hour.
CROWD_DEVIATIONS = 1.7  # What a count has beyond this many standard deviations above its smoothed value is a crowd.
CROWD_VARIANCE = 0.3  # A crowd that the series did not count itself has this relative variance.
PART_VARIANCE = 0.01  # Traffic varies between the parts of an hour by this relative variance, beyond Poisson noise.
LARGEST_POISSON_GROWTH = 10.0  # Where smoothing lowers a value, its relative Poisson variance grows at most so much.


class Filler(Record):
    """The filling filter, with all else that moves on with it from hour to hour."""

    filter: Filter
    calibration: Calibration  # of the fills' intervals
    tracker: Tracker


class Step(Record):
    """One hour of the filter's forward pass, and the fill that the smoother makes of it."""

    prediction: Prediction
    count: int  # It is negative if the hour has no count that is used for training.
    local_hour: LocalHour
    value: float
    variance: float  # relative to the square of the value
    shared: bool  # The value is a share of a known total.


@inlined
def step(
    filler: Filler,
    model: Model,
    local_hour: LocalHour,
    count: int,
    twin_count: int,
    calibrates: bool,
    prediction: Prediction,
) -> None:
    """Move the filler on by an hour, whose neighbours' counts have been through `tracker.to_deviations`.

    Either count is negative if there is none. The intervals learn from the count only if it `calibrates`.
    """
    state, submodel = filler.filter, model.filling
    factor, crowd = calendar_factor(submodel, local_hour), 0.0
    if model.neighbours:
        tracker.track(filler.tracker, model, positive_log(day_effect(model.forecasting, local_hour)))
        factor *= effect_factor(tracker.neighbour_effect(filler.tracker, model))
        if twin_count >= 0:
            crowd = (
                tracker.expected_crowd(filler.tracker, model, local_hour.slot, twin_count) / state.kalman.mean[LEVEL]
            )
            factor, crowd = factor + crowd, crowd / (factor + crowd)
    else:
        filler.tracker.missing = 0
    advance(state.kalman, submodel, 1)
    state.hour += 1
    predict(state.kalman, state, submodel, local_hour, factor, prediction)
    prediction.absence_variance = filler.tracker.unseen + CROWD_VARIANCE * crowd * crowd
    prediction.variance += prediction.absence_variance
    if count >= 0:
        update(state.kalman, submodel, prediction, count)
        if calibrates:
            lower, upper = intervals.bounds(filler.calibration, local_hour, prediction.expected, prediction.variance)
            intervals.calibrate(filler.calibration, local_hour, lower, upper, count)
        update_daily_correction(state, submodel, local_hour, prediction)
        restart_if_contradicted(state, submodel, prediction, count)


@inlined
def is_alone(filler: Filler, model: Model) -> bool:
    """Tell whether all neighbours were absent in the latest hour."""
    return filler.tracker.missing == (1 << model.neighbours) - 1


@routine
def smooth(forward_pass: Table[Step], size: int, kalman: Kalman, corrections: Filter, submodel: Submodel) -> None:
    """Give each of the first `size` steps its smoothed value and variance, given the counts of all of them.

    `kalman` is the state before the first step, and is overwritten. The filter runs again from there, so that the
    gaps benefit from the daily `corrections` that were learned after them.
    """
    for t in range(size):
        prediction = forward_pass[t].prediction
        advance(kalman, submodel, 1)
        predict(kalman, corrections, submodel, forward_pass[t].local_hour, prediction.factor, prediction)
        prediction.variance += prediction.absence_variance
        if forward_pass[t].count >= 0:
            update(kalman, submodel, prediction, forward_pass[t].count)
    for i in range(STATES):  # From here on, `kalman` holds the smoother's r and N.
        kalman.mean[i] = 0.0
        for j in range(STATES):
            kalman.covariance[i, j] = 0.0
    for t in range(size - 1, -1, -1):
        prediction = forward_pass[t].prediction
        change, smoothed_variance = smoother_step(kalman, submodel, prediction)
        growth = 1.0 + change if change > 0.0 else math.exp(change)  # The value must stay positive.
        forward_pass[t].value = prediction.expected * growth
        forward_pass[t].variance = prediction.variance - prediction.signal_variance + smoothed_variance
        forward_pass[t].variance += prediction.poisson_variance * (min(1.0 / growth, LARGEST_POISSON_GROWTH) - 1.0)
    _add_crowds_to_gaps(forward_pass, size)


@routine
def _add_crowds_to_gaps(forward_pass: Table[Step], size: int) -> None:
    """Raise the fills of each gap that has a crowd at its edge, since the crowd was there in the gap too."""
    before = -1
    for after in range(size + 1):
        if after == size or forward_pass[after].count >= 0:
            if after > before + 1:
                _interpolate_crowd(forward_pass, before, after, size)
            before = after


@routine
def _interpolate_crowd(forward_pass: Table[Step], before: int, after: int, size: int) -> None:
    """Add to a gap the conditional mean of an AR(1) process, given the crowds at its two edges.

    A crowd in a single hour may be a glitch. So an edge's crowd counts only as far as the other edge, or the next hour
    away from the gap, has one too.
    """
    left, right = _crowd_size(forward_pass, before, size), _crowd_size(forward_pass, after, size)
    left, right = (
        min(left, max(right, _crowd_size(forward_pass, before - 1, size))),
        min(right, max(left, _crowd_size(forward_pass, after + 1, size))),
    )
    for t in range(before + 1, after if left + right > 0.0 else 0):
        near, far = CROWD_PERSISTENCE ** (t - before), CROWD_PERSISTENCE ** (after - t)
        extra = (left * near * (1.0 - far * far) + right * far * (1.0 - near * near)) / (1.0 - (near * far) ** 2)
        forward_pass[t].value += extra
        forward_pass[t].variance += CROWD_VARIANCE * (extra / forward_pass[t].value) ** 2


@routine
def _crowd_size(forward_pass: Table[Step], t: int, size: int) -> float:
    """Return how far the count of step `t` lies above what its smoothed value and variance allow."""
    if not 0 <= t < size:
        return 0.0
    return max(
        forward_pass[t].count
        - forward_pass[t].value * (1.0 + min(CROWD_DEVIATIONS * math.sqrt(forward_pass[t].variance), 1.0)),
        0.0,
    )


@routine
def share_out(forward_pass: Table[Step], first: int, end: int, total: int) -> None:
    """Scale the values of the steps from `first` up to `end`, so that they add up to a known total."""
    expected = 0.0
    for t in range(first, end):
        expected += forward_pass[t].value
    for t in range(first, end):
        share = forward_pass[t].value / expected
        forward_pass[t].value, forward_pass[t].shared = share * total, True
        forward_pass[t].variance *= 1.0 - share


@routine
def rest_of_hour(expected: float, variance: float, dispersion: float, part: int, share: float) -> tuple[float, float]:
    """Return the mean and relative variance of an hour's uncounted rest, if `part` was counted in `share` of it.

    This is a scalar Kalman update of the hour's expected count by the part.
    """
    signal_variance = max(variance - dispersion / expected, 0.0)
    gain = signal_variance / (signal_variance + dispersion / max(share * expected, 1.0 * part) + PART_VARIANCE)
    rest = max((1.0 - share) * (expected + gain * (part / share - expected)), 1e-3)
    return rest, (1.0 - gain) * signal_variance + dispersion / rest + PART_VARIANCE
