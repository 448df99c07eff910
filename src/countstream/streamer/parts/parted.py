"""A series that sends parts of hours: the hours that may still change, and when each goes to the archive."""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

import msgspec

from countstream.streamer.contract.counts import SHARED_OUT, WHOLE
from countstream.streamer.parts.archive import Archive
from countstream.streamer.parts.hour import SLOTS, Hour, Sum
from countstream.streamer.parts.intervals import revise_intervals

KEPT_HOURS = 192  # the latest that were opened, and as many more that lack a part
KEPT_PARTS = 3000  # in each of the two, which leaves 50 hours of a counter that sends every minute
WAIT_HOURS = 3  # are opened after its own, before a part that fits nothing is given up

NO_INTERVAL = (
    "the time is not the start of one of the station's hours, and the series' other counts show no interval that "
    "it could start; give minutes, or check the station's time zone"
)
TOO_LATE = "the other parts of this hour are no longer kept; send all of them, or the hour's count with minutes 60"

Change = tuple[int, Sum]  # an hour, and what the engine is to be told of it


class Unused(NamedTuple):
    time: int
    value: float
    reason: str


class Parted(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True):
    since: int  # the hour before which nothing is known of the series, not even that a count is absent
    hours: dict[int, Hour] = {}
    recent: list[int] = []  # in the order opened
    lacking: list[int] = []
    unstated: list[int] = []  # the hours with parts that state no interval, in order of time
    forgotten: list[int] = []  # starts and ends, in turn, of the stretches of hours whose parts release 1.1.0 let go
    forgotten_interval: int = 0  # of the last of the unstated hours that went to the archive

    def open(self, time: int, archive: Archive) -> list[Unused]:
        """Make room for an hour that is not open. Gives the parts that have waited in vain."""
        unused = self._give_up(self.recent[-WAIT_HOURS]) if len(self.recent) >= WAIT_HOURS else []
        if self._is_full(self.recent):
            oldest = self.recent.pop(0)
            given = self.hours[oldest].given
            if given and given.covered in (WHOLE, SHARED_OUT):
                unused += self._close(oldest, archive)
            else:
                self.lacking.append(oldest)
        if self._is_full(self.lacking):
            unused += self._close(self.lacking.pop(0), archive)
        hour = self.hours[time] = archive.get(time) or Hour(reopened=self.has_forgotten(time))
        if hour.grid:
            self._list(time, True)
        self.recent.append(time)
        return unused

    def has_forgotten(self, time: int) -> bool:
        return bisect_right(self.forgotten, time) % 2 == 1

    def add(self, time: int, slot: int, count: float, covered: int, *, is_sparse: bool) -> list[Change]:
        """To an open hour, which is given again even if it is unchanged: whether it is a duplicate is the engine's to
        say. The parts of a sparse series, which leaves out its zeros, need not lie side by side to be believed."""
        hour = self.hours[time]
        grid, shown = hour.grid, hour.shown
        hour.put(slot, count, covered)
        if is_sparse:
            hour.shown = hour.grid
        if (grid, shown) == (hour.grid, hour.shown):
            return self._changes(time, again=True)
        revised = {time, *self._infer(time)}
        return [change for each in sorted(revised) for change in self._changes(each, again=each == time)]

    def add_zeros(self, time: int, minutes: int) -> list[Change]:
        """To an open hour, wherever these minutes have no part."""
        self.hours[time].quiet |= minutes
        return self._changes(time, again=False)

    def _infer(self, time: int) -> list[int]:
        unstated, hours = self.unstated, self.hours
        self._list(time, bool(hours[time].grid))
        changed = bisect_left(unstated, time)
        revised = revise_intervals(lambda at: hours[unstated[at]], len(unstated), changed, self.forgotten_interval)
        return [unstated[at] for at in revised]

    def _list(self, time: int, is_unstated: bool) -> None:
        at = bisect_left(self.unstated, time)
        self.unstated[at : bisect_right(self.unstated, time, at)] = [time] * is_unstated

    def _changes(self, time: int, *, again: bool) -> list[Change]:
        hour = self.hours[time]
        total = hour.sum()
        if total is None or (total == hour.given and not again):
            return []
        if hour.reopened and hour.given is None and total.covered != hour.covered:
            return []
        hour.given = total
        return [(time, total)]

    def _is_full(self, times: list[int]) -> bool:
        return bool(times) and (len(times) >= KEPT_HOURS or len(times) * len(self.hours[times[0]].parts) >= KEPT_PARTS)

    def _give_up(self, time: int) -> list[Unused]:
        hour = self.hours[time]
        slots, reason = (
            (list(hour.parts), TOO_LATE) if hour.reopened and not hour.given else (hour.strays(), NO_INTERVAL)
        )
        unused = [Unused(time + 60 * SLOTS[slot][0], hour.parts[slot], reason) for slot in slots]
        if unused:
            hour.remove(slots)
            self._list(time, bool(hour.grid))
        return unused

    def _close(self, time: int, archive: Archive) -> list[Unused]:
        unused = self._give_up(time)
        self._list(time, False)
        hour = self.hours.pop(time)
        if hour.given and hour.grid:
            self.forgotten_interval = hour.interval
        if hour.given:
            archive.put(time, hour)
        return unused
