"""Fits the filter's variances by maximising a Student-t likelihood of its innovations.

The method is a coordinate search that is spread over the refits. Each refit tries one step for each variance, from the
last refit's value. If the step does not improve the likelihood, the next refit tries the other direction. That is
enough to follow a series, and takes one pass of the filter for each variance.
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
from countstream.kernels.model.filter import Filter, Prediction, advance, filter_count, start
from countstream.kernels.model.parameters import DAY_HOURS, Submodel, calendar_factor, day_hour
from countstream.kernels.model.tracker import Tracker
from countstream.kernels.records import Record, Table

FITTED_COUNTS = 3000  # The last pass of the filter goes over this many of the latest counts,
SEARCHED_COUNTS = 1400  # and each pass of the search over this many.
DEGREES_OF_FREEDOM = 5.0  # The t distribution has so few that outliers do not decide the variances.
STEP = 1.6  # A step multiplies or divides a variance by this factor.
DOWNWARDS, SKIP_NEXT = 1, 2  # These are the bits of `Submodel.steps`.
# The search keeps within these limits, which are in the order of `Submodel.variance`.
LEAST_VARIANCES = (2e-6, 1e-5, 1e-5, 1e-5, 1e-5, 0.2)
LARGEST_VARIANCES = (2e-3, 1.0, 1.0, 0.5, 1.0, 50.0)
START_VARIANCE = 0.1  # Each pass starts with this relative variance of the level.
# The new hourly scale is the old one to the first of these powers, times the innovations' relative size to the second.
SCALE_KEPT, SCALE_POWER = 0.6, 0.7
SCALE_PRIOR = 5.0  # That size is shrunk towards 1 with the weight of this many counts.
SCALE_CLIP = 4.0  # An innovation counts in it as at most this many standard deviations.
CONTRAST_FLOOR = 0.1  # This share of the mean is added to both profiles, so that quiet hours do not rule the contrast.


class Scratch(Record):
    """A refit's working memory."""

    filter: Filter
    prediction: Prediction
    tracker: Tracker


class Window(NamedTuple):
    """The recent hours that the filter is fitted on."""

    first_hour: int
    counts: Counts
    local_hours: Table[LocalHour]
    factors: Floats  # calendar × neighbours
    level: float  # The filter starts at this level.


class Innovations(NamedTuple):
    """The results of a pass of the filter, by hour of the window. They are 0 for an hour without a count."""

    expected: Floats
    relative: Floats  # count / expected - 1, clipped for an outlier
    standardised: Floats  # the same in standard deviations, and not clipped


@allocating
def recent_window(
    counts: Counts, local_hours: Table[LocalHour], offset: Floats, last_hour: int, submodel: Submodel, level: float
) -> Window:
    first = start_of_latest(counts, FITTED_COUNTS)
    factors = np.empty(len(counts) - first)
    for t in range(first, len(counts)):
        factors[t - first] = offset[t] * calendar_factor(submodel, local_hours[t])
    return Window(last_hour + 1 - len(factors), counts[first:], local_hours[first:], factors, level)


@routine
def start_of_latest(counts: Counts, wanted: int) -> int:
    """Return the position at which the last `wanted` counts begin. Hours without a count are not counted."""
    first, found = len(counts), 0
    while first > 0 and found < wanted:
        first -= 1
        found += counts[first] >= 0
    return first


@routine
def set_contrast(submodel: Submodel, profile: Singles) -> None:
    """Set the shape state's loadings: on working days, the logarithm of a day off's profile over the day's own.

    They are 0 on days off, and are scaled to a mean square of 1.
    """
    squares = 1e-9
    for slot in range(WEEK):
        off = 0.5 * (profile[DAYS_OFF + slot % DAY] + profile[DAYS_OFF + DAY + slot % DAY])
        submodel.contrast[slot] = (
            math.log((off + CONTRAST_FLOOR) / (profile[slot] + CONTRAST_FLOOR)) if slot < DAYS_OFF else 0.0
        )
        squares += submodel.contrast[slot] ** 2
    for slot in range(WEEK):
        submodel.contrast[slot] /= math.sqrt(squares / WEEK)


@allocating
def fit_variances(window: Window, submodel: Submodel, scratch: Scratch, mature: bool) -> None:
    """Try one step for each variance. In a `mature` series, one whose step has failed is skipped in the next refit."""
    state, prediction = scratch.filter, scratch.prediction
    best = _negative_log_likelihood(window, submodel, state, prediction)
    for k in range(len(LEAST_VARIANCES)):
        if submodel.steps[k] & SKIP_NEXT:
            submodel.steps[k] ^= SKIP_NEXT
            continue
        old = submodel.variance[k]
        tried = old / STEP if submodel.steps[k] & DOWNWARDS else old * STEP
        submodel.variance[k] = min(max(tried, LEAST_VARIANCES[k]), LARGEST_VARIANCES[k])
        loss = _negative_log_likelihood(window, submodel, state, prediction) if submodel.variance[k] != old else best
        if loss < best:
            best = loss
        else:
            submodel.variance[k], submodel.steps[k] = old, submodel.steps[k] ^ DOWNWARDS | (SKIP_NEXT if mature else 0)


@routine
def _restart(window: Window, submodel: Submodel, state: Filter) -> None:
    start(state, submodel, window.first_hour - 1, window.level, START_VARIANCE)


@routine
def _filter_hour(window: Window, t: int, submodel: Submodel, state: Filter, prediction: Prediction) -> None:
    filter_count(
        state, submodel, window.first_hour + t, window.local_hours[t], window.factors[t], window.counts[t], prediction
    )


@routine
def _negative_log_likelihood(window: Window, submodel: Submodel, state: Filter, prediction: Prediction) -> float:
    """Return twice that of the innovations, up to a constant. Busy hours weigh more, as they do in totals."""
    _restart(window, submodel, state)
    total = 0.0
    for t in range(start_of_latest(window.counts, SEARCHED_COUNTS), len(window.counts)):
        if window.counts[t] >= 0:
            _filter_hour(window, t, submodel, state, prediction)
            tail = 1.0 + prediction.innovation**2 / (DEGREES_OF_FREEDOM * prediction.variance)
            density = prediction.variance * prediction.expected**2 * tail ** (int(DEGREES_OF_FREEDOM) + 1)
            total += math.sqrt(window.factors[t]) * positive_log(density)
    return total


@allocating
def fit_hourly_scale(window: Window, innovations: Innovations, submodel: Submodel) -> None:
    """Raise the variance scale at the hours of the day whose innovations were large, and lower it at the others."""
    sizes, seen = np.zeros(DAY_HOURS), np.zeros(DAY_HOURS)
    for t in range(len(window.counts)):
        if window.counts[t] >= 0:
            hour = day_hour(window.local_hours[t])
            sizes[hour] += min(abs(innovations.standardised[t]), SCALE_CLIP)
            seen[hour] += 1.0
    mean = sizes.sum() / seen.sum() + 1e-9
    for hour in range(DAY_HOURS):
        size = (sizes[hour] / mean + SCALE_PRIOR) / (seen[hour] + SCALE_PRIOR)
        submodel.hourly_scale[hour] = submodel.hourly_scale[hour] ** SCALE_KEPT * size**SCALE_POWER


@allocating
def run_filter(window: Window, submodel: Submodel, anchor: int, result: Filler, scratch: Scratch) -> Innovations:
    """Run the fitted filter over the window. Leave in `result` its state at the hour `anchor`, and its calibration."""
    state, prediction, size = scratch.filter, scratch.prediction, len(window.counts)
    innovations = Innovations(np.zeros(size), np.zeros(size), np.zeros(size))
    _restart(window, submodel, state)
    result.filter = state
    intervals.reset(result.calibration)
    for t in range(size):
        if window.counts[t] >= 0:
            _filter_hour(window, t, submodel, state, prediction)
            local_hour = window.local_hours[t]
            lower, upper = intervals.bounds(result.calibration, local_hour, prediction.expected, prediction.variance)
            intervals.calibrate(result.calibration, local_hour, lower, upper, window.counts[t])
            innovations.expected[t] = prediction.expected
            innovations.relative[t] = prediction.innovation * prediction.weight * prediction.variance
            innovations.standardised[t] = prediction.innovation / math.sqrt(prediction.variance)
        if window.first_hour + t == anchor:
            result.filter = state
    if result.filter.hour < anchor:
        advance(result.filter.kalman, submodel, anchor - result.filter.hour)
    result.filter.hour = anchor
    return innovations
