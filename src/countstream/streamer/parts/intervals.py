"""The interval of counts that do not state theirs, from the times at which a series sends them.

A shorter interval is believed as soon as two parts lie side by side. A longer one looks like lost parts, so it is
believed only once it has lasted, and then from its first hour.
"""

from collections.abc import Callable, Iterator

from countstream.streamer.contract.counts import WHOLE
from countstream.streamer.parts.hour import Hour

SETTLED_HOURS = 4  # on end that show the same interval


def revise_intervals(hour_at: Callable[[int], Hour], hours: int, changed: int, earlier: int) -> Iterator[int]:
    """After a change to one of a series' hours, which are numbered in order of time. Gives those that it revised.

    `earlier` is the interval of the hours before them, or 0 if there were none.
    """
    for at in range(max(0, changed - SETTLED_HOURS + 1), hours):
        interval = _interval(hour_at, hours, at, earlier)
        if interval != hour_at(at).interval:
            hour_at(at).interval = interval
            yield at
        elif at >= changed + SETTLED_HOURS - 1:
            return


def _interval(hour_at: Callable[[int], Hour], hours: int, at: int, earlier: int) -> int:
    hour = hour_at(at)
    following = hour_at(at + 1) if at + 1 < hours else None
    after = (following.shown or following.interval) if following else WHOLE
    before = hour_at(at - 1).interval if at else earlier or after
    if hour.shown == before or (hour.shown and _is_settled(hour_at, hours, at)):
        return hour.shown
    return next((each for each in (before, hour.shown, after) if each and hour.grid % each == 0), before)


def _is_settled(hour_at: Callable[[int], Hour], hours: int, at: int) -> bool:
    run = 0
    for each in range(max(0, at - SETTLED_HOURS + 1), min(hours, at + SETTLED_HOURS)):
        run = run + 1 if hour_at(each).shown == hour_at(at).shown else 0
        if run == SETTLED_HOURS:
            return True
    return False
