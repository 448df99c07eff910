"""Which counts of a batch may reach the kernels, whose tables cover only so many years and so large a count."""

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.contract.counts import HOUR, NO_COUNT, Counts
from countstream.streamer.contract.limits import EARLIEST_TIME, LATEST_TIME, MAX_COUNT
from countstream.streamer.engine.state import State

OFF_HOUR = "the time is not the start of one of the station's hours"


def refusals(state: State, counts: Counts) -> dict[int, str]:
    """The reasons by row."""
    if not len(counts) or _is_plain(counts):
        return {}
    checks = {
        "the time lies outside the years 1980 to 2099": (counts.time < EARLIEST_TIME) | (counts.time >= LATEST_TIME),
        f"the count is not between 0 and {MAX_COUNT:,}": (counts.count < NO_COUNT) | (counts.count > MAX_COUNT),
    }
    checks[OFF_HOUR] = _off_hour(state, counts, ~np.logical_or(*checks.values()))
    return {row: reason for reason, failed in reversed(checks.items()) for row in np.flatnonzero(failed).tolist()}


def _is_plain(counts: Counts) -> bool:
    """A quick look, which nearly every batch passes."""
    timely = counts.time.min() >= EARLIEST_TIME and counts.time.max() < LATEST_TIME
    bounded = counts.count.min() >= NO_COUNT and counts.count.max() <= MAX_COUNT
    return bool(timely and bounded and np.array_equal(counts.time // HOUR * HOUR, counts.time))


def _off_hour(state: State, counts: Counts, eligible: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """An hour starts on the hour of UTC or of the station's clock."""
    off: NDArray[np.bool_] = (counts.time // HOUR * HOUR != counts.time) & eligible
    rows = np.flatnonzero(off)
    keys: dict[Calendar, list[int]] = {}
    for key in np.unique(counts.key[rows]).tolist():
        keys.setdefault(state.calendar(counts.keys[key].station), []).append(key)
    for calendar, alike in keys.items():
        own = rows[np.isin(counts.key[rows], alike)]
        off[own] = calendar.local_seconds(counts.time[own]) % HOUR != 0
    return off
