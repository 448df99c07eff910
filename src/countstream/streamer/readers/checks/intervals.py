"""Checks that sub-hourly numbers are counts that may be summed, and not rates, rolling sums or running totals."""

import numpy as np

from countstream.streamer.contract.errors import InputError
from countstream.streamer.readers.column_statistics import ENOUGH_STEPS, UNDERDISPERSED, ColumnStatistics, Floats
from countstream.streamer.readers.readings import Readings
from countstream.streamer.readers.sums import AGREEING_SHARE
from countstream.streamer.tables.clocks import HOUR_MINUTES
from countstream.streamer.tables.report import Report
from countstream.streamer.tables.table import Codes

ROWS_TRIED = 100_000
FEWEST_PARTS = 4  # With fewer intervals in an hour, a rate is no noisier than people who come in groups.
# Only this quietest share of the intervals is tested, since true counts are closest to Poisson there.
QUIET_SHARE = 0.25
# Squared differences are capped at this multiple of a rate's variance, so that jams and faults do not decide.
NOISE_CAP = 2
# The threshold, as a share of that variance. After the cap, rates have 0.74 and quarter-hour counts about 0.3.
RATE_NOISE = 0.62
# The threshold on the mean product of the signs of second differences an hour apart. Rolling sums have -0.33.
ROLLING_CORRELATION = -0.17

_OR_COUNTS = "or else --file-values counts to sum them"


def check_summable(readings: Readings, into_hour: Codes, minutes: int, is_intensity: bool, report: Report) -> None:
    """Warns or raises InputError if they are not. The readings are in order of series and time, `minutes` apart."""
    parts = HOUR_MINUTES // minutes
    values = readings.value[:ROWS_TRIED].astype(np.float64)
    follows = (np.diff(readings.minute[:ROWS_TRIED]) == minutes) & (np.diff(readings.series[:ROWS_TRIED]) == 0)
    steps = np.where(follows, np.diff(values), np.nan)
    differences = ColumnStatistics(
        values, np.cumsum(np.append(True, ~follows))
    ).second_differences  # A gap starts a new series.
    subject = f"the numbers for each {minutes} minutes"
    if parts > 2 and _restart_each_hour(values, steps, into_hour[1 : len(values)]):
        raise InputError(f"{subject} only rise within each hour; give --file-values running-totals, {_OR_COUNTS}")
    if parts > 2 and _are_rolling(values, differences, parts):
        raise InputError(
            f"{subject} change as the totals of a whole hour would; keep only the rows on the hour, "
            f"or give --file-values rates to average them, {_OR_COUNTS}"
        )
    if (
        _are_doubled(values)
        if parts == 2
        else parts >= FEWEST_PARTS and _are_as_noisy_as_rates(values, differences, parts)
    ):
        message = f"{subject} jump as rates per hour would; give --file-values rates to average them"
        if is_intensity:
            raise InputError(f"{message}, {_OR_COUNTS}")
        report.warn(f"{message}, if they are no counts")


def _restart_each_hour(values: Floats, steps: Floats, into_hour: Codes) -> bool:
    """Tells whether the numbers fall steeply at one minute of the hour, whereas counts fall at any."""
    falls = np.count_nonzero(steps < 0)
    restarts = np.bincount(into_hour[-steps > values[1:] / 2], minlength=1).max()
    return bool(restarts >= max(ENOUGH_STEPS, AGREEING_SHARE * falls) and np.count_nonzero(steps > 0) > 2 * falls)


def _are_rolling(values: Floats, differences: Floats, parts: int) -> bool:
    """Tells whether these are rolling sums: smoother than counts, with each jump undone an hour later."""
    is_known = np.isfinite(differences[parts:] + differences[:-parts])
    now, before = differences[parts:][is_known], differences[:-parts][is_known]
    if np.count_nonzero(now) < 2 * ENOUGH_STEPS:
        return False
    is_smooth = np.median(now**2 / (6 * values[parts + 1 : -1][is_known] + 1)) < UNDERDISPERSED
    return bool(is_smooth and np.mean(np.sign(now * before)) < ROLLING_CORRELATION)


def _are_doubled(values: Floats) -> bool:
    distinct = np.unique(values[values > 0])
    return len(distinct) >= ENOUGH_STEPS and not (distinct % 2).any()


def _are_as_noisy_as_rates(values: Floats, differences: Floats, parts: int) -> bool:
    """Tells whether the variance is about `parts` times Poisson's, as that of counts multiplied by `parts` is."""
    sums = values[:-2] + values[1:-1] + values[2:]
    is_informative = np.isfinite(differences) & (sums > 0)
    if is_informative.sum() < 4 * ENOUGH_STEPS:
        return False
    is_informative &= sums <= np.quantile(sums[is_informative], QUIET_SHARE)
    noise = np.minimum(differences[is_informative] ** 2 / (2 * sums[is_informative]), NOISE_CAP * parts)
    return bool(noise.mean() >= RATE_NOISE * parts)
