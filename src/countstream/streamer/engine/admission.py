"""Which counts are let in: checks of their range, and a waiting list for those dated far ahead.

The kernels' tables cover only this many years and so large a count, so anything beyond is rejected. A count that lies
over a week ahead of the watermark means either that the stream has jumped or that a counter's clock is wrong. It waits
as a future count until others show which.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.hours import DAY, NEVER
from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.contract.counts import HOUR, NO_COUNT, WHOLE, Counts
from countstream.streamer.contract.limits import EARLIEST_TIME, LATEST_TIME, MAX_COUNT
from countstream.streamer.engine.state import State

OFF_HOUR = "the time is not the start of one of the station's hours"

# Two future counts agree if their times differ by no more than this many seconds.
AGREEMENT_SECONDS = 7 * DAY * HOUR
# Future counts are let in when those of two stations agree, or those of one station for this many different hours.
VOUCHING_HOURS = 3
# A future count is rejected once the watermark has moved on by this many hours, since the stream has then not jumped.
WAIT_HOURS = 2
# At most this many future counts wait. Beyond that, the oldest are rejected.
MOST_FUTURE_COUNTS = 1000


def reasons_to_reject(state: State, counts: Counts) -> dict[int, str]:
    """Give the reason for each row that must not reach the kernels. A row that has several gets the first."""
    if not len(counts) or _is_all_in_range(counts):
        return {}
    checks = {
        "the time lies outside the years 1980 to 2099": (counts.time < EARLIEST_TIME) | (counts.time >= LATEST_TIME),
        f"the count is not between 0 and {MAX_COUNT:,}": (counts.count < NO_COUNT) | (counts.count > MAX_COUNT),
    }
    checks[OFF_HOUR] = _off_hour(state, counts, ~np.logical_or(*checks.values()))
    return {row: reason for reason, failed in reversed(checks.items()) for row in np.flatnonzero(failed).tolist()}


def _is_all_in_range(counts: Counts) -> bool:
    """Check the whole batch at once. Nearly every batch passes, and so is spared the checks by row."""
    timely = counts.time.min() >= EARLIEST_TIME and counts.time.max() < LATEST_TIME
    bounded = counts.count.min() >= NO_COUNT and counts.count.max() <= MAX_COUNT
    return bool(timely and bounded and np.array_equal(counts.time // HOUR * HOUR, counts.time))


def _off_hour(state: State, counts: Counts, eligible: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Tell which of the eligible rows start neither on the hour of UTC nor on that of their station's clock."""
    off: NDArray[np.bool_] = (counts.time // HOUR * HOUR != counts.time) & eligible
    rows = np.flatnonzero(off)
    keys: dict[Calendar, list[int]] = {}
    for key in np.unique(counts.key[rows]).tolist():
        keys.setdefault(state.calendar(counts.keys[key].station), []).append(key)
    for calendar, calendar_keys in keys.items():
        own = rows[np.isin(counts.key[rows], calendar_keys)]
        off[own] = calendar.local_seconds(counts.time[own]) % HOUR != 0
    return off


class FutureCount(NamedTuple):
    """A count that waits for others to vouch for its time. Snapshots store the fields in this order."""

    series: int
    station: int  # A station is known by the row of its first series.
    time: int  # in seconds
    value: int
    expires: int  # It is rejected when the watermark reaches this hour.
    covered: int = WHOLE  # in minutes


@dataclass
class FutureCounts:
    """The future counts, in order of arrival."""

    counts: list[FutureCount] = field(default_factory=list)

    @property
    def wake_at(self) -> int:
        """Give the watermark at which the next count expires."""
        return min((count.expires for count in self.counts), default=NEVER)

    def add(self, new: FutureCount) -> list[FutureCount]:
        """Add a count. If enough now agree with it, remove and return those and all that are dated earlier."""
        if any(count[:4] == new[:4] and count.covered == new.covered for count in self.counts):  # It is a duplicate.
            return []
        self.counts.append(new)
        agreeing = [count for count in self.counts if abs(count.time - new.time) <= AGREEMENT_SECONDS]
        if len({count.station for count in agreeing}) < 2 and len({count.time for count in agreeing}) < VOUCHING_HOURS:
            return []
        return self.take_until(max(count.time for count in agreeing))

    def renumber(self, numbers: NDArray[np.int32], stations: NDArray[np.int64]) -> None:
        """Follow `State.drop`. `numbers` has each old row's new one, and `stations` each new row's station."""
        moved = [count._replace(series=int(numbers[count.series])) for count in self.counts]
        self.counts = [count._replace(station=int(stations[count.series])) for count in moved]

    def erase(self, series: list[int]) -> None:
        self.counts = [count for count in self.counts if count.series not in series]

    def take_until(self, time: int) -> list[FutureCount]:
        taken = [count for count in self.counts if count.time <= time]
        self.counts = [count for count in self.counts if count.time > time]
        return taken

    def take_expired(self, hour: int) -> list[FutureCount]:
        """Remove and return the counts that have expired at this watermark, and the oldest if there are too many."""
        surplus = len(self.counts) - MOST_FUTURE_COUNTS
        expired = [count for i, count in enumerate(self.counts) if count.expires <= hour or i < surplus]
        self.counts = [count for count in self.counts if count not in expired]
        return expired
