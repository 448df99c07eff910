"""The parts that have arrived for one hour of one series, and how they add up."""

from math import gcd
from typing import NamedTuple

import msgspec

from countstream.streamer.contract.counts import INTERVALS, NO_COUNT, UNSTATED, WHOLE

# A slot is a start and a length in minutes that a part can have. Parts are stored by their index in this list, so the
# order must never change. The first 60 slots are those of unstated length, and their index is their start.
SLOTS = [(start, length) for length in (UNSTATED, *INTERVALS) for start in range(0, WHOLE, length or 1)]
SLOT_OF = {span: slot for slot, span in enumerate(SLOTS)}


def minute_bits(start: int, length: int) -> int:
    """Return a stretch of an hour as a bit mask, with one bit for each minute."""
    return ((1 << length) - 1) << start


ALL_MINUTES = minute_bits(0, WHOLE)
# The bit mask of each slot, for each interval that parts of unstated length may have. A stray part, which does not
# start on a multiple of that interval, covers no minutes.
_MINUTES = {
    interval: [0 if start % (length or interval) else minute_bits(start, length or interval) for start, length in SLOTS]
    for interval in INTERVALS
}


class HourSum(NamedTuple):
    traffic: int
    covered: int  # the minutes that were counted, or SHARED_OUT


MISSING_SUM = HourSum(NO_COUNT, WHOLE)

Change = tuple[int, HourSum]  # the start of an hour, and its new sum for the engine


# These fields have other names in the stored records, and those must never change.
_STORED_NAMES = {"evident_interval": "shown", "zero_minutes": "quiet", "emitted": "given"}


class Hour(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True, gc=False, rename=_STORED_NAMES):
    parts: dict[int, int | float] = {}  # counts by slot, in order of arrival
    interval: int = WHOLE  # the length in minutes that is assumed for parts that do not state theirs
    grid: int = 0  # the longest interval that fits the starts of all such parts; 0 if there are none
    # The same as `grid` if two parts are adjacent or the only one starts the hour, and otherwise 0.
    evident_interval: int = 0
    covered: int = WHOLE  # the minutes counted in a part that spans the whole hour, if there is one
    zero_minutes: int = 0  # bit mask of the minutes in which a missing part means no traffic
    emitted: HourSum | None = None  # the sum that the engine was last given
    # True if the hour was emitted from parts that are no longer stored. Only a full set can replace those.
    reopened: bool = False

    def put(self, slot: int, count: float, covered: int) -> None:
        """Add or replace the part in this slot."""
        if _MINUTES[self.interval][slot] == ALL_MINUTES:
            if (self.parts.get(slot), self.covered) == (count, covered):
                return
            self.covered = covered
            self.remove([each for each in self.parts if self._is_replaced(each, count)])
        elif self.parts.get(slot) == count:
            return
        self.parts.pop(slot, None)
        self.parts[slot] = int(count) if count == int(count) else count  # small ints take no memory
        if slot < WHOLE and (not self.evident_interval or slot % self.evident_interval):
            self._update_grid()

    def remove(self, slots: list[int]) -> None:
        for slot in slots:
            del self.parts[slot]
        if slots:
            self._update_grid()

    def strays(self) -> list[int]:
        """Return the slots of the parts that do not start on a multiple of the hour's interval."""
        return [slot for slot in self.parts if not _MINUTES[self.interval][slot]]

    def sum(self) -> HourSum | None:
        """Add up the parts, or return None if there is nothing to report yet.

        Of two parts that overlap, the later to arrive is used. A count for the whole hour holds until later parts cover
        as many minutes.
        """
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
            counted |= self.zero_minutes & ~taken
        elif spanning != NO_COUNT and (self.covered or WHOLE) + spanning_is_latest > counted.bit_count():
            return HourSum(round(spanning), self.covered)
        if counted:
            return HourSum(round(traffic), counted.bit_count())
        return MISSING_SUM if spanning is not None or taken == ALL_MINUTES or self.emitted else None

    def _is_replaced(self, slot: int, spanning: float) -> bool:
        """Tell whether a new count for the whole hour replaces the part in this slot.

        It replaces an earlier count for the whole hour. A null count withdraws the shorter parts too.
        """
        minutes = _MINUTES[self.interval][slot]
        return minutes == ALL_MINUTES or (spanning == NO_COUNT and minutes != 0)

    def _update_grid(self) -> None:
        starts = {slot for slot in self.parts if slot < WHOLE}
        grid = self.grid = gcd(WHOLE, *starts) if starts else 0
        self.evident_interval = grid if grid == WHOLE or any(start + grid in starts for start in starts) else 0
