"""The daytime totals of a series. Each is summed once and kept, until one of its hours gets a new verdict."""

import math

from countstream.kernels.arrays import Singles, wide
from countstream.kernels.history.pages import signal_at
from countstream.kernels.history.storage import TOTALS
from countstream.kernels.hours import DAY, DAY_STARTS_AT, FIRST_UNUSUAL_KIND, NEVER
from countstream.kernels.jit import routine
from countstream.kernels.live.world import World, when

DAWN, HOURS = 8, 10  # Cameras count for so long from this local hour on, and gates are open.


@routine
def daytime_totals(world: World, s: int, first: int, logarithms: Singles) -> None:
    """For the days from about the hour `first` on. A day has NaN unless it is an ordinary one with sound counts."""
    span, position = world.history.spans[s], world.series[s].position
    for kept in range(TOTALS if span.amended_from != NEVER else 0):
        if span.totals[kept].first + HOURS > span.amended_from:
            span.totals[kept].first = 0
    span.amended_from = NEVER
    for day in range(len(logarithms)):
        hour = first + day * DAY + DAY // 3
        noon = when(world, s, hour)
        dawn = hour - wide(noon.slot) % DAY + DAWN - DAY_STARTS_AT
        total = span.totals[noon.day % TOTALS]
        if total.first != dawn or dawn < span.first:
            total.first = dawn if dawn + HOURS <= position else 0  # Later hours are still to get their counts.
            total.logarithm = _log_total(world, s, dawn)
        logarithms[day] = total.logarithm if noon.kind < FIRST_UNUSUAL_KIND else math.nan


@routine
def _log_total(world: World, s: int, first: int) -> float:
    total = 1
    for hour in range(first, first + HOURS):
        count = signal_at(world.history, s, hour).usable
        if count < 0:
            return math.nan
        total += count
    return math.log(total)
