"""Chooses among columns that count the same vehicles, such as a total and its parts, so that each is read once."""

from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np

from countstream.streamer.readers.column_statistics import COPY_DISPERSION, ColumnStatistics, Floats
from countstream.streamer.readers.derived import find_comparison_figures, find_computed
from countstream.streamer.readers.layout.sample import Sample
from countstream.streamer.readers.layout.unassigned import UnassignedColumns
from countstream.streamer.readers.sums import AGREEING_SHARE, MOST_COMPARED, ProvenSum, Sums
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.table import Column, Rows

PARTS = "parts of a total, which is read instead (--count-columns reads the parts)"
ROWS_IN_A_TOTAL = (2, 3, 4, 6, 12, 24, 48, 96)  # The numbers of rows that may make up an hour or a day.
CORRECTION = 0.2  # Agencies scale their counts by at most this share.


def set_aside_copies(
    unassigned: UnassignedColumns, statistics: Mapping[Column, ColumnStatistics], sample: Sample, of_one_site: bool
) -> None:
    """Sets aside scaled copies, such as FactoredCount beside Count. Equal stations or directions are kept."""

    def is_copy(plain: Column, copy: Column) -> bool:
        if _is_named_after(copy.name, plain.name):
            return statistics[copy].residual_dispersion(statistics[plain]) < COPY_DISPERSION
        is_known = (
            vocabulary.is_part(copy.name) or vocabulary.mentions_total(copy.name) or vocabulary.is_count(copy.name)
        )
        if not of_one_site or is_known or copy.position < plain.position or _is_named_after(plain.name, copy.name):
            return False
        is_as_large = abs(statistics[copy].level - statistics[plain].level) < CORRECTION * statistics[plain].level
        return is_as_large and statistics[copy].residual_dispersion(statistics[plain]) < COPY_DISPERSION

    columns = unassigned.remaining_of(list(statistics))
    indexes = range(len(columns) if len(columns) <= MOST_COMPARED else 0)
    pairs = [(plain, copy) for plain, copy in permutations(indexes, 2) if is_copy(columns[plain], columns[copy])]
    sums = _all_sums(columns, sample) if pairs else []
    for plain, copy in pairs:
        # By far the larger of two directions is close to its total, too.
        if not any({columns[plain], columns[copy]} <= members and len(members) > 2 for members in sums):
            unassigned.set_aside(
                unassigned.remaining_of([columns[copy]]), "the same counts as in another column, or a multiple of them"
            )


def _all_sums(columns: Sequence[Column], sample: Sample) -> list[set[Column]]:
    """Returns each total with its parts, once for each way in which it is divided."""
    sums: list[set[Column]] = []
    while totals := sums_of(columns, sample, of_one_site=False).totals():
        sums += [{columns[index] for index in (total, *parts)} for total, parts in totals.items()]
        parts = set().union(*totals.values())
        columns = [column for index, column in enumerate(columns) if index not in parts]
    return sums


def set_aside_derived(
    unassigned: UnassignedColumns, statistics: Mapping[Column, ColumnStatistics], sample: Sample
) -> None:
    """Sets aside averages and forecasts, and then, among the fewer columns left, differences and weighted sums."""
    columns = unassigned.remaining_of(list(statistics))
    names = [column.name for column in columns]
    for index, reason in find_comparison_figures(names, [statistics[column] for column in columns]).items():
        unassigned.set_aside([columns[index]], reason)
    if columns := unassigned.remaining_of(columns):
        values = np.array(list(map(sample.values, columns)))
        for index, reason in find_computed([column.name for column in columns], values).items():
            unassigned.set_aside([columns[index]], reason)


def _is_named_after(name: str, stem: str) -> bool:
    own, longer = set(vocabulary.words(stem)), set(vocabulary.words(name))
    return own < longer and not vocabulary.mentions_total(" ".join(longer - own))


def sums_of(columns: Sequence[Column], sample: Sample, of_one_site: bool) -> Sums:
    return Sums([column.name for column in columns], np.array(list(map(sample.values, columns))), of_one_site)


def set_aside_totals_or_parts(
    unassigned: UnassignedColumns, columns: Sequence[Column], sample: Sample, has_station: bool, of_one_site: bool
) -> set[Column]:
    """Sets aside either the total or the parts of each sum. Returns all columns in any sum, which are surely counts."""
    in_sums: set[Column] = set()
    while len(columns := unassigned.remaining_of(columns)) > 1:
        sums = sums_of(columns, sample, of_one_site=False)
        found = sums.totals()
        if sums.incomplete:  # these parts must not stand in for their total in a larger sum
            shares = [columns[part] for part in sorted(set().union(*(found[total] for total in sums.incomplete)))]
            in_sums.update(shares, (columns[total] for total in sums.incomplete))
            unassigned.set_aside(shares, PARTS)
            continue
        breakdowns = None if found else sums.breakdowns()
        if has_station and not (found or breakdowns):  # sums that fall short come last, as they can be mistaken
            found = sums_of(columns, sample, of_one_site=True).totals()
        if found:
            totals = {columns[total]: {columns[part] for part in parts} for total, parts in found.items()}
            _add_dead_parts(totals, columns, sample, has_station)
            in_sums.update(totals, *totals.values())
            labels, values = [column.label for column in columns], np.array(list(map(sample.values, columns)))
            unassigned.sums += [
                ProvenSum.among(labels, values, columns.index(total), list(map(columns.index, parts)))
                for total, parts in totals.items()
            ]
            staying = _totals_to_read(totals, has_station, of_one_site)
            parts = set().union(*(totals[total] for total in staying))
            inner = [total for total in totals if total not in staying and totals[total] <= parts]
            unassigned.set_aside([column for column in columns if column in parts or column in inner], PARTS)
            others = [total for total in unassigned.remaining_of(columns) if total in totals and total not in staying]
            unassigned.set_aside(others, "the total of other columns")
        elif breakdowns:
            first, second = ([columns[index] for index in indexes] for indexes in breakdowns)
            in_sums.update(first, second)
            unassigned.sums.append(ProvenSum("", frozenset(column.label for column in first)))
            unassigned.set_aside(second, "the same total as other columns, divided otherwise")
        else:
            break
    return in_sums


def set_aside_sums_over_time(
    unassigned: UnassignedColumns, statistics: Mapping[Column, ColumnStatistics], sample: Sample, rows: Rows
) -> None:
    """Sets aside the largest columns if they total several rows, as the last hour's total does beside its quarters."""
    columns = sorted(unassigned.remaining_of(list(statistics)), key=lambda column: statistics[column].level)
    cells = {column: sample.values(column)[rows] for column in statistics}
    while len(columns) > 1:
        largest = columns.pop()
        others = [cells[column] for column in statistics if column is not largest][: 2 * MOST_COMPARED]
        everything = np.nansum([cells[column] for column in columns], axis=0)
        if not any(_sums_rows(cells[largest], each) for each in [everything, *others]):
            return
        unassigned.set_aside([largest], "the total of several rows")


def _sums_rows(totals: Floats, cells: Floats) -> bool:
    """Tells whether each total is the sum of a run of cells that ends in its row, or of one that starts there."""
    rows = np.flatnonzero(totals > 0)
    reached = np.concatenate([[0], np.nancumsum(cells)])
    for length in ROWS_IN_A_TOTAL if len(np.unique(totals[rows])) > 1 else ():
        for starts in (rows + 1 - length, rows):
            sums = reached[(starts + length).clip(0, len(cells))] - reached[starts.clip(0)]
            fits = (starts >= 0) & (starts + length <= len(cells))
            agrees = (sums == totals[rows]) & (sums > cells[rows])
            if len(np.unique(sums[agrees])) > 1 and agrees[fits].sum() >= max(AGREEING_SHARE * fits.sum(), 2):
                return True
    return False


def _totals_to_read(totals: dict[Column, set[Column]], has_station: bool, of_one_site: bool) -> list[Column]:
    """Returns the stations' own totals. They are read instead of their parts, which agencies more often leave out."""
    largest_first = sorted(totals, key=lambda total: (-len(totals[total]), total.position))
    named = [total for total in largest_first if _is_of_one_station(total, totals[total], has_station)]
    staying: list[Column] = []
    taken: set[Column] = set()
    for total in [*named, *(largest_first if named and of_one_site else [])]:  # a station's modes are treated alike
        if taken.isdisjoint(totals[total]):
            staying.append(total)
            taken |= totals[total]
    return staying


def _is_of_one_station(total: Column, parts: set[Column], has_station: bool) -> bool:
    names = [part.name for part in parts]
    if any(map(vocabulary.mentions_turn, names)):  # a junction is counted for the sake of its movements
        return False
    are_parts = has_station or all(vocabulary.is_part(name) or vocabulary.mentions_total(name) for name in names)
    return vocabulary.names_a_place(total.name, names) or (vocabulary.is_count(total.name) and are_parts)


def _add_dead_parts(
    totals: dict[Column, set[Column]], columns: Sequence[Column], sample: Sample, has_station: bool
) -> None:
    """Adds columns of zeros to a total's parts by their name or position, since arithmetic cannot assign them."""
    dead = [column for column in columns if not (sample.values(column) > 0).any() and column not in totals]
    for total, parts in totals.items():
        positions = [column.position for column in (total, *parts)]
        for column in dead:
            is_among = min(positions) <= column.position <= max(positions) + 1
            if is_among and (has_station or vocabulary.names_a_place(total.name, [column.name])):
                parts.add(column)
