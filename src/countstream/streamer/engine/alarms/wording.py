"""The kind, severity and message of an alarm of each cause.

A message says what happened and what to do about it, in words that stay true however long the fault lasts.
"""

import math

from countstream.kernels.detectors.episodes import (
    BACKLOG,
    CLOCK,
    DRIFT,
    DROPOUT,
    IMPOSSIBLE,
    NETWORK_SHIFT,
    PHANTOMS,
    SHIFT,
    SILENT,
    SPIKE,
    STUCK,
    SUMS,
    SWAP,
    ZEROS,
    Cause,
    Outcome,
)
from countstream.streamer.contract.results import Alarm, AlarmKind, Severity

# By cause, the kind that is published and the severity with which the alarm opens.
KINDS: dict[Cause, tuple[AlarmKind, Severity]] = {
    SILENT: ("silent", "warning"),
    ZEROS: ("zeros", "critical"),
    STUCK: ("stuck", "critical"),
    SPIKE: ("spike", "info"),
    SHIFT: ("shift", "info"),
    DRIFT: ("drift", "warning"),
    CLOCK: ("clock", "info"),
    NETWORK_SHIFT: ("network", "info"),
    SWAP: ("shift", "info"),
    IMPOSSIBLE: ("spike", "warning"),
    BACKLOG: ("spike", "info"),
    PHANTOMS: ("spike", "warning"),
    DROPOUT: ("zeros", "info"),
    SUMS: ("spike", "warning"),
}
MOST_NAMED = 12  # A closed `network` alarm names at most this many stations.
# Each of these follows the words "Many stations".
_NETWORK_FAULTS = {
    SILENT: "stopped reporting. Check the link or the service that collects their counts.",
    ZEROS: "report zeros where traffic is expected. Check the service that collects their counts.",
    STUCK: "count much the same, whatever the time of day. Check the service that collects their counts.",
    CLOCK: "have a daily profile that has moved by whole hours. Check the time zone and daylight saving of the feed.",
    SWAP: "seem to have their directions swapped. Check how the feed names them.",
}
# By cause, these replace the message once the change has been accepted as normal.
_ACCEPTED = {
    SILENT: "Counts stopped arriving, and are no longer awaited or imputed. The series resumes with its next count.",
    ZEROS: "Zeros where traffic was usual. They recur, or give way to a trickle, so the way is taken to be closed, and "
    "they stand. If the counter was at fault, mark the hours as faulty.",
}
# By outcome, these replace the message when zeros are kept as counted.
_KEPT_ZEROS = {
    "diverted": "Zeros where traffic was usual. The station's other categories have gained as much, so the zeros "
    "stand. If that side of the way is open, check the counter's channels.",
    "lasting": "Zeros for so long that no traffic is made up for them. Check the sensor and its cable, or mark the "
    "hours as genuine if the way is closed.",
}
# By outcome, these replace all but the message's first clause.
_NO_LONGER_HOLDS = {
    "cleared": "Later counts, or a mark, have overturned this.",
    "corrected": "A mark has corrected the counts.",
    "overruled": "A mark has overruled this.",
    "retired": "The counter has been retired.",
}


def message(
    cause: Cause, size: float, outcome: Outcome, network: bool, has_peers: bool, is_diverted_traffic: bool = False
) -> str:
    """Give the message of an alarm about a station or, if `network` is set, about many.

    `size` is the usual daily total for ZEROS, and the count for STUCK, IMPOSSIBLE and BACKLOG. It is the ratio to the
    forecast for SPIKE, the logarithm of the factor for SHIFT, the relative change per week for DRIFT, and the hours of
    delay for CLOCK.

    A station `has_peers` if it is compared with other stations. A shift `is_diverted_traffic` if it seems to be the
    traffic of another category that has stopped counting.
    """
    if outcome in _KEPT_ZEROS:
        return _KEPT_ZEROS[outcome]
    if outcome == "accepted" and cause in _ACCEPTED:
        return _ACCEPTED[cause]
    text = _network_message(cause, size) if network else _station_message(cause, size, has_peers, is_diverted_traffic)
    if outcome in _NO_LONGER_HOLDS:
        return f"{text.partition('. ')[0].partition(';')[0]}. {_NO_LONGER_HOLDS[outcome]}"
    return text + (" The change is now taken as normal." if outcome else "")


def tells_of_lasting_zeros(alarm: Alarm) -> bool:
    """Tell whether the alarm's zeros are kept only because they have lasted too long to be filled."""
    return alarm.message == _KEPT_ZEROS["lasting"]


def network_severity(cause: Cause) -> Severity:
    """A change in the level of many stations is real traffic, and anything else is a fault of their feed."""
    return "critical" if cause in _NETWORK_FAULTS else "info"


def stations_covered(stations: list[str]) -> str:
    """Give the sentence that ends a closed `network` alarm's message.

    It says "and others" if the list is longer than MOST_NAMED, so callers keep one station more than that.
    """
    return f"It covered {', '.join(sorted(stations[:MOST_NAMED]))}{' and others' * (len(stations) > MOST_NAMED)}."


def _network_message(cause: Cause, size: float) -> str:
    if cause in _NETWORK_FAULTS:
        return f"Many stations {_NETWORK_FAULTS[cause]}"
    way = "more" if size > 0 else "less"
    return f"Many stations count far {way} than usual: weather, an event or a closure. No counter needs a visit."


def _station_message(cause: Cause, size: float, has_peers: bool, is_diverted_traffic: bool) -> str:
    if cause == SILENT:
        return "Counts stopped arriving; the missing hours are imputed for a time. Check the power and the link."
    if cause == ZEROS:
        return (
            f"Zeros where about {float(f'{size:.2g}'):,.0f} a day are usual; they are replaced. Check the sensor and "
            "its cable, or mark the hours as genuine if the way is closed."
        )
    if cause == STUCK:
        return (
            f"The count is around {size:,.0f}, whatever the time of day; it is replaced. Restart the counter or check "
            "its sensor, and see that the sender gives each hour's own count, and no daily or running total."
        )
    if cause == SPIKE:
        return f"A count up to {size:,.1f} times the forecast. If no event explains it, mark the hours as faulty."
    if cause == IMPOSSIBLE:
        return f"A count of {size:,.0f}, which this way cannot have carried; it is replaced. Check the logger."
    if cause == BACKLOG:
        return f"A count of {size:,.0f} holds the traffic of the gap beside it; it is shared out over those hours."
    if cause == SUMS:
        return (
            "Counts skip hours and then hold their traffic; they are shared out. Check the link, and see that the "
            "sender gives each hour's own count."
        )
    if cause == PHANTOMS:
        return "A rush hour's counts come in the small hours of most nights; they are replaced. Check the sensor."
    if cause == DROPOUT:
        return "A single zero between busy hours; it is replaced. If that goes on, check the logger and the sender."
    if cause == SWAP:
        return "Two categories seem to have changed places, as each has the other's daily profile. Check the cables."
    if cause == SHIFT and is_diverted_traffic:
        return (
            f"Counts are at {math.exp(size):.0%} of their usual level since another category stopped counting. That "
            "side may be closed, or be counted on this channel."
        )
    if cause == SHIFT:
        unlike = ", unlike those of other stations" if has_peers else ""
        advice = "Check for a failed lane, double counting or road works."
        return f"Counts are at {math.exp(size):.0%} of their usual level{unlike}. {advice}"
    if cause == DRIFT:
        way = "gaining" if size > 0 else "losing"
        return f"Counts are {way} {abs(size):.1%} a week against similar stations. Check the sensor's calibration."
    hours = f"{abs(size):.0f} hour{'s' if abs(size) > 1 else ''}"
    return (
        f"The daily profile comes {hours} {'late' if size > 0 else 'early'}. Check the counter's clock and time zone."
    )
