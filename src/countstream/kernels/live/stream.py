"""The loop over counts. It stops wherever the caller has something to do, and goes on from there."""

from typing import NamedTuple

from countstream.kernels.arrays import Codes, Counts, Integers, unsigned, wide
from countstream.kernels.history.cells import BLANK, WHOLE
from countstream.kernels.history.pages import cell_at, oldest_with
from countstream.kernels.history.revisions import MOST_CORRECTED
from countstream.kernels.hours import NEVER, WEEK
from countstream.kernels.jit import entry, inlined, routine
from countstream.kernels.live.comparing import compare
from countstream.kernels.live.correcting import correct, is_corrected, receive
from countstream.kernels.live.event_time import follow_count, is_far_ahead
from countstream.kernels.live.filling import revise_from
from countstream.kernels.live.late import take_late, take_part
from countstream.kernels.live.marks import is_retired, prevailing
from countstream.kernels.live.publishing import publish_news
from countstream.kernels.live.short_gaps import settle_short_gaps
from countstream.kernels.live.step import arrive
from countstream.kernels.live.waiting import close_hours, impute
from countstream.kernels.live.world import ACCEPTED, CORRECTED, DUPLICATE, GIVEN_UP, LATE, MISSING, RETIRED, World
from countstream.kernels.reference import by_reference

# Why `consume` returned. Each review is for the series on the desk. From NEW_SERIES on, the row there is not taken.
DONE, FULL, WAKE, REVIEW, REVIEW_UPLOAD, CLOSE_UPLOAD, SETTLE, RETIRE = range(8)
NEW_SERIES, START, REFIT, SWAP, FAR_AHEAD, TOO_OLD, OFF_HOUR, TOO_OFTEN = range(8, 16)

UNKNOWN = -1  # This stands for the number of a series that has none yet.
EVENT_ROOM = 1024  # more than one count can cause


class Batch(NamedTuple):
    """Counts in order of arrival. Row i belongs to the series `numbers[key[i]]`."""

    numbers: Counts
    key: Counts
    time: Integers
    value: Counts
    covered: Codes
    outcome: Codes  # It is written for each row that is taken, and left as it was for the others.


@entry
def consume(state: World, batch: Batch) -> int:
    """Take counts from the desk's row on. Those of an unknown series are passed over if there is no room for it."""
    world = by_reference(state)
    timeline, desk = world.timeline[0], world.desk[0]
    while True:
        stop = _sweep(world) if timeline.sweep_due else DONE
        if stop != DONE:
            return stop
        if desk.events:  # they may change the hour of waking
            return FULL
        if timeline.time >= timeline.wake_at:
            return WAKE
        if desk.row == len(batch.key):
            return DONE
        if not _has_room(world):
            return FULL
        row = unsigned(desk.row)
        s = desk.series = wide(batch.numbers[unsigned(batch.key[row])])
        if s < 0:
            if desk.has_room:
                return NEW_SERIES
            desk.row += 1
            continue
        stop = _take(world, s, batch.time[row], wide(batch.value[row]), wide(batch.covered[row]))
        if stop < NEW_SERIES:
            batch.outcome[row], desk.row = desk.outcome, row + 1
        if stop != DONE:
            return stop


@inlined
def _has_room(world: World) -> bool:
    """For all that one count can cause."""
    desk = world.desk[0]
    return desk.revisions + 2 * len(world.trail) <= len(world.revisions) and desk.events + EVENT_ROOM <= len(
        world.events
    )


@inlined
def _take(world: World, s: int, time: int, count: int, covered: int) -> int:
    series, timeline, desk = world.series[s], world.timeline[0], world.desk[0]
    hour, phase = time // 3600, time % 3600
    if is_far_ahead(timeline, hour) and not desk.vouched:
        return FAR_AHEAD
    if not series.started:
        desk.outcome = MISSING
        return DONE if count < 0 else START
    if phase != series.phase:
        return OFF_HOUR
    if hour < oldest_with(world.history, world.history.spans[s].last):
        return TOO_OLD
    if hour < series.marked_until and is_corrected(world, s, hour):
        stamp, hour = hour, hour + prevailing(world, s, hour).hours
        if hour < oldest_with(world.history, world.history.spans[s].last):
            return TOO_OLD
        if cell_at(world.history, s, hour).published >= MOST_CORRECTED:
            return TOO_OFTEN
        receive(world, s, stamp, count, covered)
        count, covered = correct(world, s, hour)
    if hour > series.position and count >= 0:
        if series.compared < series.position:
            _compare(world, s)
        if series.position >= min(series.swap_at, series.refit_at):
            return SWAP if series.position >= series.swap_at else REFIT
    if hour <= series.position or count < 0 or covered != WHOLE:
        return _take_other(world, s, hour, count, covered)
    desk.outcome = LATE if hour <= series.head else ACCEPTED
    review = arrive(world, s, hour, count)
    follow_count(world, series.station, hour, True)
    if review:
        return REVIEW
    return SETTLE if series.settle_at <= hour < timeline.time and not settle_short_gaps(world, s) else DONE


@routine
def _take_other(world: World, s: int, hour: int, count: int, covered: int) -> int:
    """Anything but the series' next whole count."""
    series, desk, cell = world.series[s], world.desk[0], cell_at(world.history, s, hour)
    if count < 0 and cell.count < 0:
        desk.outcome = DUPLICATE if cell.verdict != BLANK and hour <= series.position else MISSING
        if hour > series.head:
            impute(world, s, hour)
            follow_count(world, series.station, hour, True)
        return DONE
    if count == cell.count and covered == cell.covered:
        desk.outcome = DUPLICATE
        if hour < series.marked_until:  # Another count may have been corrected to the same one.
            publish_news(world, s, hour, hour)
        return DONE
    if cell.published >= MOST_CORRECTED:
        return TOO_OFTEN
    if hour > series.position and not cell.final:
        desk.outcome = MISSING if count < 0 else LATE if hour <= series.head else ACCEPTED
        take_part(world, s, hour, count, covered)
        follow_count(world, series.station, hour - 1, False)
        return DONE
    desk.outcome = CORRECTED if cell.count >= 0 and cell.covered == WHOLE else LATE
    if take_late(world, s, hour, count, covered):
        return REVIEW_UPLOAD
    publish_news(world, s, hour, hour)
    return DONE


@inlined
def _compare(world: World, s: int) -> None:
    compare(world, s)
    desk = world.desk[0]
    if desk.changed_from != NEVER:
        revise_from(world, s, desk.changed_from)
        desk.changed_from = NEVER


@routine
def _sweep(world: World) -> int:
    """Visit every series, once when event time moves and once when the hour's counts are all in."""
    timeline = world.timeline[0]
    complete = timeline.time if 0 < timeline.expected <= timeline.reported else timeline.time - 1
    overdue = timeline.time - world.rules[0].overdue
    while timeline.sweep_next < timeline.known:
        s = world.desk[0].series = wide(unsigned(timeline.sweep_next))
        series = world.series[s]
        if not _has_room(world):
            return FULL
        if series.started:
            series.upload.counts = series.upload.prompt_reviews = 0
            if series.upload.fresh:
                return REVIEW_UPLOAD
            if series.upload.close_at <= timeline.time:
                return CLOSE_UPLOAD
            if series.compared < series.position <= complete and series.heard - series.position <= WEEK:
                _compare(world, s)
            if timeline.time < series.marked_until and series.silent != RETIRED and is_retired(world, s, timeline.time):
                return RETIRE
            if series.refill or (series.position < overdue and series.silent != GIVEN_UP):
                close_hours(world, s)
            if series.settle_at <= series.head and not settle_short_gaps(world, s):
                return SETTLE
        timeline.sweep_next += 1
    timeline.sweep_next, timeline.sweep_due = 0, False
    return DONE
