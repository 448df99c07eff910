"""Tells measurements, such as speed, occupancy, temperature and sunshine, from the counts beside them.

`find_measures` compares each column's dispersion with that of the others. `signs_of_measures` looks for traits that
counts do not have, such as a ceiling or negative numbers, in series that passed that test.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from countstream.streamer.readers.column_statistics import (
    BUSY_ENOUGH,
    ENOUGH_STEPS,
    RHYTHM_DAYS,
    UNDERDISPERSED,
    WIDE,
    ColumnStatistics,
)
from countstream.streamer.readers.sums import MOST_COMPARED
from countstream.streamer.tables.table import Codes, Mask

# Most speeds have a ratio of 90th to 10th percentile below the first, and a median above the second.
NARROWER, SLOW = 1.5, 20
# Dispersions that are too low for traffic with its peaks, and too low for any counts at all.
LOW_DISPERSION, TOO_LOW_DISPERSION = 2.5, 0.8
CLOSE, CLOSE_ROWS = 0.7, 200  # Independent counts do not reach so low a residual dispersion in this many rows.
SOME_FRACTIONS = 0.2  # Up to this share of counts may be fractions, where the agency has filled gaps.
FEW_CLASSES = 4  # Among more classes than this, a column that is flat for a few hours is as likely a count as a speed.
UNRELATED = 0.2  # A speed's correlation with a count stays below this, since speed falls as traffic rises.
MANY_STATIONS = 12  # Among more stations than this, a few faulty counters are to be expected.
HOURS_OF_A_DAY = 20  # A table with this many distinct hours of the day includes the night.

TOO_EVEN_FOR_COUNTS = "too even for counts: a speed, a share or the like"

T = TypeVar("T")

FEW_CODES_FOR_MISSING = 2  # Up to this many distinct negative numbers, beside -1, may be codes for missing counts.
AT_CEILING, FEWEST_AT_CEILING = 0.05, 8  # The share and the number of the positive values that must be at a ceiling.
FEWEST_LEVELS = 10  # With fewer distinct numbers than this, the highest recurs in a quiet counter too.
NEAR_CEILING = 0.8  # The second highest number reaches this share of a ceiling, but not of a fault code.
NIGHT_HOURS = 6  # The sun never shines in at least this many hours of the day.

TOO_SMOOTH, CEILING = "less noise than any count has", "a ceiling that it often reaches"


class Measures(NamedTuple, Generic[T]):
    reasons: dict[T, str]  # why these are not counts
    doubtful: list[T]  # these may be measurements, or the counts of a few busy hours


def find_measures(
    statistics: Mapping[T, ColumnStatistics], known_counts: Collection[T], clock: Codes, of_one_site: bool
) -> Measures[T]:
    """Finds the series that are, or may be, measurements. `clock` has the hours of the day that occur in the table."""
    has_nights = len(np.unique(clock)) >= HOURS_OF_A_DAY
    statistics = {each: stats for each, stats in statistics.items() if stats.level}
    flat = {each for each, stats in statistics.items() if each not in known_counts and stats.is_flat()}
    varying = [each for each in statistics if each not in flat]
    has_whole = any(statistics[each].fractions < SOME_FRACTIONS for each in varying or statistics)
    fractional = {each for each, stats in statistics.items() if stats.fractions > 0.5 and each not in known_counts}
    fractional &= set(statistics) if has_whole else flat if varying else set()
    reasons = {each: "mostly fractions, so not counts" for each in statistics if each in fractional}
    doubtful = []
    for each, stats in statistics.items():
        others = [other for other in varying[:MOST_COMPARED] if other != each and other not in fractional]
        if each in known_counts or each in fractional:
            continue
        if each in flat and not others:
            if of_one_site and stats.dispersion < TOO_LOW_DISPERSION:
                doubtful.append(each)
        elif each in flat:
            if _is_too_even(stats, [statistics[other] for other in others], has_nights, of_one_site):
                may_be_the_speed = of_one_site and len(varying) <= FEW_CLASSES and len(flat) == 1
                follows = any(stats.correlation(statistics[other]) > UNRELATED for other in others[:FEW_CLASSES])
                if has_nights or (may_be_the_speed and not follows) or _is_steadier_than_chance(stats):
                    reasons[each] = TOO_EVEN_FOR_COUNTS
                else:
                    doubtful.append(each)
            elif of_one_site:
                doubtful.append(each)
        elif of_one_site:
            leaders = [other for other in others if other in known_counts or statistics[other].level >= stats.level]
            residual_dispersion = {leader: stats.residual_dispersion(statistics[leader]) for leader in leaders}
            close = [leader for leader in leaders if residual_dispersion[leader] < UNDERDISPERSED]
            if any((statistics[leader].cells <= stats.cells).all() for leader in close):
                doubtful.append(each)  # it may be all the traffic, of which the other is a class
            elif any(leader in known_counts or _is_scaled_down(stats, statistics[leader]) for leader in close):
                reasons[each] = "too close to another column to be other passers-by: an occupancy, or a class within it"
            elif close or (min(residual_dispersion.values(), default=1) < CLOSE and len(stats.positive) >= CLOSE_ROWS):
                doubtful.append(each)
    whole = [each for each in reasons if statistics[each].fractions < SOME_FRACTIONS]
    if not of_one_site and len(statistics) - len(known_counts) > max(MANY_STATIONS, 4 * len(whole)):
        reasons = {each: reason for each, reason in reasons.items() if each not in whole}
    return Measures(reasons, doubtful)


def _is_scaled_down(stats: ColumnStatistics, larger: ColumnStatistics) -> bool:
    """Tells whether a series is smaller and smoother than a count, as its occupancy is.

    If it is as noisy as a count, it may be the count, and the larger series its axles.
    """
    return larger.level > 2 * stats.level and stats.noise < TOO_LOW_DISPERSION


def _is_steadier_than_chance(stats: ColumnStatistics) -> bool:
    """Tells whether the log of the dispersion is more than two standard errors below Poisson's."""
    return bool(stats.dispersion < np.exp(-2 * np.sqrt(2 / max(len(stats.positive) - 1, 1))))


def _is_too_even(stats: ColumnStatistics, counts: list[ColumnStatistics], has_nights: bool, of_one_site: bool) -> bool:
    """Tells whether a flat series is too flat to be counts, given the `counts` beside it.

    Daytime counts can be flat too. The same station's other columns say more about that than other stations do.
    """
    wider = [other for other in counts if other.percentile_ratio >= max(WIDE, stats.percentile_ratio**2)]
    is_outdone = any(other.level > stats.level for other in wider)
    if has_nights and wider:
        return True
    if of_one_site:
        return is_outdone or stats.dispersion < LOW_DISPERSION
    return (
        stats.percentile_ratio <= NARROWER
        and stats.level >= SLOW
        and stats.dispersion < (LOW_DISPERSION if is_outdone else TOO_LOW_DISPERSION)
    )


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
