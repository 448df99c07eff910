"""`countstream.replay`: runs the engine over a whole frame of counts."""

from contextlib import nullcontext
from datetime import tzinfo
from typing import Unpack

import numpy as np

from countstream.streamer.compiling import compile_engine
from countstream.streamer.contract.counts import NO_COUNT, UNSTATED, WHOLE, Counts, Reported
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.results import Output, Rejection
from countstream.streamer.contract.spelling import shown
from countstream.streamer.contract.stations import Stations
from countstream.streamer.python.arguments import (
    EngineKeywords,
    Marks,
    errors_with_keywords,
    marks_in,
    settings_of,
    warn,
)
from countstream.streamer.python.counts import ADVICE_ON_REPEATS, counts_in
from countstream.streamer.python.frames import Frame, library_of
from countstream.streamer.python.results import Result, concatenate_sorted
from countstream.streamer.readers.aggregation import OFF_INTERVAL, Intervals, to_hours
from countstream.streamer.readers.readings import Readings, drop_repeats, merged
from countstream.streamer.replay.marks import check_marks
from countstream.streamer.replay.run import Replayer, progress_bar
from countstream.streamer.tables.report import Report
from countstream.streamer.wire.fields import timezone_of

_NO_WHOLE_HOUR = (
    "few of the counts make up a whole hour; check timezone, since hours start by the station's clock, "
    "and give the length of the intervals in a column minutes"
)


def replay(
    frame: Frame,
    *,
    timezone: str | tzinfo | None = None,
    holidays: str | None = None,
    marks: "Marks | None" = None,
    verbose: bool = False,
    **settings: Unpack[EngineKeywords],
) -> Result[Frame]:
    """Fill the gaps in a frame of counts, and find its counters' faults, as the command `replay` does for a file.

    Args:
        frame: A pandas or polars frame. A long one has the columns station, time and count, and optionally category,
            minutes and covered_minutes. A wide one has times, and a column of counts for each station. The times may
            be the index. Counts of less than an hour are summed.
        timezone: The stations' time zone, such as "Europe/Zurich". Without it the calendar runs on UTC, and times
            that have no zone are refused.
        holidays: The country or region of the public holidays and the weekend, such as "CH-ZH".
        marks: Marks and acknowledgements, as dicts with the fields of their messages, as a frame, or as a file.
        verbose: Show a progress bar.
        **settings: The settings of the calendar and of the estimator, such as impute_days.

    Returns:
        A result whose frames are of the same library as `frame`.

    Raises:
        InputError: The frame, a mark or a setting is bad.

    Example:
        >>> import countstream, numpy as np, pandas as pd
        >>> hours = pd.date_range("2024-05-06", periods=21 * 24, freq="h")
        >>> traffic = np.random.default_rng(0).poisson(300 - 250 * np.cos(hours.hour / 24 * 2 * np.pi))
        >>> counts = pd.DataFrame({"Bridge": traffic}, index=hours).drop(hours[400:406])
        >>> result = countstream.replay(counts, timezone="Europe/Zurich", holidays="CH-ZH")
        >>> result.estimates.status.value_counts().to_dict()
        {'observed': 498, 'imputed': 6}
        >>> result.alarms.kind.tolist()
        ['silent']
        >>> len(result.forecast(days=2))
        48
    """
    library = library_of(frame)
    with errors_with_keywords():
        chosen = settings_of(settings, EngineKeywords.__annotations__, timezone=timezone, holidays=holidays)
        stations = chosen.load_stations()
        counts, rejections = _hours(*counts_in(frame, stations), stations)
        given, acknowledgements = marks_in(() if marks is None else marks, stations)
        check_marks(given, counts.keys)
    compile_engine(quiet=not verbose)
    replayer = Replayer(chosen, stations)
    with progress_bar(len(counts), "replay", always=True) if verbose else nullcontext(int) as progress:
        estimates = concatenate_sorted(replayer.estimates(counts, progress, given), replayer.keys)
    rejections += replayer.rejections
    for each in acknowledgements:
        if not replayer.acknowledge(each):
            reason = f"the alarm {shown(each.alarm)} is not acknowledged, since it is not open after the last count"
            rejections.append(Rejection(None, "", None, replayer.engine.time or 0, None, reason))
    output = Output(replayer.keys, estimates, replayer.alarms, rejections=rejections, failures=replayer.failures)
    return Result(output, library, replayer.engine, stations, given)


def _hours(rows: Reported, rejections: list[Rejection], stations: Stations) -> tuple[Counts, list[Rejection]]:
    """Sum the counts into hours with the file reader's own steps, so that a frame gives the same result as its file."""
    if not (rows.value != NO_COUNT).any():
        raise InputError("the frame has no counts")
    report, parts = Report("the frame"), []
    for minutes in np.flatnonzero(np.bincount(rows.minutes)).tolist():
        is_own = rows.minutes == minutes
        parts.append(readings := _readings(rows if is_own.all() else rows[is_own]))
        drop_repeats(readings, ADVICE_ON_REPEATS, report)
        if left_over := _sum_into_hours(readings, minutes, stations, report):
            rejections += [
                Rejection.of(None, left_over.keys[series], 60 * int(minute), float(value), OFF_INTERVAL)
                for series, minute, value in zip(left_over.series, left_over.minute, left_over.value, strict=True)
            ]
    if len(parts) > 1:
        readings = merged(parts)
        readings.sort()
        drop_repeats(readings, ADVICE_ON_REPEATS, report)
    for warning in report.warnings:
        warn(warning)
    return readings.as_counts(), rejections


def _readings(rows: Reported) -> Readings:
    value = np.where(rows.value == NO_COUNT, np.nan, rows.value).astype(np.float32)
    covered = None if (rows.covered == WHOLE).all() else rows.covered
    readings = Readings(list(rows.keys), rows.key, (rows.time // 60).astype(np.int32), value, covered)
    readings.sort()
    return readings


def _sum_into_hours(readings: Readings, minutes: int, stations: Stations, report: Report) -> Readings | None:
    """Sum the readings into hours in place, and return those that fit no interval.

    As in messages, an hour may start on the hour in UTC or on the station's clock.
    """
    if minutes == WHOLE or (minutes == UNSTATED and not (readings.minute % 60).any()):
        return None
    zones = [timezone_of(key.station, stations) for key in readings.keys]
    intervals = Intervals(ends=False, minutes=minutes or None, are_rates=False, is_intensity=False)
    try:
        return to_hours(readings, zones, intervals, report)
    except InputError:  # Its message gives advice about files, which does not apply to a frame.
        raise InputError(_NO_WHOLE_HOUR) from None
