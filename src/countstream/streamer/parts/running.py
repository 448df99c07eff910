"""A series that sends a running total: its latest readings, and the hours that each new one changes."""

from bisect import bisect_left, bisect_right
from itertools import pairwise

import msgspec

from countstream.streamer.contract.counts import HOUR, SHARED_OUT, WHOLE
from countstream.streamer.parts.hour import MISSING, Sum
from countstream.streamer.parts.parted import Change
from countstream.streamer.parts.totals import (
    CONTEXT_READINGS,
    MANY_HOURS,
    MAX_RISE_PER_HOUR,
    Rise,
    hours_of_rises,
    rises,
)

KEPT_READINGS = 1200  # eight days, at one in ten minutes
KEPT_HOURS = 1200
REACH = 3  # readings on either side of a new one, between which the traffic may change


class _Readings(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True):
    times: list[int] = []
    totals: list[int] = []
    given: dict[int, Sum] = {}
    floor: int = 0  # hours that start before it need readings that are gone

    def put(self, time: int, total: int | None, lead: int) -> list[Change]:
        """None withdraws a reading."""
        times = self.times
        at, after = bisect_left(times, time), bisect_right(times, time)
        if self.totals[at:after] == ([] if total is None else [total]):
            return []
        first = min([time, *times[max(0, at - REACH) : at]])
        last = max([time, *times[after : after + REACH]])
        before = set(self._rises(first, last)) if last - first > MANY_HOURS * HOUR else None
        neighbour = times[at - 1] if at else time
        times[at:after], self.totals[at:after] = ([], []) if total is None else ([time], [total])
        if before is not None:  # Readings may lie a month apart, so only the rises that differ are shared out anew.
            changed = [edge for rise in before ^ set(self._rises(first, last)) for edge in rise[:2]]
            first, last = max(first, min([neighbour, *changed])), min(last, max([time, *changed]))
        changes = self._changes(first - (first - lead) % HOUR, last - (last - lead) % HOUR + HOUR, lead)
        while len(times) > 2 * CONTEXT_READINGS and (len(times) > KEPT_READINGS or len(self.given) > KEPT_HOURS):
            self._drop_earliest(lead)
        return changes

    def _around(self, start: int, end: int) -> slice:
        first, last = bisect_left(self.times, start), bisect_left(self.times, end)
        return slice(max(0, first - CONTEXT_READINGS), last + CONTEXT_READINGS)

    def _rises(self, start: int, end: int) -> list[Rise]:
        around = self._around(start, end)
        return [rise for rise in rises(self.times[around], self.totals[around]) if rise[0] < end and rise[1] > start]

    def _changes(self, start: int, end: int, lead: int) -> list[Change]:
        around = self._around(start, end)
        found = hours_of_rises(self._rises(start, end), lead, max(self.times[around], default=0))
        start = max(start, self.floor)
        known = {
            share: Sum(*share) for share in {hour[1:] for hour in found}
        }  # A silence has only a few different ones.
        sums = {hour[0]: known[hour[1:]] for hour in found if start <= hour[0] < end}
        # Whichever is shorter: two readings may lie years apart.
        earlier = range(start, end, HOUR) if end - start < HOUR * len(self.given) else self.given
        sums |= {time: MISSING for time in earlier if start <= time < end and time in self.given and time not in sums}
        for before, after in pairwise(self.times[around]):
            if after - before > 2 * HOUR:
                self._spare_shares(sums, range(before + (lead - before) % HOUR, after - HOUR + 1, HOUR))
        changes = [(time, total) for time, total in sorted(sums.items()) if total != self.given.get(time)]
        self.given.update(changes)
        return changes

    def _spare_shares(self, sums: dict[int, Sum], silence: range) -> None:
        """Only the total of a silence's hours matters, so as few as possible of those that were given are changed.

        Or a counter that sends its latest reading first, and then its backlog, would revise them all with each one.
        """
        if not all(
            time in each and each[time].covered == SHARED_OUT for time in silence for each in (sums, self.given)
        ):
            return
        owed = sum(sums[time].traffic - self.given[time].traffic for time in silence)
        for time in reversed(silence):
            given = self.given[time].traffic
            share = min(max(given + owed, 0), MAX_RISE_PER_HOUR)
            sums[time], owed = Sum(share, SHARED_OUT), owed - (share - given)

    def _drop_earliest(self, lead: int) -> None:
        del self.times[0], self.totals[0]
        trusted = self.times[CONTEXT_READINGS]
        floor = trusted + (lead - trusted) % HOUR
        if floor > self.floor:
            self.floor = floor
            for time in [time for time in self.given if time < floor]:
                del self.given[time]


class Running(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True):
    latest: _Readings = msgspec.field(default_factory=_Readings)
    archive: _Readings = msgspec.field(default_factory=_Readings)  # for readings from before those

    def has(self, time: int, total: int | None) -> bool:
        at = bisect_left(self.latest.times, time)
        return self.latest.times[at : at + 1] == [time] and self.latest.totals[at] == total

    def add(self, time: int, total: int | None, lead: int) -> list[Change]:
        if time >= self.latest.floor:
            return self.latest.put(time, total, lead)
        if time < self.archive.floor:
            self.archive = _Readings()
        # These hours may have been given before, from readings that are gone: only a whole one takes their place.
        changes = self.archive.put(time, total, lead)
        return [(hour, new) for hour, new in changes if new.covered == WHOLE and new != MISSING]
