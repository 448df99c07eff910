"""What a series would have counted in hours for which it has no sound count, judged from both sides in time.

The logarithm of a count plus a floor is modelled as the sum of

1. the refit's weekly profile, corrected by the series' own mean for each hour of the week;
2. robust ridge regressions on the neighbours, and on the refit's effects of special days;
3. local means of what is left: its level with any jumps, and its course over the day and over the week;
4. the mean of what is left at the same hour of days on which the neighbours behaved alike;
5. a residual, which is kriged from the edges of each gap.

Parts 2 and 3 are fitted in turn, which is backfitting (Hastie and Tibshirani, Generalized Additive Models, 1990).
Nothing here depends on the live filter, or on the order in which the counts came.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Counts, Flags, Floats, Singles, spans
from countstream.kernels.final_fills.error_sizes import drift_variances, error_sizes
from countstream.kernels.final_fills.jumps import jumps
from countstream.kernels.final_fills.kriging import EDGE_HOURS, fit_covariance, krige
from countstream.kernels.final_fills.neighbours import (
    FLOOR_SHARE,
    LEVEL_HOURS,
    PROFILE_WEEKS,
    column_sums,
    deviations_of,
    unseen_variance,
)
from countstream.kernels.final_fills.regression import by_similarity, fit_logs, fit_roots, log_terms
from countstream.kernels.final_fills.similar_days import on_similar_days
from countstream.kernels.final_fills.smoothing import local_mean, with_both_sides
from countstream.kernels.hours import DAY, WEEK, LocalHour, day_hours
from countstream.kernels.records import Table

# An hour this far from those that are wanted has 1/e of their weight in a regression. That in logarithms gives the
# nearest weeks a further weight, since places change.
RECENCY_HOURS, ROOT_RECENCY_HOURS, NEAR_HOURS, NEAR_WEIGHT = 365.0 * DAY, 30.0 * DAY, 7.0 * DAY, 3.0
ROOT_SHARE = 0.4  # The regression in square roots has this share of the average.
HUBER = 2.0  # A residual beyond so many standard deviations loses weight.
BUSY_POWER = 0.7  # An hour's weight grows with this power of its usual count.
ROUGH_LEVEL_HOURS, STEP_HOURS = 90.0 * DAY, 3.0 * DAY  # These are half-lives.
PROFILE_SHRINKAGE = 4.0  # The calendar counts as so many weeks beside the series' own counts.

# This share of the twin's unexplained deviation is added if it is twice the slack, and none if it is below the slack.
CROWD_SLACK, CROWD_SHARE = 0.6, 0.9

# Each local mean has a half-life, a shrinkage, and a share of it that is used.
SLOW_LEVEL_HOURS, SWIFT_LEVEL_HOURS, SWIFT_SHRINKAGE, LOCAL_CLIP = 200.0, 30.0, 25.0, 1.8
BY_HOUR_AND_KIND_OF_DAY, BY_HOUR, BY_HOUR_OF_WEEK = (7.0, 0.3, 0.85), (2.0, 2.0, 0.6), (6.0, 0.1, 0.3)
ADJACENT_SHARE = 0.2  # An hour takes this share of its course from the hour before, and as much from the hour after.

UNSHRINKING = 1.1  # The local means have taken a part of each residual that is kriged.


@dataclass(frozen=True)
class Sample:
    """Consecutive hours of a series and its neighbours. A count is negative where there is no sound one."""

    counts: Counts
    neighbours: Counts  # by hour and neighbour
    local_hours: Table[LocalHour]
    profile: Singles  # The refit's factor for each hour's place in the week.
    twin: int  # This neighbour is the other direction, so a crowd that passes it passes here too. It may be -1.
    special: Singles  # The refit's factor for special days, which is 1 on the others.


class Expected(NamedTuple):
    """By hour: the mean and a 90% interval. They are NaN for the hours that were not asked for."""

    value: Floats
    lower: Floats
    upper: Floats


def expect(sample: Sample, wanted: Flags) -> Expected:
    """The counts of the wanted hours are not used. At least one other hour must have a count."""
    counts, local_hours = np.where(wanted, -1, sample.counts), sample.local_hours
    known, (first, last) = counts >= 0, np.flatnonzero(wanted)[[0, -1]].tolist()
    present, counted = known.astype(np.float32), np.maximum(counts, 0).astype(np.float32)
    hours = np.arange(len(counts), dtype=np.float32)
    distance = np.maximum(np.maximum(first - hours, hours - last), 0)
    recency, near = _fading(distance, RECENCY_HOURS), slice(max(first - 2 * WEEK, 0), last + 2 * WEEK)

    # The floor follows the level, so that a change of level moves the logarithms of busy and quiet hours alike.
    level = local_mean(counted / sample.profile, present * sample.profile, ROUGH_LEVEL_HOURS) + np.float32(0.01)
    floor = 1 + FLOOR_SHARE * level
    logs, mean = np.log(counted + floor), np.log(level * sample.profile + floor)
    left = logs - mean
    left -= local_mean(left, present, STEP_HOURS)  # Or a step would change the profile of its weekdays.
    mean += local_mean(left, present, PROFILE_WEEKS, np.ascontiguousarray(local_hours["slot"]), PROFILE_SHRINKAGE)
    mean -= np.log(level + floor)  # The level is fitted better below, given the neighbours.
    busy = present * np.exp(BUSY_POWER * (mean - mean.max()))
    weights = busy * (recency + NEAR_WEIGHT * _fading(distance, NEAR_HOURS))
    deviations, special = (
        deviations_of(sample.neighbours, local_hours, recency, near),
        np.log(sample.special, dtype=np.float32),
    )

    left = logs - mean
    swift = left - local_mean(left, present, LEVEL_HOURS)
    similar = by_similarity(deviations, swift, weights)
    terms = log_terms(similar, special, local_hours)
    explained = fit_logs(terms[: len(similar) + 1], swift, weights)
    jumped = jumps(left - explained, busy)
    first_local, _ = _local_means(left - explained, jumped, present, busy, weights, local_hours)
    target = left - first_local
    trust = 1 / np.maximum(np.abs(target - explained) / (HUBER * _spread(target - explained, weights)), 1)
    explained = fit_logs(terms, target, weights * trust)
    shared = explained
    if similar.size:
        trust *= present * _fading(distance, ROOT_RECENCY_HOURS)
        guessed = np.where(known, counted, np.maximum(np.exp(mean + explained + first_local) - floor, 0))
        guessed *= np.exp(jumped[last] - jumped)  # This regression has no level of its own.
        by_roots = np.log(fit_roots(guessed, present, deviations.counts, special, local_hours, trust) + floor) - mean
        explained = explained + ROOT_SHARE * (by_roots - explained)
    local, slow_level = _local_means(
        left - explained, jumps(left - explained, busy), present, busy, weights, local_hours
    )
    mean += explained + local
    needed = wanted.copy()
    needed[:-EDGE_HOURS] |= wanted[EDGE_HOURS:]
    needed[EDGE_HOURS:] |= wanted[:-EDGE_HOURS]
    mean += on_similar_days((logs - mean) * present, present, similar, local_hours, needed)

    residuals, usual = (logs - mean) * present, np.exp(mean)
    covariance, quietness = fit_covariance(residuals, weights), (usual * weights).sum() / weights.sum() / usual
    crowd = np.zeros_like(mean)
    if sample.twin >= 0:
        excess = (deviations.values[:, sample.twin] - shared) * ~known
        crowd = CROWD_SHARE * excess * np.clip(excess / CROWD_SLACK - 1, 0, 1)
    mean += crowd
    fitted = (np.maximum(np.exp(mean) - floor, 0) * present * recency).sum()
    smearing = ((counted * recency).sum() + 1) / (fitted + 1)  # This corrects the bias of working in logarithms.
    spreads, reach_below, reach_above = error_sizes(residuals, present, local_hours)
    coefficients = np.einsum("jk,k", deviations.precision, column_sums(deviations.values, shared * recency))
    coefficients /= recency.sum()

    gaps = [(start, end) for start, end in spans(~known) if start <= last and end > first and wanted[start:end].any()]
    variances, at = drift_variances(slow_level, present, gaps), np.concatenate([np.arange(*gap) for gap in gaps])
    for start, end in gaps:
        residual, share = krige(covariance, residuals, known, quietness, start, end)
        variances[start:end] += spreads[start:end] ** 2 + crowd[start:end] ** 2 / 4
        variances[start:end] += unseen_variance(deviations, coefficients, start, end)
        variances[start:end] *= 1 - share
        mean[start:end] += UNSHRINKING * residual
    expected = Expected(*np.full((3, len(counts)), np.nan))
    for column, reach in zip(expected, (0.0, -reach_below, reach_above), strict=True):
        column[at] = np.maximum(np.exp(mean[at] + reach * np.sqrt(variances[at])) - floor[at], 0)
    expected.value[:] *= smearing
    return expected


def _fading(distance: Singles, hours: float) -> Singles:
    """It stops short of the smallest numbers, which are slow."""
    return np.asarray(np.exp(-np.minimum(distance / hours, 30.0)), np.float32)


def _spread(residuals: Singles, weights: Singles) -> float:
    return float(np.sqrt((residuals * residuals * weights).sum() / weights.sum())) + 1e-6


def _local_means(
    left: Singles, jumped: Singles, present: Singles, busy: Singles, weights: Singles, local_hours: Table[LocalHour]
) -> tuple[Singles, Singles]:
    """Their sum, and the level alone."""
    level = jumped + local_mean(left - jumped, busy, SLOW_LEVEL_HOURS)
    level += local_mean(left - level, busy, SWIFT_LEVEL_HOURS, shrinkage=SWIFT_SHRINKAGE * float(busy.mean()))
    bound, slots = LOCAL_CLIP * _spread(left - level, weights), np.ascontiguousarray(local_hours["slot"])
    left, courses = np.clip(left - level, -bound, bound), np.zeros_like(left)
    for groups, (half_life, shrinkage, share) in (
        (day_hours(local_hours), BY_HOUR_AND_KIND_OF_DAY),
        (slots % DAY, BY_HOUR),
        (slots, BY_HOUR_OF_WEEK),
    ):
        course = share * local_mean(left - courses, present, half_life, groups, shrinkage)
        courses += with_both_sides(course, 1, ADJACENT_SHARE)
    return level + courses, level
