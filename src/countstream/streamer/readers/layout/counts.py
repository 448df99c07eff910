"""Decides which of a table's numeric columns are counts, from their names and their statistics."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import product

import numpy as np

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.spelling import shown
from countstream.streamer.readers.column_statistics import ColumnStatistics
from countstream.streamer.readers.layout.key import has_one_code
from countstream.streamer.readers.layout.sample import Sample
from countstream.streamer.readers.layout.selection import as_flag_value
from countstream.streamer.readers.layout.totals import (
    set_aside_copies,
    set_aside_derived,
    set_aside_sums_over_time,
    set_aside_totals_or_parts,
    sums_of,
)
from countstream.streamer.readers.layout.unassigned import COLUMNS_LISTED, UnassignedColumns
from countstream.streamer.readers.measures import HOURS_OF_A_DAY, LOW_DISPERSION, TOO_EVEN_FOR_COUNTS, find_measures
from countstream.streamer.readers.modes import mode_of, names_traffic
from countstream.streamer.readers.sums import AGREEING_SHARE
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.numbers import holds_numbers
from countstream.streamer.tables.report import NoCountsError, listed
from countstream.streamer.tables.table import Column

FEW_VALUES = 7  # If no column has more distinct values than this, the table is too short to judge by how they change.
LAST_DAY_OF_YEAR = 366
FEWEST_MOVEMENTS = 6  # A junction of three arms has this many turning movements.

_NUMBER, _CODE = re.compile(r"\d+"), re.compile(r"\d\d")
_ARMS = re.compile(r"\d+|\b[A-H]\b")


def named_counts(unassigned: UnassignedColumns) -> list[Column]:
    named = unassigned.where(lambda column: vocabulary.is_count(column.name))
    return [column for column in named if vocabulary.words(column.name) == ("count",)] or named


def find_counts(
    unassigned: UnassignedColumns, sample: Sample, stations: list[Column], categories: list[Column], has_header: bool
) -> list[Column]:
    """Returns the columns of counts, and sets aside the other numbers. Raises InputError if that is ambiguous."""
    unassigned.set_aside(unassigned.where(lambda column: _is_reference(column, stations)), "a reference, not a count")
    if has_header:
        unassigned.set_aside(unassigned.where(lambda column: not column.name), "it has no name")
    named = named_counts(unassigned)
    numeric = unassigned.where(lambda column: column in named or holds_numbers(column))
    if len(numeric) == 1:
        return numeric
    if (
        len(named) == 1
        and not vocabulary.mentions_total(named[0].name)
        and not _has_other_traffic(named[0], numeric, sample)
    ):
        return named

    statistics = sample.statistics(numeric, stations + categories)
    rises = _keep_running_totals_or_counts(unassigned, statistics, sample, named)
    stuck = [] if stations else stuck_counters(statistics)
    _set_aside_by_statistics(unassigned, statistics, sample, bool(stations), named + stuck)
    of_one_site = bool(
        stations or unassigned.where(lambda column: len(column.present) == 1 and not holds_numbers(column))
    )
    set_aside_derived(unassigned, statistics, sample)
    set_aside_copies(unassigned, statistics, sample, of_one_site)
    statistics = {column: statistics[column] for column in unassigned.remaining_of(numeric)}
    in_sums = set_aside_totals_or_parts(unassigned, list(statistics), sample, bool(stations), of_one_site)
    set_aside_sums_over_time(unassigned, statistics, sample, sample.first_rows(stations + categories))
    parts = {column for column in statistics if vocabulary.is_part(column.name)}
    traffic = [column for column in statistics if names_traffic(column.name)]
    shares = [column for column in traffic if statistics[column].fractions and statistics[column].is_underdispersed()]
    known_counts = {*in_sums, *named, *stuck, *rises, *(column for column in traffic if column not in shares)}
    is_short = len(np.unique(sample.clock // 3600)) < HOURS_OF_A_DAY  # under a day of data
    if is_short:
        known_counts.update(_numbered_alike(list(statistics)))
    is_one_station = bool(stations) or (is_short and has_one_code(unassigned))
    measures = find_measures(statistics, known_counts, sample.clock // 3600, is_one_station)
    for column in unassigned.remaining_of(list(measures.reasons)):
        unassigned.set_aside_as_implausible([column], measures.reasons[column])
    even = [column for column in measures.doubtful if statistics[column].dispersion < LOW_DISPERSION]
    unassigned.set_aside(_one_for_each_count(even, known_counts), TOO_EVEN_FOR_COUNTS)

    counts, named = unassigned.remaining_of(numeric), unassigned.remaining_of(named)
    if len(named) == 1:  # Beside the named count, only traffic that is surely not part of it is read.
        outside = [column for column in counts if named[0] in in_sums or _is_outside(column, named[0], sample)]
        return [column for column in counts if column in named or (column in known_counts and column in outside)]
    if not stations and sum(column not in parts for column in counts) > 2:
        totals = [total for total in _unproven_totals(counts, sample) if _is_mostly_made_up(total, counts, sample)]
        unassigned.set_aside(totals, "named as a total, and larger than each other column")
    if not (counts := unassigned.remaining_of(counts)):
        raise NoCountsError(
            "no column holds counts; name it with --count-columns, or give --file-values vehicles if each row is one"
        )
    if len(counts) > 1:
        _check_certain(
            counts, sample, named, unassigned.remaining_of(measures.doubtful), known_counts if stations else counts
        )
    return counts


def _one_for_each_count(columns: Sequence[Column], counts: Collection[Column]) -> list[Column]:
    """Returns columns that mirror the counts' names but for one word, as v_car and v_bus mirror q_car and q_bus."""
    by_words = defaultdict(list)
    for column, count in product(columns, counts):
        own, others = (set(vocabulary.words(each.name)) for each in (column, count))
        if own & others and len(own - others) == len(others - own) == 1 and not "".join(own - others).isdigit():
            by_words[frozenset(own ^ others)].append(column)
    return list(dict.fromkeys(column for alike in by_words.values() if len(alike) > 1 for column in alike))


def _numbered_alike(columns: Sequence[Column]) -> list[Column]:
    """Returns a junction's movements, whose names differ only in a number or letter: "Flow 7", or "A to C"."""
    shapes = [_ARMS.sub("#", column.name) for column in columns]
    usual = Counter(shapes).most_common(1)[0][0] if shapes else ""
    alike = [column for column, shape in zip(columns, shapes, strict=True) if shape == usual]
    return alike if len(alike) >= max(FEWEST_MOVEMENTS, AGREEING_SHARE * len(columns) - 1) else []


def _has_other_traffic(named: Column, numeric: Sequence[Column], sample: Sample) -> bool:
    """Tells whether other columns hold traffic that is not in the one column named as the count."""
    if any(names_traffic(column.name) and _is_outside(column, named, sample) for column in numeric):
        return True
    sums = sums_of(numeric, sample, of_one_site=False).totals().values() if len(numeric) > 2 else ()
    return any({numeric.index(named)} < parts for parts in sums)


def _is_outside(column: Column, named: Column, sample: Sample) -> bool:
    """Tells whether a column cannot be part of the named count: it exceeds it, or is cyclists beside vehicles."""
    is_other_mode = mode_of(column.name).is_unmotorised and mode_of(named.name).says_vehicles
    return is_other_mode or _exceeds(column, named, sample)


def _exceeds(column: Column, other: Column, sample: Sample) -> bool:
    return bool(np.mean(sample.values(column) > sample.values(other)) > 1 - AGREEING_SHARE)


def _is_reference(column: Column, stations: list[Column]) -> bool:
    return vocabulary.is_identifier(column.name) or (
        bool(stations) and vocabulary.station_rank(column.name) is not None
    )


def _keep_running_totals_or_counts(
    unassigned: UnassignedColumns, statistics: dict[Column, ColumnStatistics], sample: Sample, named: list[Column]
) -> list[Column]:
    """Sets aside running totals beside counts, or else whatever is not a running total.

    Returns the columns that equal the rises of running totals, which proves them to be counts.
    """
    running = [
        column for column, stats in statistics.items() if stats.is_running_total() and not sample.is_row_number(column)
    ]
    others = [column for column, stats in statistics.items() if column not in running and stats.level]
    rises = [other for other in others if any(statistics[other].is_rise_of(statistics[column]) for column in running)]
    varying = [
        column for column in others if statistics[column].varies_like_counts() and not sample.is_row_number(column)
    ]
    if running and any(column in named + rises + varying for column in others):
        unassigned.set_aside(running, "running totals, beside counts (--count-columns reads them)")
    elif running:
        unassigned.set_aside(others, "not a running total, as the others are")
    return rises


def _set_aside_by_statistics(
    unassigned: UnassignedColumns,
    statistics: dict[Column, ColumnStatistics],
    sample: Sample,
    has_station: bool,
    spared: list[Column],
) -> None:
    """Sets aside numbers that clearly do not behave as counts, provided that some column is left."""
    is_short = all(len(column.present) <= FEW_VALUES for column in unassigned.columns)
    columns, reasons = unassigned.remaining_of(list(statistics)), {}
    for column in columns:
        stats, is_part = statistics[column], names_traffic(column.name)
        if column in spared:
            continue
        if stats.is_negative():
            reasons[column] = "negative, so not counts"
        elif sample.is_row_number(column) or stats.is_serial():
            reasons[column] = "numbers the rows or the times"
        elif stats.is_steady() and (not is_short or (has_station and not is_part)):
            if has_station or _is_fixed_or_calendar(column, stats, sample):
                reasons[column] = "the same number throughout, or for hours on end, so not counts"
        elif stats.is_code() and (has_station or not is_short) and not is_part:
            reasons[column] = "a few numbers that seldom change, so a status or the like"
    if len(reasons) < len(columns):
        for column, reason in reasons.items():
            unassigned.set_aside_as_implausible([column], reason)
    elif has_station and columns:
        raise _several(columns, "none of them changes as counts do")


def stuck_counters(statistics: Mapping[Column, ColumnStatistics]) -> list[Column]:
    """Returns constant columns that are named like working counters, as "PM4002" is beside "PM4001" and "PM4003".

    Names that start at one digit, as "V1" to "V12" do, may only number the columns, and prove nothing.
    """
    shapes = {column: _NUMBER.sub("#", column.name) for column in statistics}
    numbered = {shape for column, shape in shapes.items() if not _CODE.search(column.name)}
    shapes = {column: shape for column, shape in shapes.items() if shape not in numbered}
    suspects = [column for column in shapes if statistics[column].is_steady() or statistics[column].is_code()]
    if not suspects:
        return []
    varying = Counter(shape for column, shape in shapes.items() if statistics[column].varies_like_counts())
    return [column for column in suspects if varying[shapes[column]] > 1]


def _is_fixed_or_calendar(column: Column, stats: ColumnStatistics, sample: Sample) -> bool:
    """Tells whether a steady column among columns of stations is a constant, a date or a code, and no stuck counter."""
    if len(column.present) == 1:
        return not column.mostly_blank()
    if stats.values.min() > 0 and column.is_steady() and column.filled().all():
        days = sample.time - sample.clock
        is_daily = len(set(zip(days, sample.values(column), strict=True))) == len(set(days)) > 1
        if is_daily and stats.values.max() <= LAST_DAY_OF_YEAR:
            return True
        if np.count_nonzero(np.diff(stats.values)) >= len(column.present):  # it goes back and forth
            return stats.is_code()
        raise InputError(
            f"{shown(column.label)} hardly changes, so it may number the stations; "
            f"give --station-columns {as_flag_value([column])}, or name the counts with --count-columns"
        )
    return stats.is_code()


def _unproven_totals(counts: Sequence[Column], sample: Sample) -> list[Column]:
    """Returns the columns named as a total that no other exceeds, though no sum of the others matches them."""
    return [
        total
        for total in counts
        if vocabulary.mentions_total(total.name)
        and vocabulary.place_words(total.name) <= {"motor"}
        and not {"in", "out"} & set(vocabulary.words(total.name))
        and not any(_exceeds(other, total, sample) for other in counts)
    ]


def _is_mostly_made_up(total: Column, counts: Sequence[Column], sample: Sample) -> bool:
    """Tells whether other stations make up half of a total. Beside a few of its classes, the total is the count."""
    others = [column for column in counts if column is not total]
    are_classes = all(mode_of(column.name).is_class for column in others)
    return not are_classes and bool(2 * np.nansum(list(map(sample.values, others))) >= np.nansum(sample.values(total)))


def _check_certain(
    counts: list[Column],
    sample: Sample,
    named: list[Column],
    doubtful: list[Column],
    known_counts: Collection[Column],
) -> None:
    """Raises InputError if several columns could be the counts and nothing decides between them."""
    if not any(column.name for column in counts):
        raise _several(counts, "the file has no column names")
    if named:
        raise _several(counts, "each is named as the count", named[:1])
    modes = [mode_of(column.name) for column in counts]
    are_classes = all(mode.is_class or mode.is_everything or mode.says_of_which for mode in modes)
    if not are_classes and (totals := _unproven_totals(counts, sample)):
        raise _several(counts, f"{shown(totals[0].label)} may hold the others, but is not their sum", totals[:1])
    if doubtful:
        sure = [column for column in counts if column not in doubtful]
        raise _several(
            counts,
            f"{listed([column.label for column in doubtful])} may be speeds, or hold the same passers-by as others",
            sure,
        )
    if any(len(column.name) == 1 and column.name.isalpha() and column not in known_counts for column in counts):
        raise _several(counts, "a letter may stand for a count or for a measure", counts[:1])


def _several(counts: Sequence[Column], cause: str, likeliest: Sequence[Column] = ()) -> InputError:
    names = listed([column.label for column in counts], COLUMNS_LISTED)
    return InputError(
        f"several columns could hold counts ({names}): {cause}; "
        f"name those that do, such as --count-columns {as_flag_value(likeliest or counts[-1:])}"
    )
