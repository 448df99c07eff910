"""What operators do to alarms: resolve them with a mark, acknowledge them, or erase them with their station."""

import math
from dataclasses import replace

from countstream.kernels.detectors.episodes import (
    BACKLOG,
    CLOCK,
    DRIFT,
    DROPOUT,
    IMPOSSIBLE,
    PHANTOMS,
    SHIFT,
    SPIKE,
    STUCK,
    SUMS,
    SWAP,
    ZEROS,
    Cause,
    Outcome,
)
from countstream.kernels.hours import DAY
from countstream.streamer.contract.counts import HOUR, Acknowledgement, Mark
from countstream.streamer.contract.marks import CORRECTIONS
from countstream.streamer.contract.results import Alarm
from countstream.streamer.engine.alarms.episodes import AlarmEpisode
from countstream.streamer.engine.alarms.store import AlarmStore
from countstream.streamer.engine.state import State

FALSE_COUNT_CAUSES = (STUCK, IMPOSSIBLE, BACKLOG, PHANTOMS, SUMS)
# Each kind of mark resolves the alarms of these causes. Zeros that are marked as faulty keep their alarm, since the
# counter still needs repair.
RESOLVED_CAUSES = {
    "scale": (SHIFT, DRIFT),
    "move": (CLOCK,),
    "faulty": (*FALSE_COUNT_CAUSES, SPIKE, SHIFT, DRIFT, CLOCK, SWAP),
    "genuine": (*FALSE_COUNT_CAUSES, SPIKE, SHIFT, DRIFT, CLOCK, SWAP, ZEROS, DROPOUT),
}
STEP_DATING_HOURS = 2 * DAY  # The start that is found for a step of level may be off by this many hours.


def close_resolved(store: AlarmStore, state: State, s: int, mark: Mark) -> list[Cause]:
    """Close the series' open alarms that the mark resolves, and return their causes.

    The messages of all the alarms that it resolves, including those that had closed already, then say so.
    """
    now, closed = int(state.arrays.series["last_counted"][s]) + 1, []
    outcome: Outcome = "corrected" if mark.verdict in CORRECTIONS else "overruled"
    for (_, cause), episode in sorted(item for item in store.membership.items() if item[0][0] == s):
        if _resolves(mark, episode, episode.members[s][0], now):
            store.remove_member(s, cause, now, outcome)
            closed.append(cause)
    is_whole = mark.category is None or len(state.members[mark.station]) == 1
    for episode in store.of_series(s):
        alarm = episode.alarm
        is_covered = is_whole or alarm.category is not None
        if alarm.end is not None and is_covered and _resolves(mark, episode, alarm.start // HOUR, alarm.end // HOUR):
            store.update_message(episode, outcome)
    store.publish()
    return closed


def _resolves(mark: Mark, episode: AlarmEpisode, start: int, end: int) -> bool:
    """Tell whether the mark resolves an episode that lasted from the hour `start` up to `end`.

    It must suit the episode's cause, and cover at least half of those hours. A `scale` mark also resolves a shift at
    its own end that goes the way of its factor, since that shift is the counter's repair.
    """
    if mark.verdict == "genuine" and episode.outcome not in ("", "lasting"):
        return False  # Its counts are kept already, or the alarm no longer holds.
    first, stop = mark.start // HOUR, mark.end // HOUR
    is_within = 2 * (min(end, stop) - max(start, first)) >= end - start
    is_repair = abs(start - stop) <= STEP_DATING_HOURS and episode.size * math.log(mark.factor or 1.0) > 0.0
    return episode.cause in RESOLVED_CAUSES.get(mark.verdict, ()) and (
        is_within or (is_repair and episode.cause == SHIFT)
    )


def acknowledge(store: AlarmStore, acknowledgement: Acknowledgement) -> bool:
    """Record who has acknowledged an alarm. Return False if no open alarm has that id."""
    episode = next((episode for episode in store.open.values() if episode.alarm.id == acknowledgement.alarm), None)
    if episode is not None:
        store.will_change(episode)
        episode.alarm = replace(
            episode.alarm, acknowledged=True, acknowledged_by=acknowledgement.by, acknowledged_note=acknowledgement.note
        )
        store.publish()
    return episode is not None


def erase(store: AlarmStore, station: str, series: list[int]) -> list[Alarm]:
    """Forget the alarms of a station whose series are about to be dropped, and return them.

    The station's name is also taken out of the messages of network alarms.
    """
    alarms = [episode.alarm for episode in store.of_station(station)]
    for episode in store.of_station(None):
        if station in episode.stations:
            store.will_change(episode)
            episode.stations = [other for other in episode.stations if other != station]
            store.update_message(episode, episode.outcome)
    store.close_all(series)
    for episode in store.of_station(station):
        store.forget(episode)
    store.drop_outgoing(station)
    return alarms
