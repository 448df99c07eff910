"""The baseline of the detectors of spikes, shifts and drift: a series' usual level, and each count's departure from it.

The usual level is an exponentially weighted moving average. It remembers about a week, so it does not follow a fault as
quickly as the Kalman filter does. A *departure* is the logarithm of a count over the usual count of its hour. The part
of it that the peers explain comes from a recursive regression on their departure.

Peers belong to other stations, so a fault in all of a station's lanes cannot explain itself away, and their median is
used, so a faulty peer cannot cause an alarm. Hours are weighted by how busy they usually are; a day weighs about 10.
"""

import math

from countstream.kernels.elementary import positive_log
from countstream.kernels.jit import inlined
from countstream.kernels.records import Record

USUAL_WEIGHT = 75.0  # The usual level remembers hours of this total weight.
TRUSTED_WEIGHT = 60.0  # No count is tested until the level rests on so much.
# This many counts, and this share of the level, are added to both sides of a departure's ratio to steady small counts.
DEPARTURE_FLOOR, DEPARTURE_SHARE = 2.0, 0.05
# An hour has the weight 1/2 if its usual count is this many counts plus this share of the level.
QUIET_FLOOR, QUIET_SHARE = 8.0, 0.5
FULL_FLOOR_LEVEL = 10.0  # Below this many counts an hour, `QUIET_FLOOR` shrinks with the level.
LARGEST_DEPARTURE = 0.6  # Departures are clipped to this, so that a single hour cannot make a shift.
LARGEST_DIFFERENCE = 0.9  # The difference between two series' departures is clipped to this.
OWN_LIMIT = 4.0  # At most this multiple of its departure from the usual level is attributed to a series,
CLOSEST_LIMIT = 1.5  # and, against the closest series, at most this multiple of its departure from the peers.
LARGE_PEER_DEPARTURE = 0.35  # A series may outrun its peers by as much as their departure exceeds this.

# The *coupling* is the slope of the regression of a series' departures on its peers'.
COUPLING_KEPT = 0.9995  # The regression's sums are multiplied by this for each hour.
COUPLING_PRIOR = 1.0  # This is added to both sums, which shrinks the slope towards 1.
LEAST_COUPLING, LARGEST_COUPLING = 0.3, 1.5  # The slope is kept within these bounds.


class Usual(Record):
    level: float  # The usual count of the mean hour.
    log_level: float  # The sum of the changes in its logarithm. Unlike the level, this does not jump at a refit.
    weight: float  # The total weight of the hours that the level rests on.
    coupling_products: float  # The discounted sum of the series' departures times the peers',
    coupling_squares: float  # and that of the squares of the peers'.


class Observation(Record):
    """A count, and what was expected of it."""

    hour: int
    count: int
    forecast: float
    residual: float  # The standardised innovation.
    level: float  # The usual level,
    usual: float  # and this hour's usual count at that level.
    special: bool  # The day is not an ordinary one, so the calendar predicts it less well.
    holiday: bool  # It is a holiday, which the calendar predicts least well.
    weight: float  # From 0 to 1, by how busy the hour usually is.
    departure: float  # The logarithm of the count over the usual count.
    peer_departure: float  # The median of the peers' departures, or 0 if none has one.
    explained_departure: float  # The departure that this predicts for the series.


@inlined
def set_departure(usual: Usual, factor: float, observation: Observation) -> None:
    """Fill in the observation's usual count, departure and weight. `factor` is the calendar's for its hour."""
    level, floor = usual.level, DEPARTURE_FLOOR + DEPARTURE_SHARE * usual.level
    observation.level, observation.usual = level, factor * level
    observation.departure = positive_log((observation.count + floor) / (observation.usual + floor))
    observation.weight = observation.usual / (
        observation.usual + QUIET_SHARE * level + QUIET_FLOOR * min(level / FULL_FLOOR_LEVEL, 1.0)
    )


@inlined
def set_peer_departure(usual: Usual, peer_departure: float, observation: Observation) -> None:
    """Fill in the peers' departure, and how much of the observation's own that explains."""
    coupling = (usual.coupling_products + COUPLING_PRIOR) / (usual.coupling_squares + COUPLING_PRIOR)
    coupling = min(max(coupling, LEAST_COUPLING), LARGEST_COUPLING)
    observation.peer_departure, observation.explained_departure = peer_departure, coupling * peer_departure


@inlined
def clipped(departure: float) -> float:
    return min(max(departure, -LARGEST_DEPARTURE), LARGEST_DEPARTURE)


@inlined
def attributed_departure(observation: Observation) -> float:
    """Give the part of the departure that the peers do not explain, and that may be a fault of this series.

    A series that stays put while its peers move is not at fault. One that follows a large move may go further.
    """
    own = observation.departure - observation.explained_departure
    if own * observation.departure <= 0.0:
        return 0.0
    follows_peers = own * observation.peer_departure > 0.0
    excused = max(abs(observation.peer_departure) - LARGE_PEER_DEPARTURE, 0.0) if follows_peers else 0.0
    return clipped(math.copysign(min(max(abs(own) - excused, 0.0), OWN_LIMIT * abs(observation.departure)), own))


@inlined
def departure_from_closest(observation: Observation, other: float) -> tuple[float, float]:
    """Give the departure less that of the closest series, `other`, and the part of that attributed to this series.

    The peers decide which of the two has moved.
    """
    apart = min(max(observation.departure - other, -LARGEST_DIFFERENCE), LARGEST_DIFFERENCE)
    own = observation.departure - observation.explained_departure
    attributed = min(abs(apart), CLOSEST_LIMIT * abs(own), OWN_LIMIT * abs(observation.departure))
    return apart, math.copysign(attributed, apart) if own * apart > 0.0 else 0.0


@inlined
def follow_count(usual: Usual, observation: Observation) -> float:
    """Update the level and the coupling with an hour. Returns the share of its departure that the level took."""
    usual.weight = min(usual.weight + observation.weight, USUAL_WEIGHT)
    rate = observation.weight / usual.weight
    departure, peer_departure = clipped(observation.departure), observation.peer_departure
    _move(usual, departure * rate)
    if peer_departure != 0.0:
        weighted = observation.weight * peer_departure
        usual.coupling_products = COUPLING_KEPT * usual.coupling_products + weighted * departure
        usual.coupling_squares = COUPLING_KEPT * usual.coupling_squares + weighted * peer_departure
    return rate


@inlined
def follow_peers(usual: Usual, observation: Observation) -> None:
    """Move the level with the peers alone, for an hour in which the series' own count is no guide."""
    _move(usual, observation.weight * clipped(observation.peer_departure) / USUAL_WEIGHT)


@inlined
def _move(usual: Usual, change: float) -> None:
    """Multiply the level by exp(change), to second order."""
    usual.level *= 1.0 + change * (1.0 + 0.5 * change)
    usual.log_level += change
