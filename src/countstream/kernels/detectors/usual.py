"""How far a count is from the series' usual level, and how much of that its peers share.

Peers belong to other stations, so a fault in all of a station's lanes cannot explain itself away, and their median
is used, so a faulty peer cannot cause an alarm. Hours are weighted by how busy they usually are; a day weighs about 10.
"""

import math

from countstream.kernels.elementary import positive_log
from countstream.kernels.jit import inlined
from countstream.kernels.records import Record

USUAL_WEIGHT = 75.0  # the memory of the usual level
TRUSTED_WEIGHT = 60.0  # before which nothing is judged
DEPARTURE_FLOOR, DEPARTURE_SHARE = 2.0, 0.05  # counts, and share of the level, added before taking a ratio
QUIET_FLOOR, QUIET_SHARE = 8.0, 0.5  # the usual count at which an hour has half the full weight
LARGEST_DEPARTURE = 0.6  # logarithmic; keeps a single hour from counting as a shift
LARGEST_DIFFERENCE = 0.9  # the same, beside one other series
OWN_LIMIT = 4.0  # times its own departure, a series answers for
CLOSEST_LIMIT = 1.5  # times its departure from the peers, a series answers for
COUPLING_KEPT = 0.9995  # per hour
COUPLING_PRIOR = 1.0
LARGE_PEER_DEPARTURE = 0.35  # a series may add as much as its peers' departure has beyond this


class Usual(Record):
    level: float  # counts in the mean hour
    log_level: float  # its logarithm, but continuous through refits
    weight: float
    coupling_products: float  # of its departures with its peers'
    coupling_squares: float


class Observation(Record):
    """A count, and what was expected of it."""

    hour: int
    count: int
    forecast: float
    residual: float
    level: float  # as in Usual
    usual: float  # the count at that level
    special: bool  # its day is, so the calendar knows less of it
    holiday: bool  # and least of this
    weight: float
    departure: float  # logarithmic
    peer_departure: float  # the peers' departure
    explained_departure: float  # what that leads one to expect of this series


@inlined
def set_departure(usual: Usual, factor: float, observation: Observation) -> None:
    """`factor` is the calendar's, for the sighting's hour."""
    level, floor = usual.level, DEPARTURE_FLOOR + DEPARTURE_SHARE * usual.level
    observation.level, observation.usual = level, factor * level
    observation.departure = positive_log((observation.count + floor) / (observation.usual + floor))
    observation.weight = observation.usual / (
        observation.usual + QUIET_SHARE * level + QUIET_FLOOR * min(level / 10.0, 1.0)
    )


@inlined
def set_peer_departure(usual: Usual, peer_departure: float, observation: Observation) -> None:
    coupling = (usual.coupling_products + COUPLING_PRIOR) / (usual.coupling_squares + COUPLING_PRIOR)
    observation.peer_departure, observation.explained_departure = (
        peer_departure,
        min(max(coupling, 0.3), 1.5) * peer_departure,
    )


@inlined
def clipped(departure: float) -> float:
    return min(max(departure, -LARGEST_DEPARTURE), LARGEST_DEPARTURE)


@inlined
def attributed_departure(observation: Observation) -> float:
    """A series that stays put while its peers move is not at fault, and one that follows them may go further."""
    own = observation.departure - observation.explained_departure
    if own * observation.departure <= 0.0:
        return 0.0
    excused = (
        max(abs(observation.peer_departure) - LARGE_PEER_DEPARTURE, 0.0)
        if own * observation.peer_departure > 0.0
        else 0.0
    )
    return clipped(math.copysign(min(max(abs(own) - excused, 0.0), OWN_LIMIT * abs(observation.departure)), own))


@inlined
def departure_from_closest(observation: Observation, other: float) -> tuple[float, float]:
    """How far the departure is from another series', and how much of that is this one's doing, by the peers."""
    apart, own = (
        min(max(observation.departure - other, -LARGEST_DIFFERENCE), LARGEST_DIFFERENCE),
        observation.departure - observation.explained_departure,
    )
    return apart, math.copysign(
        min(abs(apart), CLOSEST_LIMIT * abs(own), OWN_LIMIT * abs(observation.departure)), apart
    ) if own * apart > 0.0 else 0.0


@inlined
def follow_count(usual: Usual, observation: Observation) -> float:
    """Learn from an ordinary hour. Returns the share of its departure that the level took."""
    usual.weight = min(usual.weight + observation.weight, USUAL_WEIGHT)
    rate, departure, peer_departure = (
        observation.weight / usual.weight,
        clipped(observation.departure),
        observation.peer_departure,
    )
    _move(usual, departure * rate)
    if peer_departure != 0.0:
        usual.coupling_products = (
            COUPLING_KEPT * usual.coupling_products + observation.weight * peer_departure * departure
        )
        usual.coupling_squares = (
            COUPLING_KEPT * usual.coupling_squares + observation.weight * peer_departure * peer_departure
        )
    return rate


@inlined
def follow_peers(usual: Usual, observation: Observation) -> None:
    """While the series' own counts are no guide."""
    _move(usual, observation.weight * clipped(observation.peer_departure) / USUAL_WEIGHT)


@inlined
def _move(usual: Usual, change: float) -> None:
    usual.level *= 1.0 + change * (1.0 + 0.5 * change)
    usual.log_level += change
