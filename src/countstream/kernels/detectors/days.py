"""Symptoms that show in whole days: a few days in a row open an episode, and a few sound ones close it."""

from countstream.kernels.detectors.episodes import CLOSES, LASTS, NOTHING, Episode, Transition, begin, finish
from countstream.kernels.hours import DAY, WEEK
from countstream.kernels.jit import routine

DAYS_TO_OPEN, DAYS_TO_CLOSE = 3, 2
ACCEPT_HOURS = 8 * WEEK  # by when the old profile may have been the wrong one


@routine
def shows(episode: Episode, last: int, size: float) -> Transition:
    """The day that ended with the hour `last` has the symptom."""
    episode.end = 0
    if episode.open:
        return LASTS
    if episode.evidence == 0.0 or abs(size - episode.size) > 1.0:
        episode.start, episode.evidence = last - DAY + 1, 0.0
    episode.evidence, episode.size = episode.evidence + 1.0, size
    return begin(episode, episode.start, last, size) if episode.evidence >= DAYS_TO_OPEN else NOTHING


@routine
def lacks(episode: Episode, last: int) -> Transition:
    """It clearly has not."""
    if not episode.open:
        episode.evidence = 0.0
        return NOTHING
    episode.end = episode.end or last - DAY + 1
    return finish(episode, episode.end, CLOSES) if last + 1 - episode.end >= DAYS_TO_CLOSE * DAY - 1 else NOTHING
