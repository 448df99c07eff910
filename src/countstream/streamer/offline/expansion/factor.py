"""The factor from a short count's mean hour to the year's, and its error.

At a reference, the log factor of any stretch of hours is known. At the site it is taken to be the sum of:

1. the references' median on the very hours that were counted;
2. a ridge regression on the count's profile, learnt from the same hours of every week: a sharp morning peak, say,
   means a quiet weekend and a deep summer dip;
3. what that leaves on the very hours, averaged over the references by their likeness and steadiness.

The interval is a normalised conformal one, by cross-validation. Each reference is predicted in the same way without its
own station, in weeks that are about as busy as the count's own. Errors grow with a profile's distance from the nearest
reference, so each is scaled from its own distance to the site's.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from countstream.kernels.arrays import Flags, Floats, Integers
from countstream.streamer.offline.expansion.days import ratio, weighted_quantile

LEVEL = 0.9
QUANTILE = float(ndtri((1 + LEVEL) / 2))
OWN_WEEK, FAR_WEEK, NEAR_DAYS = 2.0, 0.3, 30  # a week's weight: the count's own, and far + exp(-days away / near)
PROFILE_LIMIT = 2.5  # mean deviations, beyond which a profile says no more about the factor
SEASON_LIMIT, SEASON_WEIGHT = 4.0, 0.8
RIDGE = 40.0  # times the variance of one of the profile's entries, over the number of stations
# The likeness of profiles fades over one of these: the widest, unless another predicts the references clearly better.
BANDWIDTHS, CLEAR_GAIN = (0.3, 0.15, 0.075), 1.05
HUBER = 1.345  # robust standard deviations
MAD_TO_SPREAD = 1.48
LEAST_SPREAD = 1e-3
TINY = 1e-12
FOLDS = 10  # With no more stations than this, each is left out alone.
# Errors are larger in a quiet season. A week's errors count for less by a factor of e when the log of the network's
# traffic differs by this much from that in the count's own week.
LIKE_SEASON = 0.2
LEAST_SITE_SHARE = 0.25  # At least this share of the references' squared margin is taken not to be Poisson noise.


class Sample(NamedTuple):
    """The count's hours at the references. Arrays are by series and then by week; week 0 is the count's own."""

    profiles: Floats
    log_factors: Floats
    totals: Floats  # in vehicles
    counted: Flags  # true of every series in week 0
    days_away: Integers  # by week
    stations: Integers  # by series, numbered from 0


class Factor(NamedTuple):
    log: float
    margin: float  # of the log, without the Poisson noise of any count; NaN with a single station
    weights: Floats  # of the references


def expansion_factor(sample: Sample, profile: Floats) -> Factor:
    usual = np.median(sample.log_factors, axis=0)
    standardised = _standardised(sample.profiles, profile)
    profiles, own = (each.clip(-PROFILE_LIMIT, PROFILE_LIMIT) for each in standardised)
    weeks = np.where(sample.days_away == 0, OWN_WEEK, FAR_WEEK + np.exp(-sample.days_away / NEAR_DAYS))
    weights = sample.counted * weeks
    distances = np.mean((profiles - own) ** 2, axis=2)
    nearness = 1 / (0.1 + distances / max(np.median(distances), LEAST_SPREAD))
    departures = sample.log_factors - usual
    learning = weights * nearness / np.sqrt(_unsteadiness(departures, sample.counted))[:, None]
    ridge = RIDGE * max(float(np.mean(profiles**2)), LEAST_SPREAD) / len(np.unique(sample.stations))
    regress = partial(_regress, *_with_season(profiles, own, usual), departures, ridge=ridge)
    predicted, residuals = regress(learning)

    spread = _spread(residuals[sample.counted])
    apart = np.array([_remoteness(row) for row in _distances_between(profiles[:, :1], sample.stations)[0]])
    trials = {bandwidth: _errors(np.exp(-apart / bandwidth), residuals, spread) for bandwidth in BANDWIDTHS}
    losses = {bandwidth: np.sum(weights * np.abs(errors)) for bandwidth, errors in trials.items()}
    bandwidth = next(each for each in BANDWIDTHS if losses[each] <= CLEAR_GAIN * min(losses.values()))
    # Against its own kind, or the few resort roads of a commuters' network would all look unsteady.
    steadiness = _unsteadiness(trials[bandwidth], sample.counted) ** -2
    likeness = np.exp(-_remoteness(distances[:, 0]) / bandwidth)
    rest, shares = _robust_mean(residuals[:, 0], steadiness * likeness, spread)
    log_factor = usual[0] + predicted + rest
    if not sample.stations.any():
        return Factor(log_factor, np.nan, shares)

    errors, folds = np.empty(residuals.shape), sample.stations % FOLDS
    for left_out in np.unique(folds)[:, None] == folds:
        _, without = regress(learning * ~left_out[:, None])
        errors[left_out] = _errors(steadiness * np.exp(-apart / bandwidth), without, spread)[left_out]
    errors *= _difficulty(*standardised, sample.stations)
    relevance = weights * np.sqrt(nearness) * np.exp(-np.abs(usual - usual[0]) / LIKE_SEASON)
    return Factor(log_factor, _margin(errors, relevance, sample), shares)


def _standardised(profiles: Floats, own: Floats) -> tuple[Floats, Floats]:
    usual = np.median(profiles, axis=0)
    scale = np.abs(profiles - usual).mean(axis=(0, 1)) + LEAST_SPREAD
    return (profiles - usual) / scale, (own - usual[0]) / scale


def _with_season(profiles: Floats, own: Floats, usual: Floats) -> tuple[Floats, Floats]:
    """A profile also tells how strongly a site follows the network's seasons."""
    season = usual - np.median(usual)
    season = SEASON_WEIGHT * np.clip(season / (np.abs(season).mean() + LEAST_SPREAD), -SEASON_LIMIT, SEASON_LIMIT)
    return np.concatenate([profiles, profiles * season[:, None]], axis=2), np.r_[own, own * season[0]]


def _regress(features: Floats, own: Floats, targets: Floats, weights: Floats, ridge: float) -> tuple[float, Floats]:
    """The prediction for the site, and the references' residuals. Huber's weights keep road works from teaching."""
    rows, residuals = features.reshape(-1, len(own)), targets
    for _ in range(2):
        shares = (weights * _huber(residuals, _spread(residuals[weights > 0]))).ravel()
        shares /= shares.sum()
        centre, level = shares @ rows, shares @ targets.ravel()
        weighted = (rows - centre).T * shares
        slopes = np.linalg.solve(weighted @ (rows - centre) + ridge * np.eye(len(own)), weighted @ targets.ravel())
        residuals = targets - level - (features - centre) @ slopes
    return float(level + (own - centre) @ slopes), residuals


def _distances_between(profiles: Floats, stations: Integers) -> Floats:
    """Give the mean squared difference of each pair of series, by week. Those of one station are infinitely far."""
    by_week = profiles.swapaxes(0, 1)
    squares = np.sum(by_week**2, axis=2)
    sums = squares[:, :, None] + squares[:, None] - 2 * by_week @ by_week.swapaxes(1, 2)
    return np.where(stations[:, None] == stations, np.inf, np.maximum(sums, 0) / profiles.shape[2])


def _remoteness(distances: Floats) -> Floats:
    """Give how far each distance is beyond the nearest, in medians. An infinite one stays so."""
    if not len(finite := distances[np.isfinite(distances)]):
        return distances
    return np.asarray((distances - finite.min()) / (np.median(finite) + LEAST_SPREAD), np.float64)


def _difficulty(profiles: Floats, own: Floats, stations: Integers) -> Floats:
    """Give how much harder the site is to predict than each reference, by their distances to the nearest other.

    The median distance is added to both, since even a site with a twin has errors of its own.
    """
    nearest = _distances_between(profiles, stations).min(axis=2).T
    usual = np.median(nearest) + LEAST_SPREAD
    return np.asarray((np.mean((profiles[:, 0] - own) ** 2, axis=1).min() + usual) / (nearest + usual), np.float64)


def _errors(weights: Floats, residuals: Floats, spread: float) -> Floats:
    """Of each series' residuals, as predicted by its row of weights."""
    trust = _huber(residuals, spread)
    return np.asarray(residuals - np.nan_to_num(ratio(weights @ (trust * residuals), weights @ trust)), np.float64)


def _margin(errors: Floats, weights: Floats, sample: Sample) -> float:
    """Widened as Student's interval is, since few stations show little of how sites differ.

    The references' Poisson noise is taken out, because the site has its own in its place.
    """
    whole = weighted_quantile(np.abs(errors[weights > 0]), weights[weights > 0], LEVEL) ** 2
    noise = QUANTILE**2 * np.average(1 / np.maximum(sample.totals, 1), weights=weights)
    widening = stdtrit(_degrees_of_freedom(errors, weights, sample.stations), (1 + LEVEL) / 2) / QUANTILE
    return float(widening * np.sqrt(max(whole - noise, LEAST_SITE_SHARE * whole)))


def _degrees_of_freedom(errors: Floats, weights: Floats, stations: Integers) -> float:
    """Give Satterthwaite's degrees of freedom of the mean squared error, with each station as a cluster.

    They are many if all stations err alike, and few if one has most of the error.
    """
    squares, shares = (np.bincount(stations, each.sum(axis=1)) for each in (weights * errors**2, weights))
    variance = len(shares) * np.var((squares + TINY) / (squares + TINY).sum() - shares / shares.sum(), ddof=1)
    return max(2 / float(variance + TINY), 1.0)


def _unsteadiness(values: Floats, counted: Flags) -> Floats:
    """How far each series wanders over the year. None counts as much steadier than is usual."""
    wandering = np.mean(np.abs(values - np.median(values, axis=1, keepdims=True)), axis=1, where=counted)
    return np.asarray(wandering + np.median(wandering) / 3 + LEAST_SPREAD, np.float64)


def _robust_mean(values: Floats, weights: Floats, spread: float) -> tuple[float, Floats]:
    mean = weighted_quantile(values, weights, 0.5)
    for _ in range(3):
        shares = weights * _huber(values - mean, spread)
        mean = float(np.average(values, weights=shares))
    return mean, shares / shares.sum()


def _huber(residuals: Floats, spread: float) -> Floats:
    return np.asarray(1 / np.maximum(1, np.abs(residuals) / (HUBER * spread)), np.float64)


def _spread(residuals: Floats) -> float:
    return MAD_TO_SPREAD * float(np.median(np.abs(residuals))) + LEAST_SPREAD
