"""When a series is reviewed, over which hours, and what happens if the review fails.

The live step judges each count as it arrives. A review is a second pass over past hours, with hindsight. Each public
method of `Reviews` is one occasion for it, and makes a `Request`. `review_steps.py` carries the request out.
"""

from countstream.kernels.history.cells import BLANK, FAULTY
from countstream.kernels.hours import DAY, NEVER, WEEK
from countstream.kernels.review.explanations import LEAST_SILENT_HOURS
from countstream.streamer.contract.results import Failure
from countstream.streamer.engine.alarms import AlarmManager
from countstream.streamer.engine.marks import Marks
from countstream.streamer.engine.outbox import Outbox
from countstream.streamer.engine.refits import Refits
from countstream.streamer.engine.review_steps import Occasion, Request, Reviewer
from countstream.streamer.engine.state import State
from countstream.streamer.engine.undo import hours_undone_on_failure, records_undone_on_failure

# An upload is over when the watermark has moved this many hours without another late count.
CLOSING_HOURS = 2
# A review that has failed is tried again after this many hours.
RETRY_HOURS = DAY
# An upload gets a refit of its own once it has multiplied the series' training counts by this factor.
UPLOAD_GROWTH = 1.25


class Reviews:
    """Turns each occasion for a review into a request, and runs it so that it either succeeds or changes nothing."""

    def __init__(
        self, state: State, outbox: Outbox, manager: AlarmManager, marks: Marks, refits: Refits, doubt_days: int
    ) -> None:
        self._state, self._outbox, self._alarms, self._refits = state, outbox, manager, refits
        self._reviewer = Reviewer(state, manager, marks, doubt_days * DAY)

    def of_latest_count(self, s: int, unpublished_from: int) -> None:
        """Review the latest hours at the live step's request, as when an episode has ended or grown old.

        The live step has left it to this review to publish the hours from `unpublished_from` on.
        """
        last = int(self._state.arrays.series["last_counted"][s])
        self._run(Request(Occasion.ROUTINE, s, last, last, unpublished_from))

    def of_unsettled(self, s: int) -> None:
        """Review the provisional hours, since some have waited long enough to become final."""
        series = self._state.arrays.series[s]
        first, last = min(int(series.unsettled_from), int(series.last_estimated)), int(series.last_estimated)
        occasion = Occasion.ROUTINE if self._may_change_verdicts(s, first, last) else Occasion.GAPS_ONLY
        self._run(Request(occasion, s, first, last))

    def of_amendment(self, s: int, first: int, last: int) -> None:
        """Review hours that have been marked, or that a new series of the station has taken over."""
        self._run(Request(Occasion.AMENDMENT, s, first, last))

    def of_correction(self, s: int, first: int, last: int) -> None:
        """Review hours whose counts a mark has scaled or moved, or has ceased to.

        The model may have been fitted to the wrong counts. So a correction of more than a day is first reviewed to
        find the valid counts, then the model is refitted to those, and only then are the hours reviewed in full.
        """
        if last - first >= DAY:
            self._run(Request(Occasion.BEFORE_REFIT, s, first, last))
            self._refits.refit_now(s)
        self._run(Request(Occasion.AMENDMENT, s, first, last))

    def of_upload(self, s: int) -> None:
        """Review the late counts that have come since the last review. If more may follow, schedule a closing one."""
        series = self._state.arrays.series[s]
        first, last = int(series.upload.first), int(series.upload.last)
        series.upload.fresh = 0
        if self._is_complete_upload(s, first, last):
            self._run(Request(Occasion.AMENDMENT, s, first, last))
            return
        self._review_later(s, first, last, CLOSING_HOURS)
        request = Request(Occasion.OPEN_UPLOAD, s, first, last)
        self._run(request)
        if series.training_counts > UPLOAD_GROWTH * series.training_counts_at_refit + DAY:
            self._refits.refit_now(s)
            self._run(request)

    def of_closed_upload(self, s: int) -> None:
        """Review an upload as a whole, now that it is over and the neighbours have had their uploads too."""
        upload = self._state.arrays.series[s].upload
        upload.close_at = NEVER
        if upload.close_last - upload.close_first >= WEEK:
            self._refits.refit_now(s)
        self._run(Request(Occasion.AMENDMENT, s, int(upload.close_first), int(upload.close_last)))

    def _may_change_verdicts(self, s: int, first: int, last: int) -> bool:
        """Tell whether the provisional hours hold anything but ordinary gaps, which need no new verdicts."""
        hours = self._state.cells(s, first - 1, last + 1)
        provisional = hours["verdict"][1:][~hours["final"][1:]]
        has_sibling = self._state.arrays.series[s].sibling != s
        may_be_diverted = has_sibling and len(provisional) >= LEAST_SILENT_HOURS
        gap_follows_zero = (hours["count"][:-1] == 0) & (hours["count"][1:] < 0)
        may_be_closed = len(provisional) >= DAY - 1 and gap_follows_zero.any()
        has_counts = (provisional >= FAULTY).any()
        return bool(may_be_diverted or may_be_closed or has_counts)

    def _is_complete_upload(self, s: int, first: int, last: int) -> bool:
        """Tell whether these late counts are recent and border on no hole. Otherwise more are likely to follow."""
        state, series = self._state, self._state.arrays.series[s]
        before, after = (int(state.column("verdict", s, hour, hour + 1)[0]) for hour in (first - 1, last + 1))
        is_recent = first + state.rules.revision_hours > series.last_counted
        return bool(is_recent and before != BLANK and (after != BLANK or last >= series.last_estimated))

    def _review_later(self, s: int, first: int, last: int, delay_hours: int) -> None:
        """Add these hours to those that `of_closed_upload` will cover, and put that review off by the delay."""
        upload = self._state.arrays.series[s].upload
        if upload.close_at == NEVER:
            upload.close_first, upload.close_last = first, last
        upload.close_first, upload.close_last = min(upload.close_first, first), max(upload.close_last, last)
        upload.close_at = self._state.timeline.watermark + delay_hours

    def _run(self, request: Request) -> None:
        """Run one review. If it fails, undo it, publish the live step's verdicts instead, and schedule a retry."""
        state, s = self._state, request.s
        oldest = int(state.arrays.history.spans[s].first)
        if request.last < oldest:
            return
        request = request._replace(first=max(request.first, oldest))
        self._outbox.output.reviews += 1
        try:
            with (
                records_undone_on_failure(state, s),
                hours_undone_on_failure(state, s),
                self._alarms.undone_on_failure(),
            ):
                self._reviewer.run(request)
        except Exception as error:
            self._outbox.output.failures.append(Failure.of("review", state.keys[s], error))
            self._schedule_retry(request)
            self._reviewer.publish_unreviewed(request)

    def _schedule_retry(self, request: Request) -> None:
        series = self._state.arrays.series[request.s]
        if request.is_amendment:
            self._review_later(request.s, request.first, request.last, RETRY_HOURS)
        else:
            series.review_at = series.last_counted + RETRY_HOURS
        series.settle_at = max(series.settle_at, series.last_estimated + RETRY_HOURS)
