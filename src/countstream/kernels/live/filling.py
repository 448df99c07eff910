"""Provisional values for the hours that have no good count. A review gives the final ones.

The filling filter runs only when there is something to fill. It then catches up over the last days, and so sees
each neighbour's count as it stands by now, however late it came and whatever has been found out about it.
"""

from countstream.kernels.arrays import unsigned
from countstream.kernels.history import cells
from countstream.kernels.history.cells import BY_COUNT, NO_COUNT, OBSERVED, Cell, needs_fill, set_fill, status, teaches
from countstream.kernels.history.pages import cell_at, edit, signal_at
from countstream.kernels.hours import DAY, NEVER, WEEK
from countstream.kernels.jit import inlined, routine
from countstream.kernels.live.counted_hours import can_fill
from countstream.kernels.live.publishing import publish_news
from countstream.kernels.live.world import World, await_review, when
from countstream.kernels.model import fills, intervals, tracker
from countstream.kernels.model.fills import Filler, Step
from countstream.kernels.model.filter import advance, start
from countstream.kernels.model.parameters import DISPERSION, LEVEL

RUN_IN_HOURS = 4 * WEEK  # for a fill of hours older than the stored state
CATCH_UP_HOURS = 5 * DAY  # A filter that is further behind a gap passes over the hours before these.
LONG_GAP_HOURS = 3 * DAY  # Such a gap gets the review's fills after a day, though they are not final yet.
NEARBY_HOURS = 6  # a fill this near to a new count is revised however little it changes
MATERIAL_CHANGE = 0.05  # of the interval's width, for the others


@routine
def revise_from(world: World, s: int, first: int) -> None:
    """Fill and publish whatever the series' latest count has shown to need it."""
    series = world.series[s]
    position, awaited, filled_from = series.position, False, NEVER
    for hour in range(max(first, world.history.spans[s].first), position + 1):
        cell = cell_at(world.history, s, hour)
        if is_provisional(cell):
            filled_from = min(filled_from, hour)
            awaited |= cell.method == BY_COUNT and hour < position
    ongoing = status(cell_at(world.history, s, position)) != OBSERVED
    if filled_from != NEVER:
        await_review(world, s, filled_from)
    if awaited or (filled_from != NEVER and not ongoing):
        filled_from = gap_start(world, s, filled_from)
        smooth(world, s, filled_from, position, position)
        if position - filled_from >= LONG_GAP_HOURS:
            series.settle_at = min(series.settle_at, position + DAY)
    elif ongoing:
        fill_ahead(world, s, position)
    if not ongoing:
        series.ahead.filter.hour = series.withdrawn_from = NEVER
    publish_news(world, s, min(first, filled_from), position)


@inlined
def is_provisional(cell: Cell) -> bool:
    return needs_fill(cell) and not cell.final


@routine
def gap_start(world: World, s: int, hour: int) -> int:
    """The first of the provisional fills that lead up to this hour."""
    while is_provisional(cell_at(world.history, s, hour - 1)):
        hour -= 1
    return hour


@routine
def fill_ahead(world: World, s: int, hour: int) -> None:
    """Fill an hour from the past and the neighbours."""
    series, step = world.series[s], world.trail[0]
    if series.ahead.filter.hour >= hour:
        _resume(world, s, series.ahead, gap_start(world, s, hour), True)
        _run(world, s, series.ahead, NEVER, hour - 1)
    _run(world, s, series.ahead, hour, hour)
    step.value, step.variance = step.prediction.expected, step.prediction.variance
    method = cells.BY_FORECAST if fills.is_alone(series.ahead, world.models[s]) else cells.BY_NEIGHBOURS
    _record(world, s, hour, series.ahead, step, method, True)


@routine
def smooth(world: World, s: int, first: int, last: int, cause: int) -> None:
    """Revise the fills from `first` to `last` with the counts on both sides, because of news about the hour `cause`."""
    series, desk, model = world.series[s], world.desk[0], world.models[s]
    first = max(first, world.history.spans[s].first)
    while first <= last and not is_provisional(cell_at(world.history, s, first)):
        first += 1
    if first > last:
        return
    through = max(min(last + WEEK, series.position), last)
    _resume(world, s, desk.filler, first, through >= series.position)
    begin, desk.kalman = desk.filler.filter.hour + 1, desk.filler.filter.kalman
    _run(world, s, desk.filler, begin, through)
    fills.smooth(world.trail, through + 1 - begin, desk.kalman, desk.filler.filter, model.filling)
    _share_out(world, s, begin, first, through)
    method = cells.BY_NEIGHBOURS if model.neighbours else cells.BY_FORECAST
    for hour in range(through, first - 1, -1):
        cell, step = cell_at(world.history, s, hour), world.trail[hour - begin]
        method = cells.BY_SMOOTHER if step.count >= 0 else method
        if hour <= last and is_provisional(cell):
            _record(world, s, hour, desk.filler, step, method, abs(hour - cause) <= NEARBY_HOURS)
    series.ahead.filter.hour = NEVER


@routine
def _resume(world: World, s: int, filler: Filler, hour: int, keeping: bool) -> None:
    """Set a filler to at most a day before `hour`. If `keeping`, the next one may start from there."""
    series = world.series[s]
    behind = series.behind
    filler.filter, filler.calibration, filler.tracker = behind.filter, behind.calibration, behind.tracker
    if behind.filter.hour >= hour:
        start(filler.filter, world.models[s].filling, hour - RUN_IN_HOURS, behind.filter.kalman.mean[LEVEL], 0.25)
        tracker.reset(filler.tracker)
    elif behind.filter.hour < hour - CATCH_UP_HOURS:
        filler.filter.hour = hour - CATCH_UP_HOURS
        advance(filler.filter.kalman, world.models[s].filling, filler.filter.hour - behind.filter.hour)
    _run(world, s, filler, NEVER, hour - DAY - 1)
    if keeping:
        series.behind = filler


@routine
def _run(world: World, s: int, filler: Filler, begin: int, last: int) -> None:
    """Move a filler on to the hour `last`, leaving a trail from the hour `begin`."""
    model = world.models[s]
    for hour in range(filler.filter.hour + 1, last + 1):
        step, cell, moment = world.trail[max(hour - begin, 0)], cell_at(world.history, s, hour), when(world, s, hour)
        for k in range(model.neighbours):
            filler.tracker.seen[k] = signal_at(world.history, unsigned(model.neighbour[k]), hour).usable
        tracker.deviate(filler.tracker, model, moment.slot)
        taught = teaches(cell) and not (cell.verdict == cells.ODD and world.rules[0].replace_shifts)
        step.count, step.moment, step.shared = cell.count if taught else NO_COUNT, moment, False
        twin = cell_at(world.history, model.twin, hour) if model.crowd_from >= 0 else cell
        twin_count = twin.count if model.crowd_from >= 0 and teaches(twin) else NO_COUNT
        fills.step(filler, model, moment, step.count, twin_count, cell.verdict == cells.SOUND, step.prediction)


@routine
def _share_out(world: World, s: int, begin: int, first: int, last: int) -> None:
    """Scale the trail's values to the totals that are known: a backlog's, and those of hours that came shared out."""
    end = last
    while end >= first:
        cell, opening = cell_at(world.history, s, end), end
        if needs_fill(cell) and (cell.verdict == cells.SHARED or cell.verdict == cells.BACKLOG) and not cell.mark:
            total = max(cell.count, 0)
            while opening > first and _shares(cell_at(world.history, s, opening - 1), cell):
                opening -= 1
                total += max(cell_at(world.history, s, opening).count, 0)
            # A review finds the totals that are for the hours after a count, or that were spread over a day.
            is_spread = cell_at(world.history, s, end + 1).verdict == cells.BACKLOG
            if cell.verdict == cells.SHARED or (opening < end and not is_spread):
                fills.share_out(world.trail, opening - begin, end + 1 - begin, total)
        end = opening - 1


@inlined
def _shares(cell: Cell, last: Cell) -> bool:
    if last.verdict == cells.SHARED:
        return cell.verdict == cells.SHARED
    return needs_fill(cell) and cell.count <= 0 and cell.verdict != cells.IDLE and cell.mark != cells.MARKED_RETIRED


@routine
def _record(world: World, s: int, hour: int, filler: Filler, step: Step, method: int, insist: bool) -> None:
    cell = edit(world.history, s, hour)
    known, rest, variance = 0.0, step.value, step.variance
    is_retired = cell.mark == cells.MARKED_RETIRED
    if is_retired and cell.count >= 0:
        known, rest, method = float(cell.count), 0.0, cells.BY_PARTS
    elif cell.verdict == cells.IDLE and not is_retired:
        rest = 0.0
    elif (step.shared and not is_retired) or cell.verdict == cells.SHARED:
        rest, method = rest if step.shared else float(cell.count), cells.BY_SHARING
    elif cell.verdict == cells.PARTIAL and cell.mark != cells.MARKED_FAULTY:
        dispersion = world.models[s].filling.variance[DISPERSION]
        rest, variance = fills.rest_of_hour(rest, variance, dispersion, cell.count, cell.covered / cells.WHOLE)
        known, method = float(cell.count), cells.BY_PARTS
    elif not can_fill(world, s, hour):
        if cell.method == BY_COUNT and not cell.published:
            return
        rest, method = 0.0, cells.BY_WITHDRAWAL
    elif hour >= world.series[s].withdrawn_from or cell.method == cells.BY_WITHDRAWAL:
        rest, method = 0.0, cells.BY_WITHDRAWAL
    slack = 0.005 if insist or known else MATERIAL_CHANGE * (cell.fill_below + cell.fill_above + 1)
    if cell.method != method or abs(known + rest - cell.fill) > slack:
        lower, upper = intervals.bounds(filler.calibration, step.moment, rest, variance) if rest else (0.0, 0.0)
        set_fill(cell, known + rest, known + max(lower, 0.0), known + upper, method)
