"""Values for hours without a good count, from the filter that is given the neighbours, and from its smoother."""

import math

from countstream.kernels.elementary import positive_log, small_exp
from countstream.kernels.hours import Moment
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
from countstream.kernels.model.parameters import LEVEL, STATES, Channel, Model, calendar_factor, day_effect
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
    moment: Moment
    value: float
    variance: float  # relative
    shared: bool  # the value is a share of a known total


@inlined
def step(
    filler: Filler, model: Model, moment: Moment, count: int, twin_count: int, typical: bool, prediction: Prediction
) -> None:
    """Move on one hour, once the tracker has seen the neighbours. Only a `typical` count calibrates."""
    state, channel = filler.filter, model.filling
    factor, crowd = calendar_factor(channel, moment), 0.0
    if model.neighbours:
        tracker.track(filler.tracker, model, positive_log(day_effect(model.forecasting, moment)))
        factor *= small_exp(min(max(tracker.neighbour_effect(filler.tracker, model), -LARGEST_EFFECT), LARGEST_EFFECT))
        if twin_count >= 0:
            crowd = tracker.crowd(filler.tracker, model, moment.slot, twin_count) / state.kalman.mean[LEVEL]
            factor, crowd = factor + crowd, crowd / (factor + crowd)
    else:
        filler.tracker.missing = 0
    advance(state.kalman, channel, 1)
    state.hour += 1
    predict(state.kalman, state, channel, moment, factor, prediction)
    prediction.unseen = filler.tracker.unseen + GUESS_VARIANCE * crowd * crowd
    prediction.variance += prediction.unseen
    if count >= 0:
        update(state.kalman, channel, prediction, count)
        if typical:
            lower, upper = intervals.bounds(filler.calibration, moment, prediction.expected, prediction.variance)
            intervals.calibrate(filler.calibration, moment, lower, upper, count)
        learn(state, channel, moment, prediction)
        restart_if_contradicted(state, channel, prediction, count)


@inlined
def is_alone(filler: Filler, model: Model) -> bool:
    """Whether no neighbour had a count in the latest hour."""
    return filler.tracker.missing == (1 << model.neighbours) - 1


@routine
def smooth(trail: Table[Step], size: int, kalman: Kalman, corrections: Filter, channel: Channel) -> None:
    """Give each of the trail's first steps its value, given all their counts.

    `kalman` is the state before the first step, and is used up. The filter runs again from there, with the
    corrections as the hours after the gaps have left them.
    """
    for t in range(size):
        prediction = trail[t].prediction
        advance(kalman, channel, 1)
        predict(kalman, corrections, channel, trail[t].moment, prediction.factor, prediction)
        prediction.variance += prediction.unseen
        if trail[t].count >= 0:
            update(kalman, channel, prediction, trail[t].count)
    for i in range(STATES):
        kalman.mean[i] = 0.0
        for j in range(STATES):
            kalman.covariance[i, j] = 0.0
    for t in range(size - 1, -1, -1):
        prediction = trail[t].prediction
        change, signal = smooth_back(kalman, channel, prediction)
        growth = 1.0 + change if change > 0.0 else math.exp(change)
        trail[t].value = prediction.expected * growth
        trail[t].variance = prediction.variance - prediction.signal + signal
        trail[t].variance += prediction.poisson * (min(1.0 / growth, 10.0) - 1.0)
    _carry_over(trail, size)


@routine
def _carry_over(trail: Table[Step], size: int) -> None:
    """The filter takes a crowd for outliers. If it was there at a gap's edge, it was there in the gap too."""
    before = -1
    for after in range(size + 1):
        if after == size or trail[after].count >= 0:
            if after > before + 1:
                _bridge(trail, before, after, size)
            before = after


@routine
def _bridge(trail: Table[Step], before: int, after: int, size: int) -> None:
    """Between the excesses at two edges, as an autoregression. One that a single hour has is a glitch."""
    left, right = _excess(trail, before, size), _excess(trail, after, size)
    left, right = (
        min(left, max(right, _excess(trail, before - 1, size))),
        min(right, max(left, _excess(trail, after + 1, size))),
    )
    for t in range(before + 1, after if left + right > 0.0 else 0):
        near, far = CROWD_PERSISTENCE ** (t - before), CROWD_PERSISTENCE ** (after - t)
        extra = (left * near * (1.0 - far * far) + right * far * (1.0 - near * near)) / (1.0 - (near * far) ** 2)
        trail[t].value += extra
        trail[t].variance += GUESS_VARIANCE * (extra / trail[t].value) ** 2


@routine
def _excess(trail: Table[Step], t: int, size: int) -> float:
    if not 0 <= t < size:
        return 0.0
    return max(trail[t].count - trail[t].value * (1.0 + min(CROWD_DEVIATIONS * math.sqrt(trail[t].variance), 1.0)), 0.0)


@routine
def share_out(trail: Table[Step], first: int, end: int, total: int) -> None:
    expected = 0.0
    for t in range(first, end):
        expected += trail[t].value
    for t in range(first, end):
        share = trail[t].value / expected
        trail[t].value, trail[t].shared = share * total, True
        trail[t].variance *= 1.0 - share


@routine
def rest_of_hour(expected: float, variance: float, dispersion: float, part: int, share: float) -> tuple[float, float]:
    """The mean and relative variance of the uncounted rest, if `part` passed in that `share` of the hour."""
    doubt = max(variance - dispersion / expected, 0.0)  # about the hour's intensity
    trust = doubt / (doubt + dispersion / max(share * expected, 1.0 * part) + UNEVENNESS)
    rest = max((1.0 - share) * (expected + trust * (part / share - expected)), 1e-3)
    return rest, (1.0 - trust) * doubt + dispersion / rest + UNEVENNESS
