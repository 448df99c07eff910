"""Operators' marks: the list that people see, and the chains that the kernels follow."""

from collections.abc import Iterator

import numpy as np

from countstream.kernels.arrays import Codes, Floats
from countstream.kernels.history.cells import MARKED_FAULTY, MARKED_GENUINE, MARKED_RETIRED, UNMARKED
from countstream.kernels.live.state import MarkedRange
from countstream.kernels.records import table
from countstream.streamer.contract.counts import HOUR, Mark, SeriesKey
from countstream.streamer.engine.state import State

MOST_MARKS = 1000  # of a station, within its history
SPARE_ROWS = 64
CODES = {"faulty": MARKED_FAULTY, "genuine": MARKED_GENUINE, "retired": MARKED_RETIRED}  # The others leave UNMARKED.


class Marks:
    def __init__(self, state: State) -> None:
        self._state, self._rows = state, 1
        self.by_station: dict[str, list[Mark]] = {}  # later ones prevail
        self.changed: set[str] = set()  # stations, since the last checkpoint

    def series_of(self, mark: Mark) -> list[int]:
        """The series that have had counts, and to which the mark applies."""
        state = self._state
        members = [s for s in state.members.get(mark.station, []) if state.arrays.series["started"][s]]
        return [s for s in members if mark.category in (None, state.keys[s].category)]

    def of_series(self, key: SeriesKey) -> list[Mark]:
        return [mark for mark in self.by_station.get(key.station, []) if mark.category in (None, key.category)]

    def prevailing(self, key: SeriesKey, time: int) -> Mark | None:
        return next((mark for mark in reversed(self.of_series(key)) if mark.start <= time < mark.end), None)

    def add(self, new: Mark) -> bool:
        """False if the station has too many. A mark that another covers whole is dropped."""
        kept = [old for old in self.by_station.get(new.station, []) if not _covers(new, old) and self._is_kept(old)]
        if new.verdict != "clear" or any(old.start < new.end and new.start < old.end for old in kept):
            kept.append(new)
        if len(kept) > MOST_MARKS:
            return False
        self.by_station[new.station] = kept
        self.changed.add(new.station)
        self._chain([(s, new) for s in self.series_of(new)])
        return True

    def begin(self, s: int) -> None:
        """A series has had its first count, and the marks on its whole station hold for it too."""
        self._chain([(s, mark) for mark in self.of_series(self._state.keys[s])])

    def forget_dropped(self) -> None:
        """A mark goes with the last series that it applies to."""
        for station, marks in list(self.by_station.items()):
            self.by_station[station] = [mark for mark in marks if self.series_of(mark)]
            if station not in self._state.members:
                del self.by_station[station]
            elif self.by_station[station] != marks:
                self.changed.add(station)
        self.chain_all()

    def chain_all(self) -> None:
        """Write the chains anew, without the marks that have been covered or forgotten, and leave room for more."""
        state = self._state
        links = [(s, mark) for marks in self.by_station.values() for mark in marks for s in self.series_of(mark)]
        state.arrays, self._rows = state.arrays._replace(marks=table(MarkedRange, 2 * len(links) + SPARE_ROWS)), 1
        state.arrays.series["last_mark"] = state.arrays.series["marked_until"] = 0
        self._chain(links)

    def hours(self, s: int, mark: Mark) -> tuple[int, int]:
        phase = int(self._state.arrays.series["phase"][s])
        return -((phase - mark.start) // HOUR), -((phase - mark.end) // HOUR)

    def codes(self, s: int, first: int, end: int) -> Codes:
        codes = np.zeros(end - first, np.uint8)
        for hours, mark in self._within(s, first):
            codes[hours] = CODES.get(mark.verdict, UNMARKED)
        return codes

    def scales(self, s: int, first: int, end: int) -> Floats:
        scales = np.ones(end - first)
        for hours, mark in self._within(s, first):
            scales[hours] = mark.factor or 1.0
        return scales

    def _within(self, s: int, first: int) -> Iterator[tuple[slice, Mark]]:
        """The series' marks in the order given, each with its hours as counted from the hour `first`."""
        for mark in self.of_series(self._state.keys[s]):
            start, stop = self.hours(s, mark)
            yield slice(max(start - first, 0), max(stop - first, 0)), mark

    def _is_kept(self, mark: Mark) -> bool:
        """Whether any hour that the mark bears on is still within the history."""
        state, later = self._state, max(mark.hours or 0, 0)
        if mark.end > (state.timeline.watermark - state.history_hours - later) * HOUR:
            return True
        return any(self.hours(s, mark)[1] + later > state.arrays.history.spans[s].first for s in self.series_of(mark))

    def _chain(self, links: list[tuple[int, Mark]]) -> None:
        """Each of these marks must be listed already."""
        arrays = self._state.arrays
        if self._rows + len(links) > len(arrays.marks):
            self.chain_all()
            return
        for s, mark in links:
            series, (start, end), moved = arrays.series[s], self.hours(s, mark), mark.hours or 0
            code = CODES.get(mark.verdict, UNMARKED)
            arrays.marks[self._rows] = start, end, code, mark.factor or 0.0, moved, series.last_mark
            series.last_mark, series.marked_until = self._rows, max(series.marked_until, end + max(moved, 0))
            self._rows += 1


def _covers(new: Mark, old: Mark) -> bool:
    return new.start <= old.start and old.end <= new.end and new.category in (None, old.category)
