"""Every series' name, the start of its hours, and its last few hourly counts, any of which may prove to be a part."""

import msgspec
import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.counts import HOUR, Reported, SeriesKey

REMEMBERED_HOURS = 8
BLOCK_SERIES = 256  # in a record, which with the longest names stays under half a megabyte

_COLUMNS = {"time": "<i8", "value": "<f8", "minutes": "u1", "covered": "u1"}


class Block(msgspec.Struct, forbid_unknown_fields=True):
    keys: list[SeriesKey]
    leads: list[int]
    columns: dict[str, bytes]
    heard: list[int] = []


class Plain:
    def __init__(self) -> None:
        self.keys: list[SeriesKey] = []
        self.numbers: dict[SeriesKey, int] = {}
        self.leads: list[int] = []  # the seconds by which a series' hours start after those of UTC
        self.latest = 0  # the latest time that any count had
        self.heard = np.zeros(0, np.int64)  # For each series, this is what `latest` was when it last sent anything.
        # A series has REMEMBERED_HOURS cells, which its hours take in turn. The time of an empty one is 0.
        self._columns = {name: np.zeros(0, kind) for name, kind in _COLUMNS.items()}

    def add(self, key: SeriesKey, lead: int) -> int:
        number = self.numbers[key] = len(self.keys)
        self.keys.append(key)
        self.leads.append(lead)
        if len(self._columns["time"]) == number * REMEMBERED_HOURS:
            room = max(number, BLOCK_SERIES) * REMEMBERED_HOURS
            self._columns = {name: np.pad(column, (0, room)) for name, column in self._columns.items()}
            self.heard = np.pad(self.heard, (0, room // REMEMBERED_HOURS))
        return number

    def keep_only(self, order: list[int]) -> None:
        """These series, numbered anew in this order."""
        self.keys, self.leads, self.heard = (
            [self.keys[s] for s in order],
            [self.leads[s] for s in order],
            self.heard[order],
        )
        self.numbers = {key: s for s, key in enumerate(self.keys)}
        self._columns = {
            name: column.reshape(-1, REMEMBERED_HOURS)[order].ravel() for name, column in self._columns.items()
        }

    def hear(self, series: int, time: int) -> None:
        self.heard[series] = self.latest = max(self.latest, time)

    def remember(self, series: NDArray[np.intp], hours: Reported) -> None:
        self.heard[series] = latest = np.maximum(np.maximum.accumulate(hours.time), self.latest)
        self.latest = int(latest[-1]) if len(latest) else self.latest
        cells = series * REMEMBERED_HOURS + hours.time // HOUR % REMEMBERED_HOURS
        for column, new in zip(
            self._columns.values(), (hours.time, hours.value, hours.minutes, hours.covered), strict=True
        ):
            column[cells] = new  # of several for one cell, the last stays

    def remember_one(self, series: int, time: int, value: float, minutes: int, covered: int) -> None:
        cell = series * REMEMBERED_HOURS + time // HOUR % REMEMBERED_HOURS
        times, values, lengths, coverages = self._columns.values()
        times[cell], values[cell], lengths[cell], coverages[cell] = time, value, minutes, covered

    def remembered(self, series: int) -> list[tuple[int, float, int, int]]:
        """The time, value, minutes and coverage of each, in order of time."""
        cells = slice(series * REMEMBERED_HOURS, (series + 1) * REMEMBERED_HOURS)
        hours = zip(*(column[cells].tolist() for column in self._columns.values()), strict=True)
        return sorted(hour for hour in hours if hour[0])

    def blocks(self) -> list[Block]:
        return [
            Block(self.keys[first:end], self.leads[first:end], self._bytes(first, end), self.heard[first:end].tolist())
            for first in range(0, len(self.keys), BLOCK_SERIES)
            for end in [min(first + BLOCK_SERIES, len(self.keys))]
        ]

    def load(self, block: Block) -> None:
        first = len(self.keys) * REMEMBERED_HOURS
        for key, lead in zip(block.keys, block.leads, strict=True):
            self.add(key, lead)
        for name, stored in block.columns.items():
            self._columns[name][first : len(self.keys) * REMEMBERED_HOURS] = np.frombuffer(stored, _COLUMNS[name])
        loaded = slice(first // REMEMBERED_HOURS, len(self.keys))
        self.heard[loaded] = block.heard or self._columns["time"].reshape(-1, REMEMBERED_HOURS)[loaded].max(axis=1)

    def _bytes(self, first: int, end: int) -> dict[str, bytes]:
        cells = slice(first * REMEMBERED_HOURS, end * REMEMBERED_HOURS)
        return {name: column[cells].tobytes() for name, column in self._columns.items()}
