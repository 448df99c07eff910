"""A level for each hour of the week: whether a series can support that, and the average effects that it implies."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Flags, Floats
from countstream.streamer.offline.calendar import DAY_TYPES, HOURS, WEEK_HOURS, week_levels
from countstream.streamer.offline.hourly import Timeline
from countstream.streamer.offline.regression.design import INTERCEPT, Design, columns_of, predictor
from countstream.streamer.offline.study.findings import Effect
from countstream.streamer.offline.study.regression import Regression, averaging
from countstream.streamer.offline.terms import HOLIDAY_HOUR, WEEK_HOUR

FEWEST_COUNTS_PER_LEVEL = 1.75  # a fortnight, with a few hours missing
HALF_A_VEHICLE = 0.5  # for a level that never counted one, whose log mean would have no estimate
MOST_ADDED = 0.01  # of the total count


class Logs(NamedTuple):
    """Functions of the coefficients, with a row of derivatives for each."""

    values: Floats
    slopes: Floats

    def __sub__(self, other: "Logs") -> "Logs":
        return Logs(self.values - other.values, self.slopes - other.slopes)


def ready_for_week(timeline: Timeline, counts: Mapping[str, Floats]) -> dict[str, Floats] | None:
    """Counts of categories that share a design, such that each has an estimate at every level. None if too few."""
    week_hour, holiday = week_levels(timeline.calendar, timeline.days[timeline.day_of_hour], timeline.clock_hours)
    level = np.where(holiday, len(WEEK_HOURS) + timeline.clock_hours, week_hour)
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
    """The intercept and the week's levels, restated as intercept + hour + day_type + week_hour.

    `day_type` is the log ratio of daily totals, and `hour` that of the hour's mean count over all days. Averages
    of the logs would give a night's few vehicles the weight of the rush hour. `week_hour` is what those two miss.
    """
    design = regression.design
    weekly = np.isin(np.arange(len(design.names)), columns_of(design, (INTERCEPT, WEEK_HOUR, HOLIDAY_HOUR)))
    hourly = np.exp(predictor(design, regression.estimates * weekly))
    by_cell = averaging(timeline.week_hours, counted, len(WEEK_HOURS))
    means, slopes = by_cell @ hourly, regression.slopes(by_cell, hourly) * weekly

    def log_sums(weights: Floats) -> Logs:
        flat = weights.reshape(-1, len(WEEK_HOURS))
        return Logs(np.log(flat @ means), flat @ slopes / (flat @ means)[:, None])

    sizes = np.bincount(timeline.week_hours, counted, len(WEEK_HOURS)).reshape(len(DAY_TYPES), len(HOURS))
    days, day_weights = _against_first(sizes > 0, np.ones(len(HOURS)))
    hours, hour_weights = _against_first(sizes.T > 0, sizes.max(axis=1))
    by_day = log_sums(day_weights[0]) - log_sums(day_weights[1])
    by_hour = log_sums(hour_weights[0].swapaxes(1, 2)) - log_sums(hour_weights[1].swapaxes(1, 2))

    def additive(cells: list[int]) -> Logs:
        """A level that cannot be compared with the first has no effect of its own."""
        day, hour = np.divmod(cells, len(HOURS))
        of_day, of_hour = np.equal.outer(day, days), np.equal.outer(hour, hours)
        return Logs(
            of_day @ by_day.values + of_hour @ by_hour.values, of_day @ by_day.slopes + of_hour @ by_hour.slopes
        )

    # The intercept is such that the averages alone give the right total.
    present = np.flatnonzero(sizes).tolist()
    parts = additive(present)
    shares = sizes.ravel()[present] * np.exp(parts.values)
    intercept = log_sums(sizes.astype(np.float64)) - Logs(
        np.log([shares.sum()]), (shares @ parts.slopes / shares.sum())[None]
    )
    cells, levels = _levels(design)
    rest = Logs(levels @ regression.estimates, levels) - additive(cells) - intercept
    return [
        *regression.effects(INTERCEPT, [INTERCEPT], *intercept),
        *regression.effects("hour", [f"hour={HOURS[hour]}" for hour in hours], *by_hour)[1:],
        *regression.effects("day_type", [f"day_type={DAY_TYPES[day]}" for day in days], *by_day)[1:],
        *regression.effects(WEEK_HOUR, [f"{WEEK_HOUR}={WEEK_HOURS[cell]}" for cell in cells], *rest),
    ]


def _against_first(present: Flags, column_weights: Floats) -> tuple[list[int], Floats]:
    """The rows of a table that share columns with its first, and for each the weights of both over those columns."""
    first = int(np.argmax(present.any(axis=1)))
    rows = np.flatnonzero((present & present[first]).any(axis=1)).tolist()
    weights = np.zeros((2, len(rows), *present.shape))
    for position, row in enumerate(rows):
        weights[0, position, row] = weights[1, position, first] = (present[row] & present[first]) * column_weights
    return rows, weights


def _levels(design: Design) -> tuple[list[int], Floats]:
    """The hours of the week that the design has, and for each the row that gives its log mean."""
    (term,) = (term for term in design.terms if term.name == WEEK_HOUR)
    rows = np.zeros((len(term.columns) + 1, len(design.names)))
    rows[:, columns_of(design, [INTERCEPT])] = 1
    rows[1:, columns_of(design, [WEEK_HOUR])] = np.eye(len(term.columns))
    return [WEEK_HOURS.index(str(name).partition("=")[2]) for name in (term.reference, *term.columns)], rows
