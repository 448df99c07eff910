"""Columns that rise and fall as counts do, but were worked out from the counts beside them."""

from collections.abc import Mapping
from itertools import permutations

import numpy as np

from countstream.streamer.readers.courses import BUSY_ENOUGH, ENOUGH_STEPS, MIN_STEPS, UNDERDISPERSED, ColumnStatistics
from countstream.streamer.readers.sums import AGREEING_SHARE
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.table import Mask

# A wider table has too many columns to compare each with each, and is most likely a network of stations.
MOST_COLUMNS = 12
SMALL_COUNT = 25  # A percentage of at most this many vehicles can take only a quarter of the values from 0 to 100.
LEAST_EVIDENCE = 15.0  # The negative logarithm of the chance that true counts would all have been possible percentages.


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
