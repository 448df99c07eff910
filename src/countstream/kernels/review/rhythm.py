"""Days on which counts have lost their daily rhythm: garbage, a chattering sensor, a running total sent as counts.

A day's rhythm is the first Fourier harmonic of its counts' square roots, over their mean. It is given as a multiple of
the calendar's, so it is near 1 on an ordinary day of any level, and near 0 if the night is as busy as the day. A wrong
clock or a fair by night can also cancel it, but those leave a rhythm of another shape, which the next harmonics show.
"""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import Counts, Flags, Floats, Integers, spans
from countstream.kernels.detectors.runs import TRICKLE
from countstream.kernels.hours import DAY
from countstream.kernels.jit import entry, routine
from countstream.kernels.records import Record, Table, table

# A day says nothing if the calendar's harmonic is weaker than this, or if it has fewer counts, or a smaller mean.
LEAST_SWING, LEAST_HOURS, LEAST_MEAN = 0.12, 18, 0.3
HALFWAY = 0.5  # A day lacks its rhythm below this.
LOST = 0.4  # Half of such days must have at most this share of the calendar's swing, in whatever shape.
NATURAL_SPREAD = 0.12  # The rhythm of sound days varies by so much, beside the noise of their counts.
LEAST_DAYS, LEAST_EVIDENCE = 2, 16.0  # A feast may last through one night. The evidence is a log-likelihood ratio.
LEAST_EMPTY_DAYS = 5  # A storm or a weekend's road works may leave only a trickle for nearly so long.
KNOWN_DAYS = 3  # The series must have shown its rhythm on so many days before.
LEAST_RISES = 16  # Counts that rise so often in a day, and fall once at most, are a running total.
OFF_RATIO, OFF_DEVIATIONS = 1.6, 2.0  # An hour is off if it is this factor from the usual count, beyond the noise.
LEAST_OFF_SHARE = 0.3  # If fewer of the busy hours are off, the sensor still counts the traffic.
# A rush hour that never ends lasts so many hours, with so many above the usual rush hour for each one below it. Its
# nights have this share of its days' traffic. Even a fair has a quiet morning.
LEAST_RUSH_HOURS, RUSH_ODDS, NIGHT_SHARE = 20, 3, 0.4
USUAL_NIGHT_SHARE = 0.3  # Where nights are usually busier than this, a mere change of scale would look the same.

HARMONICS = 3
WAVES = np.exp(2j * np.pi * np.outer(np.arange(DAY), 1 + np.arange(HARMONICS)) / DAY)


class Rhythm(Record):
    """What one day shows."""

    counted: Annotated[NDArray[np.complex128], HARMONICS]
    usual: Annotated[NDArray[np.complex128], HARMONICS]  # These are the calendar's, in the hours that have a count.
    noise: float  # This is the variance that noise gives to the real part of a harmonic of the counts.
    total: int
    telling: int  # So many of its counts are not stuck.
    rising: bool  # Its counts rise as a running total does.
    roots: Annotated[Floats, DAY]  # This is scratch space.


def without_rhythm(counts: Counts, flat: Flags, factors: Floats, last_hours: Integers) -> list[tuple[int, int]]:
    """The start and end of each such stretch, from the days that end with `last_hours`.

    Absent counts are negative. The `flat` ones are known to be stuck, which matters here only if they keep rising.
    """
    days = last_hours[:, np.newaxis] - np.arange(DAY)[::-1]
    measured = table(Rhythm, len(days))
    _measure(counts, flat, factors, last_hours, measured)
    telling = (measured["telling"] >= LEAST_HOURS) | measured["rising"]
    telling &= (measured["total"] >= LEAST_MEAN * DAY) & (np.abs(measured["usual"][:, 0]) >= LEAST_SWING)
    days, rising = days[telling], measured["rising"][telling]
    usual, counted, noise = (measured[name][telling] for name in ("usual", "counted", "noise"))
    counted[rising], noise[rising] = 0.0, 0.0
    rhythms, variances = (counted[:, 0] / usual[:, 0]).real, noise / np.abs(usual[:, 0]) ** 2 + NATURAL_SPREAD**2

    lacking, stretches = rhythms < HALFWAY, []
    for first, end in spans(rhythms < HALFWAY + np.sqrt(variances)) if lacking.sum() >= LEAST_DAYS else ():
        found, earlier = first + np.flatnonzero(lacking[first:end]), np.flatnonzero(~lacking[:first])[-KNOWN_DAYS:]
        if len(found) < LEAST_DAYS or len(earlier) < KNOWN_DAYS:
            continue
        own = slice(found[0], found[-1] + 1)
        evidence = ((HALFWAY - rhythms[own]) / variances[own]).sum()
        is_flat = _power(counted[own]) - 2 * HARMONICS * noise[own] < LOST**2 * _power(usual[own])
        if evidence >= LEAST_EVIDENCE and is_flat.mean() >= 0.5:
            before = days[earlier][counts[days[earlier]] >= 0]
            expected = factors * np.median(counts[before] / factors[before])
            off = _are_off(counts, expected)
            if _are_unlike_traffic(counts[days[own]], expected[days[own]], off[days[own]]):
                stretches.append(_edges(off, counts >= 0, int(days[own][0, 0]), int(days[own][-1, -1]) + 1))
    return stretches


def without_rest(counts: Counts, high: Flags, rush: Floats, factors: Floats) -> list[tuple[int, int]]:
    """The start and end of each stretch that is busier than the usual `rush` hour by day and by night.

    It starts with a `high` count, and is held against the rush hour of that time, which it has not yet raised.
    """
    stretches, end = [], 0
    for start in np.flatnonzero(high).tolist():
        if start < end or np.count_nonzero(counts[start : start + DAY] > rush[start]) < LEAST_RUSH_HOURS // 2:
            continue
        votes = np.cumsum(np.where(counts[start:] > rush[start], 1, -RUSH_ODDS) * (counts[start:] >= 0))
        given_up = np.argmax(np.r_[np.maximum.accumulate(votes) - votes > RUSH_ODDS * DAY // 2, True])
        end = start + 1 + int(np.argmax(votes[:given_up]))
        hours = start + np.flatnonzero(counts[start:end] >= 0)
        if len(hours) >= LEAST_RUSH_HOURS:
            night, _, day = np.array_split(hours[np.argsort(factors[hours], kind="stable")], 3)
            is_telling = factors[night].mean() < USUAL_NIGHT_SHARE * factors[day].mean()
            if is_telling and np.median(counts[night]) >= NIGHT_SHARE * np.median(counts[day]):
                stretches.append((start, end))
    return stretches


@entry
def _measure(counts: Counts, flat: Flags, factors: Floats, last_hours: Integers, rhythms: Table[Rhythm]) -> None:
    for day in range(len(last_hours)):
        rhythm, first, rises, falls = rhythms[day], last_hours[day] + 1 - DAY, 0, 0
        for t in range(first, first + DAY):
            rhythm.roots[t - first] = math.sqrt(factors[t]) if counts[t] >= 0 else -1.0
            rhythm.telling, rhythm.total = (
                rhythm.telling + (counts[t] >= 0 and not flat[t]),
                rhythm.total + max(counts[t], 0),
            )
            if t > first and min(counts[t], counts[t - 1]) >= 0:
                rises, falls = rises + (counts[t] > counts[t - 1]), falls + (counts[t] < counts[t - 1])
        rhythm.rising = rises >= LEAST_RISES and falls <= 1
        _find_harmonics(rhythm.roots, rhythm.usual)
        for t in range(first, first + DAY):
            rhythm.roots[t - first] = math.sqrt(counts[t]) if counts[t] >= 0 else -1.0
        rhythm.noise = _find_harmonics(rhythm.roots, rhythm.counted)


@routine
def _find_harmonics(roots: Floats, harmonics: NDArray[np.complex128]) -> float:
    """Of a day's roots, which are negative if absent. Returns the variance that noise gives to the real part of one."""
    size, total, squares, before = 0, 1e-9, 0.0, 0.0
    for hour in range(DAY):
        size, total = size + (roots[hour] >= 0.0), total + max(roots[hour], 0.0)
    size = max(size, 1)
    for hour in range(DAY):
        relative = roots[hour] * size / total - 1.0 if roots[hour] >= 0.0 else 0.0
        squares, before = squares + (hour > 0) * (relative - before) ** 2, relative
        for k in range(HARMONICS):
            harmonics[k] += relative / size * WAVES[hour, k]
    return squares / (DAY - 1) / (4 * size)


def _power(harmonics: NDArray[np.complex128]) -> Floats:
    return np.asarray((np.abs(harmonics) ** 2).sum(axis=1))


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
