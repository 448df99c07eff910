"""How far a count may be from what is expected of it, judged from the residuals of the hours that were counted."""

import numpy as np

from countstream.kernels.arrays import Floats, Singles
from countstream.kernels.final_fills.smoothing import local_mean
from countstream.kernels.hours import FIRST_UNUSUAL_KIND, WEEK, LocalHour, day_hours
from countstream.kernels.model.intervals import NORMAL_REACH, TAIL
from countstream.kernels.records import Table

HINDSIGHT = 1.2  # The residuals are those of hours that were fitted, and errors in a gap are so many times as large.
SPECIAL_DAY_SPREAD = 1.4
SPREAD_DAYS, UNKNOWN_SPREAD, UNKNOWN_SPREAD_DAYS = 45.0, 0.35, 0.5
FEWEST_FOR_QUANTILES = WEEK


def error_sizes(residuals: Singles, present: Singles, local_hours: Table[LocalHour]) -> tuple[Singles, float, float]:
    """The usual size of each hour's error, and how many of those the interval reaches downwards and upwards."""
    sizes = np.abs(residuals) - np.float32(UNKNOWN_SPREAD)
    spreads = UNKNOWN_SPREAD + local_mean(sizes, present, SPREAD_DAYS, day_hours(local_hours), UNKNOWN_SPREAD_DAYS)
    spreads = np.maximum(spreads * np.where(local_hours["kind"] >= FIRST_UNUSUAL_KIND, SPECIAL_DAY_SPREAD, 1), 1e-3)
    standardised = (residuals / spreads)[present > 0]
    if len(standardised) < FEWEST_FOR_QUANTILES:
        return HINDSIGHT * (spreads + UNKNOWN_SPREAD), NORMAL_REACH, NORMAL_REACH
    rank = round(TAIL * (len(standardised) - 1))
    below, above = np.abs(np.sort(standardised)[[rank, -1 - rank]]).tolist()
    scale = (below + above) / (2 * NORMAL_REACH) + 1e-9
    return HINDSIGHT * scale * spreads, below / scale, above / scale


def drift_variances(level: Singles, present: Singles, gaps: list[tuple[int, int]]) -> Floats:
    """The variance that the level's wandering adds in these gaps, as for a random walk that is tied at their ends."""
    both, variances = present[WEEK:] * present[:-WEEK], np.zeros(len(level))
    per_hour = ((level[WEEK:] - level[:-WEEK]) ** 2 * both).sum() / (both.sum() + 1) / WEEK
    for start, end in gaps:
        hours = np.arange(1, end + 1 - start)
        variances[start:end] = per_hour / ((start > 0) / hours + (end < len(level)) / hours[::-1])
    return variances
