"""Values for hours without a good count, from the filter that is given the neighbours, and from its smoother."""

import math

from countstream.kernels.elementary import positive_log, small_exp
from countstream.kernels.hours import LocalHour
from countstream.kernels.jit import inlined, routine
from countstream.kernels.model import intervals, tracker
from countstream.kernels.model.filter import (
    LARGEST_EFFECT,
    Filter,
    Kalman,
    Prediction,
    advance,
    learn,
    predict,
    restart_if_contradicted,
    smooth_back,
    update,
)
from countstream.kernels.model.intervals import Calibration
from countstream.kernels.model.parameters import LEVEL, STATES, Model, Submodel, calendar_factor, day_effect
from countstream.kernels.model.tracker import Tracker
from countstream.kernels.records import Record, Table

CROWD_PERSISTENCE = 0.75  # per hour
CROWD_DEVIATIONS = 1.7  # beyond which a count at a gap's edge is a crowd
GUESS_VARIANCE = 0.3  # relative, of a crowd that nobody counted here
UNEVENNESS = 0.01  # the relative variance between the parts of an hour, beyond Poisson's


class Filler(Record):
    filter: Filter
    calibration: Calibration
    tracker: Tracker


class Step(Record):
    """One hour on the smoother's trail."""

    prediction: Prediction
    count: int  # that taught the filter, or negative
    local_hour: LocalHour
    value: float
    variance: float  # relative
    shared: bool  # the value is a share of a known total


@inlined
def step(
    filler: Filler,
    model: Model,
    local_hour: LocalHour,
    count: int,
    twin_count: int,
    typical: bool,
    prediction: Prediction,
) -> None:
    """Move on one hour, once the tracker has seen the neighbours. Only a `typical` count calibrates."""
    state, submodel = filler.filter, model.filling
    factor, crowd = calendar_factor(submodel, local_hour), 0.0
    if model.neighbours:
        tracker.track(filler.tracker, model, positive_log(day_effect(model.forecasting, local_hour)))
        factor *= small_exp(min(max(tracker.neighbour_effect(filler.tracker, model), -LARGEST_EFFECT), LARGEST_EFFECT))
        if twin_count >= 0:
            crowd = tracker.crowd(filler.tracker, model, local_hour.slot, twin_count) / state.kalman.mean[LEVEL]
            factor, crowd = factor + crowd, crowd / (factor + crowd)
    else:
        filler.tracker.missing = 0
    advance(state.kalman, submodel, 1)
    state.hour += 1
    predict(state.kalman, state, submodel, local_hour, factor, prediction)
    prediction.unseen = filler.tracker.unseen + GUESS_VARIANCE * crowd * crowd
    prediction.variance += prediction.unseen
    if count >= 0:
        update(state.kalman, submodel, prediction, count)
        if typical:
            lower, upper = intervals.bounds(filler.calibration, local_hour, prediction.expected, prediction.variance)
            intervals.calibrate(filler.calibration, local_hour, lower, upper, count)
        learn(state, submodel, local_hour, prediction)
        restart_if_contradicted(state, submodel, prediction, count)


@inlined
def is_alone(filler: Filler, model: Model) -> bool:
    """Whether no neighbour had a count in the latest hour."""
    return filler.tracker.missing == (1 << model.neighbours) - 1


@routine
def smooth(forward_pass: Table[Step], size: int, kalman: Kalman, corrections: Filter, submodel: Submodel) -> None:
    """Give each of the trail's first steps its value, given all their counts.

    `kalman` is the state before the first step, and is used up. The filter runs again from there, with the
    corrections as the hours after the gaps have left them.
    """
    for t in range(size):
        prediction = forward_pass[t].prediction
        advance(kalman, submodel, 1)
        predict(kalman, corrections, submodel, forward_pass[t].local_hour, prediction.factor, prediction)
        prediction.variance += prediction.unseen
        if forward_pass[t].count >= 0:
            update(kalman, submodel, prediction, forward_pass[t].count)
    for i in range(STATES):
        kalman.mean[i] = 0.0
        for j in range(STATES):
            kalman.covariance[i, j] = 0.0
    for t in range(size - 1, -1, -1):
        prediction = forward_pass[t].prediction
        change, signal = smooth_back(kalman, submodel, prediction)
        growth = 1.0 + change if change > 0.0 else math.exp(change)
        forward_pass[t].value = prediction.expected * growth
        forward_pass[t].variance = prediction.variance - prediction.signal + signal
        forward_pass[t].variance += prediction.poisson * (min(1.0 / growth, 10.0) - 1.0)
    _carry_over(forward_pass, size)


@routine
def _carry_over(forward_pass: Table[Step], size: int) -> None:
    """The filter takes a crowd for outliers. If it was there at a gap's edge, it was there in the gap too."""
    before = -1
    for after in range(size + 1):
        if after == size or forward_pass[after].count >= 0:
            if after > before + 1:
                _bridge(forward_pass, before, after, size)
            before = after


@routine
def _bridge(forward_pass: Table[Step], before: int, after: int, size: int) -> None:
    """Between the excesses at two edges, as an autoregression. One that a single hour has is a glitch."""
    left, right = _excess(forward_pass, before, size), _excess(forward_pass, after, size)
    left, right = (
        min(left, max(right, _excess(forward_pass, before - 1, size))),
        min(right, max(left, _excess(forward_pass, after + 1, size))),
    )
    for t in range(before + 1, after if left + right > 0.0 else 0):
        near, far = CROWD_PERSISTENCE ** (t - before), CROWD_PERSISTENCE ** (after - t)
        extra = (left * near * (1.0 - far * far) + right * far * (1.0 - near * near)) / (1.0 - (near * far) ** 2)
        forward_pass[t].value += extra
        forward_pass[t].variance += GUESS_VARIANCE * (extra / forward_pass[t].value) ** 2


@routine
def _excess(forward_pass: Table[Step], t: int, size: int) -> float:
    if not 0 <= t < size:
        return 0.0
    return max(
        forward_pass[t].count
        - forward_pass[t].value * (1.0 + min(CROWD_DEVIATIONS * math.sqrt(forward_pass[t].variance), 1.0)),
        0.0,
    )


@routine
def share_out(forward_pass: Table[Step], first: int, end: int, total: int) -> None:
    expected = 0.0
    for t in range(first, end):
        expected += forward_pass[t].value
    for t in range(first, end):
        share = forward_pass[t].value / expected
        forward_pass[t].value, forward_pass[t].shared = share * total, True
        forward_pass[t].variance *= 1.0 - share


@routine
def rest_of_hour(expected: float, variance: float, dispersion: float, part: int, share: float) -> tuple[float, float]:
    """The mean and relative variance of the uncounted rest, if `part` passed in that `share` of the hour."""
    doubt = max(variance - dispersion / expected, 0.0)  # about the hour's intensity
    trust = doubt / (doubt + dispersion / max(share * expected, 1.0 * part) + UNEVENNESS)
    rest = max((1.0 - share) * (expected + trust * (part / share - expected)), 1e-3)
    return rest, (1.0 - trust) * doubt + dispersion / rest + UNEVENNESS
