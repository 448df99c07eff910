"""The watermark: the latest hour for which counts are due. One station's clock must not move it for the others.

It moves to an hour once two stations have reached that hour. A station moves it alone only when it is the only one that
reports. That is known when it has sent more hours, with no word from the others, than a fast clock could account for.
"""

from countstream.kernels.hours import DAY, WEEK
from countstream.kernels.jit import inlined, rare, routine
from countstream.kernels.live.state import Rules, Series, Timeline
from countstream.kernels.records import Table

FAR_HOURS = WEEK  # A count that lies further ahead needs another to vouch for it.
ALONE_HOURS = DAY + 2  # Counts are taken up to a day past the wall clock, so no fast clock is further ahead than this.


@inlined
def is_far_ahead(timeline: Timeline, hour: int) -> bool:
    return 0 < timeline.watermark < hour - FAR_HOURS and abs(hour - timeline.leading_hour) > FAR_HOURS


@inlined
def is_hour_confirmed(timeline: Timeline, rules: Rules, station: int, hour: int) -> bool:
    """Tell whether there is more than this station's word for it that the hour has come."""
    is_reached = station != timeline.leading_station and hour <= timeline.leading_hour
    return hour <= timeline.watermark or is_reached or rules.trust_every_clock


@inlined
def note_progress(
    timeline: Timeline, all_series: Table[Series], rules: Rules, station: int, hour: int, has_reported: bool
) -> None:
    """Note that a station has reached this hour, and move the watermark if that allows it.

    `has_reported` is False if the station has only sent a part of the next hour, and nothing for this one.
    """
    if hour == timeline.watermark and has_reported:
        timeline.reported += 1
        timeline.sweep_due |= timeline.reported == timeline.expected
    if station != timeline.leading_station and hour > timeline.watermark - ALONE_HOURS:
        timeline.hours_alone = 0
    if hour > timeline.watermark and (hour != timeline.last_hour or station != timeline.last_station):
        _advance_towards(timeline, all_series, rules, station, hour)
    if has_reported or hour > timeline.watermark:
        timeline.last_hour, timeline.last_station = hour, station


@routine
def move_watermark(timeline: Timeline, all_series: Table[Series], hour: int) -> None:
    timeline.watermark, timeline.expected, timeline.reported, timeline.sweep_due = hour, timeline.reported, 0, True
    for s in range(timeline.known):
        timeline.reported += all_series[s].last_estimated >= hour


@routine
def _advance_towards(timeline: Timeline, all_series: Table[Series], rules: Rules, station: int, hour: int) -> None:
    """Move the watermark as far towards this hour as other stations, or their absence, confirm it."""
    is_leading = station == timeline.leading_station
    confirmed = timeline.watermark if is_leading else min(hour, timeline.leading_hour)
    if hour > timeline.leading_hour:
        timeline.leading_station, timeline.leading_hour = station, hour
    if station == timeline.leading_station:
        timeline.hours_alone = timeline.hours_alone + 1 if is_leading else 1
        if rules.trust_every_clock or _is_alone(timeline, all_series, station, hour):
            confirmed = hour
    if timeline.watermark > 0:  # A single count may have a wrong date, so it takes two in a row to skip hours.
        confirmed = min(confirmed, max(timeline.last_hour, timeline.watermark) + 1)
    if confirmed > timeline.watermark:
        move_watermark(timeline, all_series, confirmed)


@rare
def _is_alone(timeline: Timeline, all_series: Table[Series], station: int, hour: int) -> bool:
    """Tell whether this is the only station that still reports.

    One other station fails more often than a clock jumps, so it is soon taken to have failed. Several are not.
    """
    if timeline.hours_alone > ALONE_HOURS:
        return True
    other = -1
    for s in range(timeline.known):
        series = all_series[s]
        if series.started and series.station != station and series.last_reported > timeline.watermark - ALONE_HOURS:
            if other >= 0 and series.station != other:
                return False
            other = series.station
    return other < 0 or (timeline.hours_alone > 1 and hour <= timeline.watermark + timeline.hours_alone)
