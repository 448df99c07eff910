"""Detecting a step in a series' level, by a two-sided CUSUM of its departures from the usual level (see `usual.py`).

Each side adds up the departures beyond an allowance, and is kept from going below zero. When a side passes the
threshold, an episode opens at the hour at which that side last left zero (Page, Continuous Inspection Schemes,
Biometrika, 1954). Unlike in the textbook, hours are weighted by how busy they usually are, the allowance grows with how
far the series' level usually wanders, and the threshold grows with the number of its recent shifts.

While an episode is open, a third CUSUM looks for the return to the old level, and the side that opened it looks for a
further step. If neither comes, the new level is accepted.
"""

import math

from countstream.kernels.detectors.episodes import (
    ACCEPTED,
    CLOSES,
    GROWS,
    LASTS,
    NOTHING,
    Episode,
    Transition,
    begin,
    finish,
    recurrence,
)
from countstream.kernels.detectors.usual import LARGEST_DEPARTURE, Observation, clipped
from countstream.kernels.hours import DAY
from countstream.kernels.jit import inlined, routine
from countstream.kernels.records import Record

# Departures, allowances and sizes are natural logarithms of ratios. Evidence is a weighted sum of those.

# The least allowance and the threshold, of the test against the peers and of that against the usual level alone.
SHIFT_LIMITS = (0.27, 1.3)
NETWORK_SHIFT_LIMITS = (0.4, 2.5)
RECURRENCE_EVIDENCE = 0.2  # A threshold grows by this share for each recent episode.
SCOPE_SHARE = 0.4  # Above this share of the threshold, a series counts as affected when another's alarm is scoped.

WANDER_ALLOWANCE = 1.8  # The allowance is at least this many standard deviations of the smoothed departure,
WANDER_MARGIN = 0.1  # or one standard deviation plus this, whichever is less.
HOLIDAY_ALLOWANCE = 0.2  # It is so much larger on a holiday.
SMOOTH_WEIGHT = 8.0  # The smoothed departure remembers hours of this total weight. A day weighs about 10.
EPISODE_SMOOTH_WEIGHT = 4.0 * SMOOTH_WEIGHT  # It remembers so much during an episode,
WANDER_WEIGHT = 1000.0  # and its variance remembers so much.

QUIET_LEVEL = 70.0  # Below this many counts an hour, a series is also tested against the most similar one.
CLOSEST_EVIDENCE = 1.2  # That test has this threshold,
CLOSEST_DEVIATIONS = 4.5  # and the step's total must be this many Poisson standard deviations from the expected one.
DAMPING_COUNT = 8.0  # Its least allowance is halved at this usual count, at which a departure shows half of a step.

BACK_EVIDENCE = 1.2  # This is the threshold for the return to the old level.
SPECIAL_TRUST = 0.1  # On a special day, only this share of the evidence of a return counts.
STEP_AFTER_HOURS = DAY  # So long after an episode has opened, its size is known, and a further step is looked for,
STEP_ALLOWANCE = 0.3  # with this allowance.
ACCEPT_HOURS = 14 * DAY  # The new level is accepted after this many hours, not counting those of special days.
STEEP_STEP = 0.85  # The hours of a larger step upwards may be as high as a spike.
LASTING_HOURS = 3  # An episode that shows no sign of ending reports LASTS at this interval.
NOTABLE_GROWTH = 0.05  # Once a day it reports GROWS, if its size has changed by more than this.


class Cusum(Record):
    """A one-sided CUSUM, with the counted and the expected totals since the hour `start`, when it last left zero."""

    evidence: float
    start: int
    counted: float
    expected: float


class Shift(Record):
    """The state of one two-sided test."""

    down: Cusum
    up: Cusum
    back: Cusum  # The evidence that the level has returned.
    counted: float  # The episode's counted and expected totals, whose ratio gives its size.
    expected: float
    excused: int  # This many of its hours were on special days, which say little about it.
    smooth: float  # An exponential average of the departures.
    wander: float  # The mean square of `smooth`.
    weight: float  # The total weight of the hours in that mean.
    lean: float  # The same mean, with the sign of `smooth`. Crowds make a level wander further up than down.


@inlined
def _update_cusum(cusum: Cusum, observation: Observation, evidence: float) -> None:
    if cusum.evidence == 0.0:
        cusum.start, cusum.counted, cusum.expected = observation.hour, 0.0, 0.0
    cusum.evidence = max(cusum.evidence + observation.weight * evidence, 0.0)
    cusum.counted += observation.count
    cusum.expected += observation.usual * math.exp(observation.explained_departure)


@inlined
def _stronger(shift: Shift) -> Cusum:
    return shift.down if shift.down.evidence > shift.up.evidence else shift.up


@inlined
def has_stepped(
    shift: Shift,
    episode: Episode,
    observation: Observation,
    departure: float,
    attributed: float,
    limits: tuple[float, float],
) -> bool:
    """Add an hour while no episode is open, and tell whether either side has passed the threshold.

    The CUSUMs take the part of the `departure` that is `attributed` to the series itself. The allowance is learned from
    the whole departure. `limits` are the least allowance and the threshold.
    """
    _update_wander(shift, observation, departure)
    if abs(attributed) <= limits[0] and shift.down.evidence + shift.up.evidence == 0.0:
        return False
    evidence = _update_both_sides(shift, observation, attributed, limits[0])
    episode.evidence = evidence if evidence > SCOPE_SHARE * limits[1] else 0.0
    episode.size, episode.start = shift.up.evidence - shift.down.evidence, _stronger(shift).start
    return evidence > _threshold(episode, observation, limits[1])


@inlined
def has_stepped_from_closest(
    shift_from_closest: Shift, shift: Shift, episode: Episode, observation: Observation, apart: float, attributed: float
) -> bool:
    """Run the same test against the most similar series, from whose departure this one's is so far `apart`.

    If it finds a step, its CUSUMs are copied into `shift`, from which the episode is to be opened.
    """
    if observation.special:
        return False
    _update_wander(shift_from_closest, observation, clipped(apart))
    least = SHIFT_LIMITS[0] * observation.usual / (observation.usual + DAMPING_COUNT)
    if abs(attributed) <= least and shift_from_closest.down.evidence + shift_from_closest.up.evidence == 0.0:
        return False
    if _update_both_sides(shift_from_closest, observation, attributed, least) <= _threshold(
        episode, observation, CLOSEST_EVIDENCE
    ):
        return False
    step = _stronger(shift_from_closest)
    if abs(math.sqrt(step.counted) - math.sqrt(step.expected)) < 0.5 * CLOSEST_DEVIATIONS:
        return False
    shift.down, shift.up = shift_from_closest.down, shift_from_closest.up
    return True


@inlined
def _update_wander(shift: Shift, observation: Observation, departure: float) -> None:
    shift.smooth += observation.weight * (departure - shift.smooth) / SMOOTH_WEIGHT
    shift.weight = min(shift.weight + observation.weight, WANDER_WEIGHT)
    shift.wander += observation.weight * (shift.smooth**2 - shift.wander) / shift.weight
    shift.lean += observation.weight * (shift.smooth * abs(shift.smooth) - shift.lean) / shift.weight


@inlined
def _update_both_sides(shift: Shift, observation: Observation, attributed: float, least_allowance: float) -> float:
    _update_cusum(
        shift.down,
        observation,
        -attributed - _allowance(shift.wander - max(shift.lean, 0.0), observation, least_allowance),
    )
    _update_cusum(
        shift.up,
        observation,
        attributed - _allowance(shift.wander + min(shift.lean, 0.0), observation, least_allowance),
    )
    return _stronger(shift).evidence


@routine
def _threshold(episode: Episode, observation: Observation, evidence: float) -> float:
    return evidence * (1.0 + RECURRENCE_EVIDENCE * recurrence(episode, observation.hour))


@inlined
def known_step(shift: Shift, episode: Episode) -> float:
    """Give the logarithm of an open episode's step, or of a steep rise that the last hours suggest, or else 0."""
    if episode.open:
        return shift.smooth
    size = math.log((shift.up.counted + 0.5) / (shift.up.expected + 0.5))
    return size if shift.up.evidence > 0.0 and size > STEEP_STEP else 0.0


@routine
def dismiss(shift: Shift, episode: Episode) -> None:
    """Reset all three CUSUMs."""
    shift.down.evidence = shift.up.evidence = shift.back.evidence = episode.evidence = 0.0


@routine
def open_episode(shift: Shift, episode: Episode, hour: int) -> Transition:
    step, sign = _stronger(shift), math.copysign(1.0, shift.up.evidence - shift.down.evidence)
    shift.counted, shift.expected, shift.excused = step.counted, step.expected, 0
    shift.smooth = sign * max(sign * _size(shift), SHIFT_LIMITS[0])
    dismiss(shift, episode)
    return begin(episode, step.start, hour, shift.smooth)


@routine
def _size(shift: Shift) -> float:
    return math.log((shift.counted + 0.5) / (shift.expected + 0.5))


@routine
def check_return(shift: Shift, episode: Episode, observation: Observation, departure: float) -> Transition:
    """Add an hour of an open episode, and close it if the departures have been nearer the old level than the new."""
    halfway = 0.5 * min(abs(episode.size), LARGEST_DEPARTURE)
    trust = SPECIAL_TRUST if observation.special else 1.0
    _update_cusum(shift.back, observation, trust * (halfway - departure * math.copysign(1.0, episode.size)))
    if shift.back.evidence <= BACK_EVIDENCE:
        return NOTHING
    shift.smooth = 0.0
    dismiss(shift, episode)
    return finish(episode, shift.back.start, CLOSES)


@routine
def check_change(shift: Shift, episode: Episode, observation: Observation) -> Transition:
    """Add the same hour if the level has not returned: look for a further step, update the size, or accept the level.

    CLOSES means that there was a further step, whose episode the caller is to open.
    """
    beyond, age = observation.departure - observation.peer_departure, observation.hour - episode.raised
    shift.smooth += observation.weight * (beyond - shift.smooth) / EPISODE_SMOOTH_WEIGHT
    further = shift.up if episode.size > 0.0 else shift.down
    if observation.special:
        shift.excused += 1
        return NOTHING
    if age >= STEP_AFTER_HOURS:
        _update_cusum(
            further, observation, clipped(beyond - shift.smooth) * math.copysign(1.0, episode.size) - STEP_ALLOWANCE
        )
    if further.evidence > SHIFT_LIMITS[1]:
        return finish(episode, further.start, CLOSES)
    if observation.hour - episode.start - shift.excused >= ACCEPT_HOURS:
        return accept(shift, episode, observation.hour)
    if shift.back.evidence + further.evidence == 0.0:
        shift.counted += observation.count
        shift.expected += observation.usual * math.exp(observation.explained_departure)
    size = _size(shift)
    if age % DAY == 0 and size * episode.size > 0.0 and abs(size - episode.size) > NOTABLE_GROWTH:
        episode.size = size
        return GROWS
    return LASTS if age % LASTING_HOURS == 0 and shift.back.evidence + further.evidence == 0.0 else NOTHING


@routine
def accept(shift: Shift, episode: Episode, hour: int) -> Transition:
    """Close the episode with its level taken as the new normal."""
    shift.smooth, episode.size = 0.0, _size(shift)
    dismiss(shift, episode)
    return finish(episode, hour, ACCEPTED)


@routine
def _allowance(square: float, observation: Observation, least: float) -> float:
    """Give one side's allowance. `square` is `Shift.wander`, or less on a side to which the level seldom goes."""
    wander = math.sqrt(max(square, 0.0))
    return max(min(WANDER_ALLOWANCE * wander, WANDER_MARGIN + wander), least) + HOLIDAY_ALLOWANCE * observation.holiday
