"""Decides each station's state, such as ok, warning or dead. The table, the map and the station's page all show it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Literal, get_args

import msgspec
import numpy as np

from countstream.streamer.contract.counts import HOUR, OPEN_END, MarkKind
from countstream.streamer.contract.limits import EARLIEST_TIME
from countstream.streamer.contract.marks import are_marked
from countstream.streamer.contract.results import Alarm, Severity
from countstream.streamer.engine.alarms.wording import tells_of_lasting_zeros
from countstream.streamer.engine.engine import Engine

DEAD_DAYS = 14  # A station that has counted no traffic for so long is dead, whatever its alarms say.

StateName = Literal["dead", "critical", "warning", "acknowledged", "info", "ok", "idle", "retired"]  # worst first
_NEED_A_VISIT = ("dead", "critical", "warning")


class AlarmSummary(msgspec.Struct):
    """One kind of open alarm at a station, with the severity of the worst alarm of that kind."""

    kind: str
    severity: Severity
    acknowledged: bool


class State(msgspec.Struct):
    name: StateName
    needs_visit: bool
    alarm_kinds: list[AlarmSummary]  # There is one for each kind of open alarm, the worst first.
    last_count: int | None
    dead_since: int | None  # This is set also when somebody has acknowledged the station's alarms.
    may_be_dead_longer: bool  # True if neither the history nor an alarm shows when its traffic ended.


class States:
    """The states of one engine's stations and series. It is valid until the engine changes."""

    def __init__(self, engine: Engine, forgotten: Iterable[Alarm] = ()) -> None:
        """A report passes the alarms that are too old for the engine to have kept, as `forgotten`."""
        self.engine = engine
        self.overview = engine.overview()
        self.coverage = engine.coverage()
        self.members: dict[str, list[int]] = {}  # These are the series of each station.
        for series, key in enumerate(engine.keys):
            self.members.setdefault(key.station, []).append(series)
        self._last_count: list[int] = self.overview.last_count.tolist()
        self._last_traffic: list[int] = engine.last_traffic().tolist()
        self._open = defaultdict[int, list[Alarm]](list)
        for alarm in engine.open_alarms():
            for series in self.covered_by(alarm):
                self._open[series].append(alarm)
        self._lasting_zeros = defaultdict[int, list[tuple[int, int]]](list)
        latest = {alarm.id: alarm for alarm in (*forgotten, *engine.alarms())}
        for alarm in filter(tells_of_lasting_zeros, latest.values()):
            for series in self.covered_by(alarm):
                self._lasting_zeros[series].append((alarm.start, alarm.end or OPEN_END))
                if alarm.end is None and self._last_traffic[series] < self.overview.first[series]:
                    # The alarm knows when the traffic ended, which the history has forgotten.
                    self._last_traffic[series] = min(self._last_traffic[series], alarm.start - HOUR)

    def covered_by(self, alarm: Alarm) -> list[int]:
        """Return the series that an alarm covers.

        The engine knows them exactly while it is open. After that, they are those of its station and category.
        """
        if alarm.id in self.coverage:
            return self.coverage[alarm.id].series
        members = self.members.get(alarm.station or "", [])
        return [series for series in members if alarm.category in (None, self.engine.keys[series].category)]

    def has_counts(self, series: int) -> bool:
        """Tell whether a series has ever had a count. It may only have reported missing hours."""
        return self._last_count[series] >= EARLIEST_TIME

    def open_alarms(self, group: Sequence[int]) -> list[Alarm]:
        """Return the open alarms that cover any of these series, including the network's."""
        return list({alarm.id: alarm for series in group for alarm in self._open.get(series, ())}.values())

    def of(self, group: Sequence[int]) -> State:
        """Return the state of these series of one station, taken together."""
        last_count = max((self._last_count[series] for series in group if self.has_counts(series)), default=None)
        in_use = [series for series in group if not self._is_marked("retired", series)]
        # A network alarm of severity info is usually the weather, which is not the station's fault.
        alarms = [alarm for alarm in self.open_alarms(in_use) if alarm.station or alarm.severity != "info"]
        summaries, dead_since = self._summaries(alarms), self._dead_since(in_use)
        serious = [summary for summary in summaries if summary.severity != "info"]
        name: StateName
        if not in_use:
            name = "retired"
        elif dead_since and not (serious and serious[0].acknowledged):
            name = "dead"
        elif summaries:
            name = _name_of(summaries[0])
        else:
            name = "ok" if last_count else "idle"
        longer = dead_since is not None and dead_since in self.overview.first[in_use]
        return State(name, name in _NEED_A_VISIT, summaries, last_count, dead_since, bool(longer))

    def out_from(self, group: Sequence[int]) -> int:
        """Return the time since which all these series have been out of order, or OPEN_END if one is working."""
        in_use = [series for series in group if not self._is_marked("retired", series)]
        latest = max(map(self._out_from, filter(self.has_counts, in_use)), default=OPEN_END)
        return min(latest, self._dead_since(in_use) or OPEN_END)

    def unfilled_outages(self, series: int) -> list[tuple[int, int]]:
        """Give the start and the end of each outage that has lasted too long to be filled."""
        outages = self._lasting_zeros.get(series, [])
        has_stopped = self.overview.last[series] + 24 * HOUR < (self.engine.time or 0)
        if has_stopped and (start := self.out_from([series])) != OPEN_END:
            return [*outages, (start, OPEN_END)]
        return outages

    def _out_from(self, series: int) -> int:
        last_valid = {"silent": self._last_count, "zeros": self._last_traffic}
        starts = [
            last_valid[summary.kind][series] + HOUR
            for summary in self._summaries(self._open.get(series, ()))
            if summary.kind in last_valid and summary.severity != "info"
        ]
        return min(starts, default=OPEN_END)

    def _summaries(self, alarms: Iterable[Alarm]) -> list[AlarmSummary]:
        """Summarise the worst alarm of each kind, with the worst kind first."""

        def summary(alarm: Alarm) -> AlarmSummary:
            kind = self.coverage[alarm.id].fault_kind if alarm.id in self.coverage else alarm.kind
            return AlarmSummary(kind, alarm.severity, alarm.acknowledged)

        worst: dict[str, AlarmSummary] = {}
        for each in sorted(map(summary, alarms), key=lambda one: (one.severity == "info", rank(_name_of(one)))):
            worst.setdefault(each.kind, each)
        return list(worst.values())

    def _dead_since(self, in_use: Sequence[int]) -> int | None:
        """Return when the series last showed a sign of life, if that is at least DEAD_DAYS ago.

        Zeros that are marked as genuine come from a closed road, and show that the counter is alive.
        """
        signs_of_life = [
            self._last_count[series]
            if self._is_marked("genuine", series, self._last_count[series])
            else self._last_traffic[series]
            for series in in_use
            if self.has_counts(series)
        ]
        if signs_of_life and (self.engine.time or 0) - max(signs_of_life) >= DEAD_DAYS * 24 * HOUR:
            return max(signs_of_life) + HOUR
        return None

    def _is_marked(self, kind: MarkKind, series: int, time: int | None = None) -> bool:
        """Tell whether a mark of this kind applies at `time`, which is the watermark by default."""
        key = self.engine.keys[series]
        if not (marks := self.engine.marks(key.station)):
            return False
        time = time or (self.engine.time or 0) + int(self.overview.first[series]) % HOUR
        return bool(are_marked(kind, marks, key, np.array([time]))[0])


def rank(name: StateName) -> int:
    """Return a state's rank, which is lowest for the worst."""
    return get_args(StateName).index(name)


def _name_of(summary: AlarmSummary) -> StateName:
    return "acknowledged" if summary.acknowledged else summary.severity
