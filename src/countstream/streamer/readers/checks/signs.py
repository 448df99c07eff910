"""Signs that a series with a daily rhythm is a measure such as temperature, sunshine or speed, and not a count."""

from collections.abc import Callable, Mapping

import numpy as np

from countstream.streamer.readers.courses import (
    BUSY_ENOUGH,
    ENOUGH_STEPS,
    RHYTHM_DAYS,
    UNDERDISPERSED,
    WIDE,
    ColumnStatistics,
)
from countstream.streamer.readers.measures import HOURS_OF_A_DAY, SOME_FRACTIONS
from countstream.streamer.tables.table import Codes, Mask

FEW_CODES_FOR_MISSING = 2  # Up to this many distinct negative numbers, beside -1, may be codes for missing counts.
AT_CEILING, FEWEST_AT_CEILING = 0.05, 8  # The share and the number of the positive values that must be at a ceiling.
FEWEST_LEVELS = 10  # With fewer distinct numbers than this, the highest recurs in a quiet counter too.
NEAR_CEILING = 0.8  # The second highest number reaches this share of a ceiling, but not of a fault code.
NIGHT_HOURS = 6  # The sun never shines in at least this many hours of the day.

TOO_SMOOTH, CEILING = "less noise than any count has", "a ceiling that it often reaches"


def _is_too_smooth(stats: ColumnStatistics) -> bool:
    """Tells whether the noise is far below Poisson's. The limit is stricter for few numbers, which may be lucky."""
    differences = len(stats.informative_differences[0])
    return differences > 2 and stats.noise < UNDERDISPERSED * min(differences / ENOUGH_STEPS / 2, 1)


def _goes_below_zero(stats: ColumnStatistics) -> bool:
    return len(np.unique(stats.values[stats.values < 0])) > FEW_CODES_FOR_MISSING


def _has_fractions(stats: ColumnStatistics) -> bool:
    return stats.fractions > SOME_FRACTIONS


def _has_a_ceiling(stats: ColumnStatistics) -> bool:
    """Tells whether the maximum recurs often, as 60 minutes of sunshine do. The highest count seldom recurs."""
    levels, times = np.unique(stats.positive, return_counts=True)
    if len(levels) < FEWEST_LEVELS or levels[-2] < NEAR_CEILING * levels[-1]:
        return False
    returns = np.count_nonzero(np.diff((stats.values == levels[-1]).astype(int), prepend=0) > 0)
    is_crowded = times[-1] >= max(AT_CEILING * len(stats.positive), 2 * times[-2], FEWEST_AT_CEILING)
    return bool(is_crowded and returns >= RHYTHM_DAYS)


def _is_even_by_day_and_night(stats: ColumnStatistics) -> bool:
    days = _numbers_by_hour(stats, stats.cells > 0)
    is_even = stats.level >= BUSY_ENOUGH and stats.percentile_ratio < WIDE and not stats.is_steady()
    return bool(is_even and np.count_nonzero(days) >= HOURS_OF_A_DAY)


def _is_zero_every_night(stats: ColumnStatistics) -> bool:
    days, busy = _numbers_by_hour(stats, np.isfinite(stats.cells)), _numbers_by_hour(stats, stats.cells > 0)
    return bool(stats.level >= BUSY_ENOUGH and np.count_nonzero((days >= RHYTHM_DAYS) & (busy == 0)) >= NIGHT_HOURS)


def _numbers_by_hour(stats: ColumnStatistics, rows: Mask) -> Codes:
    return np.zeros(24, np.intp) if stats.hours is None else np.bincount(stats.hours[rows], minlength=24)


SIGNS: dict[str, Callable[[ColumnStatistics], bool]] = {
    TOO_SMOOTH: _is_too_smooth,
    CEILING: _has_a_ceiling,
    "numbers below zero": _goes_below_zero,
    "fractions": _has_fractions,
    "much the same level by day and night": _is_even_by_day_and_night,
    "only zeros every night": _is_zero_every_night,
}


def signs_of_measures(statistics: Mapping[str, ColumnStatistics]) -> dict[str, str]:
    """Returns the first sign that each series shows. A sign that all show is a trait of the counters, and ignored."""
    found: dict[str, str] = {}
    for sign, test in SIGNS.items():
        marked = [name for name, stats in statistics.items() if name not in found and test(stats)]
        if len(found) + len(marked) < len(statistics):
            found |= dict.fromkeys(marked, sign)
    return found
