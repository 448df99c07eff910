"""Reads one or more files into hourly counts, and merges the tables, sheets and archive members in them."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from countstream.streamer.contract.counts import DEFAULT_CATEGORY, WHOLE, Counts
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.stations import Place, Stations
from countstream.streamer.readers.checks.subsets import advice_to_keep, check_nested_stations
from countstream.streamer.readers.checks.tables import check_one_station, reasons_to_pass_over
from countstream.streamer.readers.double_counting import (
    set_aside_category_totals,
    set_aside_named_measures,
    set_aside_station_totals,
)
from countstream.streamer.readers.interpretation import Interpretation, interpret
from countstream.streamer.readers.readings import Readings, drop_repeats, merged
from countstream.streamer.readers.spellings import join_spellings
from countstream.streamer.settings.reading import ReadingSettings
from countstream.streamer.tables.formats.containers import STANDARD_INPUT, sources
from countstream.streamer.tables.formats.header import Hints
from countstream.streamer.tables.report import NoCountsError, Report, clock_text, listed, several

_ADVICE_ON_OVERLAP = (
    "the files or sheets give different things the same name, so read them apart, rename their columns, "
    "or give --station-name '{file}' if each is a station or a class"
)

Show = Callable[[Report, str], None]  # It is given the report on each table, and a summary of that table.


def read_counts(paths: Sequence[str | Path], settings: ReadingSettings, stations: Stations) -> Counts:
    return read_files(paths, settings, stations)[0]


def read_files(
    paths: Sequence[str | Path], settings: ReadingSettings, stations: Stations, show: Show = Report.print
) -> tuple[Counts, dict[str, Place]]:
    """Returns the files' hourly counts, sorted by time, station and category, and the stations' names and coordinates.

    The path "-" is standard input. `show` receives a report of what was understood and what was set aside. Where a file
    can be read in two ways, this raises InputError rather than guess.
    """
    found = [_read_file(path, settings, stations, show) for path in paths]
    for message in _unmatched_in_all(found).values():
        raise InputError(f"{paths[0]}: {message}")
    readings, places = _together(found, settings, Report(f"all {len(found)} together"), show, of_one_file=False)
    del found
    return readings.as_counts(), places


def _together(
    tables: list[Interpretation], settings: ReadingSettings, report: Report, show: Show, *, of_one_file: bool
) -> tuple[Readings, dict[str, Place]]:
    """Merges several tables. If they are sheets or members of one file, some may be totals or classes of others."""
    places = {station: place for table in tables for station, place in table.places.items()}
    if len(tables) == 1:
        return tables[0].readings, places
    check_one_station(tables, report)
    readings = merged([table.readings for table in tables])
    readings.sort()
    for station in join_spellings(readings, not settings.keep_series, report):
        places.pop(station, None)
    drop_repeats(readings, _ADVICE_ON_OVERLAP, report)
    if of_one_file:
        if not settings.keep_series:
            set_aside_named_measures(readings, "station", report)
        if len({tuple(table.names) for table in tables}) > 1:  # such as a sheet of volumes and one of classes
            set_aside_category_totals(readings, False, report)
        sums = set_aside_station_totals(readings, report)
        are_stations = all(table.readings.keys[0].station == table.readings.keys[-1].station for table in tables)
        if are_stations and not settings.keep_series:
            check_nested_stations(readings, sums, advice_to_keep, report)
    show(report, _summary(readings))
    return readings, places


def _read_file(path: str | Path, settings: ReadingSettings, stations: Stations, show: Show) -> Interpretation:
    """Reads every table in a file, and sets aside the notes and summaries that a workbook or archive may also hold."""
    origin = name = "standard input" if path == STANDARD_INPUT else str(path)
    passed_over: dict[str, str] = {}
    tables: list[tuple[Interpretation, Report]] = []
    try:
        for source in sources(path, Hints(settings.encoding, settings.header_row)):
            report = Report(origin := name if source.part is None else f"{name}, {source.part}")
            try:
                tables.append((interpret(source, settings, stations, report), report))
            except NoCountsError as error:
                passed_over[origin] = str(error)
            origin = name
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    if not tables:
        errors = [f"{origin}: {error}" for origin, error in passed_over.items()]
        raise InputError("; ".join(errors[:3]) or f"{name}: there is no table in it")
    reasons = reasons_to_pass_over([table for table, _ in tables])
    kept = []
    for (table, report), reason in zip(tables, reasons, strict=True):
        if reason:
            passed_over[report.origin] = reason
        else:
            show(report, _summary(table.readings))
            kept.append(table)
    for origin, reason in passed_over.items():
        show(Report(origin), f"set aside: {reason}")
    together = Report(f"{name}, all {len(kept)} together")
    try:
        readings, places = _together(kept, settings, together, show, of_one_file=True)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if len(kept) == 1:
        return kept[0]
    return kept[0]._replace(readings=readings, places=places, column_stations=[], unmatched=_unmatched_in_all(kept))


def _unmatched_in_all(tables: Sequence[Interpretation]) -> dict[str, str]:
    """Returns the --keep-rows conditions whose column none of the tables has, each with its error message."""
    messages = (pair for table in tables[:1] for pair in table.unmatched.items())
    return {text: message for text, message in messages if all(text in table.unmatched for table in tables)}


def _summary(readings: Readings) -> str:
    stations = list(dict.fromkeys(key.station for key in readings.keys))
    categories = sorted({key.category for key in readings.keys})
    missing = int(np.isnan(readings.value).sum())
    partial = 0 if readings.covered is None else int((readings.covered != WHOLE).sum())
    others = "".join(
        f" and {number:,} {kind}" for kind, number in (("missing", missing), ("incomplete", partial)) if number
    )
    return (
        f"{several(len(readings) - missing - partial, 'hourly count')}{others}, "
        f"{clock_text(readings.minute[0])}Z to {clock_text(readings.minute[-1])}Z, "
        f"at {several(len(stations), 'station')} ({listed(stations)})"
    ) + ("" if categories == [DEFAULT_CATEGORY] else f" by category ({listed(categories)})")
