"""Counts for hours that have passed, and parts of hours. They are stored at once, and judged later by a review."""

import math

from countstream.kernels.history import cells
from countstream.kernels.history.cells import NO_DEPARTURE, SHARED_OUT, WHOLE, Cell, MarkCode, fixed, is_counted
from countstream.kernels.history.pages import History, cell_at, edit, keep, signal_at
from countstream.kernels.hours import NEVER, WEEK
from countstream.kernels.jit import routine
from countstream.kernels.live.counted_hours import note_counted
from countstream.kernels.live.marks import prevailing_mark
from countstream.kernels.live.missing_hours import publish_parts, record_arrival
from countstream.kernels.live.state import EngineState, await_review

NORMAL_WIDTH = 3.29  # A 90% interval is this many standard deviations wide.
REVIEW_COUNTS = 4 * WEEK  # A long upload is reviewed each time that this many more counts have come.
# While the watermark stands still, only this many closed holes get a review of their own. Otherwise some orders of
# arrival would cost a review for each count.
PROMPT_REVIEWS = 16
# Late counts that lie further apart than this many hours each are not reviewed until the watermark moves.
HOURS_PER_COUNT = 64


@routine
def take_part(state: EngineState, s: int, hour: int, count: int, covered: int) -> None:
    """Store a part of an hour that is later than the series' latest whole count. It is published when it is overdue."""
    series = state.series[s]
    if hour > series.last_reported:
        publish_parts(state, s)
    if count >= 0:
        record_arrival(state, s, hour, False)
    _store(state.history, s, hour, count, covered, prevailing_mark(state.marks, series, hour).mark)
    series.needs_refill |= hour <= series.last_estimated
    series.withdrawn_from = NEVER if count >= 0 else series.withdrawn_from
    if hour <= series.last_estimated:  # It may lie in a gap that was too long to be filled.
        await_review(series, state.rules[0], hour)


@routine
def take_late(state: EngineState, s: int, hour: int, count: int, covered: int) -> bool:
    """Store a late or corrected count, and tell whether a review is due.

    One is due after an upload's counts 1, 2, 4, 8 and so on, and when one closes a hole or corrects the latest hour.
    """
    series, history = state.series[s], state.history
    before = cell_at(history, s, hour)
    upload, had_count, was_valid = series.upload, is_counted(before), before.verdict == cells.VALID
    cell = store_late(state, s, hour, count, covered)
    upload.first, upload.last = (min(upload.first, hour), max(upload.last, hour)) if upload.fresh else (hour, hour)
    upload.counts, upload.fresh = upload.counts + 1, upload.fresh + 1
    if upload.last - upload.first > REVIEW_COUNTS + HOURS_PER_COUNT * upload.fresh:
        return False
    is_power_of_two = upload.counts & (upload.counts - 1) == 0
    if is_power_of_two or upload.fresh >= REVIEW_COUNTS:
        return True
    after = cell_at(history, s, hour + 1).verdict
    ends_trouble = not was_valid and (after == cells.VALID or (after == cells.SUSPECT and not had_count))
    closes_hole = ends_trouble and is_counted(cell) and is_counted(cell_at(history, s, hour - 1))
    may_be_prompt = upload.prompt_reviews < PROMPT_REVIEWS + upload.counts // REVIEW_COUNTS
    if may_be_prompt and (closes_hole or hour == series.last_counted):
        upload.prompt_reviews += 1
        return True
    return False


@routine
def store_late(state: EngineState, s: int, hour: int, count: int, covered: int) -> Cell:
    """Write a count over whatever the hour had. The hour is provisional until it has been reviewed."""
    series, had_count = state.series[s], is_counted(cell_at(state.history, s, hour))
    cell = _store(state.history, s, hour, count, covered, prevailing_mark(state.marks, series, hour).mark)
    if count >= 0:
        note_counted(state.timeline[0], state.calendar, series, hour)
    gained = int(is_counted(cell)) - int(had_count)
    series.counted, series.training_counts = series.counted + gained, series.training_counts + gained
    series.first_hour, cell.final = min(series.first_hour, hour), False
    if is_counted(cell):
        cell.filtered, cell.method, cell.shown = count, cells.BY_COUNT, 0
        if not math.isnan(cell.forecast):
            deviation = (cell.forecast_below + cell.forecast_above + 1) / NORMAL_WIDTH
            cell.residual = fixed((count - cell.forecast) / deviation, 100.0)
    # An hour that loses its count must be published with some value before the review, so it gets its forecast.
    if cell.published and cells.needs_fill(cell) and (had_count or cell.method == cells.BY_COUNT):
        value = max(1.0 * cell.filtered if math.isnan(cell.forecast) else 1.0 * cell.forecast, 1.0 * count)
        cells.set_fill(cell, value, value - cell.forecast_below, value + cell.forecast_above, cells.BY_FORECAST)
    return cell


@routine
def _store(history: History, s: int, hour: int, count: int, covered: int, mark: MarkCode) -> Cell:
    keep(history, s, hour)
    cell, signal, span = edit(history, s, hour), signal_at(history, s, hour), history.spans[s]
    cell.count, cell.covered, cell.mark = count, covered, mark
    whole = cells.CLOSED if mark == cells.MARKED_RETIRED else cells.VALID
    partial = cells.SHARED if covered == SHARED_OUT else cells.PARTIAL
    cell.verdict = cells.MISSING if count < 0 else whole if covered == WHOLE else partial
    span.amended_from = min(span.amended_from, hour)
    signal.usable, signal.innovation, signal.departure = cells.usable(cell), 0, NO_DEPARTURE
    return cell
