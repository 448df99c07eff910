"""The steps of one review, from reading a series' hours to publishing what has changed.

`Reviewer._judge` lists them, numbered as under "A review" in docs/architecture.md. The kernels in `kernels/review` say
what the counts look like in hindsight. This module decides how much of that may be applied, since a final hour must
not change unless it, or an episode that it is part of, has had a late count or a mark.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Codes, Flags, leading
from countstream.kernels.detectors import episodes, runs
from countstream.kernels.detectors.episodes import STUCK, SUMS, ZEROS
from countstream.kernels.history import cells
from countstream.kernels.history.cells import (
    BLANK,
    CLOSED,
    FAULTY,
    MISSING,
    MISSING_CLOSED,
    SUSPECT,
    SUSPECT_REPLACED,
    UNCONFIRMED,
    VALID,
)
from countstream.kernels.hours import DAY, NEVER, WEEK
from countstream.kernels.live import amending
from countstream.kernels.live.missing_hours import longest_fill, successor_start
from countstream.kernels.review.verdicts import Findings, FoundEpisode, review
from countstream.streamer.engine.alarms import AlarmManager
from countstream.streamer.engine.marks import Marks
from countstream.streamer.engine.retraining import retrain
from countstream.streamer.engine.review_input import NO_HOURS, Window, are_training_verdicts, read_stretch, read_window
from countstream.streamer.engine.settling import settle
from countstream.streamer.engine.state import State

# A review withdraws an alarm of these causes if it does not find the episode. Of other causes it only adds alarms.
CAUSES = (ZEROS, STUCK, episodes.IMPOSSIBLE, episodes.BACKLOG, episodes.PHANTOMS, episodes.DROPOUT, SUMS)
# These causes concern the level or the daily profile, so it takes valid counts to end one of their episodes.
LEVEL_AND_PROFILE_CAUSES = (
    episodes.SPIKE,
    episodes.SHIFT,
    episodes.DRIFT,
    episodes.CLOCK,
    episodes.SWAP,
    episodes.NETWORK_SHIFT,
)
# While a way stays closed, it is reviewed at intervals of this many hours.
CLOSED_REVIEW_HOURS = 4 * WEEK
# The hours of the week in which a way is closed as a rule are updated from this many of its latest counts.
CLOSURE_COUNTS = 2 * WEEK


class Occasion(Enum):
    """Why hours are reviewed, which decides what the review may change."""

    # Time has passed. No final count is replaced, and no replaced one that is final is restored.
    ROUTINE = auto()
    # As ROUTINE, but only gaps are waiting to become final, so the verdicts are not looked at.
    GAPS_ONLY = auto()
    # The hours have had late counts or a mark. They, and the episodes that touch them, may change even if final.
    AMENDMENT = auto()
    # As AMENDMENT, but more counts are to come. Holes stay open, fills provisional, and past shifts get no alarm yet.
    OPEN_UPLOAD = auto()
    # As OPEN_UPLOAD, but the model is about to be refitted, so days are not compared with its daily profile.
    BEFORE_REFIT = auto()


class Request(NamedTuple):
    """A request to review the hours from `first` to `last` of the series `s`."""

    occasion: Occasion
    s: int
    first: int
    last: int
    unpublished_from: int = NEVER  # The live step has changed the hours from this one on, and not published them.

    @property
    def is_amendment(self) -> bool:
        return self.occasion not in (Occasion.ROUTINE, Occasion.GAPS_ONLY)

    @property
    def is_interim(self) -> bool:
        """Tell whether another review of the same hours is going to follow."""
        return self.occasion in (Occasion.OPEN_UPLOAD, Occasion.BEFORE_REFIT)

    @property
    def checks_profile(self) -> bool:
        return self.occasion in (Occasion.AMENDMENT, Occasion.OPEN_UPLOAD)


class _Applied(NamedTuple):
    """What a review has written into the history."""

    first: int  # The hours from `first` to `last` cover the request, the episodes that touch it, and all changes.
    last: int
    has_changes: bool  # Some hour has another verdict, or has become final or provisional.
    changes_training: bool  # Some count has begun or ceased to be used for training.


class Reviewer:
    def __init__(self, state: State, manager: AlarmManager, marks: Marks, suspect_hours: int) -> None:
        self._state, self._alarms, self._marks, self._longest_suspect_hours = state, manager, marks, suspect_hours

    def run(self, request: Request) -> None:
        if request.occasion is Occasion.GAPS_ONLY:
            settled_from = settle(self._state, request.s, request.first, may_finalise=True)
            amending.publish_changes(self._state.arrays, request.s, min(settled_from, request.last + 1), request.last)
        else:
            self._judge(request)

    def publish_unreviewed(self, request: Request) -> None:
        """Publish the hours of a failed review with the live step's verdicts and the smoother's fills."""
        unsettled_from = self._state.arrays.series[request.s].unsettled_from
        first = int(min(request.first, unsettled_from, request.unpublished_from))
        amending.publish_changes(self._state.arrays, request.s, first, self._refill(request, first, request.last))

    def _judge(self, request: Request) -> None:
        state, s, series = self._state, request.s, self._state.arrays.series[request.s]
        was_scheduled = series.review_at <= series.last_counted  # Step 2 schedules the next one.

        # 1. Read the hours in question, with weeks of valid counts on both sides.
        window = read_window(state, self._marks, s, request.first, request.last)
        amended = window.indices(request.first, request.last) if request.checks_profile else NO_HOURS
        stretch = read_stretch(state, self._marks, s, window, amended, self._suspect_hours(s))

        # 2. Find and explain the anomalies, and apply the verdicts and episodes that result.
        applied = self._apply(request, window, review(stretch))
        first, last = min(applied.first, request.unpublished_from), applied.last

        # 3. If other counts are now used for training, run the filter and its detectors over them again.
        if request.is_amendment or applied.changes_training:
            changed_from = retrain(
                state, self._alarms, s, applied.first, last, request.is_amendment, request.is_interim
            )
            first = min(first, changed_from)

        # 4. Revise the provisional fills, and make those hours final that have waited long enough.
        may_finalise = self._has_hours_to_finalise(request, first)
        if request.is_amendment or was_scheduled or applied.has_changes:
            last = self._refill(request, first, last)
        settled_from = NEVER if request.is_interim else settle(state, s, first, may_finalise)
        if settled_from != NEVER:
            first, last = min(first, settled_from), int(series.last_estimated)

        # 5. Publish what differs.
        amending.publish_changes(state.arrays, s, first, last)

    def _apply(self, request: Request, window: Window, findings: Findings) -> _Applied:
        """Write as much of the findings as is allowed into the history, the live step's state and the alarms."""
        s, old = request.s, window.cells["verdict"]
        proposed = self._proposed_verdicts(request, window, findings)
        first, last = _widened_to_episodes(request, window, proposed)
        reopened = window.indices(first, last) if request.is_amendment else NO_HOURS
        verdicts = _allowed_verdicts(window, proposed, reopened)
        found = [episode for episode in findings.episodes if _is_upheld(episode, verdicts)]
        _exclude_stuck_from_training(window, found, verdicts)

        suspect_from = NEVER
        if window.reaches_present:
            suspect_from = self._update_live_state(s, window, findings, verdicts, found)
        final = _final_hours(window, verdicts, findings.outliers, suspect_from, reopened)
        amending.give_verdicts(self._state.arrays, s, window.start, verdicts, window.marks, final)

        changed = np.flatnonzero((verdicts != old) | (final != window.cells["final"])) + window.start
        first, last = int(min([first, *changed[:1]])), int(max([last, *changed[-1:]]))
        dated = [_dated(episode, window) for episode in found]
        self._alarms.reconcile(s, CAUSES, dated, first, last, window.reaches_present)
        if window.reaches_present:
            self._end_superseded_episodes(s, dated, findings.dormant)
        changes_training = (are_training_verdicts(verdicts) != are_training_verdicts(old)).any()
        return _Applied(first, last, len(changed) > 0, bool(changes_training))

    def _proposed_verdicts(self, request: Request, window: Window, findings: Findings) -> Codes:
        """Give each count the verdict that was found for it, and decide how each hour without one is filled."""
        series, old = self._state.arrays.series[request.s], window.cells["verdict"]
        is_counted = old >= FAULTY
        new = np.where(is_counted, findings.verdicts, old)
        # Spikes and shifts are judged in step 3, so their verdicts stay for now.
        np.copyto(new, old, where=(new == VALID) & ((old == SUSPECT) | (old == SUSPECT_REPLACED)))
        new[is_counted & (window.marks == cells.MARKED_RETIRED)] = CLOSED
        if (holes := old == BLANK).any():  # A late count may have brought some of them within reach of filling.
            hours = np.arange(len(old))
            latest_count = np.maximum.accumulate(np.where(window.cells["count"] >= 0, hours, -NEVER))
            holes &= hours - latest_count <= longest_fill(series, self._state.rules)
            holes &= hours + window.start < series.last_counted
            if request.is_interim:  # The rest of the upload may yet bring counts for the holes around this part.
                requested = window.indices(request.first, request.last)
                holes[: requested.start] = holes[requested.stop :] = False
            new[holes] = MISSING
        # A gap is filled with zeros while the way is closed, and once another series counts its traffic.
        succeeded_from = successor_start(self._state.arrays.series, request.s) - window.start
        for first, end in [*findings.closures, (succeeded_from, NEVER)]:
            closed = new[max(first, 0) : end]
            closed[closed == MISSING] = MISSING_CLOSED
        return new

    def _update_live_state(
        self, s: int, window: Window, findings: Findings, verdicts: Codes, found: list[FoundEpisode]
    ) -> int:
        """Have the live step go on from where the review has ended.

        Returns the hour from which the latest counts may be the start of a fault, or NEVER.
        """
        series, run = self._state.arrays.series[s], findings.run[0]
        ongoing = next((_dated(each, window) for each in found if each.ongoing and each.cause != SUMS), None)
        if run.faulty and ongoing is None:
            runs.forget(run)
        run.last_hour, run.relapse_until = run.last_hour + window.start, run.relapse_until + window.start
        run.doubt_from += window.start if run.doubt_from != NEVER else 0
        series.run, series.dormant = run, findings.dormant
        series.sends_sums = any(each.ongoing and each.cause == SUMS for each in found)
        for cause in (ZEROS, STUCK):
            episode = series.detectors.episodes[cause]
            episodes.finish(episode, 0, episodes.CLOSES)
            if ongoing is not None and ongoing.cause == cause:
                episode.open = not self._state.is_out_of_service(s)
                episode.start, episode.size = ongoing.start, ongoing.size
        series.review_at = self._next_review(s, findings, ongoing)
        self._update_weekly_closures(s, window, findings, verdicts)
        return int(run.doubt_from)

    def _next_review(self, s: int, findings: Findings, ongoing: FoundEpisode | None) -> int:
        """Choose the hour at which the latest counts are reviewed again, or NEVER if nothing about them is open."""
        series = self._state.arrays.series[s]
        now = int(series.last_counted)
        if findings.dormant and findings.closures:
            return now + CLOSED_REVIEW_HOURS
        if findings.awaits_next:
            return now + 1
        hour = NEVER
        if ongoing is not None and ongoing.cause in (ZEROS, STUCK):
            # A fault is reviewed whenever its age has doubled, at least weekly, and when its suspect period runs out.
            age, hours_left = now - ongoing.start, ongoing.start + self._suspect_hours(s) - now
            pause = min(max(age, DAY), WEEK, hours_left if hours_left > 0 else WEEK)
            hour = now + (DAY if series.run.erratic else pause)  # Only a review can tell that erratic counts are over.
        return min(hour, now + DAY) if series.sends_sums else hour

    def _update_weekly_closures(self, s: int, window: Window, findings: Findings, verdicts: Codes) -> None:
        """Note the hours of the week in which the way is closed as a rule. One stays so until it has been open."""
        closed = self._state.arrays.series[s].closed
        counted = np.flatnonzero(verdicts >= FAULTY)[-CLOSURE_COUNTS:]
        week_hours = self._state.local_hours(s, window.start, window.end)["week_hour"][counted]
        closed[week_hours] = (verdicts[counted] == CLOSED) & (findings.recurring[counted] | closed[week_hours])

    def _end_superseded_episodes(self, s: int, found: list[FoundEpisode], is_closed: bool) -> None:
        """End the episodes about the level or the profile where a closure, or a fault of a week or more, begins.

        No count could end them for as long as that lasts, and its own alarm says what is wrong now.
        """
        series = self._state.arrays.series[s]
        lasting = [each for each in found if each.cause in (ZEROS, STUCK) and (each.ongoing or is_closed)]
        if not lasting or not (is_closed or lasting[-1].end - lasting[-1].start >= WEEK):
            return
        for cause in LEVEL_AND_PROFILE_CAUSES:
            episode = series.detectors.episodes[cause]
            if episode.open:
                end = max(lasting[-1].start, int(episode.start) + 1)
                episodes.finish(episode, end, episodes.CLOSES)
                self._alarms.leave(s, cause, end)

    def _has_hours_to_finalise(self, request: Request, first: int) -> bool:
        """Tell whether settling is due anyway, or an amendment has reopened hours that are old enough to be final."""
        series = self._state.arrays.series[request.s]
        is_old = first + self._state.rules.revision_hours <= series.last_estimated
        return bool(series.settle_at <= series.last_estimated or (request.is_amendment and is_old))

    def _refill(self, request: Request, first: int, last: int) -> int:
        """Have the smoother revise the provisional fills from `first` on. Returns the last hour that it may change."""
        state, series = self._state, self._state.arrays.series[request.s]
        if last + state.rules.revision_hours >= series.last_counted:
            last = int(series.last_estimated)
        changed_hour = int(series.upload.first if request.is_amendment else series.last_counted)
        amending.refill(state.arrays, request.s, first, last, changed_hour)
        return last

    def _suspect_hours(self, s: int) -> int:
        """Give the hours for which a run of zeros is taken for a fault, before it is accepted as real.

        That is no longer than gaps are filled, nor than the series has had training counts.
        """
        training_hours = max(self._state.arrays.series["training_counts"][s], DAY)
        return int(min(self._longest_suspect_hours, self._state.rules.impute_hours, training_hours))


def _widened_to_episodes(request: Request, window: Window, proposed: Codes) -> tuple[int, int]:
    """Extend the requested hours on both sides, up to the nearest count that was valid and still is."""
    unusual = (window.cells["verdict"] != VALID) | (proposed != VALID)
    requested = window.indices(request.first, request.last)
    return request.first - leading(unusual[: requested.start][::-1]), request.last + leading(unusual[requested.stop :])


def _allowed_verdicts(window: Window, proposed: Codes, reopened: slice) -> Codes:
    """Keep the old verdict where the proposed one would change what is published for a final hour."""
    old, is_provisional = window.cells["verdict"], ~window.cells["final"]
    is_provisional[reopened] = True
    keeps_status = (old >= FAULTY) & ((old >= VALID) == (proposed >= VALID))
    allowed = is_provisional | keeps_status
    allowed[: window.burn_in] = False
    return np.where(allowed, proposed, old)


def _is_upheld(episode: FoundEpisode, verdicts: Codes) -> bool:
    """Tell whether an episode gets its alarm. A fault gets none if its last count was final and so is not replaced.

    For stuck values and sums, any replaced count of the last day is enough. For zeros that go on, any of the last week
    is, since the latest ones may lie in hours in which the way is closed as a rule.
    """
    hours = DAY if episode.cause in (STUCK, SUMS) else WEEK if episode.cause == ZEROS and episode.ongoing else 1
    last = verdicts[max(episode.start, episode.end - hours) : episode.end]
    return bool(episode.outcome or episode.cause not in CAUSES or ((last >= FAULTY) & (last < VALID)).any())


def _exclude_stuck_from_training(window: Window, found: list[FoundEpisode], verdicts: Codes) -> None:
    """Change `verdicts` so that stuck values which were final, and so must stand, are not used for training."""
    for episode in found:
        if episode.cause == STUCK:
            stuck = verdicts[max(episode.start, window.burn_in) : episode.end]
            stuck[are_training_verdicts(stuck)] = UNCONFIRMED


def _final_hours(window: Window, verdicts: Codes, outliers: Flags, suspect_from: int, reopened: slice) -> Flags:
    """Tell which hours are final after this step. The others wait for `settle`.

    A count that stands becomes final at once, unless it is an outlier or may be the start of a fault.
    """
    final, cleared = window.cells["final"].copy(), slice(suspect_from - window.start)
    final[reopened] = False
    final[cleared] |= (cells.would_be_observed(verdicts, window.marks) & ~outliers)[cleared]
    return final


def _dated(episode: FoundEpisode, window: Window) -> FoundEpisode:
    """Turn an episode's indices in the window into hours since 1970."""
    start = window.start
    return episode._replace(start=episode.start + start, end=episode.end + start, raised=episode.raised + start)
