"""From the readings of a running total to the counts of hours, for files and feeds alike."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from countstream.streamer.contract.counts import HOUR, SHARED_OUT, WHOLE

LONG_SECONDS = 75 * 60  # between readings; beyond it, time alone does not say in which hour the traffic came
LONGEST_SECONDS = 31 * 24 * HOUR  # of silence, beyond which a rise is not used
BLURRED_SECONDS = 5 * 60  # of an hour may lie in a long silence, and leave it counted
EARLY_SECONDS = 2  # before its end, a reading still closes an hour
MAX_RISE_PER_HOUR = 100_000  # more is another device, or a register that came back after reading 0
CHANCE_RISE = 20  # what may pass between two readings, however quiet it was before
REGISTER_SIZES = sorted([2**bits for bits in (15, 16, 24, 31, 32)] + [10**digits for digits in range(4, 11)])
CONTEXT_READINGS = 5  # on either side of a reading, beyond which it has no say
MANY_HOURS = 12  # From here on, numpy shares out a silence faster than a loop does.

Rise = tuple[int, int, int]  # the start, the end and the traffic


class HourOfTotals(NamedTuple):
    time: int
    traffic: int
    covered: int  # as in Counts


def hours_of_totals(times: Sequence[int], totals: Sequence[int], lead: int = 0) -> list[HourOfTotals]:
    """The hours of one series, in order, from readings at strictly ascending seconds.

    Hours start `lead` seconds after those of UTC. A rise is split between hours by time, and rounded so that none of
    it is lost. Hours of which nothing is known are left out.
    """
    return list(map(HourOfTotals._make, hours_of_rises(rises(times, totals), lead, times[-1] if len(times) else 0)))


def hours_of_rises(found: Iterable[Rise], lead: int, last_reading: int) -> list[tuple[int, int, int]]:
    """As `hours_of_totals`, for any consecutive rises. The first and the last hour have only what these give them."""
    hours: list[tuple[int, int, int]] = []
    edges: dict[int, list[int]] = {}  # the traffic, the seconds known, and those of them in a long silence
    for start, end, rise in found:
        is_long = end - start > LONG_SECONDS
        at, given = start, 0
        while at < end:
            hour = at - (at - lead) % HOUR
            if at == hour and (whole := (end - at) // HOUR) > MANY_HOURS:
                dues = np.rint(rise * (np.arange(1, whole + 1) * HOUR + at - start) / (end - start)).astype(np.int64)
                hours += zip(range(at, end, HOUR), np.diff(dues, prepend=given).tolist(), repeat(SHARED_OUT))
                at, given = at + whole * HOUR, int(dues[-1])
                continue
            until = min(end, hour + HOUR)
            due = round(rise * (until - start) / (end - start))
            sums = edges.setdefault(hour, [0, 0, 0])
            sums[0] += due - given
            sums[1] += until - at
            sums[2] += is_long * (until - at)
            at, given = until, due
    for hour, (traffic, known, silent) in edges.items():
        is_over = hour + HOUR <= last_reading + EARLY_SECONDS
        if minutes := min(round(known / 60), WHOLE if is_over else WHOLE - 1):
            hours.append((hour, traffic, SHARED_OUT if minutes == WHOLE and silent > BLURRED_SECONDS else minutes))
    return sorted(hours)


def rises(times: Sequence[int], totals: Sequence[int]) -> Iterator[Rise]:
    """Each stretch between readings whose traffic can be told."""
    previous, rate = 0, None
    for at in range(1, len(times)):
        if at + 1 < len(times) and _is_stray(totals[at - 1], totals[at], totals[at + 1]):
            continue
        seconds = times[at] - times[previous]
        before, after = totals[previous], totals[at]
        rise = after - before if after >= before else _rise_through_fall(before, after, seconds, rate)
        if rise is None or seconds > LONGEST_SECONDS or rise * HOUR > MAX_RISE_PER_HOUR * max(seconds, 60):
            rate = None
        else:
            rate = rise / seconds
            yield times[previous], times[at], rise
        previous = at


def _is_stray(before: int, total: int, after: int) -> bool:
    """Out of line between two readings that agree, and that are too high to have been reached anew."""
    return not before <= total <= after and 0 <= 3 * (after - before) < before - CHANCE_RISE


def _rise_through_fall(before: int, after: int, seconds: int, rate: float | None) -> int | None:
    """The register ran over, or started again from 0. None if the traffic before does not bear out either."""
    if after > before / 2:
        return None
    is_long = seconds > LONG_SECONDS
    expected = after if rate is None else rate * seconds
    size = next((size for size in REGISTER_SIZES if size > before), None)
    is_believable = after <= 10 * (expected + CHANCE_RISE)
    if size and size - before <= min(3 * max(expected, after) + CHANCE_RISE, size / (10 if is_long else 2)):
        return size - before + after if is_believable else None
    return after if is_believable and not is_long else None  # a restart in a long silence loses what came before it
