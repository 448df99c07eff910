"""Sub-hourly series, which send parts of hours.

Recent hours are kept open in memory, where parts can be added and their interval can be revised. Older hours are closed
and go to a compressed archive, from which a late part opens them again.
"""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

import cramjam
import msgspec

from countstream.streamer.contract.counts import HOUR, SHARED_OUT, WHOLE
from countstream.streamer.parts.hour import SLOTS, Change, Hour
from countstream.streamer.parts.intervals import revise_intervals

WEEK = 168 * HOUR

_ENCODER = msgspec.msgpack.Encoder()
_HOUR, _WEEK = msgspec.msgpack.Decoder(Hour), msgspec.msgpack.Decoder(dict[int, msgspec.Raw])

MAX_OPEN_HOURS = 192  # This many recent hours stay open, and as many older ones that still lack a part.
MAX_OPEN_PARTS = 3000  # The limit in parts for each of those two lists. It is 50 hours of counts for every minute.
WAIT_HOURS = 3  # A part that fits no interval is rejected once this many further hours have been opened.

NO_INTERVAL = (
    "the time is not the start of one of the station's hours, and the series' other counts show no interval that "
    "it could start; give minutes, or check the station's time zone"
)
TOO_LATE = "the other parts of this hour are no longer kept; send all of them, or the hour's count with minutes 60"

# These fields have other names in the stored records, and those must never change.
_STORED_NAMES = {"incomplete": "lacking", "archived_interval": "forgotten_interval"}


class Archive:
    """Keeps the parts of a series' closed hours, compressed by the week, so that any part can still be corrected.

    The week that was used last stays unpacked, since the next hour nearly always belongs to it.
    """

    def __init__(self, max_weeks: int) -> None:
        self._max_weeks = max_weeks
        self.weeks: dict[int, bytes] = {}
        self.changed: set[int] = set()  # weeks that were written or deleted since the last checkpoint
        self._week, self._hours, self._is_edited = 0, dict[int, msgspec.Raw](), False

    def put(self, time: int, hour: Hour) -> None:
        self._unpack(time // WEEK)
        self._hours[time % WEEK], self._is_edited = msgspec.Raw(_ENCODER.encode(hour)), True
        if self._week not in self.weeks:
            self.weeks[self._week] = b""
            while len(self.weeks) > self._max_weeks:
                self.changed.add(oldest := min(self.weeks))
                del self.weeks[oldest]

    def get(self, time: int) -> Hour | None:
        if time // WEEK not in self.weeks:
            return None
        self._unpack(time // WEEK)
        return None if (found := self._hours.get(time % WEEK)) is None else _HOUR.decode(found)

    def pack(self) -> None:
        """Compress the unpacked week if it was edited, so that `weeks` and `changed` are up to date."""
        if self._is_edited and self._week in self.weeks:
            self.weeks[self._week] = bytes(cramjam.zstd.compress(_ENCODER.encode(self._hours), level=1))
            self.changed.add(self._week)
        self._is_edited = False

    def _unpack(self, week: int) -> None:
        if week != self._week or week not in self.weeks:
            self.pack()
            packed = self.weeks.get(week)
            self._week, self._hours = week, _WEEK.decode(bytes(cramjam.zstd.decompress(packed))) if packed else {}


class UnusedPart(NamedTuple):
    """A part that could not be used, with the reason for its rejection."""

    time: int
    value: float
    reason: str


class SubHourlySeries(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True, rename=_STORED_NAMES):
    """The open hours of one series. Each is known by the time at which it starts, and is `recent` or `incomplete`."""

    since: int  # before this hour nothing is known of the series, so no zeros may be assumed
    hours: dict[int, Hour] = {}
    recent: list[int] = []  # the latest hours, in the order in which they were opened
    incomplete: list[int] = []  # older hours that stay open because they lack a part
    unstated: list[int] = []  # the hours with parts that state no interval, in order of time
    # Alternating starts and ends of the stretches of hours whose parts release 1.1.0 deleted.
    forgotten: list[int] = []
    archived_interval: int = 0  # the interval of the last of the `unstated` hours that was archived

    def open(self, time: int, archive: Archive) -> list[UnusedPart]:
        """Open an hour, and close the oldest if there are too many. Return the parts that must now be rejected."""
        unused = self._remove_unusable(self.recent[-WAIT_HOURS]) if len(self.recent) >= WAIT_HOURS else []
        if self._is_full(self.recent):
            oldest = self.recent.pop(0)
            emitted = self.hours[oldest].emitted
            if emitted and emitted.covered in (WHOLE, SHARED_OUT):
                unused += self._close(oldest, archive)
            else:
                self.incomplete.append(oldest)
        if self._is_full(self.incomplete):
            unused += self._close(self.incomplete.pop(0), archive)
        hour = self.hours[time] = archive.get(time) or Hour(reopened=self.has_forgotten(time))
        if hour.grid:
            self._set_unstated(time, True)
        self.recent.append(time)
        return unused

    def has_forgotten(self, time: int) -> bool:
        return bisect_right(self.forgotten, time) % 2 == 1

    def add(self, time: int, slot: int, count: float, covered: int, *, is_sparse: bool) -> list[Change]:
        """Add a part to an open hour, and return the hours to emit.

        The part's own hour is emitted even if its sum is the same, because the engine decides what is a duplicate. A
        sparse series omits its zeros, so its parts show their interval without being adjacent.
        """
        hour = self.hours[time]
        grid, evident_interval = hour.grid, hour.evident_interval
        hour.put(slot, count, covered)
        if is_sparse:
            hour.evident_interval = hour.grid
        if (grid, evident_interval) == (hour.grid, hour.evident_interval):
            return self._changes(time, again=True)
        revised = {time, *self._infer_intervals(time)}
        return [change for each in sorted(revised) for change in self._changes(each, again=each == time)]

    def add_zeros(self, time: int, minutes: int) -> list[Change]:
        """Count as zero those of an open hour's `minutes` (a bit mask) that have no part."""
        self.hours[time].zero_minutes |= minutes
        return self._changes(time, again=False)

    def _infer_intervals(self, time: int) -> list[int]:
        """Infer the intervals around this hour again, and return the hours whose interval has changed."""
        unstated, hours = self.unstated, self.hours
        self._set_unstated(time, bool(hours[time].grid))
        changed = bisect_left(unstated, time)
        revised = revise_intervals(lambda at: hours[unstated[at]], len(unstated), changed, self.archived_interval)
        return [unstated[at] for at in revised]

    def _set_unstated(self, time: int, is_unstated: bool) -> None:
        at = bisect_left(self.unstated, time)
        self.unstated[at : bisect_right(self.unstated, time, at)] = [time] * is_unstated

    def _changes(self, time: int, *, again: bool) -> list[Change]:
        hour = self.hours[time]
        total = hour.sum()
        if total is None or (total == hour.emitted and not again):
            return []
        if hour.reopened and hour.emitted is None and total.covered != hour.covered:
            return []
        hour.emitted = total
        return [(time, total)]

    def _is_full(self, times: list[int]) -> bool:
        return bool(times) and (
            len(times) >= MAX_OPEN_HOURS or len(times) * len(self.hours[times[0]].parts) >= MAX_OPEN_PARTS
        )

    def _remove_unusable(self, time: int) -> list[UnusedPart]:
        """Remove and return an hour's unusable parts: its strays, or all if they cannot replace a forgotten sum."""
        hour = self.hours[time]
        slots, reason = (
            (list(hour.parts), TOO_LATE) if hour.reopened and not hour.emitted else (hour.strays(), NO_INTERVAL)
        )
        unused = [UnusedPart(time + 60 * SLOTS[slot][0], hour.parts[slot], reason) for slot in slots]
        if unused:
            hour.remove(slots)
            self._set_unstated(time, bool(hour.grid))
        return unused

    def _close(self, time: int, archive: Archive) -> list[UnusedPart]:
        unused = self._remove_unusable(time)
        self._set_unstated(time, False)
        hour = self.hours.pop(time)
        if hour.emitted and hour.grid:
            self.archived_interval = hour.interval
        if hour.emitted:
            archive.put(time, hour)
        return unused
