"""Follows a series' neighbours from hour to hour, to give the neighbours' term of the model even if some are absent.

A neighbour's deviation is the logarithm of its count less that of its typical week. It is modelled as a slowly moving
centre plus an AR(1) excess, and the neighbours' innovations as jointly normal. An absent neighbour's innovation is
replaced by its conditional mean given the others', which the sweep operator gives (Goodnight, 1979). An innovation that
the others contradict is clipped.
"""

import math
from typing import Annotated

import numpy as np

from countstream.kernels.arrays import Counts, Singles
from countstream.kernels.elementary import positive_log
from countstream.kernels.jit import inlined, routine
from countstream.kernels.model.parameters import NEIGHBOURS, Model
from countstream.kernels.records import Record

CENTRE_HOURS = 100.0  # The centre is an exponentially weighted mean over about this many hours.
PERSISTENCE = 0.6  # The excess keeps this share per hour.
CLIP = 4.0  # An innovation is clipped at this many standard deviations from its mean given the other neighbours.
LONG_ABSENCE_HOURS = 72  # After so long an absence a counter may read differently, so its bias is measured anew.
PROBATION_HOURS = 24  # That takes this many counts, during which it is still treated as absent.
ABSENCE_PERSISTENCE = 0.8  # The variance that absent neighbours have added keeps this share per hour.
CROWD_SLACK = 0.7  # The twin's logarithm must be this far above what is expected, so up to double is no crowd.
LEAST_CROWD = 12  # The twin must also have at least this count.
CROWD_SHARE = 0.8  # This share of the twin's crowd is expected to pass in the series' own direction.

ABSENT = np.float32(-1000.0)  # This stands for the deviation of a neighbour that has no count.


class Tracker(Record):
    """The neighbours' deviations, in the order of `Model.neighbour`."""

    seen: Annotated[Singles, NEIGHBOURS]  # This hour's deviations as counted, or ABSENT.
    innovation: Annotated[Singles, NEIGHBOURS]
    current: Annotated[Singles, NEIGHBOURS]  # This hour's deviations, with the absent ones imputed,
    previous: Annotated[Singles, NEIGHBOURS]  # and those of the hour before.
    centre: Annotated[Singles, NEIGHBOURS]
    excess: Annotated[Singles, NEIGHBOURS]  # over the centre
    bias: Annotated[Singles, NEIGHBOURS]  # How much higher its logarithm has read since its last long absence.
    absent: Annotated[Counts, NEIGHBOURS]  # It has had no count for this many hours.
    probation: Annotated[Counts, NEIGHBOURS]  # This many more counts must come before it is trusted again.
    unseen: float  # The relative variance that absent neighbours add to a fill.
    # A bit for each neighbour that is absent or on probation. The fields below are worked out again whenever the bits
    # change, which -1 forces.
    missing: int
    lost: float  # The missing neighbours add this to `unseen` each hour.
    present: Annotated[Singles, NEIGHBOURS]  # 1 or 0
    certainty: Annotated[Singles, NEIGHBOURS]  # The precision of each innovation, given the others that are present.
    swept: Annotated[Singles, NEIGHBOURS, NEIGHBOURS]  # `Model.precision`, with the missing neighbours swept out.


@routine
def reset(tracker: Tracker) -> None:
    tracker.unseen, tracker.missing = 0.0, -1
    for k in range(NEIGHBOURS):
        tracker.current[k] = tracker.previous[k] = tracker.centre[k] = tracker.excess[k] = tracker.bias[k] = 0.0
        tracker.absent[k] = tracker.probation[k] = tracker.innovation[k] = tracker.seen[k] = 0


@routine
def to_deviations(tracker: Tracker, model: Model, slot: int) -> None:
    """Turn the counts that the caller has put in `seen` into deviations for `track`. A negative count is absent."""
    neighbours = model.neighbours
    for k in range(NEIGHBOURS):
        # The typical value is NaN if the neighbour never counts in this slot.
        count, typical = tracker.seen[k], model.typical[slot, k]
        deviation = positive_log(count + model.floor[k]) - typical
        tracker.seen[k] = (deviation if (count >= 0.0) & (typical >= 0.0) else ABSENT) * (k < neighbours)


@routine
def track(tracker: Tracker, model: Model, day_effect: float) -> None:
    """Move on by an hour. `day_effect` is the deviation that the calendar leads one to expect of every neighbour."""
    absentees = 0
    for k in range(NEIGHBOURS):
        absentees |= (tracker.seen[k] < ABSENT / 2) | tracker.absent[k] | tracker.probation[k]
    missing = _note_absences(tracker, model) if absentees else 0
    if missing != tracker.missing:
        _sweep_absent(tracker, model, missing)
    calendar, outliers = np.float32(day_effect), np.float32(0.0)
    for k in range(NEIGHBOURS):
        tracker.excess[k] *= np.float32(PERSISTENCE)
        expected = tracker.bias[k] + tracker.centre[k] + tracker.excess[k] + calendar
        tracker.innovation[k] = (tracker.seen[k] - expected) * tracker.present[k]
        outliers += np.float32(tracker.innovation[k] ** 2 * tracker.certainty[k] > np.float32(CLIP * CLIP))
    if outliers:
        _clip_worst_outlier(tracker, model)
    if missing:
        _impute_absent(tracker, model)
    for k in range(NEIGHBOURS):
        excess = tracker.excess[k] + tracker.innovation[k]
        tracker.previous[k] = tracker.current[k]
        tracker.current[k] = tracker.centre[k] + excess + calendar
        tracker.centre[k] += excess * np.float32(1.0 / CENTRE_HOURS)
        tracker.excess[k] = excess * np.float32(1.0 - 1.0 / CENTRE_HOURS)
    if missing:
        _measure_biases(tracker, model)
    tracker.unseen = ABSENCE_PERSISTENCE * tracker.unseen + tracker.lost


@routine
def _note_absences(tracker: Tracker, model: Model) -> int:
    """Count the hours of absence, put returning neighbours on probation, and return the bits for `missing`."""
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
def _clip_worst_outlier(tracker: Tracker, model: Model) -> None:
    """Clip the innovation that the others contradict most. Only one is, since an outlier makes the rest look wrong."""
    worst, worst_square = -1, CLIP * CLIP
    for k in range(model.neighbours):
        if tracker.innovation[k] ** 2 * tracker.certainty[k] > CLIP * CLIP:
            square = _swept_row_times_innovations(tracker, k) ** 2 / tracker.certainty[k]
            if square > worst_square:
                worst, worst_square = k, square
    if worst >= 0:
        distance = _swept_row_times_innovations(tracker, worst) / tracker.certainty[worst]
        tracker.innovation[worst] -= distance * (1.0 - CLIP / math.sqrt(worst_square))


@routine
def _impute_absent(tracker: Tracker, model: Model) -> None:
    """Add to each absent neighbour's excess the conditional mean of its innovation."""
    for k in range(model.neighbours):
        if not tracker.present[k]:
            tracker.excess[k] -= _swept_row_times_innovations(tracker, k)


@inlined
def neighbour_effect(tracker: Tracker, model: Model) -> float:
    """Return the logarithm of the factor that the neighbours contribute."""
    effect = np.float32(0.0)
    for k in range(NEIGHBOURS):
        effect += model.weight[k] * tracker.current[k] + model.lag_weight[k] * tracker.previous[k]
    return float(effect)


@routine
def expected_crowd(tracker: Tracker, model: Model, slot: int, count: int) -> float:
    """Return the extra traffic to expect if the twin's `count` is far more than the neighbours explain.

    A crowd that passes one way mostly passes the other way too.
    """
    k, explained = model.crowd_from, 0.0
    if count < LEAST_CROWD or np.isnan(model.typical[slot, k]):
        return 0.0
    for j in range(NEIGHBOURS):
        explained += (model.weight[j] + model.lag_weight[j]) * (tracker.current[j] - tracker.centre[j])
    beyond = positive_log(count + model.floor[k]) - model.typical[slot, k] - tracker.centre[k] - tracker.bias[k]
    beyond -= explained + CROWD_SLACK
    return CROWD_SHARE * model.crowd_share * count * (1.0 - math.exp(-beyond)) if beyond > 0.0 else 0.0


@inlined
def _swept_row_times_innovations(tracker: Tracker, k: int) -> np.float32:
    total = np.float32(0.0)
    for j in range(NEIGHBOURS):
        total += tracker.swept[k, j] * tracker.innovation[j]
    return total


@routine
def _measure_biases(tracker: Tracker, model: Model) -> None:
    """Average, for each neighbour on probation, how far its counts lie from the values imputed for it."""
    for k in range(model.neighbours):
        if tracker.probation[k] > 0 and tracker.absent[k] == 0:
            tracker.probation[k] -= 1
            misfit = tracker.seen[k] - tracker.current[k] - tracker.bias[k]
            tracker.bias[k] += misfit / (PROBATION_HOURS - tracker.probation[k])


@routine
def _sweep_absent(tracker: Tracker, model: Model, missing: int) -> None:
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
