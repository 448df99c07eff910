"""How far the neighbours are from their usual counts in every hour, including the hours that they did not count.

A deviation is the logarithm of a count over what is usual for its hour of the week in those weeks. The deviations are
taken to be jointly normal, so one that is absent is replaced by its conditional mean given those that are present.
The conditional distributions come from the precision matrix, by the sweep operator.
"""

from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Counts, Flags, Floats, Singles
from countstream.kernels.final_fills.smoothing import local_mean, transposed
from countstream.kernels.hours import DAY, LocalHour, day_hours
from countstream.kernels.jit import allocating, routine, vector_kernel
from countstream.kernels.records import Table
from countstream.kernels.ridge import add_ridge, gram, sweep

FLOOR_SHARE = 0.2  # This share of the mean count, plus one, is added to a count before its logarithm is taken.
PROFILE_WEEKS = 52.0  # The mean for each hour of the week has this half-life,
LEVEL_HOURS = 25.0 * DAY  # and the level has this one.
LARGEST_DEVIATION = 1.5  # A larger deviation, in logarithms, is clipped wherever it would be taken as normal.
COVARIANCE_RIDGE = 0.05  # Each variance is raised by this share before the covariance matrix is inverted.
# What the others do not explain of a series lasts for some hours, and comes back at the same hour on the next days.
# Each of the two is a `local_mean`, with this half-life and this shrinkage, both in hours or both in days.
OWN_HOURS, OWN_HOURS_SHRINKAGE = 12.0, 6.0
OWN_DAYS, OWN_DAYS_SHRINKAGE = 8.0, 2.0
EDGE_HOURS = DAY  # A neighbour's residual at the edge of its gap carries at most so far into the gap,
FADING = np.r_[0.85 ** np.arange(EDGE_HOURS), 0.0]  # and this share of it is left after each number of hours.
# This share of that residual, up to this size in logarithms, is taken to be noise and is not carried.
NOISE_SHARE, LARGEST_NOISE = 0.3, 0.05


class Deviations(NamedTuple):
    """The neighbours' deviations, with none absent. All arrays but the last are by hour and series."""

    values: Singles
    counts: Singles  # An absent count is the one that its deviation stands for.
    present: Flags  # The hour was really counted.
    precision: Floats  # This is the inverse of the deviations' covariance matrix.


def deviations_of(counts: Counts, local_hours: Table[LocalHour], recency: Singles, near: slice) -> Deviations:
    """Find the deviations of `counts`, which is by hour and series and negative where absent.

    `recency` weighs the hours in the covariances. In the `near` hours, which matter most, an absent series also keeps
    the part of its deviation around that time that the others do not explain.
    """
    present = counts >= 0
    weights, logs = present.astype(np.float32), np.maximum(counts, 0, dtype=np.float32)
    # The floor keeps the chance variation of quiet hours from looking like large deviations.
    recent_hours = column_sums(weights, recency)
    floors = np.tile(1 + FLOOR_SHARE * column_sums(logs, recency) / (recent_hours + 1), (len(counts), 1))
    # These arrays are too large for the processor's cache, so they are changed in place wherever they can be.
    logs += floors
    np.log(logs, out=logs)
    values = logs - local_mean(logs, weights, PROFILE_WEEKS, np.ascontiguousarray(local_hours["slot"]))
    values -= local_mean(values, weights, LEVEL_HOURS)
    usual = np.subtract(logs, values, out=logs)
    values *= weights
    clipped = np.clip(values, -LARGEST_DEVIATION, LARGEST_DEVIATION)

    # One round of expectation-maximisation follows a first estimate from the counted hours alone.
    shares = np.sqrt(recent_hours / recency.sum()) + 1e-3
    completed = _completed(clipped, present, _precision(clipped, recency) * np.outer(shares, shares))
    precision = _precision(completed, recency)
    own, counted_near = _unexplained(completed[near], precision), weights[near]
    lasting = local_mean(own, counted_near, OWN_HOURS, shrinkage=OWN_HOURS_SHRINKAGE)
    lasting += local_mean(own - lasting, counted_near, OWN_DAYS, day_hours(local_hours[near]), OWN_DAYS_SHRINKAGE)
    completed[near] = _completed(clipped[near] - lasting, present[near], precision) + lasting
    np.copyto(values, completed, where=~present)
    usual += values
    guessed = np.subtract(np.exp(usual, out=usual), floors, out=usual)
    return Deviations(values, np.maximum(guessed, 0, out=guessed), present, precision)


@vector_kernel
def variance_from_absent(deviations: Deviations, coefficients: Floats, first: int, end: int) -> Floats:
    """Return for each of these hours the variance that absent neighbours add to a weighted sum of the deviations."""
    variances, swept = np.zeros(end - first), deviations.precision.copy()
    for t in range(first, end):
        if t > first and _have_same_series(deviations.present, t, t - 1):
            variances[t - first] = variances[t - first - 1]
            continue
        _sweep_absent(deviations.precision, deviations.present[t], swept)
        for i in range(len(coefficients)):
            for j in range(len(coefficients)):
                if not deviations.present[t, i] and not deviations.present[t, j]:
                    variances[t - first] -= coefficients[i] * swept[i, j] * coefficients[j]
    return variances


@vector_kernel
def column_sums(values: Singles, weights: Singles) -> Singles:
    """Return for each series the weighted sum over the hours."""
    sums = np.zeros(values.shape[1], np.float32)
    for t in range(len(weights)):
        for k in range(len(sums)):
            sums[k] += weights[t] * values[t, k]
    return sums


def _precision(values: Singles, recency: Singles) -> Floats:
    return _inverse_covariance(transposed(values), recency / recency.sum())


@vector_kernel
def _inverse_covariance(rows: Singles, weights: Singles) -> Floats:
    products = gram(rows, weights)
    add_ridge(products, COVARIANCE_RIDGE)
    for k in range(len(products)):
        sweep(products, k)
    for i in range(len(products)):
        for j in range(len(products)):
            products[i, j] = -products[i, j]
    return products


@vector_kernel
def _unexplained(values: Singles, precision: Floats) -> Singles:
    """Return the residual of each series in its regression on all the others."""
    hours, series = values.shape
    residuals, shares = np.zeros((hours, series), np.float32), np.empty((series, series), np.float32)
    for j in range(series):
        for k in range(series):
            shares[j, k] = precision[j, k] / precision[k, k]
    for t in range(hours):
        for j in range(series):
            value = values[t, j]
            for k in range(series):
                residuals[t, k] += value * shares[j, k]
    return residuals


@vector_kernel
def _completed(values: Singles, present: Flags, precision: Floats) -> Singles:
    """Replace the absent values by their conditional means. Hours that lack the same series are taken together.

    Just outside such a stretch, a series may be known to differ from its conditional mean. That residual fades into the
    stretch from both ends, as in an AR(1) bridge. It is all that is known when every series is absent.
    """
    hours, series = values.shape
    completed, swept, first = values.copy(), precision.copy(), 0
    for end in range(1, hours + 1):
        if end < hours and _have_same_series(present, end, first):
            continue
        known = present[first]
        _sweep_absent(precision, known, swept)
        for k in range(series):
            if known[k]:
                continue
            for t in range(first, end):
                completed[t, k] = _conditional_mean(swept, k, values, t, known)
            before = _edge_residual(swept, values, present, known, first - 1, k)
            after = _edge_residual(swept, values, present, known, end, k)
            for t in range(first, end if before != 0.0 or after != 0.0 else first):
                near, far = FADING[min(t + 1 - first, EDGE_HOURS)], FADING[min(end - t, EDGE_HOURS)]
                bridged = before * near * (1.0 - far * far) + after * far * (1.0 - near * near)
                completed[t, k] += bridged / (1.0 - (near * far) ** 2)
        first = end
    return completed


@routine
def _edge_residual(swept: Floats, values: Singles, present: Flags, known: Flags, t: int, k: int) -> float:
    """Return how far series `k` is at hour `t` from its conditional mean, less the noise, or 0 if it is absent."""
    if not 0 <= t < len(values) or not present[t, k]:
        return 0.0
    residual = float(values[t, k] - _conditional_mean(swept, k, values, t, known))
    return residual - min(max(NOISE_SHARE * residual, -LARGEST_NOISE), LARGEST_NOISE)


@routine
def _conditional_mean(swept: Floats, k: int, values: Singles, t: int, known: Flags) -> float:
    total = 0.0
    for j in range(len(known)):
        total -= swept[k, j] * values[t, j] * known[j]
    return total


@allocating
def _sweep_absent(precision: Floats, present: Flags, swept: Floats) -> None:
    """Copy the precision matrix to `swept`, and sweep it on the absent series.

    Their rows then hold their negated regression on the present series, and their negated conditional covariance.
    """
    for i in range(len(present)):
        for j in range(len(present)):
            swept[i, j] = precision[i, j]
    for k in range(len(present)):
        if not present[k]:
            sweep(swept, k)


@routine
def _have_same_series(present: Flags, one: int, other: int) -> bool:
    """Tell whether the same series are present in these two hours."""
    same = True
    for k in range(present.shape[1]):
        same &= present[one, k] == present[other, k]
    return same
