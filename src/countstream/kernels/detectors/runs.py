"""Runs of zeros and of stuck values.

Evidence is the negative logarithm of the chance that a healthy counter gives the run.
"""

import math
from typing import NewType

from countstream.kernels.hours import DAY, NEVER
from countstream.kernels.jit import inlined, routine
from countstream.kernels.records import Record

# What to make of a count.
Finding = NewType("Finding", int)
PLAUSIBLE, UNLIKELY, UNCONFIRMED, FAULTY = map(Finding, range(4))

UNLIKELY_EVIDENCE, UNCONFIRMED_EVIDENCE = 3.0, 6.0
ZEROS_EVIDENCE, ZEROS_HOURS = 11.0, 2
SHARED_WEIGHT = 4.0  # A zero that most similar stations share is as much evidence as so many of its own.
STUCK_EVIDENCE, STUCK_HOURS = 13.0, 4
JITTER = 2  # the range of a value that is stuck to within one
JITTER_FROM = 10  # smaller counts stay that close by chance
JITTER_COST = 2.0  # of each change, for a stuck counter is likelier to repeat itself
# A sensor chatters if its counts stay within this share of each other for so many hours, in which the usual count
# changes by this factor. No street is as busy at 03:00 as at 17:00.
CHATTER_SHARE, CHATTER_HOURS, CHATTER_SWING = 0.1, 8, 4.0
LARGEST_MISFIT = 1.5  # evidence per hour from the forecast's being elsewhere, as the forecast may be wrong
LEAST_SHAPE, LARGEST_SHAPE = 1.5, 8.0  # the shape of the gamma distribution of a day's intensity
TRICKLE, TRICKLE_SLACK = 0.2, 2.0  # of what is expected, and in counts; what a dead counter picks up stays below
LARGEST_USUAL_FACTOR = 3.0  # No more than this times the usual count is expected, or a crowd's end would be a trickle.
RELAPSE_HOURS = 2 * DAY  # so soon after a run of zeros, a trickle counts as zeros
BRIDGED_HOURS = 14 * DAY  # of silence, after which even a fault does not go on
OUTLIER = 4.0  # standard deviations; such a count may be the first of a stuck run


class Run(Record):
    length: int
    low: int
    high: int
    last: int
    last_hour: int
    doubt_from: int
    faulty: bool
    erratic: bool  # A review has found that the counts have lost their rhythm, and only a review can end that.
    relapse_until: int
    lacking_today: float  # the counts that a run of zeros was expected to have
    quietest: float  # The calendar's least and largest factors in the hours of a run that is in doubt.
    busiest: float
    evidence: float


@routine
def forget(run: Run) -> None:
    run.length, run.doubt_from, run.faulty, run.erratic, run.relapse_until = 0, NEVER, False, False, 0


def resume_erratic(run: Run, start: int, last_hour: int) -> None:
    run.low, run.high, run.length, run.doubt_from, run.last_hour = 1, 1, 1, start, last_hour
    run.faulty = run.erratic = True


@inlined
def is_trickle(count: int, expected: float) -> bool:
    return count <= TRICKLE * expected + TRICKLE_SLACK


@inlined
def reading(run: Run, hour: int, count: int, expected: float) -> int:
    """The count, or 0 for what a dead counter still picks up."""
    if run.faulty and run.low == 0:
        return 0 if is_trickle(count, expected) else count
    return 0 if hour < run.relapse_until and count <= TRICKLE * expected else count


@inlined
def continues(run: Run, hour: int, reading: int) -> bool:
    low, high = min(run.low, reading), max(run.high, reading)
    tolerance = JITTER if run.doubt_from == NEVER else JITTER + CHATTER_SHARE * low
    alike = run.erratic or low == high or (high - low <= tolerance and low >= JITTER_FROM)
    return alike and run.length > 0 and hour - run.last_hour <= (BRIDGED_HOURS if run.faulty else DAY)


@inlined
def restart(run: Run, hour: int, reading: int) -> None:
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
    """Add an hour that continues the run, and say what to make of it.

    `factor` is the calendar's for that hour, and `volatility` is a day's relative variance. `is_shared` says
    that the count is a zero, and that most similar stations have one too.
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
        if run.length % DAY == 1:  # each day has its own intensity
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
