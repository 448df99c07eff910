"""Which hours of the day have ever been counted. One that nobody has counted, such as a camera's night, gets no fill.

A set of hours of the local day is an integer with a bit for each.
"""

from countstream.kernels.arrays import Flags, wide
from countstream.kernels.hours import DAY
from countstream.kernels.jit import entry, inlined, rare, routine
from countstream.kernels.live.marks import is_retired
from countstream.kernels.live.world import World, when
from countstream.kernels.reference import by_reference

ALL_HOURS = (1 << DAY) - 1
YOUNG_HOURS = 2 * DAY  # Until a series' counts span so many hours, it may lack an hour of the day by chance.


@inlined
def note_counted(world: World, s: int, hour: int) -> None:
    """Record that the series has a count for this hour, or a part of one."""
    if world.series[s].counted_hours != ALL_HOURS:
        _add_hour(world, s, hour)


@rare
def _add_hour(world: World, s: int, hour: int) -> None:
    series = world.series[s]
    series.counted_hours |= 1 << _hour_of_day(world, s, hour)
    for hour_of_day in range(DAY):
        if series.counted_hours >> hour_of_day & 1:
            world.timeline[0].counted_with[hour_of_day] |= series.counted_hours
    if series.latest - series.born < YOUNG_HOURS <= hour - series.born:
        series.refill = True  # This withdraws the fills that it had in its first nights.


@routine
def can_fill(world: World, s: int, hour: int) -> bool:
    """Tell whether there are counts that show how this hour of the day compares with those that the series counts.

    They may be its own, or those of series that have counted both this hour and the series' own hours. An hour in
    which the counter was retired gets no fill either.
    """
    series, model, hour_of_day = world.series[s], world.models[s], _hour_of_day(world, s, hour)
    if is_retired(world, s, hour):
        return False
    if series.latest - series.born < YOUNG_HOURS:
        return True
    if model.fitted and not model.forecasting.borrowed[hour_of_day]:  # Older states have only this record.
        return True
    needed = series.counted_hours | 1 << hour_of_day
    return wide(world.timeline[0].counted_with[hour_of_day]) & needed == needed


@entry
def find_fillable(state: World, s: int, first: int, fillable: Flags) -> None:
    """Write `can_fill` for each of the hours from `first` on."""
    world = by_reference(state)
    for t in range(len(fillable)):
        fillable[t] = can_fill(world, s, first + t)


@inlined
def _hour_of_day(world: World, s: int, hour: int) -> int:
    return wide(when(world, s, hour).slot) % DAY
