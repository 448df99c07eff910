"""Assigns each column its role: first the time, then the key that tells apart the rows of one time, then the counts."""

from dataclasses import dataclass, replace

import numpy as np

from countstream.streamer.readers.checks.columns import check_unused, check_used, warn_of_faulty_counters
from countstream.streamer.readers.checks.times import check_lengths, check_no_half_days, check_no_other_years
from countstream.streamer.readers.column_statistics import MOST_CODES, ColumnStatistics
from countstream.streamer.readers.layout.blocks import keys_of_blocks
from countstream.streamer.readers.layout.counts import find_counts, named_counts
from countstream.streamer.readers.layout.hour_columns import find_time_layout
from countstream.streamer.readers.layout.key import (
    complete_key,
    holds_codes,
    identifies,
    named_station,
    station_beside_classes,
    station_of_vehicles,
    unnamed_station,
)
from countstream.streamer.readers.layout.row_types import are_running_totals, are_single_vehicles
from countstream.streamer.readers.layout.sample import Sample
from countstream.streamer.readers.layout.selection import Selection, named_columns
from countstream.streamer.readers.layout.time_columns import TimeColumns, is_temporal, stamps_of
from countstream.streamer.readers.layout.unassigned import UnassignedColumns
from countstream.streamer.readers.statuses import is_status
from countstream.streamer.readers.timeline import Timeline, read_timeline
from countstream.streamer.readers.values import are_in_rates
from countstream.streamer.settings.reading import FileValues, ReadingSettings
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.clocks import HourLabel
from countstream.streamer.tables.numbers import holds_numbers
from countstream.streamer.tables.report import NoCountsError, Report
from countstream.streamer.tables.table import Column

# These are the columns that `countstream read` writes. Such a file always holds plain counts.
OUR_COLUMNS = ["station", "category", "time", "count"]


@dataclass(frozen=True)
class Key:
    """The columns that together identify a row's series."""

    stations: list[Column]
    categories: list[Column]
    is_guessed: bool = False  # some categories were found by their values alone

    @property
    def columns(self) -> list[Column]:
        return self.stations + self.categories


@dataclass(frozen=True)
class Layout:
    """The roles of a table's columns."""

    time_columns: TimeColumns
    stamps: Column  # each row's date and time as text
    timeline: Timeline
    key: Key
    counts: list[Column]
    file_values: FileValues | None  # None for counts, or for rates that only their numbers give away
    hours: list[HourLabel]  # one for each column of counts, if those are times of day
    unused: UnassignedColumns  # the other columns

    @property
    def has_our_categories(self) -> bool:
        """Tells whether categories were named for countstream, so that "all" is a category like any other."""
        return [column.name for column in self.key.categories] == ["category"]


def find_layout(selection: Selection, stem: str, settings: ReadingSettings, report: Report) -> Layout:
    """Assigns the roles, judging the columns only by the rows that --keep-rows keeps."""
    table, wanted = selection.table, selection.rows
    if not len(table):
        raise NoCountsError("there are no rows below the column names")
    unassigned = UnassignedColumns(table.columns)
    stations, categories, times, counts = map(unassigned.take, named_columns(table, settings))
    time_columns, hours, hour_columns = find_time_layout(unassigned, times, counts, table.lag)
    counts = hour_columns or counts
    if not (counts or time_columns.has_time_of_day or unassigned.where(holds_numbers)):
        raise NoCountsError("no column holds counts; name it with --count-columns")
    stamps = stamps_of(time_columns, table, stem, report)
    clocks = [label.clock for label in hours]
    timeline = read_timeline(
        stamps, clocks, bool(time_columns.clock), settings.date_order or time_columns.order, settings, report
    )
    if wanted is not None and not timeline.valid[timeline.codes[wanted, 0]].any():
        raise NoCountsError("--keep-rows leaves no row that has a time")
    sample = Sample(timeline, table.columns, wanted, settings.missing_values)
    unassigned.columns += keys_of_blocks(table, timeline, report)

    unassigned.set_aside(
        unassigned.where(lambda column: not column.present and not vocabulary.is_count(column.name)), "empty"
    )
    key = _named_key(unassigned, Key(stations, categories), time_columns, sample, settings, has_counts=bool(counts))
    file_values = settings.file_values
    if not (file_values or hours) and are_single_vehicles(
        sample, timeline, key.columns, counts or named_counts(unassigned), unassigned.columns
    ):
        file_values = "vehicles"
    if file_values == "vehicles":
        counts = (
            counts
            or unassigned.take(named_counts(unassigned)[:1])
            or [Column("", 0, ["1"], np.zeros(len(table), np.uint8))]
        )
        if not key.stations and settings.station_name is None:
            key = replace(key, stations=unassigned.take(station_of_vehicles(unassigned)))
    else:
        key = _whole_key(unassigned, key, sample, counts, len(hours) or 1, settings)
        has_header = any(column.name for column in table.columns)
        if not counts:
            unassigned.set_aside(
                unassigned.where(lambda column: _only_marks_rows(column, selection, sample)), vocabulary.AUXILIARY
            )
            counts = unassigned.take(find_counts(unassigned, sample, key.stations, key.categories, has_header))
            counts = check_used(counts, unassigned, sample, key.columns, bool(key.stations), report)
            check_unused(counts, unassigned, sample, key.columns, report)
            warn_of_faulty_counters(counts, unassigned, sample, bool(key.stations), report)
            check_no_half_days(counts, sample)
            check_no_other_years(counts, sample)
        if not hours:
            check_lengths(unassigned, sample, key.columns)
    if file_values is None and [column.name for column in table.columns] != OUR_COLUMNS:
        if are_running_totals(sample, key.columns, counts, hours):
            file_values = "running-totals"
        elif all(vocabulary.is_rate(column.name) for column in counts) or are_in_rates(table, counts):
            file_values = "rates"
    return Layout(time_columns, stamps, timeline, key, counts, file_values, hours, unassigned)


def _named_key(
    unassigned: UnassignedColumns,
    given: Key,
    time_columns: TimeColumns,
    sample: Sample,
    settings: ReadingSettings,
    has_counts: bool,
) -> Key:
    """Finds the stations and categories that flags or column names give, and sets aside the auxiliary columns."""
    exact = unassigned.where(lambda column: vocabulary.words(column.name) == ("category",))
    named = exact[:1] or unassigned.where(lambda column: vocabulary.is_category(column.name))
    key = Key(given.stations, given.categories or unassigned.take(named))
    lacks_station = not key.stations and settings.station_name is None
    stations = (
        unassigned.take(named_station(unassigned, time_columns.distinct_times)) if lacks_station else key.stations
    )
    times = _spare_times(unassigned, sample, stations + key.categories)
    auxiliary = unassigned.where(lambda column: vocabulary.is_auxiliary(column.name))
    if any(vocabulary.is_latitude(column.name) for column in auxiliary):  # otherwise "long" is a class of vehicles
        auxiliary = unassigned.where(lambda column: column in auxiliary or vocabulary.words(column.name) == ("long",))
    unassigned.set_aside(auxiliary, vocabulary.AUXILIARY)
    unassigned.set_aside(unassigned.remaining_of(times), "not needed for the time")
    if lacks_station and not stations:
        stations = unassigned.take(unnamed_station(unassigned, time_columns.distinct_times, has_counts))
    return replace(key, stations=stations)


def _spare_times(unassigned: UnassignedColumns, sample: Sample, key: list[Column]) -> list[Column]:
    """Returns the unused columns that are named as times, except for a count under a name such as "Hour"."""
    temporal = unassigned.where(is_temporal)
    statistics = sample.statistics(unassigned.where(holds_numbers), key) if any(map(holds_numbers, temporal)) else {}

    def is_count(stats: ColumnStatistics) -> bool:
        return stats.varies_like_counts() and any(
            stats.is_rise_of(other) for other in statistics.values() if other is not stats
        )

    return [column for column in temporal if not (column in statistics and is_count(statistics[column]))]


def _whole_key(
    unassigned: UnassignedColumns,
    key: Key,
    sample: Sample,
    counts: list[Column],
    weight: int,
    settings: ReadingSettings,
) -> Key:
    """Adds the columns that are needed to tell rows apart. The finest becomes the station, if there is none yet.

    It also replaces a station column that turns out to be a label shared by several stations.
    """
    named = named_counts(unassigned)
    numbers = (
        counts or named or unassigned.where(lambda column: holds_numbers(column) and not sample.is_row_number(column))
    )
    candidates = [*unassigned.where(lambda column: column not in named), *unassigned.set_aside_where(_may_identify)]
    if settings.category_columns and (key.stations or settings.station_name):
        candidates = [
            column for column in candidates if not settings.station_columns and identifies(sample, column, key.stations)
        ]
    added = complete_key(sample, key.columns, candidates, numbers, weight)
    if not (added or settings.category_columns):  # A column with an auxiliary name may be a class after all.
        auxiliary = unassigned.set_aside_where(
            lambda column: vocabulary.is_auxiliary(column.name) and column not in candidates
        )
        added = auxiliary and complete_key(sample, key.columns, candidates + auxiliary, numbers, weight)
    unassigned.take(added)
    stations = key.stations
    if not (settings.station_columns or settings.station_name or [column.name for column in stations] == ["station"]):
        finest = [column for column in added if not column.mostly(vocabulary.is_part)]
        finest = [column for column in finest if not stations or identifies(sample, column, stations)]
        if len(finest) == 1 and not stations and (lone := station_beside_classes(unassigned, sample, finest[0])):
            stations = unassigned.take(lone)
        elif finest:
            unassigned.set_aside(stations, "a label that several stations share")
            stations = [max(finest, key=lambda column: (holds_codes(column), len(column.present)))]
    categories = [column for column in added if column not in stations]
    return Key(stations, key.categories + categories, is_guessed=bool(categories))


def _only_marks_rows(column: Column, selection: Selection, sample: Sample) -> bool:
    """Tells whether a column is a status or a --keep-rows column, whose few numbers would pass for a rare class."""
    if len(column.present) <= MOST_CODES and is_status(column, ()):
        return True
    return column in selection.columns and len(np.unique(column.codes[sample.rows])) == 1


def _may_identify(column: Column) -> bool:
    """Tells whether a column such as "Installation ID", or a position, could identify a station."""
    return vocabulary.is_identifier(column.name) or vocabulary.is_position(column.name)
