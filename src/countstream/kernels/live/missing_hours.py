"""The hours that pass without a count: how far they are imputed, and when they raise a `silent` alarm."""

from countstream.kernels.detectors.episodes import ACCEPTED, CLOSES, LIVE_CAUSES, OPENS, SILENT, STUCK, ZEROS, finish
from countstream.kernels.detectors.silence import note_wait, usual_wait
from countstream.kernels.history.cells import BLANK, MISSING, MISSING_CLOSED, SHARED, set_forecast
from countstream.kernels.history.pages import edit, keep
from countstream.kernels.hours import DAY, NEVER, WEEK, LocalHour
from countstream.kernels.jit import inlined, rare, routine
from countstream.kernels.live.counted_hours import note_counted
from countstream.kernels.live.filling import fill_ahead, smooth
from countstream.kernels.live.forecasting import forecast_missing
from countstream.kernels.live.marks import is_retired, prevailing_mark, silence_start
from countstream.kernels.live.publishing import emit_event, publish_changed
from countstream.kernels.live.state import (
    GIVEN_UP,
    GONE_SILENT,
    NETWORK,
    REPORTING,
    RETIRED,
    EngineState,
    MarkedRange,
    Rules,
    Series,
    await_review,
    local_hour_of,
)
from countstream.kernels.live.watermark import is_hour_confirmed
from countstream.kernels.records import Table

LEAST_ALARM_HOURS = 2 * WEEK  # Even the silence of a short count keeps its alarm open for so long.
# After this many hours of silence, a series' other alarms are closed: first those about false counts, then the rest.
SUPERSEDING_HOURS, SUPERSEDING_LEVEL_HOURS = DAY, WEEK


@inlined
def longest_fill(series: Series, rules: Rules) -> int:
    """Give the number of hours for which a gap is filled. That is no longer than the series was counted."""
    return min(rules.impute_hours, max(series.counted, DAY))


@inlined
def is_closed(series: Series, local_hour: LocalHour) -> bool:
    return series.dormant or series.closed[local_hour.week_hour] != 0


@inlined
def record_arrival(state: EngineState, s: int, hour: int, is_whole: bool) -> None:
    """Note that a count, or a part of one, has come for this hour. That ends any silence."""
    series, timeline = state.series[s], state.timeline[0]
    waited = timeline.watermark - series.last_arrival
    note_counted(timeline, state.calendar, series, hour)
    series.last_arrival = max(timeline.watermark, hour)
    if hour > series.last_reported:
        if hour > series.last_reported + 1 or series.silence or waited > 1:
            _end_wait(state, s, hour, waited, is_whole)
        series.last_reported, series.counted = hour, series.counted + 1


@routine
def _end_wait(state: EngineState, s: int, hour: int, waited: int, is_whole: bool) -> None:
    """Handle a count that follows a gap, or that came `waited` hours of the watermark after the one before."""
    series, rules, timeline = state.series[s], state.rules[0], state.timeline[0]
    episode, gap = series.detectors.episodes[SILENT], hour - series.last_reported - 1
    filled = longest_fill(series, rules) if is_whole or series.training_counts else 0
    if gap > filled:  # Only the start of the gap is filled, and the rest stays a hole.
        impute(state, s, series.last_reported)
        if gap <= rules.impute_hours or state.models[s].fitted:
            insert_missing_hours(state, s, series.last_reported + filled)
        series.last_estimated, series.needs_refill = max(series.last_estimated, hour - 1), True

    episode.start = silence_start(state.marks, series, hour)
    episode.end = hour if gap else max(timeline.watermark, hour + 1)
    series.silence = REPORTING if series.silence == RETIRED else series.silence
    # In a past feed the gap may show only now, so its alarm is opened and closed at once.
    if series.silence == REPORTING and hour - episode.start >= rules.silent_hours + usual_wait(series.delay, hour):
        series.silence = GONE_SILENT
        emit_event(state, s, SILENT, OPENS, episode, episode.start - 1 + rules.silent_hours)
        buffered = state.buffered[0]
        event = state.events[buffered.events - 1]
        event.brief = True
        if event.scope == NETWORK and not is_hour_confirmed(timeline, rules, series.station, event.hour):
            # Its clock may have jumped. If all stations really were silent, the next one to return will show that.
            series.silence, buffered.events = REPORTING, buffered.events - 1
    if series.silence != REPORTING:
        emit_event(state, s, SILENT, CLOSES, episode, hour)
    series.silence = REPORTING
    ended_at, wait = (hour, gap + 1) if gap else (timeline.watermark, waited)
    note_wait(series.delay, ended_at, wait, gap > 0, series.counted <= WEEK)


@routine
def insert_missing_hours(state: EngineState, s: int, last: int) -> None:
    """Add the hours up to `last` to the series' history, each with its forecast and as yet with no fill."""
    series = state.series[s]
    for hour in range(series.last_estimated + 1, last + 1):
        keep(state.history, s, hour)
        cell = edit(state.history, s, hour)
        cell.mark, series.last_estimated = prevailing_mark(state.marks, series, hour).mark, hour
        await_review(series, state.rules[0], hour)
        forecast_missing(state, s, hour, cell)
        if cell.verdict == BLANK:
            cell.verdict = MISSING_CLOSED if is_closed(series, local_hour_of(state.calendar, series, hour)) else MISSING
        if cell.verdict == MISSING_CLOSED:
            cell.filtered = 0.0
            set_forecast(cell, 0.0, 0.0, 0.0)
        series.needs_refill |= cell.verdict == SHARED


@routine
def impute(state: EngineState, s: int, last: int) -> None:
    """Publish provisional fills for the new hours up to `last`, or as far as a gap is filled.

    Until a whole count has set the series' level, there is nothing from which to fill an hour that has no part.
    """
    series = state.series[s]
    first, filled = series.last_estimated + 1, longest_fill(series, state.rules[0]) if series.training_counts else 0
    insert_missing_hours(state, s, min(last, series.last_reported + filled, successor_start(state.series, s) - 1))
    for hour in range(first, series.last_estimated + 1):
        fill_ahead(state, s, hour)
    publish_changed(state, s, first, series.last_estimated)


@routine
def publish_parts(state: EngineState, s: int) -> None:
    """Publish the overdue hours that have only a part of their count, or a share of a total, however old they are."""
    series = state.series[s]
    last = min(series.last_reported, state.timeline[0].watermark - state.rules[0].overdue_hours)
    if last > series.last_estimated:
        impute(state, s, last)


@routine
def successor_start(all_series: Table[Series], s: int) -> int:
    """Find when a new series of the station began after this one's last count, as if a direction had been renamed.

    Returns NEVER if none did.
    """
    series, hour = all_series[s], NEVER
    other = series.sibling
    while other != s:
        if all_series[other].started and all_series[other].first_hour > series.last_reported:
            hour = min(hour, all_series[other].first_hour)
        other = all_series[other].sibling
    return hour


@routine
def handle_overdue_hours(state: EngineState, s: int) -> None:
    """Impute the hours that the watermark has left behind, and raise an alarm if the silence is long enough."""
    series, rules, watermark = state.series[s], state.rules[0], state.timeline[0].watermark
    overdue, is_backfill = watermark - rules.overdue_hours, series.last_arrival - series.last_reported > WEEK
    if not is_backfill and series.silence != GIVEN_UP:
        may_fill = state.models[s].fitted or overdue - series.last_reported <= rules.impute_hours
        if overdue > series.last_estimated and may_fill:
            impute(state, s, overdue)
        if not is_retired(state.marks, series, watermark):
            _judge_silence(state, s)
    publish_parts(state, s)
    if series.needs_refill:
        first, last, series.needs_refill = series.unsettled_from, series.last_estimated, False
        if first <= last:
            smooth(state, s, first, last, last)
            publish_changed(state, s, first, last)


@routine
def _judge_silence(state: EngineState, s: int) -> None:
    series, rules, watermark = state.series[s], state.rules[0], state.timeline[0].watermark
    overdue, episode = watermark - rules.overdue_hours, series.detectors.episodes[SILENT]
    was_retired, is_raised = series.silence == RETIRED, series.silence == GONE_SILENT
    if is_raised:
        episode.start = max(episode.start, series.last_reported + 1)
    else:
        episode.start = silence_start(state.marks, series, watermark)
    raised = max(series.last_arrival, episode.start - 1) + usual_wait(series.delay, watermark) + rules.silent_hours
    ended = episode.start - 1 + max(longest_fill(series, rules), LEAST_ALARM_HOURS)
    episode.end = min(ended + 1, successor_start(state.series, s))
    if overdue >= max(episode.end, raised) and not was_retired:
        # Only a short count, or a series that has a successor, ends without anybody's needing to look.
        if is_raised and (series.counted < rules.impute_hours or episode.end <= ended):
            emit_event(state, s, SILENT, ACCEPTED, episode, overdue)
        series.silence = GIVEN_UP
    elif not is_raised:
        series.silence = GONE_SILENT if overdue >= raised else REPORTING
        if series.silence == GONE_SILENT:
            emit_event(state, s, SILENT, OPENS, episode, raised)
    if is_out_of_service(state.marks, series, watermark):
        _close_other_episodes(state, s)


@routine
def is_out_of_service(marks: Table[MarkedRange], series: Series, watermark: int) -> bool:
    """Tell whether the series is retired, or has been silent for so long that no other fault can be said to go on."""
    is_long_silent = series.silence != REPORTING and watermark - series.last_arrival > SUPERSEDING_HOURS
    return is_retired(marks, series, watermark) or is_long_silent


@rare
def _close_other_episodes(state: EngineState, s: int) -> None:
    """No count will come to close them. Zeros or stuck values open theirs again if the counter returns with them."""
    series, watermark = state.series[s], state.timeline[0].watermark
    for cause in LIVE_CAUSES:
        episode = series.detectors.episodes[cause]
        is_due = cause in (ZEROS, STUCK) or watermark - series.last_arrival > SUPERSEDING_LEVEL_HOURS
        if cause != SILENT and episode.open and is_due:
            emit_event(state, s, cause, finish(episode, series.last_reported + 1, CLOSES), episode, watermark)
