"""Detecting a steady gain or loss against the peers, as of a sensor that wears out, by the slope of a regression line.

Each day gives one point: the logarithm of the series' level over that of its peers. The line through the points is
fitted by exponentially weighted least squares (`ewline.py`). Unlike a t-test of the slope, the test does not grow more
sensitive with the number of days, whose errors are correlated. The line must vary more than the days do about it.
"""

import math

from countstream.kernels.detectors.episodes import CLOSES, GROWS, NOTHING, Episode, Transition, begin, finish
from countstream.kernels.detectors.usual import Observation, clipped
from countstream.kernels.ewline import Line, add_point, scatter, slope
from countstream.kernels.hours import WEEK
from countstream.kernels.jit import inlined, routine
from countstream.kernels.records import Record

DECAY = 0.5 ** (1.0 / (6 * WEEK))  # A day's weight is multiplied by this every hour, so it halves in six weeks.
LEAST_SLOPE = 0.006 / WEEK  # A drift changes the level's logarithm by more than this an hour, which is 0.6% a week.
LEAST_SIGNAL = 1.6  # The line's standard deviation must be above this multiple of the days' scatter about it,
LEAST_SPREAD = 4.0 * WEEK  # and the standard deviation of the days' times above this many hours.
CLOSING_STRENGTH = 0.5  # An episode closes when the slope or the signal falls below this share of its threshold.
LEAST_DAY_WEIGHT = 2.0  # A day is left out if its hours weigh less than this. A whole day weighs about 10.
LEAST_LEVEL = 3.0  # A series with fewer counts an hour is not tested.
RECENT_WEEKS = 4.0  # `Drift.recent_slope` is an exponential average over this many weeks.
GOING_ON = 0.5  # It must have this share of the line's slope. Otherwise the line is only catching up with a step.
NOTABLE_GROWTH = 0.003  # An open episode is reported again when its slope has changed by more than this a week.


class Drift(Record):
    relative_level: float  # The logarithm of the usual level over the peers'.
    day_sum: float  # The weighted sum of today's hourly values of that logarithm,
    day_weight: float  # and the sum of their weights.
    line: Line
    recent_slope: float  # The weekly slope of the last weeks' daytime totals (see `steps.py`), or NaN if unknown.


@inlined
def add_hour(drift: Drift, observation: Observation, rate: float) -> None:
    """Add an hour to today's point. `rate` is the share of the hour's departure that the usual level took.

    Special days are left out, since they affect each place differently.
    """
    if not observation.special:
        drift.day_sum += observation.weight * (
            drift.relative_level + clipped(observation.departure - observation.explained_departure)
        )
        drift.day_weight += observation.weight
    drift.relative_level += clipped(observation.departure - observation.peer_departure) * rate


@routine
def note_slope(drift: Drift, weekly: float, peers: int) -> None:
    """Take in this week's slope of the daytime totals, or NaN. It takes two peers to tell whose slope that is."""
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
    """Add the day's point to the line, test the slope, and update the episode, whose size is the slope per week."""
    line, weight, total = drift.line, drift.day_weight, drift.day_sum
    drift.day_sum = drift.day_weight = 0.0
    if weight < LEAST_DAY_WEIGHT or level < LEAST_LEVEL:
        return NOTHING
    if hour - line.time > LEAST_SPREAD:  # A line through two clusters says nothing about a steady loss.
        forget(drift)
    add_point(line, float(hour), total / weight, weight, DECAY)
    spread, size = math.sqrt(line.time_squares / line.weight), slope(line) * WEEK
    strength = abs(slope(line)) * min(1.0 / LEAST_SLOPE, spread / (LEAST_SIGNAL * scatter(line) + 1e-9))
    if not episode.open:
        has_stopped = drift.recent_slope * size < GOING_ON * size * size
        drifts = strength > 1.0 and spread > LEAST_SPREAD and not has_stopped
        return begin(episode, hour - int(line.mean_age + spread), hour, size) if drifts else NOTHING
    if strength < CLOSING_STRENGTH or size * episode.size < 0.0:
        return finish(episode, hour, CLOSES)
    if abs(size - episode.size) <= NOTABLE_GROWTH:
        return NOTHING
    episode.size = size
    return GROWS
