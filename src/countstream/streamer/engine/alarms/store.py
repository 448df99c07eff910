"""Keeps the alarms' episodes with their indexes, closes them, and publishes each change as a new revision.

A change takes three steps: call `will_change`, change the episode, and call `publish`. The engine then collects the
revisions with `take_published`. `manager.py` decides which changes to make.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.detectors.episodes import (
    SILENT,
    ZEROS,
    Cause,
    Outcome,
)
from countstream.kernels.hours import DAY, NEVER
from countstream.streamer.contract.counts import HOUR
from countstream.streamer.contract.results import Alarm
from countstream.streamer.engine.alarms import wording
from countstream.streamer.engine.alarms.episodes import (
    AlarmEpisode,
    Subject,
    is_diverted_traffic,
)
from countstream.streamer.engine.state import State

# Once half of its series have recovered, a shared alarm waits this many hours for the rest. The default is a day.
STRAGGLER_HOURS = {SILENT: 3}
UNEXPLAINED = Cause(-1)  # The cause of an alarm that only an earlier version of the estimator found.


class AlarmStore:
    def __init__(self, state: State) -> None:
        self._state = state
        self.episodes: dict[int, AlarmEpisode] = {}  # by number, in the order raised
        self.changed: set[int] = set()  # The episodes with these numbers have changed since the last checkpoint.
        self.next_number = 0
        self._outgoing: list[Alarm] = []  # The engine has not collected these revisions yet.
        self._by_station: dict[str | None, dict[int, AlarmEpisode]] = {}  # None stands for the network.
        self.open: dict[int, AlarmEpisode] = {}  # by number
        self._latest: dict[Subject, AlarmEpisode] = {}  # the one that began last
        self.membership: dict[tuple[int, Cause], AlarmEpisode] = {}  # the open ones, by series and cause
        # For each episode with unpublished changes, this has the alarm as last published, or None if it is new.
        self._before_change: dict[int, Alarm | None] = {}
        # Within `undone_on_failure`, this has a copy of each episode from before its first change.
        self._originals: dict[int, AlarmEpisode] | None = None

    def enter(self, episode: AlarmEpisode) -> None:
        """Add the episode to the indexes. It does no harm if it is there already."""
        self.episodes[episode.number] = episode
        self._by_station.setdefault(episode.alarm.station, {})[episode.number] = episode
        self._note_latest(episode)
        if episode.alarm.end is None:
            self.open[episode.number] = episode
        for s in episode.members:
            self.membership[s, episode.cause] = episode

    def open_alarms(self) -> list[Alarm]:
        return [self.open[number].alarm for number in sorted(self.open)]

    @property
    def wake_at(self) -> int:
        """The watermark at which the next shared alarm stops waiting for its remaining series."""
        return min((episode.ends_at for episode in self.open.values()), default=NEVER)

    def of_station(self, station: str | None) -> list[AlarmEpisode]:
        """Give the station's episodes, or the network's if the station is None."""
        return list(self._by_station.get(station, {}).values())

    def of_series(self, s: int) -> list[AlarmEpisode]:
        """Give the series' own episodes, and those of its whole station."""
        station, category = self._state.keys[s]
        return [e for e in self.of_station(station) if e.alarm.category in (None, category)]

    def take_published(self) -> list[Alarm]:
        published, self._outgoing = self._outgoing, []
        return published

    def drop_outgoing(self, station: str) -> None:
        """Drop the revisions of a station's alarms that the engine has not collected yet."""
        self._outgoing = [alarm for alarm in self._outgoing if alarm.station != station]

    @contextmanager
    def undone_on_failure(self) -> Iterator[None]:
        """If the block raises, restore every episode that it changed and drop the revisions that it published."""
        published, next_number = len(self._outgoing), self.next_number
        originals = self._originals = {}
        try:
            yield
        except Exception:
            episodes = [
                episode for number, episode in sorted((self.episodes | originals).items()) if number < next_number
            ]
            for index in (
                self.episodes,
                self._by_station,
                self.open,
                self._latest,
                self.membership,
                self._before_change,
            ):
                index.clear()
            for episode in episodes:
                self.enter(episode)
            self._outgoing[published:], self.next_number = [], next_number
            raise
        finally:
            self._originals = None

    def republish(self, ids: set[str], earlier: Mapping[str, Alarm]) -> None:
        """Publish again, under new revisions, the alarms with these ids, the open ones and those of an earlier run.

        An alarm of the earlier run that this one has not found is kept, and is closed if it was open.
        """
        known = {episode.alarm.id for episode in self.episodes.values()}
        for alarm in earlier.values():
            if alarm.id not in known:
                closed = replace(
                    alarm, end=alarm.end or max(int(self._state.timeline.watermark) * HOUR, alarm.start + HOUR)
                )
                self.enter(AlarmEpisode(self.next_number, UNEXPLAINED, closed, 0.0))
                self.next_number += 1
        for episode in self.episodes.values():
            if episode.alarm.id in ids or episode.alarm.id in earlier or episode.alarm.end is None:
                revision = max(episode.alarm.revision + 1, int(self._state.timeline.used_revisions))
                episode.alarm = replace(episode.alarm, revision=revision)
                self.changed.add(episode.number)
                self._outgoing.append(episode.alarm)

    def close_all(self, series: list[int], end: int | None = None, outcome: Outcome = "") -> None:
        """Take these series out of all their open alarms, because they are retired or about to be dropped.

        Without an `end`, each series' fault ends with its latest estimate.
        """
        for s, cause in sorted(membership for membership in self.membership if membership[0] in series):
            self.remove_member(s, cause, end or int(self._state.arrays.series["last_estimated"][s]) + 1, outcome)
        self.publish()
        self._forget_before(int(self._state.timeline.watermark) - self._state.history_hours)

    def renumber(self, numbers: NDArray[np.int32]) -> None:
        """Follow the series to their new rows, after others have been dropped."""
        self.membership = {(int(numbers[s]), cause): episode for (s, cause), episode in self.membership.items()}
        for episode in self.open.values():
            episode.members = {int(numbers[s]): member for s, member in episode.members.items()}
            self.changed.add(episode.number)

    def remove_member(self, s: int, cause: Cause, end: int, outcome: Outcome) -> None:
        """Take the series out of its open episode of this cause, which closes if no other series is left in it.

        If half of the series or fewer are left, the episode gets a time at which it closes without them.
        """
        episode = self.membership.pop((s, cause), None)
        if episode is None:
            return
        self.will_change(episode)
        del episode.members[s]
        episode.last_end = max(episode.last_end, end)
        if not episode.members:
            self._close(episode, outcome)
        elif 2 * len(episode.members) <= episode.most_members and episode.ends_at == NEVER:
            episode.ends_at = int(self._state.timeline.watermark) + STRAGGLER_HOURS.get(cause, DAY)
            if cause == SILENT:  # Some of the rest may only be waiting for their usual time of upload.
                episode.ends_at += int(self._state.arrays.series["delay"]["usual_wait"][list(episode.members)].max())

    def _close(self, episode: AlarmEpisode, outcome: Outcome = "") -> None:
        self.will_change(episode)
        alarm = episode.alarm
        end = max(episode.last_end * HOUR + alarm.start % HOUR, alarm.start + HOUR)
        episode.alarm = replace(alarm, end=end)
        if episode.cause == SILENT and 0 < len(episode.stations) <= wording.MOST_NAMED:
            silent = self._fell_silent(alarm.start // HOUR, end // HOUR)
            episode.stations = list(dict.fromkeys([*episode.stations, *silent]))[: wording.MOST_NAMED + 1]
        self.update_message(episode, outcome)
        episode.ends_at, episode.most_members = NEVER, 0
        self.open.pop(episode.number, None)

    def _fell_silent(self, start: int, end: int) -> Iterator[str]:
        """Give the stations that had counts on the day before these hours, and lack most of these hours.

        The members alone would miss one. When past counts are replayed, the watermark stands still during a total
        outage. So the first station to report again is never overdue, and joins no alarm.
        """
        for station in sorted(self._state.members):
            counted = [self._state.column("count", s, start - DAY, end) >= 0 for s in self._state.members[station]]
            if any(hours[:DAY].any() and hours[DAY:].mean() < 0.5 for hours in counted):
                yield station

    def _note_latest(self, episode: AlarmEpisode) -> None:
        latest = self._latest.get(episode.subject, episode)
        if (episode.alarm.start, episode.number) >= (latest.alarm.start, latest.number):
            self._latest[episode.subject] = episode

    def _has_peers(self, station: str | None) -> bool:
        """Tell whether any of the station's series is compared with those of other stations."""
        peers = self._state.arrays.models["peers"]
        return any(peers[s] for s in self._state.members.get(station or "", ()))

    def is_diverted_traffic(self, episode: AlarmEpisode) -> bool:
        others = self._by_station.get(episode.alarm.station, {}).values()
        return is_diverted_traffic(episode, others, int(self._state.timeline.watermark))

    def update_message(self, episode: AlarmEpisode, outcome: Outcome) -> None:
        """Write the alarm's message anew for this outcome. The outcome is kept only if the message changes."""
        station = episode.alarm.station
        if station is None and episode.cause == ZEROS and outcome == "accepted":
            outcome = ""  # The last series to leave may be on a closed road, but a whole network is not.
        circumstances = station is None, self._has_peers(station), self.is_diverted_traffic(episode)
        text = wording.message(episode.cause, episode.size, outcome, *circumstances)
        if episode.stations and episode.alarm.end is not None:
            text += f" {wording.stations_covered(episode.stations)}"
        if text != episode.alarm.message:
            self.will_change(episode)
            episode.alarm, episode.outcome = replace(episode.alarm, message=text), outcome

    def will_change(self, episode: AlarmEpisode) -> None:
        """Call this before an episode is changed, so that the change is stored, published and can be undone."""
        self._before_change.setdefault(episode.number, episode.alarm)
        self._keep_original(episode)

    def _keep_original(self, episode: AlarmEpisode) -> None:
        self.changed.add(episode.number)
        if self._originals is not None and episode.number not in self._originals:
            self._originals[episode.number] = replace(episode, members=dict(episode.members))

    def publish(self) -> None:
        """Give a new revision to each alarm that has changed."""
        timeline = self._state.timeline
        for number, before in self._before_change.items():
            episode = self.episodes[number]
            if episode.alarm != before:
                used = int(timeline.used_revisions) if episode.alarm.raised // HOUR <= timeline.used_until else 0
                if revision := max(0 if before is None else before.revision + 1, used):
                    episode.alarm = replace(episode.alarm, revision=revision)
                self._outgoing.append(episode.alarm)
        self._before_change.clear()

    def _forget_before(self, hour: int) -> None:
        """Forget the alarms that ended before this hour, unless they have a change to publish."""
        stale = []
        for episode in self.episodes.values():
            if episode.alarm.raised >= hour * HOUR:
                break
            if episode.alarm.end is not None and episode.alarm.end < hour * HOUR:
                stale.append(episode)
        for episode in stale:
            if episode.number not in self._before_change:
                self.forget(episode)

    def forget(self, episode: AlarmEpisode) -> None:
        """Delete a closed episode. Should its alarm be raised again, it gets revisions above those that it had."""
        self._keep_original(episode)
        self._state.reserve_revisions(episode.alarm.revision + 1, episode.alarm.raised // HOUR)
        del self.episodes[episode.number], self._by_station[episode.alarm.station][episode.number]
        if not self._by_station[episode.alarm.station]:
            del self._by_station[episode.alarm.station]
        if self._latest.get(episode.subject) is episode:
            del self._latest[episode.subject]
