"""Counts dated far ahead of the stream, which wait until others show whether time has jumped or a clock is wrong."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.hours import DAY, NEVER
from countstream.streamer.contract.counts import HOUR, WHOLE

AGREEMENT_SECONDS = 7 * DAY * HOUR
VOUCHING_HOURS = 3  # of one station; two stations vouch for each other at once
WAIT_HOURS = 2  # of event time: if the stream goes on where it was, it has not jumped
MOST_FUTURE_COUNTS = 1000


class FutureCount(NamedTuple):
    series: int
    station: int
    time: int
    value: int
    expires: int
    covered: int = WHOLE


@dataclass
class FutureCounts:
    counts: list[FutureCount] = field(default_factory=list)

    @property
    def wake_at(self) -> int:
        return min((held.expires for held in self.counts), default=NEVER)

    def add(self, new: FutureCount) -> list[FutureCount]:
        """Returns the counts that are vouched for by now, in order of arrival."""
        if any(held[:4] == new[:4] and held.covered == new.covered for held in self.counts):
            return []
        self.counts.append(new)
        agreeing = [held for held in self.counts if abs(held.time - new.time) <= AGREEMENT_SECONDS]
        if len({held.station for held in agreeing}) < 2 and len({held.time for held in agreeing}) < VOUCHING_HOURS:
            return []
        return self.take_until(max(held.time for held in agreeing))

    def renumber(self, numbers: NDArray[np.int32], stations: NDArray[np.int64]) -> None:
        moved = [held._replace(series=int(numbers[held.series])) for held in self.counts]
        self.counts = [held._replace(station=int(stations[held.series])) for held in moved]

    def erase(self, series: list[int]) -> None:
        self.counts = [held for held in self.counts if held.series not in series]

    def take_until(self, time: int) -> list[FutureCount]:
        taken = [held for held in self.counts if held.time <= time]
        self.counts = [held for held in self.counts if held.time > time]
        return taken

    def take_expired(self, hour: int) -> list[FutureCount]:
        surplus = len(self.counts) - MOST_FUTURE_COUNTS
        expired = [held for i, held in enumerate(self.counts) if held.expires <= hour or i < surplus]
        self.counts = [held for held in self.counts if held not in expired]
        return expired
