"""Two series of a station that have changed places, as when a repair swaps the cables of the two directions."""

import math

from countstream.kernels.detectors import days
from countstream.kernels.detectors.clock import Day
from countstream.kernels.detectors.episodes import NOTHING, Episode, Transition
from countstream.kernels.hours import DAY
from countstream.kernels.jit import routine

LEAST_CONTRAST = 25.0  # in chi-square, between the two profiles
LEAST_GAIN = 0.4  # of that contrast
LARGEST_MISFIT_SHARE = 0.65


@routine
def weigh(episode: Episode, one: Day, other: Day, last: int) -> Transition:
    """Judge how the two split each hour's traffic, so that weather and events cancel."""
    contrast = _misfit(one, other, False, True)
    if contrast < LEAST_CONTRAST:
        return NOTHING
    straight, crossed = _misfit(one, other, True, False), _misfit(one, other, True, True)
    if straight - crossed > LEAST_GAIN * contrast and crossed < LARGEST_MISFIT_SHARE * straight:
        return days.shows(episode, last, 0.0)
    return days.lacks(episode, last) if straight < crossed else NOTHING


@routine
def _misfit(one: Day, other: Day, counted: bool, crossed: bool) -> float:
    """The Freeman-Tukey chi-square of the `counted` split, or of the usual one, against the profiles'.

    Each hour's total is given, and each series' total for the day.
    """
    as_one, as_other = (other, one) if crossed else (one, other)
    scale, other_scale = math.sqrt(one.counted / as_one.expected), math.sqrt(other.counted / as_other.expected)
    misfit = 0.0
    for i in range(DAY):
        root = one.counts[i] if counted else one.usual[i] * math.sqrt(one.counted / one.expected)
        other_root = other.counts[i] if counted else other.usual[i] * math.sqrt(other.counted / other.expected)
        usual, other_usual, total = scale * as_one.usual[i], other_scale * as_other.usual[i], root**2 + other_root**2
        affinity = root * usual + other_root * other_usual
        misfit += 8.0 * (total - affinity * math.sqrt(total / (usual**2 + other_usual**2 + 1e-9)))
    return misfit
