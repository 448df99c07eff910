"""A few short gaps in an otherwise calm month keep the smoother's fills.

The review's fills would be a little better, but would cost more than all of that month's counts together.
"""

from countstream.kernels.history import cells
from countstream.kernels.history.pages import cell_at, edit
from countstream.kernels.hours import DAY, NEVER
from countstream.kernels.jit import inlined, routine
from countstream.kernels.live.filling import gap_start, is_provisional, smooth
from countstream.kernels.live.publishing import publish_news
from countstream.kernels.live.world import World

SHORT_GAP_HOURS, MOST_HOURS = DAY // 2, 2 * DAY  # These are the limits for one gap, and for all that are waiting.
EXPECTED_RESIDUAL = 5.0  # The counts on both sides must be within so many standard deviations of their forecasts.


@inlined
def look_back(world: World, s: int, hour: int) -> None:
    """Smooth a short gap again if it ended a day before this hour, since its hours of the day have now come round."""
    last = hour - DAY - 1
    if world.series[s].unsettled_from <= last and is_provisional(cell_at(world.history, s, last)):
        first = gap_start(world, s, last)
        if last - first < SHORT_GAP_HOURS and not is_provisional(cell_at(world.history, s, last + 1)):
            smooth(world, s, first, last, last)
            publish_news(world, s, first, last)


@routine
def settle_short_gaps(world: World, s: int) -> bool:
    """Make those final that have had their hindsight. If anything else is waiting, do nothing and return False."""
    series, rules = world.series[s], world.rules[0]
    first, end = max(series.unsettled_from, world.history.spans[s].first), NEVER
    if not _has_only_short_gaps(world, s, first):
        return False
    series.unsettled_from = series.settle_at = NEVER
    for hour in range(series.head, first - 1, -1):
        if not is_provisional(cell_at(world.history, s, hour)):
            end = hour
        elif end <= series.head - rules.window:
            edit(world.history, s, hour).final = True
        else:
            series.unsettled_from, series.settle_at = hour, min(end, series.head) + rules.longest_wait
    publish_news(world, s, first, series.head)
    return True


@routine
def _has_only_short_gaps(world: World, s: int, first: int) -> bool:
    series, total, length = world.series[s], 0, 0
    for hour in range(first, series.position + 1):
        cell = cell_at(world.history, s, hour)
        if cell.final:
            length = 0
            continue
        total, length = total + 1, length + 1
        is_bridged = cell.verdict == cells.MISSING and cell.method == cells.BY_SMOOTHER and length <= SHORT_GAP_HOURS
        if not (is_bridged and _is_calm(world, s, hour - 1) and _is_calm(world, s, hour + 1)):
            return False
    is_reporting = series.head - series.position <= SHORT_GAP_HOURS and series.upload.close_at == NEVER
    return is_reporting and 0 < total <= MOST_HOURS


@routine
def _is_calm(world: World, s: int, hour: int) -> bool:
    """Whether the hour has a count that was expected, or is a part of the same gap."""
    cell = cell_at(world.history, s, hour)
    if cell.verdict == cells.MISSING:
        return not cell.final
    return cell.verdict == cells.SOUND and abs(cell.residual) < 100 * EXPECTED_RESIDUAL
