"""Which hours of the day have ever been counted. One that nobody has counted, such as a camera's night, gets no fill.

A set of hours of the local day is an integer with a bit for each.
"""

from countstream.kernels.arrays import Flags, wide
from countstream.kernels.hours import DAY, LocalHour
from countstream.kernels.jit import entry, inlined, rare, routine
from countstream.kernels.live.marks import is_retired
from countstream.kernels.live.state import EngineState, Series, Timeline, local_hour_of
from countstream.kernels.records import Table
from countstream.kernels.reference import by_reference

ALL_HOURS = (1 << DAY) - 1
YOUNG_HOURS = 2 * DAY  # Until a series' counts span this many hours, it may lack an hour of the day by chance.


@inlined
def note_counted(timeline: Timeline, calendar: Table[LocalHour], series: Series, hour: int) -> None:
    """Record that the series has a count for this hour, or a part of one."""
    if series.counted_hours != ALL_HOURS:
        _add_hour(timeline, series, hour, _hour_of_day(calendar, series, hour))


@rare
def _add_hour(timeline: Timeline, series: Series, hour: int, hour_of_day: int) -> None:
    series.counted_hours |= 1 << hour_of_day
    for other in range(DAY):
        if series.counted_hours >> other & 1:
            timeline.counted_with[other] |= series.counted_hours
    if series.last_reported - series.first_hour < YOUNG_HOURS <= hour - series.first_hour:
        series.needs_refill = True  # This withdraws the fills that it had in its first nights.


@routine
def can_fill(state: EngineState, s: int, hour: int) -> bool:
    """Tell whether there are counts that show how this hour of the day compares with those that the series counts.

    They may be its own, or those of series that have counted both this hour and the series' own hours. An hour in
    which the counter was retired gets no fill either.
    """
    series, model = state.series[s], state.models[s]
    hour_of_day = _hour_of_day(state.calendar, series, hour)
    if is_retired(state.marks, series, hour):
        return False
    if series.last_reported - series.first_hour < YOUNG_HOURS:
        return True
    if model.fitted and not model.forecasting.borrowed[hour_of_day]:  # Older states have only this record.
        return True
    needed = series.counted_hours | 1 << hour_of_day
    return bool(state.timeline[0].counted_with[hour_of_day] & needed == needed)


@entry
def find_fillable(arrays: EngineState, s: int, first: int, fillable: Flags) -> None:
    """Write `can_fill` for each of the hours from `first` on."""
    state = by_reference(arrays)
    for t in range(len(fillable)):
        fillable[t] = can_fill(state, s, first + t)


@inlined
def _hour_of_day(calendar: Table[LocalHour], series: Series, hour: int) -> int:
    return wide(local_hour_of(calendar, series, hour).slot) % DAY
