"""Reads the user's file of covariates, such as the weather, and aligns its hourly or daily rows with the counts."""

from dataclasses import dataclass
from datetime import UTC, time
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import Floats, Integers
from countstream.streamer.contract.counts import HOUR
from countstream.streamer.contract.days_off import EPOCH
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.names import clean_name
from countstream.streamer.offline.hourly import Timeline
from countstream.streamer.offline.options import CALENDAR_TERMS
from countstream.streamer.offline.regression.design import INTERCEPT
from countstream.streamer.settings.documents import read_bytes
from countstream.streamer.settings.reading import ReadingSettings
from countstream.streamer.tables.named import NamedTable, names_any
from countstream.streamer.tables.numbers import holds_numbers
from countstream.streamer.tables.vocabulary import is_comment


@dataclass(frozen=True, eq=False)
class Covariates:
    """The rows of a file of covariates. Each array has an entry for each row."""

    clock: Literal["date", "local", "utc"]  # whether the rows have dates, local times or UTC times
    keys: Integers  # days since 1970 for dates, and otherwise seconds since 1970 on that clock
    stations: NDArray[np.str_]  # blank for a row that holds for every station
    values: dict[str, Floats]  # by the covariate's name

    @classmethod
    def read(cls, path: Path, settings: ReadingSettings) -> "Covariates":
        """Read a file with a column `time` or `date`, optionally `station`, and a column of numbers per covariate."""
        table = NamedTable.parse(read_bytes(path), path, names_any("time", "date"))
        table.check_names()
        remarks = [column.name for column in table.columns if is_comment(column.name) and not holds_numbers(column)]
        names = [name for name in table.names if name not in ("time", "date", "station", *remarks)]
        if not names or ("time" in table.names) == ("date" in table.names):
            raise InputError(f"{path} needs either a column time or a column date, and a column for each covariate")
        if taken := set(names) & {INTERCEPT, *CALENDAR_TERMS}:
            raise InputError(f"{path}: {min(taken)} is the name of a calendar term; rename that column")
        if not table.lines:
            raise InputError(f"{path} has no rows below its column names")
        number = table.number_parser(names, settings.decimal_mark)
        values = {name: np.array(table.column(name, number, "a number")) for name in names}
        stations = np.array(table.column("station", clean_name))
        clock, keys = _read_times(table, settings.date_order)
        if clock != "local" and len(set(zip(stations.tolist(), keys, strict=True))) < len(keys):
            raise InputError(f"{path} has two rows for the same station and time: keep one")
        return cls(clock, np.array(keys, np.int64), stations, values)

    def at(self, station: str, timeline: Timeline) -> dict[str, Floats]:
        """Return each covariate's value for every hour of the timeline, or NaN where the file has no row.

        If the station has rows of its own, the rows without a station are ignored.
        """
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


def _read_times(table: NamedTable, date_order: str | None) -> tuple[Literal["date", "local", "utc"], list[int]]:
    moments = table.moments(("date", "time"), date_order)
    if "date" in table.names:
        days = {text: (moment.date() - EPOCH).days for text, moment in moments.items() if moment.time() == time.min}
        return "date", table.column("date", days.__getitem__, "like 2024-05-01")
    times = table.column("time", moments.__getitem__, "like 2024-05-01T10:00:00Z")
    zoned = {moment.tzinfo is not None for moment in times}
    if len(zoned) > 1:
        raise InputError(f"{table.path}: give an offset to every time, or to none")
    seconds = [int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()) for moment in times]
    return "utc" if zoned.pop() else "local", seconds
