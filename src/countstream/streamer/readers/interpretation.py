"""Turns one table into hourly counts. `interpret` runs the reader's steps in order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from string import digits
from typing import NamedTuple

import numpy as np

from countstream.streamer.contract.names import clean_name
from countstream.streamer.contract.stations import Place, Stations
from countstream.streamer.readers import double_counting
from countstream.streamer.readers.aggregation import (
    Intervals,
    count_single_vehicles,
    difference_totals,
    report_incomplete,
    round_counts,
    to_hours,
)
from countstream.streamer.readers.cells import JOINER, NO_SERIES, Cells, data_rows, name_series, set_aside_unnamed
from countstream.streamer.readers.checks.plausibility import warn_of_unknown_names
from countstream.streamer.readers.checks.subsets import (
    advice_to_keep,
    check_nested_categories,
    check_nested_stations,
    keep_series,
)
from countstream.streamer.readers.checks.validity import check_statuses
from countstream.streamer.readers.layout.key import has_one_code
from countstream.streamer.readers.layout.reshaping import with_dates_in_rows, with_minutes_summed
from countstream.streamer.readers.layout.roles import Layout, find_layout
from countstream.streamer.readers.layout.selection import Selection, as_flag_value, select_rows
from countstream.streamer.readers.readings import Readings, drop_repeats
from countstream.streamer.readers.spellings import join_spellings
from countstream.streamer.readers.station_metadata import find_places
from countstream.streamer.readers.sums import ProvenSum
from countstream.streamer.readers.time_zones import check_stated_offsets, to_utc, unpack_short_days
from countstream.streamer.readers.timeline import LOCAL, TICK_MINUTES, Timeline, check_hourly, with_interval_ends
from countstream.streamer.readers.values import blank_fault_codes, read_values
from countstream.streamer.settings.reading import FileValues, ReadingSettings
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.formats.containers import Source
from countstream.streamer.tables.report import NoCountsError, Report, listed


class Interpretation(NamedTuple):
    """The result of reading one table, with the facts that are needed to merge it with other tables."""

    readings: Readings  # sorted, and with each series and hour once
    places: dict[str, Place]
    names: list[str]  # the names of the table's columns
    has_dates: bool  # dates are in its rows or above its blocks, and not only in a title
    stem: str  # the name of its file or sheet, without the extension
    column_stations: list[str]  # the stations that are named after columns
    unmatched: dict[str, str]  # the conditions on rows whose column it lacks, each with a message


@dataclass(frozen=True)
class _LayoutSummary:
    """The facts about a layout that the later steps need, so that the layout and its table can be freed."""

    file_values: FileValues | None
    intervals: Intervals
    advice: str  # what to tell the user if rows contradict each other
    is_own_format: bool
    has_station_rows: bool
    has_category_rows: bool
    has_guessed_categories: bool
    keeps_blanks: bool  # a row of its own says that a count is missing; a gap in a grid does not
    sums: list[ProvenSum]  # the sums that were found among the columns
    columns: dict[str, str]  # how --count-columns names each column of counts
    has_one_code: bool  # an unused column has the same code in every row
    wanted_series: Sequence[str]
    is_chosen: bool  # somebody has chosen the series for countstream, so they are taken to be separate

    @classmethod
    def of(cls, layout: Layout, timeline: Timeline, settings: ReadingSettings) -> "_LayoutSummary":
        are_rates = None if layout.file_values is None else layout.file_values == "rates"
        is_intensity = all(vocabulary.mentions_intensity(column.name) for column in layout.counts)
        names_series = settings.count_columns and len(layout.counts) > 1 and not layout.hours
        is_named = bool(settings.keep_series or names_series)
        return cls(
            layout.file_values,
            Intervals(timeline.ends, settings.interval_minutes or timeline.span, are_rates, is_intensity),
            _advice_on_repeats(layout),
            is_own_format=layout.has_our_categories or _is_own_format(layout),
            has_station_rows=bool(layout.key.stations),
            has_category_rows=bool(layout.key.categories or layout.hours),
            has_guessed_categories=layout.key.is_guessed or _has_unexplained_sets_of_hours(layout),
            keeps_blanks=len(layout.counts) == 1,
            sums=layout.unused.sums,
            columns={clean_name(column.name): as_flag_value([column]) for column in layout.counts},
            has_one_code=has_one_code(layout.unused),
            wanted_series=settings.keep_series,
            is_chosen=is_named or (_is_own_format(layout) and (layout.has_our_categories or not layout.key.categories)),
        )

    def advice_to_read(self, names: Sequence[str]) -> str:
        """Returns the flag that would read only these series."""
        if all(name in self.columns for name in names):
            return "--count-columns " + ",".join(self.columns[name] for name in names)
        return advice_to_keep(names)


def interpret(source: Source, settings: ReadingSettings, stations: Stations, report: Report) -> Interpretation:
    table, settings = with_dates_in_rows(source.load(report), settings, report)
    selection = select_rows(with_minutes_summed(table, settings, report), settings.keep_rows, report)
    table, unmatched = selection.table, selection.unmatched
    layout = find_layout(selection, source.stem, settings, report)
    report.note(_described(layout))
    timeline = _timeline(layout, settings, report)
    cells = _read_cells(selection, layout, source.stem, settings, report)
    places = find_places(table, layout, cells, report)
    layout.unused.report(report)
    summary = _LayoutSummary.of(layout, timeline, settings)
    names = [column.name for column in table.columns]
    has_dates = layout.time_columns.date is not None or bool(np.ptp(timeline.day[timeline.valid]) > 1)
    column_stations = [name for name, _ in cells.keys if name in summary.columns and not layout.key.stations]
    zones = [settings.file_timezone or stations[key.station].timezone for key in cells.keys]
    if settings.file_timezone is None:
        check_stated_offsets(table, layout, sorted(set(filter(None, zones))))
    del table, selection, layout  # here and below, to keep the peak of memory low

    if timeline.codes.shape[1] > 1 and zones[0] is not None:
        unpack_short_days(cells.value, timeline, zones[0], report)
    minutes = to_utc(cells, timeline, zones, report, are_single_vehicles=summary.file_values == "vehicles")
    readings = Readings(cells.keys, cells.series.reshape(-1), minutes.reshape(-1), cells.value.reshape(-1))
    del cells, minutes, timeline

    readings.keep(readings.series != NO_SERIES)
    if not np.isfinite(readings.value).any():
        raise NoCountsError(f"no count is left{report.reasons()}")
    readings.sort()
    may_join = not settings.keep_series and summary.file_values != "vehicles"  # Their times never collide.
    for station in join_spellings(readings, may_join, report):
        places.pop(station, None)
    _make_hours(readings, summary, lambda station: stations[station].timezone or settings.file_timezone, report)
    _remove_double_counting(readings, summary, report)
    round_counts(readings, report)
    report_incomplete(readings, report)
    if not summary.keeps_blanks:
        readings.keep(np.isfinite(readings.value))
        readings.sort()
    return Interpretation(readings, places, names, has_dates, source.stem, column_stations, unmatched)


def _make_hours(
    readings: Readings, summary: _LayoutSummary, zone_of: Callable[[str], str | None], report: Report
) -> None:
    """Turns the readings into hourly counts in place, according to what the file's numbers are."""
    if summary.file_values not in ("vehicles", "running-totals"):
        if not summary.is_own_format:
            double_counting.set_aside_totals_over_time(readings, report)
        drop_repeats(readings, summary.advice, report)
    zones = [zone_of(key.station) for key in readings.keys]
    match summary.file_values:
        case "vehicles":
            report.note("each row is one vehicle or passer-by; they are counted into hours (--file-values)")
            count_single_vehicles(readings, zones)
        case "counts-without-zeros":
            readings.minute -= summary.intervals.ends
            count_single_vehicles(readings, zones)
        case "running-totals":
            difference_totals(readings, zones, summary.advice, report)
        case _:
            to_hours(readings, zones, summary.intervals, report)


def _remove_double_counting(readings: Readings, summary: _LayoutSummary, report: Report) -> None:
    """Removes totals, subsets and measurements among the series that came as rows.

    Series that came as columns have already been through the same tests in `layout`.
    """
    if summary.wanted_series:
        keep_series(readings, summary.wanted_series, report)
    sums = _in_each_category(summary.sums, readings)
    if summary.has_category_rows:
        if not summary.is_chosen:
            double_counting.set_aside_derived(readings, summary.has_guessed_categories, report)
        sums += double_counting.set_aside_category_totals(readings, summary.is_own_format, report)
    if summary.has_guessed_categories:
        double_counting.set_aside_measures(readings, summary.is_chosen, report)
    elif summary.has_category_rows and not (summary.is_chosen or summary.is_own_format):
        double_counting.set_aside_named_measures(readings, "category", report)
    if summary.has_station_rows and not summary.is_own_format:
        sums += double_counting.set_aside_station_totals(readings, report)
    if not (summary.is_chosen or summary.file_values == "vehicles"):
        check_nested_categories(readings, sums, summary.advice_to_read, report)
        if summary.has_guessed_categories:
            categories = sorted({key.category for key in readings.keys})
            warn_of_unknown_names(categories, {name for each in sums for name in each.parts}, advice_to_keep, report)
        check_nested_stations(readings, sums, summary.advice_to_read, report, has_one_code=summary.has_one_code)


def _in_each_category(sums: list[ProvenSum], readings: Readings) -> list[ProvenSum]:
    """Repeats each sum of columns for the series that are named by a column and a row, such as "cars/north"."""
    names = {name for each in sums for name in (each.total, *each.parts)}
    endings = {
        category[len(name) :]
        for category in {key.category for key in readings.keys}
        for name in names
        if category.startswith(name + JOINER)
    }
    return [
        ProvenSum(
            each.total and each.total + ending,
            frozenset(part + ending for part in each.parts),
            frozenset(name + ending for name in each.outside),
        )
        for each in sums
        for ending in sorted(endings) or [""]
    ]


def _timeline(layout: Layout, settings: ReadingSettings, report: Report) -> Timeline:
    """Settles whether times start or end their intervals. Those of vehicles and running totals are instants."""
    if layout.file_values == "vehicles" or (layout.file_values == "running-totals" and not layout.hours):
        timeline = layout.timeline
    else:
        timeline = with_interval_ends(layout.timeline, layout.stamps.name, settings, report)
    if layout.file_values != "vehicles" and settings.interval_minutes is None and not _is_own_format(layout):
        check_hourly(timeline, has_clock=layout.stamps.mostly(lambda text: ":" in text) or timeline.ends)
    return timeline


def _read_cells(selection: Selection, layout: Layout, stem: str, settings: ReadingSettings, report: Report) -> Cells:
    table = selection.table
    kept = data_rows(table, layout, report)
    if selection.rows is not None:
        kept &= selection.rows
    if settings.keep_rows and layout.file_values == "counts-without-zeros":
        report.warn("in a file without zeros, what --keep-rows leaves out is read as 0 and not as missing")
    keys, series = name_series(table, layout, kept, settings.station_name, stem, report)
    values = read_values(
        table, layout.counts, kept, settings, report, are_totals=layout.file_values == "running-totals"
    )
    if not (_is_own_format(layout) or layout.file_values == "running-totals"):
        blank_fault_codes(values, report)
    cells = Cells(keys, series, values)
    set_aside_unnamed(table, cells, report)
    check_statuses(table, layout, cells, selection.columns, settings, report)
    return cells


def _has_unexplained_sets_of_hours(layout: Layout) -> bool:
    """Tells whether sets of hour columns differ by more than a number, and so may be different quantities.

    Q00 to Q23 beside V00 to V23 may be flows and speeds, while R1H00 to R2H23 are numbered directions.
    """
    return len({label.category.rstrip(digits + " ") for label in layout.hours}) > 1


def _is_own_format(layout: Layout) -> bool:
    """Tells whether the table is in countstream's own format, whose counts are hourly however far apart they are."""
    names = [column.name for column in layout.key.stations + layout.time_columns.used + layout.counts]
    return names == ["station", "time", "count"] and LOCAL not in layout.timeline.offset[layout.timeline.valid]


def _described(layout: Layout) -> str:
    counts = [column.label for column in layout.counts if column.position]
    roles = {"station": layout.key.stations, "category": layout.key.categories, "time": layout.time_columns.used}
    found = [
        f"{role} in {listed([column.label for column in columns], 5)}" for role, columns in roles.items() if columns
    ]
    if layout.hours:
        shape = "one row per day" if layout.time_columns.clock is None else "several rows per day"
        found.append(f"counts in {listed(counts[:1])} to {listed(counts[-1:])}")
    else:
        shape = (
            "one row per vehicle"
            if not counts
            else "one row per count"
            if len(counts) == 1
            else "one column per series"
        )
        found += [f"counts in {listed(counts, 8)}"] if counts else []
    return f"{shape}: {'; '.join(found)}"


def _advice_on_repeats(layout: Layout) -> str:
    varying = [column.label for column in layout.unused.columns if len(column.present) > 1]
    candidates = f" ({listed(varying, 8)})" if varying else ""
    advice = f"name the columns that tell them apart{candidates} with --station-columns or --category-columns"
    seconds = layout.timeline.second[layout.timeline.valid]
    if (seconds % (TICK_MINUTES * 60) > 0).mean() > 0.5:
        return f"{advice}, or give --file-values vehicles if each row is one vehicle"
    return advice if seconds.any() else f"{advice}, or name the date and the hour with --time-columns"
