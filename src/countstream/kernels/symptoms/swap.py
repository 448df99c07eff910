"""Two series of a station that have changed places, as when a repair swaps the cables of the two directions."""

import math

from countstream.kernels.hours import DAY
from countstream.kernels.jit import routine
from countstream.kernels.symptoms import days
from countstream.kernels.symptoms.clock import Day
from countstream.kernels.symptoms.episodes import NOTHING, Episode

LEAST_GAIN = 12.0  # in chi-square
LARGEST_MISFIT_SHARE = 0.65


@routine
def weigh(episode: Episode, one: Day, other: Day, last: int) -> int:
    """Judge how the two split each hour's traffic, so that weather and events cancel."""
    straight, crossed = _misfit(one, other, one, other), _misfit(one, other, other, one)
    if crossed < min(straight - LEAST_GAIN, LARGEST_MISFIT_SHARE * straight):
        return days.shows(episode, last, 0.0)
    return days.lacks(episode, last) if straight < crossed - LEAST_GAIN else NOTHING


@routine
def _misfit(one: Day, other: Day, as_one: Day, as_other: Day) -> float:
    """The Freeman-Tukey chi-square of the split, given each hour's total and each series' total for the day."""
    misfit = 0.0
    scale, other_scale = math.sqrt(one.counted / as_one.expected), math.sqrt(other.counted / as_other.expected)
    for i in range(DAY):
        usual, other_usual = scale * as_one.usual[i], other_scale * as_other.usual[i]
        total = one.counts[i] ** 2 + other.counts[i] ** 2
        affinity = one.counts[i] * usual + other.counts[i] * other_usual
        misfit += 8.0 * (total - affinity * math.sqrt(total / (usual**2 + other_usual**2 + 1e-9)))
    return misfit
