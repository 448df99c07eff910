"""What the caller does to a series between counts: apply a review's verdicts, and swap in a new model."""

from countstream.kernels.arrays import Codes, Flags, Integers, wide
from countstream.kernels.history.cells import (
    BLANK,
    BY_COUNT,
    MARKED_RETIRED,
    SOUND,
    Fills,
    is_counted,
    set_fill,
    status,
)
from countstream.kernels.history.pages import cell_at, edit, give_verdict
from countstream.kernels.hours import NEVER
from countstream.kernels.jit import entry
from countstream.kernels.live.comparing import compare_level
from countstream.kernels.live.filling import smooth
from countstream.kernels.live.forecasting import absorb, catch_up, expect
from countstream.kernels.live.oddness import set_odd, standing
from countstream.kernels.live.publishing import publish_news
from countstream.kernels.live.whole_days import watch_step
from countstream.kernels.live.world import Watch, World, when
from countstream.kernels.records import Table
from countstream.kernels.reference import by_reference
from countstream.kernels.symptoms.usual import TRUSTED_WEIGHT


@entry
def give_verdicts(state: World, s: int, first: int, verdicts: Codes, marks: Codes, final: Flags) -> None:
    world = by_reference(state)
    for t in range(len(verdicts)):
        cell = cell_at(world.history, s, first + t)
        if verdicts[t] != BLANK and (cell.verdict != verdicts[t] or cell.mark != marks[t] or cell.final != final[t]):
            cell = edit(world.history, s, first + t)
            keeps_fill = (cell.mark == MARKED_RETIRED) == (marks[t] == MARKED_RETIRED)
            before, cell.mark = status(cell), marks[t]
            give_verdict(world.history, s, first + t, wide(verdicts[t]))
            cell.method, cell.final = cell.method if keeps_fill and status(cell) == before else BY_COUNT, final[t]


@entry
def relearn(state: World, s: int, watches: Table[Watch], judge_from: int, last: int) -> None:
    """Take a watch from its filter's hour to `last`, over counts that have their verdicts.

    From `judge_from` on it looks for spikes and shifts anew. Before, it takes the odd counts to be known.
    """
    world, watch = by_reference(state), watches[0]
    series = world.series[s]
    for hour in range(watch.filter.hour + 1, last + 1):
        cell = cell_at(world.history, s, hour)
        if is_counted(cell):
            if hour >= judge_from:
                set_odd(world, s, hour, hour + 1, standing(world, watch, hour))
            absorb(world, s, watch, hour, edit(world.history, s, hour), expect(world, s, watch, hour))
            due = watch.sighting.hour == hour and (hour < series.position or hour <= series.compared)
            if due and (hour >= judge_from or cell.verdict == SOUND):
                compare_level(world, s, watch, hour >= judge_from and watch.usual.weight >= TRUSTED_WEIGHT)
                if when(world, s, hour + 1).day != when(world, s, hour).day:
                    watch_step(world, s, watch, hour)


@entry
def give_fills(state: World, s: int, first: int, fills: Fills, changing: Flags, final: Flags) -> None:
    """A changing hour that is given no fill keeps the one that it has."""
    world = by_reference(state)
    for t in range(len(changing)):
        if changing[t]:
            cell = edit(world.history, s, first + t)
            if fills.method[t] != BY_COUNT:
                set_fill(cell, fills.value[t], fills.lower[t], fills.upper[t], wide(fills.method[t]))
            cell.final = final[t]


@entry
def refill(state: World, s: int, first: int, last: int, cause: int) -> None:
    """Have the filter revise the provisional fills from `first` to `last`, because of news about the hour `cause`."""
    world = by_reference(state)
    smooth(world, s, first, last, cause)
    world.series[s].ahead.filter.hour = NEVER


@entry
def publish_changes(state: World, s: int, first: int, last: int) -> None:
    world = by_reference(state)
    publish_news(world, s, first, last)
    world.desk[0].changed_from = NEVER


@entry
def forget_shown(state: World, s: int, hours: Integers) -> None:
    """These hours are to be published again."""
    world = by_reference(state)
    for t in range(len(hours)):
        cell_at(world.history, s, hours[t]).shown = 0


@entry
def resume_forecasts(state: World, s: int) -> None:
    world = by_reference(state)
    catch_up(world, s, world.series[s].watch.filter)
