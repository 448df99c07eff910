"""Letting a series go once all its hours are older than the history, which gives its place to another."""

import numpy as np

from countstream.kernels.hours import DAY
from countstream.streamer.engine.future_counts import FutureCounts
from countstream.streamer.engine.state import State


def find_ended(state: State, held: FutureCounts, kept_hours: int) -> list[int]:
    """The series to drop now. It also sets the event time of the next search.

    An old archive counts from the time at which it came. A series must have been too old at the search before, which
    was at least a day ago: when event time leaps from an archive to a live feed, every counter has a day to report.
    """
    timeline, size = state.timeline, len(state.keys)
    last = np.maximum(state.arrays.history.spans["last"][:size], state.arrays.series["last_arrival"][:size])
    last[[count.series for count in held.counts]] = timeline.watermark
    ended = last + kept_hours < timeline.drop_searched_at
    timeline.drop_searched_at = timeline.watermark
    timeline.drop_at = max(last[~ended].min(initial=timeline.watermark) + kept_hours + 1, timeline.watermark + DAY)
    return np.flatnonzero(ended).tolist()
