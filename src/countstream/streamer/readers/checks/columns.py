"""Checks that the columns chosen as counts behave as counts, and that no column of counts was left unused."""

from collections.abc import Sequence

import numpy as np

from countstream.streamer.contract.errors import InputError
from countstream.streamer.readers.checks.derived import find_derived
from countstream.streamer.readers.checks.likeness import (
    FLAGS,
    check_editions,
    find_unlike_counts,
    warn_of_twins,
    warn_of_unknown_names,
)
from countstream.streamer.readers.courses import CALM, Course, Floats
from countstream.streamer.readers.layout.counts import stuck_counters
from countstream.streamer.readers.layout.sample import Sample
from countstream.streamer.readers.layout.selection import pasted
from countstream.streamer.readers.layout.totals import sums_of
from countstream.streamer.readers.layout.undecided import COLUMNS_LISTED, Undecided
from countstream.streamer.readers.modes import mode_of, names_traffic
from countstream.streamer.readers.statuses import is_status
from countstream.streamer.readers.sums import AGREEING_SHARE, NEAREST
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.numbers import holds_numbers
from countstream.streamer.tables.report import Report, listed
from countstream.streamer.tables.table import Column

IN_STEP = 0.7  # Counts with the same daily pattern have at least this correlation.
FEWEST_BINS = 3  # It takes this many columns such as "20-30 mph" to conclude that they are bins of vehicles.


def check_used(
    counts: list[Column], rest: Undecided, sample: Sample, key: Sequence[Column], of_one_place: bool, report: Report
) -> list[Column]:
    """Returns the columns that behave as counts, and sets the others aside."""
    if len(counts) < 2:
        return counts
    by_column = sample.courses(counts, key)
    courses = {column.label: course for column, course in by_column.items()}
    for label, reason in find_derived(courses).items():
        rest.set_aside([column for column in counts if column.label == label], f"{reason} (--count-columns reads it)")
        counts = [column for column in counts if column.label != label]
        del courses[label]
    vouched = {name for each in rest.sums for name in (each.total, *each.parts)}
    vouched.update(column.label for column in ([] if of_one_place else stuck_counters(by_column)))
    for column in counts:
        has_more_values = courses[column.label].has_two_values and len(column.present) > 3  # in unsampled rows
        if has_more_values or names_traffic(column.name) or vocabulary.is_count(column.name):
            vouched.add(column.label)
    in_no_total = {name for each in rest.sums for name in each.outside} if of_one_place else set()
    unlike = find_unlike_counts(courses, vouched, of_one_place, in_no_total)
    sure = [column for column in counts if column.label not in {*unlike.flags, *unlike.doubtful, *unlike.odd}]
    unlike.settle(report, f"name the counts, such as --count-columns {pasted(sure[:NEAREST])}")
    rest.set_aside_as_unlike_counts([column for column in counts if column.label in unlike.flags], FLAGS)

    def advice(names: Sequence[str]) -> str:
        return f"--count-columns {pasted([column for column in sure if column.name in names])}"

    check_editions({column.name: courses[column.label] for column in sure}, advice)
    warn_of_twins({column.label: courses[column.label] for column in sure if column.label not in vouched}, report)
    warn_of_unknown_names(
        [column.name for column in sure], {column.name for column in sure if column.label in vouched}, advice, report
    )
    return [column for column in counts if column.label not in unlike.flags]


def warn_of_faulty_counters(
    counts: list[Column], rest: Undecided, sample: Sample, has_stations: bool, report: Report
) -> None:
    """Warns of columns that were set aside for their numbers alone, since they may be stuck or dead counters.

    Where the rows name their stations, only a lane, a direction or a class can be such a counter.
    """
    are_stations = not (has_stations or any(vocabulary.is_count(column.name) for column in counts))

    def may_be_a_counter(column: Column) -> bool:
        if vocabulary.is_known(column.name) or vocabulary.is_remark(column.name) or is_status(column, counts):
            return False
        if not (names_traffic(column.name) or (are_stations and column.name)):
            return False
        course = sample.courses([column], ())[column]
        is_computed = course.fractions > 0.5 or course.is_serial() or sample.numbers_rows(column)
        return course.is_steady() or not is_computed

    if faulty := list(filter(may_be_a_counter, rest.unlike_counts)):
        every = sorted([*counts, *faulty], key=lambda column: column.position)
        report.warn(
            f"left out {listed([column.label for column in faulty], COLUMNS_LISTED)} as unlike counts, though a "
            f"stuck or dead counter is so too; otherwise give --count-columns {pasted(every)}"
        )


def check_unused(counts: list[Column], rest: Undecided, sample: Sample, key: Sequence[Column], report: Report) -> None:
    """Warns or raises InputError if a column that was left out for its name rises and falls with the counts."""
    by_name = rest.recalled(lambda column: not column.name or vocabulary.is_remark(column.name))
    unused = [column for column in [*rest.columns, *by_name] if holds_numbers(column)][: 2 * NEAREST]
    if not unused:
        return
    courses = sample.courses([*counts, *unused], key)
    first = courses[counts[0]]
    traffic = Course(np.nansum([courses[column].cells for column in counts], axis=0), first.owners)
    used = [traffic, *(courses[column] for column in counts[:NEAREST])]
    unused = [column for column in unused if courses[column].correlation(traffic) >= IN_STEP]
    unused = [column for column in unused if courses[column].is_lively()]
    unused = [column for column in unused if not traffic.is_rise_of(courses[column])]
    unused = [column for column in unused if min(map(courses[column].closeness, used)) >= CALM]
    if unused:
        columns = [*counts[:NEAREST], *unused]
        sums = sums_of(columns, sample, of_one_place=False).totals()
        explained = {columns[place] for total, parts in sums.items() for place in (total, *parts)}
        unused = [column for column in unused if column not in explained]
    if not unused:
        return
    measures = [courses[column].cells for column in unused if vocabulary.is_remark(column.name)]
    are_bins = len(measures) >= FEWEST_BINS and _exceeds(np.nansum(measures, axis=0), traffic)

    def may_be_other_traffic(column: Column) -> bool:
        if vocabulary.is_remark(column.name):  # a station may be called "Speed Street"
            return are_bins or (not key and counts[0].position < column.position < counts[-1].position)
        is_other_mode = mode_of(column.name).is_unmotorised and not mode_of(column.name).others
        return not column.name or is_other_mode or _exceeds(courses[column].cells, traffic)

    if beyond := list(filter(may_be_other_traffic, unused)):
        raise InputError(
            f"{listed([column.label for column in beyond], 10)} may be counts too, beside "
            f"{listed([column.label for column in counts])}; "
            f"name all that are, such as --count-columns {pasted([*counts, *beyond])}"
        )
    labels = listed([column.label for column in unused], 10)
    report.warn(f"left out {labels}, despite rising and falling with the counts (--count-columns reads them)")


def _exceeds(cells: Floats, traffic: Course) -> bool:
    """Tells whether the cells exceed the traffic too often to be a class within it."""
    return bool(np.mean(cells > traffic.cells) > 1 - AGREEING_SHARE)
