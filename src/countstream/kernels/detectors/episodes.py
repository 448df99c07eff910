"""What all detectors share: the record of an episode, its causes, and the transitions that a detector can report.

An episode is one fault or change, from its first hour to its last. A detector opens it with `begin` and closes it with
`finish`. The numbers of the causes are stored, so a new cause goes at the end.
"""

from typing import Literal, NewType

from countstream.kernels.hours import DAY
from countstream.kernels.jit import routine
from countstream.kernels.records import F4, I4, Record

Cause = NewType("Cause", int)
# NETWORK_SHIFT is a series carried far from its usual level, whatever its peers do; it matters only if many are.
SILENT, ZEROS, STUCK, SPIKE, SHIFT, DRIFT, CLOCK, NETWORK_SHIFT, SWAP = map(Cause, range(9))
IMPOSSIBLE, BACKLOG, PHANTOMS, DROPOUT, SUMS = map(Cause, range(9, 14))
LIVE_CAUSES = tuple(map(Cause, range(SWAP + 1)))  # The live step follows these, and only a review finds the others.

# What a detector reports. GROWS says that the episode's size has changed, and LASTS only that it goes on. ACCEPTED
# closes an episode whose change is now taken as normal.
Transition = NewType("Transition", int)
NOTHING, OPENS, GROWS, LASTS, CLOSES, ACCEPTED = map(Transition, range(6))

# What has become of an episode, if it has not simply ended. It decides the alarm's message in `alarms/wording.py`.
#   accepted   The change is taken as normal. For zeros, the message says that they recur or give way to a trickle.
#   diverted   The zeros stand, since the traffic went to the station's other series.
#   lasting    The zeros stand, since they have lasted too long to be filled. Only this outcome leaves the alarm open.
#   cleared    Later counts or a mark have overturned it.
#   corrected, overruled, retired   An operator's mark has closed it.
Outcome = Literal["", "accepted", "diverted", "lasting", "cleared", "corrected", "overruled", "retired"]

RECENT_HALF_LIFE_HOURS = 60.0 * DAY  # An earlier episode counts half after this many hours.
LARGEST_RECURRENCE = 4.0  # No more than this many earlier episodes raise a detector's threshold.


class Episode(Record):
    """The latest episode of one cause. While it is not open, positive evidence means signs of one since `start`."""

    open: bool
    start: int  # Its first hour.
    end: int  # The hour after its last.
    evidence: float  # Each detector has its own unit for this.
    size: float  # The figure that the alarm reports, such as a ratio, a slope or a number of hours.
    recent_episodes: F4  # The number of episodes so far, each discounted by its age at the hour `raised`.
    raised: I4  # The detector opened the latest episode at this hour.


@routine
def _recent_episodes(episode: Episode, hour: int) -> float:
    return episode.recent_episodes * 0.5 ** (abs(hour - episode.raised) / RECENT_HALF_LIFE_HOURS)  # type: ignore[no-any-return]


@routine
def recurrence(episode: Episode, hour: int) -> float:
    """Count the episodes of the last months, beyond one. Where they are common, it takes more to open another."""
    return min(max(_recent_episodes(episode, hour) - 1.0, 0.0), LARGEST_RECURRENCE)


@routine
def begin(episode: Episode, start: int, hour: int, size: float) -> Transition:
    episode.open, episode.start, episode.size = True, start, size
    episode.recent_episodes, episode.raised = _recent_episodes(episode, hour) + 1.0, hour
    return OPENS


@routine
def finish(episode: Episode, end: int, transition: Transition) -> Transition:
    episode.open, episode.end, episode.evidence = False, end, 0.0
    return transition
