"""The table of all series, with the state of those that send only hourly counts.

The last few counts of each series are remembered. A count at 10:00 is taken for a whole hour, and a later one at 10:15
shows that it was a quarter. The counts are kept in columns, so that a whole batch is recorded at once.
"""

import msgspec
import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.counts import HOUR, Reported, SeriesKey

REMEMBERED_HOURS = 8
BLOCK_SERIES = 256  # series per record, which keeps a record under half a megabyte even with the longest names

_COLUMNS = {"time": "<i8", "value": "<f8", "minutes": "u1", "covered": "u1"}


# These fields have other names in the stored records, and those must never change.
_STORED_NAMES = {"offsets": "leads", "last_arrival": "heard"}


class Block(msgspec.Struct, forbid_unknown_fields=True, rename=_STORED_NAMES):
    """The stored form of up to BLOCK_SERIES consecutive series."""

    keys: list[SeriesKey]
    offsets: list[int]
    columns: dict[str, bytes]
    last_arrival: list[int] = []


class HourlySeries:
    def __init__(self) -> None:
        self.keys: list[SeriesKey] = []
        self.numbers: dict[SeriesKey, int] = {}
        self.offsets: list[int] = []  # the seconds by which a series' hours start after those of UTC
        self.latest = 0  # the latest time that any count had
        self.last_arrival = np.zeros(0, np.int64)  # for each series, the value of `latest` when it last sent anything
        # Each series has a ring buffer of REMEMBERED_HOURS cells, indexed by the hour. An empty cell has the time 0.
        self._columns = {name: np.zeros(0, kind) for name, kind in _COLUMNS.items()}

    def add(self, key: SeriesKey, offset: int) -> int:
        number = self.numbers[key] = len(self.keys)
        self.keys.append(key)
        self.offsets.append(offset)
        if len(self._columns["time"]) == number * REMEMBERED_HOURS:
            added_cells = max(number, BLOCK_SERIES) * REMEMBERED_HOURS
            self._columns = {name: np.pad(column, (0, added_cells)) for name, column in self._columns.items()}
            self.last_arrival = np.pad(self.last_arrival, (0, added_cells // REMEMBERED_HOURS))
        return number

    def keep_only(self, order: list[int]) -> None:
        """Drop all series but these, and renumber them in this order."""
        self.keys, self.offsets, self.last_arrival = (
            [self.keys[s] for s in order],
            [self.offsets[s] for s in order],
            self.last_arrival[order],
        )
        self.numbers = {key: s for s, key in enumerate(self.keys)}
        self._columns = {
            name: column.reshape(-1, REMEMBERED_HOURS)[order].ravel() for name, column in self._columns.items()
        }

    def record_arrival(self, series: int, time: int) -> None:
        self.last_arrival[series] = self.latest = max(self.latest, time)

    def remember(self, series: NDArray[np.intp], hours: Reported) -> None:
        """Record a batch of hourly counts and their arrival. `series` has the series number of each row."""
        self.last_arrival[series] = latest = np.maximum(np.maximum.accumulate(hours.time), self.latest)
        self.latest = int(latest[-1]) if len(latest) else self.latest
        cells = series * REMEMBERED_HOURS + hours.time // HOUR % REMEMBERED_HOURS
        for column, new in zip(
            self._columns.values(), (hours.time, hours.value, hours.minutes, hours.covered), strict=True
        ):
            column[cells] = new  # if several rows share a cell, the last one wins

    def remember_one(self, series: int, time: int, value: float, minutes: int, covered: int) -> None:
        cell = series * REMEMBERED_HOURS + time // HOUR % REMEMBERED_HOURS
        times, values, lengths, coverages = self._columns.values()
        times[cell], values[cell], lengths[cell], coverages[cell] = time, value, minutes, covered

    def remembered(self, series: int) -> list[tuple[int, float, int, int]]:
        """Return the time, value, minutes and coverage of each remembered count, in order of time."""
        cells = slice(series * REMEMBERED_HOURS, (series + 1) * REMEMBERED_HOURS)
        hours = zip(*(column[cells].tolist() for column in self._columns.values()), strict=True)
        return sorted(hour for hour in hours if hour[0])

    def blocks(self) -> list[Block]:
        return [
            Block(
                self.keys[first:end],
                self.offsets[first:end],
                self._bytes(first, end),
                self.last_arrival[first:end].tolist(),
            )
            for first in range(0, len(self.keys), BLOCK_SERIES)
            for end in [min(first + BLOCK_SERIES, len(self.keys))]
        ]

    def load(self, block: Block) -> None:
        first = len(self.keys) * REMEMBERED_HOURS
        for key, offset in zip(block.keys, block.offsets, strict=True):
            self.add(key, offset)
        for name, stored in block.columns.items():
            self._columns[name][first : len(self.keys) * REMEMBERED_HOURS] = np.frombuffer(stored, _COLUMNS[name])
        loaded = slice(first // REMEMBERED_HOURS, len(self.keys))
        self.last_arrival[loaded] = block.last_arrival or self._columns["time"].reshape(-1, REMEMBERED_HOURS)[
            loaded
        ].max(axis=1)

    def _bytes(self, first: int, end: int) -> dict[str, bytes]:
        cells = slice(first * REMEMBERED_HOURS, end * REMEMBERED_HOURS)
        return {name: column[cells].tobytes() for name, column in self._columns.items()}
