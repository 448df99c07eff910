"""A steady gain or loss against the peers: the slope of a weighted line through each day's level over theirs."""

import math

from countstream.kernels.detectors.episodes import CLOSES, GROWS, NOTHING, Episode, Transition, begin, finish
from countstream.kernels.detectors.usual import Observation, clipped
from countstream.kernels.ewline import Line, add_point, scatter, slope
from countstream.kernels.hours import WEEK
from countstream.kernels.jit import inlined, routine
from countstream.kernels.records import Record

DECAY = 0.5 ** (1.0 / (6 * WEEK))  # per hour
LEAST_SLOPE = 0.006 / WEEK
LEAST_SIGNAL = 1.6  # the line's standard deviation over that of the days about it
LEAST_SPREAD = 4.0 * WEEK  # the standard deviation of the days' times
LEAST_DAY_WEIGHT = 2.0
LEAST_LEVEL = 3.0  # counts per hour
RECENT_WEEKS = 4.0
GOING_ON = 0.5  # The last weeks must show this share of the slope. Else the line is only catching up with a step.
NOTABLE_GROWTH = 0.003  # per week


class Drift(Record):
    relative_level: float  # the logarithm of the usual level over the peers'
    day_sum: float
    day_weight: float
    line: Line
    recent_slope: float  # This is per week, in the raw totals of the last weeks, and NaN if they cannot tell.


@inlined
def add_hour(drift: Drift, observation: Observation, rate: float) -> None:
    """`rate` is the share of the hour's departure that the usual level took. Places differ on special days anyway."""
    if not observation.special:
        drift.day_sum += observation.weight * (
            drift.relative_level + clipped(observation.departure - observation.explained_departure)
        )
        drift.day_weight += observation.weight
    drift.relative_level += clipped(observation.departure - observation.peer_departure) * rate


@routine
def note_slope(drift: Drift, weekly: float, peers: int) -> None:
    """Once a week, with the slope of the raw totals, or NaN. It takes two peers to tell whose slope that is."""
    if peers < 2:
        drift.recent_slope = math.nan
    elif math.isnan(drift.recent_slope):
        drift.recent_slope = 0.0
    elif not math.isnan(weekly):
        drift.recent_slope += (weekly - drift.recent_slope) / RECENT_WEEKS


@routine
def forget(drift: Drift) -> None:
    line = drift.line
    line.weight = line.time_squares = line.products = line.value_squares = 0.0


@routine
def end_day(drift: Drift, episode: Episode, hour: int, level: float) -> Transition:
    line, weight, total = drift.line, drift.day_weight, drift.day_sum
    drift.day_sum = drift.day_weight = 0.0
    if weight < LEAST_DAY_WEIGHT or level < LEAST_LEVEL:
        return NOTHING
    if hour - line.time > LEAST_SPREAD:  # a line through two clusters says nothing about a steady loss
        forget(drift)
    add_point(line, float(hour), total / weight, weight, DECAY)
    spread, size = math.sqrt(line.time_squares / line.weight), slope(line) * WEEK
    strength = abs(slope(line)) * min(1.0 / LEAST_SLOPE, spread / (LEAST_SIGNAL * scatter(line) + 1e-9))
    if not episode.open:
        has_stopped = drift.recent_slope * size < GOING_ON * size * size
        drifts = strength > 1.0 and spread > LEAST_SPREAD and not has_stopped
        return begin(episode, hour - int(line.mean_age + spread), hour, size) if drifts else NOTHING
    if strength < 0.5 or size * episode.size < 0.0:
        return finish(episode, hour, CLOSES)
    if abs(size - episode.size) <= NOTABLE_GROWTH:
        return NOTHING
    episode.size = size
    return GROWS
