"""Which counts of a whole series are unsound, as the engine's review judges them."""

import numpy as np

from countstream.kernels.arrays import Flags, Floats, Integers, spans
from countstream.kernels.history.cells import BACKLOG, FAULTY, NO_COUNT
from countstream.kernels.hours import DAY, DAY_STARTS_AT, NEVER, WEEK
from countstream.kernels.review.evidence import Stretch
from countstream.kernels.review.verdicts import review

VOLATILITY = 0.15  # This is a day's relative variance at an unsteady place.
LARGEST_USUAL = 0.98  # Counts above this quantile are cut to it for the usual week, so that no spike shapes that.
LEAST_HARM = 30  # Counts that are out by fewer vehicles in all stay, since a rare class has such runs by chance.
LEAST_FACTOR = 1e-3


def usual_week(hourly: Floats, week_hours: Integers, day_of_hour: Integers) -> Floats:
    """For each hour, the mean count at that hour of the week, on the days that had any traffic."""
    known = ~np.isnan(hourly) & (np.bincount(day_of_hour, hourly > 0) > 0)[day_of_hour]
    if not known.any():
        return np.zeros(len(hourly))
    counts = np.minimum(hourly[known], np.quantile(hourly[hourly > 0], LARGEST_USUAL))
    by_day = np.bincount(week_hours[known] % DAY, counts, DAY) / (
        np.bincount(week_hours[known] % DAY, None, DAY) + 1e-9
    )
    sums = np.bincount(week_hours[known], counts, WEEK) + np.tile(by_day, WEEK // DAY)
    return np.asarray((sums / (np.bincount(week_hours[known], None, WEEK) + 1))[week_hours])


def unsound(hourly: Floats, usual: Floats, clock: Integers, siblings: list[Floats], least_hidden: float = 0.0) -> Flags:
    """The false counts, and the zeros of a way that was closed for once, with nobody going round by a sibling.

    All arrays are by hour, and NaN is a missing count. `clock` is the hour of the week, from Monday at midnight.
    A run of zeros stays if it hides under `least_hidden` vehicles.
    """
    if not usual.any():
        return np.zeros(len(hourly), bool)
    counts = np.nan_to_num(np.column_stack([hourly, *siblings]), nan=NO_COUNT).astype(np.int32)
    factors, nowhere = np.maximum(usual / usual.mean(), LEAST_FACTOR), np.zeros(len(hourly), bool)
    stretch = Stretch(
        counts=counts[:, 0],
        siblings=counts[:, 1:],
        others=counts[:, :0],
        factors=factors,
        clock=(clock - DAY_STARTS_AT) % WEEK,
        genuine=nowhere,
        forecasts=np.where(np.cumsum(hourly > 0) < DAY, usual, 0.0),  # By then the review has found the level itself.
        volatility=VOLATILITY,
        peak=float(factors.max()),
        doubt_hours=NEVER,
        unseen=nowhere,
    )
    findings = review(stretch)
    left_out: Flags = np.isin(findings.verdicts, (FAULTY, BACKLOG))
    diverted = {episode.start for episode in findings.episodes if episode.outcome == "diverted"}
    for start, end in findings.shut:
        left_out[start:end] |= ~findings.recurring[start:end] & (start not in diverted)
    for start, end in spans(left_out):
        least = max(LEAST_HARM, least_hidden if (hourly[start:end] == 0).any() else 0.0)
        left_out[start:end] = np.nansum(np.abs(usual - hourly)[start:end]) >= least
    return left_out & ~np.isnan(hourly)
