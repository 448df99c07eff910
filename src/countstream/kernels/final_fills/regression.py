"""Regressions of a series on its neighbours: two ridge regressions, and a kernel regression on similar days.

In logarithms, the neighbours tell by what factor an hour is busier than usual, as for weather. In square roots they
tell by how many, as for traffic that passes several counters. The Nadaraya-Watson regression then takes up what both
have left unexplained on other days on which the neighbours behaved alike.
"""

import numpy as np

from countstream.kernels.arrays import Codes, Flags, Integers, Singles, unsigned
from countstream.kernels.final_fills.neighbours import LARGEST_DEVIATION, PROFILE_WEEKS, Deviations
from countstream.kernels.final_fills.smoothing import blurred, local_mean, three_point_mean, transposed
from countstream.kernels.hours import DAY, DAYS_OFF, LocalHour, day_hours
from countstream.kernels.jit import allocating, vector_kernel
from countstream.kernels.records import Table
from countstream.kernels.ridge import gram, sweep

# In logarithms, every neighbour has a term for the same hour. This many of the most similar ones also have terms for:
SMOOTHED = 12  # their deviation smoothed over about half a day;
DAILY_PATTERNS = 8  # the rest of it, averaged over the same hour of the days around;
LAGGED = 6  # the hour before and the hour after;
HINGED = 3  # the part of their deviation that lies beyond HINGE, in each direction;
BY_TIME_OF_DAY = 6  # and their deviation times each of the WAVES.
DAILY_PATTERN_DAYS = 6.0  # The average over the days around has this half-life.
HINGE = 0.5  # A deviation beyond this, in logarithms, is no chance variation, so it gets a slope of its own.
DAYS_OFF_SHARE = 0.3  # About this share of all days are days off. Subtracting it centres their indicator.
_ANGLES = np.arange(2 * DAY) * 2 * np.pi / DAY
# A neighbour's slope may change with these, which are by hour of a working day and then of a day off.
WAVES = np.array([np.sin(_ANGLES), np.cos(_ANGLES), np.arange(2 * DAY) // DAY - DAYS_OFF_SHARE], np.float32)

LOG_RIDGE, ROOT_RIDGE = 0.05, 0.015  # Each regression's penalty is this share of a term's sum of squares,
SMALL_SAMPLE_RIDGE = 60.0  # plus this over the number of counts.
LEAST_PENALTY = 0.3  # A term that seldom varies is penalised as if it had this share of the first term's variance.
ROOT_OFFSET = 0.375  # With this, the root of a Poisson count has a steady variance (Anscombe, 1948).
GUESS_WEIGHT = 0.01  # In the weekly profiles of roots, an hour without a count has this weight, and a count has 1 more.

# Days are compared by this many neighbours' sums over blocks of this many hours.
COMPARED_NEIGHBOURS, BLOCK_HOURS = 8, 3
BANDWIDTH = 0.3  # A day has 1/e of the weight if its squared distance is this share of both days' sums of squares,
RECENCY_DAYS = 200.0  # and likewise if it is this many days away.
SIMILAR_DAYS_SHRINKAGE = 1.0  # The mean is drawn towards 0 as if by this many further days of full weight.


def by_similarity(deviations: Deviations, own: Singles, weights: Singles) -> Singles:
    """Return the neighbours' deviations by series and hour, the one that is most correlated with `own` first."""
    rows = transposed(deviations.values)
    correlations = np.einsum("kt,t", rows, weights * own) / np.sqrt(np.einsum("kt,kt,t->k", rows, rows, weights) + 1e-9)
    return rows[np.argsort(-correlations, kind="stable")]


def log_terms(similar: Singles, special: Singles, local_hours: Table[LocalHour]) -> Singles:
    """Build the regressors in logarithms, by term and hour.

    The neighbours' deviations come first, then the logarithm of the special days' effect, and then the further terms.
    """
    ones, day_hour = np.ones_like(special), day_hours(local_hours)
    waves = WAVES.take(day_hour, axis=1)
    ranks = [SMOOTHED, DAILY_PATTERNS, *[LAGGED, HINGED] * 2, *[BY_TIME_OF_DAY] * 3]  # This many neighbours have each.
    terms = np.empty((len(similar) + 1 + np.minimum(ranks, len(similar)).sum(), len(special)), np.float32)
    np.clip(similar, -LARGEST_DEVIATION, LARGEST_DEVIATION, out=terms[: len(similar)])
    unwritten = iter(terms[len(similar) :])  # Each term is written straight into its row, since a copy would be slow.
    next(unwritten)[:] = special
    for rank, row in enumerate(similar[:SMOOTHED]):
        next(unwritten)[:] = smoothed = blurred(row)
        if rank < DAILY_PATTERNS:
            next(unwritten)[:] = local_mean(row - smoothed, ones, DAILY_PATTERN_DAYS, day_hour)
        if rank < LAGGED:
            earlier, later = next(unwritten), next(unwritten)
            earlier[0], earlier[1:], later[:-1], later[-1] = 0, row[:-1], row[1:], 0
        if rank < HINGED:
            np.maximum(row - HINGE, 0, out=next(unwritten))
            np.minimum(row + HINGE, 0, out=next(unwritten))
        for wave in waves if rank < BY_TIME_OF_DAY else ():
            np.multiply(row, wave, out=next(unwritten))
    return terms


def fit_logs(terms: Singles, target: Singles, weights: Singles) -> Singles:
    """Regress `target` on the terms, and return the fitted value for every hour."""
    return _fit_ridge(terms, target, weights, LOG_RIDGE + SMALL_SAMPLE_RIDGE / np.count_nonzero(weights), LEAST_PENALTY)


def fit_roots(
    counts: Singles,
    present: Singles,
    neighbours: Singles,
    special: Singles,
    local_hours: Table[LocalHour],
    weights: Singles,
) -> Singles:
    """Regress the square roots of the counts on those of the neighbours, and return the fitted count for every hour.

    `neighbours` is by hour and series, and has a value in every hour. So has `counts`: where it is not `present`, it is
    a first guess, which matters only to the hours of the week that were never counted.
    """
    roots = np.sqrt(np.column_stack([neighbours, counts]) + ROOT_OFFSET)
    slots = np.ascontiguousarray(local_hours["slot"])
    # All profiles are means over the same hours, so that the weather of those hours cancels out.
    shares = np.repeat(present + GUESS_WEIGHT, roots.shape[1]).reshape(roots.shape)
    profiles = local_mean(roots, shares, PROFILE_WEEKS, slots)
    rows, usual = transposed(roots - profiles), profiles[:, -1]
    beside = three_point_mean(rows[:-1].ravel(), 1, 0.5).reshape(-1, len(counts))
    terms = np.vstack([rows[:-1], beside, special * usual])
    penalty = ROOT_RIDGE + SMALL_SAMPLE_RIDGE / np.count_nonzero(weights)
    fitted = usual + _fit_ridge(terms, rows[-1], weights, penalty, 0.0)
    return np.asarray(np.maximum(np.maximum(fitted, 0) ** 2 - ROOT_OFFSET, 0), np.float32)


@vector_kernel
def _fit_ridge(terms: Singles, target: Singles, weights: Singles, penalty: float, least_share: float) -> Singles:
    """Return the fitted values of a weighted ridge regression."""
    size, products = len(terms), gram(terms, weights)
    least, sums, fitted = least_share * products[0, 0], np.zeros(size), np.zeros(len(target), np.float32)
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


def on_similar_days(
    residuals: Singles, present: Singles, similar: Singles, local_hours: Table[LocalHour], needed: Flags
) -> Singles:
    """Return for the needed hours a Nadaraya-Watson mean of the residuals at the same hour of other days.

    Days weigh more the more alike the neighbours were on them, which finds school holidays and bad weather.
    """
    if not similar.size:
        return np.zeros_like(residuals)
    days = local_hours["day"].astype(np.int64) - int(local_hours["day"][0])
    slots = np.ascontiguousarray(local_hours["slot"])
    return _of_similar_days(residuals, present, similar, days, slots, needed)


@vector_kernel
def _of_similar_days(
    residuals: Singles, present: Singles, similar: Singles, days: Integers, slots: Codes, needed: Flags
) -> Singles:
    size, compared = days[-1] + 1, min(len(similar), COMPARED_NEIGHBOURS)
    by_day, means = np.zeros((size, 2 * DAY), np.float32), np.zeros((size, DAY), np.float32)
    features = np.zeros((size, DAY // BLOCK_HOURS * compared), np.float32)
    days_off, needed_days = np.zeros(size, np.bool_), np.zeros(size, np.bool_)
    for t in range(len(days)):
        day, hour = unsigned(days[t]), slots[t] % DAY
        by_day[day, 2 * hour], by_day[day, 2 * hour + 1] = residuals[t], present[t]
        needed_days[day] |= needed[t]
        if hour < DAY // 2:
            days_off[day] = slots[t] >= DAYS_OFF
        for k in range(compared):
            deviation = min(max(similar[k, t], -LARGEST_DEVIATION), LARGEST_DEVIATION)
            features[day, unsigned(hour // BLOCK_HOURS * compared + k)] += deviation
    _weigh_days(by_day, features, days_off, needed_days, means)
    found = np.empty_like(residuals)
    for t in range(len(days)):
        found[t] = means[days[t], slots[t] % DAY]
    return found


@allocating
def _weigh_days(residuals: Singles, features: Singles, days_off: Flags, needed: Flags, means: Singles) -> None:
    """Write the kernel-weighted mean of the other days' residuals to `means`, for each day that is needed.

    Each row of `residuals` has a day's 24 residuals, each followed by 1 if there is one and else by 0.
    """
    for day in range(len(needed)):
        if not needed[day]:
            continue
        sums = np.zeros(2 * DAY, np.float32)
        for other in range(len(needed)):
            if other == day or days_off[other] != days_off[day]:
                continue
            apart, sizes = np.float32(0.0), np.float32(1e-9)
            for i in range(features.shape[1]):
                apart += (features[day, i] - features[other, i]) ** 2
                sizes += features[day, i] ** 2 + features[other, i] ** 2
            weight = np.float32(np.exp(-apart / (BANDWIDTH * sizes) - abs(day - other) / RECENCY_DAYS))
            for i in range(2 * DAY):
                sums[i] += weight * residuals[other, i]
        for hour in range(DAY):
            means[day, hour] = sums[2 * hour] / (sums[2 * hour + 1] + SIMILAR_DAYS_SHRINKAGE)
