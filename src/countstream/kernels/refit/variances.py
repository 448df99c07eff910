"""The filter's variances, by a Student-t likelihood of its innovations.

Each refit tries one step per variance from the last fit's value, and turns round if it fails. That is enough to
follow a series. In a mature one, a variance whose step has failed rests for a refit.
"""

import math
from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Counts, Floats, Singles
from countstream.kernels.elementary import positive_log
from countstream.kernels.hours import DAY, DAYS_OFF, WEEK, Moment
from countstream.kernels.jit import allocating, routine
from countstream.kernels.model import intervals
from countstream.kernels.model.fills import Filler
from countstream.kernels.model.filter import Filter, Prediction, advance, start, take
from countstream.kernels.model.parameters import (
    DAY_HOURS,
    Channel,
    calendar_factor,
    day_hour,
)
from countstream.kernels.model.tracker import Tracker
from countstream.kernels.records import Record, Table

FITTED_COUNTS = 3000
SEARCHED_COUNTS = 1400
DEGREES_OF_FREEDOM = 5.0
STEP = 1.6
DOWNWARDS, RESTING = 1, 2  # the bits of Channel.steps
LEAST_VARIANCES = (2e-6, 1e-5, 1e-5, 1e-5, 1e-5, 0.2)
LARGEST_VARIANCES = (2e-3, 1.0, 1.0, 0.5, 1.0, 50.0)
START_VARIANCE = 0.1  # of the level, relative
UNREST_POWER, UNREST_KEPT = 0.7, 0.6
UNREST_PRIOR = 5.0  # counts


class Scratch(Record):
    filter: Filter
    prediction: Prediction
    tracker: Tracker


class Window(NamedTuple):
    """The recent hours that the filter is fitted on."""

    first_hour: int
    counts: Counts
    moments: Table[Moment]
    factors: Floats
    level: float


class Innovations(NamedTuple):
    expected: Floats
    relative: Floats  # less for an outlier
    standardised: Floats


@allocating
def recent_window(
    counts: Counts, moments: Table[Moment], offset: Floats, last_hour: int, channel: Channel, level: float
) -> Window:
    first = latest(counts, FITTED_COUNTS)
    factors = np.empty(len(counts) - first)
    for t in range(first, len(counts)):
        factors[t - first] = offset[t] * calendar_factor(channel, moments[t])
    return Window(last_hour + 1 - len(factors), counts[first:], moments[first:], factors, level)


@routine
def latest(counts: Counts, wanted: int) -> int:
    """Where the last so many counts begin."""
    first, found = len(counts), 0
    while first > 0 and found < wanted:
        first -= 1
        found += counts[first] >= 0
    return first


@routine
def set_contrast(channel: Channel, profile: Singles) -> None:
    """On working days, the logarithm of a day off's profile over the day's own, scaled to unit size."""
    squares = 1e-9
    for slot in range(WEEK):
        off = 0.5 * (profile[DAYS_OFF + slot % DAY] + profile[DAYS_OFF + DAY + slot % DAY])
        channel.contrast[slot] = math.log((off + 0.1) / (profile[slot] + 0.1)) if slot < DAYS_OFF else 0.0
        squares += channel.contrast[slot] ** 2
    for slot in range(WEEK):
        channel.contrast[slot] /= math.sqrt(squares / WEEK)


@allocating
def fit_variances(window: Window, channel: Channel, scratch: Scratch, mature: bool) -> None:
    state, prediction = scratch.filter, scratch.prediction
    best = _misfit(window, channel, state, prediction)
    for k in range(len(LEAST_VARIANCES)):
        if channel.steps[k] & RESTING:
            channel.steps[k] ^= RESTING
            continue
        old = channel.variance[k]
        tried = old / STEP if channel.steps[k] & DOWNWARDS else old * STEP
        channel.variance[k] = min(max(tried, LEAST_VARIANCES[k]), LARGEST_VARIANCES[k])
        misfit = _misfit(window, channel, state, prediction) if channel.variance[k] != old else best
        if misfit < best:
            best = misfit
        else:
            channel.variance[k], channel.steps[k] = old, channel.steps[k] ^ DOWNWARDS | (RESTING if mature else 0)


@routine
def _restart(window: Window, channel: Channel, state: Filter) -> None:
    start(state, channel, window.first_hour - 1, window.level, START_VARIANCE)


@routine
def _take(window: Window, t: int, channel: Channel, state: Filter, prediction: Prediction) -> None:
    take(state, channel, window.first_hour + t, window.moments[t], window.factors[t], window.counts[t], prediction)


@routine
def _misfit(window: Window, channel: Channel, state: Filter, prediction: Prediction) -> float:
    """Twice the negative log-likelihood, with busy hours weighing more, as they do in totals."""
    _restart(window, channel, state)
    total = 0.0
    for t in range(latest(window.counts, SEARCHED_COUNTS), len(window.counts)):
        if window.counts[t] >= 0:
            _take(window, t, channel, state, prediction)
            tail = 1.0 + prediction.innovation**2 / (DEGREES_OF_FREEDOM * prediction.variance)
            density = prediction.variance * prediction.expected**2 * tail ** (int(DEGREES_OF_FREEDOM) + 1)
            total += math.sqrt(window.factors[t]) * positive_log(density)
    return total


@allocating
def fit_unrest(window: Window, innovations: Innovations, channel: Channel) -> None:
    """Move each hour's unrest towards the size of its innovations."""
    sizes, seen = np.zeros(DAY_HOURS), np.zeros(DAY_HOURS)
    for t in range(len(window.counts)):
        if window.counts[t] >= 0:
            hour = day_hour(window.moments[t])
            sizes[hour] += min(abs(innovations.standardised[t]), 4.0)
            seen[hour] += 1.0
    mean = sizes.sum() / seen.sum() + 1e-9
    for hour in range(DAY_HOURS):
        size = (sizes[hour] / mean + UNREST_PRIOR) / (seen[hour] + UNREST_PRIOR)
        channel.unrest[hour] = channel.unrest[hour] ** UNREST_KEPT * size**UNREST_POWER


@allocating
def run_filter(window: Window, channel: Channel, anchor: int, kept: Filler, scratch: Scratch) -> Innovations:
    """The final pass. Leaves in `kept` the filter as it is at the hour `anchor`, and calibrated intervals."""
    state, prediction, size = scratch.filter, scratch.prediction, len(window.counts)
    found = Innovations(np.zeros(size), np.zeros(size), np.zeros(size))
    _restart(window, channel, state)
    kept.filter = state
    intervals.reset(kept.calibration)
    for t in range(size):
        if window.counts[t] >= 0:
            _take(window, t, channel, state, prediction)
            moment = window.moments[t]
            lower, upper = intervals.bounds(kept.calibration, moment, prediction.expected, prediction.variance)
            intervals.calibrate(kept.calibration, moment, lower, upper, window.counts[t])
            found.expected[t] = prediction.expected
            found.relative[t] = prediction.innovation * prediction.weight * prediction.variance
            found.standardised[t] = prediction.innovation / math.sqrt(prediction.variance)
        if window.first_hour + t == anchor:
            kept.filter = state
    if kept.filter.hour < anchor:
        advance(kept.filter.kalman, channel, anchor - kept.filter.hour)
    kept.filter.hour = anchor
    return found
