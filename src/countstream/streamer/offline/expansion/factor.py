"""Estimates the expansion factor, from a short count's mean hour to the year's mean hour, and its margin of error.

At a reference (a permanent counter), the log factor of any set of hours is known. At the site it is estimated as the
sum of:

1. the references' median log factor for the same hours that were counted;
2. a ridge regression on the count's profile, fitted to the same hours of every week: a sharp morning peak, say,
   predicts a quiet weekend and a deep summer dip;
3. the regression's residuals for the counted hours, averaged over the references with more weight for those whose
   profiles are similar to the site's and whose residuals vary little over the year.

The margin is that of a normalised conformal prediction interval, by cross-validation. Each reference is predicted in
the same way without its own station, mainly in weeks that are about as busy as the count's own. Errors grow with a
profile's distance from the nearest reference, so each error is rescaled from its reference's distance to the site's.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from countstream.kernels.arrays import Flags, Floats, Integers
from countstream.streamer.offline.expansion.days import ratio, weighted_quantile

LEVEL = 0.9
QUANTILE = float(ndtri((1 + LEVEL) / 2))
# The count's own week has the weight OWN_WEEK, and any other FAR_WEEK + exp(-days away / NEAR_DAYS).
OWN_WEEK, FAR_WEEK, NEAR_DAYS = 2.0, 0.3, 30
PROFILE_LIMIT = 2.5  # a profile's entries are clipped at this many mean absolute deviations
SEASON_LIMIT, SEASON_WEIGHT = 4.0, 0.8  # the clip and the weight of the season in the regression
RIDGE = 40.0  # the ridge penalty is this times the variance of a profile's entry, divided by the number of stations
# The kernel bandwidths for the similarity of profiles. The widest is used, unless its cross-validation error is over
# CLEAR_GAIN times the smallest.
BANDWIDTHS, CLEAR_GAIN = (0.3, 0.15, 0.075), 1.05
HUBER = 1.345  # the threshold of Huber's weights, in robust standard deviations
MAD_TO_SPREAD = 1.48  # converts a median absolute deviation to a standard deviation
LEAST_SPREAD = 1e-3  # is added to scales, to keep them above zero
TINY = 1e-12
FOLDS = 10  # folds of the cross-validation; with no more stations than this, each is left out alone
# Errors are larger in a quiet season. So a week's errors get e times less weight when the log of the network's traffic
# differs by this much from that in the count's own week.
SEASON_BANDWIDTH = 0.2
LEAST_SITE_SHARE = 0.25  # Removing the references' Poisson noise leaves at least this share of the squared margin.


class Sample(NamedTuple):
    """What the references counted in the short count's hours, and in the same hours of other weeks.

    Arrays are by series and then by week, where week 0 is the count's own.
    """

    profiles: Floats  # by series, week and entry of the profile
    log_factors: Floats
    totals: Floats  # in vehicles
    counted: Flags  # whether the series counted these hours; always true in week 0
    days_away: Integers  # by week: its distance from the count
    stations: Integers  # by series: its station, numbered from 0


class Factor(NamedTuple):
    log: float  # the log of the factor
    margin: float  # half the 90% interval of the log, without Poisson noise; NaN if there is only one reference station
    weights: Floats  # each reference's share in the estimate


def expansion_factor(sample: Sample, profile: Floats) -> Factor:
    """Estimate the factor of a site that has this profile."""
    median_factors = np.median(sample.log_factors, axis=0)
    standardised = _standardised(sample.profiles, profile)
    profiles, site = (each.clip(-PROFILE_LIMIT, PROFILE_LIMIT) for each in standardised)
    weeks = np.where(sample.days_away == 0, OWN_WEEK, FAR_WEEK + np.exp(-sample.days_away / NEAR_DAYS))
    weights = sample.counted * weeks
    distances = np.mean((profiles - site) ** 2, axis=2)
    proximity = 1 / (0.1 + distances / max(np.median(distances), LEAST_SPREAD))
    departures = sample.log_factors - median_factors
    training_weights = weights * proximity / np.sqrt(_variability(departures, sample.counted))[:, None]
    ridge = RIDGE * max(float(np.mean(profiles**2)), LEAST_SPREAD) / len(np.unique(sample.stations))
    regress = partial(_regress, *_with_season(profiles, site, median_factors), departures, ridge=ridge)
    predicted, residuals = regress(training_weights)

    spread = _spread(residuals[sample.counted])
    between_references = np.array(
        [_relative_distances(row) for row in _distances_between(profiles[:, :1], sample.stations)[0]]
    )
    trials = {
        bandwidth: _prediction_errors(np.exp(-between_references / bandwidth), residuals, spread)
        for bandwidth in BANDWIDTHS
    }
    losses = {bandwidth: np.sum(weights * np.abs(errors)) for bandwidth, errors in trials.items()}
    bandwidth = next(each for each in BANDWIDTHS if losses[each] <= CLEAR_GAIN * min(losses.values()))
    # Variability is measured against similar references. Otherwise the few resort roads in a network of commuter roads
    # would all look erratic.
    stability = _variability(trials[bandwidth], sample.counted) ** -2
    similarity = np.exp(-_relative_distances(distances[:, 0]) / bandwidth)
    local_correction, shares = _robust_mean(residuals[:, 0], stability * similarity, spread)
    log_factor = median_factors[0] + predicted + local_correction
    if not sample.stations.any():
        return Factor(log_factor, np.nan, shares)

    errors, folds = np.empty(residuals.shape), sample.stations % FOLDS
    for left_out in np.unique(folds)[:, None] == folds:
        _, without = regress(training_weights * ~left_out[:, None])
        errors[left_out] = _prediction_errors(stability * np.exp(-between_references / bandwidth), without, spread)[
            left_out
        ]
    errors *= _error_scales(*standardised, sample.stations)
    relevance = weights * np.sqrt(proximity) * np.exp(-np.abs(median_factors - median_factors[0]) / SEASON_BANDWIDTH)
    return Factor(log_factor, _margin(errors, relevance, sample), shares)


def _standardised(profiles: Floats, site: Floats) -> tuple[Floats, Floats]:
    """Centre the references' profiles and the site's on the weekly median, and scale by the mean absolute deviation."""
    usual = np.median(profiles, axis=0)
    scale = np.abs(profiles - usual).mean(axis=(0, 1)) + LEAST_SPREAD
    return (profiles - usual) / scale, (site - usual[0]) / scale


def _with_season(profiles: Floats, site: Floats, usual: Floats) -> tuple[Floats, Floats]:
    """Add the interaction of profile and season, since a profile also tells how strongly a site follows the seasons."""
    season = usual - np.median(usual)
    season = SEASON_WEIGHT * np.clip(season / (np.abs(season).mean() + LEAST_SPREAD), -SEASON_LIMIT, SEASON_LIMIT)
    return np.concatenate([profiles, profiles * season[:, None]], axis=2), np.r_[site, site * season[0]]


def _regress(features: Floats, site: Floats, targets: Floats, weights: Floats, ridge: float) -> tuple[float, Floats]:
    """Fit the ridge regression, and return its prediction for the site and the references' residuals.

    Huber's weights limit the influence of outliers such as road works.
    """
    rows, residuals = features.reshape(-1, len(site)), targets
    for _ in range(2):
        shares = (weights * _huber_weights(residuals, _spread(residuals[weights > 0]))).ravel()
        shares /= shares.sum()
        centre, level = shares @ rows, shares @ targets.ravel()
        weighted = (rows - centre).T * shares
        slopes = np.linalg.solve(weighted @ (rows - centre) + ridge * np.eye(len(site)), weighted @ targets.ravel())
        residuals = targets - level - (features - centre) @ slopes
    return float(level + (site - centre) @ slopes), residuals


def _distances_between(profiles: Floats, stations: Integers) -> Floats:
    """Return the mean squared difference of each pair of profiles, by week. It is infinite within one station."""
    by_week = profiles.swapaxes(0, 1)
    squares = np.sum(by_week**2, axis=2)
    sums = squares[:, :, None] + squares[:, None] - 2 * by_week @ by_week.swapaxes(1, 2)
    return np.where(stations[:, None] == stations, np.inf, np.maximum(sums, 0) / profiles.shape[2])


def _relative_distances(distances: Floats) -> Floats:
    """Return each distance's excess over the smallest, in units of the median distance. Infinity stays infinite."""
    if not len(finite := distances[np.isfinite(distances)]):
        return distances
    return np.asarray((distances - finite.min()) / (np.median(finite) + LEAST_SPREAD), np.float64)


def _error_scales(profiles: Floats, site: Floats, stations: Integers) -> Floats:
    """Return how much harder the site is to predict than each reference, by their distances to the nearest other.

    The median distance is added to both, since even a site with a twin has errors of its own.
    """
    nearest = _distances_between(profiles, stations).min(axis=2).T
    usual = np.median(nearest) + LEAST_SPREAD
    return np.asarray((np.mean((profiles[:, 0] - site) ** 2, axis=1).min() + usual) / (nearest + usual), np.float64)


def _prediction_errors(weights: Floats, residuals: Floats, spread: float) -> Floats:
    """Return the error of predicting each series' residuals by a robust mean of the others', under its row of
    weights.
    """
    robust_weights = _huber_weights(residuals, spread)
    return np.asarray(
        residuals - np.nan_to_num(ratio(weights @ (robust_weights * residuals), weights @ robust_weights)), np.float64
    )


def _margin(errors: Floats, weights: Floats, sample: Sample) -> float:
    """Return half the 90% interval of the log factor, from the weighted quantile of the cross-validation errors.

    It is widened as Student's interval is, since few stations show little of how sites differ. The references' Poisson
    noise is removed, because the caller adds the site's own.
    """
    whole = weighted_quantile(np.abs(errors[weights > 0]), weights[weights > 0], LEVEL) ** 2
    noise = QUANTILE**2 * np.average(1 / np.maximum(sample.totals, 1), weights=weights)
    widening = stdtrit(_degrees_of_freedom(errors, weights, sample.stations), (1 + LEVEL) / 2) / QUANTILE
    return float(widening * np.sqrt(max(whole - noise, LEAST_SITE_SHARE * whole)))


def _degrees_of_freedom(errors: Floats, weights: Floats, stations: Integers) -> float:
    """Return Satterthwaite's degrees of freedom of the mean squared error, with each station as a cluster.

    They are many if all stations err alike, and few if one has most of the error.
    """
    squares, shares = (np.bincount(stations, each.sum(axis=1)) for each in (weights * errors**2, weights))
    variance = len(shares) * np.var((squares + TINY) / (squares + TINY).sum() - shares / shares.sum(), ddof=1)
    return max(2 / float(variance + TINY), 1.0)


def _variability(values: Floats, counted: Flags) -> Floats:
    """Return each series' mean absolute deviation over the weeks, plus a floor so that none gets too much weight."""
    deviation = np.mean(np.abs(values - np.median(values, axis=1, keepdims=True)), axis=1, where=counted)
    return np.asarray(deviation + np.median(deviation) / 3 + LEAST_SPREAD, np.float64)


def _robust_mean(values: Floats, weights: Floats, spread: float) -> tuple[float, Floats]:
    """Return Huber's estimate of the weighted mean, and each value's share in it."""
    mean = weighted_quantile(values, weights, 0.5)
    for _ in range(3):
        shares = weights * _huber_weights(values - mean, spread)
        mean = float(np.average(values, weights=shares))
    return mean, shares / shares.sum()


def _huber_weights(residuals: Floats, spread: float) -> Floats:
    return np.asarray(1 / np.maximum(1, np.abs(residuals) / (HUBER * spread)), np.float64)


def _spread(residuals: Floats) -> float:
    """Return a robust standard deviation, from the median absolute residual."""
    return MAD_TO_SPREAD * float(np.median(np.abs(residuals))) + LEAST_SPREAD
