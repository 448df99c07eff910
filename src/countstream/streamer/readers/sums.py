"""Finds the columns that are sums of other columns, so that no vehicle is counted twice.

Names and non-negative least squares propose the parts of each column. A proposal is accepted if the sum holds in most
rows, and holds too closely for independent Poisson counts.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from itertools import accumulate, combinations
from typing import NamedTuple

import numpy as np

from countstream.streamer.readers.column_statistics import Floats
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.table import Mask, Rows

TRIED_ROWS = 400
MOST_COMPARED = 48  # Searches that compare columns with each other look at no more than this many.
FEW_COLUMNS, FEW_GROUPS = 4, 7  # Among this many columns, or groups of columns, every combination is tried.
# A relation holds if it does in this share of the rows. Agencies fill in some totals without their parts.
AGREEING_SHARE = 0.9
EXACT_SHARE = 0.6  # This share of the rows is enough if they agree exactly.
SHORTFALLS = (0.03, 0.1)  # The shares of a total that may be unclassified, and so in none of its parts.
# The log odds against a coincidence that are needed without support from the names, and with it.
LOG_ODDS_UNNAMED, LOG_ODDS_NAMED = 15, 4
LEAST_PER_ROW = 0.3  # The mean log odds that each row must add, since small numbers often agree by chance.
KEPT_SHARES = (0.8, 0.6, 0.6, 0.6)  # The share of the rows that each trimmed fit keeps for the next.


class ProvenSum(NamedTuple):
    """A sum that holds in the data, by the names of its series. The total is blank if the file has none."""

    total: str
    parts: frozenset[str]
    outside: frozenset[str] = frozenset()  # series that are surely not among the parts, however rare they are

    @classmethod
    def among(cls, names: Sequence[str], values: Floats, total: int, parts: Collection[int]) -> "ProvenSum":
        """Builds the record. A series is outside if the parts fill the total in nearly all hours when it is above 0."""
        is_full = values[total] == np.nansum(values[list(parts)], axis=0)
        is_above = values > 0
        is_outside = (is_above & is_full).sum(axis=1) > AGREEING_SHARE * is_above.sum(axis=1)
        outside = set(np.flatnonzero(is_outside).tolist()) - {total, *parts}
        return cls(names[total], *(frozenset(names[index] for index in indexes) for indexes in (parts, outside)))


class Sums:
    """Searches columns for sums. `values` has a row for each name, with NaN where there is no count."""

    def __init__(self, names: Sequence[str], values: Floats, of_one_site: bool) -> None:
        self._names = names
        self._values = np.where(values < 0, np.nan, values)
        self._of_one_place = of_one_site
        self._parts: dict[int, list[int]] = {}
        self.incomplete: list[int] = []  # the totals of which `totals` found only some parts

    def totals(self) -> dict[int, set[int]]:
        """Returns the index of each total, with those of the columns that make it up and are not totals themselves."""
        for column in np.argsort(np.nansum(self._values, axis=1), kind="stable").tolist():
            if parts := self._parts_of(column):
                self._parts[column] = parts
        return {total: self._leaves(total) for total in self._parts}

    def breakdowns(self) -> tuple[list[int], list[int]] | None:
        """Returns two sets of columns with the same sum, such as classes and directions. The later set comes second."""
        live = np.flatnonzero(np.nansum(self._values, axis=1) > 0)
        values = self._cells(live.tolist(), spread_rows(~np.isnan(self._values[live].sum(axis=0))))
        if not 4 <= len(live) <= MOST_COMPARED:
            return None
        for first, second in _equal_sets(values):
            if min(len(first), len(second)) > 1 and self._share(
                values[second].sum(axis=0), values[first], LOG_ODDS_UNNAMED
            ):
                return live[first].tolist(), live[second].tolist()
        return None

    def _parts_of(self, column: int) -> list[int]:
        """Returns the best proposal for a column's parts, or an empty list if it is not a total."""
        name, row = self._names[column], self._values[column]
        is_named = vocabulary.mentions_total(name) or vocabulary.is_count(name)
        rows = spread_rows(row > 0 if (row > 0).any() else row == 0)
        others = range(len(self._names)) if is_named and not vocabulary.place_words(name) else self._near(column)
        within = self._within(column, [other for other in others if other != column], rows)
        # The names propose three sets of parts. For "Quay total", the first has longer names such as "Quay total in".
        # The second has all columns that are not yet parts of another total, and the third those of them with "Quay".
        longer = [other for other in within if _extends(self._names[other], name)]
        plain = [other for other in within if other not in self._parts]
        alike = [other for other in plain if vocabulary.place_words(name) & vocabulary.place_words(self._names[other])]
        proposals: list[tuple[list[int], float]] = [
            (longer, 0),
            (plain if is_named else [], 0),
            (alike if is_named else [], 0),
        ]
        rows = spread_rows(
            np.isfinite(row) & ((row > 0) | (np.nansum(self._values[within[:MOST_COMPARED]], axis=0) > 0))
        )
        rows = rows if len(rows) else spread_rows(row == 0)
        for parts in self._fitted(row[rows], within[: 2 * MOST_COMPARED], rows):
            if is_named or len(parts) > 1:
                proposals.append(
                    (parts, LOG_ODDS_NAMED if is_named and len(parts) > 1 else LOG_ODDS_UNNAMED + len(parts))
                )
        if not self._has_fractions[column]:  # an uptime of at most 1 would otherwise hide in the rounding
            whole = [([part for part in parts if not self._has_fractions[part]], odds) for parts, odds in proposals]
            proposals[:0] = [each for each in whole if each not in proposals and len(each[0]) > 1]
        shares = [self._share(row[rows], self._cells(parts, rows), odds) if parts else 0 for parts, odds in proposals]
        if max(shares):
            return proposals[shares.index(max(shares))][0]
        # Other parts may have been left out of the export.
        if shares_of_it := [other for other in longer if self._is_share(other, column)]:
            self.incomplete.append(column)
        return shares_of_it

    def _cells(self, columns: list[int], rows: Rows) -> Floats:
        return self._values[np.array(columns, np.intp)[:, np.newaxis], rows]

    def _is_share(self, part: int, total: int) -> bool:
        """Tells whether a column is named as a direction or class of the total, and never exceeds it."""
        added = vocabulary.words(self._names[part])[len(vocabulary.words(self._names[total])) :]
        return vocabulary.is_part(" ".join(added)) and not (self._values[part] > self._values[total]).any()

    def _near(self, column: int) -> list[int]:
        """Returns the candidate parts: columns that share a word with this one, and then its neighbours."""
        alike = [self._by_word[word] for word in vocabulary.words(self._names[column])]
        around = range(max(column - MOST_COMPARED, 0), min(column + MOST_COMPARED + 1, len(self._names)))
        named = [other for columns in alike if len(columns) <= MOST_COMPARED for other in columns]
        return list(dict.fromkeys([*named, *sorted(around, key=lambda other: abs(other - column))]))

    @cached_property
    def _has_fractions(self) -> list[bool]:
        return [bool((row % 1 > 0).any()) for row in self._values]

    @cached_property
    def _by_word(self) -> dict[str, list[int]]:
        columns = defaultdict(list)
        for column, name in enumerate(self._names):
            for word in vocabulary.words(name):
                columns[word].append(column)
        return columns

    def _within(self, column: int, others: list[int], rows: Rows) -> list[int]:
        """Returns those of `others` that stay below this column, and do not have it among their own parts."""
        total, parts = self._values[column, rows], self._cells(others, rows)
        known = np.isfinite(parts).sum(axis=1)
        stays_below = (known > 0) & ((parts > total + 1).sum(axis=1) <= (1 - EXACT_SHARE) * known)
        room = np.nansum(np.sign(total - parts), axis=1)
        return [
            other
            for other, is_below, left in zip(others, stays_below.tolist(), room.tolist(), strict=True)
            if is_below
            and (left > 0 or (left == 0 and self._rank(other) < self._rank(column)))
            and not self._holds(other, column)
        ]

    def _rank(self, column: int) -> tuple[bool, bool, int, int]:
        """Ranks equal columns: the total is the one that is named so, or else the one with the shorter name."""
        name = self._names[column]
        return vocabulary.mentions_total(name), vocabulary.is_count(name), -len(vocabulary.words(name)), -column

    def _holds(self, total: int, column: int) -> bool:
        return any(part == column or self._holds(part, column) for part in self._parts.get(total, []))

    def _leaves(self, column: int) -> set[int]:
        return set().union(*map(self._leaves, self._parts[column])) if column in self._parts else {column}

    def _fitted(self, total: Floats, within: list[int], rows: Rows) -> Iterator[list[int]]:
        """Yields sets of columns that may add up to the total. Among a few columns, every set is tried."""
        parts = self._cells(within, rows)
        is_compared = np.isfinite(parts).any(axis=0)
        total, parts = total[is_compared], np.nan_to_num(parts[:, is_compared])
        reaches = parts.sum(axis=0) + len(parts) >= total * (1 - max(SHORTFALLS))
        if not total.any() or 2 * reaches.sum() <= len(total):
            return
        if len(within) <= FEW_COLUMNS:
            yield from (list(some) for size in range(len(within), 0, -1) for some in combinations(within, size))
        else:
            sizes = sorted(zip(within, parts.sum(axis=1).tolist(), strict=True))
            yield from _runs(sizes, float(total.sum()))
            yield from self._groups(sizes, float(total.sum()))
            for weights in _whole_fits(total, parts, non_negative):
                yield [within[index] for index in np.flatnonzero(weights)]

    def _groups(self, sizes: list[tuple[int, float]], wanted: float) -> Iterator[list[int]]:
        """Yields unions of groups of columns, grouped by their first word, whose sums add up to `wanted`."""
        groups: dict[tuple[str, ...], dict[int, float]] = defaultdict(dict)
        for column, size in sizes:
            groups[vocabulary.words(self._names[column])[:1]][column] = size
        for number in range(1, len(groups) + 1) if len(groups) <= FEW_GROUPS else ():
            for chosen in combinations(groups.values(), number):
                if round(sum(sum(group.values()) for group in chosen) - wanted) == 0:
                    yield [column for group in chosen for column in group]

    def _share(self, total: Floats, parts: Floats, odds: float) -> float:
        """Returns the share of rows in which the parts add up to the total, reduced if that took a tolerance.

        It is 0 if too few rows agree, or if the log odds against a coincidence are below `odds`. Those are 0 if the
        names themselves say that this is a total, and then the counts only have to agree with that.
        """
        is_compared, sums = np.isfinite(parts).any(axis=0), np.nansum(parts, axis=0)
        is_informative = is_compared & (total + sums > 0)
        if not is_informative.any():
            return float(is_compared.any() and not odds)
        total, sums = total[is_informative], sums[is_informative]
        rounding = (len(parts) + 1) // 2
        # Each tolerance is a slack in counts, and a share by which the parts may fall short. The first is for parts
        # that were rounded to one decimal, the second for whole numbers, and the rest for vehicles that are in no part.
        tolerances = [(0.06 * len(parts) if (sums % 1).any() else 0.0, 0.0)]
        if len(parts) > 1:
            shortfalls = SHORTFALLS if self._of_one_place or not odds else ()
            tolerances += [(rounding, share) for share in (0, *shortfalls)]
        for looseness, (slack, share) in enumerate(tolerances):
            agrees = (sums <= total + slack) & (sums >= total * (1 - share) - slack)
            if agrees.mean() >= (AGREEING_SHARE if looseness or len(parts) == 1 else EXACT_SHARE):
                found = evidence(total[agrees], sums[agrees], 1 + 2 * slack + share * total[agrees])
                # The rows that agree were picked out of many, so it takes far more evidence if they are not nearly all.
                needed = odds if agrees.mean() >= AGREEING_SHARE else odds + 2 * LOG_ODDS_UNNAMED + len(agrees)
                if found >= needed and (found or not looseness or self._of_one_place):
                    return float(agrees.mean()) / (1 + looseness)
        return 0


def evidence(total: Floats, sums: Floats, window: Floats) -> float:
    """Returns the log odds against independent Poisson counts agreeing to within `window` in each row."""
    if (total + sums < 0).any():  # They are no counts.
        return 0
    is_new = np.diff(total, prepend=-1) != 0
    each = np.log(np.maximum(np.sqrt(2 * np.pi * (total + sums)) / window, 1))[is_new]
    return float(each.sum()) if len(np.unique(total)) > 2 and each.mean() >= LEAST_PER_ROW else 0


def _runs(sizes: list[tuple[int, float]], wanted: float) -> Iterator[list[int]]:
    """Yields runs of adjacent columns whose sums add up to `wanted`. Unlike a fit, this works with very few rows."""
    reached = list(accumulate((size for _, size in sizes), initial=0.0))
    start_at = {round(size): index for index, size in enumerate(reached)}
    for end, size in enumerate(reached):
        if (start := start_at.get(round(size - wanted), end)) < end:
            yield [column for column, _ in sizes[start:end]]


def _equal_sets(values: Floats) -> Iterator[tuple[list[int], list[int]]]:
    """Yields pairs of sets of columns that may have the same sum, from a fit or, with few rows, from adjacent runs."""
    columns, rows = values.shape
    if rows >= columns + 2:
        for last in range(columns - 1, 2, -1):
            for signs in _whole_fits(values[last], values[:last], least_squares):
                yield np.flatnonzero(signs == 1).tolist(), [*np.flatnonzero(signs == -1).tolist(), last]
    else:
        sizes = list(enumerate(values.sum(axis=1).tolist()))
        for start in range(2, columns - 1):
            yield from ((list(range(start)), run) for run in _runs(sizes[start:], float(values[:start].sum())))


def _whole_fits(total: Floats, parts: Floats, solve: Callable[[Floats, Floats], Floats]) -> Iterator[Floats]:
    """Yields weights of -1, 0 or 1 from trimmed least squares: each fit drops the rows that the last one missed."""
    weight, seen = 1 / np.sqrt(total + 1), np.zeros(len(parts))
    for kept in KEPT_SHARES:
        fit = solve((parts * weight).T, total * weight)
        if not np.array_equal(whole := np.rint(fit).clip(-1, 1), seen):
            yield (seen := whole)
        miss = np.abs(total - fit @ parts) / np.sqrt(total + 1)
        if miss.max() < 1e-6:
            return
        weight = (miss <= np.quantile(miss, kept)) / np.sqrt(total + 1)


def non_negative(matrix: Floats, target: Floats) -> Floats:
    from scipy.optimize import nnls  # slow to import, and most files have no use for it

    try:
        return np.asarray(nnls(matrix, target)[0])
    except RuntimeError:  # It did not converge, as it would have on a true sum.
        return np.zeros(matrix.shape[1])


def least_squares(matrix: Floats, target: Floats) -> Floats:
    return np.asarray(np.linalg.lstsq(matrix, target)[0], np.float64)


def spread_rows(wanted: Mask) -> Rows:
    """Returns up to TRIED_ROWS of the wanted rows, evenly spaced."""
    rows = np.flatnonzero(wanted)
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), TRIED_ROWS)).astype(np.intp)]


def _extends(name: str, stem: str) -> bool:
    own = vocabulary.words(stem)
    return bool(own) and len(vocabulary.words(name)) > len(own) and vocabulary.words(name)[: len(own)] == own
