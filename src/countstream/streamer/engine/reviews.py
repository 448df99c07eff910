"""The second driver: when a stretch is reviewed, and how its findings become verdicts, alarms and revisions."""

from dataclasses import dataclass

import numpy as np

from countstream.kernels.arrays import Codes, Flags, Floats, leading
from countstream.kernels.detectors import episodes, runs
from countstream.kernels.detectors.episodes import STUCK, SUMS, ZEROS
from countstream.kernels.detectors.profiles import DAYS_TO_OPEN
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
    Cell,
)
from countstream.kernels.hours import DAY, NEVER, WEEK
from countstream.kernels.live import amending
from countstream.kernels.live.daily_checks import PROFILE_HOURS
from countstream.kernels.live.missing_hours import longest_fill, successor_start
from countstream.kernels.live.shared_zeros import find_shared_zeros
from countstream.kernels.live.step import LEAST_HOURS_FITTED
from countstream.kernels.model.parameters import calendar_factors, volatility
from countstream.kernels.records import Table
from countstream.kernels.review.evidence import Stretch
from countstream.kernels.review.explanations import LEAST_SILENT_HOURS
from countstream.kernels.review.verdicts import Findings, Found, review
from countstream.streamer.contract.results import Failure
from countstream.streamer.engine.alarms import AlarmBook
from countstream.streamer.engine.marks import Marks
from countstream.streamer.engine.outbox import Outbox
from countstream.streamer.engine.refits import Refits
from countstream.streamer.engine.relearning import relearn
from countstream.streamer.engine.settling import gathered, settle, surroundings
from countstream.streamer.engine.state import State
from countstream.streamer.engine.undo import hours_undone_on_failure, records_undone_on_failure

# In sound hours: what a review sees on each side, and how many at its start only serve to find the level.
CONTEXT_BEFORE, CONTEXT_AFTER, RUN_IN = 5 * WEEK, 4 * WEEK, WEEK
CLOSING_HOURS = 2  # of event time without a late count, after which an upload is over
RETRY_HOURS = DAY  # after a review that has failed
LONGEST_PAUSE_HOURS = 4 * WEEK  # between the reviews of a closed way
# The review has the last word on these causes. Of the others it only adds episodes that the live step could not see.
CAUSES = (ZEROS, STUCK, episodes.IMPOSSIBLE, episodes.BACKLOG, episodes.PHANTOMS, episodes.DROPOUT, SUMS)
OF_VALID_COUNTS = (
    episodes.SPIKE,
    episodes.SHIFT,
    episodes.DRIFT,
    episodes.CLOCK,
    episodes.SWAP,
    episodes.NETWORK_SHIFT,
)
UPLOAD_GROWTH = 1.25  # of a series' counts, at which an upload gets a refit of its own


@dataclass(frozen=True)
class _View:
    """The hours that a review sees, from the hour `start` on."""

    start: int
    trusted: int  # the first that it may judge, counted from `start`
    cells: Table[Cell]
    marks: Codes
    factors: Floats
    present: bool  # they reach to the series' last


class Reviews:
    def __init__(
        self, state: State, outbox: Outbox, book: AlarmBook, marks: Marks, refits: Refits, doubt_days: int
    ) -> None:
        self._outbox = outbox
        self._state, self._book, self._marks, self._refits = state, book, marks, refits
        self._doubt_hours = doubt_days * DAY

    def of_present(self, s: int, changed_from: int) -> None:
        """An episode has ended or grown old. No final hour changes.

        The live step has left it to this review to publish the hours from `changed_from` on.
        """
        last = int(self._state.arrays.series["last_counted"][s])
        self._review(s, last, last, amended=False, changed_from=changed_from)

    def of_unsettled(self, s: int) -> None:
        """Some hours have waited long enough to become final."""
        state, series = self._state, self._state.arrays.series[s]
        first, head = min(int(series.unsettled_from), int(series.last_estimated)), int(series.last_estimated)
        hours = state.cells(s, first - 1, head + 1)
        waiting = hours["verdict"][1:][~hours["final"][1:]]
        may_be_diverted = series.sibling != s and len(waiting) >= LEAST_SILENT_HOURS
        may_be_shut = len(waiting) >= DAY - 1 and ((hours["count"][:-1] == 0) & (hours["count"][1:] < 0)).any()
        judging = bool(may_be_diverted or may_be_shut or (waiting >= FAULTY).any())
        self._review(s, first, head, amended=False, judging=judging)

    def of_change(self, s: int, first: int, last: int) -> None:
        """These hours have been marked, or another series has taken them over."""
        self._review(s, first, last, amended=True)

    def of_correction(self, s: int, first: int, last: int) -> None:
        """A mark has scaled or moved these counts, or has ceased to.

        The model may have learned from the wrong counts, so days are held against its profile only after a refit.
        """
        if last - first >= DAY:
            self._review(s, first, last, amended=True, whole=False, profiled=False)
            self._refits.at_once(s)
        self._review(s, first, last, amended=True)

    def of_upload(self, s: int) -> None:
        """While an upload goes on, its holes stay open, its fills provisional, and its old shifts unraised."""
        state, series = self._state, self._state.arrays.series[s]
        upload, first, last = series.upload, int(series.upload.first), int(series.upload.last)
        upload.fresh = 0
        before, after = (int(state.column("verdict", s, hour, hour + 1)[0]) for hour in (first - 1, last + 1))
        whole = first + state.rules.revision_hours > series.last_counted and before != BLANK
        whole = whole and (after != BLANK or last >= series.last_estimated)
        if not whole:
            self._review_later(s, first, last, CLOSING_HOURS)
        self._review(s, first, last, amended=True, whole=whole)
        if not whole and series.training_counts > UPLOAD_GROWTH * series.training_counts_at_refit + DAY:
            self._refits.at_once(s)
            self._review(s, first, last, amended=True, whole=False)

    def close_upload(self, s: int) -> None:
        """By now the neighbours have had their uploads too."""
        upload = self._state.arrays.series[s].upload
        upload.close_at = NEVER
        if upload.close_last - upload.close_first >= WEEK:
            self._refits.at_once(s)
        self._review(s, int(upload.close_first), int(upload.close_last), amended=True)

    def _review_later(self, s: int, first: int, last: int, hours: int) -> None:
        upload = self._state.arrays.series[s].upload
        if upload.close_at == NEVER:
            upload.close_first, upload.close_last = first, last
        upload.close_first, upload.close_last = min(upload.close_first, first), max(upload.close_last, last)
        upload.close_at = self._state.timeline.watermark + hours

    def _review(
        self,
        s: int,
        first: int,
        last: int,
        amended: bool,
        whole: bool = True,
        judging: bool = True,
        profiled: bool = True,
        changed_from: int = NEVER,
    ) -> None:
        """If the hours from `first` to `last` are `amended`, they and the episodes that touch them may change.

        Unless `judging`, there are only gaps to settle, and the verdicts stay as they are. Unless `profiled`, the
        amended days are not compared with the daily profile.
        If the review fails, the verdicts of the live step are published in place of its own, and it is tried again.
        """
        state, series = self._state, self._state.arrays.series[s]
        if last < state.arrays.history.spans[s].first:
            return
        first = max(first, int(state.arrays.history.spans[s].first))
        self._outbox.output.reviews += 1
        try:
            with records_undone_on_failure(state, s), hours_undone_on_failure(state, s), self._book.undone_on_failure():
                if judging:
                    self._judge(s, first, last, amended, whole, profiled, changed_from)
                else:
                    amending.publish_changes(state.arrays, s, min(settle(state, s, first, True), last + 1), last)
        except Exception as error:
            self._outbox.output.failures.append(Failure.of("review", state.keys[s], error))
            if amended:
                self._review_later(s, first, last, RETRY_HOURS)
            else:
                series.review_at = series.last_counted + RETRY_HOURS
            series.settle_at = max(series.settle_at, series.last_estimated + RETRY_HOURS)
            first = int(min(first, series.unsettled_from, changed_from))
            amending.publish_changes(state.arrays, s, first, self._refill(s, first, last, amended))

    def _judge(
        self, s: int, first: int, last: int, amended: bool, whole: bool, profiled: bool, changed_from: int
    ) -> None:
        state, series = self._state, self._state.arrays.series[s]
        view, is_awaited = self._view(s, first, last), series.review_at <= series.last_counted
        late = slice(first - view.start, last + 1 - view.start if amended and profiled else 0)
        findings = review(self._stretch(s, view, late))
        old, start = view.cells["verdict"], view.start
        new = self._verdicts(s, view, findings, slice(first - start, last + 1 - start), whole)

        unusual = (old != VALID) | (new != VALID)
        first -= leading(unusual[: first - start][::-1])
        last += leading(unusual[last + 1 - start :])
        free = ~view.cells["final"]
        free[first - start : last + 1 - start] |= amended
        allowed = free | ((old >= VALID) == (new >= VALID)) & (old >= FAULTY)
        allowed[: view.trusted] = False
        new = np.where(allowed, new, old)
        found = [each for each in findings.episodes if _is_upheld(each, new)]
        for each in found:
            if each.cause == STUCK:  # Those of its counts that were final must stand, but nothing is learned from them.
                verdicts = new[max(each.start, view.trusted) : each.end]
                verdicts[_are_training_verdicts(verdicts)] = UNCONFIRMED
        doubt_from = self._take_over(s, view, findings, new, found) if view.present else NEVER
        reopened = slice(first - start, last + 1 - start if amended else 0)
        final = self._finality(view, new, findings.outliers, doubt_from - start, reopened)

        changed = np.flatnonzero((new != old) | (final != view.cells["final"]))
        first, last = int(min([first, *changed[:1] + start])), int(max([last, *changed[-1:] + start]))
        amending.give_verdicts(state.arrays, s, start, new, view.marks, final)
        news = [
            each._replace(start=each.start + start, end=each.end + start, raised=each.raised + start) for each in found
        ]
        self._book.reconcile(s, CAUSES, news, first, last, view.present)
        if view.present:
            self._end_overtaken(s, news, findings.dormant)
        if amended or (_are_training_verdicts(new) != _are_training_verdicts(old)).any():
            changed_from = min(changed_from, relearn(state, self._book, s, first, last, amended, whole))
        first = min(first, changed_from)
        is_due = series.settle_at <= series.last_estimated or (
            amended and first + state.rules.revision_hours <= series.last_estimated
        )
        if amended or is_awaited or len(changed):
            last = self._refill(s, first, last, amended)
        settled_from = settle(state, s, first, is_due) if whole else NEVER
        if settled_from != NEVER:
            first, last = min(first, settled_from), int(series.last_estimated)
        amending.publish_changes(state.arrays, s, first, last)

    def _end_overtaken(self, s: int, news: list[Found], dormant: bool) -> None:
        """Alarms about the level or the profile end where a lasting fault or closure begins.

        No count could close them for as long as that lasts, and its own alarm says what is wrong now.
        """
        series = self._state.arrays.series[s]
        lasting = [each for each in news if each.cause in (ZEROS, STUCK) and (each.ongoing or dormant)]
        if not lasting or not (dormant or lasting[-1].end - lasting[-1].start >= WEEK):
            return
        for cause in OF_VALID_COUNTS:
            episode = series.detectors.episodes[cause]
            if episode.open:
                end = max(lasting[-1].start, int(episode.start) + 1)
                episodes.finish(episode, end, episodes.CLOSES)
                self._book.leave(s, cause, end)

    def _refill(self, s: int, first: int, last: int, amended: bool) -> int:
        """Have the filter revise the provisional fills from `first` on. Returns the last hour that may have changed."""
        state, series = self._state, self._state.arrays.series[s]
        last = int(series.last_estimated) if last + state.rules.revision_hours >= series.last_counted else last
        amending.refill(state.arrays, s, first, last, int(series.upload.first if amended else series.last_counted))
        return last

    def _view(self, s: int, first: int, last: int) -> _View:
        state, series = self._state, self._state.arrays.series[s]
        oldest, end = int(state.arrays.history.spans[s].first), max(int(series.last_estimated), last) + 1
        if last + state.rules.revision_hours >= series.last_counted:
            first = min(first, int(series.unsettled_from))
        valid = np.flatnonzero(_are_training_verdicts(state.column("verdict", s, oldest, end))) + oldest
        before, after = np.searchsorted(valid, (first, last + 1)).tolist()
        start = int(valid[before - CONTEXT_BEFORE]) if before >= CONTEXT_BEFORE else oldest
        trusted = int(valid[before - CONTEXT_BEFORE + RUN_IN]) - start if before >= CONTEXT_BEFORE else 0
        present = after + CONTEXT_AFTER >= len(valid)
        end = end if present else int(valid[after + CONTEXT_AFTER])
        factors = calendar_factors(state.arrays.models[s].forecasting, state.local_hours(s, start, end))
        return _View(start, trusted, state.cells(s, start, end), self._marks.codes(s, start, end), factors, present)

    def _stretch(self, s: int, view: _View, late: slice) -> Stretch:
        state, model, verdicts = self._state, self._state.arrays.models[s], view.cells["verdict"]
        judged = (verdicts >= FAULTY) & ((view.marks != cells.MARKED_FAULTY) | (view.cells["count"] == 0))
        judged &= view.marks != cells.MARKED_RETIRED
        end = view.start + len(verdicts)
        siblings, others = surroundings(state, s)
        shared_zeros = np.empty(len(verdicts), bool)
        find_shared_zeros(state.arrays, s, view.start, shared_zeros)
        unseen, twin = np.zeros(len(verdicts), bool), None
        unseen[late] = model.hours >= PROFILE_HOURS and late.stop - late.start >= DAYS_TO_OPEN * DAY
        if model.twin >= 0 and unseen.any():
            factors = calendar_factors(
                state.arrays.models[model.twin].forecasting, state.local_hours(s, view.start, end)
            )
            twin = gathered(state, [int(model.twin)], view.start, end)[:, 0], factors
        return Stretch(
            unseen=unseen,
            twin=twin,
            siblings=gathered(state, siblings, view.start, end),
            others=gathered(state, others, view.start, end),
            other_stations=state.arrays.series["station"][others],
            shared_zeros=shared_zeros,
            scales=self._marks.scales(s, view.start, end),
            counts=np.where(judged, view.cells["count"], cells.NO_COUNT),
            factors=view.factors,
            clock=state.local_hours(s, view.start, end)["week_hour"].astype(np.int64),
            genuine=view.marks == cells.MARKED_GENUINE,
            forecasts=np.where(verdicts == FAULTY, np.fmax(view.cells["forecast"], 0), 0.0),
            volatility=volatility(model.forecasting),
            peak=float(model.peak) if model.hours >= LEAST_HOURS_FITTED else 0.0,
            doubt_hours=self._doubted_for(s),
        )

    def _doubted_for(self, s: int) -> int:
        return int(
            min(
                self._doubt_hours,
                self._state.rules.impute_hours,
                max(self._state.arrays.series["training_counts"][s], DAY),
            )
        )

    def _verdicts(self, s: int, view: _View, findings: Findings, changed: slice, whole: bool) -> Codes:
        """The findings for the counts, and for the other hours whether they are to be filled."""
        state, series, old = self._state, self._state.arrays.series[s], view.cells["verdict"]
        new = np.where(old >= FAULTY, findings.verdicts, old)
        np.copyto(new, old, where=(new == VALID) & ((old == SUSPECT) | (old == SUSPECT_REPLACED)))
        new[(old >= FAULTY) & (view.marks == cells.MARKED_RETIRED)] = CLOSED
        if (blank := old == BLANK).any():
            hours = np.arange(len(old))
            latest = np.maximum.accumulate(np.where(view.cells["count"] >= 0, hours, -NEVER))
            blank &= (hours - latest <= longest_fill(series, state.rules)) & (hours + view.start < series.last_counted)
            if not whole:
                blank[: changed.start] = blank[changed.stop :] = False
            new[blank] = MISSING
        for first, end in [*findings.shut, (successor_start(state.arrays.series, s) - view.start, NEVER)]:
            new[max(first, 0) : end][new[max(first, 0) : end] == MISSING] = MISSING_CLOSED
        return new

    def _finality(self, view: _View, new: Codes, outliers: Flags, doubt_from: int, amended: slice) -> Flags:
        """A count that stands is final, unless it is in doubt or an outlier. The others are settled later."""
        final = view.cells["final"].copy()
        final[amended] = False
        final[:doubt_from] |= (cells.would_be_observed(new, view.marks) & ~outliers)[:doubt_from]
        return final

    def _take_over(self, s: int, view: _View, findings: Findings, new: Codes, found: list[Found]) -> int:
        """The live step goes on from where the review has ended. Returns the hour from which counts are in doubt."""
        series, run = self._state.arrays.series[s], findings.run[0]
        ongoing = next((each for each in found if each.ongoing and each.cause != SUMS), None)
        if run.faulty and ongoing is None:
            runs.forget(run)
        run.last_hour, run.relapse_until = run.last_hour + view.start, run.relapse_until + view.start
        run.doubt_from += view.start if run.doubt_from != NEVER else 0
        series.run, series.dormant, series.review_at = run, findings.dormant, NEVER
        for cause in (ZEROS, STUCK):
            episode = series.detectors.episodes[cause]
            episodes.finish(episode, 0, episodes.CLOSES)
            if ongoing is not None and ongoing.cause == cause:
                episode.open = not self._state.is_out_of_service(s)
                episode.start, episode.size = ongoing.start + view.start, ongoing.size
                age, left = (
                    series.last_counted - episode.start,
                    episode.start + self._doubted_for(s) - series.last_counted,
                )
                pause = min(max(age, DAY), WEEK, left if left > 0 else WEEK)
                series.review_at = series.last_counted + (DAY if run.erratic else pause)
        series.sends_sums = any(each.ongoing and each.cause == SUMS for each in found)
        if series.sends_sums:
            series.review_at = min(series.review_at, series.last_counted + DAY)
        if findings.awaits_next:
            series.review_at = series.last_counted + 1
        if findings.dormant and findings.shut:
            series.review_at = series.last_counted + LONGEST_PAUSE_HOURS
        counted = np.flatnonzero(new >= FAULTY)[-2 * WEEK :]
        week_hours = self._state.local_hours(s, view.start, view.start + len(new))["week_hour"][counted]
        series.closed[week_hours] = (new[counted] == CLOSED) & (findings.recurring[counted] | series.closed[week_hours])
        return int(run.doubt_from)


def _is_upheld(episode: Found, verdicts: Codes) -> bool:
    """A fault is not, if its last count was final and so must stand. In garbage or sums, any of the last day does.

    Zeros that go on are a fault still in those hours of the week in which the way is closed as a rule.
    """
    hours = DAY if episode.cause in (STUCK, SUMS) else WEEK if episode.cause == ZEROS and episode.ongoing else 1
    last = verdicts[max(episode.start, episode.end - hours) : episode.end]
    return bool(episode.outcome or episode.cause not in CAUSES or ((last >= FAULTY) & (last < VALID)).any())


def _are_training_verdicts(verdicts: Codes) -> Flags:
    return (verdicts >= VALID) & (verdicts <= SUSPECT)
