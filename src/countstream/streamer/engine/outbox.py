"""Collects the output of one call of the engine: its estimates, rejections and reports."""

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.counts import SeriesKey
from countstream.streamer.contract.results import Output, Rejection, joined
from countstream.streamer.engine import views
from countstream.streamer.engine.state import DROPPED, REVISIONS_PER_CALL, State


class Outbox:
    def __init__(self, state: State) -> None:
        self._state = state
        self.output = Output()
        self._estimates: list[NDArray[np.void]] = []
        # These series were dropped during this call. Their estimates refer to them by negative indices into this list.
        self._dropped: list[SeriesKey] = []

    def reject(self, rejection: Rejection) -> None:
        self.output.rejections.append(rejection)

    def flush_if_full(self) -> None:
        """Empty the kernels' buffer of revisions if it is getting full."""
        if self._state.buffered.revisions > REVISIONS_PER_CALL:
            self.collect_estimates()

    def collect_estimates(self) -> None:
        """Turn the kernels' buffered revisions into estimates, and empty the buffer."""
        self._estimates.append(views.described(self._state.arrays.revisions[: self._state.buffered.revisions]))
        self._state.buffered.revisions = 0

    def renumber(self, numbers: NDArray[np.int32], keys: list[SeriesKey]) -> None:
        """Make the collected estimates follow `State.drop`, given its result and the keys from before it."""
        dropped, before = np.flatnonzero(numbers == DROPPED), len(self._dropped)
        self._dropped[:0] = [keys[s] for s in dropped.tolist()]
        numbers = np.r_[numbers, -before:0]
        numbers[dropped] = np.arange(-len(self._dropped), -before)
        for rows in self._estimates:
            rows["series"] = numbers[rows["series"]]

    def take(self) -> Output:
        """Return all that was collected, and start a new output."""
        self.collect_estimates()
        output = self.output
        output.keys, output.estimates = self._state.keys, joined(self._estimates)
        if self._dropped:  # A dropped series may have begun anew. Its old and new estimates then get the same number.
            keys = [*output.keys, *self._dropped]
            numbers = {key: s for s, key in enumerate(dict.fromkeys(keys))}
            output.estimates["series"] = np.array([numbers[key] for key in keys])[output.estimates["series"]]
            output.keys = list(numbers)
        self.output, self._estimates, self._dropped = Output(), [], []
        return output
