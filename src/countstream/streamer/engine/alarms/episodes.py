"""An alarm with all that the engine knows of it, and the rules for when a new symptom continues it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from countstream.kernels.detectors.episodes import (
    DRIFT,
    DROPOUT,
    NETWORK_SHIFT,
    PHANTOMS,
    SHIFT,
    SILENT,
    SPIKE,
    SUMS,
    ZEROS,
    Cause,
    Outcome,
)
from countstream.kernels.hours import DAY, NEVER, WEEK
from countstream.kernels.live.publishing import ONSET_HOURS
from countstream.streamer.contract.counts import HOUR
from countstream.streamer.contract.results import Alarm

PASSING_HOURS = 3 * DAY  # A change of level or profile may pass by itself within so long, and is `info` until then.
# A symptom that is back this soon continues its episode; a day for the others.
RELAPSE_HOURS = {SILENT: -1, SPIKE: 3, PHANTOMS: WEEK, DROPOUT: WEEK, SUMS: WEEK}
CHRONIC_HOURS = 8 * DAY  # the same, for zeros that have come back before
# A brief one also does if it starts at about the same time of the day or week as last time. These are the period, how
# many of them may have passed, by how many hours the start may be off, and how many hours are brief.
RECURRENCE = {SPIKE: (DAY, 3, 2, DAY), SHIFT: (WEEK, 2, DAY // 2, PASSING_HOURS)}
SAME_SHIFT = 0.35  # logarithmic; a shift that comes back with another size is another episode
SAME_AS_CORRECTED = 0.15  # The same, after a mark has corrected it. What is found then is most likely something else.
MOST_TAKEN_OVER = 3.0  # A rise by a larger factor is more than the traffic of a closed side.

SET_ASIDE = ("cleared", "corrected", "overruled", "retired")  # With these outcomes, an alarm no longer holds.
COUNTS_STAND = ("accepted", "diverted")  # With these, the way has changed or was closed.

Subject = tuple[Cause, str | None, str | None]  # cause, station and category


@dataclass
class AlarmEpisode:
    number: int
    cause: Cause
    alarm: Alarm
    size: float  # as the message reports it
    members: dict[int, tuple[int, float]] = field(default_factory=dict)  # start and size, while a series has it
    most_members: int = 0
    ends_at: int = NEVER  # the event time at which the remaining members get alarms of their own
    last_end: int = 0
    relapses: int = 0
    last_start: int = 0
    outcome: Outcome = ""
    stations: list[str] = field(default_factory=list)  # A `network` alarm keeps the first few that it has covered.

    @property
    def subject(self) -> Subject:
        return self.cause, self.alarm.station, self.alarm.category


def began_with(episode: AlarmEpisode, start: int) -> bool:
    return any(abs(start - other) <= ONSET_HOURS[episode.cause] for other, _ in episode.members.values())


def is_settled(episode: AlarmEpisode, start: int, size: float) -> bool:
    """Tell whether a mark has answered the episode, so that a symptom with this start and size is another one.

    If the mark is cleared, the same symptom is found again, and that does belong to the episode.
    """
    if episode.outcome == "overruled":
        return 2 * start * HOUR >= episode.alarm.start + (episode.alarm.end or 0)
    return episode.outcome == "corrected" and abs(size - episode.size) > SAME_AS_CORRECTED


def takes_over(episode: AlarmEpisode, others: Iterable[AlarmEpisode], now: int) -> bool:
    """Tell whether the episode is a rise that came when another category stopped counting, and has not outlasted that.

    `others` are its station's. The alarm of a closed side ends as soon as it is explained, while the closure goes on.
    """
    alarm = episode.alarm
    if episode.cause != SHIFT or not 0.0 < episode.size <= math.log(MOST_TAKEN_OVER):
        return False
    return any(
        other.cause in (ZEROS, SILENT)
        and other.alarm.category not in (None, alarm.category)
        and abs(other.alarm.start - alarm.start) <= DAY * HOUR
        and (other.outcome == "diverted" or (other.alarm.end or now * HOUR) + DAY * HOUR >= (alarm.end or now * HOUR))
        for other in others
    )


def continues(episode: AlarmEpisode, others: Iterable[AlarmEpisode], start: int, size: float, end: int = NEVER) -> bool:
    """Tell whether a symptom with these hours and this size belongs to the episode. `others` are its station's."""
    if episode.cause in (SHIFT, NETWORK_SHIFT, DRIFT) and size * episode.size < 0.0:
        return False
    if is_settled(episode, start, size):
        return False
    if episode.cause == SHIFT and episode.alarm.end is not None:
        if start < episode.alarm.end // HOUR and end > episode.alarm.start // HOUR:
            return True  # A review has found the same trouble again, with other bounds.
        if abs(size - episode.size) > SAME_SHIFT:
            return False
    if episode.alarm.end is None:
        lasting = episode.alarm.station is None and episode.cause != SILENT
        return lasting or began_with(episode, start)
    chronic = episode.cause == ZEROS and episode.relapses > 0
    since = start - episode.alarm.end // HOUR
    if episode.cause in RECURRENCE and _recurs(episode, start) and _has_recurred(episode, others):
        return True
    return start >= episode.alarm.start // HOUR and since <= (
        CHRONIC_HOURS if chronic else RELAPSE_HOURS.get(episode.cause, DAY)
    )


def _recurs(episode: AlarmEpisode, start: int) -> bool:
    """Whether the episode was brief, and last began at about the same time of an earlier day or week."""
    period, most, slack, brief = RECURRENCE[episode.cause]
    periods, off = divmod(start - episode.last_start + slack, period)
    was_brief = (episode.alarm.end or NEVER * HOUR) // HOUR - episode.last_start <= brief
    return was_brief and 1 <= periods <= most and off <= 2 * slack


def _has_recurred(episode: AlarmEpisode, others: Iterable[AlarmEpisode]) -> bool:
    """A second shift on the same weekday may be chance, and must not hide a fault under an old alarm."""
    start = episode.alarm.start // HOUR
    return episode.cause != SHIFT or any(each.subject == episode.subject and _recurs(each, start) for each in others)


DOUBTED_STEP_HOURS = 365 * DAY


def doubted_levels(episodes: list[AlarmEpisode]) -> list[tuple[int, int]]:
    """The spans of time in which the series' level is in doubt, since it drifts or has stepped.

    A step that was taken as normal is in doubt for a year, or until the level steps back.
    """
    drifts = [
        each.alarm
        for each in episodes
        if each.cause == DRIFT and each.outcome not in ("cleared", "corrected", "overruled")
    ]
    steps = [(step.alarm.start, back) for step, back in steps_away(episodes)]
    return [(alarm.start, alarm.end or NEVER * HOUR) for alarm in drifts] + [
        (start, back or start + DOUBTED_STEP_HOURS * HOUR) for start, back in steps
    ]


def steps_away(episodes: list[AlarmEpisode]) -> list[tuple[AlarmEpisode, int | None]]:
    """The steps that were taken as normal, each with the time at which the level stepped back, if it did so in a year.

    Those steps back are not listed themselves.
    """
    steps: list[tuple[AlarmEpisode, int | None]] = []
    for episode in sorted(episodes, key=lambda episode: episode.alarm.start):
        if episode.cause == SHIFT and episode.outcome == "accepted":
            last = steps[-1][0] if steps and steps[-1][1] is None else None
            is_recent = last is not None and episode.alarm.start < last.alarm.start + DOUBTED_STEP_HOURS * HOUR
            if last is not None and is_recent and abs(episode.size + last.size) < abs(last.size) / 2:
                steps[-1] = last, episode.alarm.start
            else:
                steps.append((episode, None))
    return steps


def accepted_steps(episodes: list[AlarmEpisode]) -> list[tuple[int, float]]:
    """The hour and the logarithm of each step in the series' level that was taken as normal."""
    steps = [episode for episode in episodes if episode.cause == SHIFT and episode.outcome == "accepted"]
    return [(episode.last_start, episode.size) for episode in steps]
