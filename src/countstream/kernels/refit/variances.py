"""The filter's variances, by a Student-t likelihood of its innovations.

Each refit tries one step per variance from the last fit's value, and turns round if it fails. That is enough to
follow a series. In a mature one, a variance whose step has failed rests for a refit.
"""

import math
from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Counts, Floats, Singles
from countstream.kernels.elementary import positive_log
from countstream.kernels.hours import DAY, DAYS_OFF, WEEK, LocalHour
from countstream.kernels.jit import allocating, routine
from countstream.kernels.model import intervals
from countstream.kernels.model.fills import Filler
from countstream.kernels.model.filter import Filter, Prediction, advance, start, take
from countstream.kernels.model.parameters import (
    DAY_HOURS,
    Submodel,
    calendar_factor,
    day_hour,
)
from countstream.kernels.model.tracker import Tracker
from countstream.kernels.records import Record, Table

FITTED_COUNTS = 3000
SEARCHED_COUNTS = 1400
DEGREES_OF_FREEDOM = 5.0
STEP = 1.6
DOWNWARDS, RESTING = 1, 2  # the bits of Submodel.steps
LEAST_VARIANCES = (2e-6, 1e-5, 1e-5, 1e-5, 1e-5, 0.2)
LARGEST_VARIANCES = (2e-3, 1.0, 1.0, 0.5, 1.0, 50.0)
START_VARIANCE = 0.1  # of the level, relative
SCALE_POWER, SCALE_KEPT = 0.7, 0.6
SCALE_PRIOR = 5.0  # counts


class Scratch(Record):
    filter: Filter
    prediction: Prediction
    tracker: Tracker


class Window(NamedTuple):
    """The recent hours that the filter is fitted on."""

    first_hour: int
    counts: Counts
    local_hours: Table[LocalHour]
    factors: Floats
    level: float


class Innovations(NamedTuple):
    expected: Floats
    relative: Floats  # less for an outlier
    standardised: Floats


@allocating
def recent_window(
    counts: Counts, local_hours: Table[LocalHour], offset: Floats, last_hour: int, submodel: Submodel, level: float
) -> Window:
    first = latest(counts, FITTED_COUNTS)
    factors = np.empty(len(counts) - first)
    for t in range(first, len(counts)):
        factors[t - first] = offset[t] * calendar_factor(submodel, local_hours[t])
    return Window(last_hour + 1 - len(factors), counts[first:], local_hours[first:], factors, level)


@routine
def latest(counts: Counts, wanted: int) -> int:
    """Where the last so many counts begin."""
    first, found = len(counts), 0
    while first > 0 and found < wanted:
        first -= 1
        found += counts[first] >= 0
    return first


@routine
def set_contrast(submodel: Submodel, profile: Singles) -> None:
    """On working days, the logarithm of a day off's profile over the day's own, scaled to unit size."""
    squares = 1e-9
    for slot in range(WEEK):
        off = 0.5 * (profile[DAYS_OFF + slot % DAY] + profile[DAYS_OFF + DAY + slot % DAY])
        submodel.contrast[slot] = math.log((off + 0.1) / (profile[slot] + 0.1)) if slot < DAYS_OFF else 0.0
        squares += submodel.contrast[slot] ** 2
    for slot in range(WEEK):
        submodel.contrast[slot] /= math.sqrt(squares / WEEK)


@allocating
def fit_variances(window: Window, submodel: Submodel, scratch: Scratch, mature: bool) -> None:
    state, prediction = scratch.filter, scratch.prediction
    best = _misfit(window, submodel, state, prediction)
    for k in range(len(LEAST_VARIANCES)):
        if submodel.steps[k] & RESTING:
            submodel.steps[k] ^= RESTING
            continue
        old = submodel.variance[k]
        tried = old / STEP if submodel.steps[k] & DOWNWARDS else old * STEP
        submodel.variance[k] = min(max(tried, LEAST_VARIANCES[k]), LARGEST_VARIANCES[k])
        misfit = _misfit(window, submodel, state, prediction) if submodel.variance[k] != old else best
        if misfit < best:
            best = misfit
        else:
            submodel.variance[k], submodel.steps[k] = old, submodel.steps[k] ^ DOWNWARDS | (RESTING if mature else 0)


@routine
def _restart(window: Window, submodel: Submodel, state: Filter) -> None:
    start(state, submodel, window.first_hour - 1, window.level, START_VARIANCE)


@routine
def _take(window: Window, t: int, submodel: Submodel, state: Filter, prediction: Prediction) -> None:
    take(state, submodel, window.first_hour + t, window.local_hours[t], window.factors[t], window.counts[t], prediction)


@routine
def _misfit(window: Window, submodel: Submodel, state: Filter, prediction: Prediction) -> float:
    """Twice the negative log-likelihood, with busy hours weighing more, as they do in totals."""
    _restart(window, submodel, state)
    total = 0.0
    for t in range(latest(window.counts, SEARCHED_COUNTS), len(window.counts)):
        if window.counts[t] >= 0:
            _take(window, t, submodel, state, prediction)
            tail = 1.0 + prediction.innovation**2 / (DEGREES_OF_FREEDOM * prediction.variance)
            density = prediction.variance * prediction.expected**2 * tail ** (int(DEGREES_OF_FREEDOM) + 1)
            total += math.sqrt(window.factors[t]) * positive_log(density)
    return total


@allocating
def fit_hourly_scale(window: Window, innovations: Innovations, submodel: Submodel) -> None:
    """Move each hour's unrest towards the size of its innovations."""
    sizes, seen = np.zeros(DAY_HOURS), np.zeros(DAY_HOURS)
    for t in range(len(window.counts)):
        if window.counts[t] >= 0:
            hour = day_hour(window.local_hours[t])
            sizes[hour] += min(abs(innovations.standardised[t]), 4.0)
            seen[hour] += 1.0
    mean = sizes.sum() / seen.sum() + 1e-9
    for hour in range(DAY_HOURS):
        size = (sizes[hour] / mean + SCALE_PRIOR) / (seen[hour] + SCALE_PRIOR)
        submodel.hourly_scale[hour] = submodel.hourly_scale[hour] ** SCALE_KEPT * size**SCALE_POWER


@allocating
def run_filter(window: Window, submodel: Submodel, anchor: int, kept: Filler, scratch: Scratch) -> Innovations:
    """The final pass. Leaves in `kept` the filter as it is at the hour `anchor`, and calibrated intervals."""
    state, prediction, size = scratch.filter, scratch.prediction, len(window.counts)
    found = Innovations(np.zeros(size), np.zeros(size), np.zeros(size))
    _restart(window, submodel, state)
    kept.filter = state
    intervals.reset(kept.calibration)
    for t in range(size):
        if window.counts[t] >= 0:
            _take(window, t, submodel, state, prediction)
            local_hour = window.local_hours[t]
            lower, upper = intervals.bounds(kept.calibration, local_hour, prediction.expected, prediction.variance)
            intervals.calibrate(kept.calibration, local_hour, lower, upper, window.counts[t])
            found.expected[t] = prediction.expected
            found.relative[t] = prediction.innovation * prediction.weight * prediction.variance
            found.standardised[t] = prediction.innovation / math.sqrt(prediction.variance)
        if window.first_hour + t == anchor:
            kept.filter = state
    if kept.filter.hour < anchor:
        advance(kept.filter.kalman, submodel, anchor - kept.filter.hour)
    kept.filter.hour = anchor
    return found
