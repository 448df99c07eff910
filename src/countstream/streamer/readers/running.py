"""From the readings of running totals to the counts of hours."""

from collections.abc import Sequence

import numpy as np

from countstream.streamer.contract.errors import InputError
from countstream.streamer.parts.totals import hours_of_totals
from countstream.streamer.readers.intervals import minutes_into_hour
from countstream.streamer.readers.readings import Readings
from countstream.streamer.tables.clocks import HOUR_MINUTES
from countstream.streamer.tables.report import NoCountsError, Report, too_many


def difference_totals(readings: Readings, zones: Sequence[str | None], advice: str, report: Report) -> None:
    """Turns sorted running totals into each hour's rise. Of several readings in one minute, the last is used."""
    report.note("the numbers are running totals; an hour's count is their rise during it (--file-values)")
    readings.keep(np.isfinite(readings.value))
    if too_many(int((readings.repeats() & (np.diff(readings.value) < 0)).sum()), len(readings)):
        raise InputError(f"the numbers are running totals, but they fall within one series and minute; {advice}")
    readings.keep(np.append(~readings.repeats(), True))
    leads = (readings.minute - minutes_into_hour(readings, zones)) % HOUR_MINUTES * 60
    order = np.argsort(readings.series, kind="stable")
    found = []
    for rows in np.split(order, np.flatnonzero(np.diff(readings.series[order])) + 1):
        seconds, totals = readings.minute[rows].astype(np.int64) * 60, np.rint(readings.value[rows]).astype(np.int64)
        hours = np.array(hours_of_totals(seconds.tolist(), totals.tolist(), int(leads[rows[0]])), np.int64).reshape(
            -1, 3
        )
        found.append(np.column_stack([np.full(len(hours), readings.series[rows[0]]), hours]))
    series, seconds, traffic, covered = np.concatenate(found).T
    if not len(series):
        raise NoCountsError("the numbers are running totals, but no series has two readings that give a rise")
    readings.series, readings.minute = series.astype(np.int32), (seconds // 60).astype(np.int32)
    readings.value, readings.covered = traffic.astype(np.float32), covered.astype(np.uint8)
    readings.sort()
