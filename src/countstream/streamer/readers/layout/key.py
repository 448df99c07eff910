"""Finds the columns that identify each row's station and category.

Column names are tried first. If a time still has several rows, a greedy search adds the fewest columns that tell them
apart.
"""

from collections.abc import Sequence

import numpy as np

from countstream.streamer.readers.layout.sample import Sample, split_groups
from countstream.streamer.readers.layout.time_columns import is_temporal
from countstream.streamer.readers.layout.unassigned import UnassignedColumns
from countstream.streamer.readers.modes import mode_of
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.numbers import holds_fractions, holds_numbers
from countstream.streamer.tables.report import too_many
from countstream.streamer.tables.table import Codes, Column

DOUBTFUL_RANK = 3  # From this value of `vocabulary.station_rank` on, a column may hold anything.
FEW_ROWS = 12  # With fewer rows, the way in which a column changes shows nothing.
UNIQUE_SHARE = 0.9  # With this many distinct times for each row, the rows do not share their times.

MOST_REPEATS_LEFT = 0.95  # A column is added to the key only if it leaves at most this share of the repeated rows.
RECURRING_SHARE = 0.7  # At least this share of a label's values come again at the next time.
# A column that makes more series than this for each row of one time is cutting series into pieces.
MOST_SERIES_PER_ROW = 1.5
LONGEST_KEY = 6


def named_station(unassigned: UnassignedColumns, times: int) -> list[Column]:
    """Returns the column most clearly named as the station. In a tie, the one with the most values wins."""
    ranked = []
    for column in unassigned.columns:
        rank = vocabulary.station_rank(column.name)
        if rank is not None and (rank == 0 or not holds_numbers(column) or _identifies_stations(column, rank, times)):
            ranked.append((rank, -len(column.present), column.position, column))
    return [min(ranked)[-1]] if ranked else []


def _identifies_stations(column: Column, rank: int, times: int) -> bool:
    """Tells whether numbers identify stations: "id" may number the rows, and "Totem" may be one station's counts."""
    rows = len(column.codes)
    if rank >= DOUBTFUL_RANK:
        return vocabulary.is_identifier(column.name) and len(column.present) <= max(rows / 2, rows / times)
    return vocabulary.is_identifier(column.name) or _could_be_stations(column, times)


def unnamed_station(unassigned: UnassignedColumns, times: int, has_counts: bool) -> list[Column]:
    """Returns the table's only column of text, unless each station has its own column of counts."""
    texts = unassigned.where(lambda column: not holds_numbers(column) and column.present)
    is_only = len(texts) == 1 and (has_counts or len(unassigned.columns) == 2)
    return texts if is_only and _could_be_stations(texts[0], times) else []


def station_of_vehicles(unassigned: UnassignedColumns) -> list[Column]:
    """Finds the station in rows of single vehicles: a column of codes, or a text that comes in long runs."""

    def is_likely(column: Column) -> bool:
        is_code = column.mostly(lambda text: len(text) > 3 and text.isalnum() and not text.isalpha())
        is_label = is_code or (column.is_steady() and not holds_numbers(column))
        return is_label and len(column.present) > 1 and FEW_ROWS * len(column.present) <= len(column.codes)

    return unassigned.where(is_likely)[:1]


def station_beside_classes(unassigned: UnassignedColumns, sample: Sample, column: Column) -> list[Column]:
    """Returns a column with one code throughout as the station, if `column` turns out to hold vehicle classes."""

    def names_its_classes(other: Column) -> bool:
        is_twin = len(other.present) == len(column.present) == sample.series([column, other]).max() + 1
        return is_twin and other.mostly(lambda text: mode_of(text).is_class)

    codes = unassigned.where(_is_one_code)
    return codes[:1] if codes and any(map(names_its_classes, [column, *unassigned.columns])) else []


def has_one_code(unassigned: UnassignedColumns) -> bool:
    """Tells whether an unused column has the same code in every row, which may be the table's only station."""
    return bool(unassigned.where(_is_one_code) or unassigned.set_aside_where(_is_one_code))


def _is_one_code(column: Column) -> bool:
    is_other = is_temporal(column) or vocabulary.is_auxiliary(column.name)
    return len(column.present) == 1 and holds_codes(column) and not is_other


def _could_be_stations(column: Column, times: int) -> bool:
    """Tells whether rows share their times or come in runs, as the rows of several stations do."""
    rows = len(column.codes)
    return times < rows * UNIQUE_SHARE or column.is_steady() or rows < FEW_ROWS


class _Rows:
    """The sampled rows that have counts, with their times and counts coded as numbers from 0."""

    def __init__(self, sample: Sample, counts: Sequence[Column], weight: int) -> None:
        values = np.array([sample.values(column) for column in counts])
        self.kept = np.flatnonzero(np.isfinite(values).any(axis=0))
        self.rows = sample.rows[self.kept]
        self.time = np.unique(sample.time[self.kept], return_inverse=True)[1]
        mixed = np.sqrt(np.arange(2, len(counts) + 2)) @ np.nan_to_num(values[:, self.kept], nan=-1)
        self._counts = np.unique(mixed, return_inverse=True)[1]
        self._weight = weight

    def clashes(self, series: Codes) -> int:
        """Counts the rows that disagree with another of the same series and time, if too many for corrections."""
        slot = split_groups(series, self.time)
        slots, versions = (
            series[np.unique(codes, return_index=True)[1]] for codes in (slot, split_groups(slot, self._counts))
        )
        sizes, extra = np.bincount(series), np.bincount(versions) - np.bincount(slots)
        if 2 * extra.sum() >= len(series) > 2:
            return int(extra.sum())
        return sum(
            int(extra[each])
            for each in np.flatnonzero(extra)
            if too_many(extra[each] * self._weight, sizes[each] * self._weight)
        )

    def repeats(self, series: Codes) -> int:
        return len(series) - int(split_groups(series, self.time).max()) - 1

    def most_at_once(self, series: Codes) -> int:
        """Sums over the series the largest number of rows that each has at one time."""
        slot = split_groups(series, self.time)
        most = np.zeros(series.max() + 1, np.int64)
        np.maximum.at(most, series, np.bincount(slot)[slot])
        return int(most.sum())

    def recurs(self, series: Codes) -> bool:
        """Tells whether most rows are followed by a row of the same series at the next time."""
        _, first, sizes = np.unique(split_groups(series, self.time), return_index=True, return_counts=True)
        again = (np.diff(series[first]) == 0) & (np.diff(self.time[first]) == 1) & (np.diff(sizes) == 0)
        return bool(sizes[:-1][again].sum() >= RECURRING_SHARE * (self.time < self.time.max()).sum())


def complete_key(
    sample: Sample, key: Sequence[Column], candidates: Sequence[Column], counts: Sequence[Column], weight: int
) -> list[Column]:
    """Returns the fewest candidates that, with the key, leave each series one row at a time.

    A row holds `weight` times.
    """
    candidates = [column for column in candidates if len(column.present) > 1 and column.name]
    if not candidates or not counts or not len((rows := _Rows(sample, counts, weight)).kept):
        return []
    series = split_groups(np.zeros(len(rows.kept), np.int64), sample.series(key)[rows.kept])
    at_first = clashes = rows.clashes(series)
    added: list[Column] = []
    while clashes and len(added) < LONGEST_KEY:
        choices = []
        room = MOST_SERIES_PER_ROW * rows.most_at_once(series)
        for column in candidates:
            finer = split_groups(series, column.codes[rows.rows])
            if _is_label(column, rows, finer, fits=finer.max() < room, is_first=not key and not added, weight=weight):
                is_known = vocabulary.is_identifier(column.name) or vocabulary.station_rank(column.name) is not None
                ranking = holds_fractions(column), not is_known, not holds_codes(column)
                score = rows.repeats(finer), finer.max(), ranking, column.position
                choices.append((score, column, finer))
        if not choices or (best := min(choices, key=lambda choice: choice[0]))[0][0] > MOST_REPEATS_LEFT * rows.repeats(
            series
        ):
            break
        _, column, series = best
        clashes = rows.clashes(series)
        added.append(column)
    return sorted(added, key=lambda column: column.position) if 2 * clashes < at_first else []


def identifies(sample: Sample, column: Column, label: Sequence[Column]) -> bool:
    """Tells whether each of a column's values belongs to one label, as a detector's number does."""
    labels, own, both = (int(sample.series(key).max()) + 1 for key in (label, [column], [*label, column]))
    return both == own and (labels > 1 or holds_codes(column))


def holds_codes(column: Column) -> bool:
    """Tells whether the values have more digits than a lane or a class has."""
    return column.mostly(lambda text: sum(map(str.isdigit, text)) > 2)


def _is_label(column: Column, rows: _Rows, series: Codes, *, fits: bool, is_first: bool, weight: int) -> bool:
    """Tells whether a column labels series. Row numbers and counts tell rows apart too, but do not recur."""
    if weight == 1 and 2 * series.max() >= len(series) and rows.time.any():
        return False
    if column.is_steady():
        return True
    if not holds_numbers(column):
        return fits or is_first
    return fits and rows.recurs(series) and (bool(rows.time.any()) or weight > 1)
