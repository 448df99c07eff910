"""Finds days whose counts have lost their daily rhythm: garbage, a chattering sensor, a running total sent as counts.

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

# A day is tested only if all of these hold:
LEAST_SWING = 0.12  # the calendar's first harmonic has at least this amplitude,
LEAST_HOURS = 18  # this many of its counts are present and not stuck,
LEAST_MEAN = 0.3  # and they average at least this many an hour.
HALFWAY = 0.5  # A day lacks its rhythm if that is below this multiple of the calendar's.
FLAT_SHARE = 0.4  # Half of such days must have at most this share of the calendar's amplitude, over all harmonics.
NATURAL_SPREAD = 0.12  # The rhythm of valid days has this standard deviation, beside the noise of their counts.
LEAST_DAYS = 2  # This many days must lack their rhythm, since a festival may last through one night.
LEAST_EVIDENCE = 16.0  # The log-likelihood ratio of no rhythm over the usual one must reach this.
# A trickle must last this many days, since a storm or road works may leave one for nearly so long.
LEAST_EMPTY_DAYS = 5
KNOWN_DAYS = 3  # The series must have shown its rhythm on this many days before.
LEAST_RISES = 16  # Counts that rise so often in a day, and fall once at most, are a running total.
# A count is "off" if it differs from the expected one by this factor, and by this many Poisson standard deviations
# more.
OFF_RATIO, OFF_DEVIATIONS = 1.6, 2.0
LEAST_OFF_SHARE = 0.3  # If a smaller share of the busy hours is off, the sensor still counts the traffic.

# Counts that are above the usual rush hour's by day and by night are a fault, since even a fair has a quiet morning.
LEAST_RUSH_HOURS = 20  # They must last this many hours,
RUSH_ODDS = 3  # with this many hours above the usual rush hour for each one below it,
NIGHT_SHARE = 0.4  # and their nights must have this share of their days' hourly traffic.
USUAL_NIGHT_SHARE = 0.3  # Where nights usually have a larger share, a mere change of scale would look the same.

HARMONICS = 3  # This many harmonics of the day are measured.
WAVES = np.exp(2j * np.pi * np.outer(np.arange(DAY), 1 + np.arange(HARMONICS)) / DAY)


class Rhythm(Record):
    """The harmonics of one day's counts, and of the calendar's factors for that day."""

    counted: Annotated[NDArray[np.complex128], HARMONICS]
    usual: Annotated[NDArray[np.complex128], HARMONICS]  # These are the calendar's, in the hours that have a count.
    noise: float  # This is the variance that noise gives to the real part of a harmonic of the counts.
    total: int  # This is the sum of its counts.
    unstuck: int  # This many of its counts are present and not stuck.
    rising: bool  # Its counts rise as a running total does.
    roots: Annotated[Floats, DAY]  # This is scratch space.


def without_rhythm(counts: Counts, flat: Flags, factors: Floats, last_hours: Integers) -> list[tuple[int, int]]:
    """Return the start and end of each period without a rhythm, among the days that end with `last_hours`.

    Absent counts are negative. The `flat` ones are known to be stuck, which matters here only if they keep rising.
    """
    days = last_hours[:, np.newaxis] - np.arange(DAY)[::-1]
    measured = table(Rhythm, len(days))
    _measure(counts, flat, factors, last_hours, measured)
    testable = (measured["unstuck"] >= LEAST_HOURS) | measured["rising"]
    testable &= (measured["total"] >= LEAST_MEAN * DAY) & (np.abs(measured["usual"][:, 0]) >= LEAST_SWING)
    days, rising = days[testable], measured["rising"][testable]
    usual, counted, noise = (measured[name][testable] for name in ("usual", "counted", "noise"))
    counted[rising], noise[rising] = 0.0, 0.0
    rhythms, variances = (counted[:, 0] / usual[:, 0]).real, noise / np.abs(usual[:, 0]) ** 2 + NATURAL_SPREAD**2

    lacking, stretches = rhythms < HALFWAY, []
    for first, end in spans(rhythms < HALFWAY + np.sqrt(variances)) if lacking.sum() >= LEAST_DAYS else ():
        found, earlier = first + np.flatnonzero(lacking[first:end]), np.flatnonzero(~lacking[:first])[-KNOWN_DAYS:]
        if len(found) < LEAST_DAYS or len(earlier) < KNOWN_DAYS:
            continue
        own = slice(found[0], found[-1] + 1)
        evidence = ((HALFWAY - rhythms[own]) / variances[own]).sum()
        is_flat = _power(counted[own]) - 2 * HARMONICS * noise[own] < FLAT_SHARE**2 * _power(usual[own])
        if evidence >= LEAST_EVIDENCE and is_flat.mean() >= 0.5:
            before = days[earlier][counts[days[earlier]] >= 0]
            expected = factors * np.median(counts[before] / factors[before])
            off = _are_off(counts, expected)
            if _are_unlike_traffic(counts[days[own]], expected[days[own]], off[days[own]]):
                stretches.append(_edges(off, counts >= 0, int(days[own][0, 0]), int(days[own][-1, -1]) + 1))
    return stretches


def without_rest(counts: Counts, high: Flags, rush: Floats, factors: Floats) -> list[tuple[int, int]]:
    """Return the start and end of each period that is busier than the usual `rush` hour by day and by night.

    A period starts with a `high` count, and is compared with the rush hour as it was then, before the period raised the
    level. It ends where a CUSUM of the hours above and below that count has its maximum.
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
            has_quiet_nights = factors[night].mean() < USUAL_NIGHT_SHARE * factors[day].mean()
            if has_quiet_nights and np.median(counts[night]) >= NIGHT_SHARE * np.median(counts[day]):
                stretches.append((start, end))
    return stretches


@entry
def _measure(counts: Counts, flat: Flags, factors: Floats, last_hours: Integers, rhythms: Table[Rhythm]) -> None:
    for day in range(len(last_hours)):
        rhythm, first, rises, falls = rhythms[day], last_hours[day] + 1 - DAY, 0, 0
        for t in range(first, first + DAY):
            rhythm.roots[t - first] = math.sqrt(factors[t]) if counts[t] >= 0 else -1.0
            rhythm.unstuck += counts[t] >= 0 and not flat[t]
            rhythm.total += max(counts[t], 0)
            if t > first and min(counts[t], counts[t - 1]) >= 0:
                rises, falls = rises + (counts[t] > counts[t - 1]), falls + (counts[t] < counts[t - 1])
        rhythm.rising = rises >= LEAST_RISES and falls <= 1
        _find_harmonics(rhythm.roots, rhythm.usual)
        for t in range(first, first + DAY):
            rhythm.roots[t - first] = math.sqrt(counts[t]) if counts[t] >= 0 else -1.0
        rhythm.noise = _find_harmonics(rhythm.roots, rhythm.counted)


@routine
def _find_harmonics(roots: Floats, harmonics: NDArray[np.complex128]) -> float:
    """Add the harmonics of a day's `roots`, which are negative where absent, to `harmonics`.

    Return the variance that noise gives to the real part of one, estimated from the differences between adjacent hours.
    """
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
    """Rule out days whose busy hours are as usual, and a few nearly empty days. The arrays are by day and hour."""
    is_empty = np.maximum(counts, 0).sum() < TRICKLE * expected.sum()
    is_counting = off[expected >= expected.mean()].mean() < LEAST_OFF_SHARE
    return not is_counting and not (is_empty and len(counts) < LEAST_EMPTY_DAYS)


def _edges(off: Flags, known: Flags, start: int, end: int) -> tuple[int, int]:
    """Move each edge by up to a day, to where it best separates the counts that are off from those that are not."""
    votes = np.where(off, 2, -1) * known  # Many false counts are not off, but few true ones are.
    inner_start, inner_end = start + DAY - 1, end - DAY + 1
    outwards = votes[max(start - DAY, 0) : inner_start][::-1], votes[inner_end : end + DAY]
    before, after = (int(np.argmax(np.r_[0, np.cumsum(side)])) for side in outwards)
    return inner_start - before, inner_end + after
