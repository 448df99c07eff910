"""Event time: the latest hour for which counts are due. One station's clock must not move it for the others.

It moves to an hour once two stations have reached that hour. A station moves it alone only when it is the only one that
reports. That is known when it has sent more hours, with no word from the others, than a fast clock could account for.
"""

from countstream.kernels.hours import DAY, WEEK
from countstream.kernels.jit import inlined, rare, routine
from countstream.kernels.live.world import Timeline, World

FAR_HOURS = WEEK  # A count that lies further ahead needs another to vouch for it.
ALONE_HOURS = DAY + 2  # Counts are taken up to a day past the wall clock, so no fast clock is further ahead than this.


@inlined
def is_far_ahead(timeline: Timeline, hour: int) -> bool:
    return 0 < timeline.time < hour - FAR_HOURS and abs(hour - timeline.leading_hour) > FAR_HOURS


@inlined
def has_come(world: World, station: int, hour: int) -> bool:
    """Whether there is more than this station's word for it that the hour has come."""
    timeline = world.timeline[0]
    is_reached = station != timeline.leading_station and hour <= timeline.leading_hour
    return hour <= timeline.time or is_reached or world.rules[0].trust_every_clock


@inlined
def follow_count(world: World, station: int, hour: int, reporting: bool) -> None:
    """Note that a station has reached this hour. It is not `reporting` the hour if it only sent a part of the next."""
    timeline = world.timeline[0]
    if hour == timeline.time and reporting:
        timeline.reported += 1
        timeline.sweep_due |= timeline.reported == timeline.expected
    if station != timeline.leading_station and hour > timeline.time - ALONE_HOURS:
        timeline.hours_alone = 0
    if hour > timeline.time and (hour != timeline.last_hour or station != timeline.last_station):
        _go_ahead(world, station, hour)
    if reporting or hour > timeline.time:
        timeline.last_hour, timeline.last_station = hour, station


@routine
def move_time(world: World, hour: int) -> None:
    timeline = world.timeline[0]
    timeline.time, timeline.expected, timeline.reported, timeline.sweep_due = hour, timeline.reported, 0, True
    for s in range(timeline.known):
        timeline.reported += world.series[s].head >= hour


@routine
def _go_ahead(world: World, station: int, hour: int) -> None:
    """Move event time as far towards this hour as there is reason to believe."""
    timeline = world.timeline[0]
    is_leading = station == timeline.leading_station
    believed = timeline.time if is_leading else min(hour, timeline.leading_hour)
    if hour > timeline.leading_hour:
        timeline.leading_station, timeline.leading_hour = station, hour
    if station == timeline.leading_station:
        timeline.hours_alone = timeline.hours_alone + 1 if is_leading else 1
        if _is_alone(world, station, hour):
            believed = hour
    if timeline.time > 0:  # A single count may have a wrong date, so it takes two in a row to skip hours.
        believed = min(believed, max(timeline.last_hour, timeline.time) + 1)
    if believed > timeline.time:
        move_time(world, believed)


@rare
def _is_alone(world: World, station: int, hour: int) -> bool:
    """One other station fails more often than a clock jumps, so it is soon taken to have failed. Several are not."""
    timeline, other = world.timeline[0], -1
    if timeline.hours_alone > ALONE_HOURS or world.rules[0].trust_every_clock:
        return True
    for s in range(timeline.known):
        series = world.series[s]
        if series.started and series.station != station and series.latest > timeline.time - ALONE_HOURS:
            if other >= 0 and series.station != other:
                return False
            other = series.station
    return other < 0 or (timeline.hours_alone > 1 and hour <= timeline.time + timeline.hours_alone)
