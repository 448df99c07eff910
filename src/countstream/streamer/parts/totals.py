"""Turns the readings of a running total (a cumulative counter) into hourly counts.

The rise between two readings is split between hours in proportion to time. A fall is taken for an overflow of the
register or for a reset, if the earlier traffic supports that. `hours_of_totals` does this for a whole file, and
`RunningTotal` one reading at a time for a feed.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise, repeat
from typing import NamedTuple

import msgspec
import numpy as np

from countstream.streamer.contract.counts import HOUR, SHARED_OUT, WHOLE
from countstream.streamer.parts.hour import MISSING_SUM, Change, HourSum

LONG_GAP_SECONDS = 75 * 60  # after a longer gap between readings, the hour in which the traffic came is unknown
MAX_GAP_SECONDS = 31 * 24 * HOUR  # the rise over a longer gap is not used at all
TOLERATED_GAP_SECONDS = 5 * 60  # so much of an hour may lie in a long gap, and the hour still counts as observed
EARLY_SECONDS = 2  # a reading this long before the end of an hour still completes it
MAX_RISE_PER_HOUR = 100_000  # more means a replaced device, or a register that came back after reading 0
PLAUSIBLE_RISE = 20  # so much traffic is plausible between any two readings, however quiet it was before
REGISTER_SIZES = sorted([2**bits for bits in (15, 16, 24, 31, 32)] + [10**digits for digits in range(4, 11)])
CONTEXT_READINGS = 5  # a reading is judged by at most this many readings on either side
MANY_HOURS = 12  # for a gap of more hours than this, numpy is faster than a loop

Rise = tuple[int, int, int]  # the time of one reading, the time of the next, and the traffic between them

MAX_READINGS = 1200  # eight days at one reading in ten minutes
MAX_EMITTED_HOURS = 1200
AFFECTED_READINGS = 3  # a new reading can change the traffic up to this many readings before and after it


class HourOfTotals(NamedTuple):
    time: int
    traffic: int
    covered: int  # the minutes that were counted, or SHARED_OUT


def hours_of_totals(times: Sequence[int], totals: Sequence[int], offset: int = 0) -> list[HourOfTotals]:
    """Return the hours of one series in order, from readings whose times strictly ascend.

    Hours start `offset` seconds after those of UTC. A rise is split between hours by time, and rounded so that none of
    it is lost. Hours of which nothing is known are left out.
    """
    return list(map(HourOfTotals._make, hours_of_rises(rises(times, totals), offset, times[-1] if len(times) else 0)))


def hours_of_rises(found: Iterable[Rise], offset: int, last_reading: int) -> list[tuple[int, int, int]]:
    """Split consecutive rises into hours, each as its start, its traffic and the minutes that it covers.

    The first and the last hour have only the traffic of these rises.
    """
    hours: list[tuple[int, int, int]] = []
    edges: dict[int, list[int]] = {}  # by hour: the traffic, the seconds known, and how many of those lie in a long gap
    for start, end, rise in found:
        is_long = end - start > LONG_GAP_SECONDS
        at, allotted = start, 0
        while at < end:
            hour = at - (at - offset) % HOUR
            if at == hour and (whole := (end - at) // HOUR) > MANY_HOURS:
                dues = np.rint(rise * (np.arange(1, whole + 1) * HOUR + at - start) / (end - start)).astype(np.int64)
                hours += zip(range(at, end, HOUR), np.diff(dues, prepend=allotted).tolist(), repeat(SHARED_OUT))
                at, allotted = at + whole * HOUR, int(dues[-1])
                continue
            until = min(end, hour + HOUR)
            due = round(rise * (until - start) / (end - start))
            sums = edges.setdefault(hour, [0, 0, 0])
            sums[0] += due - allotted
            sums[1] += until - at
            sums[2] += is_long * (until - at)
            at, allotted = until, due
    for hour, (traffic, known, in_long_gap) in edges.items():
        is_over = hour + HOUR <= last_reading + EARLY_SECONDS
        if minutes := min(round(known / 60), WHOLE if is_over else WHOLE - 1):
            hours.append(
                (hour, traffic, SHARED_OUT if minutes == WHOLE and in_long_gap > TOLERATED_GAP_SECONDS else minutes)
            )
    return sorted(hours)


def rises(times: Sequence[int], totals: Sequence[int]) -> Iterator[Rise]:
    """Yield each stretch between readings whose traffic can be told, skipping readings that are outliers."""
    previous, rate = 0, None
    for at in range(1, len(times)):
        if at + 1 < len(times) and _is_outlier(totals[at - 1], totals[at], totals[at + 1]):
            continue
        seconds = times[at] - times[previous]
        before, after = totals[previous], totals[at]
        rise = after - before if after >= before else _rise_through_fall(before, after, seconds, rate)
        if rise is None or seconds > MAX_GAP_SECONDS or rise * HOUR > MAX_RISE_PER_HOUR * max(seconds, 60):
            rate = None
        else:
            rate = rise / seconds
            yield times[previous], times[at], rise
        previous = at


def _is_outlier(before: int, total: int, after: int) -> bool:
    """Tell whether a reading is an outlier: its neighbours agree, and are too high for a reset to explain it."""
    return not before <= total <= after and 0 <= 3 * (after - before) < before - PLAUSIBLE_RISE


def _rise_through_fall(before: int, after: int, seconds: int, rate: float | None) -> int | None:
    """Return the traffic behind a fall of the total, from an overflow of the register or a reset to 0.

    The result is None if the earlier `rate`, per second, supports neither.
    """
    if after > before / 2:
        return None
    is_long = seconds > LONG_GAP_SECONDS
    expected = after if rate is None else rate * seconds
    size = next((size for size in REGISTER_SIZES if size > before), None)
    is_plausible = after <= 10 * (expected + PLAUSIBLE_RISE)
    if size and size - before <= min(3 * max(expected, after) + PLAUSIBLE_RISE, size / (10 if is_long else 2)):
        return size - before + after if is_plausible else None
    return after if is_plausible and not is_long else None  # a reset in a long gap loses the traffic before it


class _Readings(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True, rename={"emitted": "given"}):
    """A window of readings in order of time, with the hourly sums that were emitted for it."""

    times: list[int] = []
    totals: list[int] = []
    emitted: dict[int, HourSum] = {}
    floor: int = 0  # hours before this time cannot be computed again, since their readings have been dropped

    def put(self, time: int, total: int | None, offset: int) -> list[Change]:
        """Add or replace a reading, or withdraw it if `total` is None. Return the hours that this changes."""
        times = self.times
        at, after = bisect_left(times, time), bisect_right(times, time)
        if self.totals[at:after] == ([] if total is None else [total]):
            return []
        first = min([time, *times[max(0, at - AFFECTED_READINGS) : at]])
        last = max([time, *times[after : after + AFFECTED_READINGS]])
        before = set(self._rises(first, last)) if last - first > MANY_HOURS * HOUR else None
        neighbour = times[at - 1] if at else time
        times[at:after], self.totals[at:after] = ([], []) if total is None else ([time], [total])
        if before is not None:  # Readings may lie a month apart, so only the rises that differ are shared out anew.
            changed = [edge for rise in before ^ set(self._rises(first, last)) for edge in rise[:2]]
            first, last = max(first, min([neighbour, *changed])), min(last, max([time, *changed]))
        changes = self._changes(first - (first - offset) % HOUR, last - (last - offset) % HOUR + HOUR, offset)
        while len(times) > 2 * CONTEXT_READINGS and (
            len(times) > MAX_READINGS or len(self.emitted) > MAX_EMITTED_HOURS
        ):
            self._drop_earliest(offset)
        return changes

    def _around(self, start: int, end: int) -> slice:
        first, last = bisect_left(self.times, start), bisect_left(self.times, end)
        return slice(max(0, first - CONTEXT_READINGS), last + CONTEXT_READINGS)

    def _rises(self, start: int, end: int) -> list[Rise]:
        around = self._around(start, end)
        return [rise for rise in rises(self.times[around], self.totals[around]) if rise[0] < end and rise[1] > start]

    def _changes(self, start: int, end: int, offset: int) -> list[Change]:
        around = self._around(start, end)
        found = hours_of_rises(self._rises(start, end), offset, max(self.times[around], default=0))
        start = max(start, self.floor)
        # The hours of a long gap have only a few different sums, so they share the objects.
        known = {share: HourSum(*share) for share in {hour[1:] for hour in found}}
        sums = {hour[0]: known[hour[1:]] for hour in found if start <= hour[0] < end}
        # Go through the shorter of the two, since two readings may lie years apart.
        earlier = range(start, end, HOUR) if end - start < HOUR * len(self.emitted) else self.emitted
        sums |= {
            time: MISSING_SUM for time in earlier if start <= time < end and time in self.emitted and time not in sums
        }
        for before, after in pairwise(self.times[around]):
            if after - before > 2 * HOUR:
                self._minimise_revisions(sums, range(before + (offset - before) % HOUR, after - HOUR + 1, HOUR))
        changes = [(time, total) for time, total in sorted(sums.items()) if total != self.emitted.get(time)]
        self.emitted.update(changes)
        return changes

    def _minimise_revisions(self, sums: dict[int, HourSum], gap: range) -> None:
        """Edit `sums` so that as few as possible of a gap's emitted hours change. Only their total matters.

        Otherwise a counter that sends its latest reading first, and then its backlog, would revise every hour of the
        gap with each reading.
        """
        if not all(time in each and each[time].covered == SHARED_OUT for time in gap for each in (sums, self.emitted)):
            return
        remainder = sum(sums[time].traffic - self.emitted[time].traffic for time in gap)
        for time in reversed(gap):
            emitted = self.emitted[time].traffic
            share = min(max(emitted + remainder, 0), MAX_RISE_PER_HOUR)
            sums[time], remainder = HourSum(share, SHARED_OUT), remainder - (share - emitted)

    def _drop_earliest(self, offset: int) -> None:
        del self.times[0], self.totals[0]
        trusted = self.times[CONTEXT_READINGS]
        floor = trusted + (offset - trusted) % HOUR
        if floor > self.floor:
            self.floor = floor
            for time in [time for time in self.emitted if time < floor]:
                del self.emitted[time]


class RunningTotal(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True):
    """The state of a series that sends a running total, which turns each new reading into changed hours."""

    latest: _Readings = msgspec.field(default_factory=_Readings)
    archive: _Readings = msgspec.field(default_factory=_Readings)  # for readings that are older than `latest.floor`

    def has(self, time: int, total: int | None) -> bool:
        at = bisect_left(self.latest.times, time)
        return self.latest.times[at : at + 1] == [time] and self.latest.totals[at] == total

    def add(self, time: int, total: int | None, offset: int) -> list[Change]:
        if time >= self.latest.floor:
            return self.latest.put(time, total, offset)
        if time < self.archive.floor:
            self.archive = _Readings()
        # These hours may have been emitted before, from readings that are gone. Only a whole hour may replace one.
        changes = self.archive.put(time, total, offset)
        return [(hour, new) for hour, new in changes if new.covered == WHOLE and new != MISSING_SUM]
