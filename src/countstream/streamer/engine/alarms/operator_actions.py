"""What operators' answers do to alarms: a mark closes them, an acknowledgement signs them, an erasure forgets them."""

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

OF_FALSE_COUNTS = (STUCK, IMPOSSIBLE, BACKLOG, PHANTOMS, SUMS)
# These are the causes that each kind of mark answers. Zeros that are marked as faulty still need somebody to look.
ANSWERED_CAUSES = {
    "scale": (SHIFT, DRIFT),
    "move": (CLOCK,),
    "faulty": (*OF_FALSE_COUNTS, SPIKE, SHIFT, DRIFT, CLOCK, SWAP),
    "genuine": (*OF_FALSE_COUNTS, SPIKE, SHIFT, DRIFT, CLOCK, SWAP, ZEROS, DROPOUT),
}
EDGE_HOURS = 2 * DAY  # A step is dated to within so long.


def answer(store: AlarmStore, state: State, s: int, mark: Mark) -> list[Cause]:
    """Close the series' alarms that the mark answers, and have them say so.

    Returns the causes of those that were open.
    """
    now, closed = int(state.arrays.series["last_counted"][s]) + 1, []
    outcome: Outcome = "corrected" if mark.verdict in CORRECTIONS else "overruled"
    for (_, cause), episode in sorted(item for item in store.membership.items() if item[0][0] == s):
        if _answers(mark, episode, episode.members[s][0], now):
            store.release(s, cause, now, outcome)
            closed.append(cause)
    is_whole = mark.category is None or len(state.members[mark.station]) == 1
    for episode in store.of_series(s):
        alarm = episode.alarm
        is_covered = is_whole or alarm.category is not None
        if alarm.end is not None and is_covered and _answers(mark, episode, alarm.start // HOUR, alarm.end // HOUR):
            store.word(episode, outcome)
    store.publish()
    return closed


def _answers(mark: Mark, episode: AlarmEpisode, start: int, end: int) -> bool:
    """A mark answers the episodes of its kind that lie mostly within it, and the step that ended a wrong level."""
    if mark.verdict == "genuine" and episode.outcome not in ("", "lasting"):
        return False  # Its counts stand already.
    first, stop = mark.start // HOUR, mark.end // HOUR
    is_within = 2 * (min(end, stop) - max(start, first)) >= end - start
    is_repair = abs(start - stop) <= EDGE_HOURS and episode.size * math.log(mark.factor or 1.0) > 0.0
    return episode.cause in ANSWERED_CAUSES.get(mark.verdict, ()) and (
        is_within or (is_repair and episode.cause == SHIFT)
    )


def acknowledge(store: AlarmStore, seen: Acknowledgement) -> bool:
    """Returns False if no open alarm has that id."""
    episode = next((episode for episode in store.open.values() if episode.alarm.id == seen.alarm), None)
    if episode is not None:
        store.touch(episode)
        episode.alarm = replace(episode.alarm, acknowledged=True, acknowledged_by=seen.by, acknowledged_note=seen.note)
        store.publish()
    return episode is not None


def erase(store: AlarmStore, station: str, series: list[int]) -> list[Alarm]:
    """Forget the alarms of a station whose series are about to be dropped, and give them."""
    alarms = [episode.alarm for episode in store.of_station(station)]
    for episode in store.of_station(None):
        if station in episode.stations:
            store.touch(episode)
            episode.stations = [other for other in episode.stations if other != station]
            store.word(episode, episode.outcome)
    store.close_all(series)
    for episode in store.of_station(station):
        store.forget(episode)
    store.withhold(station)
    return alarms
