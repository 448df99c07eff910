"""Detecting hours far above their forecast, by a threshold on the standardised innovation, as in a Shewhart chart.

Traffic has much heavier tails than such a chart assumes. So the count must also be several times its forecast, and the
peers must not share the rise. Consecutive high hours make one episode, whose size is their largest ratio to the
forecast. `is_far_above` and `is_far_below` are looser tests, which only pick counts for a review to look at.
"""

import math

from countstream.kernels.detectors.episodes import (
    CLOSES,
    GROWS,
    NOTHING,
    Episode,
    Transition,
    begin,
    finish,
    recurrence,
)
from countstream.kernels.detectors.usual import Observation
from countstream.kernels.jit import inlined, routine

LEAST_RESIDUAL = 6.0  # A spike is more than this many standard deviations above its forecast,
LEAST_RATIO, SLACK = 3.1, 12.0  # and above this multiple of the forecast plus this many counts.
RECURRENCE_RATIO = 0.35  # The multiple grows by so much for each recent spike.
LEAST_DEPARTURE = 0.9  # The spike's departure, a logarithm, exceeds that of the peers by more than this.
# A count is far above from this multiple of its own hour's usual count, and this multiple of the busiest hour's.
FAR_RATIO, FAR_PEAKS = 3.0, 0.5
FAR_BELOW, LEAST_USUAL = 0.05, 50.0  # It is far below up to this share of a usual count that is at least so large.
RUSH_HOUR_LEVELS = 6.0  # No rush hour has more than this multiple of the mean hour's count.


@inlined
def is_far_above(count: int, usual: float, peak: float) -> bool:
    """Tell whether the count is high enough to need a review. `peak` is the busiest usual hour's count, or 0."""
    return count > FAR_RATIO * usual + SLACK and count > FAR_PEAKS * peak > 0.0


@inlined
def is_far_below(count: int, usual: float) -> bool:
    """Tell whether the count is low enough to need a review."""
    return usual >= LEAST_USUAL and count <= FAR_BELOW * usual


@inlined
def may_be_high(observation: Observation) -> bool:
    return observation.residual > LEAST_RESIDUAL


@routine
def is_high(episode: Episode, observation: Observation, shifted: float) -> bool:
    """Tell whether the hour is part of a spike. `shifted` is the logarithm of a known step in the level.

    Such a step is no spike. Nor is a count below that of the mean hour, such as a few passers-by at night.
    """
    shifted = min(shifted, 0.0) if episode.open else shifted
    if not may_be_high(observation) or observation.count <= observation.level * math.exp(max(shifted, 0.0)):
        return False
    ratio = LEAST_RATIO + RECURRENCE_RATIO * recurrence(episode, observation.hour)
    ratio *= math.exp(0.5 * max(shifted, 0.0))  # The forecast takes days to learn a higher level's profile.
    beyond_peers = observation.departure - max(observation.peer_departure, 0.0) - shifted
    return observation.count > ratio * observation.forecast + SLACK and beyond_peers > LEAST_DEPARTURE


@inlined
def may_be_rush_hour(observation: Observation) -> bool:
    return observation.count <= RUSH_HOUR_LEVELS * observation.level


@routine
def weigh(episode: Episode, observation: Observation, high: bool) -> Transition:
    """Open, extend or close the episode, given whether this hour is `high`."""
    if not high:
        return finish(episode, episode.end, CLOSES) if episode.open else NOTHING
    size, episode.end = observation.count / max(observation.forecast, 1.0), observation.hour + 1
    if not episode.open:
        return begin(episode, observation.hour, observation.hour, size)
    episode.size = max(episode.size, size)
    return GROWS
