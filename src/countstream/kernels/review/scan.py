"""One pass over a stretch that finds its runs, against a level which no faulty run has touched."""

import math

from countstream.kernels.detectors import runs
from countstream.kernels.detectors.impossible import is_impossible
from countstream.kernels.detectors.runs import Run
from countstream.kernels.detectors.spike import is_far_above, is_far_below
from countstream.kernels.hours import DAY
from countstream.kernels.jit import entry
from countstream.kernels.records import F4, I4, U1, Record, Table

LEVEL_KEPT = 1.0 - 1.0 / (4 * DAY)  # per counted hour
LEAST_WEIGHT = 12.0  # in mean hours, before which the level is unknown
NOISE = 0.15  # relative, on top of Poisson's


class Count(Record):
    hour: int
    count: int
    factor: float  # the calendar's
    forecast: F4  # that it was doubted against when it came, or 0
    genuine: bool  # by an operator's mark
    scale: F4  # A mark has multiplied the count by this.
    is_shared: bool  # It is a zero, and most similar stations have one too.
    belief: U1  # found: as in `runs`, given the run so far
    run_from: I4  # found: the row at which its run starts
    zeros: bool  # found: whether that is a run of zeros
    impossible: bool  # found
    high: bool  # found: whether it is far above what is expected
    low: bool  # found: whether it is far below
    expected: float  # found


@entry
def scan(counts: Table[Count], latest: Table[Run], volatility: float, peak: float) -> None:
    """`peak` is the calendar's largest factor, or 0 if it has none yet. The last run is left in `latest`."""
    run = latest[0]
    runs.forget(run)
    counted = weight = run_counted = run_weight = 0.0
    first = 0
    for t in range(len(counts)):
        row = counts[t]
        level = counted / weight if weight >= LEAST_WEIGHT else 0.0
        forecast = min(1.0 * row.forecast, runs.LARGEST_USUAL_FACTOR * row.factor * level if level else math.inf)
        usual = row.expected = max(row.factor * level, forecast)
        reading = row.count if row.genuine else runs.reading(run, row.hour, row.count, usual)
        if row.genuine or not runs.continues(run, row.hour, reading):
            if not run.faulty:
                kept = LEVEL_KEPT**run.length
                counted, weight = kept * counted + run_counted, kept * weight + run_weight
            runs.restart(run, row.hour, reading)
            first, run_counted, run_weight = t, 0.0, 0.0
        row.run_from, row.zeros = first, reading == 0
        if row.genuine:
            continue
        residual = (row.count - usual) / math.sqrt(usual + 1.0 + (NOISE * usual) ** 2) if level > 0.0 else 0.0
        expected = 0.0 if peak == 0.0 else usual if reading else usual / row.scale
        row.belief = runs.extend(run, row.hour, reading, row.factor, expected, residual, volatility, row.is_shared)
        row.impossible = is_impossible(row.count, peak * level)
        row.high = is_far_above(row.count, usual, peak * level)
        row.low = is_far_below(row.count, usual)
        may_be_total = row.high and t > 0 and (counts[t - 1].count == 0 or counts[t - 1].hour < row.hour - 1)
        if not row.impossible and not may_be_total:
            ceiling = math.inf if level == 0.0 else 3.0 * usual + 3.0 * level + 10.0
            run_counted, run_weight = run_counted + min(1.0 * row.count, ceiling), run_weight + row.factor
