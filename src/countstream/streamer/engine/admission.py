"""Which counts of a batch reach the kernels, and under which series number."""

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.contract.counts import HOUR, NO_COUNT, Counts
from countstream.streamer.contract.limits import EARLIEST_TIME, LATEST_TIME, MAX_COUNT
from countstream.streamer.engine.state import State

REFUSED = -1
OFF_HOUR = "the time is not the start of one of the station's hours"


def admit(state: State, counts: Counts, max_series: int) -> tuple[NDArray[np.int32], dict[int, str]]:
    """Each row's series, or REFUSED with the reason by row. New series are numbered in order of arrival."""
    numbers = np.array([state.index.get(key, REFUSED) for key in counts.keys], np.int32)
    series = numbers.take(counts.key)
    if not len(counts) or (REFUSED not in numbers and _is_plain(counts)):
        return series, {}
    checks = {
        "the time lies outside the years 1980 to 2099": (counts.time < EARLIEST_TIME) | (counts.time >= LATEST_TIME),
        f"the count is not between 0 and {MAX_COUNT:,}": (counts.count < NO_COUNT) | (counts.count > MAX_COUNT),
    }
    refused = np.logical_or(*checks.values())
    checks[OFF_HOUR] = _off_hour(state, counts, ~refused)
    refused |= checks[OFF_HOUR]
    unknown = counts.key[(series == REFUSED) & ~refused]
    if len(unknown):
        new, first_rows = np.unique(unknown, return_index=True)
        arrivals = new[np.argsort(first_rows)].tolist()
        state.reserve(min(len(state.keys) + len(arrivals), max_series))
        for position in arrivals:
            key = counts.keys[position]
            if key in state.index or len(state.keys) < max_series:
                numbers[position] = state.index[key] if key in state.index else state.add(key)
        series = numbers[counts.key]
        checks[f"there are {len(state.keys):,} series already; raise max_series to take more"] = series == REFUSED
    series[refused] = REFUSED
    reasons = {row: reason for reason, failed in reversed(checks.items()) for row in np.flatnonzero(failed).tolist()}
    return series, reasons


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
