"""The figures that analysts take from a fit: daily totals, the hourly profile and growth.

Each is computed both from the counts and from the fitted means, so that the two can be compared.
"""

from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from countstream.kernels.arrays import Flags, Floats
from countstream.streamer.contract.calendar import year_of
from countstream.streamer.offline.calendar import DAY_TYPES, HOURS, MONTHS, WEEK_HOURS, month_of
from countstream.streamer.offline.hourly import Timeline
from countstream.streamer.offline.study.effects import QUANTILE, Regression, averaging_matrix
from countstream.streamer.offline.study.findings import DailyTotal, Growth, HourlyMean

# Two years cover different seasons if more than this share of one's hours would have to move to other months to match
# the other (the total variation distance).
UNLIKE_SEASONS = 0.1
# The combinations of month, day type and hour that both years must have; about four months.
FEWEST_SHARED_HOURS = 4 * len(WEEK_HOURS)
BATCHES = 8  # batches of consecutive hours, whose means give the error for a model that has no coefficients


class Summariser:
    """Computes one model's figures. Each is a weighted sum of the counted hours, so gaps affect both versions alike."""

    def __init__(self, timeline: Timeline, counts: Floats, fitted: Floats, regression: Regression | None) -> None:
        self.counted: Flags = ~np.isnan(counts + fitted)
        self._timeline, self._regression = timeline, regression
        self._counts, self._fitted = np.where(self.counted, counts, 0.0), np.where(self.counted, fitted, 0.0)

    def daily_totals(self) -> list[DailyTotal]:
        """Return each day type's total as the sum of its mean hours, so that no day needs to be complete."""
        by_hour = averaging_matrix(self._timeline.week_hours, self.counted, len(WEEK_HOURS))
        by_day = csr_array(np.repeat(np.eye(len(DAY_TYPES)), len(HOURS), axis=1)) @ by_hour
        return [
            DailyTotal(*row, day_type=day) for day, row in zip(DAY_TYPES, self._counted_and_fitted(by_day), strict=True)
        ]

    def hourly_profile(self) -> list[HourlyMean]:
        timeline, labels = self._timeline, [(days, hour) for days in ("working", "off") for hour in range(len(HOURS))]
        groups = len(HOURS) * ~timeline.working_days[timeline.day_of_hour] + timeline.clock_hours
        rows = self._counted_and_fitted(averaging_matrix(groups, self.counted, len(labels)))
        return [HourlyMean(*row, days=days, hour=hour) for (days, hour), row in zip(labels, rows, strict=True)]

    def growth(self) -> list[Growth]:
        """Return the growth between consecutive years, over the months, day types and hours that both counted.

        Without the term `month`, years that were counted in different seasons are skipped, since the season would be
        mistaken for growth.
        """
        if self._regression is None:
            return []
        terms, timeline = {term.name for term in self._regression.design.terms}, self._timeline
        if terms.isdisjoint(("year", "trend")):
            return []
        year, month = (part(timeline.days)[timeline.day_of_hour] for part in (year_of, month_of))
        cell, cells, found = month * len(WEEK_HOURS) + timeline.week_hours, len(MONTHS) * len(WEEK_HOURS), []
        for last, this in pairwise(range(year.min(), year.max() + 1)):
            both = [self.counted & (year == each) for each in (last, this)]
            shared = np.all([np.bincount(cell, hours, cells) for hours in both], axis=0)
            if shared.sum() < FEWEST_SHARED_HOURS:
                continue
            seasons = [np.bincount(month, hours, len(MONTHS)) / hours.sum() for hours in both]
            if "month" in terms or np.abs(seasons[0] - seasons[1]).sum() / 2 <= UNLIKE_SEASONS:
                weights = csr_array(np.array([shared @ averaging_matrix(cell, hours, cells) for hours in both]))
                found.append(Growth(*self._change(self._regression, weights), year=this))
        return found

    def _change(self, regression: Regression, weights: csr_array) -> tuple[float, float, float, float]:
        counted, fitted = weights @ self._counts, weights @ self._fitted
        error = regression.errors(np.diff(regression.slopes(weights, self._fitted) / fitted[:, None], axis=0))[0]
        ratio, margin = float(fitted[1] / fitted[0]), float(np.exp(QUANTILE * error))
        change = float(counted[1] / counted[0] - 1) if counted[0] else np.nan
        return change, ratio - 1, ratio / margin - 1, ratio * margin - 1

    def _counted_and_fitted(self, weights: csr_array) -> list[tuple[float, float, float, float]]:
        present = np.where(weights.sum(axis=1) > 0, 1.0, np.nan)
        counted, fitted = present * (weights @ self._counts), present * (weights @ self._fitted)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            margin = np.exp(QUANTILE * self._relative_errors(weights, fitted))
        return list(zip(*(part.tolist() for part in (counted, fitted, fitted / margin, fitted * margin)), strict=True))

    def _relative_errors(self, weights: csr_array, fitted: Floats) -> Floats:
        if self._regression is None:
            batch = BATCHES * (np.cumsum(self.counted) - 1).clip(0) // self.counted.sum()
            usual = averaging_matrix(self._timeline.week_hours, self.counted, len(WEEK_HOURS)) @ self._fitted
            departures = np.eye(BATCHES)[batch] * (self._fitted - usual[self._timeline.week_hours])[:, None]
            errors: Floats = np.sqrt(np.sum((weights @ departures) ** 2, axis=1) * BATCHES / (BATCHES - 1))
            return np.where(fitted > 0, errors / fitted, 0.0)
        slopes = self._regression.slopes(weights, self._fitted) / fitted[:, None]
        if not self._regression.has_level:  # The level is taken from the counts, so only the shares have an error.
            slopes -= self._fitted @ self._regression.design.matrix / self._fitted.sum()
        return self._regression.errors(slopes)
