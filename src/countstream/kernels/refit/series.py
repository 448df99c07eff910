"""One refit from start to end."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import Counts, Floats, Integers
from countstream.kernels.hours import DAY, WEEK
from countstream.kernels.jit import allocating, routine, vector_kernel
from countstream.kernels.model import tracker
from countstream.kernels.model.fills import Filler
from countstream.kernels.model.filter import INNOVATION_CLIP
from countstream.kernels.model.parameters import (
    DAY_HOURS,
    FAST,
    STATES,
    WHITE,
    Model,
    Submodel,
)
from countstream.kernels.records import Record, Table
from countstream.kernels.refit.calendar import TrainingData, fit_calendar
from countstream.kernels.refit.neighbours import BUSY_POWER, Candidates, choose, fit_weights, follow, hour_weights
from countstream.kernels.refit.variances import (
    Innovations,
    Scratch,
    Window,
    fit_hourly_scale,
    fit_variances,
    latest,
    recent_window,
    run_filter,
    set_contrast,
)
from countstream.kernels.ridge import ridge

FORECASTING_HALF_LIFE_DAYS, FILLING_HALF_LIFE_DAYS = 90.0, 180.0  # the neighbours take the weather and the season out
# Level, spell, burst, shape, white noise and dispersion.
FIRST_FORECASTING_VARIANCES = (2e-5, 0.01, 0.01, 0.003, 0.005, 1.0)
FIRST_FILLING_SHARES = (0.3, 0.2, 0.4, 0.2, 0.6, 1.0)
FORECASTING_PERSISTENCE, FILLING_PERSISTENCE = (
    (1.0, 0.97, 0.7, 0.99),
    (1.0, 0.97, 0.6, 0.995),
)  # of each state, per hour
# The clip, the restlessness, and the rate of the daily corrections.
FORECASTING_RATES = (3.0, 0.06, 0.12)
FILLING_RATES = (3.0, 0.06, 0.15)
SETTLED_COUNTS = 2 * WEEK  # with fewer, a profile fits its own counts too well to say what the noise is
MATURE_COUNTS = 52 * WEEK
HOLIDAY_SHARE, HOLIDAY_VARIANCE = 0.6, 0.016  # what a holiday adds to bursts and noise: as a share, and outright
LEAD_RIDGE = 0.2
CHECKED_COUNTS = 2 * WEEK


class Fit(Record):
    """A model, and its filters' states, from where the engine runs them on."""

    model: Model
    forecaster: Filler  # at the last hour that the refit saw
    filler: Filler  # at the job's anchor


class Job(NamedTuple):
    """Everything that a refit reads, copied, so that it can run while the engine goes on."""

    training: TrainingData
    candidates: Candidates
    last_hour: int
    anchor: int
    previous: Table[Model]  # one


@vector_kernel
def refit(job: Job, fits: Table[Fit], scratches: Table[Scratch]) -> None:
    """Write the result into one zeroed fit."""
    fit, scratch, previous, training = fits[0], scratches[0], job.previous[0], job.training
    model, counts, local_hours = fit.model, training.counts, training.local_hours
    model.fitted, model.hours = job.last_hour, (counts >= 0).sum()
    settled = previous.hours >= SETTLED_COUNTS

    flat = np.ones(len(counts))
    if settled:
        model.forecasting = previous.forecasting
    else:
        for k in range(len(FIRST_FORECASTING_VARIANCES)):
            model.forecasting.variance[k] = FIRST_FORECASTING_VARIANCES[k]
        for hour in range(DAY_HOURS):
            model.forecasting.hourly_scale[hour] = 1.0
    _set_dynamics(model.forecasting, FORECASTING_RATES, FORECASTING_PERSISTENCE)
    level = fit_calendar(training, flat, FORECASTING_HALF_LIFE_DAYS, 1.0, model.forecasting)
    model.peak = model.forecasting.profile.max()
    set_contrast(model.forecasting, model.forecasting.profile)
    window = recent_window(counts, local_hours, flat, job.last_hour, model.forecasting, level)
    innovations = _fit_filter(window, model, model.forecasting, job.last_hour, fit.forecaster, scratch)
    model.forecast_error = _error(window.counts, innovations.expected)

    followed = job.candidates.counts.shape[1]
    counts, local_hours = counts[-followed:], local_hours[-followed:]
    training = TrainingData(counts, local_hours, training.day_kinds, training.analogues, training.prior)
    weights = hour_weights(counts, local_hours, model.forecasting.profile)
    rows = choose(counts, job.candidates, local_hours, weights, model)
    _fit_lead(job.candidates.innovations, rows, innovations, model)
    model.filling = model.forecasting
    if len(rows) == 0:
        run_filter(window, model.filling, job.anchor, fit.filler, scratch)
        tracker.reset(fit.filler.tracker)
        model.fill_error = model.forecast_error
        return

    anchor_row = job.anchor - job.last_hour + len(counts) - 1
    completed = follow(job.candidates, rows, local_hours, anchor_row, model, fit.filler, scratch.tracker)
    offset = fit_weights(counts, completed, local_hours, weights, model)
    if settled and previous.neighbours > 0:
        model.filling = previous.filling
        set_contrast(model.filling, model.forecasting.profile)
    else:
        for k in range(len(FIRST_FILLING_SHARES)):
            model.filling.variance[k] *= FIRST_FILLING_SHARES[k]
    _set_dynamics(model.filling, FILLING_RATES, FILLING_PERSISTENCE)
    level = fit_calendar(training, offset, FILLING_HALF_LIFE_DAYS, 0.0, model.filling)
    window = recent_window(counts, local_hours, offset, job.last_hour, model.filling, level)
    innovations = _fit_filter(window, model, model.filling, job.anchor, fit.filler, scratch)
    model.fill_error = _error(window.counts, innovations.expected)


@routine
def _set_dynamics(submodel: Submodel, rates: tuple[float, ...], persistence: tuple[float, ...]) -> None:
    submodel.clip, submodel.level_adaptation, submodel.daily_rate = rates
    for k in range(STATES):
        submodel.persistence[k] = persistence[k]


@allocating
def _fit_filter(
    window: Window, model: Model, submodel: Submodel, anchor: int, kept: Filler, scratch: Scratch
) -> Innovations:
    if model.hours >= SETTLED_COUNTS:
        fit_variances(window, submodel, scratch, model.hours >= MATURE_COUNTS)
    else:
        for k in range(len(submodel.variance) - 1):
            submodel.variance[k] *= 1.0 + WEEK / (model.hours + DAY)
    submodel.holiday_variance = HOLIDAY_SHARE + HOLIDAY_VARIANCE / (submodel.variance[FAST] + submodel.variance[WHITE])
    innovations = run_filter(window, submodel, anchor, kept, scratch)
    if model.hours >= SETTLED_COUNTS:
        fit_hourly_scale(window, innovations, submodel)
    return innovations


@allocating
def _fit_lead(neighbour_innovations: NDArray[np.int16], rows: Integers, innovations: Innovations, model: Model) -> None:
    """Regress the innovation on the surprises of the hour before."""
    size, neighbours = min(len(innovations.expected), neighbour_innovations.shape[1]) - 1, len(rows)
    if model.hours < SETTLED_COUNTS:
        return
    features, weights = np.empty((neighbours + 2, size), np.float32), np.empty(size, np.float32)
    for back in range(1, size + 1):
        for k in range(neighbours):
            features[k, -back] = neighbour_innovations[rows[k], -back - 1] / 1000.0
        features[-2, -back] = min(max(innovations.standardised[-back - 1], -INNOVATION_CLIP), INNOVATION_CLIP)
        features[-1, -back] = innovations.relative[-back]
        weights[-back] = innovations.expected[-back] ** BUSY_POWER
    coefficients = ridge(features, weights, LEAD_RIDGE + 200.0 / size)
    for k in range(neighbours):
        model.lead[k] = coefficients[k]
    model.own_lead = coefficients[neighbours]


@routine
def _error(counts: Counts, expected: Floats) -> float:
    """Total absolute error over total count, in the latest counts."""
    error = total = 0.0
    for t in range(latest(counts, CHECKED_COUNTS), len(counts)):
        if counts[t] >= 0:
            error, total = error + abs(counts[t] - expected[t]), total + counts[t]
    return error / (total + 1.0)
