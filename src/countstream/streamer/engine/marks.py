"""Operators' marks: the list that people see, and the chains that the kernels follow."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import Codes
from countstream.kernels.history.cells import MARKED_FAULTY, MARKED_GENUINE, UNMARKED
from countstream.kernels.live.world import MarkedRange
from countstream.kernels.records import table
from countstream.streamer.contract.counts import HOUR, Mark
from countstream.streamer.engine.state import DROPPED, State

MOST_MARKS = 1000  # of a station, within its history
SPARE_ROWS = 64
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
        if self._rows + len(given.series) <= len(self._state.world.marks):
            self._chain(given)
        else:
            self.chain_all()
        return True

    def renumber(self, numbers: NDArray[np.int32]) -> None:
        """A mark goes with the last series that it applies to."""
        for station, marks in list(self.by_station.items()):
            moved = [Given(g.mark, [s for s in numbers[g.series].tolist() if s != DROPPED]) for g in marks]
            self.by_station[station] = [given for given in moved if given.series]
            if station not in self._state.members:
                del self.by_station[station]
            elif self.by_station[station] != marks:
                self.changed.add(station)
        self.chain_all()

    def chain_all(self) -> None:
        """Write the chains anew, without the marks that have been covered or forgotten, and leave room for more."""
        state, marks = self._state, [given for marks in self.by_station.values() for given in marks]
        rows = 2 * sum(len(given.series) for given in marks) + SPARE_ROWS
        state.world, self._rows = state.world._replace(marks=table(MarkedRange, rows)), 1
        state.world.series["last_mark"] = state.world.series["marked_until"] = 0
        for given in marks:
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
            series, (start, end) = state.world.series[s], self.hours(s, given.mark)
            state.world.marks[self._rows] = start, end, CODES[given.mark.verdict], series.last_mark
            series.last_mark, series.marked_until = self._rows, max(series.marked_until, end)
            self._rows += 1
