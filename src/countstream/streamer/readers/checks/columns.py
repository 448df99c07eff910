"""Checks that the columns chosen as counts behave as counts, and that no column of counts was left unused."""

from collections.abc import Sequence

import numpy as np

from countstream.streamer.contract.errors import InputError
from countstream.streamer.readers.checks.plausibility import (
    FLAGS,
    check_versions,
    find_implausible_series,
    warn_of_near_copies,
    warn_of_unknown_names,
)
from countstream.streamer.readers.column_statistics import UNDERDISPERSED, ColumnStatistics, Floats
from countstream.streamer.readers.derived import find_derived
from countstream.streamer.readers.layout.counts import stuck_counters
from countstream.streamer.readers.layout.sample import Sample
from countstream.streamer.readers.layout.selection import as_flag_value
from countstream.streamer.readers.layout.totals import sums_of
from countstream.streamer.readers.layout.unassigned import COLUMNS_LISTED, UnassignedColumns
from countstream.streamer.readers.modes import mode_of, names_traffic
from countstream.streamer.readers.statuses import is_status
from countstream.streamer.readers.sums import AGREEING_SHARE, MOST_COMPARED
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.numbers import holds_numbers
from countstream.streamer.tables.report import Report, listed
from countstream.streamer.tables.table import Column

IN_STEP = 0.7  # Counts with the same daily pattern have at least this correlation.
FEWEST_BINS = 3  # It takes this many columns such as "20-30 mph" to conclude that they are bins of vehicles.


def check_used(
    counts: list[Column],
    unassigned: UnassignedColumns,
    sample: Sample,
    key: Sequence[Column],
    of_one_site: bool,
    report: Report,
) -> list[Column]:
    """Returns the columns that behave as counts, and sets the others aside."""
    if len(counts) < 2:
        return counts
    by_column = sample.statistics(counts, key)
    statistics = {column.label: stats for column, stats in by_column.items()}
    for label, reason in find_derived(statistics).items():
        unassigned.set_aside(
            [column for column in counts if column.label == label], f"{reason} (--count-columns reads it)"
        )
        counts = [column for column in counts if column.label != label]
        del statistics[label]
    known_counts = {name for each in unassigned.sums for name in (each.total, *each.parts)}
    known_counts.update(column.label for column in ([] if of_one_site else stuck_counters(by_column)))
    for column in counts:
        has_more_values = statistics[column.label].has_two_values and len(column.present) > 3  # in unsampled rows
        if has_more_values or names_traffic(column.name) or vocabulary.is_count(column.name):
            known_counts.add(column.label)
    in_no_total = {name for each in unassigned.sums for name in each.outside} if of_one_site else set()
    implausible = find_implausible_series(statistics, known_counts, of_one_site, in_no_total)
    sure = [
        column
        for column in counts
        if column.label not in {*implausible.flags, *implausible.doubtful, *implausible.unusual}
    ]
    implausible.settle(report, f"name the counts, such as --count-columns {as_flag_value(sure[:MOST_COMPARED])}")
    unassigned.set_aside_as_implausible([column for column in counts if column.label in implausible.flags], FLAGS)

    def advice(names: Sequence[str]) -> str:
        return f"--count-columns {as_flag_value([column for column in sure if column.name in names])}"

    check_versions({column.name: statistics[column.label] for column in sure}, advice)
    warn_of_near_copies(
        {column.label: statistics[column.label] for column in sure if column.label not in known_counts}, report
    )
    warn_of_unknown_names(
        [column.name for column in sure],
        {column.name for column in sure if column.label in known_counts},
        advice,
        report,
    )
    return [column for column in counts if column.label not in implausible.flags]


def warn_of_faulty_counters(
    counts: list[Column], unassigned: UnassignedColumns, sample: Sample, has_stations: bool, report: Report
) -> None:
    """Warns of columns that were set aside for their numbers alone, since they may be stuck or dead counters.

    Where the rows name their stations, only a lane, a direction or a class can be such a counter.
    """
    are_stations = not (has_stations or any(vocabulary.is_count(column.name) for column in counts))

    def may_be_a_counter(column: Column) -> bool:
        if vocabulary.is_known(column.name) or vocabulary.is_auxiliary(column.name) or is_status(column, counts):
            return False
        if not (names_traffic(column.name) or (are_stations and column.name)):
            return False
        stats = sample.statistics([column], ())[column]
        is_computed = stats.fractions > 0.5 or stats.is_serial() or sample.is_row_number(column)
        return stats.is_steady() or not is_computed

    if faulty := list(filter(may_be_a_counter, unassigned.implausible)):
        every = sorted([*counts, *faulty], key=lambda column: column.position)
        report.warn(
            f"left out {listed([column.label for column in faulty], COLUMNS_LISTED)} as unlike counts, though a "
            f"stuck or dead counter is so too; otherwise give --count-columns {as_flag_value(every)}"
        )


def check_unused(
    counts: list[Column], unassigned: UnassignedColumns, sample: Sample, key: Sequence[Column], report: Report
) -> None:
    """Warns or raises InputError if a column that was left out for its name rises and falls with the counts."""
    by_name = unassigned.set_aside_where(lambda column: not column.name or vocabulary.is_auxiliary(column.name))
    unused = [column for column in [*unassigned.columns, *by_name] if holds_numbers(column)][: 2 * MOST_COMPARED]
    if not unused:
        return
    statistics = sample.statistics([*counts, *unused], key)
    first = statistics[counts[0]]
    traffic = ColumnStatistics(np.nansum([statistics[column].cells for column in counts], axis=0), first.owners)
    used = [traffic, *(statistics[column] for column in counts[:MOST_COMPARED])]
    unused = [column for column in unused if statistics[column].correlation(traffic) >= IN_STEP]
    unused = [column for column in unused if statistics[column].varies_like_counts()]
    unused = [column for column in unused if not traffic.is_rise_of(statistics[column])]
    unused = [column for column in unused if min(map(statistics[column].residual_dispersion, used)) >= UNDERDISPERSED]
    if unused:
        columns = [*counts[:MOST_COMPARED], *unused]
        sums = sums_of(columns, sample, of_one_site=False).totals()
        explained = {columns[index] for total, parts in sums.items() for index in (total, *parts)}
        unused = [column for column in unused if column not in explained]
    if not unused:
        return
    measures = [statistics[column].cells for column in unused if vocabulary.is_auxiliary(column.name)]
    are_bins = len(measures) >= FEWEST_BINS and _exceeds(np.nansum(measures, axis=0), traffic)

    def may_be_other_traffic(column: Column) -> bool:
        if vocabulary.is_auxiliary(column.name):  # a station may be called "Speed Street"
            return are_bins or (not key and counts[0].position < column.position < counts[-1].position)
        is_other_mode = mode_of(column.name).is_unmotorised and not mode_of(column.name).others
        return not column.name or is_other_mode or _exceeds(statistics[column].cells, traffic)

    if beyond := list(filter(may_be_other_traffic, unused)):
        raise InputError(
            f"{listed([column.label for column in beyond], 10)} may be counts too, beside "
            f"{listed([column.label for column in counts])}; "
            f"name all that are, such as --count-columns {as_flag_value([*counts, *beyond])}"
        )
    labels = listed([column.label for column in unused], 10)
    report.warn(f"left out {labels}, despite rising and falling with the counts (--count-columns reads them)")


def _exceeds(cells: Floats, traffic: ColumnStatistics) -> bool:
    """Tells whether the cells exceed the traffic too often to be a class within it."""
    return bool(np.mean(cells > traffic.cells) > 1 - AGREEING_SHARE)
