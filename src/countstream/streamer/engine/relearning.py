"""After a review has changed which counts teach: the forecasting filter and the level's symptoms go over them again."""

import numpy as np

from countstream.kernels.history.cells import ODD, REFUSED, SOUND
from countstream.kernels.hours import DAY, WEEK
from countstream.kernels.live import amending
from countstream.kernels.live.world import Event, Watch
from countstream.kernels.model.filter import start
from countstream.kernels.model.parameters import calendar_factors
from countstream.kernels.records import Table
from countstream.kernels.review.verdicts import Found
from countstream.kernels.symptoms import shift
from countstream.kernels.symptoms.episodes import ACCEPTED, CLOSES, OPENS, SHIFT, SPIKE, Outcome
from countstream.kernels.symptoms.usual import TRUSTED_WEIGHT
from countstream.streamer.engine.alarms import AlarmBook
from countstream.streamer.engine.state import State

RUN_IN_COUNTS = 4 * WEEK
AFTERMATH_HOURS = 3 * WEEK  # by when a shift has ended or been accepted
START_VARIANCE = 0.1  # of the level, relative
CAUSES = (SPIKE, SHIFT)


def relearn(state: State, book: AlarmBook, s: int, first: int, last: int, raising: bool) -> None:
    """For a change to the hours from `first` to `last`. Episodes that are over get alarms only if `raising`."""
    series, oldest = state.world.series[s], int(state.world.history.spans[s].first)
    present = last + AFTERMATH_HOURS >= series.position
    end = int(series.position) if present else last + AFTERMATH_HOURS
    verdicts, live = state.column("verdict", s, oldest, end + 1), series.watch
    opened = [int(live.episodes[cause].start) for cause in CAUSES if present and live.episodes[cause].open]
    sound = np.flatnonzero(verdicts == SOUND) + oldest
    before = int(np.searchsorted(sound, min([first, *opened]) - DAY))
    judge_from = int(sound[before - 1]) + 1 if before else oldest
    taught = sound[max(before - RUN_IN_COUNTS, 0) :]
    if not len(taught):
        taught = np.flatnonzero((verdicts == ODD) | (verdicts == REFUSED)) + oldest
    if not len(taught):
        return
    watches = _fresh_watch(state, s, taught[:WEEK])
    amending.relearn(state.world, s, watches, judge_from, end)
    found = _episodes(state.world.events[: state.desk.events], end, present)
    state.desk.events = 0
    if raising:
        book.reconcile(s, CAUSES, found, first - DAY, last + DAY, present)
    else:
        book.reconcile(s, CAUSES, [each for each in found if each.ongoing], end, end, present)
    if present:
        watch = watches[0]
        watch.usual.log_level, watch.shift.wander = live.usual.log_level, live.shift.wander
        live.filter, live.usual, live.sighting, live.shift = watch.filter, watch.usual, watch.sighting, watch.shift
        live.stepped_at = max(live.stepped_at, watch.stepped_at)
        live.parting.down, live.parting.up = watch.parting.down, watch.parting.up
        for cause in CAUSES:
            watch.episodes[cause].lately = live.episodes[cause].lately
            live.episodes[cause] = watch.episodes[cause]


def _fresh_watch(state: State, s: int, hours: np.ndarray) -> Table[Watch]:
    """At the level of these hours and just before them, with what the series has learned of its place over months."""
    channel, first, end = state.world.models[s].forecasting, int(hours[0]), int(hours[-1]) + 1
    factors = calendar_factors(channel, state.moments(s, first, end))[hours - first]
    level = (state.column("count", s, first, end)[hours - first].sum() + 1.0) / factors.sum()
    watches: Table[Watch] = state.world.series["watch"][s : s + 1].copy().view(Watch.dtype)  # type: ignore[assignment]
    watch = watches[0]
    start(watch.filter, channel, first - 1, level, START_VARIANCE)
    watch.usual.level, watch.usual.weight = level, TRUSTED_WEIGHT * len(hours) / WEEK
    watch.sighting.hour, watch.shift.smooth, watch.trend.weight = first - 1, 0.0, 0.0
    watch.trend.time_squares = watch.trend.products = 0.0
    watch.stepped_at = 0
    for cause in CAUSES:
        episode = watch.episodes[cause]
        episode.lately, episode.open = max(episode.lately - episode.open, 0.0), False
        shift.dismiss(watch.shift, episode)
        shift.dismiss(watch.parting, episode)
    return watches


def _episodes(events: Table[Event], last: int, present: bool) -> list[Found]:
    found, opened = [], dict[int, Found]()
    for _, cause, news, _, edge, hour, size, _ in events.tolist():
        if news == OPENS:
            opened[cause] = Found(cause, edge, last + 1, hour, size, ongoing=present)
        elif cause in opened:
            opened[cause] = opened[cause]._replace(size=size)
            if news >= CLOSES:
                outcome: Outcome = "accepted" if news == ACCEPTED else ""
                found.append(opened.pop(cause)._replace(end=edge, ongoing=False, outcome=outcome))
    return [*found, *opened.values()]
