"""The counts of hours, from files that have rows only when somebody passed."""

from collections.abc import Sequence

import numpy as np

from countstream.streamer.contract.counts import WHOLE
from countstream.streamer.readers.intervals import minutes_into_hour
from countstream.streamer.readers.readings import Readings
from countstream.streamer.tables.clocks import HOUR_MINUTES
from countstream.streamer.tables.table import check_size

LONGEST_LULL_HOURS = 24  # A station that has no row for longer than this was not counting.
UNLIKELY = 0.01  # If a quiet start or end has a lower probability than this, the counter was not running.


def count_single_vehicles(readings: Readings, zones: Sequence[str | None]) -> None:
    """Counts rows into hours, for a file that has a row only when somebody passed.

    While a station is counting, an hour in which one of its categories has no row is 0. The first and last hour are
    incomplete if their vehicles start too late or end too early for uniform arrivals.
    """
    readings.keep(np.isfinite(readings.value))
    into_hour = minutes_into_hour(readings, zones)
    hour = readings.minute - into_hour
    station_of = np.unique([key.station for key in readings.keys], return_inverse=True)[1]
    station = station_of[readings.series]
    order = np.lexsort((readings.minute, station))
    breaks = (np.diff(station[order]) != 0) | (np.diff(hour[order]) > LONGEST_LULL_HOURS * HOUR_MINUTES)
    series, minutes, values, covered, size = [], [], [], [], 0
    for rows in np.split(order, np.flatnonzero(breaks) + 1):
        own = np.flatnonzero(station_of == station[rows[0]])
        index = (hour[rows] - hour[rows[0]]) // HOUR_MINUTES
        hours = int(index[-1]) + 1
        check_size(size := size + hours * len(own), 4)
        slot = index * len(own) + np.searchsorted(own, readings.series[rows])
        passed = np.bincount(index)
        known = np.full(hours, WHOLE)
        for edge, quiet in ((0, into_hour[rows[0]]), (-1, HOUR_MINUTES - 1 - into_hour[rows[-1]])):
            if (1 - max(quiet - 1, 0) / HOUR_MINUTES) ** passed[edge] < UNLIKELY:
                known[edge] -= quiet
        series.append(np.tile(own, hours))
        minutes.append(np.repeat(hour[rows[0]] + HOUR_MINUTES * np.arange(hours), len(own)))
        values.append(np.bincount(slot, readings.value[rows], hours * len(own)))
        covered.append(np.repeat(known, len(own)))
    readings.series, readings.minute = (np.concatenate(arrays).astype(np.int32) for arrays in (series, minutes))
    readings.value, readings.covered = np.concatenate(values), np.concatenate(covered).astype(np.uint8)
    readings.sort()
