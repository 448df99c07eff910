"""One hour of one series, as the parts that have come."""

from math import gcd
from typing import NamedTuple

import msgspec

from countstream.streamer.contract.counts import INTERVALS, NO_COUNT, UNSTATED, WHOLE

# Every start and length that a part can have. A part is stored by its slot in this list, so the order is fixed.
SLOTS = [(start, length) for length in (UNSTATED, *INTERVALS) for start in range(0, WHOLE, length or 1)]
SLOT_OF = {span: slot for slot, span in enumerate(SLOTS)}


def minute_bits(start: int, length: int) -> int:
    """A set of an hour's minutes has a bit for each."""
    return ((1 << length) - 1) << start


ALL_MINUTES = minute_bits(0, WHOLE)
# The minutes of each slot, given the interval of the parts that state none. A stray, which is off that grid, has none.
_MINUTES = {
    interval: [0 if start % (length or interval) else minute_bits(start, length or interval) for start, length in SLOTS]
    for interval in INTERVALS
}


class Sum(NamedTuple):
    traffic: int
    covered: int  # as in Counts


MISSING = Sum(NO_COUNT, WHOLE)


class Hour(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True, gc=False):
    parts: dict[int, int | float] = {}  # counts by slot, the latest last
    interval: int = WHOLE  # of the parts that state none
    grid: int = 0  # the longest interval on which all of those start; 0 if there are none
    shown: int = 0  # the grid, if it is more than chance: two parts lie side by side, or one stands for the hour
    covered: int = WHOLE  # by the part that spans the hour, if there is one
    quiet: int = 0  # the minutes in which no part means no traffic
    given: Sum | None = None  # to the engine
    reopened: bool = False  # its earlier parts were given and forgotten, so only a full set can take their place

    def put(self, slot: int, count: float, covered: int) -> None:
        if _MINUTES[self.interval][slot] == ALL_MINUTES:
            if (self.parts.get(slot), self.covered) == (count, covered):
                return
            self.covered = covered
            self.remove([each for each in self.parts if self._gives_way(each, count)])
        elif self.parts.get(slot) == count:
            return
        self.parts.pop(slot, None)
        self.parts[slot] = int(count) if count == int(count) else count  # small ints take no memory
        if slot < WHOLE and (not self.shown or slot % self.shown):
            self._measure()

    def remove(self, slots: list[int]) -> None:
        for slot in slots:
            del self.parts[slot]
        if slots:
            self._measure()

    def strays(self) -> list[int]:
        return [slot for slot in self.parts if not _MINUTES[self.interval][slot]]

    def sum(self) -> Sum | None:
        """Of two parts that overlap, the later counts. One that spans the hour stands until others cover as much."""
        minutes_of = _MINUTES[self.interval]
        spanning, spanning_is_latest = None, False
        traffic, taken, counted = 0.0, 0, 0
        for slot, count in reversed(self.parts.items()):
            minutes = minutes_of[slot]
            if minutes == ALL_MINUTES:
                if spanning is None:
                    spanning, spanning_is_latest = count, not taken
            elif minutes and not minutes & taken:
                taken |= minutes
                if count != NO_COUNT:
                    traffic, counted = traffic + count, counted | minutes
        if spanning is None:
            counted |= self.quiet & ~taken
        elif spanning != NO_COUNT and (self.covered or WHOLE) + spanning_is_latest > counted.bit_count():
            return Sum(round(spanning), self.covered)
        if counted:
            return Sum(round(traffic), counted.bit_count())
        return MISSING if spanning is not None or taken == ALL_MINUTES or self.given else None

    def _gives_way(self, slot: int, spanning: float) -> bool:
        """To a count for the whole hour. A null withdraws the parts too."""
        minutes = _MINUTES[self.interval][slot]
        return minutes == ALL_MINUTES or (spanning == NO_COUNT and minutes != 0)

    def _measure(self) -> None:
        starts = {slot for slot in self.parts if slot < WHOLE}
        grid = self.grid = gcd(WHOLE, *starts) if starts else 0
        self.shown = grid if grid == WHOLE or any(start + grid in starts for start in starts) else 0
