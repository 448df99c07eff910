"""The symptoms that need the peers. A count meets them once the peers have had their chance to report its hour."""

import math

from countstream.kernels.arrays import wide
from countstream.kernels.history.cells import MARKED_GENUINE, NO_DEPARTURE, ODD, REFUSED, SOUND
from countstream.kernels.history.pages import cell_at, signal_at
from countstream.kernels.hours import WEEK
from countstream.kernels.jit import inlined, rare
from countstream.kernels.live.oddness import believe, change_verdicts, set_odd
from countstream.kernels.live.publishing import report
from countstream.kernels.live.whole_days import end_day, looks_moved
from countstream.kernels.live.world import Watch, World, when
from countstream.kernels.model.filter import jolt
from countstream.kernels.symptoms import drift, shift, spike, usual
from countstream.kernels.symptoms.episodes import (
    ACCEPTED,
    CLOCK,
    CLOSES,
    DRIFT,
    SHIFT,
    SPIKE,
    SURGE,
    SWAP,
    finish,
)

LEVEL_JOLT = 0.05  # relative variance added to the filter's level when a shift starts or ends


@inlined
def compare(world: World, s: int) -> None:
    """For the series' latest count."""
    series = world.series[s]
    watch, hour = series.watch, series.position
    series.compared = hour
    if watch.sighting.hour == hour:
        rate = compare_level(world, s, watch, watch.usual.weight >= usual.TRUSTED_WEIGHT)
        if rate > 0.0 and watch.sighting.common != 0.0 and not watch.episodes[SURGE].open:
            drift.add_hour(watch.drift, watch.sighting, rate)
        if watch.usual.weight >= usual.TRUSTED_WEIGHT and world.models[s].hours >= WEEK:
            _watch_surge(world, s, watch)
    if when(world, s, hour + 1).day != when(world, s, hour).day:
        end_day(world, s, hour)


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
    """The median of those who have one, or 0. Of five at most, the three lowest are all that it takes."""
    model, found = world.models[s], 0
    lowest = second = third = -NO_DEPARTURE
    for k in range(model.peers):
        signal = signal_at(world.history, model.peer[k], hour)
        if signal.usable >= 0 and signal.departure != NO_DEPARTURE:
            value, found = wide(signal.departure), found + 1
            lowest, second, third = min(lowest, value), min(second, max(lowest, value)), min(third, max(second, value))
    ordered = (lowest, second, third)
    return (ordered[(found - 1) // 2] + ordered[found // 2]) / 2000.0 if found else 0.0


@rare
def _watch_spike(world: World, s: int, watch: Watch, high: bool) -> None:
    sighting, episode = watch.sighting, watch.episodes[SPIKE]
    high = high and not (spike.may_be_rush_hour(sighting) and looks_moved(world, s, watch))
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
        _open_shift(world, s, watch, looks_moved(world, s, watch))


@rare
def _open_shift(world: World, s: int, watch: Watch, excused: bool) -> None:
    episode, hour = watch.episodes[SHIFT], watch.sighting.hour
    watch.parting.down.evidence = watch.parting.up.evidence = 0.0
    if excused:
        shift.dismiss(watch.shift, episode)
        return
    report(world, s, SHIFT, shift.open_episode(watch.shift, episode, hour), episode, hour)
    change_verdicts(world, s, episode.start, hour, SOUND, ODD)
    jolt(watch.filter.kalman, LEVEL_JOLT)


@rare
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


@rare
def _take_new_level(world: World, s: int, watch: Watch) -> None:
    """It is the usual one from now on, and the model is fitted to it."""
    episode = watch.episodes[SHIFT]
    watch.usual.level *= math.exp(episode.size)
    watch.usual.weight, watch.stepped_at = usual.TRUSTED_WEIGHT, episode.start
    drift.forget(watch.drift)
    believe(world, s, episode.start, watch.sighting.hour)


@rare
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
