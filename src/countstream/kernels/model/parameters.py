"""A series' fitted model. It has two channels: one forecasts, and one fills, given the neighbours."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import Counts, Floats, Singles, wide
from countstream.kernels.hours import DAY, DAY_KINDS, DAYS_OFF, WEEK, LocalHour
from countstream.kernels.jit import inlined
from countstream.kernels.records import F4, Record, Table

DAY_HOURS = 2 * DAY  # the hours of a working day, then those of a day off
SEASON_DAYS = 512
NEIGHBOURS = 16  # a multiple of the lanes of SIMD
PEERS = 5  # Their median is taken from the three lowest, so there must be no more.

STATES = 4
LEVEL, SLOW, FAST, SHAPE = range(STATES)
WHITE, DISPERSION = STATES, STATES + 1  # the two noises follow the states in Submodel.variance
UNSEEN_SHARE = 2 / 3  # of the variance of spells and bursts. The latest counts have shown the rest.
UNFITTED_LEVEL_VARIANCE = 0.3  # per hour; with no profile yet, a gap is bridged by a straight line


class Submodel(Record):
    """A calendar, and the parameters of the filter that runs against it."""

    variance: Annotated[Floats, STATES + 2]  # relative: the level's per hour, the stationary ones, and the noises
    steps: Annotated[NDArray[np.int8], STATES + 2]  # for each variance, what the next refit is to try
    persistence: Annotated[Floats, STATES]  # per hour
    prior_level: float  # if positive, variances scale with it as JLCSS prints them, and not with the estimate
    clip: float  # standard deviations beyond which a count loses weight
    level_adaptation: float  # how fast the level takes over a spell that is too large to be one
    daily_rate: float
    holiday_variance: float  # squared; what a holiday adds
    first_day: int  # of `season`
    profile: Annotated[Singles, WEEK]
    contrast: Annotated[Singles, WEEK]  # how a day off differs from this slot: the loading of the shape state
    hourly_scale: Annotated[Singles, DAY_HOURS]  # scales bursts and white noise
    borrowed: Annotated[Singles, DAY_HOURS]  # the variance of a profile that rests on few counts, or on none
    season: Annotated[Singles, SEASON_DAYS]
    special: Annotated[Singles, DAY_KINDS, DAY]


class Model(Record):
    fitted: int  # the last hour that the refit saw; 0 before the first refit
    hours: int  # counts that it was fitted to
    neighbours: int
    peers: int
    neighbour: Annotated[Counts, NEIGHBOURS]
    peer: Annotated[Counts, PEERS]  # the most similar series of other stations, which alarms are judged against
    closest: int  # the most similar series of all, or -1
    twin: int  # the most similar series of the same station, or -1
    crowd_from: int  # the twin's place among the neighbours, if it is alike enough to tell of a crowd; else -1
    crowd_share: float  # the mean count over the twin's
    peak: float  # the largest factor of the weekly profile
    own_lead: F4  # the weight of the series' own last surprise in its forecast
    lead: Annotated[Singles, NEIGHBOURS]  # and those of its neighbours'
    forecasting: Submodel
    filling: Submodel
    weight: Annotated[Singles, NEIGHBOURS]
    lag_weight: Annotated[Singles, NEIGHBOURS]
    floor: Annotated[Counts, NEIGHBOURS]  # added to a neighbour's count before its logarithm is taken
    precision: Annotated[Singles, NEIGHBOURS, NEIGHBOURS]  # of the neighbours' innovations
    typical: Annotated[Singles, WEEK, NEIGHBOURS]  # the neighbours' mean logarithms
    forecast_error: float  # on recent history, as a share of the counts
    fill_error: float


@inlined
def day_hour(local_hour: LocalHour) -> int:
    return local_hour.slot % DAY + (DAY if local_hour.slot >= DAYS_OFF else 0)


@inlined
def volatility(submodel: Submodel) -> float:
    """The relative variance of the coming hours' traffic, given the counts so far."""
    return float(UNSEEN_SHARE * (submodel.variance[SLOW] + submodel.variance[FAST]))


@inlined
def day_effect(submodel: Submodel, local_hour: LocalHour) -> float:
    """The annual cycle and the effect of a special day."""
    day = min(max(wide(local_hour.day) - submodel.first_day, 0), SEASON_DAYS - 1)
    return float(np.float64(submodel.season[day] * submodel.special[local_hour.kind, local_hour.slot % DAY]))


@inlined
def calendar_factor(submodel: Submodel, local_hour: LocalHour) -> float:
    return float(submodel.profile[local_hour.slot] * day_effect(submodel, local_hour))


def calendar_factors(submodel: Submodel, local_hours: Table[LocalHour]) -> Floats:
    """The same for many hours, in numpy."""
    slots, days = local_hours["slot"], np.clip(local_hours["day"].astype(int) - submodel.first_day, 0, SEASON_DAYS - 1)
    return np.asarray(
        submodel.profile[slots] * submodel.season[days] * submodel.special[local_hours["kind"], slots % DAY], float
    )


def flatten(submodel: Submodel) -> None:
    """Make it the channel of a series that has not been fitted."""
    submodel.variance[LEVEL], submodel.variance[DISPERSION], submodel.clip = UNFITTED_LEVEL_VARIANCE, 1.0, 1e9
    for factors in (submodel.persistence, submodel.season, submodel.profile, submodel.special):
        factors[:] = 1.0
