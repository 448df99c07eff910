"""Users' covariates, such as weather, by hour or by day."""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import Floats, Integers
from countstream.streamer.contract.counts import HOUR
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.names import clean_name
from countstream.streamer.offline.hourly import Timeline
from countstream.streamer.offline.regression.design import INTERCEPT
from countstream.streamer.offline.tables import SmallTable, number_or_blank
from countstream.streamer.offline.terms import CALENDAR_TERMS

EPOCH = date(1970, 1, 1)


@dataclass(frozen=True, eq=False)
class Covariates:
    clock: Literal["date", "local", "utc"]
    keys: Integers  # days or seconds since 1970, on that clock
    stations: NDArray[np.str_]  # blank for a row that holds for every station
    values: dict[str, Floats]

    @classmethod
    def read(cls, path: Path) -> "Covariates":
        """A column `time` or `date`, perhaps a column `station`, and a column of numbers for each covariate."""
        table = SmallTable.read(path)
        names = [name for name in table.columns if name not in ("time", "date", "station")]
        if not names or ("time" in table.columns) == ("date" in table.columns):
            raise InputError(f"{path} needs either a column time or a column date, and a column for each covariate")
        if taken := set(names) & {INTERCEPT, *CALENDAR_TERMS}:
            raise InputError(f"{path}: {min(taken)} is the name of a calendar term; rename that column")
        values = {name: np.array(table.column(name, number_or_blank, "a number")) for name in names}
        stations = np.array(table.column("station", clean_name))
        clock, keys = _keys(table)
        if clock != "local" and len(set(zip(stations.tolist(), keys, strict=True))) < len(keys):
            raise InputError(f"{path} has two rows for the same station and time: keep one")
        return cls(clock, np.array(keys, np.int64), stations, values)

    def at(self, station: str, timeline: Timeline) -> dict[str, Floats]:
        """By hour; NaN where the file has no row. A station's own rows take the place of the general ones."""
        own = self.stations == station
        rows = np.flatnonzero(own if own.any() else self.stations == "")
        if not len(rows):
            return {name: np.full(len(timeline.times), np.nan) for name in self.values}
        rows = rows[np.argsort(self.keys[rows], kind="stable")]
        if self.clock == "date":
            wanted, span = timeline.days[timeline.day_of_hour], 1
        else:
            wanted = timeline.times if self.clock == "utc" else timeline.calendar.local_seconds(timeline.times)
            span = HOUR
        found = rows[np.minimum(np.searchsorted(self.keys[rows], wanted), len(rows) - 1)]
        within = (wanted <= self.keys[found]) & (self.keys[found] < wanted + span)
        return {name: np.where(within, values[found], np.nan) for name, values in self.values.items()}


def _keys(table: SmallTable) -> tuple[Literal["date", "local", "utc"], list[int]]:
    if "date" in table.columns:
        return "date", [(day - EPOCH).days for day in table.column("date", date.fromisoformat, "like 2024-05-01")]
    times = table.column("time", datetime.fromisoformat, "like 2024-05-01T10:00:00Z")
    zoned = {time.tzinfo is not None for time in times}
    if len(zoned) > 1:
        raise InputError(f"{table.path}: give an offset to every time, or to none")
    return "utc" if zoned.pop() else "local", [
        int(time.replace(tzinfo=time.tzinfo or UTC).timestamp()) for time in times
    ]
