"""The forecasting filter run on for days: from today, and from earlier days, to see how well that went."""

import math

from countstream.kernels.arrays import Counts, Integers
from countstream.kernels.hours import LocalHour
from countstream.kernels.jit import entry, routine
from countstream.kernels.model.filter import Filter, Prediction, advance, predict, take
from countstream.kernels.model.intervals import cube_root
from countstream.kernels.model.parameters import LEVEL, Submodel, calendar_factor
from countstream.kernels.records import Record, Table

SLOW_HOURS, RETURN_HOURS = 400.0, 140.0  # the level tends back to its mean of the last weeks
# After a logarithmic step beyond the first, that mean is of the last STEP_HOURS until it has come within the second.
LASTING_STEP, CAUGHT_UP, STEP_HOURS = 0.45, 0.05, 24.0


class Ahead(Record):
    """A coming count. The cube root of (count + 1/2) / (expected + 1/2) is nearly normal."""

    expected: float
    centre: float
    spread: float


class Bench(Record):
    submodel: Submodel
    filter: Filter  # its hours count from the first of `moments`
    coming: Filter
    now: Filter  # the live one, which gives the last row
    slow_level: float
    slow_hours: float  # The slow level is the mean of about so many.
    prediction: Prediction


@entry
def run_on(
    benches: Table[Bench], local_hours: Table[LocalHour], counts: Counts, origins: Integers, ahead: Table[Ahead]
) -> None:
    """Take in the counts, and from each origin on fill a row of `ahead` from the counts before it."""
    bench = benches[0]
    bench.slow_hours = SLOW_HOURS
    for row in range(len(origins)):
        for t in range(bench.filter.hour + 1, min(origins[row], len(counts))):
            if counts[t] >= 0:
                factor = calendar_factor(bench.submodel, local_hours[t])
                take(bench.filter, bench.submodel, t, local_hours[t], factor, counts[t], bench.prediction)
                _follow(bench)
        if row == len(origins) - 1:
            bench.filter = bench.now
        bench.coming = bench.filter
        for lead in range(ahead.shape[1]):
            _look(bench, origins[row] + lead, local_hours[origins[row] + lead], ahead[row, lead])


@routine
def _follow(bench: Bench) -> None:
    """The slow level is the mean of the filter's level, and forgets what came before a step."""
    level = bench.filter.kalman.mean[LEVEL]
    has_stepped = abs(math.log(level / bench.slow_level)) > (
        LASTING_STEP if bench.slow_hours > STEP_HOURS else CAUGHT_UP
    )
    bench.slow_hours = STEP_HOURS if has_stepped else min(bench.slow_hours + 1.0, SLOW_HOURS)
    bench.slow_level += (level - bench.slow_level) / bench.slow_hours


@routine
def _look(bench: Bench, t: int, local_hour: LocalHour, ahead: Ahead) -> None:
    coming, prediction = bench.coming, bench.prediction
    advance(coming.kalman, bench.submodel, t - coming.hour)
    coming.hour = t
    coming.kalman.mean[LEVEL] += (bench.slow_level - coming.kalman.mean[LEVEL]) / RETURN_HOURS
    predict(coming.kalman, coming, bench.submodel, local_hour, calendar_factor(bench.submodel, local_hour), prediction)
    ahead.expected = prediction.expected
    ahead.centre, ahead.spread = cube_root(prediction.expected, prediction.variance)
