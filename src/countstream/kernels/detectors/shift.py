"""A level that has stepped away from the usual one, by two one-sided cumulative sums of departures."""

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

# The departure that an hour may have without adding evidence, and the evidence that opens an episode.
SHIFT_LIMITS = (0.27, 1.3)
NETWORK_SHIFT_LIMITS = (0.4, 2.5)
QUIET_LEVEL = 70.0  # counts per hour, below which the peers alone show a step too slowly
CLOSEST_EVIDENCE = 1.2
CLOSEST_DEVIATIONS = 4.5  # of its total from the usual one, by Poisson's law
DAMPING_COUNT = 8.0  # a departure from a usual count this small shows half of a step
WANDER_ALLOWANCE = 1.8  # or so many standard deviations, if that is more
WANDER_MARGIN = 0.1  # but no more than this beyond one
HOLIDAY_ALLOWANCE = 0.2  # more
WANDER_WEIGHT = 1000.0  # the memory of how far departures wander
SMOOTH_WEIGHT = 8.0
RECURRENCE_EVIDENCE = 0.2  # more, as a share, for each familiar episode
SCOPE_SHARE = 0.4  # of the evidence, from which a series counts towards the scope of another's alarm
BACK_EVIDENCE = 1.2
ACCEPT_HOURS = 14 * DAY
STEP_AFTER_HOURS = DAY  # by when the size of a shift is known
STEP_ALLOWANCE = 0.3
SPECIAL_TRUST = 0.1  # in a special day's evidence of a return
STEEP_STEP = 0.85  # logarithmic; the hours of such a step may be as high as a spike
LASTING_HOURS = 3  # So often, a shift that shows no sign of ending says so.
NOTABLE_GROWTH = 0.05  # logarithmic


class Cusum(Record):
    """Evidence, and the counts since it was last zero."""

    evidence: float
    start: int
    counted: float
    expected: float


class Shift(Record):
    down: Cusum
    up: Cusum
    back: Cusum  # that the episode is over
    counted: float  # in the episode
    expected: float
    excused: int  # its hours on special days, which say little about it
    smooth: float  # departure
    wander: float  # the mean square of `smooth`
    weight: float  # that `wander` rests on
    lean: float  # The same mean, with the sign of each departure. Crowds make a level wander further up than down.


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
    """Weigh an hour outside an episode. Of its `departure`, so much is `attributed` on the series."""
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
    """Likewise beside one other series. If so, `shift` takes its evidence over."""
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
    """The logarithm of a step that is known already, or of a steep one upwards that the last hours suggest."""
    if episode.open:
        return shift.smooth
    size = math.log((shift.up.counted + 0.5) / (shift.up.expected + 0.5))
    return size if shift.up.evidence > 0.0 and size > STEEP_STEP else 0.0


@routine
def dismiss(shift: Shift, episode: Episode) -> None:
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
    """Weigh an hour of an episode."""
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
    """Weigh it further, if the level is not back. After CLOSES, the episode of a further step is to be opened."""
    beyond, age = observation.departure - observation.peer_departure, observation.hour - episode.raised
    shift.smooth += observation.weight * (beyond - shift.smooth) / (4.0 * SMOOTH_WEIGHT)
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
    shift.smooth, episode.size = 0.0, _size(shift)
    dismiss(shift, episode)
    return finish(episode, hour, ACCEPTED)


@routine
def _allowance(square: float, observation: Observation, least: float) -> float:
    """`square` is the mean square of the departures, or less on the side to which they seldom go."""
    wander = math.sqrt(max(square, 0.0))
    return max(min(WANDER_ALLOWANCE * wander, WANDER_MARGIN + wander), least) + HOLIDAY_ALLOWANCE * observation.holiday
