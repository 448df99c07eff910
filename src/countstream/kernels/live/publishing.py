"""Writing the kernels' output: revisions of estimates, and the events from which the engine makes alarms.

An event that opens an episode also says how widely its fault shows, so that a whole station or network gets one alarm.
"""

from countstream.kernels.detectors.episodes import CLOSES, NETWORK_SHIFT, OPENS, SILENT, Cause, Episode, Transition
from countstream.kernels.detectors.silence import usual_wait
from countstream.kernels.history.pages import History, cell_at, correction_at, edit
from countstream.kernels.history.revisions import needs_publishing, revise, show_correction
from countstream.kernels.hours import DAY, WEEK
from countstream.kernels.jit import inlined, routine
from countstream.kernels.live.state import NETWORK, ONE_SERIES, ONE_STATION, RETIRED, EngineState, Event, Scope, Series
from countstream.kernels.records import Table

ACTIVE_HOURS = 2 * DAY  # A series that had no count for so long before an episode began has no say in its scope.
BUSY_LEVEL = 3.0  # Nor has one with fewer counts an hour, in which any fault but silence would show too late.
NETWORK_STATIONS = 5  # If fewer stations have a fault, each gets an alarm of its own.
NETWORK_SHIFT_STATIONS = 3  # This many are enough for a shift of the whole network.
# By cause, episodes that have the same origin start within this many hours of each other.
ONSET_HOURS = (DAY, 6, 6, 1, 8, 8 * WEEK, WEEK, DAY, WEEK, 1, 1, DAY, 1, DAY)


@inlined
def publish(state: EngineState, s: int, hour: int) -> None:
    series, buffered = state.series[s], state.buffered[0]
    revision = state.revisions[buffered.revisions]
    revision.series, revision.time = s, 3600 * hour + series.phase
    revise(edit(state.history, s, hour), series.used_revisions if hour <= series.used_until else 0, revision)
    if hour < series.marked_until:
        show_correction(revision, correction_at(state.history, s, hour))
    buffered.revisions += 1


@routine
def publish_changed(state: EngineState, s: int, first: int, last: int) -> None:
    """Publish those of the hours from `first` to `last` that differ from their latest revision."""
    for hour in range(max(first, state.history.spans[s].first), last + 1):
        if needs_publishing(cell_at(state.history, s, hour)):
            publish(state, s, hour)


@routine
def emit_event(state: EngineState, s: int, cause: Cause, transition: Transition, episode: Episode, hour: int) -> None:
    """Report what a detector has decided at this hour, unless that is NOTHING."""
    buffered = state.buffered[0]
    if transition and buffered.events < len(state.events):
        event = state.events[buffered.events]
        event.series, event.cause, event.transition, event.hour, event.size = s, cause, transition, hour, episode.size
        event.edge, event.brief = episode.start if transition < CLOSES else episode.end, False
        is_new = transition == OPENS
        event.scope = _scope(state.history, state.series, state.timeline[0].known, event) if is_new else ONE_SERIES
        buffered.events += 1


@routine
def _scope(history: History, all_series: Table[Series], known: int, event: Event) -> Scope:
    """Give the network or the station if at least half of its series have the same fault, and else the one series."""
    active = affected = stations = 0
    active_here = affected_here = 1
    for other in range(known):
        if _has_say(history, all_series[other], other, event):
            is_affected = _is_affected(history, all_series, other, event)
            active, affected = active + 1, affected + is_affected
            stations += is_affected and _is_first_of_station(history, all_series, other, event)
            if other != event.series and all_series[other].station == all_series[event.series].station:
                active_here, affected_here = active_here + 1, affected_here + is_affected
    least_stations = NETWORK_SHIFT_STATIONS if event.cause == NETWORK_SHIFT else NETWORK_STATIONS
    if 2 * affected >= active and stations >= least_stations:
        return NETWORK
    return ONE_STATION if affected_here > 1 and 2 * affected_here > active_here else ONE_SERIES


@routine
def _is_first_of_station(history: History, all_series: Table[Series], s: int, event: Event) -> bool:
    """Tell whether no earlier series of the station is affected, so that each station is counted once."""
    other = all_series[s].sibling
    while other != s:
        is_earlier = other < s and _has_say(history, all_series[other], other, event)
        if is_earlier and _is_affected(history, all_series, other, event):
            return False
        other = all_series[other].sibling
    return True


@routine
def _has_say(history: History, series: Series, s: int, event: Event) -> bool:
    was_active = series.started and history.spans[s].first < event.edge <= series.last_reported + ACTIVE_HOURS
    would_show = event.cause == SILENT or series.detectors.usual.level >= BUSY_LEVEL
    return was_active and series.silence != RETIRED and would_show


@routine
def _is_affected(history: History, all_series: Table[Series], s: int, event: Event) -> bool:
    """Tell whether this series shows the event's fault too, though its own detector may not be sure yet."""
    series, hour = all_series[s], event.hour
    if event.cause == SILENT:
        # Once one of a station's series is back from a gap, the others cannot just be keeping their usual hours.
        own = all_series[event.series]
        waited_until = max(hour, own.last_arrival - 1) if own.station == series.station else hour
        is_in_time = waited_until <= series.last_arrival + usual_wait(series.delay, hour)
        if (series.last_reported < hour and is_in_time) or hour - 1 <= series.last_reported <= hour:
            return False
        return cell_at(history, s, hour).count < 0 and cell_at(history, s, hour - 1).count < 0
    episode = series.detectors.episodes[event.cause]
    is_alike = episode.size * event.size >= 0.0 and abs(episode.start - event.edge) <= ONSET_HOURS[event.cause]
    return is_alike and (episode.open or episode.evidence > 0.0)
