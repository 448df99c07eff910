"""The verdicts that an episode of the level or the profile gives to counts which are not at fault themselves."""

from countstream.kernels.history.cells import ODD, REFUSED, SOUND
from countstream.kernels.history.pages import cell_at, edit, give_verdict
from countstream.kernels.jit import inlined, rare, routine
from countstream.kernels.live.world import Watch, World
from countstream.kernels.symptoms.episodes import (
    CLOCK,
    SHIFT,
    SWAP,
)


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


@rare
def change_verdicts(world: World, s: int, first: int, last: int, old: int, new: int) -> None:
    for hour in range(first, last + 1):
        if cell_at(world.history, s, hour).verdict == old:
            give_verdict(world.history, s, hour, new)


@rare
def believe(world: World, s: int, first: int, last: int) -> None:
    change_verdicts(world, s, first, last, ODD, SOUND)
    world.series[s].refit_at = min(world.series[s].refit_at, last)
