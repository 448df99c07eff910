"""Turns a fit's coefficients into the effects that are reported, with standard errors by the delta method.

The default design has a level for each of the 168 hours of the week, which are too many to read. `average_effects`
restates them as effects of the hour and the day type. `counts_for_week_hour` checks that a series can support them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri

from countstream.kernels.arrays import Flags, Floats, Integers
from countstream.streamer.offline.calendar import DAY_TYPES, HOURS, WEEK_HOURS, week_or_holiday_levels
from countstream.streamer.offline.hourly import Timeline
from countstream.streamer.offline.options import HOLIDAY_HOUR, WEEK_HOUR
from countstream.streamer.offline.regression.design import INTERCEPT, Design, columns_of, predictor
from countstream.streamer.offline.results import Coefficients
from countstream.streamer.offline.study.findings import Effect

QUANTILE = float(ndtri(0.975))  # of the normal distribution, for 95% intervals

FEWEST_COUNTS_PER_LEVEL = 1.75  # the mean number of counts per hour of the week: a fortnight, with a few hours missing
HALF_A_VEHICLE = 0.5  # is added to a level that counted nothing, whose log mean would otherwise be minus infinity
MOST_ADDED = 0.01  # the most that may be added in this way, as a share of the total count


@dataclass(frozen=True, eq=False)
class Regression:
    """A model's coefficients and their covariance, aligned with the columns of a design."""

    design: Design
    estimates: Floats  # one for each of the design's columns
    covariance: Floats
    has_level: bool  # False if a random walk stands in for the intercept

    @classmethod
    def of(cls, fit: Coefficients, design: Design, prefix: str = "", has_level: bool = True) -> "Regression":
        """Take the design's columns from a fit, which may name them with the prefix. One that it lacks is
        fixed at 0.
        """
        known = {name: position for position, name in enumerate(fit.names)}
        own = [known.get(prefix + name, known.get(name, len(known))) for name in design.names]
        return cls(
            design, np.pad(fit.estimates, (0, 1))[own], np.pad(fit.covariance, (0, 1))[np.ix_(own, own)], has_level
        )

    def slopes(self, weights: csr_array, means: Floats) -> Floats:
        """Return the derivatives of `weights @ means` by the coefficients, for means that are exp(predictor)."""
        return np.asarray((csr_array(weights * means) @ self.design.matrix).toarray(), np.float64)

    def errors(self, slopes: Floats) -> Floats:
        """Return the delta-method standard error for each row of derivatives."""
        return np.asarray(np.sqrt(np.maximum(np.sum(slopes @ self.covariance * slopes, axis=1), 0)), np.float64)

    def effects(self, term: str, names: Sequence[str], values: Floats, slopes: Floats) -> list[Effect]:
        return [
            Effect(name, term, value, error, value - QUANTILE * error, value + QUANTILE * error)
            for name, value, error in zip(names, values.tolist(), self.errors(slopes).tolist(), strict=True)
        ]

    def own_effects(self) -> list[Effect]:
        """Return every coefficient as an effect, just as it was fitted."""
        terms, units = self.design.terms, np.eye(len(self.estimates))
        rows = np.split(units, np.cumsum([len(term.columns) for term in terms[:-1]]))
        return [
            effect
            for term, own in zip(terms, rows, strict=True)
            for effect in self.effects(term.name, term.columns, own @ self.estimates, own)
        ]


def averaging_matrix(groups: Integers, used: Flags, size: int) -> csr_array:
    """Return the matrix that maps hourly values to the mean of each group's used hours, or 0 if it has none."""
    hours = np.flatnonzero(used)
    sizes = np.bincount(groups[hours], minlength=size)
    return csr_array((1 / sizes[groups[hours]], (groups[hours], hours)), shape=(size, len(groups)))


class LogEffects(NamedTuple):
    """Log effects that are functions of the coefficients, with a row of derivatives for each."""

    values: Floats
    slopes: Floats

    def __sub__(self, other: "LogEffects") -> "LogEffects":
        return LogEffects(self.values - other.values, self.slopes - other.slopes)


def counts_for_week_hour(timeline: Timeline, counts: Mapping[str, Floats]) -> dict[str, Floats] | None:
    """Adjust the categories' counts so that every level of week_hour has a finite estimate in each category.

    Levels that some category never counted are dropped, and those with only zeros get up to half a vehicle. Returns
    None if there are too few counts, or if too much would have to be added.
    """
    level = week_or_holiday_levels(timeline.calendar, timeline.days[timeline.day_of_hour], timeline.clock_hours)
    shared = np.all([np.bincount(level, ~np.isnan(hourly)) for hourly in counts.values()], axis=0)
    ready, all_empty, all_counted = {}, 0, 0.0
    for category, hourly in counts.items():
        counted = ~np.isnan(hourly) & shared[level]
        sizes, totals = np.bincount(level, counted), np.bincount(level, np.where(counted, hourly, 0.0))
        if counted.sum() <= FEWEST_COUNTS_PER_LEVEL * shared[: len(WEEK_HOURS)].sum():
            return None
        empty = shared & (totals == 0)
        added = empty * min(HALF_A_VEHICLE, MOST_ADDED * totals.sum() / max(empty.sum(), 1))
        all_empty, all_counted = all_empty + empty.sum(), all_counted + totals.sum()
        ready[category] = np.where(counted, hourly + (added / np.maximum(sizes, 1))[level], np.nan)
    return ready if HALF_A_VEHICLE * all_empty <= MOST_ADDED * all_counted else None


def average_effects(regression: Regression, timeline: Timeline, counted: Flags) -> list[Effect]:
    """Restate the intercept and the week's levels as intercept + hour + day_type + week_hour.

    `day_type` is the log ratio of daily totals, and `hour` that of the hour's mean count over all days. Averages
    of the logs would give a night's few vehicles the weight of the rush hour. `week_hour` is the remainder.
    """
    design = regression.design
    weekly = np.isin(np.arange(len(design.names)), columns_of(design, (INTERCEPT, WEEK_HOUR, HOLIDAY_HOUR)))
    hourly = np.exp(predictor(design, regression.estimates * weekly))
    by_cell = averaging_matrix(timeline.week_hours, counted, len(WEEK_HOURS))
    means, slopes = by_cell @ hourly, regression.slopes(by_cell, hourly) * weekly

    def log_sums(weights: Floats) -> LogEffects:
        flat = weights.reshape(-1, len(WEEK_HOURS))
        return LogEffects(np.log(flat @ means), flat @ slopes / (flat @ means)[:, None])

    sizes = np.bincount(timeline.week_hours, counted, len(WEEK_HOURS)).reshape(len(DAY_TYPES), len(HOURS))
    days, day_weights = _against_first(sizes > 0, np.ones(len(HOURS)))
    hours, hour_weights = _against_first(sizes.T > 0, sizes.max(axis=1))
    by_day = log_sums(day_weights[0]) - log_sums(day_weights[1])
    by_hour = log_sums(hour_weights[0].swapaxes(1, 2)) - log_sums(hour_weights[1].swapaxes(1, 2))

    def additive(cells: list[int]) -> LogEffects:
        """Return day_type + hour for these hours of the week. A level that cannot be compared with the first adds 0."""
        day, hour = np.divmod(cells, len(HOURS))
        of_day, of_hour = np.equal.outer(day, days), np.equal.outer(hour, hours)
        return LogEffects(
            of_day @ by_day.values + of_hour @ by_hour.values, of_day @ by_day.slopes + of_hour @ by_hour.slopes
        )

    # The intercept is such that the averages alone give the right total.
    present = np.flatnonzero(sizes).tolist()
    parts = additive(present)
    shares = sizes.ravel()[present] * np.exp(parts.values)
    intercept = log_sums(sizes.astype(np.float64)) - LogEffects(
        np.log([shares.sum()]), (shares @ parts.slopes / shares.sum())[None]
    )
    cells, levels = _levels(design)
    rest = LogEffects(levels @ regression.estimates, levels) - additive(cells) - intercept
    return [
        *regression.effects(INTERCEPT, [INTERCEPT], *intercept),
        *regression.effects("hour", [f"hour={HOURS[hour]}" for hour in hours], *by_hour)[1:],
        *regression.effects("day_type", [f"day_type={DAY_TYPES[day]}" for day in days], *by_day)[1:],
        *regression.effects(WEEK_HOUR, [f"{WEEK_HOUR}={WEEK_HOURS[cell]}" for cell in cells], *rest),
    ]


def _against_first(present: Flags, column_weights: Floats) -> tuple[list[int], Floats]:
    """Find the rows of a table that share columns with its first non-empty row.

    Returns those rows, and for each the weights of its own cells and of the first row's cells in the shared columns.
    """
    first = int(np.argmax(present.any(axis=1)))
    rows = np.flatnonzero((present & present[first]).any(axis=1)).tolist()
    weights = np.zeros((2, len(rows), *present.shape))
    for position, row in enumerate(rows):
        weights[0, position, row] = weights[1, position, first] = (present[row] & present[first]) * column_weights
    return rows, weights


def _levels(design: Design) -> tuple[list[int], Floats]:
    """Return the hours of the week that the design has, and for each the row of the design that gives its log mean."""
    (term,) = (term for term in design.terms if term.name == WEEK_HOUR)
    rows = np.zeros((len(term.columns) + 1, len(design.names)))
    rows[:, columns_of(design, [INTERCEPT])] = 1
    rows[1:, columns_of(design, [WEEK_HOUR])] = np.eye(len(term.columns))
    return [WEEK_HOURS.index(str(name).partition("=")[2]) for name in (term.reference, *term.columns)], rows
