"""Applies operators' marks to whole arrays of counts, for code that works without the engine.

Marks are listed in the order in which they were given. Where several cover an hour, only the latest applies.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.live.corrections import GOLDEN
from countstream.streamer.contract.counts import HOUR, NO_COUNT, Counts, Mark, MarkKind, Reported, SeriesKey
from countstream.streamer.contract.results import are_counted

UNMARKED = -1  # in place of an index into the marks
CORRECTIONS = ("scale", "move")

Rows = TypeVar("Rows", bound=Counts | Reported)


def prevailing(marks: Sequence[Mark], key: SeriesKey, times: NDArray[np.int64]) -> NDArray[np.intp]:
    """Return the index in `marks` of the mark that applies to each of these hours of a series, or UNMARKED."""
    positions = np.full(len(times), UNMARKED, np.intp)
    for position, mark in enumerate(marks):
        if mark.station == key.station and mark.category in (None, key.category):
            positions[(mark.start <= times) & (times < mark.end)] = position
    return positions


def are_marked(kind: MarkKind, marks: Sequence[Mark], key: SeriesKey, times: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Tell for each of these hours of a series whether the mark that holds for it is of this kind."""
    return np.isin(prevailing(marks, key, times), [at for at, mark in enumerate(marks) if mark.verdict == kind])


def counts_to_fit(
    estimates: NDArray[np.void], key: SeriesKey, marks: Sequence[Mark]
) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    """Return the times and the counts of the hours that are neither filled nor retired, after scaling and moving."""
    rows = estimates[are_counted(estimates) & ~are_marked("retired", marks, key, estimates["time"])]
    return rows["time"], _rounded_without_bias(rows["value"], rows["time"])


def without_erased(counts: Rows, marks: Sequence[Mark]) -> Rows:
    """Leave out every row of the stations that a mark erases."""
    erased = {mark.station for mark in marks if mark.verdict == "erase"}
    is_kept = np.array([key.station not in erased for key in counts.keys], bool)
    return counts if is_kept.all() else cast(Rows, counts[is_kept[counts.key]])


def corrected(counts: Counts, marks: Sequence[Mark]) -> Counts:
    """Apply the `scale` and `move` marks to counts that have one row for each hour.

    If there is any such mark, the rows are also sorted by time.
    """
    stations = {mark.station for mark in marks if mark.verdict in CORRECTIONS}
    if not stations:
        return counts
    position = np.full(len(counts), UNMARKED, np.intp)
    for series, key in enumerate(counts.keys):
        if key.station in stations:
            rows = np.flatnonzero(counts.key == series)
            position[rows] = prevailing(marks, key, counts.time[rows])
    # UNMARKED is -1, so it picks the neutral entry at the end of each array.
    factor = np.array([*(mark.factor or 1 for mark in marks), 1])[position]
    hours = np.array([*(mark.hours or 0 for mark in marks), 0])[position]
    is_missing, time = counts.count == NO_COUNT, counts.time + hours * HOUR
    count = np.where(is_missing, NO_COUNT, _rounded_without_bias(counts.count * factor, counts.time)).astype(np.int32)
    # Where several counts come to one hour, its own is kept, or else the one that the latest mark has moved there.
    order = np.lexsort((-position, hours != 0, is_missing, counts.key, time))
    is_first = np.ones(len(order), bool)
    is_first[1:] = (np.diff(time[order]) != 0) | (np.diff(counts.key[order]) != 0)
    return replace(counts, time=time, count=count)[order[is_first]]


def _rounded_without_bias(values: NDArray[np.float64], times: NDArray[np.int64]) -> NDArray[np.int32]:
    """Round scaled counts to whole numbers so that their total is kept on average.

    Rounding to the nearest number would lose a small factor on small counts. So each hour rounds up at a threshold of
    its own, from the golden-ratio sequence. The engine does the same with the counts that it trains on.
    """
    multiples = times // HOUR * GOLDEN
    return np.asarray(np.floor(values + (multiples - np.floor(multiples))), np.int32)
