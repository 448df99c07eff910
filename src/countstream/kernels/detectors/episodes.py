"""A symptom from its first sign to its end. The numbers of causes are stored."""

from typing import Literal, NewType

from countstream.kernels.hours import DAY
from countstream.kernels.jit import routine
from countstream.kernels.records import F4, I4, Record

Cause = NewType("Cause", int)
# NETWORK_SHIFT is a series carried far from its usual level, whatever its peers do; it matters only if many are.
SILENT, ZEROS, STUCK, SPIKE, SHIFT, DRIFT, CLOCK, NETWORK_SHIFT, SWAP = map(Cause, range(9))
IMPOSSIBLE, BACKLOG, PHANTOMS, DROPOUT, SUMS = map(Cause, range(9, 14))
LIVE_CAUSES = tuple(map(Cause, range(SWAP + 1)))  # The live step follows these, and only a review finds the others.

# What a symptom has to report. ACCEPTED closes an episode whose change is now taken as normal.
Transition = NewType("Transition", int)
NOTHING, OPENS, GROWS, LASTS, CLOSES, ACCEPTED = map(Transition, range(6))

# What has become of an episode, if it has not simply ended. Zeros that are "lasting" stand, but their alarm stays open.
Outcome = Literal["", "accepted", "diverted", "lasting", "cleared", "corrected", "overruled", "retired"]

RECENT_HALF_LIFE_HOURS = 60.0 * DAY
LARGEST_RECURRENCE = 4.0


class Episode(Record):
    """Before it opens, positive evidence says that its symptom has shown since `start`."""

    open: bool
    start: int
    end: int
    evidence: float
    size: float  # what the alarm's message reports
    recent_episodes: F4  # earlier episodes, each weighted by its age at the hour `raised`
    raised: I4


@routine
def _recent_episodes(episode: Episode, hour: int) -> float:
    return episode.recent_episodes * 0.5 ** (abs(hour - episode.raised) / RECENT_HALF_LIFE_HOURS)  # type: ignore[no-any-return]


@routine
def recurrence(episode: Episode, hour: int) -> float:
    """Episodes beyond one in the last months. At a place where they are common, it takes more to raise another."""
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
