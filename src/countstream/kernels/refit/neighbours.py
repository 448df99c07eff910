"""Chooses a series' neighbours, peers and twin among the candidates, and fits the neighbours' weights.

Series are compared by their deviations: the logarithm of each count less that of the series' typical week. These are
prewhitened, by removing their slow part and their AR(1) part, since the filter's own states cover whatever lasts.

Neighbours are to predict the series together. They are chosen by forward selection with the sweep operator, so each
must add to what the earlier ones explain, and are weighted by ridge regression. Peers and the twin are each to resemble
the series, so they are ranked by plain correlation.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import Counts, Flags, Floats, Integers, Singles, wide_unsigned
from countstream.kernels.elementary import positive_log
from countstream.kernels.hours import DAY, WEEK, LocalHour
from countstream.kernels.jit import allocating, routine
from countstream.kernels.model import tracker
from countstream.kernels.model.fills import Filler
from countstream.kernels.model.filter import effect_factor
from countstream.kernels.model.parameters import NEIGHBOURS, PEERS, Model, day_effect
from countstream.kernels.model.tracker import Tracker
from countstream.kernels.records import Table
from countstream.kernels.ridge import add_ridge, gram, ridge, sweep

# The filling submodel is fitted to this many hours. Its fills are provisional, so more are not worth the time.
TRACKED_HOURS = 28 * WEEK
COMPARED_HOURS = 24 * WEEK  # The candidates are compared over this many hours.
HALF_LIFE_HOURS = 150.0 * DAY  # An hour's weight halves in this many hours.
BUSY_POWER = 0.7  # An hour's weight is also in proportion to its usual count to this power.

FLOOR_SHARE = 0.01  # One count and this share of the mean count are added before logarithms are taken.
LEAST_DAMPING = 0.3  # That damps the deviations of quiet hours. To undo it, they are divided by no less than this.
SLOW_HOURS = 180.0  # The deviations' slow part is their mean over about this many hours.
WHITENING = 0.5  # This is the AR(1) coefficient that is removed from the rest.
LARGEST_DEVIATION = 3.0  # Whitened deviations are clipped at this many times their mean absolute value.

# A candidate must have counts in this many of the series' hours, or its typical week would explain nearly all of them.
LEAST_SHARED_HOURS = 8 * DAY
LEAST_SHARED_WEIGHT = 0.2  # Those hours must have this share of the weight.
SILENT_HOURS = 2 * WEEK  # A candidate that has had no count for this many hours is passed over.

RIDGE = 0.02  # The ridge penalty is this share of each regressor's variance.
YOUNG_RIDGE = 60.0  # For the neighbours' weights, this number divided by the number of hours is added to that share.
# One more neighbour must explain a share of the remaining variance that is this number over the number of hours.
LEAST_GAIN = 3.0
LEAST_PEER_CORRELATION = 0.1  # A peer, or the closest series, must have at least this correlation.
LEAST_TWIN_CORRELATION = 0.2  # The twin must have this correlation for its crowds to be expected in the series too.
# Two directions carry about as much traffic. So in the choice of the twin, a candidate loses this much correlation for
# each unit of distance between the logarithms of the typical weeks.
TWIN_DISTANCE_COST = 0.3


class Candidates(NamedTuple):
    """The series to choose from. Their hours end with the last of the series that is refitted."""

    series: Integers  # their rows in the engine's state
    siblings: Flags  # whether each belongs to the same station
    counts: Counts  # by candidate and hour, and negative unless used for training
    innovations: NDArray[np.int16]  # by candidate and hour, in thousandths of a standard deviation


@allocating
def hour_weights(counts: Counts, local_hours: Table[LocalHour], profile: Singles) -> Singles:
    """Return regression weights that favour recent and busy hours, and that add up to 1.

    An hour has no weight unless both it and the hour before have a count, since whitening takes both.
    """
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


class SlotRuns(NamedTuple):
    """The hours, cut into runs of consecutive slots of the week, so that a loop over a run can use SIMD."""

    recency: Singles  # the weight of each hour in a typical week
    starts: Integers  # From one of these hours up to the next, each slot follows the one before.
    slots: Integers  # Each such run begins with this slot.


@allocating
def slot_runs(local_hours: Table[LocalHour]) -> SlotRuns:
    size, runs = len(local_hours), 0
    recency, starts, slots = np.empty(size, np.float32), np.empty(size + 1, np.int64), np.empty(size, np.int64)
    weight, kept = 1.0, 0.5 ** (1.0 / HALF_LIFE_HOURS)
    for t in range(size):
        recency[size - 1 - t], weight = weight, weight * kept
        if t == 0 or local_hours[t].slot != local_hours[t - 1].slot + 1:
            starts[runs], slots[runs], runs = t, local_hours[t].slot, runs + 1
    starts[runs] = size
    return SlotRuns(recency, starts[: runs + 1], slots[:runs])


@allocating
def compute_deviations(counts: Counts, runs: SlotRuns, typical: Singles, deviations: Singles) -> int:
    """Write the logarithms of the `typical` week, and the `deviations` from it of the latest counts.

    An hour or a slot without counts gets NaN. Returns the floor, which was added to each count before its logarithm.
    """
    skipped, total, seen = len(counts) - len(deviations), 0, 0
    for t in range(len(deviations)):
        count = counts[wide_unsigned(skipped + t)]
        total, seen = total + max(count, 0), seen + (count >= 0)
    floor = 1 + int(FLOOR_SHARE * total / max(seen, 1) + 0.5)
    for t in range(len(deviations)):
        count = counts[wide_unsigned(skipped + t)]
        deviations[t] = positive_log(1.0 * count + floor) if count >= 0 else np.nan
    sums, weights, zero = np.zeros(WEEK, np.float32), np.zeros(WEEK, np.float32), np.float32(0.0)
    recency, starts, slots = runs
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
    """Remove the deviations' slow part and their AR(1) part in place, and clip the rest. Absent hours become 0.

    The slow part is an exponentially weighted mean. It moves only once a day, so that the loops can use SIMD.
    """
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
def choose_neighbours(
    own: Counts, candidates: Candidates, local_hours: Table[LocalHour], weights: Singles, model: Model
) -> Integers:
    """Write the neighbours, the peers and the twin into the model. Returns the neighbours' rows in `candidates`."""
    size, weights = len(candidates.series), weights[-COMPARED_HOURS:]
    weights = weights / np.float32(weights.sum() + 1e-30)
    deviations, typical = np.empty((size + 1, len(weights)), np.float32), np.empty((size + 1, WEEK), np.float32)
    floors, eligible = np.zeros(size, np.int64), np.zeros(size, np.bool_)
    runs = slot_runs(local_hours[-COMPARED_HOURS:])
    compute_deviations(own, runs, typical[size], deviations[size])
    whiten(deviations[size])
    for c in range(size):
        floors[c] = compute_deviations(candidates.counts[c], runs, typical[c], deviations[c])
        eligible[c] = _is_eligible(deviations[c], weights)
        whiten(deviations[c])
    products = gram(deviations, weights)  # The series itself is in the last row and column.
    twin_correlation = _choose_peers(products, typical, eligible, candidates, model)
    add_ridge(products, RIDGE)
    rows, least_gain = np.empty(NEIGHBOURS, np.int64), LEAST_GAIN / max((weights > 0.0).sum(), 1)
    model.neighbours = 0
    for k in range(NEIGHBOURS):
        best, best_gain = -1, least_gain * products[size, size]
        for c in range(size):
            # This much more variance would be explained. It is negative if the partial correlation is.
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
        if model.neighbour[k] == model.twin and twin_correlation > LEAST_TWIN_CORRELATION:
            model.crowd_from, model.crowd_share = k, _ratio_of_totals(own, candidates.counts[rows[k]])
    _fit_precision(deviations, rows[: model.neighbours], weights, model)
    return rows[: model.neighbours]


@routine
def _is_eligible(deviations: Singles, weights: Singles) -> bool:
    """Tell whether a candidate has enough hours in common with the series, and is still counting."""
    shared_weight, shared_hours, recent = np.float32(0.0), 0, 0
    for t in range(len(weights)):
        present, weight = not np.isnan(deviations[t]), weights[t]
        shared_weight += weight if present else np.float32(0.0)
        shared_hours += present & (weight > 0.0)
        recent += present & (t >= len(weights) - SILENT_HOURS)
    return bool(shared_weight > LEAST_SHARED_WEIGHT and shared_hours >= LEAST_SHARED_HOURS and recent > 0)


@allocating
def _choose_peers(products: Floats, typical: Singles, eligible: Flags, candidates: Candidates, model: Model) -> float:
    """Write the peers, the closest series and the twin into the model. Returns the twin's correlation."""
    size = len(eligible)
    correlation = np.zeros(size + 1)
    model.twin = model.closest = -1
    twin_correlation, twin_score, closest_correlation = 0.0, -math.inf, LEAST_PEER_CORRELATION
    for c in range(size):
        correlation[c] = products[size, c] / math.sqrt(products[size, size] * products[c, c] + 1e-30) * eligible[c]
        if correlation[c] > closest_correlation:
            model.closest, closest_correlation = candidates.series[c], correlation[c]
        if eligible[c] and candidates.siblings[c]:
            score = correlation[c] - TWIN_DISTANCE_COST * _distance_between_weeks(typical, c, size)
            if score > twin_score:
                model.twin, twin_correlation, twin_score = candidates.series[c], correlation[c], score
            correlation[c] = 0.0  # It is no peer, since a fault often hits a whole station.
    model.peers = 0
    while model.peers < PEERS:
        best = size
        for c in range(size):
            best = c if correlation[c] > max(correlation[best], LEAST_PEER_CORRELATION) else best
        if best == size:
            break
        model.peer[model.peers], correlation[best] = candidates.series[best], 0.0
        model.peers += 1
    return twin_correlation


@routine
def _ratio_of_totals(own: Counts, other: Counts) -> float:
    """Return the series' total over the other's, in the recent hours that both have counted."""
    total = other_total = 1.0
    for t in range(max(len(own) - COMPARED_HOURS, 0), len(own)):
        if own[t] >= 0 and other[t] >= 0:
            total, other_total = total + own[t], other_total + other[t]
    return total / other_total


@routine
def _distance_between_weeks(typical: Singles, one: int, other: int) -> float:
    """Return the mean absolute difference between two rows of `typical`. A slot that either lacks adds nothing."""
    total = 0.0
    for slot in range(WEEK):
        apart = abs(typical[one, slot] - typical[other, slot])
        total += apart if apart >= 0.0 else 0.0
    return total / WEEK


@allocating
def _fit_precision(deviations: Singles, rows: Integers, weights: Singles, model: Model) -> None:
    """Write the inverse covariance of the chosen neighbours' whitened deviations, which the tracker needs."""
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
def track_neighbours(
    candidates: Candidates,
    rows: Integers,
    local_hours: Table[LocalHour],
    anchor: int,
    model: Model,
    filler: Filler,
    state: Tracker,
) -> Singles:
    """Run the tracker over the hours, and return the deviations by neighbour and hour, with absent ones imputed.

    `filler` gets the tracker as it is at the position `anchor`. `state` is working memory.
    """
    completed = np.empty((len(rows), len(local_hours)), np.float32)
    by_hour = np.zeros((len(local_hours), NEIGHBOURS), np.float32)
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
        tracker.to_deviations(state, model, local_hours[t].slot)
        # The effect of an ordinary day is the same in all its hours.
        if t == 0 or local_hours[t].kind or local_hours[t].day != local_hours[t - 1].day:
            log_effect = positive_log(day_effect(model.forecasting, local_hours[t]))
        tracker.track(state, model, log_effect)
        for k in range(NEIGHBOURS):
            by_hour[t, k] = state.current[k]
        if t == anchor:
            filler.tracker = state
    for k in range(len(rows)):
        for t in range(len(local_hours)):
            completed[k, t] = by_hour[t, k]
    filler.tracker.missing = -1  # The variance that absences add must be worked out again once there are weights.
    return completed


@allocating
def fit_weights(
    own: Counts, completed: Singles, local_hours: Table[LocalHour], weights: Singles, model: Model
) -> Floats:
    """Regress the series' deviations on the neighbours' at the same hour and the hour before, both prewhitened.

    The coefficients go into the model. Returns the neighbours' factor at every hour.
    """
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
    floor = compute_deviations(own, slot_runs(local_hours), typical, rows[-1])
    # The floor damps a quiet hour's deviations. That is undone, since the weights are applied to counts without one.
    for slot in range(WEEK):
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
        effect[t] = effect_factor(effect[t])
    return effect
