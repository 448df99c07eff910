"""The book of alarms, which makes one episode of the events that belong together."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from countstream.kernels.detectors.episodes import (
    ACCEPTED,
    CLOCK,
    CLOSES,
    DRIFT,
    IMPOSSIBLE,
    LASTS,
    NETWORK_SHIFT,
    OPENS,
    SHIFT,
    SILENT,
    SPIKE,
    SUMS,
    SWAP,
    ZEROS,
    Cause,
)
from countstream.kernels.history.cells import MARKED_GENUINE
from countstream.kernels.hours import DAY, NEVER, WEEK
from countstream.kernels.live.publishing import ONSET_HOURS
from countstream.kernels.live.state import NETWORK, ONE_SERIES, ONE_STATION, Event, Scope
from countstream.kernels.records import Table
from countstream.kernels.review.verdicts import Found
from countstream.streamer.contract.counts import HOUR, Acknowledgement
from countstream.streamer.contract.results import Alarm
from countstream.streamer.engine.alarms import operator_actions, wording
from countstream.streamer.engine.alarms.episodes import (
    COUNTS_STAND,
    PASSING_HOURS,
    SET_ASIDE,
    AlarmEpisode,
    Subject,
    began_with,
    continues,
    is_settled,
)
from countstream.streamer.engine.alarms.store import AlarmStore

MAY_PASS = (SHIFT, SWAP, CLOCK)
LEAST_TRAFFIC_HOURS = 2 * WEEK  # A review needs so much history before zeros to be sure of finding them.


class AlarmBook(AlarmStore):
    def record(self, events: Table[Event]) -> None:
        """What the live step has found."""
        for s, cause, transition, scope, edge, hour, size, brief in events.tolist():
            if transition == OPENS:
                self._join(s, cause, scope, edge, hour, size)
            else:
                self._resize(s, cause, size)
                if transition >= CLOSES:
                    self.release(s, cause, edge, "accepted" if transition == ACCEPTED else "")
                elif transition == LASTS and (episode := self.membership.get((s, cause))):
                    self._escalate(episode, hour)
            if not brief:
                self.publish()

    def acknowledge(self, seen: Acknowledgement) -> bool:
        return operator_actions.acknowledge(self, seen)

    def erase(self, station: str) -> list[Alarm]:
        return operator_actions.erase(self, station, self._state.members[station])

    def reconcile(
        self, s: int, causes: tuple[Cause, ...], episodes: list[Found], first: int, last: int, present: bool
    ) -> None:
        """What a review has found of some causes, after a change to the hours from `first` to `last`.

        An alarm within those hours that it has not found is overturned; so is an open one, if it saw the `present`.
        """
        if self._state.is_out_of_service(s):
            episodes = [found._replace(ongoing=False) for found in episodes]
        for found in episodes:
            member, outcome = self.membership.get((s, found.cause)), found.outcome
            if member is not None and found.cause in causes and found.end > member.members[s][0]:
                self._resize(s, found.cause, found.size)
                if not found.ongoing:
                    self.release(s, found.cause, found.end, outcome)
                elif outcome:
                    self.word(member, outcome)
            elif found.ongoing:
                self._join(s, found.cause, ONE_SERIES, found.start, found.raised, found.size)
                if outcome:
                    self.word(self.membership[s, found.cause], outcome)
            elif found.start <= last and found.end > first:
                self._enter_past(s, found)
        for cause in set(causes) - {found.cause for found in episodes if found.ongoing} if present else ():
            if (member := self.membership.get((s, cause))) is None:
                continue
            start = member.members[s][0]
            if cause == ZEROS and start < self._state.arrays.history.spans[s].first + LEAST_TRAFFIC_HOURS:
                self._follow_old_zeros(s, member)
            else:
                self.release(s, cause, max(first, start), "cleared")
        station, category = self._state.keys[s]
        for episode in self._by_station.get(station, {}).values():
            alarm = episode.alarm
            if episode.cause in causes and alarm.category == category and alarm.end is not None:
                start, end = alarm.start // HOUR, alarm.end // HOUR
                upheld = any(each.start < end and start < each.end for each in episodes)
                upheld = upheld or (episode.outcome in COUNTS_STAND and self._is_genuine(s, start, end))
                if first <= start and end <= last + 1 and not upheld and episode.outcome not in SET_ASIDE:
                    self.word(episode, "cleared")
        self.publish()

    def leave(self, s: int, cause: Cause, end: int) -> None:
        """The series has not had this symptom since the hour `end`."""
        self.release(s, cause, end, "")
        self.publish()

    def _is_genuine(self, s: int, start: int, end: int) -> bool:
        """A review passes over hours that are marked genuine, but the mark agrees with an alarm that kept them."""
        return MARKED_GENUINE in self._state.column("mark", s, start, end)

    def _follow_old_zeros(self, s: int, episode: AlarmEpisode) -> None:
        """The traffic before these zeros has left the history, so no review finds them. New traffic ends them."""
        arrays = self._state.arrays
        first = max(episode.members[s][0], int(arrays.history.spans[s].first))
        traffic = np.flatnonzero(self._state.column("count", s, first, int(arrays.history.spans[s].last) + 1) > 0)
        if len(traffic):
            self.release(s, ZEROS, first + int(traffic[0]), episode.outcome)
        else:
            arrays.series[s].detectors.episodes[
                ZEROS
            ].open = True  # The live step then asks for a review at that count.

    def _enter_past(self, s: int, found: Found) -> None:
        station, category = self._state.keys[s]
        known = list(self._overlapping(station, found))
        own = next((episode for episode in known if episode.alarm.category in (None, category)), None)
        onset = ONSET_HOURS[found.cause] * HOUR
        twin = next((episode for episode in known if abs(episode.alarm.start - found.start * HOUR) <= onset), None)
        forgotten = found.end <= self._state.timeline.watermark - self._state.history_hours + DAY
        if own is not None:
            if (found.outcome or own.outcome in ("corrected", "overruled")) and own.alarm.end is not None:
                self.word(own, found.outcome)
            elif found.cause in (CLOCK, SWAP, DRIFT, SUMS) and found.end * HOUR > (own.alarm.end or NEVER * HOUR):
                self.touch(own)
                own.last_end = found.end  # More of an upload has come.
                self._close(own)
        elif twin is not None and twin.alarm.end is not None:
            self._widen(twin)
        elif not (found.outcome == "accepted" and found.cause == ZEROS) and not forgotten:
            self._add_closed(s, found)

    def _add_closed(self, s: int, found: Found) -> None:
        station, category = self._state.keys[s]
        subject: Subject = (found.cause, station, None if found.cause == SWAP else category)
        episode = self._latest.get(subject)
        if not (episode and episode.alarm.end and self._continues(episode, found.start, found.size, found.end)):
            episode = self._create(s, subject, found.start, found.raised, found.size)
        self.touch(episode)
        self.enter(episode)
        episode.last_end, episode.last_start = max(episode.last_end, found.end), max(episode.last_start, found.start)
        self._close(episode, found.outcome)
        self._warn_after(episode, found.end - found.start)

    def _overlapping(self, station: str, found: Found) -> Iterator[AlarmEpisode]:
        """The alarms of the station and of the network that have this cause at this time."""
        for place in (None, station):
            for episode in self._by_station.get(place, {}).values():
                alarm = episode.alarm
                alike = episode.cause == found.cause or (episode.cause, found.cause) == (SPIKE, IMPOSSIBLE)
                alike = alike and not is_settled(episode, found.start, found.size)
                if alike and alarm.start < found.end * HOUR and (alarm.end is None or alarm.end > found.start * HOUR):
                    yield episode

    def _resize(self, s: int, cause: Cause, size: float) -> None:
        episode = self.membership.get((s, cause))
        if episode is not None and cause in (SPIKE, SHIFT, DRIFT) and s == next(iter(episode.members)):
            self.touch(episode)
            episode.size = max(size, episode.size) if cause == SPIKE else size
            self.word(episode, "")

    def release_stragglers(self, time: int) -> None:
        for episode in [episode for episode in self.open.values() if episode.ends_at <= time]:
            members, episode.members = episode.members, {}
            self._close(episode)
            for s, (start, size) in members.items():
                del self.membership[s, episode.cause]
                siblings = self._state.members[self._state.keys[s].station]
                whole = episode.alarm.station is None and len(siblings) > 1 and all(m in members for m in siblings)
                self._join(s, episode.cause, ONE_STATION if whole else ONE_SERIES, start, time, size)
        self.publish()

    def _join(self, s: int, cause: Cause, scope: Scope, start: int, hour: int, size: float) -> None:
        if (s, cause) in self.membership:
            return
        station, category = self._state.keys[s]
        scope = max(scope, ONE_STATION) if cause == SWAP else scope
        subjects: list[Subject] = [(cause, station, category), (cause, station, None), (cause, None, None)]
        preferred = [subjects[NETWORK]] if scope == NETWORK else []
        going_on = (self._latest.get(subject) for subject in [*preferred, subjects[ONE_STATION], subjects[ONE_SERIES]])
        episode = next((episode for episode in going_on if episode and self._continues(episode, start, size)), None)
        if scope == ONE_STATION and (episode is None or episode.alarm.category is not None):
            episode = self._widened(cause, station, start) or episode
        if episode is None:
            if cause == NETWORK_SHIFT and scope != NETWORK:
                return
            episode = self._create(s, subjects[scope], start, hour, size)
        self.touch(episode)
        episode.members[s], episode.last_start = (start, size), start
        if episode.alarm.station is None and station not in episode.stations:
            episode.stations = [*episode.stations, station][: wording.MOST_NAMED + 1]
        episode.most_members = max(episode.most_members, len(episode.members))
        if 2 * len(episode.members) > episode.most_members:
            episode.ends_at = NEVER
        if cause == ZEROS:
            episode.size = sum(size for _, size in episode.members.values())
        if episode.alarm.end is not None:
            episode.alarm, episode.relapses = replace(episode.alarm, end=None), episode.relapses + 1
        self.word(episode, "")
        self.enter(episode)

    def _widened(self, cause: Cause, station: str, start: int) -> AlarmEpisode | None:
        """The alarm of the first of a station's series to show a symptom becomes the whole station's."""
        for s in self._state.members[station]:
            episode = self.membership.get((s, cause))
            if episode is not None and episode.alarm.category is not None and began_with(episode, start):
                self._widen(episode)
                return episode
        return None

    def _widen(self, episode: AlarmEpisode) -> None:
        self.touch(episode)
        narrow, episode.alarm = episode.subject, replace(episode.alarm, category=None)
        self._latest.pop(narrow, None)
        for other in self._by_station[episode.alarm.station].values():
            self._note_latest(other)

    def _continues(self, episode: AlarmEpisode, start: int, size: float, end: int = NEVER) -> bool:
        return continues(episode, self._by_station[episode.alarm.station].values(), start, size, end)

    def _create(self, s: int, subject: Subject, start: int, hour: int, size: float) -> AlarmEpisode:
        cause, station, category = subject
        kind, severity = wording.KINDS[cause]
        phase = int(self._state.arrays.series["phase"][s])
        # The series keeps a network alarm's id apart from those of other partitions.
        identity = json.dumps([subject, self._state.keys[s], start, hour]).encode()
        name = hashlib.sha256(identity).hexdigest()[:20]
        may_be_known = cause != SILENT or hour <= self._state.timeline.used_until
        for known in self._by_station.get(station, {}).values() if may_be_known else ():
            if known.alarm.id == name:  # A review has found it again, or an earlier version found it too.
                self.touch(known)
                known.cause = cause
                return known
        alarm = Alarm(
            id=name,
            station=station,
            category=category,
            kind="network" if station is None else kind,
            severity=wording.network_severity(cause) if station is None else severity,
            start=start * HOUR + phase,
            end=None,
            raised=hour * HOUR + phase,
            message=wording.message(cause, size, "", station is None, self._is_compared(station)),
        )
        self._forget_before(hour - self._state.history_hours)
        self._unpublished[self.next_number] = None
        self.next_number += 1
        return AlarmEpisode(self.next_number - 1, cause, alarm, size)

    def _escalate(self, episode: AlarmEpisode, hour: int) -> None:
        """The episode's cause is known to have lasted until this hour.

        While the whole network moves the same way, a shift may be a part of that, so that time does not count.
        """
        began, network_shift = (
            min(start for start, _ in episode.members.values()),
            self._latest.get((NETWORK_SHIFT, None, None)),
        )
        if episode.cause == SHIFT and network_shift is not None and network_shift.size * episode.size > 0.0:
            began = max(began, hour if network_shift.alarm.end is None else network_shift.alarm.end // HOUR)
        self._warn_after(episode, hour - began)

    def _warn_after(self, episode: AlarmEpisode, hours: int) -> None:
        """An alarm whose severity rises needs attention again, even if it has been acknowledged."""
        has_lasted = episode.cause in MAY_PASS and episode.alarm.severity == "info" and hours > PASSING_HOURS
        if has_lasted and episode.alarm.station is not None and not self.takes_over(episode):
            self.touch(episode)
            episode.alarm = replace(
                episode.alarm, severity="warning", acknowledged=False, acknowledged_by=None, acknowledged_note=None
            )
