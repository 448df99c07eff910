"""Samples sorted readings into a matrix of categories or stations by hours, for the tests that compare series."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from countstream.streamer.contract.counts import WHOLE
from countstream.streamer.readers.column_statistics import ColumnStatistics, Floats
from countstream.streamer.readers.layout.sample import MOST_CELLS, stretches
from countstream.streamer.readers.readings import Readings
from countstream.streamer.readers.sums import TRIED_ROWS
from countstream.streamer.tables.clocks import HOUR_MINUTES
from countstream.streamer.tables.table import Codes, Mask

STATIONS_TRIED = 20  # At most this many stations are sampled among those that have the same categories.


class Matrix(NamedTuple):
    names: list[str]
    series: list[list[int]]  # for each name, the indexes of its series in the readings
    values: Floats  # a row for each name, with NaN where there is no count
    hours: Codes  # the hour of the day for each column
    stations: Codes  # a number for each column, which changes where the next station's hours begin


def by_category(readings: Readings) -> Iterator[Matrix]:
    """Yields a matrix for each set of categories, with the counts of some stations that have it side by side."""
    of_station = defaultdict(list)
    for series, key in enumerate(readings.keys):
        of_station[key.station].append(series)
    alike = defaultdict(list)
    for own in of_station.values():
        if len(own) > 1:
            alike[tuple(readings.keys[series].category for series in own)].append(own)
    if alike:
        values, hours = _sampled(readings)
        for categories, stations in alike.items():
            tried = stations[:STATIONS_TRIED]
            yield Matrix(
                list(categories),
                np.transpose(stations).tolist(),
                np.hstack([values[own] for own in tried]),
                np.tile(hours, len(tried)),
                np.repeat(np.arange(len(tried)), len(hours)),
            )


def by_station(readings: Readings) -> Matrix:
    """Returns a matrix with each station's sum over its categories."""
    names, station = np.unique([key.station for key in readings.keys], return_inverse=True)
    by_series, hours = _sampled(readings)
    values, known = np.zeros((2, len(names), len(hours)))
    np.add.at(values, station, np.nan_to_num(by_series))
    np.add.at(known, station, np.isfinite(by_series))
    series = [np.flatnonzero(station == index).tolist() for index in range(len(names))]
    return Matrix(names.tolist(), series, np.where(known, values, np.nan), hours, np.zeros(len(hours), np.intp))


def statistics_of(readings: Readings, is_chosen: Mask) -> ColumnStatistics:
    """Returns the statistics of the chosen series of sorted readings."""
    rows = np.flatnonzero(is_chosen[readings.series])[:MOST_CELLS]
    rows = rows[np.argsort(readings.series[rows], kind="stable")]
    return ColumnStatistics(readings.value[rows].astype(np.float64), readings.series[rows])


def _sampled(readings: Readings) -> tuple[Floats, Codes]:
    """Returns a matrix of series by sampled hours, and the hour of the day for each of its columns."""
    starts = np.flatnonzero(np.diff(readings.minute, prepend=-1))
    wanted = min(5 * TRIED_ROWS, MOST_CELLS / len(readings.keys))
    chosen = np.flatnonzero(stretches(len(starts), min(wanted / len(starts), 1)))
    ends = np.append(starts[1:], len(readings))
    values = np.full((len(readings.keys), len(chosen)), np.nan)
    for index, rows in enumerate(map(slice, starts[chosen], ends[chosen])):
        is_whole = True if readings.covered is None else readings.covered[rows] == WHOLE
        values[readings.series[rows], index] = np.where(is_whole, readings.value[rows], np.nan)
    return values, readings.minute[starts[chosen]] // HOUR_MINUTES % 24
