"""Jumps in a level, which a weighted mean over both sides in time would smear over the days around them.

They are found one at a time, largest first, where the means of two adjacent windows differ most (a moving sum test).
"""

import numpy as np

from countstream.kernels.arrays import Floats, Integers, Singles
from countstream.kernels.hours import DAY
from countstream.kernels.jit import entry

WINDOW_HOURS = 4 * DAY
LEAST_JUMP = 0.3  # This is logarithmic.
LEAST_SPREADS = 6.0  # A jump is at least so many times the median difference between two windows.
MOST_JUMPS = 12
DURATION_POWER = 2.0  # The chance that a level holds for some time falls with this power of the time.
ALIKE_HOURS = 4.0  # Errors last for hours, so this many values tell as much as one independent value would.


def jumps(values: Singles, weights: Singles) -> Singles:
    """For each hour, the sum of the jumps up to it. A jump whose hour is uncertain, as in a gap, becomes a ramp."""
    hours = np.flatnonzero(weights > 0)
    if len(hours) < 4 * WINDOW_HOURS:
        return np.zeros_like(values)
    known, level, least = values[hours].astype(float), np.zeros(len(hours)), 0.0
    weight = weights[hours].astype(float)
    means = np.empty(len(hours) + 1 - WINDOW_HOURS)
    for _ in range(MOST_JUMPS):
        _find_moving_means(known - level, weight, means)
        differences = np.abs(means[WINDOW_HOURS:] - means[:-WINDOW_HOURS])
        first = int(np.argmax(differences))
        if differences[first] < LEAST_JUMP:
            break
        least = least or LEAST_SPREADS * float(np.median(differences[:: DAY // 2]))
        if differences[first] < least:
            break
        both, before, after = slice(first, first + 2 * WINDOW_HOURS), means[first], means[first + WINDOW_HOURS]
        level[both] += (after - before) * _passed((known - level)[both], weight[both], hours[both], before, after)
        level[both.stop :] += after - before
    if not level.any():
        return np.zeros_like(values)
    jumped = np.interp(np.arange(len(values)), hours, level)
    for last in np.flatnonzero((np.diff(hours) > 1) & (np.abs(np.diff(level)) > LEAST_JUMP / 2)).tolist():
        gap, size = slice(hours[last] + 1, hours[last + 1]), level[last + 1] - level[last]
        held = _hours_held(level[last::-1], size), _hours_held(level[last + 1 :], size)
        jumped[gap] = level[last] + size * _passed_within(gap.stop - gap.start, *held)
    return jumped.astype(np.float32)


def _hours_held(level: Floats, size: float) -> float:
    """For how long the level stays within half a jump of its first value. If it never leaves, that is for good."""
    has_left = np.abs(level - level[0]) > abs(size) / 2
    return float(np.argmax(has_left)) if has_left.any() else np.inf


def _passed_within(hours: int, held_before: float, held_after: float) -> Floats:
    """For each hour of a gap, the chance that the jump came before it, given how long each level was seen to hold.

    A level that was over within days, such as a feast's, is unlikely to have lasted through weeks of the gap too.
    """
    into = np.arange(hours + 1)
    chances = np.cumsum(((1 + into / held_before) * (1 + into[::-1] / held_after)) ** -DURATION_POWER)
    return np.asarray(chances[:-1] / chances[-1])


def _passed(values: Floats, weights: Floats, hours: Integers, before: float, after: float) -> Floats:
    """For each value of two windows, the chance that the jump came before it, if any hour is as likely beforehand."""
    misfit = weights @ (values - np.repeat([before, after], WINDOW_HOURS)) ** 2 / len(values)
    gains = weights * (after - before) * ((before + after) / 2 - values) / (ALIKE_HOURS * misfit + 1e-12)
    likelihoods = np.cumsum(gains[:-1])
    chances = np.cumsum(np.diff(hours) * np.exp(likelihoods - likelihoods.max()))
    return np.concatenate([[0.0], chances / chances[-1]])


@entry
def _find_moving_means(values: Floats, weights: Floats, means: Floats) -> None:
    total = weight = 0.0
    for t in range(WINDOW_HOURS - 1):
        total, weight = total + weights[t] * values[t], weight + weights[t]
    for t in range(len(means)):
        last = np.uint64(t + WINDOW_HOURS - 1)
        means[t] = (total + weights[last] * values[last]) / (weight + weights[last])
        total, weight = (
            total + (weights[last] * values[last] - weights[t] * values[t]),
            weight + (weights[last] - weights[t]),
        )
