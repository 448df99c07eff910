"""What a series would have counted in hours for which it has no valid count, judged from both sides in time.

The logarithm of a count plus a floor is modelled as the sum of

1. the refit's weekly profile, corrected by the series' own mean for each hour of the week;
2. robust ridge regressions on the neighbours, and on the refit's effects of special days;
3. local means of what is left: its level with any jumps, and its pattern over the day and over the week;
4. the mean of what is left at the same hour of days on which the neighbours behaved alike;
5. a crowd that has passed the other direction's counter, and that the other parts do not explain;
6. a residual, which is kriged from the edges of each gap.

Parts 2 and 3 are fitted in turn, which is backfitting (Hastie and Tibshirani, Generalized Additive Models, 1990). It
stops after two rounds, and not at convergence. Nothing here depends on the live filter, or on the order in which the
counts came.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Counts, Flags, Floats, Singles, spans
from countstream.kernels.final_fills.jumps import cumulative_jumps
from countstream.kernels.final_fills.neighbours import (
    FLOOR_SHARE,
    LEVEL_HOURS,
    PROFILE_WEEKS,
    Deviations,
    column_sums,
    deviations_of,
    variance_from_absent,
)
from countstream.kernels.final_fills.regression import by_similarity, fit_logs, fit_roots, log_terms, on_similar_days
from countstream.kernels.final_fills.residuals import EDGE_HOURS, error_sizes, fit_covariance, krige, level_variances
from countstream.kernels.final_fills.smoothing import local_mean, three_point_mean
from countstream.kernels.hours import DAY, WEEK, LocalHour, day_hours
from countstream.kernels.records import Table

# Part 1
ROUGH_LEVEL_HOURS = 90.0 * DAY  # The level that sets the floor has this half-life.
STEP_HOURS = 3.0 * DAY  # A level with this half-life is taken out before the profile is corrected.
PROFILE_SHRINKAGE = 4.0  # The refit's profile counts as this many weeks beside the series' own counts.

# Part 2. An hour's weight in a regression falls exponentially with its distance from the hours that are wanted.
RECENCY_HOURS = 365.0 * DAY  # It falls to 1/e over this distance in the regression in logarithms,
ROOT_RECENCY_HOURS = 30.0 * DAY  # and over this one in the regression in square roots.
NEAR_WEIGHT, NEAR_HOURS = 3.0, 7.0 * DAY  # Places change, so the first adds this weight, which falls over so long.
BUSY_POWER = 0.7  # An hour's weight also grows with this power of its usual count.
HUBER = 2.0  # A residual beyond this many standard deviations loses weight, by Huber's function.
ROOT_SHARE = 0.4  # The regression in square roots has this share in the average of the two.

# Part 3
SLOW_LEVEL_HOURS, FAST_LEVEL_HOURS = 200.0, 30.0  # The level is the sum of two local means with these half-lives.
FAST_LEVEL_SHRINKAGE = 25.0  # The fast one is drawn towards 0 as if by this many further hours of average weight.
PATTERN_CLIP = 1.8  # The patterns are fitted to residuals that are clipped at this many standard deviations.
# Each pattern is a local mean over a group of hours, with a half-life, a shrinkage, and the share of it that is used.
BY_HOUR_AND_KIND_OF_DAY = 7.0, 0.3, 0.85  # The first two are in days of that kind,
BY_HOUR = 2.0, 2.0, 0.6  # in days,
BY_HOUR_OF_WEEK = 6.0, 0.1, 0.3  # and in weeks.
ADJACENT_SHARE = 0.2  # An hour takes this share of its pattern from the hour before, and as much from the hour after.

# Part 5
CROWD_THRESHOLD = 0.6  # The other direction's unexplained deviation, in logarithms, is ignored up to this size.
CROWD_SHARE = 0.9  # From twice that size on, this share of it is added.

# Part 6
KRIGING_GAIN = 1.1  # The local means have absorbed a part of each residual, so the kriged one is multiplied by this.


@dataclass(frozen=True)
class Sample:
    """Consecutive hours of a series and its neighbours. A count is negative where there is no valid one."""

    counts: Counts
    neighbours: Counts  # by hour and neighbour
    local_hours: Table[LocalHour]
    profile: Singles  # The refit's factor for each hour's place in the week.
    twin: int  # This column of `neighbours` is the other direction, which the same crowds pass. It is -1 if none is.
    special: Singles  # The refit's factor for special days, which is 1 on the others.


class Expected(NamedTuple):
    """The mean and a 90% interval, by hour. They are NaN outside the gaps that were asked for."""

    value: Floats
    lower: Floats
    upper: Floats


class _Data:
    """A sample as the steps read it: without the counts of the wanted hours, and in logarithms. Arrays are by hour."""

    def __init__(self, sample: Sample, wanted: Flags) -> None:
        counts = np.where(wanted, -1, sample.counts)
        self.sample, self.wanted, self.local_hours = sample, wanted, sample.local_hours
        self.first, self.last = np.flatnonzero(wanted)[[0, -1]].tolist()
        self.known: Flags = counts >= 0
        self.present: Singles = self.known.astype(np.float32)  # The same as a weight, 1 or 0.
        self.counts: Singles = np.maximum(counts, 0).astype(np.float32)
        hours = np.arange(len(counts), dtype=np.float32)
        self._distance = np.maximum(np.maximum(self.first - hours, hours - self.last), 0)
        self.recency = self.nearness(RECENCY_HOURS)
        level = local_mean(self.counts / sample.profile, self.present * sample.profile, ROUGH_LEVEL_HOURS)
        self.rough_level: Singles = level + np.float32(0.01)
        # The floor follows the level, so that a change of level moves the logarithms of busy and quiet hours alike.
        self.floor: Singles = 1 + FLOOR_SHARE * self.rough_level
        self.logs: Singles = np.log(self.counts + self.floor)

    def nearness(self, hours: float) -> Singles:
        """Return a weight that falls to 1/e so far from the wanted hours. It stops short of slow subnormal numbers."""
        return np.asarray(np.exp(-np.minimum(self._distance / hours, 30.0)), np.float32)

    def residuals(self, mean: Singles) -> Singles:
        return (self.logs - mean) * self.present


class _Weights(NamedTuple):
    """The weight of each hour, which is 0 if it has no count."""

    busy: Singles  # This grows with the hour's usual count, since the logarithms of quiet hours are noisy.
    regression: Singles  # This also falls with the distance from the wanted hours.


class _Backfit(NamedTuple):
    """Parts 2 and 3 of the model, and what later steps need of their fit."""

    total: Singles
    by_logs: Singles  # The fitted values of the regression in logarithms alone.
    level: Singles  # The local level alone.
    deviations: Deviations
    similar: Singles  # The neighbours' deviations by series and hour, the most similar series first.


def expect(sample: Sample, wanted: Flags) -> Expected:
    """Estimate the wanted hours, without using their own counts. At least one other hour must have a count."""
    data = _Data(sample, wanted)
    mean = _weekly_profile(data)
    weights = _weigh_hours(data, mean)
    backfit = _backfit(data, weights, mean)
    mean += backfit.total
    mean += _similar_days(data, backfit, mean)
    return _krige_gaps(data, weights, backfit, mean, _crowd(data, backfit, mean))


def _weekly_profile(data: _Data) -> Singles:
    """Fit part 1. It leaves out the level, which is fitted better once the neighbours are known."""
    mean: Singles = np.log(data.rough_level * data.sample.profile + data.floor)
    left, slots = data.logs - mean, np.ascontiguousarray(data.local_hours["slot"])
    left -= local_mean(left, data.present, STEP_HOURS)  # Or a step would change the profile of its weekdays.
    mean += local_mean(left, data.present, PROFILE_WEEKS, slots, PROFILE_SHRINKAGE)
    mean -= np.log(data.rough_level + data.floor)
    return mean


def _weigh_hours(data: _Data, profile: Singles) -> _Weights:
    busy = data.present * np.exp(BUSY_POWER * (profile - profile.max()))
    return _Weights(busy, busy * (data.recency + NEAR_WEIGHT * data.nearness(NEAR_HOURS)))


def _backfit(data: _Data, weights: _Weights, profile: Singles) -> _Backfit:
    """Fit parts 2 and 3 in turn, each to what the profile and the other have left."""
    near = slice(max(data.first - 2 * WEEK, 0), data.last + 2 * WEEK)
    deviations = deviations_of(data.sample.neighbours, data.local_hours, data.recency, near)
    special, left = np.log(data.sample.special, dtype=np.float32), data.logs - profile

    # The first round uses only the neighbours' same hour and the special days.
    detrended = left - local_mean(left, data.present, LEVEL_HOURS)
    similar = by_similarity(deviations, detrended, weights.regression)
    terms = log_terms(similar, special, data.local_hours)
    explained = fit_logs(terms[: len(similar) + 1], detrended, weights.regression)
    jumps = cumulative_jumps(left - explained, weights.busy)
    local, _ = _local_means(data, weights, left - explained, jumps)

    # The second uses all terms and both regressions, and gives less weight to the outliers of the first.
    target = left - local
    robust = _huber_weights(target - explained, weights.regression)
    explained = by_logs = fit_logs(terms, target, weights.regression * robust)
    if similar.size:
        robust *= data.present * data.nearness(ROOT_RECENCY_HOURS)
        guessed = np.where(data.known, data.counts, np.maximum(np.exp(profile + by_logs + local) - data.floor, 0))
        guessed *= np.exp(jumps[data.last] - jumps)  # This regression has no level of its own.
        fitted = fit_roots(guessed, data.present, deviations.counts, special, data.local_hours, robust)
        by_roots = np.log(fitted + data.floor) - profile
        explained = by_logs + ROOT_SHARE * (by_roots - by_logs)
    local, level = _local_means(data, weights, left - explained, cumulative_jumps(left - explained, weights.busy))
    return _Backfit(explained + local, by_logs, level, deviations, similar)


def _local_means(data: _Data, weights: _Weights, left: Singles, jumps: Singles) -> tuple[Singles, Singles]:
    """Fit part 3 to what is `left`. Return the whole of it, and the level alone."""
    busy, slots = weights.busy, np.ascontiguousarray(data.local_hours["slot"])
    level = jumps + local_mean(left - jumps, busy, SLOW_LEVEL_HOURS)
    level += local_mean(left - level, busy, FAST_LEVEL_HOURS, shrinkage=FAST_LEVEL_SHRINKAGE * float(busy.mean()))
    bound = PATTERN_CLIP * _spread(left - level, weights.regression)
    left, patterns = np.clip(left - level, -bound, bound), np.zeros_like(left)
    for groups, (half_life, shrinkage, share) in (
        (day_hours(data.local_hours), BY_HOUR_AND_KIND_OF_DAY),
        (slots % DAY, BY_HOUR),
        (slots, BY_HOUR_OF_WEEK),
    ):
        pattern = share * local_mean(left - patterns, data.present, half_life, groups, shrinkage)
        patterns += three_point_mean(pattern, 1, ADJACENT_SHARE)
    return level + patterns, level


def _huber_weights(residuals: Singles, weights: Singles) -> Singles:
    return np.asarray(1 / np.maximum(np.abs(residuals) / (HUBER * _spread(residuals, weights)), 1))


def _spread(residuals: Singles, weights: Singles) -> float:
    """Return the weighted root mean square, which is never quite 0."""
    return float(np.sqrt((residuals * residuals * weights).sum() / weights.sum())) + 1e-6


def _similar_days(data: _Data, backfit: _Backfit, mean: Singles) -> Singles:
    """Fit part 4, only for the days of the wanted hours and of the edges that kriging reads."""
    needed = data.wanted.copy()
    needed[:-EDGE_HOURS] |= data.wanted[EDGE_HOURS:]
    needed[EDGE_HOURS:] |= data.wanted[:-EDGE_HOURS]
    return on_similar_days(data.residuals(mean), data.present, backfit.similar, data.local_hours, needed)


def _crowd(data: _Data, backfit: _Backfit, mean: Singles) -> Singles:
    """Return part 5, which is 0 in the hours that have a count."""
    if data.sample.twin < 0:
        return np.zeros_like(mean)
    excess = (backfit.deviations.values[:, data.sample.twin] - backfit.by_logs) * ~data.known
    return np.asarray(CROWD_SHARE * excess * np.clip(excess / CROWD_THRESHOLD - 1, 0, 1))


def _krige_gaps(data: _Data, weights: _Weights, backfit: _Backfit, mean: Singles, crowd: Singles) -> Expected:
    """Add the crowd and part 6 to the `mean` of parts 1 to 4, and turn the sum into counts with their intervals."""
    residuals, usual = data.residuals(mean), np.exp(mean)
    covariance = fit_covariance(residuals, weights.regression)
    quietness = (usual * weights.regression).sum() / weights.regression.sum() / usual
    spreads, reach_below, reach_above = error_sizes(residuals, data.present, data.local_hours)
    coefficients = _neighbour_coefficients(data, backfit)
    mean += crowd
    bias_correction = _bias_correction(data, mean)

    gaps = [(a, b) for a, b in spans(~data.known) if a <= data.last and b > data.first and data.wanted[a:b].any()]
    variances = level_variances(backfit.level, data.present, gaps)
    for start, end in gaps:
        residual, explained_share = krige(covariance, residuals, data.known, quietness, start, end)
        variances[start:end] += spreads[start:end] ** 2 + crowd[start:end] ** 2 / 4
        variances[start:end] += variance_from_absent(backfit.deviations, coefficients, start, end)
        variances[start:end] *= 1 - explained_share
        mean[start:end] += KRIGING_GAIN * residual

    expected, at = Expected(*np.full((3, len(mean)), np.nan)), np.concatenate([np.arange(*gap) for gap in gaps])
    for column, reach in zip(expected, (0.0, -reach_below, reach_above), strict=True):
        column[at] = np.maximum(np.exp(mean[at] + reach * np.sqrt(variances[at])) - data.floor[at], 0)
    expected.value[:] *= bias_correction
    return expected


def _neighbour_coefficients(data: _Data, backfit: _Backfit) -> Floats:
    """Sum up the regression's many terms as one coefficient for each neighbour, by regressing its fit on them."""
    deviations = backfit.deviations
    products = column_sums(deviations.values, backfit.by_logs * data.recency)
    coefficients: Floats = np.einsum("jk,k", deviations.precision, products)
    coefficients /= data.recency.sum()
    return coefficients


def _bias_correction(data: _Data, mean: Singles) -> float:
    """Return the ratio of the counted to the fitted traffic, which undoes the bias of working in logarithms."""
    fitted = (np.maximum(np.exp(mean) - data.floor, 0) * data.present * data.recency).sum()
    return float(((data.counts * data.recency).sum() + 1) / (fitted + 1))
