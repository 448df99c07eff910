"""Finds jumps in a level, which a two-sided moving mean would smear over the days around them.

They are found one at a time, largest first, where the means of two adjacent windows differ most (a moving sum, or
MOSUM, test). A jump is not put at its likeliest hour: each hour gets the posterior probability that it has happened.
"""

import numpy as np

from countstream.kernels.arrays import Floats, Integers, Singles, wide_unsigned
from countstream.kernels.hours import DAY
from countstream.kernels.jit import entry

WINDOW_HOURS = 4 * DAY  # Each of the two windows holds this many counted hours.
LEAST_JUMP = 0.3  # A jump changes the logarithm of the level by at least this,
LEAST_SPREADS = 6.0  # and by at least this many times the median difference between two adjacent windows.
MOST_JUMPS = 12  # The search ends after this many.
DURATION_POWER = 2.0  # The chance that a level holds for some time falls with this power of the time.
CORRELATED_HOURS = 4.0  # Errors last for hours, so this many hours tell as much as one independent value would.


def cumulative_jumps(values: Singles, weights: Singles) -> Singles:
    """Return for each hour the sum of the jumps up to it. A jump whose hour is uncertain, as in a gap, is a ramp.

    `values` are the hours' logarithmic residuals. `weights` say how much each tells, and are 0 for a missing count.
    """
    hours = np.flatnonzero(weights > 0)
    if len(hours) < 4 * WINDOW_HOURS:
        return np.zeros_like(values)
    known, level, threshold = values[hours].astype(float), np.zeros(len(hours)), 0.0
    weight = weights[hours].astype(float)
    means = np.empty(len(hours) + 1 - WINDOW_HOURS)
    for _ in range(MOST_JUMPS):
        _find_moving_means(known - level, weight, means)
        differences = np.abs(means[WINDOW_HOURS:] - means[:-WINDOW_HOURS])
        first = int(np.argmax(differences))
        if differences[first] < LEAST_JUMP:
            break
        threshold = threshold or LEAST_SPREADS * float(np.median(differences[:: DAY // 2]))
        if differences[first] < threshold:
            break
        both, before, after = slice(first, first + 2 * WINDOW_HOURS), means[first], means[first + WINDOW_HOURS]
        chances = _chance_jumped((known - level)[both], weight[both], hours[both], before, after)
        level[both] += (after - before) * chances
        level[both.stop :] += after - before
    if not level.any():
        return np.zeros_like(values)
    jumped = np.interp(np.arange(len(values)), hours, level)
    for last in np.flatnonzero((np.diff(hours) > 1) & (np.abs(np.diff(level)) > LEAST_JUMP / 2)).tolist():
        gap, size = slice(hours[last] + 1, hours[last + 1]), level[last + 1] - level[last]
        held = _hours_held(level[last::-1], size), _hours_held(level[last + 1 :], size)
        jumped[gap] = level[last] + size * _chance_jumped_in_gap(gap.stop - gap.start, *held)
    return jumped.astype(np.float32)


def _hours_held(level: Floats, size: float) -> float:
    """Count the hours until the level is half a jump from its first value. If it never is, return infinity."""
    has_left = np.abs(level - level[0]) > abs(size) / 2
    return float(np.argmax(has_left)) if has_left.any() else np.inf


def _chance_jumped_in_gap(hours: int, held_before: float, held_after: float) -> Floats:
    """Return for each hour of a gap the chance that the jump came before it, given how long each level has held.

    A level that was over within days, such as a festival's, is unlikely to have lasted through weeks of the gap too.
    """
    # The jump comes `into` hours into the gap if the old level lasts that much longer, and the new one lasted for the
    # rest of the gap. Each of those chances falls with the extra time, relative to the time for which the level held.
    into = np.arange(hours + 1)
    chances = np.cumsum(((1 + into / held_before) * (1 + into[::-1] / held_after)) ** -DURATION_POWER)
    return np.asarray(chances[:-1] / chances[-1])


def _chance_jumped(values: Floats, weights: Floats, hours: Integers, before: float, after: float) -> Floats:
    """Return for each value of two windows the posterior probability that the jump came before it.

    `before` and `after` are the two levels. The errors are taken to be normal, and the prior is uniform over the hours.
    """
    misfit = weights @ (values - np.repeat([before, after], WINDOW_HOURS)) ** 2 / len(values)
    # Putting the jump one value later gives that value the old level. This is how much the log-likelihood gains by it.
    gains = weights * (after - before) * ((before + after) / 2 - values) / (CORRELATED_HOURS * misfit + 1e-12)
    likelihoods = np.cumsum(gains[:-1])
    chances = np.cumsum(np.diff(hours) * np.exp(likelihoods - likelihoods.max()))
    return np.concatenate([[0.0], chances / chances[-1]])


@entry
def _find_moving_means(values: Floats, weights: Floats, means: Floats) -> None:
    total = weight = 0.0
    for t in range(WINDOW_HOURS - 1):
        total, weight = total + weights[t] * values[t], weight + weights[t]
    for t in range(len(means)):
        last = wide_unsigned(t + WINDOW_HOURS - 1)
        means[t] = (total + weights[last] * values[last]) / (weight + weights[last])
        total, weight = (
            total + (weights[last] * values[last] - weights[t] * values[t]),
            weight + (weights[last] - weights[t]),
        )
