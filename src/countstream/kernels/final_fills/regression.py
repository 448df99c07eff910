"""What the neighbours say of a series, by two ridge regressions whose results are averaged.

In logarithms, the neighbours tell by what factor an hour is busier than usual, as for weather. In square roots they
tell by how many, as for traffic that passes several counters.
"""

import numpy as np

from countstream.kernels.arrays import Singles
from countstream.kernels.final_fills.neighbours import LARGEST_DEVIATION, PROFILE_WEEKS, Deviations
from countstream.kernels.final_fills.smoothing import blurred, local_mean, transposed, with_both_sides
from countstream.kernels.hours import DAY, LocalHour, day_hours
from countstream.kernels.jit import vector_kernel
from countstream.kernels.records import Table
from countstream.kernels.ridge import gram, sweep

# All neighbours have a term for the same hour, and so many of the most similar ones have further terms.
LAGGED, SMOOTHED, DAILY_COURSES, HINGED, BY_TIME_OF_DAY = 6, 12, 8, 3, 6
DAILY_COURSE_DAYS = 6.0  # This is a half-life.
HINGE = 0.5  # A deviation beyond this is no chance variation, so it gets a slope of its own.
LOG_RIDGE, ROOT_RIDGE, YOUNG_RIDGE = 0.05, 0.015, 60.0  # The last is divided by the number of counts, and added.
LEAST_PENALTY = 0.3  # A term that seldom varies is penalised as if it had this share of the first term's variance.
ROOT_OFFSET = 0.375  # With this, the root of a Poisson count has a steady variance (Anscombe, 1948).
GUESS_WEIGHT = 0.01
DAYS_OFF_SHARE = 0.3
_ANGLES = np.arange(2 * DAY) * 2 * np.pi / DAY
# A neighbour's slope may change with these, which are by hour of a working day and then of a day off.
WAVES = np.array([np.sin(_ANGLES), np.cos(_ANGLES), np.arange(2 * DAY) // DAY - DAYS_OFF_SHARE], np.float32)


def by_similarity(deviations: Deviations, own: Singles, weights: Singles) -> Singles:
    """By series and hour, the neighbours' deviations. The one that is most correlated with the series' own is first."""
    rows = transposed(deviations.values)
    likeness = np.einsum("kt,t", rows, weights * own) / np.sqrt(np.einsum("kt,kt,t->k", rows, rows, weights) + 1e-9)
    return rows[np.argsort(-likeness, kind="stable")]


def log_terms(similar: Singles, special: Singles, local_hours: Table[LocalHour]) -> Singles:
    """By term and hour. The neighbours' deviations come first, and then the logarithm of the special days' effect."""
    ones, parts = np.ones_like(special), day_hours(local_hours)
    waves, ranks = WAVES.take(parts, axis=1), [SMOOTHED, DAILY_COURSES, *[LAGGED, HINGED] * 2, *[BY_TIME_OF_DAY] * 3]
    terms = np.empty((len(similar) + 1 + np.minimum(ranks, len(similar)).sum(), len(special)), np.float32)
    np.clip(similar, -LARGEST_DEVIATION, LARGEST_DEVIATION, out=terms[: len(similar)])
    free = iter(terms[len(similar) :])  # Each term is written straight into its row, since a copy would be slow.
    next(free)[:] = special
    for rank, row in enumerate(similar[:SMOOTHED]):
        next(free)[:] = smoothed = blurred(row)
        if rank < DAILY_COURSES:
            next(free)[:] = local_mean(row - smoothed, ones, DAILY_COURSE_DAYS, parts)
        if rank < LAGGED:
            earlier, later = next(free), next(free)
            earlier[0], earlier[1:], later[:-1], later[-1] = 0, row[:-1], row[1:], 0
        if rank < HINGED:
            np.maximum(row - HINGE, 0, out=next(free))
            np.minimum(row + HINGE, 0, out=next(free))
        for wave in waves if rank < BY_TIME_OF_DAY else ():
            np.multiply(row, wave, out=next(free))
    return terms


def fit_logs(terms: Singles, target: Singles, weights: Singles) -> Singles:
    """The fitted values for every hour."""
    return _fitted(terms, target, weights, LOG_RIDGE + YOUNG_RIDGE / np.count_nonzero(weights), LEAST_PENALTY)


def fit_roots(
    counts: Singles,
    present: Singles,
    neighbours: Singles,
    special: Singles,
    local_hours: Table[LocalHour],
    weights: Singles,
) -> Singles:
    """The fitted counts for every hour. `neighbours` is by hour and series.

    All have a value in every hour. Where the series' own is not `present`, it is a first guess, which matters only to
    the hours of the week that were never counted.
    """
    roots, slots = (
        np.sqrt(np.column_stack([neighbours, counts]) + ROOT_OFFSET),
        np.ascontiguousarray(local_hours["slot"]),
    )
    # All profiles are means over the same hours, so that the weather of those hours cancels out.
    shares = np.repeat(present + GUESS_WEIGHT, roots.shape[1]).reshape(roots.shape)
    profiles = local_mean(roots, shares, PROFILE_WEEKS, slots)
    rows, usual = transposed(roots - profiles), profiles[:, -1]
    beside = with_both_sides(rows[:-1].ravel(), 1, 0.5).reshape(-1, len(counts))
    terms = np.vstack([rows[:-1], beside, special * usual])
    fitted = usual + _fitted(terms, rows[-1], weights, ROOT_RIDGE + YOUNG_RIDGE / np.count_nonzero(weights), 0.0)
    return np.asarray(np.maximum(np.maximum(fitted, 0) ** 2 - ROOT_OFFSET, 0), np.float32)


@vector_kernel
def _fitted(terms: Singles, target: Singles, weights: Singles, penalty: float, least_share: float) -> Singles:
    """The fitted values of a weighted ridge regression."""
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
