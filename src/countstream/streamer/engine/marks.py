"""Operators' marks: the list that people see, and the chains that the kernels follow."""

from dataclasses import dataclass

import numpy as np

from countstream.kernels.arrays import Codes
from countstream.kernels.history.cells import MARKED_FAULTY, MARKED_GENUINE, UNMARKED
from countstream.kernels.records import grown
from countstream.streamer.contract.counts import HOUR, Mark
from countstream.streamer.engine.state import State

MOST_MARKS = 1000  # of a station, within its history
CODES = {"faulty": MARKED_FAULTY, "genuine": MARKED_GENUINE, "clear": UNMARKED}


@dataclass(frozen=True)
class Given:
    mark: Mark
    series: list[int]  # that it applies to


class Marks:
    def __init__(self, state: State) -> None:
        self._state, self._rows = state, 1
        self.by_station: dict[str, list[Given]] = {}  # later ones prevail
        self.changed: set[str] = set()  # stations, since the last checkpoint

    def add(self, given: Given) -> bool:
        """False if the station has too many. A mark that another covers whole is dropped."""
        new, forgotten = given.mark, (self._state.timeline.time - self._state.history_hours) * HOUR
        kept = [
            old
            for old in self.by_station.get(new.station, [])
            if not (new.start <= old.mark.start and old.mark.end <= new.end and set(old.series) <= set(given.series))
            and (old.mark.end > forgotten or any(self._is_kept(s, old.mark) for s in old.series))
        ]
        if new.verdict != "clear" or any(old.mark.start < new.end and new.start < old.mark.end for old in kept):
            kept.append(given)
        if len(kept) > MOST_MARKS:
            return False
        self.by_station[new.station] = kept
        self.changed.add(new.station)
        self._chain(given)
        return True

    def restore(self, marks: list[Given]) -> None:
        for given in marks:
            self.by_station.setdefault(given.mark.station, []).append(given)
            self._chain(given)

    def hours(self, s: int, mark: Mark) -> tuple[int, int]:
        phase = int(self._state.world.series["phase"][s])
        return -((phase - mark.start) // HOUR), -((phase - mark.end) // HOUR)

    def codes(self, s: int, first: int, end: int) -> Codes:
        codes = np.zeros(end - first, np.uint8)
        for given in self.by_station.get(self._state.keys[s].station, []):
            if s in given.series:
                start, stop = self.hours(s, given.mark)
                codes[max(start - first, 0) : max(stop - first, 0)] = CODES[given.mark.verdict]
        return codes

    def _is_kept(self, s: int, mark: Mark) -> bool:
        return self.hours(s, mark)[1] > self._state.world.history.spans[s].first

    def _chain(self, given: Given) -> None:
        state = self._state
        for s in given.series:
            if self._rows == len(state.world.marks):
                state.world = state.world._replace(marks=grown(state.world.marks, 2 * self._rows))
            series, (start, end) = state.world.series[s], self.hours(s, given.mark)
            state.world.marks[self._rows] = start, end, CODES[given.mark.verdict], series.last_mark
            series.last_mark, series.marked_until = self._rows, max(series.marked_until, end)
            self._rows += 1
