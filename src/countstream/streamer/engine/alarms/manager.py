"""Opens, updates and closes alarms, from the detectors' events and from the findings of reviews.

This is what monitoring systems call deduplication and grouping. A fault that soon returns reopens its alarm, and a
fault that several series share is one alarm, for their station or for the network. Those series are the *members* of
the alarm's episode.

`s` is a series' row. Times are whole hours since 1970, except in an `Alarm`, which has seconds.
"""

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
from countstream.kernels.review.verdicts import FoundEpisode
from countstream.streamer.contract.counts import HOUR, Acknowledgement
from countstream.streamer.contract.results import Alarm
from countstream.streamer.engine.alarms import operator_actions, wording
from countstream.streamer.engine.alarms.episodes import (
    COUNTS_KEPT,
    NO_LONGER_HOLDS,
    TRANSIENT_HOURS,
    AlarmEpisode,
    Subject,
    began_with,
    continues,
    is_ended_by_mark,
)
from countstream.streamer.engine.alarms.store import AlarmStore

MAY_BE_TRANSIENT = (SHIFT, SWAP, CLOCK)  # Alarms of these causes open as `info`, and become warnings if they last.
# A review needs this many hours of history before a run of zeros to be sure of finding it.
HOURS_BEFORE_ZEROS = 2 * WEEK


class AlarmManager(AlarmStore):
    def record(self, events: Table[Event]) -> None:
        """Open, update or close an alarm for each of the live detectors' events."""
        for s, cause, transition, scope, edge, hour, size, brief in events.tolist():
            if transition == OPENS:
                self._join(s, cause, scope, edge, hour, size)
            else:
                self._update_size(s, cause, size)
                if transition >= CLOSES:
                    self.remove_member(s, cause, edge, "accepted" if transition == ACCEPTED else "")
                elif transition == LASTS and (episode := self.membership.get((s, cause))):
                    self._escalate(episode, hour)
            if not brief:
                self.publish()

    def acknowledge(self, acknowledgement: Acknowledgement) -> bool:
        return operator_actions.acknowledge(self, acknowledgement)

    def erase(self, station: str) -> list[Alarm]:
        return operator_actions.erase(self, station, self._state.members[station])

    def reconcile(
        self, s: int, causes: tuple[Cause, ...], episodes: list[FoundEpisode], first: int, last: int, present: bool
    ) -> None:
        """Bring a series' alarms of these causes into line with the episodes that a review has found.

        The review followed a change to the hours from `first` to `last`. A closed alarm within those hours is
        overturned if the review did not find it. So is an open alarm, if the review reached the `present`.
        """
        if self._state.is_out_of_service(s):
            episodes = [found._replace(ongoing=False) for found in episodes]
        for found in episodes:
            self._apply_finding(s, found, causes, first, last)
        for cause in set(causes) - {found.cause for found in episodes if found.ongoing} if present else ():
            self._overturn_open(s, cause, first)
        self._overturn_closed(s, causes, episodes, first, last)
        self.publish()

    def leave(self, s: int, cause: Cause, end: int) -> None:
        """Take the series out of its open alarm of this cause, since its fault ended at the hour `end`."""
        self.remove_member(s, cause, end, "")
        self.publish()

    def _apply_finding(self, s: int, found: FoundEpisode, causes: tuple[Cause, ...], first: int, last: int) -> None:
        """Update the series' open alarm with an episode that a review has found, or else give it another alarm."""
        episode, outcome = self.membership.get((s, found.cause)), found.outcome
        if episode is not None and found.cause in causes and found.end > episode.members[s][0]:
            self._update_size(s, found.cause, found.size)
            if not found.ongoing:
                self.remove_member(s, found.cause, found.end, outcome)
            elif outcome:
                self.update_message(episode, outcome)
        elif found.ongoing:
            self._join(s, found.cause, ONE_SERIES, found.start, found.raised, found.size)
            if outcome:
                self.update_message(self.membership[s, found.cause], outcome)
        elif found.start <= last and found.end > first:
            self._add_past(s, found)

    def _overturn_open(self, s: int, cause: Cause, first: int) -> None:
        """Take the series out of its open alarm of this cause, if it has one, since a review has not found it."""
        if (episode := self.membership.get((s, cause))) is None:
            return
        start = episode.members[s][0]
        if cause == ZEROS and start < self._state.arrays.history.spans[s].first + HOURS_BEFORE_ZEROS:
            self._follow_old_zeros(s, episode)
        else:
            self.remove_member(s, cause, max(first, start), "cleared")

    def _overturn_closed(
        self, s: int, causes: tuple[Cause, ...], episodes: list[FoundEpisode], first: int, last: int
    ) -> None:
        """Overturn the series' closed alarms within these hours that overlap none of the review's episodes."""
        station, category = self._state.keys[s]
        for episode in self._by_station.get(station, {}).values():
            alarm = episode.alarm
            if episode.cause in causes and alarm.category == category and alarm.end is not None:
                start, end = alarm.start // HOUR, alarm.end // HOUR
                upheld = any(each.start < end and start < each.end for each in episodes)
                upheld = upheld or (episode.outcome in COUNTS_KEPT and self._is_genuine(s, start, end))
                if first <= start and end <= last + 1 and not upheld and episode.outcome not in NO_LONGER_HOLDS:
                    self.update_message(episode, "cleared")

    def _is_genuine(self, s: int, start: int, end: int) -> bool:
        """Tell whether any of these hours is marked genuine.

        A review skips such hours, so it finds no episode in them. That must not overturn an alarm which kept the
        counts, since the mark agrees with it.
        """
        return MARKED_GENUINE in self._state.column("mark", s, start, end)

    def _follow_old_zeros(self, s: int, episode: AlarmEpisode) -> None:
        """End an alarm of zeros at the first count above zero, if there has been one.

        This is for zeros that no review can find any more, because the traffic before them has left the history.
        """
        arrays = self._state.arrays
        first = max(episode.members[s][0], int(arrays.history.spans[s].first))
        traffic = np.flatnonzero(self._state.column("count", s, first, int(arrays.history.spans[s].last) + 1) > 0)
        if len(traffic):
            self.remove_member(s, ZEROS, first + int(traffic[0]), episode.outcome)
        else:
            # While this is open, the live step asks for a review when traffic returns.
            arrays.series[s].detectors.episodes[ZEROS].open = True

    def _add_past(self, s: int, found: FoundEpisode) -> None:
        """Account for an episode that was over by the time a review found it.

        If an alarm covers the series at that time, it is updated. If another category of the station has a closed alarm
        that began at about the same time, it is widened to the station. Otherwise the episode gets a closed alarm.
        """
        station, category = self._state.keys[s]
        known = list(self._overlapping(station, found))
        own = next((episode for episode in known if episode.alarm.category in (None, category)), None)
        onset = ONSET_HOURS[found.cause] * HOUR
        simultaneous = next(
            (episode for episode in known if abs(episode.alarm.start - found.start * HOUR) <= onset), None
        )
        is_leaving_history = found.end <= self._state.timeline.watermark - self._state.history_hours + DAY
        if own is not None:
            if (found.outcome or own.outcome in ("corrected", "overruled")) and own.alarm.end is not None:
                self.update_message(own, found.outcome)
            elif found.cause in (CLOCK, SWAP, DRIFT, SUMS) and found.end * HOUR > (own.alarm.end or NEVER * HOUR):
                self.will_change(own)
                own.last_end = found.end  # Further late counts show that the fault lasted longer.
                self._close(own)
        elif simultaneous is not None and simultaneous.alarm.end is not None:
            self._widen(simultaneous)
        elif not (found.outcome == "accepted" and found.cause == ZEROS) and not is_leaving_history:
            self._add_closed(s, found)

    def _add_closed(self, s: int, found: FoundEpisode) -> None:
        """Give a past episode a closed alarm, or extend the latest one if the episode continues it."""
        station, category = self._state.keys[s]
        subject: Subject = (found.cause, station, None if found.cause == SWAP else category)
        episode = self._latest.get(subject)
        if not (episode and episode.alarm.end and self._continues(episode, found.start, found.size, found.end)):
            episode = self._create(s, subject, found.start, found.raised, found.size)
        self.will_change(episode)
        self.enter(episode)
        episode.last_end, episode.last_start = max(episode.last_end, found.end), max(episode.last_start, found.start)
        self._close(episode, found.outcome)
        self._warn_if_lasting(episode, found.end - found.start)

    def _overlapping(self, station: str, found: FoundEpisode) -> Iterator[AlarmEpisode]:
        """Give the station's and the network's episodes that overlap the finding and have its cause."""
        for place in (None, station):
            for episode in self._by_station.get(place, {}).values():
                alarm = episode.alarm
                alike = episode.cause == found.cause or (episode.cause, found.cause) == (SPIKE, IMPOSSIBLE)
                alike = alike and not is_ended_by_mark(episode, found.start, found.size)
                if alike and alarm.start < found.end * HOUR and (alarm.end is None or alarm.end > found.start * HOUR):
                    yield episode

    def _update_size(self, s: int, cause: Cause, size: float) -> None:
        """Update the size that the message reports. It is that of the first member, and for spikes the largest."""
        episode = self.membership.get((s, cause))
        if episode is not None and cause in (SPIKE, SHIFT, DRIFT) and s == next(iter(episode.members)):
            self.will_change(episode)
            episode.size = max(size, episode.size) if cause == SPIKE else size
            self.update_message(episode, "")

    def close_recovered(self, watermark: int) -> None:
        """Close the shared alarms whose `ends_at` the watermark has reached.

        Half or more of their series have recovered. The others get new alarms, for the series or for its station.
        """
        for episode in [episode for episode in self.open.values() if episode.ends_at <= watermark]:
            members, episode.members = episode.members, {}
            self._close(episode)
            for s, (start, size) in members.items():
                del self.membership[s, episode.cause]
                siblings = self._state.members[self._state.keys[s].station]
                whole = episode.alarm.station is None and len(siblings) > 1 and all(m in members for m in siblings)
                self._join(s, episode.cause, ONE_STATION if whole else ONE_SERIES, start, watermark, size)
        self.publish()

    def _join(self, s: int, cause: Cause, scope: Scope, start: int, hour: int, size: float) -> None:
        """Make the series a member of the episode that its fault continues, or else of a new one.

        The fault began at the hour `start`, and was detected at `hour`. A closed alarm that it continues is reopened.
        """
        if (s, cause) in self.membership:
            return
        station, category = self._state.keys[s]
        scope = max(scope, ONE_STATION) if cause == SWAP else scope
        # This list is indexed by scope.
        subjects: list[Subject] = [(cause, station, category), (cause, station, None), (cause, None, None)]
        preferred = [subjects[NETWORK]] if scope == NETWORK else []
        candidates = (
            self._latest.get(subject) for subject in [*preferred, subjects[ONE_STATION], subjects[ONE_SERIES]]
        )
        episode = next((episode for episode in candidates if episode and self._continues(episode, start, size)), None)
        if scope == ONE_STATION and (episode is None or episode.alarm.category is not None):
            episode = self._widened(cause, station, start) or episode
        if episode is None:
            if cause == NETWORK_SHIFT and scope != NETWORK:
                return  # Such a shift matters only if many stations have it.
            episode = self._create(s, subjects[scope], start, hour, size)
        self.will_change(episode)
        episode.members[s], episode.last_start = (start, size), start
        if episode.alarm.station is None and station not in episode.stations:
            episode.stations = [*episode.stations, station][: wording.MOST_NAMED + 1]
        episode.most_members = max(episode.most_members, len(episode.members))
        if 2 * len(episode.members) > episode.most_members:
            episode.ends_at = NEVER  # Most of its series have the fault, so the shared alarm goes on.
        if cause == ZEROS:
            episode.size = sum(size for _, size in episode.members.values())
        if episode.alarm.end is not None:
            episode.alarm, episode.relapses = replace(episode.alarm, end=None), episode.relapses + 1
        self.update_message(episode, "")
        self.enter(episode)

    def _widened(self, cause: Cause, station: str, start: int) -> AlarmEpisode | None:
        """Find an open alarm of one category that began at about this hour, and widen it to the whole station."""
        for s in self._state.members[station]:
            episode = self.membership.get((s, cause))
            if episode is not None and episode.alarm.category is not None and began_with(episode, start):
                self._widen(episode)
                return episode
        return None

    def _widen(self, episode: AlarmEpisode) -> None:
        """Turn the alarm of one category into an alarm of its whole station. It keeps its id."""
        self.will_change(episode)
        narrow, episode.alarm = episode.subject, replace(episode.alarm, category=None)
        self._latest.pop(narrow, None)
        for other in self._by_station[episode.alarm.station].values():
            self._note_latest(other)

    def _continues(self, episode: AlarmEpisode, start: int, size: float, end: int = NEVER) -> bool:
        return continues(episode, self._by_station[episode.alarm.station].values(), start, size, end)

    def _create(self, s: int, subject: Subject, start: int, hour: int, size: float) -> AlarmEpisode:
        """Make an episode and its alarm, or give the existing one if an alarm has the same id.

        The id is a hash of what was found and when, so the same input always gives the same ids.
        """
        cause, station, category = subject
        kind, severity = wording.KINDS[cause]
        phase = int(self._state.arrays.series["phase"][s])
        # The series' key makes a network alarm's id differ from those of other partitions.
        identity = json.dumps([subject, self._state.keys[s], start, hour]).encode()
        alarm_id = hashlib.sha256(identity).hexdigest()[:20]
        may_be_known = cause != SILENT or hour <= self._state.timeline.used_until
        for known in self._by_station.get(station, {}).values() if may_be_known else ():
            if known.alarm.id == alarm_id:  # A review has found it again, or an earlier version found it too.
                self.will_change(known)
                known.cause = cause
                return known
        alarm = Alarm(
            id=alarm_id,
            station=station,
            category=category,
            kind="network" if station is None else kind,
            severity=wording.network_severity(cause) if station is None else severity,
            start=start * HOUR + phase,
            end=None,
            raised=hour * HOUR + phase,
            message=wording.message(cause, size, "", station is None, self._has_peers(station)),
        )
        self._forget_before(hour - self._state.history_hours)
        self._before_change[self.next_number] = None
        self.next_number += 1
        return AlarmEpisode(self.next_number - 1, cause, alarm, size)

    def _escalate(self, episode: AlarmEpisode, hour: int) -> None:
        """Raise the alarm's severity if its fault has lasted long enough by this hour.

        While the whole network's level moves the same way, a shift may be a part of that, so that time does not count.
        """
        began = min(start for start, _ in episode.members.values())
        network_shift = self._latest.get((NETWORK_SHIFT, None, None))
        if episode.cause == SHIFT and network_shift is not None and network_shift.size * episode.size > 0.0:
            began = max(began, hour if network_shift.alarm.end is None else network_shift.alarm.end // HOUR)
        self._warn_if_lasting(episode, hour - began)

    def _warn_if_lasting(self, episode: AlarmEpisode, hours: int) -> None:
        """Turn an `info` alarm into a warning if these hours are too many for a transient change.

        The alarm then needs attention again, so it loses its acknowledgement.
        """
        has_lasted = episode.cause in MAY_BE_TRANSIENT and episode.alarm.severity == "info" and hours > TRANSIENT_HOURS
        if has_lasted and episode.alarm.station is not None and not self.is_diverted_traffic(episode):
            self.will_change(episode)
            episode.alarm = replace(
                episode.alarm, severity="warning", acknowledged=False, acknowledged_by=None, acknowledged_note=None
            )
