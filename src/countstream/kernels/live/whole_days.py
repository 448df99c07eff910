"""The symptoms that show at the end of a day: a small step, drift, a wrong clock, and swapped directions."""

from countstream.kernels.history.cells import MARKED_GENUINE, ODD, SOUND, teaches
from countstream.kernels.history.pages import cell_at
from countstream.kernels.hours import DAY, WEEK
from countstream.kernels.jit import rare, routine
from countstream.kernels.live.daytime import daytime_totals
from countstream.kernels.live.oddness import believe, change_verdicts
from countstream.kernels.live.publishing import report
from countstream.kernels.live.world import Watch, World, when
from countstream.kernels.model.parameters import calendar_factor
from countstream.kernels.symptoms import clock, days, drift, steps, swap
from countstream.kernels.symptoms.clock import Day
from countstream.kernels.symptoms.episodes import (
    ACCEPTED,
    CLOCK,
    DRIFT,
    LASTS,
    OPENS,
    SHIFT,
    SURGE,
    SWAP,
    finish,
)

LASTING_SURGE_HOURS = 5 * DAY
PROFILE_HOURS = 2 * WEEK  # that a model must have been fitted to, for days to be held against it


@routine
def end_day(world: World, s: int, last: int) -> None:
    series, desk = world.series[s], world.desk[0]
    watch, genuine = series.watch, cell_at(world.history, s, last).mark == MARKED_GENUINE
    watch_step(world, s, watch, last)
    drifting = watch.episodes[DRIFT]
    report(world, s, DRIFT, drift.end_day(watch.drift, drifting, last, watch.usual.level), drifting, last)
    for cause in (CLOCK, SWAP):
        episode = watch.episodes[cause]
        if episode.open and (genuine or last - episode.start >= days.ACCEPT_HOURS):
            accept_profile(world, s, cause)
            believe(world, s, episode.start, last)
            report(world, s, cause, finish(episode, last + 1, ACCEPTED), episode, last)
    if not _lay_out_day(world, s, last, desk.day):
        return
    _report_day(world, s, CLOCK, clock.weigh(watch.episodes[CLOCK], desk.day, last), last)
    other = world.models[s].twin
    if other >= 0 and _lay_out_day(world, other, last, desk.other_day):
        _report_day(world, s, SWAP, swap.weigh(watch.episodes[SWAP], desk.day, desk.other_day, last), last)


@rare
def accept_profile(world: World, s: int, cause: int) -> None:
    """The daily profile of the open episode of a clock or a swap is the normal one from now on."""
    series = world.series[s]
    episode = series.watch.episodes[cause]
    series.learn_from, series.refit_at = episode.start, min(series.refit_at, series.position)
    series.accepted_move += int(episode.size) if cause == CLOCK else 0


@routine
def watch_step(world: World, s: int, watch: Watch, last: int) -> None:
    """At the end of a day. By the time that a step is certain, it has lasted long enough to be taken as normal."""
    model, scratch, episode = world.models[s], world.desk[0].steps, watch.episodes[SHIFT]
    first, surge = last + 1 - steps.DAYS * DAY, watch.episodes[SURGE]
    if when(world, s, last).day % 7 or watch.usual.level < drift.LEAST_LEVEL or first < world.history.spans[s].first:
        return
    # Places differ in how much a lockdown or a season's end takes from them.
    is_common = surge.open or (surge.end - surge.raised >= LASTING_SURGE_HOURS and surge.end > first + 2 * WEEK)
    is_known = episode.open or watch.stepped_at >= first + WEEK
    if is_common or is_known or watch.episodes[CLOCK].evidence + watch.episodes[SWAP].evidence > 0.0:
        drift.note_slope(watch.drift, 0.0, model.peers)
        return
    for k in range(1 + model.peers):
        daytime_totals(world, model.peer[k - 1] if k else s, first, world.desk[0].totals[k])
    size = steps.find_step(scratch, world.desk[0].totals, model.peers)
    drift.note_slope(watch.drift, scratch.change / steps.WEEKS_APART, model.peers)
    if size != 0.0:
        episode.start = watch.stepped_at = first + scratch.day * DAY
        episode.size = size
        drift.forget(watch.drift)
        if cell_at(world.history, s, episode.start + DAY).mark == MARKED_GENUINE:
            return
        for news in (OPENS, LASTS):
            report(world, s, SHIFT, news, episode, last)
            world.events[world.desk[0].events - 1].brief = True
        report(world, s, SHIFT, finish(episode, last + 1, ACCEPTED), episode, last)


@routine
def _report_day(world: World, s: int, cause: int, news: int, last: int) -> None:
    episode = world.series[s].watch.episodes[cause]
    if news == OPENS and cause == CLOCK and int(episode.size) == -world.series[s].accepted_move:
        # The clock has been put right. The profile that was learned from the wrong one is what has to go.
        world.series[s].learn_from, world.series[s].accepted_move = episode.start, 0
        believe(world, s, episode.start, last)
        finish(episode, last + 1, ACCEPTED)
        return
    report(world, s, cause, news, episode, last)
    if news == OPENS:
        change_verdicts(world, s, episode.start, last, SOUND, ODD)


@rare
def looks_moved(world: World, s: int, watch: Watch) -> bool:
    """Whether a wrong clock may explain the 24 hours up to the sighting."""
    if watch.episodes[CLOCK].evidence > 0.0:
        return True
    return _lay_out_day(world, s, watch.sighting.hour, world.desk[0].day) and clock.best_move(world.desk[0].day) != 0


@routine
def _lay_out_day(world: World, s: int, last: int, day: Day) -> bool:
    """False unless the 24 hours up to `last` are ordinary and all counted."""
    if world.models[s].hours < PROFILE_HOURS or when(world, s, last).kind:
        return False
    for i in range(DAY):
        hour = last + 1 - DAY + i
        cell = cell_at(world.history, s, hour)
        if not teaches(cell) or cell.mark == MARKED_GENUINE:
            return False
        clock.note_hour(day, i, cell.count, calendar_factor(world.models[s].forecasting, when(world, s, hour)))
    return day.counted > 0.0
