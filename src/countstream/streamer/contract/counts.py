"""The engine's input: columns of counts, and operators' marks. Times are seconds since 1970 in UTC."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

HOUR = 3600
DEFAULT_CATEGORY = "all"
NO_COUNT = -1
WHOLE = 60  # minutes covered
SHARED_OUT = 0  # in place of the minutes: consecutive such hours hold a known total, split by time alone


class SeriesKey(NamedTuple):
    station: str
    category: str


@dataclass(frozen=True)
class Counts:
    """Counts in order of arrival. Row i belongs to the series `keys[key[i]]`."""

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
class Mark:
    """An operator's verdict on the hours from `start` up to, but not including, `end`."""

    station: str
    category: str | None  # None for every category of the station
    start: int
    end: int
    verdict: Literal["faulty", "genuine", "clear"]  # "clear" withdraws earlier marks
    note: str | None = None
