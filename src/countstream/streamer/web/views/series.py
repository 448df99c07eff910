"""The data of a station's page: the state, charts, model, alarms and marks of the station or of one of its series."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from functools import cache, partial
from itertools import compress

from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.contract.counts import HOUR
from countstream.streamer.contract.results import Alarm
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine.views import summands
from countstream.streamer.web.partition_pages import outlook_of
from countstream.streamer.web.views.alarms import MOST_LISTED, OpenAlarms, listed
from countstream.streamer.web.views.charts import DAYS_AHEAD, days_view, hours_view, outlook_view
from countstream.streamer.web.views.marks import retired_spans, worth_listing
from countstream.streamer.web.views.network import trends_of
from countstream.streamer.web.views.past import Past
from countstream.streamer.web.views.period import Period, figures_of
from countstream.streamer.web.views.state import States


class SeriesViews:
    """Makes the pages of one engine's stations, sharing their work. It is valid until the engine changes."""

    def __init__(self, states: States, stations: Stations, past: Past | None = None) -> None:
        self._past = past or Past()
        self._states, self._engine, self._stations = states, states.engine, stations
        # A report shows a series twice, alone and in its station's sum.
        self._outlook = cache(partial(outlook_of, self._engine, days=DAYS_AHEAD))
        self._closed = defaultdict[str | None, list[Alarm]](list)
        for alarm in self._engine.alarms():
            if alarm.end is not None:
                self._closed[alarm.station].append(alarm)

    def find(self, station: str, category: str | None) -> list[int]:
        """Return the series of one category, or all the station's, by name. Those with no count are left out."""
        keys, members = self._engine.keys, filter(self._states.has_counts, self._states.members.get(station, ()))
        return sorted((series for series in members if category in (None, keys[series].category)), key=keys.__getitem__)

    def view(self, group: Sequence[int], days: int, most_totals: int | None = None) -> dict[str, object]:
        """Return the part of the page that does not depend on the period, with hourly values for `days` days."""
        engine, states, overview = self._engine, self._states, self._states.overview
        station = engine.keys[group[0]].station
        categories = [engine.keys[series].category for series in group]
        parts, calendar = list(compress(group, summands(categories))), Calendar.of(self._stations, station)
        estimates = {engine.keys[series].category: self._past.estimates(engine, series) for series in parts}
        first = int(min(rows["time"].min(initial=overview.first[parts].min()) for rows in estimates.values()))
        end = int(overview.last[parts].max()) + HOUR
        start = max(first, end - 24 * HOUR * days)
        recent = [rows[slice(*rows["time"].searchsorted([start, end]))] for rows in estimates.values()]
        marks = [mark for mark in worth_listing(engine.marks(station)) if mark.category in (None, *categories)]
        whole = states.members[station]
        return {
            "station": station,
            "category": categories[0] if len(group) == 1 else None,
            "categories": [engine.keys[series].category for series in self.find(station, None)],
            **asdict(self._stations[station]),
            "time": engine.time,
            "first": first,
            "state": states.of(whole),
            "last_count": int(overview.last_count[list(group)].max()),
            "trend": trends_of(states, [group])[0],
            "hours": hours_view(recent, start, end),
            "totals": {name: column[-(most_totals or 0) :] for name, column in days_view(estimates, calendar).items()},
            **outlook_view([self._outlook(series) for series in parts], end, calendar),
            "marks": marks[::-1][:MOST_LISTED],
            "marks_total": len(marks),
            "retired": _shared([retired_spans(marks, engine.keys[series]) for series in parts]),
            "suggested_marks": engine.suggested_marks(station),
            "model": self._model(group[0]) if len(group) == 1 else None,
            "alarms": OpenAlarms.of(states.open_alarms(whole), states, self._stations).view(),
        }

    def over_period(self, group: Sequence[int], period: Period) -> dict[str, object]:
        """Return the part of the page that depends on the period. In a report, static/report.js works this out."""
        states, station = self._states, self._engine.keys[group[0]].station
        closed = listed([*self._closed[station], *self._closed[None]], states, self._stations)
        (figures,) = figures_of(states, [group], self._stations, period)
        return {"figures": figures, "closed": [entry.view() for entry in closed]}

    def _model(self, series: int) -> dict[str, object]:
        model = self._engine.model(series)
        return {
            "fitted": model.fitted,
            "hours": model.hours,
            "profile": model.profile.round(1).tolist(),
            "neighbours": [self._neighbour(other, float(weight)) for other, weight in model.neighbours],
            "diagnostics": {name: float(value) for name, value in model.diagnostics.items()},
        }

    def _neighbour(self, series: int, weight: float) -> dict[str, object]:
        key = self._engine.keys[series]
        place = self._stations[key.station]
        return key._asdict() | {
            "name": place.name,
            "latitude": place.latitude,
            "longitude": place.longitude,
            "state": self._states.of(self._states.members[key.station]),
            "weight": weight,
        }


def _shared(spans: Sequence[list[tuple[int, int]]]) -> list[tuple[int, int]]:
    """Intersect several lists of time spans."""
    shared = spans[0]
    for others in spans[1:]:
        shared = [(max(a, c), min(b, d)) for a, b in shared for c, d in others if max(a, c) < min(b, d)]
    return shared
