"""Provisional fills for the hours that have no valid count, from the filling filter and its smoother.

That filter is given the neighbours' counts, and runs only when there is something to fill. It then catches up over the
last days, and so sees each neighbour's count as it stands by now, however late it came.

A review gives the final fills, with one exception. A few short gaps in an otherwise calm month keep the smoother's,
since the review's would be only a little better, and would cost more time than all of that month's counts together.
"""

from countstream.kernels.arrays import unsigned
from countstream.kernels.history import cells
from countstream.kernels.history.cells import (
    BY_COUNT,
    NO_COUNT,
    OBSERVED,
    Cell,
    Method,
    is_used_for_training,
    needs_fill,
    set_fill,
    status,
)
from countstream.kernels.history.pages import History, cell_at, edit, signal_at
from countstream.kernels.hours import DAY, NEVER, WEEK
from countstream.kernels.jit import inlined, routine
from countstream.kernels.live.counted_hours import can_fill
from countstream.kernels.live.publishing import publish_changed
from countstream.kernels.live.state import EngineState, Series, await_review, local_hour_of
from countstream.kernels.model import fills, intervals, tracker
from countstream.kernels.model.fills import Filler, Step
from countstream.kernels.model.filter import advance, start
from countstream.kernels.model.parameters import DISPERSION, LEVEL
from countstream.kernels.records import Table

BURN_IN_HOURS = 4 * WEEK  # To fill hours before its stored state, the filter starts anew so long before them.
CATCH_UP_HOURS = 5 * DAY  # A filter that is further behind a gap skips the hours before these.
LONG_GAP_HOURS = 3 * DAY  # Such a gap gets the review's fills after a day, though they are not final yet.
NEARBY_HOURS = 6  # A fill this near to a new count is revised however little it changes.
MATERIAL_CHANGE = 0.05  # Any other is revised only if it changes by this share of its interval's width.

# The smoother's fills become final for gaps of up to this many hours, if all that are waiting have no more than the
# next.
SHORT_GAP_HOURS, MOST_SHORT_GAP_HOURS = DAY // 2, 2 * DAY
CALM_RESIDUAL = 5.0  # The counts on both sides must be within this many standard deviations of their forecasts.


@routine
def revise_from(state: EngineState, s: int, first: int) -> None:
    """Fill the hours from `first` to the series' latest count that need it, and publish what has changed."""
    series, history = state.series[s], state.history
    last, has_unfilled, filled_from = series.last_counted, False, NEVER
    for hour in range(max(first, history.spans[s].first), last + 1):
        cell = cell_at(history, s, hour)
        if _is_provisional(cell):
            filled_from = min(filled_from, hour)
            has_unfilled |= cell.method == BY_COUNT and hour < last
    gap_goes_on = status(cell_at(history, s, last)) != OBSERVED
    if filled_from != NEVER:
        await_review(series, state.rules[0], filled_from)
    if has_unfilled or (filled_from != NEVER and not gap_goes_on):
        filled_from = _gap_start(history, s, filled_from)
        smooth(state, s, filled_from, last, last)
        if last - filled_from >= LONG_GAP_HOURS:
            series.settle_at = min(series.settle_at, last + DAY)
    elif gap_goes_on:
        fill_ahead(state, s, last)
    if not gap_goes_on:
        series.latest_filler.filter.hour = series.withdrawn_from = NEVER
    publish_changed(state, s, min(first, filled_from), last)


@routine
def fill_ahead(state: EngineState, s: int, hour: int) -> None:
    """Fill an hour of a gap that has not ended, from the hours before it and from the neighbours."""
    filler, step = state.series[s].latest_filler, state.forward_pass[0]
    if filler.filter.hour >= hour:
        _resume(state, s, filler, _gap_start(state.history, s, hour), True)
        _run_filter(state, s, filler, NEVER, hour - 1)
    _run_filter(state, s, filler, hour, hour)
    step.value, step.variance = step.prediction.expected, step.prediction.variance
    method = cells.BY_FORECAST if fills.is_alone(filler, state.models[s]) else cells.BY_NEIGHBOURS
    _store_fill(state, s, hour, filler, step, method, True)


@routine
def smooth(state: EngineState, s: int, first: int, last: int, changed_hour: int) -> None:
    """Revise the fills from `first` to `last` with the counts on both sides, since `changed_hour` has a new count."""
    series, scratch, model, history = state.series[s], state.scratch[0], state.models[s], state.history
    first = max(first, history.spans[s].first)
    while first <= last and not _is_provisional(cell_at(history, s, first)):
        first += 1
    if first > last:
        return
    through = max(min(last + WEEK, series.last_counted), last)
    _resume(state, s, scratch.filler, first, through >= series.last_counted)
    begin, scratch.kalman = scratch.filler.filter.hour + 1, scratch.filler.filter.kalman
    _run_filter(state, s, scratch.filler, begin, through)
    fills.smooth(state.forward_pass, through + 1 - begin, scratch.kalman, scratch.filler.filter, model.filling)
    _scale_to_totals(history, s, state.forward_pass, begin, first, through)
    method = cells.BY_NEIGHBOURS if model.neighbours else cells.BY_FORECAST
    for hour in range(through, first - 1, -1):
        cell, step = cell_at(history, s, hour), state.forward_pass[hour - begin]
        method = cells.BY_SMOOTHER if step.count >= 0 else method
        if hour <= last and _is_provisional(cell):
            _store_fill(state, s, hour, scratch.filler, step, method, abs(hour - changed_hour) <= NEARBY_HOURS)
    series.latest_filler.filter.hour = NEVER


@inlined
def resmooth_short_gap(state: EngineState, s: int, hour: int) -> None:
    """Smooth a short gap again if it ended a day before this hour, since its hours of the day have now come round."""
    history, last = state.history, hour - DAY - 1
    if state.series[s].unsettled_from <= last and _is_provisional(cell_at(history, s, last)):
        first = _gap_start(history, s, last)
        if last - first < SHORT_GAP_HOURS and not _is_provisional(cell_at(history, s, last + 1)):
            smooth(state, s, first, last, last)
            publish_changed(state, s, first, last)


@routine
def settle_short_gaps(state: EngineState, s: int) -> bool:
    """Make final the short gaps that are old enough. If anything else awaits a review, do nothing and return False."""
    series, rules, history = state.series[s], state.rules[0], state.history
    first, end = max(series.unsettled_from, history.spans[s].first), NEVER
    if not _has_only_short_gaps(history, series, s, first):
        return False
    series.unsettled_from = series.settle_at = NEVER
    for hour in range(series.last_estimated, first - 1, -1):
        if not _is_provisional(cell_at(history, s, hour)):
            end = hour
        elif end <= series.last_estimated - rules.revision_hours:
            edit(history, s, hour).final = True
        else:
            series.unsettled_from, series.settle_at = hour, min(end, series.last_estimated) + rules.longest_wait
    publish_changed(state, s, first, series.last_estimated)
    return True


@routine
def _has_only_short_gaps(history: History, series: Series, s: int, first: int) -> bool:
    total = length = 0
    for hour in range(first, series.last_counted + 1):
        cell = cell_at(history, s, hour)
        if cell.final:
            length = 0
            continue
        total, length = total + 1, length + 1
        is_bridged = cell.verdict == cells.MISSING and cell.method == cells.BY_SMOOTHER and length <= SHORT_GAP_HOURS
        if not (is_bridged and _is_calm(cell_at(history, s, hour - 1)) and _is_calm(cell_at(history, s, hour + 1))):
            return False
    is_reporting = series.last_estimated - series.last_counted <= SHORT_GAP_HOURS and series.upload.close_at == NEVER
    return is_reporting and 0 < total <= MOST_SHORT_GAP_HOURS


@routine
def _is_calm(cell: Cell) -> bool:
    """Tell whether an hour beside a missing one has a count that was expected, or is a part of the same gap."""
    if cell.verdict == cells.MISSING:
        return not cell.final
    return cell.verdict == cells.VALID and abs(cell.residual) < 100 * CALM_RESIDUAL


@inlined
def _is_provisional(cell: Cell) -> bool:
    return needs_fill(cell) and not cell.final


@routine
def _gap_start(history: History, s: int, hour: int) -> int:
    """Find the first of the provisional fills that lead up to this hour."""
    while _is_provisional(cell_at(history, s, hour - 1)):
        hour -= 1
    return hour


@routine
def _resume(state: EngineState, s: int, filler: Filler, hour: int, is_kept: bool) -> None:
    """Bring `filler` from the series' lagged one to a day before `hour`. If `is_kept`, it becomes the lagged one."""
    series, submodel = state.series[s], state.models[s].filling
    lagged = series.lagged_filler
    filler.filter, filler.calibration, filler.tracker = lagged.filter, lagged.calibration, lagged.tracker
    if lagged.filter.hour >= hour:
        start(filler.filter, submodel, hour - BURN_IN_HOURS, lagged.filter.kalman.mean[LEVEL], 0.25)
        tracker.reset(filler.tracker)
    elif lagged.filter.hour < hour - CATCH_UP_HOURS:
        filler.filter.hour = hour - CATCH_UP_HOURS
        advance(filler.filter.kalman, submodel, filler.filter.hour - lagged.filter.hour)
    _run_filter(state, s, filler, NEVER, hour - DAY - 1)
    if is_kept:
        series.lagged_filler = filler


@routine
def _run_filter(state: EngineState, s: int, filler: Filler, begin: int, last: int) -> None:
    """Move a filler on to the hour `last`. Its steps from the hour `begin` on are left in `state.forward_pass`."""
    model, history = state.models[s], state.history
    for hour in range(filler.filter.hour + 1, last + 1):
        step, cell = state.forward_pass[max(hour - begin, 0)], cell_at(history, s, hour)
        local_hour = local_hour_of(state.calendar, state.series[s], hour)
        for k in range(model.neighbours):
            filler.tracker.seen[k] = signal_at(history, unsigned(model.neighbour[k]), hour).usable
        tracker.to_deviations(filler.tracker, model, local_hour.slot)
        is_used = is_used_for_training(cell) and not (cell.verdict == cells.SUSPECT and state.rules[0].replace_shifts)
        step.count, step.local_hour, step.shared = cell.count if is_used else NO_COUNT, local_hour, False
        twin = cell_at(history, model.twin, hour) if model.crowd_from >= 0 else cell
        twin_count = twin.count if model.crowd_from >= 0 and is_used_for_training(twin) else NO_COUNT
        fills.step(filler, model, local_hour, step.count, twin_count, cell.verdict == cells.VALID, step.prediction)


@routine
def _scale_to_totals(history: History, s: int, steps: Table[Step], begin: int, first: int, last: int) -> None:
    """Scale the smoothed values of hours whose total is known, from a backlog or a running total, to add up to it.

    `steps` has the hours from `begin` on, and those from `first` to `last` are looked at.
    """
    end = last
    while end >= first:
        cell, opening = cell_at(history, s, end), end
        if needs_fill(cell) and (cell.verdict == cells.SHARED or cell.verdict == cells.BACKLOG) and not cell.mark:
            total = max(cell.count, 0)
            while opening > first and _is_in_total(cell_at(history, s, opening - 1), cell):
                opening -= 1
                total += max(cell_at(history, s, opening).count, 0)
            # A review finds the totals that are for the hours after a count, or that were spread over a day.
            is_spread = cell_at(history, s, end + 1).verdict == cells.BACKLOG
            if cell.verdict == cells.SHARED or (opening < end and not is_spread):
                fills.share_out(steps, opening - begin, end + 1 - begin, total)
        end = opening - 1


@inlined
def _is_in_total(cell: Cell, last: Cell) -> bool:
    """Tell whether an hour belongs to the total that ends with the hour `last`."""
    if last.verdict == cells.SHARED:
        return cell.verdict == cells.SHARED
    has_no_traffic = needs_fill(cell) and cell.count <= 0
    return has_no_traffic and cell.verdict != cells.MISSING_CLOSED and cell.mark != cells.MARKED_RETIRED


@routine
def _store_fill(
    state: EngineState, s: int, hour: int, filler: Filler, step: Step, method: Method, always: bool
) -> None:
    """Make a fill of the step's value and what the hour is known to hold. A slight change is kept only if `always`."""
    cell = edit(state.history, s, hour)
    known, rest, variance = 0.0, step.value, step.variance
    is_retired = cell.mark == cells.MARKED_RETIRED
    if is_retired and cell.count >= 0:
        known, rest, method = float(cell.count), 0.0, cells.BY_PARTS
    elif cell.verdict == cells.MISSING_CLOSED and not is_retired:
        rest = 0.0
    elif (step.shared and not is_retired) or cell.verdict == cells.SHARED:
        rest, method = rest if step.shared else float(cell.count), cells.BY_SHARING
    elif cell.verdict == cells.PARTIAL and cell.mark != cells.MARKED_FAULTY:
        dispersion = state.models[s].filling.variance[DISPERSION]
        rest, variance = fills.rest_of_hour(rest, variance, dispersion, cell.count, cell.covered / cells.WHOLE)
        known, method = float(cell.count), cells.BY_PARTS
    elif not can_fill(state, s, hour):
        if cell.method == BY_COUNT and not cell.published:
            return
        rest, method = 0.0, cells.BY_WITHDRAWAL
    elif hour >= state.series[s].withdrawn_from or cell.method == cells.BY_WITHDRAWAL:
        rest, method = 0.0, cells.BY_WITHDRAWAL
    slack = 0.005 if always or known else MATERIAL_CHANGE * (cell.fill_below + cell.fill_above + 1)
    if cell.method != method or abs(known + rest - cell.fill) > slack:
        lower, upper = intervals.bounds(filler.calibration, step.local_hour, rest, variance) if rest else (0.0, 0.0)
        set_fill(cell, known + rest, known + max(lower, 0.0), known + upper, method)
