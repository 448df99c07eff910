"""Assigns each column its role: first the time, then the key that tells apart the rows of one time, then the counts."""

from dataclasses import dataclass, replace

import numpy as np

from countstream.streamer.readers.checks.columns import check_unused, check_used, warn_of_faulty_counters
from countstream.streamer.readers.checks.times import check_lengths, check_no_half_days, check_no_other_years
from countstream.streamer.readers.courses import FEW_CODES, Course
from countstream.streamer.readers.layout.blocks import keys_of_blocks
from countstream.streamer.readers.layout.conditions import Selection
from countstream.streamer.readers.layout.counts import find_counts, named_counts
from countstream.streamer.readers.layout.key import complete_key, holds_codes, identifies
from countstream.streamer.readers.layout.kinds import are_passages, are_running_totals
from countstream.streamer.readers.layout.sample import Sample
from countstream.streamer.readers.layout.selection import named_columns
from countstream.streamer.readers.layout.stations import (
    named_station,
    station_beside_classes,
    station_of_passages,
    unnamed_station,
)
from countstream.streamer.readers.layout.times import find_times
from countstream.streamer.readers.layout.undecided import Undecided
from countstream.streamer.readers.layout.when import When, is_temporal, stamps_of
from countstream.streamer.readers.statuses import is_status
from countstream.streamer.readers.times.timeline import Timeline, read_timeline
from countstream.streamer.readers.units import are_in_rates
from countstream.streamer.settings.reading import FileValues, ReadingSettings
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.hour_labels import HourLabel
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

    when: When
    stamps: Column  # each row's date and time as text
    timeline: Timeline
    key: Key
    counts: list[Column]
    holds: FileValues | None  # None for counts, or for rates that only their numbers give away
    hours: list[HourLabel]  # one for each column of counts, if those are times of day
    leftovers: Undecided  # the other columns

    @property
    def has_our_categories(self) -> bool:
        """Tells whether categories were named for countstream, so that "all" is a category like any other."""
        return [column.name for column in self.key.categories] == ["category"]


def find_layout(selection: Selection, stem: str, settings: ReadingSettings, report: Report) -> Layout:
    """Assigns the roles, judging the columns only by the rows that --keep-rows keeps."""
    table, wanted = selection.table, selection.rows
    if not len(table):
        raise NoCountsError("there are no rows below the column names")
    rest = Undecided(table.columns)
    stations, categories, times, counts = map(rest.take, named_columns(table, settings))
    when, hours, hour_columns = find_times(rest, times, counts, table.lag)
    counts = hour_columns or counts
    if not (counts or when.has_time_of_day or rest.those(holds_numbers)):
        raise NoCountsError("no column holds counts; name it with --count-columns")
    stamps = stamps_of(when, table, stem, report)
    clocks = [label.clock for label in hours]
    timeline = read_timeline(stamps, clocks, bool(when.clock), settings.date_order or when.order, settings, report)
    if wanted is not None and not timeline.valid[timeline.codes[wanted, 0]].any():
        raise NoCountsError("--keep-rows leaves no row that has a time")
    sample = Sample(timeline, table.columns, wanted, settings.missing_values)
    rest.columns += keys_of_blocks(table, timeline, report)

    rest.set_aside(rest.those(lambda column: not column.present and not vocabulary.is_count(column.name)), "empty")
    key = _named_key(rest, Key(stations, categories), when, sample, settings, has_counts=bool(counts))
    holds = settings.file_values
    if not (holds or hours) and are_passages(sample, timeline, key.columns, counts or named_counts(rest), rest.columns):
        holds = "vehicles"
    if holds == "vehicles":
        counts = counts or rest.take(named_counts(rest)[:1]) or [Column("", 0, ["1"], np.zeros(len(table), np.uint8))]
        if not key.stations and settings.station_name is None:
            key = replace(key, stations=rest.take(station_of_passages(rest)))
    else:
        key = _whole_key(rest, key, sample, counts, len(hours) or 1, settings)
        has_header = any(column.name for column in table.columns)
        if not counts:
            rest.set_aside(rest.those(lambda column: _only_marks_rows(column, selection, sample)), vocabulary.REMARKS)
            counts = rest.take(find_counts(rest, sample, key.stations, key.categories, has_header))
            counts = check_used(counts, rest, sample, key.columns, bool(key.stations), report)
            check_unused(counts, rest, sample, key.columns, report)
            warn_of_faulty_counters(counts, rest, sample, bool(key.stations), report)
            check_no_half_days(counts, sample)
            check_no_other_years(counts, sample)
        if not hours:
            check_lengths(rest, sample, key.columns)
    if holds is None and [column.name for column in table.columns] != OUR_COLUMNS:
        if are_running_totals(sample, key.columns, counts, hours):
            holds = "running-totals"
        elif all(vocabulary.is_rate(column.name) for column in counts) or are_in_rates(table, counts):
            holds = "rates"
    return Layout(when, stamps, timeline, key, counts, holds, hours, rest)


def _named_key(
    rest: Undecided, given: Key, when: When, sample: Sample, settings: ReadingSettings, has_counts: bool
) -> Key:
    """Finds the stations and categories that flags or column names give, and sets aside the auxiliary columns."""
    exact = rest.those(lambda column: vocabulary.words(column.name) == ("category",))
    named = exact[:1] or rest.those(lambda column: vocabulary.is_category(column.name))
    key = Key(given.stations, given.categories or rest.take(named))
    lacks_station = not key.stations and settings.station_name is None
    stations = rest.take(named_station(rest, when.distinct_times)) if lacks_station else key.stations
    times = _spare_times(rest, sample, stations + key.categories)
    remarks = rest.those(lambda column: vocabulary.is_remark(column.name))
    if any(vocabulary.is_latitude(column.name) for column in remarks):  # otherwise "long" is a class of vehicles
        remarks = rest.those(lambda column: column in remarks or vocabulary.words(column.name) == ("long",))
    rest.set_aside(remarks, vocabulary.REMARKS)
    rest.set_aside(rest.left_of(times), "not needed for the time")
    if lacks_station and not stations:
        stations = rest.take(unnamed_station(rest, when.distinct_times, has_counts))
    return replace(key, stations=stations)


def _spare_times(rest: Undecided, sample: Sample, key: list[Column]) -> list[Column]:
    """Returns the unused columns that are named as times, except for a count under a name such as "Hour"."""
    temporal = rest.those(is_temporal)
    courses = sample.courses(rest.those(holds_numbers), key) if any(map(holds_numbers, temporal)) else {}

    def is_count(course: Course) -> bool:
        return course.is_lively() and any(course.is_rise_of(other) for other in courses.values() if other is not course)

    return [column for column in temporal if not (column in courses and is_count(courses[column]))]


def _whole_key(
    rest: Undecided, key: Key, sample: Sample, counts: list[Column], weight: int, settings: ReadingSettings
) -> Key:
    """Adds the columns that are needed to tell rows apart. The finest becomes the station, if there is none yet.

    It also replaces a station column that turns out to be a label shared by several stations.
    """
    named = named_counts(rest)
    numbers = counts or named or rest.those(lambda column: holds_numbers(column) and not sample.numbers_rows(column))
    candidates = [*rest.those(lambda column: column not in named), *rest.recalled(_may_identify)]
    if settings.category_columns and (key.stations or settings.station_name):
        candidates = [
            column for column in candidates if not settings.station_columns and identifies(sample, column, key.stations)
        ]
    added = complete_key(sample, key.columns, candidates, numbers, weight)
    if not (added or settings.category_columns):  # A column with an auxiliary name may be a class after all.
        remarks = rest.recalled(lambda column: vocabulary.is_remark(column.name) and column not in candidates)
        added = remarks and complete_key(sample, key.columns, candidates + remarks, numbers, weight)
    rest.take(added)
    stations = key.stations
    if not (settings.station_columns or settings.station_name or [column.name for column in stations] == ["station"]):
        finest = [column for column in added if not column.mostly(vocabulary.is_part)]
        finest = [column for column in finest if not stations or identifies(sample, column, stations)]
        if len(finest) == 1 and not stations and (lone := station_beside_classes(rest, sample, finest[0])):
            stations = rest.take(lone)
        elif finest:
            rest.set_aside(stations, "a label that several stations share")
            stations = [max(finest, key=lambda column: (holds_codes(column), len(column.present)))]
    categories = [column for column in added if column not in stations]
    return Key(stations, key.categories + categories, is_guessed=bool(categories))


def _only_marks_rows(column: Column, selection: Selection, sample: Sample) -> bool:
    """Tells whether a column is a status or a --keep-rows column, whose few numbers would pass for a rare class."""
    if len(column.present) <= FEW_CODES and is_status(column, ()):
        return True
    return column in selection.columns and len(np.unique(column.codes[sample.rows])) == 1


def _may_identify(column: Column) -> bool:
    """Tells whether a column such as "Installation ID", or a position, could identify a station."""
    return vocabulary.is_identifier(column.name) or vocabulary.is_position(column.name)
