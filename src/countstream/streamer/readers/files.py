"""From files to counts."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from countstream.streamer.contract.counts import DEFAULT_CATEGORY, NO_COUNT, Counts
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.places import Place
from countstream.streamer.contract.stations import Stations
from countstream.streamer.readers.formats.containers import STANDARD_INPUT, sources
from countstream.streamer.readers.interpretation import interpret
from countstream.streamer.readers.readings import Readings, drop_repeats, merged
from countstream.streamer.readers.report import NoCountsError, Report, clock_text, listed, several
from countstream.streamer.settings.reading import ReadingSettings

_ADVICE_ON_OVERLAP = "the files give different things the same name, so read them apart, or rename their columns"


def read_counts(paths: Sequence[str | Path], settings: ReadingSettings, stations: Stations) -> Counts:
    return read_files(paths, settings, stations)[0]


def read_files(
    paths: Sequence[str | Path], settings: ReadingSettings, stations: Stations
) -> tuple[Counts, dict[str, Place]]:
    """The hourly counts of the files, sorted by time, station and category, and their places. "-" is standard input.

    What was understood and what was set aside goes to standard error. Raises InputError rather than guess.
    """
    parts = [part for path in paths for part in _read_file(path, settings, stations)]
    if len(parts) == 1:
        readings = parts.pop()
    else:
        report = Report(f"all {len(parts)} together")
        readings = merged(parts)
        readings.sort()
        drop_repeats(readings, _ADVICE_ON_OVERLAP, report)
        report.print(_summary(readings))
    np.nan_to_num(readings.value, copy=False, nan=NO_COUNT)
    seconds = np.multiply(readings.minute, 60, dtype=np.int64)
    return Counts(readings.keys, readings.series, seconds, readings.value.astype(np.int32)), {}


def _read_file(path: str | Path, settings: ReadingSettings, stations: Stations) -> Iterator[Readings]:
    """A workbook or an archive may hold notes beside its counts, so those are set aside if any table has counts."""
    origin = name = "standard input" if path == STANDARD_INPUT else str(path)
    passed_over: dict[str, NoCountsError] = {}
    any_read = False
    try:
        for source in sources(path, settings):
            report = Report(origin := name if source.part is None else f"{name}, {source.part}")
            try:
                readings = interpret(source, settings, stations, report)
            except NoCountsError as error:
                passed_over[origin] = error
            else:
                report.print(_summary(readings))
                any_read = True
                yield readings
            origin = name
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    if not any_read:
        reasons = [f"{origin}: {error}" for origin, error in passed_over.items()]
        raise InputError("; ".join(reasons[:3]) or f"{name}: there is no table in it")
    for origin, reason in passed_over.items():
        Report(origin).print(f"set aside: {reason}")


def _summary(readings: Readings) -> str:
    stations = list(dict.fromkeys(key.station for key in readings.keys))
    categories = sorted({key.category for key in readings.keys})
    missing = int(np.isnan(readings.value).sum())
    return (
        f"{several(len(readings) - missing, 'hourly count')}{f' and {missing:,} missing' if missing else ''}, "
        f"{clock_text(readings.minute[0])}Z to {clock_text(readings.minute[-1])}Z, "
        f"at {several(len(stations), 'station')} ({listed(stations)})"
    ) + ("" if categories == [DEFAULT_CATEGORY] else f" by category ({listed(categories)})")
