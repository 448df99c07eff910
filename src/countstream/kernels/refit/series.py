"""The refit of one series, from start to end.

1. Fit the forecasting submodel: its calendar (`calendar.py`), and then its filter's variances (`variances.py`).
2. Choose the neighbours (`neighbours.py`), and regress the series' innovations on those of the hour before.
3. Regress the series' deviations on the neighbours', which gives the neighbours' term of the model.
4. Repeat step 1 for the filling submodel, with that term as an offset.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import Counts, Floats, Integers
from countstream.kernels.hours import DAY, WEEK
from countstream.kernels.jit import allocating, routine, vector_kernel
from countstream.kernels.model import tracker
from countstream.kernels.model.fills import Filler
from countstream.kernels.model.filter import INNOVATION_CLIP
from countstream.kernels.model.parameters import DAY_HOURS, FAST, STATES, WHITE, Model, Submodel
from countstream.kernels.records import Record, Table
from countstream.kernels.refit.calendar import TrainingData, fit_calendar
from countstream.kernels.refit.neighbours import (
    BUSY_POWER,
    Candidates,
    choose_neighbours,
    fit_weights,
    hour_weights,
    track_neighbours,
)
from countstream.kernels.refit.variances import (
    Innovations,
    Scratch,
    Window,
    fit_hourly_scale,
    fit_variances,
    recent_window,
    run_filter,
    set_contrast,
    start_of_latest,
)
from countstream.kernels.ridge import ridge

# In the fit of the calendar, a day's weight halves in this many days. The filling submodel can look further back, since
# the neighbours take the weather and the season out.
FORECASTING_HALF_LIFE_DAYS, FILLING_HALF_LIFE_DAYS = 90.0, 180.0
# The search for the variances starts here. They are the level's, the slow, fast and shape states', the white noise's,
# and the dispersion.
FIRST_FORECASTING_VARIANCES = (2e-5, 0.01, 0.01, 0.003, 0.005, 1.0)
FIRST_FILLING_SHARES = (0.3, 0.2, 0.4, 0.2, 0.6, 1.0)  # The filling variances start at these shares of those fitted.
# The level and the slow, fast and shape states keep these shares per hour. They are not fitted.
FORECASTING_PERSISTENCE = (1.0, 0.97, 0.7, 0.99)
FILLING_PERSISTENCE = (1.0, 0.97, 0.6, 0.995)
# These are a submodel's `clip`, `level_adaptation` and `daily_rate`, which are not fitted either.
FORECASTING_RATES = (3.0, 0.06, 0.12)
FILLING_RATES = (3.0, 0.06, 0.15)
# Variances are fitted only to at least this many counts. With fewer, a profile fits its own counts too well to show the
# noise, so the starting values are used, and inflated.
LEAST_VARIANCE_COUNTS = 2 * WEEK
MATURE_COUNTS = 52 * WEEK  # With this many counts the variances hardly move, so fewer steps are tried.
# On a holiday, the variance of the fast state and the white noise together grows by this share, plus this relative
# variance. The latter matters where ordinary days are very regular.
HOLIDAY_SHARE, HOLIDAY_VARIANCE = 0.6, 0.016
# In the regression on the innovations of the hour before, the ridge penalty is the first of these shares of each
# regressor's variance, plus the second divided by the number of hours.
LEAD_RIDGE, YOUNG_LEAD_RIDGE = 0.2, 200.0
CHECKED_COUNTS = 2 * WEEK  # A model's error is measured on this many of the start_of_latest counts.


class Fit(Record):
    """A refit's result: the model, and the states from which the engine continues its two filters."""

    model: Model
    forecaster: Filler  # The forecasting filter at the last hour that the refit saw. Its tracker is not used.
    filler: Filler  # The filling filter at the job's `anchor`.


class Job(NamedTuple):
    """A copy of everything that a refit reads, so that it can run while the engine goes on."""

    training: TrainingData
    candidates: Candidates
    last_hour: int  # The counts of the series and of the candidates end at this hour.
    anchor: int  # This hour lies before all that may still be smoothed, so the filling filter continues from it.
    previous: Table[Model]  # The model in use, as a table of one row.


@vector_kernel
def refit(job: Job, fits: Table[Fit], scratches: Table[Scratch]) -> None:
    """Write the result into `fits[0]`, which must be zeroed."""
    fit, scratch, previous, training = fits[0], scratches[0], job.previous[0], job.training
    model, counts, local_hours = fit.model, training.counts, training.local_hours
    model.fitted, model.hours = job.last_hour, (counts >= 0).sum()
    has_variances = previous.hours >= LEAST_VARIANCE_COUNTS

    # 1. The forecasting submodel
    no_offset = np.ones(len(counts))
    if has_variances:
        model.forecasting = previous.forecasting
    else:
        for k in range(len(FIRST_FORECASTING_VARIANCES)):
            model.forecasting.variance[k] = FIRST_FORECASTING_VARIANCES[k]
        for hour in range(DAY_HOURS):
            model.forecasting.hourly_scale[hour] = 1.0
    _set_dynamics(model.forecasting, FORECASTING_RATES, FORECASTING_PERSISTENCE)
    level = fit_calendar(training, no_offset, FORECASTING_HALF_LIFE_DAYS, 1.0, model.forecasting)
    model.peak = model.forecasting.profile.max()
    set_contrast(model.forecasting, model.forecasting.profile)
    window = recent_window(counts, local_hours, no_offset, job.last_hour, model.forecasting, level)
    innovations = _fit_filter(window, model, model.forecasting, job.last_hour, fit.forecaster, scratch)
    model.forecast_error = _relative_error(window.counts, innovations.expected)

    # 2. The neighbours
    tracked_hours = job.candidates.counts.shape[1]
    counts, local_hours = counts[-tracked_hours:], local_hours[-tracked_hours:]
    training = TrainingData(counts, local_hours, training.day_kinds, training.previous_occurrences, training.prior)
    weights = hour_weights(counts, local_hours, model.forecasting.profile)
    rows = choose_neighbours(counts, job.candidates, local_hours, weights, model)
    _fit_lead(job.candidates.innovations, rows, innovations, model)
    model.filling = model.forecasting
    if len(rows) == 0:
        run_filter(window, model.filling, job.anchor, fit.filler, scratch)
        tracker.reset(fit.filler.tracker)
        model.fill_error = model.forecast_error
        return

    # 3. The neighbours' term
    anchor_row = job.anchor - job.last_hour + len(counts) - 1
    completed = track_neighbours(job.candidates, rows, local_hours, anchor_row, model, fit.filler, scratch.tracker)
    offset = fit_weights(counts, completed, local_hours, weights, model)

    # 4. The filling submodel
    if has_variances and previous.neighbours > 0:
        model.filling = previous.filling
        set_contrast(model.filling, model.forecasting.profile)
    else:
        for k in range(len(FIRST_FILLING_SHARES)):
            model.filling.variance[k] *= FIRST_FILLING_SHARES[k]
    _set_dynamics(model.filling, FILLING_RATES, FILLING_PERSISTENCE)
    level = fit_calendar(training, offset, FILLING_HALF_LIFE_DAYS, 0.0, model.filling)
    window = recent_window(counts, local_hours, offset, job.last_hour, model.filling, level)
    innovations = _fit_filter(window, model, model.filling, job.anchor, fit.filler, scratch)
    model.fill_error = _relative_error(window.counts, innovations.expected)


@routine
def _set_dynamics(submodel: Submodel, rates: tuple[float, ...], persistence: tuple[float, ...]) -> None:
    submodel.clip, submodel.level_adaptation, submodel.daily_rate = rates
    for k in range(STATES):
        submodel.persistence[k] = persistence[k]


@allocating
def _fit_filter(
    window: Window, model: Model, submodel: Submodel, anchor: int, result: Filler, scratch: Scratch
) -> Innovations:
    """Fit the submodel's variances and hourly scale, and leave its filter in `result` as it is at the hour `anchor`."""
    if model.hours >= LEAST_VARIANCE_COUNTS:
        fit_variances(window, submodel, scratch, model.hours >= MATURE_COUNTS)
    else:
        for k in range(len(submodel.variance) - 1):
            submodel.variance[k] *= 1.0 + WEEK / (model.hours + DAY)
    submodel.holiday_variance = HOLIDAY_SHARE + HOLIDAY_VARIANCE / (submodel.variance[FAST] + submodel.variance[WHITE])
    innovations = run_filter(window, submodel, anchor, result, scratch)
    if model.hours >= LEAST_VARIANCE_COUNTS:
        fit_hourly_scale(window, innovations, submodel)
    return innovations


@allocating
def _fit_lead(neighbour_innovations: NDArray[np.int16], rows: Integers, innovations: Innovations, model: Model) -> None:
    """Regress the series' relative innovation on the standardised ones of the hour before: its neighbours' and its own.

    The neighbours' are those of the candidates in `rows`, in thousandths.
    """
    size, neighbours = min(len(innovations.expected), neighbour_innovations.shape[1]) - 1, len(rows)
    if model.hours < LEAST_VARIANCE_COUNTS:
        return
    features, weights = np.empty((neighbours + 2, size), np.float32), np.empty(size, np.float32)
    for back in range(1, size + 1):
        for k in range(neighbours):
            features[k, -back] = neighbour_innovations[rows[k], -back - 1] / 1000.0
        features[-2, -back] = min(max(innovations.standardised[-back - 1], -INNOVATION_CLIP), INNOVATION_CLIP)
        features[-1, -back] = innovations.relative[-back]
        weights[-back] = innovations.expected[-back] ** BUSY_POWER
    coefficients = ridge(features, weights, LEAD_RIDGE + YOUNG_LEAD_RIDGE / size)
    for k in range(neighbours):
        model.lead[k] = coefficients[k]
    model.own_lead = coefficients[neighbours]


@routine
def _relative_error(counts: Counts, expected: Floats) -> float:
    """Return the total absolute error of the latest counts, over their total."""
    error = total = 0.0
    for t in range(start_of_latest(counts, CHECKED_COUNTS), len(counts)):
        if counts[t] >= 0:
            error, total = error + abs(counts[t] - expected[t]), total + counts[t]
    return error / (total + 1.0)
