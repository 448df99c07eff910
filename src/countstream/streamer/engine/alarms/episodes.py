"""The record behind an alarm, and the rules that read it.

The first rules decide whether a new finding continues an episode or starts another. The last ones read from a series'
episodes where its level has stepped or drifted, for the statistics and the forecasts.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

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

# A change of level or profile may pass by itself within this many hours, so its alarm is `info` until then.
TRANSIENT_HOURS = 3 * DAY
# A fault that is back within this many hours of its end reopens its alarm. For other causes the limit is a day. A new
# silence gets a new alarm, unless it began before the last one ended.
RELAPSE_HOURS = {SILENT: -1, SPIKE: 3, PHANTOMS: WEEK, DROPOUT: WEEK, SUMS: WEEK}
CHRONIC_HOURS = 8 * DAY  # This is the limit for zeros that have come back before.
# A shift that comes back is the same episode only if the logarithms of the two factors differ by at most this.
SHIFT_TOLERANCE = 0.35
# The tolerance is smaller once a mark has corrected the counts, since a new finding is then most likely another fault.
CORRECTED_TOLERANCE = 0.15
LARGEST_DIVERTED_FACTOR = 3.0  # Traffic from a closed side of the road raises the other side's by at most this factor.
# Counts stay suspect for this many hours after a step that was accepted as the new level.
SUSPECT_STEP_HOURS = 365 * DAY

NO_LONGER_HOLDS = ("cleared", "corrected", "overruled", "retired")  # With these outcomes, an alarm no longer holds.
COUNTS_KEPT = ("accepted", "diverted")  # With these, the counts are kept as real traffic.

# What an alarm is about: its cause, its station (None for the network) and its category (None for a whole station).
Subject = tuple[Cause, str | None, str | None]


class Recurrence(NamedTuple):
    """A brief episode is also continued by one that starts at about the same time of a later day or week."""

    period_hours: int
    most_periods: int  # At most this many periods may lie between the two starts.
    slack_hours: int  # The second start may be this many hours early or late.
    brief_hours: int  # The earlier occurrence may have lasted so long.


RECURRENCE = {
    SPIKE: Recurrence(period_hours=DAY, most_periods=3, slack_hours=2, brief_hours=DAY),
    SHIFT: Recurrence(period_hours=WEEK, most_periods=2, slack_hours=DAY // 2, brief_hours=TRANSIENT_HOURS),
}


@dataclass
class AlarmEpisode:
    """An alarm, with what the engine needs in order to update it. The fields are stored by name.

    It may span several series and several occurrences of a fault, whereas the detectors' `Episode` is one occurrence in
    one series. Times are hours since 1970, except in `alarm`, which has seconds.
    """

    number: int  # Episodes are numbered in the order raised.
    cause: Cause
    alarm: Alarm  # the latest revision
    size: float  # What the message reports. Its unit depends on the cause: see `wording.message`.
    # The series that have the fault at present, each with the start and the size of its own occurrence.
    members: dict[int, tuple[int, float]] = field(default_factory=dict)
    most_members: int = 0  # The largest number of members since the alarm last opened.
    ends_at: int = NEVER  # At this watermark the alarm closes, and the remaining members get alarms of their own.
    last_end: int = 0  # The latest hour at which the fault ended in any member.
    relapses: int = 0  # The alarm has been reopened this many times.
    last_start: int = 0  # The latest occurrence began at this hour.
    outcome: Outcome = ""
    stations: list[str] = field(default_factory=list)  # A `network` alarm keeps the first few that it has covered.

    @property
    def subject(self) -> Subject:
        return self.cause, self.alarm.station, self.alarm.category


def began_with(episode: AlarmEpisode, start: int) -> bool:
    """Tell whether a member's fault began near enough to this hour to have the same origin."""
    return any(abs(start - other) <= ONSET_HOURS[episode.cause] for other, _ in episode.members.values())


def is_ended_by_mark(episode: AlarmEpisode, start: int, size: float) -> bool:
    """Tell whether a mark has resolved the episode, so that a finding with this start and size is another fault.

    If the mark is cleared, the original fault is found again, and that does belong to the episode. It is recognised by
    a start in the alarm's first half if it was overruled, and by its size if it was corrected.
    """
    if episode.outcome == "overruled":
        return 2 * start * HOUR >= episode.alarm.start + (episode.alarm.end or 0)
    return episode.outcome == "corrected" and abs(size - episode.size) > CORRECTED_TOLERANCE


def is_diverted_traffic(episode: AlarmEpisode, others: Iterable[AlarmEpisode], now: int) -> bool:
    """Tell whether the episode is a rise that began when another category stopped counting, and has not outlasted that.

    `others` are the station's episodes. An alarm of zeros closes as soon as they are explained as "diverted", although
    the closure goes on, so the end of such an alarm is ignored.
    """
    alarm = episode.alarm
    if episode.cause != SHIFT or not 0.0 < episode.size <= math.log(LARGEST_DIVERTED_FACTOR):
        return False
    return any(
        other.cause in (ZEROS, SILENT)
        and other.alarm.category not in (None, alarm.category)
        and abs(other.alarm.start - alarm.start) <= DAY * HOUR
        and (other.outcome == "diverted" or (other.alarm.end or now * HOUR) + DAY * HOUR >= (alarm.end or now * HOUR))
        for other in others
    )


def continues(episode: AlarmEpisode, others: Iterable[AlarmEpisode], start: int, size: float, end: int = NEVER) -> bool:
    """Tell whether a finding with these hours and this size belongs to the episode. `others` are the station's."""
    if episode.cause in (SHIFT, NETWORK_SHIFT, DRIFT) and size * episode.size < 0.0:
        return False
    if is_ended_by_mark(episode, start, size):
        return False
    if episode.cause == SHIFT and episode.alarm.end is not None:
        if start < episode.alarm.end // HOUR and end > episode.alarm.start // HOUR:
            return True  # A review has found the same shift again, with other bounds.
        if abs(size - episode.size) > SHIFT_TOLERANCE:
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
    """Tell whether the episode was brief, and last began at about the same time of an earlier day or week."""
    period, most, slack, brief = RECURRENCE[episode.cause]
    periods, off = divmod(start - episode.last_start + slack, period)
    was_brief = (episode.alarm.end or NEVER * HOUR) // HOUR - episode.last_start <= brief
    return was_brief and 1 <= periods <= most and off <= 2 * slack


def _has_recurred(episode: AlarmEpisode, others: Iterable[AlarmEpisode]) -> bool:
    """Tell whether the recurrence is established. For a shift, the episode must itself repeat an earlier one.

    A second shift on the same weekday may be chance, and must not hide a new fault under an old alarm.
    """
    start = episode.alarm.start // HOUR
    return episode.cause != SHIFT or any(each.subject == episode.subject and _recurs(each, start) for each in others)


def suspect_periods(episodes: list[AlarmEpisode]) -> list[tuple[int, int]]:
    """Give the periods, in seconds, in which a series' counts are suspect because its level drifts or has stepped.

    After a step that was accepted as the new level, they are suspect for a year, or until the level steps back.
    """
    drifts = [
        each.alarm
        for each in episodes
        if each.cause == DRIFT and each.outcome not in ("cleared", "corrected", "overruled")
    ]
    steps = [(step.alarm.start, back) for step, back in steps_and_returns(episodes)]
    return [(alarm.start, alarm.end or NEVER * HOUR) for alarm in drifts] + [
        (start, back or start + SUSPECT_STEP_HOURS * HOUR) for start, back in steps
    ]


def steps_and_returns(episodes: list[AlarmEpisode]) -> list[tuple[AlarmEpisode, int | None]]:
    """Give the accepted steps of level, each with the time in seconds at which the level stepped back, or None.

    A step back comes within a year, and leaves less than half of the step before it. It is not listed itself.
    """
    steps: list[tuple[AlarmEpisode, int | None]] = []
    for episode in sorted(episodes, key=lambda episode: episode.alarm.start):
        if episode.cause == SHIFT and episode.outcome == "accepted":
            last = steps[-1][0] if steps and steps[-1][1] is None else None
            is_recent = last is not None and episode.alarm.start < last.alarm.start + SUSPECT_STEP_HOURS * HOUR
            if last is not None and is_recent and abs(episode.size + last.size) < abs(last.size) / 2:
                steps[-1] = last, episode.alarm.start
            else:
                steps.append((episode, None))
    return steps


def accepted_steps(episodes: list[AlarmEpisode]) -> list[tuple[int, float]]:
    """Give the hour, and the logarithm of the factor, of each step that was accepted as the new level."""
    steps = [episode for episode in episodes if episode.cause == SHIFT and episode.outcome == "accepted"]
    return [(episode.last_start, episode.size) for episode in steps]
