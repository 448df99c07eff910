"""What goes out: revisions of hours, and the events of episodes, each with how far its symptom has spread."""

from countstream.kernels.history.pages import cell_at, correction_at, edit
from countstream.kernels.history.revisions import has_news, revise, show_correction
from countstream.kernels.hours import DAY, WEEK
from countstream.kernels.jit import inlined, routine
from countstream.kernels.live.world import NETWORK, ONE_SERIES, ONE_STATION, RETIRED, Event, World
from countstream.kernels.symptoms.episodes import CLOSES, OPENS, SILENT, SURGE, Episode
from countstream.kernels.symptoms.silence import patience

ACTIVE_HOURS = 2 * DAY  # a series that had no count this long before an episode has no say in its scope
NETWORK_STATIONS = 5  # fewer stations with a symptom get an alarm each
SURGE_STATIONS = 3
# By cause, how close together episodes start if they have the same origin.
ONSET_HOURS = (DAY, 6, 6, 1, 8, 8 * WEEK, WEEK, DAY, WEEK, 1, 1, DAY, 1, DAY)
BUSY_LEVEL = 3.0  # counts per hour; a quieter series shows no symptom but silence in time to be counted


@inlined
def publish(world: World, s: int, hour: int) -> None:
    series, desk = world.series[s], world.desk[0]
    revision = world.revisions[desk.revisions]
    revision.series, revision.time = s, 3600 * hour + series.phase
    revise(edit(world.history, s, hour), series.used_revisions if hour <= series.used_until else 0, revision)
    if hour < series.marked_until:
        show_correction(revision, correction_at(world.history, s, hour))
    desk.revisions += 1


@routine
def publish_news(world: World, s: int, first: int, last: int) -> None:
    for hour in range(max(first, world.history.spans[s].first), last + 1):
        if has_news(cell_at(world.history, s, hour)):
            publish(world, s, hour)


@routine
def report(world: World, s: int, cause: int, news: int, episode: Episode, hour: int) -> None:
    desk = world.desk[0]
    if news and desk.events < len(world.events):
        event = world.events[desk.events]
        event.series, event.cause, event.news, event.hour, event.size = s, cause, news, hour, episode.size
        event.edge, event.brief = episode.start if news < CLOSES else episode.end, False
        event.scope = _scope(world, event) if news == OPENS else ONE_SERIES
        desk.events += 1


@routine
def _scope(world: World, event: Event) -> int:
    """The network or the station, if at least half of its series show the same symptom."""
    active = alike = stations = 0
    active_here = alike_here = 1
    for other in range(world.timeline[0].known):
        if _has_say(world, other, event):
            shows = _shows(world, other, event)
            active, alike = active + 1, alike + shows
            stations += shows and _speaks_for_station(world, other, event)
            if other != event.series and world.series[other].station == world.series[event.series].station:
                active_here, alike_here = active_here + 1, alike_here + shows
    if 2 * alike >= active and stations >= (SURGE_STATIONS if event.cause == SURGE else NETWORK_STATIONS):
        return NETWORK
    return ONE_STATION if alike_here > 1 and 2 * alike_here > active_here else ONE_SERIES


@routine
def _speaks_for_station(world: World, s: int, event: Event) -> bool:
    other = world.series[s].sibling
    while other != s:
        if other < s and _has_say(world, other, event) and _shows(world, other, event):
            return False
        other = world.series[other].sibling
    return True


@routine
def _has_say(world: World, s: int, event: Event) -> bool:
    series = world.series[s]
    present = series.started and world.history.spans[s].first < event.edge <= series.latest + ACTIVE_HOURS
    return present and series.silent != RETIRED and (event.cause == SILENT or series.watch.usual.level >= BUSY_LEVEL)


@routine
def _shows(world: World, s: int, event: Event) -> bool:
    series, hour = world.series[s], event.hour
    if event.cause == SILENT:
        # Once one of a station's series is back from a gap, the others cannot just be keeping their usual hours.
        own = world.series[event.series]
        waited_until = max(hour, own.heard - 1) if own.station == series.station else hour
        is_awaited = series.latest < hour and waited_until <= series.heard + patience(series.habit, hour)
        if is_awaited or hour - 1 <= series.latest <= hour:
            return False
        return cell_at(world.history, s, hour).count < 0 and cell_at(world.history, s, hour - 1).count < 0
    episode = series.watch.episodes[event.cause]
    alike = episode.size * event.size >= 0.0 and abs(episode.start - event.edge) <= ONSET_HOURS[event.cause]
    return alike and (episode.open or episode.evidence > 0.0)
