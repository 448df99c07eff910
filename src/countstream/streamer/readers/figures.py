"""Finds series that were computed from the counts beside them, and so must not be added to them.

These are averages and forecasts, differences such as in less out, weighted sums such as passenger car units,
percentages, and the number of people inside a building. Plain totals are left to `sums`.
"""

from collections.abc import Sequence

import numpy as np

from countstream.streamer.readers.courses import MIN_STEPS, ColumnStatistics, Floats
from countstream.streamer.readers.measures import UNRELATED
from countstream.streamer.readers.sums import AGREEING_SHARE, MOST_COMPARED, spread_rows
from countstream.streamer.readers.weighted import ROUNDING, weighted_sums
from countstream.streamer.tables import vocabulary

FEWEST_DEFICITS = 3  # This many hours in which more go out than come in reveal a difference that is not named as one.

COMPARISON_FIGURE = "an average, a forecast or the like, beside the counts"
BALANCE = "the difference of two other series, such as in less out"
WEIGHTED_SUM = "a weighted sum of other series, such as car units or a mean of directions"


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
