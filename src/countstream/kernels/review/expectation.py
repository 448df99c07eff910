"""What a series would have counted in hours for which it has no sound count, judged from both sides in time.

The logarithm of a count plus a floor is modelled as the sum of

1. the refit's weekly profile, corrected by the series' own mean for each hour of the week;
2. a robust ridge regression on the neighbours' deviations, and on the refit's effects of special days;
3. local means of what is left: its level, and its course over the day and over the week;
4. the mean of what is left at the same hour of days on which the neighbours behaved alike;
5. a residual, which is kriged from the edges of each gap.

Parts 2 and 3 are fitted in turn, which is backfitting (Hastie and Tibshirani, Generalized Additive Models, 1990).
Nothing here depends on the live filter, or on the order in which the counts came.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Counts, Flags, Floats, Singles, spans
from countstream.kernels.hours import DAY, DAYS_OFF, FIRST_UNUSUAL_KIND, WEEK, Moment, day_hours
from countstream.kernels.jit import vector_kernel
from countstream.kernels.model.intervals import NORMAL_REACH, TAIL
from countstream.kernels.records import Table
from countstream.kernels.review.kriging import fit_covariance, krige
from countstream.kernels.review.neighbours import (
    FLOOR_SHARE,
    LARGEST_DEVIATION,
    LEVEL_HOURS,
    PROFILE_WEEKS,
    Deviations,
    deviations_of,
    unseen_variance,
)
from countstream.kernels.review.smoothing import local_mean
from countstream.kernels.ridge import gram, sweep

RECENCY_HOURS = 200.0 * DAY  # An hour this far from those that are wanted has 1/e of their weight in a regression.
BUSY_POWER = 0.7  # An hour's weight grows with this power of its usual count.
ROUGH_LEVEL_HOURS = 90.0 * DAY  # This is a half-life.
PROFILE_SHRINKAGE = 0.3  # The calendar counts as so many weeks beside the series' own counts.

# The regression has all neighbours at the same hour, and further terms for so many of the most similar ones.
LAGGED, SMOOTHED, DAILY_COURSES, HINGED = 6, 12, 8, 3
SMOOTHED_HOURS, DAILY_COURSE_DAYS = 2.5, 6.0  # These are half-lives.
HINGE = 0.5  # A deviation beyond this is no chance variation, so it gets a slope of its own.
RIDGE, YOUNG_RIDGE = 0.05, 60.0  # The second is divided by the number of counts.
LEAST_PENALTY = 0.3  # A term that seldom varies is penalised as if it had this share of the first term's variance.
# This share of the twin's unexplained deviation is added if it is twice the slack, and none if it is below the slack.
CROWD_SLACK, CROWD_SHARE = 0.6, 0.9
HUBER = 1.5  # A residual beyond so many standard deviations loses weight.

# For each local mean: its half-life, its shrinkage, and the share of it that is used.
LEVEL_HALF_LIFE_HOURS, LOCAL_CLIP = 3.0 * DAY, 2.5
BY_HOUR_AND_KIND_OF_DAY, BY_HOUR, BY_HOUR_OF_WEEK = (10.0, 0.1, 0.85), (2.0, 2.0, 0.6), (6.0, 0.1, 0.3)

ALIKE_NEIGHBOURS, ALIKE_HOURS = 8, 3  # Days are compared by so many neighbours' means over so many hours.
ALIKE_DISTANCE, ALIKE_SHRINKAGE = 0.3, 1.0

# The residuals are those of hours that were fitted, and so are smaller than the errors in a gap.
HINDSIGHT, SPECIAL_DAY_SPREAD = 1.2, 1.4
SPREAD_DAYS, UNKNOWN_SPREAD, UNKNOWN_SPREAD_DAYS = 45.0, 0.35, 0.5
LEVEL_DRIFT = 1.0  # This multiplies the variance of the level's change over the distance to the nearest count.
FEWEST_FOR_QUANTILES = WEEK
SMEARING = 0.6  # This power of the counted over the fitted total corrects the bias of working in logarithms.


@dataclass(frozen=True)
class Sample:
    """Consecutive hours of a series and its neighbours. A count is negative where there is no sound one."""

    counts: Counts
    neighbours: Counts  # by hour and neighbour
    moments: Table[Moment]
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
    counts, moments = np.where(wanted, -1, sample.counts), sample.moments
    known, (first, last) = counts >= 0, np.flatnonzero(wanted)[[0, -1]].tolist()
    present, counted = known.astype(np.float32), np.maximum(counts, 0).astype(np.float32)
    hours = np.arange(len(counts), dtype=np.float32)
    recency = np.exp(-np.maximum(np.maximum(first - hours, hours - last), 0) / RECENCY_HOURS, dtype=np.float32)

    # The floor follows the level, so that a change of level moves the logarithms of busy and quiet hours alike.
    level = local_mean(counted / sample.profile, present * sample.profile, ROUGH_LEVEL_HOURS) + np.float32(0.01)
    floor = 1 + FLOOR_SHARE * level
    logs, mean = np.log(counted + floor), np.log(level * sample.profile + floor)
    left = logs - mean
    left -= local_mean(left, present, LEVEL_HALF_LIFE_HOURS)  # Or a step would change the profile of its weekdays.
    mean += local_mean(left, present, PROFILE_WEEKS, np.ascontiguousarray(moments["slot"]), PROFILE_SHRINKAGE)
    mean -= np.log(level + floor)  # The level is fitted better below, given the neighbours.
    busy = present * np.exp(BUSY_POWER * (mean - mean.max()))
    weights, deviations = busy * recency, deviations_of(sample.neighbours, moments, recency)

    left = logs - mean
    swift = left - local_mean(left, present, LEVEL_HOURS)
    similar = _by_similarity(deviations, swift, weights)
    terms = _terms(similar, np.log(sample.special, dtype=np.float32), moments)
    penalty = RIDGE + YOUNG_RIDGE / present.sum()
    explained = _fitted(terms, swift, weights, penalty)
    target = left - _local_means(left - explained, present, busy, weights, moments)[0]
    spread = _spread(target - explained, weights)
    explained = _fitted(terms, target, weights / np.maximum(np.abs(target - explained) / (HUBER * spread), 1), penalty)
    local, slow_level = _local_means(left - explained, present, busy, weights, moments)
    mean += explained + local
    needed = np.convolve(wanted, np.ones(2 * DAY + 1))[DAY:-DAY] > 0
    mean += _on_similar_days((logs - mean) * present, present, similar, moments, needed)

    residuals, usual = (logs - mean) * present, np.exp(mean)
    covariance, quietness = fit_covariance(residuals, weights), (usual * weights).sum() / weights.sum() / usual
    mean += covariance.total / 4
    crowd = np.zeros_like(mean)
    if sample.twin >= 0:
        excess = (deviations.values[:, sample.twin] - explained) * ~known
        crowd = CROWD_SHARE * excess * np.clip(excess / CROWD_SLACK - 1, 0, 1)
    mean += crowd
    fitted = (np.maximum(np.exp(mean) - floor, 0) * present * recency).sum()
    smearing = (((counted * recency).sum() + 1) / (fitted + 1)) ** SMEARING
    spreads, reach_below, reach_above = _error_sizes(residuals, present, moments)
    coefficients = np.einsum("jk,k", deviations.precision, np.einsum("tk,t->k", deviations.values, explained * recency))
    coefficients /= recency.sum()

    expected = Expected(*np.full((3, len(counts)), np.nan))
    for start, end in spans(~known):
        if wanted[start:end].any():
            residual, share = krige(covariance, residuals, known, quietness, start, end)
            variance = (
                (HINDSIGHT * spreads[start:end]) ** 2
                + _drift(slow_level, present, start, end)
                + crowd[start:end] ** 2 / 4
            )
            variance = (variance + unseen_variance(deviations, coefficients, start, end)) * (1 - share)
            for column, reach in zip(expected, (0.0, -reach_below, reach_above), strict=True):
                logarithm = mean[start:end] + residual + reach * np.sqrt(variance)
                column[start:end] = np.maximum(np.exp(logarithm) - floor[start:end], 0)
    expected.value[:] *= smearing
    return expected


def _spread(residuals: Singles, weights: Singles) -> float:
    return float(np.sqrt((residuals * residuals * weights).sum() / weights.sum())) + 1e-6


def _by_similarity(deviations: Deviations, own: Singles, weights: Singles) -> Singles:
    """The neighbours' deviations by hour, with the one that is most correlated with the series' own first."""
    values = deviations.values
    squares = np.einsum("tk,t->k", values * values, weights)
    likeness = np.einsum("tk,t->k", values, weights * own) / np.sqrt(squares + 1e-9)
    return values.take(np.argsort(-likeness, kind="stable"), axis=1)


def _terms(similar: Singles, special: Singles, moments: Table[Moment]) -> Singles:
    """The terms of the regression, by term and hour."""
    if not similar.shape[1]:
        return special[np.newaxis]
    ones, parts = np.ones_like(similar), day_hours(moments)
    smoothed = local_mean(local_mean(similar, ones, SMOOTHED_HOURS), ones, SMOOTHED_HOURS)
    courses = local_mean(similar - smoothed, ones, DAILY_COURSE_DAYS, parts)
    rows = np.ascontiguousarray(similar.T)
    clipped = np.clip(rows, -LARGEST_DEVIATION, LARGEST_DEVIATION)
    by_part_of_day = (parts // 4 == np.arange(2 * DAY // 4)[:, np.newaxis]) * clipped[:LAGGED].mean(axis=0)
    return np.vstack(
        [
            clipped,
            np.roll(rows[:LAGGED], 1, axis=1),
            np.roll(rows[:LAGGED], -1, axis=1),
            smoothed.T[:SMOOTHED],
            courses.T[:DAILY_COURSES],
            np.maximum(rows[:HINGED] - HINGE, 0),
            np.minimum(rows[:HINGED] + HINGE, 0),
            by_part_of_day,
            special,
        ]
    )


@vector_kernel
def _fitted(terms: Singles, target: Singles, weights: Singles, penalty: float) -> Singles:
    """The fitted values of a weighted ridge regression."""
    size, products = len(terms), gram(terms, weights)
    least, sums, fitted = LEAST_PENALTY * products[0, 0], np.zeros(size), np.zeros(len(target), np.float32)
    for i in range(size):
        products[i, i] += penalty * max(products[i, i], least) + 1e-9
        total = np.float32(0.0)
        for t in range(len(target)):
            total += terms[i, t] * weights[t] * target[t]
        sums[i] = total
    for i in range(size):
        sweep(products, i)  # This leaves the inverse negated.
    for i in range(size):
        coefficient = np.float32(0.0)
        for j in range(size):
            coefficient -= np.float32(products[i, j] * sums[j])
        for t in range(len(target)):
            fitted[t] += coefficient * terms[i, t]
    return fitted


def _local_means(
    left: Singles, present: Singles, busy: Singles, weights: Singles, moments: Table[Moment]
) -> tuple[Singles, Singles]:
    """Their sum, and the level alone."""
    level = local_mean(left, busy, LEVEL_HALF_LIFE_HOURS)
    bound, slots = LOCAL_CLIP * _spread(left - level, weights), np.ascontiguousarray(moments["slot"])
    left, courses = np.clip(left - level, -bound, bound), np.zeros_like(left)
    for groups, (half_life, shrinkage, share) in (
        (day_hours(moments), BY_HOUR_AND_KIND_OF_DAY),
        (slots % DAY, BY_HOUR),
        (slots, BY_HOUR_OF_WEEK),
    ):
        courses += share * local_mean(left - courses, present, half_life, groups, shrinkage)
    return level + courses, level


def _on_similar_days(
    residuals: Singles, present: Singles, similar: Singles, moments: Table[Moment], needed: Flags
) -> Singles:
    """For the needed hours, a Nadaraya-Watson mean of the residuals at the same hour of other days.

    Days weigh more the more alike the neighbours were on them, which finds school holidays and bad weather.
    """
    days, hours = moments["day"].astype(np.int64) - int(moments["day"][0]), moments["slot"] % DAY
    size, places = int(days[-1]) + 1, days * DAY + hours
    compared = np.clip(similar[:, :ALIKE_NEIGHBOURS], -LARGEST_DEVIATION, LARGEST_DEVIATION)
    table = np.zeros((size * DAY, 2 + compared.shape[1]), np.float32)
    table[places] = np.column_stack([residuals, present, compared])
    table = table.reshape(size, DAY, -1)
    courses = sum(table[:, offset::ALIKE_HOURS, 2:] for offset in range(ALIKE_HOURS))
    days_off = np.zeros(size, bool)
    days_off[days[hours < DAY // 2]] = moments["slot"][hours < DAY // 2] >= DAYS_OFF
    means = np.zeros((size, DAY), np.float32)
    if compared.size:
        courses = np.ascontiguousarray(courses).reshape(size, -1)
        by_day = table[:, :, :2].reshape(size, 2 * DAY)
        _weigh_days(np.ascontiguousarray(by_day), courses, days_off, np.bincount(days, needed, size) > 0, means)
    return np.asarray(means.take(places), np.float32)


@vector_kernel
def _weigh_days(residuals: Singles, courses: Singles, days_off: Flags, needed: Flags, means: Singles) -> None:
    """Each row of `residuals` has a day's 24 residuals, each followed by 1 if there is one and else by 0."""
    for day in range(len(needed)):
        if not needed[day]:
            continue
        sums = np.zeros(2 * DAY, np.float32)
        for other in range(len(needed)):
            if other == day or days_off[other] != days_off[day]:
                continue
            apart, sizes = np.float32(0.0), np.float32(1e-9)
            for i in range(courses.shape[1]):
                apart += (courses[day, i] - courses[other, i]) ** 2
                sizes += courses[day, i] ** 2 + courses[other, i] ** 2
            weight = np.float32(np.exp(-apart / (ALIKE_DISTANCE * sizes) - abs(day - other) * DAY / RECENCY_HOURS))
            for i in range(2 * DAY):
                sums[i] += weight * residuals[other, i]
        for hour in range(DAY):
            means[day, hour] = sums[2 * hour] / (sums[2 * hour + 1] + ALIKE_SHRINKAGE)


def _error_sizes(residuals: Singles, present: Singles, moments: Table[Moment]) -> tuple[Singles, float, float]:
    """The usual size of each hour's residual, and how many of those the interval reaches downwards and upwards."""
    sizes = np.abs(residuals) - np.float32(UNKNOWN_SPREAD)
    spreads = UNKNOWN_SPREAD + local_mean(sizes, present, SPREAD_DAYS, day_hours(moments), UNKNOWN_SPREAD_DAYS)
    spreads = np.maximum(spreads * np.where(moments["kind"] >= FIRST_UNUSUAL_KIND, SPECIAL_DAY_SPREAD, 1), 1e-3)
    standardised = (residuals / spreads)[present > 0]
    if len(standardised) < FEWEST_FOR_QUANTILES:
        return spreads + UNKNOWN_SPREAD, NORMAL_REACH, NORMAL_REACH
    below, above = np.abs(np.quantile(standardised, (TAIL, 1 - TAIL)))
    scale = (below + above) / (2 * NORMAL_REACH) + 1e-9
    return spreads * scale, below / scale, above / scale


def _drift(level: Singles, present: Singles, start: int, end: int) -> Floats:
    """The variance that the level's wandering adds in a gap, as for a random walk that is tied at the gap's ends."""
    both = present[WEEK:] * present[:-WEEK]
    per_hour = LEVEL_DRIFT * ((level[WEEK:] - level[:-WEEK]) ** 2 * both).sum() / (both.sum() + 1) / WEEK
    hours = np.arange(start, end)
    closeness = (start > 0) / (hours + 1 - start) + (end < len(level)) / (end - hours)
    return np.asarray(per_hour / closeness)
