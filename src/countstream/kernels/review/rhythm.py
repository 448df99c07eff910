"""Days on which counts have lost their daily rhythm: garbage, a chattering sensor, a running total sent as counts.

A day's rhythm is the first Fourier harmonic of its counts' square roots, over their mean. It is given as a multiple of
the calendar's, so it is near 1 on an ordinary day of any level, and near 0 if the night is as busy as the day. A wrong
clock or a fair by night can also cancel it, but those leave a rhythm of another shape, which the next harmonics show.
"""

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import Counts, Flags, Floats, Integers, spans
from countstream.kernels.hours import DAY
from countstream.kernels.symptoms.runs import TRICKLE

# A day says nothing if the calendar's harmonic is weaker than this, or if it has fewer counts, or a smaller mean.
LEAST_SWING, LEAST_HOURS, LEAST_MEAN = 0.12, 18, 0.3
HALFWAY = 0.5  # A day lacks its rhythm below this.
LOST = 0.4  # Half of such days must have at most this share of the calendar's swing, in whatever shape.
RESTLESS_HOURS = 18  # Or so many of their hours must exceed the usual rush hour, since even a fair has a quiet morning.
NATURAL_SPREAD = 0.12  # The rhythm of sound days varies by so much, beside the noise of their counts.
LEAST_DAYS, LEAST_EVIDENCE = 2, 16.0  # A feast may last through one night. The evidence is a log-likelihood ratio.
LEAST_EMPTY_DAYS = 5  # A storm or a weekend's road works may leave only a trickle for nearly so long.
KNOWN_DAYS = 3  # The series must have shown its rhythm on so many days before.
LEAST_RISES = 16  # Counts that rise so often in a day, and fall once at most, are a running total.
OFF_RATIO, OFF_DEVIATIONS = 1.6, 2.0  # An hour is off if it is this factor from the usual count, beyond the noise.
LEAST_OFF_SHARE = 0.3  # If fewer of the busy hours are off, the sensor still counts the traffic.

WAVES = np.exp(2j * np.pi * np.outer(np.arange(DAY), [1, 2, 3]) / DAY)


def without_rhythm(counts: Counts, flat: Flags, factors: Floats, last_hours: Integers) -> list[tuple[int, int]]:
    """The start and end of each such stretch, from the days that end with `last_hours`.

    Absent counts are negative. The `flat` ones are known to be stuck, which matters here only if they keep rising.
    """
    days = last_hours[:, np.newaxis] - np.arange(DAY)[::-1]
    rising, known = _only_rise(counts[days]), counts[days] >= 0
    usual, _ = _harmonics(factors[days], known)
    telling = ((known & ~flat[days]).sum(axis=1) >= LEAST_HOURS) | rising
    telling &= ((counts[days] * known).sum(axis=1) >= LEAST_MEAN * DAY) & (np.abs(usual[:, 0]) >= LEAST_SWING)
    days, rising, usual = days[telling], rising[telling], usual[telling]
    counted, noise = _harmonics(counts[days], known[telling])
    counted[rising], noise[rising] = 0.0, 0.0
    rhythms, variances = (counted[:, 0] / usual[:, 0]).real, noise / np.abs(usual[:, 0]) ** 2 + NATURAL_SPREAD**2

    lacking, stretches = rhythms < HALFWAY, []
    for first, end in spans(rhythms < HALFWAY + np.sqrt(variances)) if lacking.sum() >= LEAST_DAYS else ():
        found, earlier = first + np.flatnonzero(lacking[first:end]), np.flatnonzero(~lacking[:first])[-KNOWN_DAYS:]
        if len(found) < LEAST_DAYS or len(earlier) < KNOWN_DAYS:
            continue
        own = slice(found[0], found[-1] + 1)
        if ((HALFWAY - rhythms[own]) / variances[own]).sum() < LEAST_EVIDENCE:
            continue
        before, hours = days[earlier][counts[days[earlier]] >= 0], days[own]
        expected = factors * np.median(counts[before] / factors[before])
        is_flat = _power(counted[own]) - 2 * WAVES.shape[1] * noise[own] < LOST**2 * _power(usual[own])
        is_restless = (counts[hours] > max(expected[hours].max(), counts[before].max())).sum(axis=1) >= RESTLESS_HOURS
        off = _are_off(counts, expected)
        if (is_flat | is_restless).mean() >= 0.5 and _are_unlike_traffic(counts[hours], expected[hours], off[hours]):
            stretches.append(_edges(off, counts >= 0, int(hours[0, 0]), int(hours[-1, -1]) + 1))
    return stretches


def _harmonics(values: Counts | Floats, known: Flags) -> tuple[NDArray[np.complex128], Floats]:
    """From days by hours: each day's harmonics, and the variance that its noise gives to the real part of one."""
    roots, size = np.sqrt(np.maximum(values, 0)) * known, np.maximum(known.sum(axis=1, keepdims=True), 1)
    relative = (roots * size / (roots.sum(axis=1, keepdims=True) + 1e-9) - 1) * known
    noise = (np.diff(relative) ** 2).mean(axis=1) / 2
    return np.einsum("dh,hk", relative, WAVES) / size, noise / (2 * size[:, 0])


def _power(harmonics: NDArray[np.complex128]) -> Floats:
    return np.asarray((np.abs(harmonics) ** 2).sum(axis=1))


def _only_rise(days: Counts) -> Flags:
    changes = np.diff(days) * (np.minimum(days[:, 1:], days[:, :-1]) >= 0)
    return np.asarray(((changes > 0).sum(axis=1) >= LEAST_RISES) & ((changes < 0).sum(axis=1) <= 1))


def _are_off(counts: Counts, expected: Floats) -> Flags:
    larger, smaller = np.sqrt(np.maximum(counts, expected)), np.sqrt(np.clip(counts, 0, expected))
    return np.asarray((larger - OFF_RATIO**0.5 * smaller > OFF_DEVIATIONS / 2) & (counts >= 0))


def _are_unlike_traffic(counts: Counts, expected: Floats, off: Flags) -> bool:
    """The arrays are by day and hour."""
    is_empty = np.maximum(counts, 0).sum() < TRICKLE * expected.sum()
    is_counting = off[expected >= expected.mean()].mean() < LEAST_OFF_SHARE
    return not is_counting and not (is_empty and len(counts) < LEAST_EMPTY_DAYS)


def _edges(off: Flags, known: Flags, start: int, end: int) -> tuple[int, int]:
    """Each edge moves by up to a day, to where it best parts the counts that are off from those that are not."""
    votes = np.where(off, 2, -1) * known  # Many false counts are not off, but few true ones are.
    inner_start, inner_end = start + DAY - 1, end - DAY + 1
    outwards = votes[max(start - DAY, 0) : inner_start][::-1], votes[inner_end : end + DAY]
    before, after = (int(np.argmax(np.r_[0, np.cumsum(side)])) for side in outwards)
    return inner_start - before, inner_end + after
