"""The hours that pass without a count: how far they are imputed, and when that is silence."""

from countstream.kernels.history.cells import BLANK, IDLE, MISSING, SHARED, set_forecast
from countstream.kernels.history.pages import edit, keep
from countstream.kernels.hours import DAY, NEVER, WEEK
from countstream.kernels.jit import inlined, rare, routine
from countstream.kernels.live.counted_hours import note_counted
from countstream.kernels.live.event_time import has_come
from countstream.kernels.live.filling import fill_ahead, smooth
from countstream.kernels.live.forecasting import forecast_missing
from countstream.kernels.live.marks import awaited_from, is_retired, prevailing
from countstream.kernels.live.publishing import publish_news, report
from countstream.kernels.live.world import (
    GIVEN_UP,
    GONE_SILENT,
    NETWORK,
    REPORTING,
    RETIRED,
    Series,
    World,
    await_review,
    when,
)
from countstream.kernels.symptoms.episodes import ACCEPTED, CLOSES, LASTING_CAUSES, OPENS, SILENT, STUCK, ZEROS, finish
from countstream.kernels.symptoms.silence import note_wait, patience

LEAST_ALARM_HOURS = 2 * WEEK  # for which even a short count's silence stays raised
# After so long, a silence is all that is known to be wrong. The first is for false counts, the second for the others.
OVERTAKING_HOURS, OVERTAKING_LEVEL_HOURS = DAY, WEEK


@inlined
def reach(series: Series, impute: int) -> int:
    """For how many hours a gap is filled: no longer than the series was counted."""
    return min(impute, max(series.counted, DAY))


@inlined
def is_closed(world: World, s: int, hour: int) -> bool:
    return world.series[s].dormant or world.series[s].closed[when(world, s, hour).week_hour] != 0


@inlined
def hear(world: World, s: int, hour: int, whole: bool) -> None:
    """A whole count, or a part of one, has come for this hour."""
    series, time = world.series[s], world.timeline[0].time
    note_counted(world, s, hour)
    if hour > series.latest:
        if hour > series.latest + 1 or series.silent or time > series.heard + 1:
            _end_wait(world, s, hour, whole)
        series.latest, series.counted = hour, series.counted + 1
    series.heard = max(time, hour)


@routine
def _end_wait(world: World, s: int, hour: int, whole: bool) -> None:
    series, rules, time = world.series[s], world.rules[0], world.timeline[0].time
    episode, gap, waited = series.watch.episodes[SILENT], hour - series.latest - 1, time - series.heard
    series.heard = max(time, hour)
    filled = reach(series, rules.impute) if whole or series.taught else 0
    if gap > filled:
        impute(world, s, series.latest)
        if gap <= rules.impute or world.models[s].fitted:
            lay(world, s, series.latest + filled)
        series.head, series.refill = max(series.head, hour - 1), True
    episode.start, episode.end = awaited_from(world, s, hour), hour if gap else max(time, hour + 1)
    series.silent = REPORTING if series.silent == RETIRED else series.silent
    if series.silent == REPORTING and hour - episode.start >= rules.silence + patience(series.habit, hour):
        series.silent = GONE_SILENT
        report(world, s, SILENT, OPENS, episode, episode.start - 1 + rules.silence)
        event = world.events[world.desk[0].events - 1]
        event.brief = True
        if event.scope == NETWORK and not has_come(world, series.station, event.hour):
            # Its clock may have jumped. If all stations really were silent, the next one to return will show that.
            series.silent, world.desk[0].events = REPORTING, world.desk[0].events - 1
    if series.silent != REPORTING:
        report(world, s, SILENT, CLOSES, episode, hour)
    series.silent = REPORTING
    note_wait(series.habit, hour if gap else time, gap + 1 if gap else waited, gap > 0, series.counted <= WEEK)


@routine
def lay(world: World, s: int, last: int) -> None:
    """Give forecasts to the new hours up to `last`."""
    series = world.series[s]
    for hour in range(series.head + 1, last + 1):
        keep(world.history, s, hour)
        cell = edit(world.history, s, hour)
        cell.mark, series.head = prevailing(world, s, hour).mark, hour
        await_review(world, s, hour)
        forecast_missing(world, s, hour, cell)
        if cell.verdict == BLANK:
            cell.verdict = IDLE if is_closed(world, s, hour) else MISSING
        if cell.verdict == IDLE:
            cell.filtered = 0.0
            set_forecast(cell, 0.0, 0.0, 0.0)
        series.refill |= cell.verdict == SHARED


@routine
def impute(world: World, s: int, last: int) -> None:
    """Publish provisional values for the new hours up to `last`, as far as imputation reaches.

    Until a whole count has set the series' level, there is nothing from which to fill an hour that has no part.
    """
    series = world.series[s]
    first, filled = series.head + 1, reach(series, world.rules[0].impute) if series.taught else 0
    lay(world, s, min(last, series.latest + filled, succeeded_at(world, s) - 1))
    for hour in range(first, series.head + 1):
        fill_ahead(world, s, hour)
    publish_news(world, s, first, series.head)


@routine
def publish_parts(world: World, s: int) -> None:
    """Publish the overdue hours that have only a part of their count, or a share of a total, however old they are."""
    series = world.series[s]
    last = min(series.latest, world.timeline[0].time - world.rules[0].overdue)
    if last > series.head:
        impute(world, s, last)


@routine
def succeeded_at(world: World, s: int) -> int:
    """When a new series of the station began after this one's last count, as if a direction had been renamed."""
    series, hour = world.series[s], NEVER
    other = series.sibling
    while other != s:
        if world.series[other].started and world.series[other].born > series.latest:
            hour = min(hour, world.series[other].born)
        other = world.series[other].sibling
    return hour


@routine
def close_hours(world: World, s: int) -> None:
    """Impute what event time has left behind, and judge the silence."""
    series, rules, time = world.series[s], world.rules[0], world.timeline[0].time
    overdue = time - rules.overdue
    if series.heard - series.latest <= WEEK and series.silent != GIVEN_UP:  # else a backfill, under way or paused
        if overdue > series.head and (world.models[s].fitted or overdue - series.latest <= rules.impute):
            impute(world, s, overdue)
        if not is_retired(world, s, time):
            _judge_silence(world, s)
    publish_parts(world, s)
    if series.refill:
        first, series.refill = series.unsettled_from, False
        if first <= series.head:
            smooth(world, s, first, series.head, series.head)
            publish_news(world, s, first, series.head)


@routine
def _judge_silence(world: World, s: int) -> None:
    series, rules, time = world.series[s], world.rules[0], world.timeline[0].time
    overdue, episode, was_retired = time - rules.overdue, series.watch.episodes[SILENT], series.silent == RETIRED
    is_raised = series.silent == GONE_SILENT
    episode.start = max(episode.start, series.latest + 1) if is_raised else awaited_from(world, s, time)
    raised = max(series.heard, episode.start - 1) + patience(series.habit, time) + rules.silence
    ended = episode.start - 1 + max(reach(series, rules.impute), LEAST_ALARM_HOURS)
    episode.end = min(ended + 1, succeeded_at(world, s))
    if overdue >= max(episode.end, raised) and not was_retired:
        # Only a short count, or a series that another has succeeded, ends without anybody's needing to look.
        if is_raised and (series.counted < rules.impute or episode.end <= ended):
            report(world, s, SILENT, ACCEPTED, episode, overdue)
        series.silent = GIVEN_UP
    elif not is_raised:
        series.silent = GONE_SILENT if overdue >= raised else REPORTING
        if series.silent == GONE_SILENT:
            report(world, s, SILENT, OPENS, episode, raised)
    if is_out_of_sight(world, s):
        _end_overtaken(world, s)


@routine
def is_out_of_sight(world: World, s: int) -> bool:
    """Tell whether the series is retired, or has been silent for so long that no other fault can be said to go on."""
    series, time = world.series[s], world.timeline[0].time
    return is_retired(world, s, time) or (series.silent != REPORTING and time - series.heard > OVERTAKING_HOURS)


@rare
def _end_overtaken(world: World, s: int) -> None:
    """No count could close these episodes. Zeros or stuck values open theirs again if the counter returns with them."""
    series, time = world.series[s], world.timeline[0].time
    for cause in range(SILENT + 1, LASTING_CAUSES):
        episode = series.watch.episodes[cause]
        if episode.open and (cause in (ZEROS, STUCK) or time - series.heard > OVERTAKING_LEVEL_HOURS):
            report(world, s, cause, finish(episode, series.latest + 1, CLOSES), episode, time)
