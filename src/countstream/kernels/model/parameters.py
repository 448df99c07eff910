"""A series' fitted model, which a refit writes and the filters read.

It has two submodels. The forecasting one describes the series by itself. The filling one describes what is left once
the neighbours' counts of the same hour are known. `filter.py` has the formula.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import Counts, Floats, Singles, wide
from countstream.kernels.hours import DAY, DAY_KINDS, DAYS_OFF, WEEK, LocalHour
from countstream.kernels.jit import inlined
from countstream.kernels.records import F4, Record, Table

DAY_HOURS = 2 * DAY  # A table of this length has the hours of a working day, and then those of a day off.
SEASON_DAYS = 512  # The annual cycle is tabulated for this many days, centred on the refit.
NEIGHBOURS = 16  # A series has at most this many. It is a multiple of the number of SIMD lanes.
PEERS = 5  # A series has at most this many. Their median is taken from the three lowest, so there must be no more.

STATES = 4
LEVEL, SLOW, FAST, SHAPE = range(STATES)  # positions in the state vector
WHITE, DISPERSION = STATES, STATES + 1  # In `Submodel.variance`, the two parts of the noise follow the states.
UNPREDICTABLE_SHARE = 2 / 3  # The latest counts leave this share of the slow and fast states' variance unexplained.
# Before the first refit, the level gains this relative variance per hour. With no profile yet, the smoother then
# bridges a gap by a straight line.
UNFITTED_LEVEL_VARIANCE = 0.3


class Submodel(Record):
    """A calendar, and the parameters of the Kalman filter that is run on top of it."""

    # The level's relative variance per hour, the AR states' stationary variances, the relative variance of the white
    # noise, and the dispersion of the Poisson noise.
    variance: Annotated[Floats, STATES + 2]
    steps: Annotated[NDArray[np.int8], STATES + 2]  # For each variance, the step that the next refit is to try.
    persistence: Annotated[Floats, STATES]  # Each state keeps this share per hour: its AR(1) coefficient.
    prior_level: float  # If positive, variances scale with this level, as in JLCSS, and not with the estimated one.
    clip: float  # A count loses weight beyond this many standard deviations.
    level_adaptation: float  # How fast the level takes over from a slow state that is too large for its variance.
    daily_rate: float  # The learning rate of the daily corrections.
    holiday_variance: float  # A holiday adds this to the square of `hourly_scale`.
    first_day: int  # `season` begins at this day of the calendar's tables.
    profile: Annotated[Singles, WEEK]  # The factor of each slot of the week, with a mean of 1.
    contrast: Annotated[Singles, WEEK]  # How a day off differs from this slot, which is the shape state's loading.
    hourly_scale: Annotated[Singles, DAY_HOURS]  # It multiplies the fast state and the white noise.
    borrowed: Annotated[Singles, DAY_HOURS]  # The extra variance at hours of the day that have no recent counts.
    season: Annotated[Singles, SEASON_DAYS]  # The factor of the annual cycle, relative to the day of the refit.
    special: Annotated[Singles, DAY_KINDS, DAY]  # The factor of each kind of day, by hour.


class Model(Record):
    """Other series are named by their rows in the engine's state. `refit/neighbours.py` chooses them."""

    fitted: int  # The last hour that the refit saw, or 0 before the first refit.
    hours: int  # It was fitted to this many counts.
    neighbours: int  # This many entries of `neighbour` are in use,
    peers: int  # and this many of `peer`.
    neighbour: Annotated[Counts, NEIGHBOURS]  # The series that together predict this one best.
    peer: Annotated[Counts, PEERS]  # The most similar series of other stations, which the detectors compare it with.
    closest: int  # The most similar series of all, or -1.
    twin: int  # The most similar series of the same station, usually the other direction, or -1.
    crowd_from: int  # The twin's position in `neighbour`, if it is similar enough to share crowds, or else -1.
    crowd_share: float  # The series' mean count over the twin's.
    peak: float  # The largest factor of the weekly profile.
    own_lead: F4  # In a forecast, this is the coefficient of the series' own innovation of the hour before,
    lead: Annotated[Singles, NEIGHBOURS]  # and these are the coefficients of its neighbours' innovations.
    forecasting: Submodel
    filling: Submodel
    weight: Annotated[Singles, NEIGHBOURS]  # In a fill, the coefficients of the neighbours' deviations at that hour,
    lag_weight: Annotated[Singles, NEIGHBOURS]  # and at the hour before.
    floor: Annotated[Counts, NEIGHBOURS]  # This is added to a neighbour's count before its logarithm is taken.
    precision: Annotated[Singles, NEIGHBOURS, NEIGHBOURS]  # The inverse covariance of the neighbours' innovations.
    typical: Annotated[Singles, WEEK, NEIGHBOURS]  # The neighbours' typical weeks, as mean logarithms by slot.
    forecast_error: float  # Each filter's total absolute error on the latest counts, as a share of their total.
    fill_error: float


@inlined
def day_hour(local_hour: LocalHour) -> int:
    """Return the hour's position in a table of DAY_HOURS."""
    return local_hour.slot % DAY + (DAY if local_hour.slot >= DAYS_OFF else 0)


@inlined
def volatility(submodel: Submodel) -> float:
    """Return the relative variance of the coming hours' traffic, given the counts so far."""
    return float(UNPREDICTABLE_SHARE * (submodel.variance[SLOW] + submodel.variance[FAST]))


@inlined
def day_effect(submodel: Submodel, local_hour: LocalHour) -> float:
    """Return the product of the annual cycle and the effect of a special day."""
    day = min(max(wide(local_hour.day) - submodel.first_day, 0), SEASON_DAYS - 1)
    return float(np.float64(submodel.season[day] * submodel.special[local_hour.kind, local_hour.slot % DAY]))


@inlined
def calendar_factor(submodel: Submodel, local_hour: LocalHour) -> float:
    return float(submodel.profile[local_hour.slot] * day_effect(submodel, local_hour))


def calendar_factors(submodel: Submodel, local_hours: Table[LocalHour]) -> Floats:
    """Return the `calendar_factor` of many hours, using numpy."""
    slots, days = local_hours["slot"], np.clip(local_hours["day"].astype(int) - submodel.first_day, 0, SEASON_DAYS - 1)
    return np.asarray(
        submodel.profile[slots] * submodel.season[days] * submodel.special[local_hours["kind"], slots % DAY], float
    )


def set_unfitted(submodel: Submodel) -> None:
    """Give a zeroed submodel a flat calendar and a level that follows every count, for use until the first refit."""
    submodel.variance[LEVEL], submodel.variance[DISPERSION], submodel.clip = UNFITTED_LEVEL_VARIANCE, 1.0, 1e9
    for factors in (submodel.persistence, submodel.season, submodel.profile, submodel.special):
        factors[:] = 1.0
