"""Columns that were computed from others with a weight for each, as passenger car units are from the classes.

The weights are found by least squares. No count can be foretold from other counts to within its rounding.
"""

import numpy as np

from countstream.streamer.readers.courses import COPY_DISPERSION, MIN_STEPS, Floats
from countstream.streamer.readers.sums import (
    LOG_ODDS_UNNAMED,
    MOST_COMPARED,
    evidence,
    least_squares,
    non_negative,
    spread_rows,
)

ROUNDING = 0.5  # The largest error of one rounding. Half of a sum has it in every second row.
SUMMED_ROUNDING = 2.0  # The standard error of an hour whose parts were each rounded, with a margin.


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
