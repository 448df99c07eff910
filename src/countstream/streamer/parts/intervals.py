"""Infers the length of counts that do not state it, from the times at which a series sends them.

A shorter interval is accepted as soon as two of its parts are adjacent. A longer one looks like lost parts, so it is
accepted only after it has lasted some hours, and then from its first hour on.

`revise_intervals` decides as the counts arrive. `intervals_in_hindsight` sees a whole file or frame, so it starts from
each series' most common interval.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.counts import WHOLE
from countstream.streamer.parts.hour import Hour
from countstream.streamer.tables.clocks import HOUR_MINUTES

SETTLED_HOURS = 4  # an interval is accepted once this many consecutive hours show it
SETTLED_HOURS_IN_HINDSIGHT = 12  # the same for a whole file or frame, where no estimate waits for the decision


def revise_intervals(hour_at: Callable[[int], Hour], hours: int, changed: int, earlier: int) -> Iterator[int]:
    """Update the intervals around the hour that has `changed`, and yield the index of each hour that is revised.

    The series has `hours` hours in order of time, which `hour_at` looks up by index. `earlier` is the interval of the
    hours before them, or 0 if there were none.
    """
    for at in range(max(0, changed - SETTLED_HOURS + 1), hours):
        interval = _interval(hour_at, hours, at, earlier)
        if interval != hour_at(at).interval:
            hour_at(at).interval = interval
            yield at
        elif at >= changed + SETTLED_HOURS - 1:
            return


def _interval(hour_at: Callable[[int], Hour], hours: int, at: int, earlier: int) -> int:
    """Choose one hour's interval: a settled one, or else the first of the previous, its own and the next that fits."""
    hour = hour_at(at)
    following = hour_at(at + 1) if at + 1 < hours else None
    after = (following.evident_interval or following.interval) if following else WHOLE
    before = hour_at(at - 1).interval if at else earlier or after
    if hour.evident_interval == before or (hour.evident_interval and _is_settled(hour_at, hours, at)):
        return hour.evident_interval
    return next((each for each in (before, hour.evident_interval, after) if each and hour.grid % each == 0), before)


def _is_settled(hour_at: Callable[[int], Hour], hours: int, at: int) -> bool:
    run = 0
    for each in range(max(0, at - SETTLED_HOURS + 1), min(hours, at + SETTLED_HOURS)):
        run = run + 1 if hour_at(each).evident_interval == hour_at(at).evident_interval else 0
        if run == SETTLED_HOURS:
            return True
    return False


def intervals_in_hindsight(
    series: NDArray[np.int32],
    minute: NDArray[np.int32],
    into_hour: NDArray[np.int32],
    first: NDArray[np.intp],
    ends: bool,
    stated: int | None,
) -> NDArray[np.int32]:
    """Return for each hour the length of its parts in minutes, or 0 if that cannot be told.

    The counts are sorted by `series` and then by `minute`, and `first` has the index of each hour's first count. If
    `ends` is true, the times are the ends of the intervals and not their starts. `stated` is the interval that the user
    gave, if any.
    """
    parts = np.diff(first, append=len(series)).astype(np.int32)
    rank = np.arange(len(series), dtype=np.int32) - np.repeat(first.astype(np.int32), parts) + ends
    is_even = np.logical_and.reduceat(into_hour * np.repeat(parts, parts) == rank * HOUR_MINUTES, first)
    owner, hour = series[first], minute[first] - into_hour[first]
    usual = np.broadcast_to(stated or _usual_intervals(series, minute)[owner], len(first)).astype(np.int32)
    fits = np.logical_and.reduceat(into_hour % np.repeat(usual, parts) == 0, first)
    has_stray = (usual == HOUR_MINUTES) & (parts == 2)  # one stray row does not spoil the hour of an hourly series
    length = usual * (fits | has_stray)
    if stated is None:
        run = _run_lengths(owner, hour, parts * is_even)
        # Such hours are ambiguous: they have a longer interval, or always lack the same parts.
        length[is_even & (run > 1) & (parts * usual < HOUR_MINUTES)] = 0
        is_own = is_even & ((parts > np.maximum(HOUR_MINUTES // usual, 2)) | (run >= SETTLED_HOURS_IN_HINDSIGHT))
        length[is_own] = HOUR_MINUTES // parts[is_own]
    return np.asarray(length)


def _usual_intervals(series: NDArray[np.int32], minute: NDArray[np.int32]) -> NDArray[np.intp]:
    """Find each series' most common interval. Each step between two counts votes for the longest that fits it."""
    steps = np.gcd(np.diff(minute), HOUR_MINUTES)
    within = series[1:] == series[:-1]
    votes = np.zeros((int(series.max()) + 1, HOUR_MINUTES + 1), np.int64)
    np.add.at(votes, (series[1:][within], steps[within]), 1)
    votes[~votes.any(axis=1)] = votes.sum(axis=0)
    usual: NDArray[np.intp] = np.where(votes.any(axis=1), votes.argmax(axis=1), HOUR_MINUTES)
    return usual


def _run_lengths(series: NDArray[np.int32], hour: NDArray[np.int32], parts: NDArray[np.int32]) -> NDArray[np.intp]:
    """Return for each hour the length of its run of consecutive hours with the same number of parts."""
    continues = (np.diff(series) == 0) & (np.diff(hour) == HOUR_MINUTES) & (np.diff(parts) == 0)
    run = np.cumsum(np.append(False, ~continues))
    return np.asarray(np.bincount(run)[run])
