"""Finds series that were computed from the counts beside them, and so must not be added to them.

These are averages and forecasts, differences such as in less out, weighted sums such as passenger car units,
percentages, and the number of people inside a building. Plain totals are left to `sums`.
"""

from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np

from countstream.streamer.readers.column_statistics import (
    BUSY_ENOUGH,
    COPY_DISPERSION,
    ENOUGH_STEPS,
    MIN_STEPS,
    UNDERDISPERSED,
    ColumnStatistics,
    Floats,
)
from countstream.streamer.readers.measures import UNRELATED
from countstream.streamer.readers.sums import (
    AGREEING_SHARE,
    LOG_ODDS_UNNAMED,
    MOST_COMPARED,
    evidence,
    least_squares,
    non_negative,
    spread_rows,
)
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.table import Mask

FEWEST_DEFICITS = 3  # This many hours in which more go out than come in reveal a difference that is not named as one.

COMPARISON_FIGURE = "an average, a forecast or the like, beside the counts"
BALANCE = "the difference of two other series, such as in less out"
WEIGHTED_SUM = "a weighted sum of other series, such as car units or a mean of directions"

ROUNDING = 0.5  # The largest error of one rounding. Half of a sum has it in every second row.
SUMMED_ROUNDING = 2.0  # The standard error of an hour whose parts were each rounded, with a margin.

# A wider table has too many columns to compare each with each, and is most likely a network of stations.
MOST_COLUMNS = 12
SMALL_COUNT = 25  # A percentage of at most this many vehicles can take only a quarter of the values from 0 to 100.
LEAST_EVIDENCE = 15.0  # The negative logarithm of the chance that true counts would all have been possible percentages.


def find_comparison_figures(names: Sequence[str], statistics: Sequence[ColumnStatistics]) -> dict[int, str]:
    """Returns the series that are named as averages or forecasts and correlate with a count, with reasons."""
    named = [index for index, name in enumerate(names) if vocabulary.is_comparison_figure(name)]
    if any(map(vocabulary.mentions_size_or_side, names)):
        named = [index for index in named if not vocabulary.may_name_the_middle(names[index])]
    counts = [stats for index, stats in enumerate(statistics[:MOST_COMPARED]) if index not in named]

    def follows_a_count(own: ColumnStatistics) -> bool:
        return any(2 * count.level >= own.level and own.correlation(count) > UNRELATED for count in counts)

    return {index: COMPARISON_FIGURE for index in named if follows_a_count(statistics[index])}


def find_computed(names: Sequence[str], values: Floats, rounding: float = ROUNDING) -> dict[int, str]:
    """Returns the indexes of differences and weighted sums, with reasons. `values` has a row for each name."""
    indexes = range(len(names) if len(names) <= MOST_COMPARED else 0)
    balances = [index for index in indexes if _is_balance(index, names, values)]
    left = [index for index in range(len(names)) if index not in balances]
    weighted = [left[index] for index in weighted_sums(values[left], rounding)]
    return dict.fromkeys(balances, BALANCE) | dict.fromkeys(weighted, WEIGHTED_SUM)


def _is_balance(index: int, names: Sequence[str], values: Floats) -> bool:
    """Tells whether a series is in less out. That looks like a part, since in is then the total of it and out.

    It is recognised by its name, or by being negative or missing in exactly the hours when out exceeds in.
    """
    own, is_named = values[index], vocabulary.is_balance(names[index])
    rows, lacks_count = spread_rows(own > 0), ~(own >= 0)
    if len(rows) < MIN_STEPS or not (is_named or lacks_count.sum() >= FEWEST_DEFICITS):
        return False
    cells = values[:, rows]
    for coming in np.flatnonzero((cells > cells[index]).any(axis=1)).tolist():
        for going in np.flatnonzero((cells[coming] - cells == cells[index]).mean(axis=1) >= AGREEING_SHARE).tolist():
            if going == index or vocabulary.mentions_total(names[coming]) > vocabulary.mentions_total(names[going]):
                continue
            is_known = (values[coming] > 0) & (values[going] > 0)
            is_deficit, is_lacking = is_known & (values[coming] < values[going]), is_known & lacks_count
            needed = max(FEWEST_DEFICITS, AGREEING_SHARE * (is_deficit | is_lacking).sum())
            if is_named or (is_deficit & is_lacking).sum() >= needed:
                return True
    return False


def weighted_sums(values: Floats, rounding: float = ROUNDING) -> list[int]:
    """Returns the rows of `values` that least squares predicts from the others to within rounding.

    No true count can be predicted that well. `values` has a row for each column, with NaN where there is no count.
    """
    is_known = np.isfinite(values)
    live = np.flatnonzero((np.nansum(values, axis=1) > 0) & (2 * is_known.sum(axis=1) > values.shape[1]))
    if not 2 < len(live) <= MOST_COMPARED:
        return []
    cells = values[np.ix_(live, spread_rows(np.isfinite(values[live].sum(axis=0))))]
    if not cells.size:
        return []
    # Small counts are off by little anyway, so more than one rounding is allowed only where chance gives far more.
    variances = np.clip(COPY_DISPERSION * cells.mean(axis=1), ROUNDING**2, rounding**2)
    is_derived = np.array(
        [_follows_from(row, np.delete(cells, index, axis=0), variances[index]) for index, row in enumerate(cells)]
    )
    counted = cells[~is_derived]
    return [
        int(live[index])
        for index in np.flatnonzero(is_derived)
        if _follows_from(cells[index], counted, variances[index])
        and _needs_weights(cells[index], counted, variances[index])
    ]


def _follows_from(column: Floats, others: Floats, variance: float) -> bool:
    """Tells whether `others` predict the column. Negative weights are barred, or a total would predict its parts."""
    freedom = int((column > 0).sum()) - len(others)
    if len(others) < 2 or 2 * freedom < MIN_STEPS:
        return False
    for solve in (least_squares, non_negative):  # the first is the cheaper, and rules out most columns
        fitted = solve(others.T, column) @ others
        if ((column - fitted) ** 2).sum() > variance * freedom:
            return False
    return evidence(column, fitted, np.ones(len(column))) * freedom / len(column) >= LOG_ODDS_UNNAMED


def _needs_weights(column: Floats, counted: Floats, variance: float) -> bool:
    """Tells whether the column is neither a plain total nor a linear function of any one other column."""
    simpler = [(non_negative(counted.T, column) > 0.5) @ counted]
    for row in counted:
        line = np.array([row, np.ones(len(row))])
        simpler.append(least_squares(line.T, column) @ line)
    return all(np.mean((column - fitted) ** 2) > variance for fitted in simpler)


def find_derived(statistics: Mapping[str, ColumnStatistics]) -> dict[str, str]:
    """Returns the labels of percentages, identical versions and numbers of people inside, each with the reason."""
    found: dict[str, str] = {}
    for own, other in permutations(statistics, 2) if len(statistics) <= MOST_COLUMNS else ():
        if other in found:
            continue
        if _is_percentage(statistics[own], statistics[other]):
            found[own] = f"a share of {other} in per cent"
        elif (
            vocabulary.is_version(own)
            and vocabulary.is_version(other)
            and _are_equal(statistics[own], statistics[other])
        ):
            found[own] = f"the same counts as {other}"
        elif any(
            _is_stock(statistics[own], statistics[other], statistics[third])
            for third in statistics.keys() - {own, other}
        ):
            found[own] = "those who have come and not yet gone"
    return found


def _is_percentage(stats: ColumnStatistics, whole: ColumnStatistics) -> bool:
    """Tells whether the values are percentages of `whole`: of three vehicles, 33% may be lorries, but not 40%."""
    is_informative = (whole.cells > 0) & (whole.cells <= SMALL_COUNT) & (stats.cells > 0)
    shares, sizes = stats.cells[is_informative], whole.cells[is_informative]
    if len(shares) < MIN_STEPS or stats.values.max() > 100 or np.abs(shares - sizes).max() == 0:
        return False
    parts = np.maximum(np.rint(shares * sizes / 100), 1)
    return bool((np.abs(100 * parts / sizes - shares) < 1).all() and -np.log(sizes / 50).sum() >= LEAST_EVIDENCE)


def _are_equal(stats: ColumnStatistics, other: ColumnStatistics) -> bool:
    return bool(np.array_equal(stats.cells, other.cells, equal_nan=True))


def _is_stock(stats: ColumnStatistics, coming: ColumnStatistics, going: ColumnStatistics) -> bool:
    """Tells whether the numbers change by `coming` less `going`, except where they are held at 0 or reset.

    Sensors correct such a figure a little. Given enough steps, it need only agree better than Poisson noise allows.
    """
    before, after = stats.cells[:-1], stats.cells[1:]
    balance, traffic = (coming.cells - going.cells)[1:], (coming.cells + going.cells)[1:]
    misses = np.abs(after - before - balance)
    is_informative = (np.abs(balance) > 0) & (np.minimum(before, after) > 0)
    if _mostly(misses[is_informative] == 0, MIN_STEPS):
        return True
    is_informative &= traffic > BUSY_ENOUGH
    misses, balance, variance = (
        misses[is_informative],
        balance[is_informative],
        (before + after + traffic)[is_informative],
    )
    return _mostly(misses**2 < UNDERDISPERSED * variance, ENOUGH_STEPS) and bool(
        2 * np.median(misses / np.abs(balance)) < 1
    )


def _mostly(agrees: Mask, fewest: int) -> bool:
    return bool(np.count_nonzero(agrees) >= max(fewest, AGREEING_SHARE * len(agrees)))
