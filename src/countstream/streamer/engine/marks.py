"""Keeps the operators' marks, in two forms.

Each station has a list of its marks, which is stored and shown. The kernels cannot read that, so each series also has a
linked list in the table `EngineState.marks`, from its latest mark back to its first. `marking.py` applies a new mark to
the hours and the alarms.
"""

from collections.abc import Iterator

import numpy as np

from countstream.kernels.arrays import Codes, Floats
from countstream.kernels.history.cells import MARKED_FAULTY, MARKED_GENUINE, MARKED_RETIRED, UNMARKED
from countstream.kernels.live.state import MarkedRange
from countstream.kernels.records import table
from countstream.streamer.contract.counts import HOUR, Mark, SeriesKey
from countstream.streamer.engine.state import State

MOST_MARKS = 1000  # A station can have this many marks within its history.
SPARE_ROWS = 64  # The kernels' table has room for twice its marks and this many more, so it is seldom rebuilt.
CODES = {"faulty": MARKED_FAULTY, "genuine": MARKED_GENUINE, "retired": MARKED_RETIRED}  # The others leave UNMARKED.


class Marks:
    def __init__(self, state: State) -> None:
        self._state = state
        self._used_rows = 1  # This many rows of the kernels' table are in use. Row 0 ends every linked list.
        self.by_station: dict[str, list[Mark]] = {}  # in the order given; where marks overlap, the later one holds
        self.changed: set[str] = set()  # These stations' marks have changed since the last checkpoint.

    def series_of(self, mark: Mark) -> list[int]:
        """Give the series that the mark applies to, if they have had counts."""
        state = self._state
        members = [s for s in state.members.get(mark.station, []) if state.arrays.series["started"][s]]
        return [s for s in members if mark.category in (None, state.keys[s].category)]

    def of_series(self, key: SeriesKey) -> list[Mark]:
        return [mark for mark in self.by_station.get(key.station, []) if mark.category in (None, key.category)]

    def prevailing(self, key: SeriesKey, time: int) -> Mark | None:
        """Give the latest of the marks that cover this time, which is in seconds."""
        return next((mark for mark in reversed(self.of_series(key)) if mark.start <= time < mark.end), None)

    def add(self, new: Mark) -> bool:
        """Add a mark, and drop those that it covers whole. Return False if the station would have too many.

        A `clear` mark is itself kept only if it overlaps a mark that remains.
        """
        kept = [
            old for old in self.by_station.get(new.station, []) if not _covers(new, old) and self._is_in_history(old)
        ]
        if new.verdict != "clear" or any(old.start < new.end and new.start < old.end for old in kept):
            kept.append(new)
        if len(kept) > MOST_MARKS:
            return False
        self.by_station[new.station] = kept
        self.changed.add(new.station)
        self._link([(s, new) for s in self.series_of(new)])
        return True

    def begin(self, s: int) -> None:
        """Link the existing marks of its station to a series that has just had its first count."""
        self._link([(s, mark) for mark in self.of_series(self._state.keys[s])])

    def forget_dropped(self) -> None:
        """Forget the marks whose series have all been dropped."""
        for station, marks in list(self.by_station.items()):
            self.by_station[station] = [mark for mark in marks if self.series_of(mark)]
            if station not in self._state.members:
                del self.by_station[station]
            elif self.by_station[station] != marks:
                self.changed.add(station)
        self.relink_all()

    def relink_all(self) -> None:
        """Rebuild the kernels' linked lists from the stations' lists, and leave room for more marks."""
        state = self._state
        links = [(s, mark) for marks in self.by_station.values() for mark in marks for s in self.series_of(mark)]
        state.arrays, self._used_rows = state.arrays._replace(marks=table(MarkedRange, 2 * len(links) + SPARE_ROWS)), 1
        state.arrays.series["last_mark"] = state.arrays.series["marked_until"] = 0
        self._link(links)

    def hours(self, s: int, mark: Mark) -> tuple[int, int]:
        """Give the first hour of the series that starts within the mark, and the hour after the last that does."""
        phase = int(self._state.arrays.series["phase"][s])
        return -((phase - mark.start) // HOUR), -((phase - mark.end) // HOUR)

    def codes(self, s: int, first: int, end: int) -> Codes:
        """Give the code of the mark that holds in each hour from `first` up to `end`."""
        codes = np.zeros(end - first, np.uint8)
        for hours, mark in self._slices(s, first):
            codes[hours] = CODES.get(mark.verdict, UNMARKED)
        return codes

    def scales(self, s: int, first: int, end: int) -> Floats:
        """Give the factor by which marks multiply the count of each hour from `first` up to `end`."""
        scales = np.ones(end - first)
        for hours, mark in self._slices(s, first):
            scales[hours] = mark.factor or 1.0
        return scales

    def _slices(self, s: int, first: int) -> Iterator[tuple[slice, Mark]]:
        """Give the series' marks in order, each with its slice of an array that starts at the hour `first`."""
        for mark in self.of_series(self._state.keys[s]):
            start, stop = self.hours(s, mark)
            yield slice(max(start - first, 0), max(stop - first, 0)), mark

    def _is_in_history(self, mark: Mark) -> bool:
        """Tell whether any hour that the mark covers, or moves a count to, is still within the history."""
        state, later = self._state, max(mark.hours or 0, 0)
        if mark.end > (state.timeline.watermark - state.history_hours - later) * HOUR:
            return True
        return any(self.hours(s, mark)[1] + later > state.arrays.history.spans[s].first for s in self.series_of(mark))

    def _link(self, links: list[tuple[int, Mark]]) -> None:
        """Put each mark at the head of its series' linked list.

        The marks must be in `by_station` already, since a full table is rebuilt from there.
        """
        arrays = self._state.arrays
        if self._used_rows + len(links) > len(arrays.marks):
            self.relink_all()
            return
        for s, mark in links:
            series, (start, end), moved = arrays.series[s], self.hours(s, mark), mark.hours or 0
            code = CODES.get(mark.verdict, UNMARKED)
            arrays.marks[self._used_rows] = start, end, code, mark.factor or 0.0, moved, series.last_mark
            series.last_mark, series.marked_until = self._used_rows, max(series.marked_until, end + max(moved, 0))
            self._used_rows += 1


def _covers(new: Mark, old: Mark) -> bool:
    return new.start <= old.start and old.end <= new.end and new.category in (None, old.category)
