"""An hour far above its forecast, which the peers do not share."""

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

LEAST_RESIDUAL = 6.0
LEAST_RATIO, SLACK = 3.1, 12.0  # to the forecast, and in counts
RECURRENCE_RATIO = 0.35  # more for each familiar episode
LEAST_DEPARTURE = 0.9  # logarithmic, beyond the peers'
FAR_RATIO, FAR_PEAKS = 3.0, 0.5  # A count is far above from this multiple of its own hour's, and of the busiest hour's.
FAR_BELOW, LEAST_USUAL = 0.05, 50.0  # It is far below up to this share of a usual count that is at least so large.
RUSH_HOUR_LEVELS = 6.0  # times the mean hour: more than any rush hour


@inlined
def is_far_above(count: int, usual: float, peak: float) -> bool:
    """Whether only hindsight can tell if the count is a crowd's. `peak` is the busiest hour's usual count, or 0."""
    return count > FAR_RATIO * usual + SLACK and count > FAR_PEAKS * peak > 0.0


@inlined
def is_far_below(count: int, usual: float) -> bool:
    """Whether only hindsight can tell if the way was that empty."""
    return usual >= LEAST_USUAL and count <= FAR_BELOW * usual


@inlined
def may_be_high(observation: Observation) -> bool:
    return observation.residual > LEAST_RESIDUAL


@routine
def is_high(episode: Episode, observation: Observation, shifted: float) -> bool:
    """`shifted` is the logarithm of a step in the level, which is no spike. Nor are a few passers-by at night."""
    shifted = min(shifted, 0.0) if episode.open else shifted
    if not may_be_high(observation) or observation.count <= observation.level * math.exp(max(shifted, 0.0)):
        return False
    ratio = LEAST_RATIO + RECURRENCE_RATIO * recurrence(episode, observation.hour)
    ratio *= math.exp(0.5 * max(shifted, 0.0))  # the forecast takes days to learn a higher level's profile
    beyond_peers = observation.departure - max(observation.peer_departure, 0.0) - shifted
    return observation.count > ratio * observation.forecast + SLACK and beyond_peers > LEAST_DEPARTURE


@inlined
def may_be_rush_hour(observation: Observation) -> bool:
    return observation.count <= RUSH_HOUR_LEVELS * observation.level


@routine
def weigh(episode: Episode, observation: Observation, high: bool) -> Transition:
    if not high:
        return finish(episode, episode.end, CLOSES) if episode.open else NOTHING
    size, episode.end = observation.count / max(observation.forecast, 1.0), observation.hour + 1
    if not episode.open:
        return begin(episode, observation.hour, observation.hour, size)
    episode.size = max(episode.size, size)
    return GROWS
