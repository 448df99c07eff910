"""Statistics of a column of numbers over time, which tell counts from speeds, codes, row numbers and running totals.

The reference is Poisson noise. Vehicles arrive independently, so a count of about n differs by about the square root of
n from the next one, and from any other count. Numbers that vary less than that (underdispersion) were not counted.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.limits import MAX_COUNT
from countstream.streamer.tables.numbers import BUSIEST_HOUR
from countstream.streamer.tables.table import Codes

Floats = NDArray[np.float64]

# The residual dispersion below which two columns are the same counts, apart from a factor and rounding.
COPY_DISPERSION = 0.05
MIN_STEPS = 8  # With fewer steps from one number to the next, no test is made.
ENOUGH_STEPS = 20  # With fewer steps than this, the tests ask for stronger evidence.
SERIAL_SHARE = 0.7  # At least this share of the steps are equal in a row number, an hour or a minute.
STEADY_SHARE = 0.85  # At least this share of the steps are 0 in a week's number or a day's total.
UNDERDISPERSED = 0.3  # Numbers with less than this share of the Poisson variance are not counts.
MOST_CODES = 6  # A status has at most this many distinct values.
DIFFERENCE_SHARE = 0.2  # At least this share of the numbers are negative in the difference of two directions.
LONGEST_RISE = 18  # Traffic does not grow for this many consecutive intervals.
RISES_PER_RESTART = 8  # A running total that restarts each day rises at least this often for each fall.
# Ratios of the 90th to the 10th percentile. Speeds stay below the first, and a day's counts exceed the second.
NARROW, WIDE = 2, 3
SLOWEST, FASTEST = 10, 200  # The range of a median speed, in km/h or mph.
FAR_ABOVE = 40  # Numbers that only rise, and are this many times their mean rise, are a running total.
BUSY_ENOUGH = 10  # The median count from which the daily pattern shows through the noise.
RHYTHM_DAYS, RHYTHM_ROWS = 3, 60  # The days and rows that are needed to estimate the daily pattern.
PERIOD_HOURS = 3  # The hours of the day are grouped into periods of this length for that estimate.
RISES_PER_SLIP = 40  # A running total may have one small fall, from readings out of order, for this many rises.


@dataclass(frozen=True, eq=False)
class ColumnStatistics:
    """A column's numbers, ordered by series and then by time. All columns of one table have the same rows."""

    cells: Floats  # NaN where there is no number
    owners: Codes  # for each cell, the number of its series
    hours: Codes | None = None  # for each cell, its hour of the day

    @cached_property
    def values(self) -> Floats:
        return self.cells[np.isfinite(self.cells)]

    @cached_property
    def series(self) -> Codes:
        return self.owners[np.isfinite(self.cells)]

    @cached_property
    def by_day(self) -> "ColumnStatistics":
        """Returns the same numbers, with each day as a series of its own."""
        if self.hours is None:
            return self
        starts = (np.diff(self.hours, prepend=24) < 0) | (np.diff(self.owners, prepend=-1) != 0)
        return ColumnStatistics(self.cells, np.cumsum(starts), self.hours)

    @cached_property
    def _pairs(self) -> tuple[Floats, Floats]:
        continues = self.series[1:] == self.series[:-1]
        return self.values[:-1][continues], self.values[1:][continues]

    @cached_property
    def _steps(self) -> Floats:
        before, after = self._pairs
        return after - before

    @cached_property
    def positive(self) -> Floats:
        return self.values[self.values > 0]

    @cached_property
    def level(self) -> float:
        """Returns the median of the positive numbers."""
        return float(np.median(self.positive)) if len(self.positive) else 0

    @cached_property
    def fractions(self) -> float:
        """Returns the share of the positive numbers that are not whole."""
        return float((self.positive % 1 > 0).mean()) if len(self.positive) else 0

    @cached_property
    def _relative(self) -> tuple[Floats, Floats]:
        """Returns the positive numbers, and for each the mean of the positive numbers of its series."""
        series = self.series[self.values > 0]
        means = np.bincount(series, self.positive) / np.maximum(np.bincount(series), 1)
        return self.positive, means[series]

    @cached_property
    def percentile_ratio(self) -> float:
        """Returns the ratio of the 90th to the 10th percentile, after each series is scaled to its mean."""
        values, means = self._relative
        low, high = np.quantile(values / means, [0.1, 0.9]) if len(values) else (1, 1)
        return float(high / low)

    @property
    def dispersion(self) -> float:
        """Returns the ratio of variance to mean.

        It is 1 for Poisson counts with no daily pattern, and far more for most.
        """
        values, means = self._relative
        return float(((values - means) ** 2).sum() / max(means.sum(), 1))

    @cached_property
    def second_differences(self) -> Floats:
        """Returns one value for each three consecutive cells, which is NaN unless all are numbers of one series."""
        return np.where(self.owners[:-2] == self.owners[2:], np.diff(np.abs(self.cells), 2), np.nan)

    @cached_property
    def informative_differences(self) -> tuple[Floats, Floats]:
        """Returns the known second differences, and the variance that each would have under Poisson noise.

        Runs of equal numbers are left out, since a counter may be stuck or dead.
        """
        before, middle, after = np.abs([self.cells[:-2], self.cells[1:-1], self.cells[2:]])
        is_informative = np.isfinite(self.second_differences) & ((before != middle) | (middle != after))
        return self.second_differences[is_informative], (before + 4 * middle + after)[is_informative]

    @property
    def noise(self) -> float:
        """Returns the variance of the second differences over Poisson's.

        Counts give about 1 or more, whatever their profile.
        """
        differences, variances = self.informative_differences
        return float(differences @ differences / variances.sum()) if len(differences) else 0

    @cached_property
    def rhythm(self) -> float | None:
        """Returns the share of the variance that the time of day explains, or None if there is too little data.

        It uses ranks, and only numbers that differ from the one before, so that outages, stuck counters and outliers do
        not hide the daily pattern.
        """
        is_informative = (self.cells > 0) & (np.diff(self.cells, prepend=np.nan) != 0)
        if self.hours is None or self.level < BUSY_ENOUGH or is_informative.sum() < RHYTHM_ROWS:
            return None
        if np.bincount(self.hours[np.isfinite(self.cells)], minlength=24).min() < RHYTHM_DAYS:
            return None
        values, means = (each[is_informative[self.cells > 0]] for each in self._relative)
        _, index, ties = np.unique(values / means, return_inverse=True, return_counts=True)
        ranks = (np.cumsum(ties) - ties / 2)[index] - len(values) / 2
        periods = self.hours[is_informative] // PERIOD_HOURS
        explained = (np.bincount(periods, ranks) ** 2 / np.maximum(np.bincount(periods), 1)).sum()
        return float(explained / (ranks @ ranks)) if ranks.any() else None

    @cached_property
    def has_two_values(self) -> bool:
        """Tells whether there are at most two distinct numbers."""
        return len(np.unique(self.values)) <= 2

    @property
    def missing_twos(self) -> float:
        """Returns how many twos Poisson counts would have had, if they were 0 and 1 as often as these numbers are.

        At a rate r there are r/2 twos for each one. The rate is estimated from the share of ones, and from how often
        one follows another. A large result means that the column is a flag and not a rare class.
        """
        before, after = self._pairs
        is_high = self.values > self.values.min(initial=np.inf)
        ones, high = int(is_high.sum()), self.values.max(initial=0)
        return max(ones**2 / max(len(is_high) - ones, 1), ones and int(((before == high) & (after == high)).sum())) / 2

    def is_negative(self) -> bool:
        """Tells whether the numbers are mostly negative, or often and by varying amounts, unlike a code for missing."""
        below = self.values[self.values < 0]
        is_difference = len(below) > DIFFERENCE_SHARE * len(self.values) and len(np.unique(below)) > 2
        return is_difference or 2 * len(below) > len(self.values)

    def is_serial(self) -> bool:
        """Tells whether the numbers mostly advance by equal steps, as row numbers, hours and minutes do."""
        if len(self._steps) < MIN_STEPS:
            return False
        usual, steps = np.median(self._steps), self._steps
        is_repeated = (steps[1:] == steps[:-1]) & (steps[1:] != 0)  # each series may have a step of its own
        return bool(max((steps == usual).mean() if usual else 0, is_repeated.mean()) >= SERIAL_SHARE)

    def is_steady(self) -> bool:
        """Tells whether the numbers seldom change. Runs of zeros are ignored, since they may be a dead counter."""
        before, after = self._pairs
        steps = self._steps[(before != 0) | (after != 0)]
        return len(steps) > 1 and bool((steps == 0).mean() >= STEADY_SHARE)

    def is_underdispersed(self) -> bool:
        """Tells whether consecutive numbers differ by far less than Poisson noise would make them."""
        before, after = self._pairs
        sums = before + after
        steps = int((sums > 0).sum())
        return steps >= MIN_STEPS and bool(
            (self._steps**2).sum() < UNDERDISPERSED * min(steps / ENOUGH_STEPS, 1) * sums.sum()
        )

    def is_code(self) -> bool:
        return self.is_underdispersed() and len(np.unique(self.values)) <= MOST_CODES

    def is_flat(self) -> bool:
        """Tells whether the numbers stay in a narrow range, as speeds do, and as counts may for a few busy hours."""
        is_like_a_speed = (
            len(self.positive) >= MIN_STEPS and self.percentile_ratio <= NARROW and SLOWEST <= self.level <= FASTEST
        )
        return is_like_a_speed or (self.is_underdispersed() and self.percentile_ratio < WIDE)

    def varies_like_counts(self) -> bool:
        """Tells whether these are whole numbers that rise and fall as freely as counts do."""
        is_dull = self.is_flat() or self.is_underdispersed() or self.is_steady() or self.is_serial()
        return not (is_dull or self.fractions > 0.5 or self.is_negative())

    def is_running_total(self) -> bool:
        """Tells whether the numbers fall only to restart, and rise for longer, or from higher, than traffic does."""
        before, after = self._pairs
        rises, falls = self._steps[self._steps > 0], int((self._steps < 0).sum())
        if len(rises) < 2 or self.is_serial():
            return False
        if not falls and self.level > BUSIEST_HOUR:
            return True
        if not falls and len(rises) >= MIN_STEPS and self.level > FAR_ABOVE * rises.mean():
            return True
        slips = int(((after < before) & (2 * after > before)).sum())
        return len(rises) >= max(LONGEST_RISE, RISES_PER_RESTART * falls, RISES_PER_SLIP * slips)

    def is_rise_of(self, totals: "ColumnStatistics") -> bool:
        """Tells whether most of these numbers equal the rise of `totals` to or from their row."""
        rises = np.diff(totals.cells)
        return any(
            2 * ((own == rises) & (own > 0)).sum() > (own > 0).sum() for own in (self.cells[1:], self.cells[:-1])
        )

    def correlation(self, other: "ColumnStatistics") -> float:
        """Returns the correlation of the square roots within series, or 0 if there are too few rows in common."""
        is_shared = (self.cells >= 0) & (other.cells >= 0)
        series = self.owners[is_shared]
        roots = np.sqrt([self.cells[is_shared], other.cells[is_shared]])
        own, others = (row - np.bincount(series, row)[series] / np.bincount(series)[series] for row in roots)
        spread = np.sqrt((own @ own) * (others @ others))
        return float(own @ others / spread) if len(series) >= MIN_STEPS and spread > 0 else 0

    def residual_dispersion(self, other: "ColumnStatistics") -> float:
        """Returns the variance of the residuals from a multiple of `other` in each series, over Poisson's.

        Independent counts give 1 or more, and a scaled copy gives nearly 0. With too little data it is infinite.
        """
        is_informative = (self.cells >= 0) & (other.cells >= 0) & (self.cells + other.cells > 0)
        own, others, series = self.cells[is_informative], other.cells[is_informative], self.owners[is_informative]
        rows = len(own) - len(np.unique(series))  # Fitting a multiple costs each series a degree of freedom.
        if rows < MIN_STEPS or min(len(np.unique(own)), len(np.unique(others))) < MOST_CODES:
            return np.inf
        ratio = (np.bincount(series, own) / np.maximum(np.bincount(series, others), 1e-9))[series]
        ratio[ratio > MAX_COUNT] = 0  # the other is dead there
        variance_ratio = ((own - ratio * others) ** 2).sum() / (own + ratio**2 * others).sum() * len(own) / rows
        return float(variance_ratio * max(1, ENOUGH_STEPS / rows) ** 2)  # few rows may be close by luck
