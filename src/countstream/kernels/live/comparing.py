"""The symptoms that need the peers. A count meets them once the peers have had their chance to report its hour."""

import math

from countstream.kernels.history.cells import MARKED_GENUINE, NO_DEPARTURE, ODD, REFUSED, SOUND, teaches
from countstream.kernels.history.pages import cell_at, edit, give_verdict, signal_at
from countstream.kernels.hours import DAY, WEEK
from countstream.kernels.jit import inlined, routine
from countstream.kernels.live.publishing import report
from countstream.kernels.live.world import Watch, World, when
from countstream.kernels.model.filter import jolt
from countstream.kernels.model.parameters import calendar_factor
from countstream.kernels.symptoms import clock, days, drift, shift, spike, swap, usual
from countstream.kernels.symptoms.clock import Day
from countstream.kernels.symptoms.episodes import (
    ACCEPTED,
    CLOCK,
    CLOSES,
    DRIFT,
    OPENS,
    SHIFT,
    SPIKE,
    SURGE,
    SWAP,
    finish,
)

LEVEL_JOLT = 0.05  # relative variance added to the filter's level when a shift starts or ends
PROFILE_HOURS = 2 * WEEK  # that a model must have been fitted to, for days to be held against it


@routine
def compare(world: World, s: int) -> None:
    """For the series' latest count."""
    series = world.series[s]
    watch, sighting, hour = series.watch, series.watch.sighting, series.position
    series.compared = hour
    if sighting.hour == hour:
        rate = compare_level(world, s, watch, watch.usual.weight >= usual.TRUSTED_WEIGHT)
        if watch.usual.weight >= usual.TRUSTED_WEIGHT and world.models[s].hours >= WEEK:
            _watch_surge(world, s, watch)
        if rate > 0.0 and sighting.common != 0.0 and not watch.episodes[SURGE].open:
            drift.add_hour(watch.drift, sighting, rate)
    if when(world, s, hour + 1).day != when(world, s, hour).day:
        _end_day(world, s, hour)


@inlined
def compare_level(world: World, s: int, watch: Watch, judging: bool) -> float:
    """Spikes and shifts, for the watch's sighting. Returns the share of its departure that the usual level took."""
    sighting, shifted = watch.sighting, watch.episodes[SHIFT]
    usual.share(watch.usual, _peers_departure(world, s, sighting.hour), sighting)
    if cell_at(world.history, s, sighting.hour).mark == MARKED_GENUINE:
        _accept_all(world, s, watch)
    elif judging:
        high = spike.may_be_high(sighting) and spike.is_high(
            watch.episodes[SPIKE], sighting, shift.known_step(watch.shift, shifted)
        )
        if high or watch.episodes[SPIKE].open:
            _watch_spike(world, s, watch, high)
        own = usual.clipped(sighting.departure - sighting.shared)
        if shifted.open:
            _follow_shift(world, s, watch, own)
        elif world.models[s].hours >= WEEK:  # or the first weekend would be a shift
            _watch_shift(world, s, watch, own)
    if shifted.open:
        usual.follow_peers(watch.usual, sighting)
        return 0.0
    return usual.follow(watch.usual, sighting)


@inlined
def _peers_departure(world: World, s: int, hour: int) -> float:
    """The median of those who have one, or 0."""
    model, ordered, found = world.models[s], world.desk[0].peers, 0
    for k in range(model.peers):
        signal = signal_at(world.history, model.peer[k], hour)
        if signal.usable >= 0 and signal.departure != NO_DEPARTURE:
            value = signal.departure / 1000.0
            for i in range(found):
                ordered[i], value = min(ordered[i], value), max(ordered[i], value)
            ordered[found] = value
            found += 1
    return 0.5 * (ordered[(found - 1) // 2] + ordered[found // 2]) if found else 0.0


@inlined
def standing(world: World, watch: Watch, hour: int) -> int:
    """The verdict on a count that is not at fault itself, given the episodes that are open."""
    if watch.episodes[SHIFT].open:
        return REFUSED if world.rules[0].replace_shifts else ODD
    moved = watch.episodes[CLOCK] if watch.episodes[CLOCK].open else watch.episodes[SWAP]
    return ODD if moved.open and hour >= moved.start else SOUND


@routine
def set_odd(world: World, s: int, start: int, end: int, verdict: int) -> None:
    """Make the counts that no run has claimed SOUND, ODD or REFUSED. A final hour keeps its status."""
    desk = world.desk[0]
    for hour in range(max(start, world.history.spans[s].first), end):
        cell = cell_at(world.history, s, hour)
        if REFUSED <= cell.verdict <= ODD and cell.verdict != verdict:
            if cell.verdict != REFUSED and verdict != REFUSED:
                give_verdict(world.history, s, hour, verdict)
            elif not cell.final or desk.amend_from <= hour <= desk.amend_to:
                give_verdict(world.history, s, hour, verdict)
                edit(world.history, s, hour).final = verdict != REFUSED and hour < world.series[s].run.doubt_from
                desk.changed_from = min(desk.changed_from, hour)


@routine
def _change_verdicts(world: World, s: int, first: int, last: int, old: int, new: int) -> None:
    for hour in range(first, last + 1):
        if cell_at(world.history, s, hour).verdict == old:
            give_verdict(world.history, s, hour, new)


@routine
def _watch_spike(world: World, s: int, watch: Watch, high: bool) -> None:
    sighting, episode = watch.sighting, watch.episodes[SPIKE]
    high = high and not (spike.may_be_rush_hour(sighting) and _looks_moved(world, s, watch))
    if high and cell_at(world.history, s, sighting.hour).verdict != REFUSED:
        set_odd(world, s, sighting.hour, sighting.hour + 1, REFUSED if world.rules[0].replace_spikes else ODD)
    report(world, s, SPIKE, spike.weigh(episode, sighting, high), episode, sighting.hour)


@inlined
def _watch_shift(world: World, s: int, watch: Watch, own: float) -> None:
    """Against the peers; a quiet series also against its closest, which shares more of the day's accidents."""
    sighting, episode, closest = watch.sighting, watch.episodes[SHIFT], world.models[s].closest
    swapped = watch.episodes[SWAP].evidence > 0.0
    blamed = 0.0 if swapped or watch.episodes[CLOCK].evidence > 0.0 else usual.blame(sighting)
    stepped = shift.has_stepped(watch.shift, episode, sighting, own, blamed, shift.SHIFT_LIMITS)
    if not stepped and closest >= 0 and sighting.level < shift.QUIET_LEVEL and not swapped:
        signal = signal_at(world.history, closest, sighting.hour)
        if signal.usable >= 0 and signal.departure != NO_DEPARTURE:
            apart, blamed = usual.beside(sighting, signal.departure / 1000.0)
            stepped = shift.has_parted(watch.parting, watch.shift, episode, sighting, apart, blamed)
    if stepped:
        _open_shift(world, s, watch, _looks_moved(world, s, watch))


@routine
def _open_shift(world: World, s: int, watch: Watch, excused: bool) -> None:
    episode, hour = watch.episodes[SHIFT], watch.sighting.hour
    watch.parting.down.evidence = watch.parting.up.evidence = 0.0
    if excused:
        shift.dismiss(watch.shift, episode)
        return
    report(world, s, SHIFT, shift.open_episode(watch.shift, episode, hour), episode, hour)
    _change_verdicts(world, s, episode.start, hour, SOUND, ODD)
    jolt(watch.filter.kalman, LEVEL_JOLT)


@routine
def _follow_shift(world: World, s: int, watch: Watch, own: float) -> None:
    episode, sighting = watch.episodes[SHIFT], watch.sighting
    if shift.await_return(watch.shift, episode, sighting, own):
        report(world, s, SHIFT, CLOSES, episode, sighting.hour)
        set_odd(world, s, episode.end, sighting.hour + 1, SOUND)
        jolt(watch.filter.kalman, LEVEL_JOLT)
        return
    news = shift.await_change(watch.shift, episode, sighting)
    report(world, s, SHIFT, news, episode, sighting.hour)
    if news == CLOSES:
        _open_shift(world, s, watch, False)
    elif news == ACCEPTED:
        _take_new_level(world, s, watch)


@routine
def _take_new_level(world: World, s: int, watch: Watch) -> None:
    """It is the usual one from now on, and the model is fitted to it."""
    episode = watch.episodes[SHIFT]
    watch.usual.level *= math.exp(episode.size)
    watch.usual.weight = usual.TRUSTED_WEIGHT
    _believe(world, s, episode.start, watch.sighting.hour)


@routine
def _believe(world: World, s: int, first: int, last: int) -> None:
    _change_verdicts(world, s, first, last, ODD, SOUND)
    world.series[s].refit_at = min(world.series[s].refit_at, last)


@routine
def _accept_all(world: World, s: int, watch: Watch) -> None:
    hour = watch.sighting.hour
    if watch.episodes[SHIFT].open:
        report(world, s, SHIFT, shift.accept(watch.shift, watch.episodes[SHIFT], hour), watch.episodes[SHIFT], hour)
        _take_new_level(world, s, watch)
    shift.dismiss(watch.shift, watch.episodes[SHIFT])
    for cause in (SPIKE, DRIFT):
        if watch.episodes[cause].open:
            report(world, s, cause, finish(watch.episodes[cause], hour, ACCEPTED), watch.episodes[cause], hour)


@inlined
def _watch_surge(world: World, s: int, watch: Watch) -> None:
    episode, sighting, departure = watch.episodes[SURGE], watch.sighting, usual.clipped(watch.sighting.departure)
    if episode.open:
        report(world, s, SURGE, shift.await_return(watch.surge, episode, sighting, departure), episode, sighting.hour)
    elif shift.has_stepped(watch.surge, episode, sighting, departure, departure, shift.SURGE_LIMITS):
        report(world, s, SURGE, shift.open_episode(watch.surge, episode, sighting.hour), episode, sighting.hour)


@routine
def _end_day(world: World, s: int, last: int) -> None:
    series, desk = world.series[s], world.desk[0]
    watch, genuine = series.watch, cell_at(world.history, s, last).mark == MARKED_GENUINE
    drifting = watch.episodes[DRIFT]
    report(world, s, DRIFT, drift.end_day(watch.drift, drifting, last, watch.usual.level), drifting, last)
    for cause in (CLOCK, SWAP):
        episode = watch.episodes[cause]
        if episode.open and (genuine or last - episode.start >= days.ACCEPT_HOURS):
            series.learn_from = episode.start
            _believe(world, s, episode.start, last)
            report(world, s, cause, finish(episode, last + 1, ACCEPTED), episode, last)
    if not _lay_out_day(world, s, last, desk.day):
        return
    _report_day(world, s, CLOCK, clock.weigh(watch.episodes[CLOCK], desk.day, last), last)
    other = world.models[s].twin
    if other >= 0 and _lay_out_day(world, other, last, desk.other_day):
        _report_day(world, s, SWAP, swap.weigh(watch.episodes[SWAP], desk.day, desk.other_day, last), last)


@routine
def _report_day(world: World, s: int, cause: int, news: int, last: int) -> None:
    episode = world.series[s].watch.episodes[cause]
    report(world, s, cause, news, episode, last)
    if news == OPENS:
        _change_verdicts(world, s, episode.start, last, SOUND, ODD)


@routine
def _looks_moved(world: World, s: int, watch: Watch) -> bool:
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
