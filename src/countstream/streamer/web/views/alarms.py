"""Selects and orders the alarms that the dashboard lists, and adds the names of what they cover."""

import heapq
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache
from typing import get_args

import msgspec

from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.contract.results import Alarm, Severity
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine.engine import Engine
from countstream.streamer.web.views.period import Period
from countstream.streamer.web.views.state import States

MOST_LISTED = 200  # of open alarms, and of a series' marks

_SEVERITY_RANK = {severity: rank for rank, severity in enumerate(get_args(Severity))}


class ListedAlarm(msgspec.Struct):
    """An alarm, with what the page needs to show which stations and categories it covers."""

    alarm: Alarm
    name: str | None
    timezone: str | None
    categories: list[str]  # those that it covers; empty if the station has only one
    members: list[tuple[str, str | None]]  # An open `network` alarm has the identifier and the name of each station.

    def view(self) -> dict[str, object]:
        """Flatten the alarm's fields and the others into one object, as static/alarms.js reads it."""
        return vars(self.alarm) | {name: getattr(self, name) for name in self.__struct_fields__[1:]}


def listed(alarms: Iterable[Alarm], states: States, stations: Stations) -> list[ListedAlarm]:
    place_of = cache(stations.__getitem__)

    def entry(alarm: Alarm) -> ListedAlarm:
        keys, place = [states.engine.keys[series] for series in states.covered_by(alarm)], place_of(alarm.station or "")
        if alarm.station is None:
            members = [(station, place_of(station).name) for station in sorted({key.station for key in keys})]
            return ListedAlarm(alarm, None, place.timezone, [], members)
        has_several = len(states.members.get(alarm.station, ())) > 1
        return ListedAlarm(alarm, place.name, place.timezone, sorted(key.category for key in keys if has_several), [])

    return list(map(entry, alarms))


def closed_in(engine: Engine, stations: Stations, period: Period) -> list[Alarm]:
    """Return the closed alarms that overlap the period."""
    span_in = cache(lambda zone: period.span(Calendar(stations.clock(zone)), engine.time or 0))
    span_of = cache(lambda station: span_in(stations[station or ""].timezone))
    return [
        alarm
        for alarm in engine.alarms()
        if alarm.end is not None and alarm.start < (span := span_of(alarm.station))[1] and alarm.end > span[0]
    ]


def _urgency(alarm: Alarm) -> tuple[bool, int, bool, int]:
    """Return a sort key that is highest for the most urgent alarm.

    Unacknowledged alarms come first, then the more severe, then the network's, which explain many stations, then the
    newest.
    """
    return not alarm.acknowledged, _SEVERITY_RANK[alarm.severity], alarm.station is None, alarm.start


class OpenAlarms(msgspec.Struct):
    """The most urgent of the open alarms, with how many there are in all."""

    most_urgent: list[ListedAlarm]
    tally: dict[str, int]  # the number of each severity, and apart from those, the number "acknowledged"

    @classmethod
    def of(cls, alarms: Sequence[Alarm], states: States, stations: Stations) -> "OpenAlarms":
        tally = Counter[str]("acknowledged" if alarm.acknowledged else alarm.severity for alarm in alarms)
        return cls(listed(heapq.nlargest(MOST_LISTED, alarms, _urgency), states, stations), dict(tally))

    @classmethod
    def merged(cls, parts: Sequence["OpenAlarms"]) -> "OpenAlarms":
        entries = [entry for part in parts for entry in part.most_urgent]
        tally = sum((Counter(part.tally) for part in parts), Counter[str]())
        return cls(heapq.nlargest(MOST_LISTED, entries, lambda entry: _urgency(entry.alarm)), dict(tally))

    def view(self) -> dict[str, object]:
        return {"open": [entry.view() for entry in self.most_urgent], "tally": self.tally}
