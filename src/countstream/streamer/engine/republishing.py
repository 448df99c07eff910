"""Publishing again after an upgrade, when replaying the journal gives other output than it gave at first.

The journal holds input. If this version makes other output of it than the run that wrote it, then consumers hold
estimates and alarms that the state knows nothing of. So all that the input can have changed is published again, under
revisions that the earlier run cannot have reached. `store/migration.py` decides when that is needed.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.history.cells import BLANK, VALID
from countstream.kernels.live.amending import forget_shown, publish_changes
from countstream.streamer.contract.counts import HOUR, SeriesKey
from countstream.streamer.contract.results import Alarm, Output
from countstream.streamer.engine.state import State

# At most this many revision numbers are skipped. No hour is revised this often in one journal, and enough numbers are
# left for further upgrades.
MOST_SKIPPED = 10_000


@dataclass
class Earlier:
    """What is known of the output of the run that wrote a journal."""

    until: int = 0  # The latest hour that its input named.
    revisions: int = 0  # All its revisions were below this number. It is 0 if the journal does not record them.
    skipped: int = 0  # Where the journal does not record them, nothing was revised more often than this.
    alarms: dict[str, Alarm] = field(default_factory=dict)  # The latest revision of each recorded alarm, by id.

    def revisions_above(self, known: int) -> int:
        """Give the most revisions that the earlier run can have used of an hour or alarm that has `known` here."""
        return max(known + min(self.skipped, MOST_SKIPPED), self.revisions)


class Republisher:
    """Tracks which hours a journal's input can have changed.

    Make it before the input is run, and pass each output of that input to `note`.
    """

    def __init__(self, state: State) -> None:
        self.alarm_ids: set[str] = set()
        self._provisional: dict[SeriesKey, NDArray[np.int64]] = {}
        self._last_estimated: dict[SeriesKey, int] = {}
        self._published: dict[SeriesKey, list[NDArray[np.int64]]] = {}
        for s in np.flatnonzero(state.arrays.series["started"]).tolist():
            first, end = int(state.arrays.history.spans[s].first), int(state.arrays.series[s].last_estimated) + 1
            is_provisional = ~state.column("final", s, first, end) & (state.column("verdict", s, first, end) != BLANK)
            self._provisional[state.keys[s]], self._last_estimated[state.keys[s]] = (
                np.flatnonzero(is_provisional) + first,
                end - 1,
            )

    def note(self, output: Output) -> None:
        self.alarm_ids.update(alarm.id for alarm in output.alarms)
        series, hours = output.estimates["series"], output.estimates["time"] // HOUR
        order = np.argsort(series, kind="stable")
        numbers, starts = np.unique(series[order], return_index=True)
        for s, own in zip(numbers.tolist(), np.split(hours[order], starts[1:]), strict=False):
            self._published.setdefault(output.keys[s], []).append(own)

    def republish(self, state: State, s: int, earlier: Earlier) -> None:
        """Publish the series' hours that may differ, under revisions above any that the earlier run can have used."""
        history, series = state.arrays.history, state.arrays.series[s]
        first, end = int(history.spans[s].first), int(series.last_estimated) + 1
        highest = max(int(state.column("published", s, first, end).max(initial=0)), int(series.used_revisions))
        series.used_revisions = earlier.revisions_above(highest)
        series.used_until = max(series.used_until, series.last_estimated, state.timeline.used_until)
        hours = np.flatnonzero(self._may_differ(state, s, first, end)) + first
        forget_shown(state.arrays, s, hours)
        publish_changes(state.arrays, s, first, end - 1)

    def _may_differ(self, state: State, s: int, first: int, end: int) -> NDArray[np.bool_]:
        """Tell for each hour whether the earlier run may have published something else for it.

        That holds for hours that were provisional before the input, and for those that it has published. A final hour
        changes only through a late count or a mark, so it also holds for the episodes that touch such an hour.
        """
        key, none = state.keys[s], np.empty(0, np.int64)
        provisional, published = self._provisional.get(key, none), np.concatenate([none, *self._published.get(key, [])])
        touched = np.isin(np.arange(first, end), np.r_[provisional, published])
        amended = np.setdiff1d(published[published <= self._last_estimated.get(key, 0)], provisional) - first
        unusual = state.column("verdict", s, first, end) != VALID
        episodes = np.cumsum(~unusual)  # The hours of an episode share a number with the valid hour before it.
        near = np.unique(np.clip(amended[:, None] + np.arange(-1, 2), 0, end - first - 1))
        return touched | (unusual & np.isin(episodes, episodes[near]))  # type: ignore[no-any-return]
