"""Keeps the estimates of a replay that are older than the engine's history, so that a report can cover all of it."""

from collections import defaultdict, deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.counts import HOUR, OPEN_END, SeriesKey
from countstream.streamer.contract.results import Alarm, joined
from countstream.streamer.engine.engine import Engine

MOST_ROWS = 2_000_000  # They take some 200 MB. Beyond that the oldest are let go.
MARGIN_DAYS = 14  # The engine forgets by whole weeks, so it may keep a little less than its history.


class Past:
    """The old estimates and alarms of a replay. An empty one adds nothing to what the engine has.

    Call `add` with the estimates as the replay yields them, and set `alarms` at the end.
    """

    def __init__(self, before: int = 0) -> None:
        """Only hours earlier than `before` are kept, since the engine still has the later ones."""
        self.alarms: list[Alarm] = []
        self.whole_from = 0  # It has all hours from this time on. Earlier ones were dropped to save memory.
        self._before = before
        self._parts = defaultdict[SeriesKey, deque[NDArray[np.void]]](deque)
        self._order = deque[SeriesKey]()
        self._rows = 0

    @classmethod
    def for_replay(cls, last_time: int, history_days: int) -> "Past":
        return cls(last_time - (history_days - MARGIN_DAYS) * 24 * HOUR)

    def add(self, rows: NDArray[np.void], keys: Sequence[SeriesKey]) -> None:
        """Keep the old ones of these rows. They must be sorted by series and time, and follow those added before."""
        rows = rows.compress(rows["time"] < self._before)  # Indexing by a mask would copy them field by field.
        for part in np.split(rows, np.flatnonzero(np.diff(rows["series"])) + 1) if len(rows) else ():
            self._order.append(key := keys[part["series"][0]])
            self._parts[key].append(part)
        self._rows += len(rows)
        while self._rows > MOST_ROWS:
            oldest = self._parts[self._order.popleft()].popleft()
            self._rows -= len(oldest)
            self.whole_from = max(self.whole_from, int(oldest["time"][-1]) + HOUR)

    @property
    def first(self) -> int | None:
        """The time of the earliest hour that is kept."""
        times = [int(parts[0]["time"][0]) for parts in self._parts.values() if parts]
        return max(min(times), self.whole_from) if times else None

    def estimates(self, engine: Engine, series: int, start: int = 0) -> NDArray[np.void]:
        """Return a series' estimates from `start` on, whether or not the engine still has them."""
        kept = engine.estimates(series, start, OPEN_END)
        start, end = max(start, self.whole_from), kept["time"][0] if len(kept) else OPEN_END
        parts = self._parts.get(engine.keys[series], ())
        return joined([*(part[slice(*part["time"].searchsorted([start, end]))] for part in parts), kept])
