"""Applies a new mark to the stored hours, the detectors and the alarms, and suggests marks that would undo a fault."""

import math

import numpy as np

from countstream.kernels.detectors import drift, runs
from countstream.kernels.detectors.episodes import (
    CLOCK,
    CLOSES,
    DRIFT,
    LIVE_CAUSES,
    SHIFT,
    SWAP,
    finish,
)
from countstream.kernels.history.pages import oldest_with
from countstream.kernels.hours import WEEK
from countstream.kernels.live.corrections import correct_history
from countstream.kernels.live.daily_checks import accept_profile
from countstream.kernels.live.state import RETIRED
from countstream.streamer.contract.counts import OPEN_END, Mark, SeriesKey
from countstream.streamer.contract.marks import CORRECTIONS
from countstream.streamer.engine.alarms import AlarmManager
from countstream.streamer.engine.alarms.episodes import steps_and_returns
from countstream.streamer.engine.alarms.operator_actions import close_resolved
from countstream.streamer.engine.marks import Marks
from countstream.streamer.engine.outbox import Outbox
from countstream.streamer.engine.reviews import Reviews
from countstream.streamer.engine.state import State

SUGGESTED_DIGITS = 3  # A suggested factor has this many significant digits.


class Marking:
    def __init__(self, state: State, outbox: Outbox, manager: AlarmManager, marks: Marks, reviews: Reviews) -> None:
        self._state, self._outbox, self._alarms, self._marks, self._reviews = state, outbox, manager, marks, reviews

    def apply(self, mark: Mark, earlier: list[Mark]) -> None:
        """Correct and review the hours of a mark that has just been added to `Marks`.

        `earlier` are the marks that its station had before. Their corrections may have to be undone.
        """
        arrays, output = self._state.arrays, self._outbox.output
        moves = [abs(each.hours or 0) for each in (mark, *earlier) if each.verdict in CORRECTIONS]
        # All the series are corrected before any is reviewed, since a review compares it with the others.
        corrected = {s: self._correct(s, mark, max(moves)) if moves else [] for s in self._marks.series_of(mark)}
        for s, changed in corrected.items():
            first, end = self._marks.hours(s, mark)
            oldest, latest = int(arrays.history.spans[s].first), int(arrays.series[s].last_estimated)
            output.marked_hours = max(output.marked_hours, min(end, latest + 1) - max(first, oldest))
            self._close_resolved(s, mark)
            if mark.verdict == "retired" and first <= self._state.timeline.watermark < end:
                self.retire(s)
            first, last = max(min([first, *changed]), oldest), min(max([end - 1, *changed]), latest)
            if first <= last:
                (self._reviews.of_correction if changed else self._reviews.of_amendment)(s, first, last)
                self._outbox.flush_if_full()

    def retire(self, s: int) -> None:
        """Take a series out of service. Its detectors' episodes end and its alarms close, since nobody need act on
        them.
        """
        series = self._state.arrays.series[s]
        for cause in LIVE_CAUSES:
            finish(series.detectors.episodes[cause], 0, CLOSES)
        runs.forget(series.run)
        series.silence = RETIRED
        self._alarms.close_all([s], int(self._state.timeline.watermark) + 1, "retired")

    def suggestions(self, station: str) -> dict[str, Mark]:
        """Give, by the id of each of the station's shift and clock alarms, the mark that would undo the fault."""
        suggested, series = {}, self._state.members.get(station, [])
        steps_back = {step.number: back for s in series for step, back in steps_and_returns(self._alarms.of_series(s))}
        for episode in self._alarms.of_station(station):
            alarm = episode.alarm
            is_step_back = episode.cause == SHIFT and episode.outcome == "accepted" and episode.number not in steps_back
            if episode.cause not in (SHIFT, CLOCK) or episode.outcome not in ("", "accepted") or is_step_back:
                continue
            if self._alarms.is_diverted_traffic(episode):
                continue  # The rise is real traffic, which a factor would take away.
            # The alarm measured counts that an earlier mark may have corrected. The new mark would replace that one, so
            # it has to include the earlier correction.
            old = self._marks.prevailing(SeriesKey(station, alarm.category or ""), alarm.raised)
            end = (steps_back.get(episode.number) if episode.outcome else alarm.end) or OPEN_END
            if episode.cause == SHIFT:
                factor = float(f"{((old and old.factor) or 1.0) * math.exp(-episode.size):.{SUGGESTED_DIGITS}g}")
                suggested[alarm.id] = Mark(station, alarm.category, alarm.start, end, "scale", factor=factor)
            elif hours := ((old and old.hours) or 0) - round(episode.size):
                suggested[alarm.id] = Mark(station, alarm.category, alarm.start, end, "move", hours=hours)
        return suggested

    def _correct(self, s: int, mark: Mark, longest_move: int) -> list[int]:
        """Apply all the series' marks anew to the counts as received, in and around this mark's hours.

        Return the first and the last hour that changed, or an empty list if none did.
        """
        arrays, (start, stop) = self._state.arrays, self._marks.hours(s, mark)
        span = arrays.history.spans[s]
        first = max(max(start, int(span.first)) - longest_move, oldest_with(arrays.history, int(span.last)))
        changed = np.zeros(max(min(stop, int(span.last) + 1) + longest_move - first, 0), bool)
        correct_history(arrays, s, first, changed)
        if not changed.any():
            return []
        first, last = (np.flatnonzero(changed)[[0, -1]] + first).tolist()
        self._reset_detectors(s, first, last)
        return [first, last]

    def _close_resolved(self, s: int, mark: Mark) -> None:
        """Close the alarms that the mark resolves, and end the episodes of the detectors that raised them."""
        series = self._state.arrays.series[s]
        for cause in close_resolved(self._alarms, self._state, s, mark):
            if cause in (CLOCK, SWAP) and mark.verdict == "genuine":
                accept_profile(series, cause)
            if cause == DRIFT:
                drift.forget(series.detectors.drift)
            if cause in LIVE_CAUSES:
                finish(series.detectors.episodes[cause], 0, CLOSES)

    def _reset_detectors(self, s: int, first: int, last: int) -> None:
        """Undo what the detectors concluded from these hours and a review would not undo.

        That is the evidence of a drift, and a moved profile or a step of level that has been accepted as normal.
        """
        series = self._state.arrays.series[s]
        drift.forget(series.detectors.drift)
        if first - WEEK <= series.learn_from <= last:
            series.learn_from = series.accepted_move = 0
        if first - WEEK <= series.detectors.stepped_at <= last:
            series.detectors.stepped_at = 0
