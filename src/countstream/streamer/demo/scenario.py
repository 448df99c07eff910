"""The demo's bundled counts, and the faults that are injected into them."""

import csv
import gzip
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.counts import DEFAULT_CATEGORY, HOUR, Counts, SeriesKey
from countstream.streamer.contract.stations import Station, Stations

CREDIT = "Heart of the City Auckland, packaged by Hyesop Shin, CC BY 4.0"
TIMEZONE = "Pacific/Auckland"
HOLIDAYS = "NZ-AUK"
PLAY_TIME = int(np.datetime64("2024-08-28T04:00", "s").astype(np.int64))  # a Wednesday, 16:00; all before is history

_FOLDER = Path(__file__).with_name("auckland")


@dataclass(frozen=True)
class Fault:
    station: str
    kind: Literal["outage", "stuck"]
    start: int
    hours: int

    @property
    def end(self) -> int:
        return self.start + self.hours * HOUR


# Both are under way when the page first opens, so that there is something to see at once.
FAULTS = (
    Fault("45 Queen Street", "outage", PLAY_TIME - 30 * HOUR, hours=96),
    Fault("183 K Road", "stuck", PLAY_TIME - 8 * HOUR, hours=48),
)
SCORE_TIME = max(fault.end for fault in FAULTS) + 12 * HOUR  # by then the smoother has revised both


@dataclass(frozen=True)
class Scenario:
    stations: Stations
    truth: Counts  # in time order
    sent: Counts  # the same, with the faults

    def between(self, start: int, end: int) -> Counts:
        return self.sent[slice(*np.searchsorted(self.sent.time, [start, end]))]

    def true_counts(self, fault: Fault, hours_earlier: int = 0) -> NDArray[np.int32]:
        return self.truth.count[_rows(self.truth, fault, hours_earlier)]


def load_scenario() -> Scenario:
    with gzip.open(_FOLDER / "counts.csv.gz", "rt", encoding="utf-8") as file:
        (_, *stations), *hours = csv.reader(file)
    times = np.array([time.removesuffix("Z") for time, *_ in hours], "datetime64[s]").astype(np.int64)
    truth = Counts(
        [SeriesKey(station, DEFAULT_CATEGORY) for station in stations],
        np.tile(np.arange(len(stations), dtype=np.int32), len(hours)),
        np.repeat(times, len(stations)),
        np.array([counts for _, *counts in hours], np.int32).ravel(),
    )
    _, *places = csv.reader((_FOLDER / "stations.csv").read_text("utf-8").splitlines())
    listed = {station: Station(latitude=float(north), longitude=float(east)) for station, north, east in places}
    return Scenario(Stations(TIMEZONE, HOLIDAYS, listed), truth, _with_faults(truth))


def _with_faults(truth: Counts) -> Counts:
    count, arrives = truth.count.copy(), np.ones(len(truth), np.bool_)
    for fault in FAULTS:
        rows = _rows(truth, fault)
        if fault.kind == "outage":
            arrives[rows] = False
        else:
            count[rows] = count[rows][0]
    return Counts(truth.keys, truth.key, truth.time, count)[arrives]


def _rows(counts: Counts, fault: Fault, hours_earlier: int = 0) -> NDArray[np.bool_]:
    time = counts.time + hours_earlier * HOUR
    series = counts.keys.index(SeriesKey(fault.station, DEFAULT_CATEGORY))
    return np.asarray((counts.key == series) & (time >= fault.start) & (time < fault.end))
