"""Detecting a counter that is dead or stuck, by a sequential test on the current run of zeros or of like counts.

Evidence is the negative logarithm of the chance that a healthy counter gives the run. For zeros that chance is negative
binomial: the counts are Poisson, with an intensity that is drawn for each day from a gamma distribution. So a long run
is less surprising than independent hours would make it. For a stuck value n, each repeat has about the chance 1/√(2πn)
with which a Poisson count hits its mean.
"""

import math
from typing import NewType

from countstream.kernels.hours import DAY, NEVER
from countstream.kernels.jit import inlined, routine
from countstream.kernels.records import Record

# What the run so far says about its latest count. It is UNLIKELY if the run may be the start of a fault but the count
# is still used, UNCONFIRMED if the count is held back until more is known, and FAULTY if it is to be replaced.
Finding = NewType("Finding", int)
PLAUSIBLE, UNLIKELY, UNCONFIRMED, FAULTY = map(Finding, range(4))

UNLIKELY_EVIDENCE, UNCONFIRMED_EVIDENCE = 3.0, 6.0  # So much evidence gives these two findings.
OUTLIER = 4.0  # A count further from its forecast, in standard deviations, may be the first of a stuck run.
BRIDGED_HOURS = 14 * DAY  # A faulty run goes on across a gap of this many hours. Any other run ends after a day.

ZEROS_EVIDENCE, ZEROS_HOURS = 11.0, 2  # Zeros are a fault with so much evidence, from at least this many hours.
SHARED_WEIGHT = 4.0  # A zero that most similar stations share is as much evidence as this many of the series' own.
LEAST_SHAPE, LARGEST_SHAPE = 1.5, 8.0  # The shape of the gamma distribution is kept within these bounds.
# A dead counter still picks up a *trickle*: up to this share of the expected count, plus this many counts.
TRICKLE, TRICKLE_SLACK = 0.2, 2.0
# At most this multiple of the usual count is expected. Otherwise the normal traffic after a crowd would pass for a
# trickle.
LARGEST_USUAL_FACTOR = 3.0
RELAPSE_HOURS = 2 * DAY  # For so long after a faulty run of zeros, a trickle is read as zeros.

STUCK_EVIDENCE, STUCK_HOURS = 13.0, 4  # A value is stuck with so much evidence, from at least this many hours.
JITTER = 2  # The counts of a stuck run may span this range, which is one either way,
JITTER_FROM = 10  # if they are at least so large. Smaller counts stay that close by chance.
JITTER_COST = 2.0  # Each change takes away so much evidence, since a stuck counter is likelier to repeat itself.
LARGEST_MISFIT = 1.5  # Missing the forecast adds at most so much evidence an hour, since the forecast may be wrong.
# A sensor chatters if its counts stay within this share of each other for this many hours, in which the usual count
# changes by this factor. No street is as busy at 03:00 as at 17:00.
CHATTER_SHARE, CHATTER_HOURS, CHATTER_SWING = 0.1, 8, 4.0


class Run(Record):
    """A series' latest counts, as far back as they are alike. It is a run of zeros if `low` is 0."""

    length: int  # It has this many counts.
    low: int  # The least, the largest and the latest of their readings (see `reading`).
    high: int
    last: int
    last_hour: int  # The hour of the latest.
    doubt_from: int  # The first hour whose finding was not PLAUSIBLE, or NEVER.
    faulty: bool
    erratic: bool  # A review has found that the counts have lost their rhythm, and only a review can end that.
    relapse_until: int  # Before this hour, a trickle is read as zeros.
    lacking_today: float  # This many counts were expected in the current 24 hours of a run of zeros.
    quietest: float  # The calendar's least and largest factors since `doubt_from`.
    busiest: float
    evidence: float


@routine
def forget(run: Run) -> None:
    run.length, run.doubt_from, run.faulty, run.erratic, run.relapse_until = 0, NEVER, False, False, 0


def resume_erratic(run: Run, start: int, last_hour: int) -> None:
    """Make this a faulty run from the hour `start` on, which every count continues until a review ends it."""
    run.low, run.high, run.length, run.doubt_from, run.last_hour = 1, 1, 1, start, last_hour
    run.faulty = run.erratic = True


@inlined
def is_trickle(count: int, expected: float) -> bool:
    return count <= TRICKLE * expected + TRICKLE_SLACK


@inlined
def reading(run: Run, hour: int, count: int, expected: float) -> int:
    """Give the count as the run takes it, which is 0 for the trickle that a dead counter still picks up."""
    if run.faulty and run.low == 0:
        return 0 if is_trickle(count, expected) else count
    return 0 if hour < run.relapse_until and count <= TRICKLE * expected else count


@inlined
def continues(run: Run, hour: int, reading: int) -> bool:
    """Tell whether this reading is like the run's, and comes soon enough after them to belong to it."""
    low, high = min(run.low, reading), max(run.high, reading)
    tolerance = JITTER if run.doubt_from == NEVER else JITTER + CHATTER_SHARE * low
    alike = run.erratic or low == high or (high - low <= tolerance and low >= JITTER_FROM)
    return alike and run.length > 0 and hour - run.last_hour <= (BRIDGED_HOURS if run.faulty else DAY)


@inlined
def restart(run: Run, hour: int, reading: int) -> None:
    """Begin an empty run, to which `extend` is to add this reading."""
    if run.faulty:
        run.relapse_until = hour + RELAPSE_HOURS if run.low == 0 else 0
    run.low, run.high, run.length, run.evidence = reading, reading, 0, 0.0
    run.doubt_from, run.faulty, run.erratic = NEVER, False, False


@inlined
def extend(
    run: Run,
    hour: int,
    reading: int,
    factor: float,
    expected: float,
    residual: float,
    volatility: float,
    is_shared: bool,
) -> Finding:
    """Add an hour that continues the run, and return the finding on it.

    `factor` is the calendar's for that hour, `residual` is the count's standardised innovation, and `volatility` is a
    day's relative variance. `is_shared` says that the count is a zero, and that most similar stations have one too.
    """
    if run.erratic:
        run.last_hour = hour
        return FAULTY
    run.low, run.high, run.length = min(run.low, reading), max(run.high, reading), run.length + 1
    change, run.last, run.last_hour = abs(reading - run.last), reading, hour
    if run.length == 1 and reading > 0 and abs(residual) <= OUTLIER:
        return PLAUSIBLE
    if run.doubt_from == NEVER:
        run.quietest = run.busiest = factor
    run.quietest, run.busiest = min(run.quietest, factor), max(run.busiest, factor)
    return _add_evidence(run, change, expected, residual, volatility, is_shared)


@routine
def _add_evidence(
    run: Run, change: int, expected: float, residual: float, volatility: float, is_shared: bool
) -> Finding:
    if run.low == 0:
        shape = min(max(1.0 / (volatility + 1e-9), LEAST_SHAPE), LARGEST_SHAPE)
        if run.length % DAY == 1:  # Each day has its own intensity.
            run.lacking_today = 0.0
        evidence = shape * math.log1p(expected / (shape + run.lacking_today))
        run.evidence += SHARED_WEIGHT * evidence if is_shared else evidence
        run.lacking_today += expected
        run.faulty |= run.evidence >= ZEROS_EVIDENCE and run.length >= ZEROS_HOURS
    elif run.length > 1 and change > JITTER:
        run.evidence = 0.0
    elif run.length > 1:
        run.evidence += 0.5 * math.log(2.0 * math.pi * run.last) - (JITTER_COST if change else 0.0)
        if run.last >= JITTER_FROM or expected >= JITTER_FROM:
            run.evidence += min(0.5 * residual * residual, LARGEST_MISFIT)
        run.faulty |= run.evidence >= STUCK_EVIDENCE and run.length >= STUCK_HOURS
    if run.low >= JITTER_FROM and run.length >= CHATTER_HOURS:
        run.faulty |= run.busiest >= CHATTER_SWING * run.quietest > 0.0
    if run.evidence < UNLIKELY_EVIDENCE and abs(residual) <= OUTLIER and run.doubt_from == NEVER:
        return PLAUSIBLE
    run.doubt_from = min(run.doubt_from, run.last_hour)
    return FAULTY if run.faulty else UNCONFIRMED if run.evidence >= UNCONFIRMED_EVIDENCE else UNLIKELY
