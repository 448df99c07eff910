"""The compiled loop over a batch of counts.

Reviews, refits and alarms are handled in Python. So the loop returns whenever one of them is due, says why, and is then
called again from the row that it had reached.
"""

from typing import NamedTuple, NewType

from countstream.kernels.arrays import Codes, Counts, Integers, unsigned, wide
from countstream.kernels.history.cells import BLANK, WHOLE
from countstream.kernels.history.pages import cell_at, oldest_with
from countstream.kernels.history.revisions import MOST_CORRECTED
from countstream.kernels.hours import NEVER, WEEK
from countstream.kernels.jit import entry, inlined, routine
from countstream.kernels.live.corrections import corrected_count, is_corrected, store_received
from countstream.kernels.live.filling import revise_from, settle_short_gaps
from countstream.kernels.live.hourly_checks import check_latest_count
from countstream.kernels.live.late_counts import take_late, take_part
from countstream.kernels.live.marks import is_retired, prevailing_mark
from countstream.kernels.live.missing_hours import handle_overdue_hours, impute
from countstream.kernels.live.publishing import publish_changed
from countstream.kernels.live.state import GIVEN_UP, RETIRED, EngineState
from countstream.kernels.live.step import take_next_count
from countstream.kernels.live.watermark import is_far_ahead, note_progress
from countstream.kernels.reference import by_reference

# Why `consume` has returned.
Stop = NewType("Stop", int)
DONE = Stop(0)
FULL = Stop(1)  # There is output for the caller to take.
WAKE = Stop(2)  # The watermark has reached `Timeline.wake_at`.
REVIEW, REVIEW_UPLOAD, CLOSE_UPLOAD, SETTLE, RETIRE = map(Stop, range(3, 8))  # The series needs that work.
# With the following, the row has not been taken. It can be once the caller has done this for its series,
NEW_SERIES, START, REFIT, SWAP = map(Stop, range(8, 12))
# or it cannot be, for this reason.
FAR_AHEAD, TOO_OLD, OFF_HOUR, TOO_OFTEN = map(Stop, range(12, 16))

# What a row was, given what its hour had before. The numbers are those of `contract.results.OUTCOMES`.
Arrival = NewType("Arrival", int)
ON_TIME, LATE, CORRECTED, DUPLICATE, NO_VALUE = map(Arrival, range(5))

UNKNOWN = -1  # This stands for the row of a series that has none yet.
EVENT_ROOM = 1024  # One count causes fewer events than this.


class Batch(NamedTuple):
    """Counts in order of arrival. Row i belongs to the series `numbers[key[i]]`."""

    numbers: Counts
    key: Counts
    time: Integers  # in seconds
    value: Counts  # It is negative if the message says that the hour has no count.
    covered: Codes  # in minutes
    outcome: Codes  # Each row that is taken gets its `Arrival` here, and the others are left as they were.


@entry
def consume(arrays: EngineState, batch: Batch, row: int, is_vouched: bool, may_add: bool) -> tuple[Stop, int, int, int]:
    """Take the counts from `row` on, until there is something for the caller to do.

    Counts may lie far ahead of the watermark only if `is_vouched`. Those of new series are skipped unless `may_add`.
    Returns the reason for stopping, the next row, the series concerned, and for a REVIEW the first hour to publish.
    """
    state = by_reference(arrays)
    timeline = state.timeline[0]
    stop, s, review_from = DONE, UNKNOWN, NEVER
    while stop == DONE:
        if timeline.sweep_due:
            stop, s = _sweep(state), timeline.sweep_next
        elif state.buffered[0].events:  # Their alarms may change the hour of waking.
            stop = FULL
        elif timeline.watermark >= timeline.wake_at:
            stop = WAKE
        elif row == len(batch.key):
            break
        elif not _has_room(state):
            stop = FULL
        else:
            at = unsigned(row)
            s = wide(batch.numbers[unsigned(batch.key[at])])
            if s == UNKNOWN:
                stop, row = (NEW_SERIES, row) if may_add else (DONE, row + 1)
                continue
            count, covered = wide(batch.value[at]), wide(batch.covered[at])
            stop, arrival, review_from = _take(state, s, batch.time[at], count, covered, is_vouched)
            if stop < NEW_SERIES:
                batch.outcome[at], row = arrival, row + 1
    return stop, row, s, review_from


@inlined
def _has_room(state: EngineState) -> bool:
    """Tell whether the buffers can take all the output that one count may cause."""
    buffered = state.buffered[0]
    revisions_fit = buffered.revisions + 2 * len(state.forward_pass) <= len(state.revisions)
    return revisions_fit and buffered.events + EVENT_ROOM <= len(state.events)


@inlined
def _take(
    state: EngineState, s: int, time: int, count: int, covered: int, is_vouched: bool
) -> tuple[Stop, Arrival, int]:
    """Admit one count, and pass it on. The last result is the first hour to publish after a REVIEW."""
    series, timeline, history = state.series[s], state.timeline[0], state.history
    hour, phase = time // 3600, time % 3600
    if is_far_ahead(timeline, hour) and not is_vouched:
        return FAR_AHEAD, NO_VALUE, NEVER
    if not series.started:
        return DONE if count < 0 else START, NO_VALUE, NEVER
    if phase != series.phase:
        return OFF_HOUR, NO_VALUE, NEVER
    if hour < oldest_with(history, history.spans[s].last):
        return TOO_OLD, NO_VALUE, NEVER

    if hour < series.marked_until and is_corrected(history, state.marks, series, s, hour):
        stamp, hour = hour, hour + prevailing_mark(state.marks, series, hour).hours
        if hour < oldest_with(history, history.spans[s].last):
            return TOO_OLD, NO_VALUE, NEVER
        if cell_at(history, s, hour).published >= MOST_CORRECTED:
            return TOO_OFTEN, NO_VALUE, NEVER
        store_received(history, s, stamp, count, covered)
        count, covered = corrected_count(history, state.marks, series, s, hour)

    if hour > series.last_counted and count >= 0:
        if series.last_compared < series.last_counted:
            _check(state, s)
        if series.last_counted >= min(series.swap_at, series.refit_at):
            return SWAP if series.last_counted >= series.swap_at else REFIT, NO_VALUE, NEVER
    if hour <= series.last_counted or count < 0 or covered != WHOLE:
        stop, arrival = _take_other(state, s, hour, count, covered)
        return stop, arrival, NEVER

    arrival = LATE if hour <= series.last_estimated else ON_TIME
    review_from = take_next_count(state, s, hour, count)
    note_progress(timeline, state.series, state.rules[0], series.station, hour, True)
    if review_from != NEVER:
        return REVIEW, arrival, review_from
    must_settle = series.settle_at <= hour < timeline.watermark and not settle_short_gaps(state, s)
    return SETTLE if must_settle else DONE, arrival, NEVER


@routine
def _take_other(state: EngineState, s: int, hour: int, count: int, covered: int) -> tuple[Stop, Arrival]:
    """Take anything but the series' next whole count: word of a missing hour, a repeat, a part, or a late count."""
    series, timeline, cell = state.series[s], state.timeline[0], cell_at(state.history, s, hour)
    if count < 0 and cell.count < 0:
        arrival = DUPLICATE if cell.verdict != BLANK and hour <= series.last_counted else NO_VALUE
        if hour > series.last_estimated:
            impute(state, s, hour)
            note_progress(timeline, state.series, state.rules[0], series.station, hour, True)
        return DONE, arrival
    if count == cell.count and covered == cell.covered:
        if hour < series.marked_until:  # Another count may have been corrected to the same one.
            publish_changed(state, s, hour, hour)
        return DONE, DUPLICATE
    if cell.published >= MOST_CORRECTED:
        return TOO_OFTEN, NO_VALUE
    if hour > series.last_counted and not cell.final:
        arrival = NO_VALUE if count < 0 else LATE if hour <= series.last_estimated else ON_TIME
        take_part(state, s, hour, count, covered)
        note_progress(timeline, state.series, state.rules[0], series.station, hour - 1, False)
        return DONE, arrival
    arrival = CORRECTED if cell.count >= 0 and cell.covered == WHOLE else LATE
    if take_late(state, s, hour, count, covered):
        return REVIEW_UPLOAD, arrival
    publish_changed(state, s, hour, hour)
    return DONE, arrival


@inlined
def _check(state: EngineState, s: int) -> None:
    changed_from = check_latest_count(state, s)
    if changed_from != NEVER:
        revise_from(state, s, changed_from)


@routine
def _sweep(state: EngineState) -> Stop:
    """Do for each series what the passing of time has made due. If that stops, it is for the series `sweep_next`.

    A sweep runs when the watermark moves, and once more when all the counts of its hour are in.
    """
    timeline = state.timeline[0]
    watermark = timeline.watermark
    complete = watermark if 0 < timeline.expected <= timeline.reported else watermark - 1
    overdue = watermark - state.rules[0].overdue_hours
    while timeline.sweep_next < timeline.known:
        s = wide(unsigned(timeline.sweep_next))
        series = state.series[s]
        if not _has_room(state):
            return FULL
        if series.started:
            series.upload.counts = series.upload.prompt_reviews = 0
            if series.upload.fresh:
                return REVIEW_UPLOAD
            if series.upload.close_at <= watermark:
                return CLOSE_UPLOAD
            is_backfill = series.last_arrival - series.last_counted > WEEK
            if series.last_compared < series.last_counted <= complete and not is_backfill:
                _check(state, s)
            is_marked = watermark < series.marked_until
            if is_marked and series.silence != RETIRED and is_retired(state.marks, series, watermark):
                return RETIRE
            if series.needs_refill or (series.last_counted < overdue and series.silence != GIVEN_UP):
                handle_overdue_hours(state, s)
            if series.settle_at <= series.last_estimated and not settle_short_gaps(state, s):
                return SETTLE
        timeline.sweep_next += 1
    timeline.sweep_next, timeline.sweep_due = 0, False
    return DONE
