"""What the neighbours say about an hour, whichever of them are there.

Each neighbour's deviation is a slow centre plus an autoregressive excess. An absent neighbour's innovation is
replaced by its expectation given the others', and one that the others contradict is pulled back towards it.
"""

import math
from typing import Annotated

import numpy as np

from countstream.kernels.arrays import Counts, Singles
from countstream.kernels.elementary import positive_log
from countstream.kernels.jit import inlined, routine
from countstream.kernels.model.parameters import NEIGHBOURS, Model
from countstream.kernels.records import Record

CENTRE_HOURS = 100.0
PERSISTENCE = 0.6  # of the excess, per hour
CLIP = 4.0  # standard deviations, given the other neighbours
LONG_ABSENCE_HOURS = 72  # after it a counter may read differently, so its bias is measured anew
PROBATION_HOURS = 24
UNSEEN_PERSISTENCE = 0.8  # of the variance that absent neighbours add
CROWD_SLACK = 0.7  # logarithmic; a twin that counts double is no crowd
LEAST_CROWD = 12  # counts
CROWD_SHARE = 0.8  # of its crowd, that is expected the other way

ABSENT = np.float32(-1000.0)


class Tracker(Record):
    """The neighbours' logarithmic deviations from their typical week, with the absent ones filled in."""

    seen: Annotated[Singles, NEIGHBOURS]  # as counted, or ABSENT
    innovation: Annotated[Singles, NEIGHBOURS]
    current: Annotated[Singles, NEIGHBOURS]
    previous: Annotated[Singles, NEIGHBOURS]
    centre: Annotated[Singles, NEIGHBOURS]
    excess: Annotated[Singles, NEIGHBOURS]  # over the centre
    bias: Annotated[Singles, NEIGHBOURS]
    absent: Annotated[Counts, NEIGHBOURS]  # hours
    probation: Annotated[Counts, NEIGHBOURS]  # counts still to be seen before a returning neighbour is trusted
    unseen: float  # the variance that absent neighbours add to a fill
    missing: int  # a bit for each absent neighbour; -1 if the rest is to be worked out again
    lost: float  # what they add to `unseen` each hour
    present: Annotated[Singles, NEIGHBOURS]  # 1 or 0
    certainty: Annotated[Singles, NEIGHBOURS]  # the precision of each, given the others
    swept: Annotated[Singles, NEIGHBOURS, NEIGHBOURS]  # the precision, with them swept out


@routine
def reset(tracker: Tracker) -> None:
    tracker.unseen, tracker.missing = 0.0, -1
    for k in range(NEIGHBOURS):
        tracker.current[k] = tracker.previous[k] = tracker.centre[k] = tracker.excess[k] = tracker.bias[k] = 0.0
        tracker.absent[k] = tracker.probation[k] = tracker.innovation[k] = tracker.seen[k] = 0


@routine
def deviate(tracker: Tracker, model: Model, slot: int) -> None:
    """Before `track`, turn the counts that the caller has put in `seen` into deviations. A negative one is absent."""
    neighbours = model.neighbours
    for k in range(NEIGHBOURS):
        count, typical = (
            tracker.seen[k],
            model.typical[slot, k],
        )  # NaN if it never counts in this slot
        deviation = positive_log(count + model.floor[k]) - typical
        tracker.seen[k] = (deviation if (count >= 0.0) & (typical >= 0.0) else ABSENT) * (k < neighbours)


@routine
def track(tracker: Tracker, model: Model, day_effect: float) -> None:
    """Move on one hour. `day_effect` is the deviation that the calendar leads one to expect of every neighbour."""
    absentees = 0
    for k in range(NEIGHBOURS):
        absentees |= (tracker.seen[k] < ABSENT / 2) | tracker.absent[k] | tracker.probation[k]
    missing = _note_absences(tracker, model) if absentees else 0
    if missing != tracker.missing:
        _sweep(tracker, model, missing)
    usual, largest = np.float32(day_effect), np.float32(0.0)
    for k in range(NEIGHBOURS):
        tracker.excess[k] *= np.float32(PERSISTENCE)
        expected = tracker.bias[k] + tracker.centre[k] + tracker.excess[k] + usual
        tracker.innovation[k] = (tracker.seen[k] - expected) * tracker.present[k]
        largest += np.float32(tracker.innovation[k] ** 2 * tracker.certainty[k] > np.float32(CLIP * CLIP))
    if largest:
        _pull_back(tracker, model)
    if missing:
        _complete(tracker, model)
    for k in range(NEIGHBOURS):
        excess = tracker.excess[k] + tracker.innovation[k]
        tracker.previous[k] = tracker.current[k]
        tracker.current[k] = tracker.centre[k] + excess + usual
        tracker.centre[k] += excess * np.float32(1.0 / CENTRE_HOURS)
        tracker.excess[k] = excess * np.float32(1.0 - 1.0 / CENTRE_HOURS)
    if missing:
        _measure_biases(tracker, model)
    tracker.unseen = UNSEEN_PERSISTENCE * tracker.unseen + tracker.lost


@routine
def _note_absences(tracker: Tracker, model: Model) -> int:
    missing = 0
    for k in range(model.neighbours):
        if tracker.seen[k] < ABSENT / 2:
            tracker.absent[k] += 1
        else:
            if tracker.absent[k] >= LONG_ABSENCE_HOURS:
                tracker.probation[k] = PROBATION_HOURS
            tracker.absent[k] = 0
        missing |= (tracker.absent[k] + tracker.probation[k] > 0) << k
    return missing


@routine
def _pull_back(tracker: Tracker, model: Model) -> None:
    """The neighbour that the others contradict most."""
    worst, worst_square = -1, CLIP * CLIP
    for k in range(model.neighbours):
        if tracker.innovation[k] ** 2 * tracker.certainty[k] > CLIP * CLIP:
            square = _implied(tracker, k) ** 2 / tracker.certainty[k]
            if square > worst_square:
                worst, worst_square = k, square
    if worst >= 0:
        distance = _implied(tracker, worst) / tracker.certainty[worst]
        tracker.innovation[worst] -= distance * (1.0 - CLIP / math.sqrt(worst_square))


@routine
def _complete(tracker: Tracker, model: Model) -> None:
    for k in range(model.neighbours):
        if not tracker.present[k]:
            tracker.excess[k] -= _implied(tracker, k)


@inlined
def neighbour_effect(tracker: Tracker, model: Model) -> float:
    """The logarithm of the factor that the neighbours contribute."""
    effect = np.float32(0.0)
    for k in range(NEIGHBOURS):
        effect += model.weight[k] * tracker.current[k] + model.lag_weight[k] * tracker.previous[k]
    return float(effect)


@routine
def crowd(tracker: Tracker, model: Model, slot: int, count: int) -> float:
    """How many more to expect, if the twin counts far more than the neighbours explain: a crowd passes both ways."""
    k, explained = model.crowd_from, 0.0
    if count < LEAST_CROWD or np.isnan(model.typical[slot, k]):
        return 0.0
    for j in range(NEIGHBOURS):
        explained += (model.weight[j] + model.lag_weight[j]) * (tracker.current[j] - tracker.centre[j])
    beyond = positive_log(count + model.floor[k]) - model.typical[slot, k] - tracker.centre[k] - tracker.bias[k]
    beyond -= explained + CROWD_SLACK
    return CROWD_SHARE * model.crowd_share * count * (1.0 - math.exp(-beyond)) if beyond > 0.0 else 0.0


@inlined
def _implied(tracker: Tracker, k: int) -> np.float32:
    total = np.float32(0.0)
    for j in range(NEIGHBOURS):
        total += tracker.swept[k, j] * tracker.innovation[j]
    return total


@routine
def _measure_biases(tracker: Tracker, model: Model) -> None:
    for k in range(model.neighbours):
        if tracker.probation[k] > 0 and tracker.absent[k] == 0:
            tracker.probation[k] -= 1
            misfit = tracker.seen[k] - tracker.current[k] - tracker.bias[k]
            tracker.bias[k] += misfit / (PROBATION_HOURS - tracker.probation[k])


@routine
def _sweep(tracker: Tracker, model: Model, missing: int) -> None:
    """Sweep the absent neighbours out of the precision matrix.

    The rows of those present then hold their own joint precision, the rows of those absent hold their negated
    regression on those present, and the block between absent ones holds their negated conditional covariance.
    """
    swept = tracker.swept
    for i in range(NEIGHBOURS):
        for j in range(NEIGHBOURS):
            swept[i, j] = model.precision[i, j]
    for k in range(model.neighbours):
        if missing >> k & 1:
            pivot = 1.0 / swept[k, k]
            for i in range(NEIGHBOURS):
                for j in range(NEIGHBOURS):
                    if i != k and j != k:
                        swept[i, j] -= swept[i, k] * swept[k, j] * pivot
            for i in range(NEIGHBOURS):
                swept[i, k] = swept[k, i] = swept[k, i] * pivot
            swept[k, k] = -pivot
    lost = 0.0
    for k in range(NEIGHBOURS):
        tracker.present[k] = k < model.neighbours and not missing >> k & 1
        tracker.certainty[k] = swept[k, k]
    for i in range(model.neighbours):
        for j in range(model.neighbours):
            if missing >> i & missing >> j & 1:
                lost -= (model.weight[i] + model.lag_weight[i]) * swept[i, j] * (model.weight[j] + model.lag_weight[j])
    tracker.missing, tracker.lost = missing, max(lost, 0.0)
