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
from countstream.streamer.readers.checks.intervals import check_summable
from countstream.streamer.readers.readings import Readings
from countstream.streamer.tables.clocks import HOUR_MINUTES
from countstream.streamer.tables.report import Report, amount, several, too_many
from countstream.streamer.tables.table import STRIDE, Mask, Values

OFF_INTERVAL = "not at the intervals of the series' other counts"
ENOUGH_VALUES = 20  # With this many distinct values, it is no coincidence if they are all multiples of one number.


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
