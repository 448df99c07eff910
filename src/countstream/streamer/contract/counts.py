"""The engine's input: batches of counts as columns, and operators' marks and acknowledgements.

Times are seconds since 1970 in UTC. A series is one category, such as a direction, of one station.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

HOUR = 3600
DEFAULT_CATEGORY = "all"
NO_COUNT = -1
WHOLE = 60  # the minutes covered by an hour that was counted in full
# In place of the minutes covered: only the total of several consecutive hours is known, and this hour has been given
# its share by time.
SHARED_OUT = 0
INTERVALS = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)  # the minutes that a counter may report at a time
UNSTATED = 0  # In place of an interval: the sender gave none, so it is inferred from the series' times.
RUNNING_TOTAL = 255  # In place of an interval: the value is the reading of a cumulative counter.
OPEN_END = 7_258_118_400  # This is the start of the year 2200, and stands for the end of a mark that has none.
# In place of a value: the station has reported everything for this interval, so its categories without a count had no
# traffic.
ALL_REPORTED = -2


class SeriesKey(NamedTuple):
    station: str
    category: str


@dataclass(frozen=True)
class Counts:
    """A batch of hourly counts, in order of arrival. Row i belongs to the series `keys[key[i]]`."""

    keys: Sequence[SeriesKey]
    key: NDArray[np.int32]
    time: NDArray[np.int64]  # the start of the hour
    count: NDArray[np.int32]  # NO_COUNT says that the hour is missing
    covered: NDArray[np.uint8] | None = None  # the minutes of the hour that were counted; None if all are WHOLE

    def __len__(self) -> int:
        return len(self.key)

    def __getitem__(self, rows: slice | NDArray[np.intp] | NDArray[np.bool_]) -> "Counts":
        covered = None if self.covered is None else self.covered[rows]
        return Counts(self.keys, self.key[rows], self.time[rows], self.count[rows], covered)


@dataclass(frozen=True)
class Reported:
    """A batch of values as the counters sent them, in order of arrival.

    A row may be an hour, a part of an hour, or a running total. The package `parts` assembles them into hourly Counts.
    """

    keys: Sequence[SeriesKey]
    key: NDArray[np.int32]
    time: NDArray[np.int64]  # the start of the interval, or the moment of a running total
    value: NDArray[np.float64]  # or NO_COUNT, or ALL_REPORTED
    minutes: NDArray[np.uint8]  # one of INTERVALS, UNSTATED or RUNNING_TOTAL
    covered: NDArray[np.uint8]  # as in Counts, for an hour that its sender has summed; WHOLE for all else

    @classmethod
    def of(cls, counts: Counts) -> "Reported":
        whole = np.full(len(counts), WHOLE, np.uint8)
        covered = whole if counts.covered is None else counts.covered
        return cls(counts.keys, counts.key, counts.time, counts.count.astype(np.float64), whole, covered)

    @classmethod
    def joined(cls, batches: Sequence["Reported"]) -> "Reported":
        if not batches:
            return cls.of(Counts([], np.empty(0, np.int32), np.empty(0, np.int64), np.empty(0, np.int32)))
        keys: dict[SeriesKey, int] = {}
        key = [np.array([keys.setdefault(name, len(keys)) for name in b.keys], np.int32)[b.key] for b in batches]
        columns = zip(*((b.time, b.value, b.minutes, b.covered) for b in batches), strict=True)
        return cls(list(keys), np.concatenate(key), *map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.key)

    def __getitem__(self, rows: slice | NDArray[np.intp] | NDArray[np.bool_]) -> "Reported":
        columns = self.key[rows], self.time[rows], self.value[rows], self.minutes[rows], self.covered[rows]
        return Reported(self.keys, *columns)


MarkKind = Literal["faulty", "genuine", "clear", "scale", "move", "retired", "erase"]


@dataclass(frozen=True)
class Mark:
    """An operator's decision about the hours from `start` up to, but not including, `end`.

    "faulty" has the hours filled, "genuine" keeps their counts, "scale" and "move" correct them, and "retired" stops
    fills and alarms. "clear" withdraws earlier marks. "erase" deletes the whole station, whatever the category and the
    times.
    """

    station: str
    category: str | None  # None for every category of the station
    start: int
    end: int  # It is OPEN_END if the mark holds until it is cleared.
    verdict: MarkKind
    note: str | None = None
    by: str | None = None
    # When the mark arrived. It is None for marks from a file, or from a state of format 1 or 2.
    entered: int | None = None
    factor: float | None = None  # With "scale", the counts are multiplied by this.
    hours: int | None = None  # With "move", the counts belong this many hours later, or earlier if it is negative.


@dataclass(frozen=True)
class Acknowledgement:
    """An operator's statement that they have seen an open alarm and are taking care of it."""

    alarm: str  # the alarm's id
    by: str | None = None
    note: str | None = None
