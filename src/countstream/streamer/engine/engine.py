"""The engine's interface, and the loop that drives the kernels. It does no I/O and has no clock of its own.

`Engine._run` hands a batch to the kernel `consume`, which takes counts until it needs something that only Python can
do, such as a review, a refit or a row for a new series. The engine does that, and calls the kernel again.
"""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from typing import Self

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.history.sums import Step
from countstream.kernels.hours import DAY
from countstream.kernels.live import stream
from countstream.kernels.live.stream import UNKNOWN, Batch
from countstream.kernels.live.watermark import FAR_HOURS, move_watermark
from countstream.kernels.records import Table
from countstream.streamer.contract.counts import HOUR, OPEN_END, WHOLE, Acknowledgement, Counts, Mark, SeriesKey
from countstream.streamer.contract.limits import too_many_series
from countstream.streamer.contract.results import HELD, REJECTED, Alarm, Erased, Outlook, Output, Rejection
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine import views
from countstream.streamer.engine.admission import OFF_HOUR, WAIT_HOURS, FutureCount, FutureCounts, reasons_to_reject
from countstream.streamer.engine.alarms import AlarmManager
from countstream.streamer.engine.alarms.episodes import accepted_steps, suspect_periods
from countstream.streamer.engine.marking import Marking
from countstream.streamer.engine.marks import MOST_MARKS, Marks
from countstream.streamer.engine.outbox import Outbox
from countstream.streamer.engine.outlook import outlook
from countstream.streamer.engine.paged_history import pack_if_due
from countstream.streamer.engine.refits import Refits
from countstream.streamer.engine.republishing import Earlier, Republisher
from countstream.streamer.engine.reviews import Reviews
from countstream.streamer.engine.snapshot import Snapshots
from countstream.streamer.engine.state import State
from countstream.streamer.engine.views import Coverage, ModelView, Overview
from countstream.streamer.settings.engine import EngineSettings

# A feed is live once its watermark has come within this many hours of the wall clock.
LIVE_HOURS = 2 * DAY
# The kernel stops with one of these codes at a count that it cannot take.
REASONS = {
    stream.TOO_OLD: "the time lies before the history that is kept; see history_days",
    stream.OFF_HOUR: OFF_HOUR,
    stream.TOO_OFTEN: "the hour has been revised too often to take another correction",
}
TOO_FAR_AHEAD = "the time lies more than a week ahead of the other counts; check the counter's clock"


class Engine:
    """The estimator of one partition.

    The same calls of `feed`, `mark` and `tick` in the same order give the same output, however the counts are batched.
    It is not thread-safe: call it from one thread at a time, and never on the event loop. The kernels release the GIL.
    Refits run on the threads of `refits`, or in the calling thread if that is None.
    """

    def __init__(self, settings: EngineSettings, stations: Stations, refits: Executor | None = None) -> None:
        self._max_series = settings.max_series
        self._state = State(settings, stations)
        self._outbox = Outbox(self._state)
        self._alarms, self._future, self._marks = AlarmManager(self._state), FutureCounts(), Marks(self._state)
        self._refits = Refits(self._state, self._outbox, settings.refit_days, refits)
        self._reviews = Reviews(self._state, self._outbox, self._alarms, self._marks, self._refits, settings.doubt_days)
        self._marking = Marking(self._state, self._outbox, self._alarms, self._marks, self._reviews)
        self._snapshots = Snapshots(self._state, self._alarms, self._refits, self._future, self._marks)
        self._handlers = {  # by the kernel's reason for stopping; each takes the series concerned
            stream.REVIEW_UPLOAD: self._reviews.of_upload,
            stream.CLOSE_UPLOAD: self._reviews.of_closed_upload,
            stream.SETTLE: self._reviews.of_unsettled,
            stream.RETIRE: self._marking.retire,
            stream.REFIT: self._refits.start,
            stream.SWAP: self._refits.swap,
        }

    @classmethod
    def restore(
        cls,
        pieces: Iterable[tuple[str, bytes]],
        settings: EngineSettings,
        stations: Stations,
        refits: Executor | None = None,
    ) -> Self:
        """Rebuild an engine from the latest value of every piece that `checkpoint` gave, in ascending order of key.

        The pieces are read once, and none give a new engine. Raises FatalError for a newer format, or if a piece is
        missing or damaged.
        """
        engine = cls(settings, stations, refits)
        engine._snapshots.load(pieces)
        engine._schedule_wake()
        return engine

    @property
    def keys(self) -> list[SeriesKey]:
        """The series' keys by row. This list only grows. When a series is dropped, a new list replaces it."""
        return self._state.keys

    def feed(self, counts: Counts) -> Output:
        """Take a batch of counts, and return the estimates, alarms and rejections that it causes.

        A count is rejected if it is out of range, if its series is one too many, or if its time is off the station's
        hour, outside the calendar or older than the history. The caller has to check the names, and that no time lies
        ahead of the wall clock.
        """
        state, reasons = self._state, reasons_to_reject(self._state, counts)
        rows = np.setdiff1d(np.arange(len(counts)), list(reasons)) if reasons else slice(None)
        admitted, outcomes = counts[rows], np.full(len(counts), REJECTED, np.uint8)
        if len(admitted):
            state.calendars.cover(int(admitted.time.min()) // HOUR, int(admitted.time.max()) // HOUR)
            outcomes[rows], refused = self._run(admitted, vouched=False)
            reasons |= zip(np.arange(len(counts))[rows][list(refused)].tolist(), refused.values(), strict=True)
        for row in sorted(reasons):
            self._outbox.reject(_rejection(row, counts, row, reasons[row]))
        self._outbox.output.row_outcomes = outcomes
        return self._take_output()

    def mark(self, mark: Mark) -> Output:
        """Apply an operator's mark to the hours of its range, both those that are kept and those still to come."""
        earlier, is_known = self.marks(mark.station), bool(self._marks.series_of(mark))
        if mark.verdict == "erase" and mark.station in self._state.members:
            self._erase(mark.station)
        elif is_known and self._marks.add(mark):
            self._marking.apply(mark, earlier)
            self._empty_buffers(alarms_changed=True)
            if any(each.verdict == "retired" for each in earlier):  # The station's silence may matter again.
                self._state.timeline.sweep_due = True
                self._sweep()
        else:
            too_many = f"a station can have {MOST_MARKS:,} marks; clear some first"
            problem = too_many if is_known else "the station or category has had no counts"
            self._outbox.reject(Rejection(None, mark.station, mark.category, mark.start, None, problem))
        return self._take_output()

    def acknowledge(self, acknowledgement: Acknowledgement) -> Output:
        if not self._alarms.acknowledge(acknowledgement):
            closed = next((alarm for alarm in self.alarms() if alarm.id == acknowledgement.alarm), None)
            station, category = (closed.station or "", closed.category) if closed else ("", None)
            problem = "the alarm has closed already" if closed else "there is no alarm with that id"
            self._outbox.reject(Rejection(None, station, category, self.time or 0, None, problem))
        return self._take_output()

    def tick_due(self, now: int) -> bool:
        """Tell whether `tick(now)` would change anything. On a live feed, that is so about once an hour."""
        timeline, complete = self._state.timeline, now // HOUR - 1
        return bool(
            0 < timeline.watermark < complete and (timeline.live or complete - timeline.watermark <= LIVE_HOURS)
        )

    def tick(self, now: int) -> Output:
        """Move the watermark by the wall clock, if the feed is live. Call this only when no input is waiting."""
        if self.tick_due(now):
            timeline = self._state.timeline
            self._state.calendars.cover(int(timeline.watermark), now // HOUR)
            move_watermark(timeline, self._state.arrays.series, now // HOUR - 1)
            timeline.live = True
            self._sweep()
        return self._take_output()

    def trust_every_clock(self) -> None:
        """Let any one station move the watermark, as it could when formats 1 and 2 were written.

        This is for replaying their journals. Those do not say which alarms were raised, and an alarm's id depends on
        the hour at which it was.
        """
        self._state.rules.trust_every_clock = True

    def republisher(self) -> Republisher:
        """Make the first argument of `republish`. Call this before running the journal whose output may differ."""
        return Republisher(self._state)

    def republish(self, republisher: Republisher, earlier: Earlier) -> Output:
        """Publish again all that an earlier run may have published for the same input, under higher revisions."""
        series, timeline = self._state.arrays.series, self._state.timeline
        highest = max([timeline.used_revisions, *(alarm.revision + 1 for alarm in self.alarms())])
        self._state.reserve_revisions(earlier.revisions_above(highest), max(timeline.watermark, earlier.until))
        for s in np.flatnonzero(series["started"]).tolist():
            republisher.republish(self._state, s, earlier)
            self._empty_buffers()
        self._alarms.republish(republisher.alarm_ids, earlier.alarms)
        return self._take_output()

    def checkpoint(self) -> dict[str, bytes | None]:
        """Give the pieces of state that have changed since the last checkpoint or restore. None deletes a piece.

        Keys are ASCII, and values are uncompressed and under 900 kB each. A checkpoint costs about 10 kB per series,
        20 kB per refit and 40 bytes per changed hour, in blocks of a week. It waits for the refits that are under way
        and includes them. It changes no later output.
        """
        return self._snapshots.changes()

    @property
    def time(self) -> int | None:
        """The watermark in seconds: the latest hour for which counts are due. It is None before the first count."""
        return int(self._state.timeline.watermark) * HOUR or None

    def future_counts(self) -> list[Rejection]:
        """List the counts that wait for others to vouch for their time, each as the rejection that it may get."""
        return [self._future_rejection(count) for count in self._future.counts]

    def estimates(self, series: int, start: int, end: int) -> NDArray[np.void]:
        """Give the latest revision of each kept hour with start <= time < end, as ESTIMATE rows in time order."""
        return views.estimates(self._state, series, start, end, suspect_periods(self._alarms.of_series(series)))

    def alarms(self) -> list[Alarm]:
        """List the latest revision of every alarm that is open or within the history, in the order raised."""
        return [episode.alarm for episode in self._alarms.episodes.values()]

    def open_alarms(self) -> list[Alarm]:
        return self._alarms.open_alarms()

    def marks(self, station: str) -> list[Mark]:
        """List the station's marks in the order given, without those that a later one covers completely."""
        return list(self._marks.by_station.get(station, []))

    def suggested_marks(self, station: str) -> dict[str, Mark]:
        """Give, by the id of each alarm that has measured a factor or a clock offset, the mark that corrects it."""
        return self._marking.suggestions(station)

    def forecast(self, series: int, hours: int) -> Outlook:
        """Forecast the hours after the watermark, changing nothing. A series too new or ended gets no hours."""
        return outlook(self._state, series, hours, accepted_steps(self._alarms.of_series(series)))

    def overview(self) -> Overview:
        return views.overview(self._state)

    def coverage(self) -> dict[str, Coverage]:
        """Give, by the id of each open alarm, the series that it is about."""
        return views.coverage(self._alarms.episodes.values())

    def last_traffic(self) -> NDArray[np.int64]:
        """Give the time of each series' latest count above zero, or else of the hour before its first kept one."""
        return views.last_traffic(self._state)

    def sums(self, groups: Sequence[Sequence[int]], edges: NDArray[np.int64], out_from: Sequence[int]) -> Table[Step]:
        """Sum each group of one station's series from each of the times in `edges` up to the next, by group and step.

        There is at least one group, and all have the same clock. `out_from` has the time at which each group's present
        outage began, or a time after the last edge if it has none.
        """
        return views.sums(self._state, groups, edges, out_from)

    def model(self, series: int) -> ModelView:
        return views.model(self._state, series)

    def _run(self, counts: Counts, vouched: bool) -> tuple[NDArray[np.uint8], dict[int, str]]:
        """Drive the kernel to the end of these counts, doing whatever it stops for.

        Returns each row's outcome, and the reasons by row for those that were rejected.
        """
        state, batch, reasons = self._state, batch_of(counts), dict[int, str]()
        row, numbered = 0, None
        while True:
            if numbered is not state.keys:  # Dropping a series makes a new list of keys, and moves rows.
                batch.numbers[:], numbered = [state.index.get(key, UNKNOWN) for key in counts.keys], state.keys
            may_add = len(state.keys) < self._max_series
            stop, row, s, review_from = stream.consume(state.arrays, batch, row, vouched, may_add)
            self._empty_buffers()
            if stop == stream.DONE:
                break
            if stop == stream.REVIEW:
                self._reviews.of_latest_count(s, review_from)
                self._empty_buffers(alarms_changed=True)
            elif stop in self._handlers:
                self._handlers[stop](s)
                self._empty_buffers(alarms_changed=True)
            elif stop == stream.WAKE:
                self._do_scheduled_work()
            elif stop == stream.NEW_SERIES:
                self._add_series(counts.keys, batch.numbers, int(batch.key[row]))
            elif stop == stream.START:
                self._begin_series(s, int(batch.time[row]))
            elif stop == stream.FAR_AHEAD:
                self._add_future_count(s, int(batch.time[row]), int(batch.value[row]), int(batch.covered[row]))
                batch.outcome[row], row = HELD, row + 1
            elif stop in REASONS:
                reasons[row], row = REASONS[stop], row + 1
        # The kernel skips the counts of series for which there is no room, and leaves their outcome as it was.
        passed_over = np.flatnonzero(batch.outcome == REJECTED).tolist()
        return batch.outcome, dict.fromkeys(passed_over, too_many_series(self._max_series)) | reasons

    def _add_series(self, keys: Sequence[SeriesKey], numbers: NDArray[np.int32], position: int) -> None:
        """Give a new series its row. That waits for its first count, so it makes no difference where a batch ends."""
        state = self._state
        if len(state.keys) == len(state.arrays.series):
            state.reserve(min(len(state.keys) + int(np.count_nonzero(numbers == UNKNOWN)), self._max_series))
        numbers[position] = state.index[keys[position]] if keys[position] in state.index else state.add(keys[position])

    def _begin_series(self, s: int, time: int) -> None:
        """Start a series at the time of its first count, or where a mark moves that count to."""
        state, mark = self._state, self._marks.prevailing(self.keys[s], time)
        hour = time // HOUR + ((mark and mark.hours) or 0)
        state.begin(s, hour, time % HOUR)
        self._marks.begin(s)
        # It may replace a silent series of the station, whose fills would then count the same traffic twice.
        for other in state.members[self.keys[s].station]:
            if state.arrays.series["last_reported"][other] < hour <= state.arrays.series["last_estimated"][other]:
                self._reviews.of_amendment(other, hour, int(state.arrays.series["last_estimated"][other]))
                self._empty_buffers(alarms_changed=True)

    def _sweep(self) -> None:
        """Run the kernel on no counts, so that it visits the series and does what has become due."""
        self._run_future([])

    def _run_future(self, future: list[FutureCount]) -> None:
        """Take in future counts whose time has been vouched for."""
        columns = np.array([(each.time, each.value, each.covered) for each in future], np.int64).reshape(-1, 3).T
        keys, rows = [self.keys[each.series] for each in future], np.arange(len(future), dtype=np.int32)
        counts = Counts(keys, rows, *columns)
        outcomes, reasons = self._run(counts, vouched=True)
        self._outbox.output.later_outcomes.update(Output(row_outcomes=outcomes).outcomes)
        for row, reason in sorted(reasons.items()):
            self._outbox.reject(_rejection(None, counts, row, reason))

    def _add_future_count(self, s: int, time: int, count: int, covered: int) -> None:
        station = int(self._state.arrays.series["station"][s])
        expires = int(self._state.timeline.watermark) + WAIT_HOURS
        self._run_future(self._future.add(FutureCount(s, station, time, count, expires, covered)))
        self._do_scheduled_work()

    def _do_scheduled_work(self) -> None:
        """Drop ended series, update delayed alarms and resolve future counts, as far as the watermark has come."""
        watermark = int(self._state.timeline.watermark)
        with_future_counts = [count.series for count in self._future.counts]
        if watermark >= self._state.timeline.drop_at and (ended := self._state.find_ended(with_future_counts)):
            self._drop(ended)
        self._alarms.close_recovered(watermark)
        reached = self._future.take_until((watermark + FAR_HOURS) * HOUR)
        for count in self._future.take_expired(watermark):
            self._outbox.reject(self._future_rejection(count))
            self._outbox.output.later_outcomes["rejected"] += 1
        self._schedule_wake()
        if reached:
            self._run_future(reached)

    def _drop(self, ended: list[int]) -> None:
        """Remove these series. Others move into their rows, so everything that refers to a row is renumbered."""
        self._alarms.close_all(ended)
        self._refits.await_all()
        self._outbox.collect_estimates()
        keys = self.keys
        numbers = self._state.drop(ended)
        self._outbox.renumber(numbers, keys)
        self._future.renumber(numbers, self._state.arrays.series["station"])
        self._marks.forget_dropped()
        for holder in (self._alarms, self._refits, self._snapshots):
            holder.renumber(numbers)

    def _erase(self, station: str) -> None:
        series = self._state.members[station]
        hours = {self.keys[s].category: self.estimates(s, 0, OPEN_END)["time"].copy() for s in series}
        self._outbox.output.erased.append(Erased(station, hours, self._alarms.erase(station)))
        self._future.erase(series)
        self._drop(sorted(series))
        if not self.keys:
            self._state.reset_timeline()
        self._schedule_wake()

    def _schedule_wake(self) -> None:
        """Tell the kernel at which watermark to stop for `_do_scheduled_work`."""
        timeline = self._state.timeline
        timeline.wake_at = min(self._alarms.wake_at, self._future.wake_at, timeline.drop_at)

    def _empty_buffers(self, alarms_changed: bool = False) -> None:
        """Take the kernels' buffered revisions and events, and pack old weeks while no kernel is running."""
        buffered = self._state.buffered
        self._outbox.flush_if_full()
        pack_if_due(self._state.arrays.history)
        if events := buffered.events:
            self._alarms.record(self._state.arrays.events[:events])
            buffered.events = 0
        if events or alarms_changed:
            self._schedule_wake()

    def _future_rejection(self, count: FutureCount) -> Rejection:
        return Rejection.of(None, self.keys[count.series], count.time, count.value, TOO_FAR_AHEAD)

    def _take_output(self) -> Output:
        self._outbox.output.alarms = self._alarms.take_published()
        return self._outbox.take()


def batch_of(counts: Counts) -> Batch:
    """Copy counts into the one form for which the kernel is compiled: contiguous, writable arrays."""
    return Batch(
        numbers=np.full(len(counts.keys), UNKNOWN, np.int32),
        key=np.array(counts.key, np.int32),
        time=np.array(counts.time, np.int64),
        value=np.array(counts.count, np.int32),
        covered=np.full(len(counts), WHOLE, np.uint8) if counts.covered is None else np.array(counts.covered, np.uint8),
        outcome=np.full(len(counts), REJECTED, np.uint8),
    )


def _rejection(origin: int | None, counts: Counts, row: int, reason: str) -> Rejection:
    return Rejection.of(origin, counts.keys[counts.key[row]], int(counts.time[row]), int(counts.count[row]), reason)
