"""Aggregates a file's numbers into hourly counts, from shorter intervals, single vehicles or running totals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.calendar import local_seconds
from countstream.streamer.contract.counts import SHARED_OUT, WHOLE
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.limits import MAX_COUNT
from countstream.streamer.parts.intervals import intervals_in_hindsight
from countstream.streamer.parts.totals import hours_of_totals
from countstream.streamer.readers.checks.intervals import check_summable
from countstream.streamer.readers.readings import Readings
from countstream.streamer.tables.clocks import HOUR_MINUTES
from countstream.streamer.tables.report import NoCountsError, Report, amount, several, too_many
from countstream.streamer.tables.table import STRIDE, Mask, Values, check_size

OFF_INTERVAL = "not at the intervals of the series' other counts"
ENOUGH_VALUES = 20  # With this many distinct values, it is no coincidence if they are all multiples of one number.

LONGEST_LULL_HOURS = 24  # A station that has no row for longer than this was not counting.
UNLIKELY = 0.01  # If a quiet start or end has a lower probability than this, the counter was not running.


class Intervals(NamedTuple):
    """What is known about a table's intervals before they are summed."""

    ends: bool  # the times are the ends of the intervals
    minutes: int | None  # the length of an interval, if the user or the file has given it
    are_rates: bool | None  # their values are per hour, and so are averaged; None if only the numbers can tell
    is_intensity: bool  # the column is named as an intensity, and so is more likely a rate


def to_hours(readings: Readings, zones: Sequence[str | None], intervals: Intervals, report: Report) -> Readings | None:
    """Sums sorted readings into the hours of each series' zone. An incomplete hour records the minutes it covers.

    Returns the readings that fit no interval and were left out, or None if the readings were already hourly.
    """
    ends, interval, are_rates, is_intensity = intervals
    into_hour = minutes_into_hour(readings, zones)
    if interval in (None, HOUR_MINUTES) and not into_hour.any():
        readings.minute -= ends * HOUR_MINUTES
        return None
    del into_hour
    readings.keep(np.argsort(readings.series, kind="stable"))
    # An interval's end belongs to the hour before, so that `into_hour` runs up to 60 for ends and from 0 for starts.
    into_hour = (minutes_into_hour(readings, zones) - ends) % HOUR_MINUTES + ends
    hour = readings.minute - into_hour
    first = np.flatnonzero((np.diff(hour, prepend=-1) != 0) | (np.diff(readings.series, prepend=-1) != 0))
    length = intervals_in_hindsight(readings.series, readings.minute, into_hour, first, ends, interval)
    fits = np.repeat(length, np.diff(first, append=len(readings)))
    is_summed = (fits > 0) & (into_hour % np.maximum(fits, 1) == 0) & np.isfinite(readings.value)
    totals = np.add.reduceat(np.where(is_summed, readings.value, 0), first)
    covered = np.add.reduceat(is_summed, first, dtype=np.int32) * length
    lengths = np.unique(length[covered == WHOLE]).tolist()
    if are_rates is None:
        are_rates = len(lengths) == 1 and _are_multiples(readings.value, HOUR_MINUTES // lengths[0])
        if not are_rates and lengths and lengths[0] < HOUR_MINUTES:
            check_summable(readings, into_hour, lengths[0], is_intensity, report)
    if are_rates:
        totals *= length / HOUR_MINUTES
    is_kept = (covered > 0) & (totals <= MAX_COUNT)
    is_summed &= np.repeat(is_kept, np.diff(first, append=len(readings)))
    left_over = _left_over(readings, is_summed, (covered[is_kept] == WHOLE).any(), report)
    if too_many(int((covered[is_kept] < WHOLE).sum()), len(first)) and np.nanmin(readings.value) == 1:
        report.warn("many intervals are absent and none is 0; if those were 0, give --file-values counts-without-zeros")
    readings.series, readings.minute, readings.value = readings.series[first], hour[first], totals
    readings.covered = covered.astype(np.uint8)
    readings.keep(is_kept)
    readings.sort()
    if finer := [str(each) for each in reversed(lengths) if each < HOUR_MINUTES]:
        how = "hold rates per hour, and are averaged" if are_rates else "are summed"
        report.note(f"intervals of {' and '.join(finer)} minutes {how} into hours (--file-values)")
    return left_over


def _are_multiples(values: Values, parts: int) -> bool:
    """Tells whether all values are multiples of `parts`, as counts are that were scaled up to rates per hour."""
    distinct = np.unique(values[:STRIDE][values[:STRIDE] > 0])
    is_informative = parts > 2 and len(distinct) >= ENOUGH_VALUES and not (distinct % 1).any()
    return is_informative and int(np.gcd.reduce(distinct.astype(np.int64))) == parts


def report_incomplete(readings: Readings, report: Report) -> None:
    if readings.covered is None:
        return
    for rows, what in (
        (np.flatnonzero((readings.covered < WHOLE) & (readings.covered != SHARED_OUT)), "counted only in part"),
        (np.flatnonzero(readings.covered == SHARED_OUT), "within a gap of a running total"),
    ):
        if len(rows):
            total = amount(readings.value[rows].sum(dtype=np.float64))
            hours = f"{several(len(rows), 'hour')} (sum {total}; from {readings.describe(rows[0])})"
            report.note(f"{hours} {what}, and so left to be estimated")


def round_counts(readings: Readings, report: Report) -> None:
    is_fraction = np.abs(readings.value - np.rint(readings.value)) > 0
    if is_fraction.any():
        fractions = readings.value[is_fraction].astype(np.float64)
        change = amount((np.rint(fractions) - fractions).sum())
        report.note(f"{several(len(fractions), 'hour')} with fractions rounded, which changes the sum by {change}")
        np.rint(readings.value, out=readings.value)


def minutes_into_hour(readings: Readings, zones: Sequence[str | None]) -> NDArray[np.int32]:
    """Returns each reading's minute of the hour by the local clock, which in some zones is half an hour off UTC."""
    middle = readings.minute[len(readings) // 2 :][:1].astype(np.int64) * 60
    leads = {zone: int((local_seconds(middle, zone) - middle)[0]) // 60 % HOUR_MINUTES for zone in set(zones)}
    if not any(leads.values()):
        return readings.minute % HOUR_MINUTES
    return (readings.minute + np.array([leads[zone] for zone in zones], np.int32)[readings.series]) % HOUR_MINUTES


def _left_over(readings: Readings, is_summed: Mask, any_whole: np.bool_, report: Report) -> Readings:
    """Reports and returns the readings that fit no interval. Raises InputError if they are the majority."""
    rows = np.flatnonzero(~is_summed & np.isfinite(readings.value))
    if not any_whole or len(rows) > is_summed.sum():
        raise InputError(
            f"{'few' if any_whole else 'no'} counts make up a whole hour, starting with {readings.describe(0)}; "
            "check --timezone, since hours start by the station's clock, and --interval-minutes; "
            "if each row is one vehicle, give --file-values vehicles"
        )
    if len(rows):
        total = amount(readings.value[rows].sum(dtype=np.float64))
        what = f"{several(len(rows), 'count')} (sum {total}; from {readings.describe(rows[0])})"
        report.set_aside(what, OFF_INTERVAL)
    return Readings(readings.keys, readings.series[rows], readings.minute[rows], readings.value[rows])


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
