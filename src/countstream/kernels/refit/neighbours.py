"""Which series tell most about another, and with what weights.

Deviations are compared after their slow part is removed and the rest is whitened. That is how the filter will see
them: its own states take care of whatever lasts.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import Counts, Flags, Floats, Integers, Singles, wide_unsigned
from countstream.kernels.elementary import positive_log, small_exp
from countstream.kernels.hours import DAY, WEEK, LocalHour
from countstream.kernels.jit import allocating, routine
from countstream.kernels.model import tracker
from countstream.kernels.model.fills import Filler
from countstream.kernels.model.filter import LARGEST_EFFECT
from countstream.kernels.model.parameters import (
    NEIGHBOURS,
    PEERS,
    Model,
    day_effect,
)
from countstream.kernels.model.tracker import Tracker
from countstream.kernels.records import Table
from countstream.kernels.ridge import add_ridge, gram, ridge, sweep

# The filling channel sees so many hours. Its fills are provisional, so more are not worth the time.
FOLLOWED_HOURS = 28 * WEEK
COMPARED_HOURS = 24 * WEEK
HALF_LIFE_HOURS = 150.0 * DAY
SLOW_HOURS = 180.0
WHITENING = 0.5  # of the hour before
FLOOR_SHARE = 0.01  # of the mean count, added before taking logarithms
LARGEST_DEVIATION = 3.0  # mean absolute deviations
BUSY_POWER = 0.7  # busy hours weigh more
RIDGE = 0.02
YOUNG_RIDGE = 60.0  # over the number of hours
LEAST_SHARED_HOURS = 8 * DAY  # so that the typical week does not explain everything
LEAST_SHARED_WEIGHT = 0.2
SILENT_HOURS = 2 * WEEK  # a candidate without counts for so long is passed over
LEAST_PEER_CORRELATION = 0.1
LEAST_TWIN_CORRELATION = 0.2  # for its crowds to count
UNLIKE_COST = 0.3  # in correlation, per logarithmic distance between typical weeks: two directions carry about as much
LEAST_DAMPING = 0.3
LEAST_GAIN = 3.0  # over the number of hours: the share of variance that one more neighbour must explain


class Candidates(NamedTuple):
    series: Integers
    siblings: Flags  # whether each belongs to the same station
    counts: Counts  # by candidate and hour, as in History
    innovations: NDArray[np.int16]  # likewise


@allocating
def hour_weights(counts: Counts, local_hours: Table[LocalHour], profile: Singles) -> Singles:
    """Recent and busy hours weigh more. The weights sum to 1."""
    size = len(counts)
    busy, weights = np.empty(WEEK, np.float32), np.zeros(size, np.float32)
    for slot in range(WEEK):
        busy[slot] = profile[slot] ** BUSY_POWER
    recency, kept, total = 1.0, 0.5 ** (1.0 / HALF_LIFE_HOURS), 1e-30
    for back in range(1, size):
        if counts[-back] >= 0 and counts[-back - 1] >= 0:
            weights[-back] = recency * busy[local_hours[-back].slot]
            total += weights[-back]
        recency *= kept
    for t in range(size):
        weights[t] /= total
    return weights


class Hours(NamedTuple):
    """What the deviations of all series have in common."""

    recency: Singles
    starts: Integers  # From one of these hours up to the next, each slot follows the one before.
    slots: Integers  # Each such run begins with this slot.


@allocating
def hours_of(local_hours: Table[LocalHour]) -> Hours:
    size, runs = len(local_hours), 0
    recency, starts, slots = np.empty(size, np.float32), np.empty(size + 1, np.int64), np.empty(size, np.int64)
    weight, kept = 1.0, 0.5 ** (1.0 / HALF_LIFE_HOURS)
    for t in range(size):
        recency[size - 1 - t], weight = weight, weight * kept
        if t == 0 or local_hours[t].slot != local_hours[t - 1].slot + 1:
            starts[runs], slots[runs], runs = t, local_hours[t].slot, runs + 1
    starts[runs] = size
    return Hours(recency, starts[: runs + 1], slots[:runs])


@allocating
def deviate(counts: Counts, hours: Hours, typical: Singles, deviations: Singles) -> int:
    """Write the typical week's logarithms and the latest deviations from them, NaN if absent. Returns the floor."""
    skipped, total, seen = len(counts) - len(deviations), 0, 0
    for t in range(len(deviations)):
        count = counts[wide_unsigned(skipped + t)]
        total, seen = total + max(count, 0), seen + (count >= 0)
    floor = 1 + int(FLOOR_SHARE * total / max(seen, 1) + 0.5)
    for t in range(len(deviations)):
        count = counts[wide_unsigned(skipped + t)]
        deviations[t] = positive_log(1.0 * count + floor) if count >= 0 else np.nan
    sums, weights, zero = np.zeros(WEEK, np.float32), np.zeros(WEEK, np.float32), np.float32(0.0)
    recency, starts, slots = hours
    for run in range(len(slots)):
        first, slot = starts[run], slots[run]
        for i in range(starts[run + 1] - first):
            weighted = recency[wide_unsigned(first + i)] * deviations[wide_unsigned(first + i)]
            sums[wide_unsigned(slot + i)] += weighted if weighted >= zero else zero
        for i in range(starts[run + 1] - first):
            weight, logarithm = recency[wide_unsigned(first + i)], deviations[wide_unsigned(first + i)]
            weights[wide_unsigned(slot + i)] += weight if logarithm >= zero else zero
    for i in range(WEEK):
        typical[i] = sums[i] / weights[i]
    for run in range(len(slots)):
        first, slot = starts[run], slots[run]
        for i in range(starts[run + 1] - first):
            deviations[wide_unsigned(first + i)] -= typical[wide_unsigned(slot + i)]
    return floor


@allocating
def whiten(deviations: Singles) -> None:
    """In place; absent hours become 0. The slow part is an exponentially weighted mean, which moves once a day."""
    size, zero = len(deviations), np.float32(0.0)
    slow, excess = zero, np.zeros(size + DAY + 1, np.float32)
    for t in range(size):
        excess[wide_unsigned(t + 1)] = deviations[t]
    for first in range(1, size + 1, DAY):
        total = zero
        for i in range(DAY):
            value = excess[wide_unsigned(first + i)] - slow
            excess[wide_unsigned(first + i)] = value = zero if np.isnan(value) else value
            total += value
        slow += total * np.float32(1.0 / (SLOW_HOURS + DAY / 2))
    sizes, seen = zero, np.float32(1.0)
    for t in range(size):
        is_absent, whitened = np.isnan(deviations[t]), excess[wide_unsigned(t + 1)] - np.float32(WHITENING) * excess[t]
        deviations[t] = value = zero if is_absent else whitened
        sizes, seen = sizes + abs(value), seen + np.float32(not is_absent)
    largest = np.float32(LARGEST_DEVIATION * sizes / seen)
    for t in range(size):
        deviations[t] = min(max(deviations[t], -largest), largest)


@allocating
def choose(
    own: Counts, candidates: Candidates, local_hours: Table[LocalHour], weights: Singles, model: Model
) -> Integers:
    """Pick neighbours one by one for what they add, and peers for their likeness. Returns the neighbours' rows."""
    size, weights = len(candidates.series), weights[-COMPARED_HOURS:]
    weights = weights / np.float32(weights.sum() + 1e-30)
    deviations, typical = np.empty((size + 1, len(weights)), np.float32), np.empty((size + 1, WEEK), np.float32)
    floors, eligible = np.zeros(size, np.int64), np.zeros(size, np.bool_)
    hours = hours_of(local_hours[-COMPARED_HOURS:])
    deviate(own, hours, typical[size], deviations[size])
    whiten(deviations[size])
    for c in range(size):
        floors[c] = deviate(candidates.counts[c], hours, typical[c], deviations[c])
        eligible[c] = _is_eligible(deviations[c], weights)
        whiten(deviations[c])
    products = gram(deviations, weights)
    twin_likeness = _choose_peers(products, typical, eligible, candidates, model)
    add_ridge(products, RIDGE)
    rows, least_gain = np.empty(NEIGHBOURS, np.int64), LEAST_GAIN / max((weights > 0.0).sum(), 1)
    model.neighbours = 0
    for k in range(NEIGHBOURS):
        best, best_gain = -1, least_gain * products[size, size]
        for c in range(size):
            gain = products[size, c] * abs(products[size, c]) / products[c, c]
            if eligible[c] and gain > best_gain:
                best, best_gain = c, gain
        if best < 0:
            break
        sweep(products, best)
        rows[k], eligible[best], model.neighbours = best, False, k + 1
        model.neighbour[k], model.floor[k] = candidates.series[best], floors[best]
        for slot in range(WEEK):
            model.typical[slot, k] = typical[best, slot]
    model.crowd_from = -1
    for k in range(model.neighbours):
        if model.neighbour[k] == model.twin and twin_likeness > LEAST_TWIN_CORRELATION:
            model.crowd_from, model.crowd_share = k, _ratio(own, candidates.counts[rows[k]])
    _fit_precision(deviations, rows[: model.neighbours], weights, model)
    return rows[: model.neighbours]


@routine
def _is_eligible(deviations: Singles, weights: Singles) -> bool:
    shared_weight, shared_hours, recent = np.float32(0.0), 0, 0
    for t in range(len(weights)):
        present, weight = not np.isnan(deviations[t]), weights[t]
        shared_weight += weight if present else np.float32(0.0)
        shared_hours += present & (weight > 0.0)
        recent += present & (t >= len(weights) - SILENT_HOURS)
    return bool(shared_weight > LEAST_SHARED_WEIGHT and shared_hours >= LEAST_SHARED_HOURS and recent > 0)


@allocating
def _choose_peers(products: Floats, typical: Singles, eligible: Flags, candidates: Candidates, model: Model) -> float:
    """And the closest series, and the twin, whose correlation is returned."""
    size = len(eligible)
    likeness = np.zeros(size + 1)
    model.twin = model.closest = -1
    twin_likeness, twin_score, closest_likeness = 0.0, -math.inf, LEAST_PEER_CORRELATION
    for c in range(size):
        likeness[c] = products[size, c] / math.sqrt(products[size, size] * products[c, c] + 1e-30) * eligible[c]
        if likeness[c] > closest_likeness:
            model.closest, closest_likeness = candidates.series[c], likeness[c]
        if eligible[c] and candidates.siblings[c]:
            score = likeness[c] - UNLIKE_COST * _distance(typical, c, size)
            if score > twin_score:
                model.twin, twin_likeness, twin_score = candidates.series[c], likeness[c], score
            likeness[c] = 0.0
    model.peers = 0
    while model.peers < PEERS:
        best = size
        for c in range(size):
            best = c if likeness[c] > max(likeness[best], LEAST_PEER_CORRELATION) else best
        if best == size:
            break
        model.peer[model.peers], likeness[best] = candidates.series[best], 0.0
        model.peers += 1
    return twin_likeness


@routine
def _ratio(own: Counts, other: Counts) -> float:
    total = other_total = 1.0
    for t in range(max(len(own) - COMPARED_HOURS, 0), len(own)):
        if own[t] >= 0 and other[t] >= 0:
            total, other_total = total + own[t], other_total + other[t]
    return total / other_total


@routine
def _distance(typical: Singles, one: int, other: int) -> float:
    total = 0.0
    for slot in range(WEEK):
        apart = abs(typical[one, slot] - typical[other, slot])
        total += apart if apart >= 0.0 else 0.0
    return total / WEEK


@allocating
def _fit_precision(deviations: Singles, rows: Integers, weights: Singles, model: Model) -> None:
    chosen = np.empty((len(rows), len(weights)), np.float32)
    for k in range(len(rows)):
        for t in range(len(weights)):
            chosen[k, t] = deviations[rows[k], t]
    products = gram(chosen, weights)
    add_ridge(products, RIDGE)
    for k in range(len(rows)):
        sweep(products, k)
    for i in range(len(rows)):
        for j in range(len(rows)):
            model.precision[i, j] = -products[i, j]


@allocating
def follow(
    candidates: Candidates,
    rows: Integers,
    local_hours: Table[LocalHour],
    anchor: int,
    model: Model,
    filler: Filler,
    state: Tracker,
) -> Singles:
    """The completed deviations by neighbour and hour. Leaves the tracker at the row `anchor` in `filler`."""
    completed, by_hour = (
        np.empty((len(rows), len(local_hours)), np.float32),
        np.zeros((len(local_hours), NEIGHBOURS), np.float32),
    )
    log_effect, counts = 0.0, candidates.counts
    for k in range(len(rows)):
        row = rows[k]
        for t in range(len(local_hours)):
            by_hour[t, k] = counts[row, t]
    tracker.reset(state)
    filler.tracker = state
    for t in range(len(local_hours)):
        for k in range(NEIGHBOURS):
            state.seen[k] = by_hour[t, k]
        tracker.deviate(state, model, local_hours[t].slot)
        if (
            t == 0 or local_hours[t].kind or local_hours[t].day != local_hours[t - 1].day
        ):  # an ordinary day's is constant
            log_effect = positive_log(day_effect(model.forecasting, local_hours[t]))
        tracker.track(state, model, log_effect)
        for k in range(NEIGHBOURS):
            by_hour[t, k] = state.current[k]
        if t == anchor:
            filler.tracker = state
    for k in range(len(rows)):
        for t in range(len(local_hours)):
            completed[k, t] = by_hour[t, k]
    filler.tracker.missing = -1  # what absent neighbours cost is to be worked out again, with the weights
    return completed


@allocating
def fit_weights(
    own: Counts, completed: Singles, local_hours: Table[LocalHour], weights: Singles, model: Model
) -> Floats:
    """Regress on the neighbours at the same hour and the hour before. Returns their factor at every hour."""
    neighbours, size = len(completed), len(own)
    rows = np.empty((2 * neighbours + 1, size), np.float32)
    for k in range(neighbours):
        for t in range(size):
            rows[k, t] = completed[k, t]
        whiten(rows[k])
        rows[neighbours + k, 0] = 0.0
        for t in range(1, size):
            rows[neighbours + k, t] = rows[k, t - 1]
    typical = np.empty(WEEK, np.float32)
    floor = deviate(own, hours_of(local_hours), typical, rows[-1])
    for slot in range(WEEK):  # the floor damps a quiet hour's deviations, and the weights are to be undamped
        typical[slot] = 1.0 / max(1.0 - floor * math.exp(-typical[slot]), LEAST_DAMPING)
    for t in range(size):
        rows[-1, t] *= typical[local_hours[t].slot]
    whiten(rows[-1])
    share = RIDGE + YOUNG_RIDGE / (weights > 0.0).sum()
    coefficients = ridge(rows, weights, share)
    effect = np.zeros(size)
    for k in range(neighbours):
        model.weight[k], model.lag_weight[k] = coefficients[k], coefficients[neighbours + k]
        effect[0] += (model.weight[k] + model.lag_weight[k]) * completed[k, 0]
        for t in range(1, size):
            effect[t] += model.weight[k] * completed[k, t] + model.lag_weight[k] * completed[k, t - 1]
    for t in range(size):
        effect[t] = small_exp(min(max(effect[t], -LARGEST_EFFECT), LARGEST_EFFECT))
    return effect
