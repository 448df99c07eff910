"""The reader's working form of counts, three parallel arrays, with sorting, merging and the removal of repeats."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.counts import NO_COUNT, WHOLE, Counts, SeriesKey
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.spelling import shown
from countstream.streamer.tables.clocks import HOUR_MINUTES
from countstream.streamer.tables.report import Report, amount, clock_text, listed, several, too_many
from countstream.streamer.tables.table import Codes, Mask, Values, tally_of

SLOTS_PER_READING = 3  # The bucket sort is used only if its grid has at most this many slots for each reading.

KeyField = Literal["station", "category"]


@dataclass
class Readings:
    """Counts with their series and times. They are changed in place, so that a large file is never in memory twice."""

    keys: list[SeriesKey]
    series: NDArray[np.int32]
    minute: NDArray[np.int32]  # since 1970, in UTC
    value: Values
    covered: NDArray[np.uint8] | None = None  # as in Counts, once the readings are hours

    def __len__(self) -> int:
        return len(self.series)

    def keep(self, rows: Mask | Codes) -> None:
        if rows.dtype == np.bool_ and rows.all():
            return
        self.series = self.series[rows]
        self.minute = self.minute[rows]
        self.value = self.value[rows]
        self.covered = None if self.covered is None else self.covered[rows]

    def set_aside(self, rows: Mask, field: KeyField, reason: str, report: Report) -> None:
        """Removes these rows, and names them in the report by their station or category."""
        if rows.any():
            names = sorted({getattr(self.keys[series], field) for series in np.unique(self.series[rows]).tolist()})
            total = amount(np.nansum(self.value[rows], dtype=np.float64))
            report.set_aside(f"{several(int(rows.sum()), 'count')} (sum {total}) of {listed(names)}", reason)
            self.keep(~rows)
            self.sort()

    def as_counts(self) -> Counts:
        """Converts the readings to Counts. They must be rounded hourly counts, and cannot be used afterwards."""
        np.nan_to_num(self.value, copy=False, nan=NO_COUNT)
        seconds = np.multiply(self.minute, 60, dtype=np.int64)
        covered = None if self.covered is None or (self.covered == WHOLE).all() else self.covered
        return Counts(self.keys, self.series, seconds, self.value.astype(np.int32), covered)

    def minutes_covered(self) -> NDArray[np.uint8]:
        return np.full(len(self), WHOLE, np.uint8) if self.covered is None else self.covered

    def repeats(self) -> Mask:
        """Marks the sorted readings, from the second on, that have the same series and time as the one before."""
        return np.asarray((self.minute[1:] == self.minute[:-1]) & (self.series[1:] == self.series[:-1]))

    def describe(self, row: int | np.intp) -> str:
        station, category = self.keys[self.series[row]]
        return f"{shown(station)}, {shown(category)} at {clock_text(self.minute[row])}Z"

    def sort(self) -> None:
        """Sorts by time, station and category, keeping ties in order, and drops the keys that have no readings."""
        used = np.flatnonzero(tally_of(self.series, len(self.keys))).tolist()
        ranked = sorted(used, key=self.keys.__getitem__)
        if ranked != list(range(len(self.keys))):
            rank = np.zeros(len(self.keys), np.int32)
            rank[ranked] = np.arange(len(ranked))
            self.keys, self.series = [self.keys[series] for series in ranked], rank[self.series]
        minute, series = self.minute, self.series
        if not ((minute[1:] > minute[:-1]) | ((minute[1:] == minute[:-1]) & (series[1:] >= series[:-1]))).all():
            del minute, series
            self.keep(self._order())

    def _order(self) -> Codes:
        """Returns the sorting order.

        Counts mostly fill a grid of times by series, and then a bucket sort is far faster.
        """
        is_hourly = not ((self.minute - self.minute[0]) % HOUR_MINUTES).any()
        slot = ((self.minute - self.minute.min()) // (HOUR_MINUTES if is_hourly else 1)).astype(np.int64)
        slot *= len(self.keys)
        slot += self.series
        if (slots := int(slot.max()) + 1) <= SLOTS_PER_READING * len(self):
            row_in = np.full(slots, -1, np.int32)
            row_in[slot] = np.arange(len(self), dtype=np.int32)
            if len(order := row_in[row_in >= 0]) == len(self):  # Otherwise some readings shared a slot.
                return order
        return np.argsort(slot, kind="stable")


def merged(parts: Sequence[Readings]) -> Readings:
    """Concatenates several sets of readings, and empties them to free their memory."""
    position: dict[SeriesKey, int] = {}
    for part in parts:
        part.series = np.array([position.setdefault(key, len(position)) for key in part.keys], np.int32)[part.series]
    whole = Readings(
        list(position),
        np.concatenate([part.series for part in parts]),
        np.concatenate([part.minute for part in parts]),
        np.concatenate([part.value for part in parts]),
        None
        if all(part.covered is None for part in parts)
        else np.concatenate([*map(Readings.minutes_covered, parts)]),
    )
    for part in parts:
        part.keep(np.empty(0, np.int64))
    return whole


def drop_repeats(readings: Readings, advice: str, report: Report) -> None:
    """Keeps only the last count for each series and time. The readings must be sorted.

    If many repeats disagree, they are not corrections but different series that were taken for one. The message then
    ends with `advice`.
    """
    is_repeat = readings.repeats()
    if not is_repeat.any():
        return
    rows = np.flatnonzero(np.append(is_repeat, False) | np.append(False, is_repeat))
    group = np.cumsum(~np.append(False, is_repeat)[rows]) - 1
    counted = np.isfinite(readings.value[rows])
    starts = np.flatnonzero(np.diff(group, prepend=-1))
    if readings.covered is not None:  # files may overlap, and one of them hold only part of the hour
        covered = readings.covered[rows] * counted
        counted &= covered == np.maximum.reduceat(covered, starts)[group]
    winner = rows[starts]
    np.maximum.at(winner, group[counted], rows[counted])
    is_beaten = counted & (rows != winner[group])
    agrees = readings.value[rows] == readings.value[winner[group]]
    copies, corrected = rows[is_beaten & agrees], rows[is_beaten & ~agrees]
    is_disputed = _disputed_series(readings, corrected, winner[group][is_beaten & ~agrees], advice, report)
    copies, corrected = (beaten[~is_disputed[readings.series[beaten]]] for beaten in (copies, corrected))
    for beaten, reason in ((copies, "repeated, and not summed"), (corrected, "a later row has another count")):
        if len(beaten):
            total = amount(readings.value[beaten].sum(dtype=np.float64))
            what = f"{several(len(beaten), 'count')} (sum {total}; from {readings.describe(beaten[0])})"
            report.set_aside(what, reason)
    kept = np.ones(len(readings), np.bool_)
    kept[rows] = False
    kept[winner] = True
    readings.keep(kept & ~is_disputed[readings.series])
    if is_disputed.any():
        readings.sort()


def _disputed_series(
    readings: Readings, corrected: NDArray[np.intp], by: NDArray[np.intp], advice: str, report: Report
) -> Mask:
    """Marks the series whose repeats disagree too often. If most do, the layout is wrong and this raises InputError."""
    disputes = tally_of(readings.series[corrected], len(readings.keys))
    sizes = tally_of(readings.series, len(readings.keys))
    is_disputed = np.array(list(map(too_many, disputes.tolist(), sizes.tolist())), np.bool_)
    if 2 * len(corrected) >= len(readings) > 2:
        is_disputed[:] = True
    if not is_disputed.any():
        return is_disputed
    among = np.flatnonzero(is_disputed[readings.series[corrected]])
    loser, winner = corrected[among[0]], by[among[0]]
    reason = (
        f"{several(len(among), 'count')} disagree with another for the same series and time, such as "
        f"{readings.value[loser]:g} and {readings.value[winner]:g} for {readings.describe(winner)}; {advice}"
    )
    if 2 * is_disputed.sum() > len(is_disputed):
        raise InputError(reason)
    names = ["/".join(readings.keys[series]) for series in np.flatnonzero(is_disputed).tolist()]
    report.warn(f"left out {several(len(names), 'series')} ({listed(names, 10)}), in which {reason}")
    return is_disputed
