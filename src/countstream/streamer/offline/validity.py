"""Finds the invalid counts of a whole series, by giving all of it to the engine's review (`kernels/review`) at once.

The review needs expected counts. There is no fitted model here, so the series' mean weekly profile stands in for one.
"""

import numpy as np

from countstream.kernels.arrays import Flags, Floats, Integers, spans
from countstream.kernels.history.cells import BACKLOG, FAULTY, NO_COUNT
from countstream.kernels.hours import DAY, DAY_STARTS_AT, NEVER, WEEK
from countstream.kernels.review.evidence import Stretch
from countstream.kernels.review.verdicts import review

VOLATILITY = 0.15  # the relative variance of a day that the review is to assume, which is that of an erratic site
CAP_QUANTILE = 0.98  # Counts are capped at this quantile for the weekly profile, so that no spike distorts it.
# A run of counts is kept if it is off by fewer vehicles in total, since a rare class has such runs by chance.
LEAST_ERROR_VEHICLES = 30
LEAST_FACTOR = 1e-3  # the floor of an hour's expected count, relative to the mean hour


def usual_week(hourly: Floats, week_hours: Integers, day_of_hour: Integers) -> Floats:
    """Return for each hour the mean count at that hour of the week, over the days that had any traffic.

    Each mean is shrunk, with the weight of one count, towards the mean at that hour of the day.
    """
    known = ~np.isnan(hourly) & (np.bincount(day_of_hour, hourly > 0) > 0)[day_of_hour]
    if not known.any():
        return np.zeros(len(hourly))
    counts = np.minimum(hourly[known], np.quantile(hourly[hourly > 0], CAP_QUANTILE))
    by_day = np.bincount(week_hours[known] % DAY, counts, DAY) / (
        np.bincount(week_hours[known] % DAY, None, DAY) + 1e-9
    )
    sums = np.bincount(week_hours[known], counts, WEEK) + np.tile(by_day, WEEK // DAY)
    return np.asarray((sums / (np.bincount(week_hours[known], None, WEEK) + 1))[week_hours])


def find_invalid(
    hourly: Floats, usual: Floats, clock: Integers, siblings: list[Floats], least_hidden: float = 0.0
) -> Flags:
    """Flag the counts that the review finds faulty or a backlog, and the zeros of a one-off road closure.

    Zeros stay valid if the closure recurs, if the traffic was diverted to one of the `siblings` (the station's other
    series), or if they hide fewer than `least_hidden` vehicles.

    All arrays are by hour, and NaN is a missing count. `usual` holds the expected counts, and `clock` the hour of the
    week from Monday at midnight.
    """
    if not usual.any():
        return np.zeros(len(hourly), bool)
    counts = np.nan_to_num(np.column_stack([hourly, *siblings]), nan=NO_COUNT).astype(np.int32)
    factors, no_hours = np.maximum(usual / usual.mean(), LEAST_FACTOR), np.zeros(len(hourly), bool)
    stretch = Stretch(
        counts=counts[:, 0],
        siblings=counts[:, 1:],
        others=counts[:, :0],
        factors=factors,
        week_hours=(clock - DAY_STARTS_AT) % WEEK,
        genuine=no_hours,
        # After a day's worth of hours with traffic, the review estimates the level by itself.
        forecasts=np.where(np.cumsum(hourly > 0) < DAY, usual, 0.0),
        volatility=VOLATILITY,
        peak=float(factors.max()),
        longest_replaced_zeros=NEVER,
        needs_profile_check=no_hours,
    )
    findings = review(stretch)
    left_out: Flags = np.isin(findings.verdicts, (FAULTY, BACKLOG))
    diverted = {episode.start for episode in findings.episodes if episode.outcome == "diverted"}
    for start, end in findings.closures:
        left_out[start:end] |= ~findings.recurring[start:end] & (start not in diverted)
    for start, end in spans(left_out):
        least = max(LEAST_ERROR_VEHICLES, least_hidden if (hourly[start:end] == 0).any() else 0.0)
        left_out[start:end] = np.nansum(np.abs(usual - hourly)[start:end]) >= least
    return left_out & ~np.isnan(hourly)
