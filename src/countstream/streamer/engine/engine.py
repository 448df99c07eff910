"""The state machine: no I/O and no clock of its own."""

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
from countstream.streamer.engine.admission import OFF_HOUR, refusals
from countstream.streamer.engine.alarms import AlarmBook
from countstream.streamer.engine.alarms.episodes import accepted_steps, doubted_levels
from countstream.streamer.engine.dropping import find_ended
from countstream.streamer.engine.future_counts import WAIT_HOURS, FutureCount, FutureCounts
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

LIVE_HOURS = 2 * DAY  # a feed that comes this near to the wall clock is live
REFUSALS = {
    stream.TOO_OLD: "the time lies before the history that is kept; see history_days",
    stream.OFF_HOUR: OFF_HOUR,
    stream.TOO_OFTEN: "the hour has been revised too often to take another correction",
}
UNVOUCHED = "the time lies more than a week ahead of the other counts; check the counter's clock"


class Engine:
    """The same calls of feed, mark and tick in the same order give the same output, however counts are batched.

    Not thread-safe: call it from one thread at a time, and never on the event loop. Kernels release the GIL.
    Refits run on `refits` (threads; inline if None) and take effect at a fixed event-time hour, at which
    the engine waits for the result if it has to. A job lost to a dead worker is computed again in place.
    """

    def __init__(self, settings: EngineSettings, stations: Stations, refits: Executor | None = None) -> None:
        self._max_series, self._kept_hours = settings.max_series, settings.history_days * DAY
        self._state = State(settings, stations)
        self._outbox = Outbox(self._state)
        self._book, self._future, self._marks = AlarmBook(self._state), FutureCounts(), Marks(self._state)
        self._refits = Refits(self._state, self._outbox, settings.refit_days, refits)
        self._reviews = Reviews(self._state, self._outbox, self._book, self._marks, self._refits, settings.doubt_days)
        self._marking = Marking(self._state, self._outbox, self._book, self._marks, self._reviews)
        self._snapshots = Snapshots(self._state, self._book, self._refits, self._future, self._marks)
        self._handlers = {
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
        """From the latest value of every piece that `checkpoint` gave, in ascending order of key, read once.

        No pieces give a new engine. Raises FatalError for a newer format, or a missing or damaged piece.
        """
        engine = cls(settings, stations, refits)
        engine._snapshots.load(pieces)
        engine._set_waking()
        return engine

    @property
    def keys(self) -> list[SeriesKey]:
        """The series by number. The list only grows, until a series is dropped: then a new one takes its place."""
        return self._state.keys

    def feed(self, counts: Counts) -> Output:
        """Rejects a time off the station's hour, outside the calendar or older than the history, a count out
        of range, and a series too many. Names, and times past the wall clock, are the caller's to check."""
        state, reasons = self._state, refusals(self._state, counts)
        rows = np.setdiff1d(np.arange(len(counts)), list(reasons)) if reasons else slice(None)
        admitted, outcomes = counts[rows], np.full(len(counts), REJECTED, np.uint8)
        if len(admitted):
            state.calendars.cover(int(admitted.time.min()) // HOUR, int(admitted.time.max()) // HOUR)
            outcomes[rows], refused = self._run(admitted, vouched=False)
            reasons |= zip(np.arange(len(counts))[rows][list(refused)].tolist(), refused.values(), strict=True)
        for row in sorted(reasons):
            self._outbox.reject(_rejection(row, counts, row, reasons[row]))
        self._outbox.output.row_outcomes = outcomes
        return self._hand_out()

    def mark(self, mark: Mark) -> Output:
        """Applies to the hours that are kept, and to those of the range that are still to come."""
        earlier, is_known = self.marks(mark.station), bool(self._marks.series_of(mark))
        if mark.verdict == "erase" and mark.station in self._state.members:
            self._erase(mark.station)
        elif is_known and self._marks.add(mark):
            self._marking.apply(mark, earlier)
            self._drain(reviewed=True)
            if any(each.verdict == "retired" for each in earlier):  # The station's silence may matter again.
                self._state.timeline.sweep_due = True
                self._run_future([])
        else:
            too_many = f"a station can have {MOST_MARKS:,} marks; clear some first"
            problem = too_many if is_known else "the station or category has had no counts"
            self._outbox.reject(Rejection(None, mark.station, mark.category, mark.start, None, problem))
        return self._hand_out()

    def acknowledge(self, seen: Acknowledgement) -> Output:
        if not self._book.acknowledge(seen):
            closed = next((alarm for alarm in self.alarms() if alarm.id == seen.alarm), None)
            station, category = (closed.station or "", closed.category) if closed else ("", None)
            problem = "the alarm has closed already" if closed else "there is no alarm with that id"
            self._outbox.reject(Rejection(None, station, category, self.time or 0, None, problem))
        return self._hand_out()

    def tick_due(self, now: int) -> bool:
        """Whether `tick(now)` would change anything: on a live feed, about once an hour."""
        timeline, complete = self._state.timeline, now // HOUR - 1
        return bool(
            0 < timeline.watermark < complete and (timeline.live or complete - timeline.watermark <= LIVE_HOURS)
        )

    def tick(self, now: int) -> Output:
        """Let the wall clock close hours, if the feed is live. Call it only when no input is waiting."""
        if self.tick_due(now):
            timeline = self._state.timeline
            self._state.calendars.cover(int(timeline.watermark), now // HOUR)
            move_watermark(timeline, self._state.arrays.series, now // HOUR - 1)
            timeline.live = True
            self._run_future([])
        return self._hand_out()

    def trust_every_clock(self) -> None:
        """Let any one station move event time, as it did when formats 1 and 2 were written.

        Their journals do not say which alarms were raised, and an alarm's id depends on the hour of that.
        """
        self._state.rules.trust_every_clock = True

    def republisher(self) -> Republisher:
        """For `republish`. Ask for it before the input whose output is in doubt."""
        return Republisher(self._state)

    def republish(self, republisher: Republisher, earlier: Earlier) -> Output:
        """Publish again all that an earlier run may have published for the same input, under higher revisions."""
        series, timeline = self._state.arrays.series, self._state.timeline
        highest = max([timeline.used_revisions, *(alarm.revision + 1 for alarm in self.alarms())])
        self._state.note_used(earlier.revisions_above(highest), max(timeline.watermark, earlier.until))
        for s in np.flatnonzero(series["started"]).tolist():
            republisher.republish(self._state, s, earlier)
            self._drain()
        self._book.republish(republisher.alarm_ids, earlier.alarms)
        return self._hand_out()

    def checkpoint(self) -> dict[str, bytes | None]:
        """The pieces changed since the last checkpoint or restore; None deletes one. It changes no later output.

        Keys are ASCII and values uncompressed, each under 900 kB. A checkpoint costs about 10 kB per series, 20 kB
        per refit and 40 bytes per changed hour, in blocks of a week. Refits under way are awaited and included.
        """
        return self._snapshots.changes()

    @property
    def time(self) -> int | None:
        """Event time: the latest hour for which counts are due."""
        return int(self._state.timeline.watermark) * HOUR or None

    def future_counts(self) -> list[Rejection]:
        """The counts that wait for others to vouch for their time, as they would be rejected."""
        return [self._unvouched(held) for held in self._future.counts]

    def estimates(self, series: int, start: int, end: int) -> NDArray[np.void]:
        """The latest revision of each kept hour with start <= time < end, as ESTIMATE rows in time order."""
        return views.estimates(self._state, series, start, end, doubted_levels(self._book.of_series(series)))

    def alarms(self) -> list[Alarm]:
        """The latest revision of every alarm that is open or within the history, in the order raised."""
        return [episode.alarm for episode in self._book.episodes.values()]

    def open_alarms(self) -> list[Alarm]:
        return self._book.open_alarms()

    def marks(self, station: str) -> list[Mark]:
        """In the order given, without those that a later one covers whole."""
        return list(self._marks.by_station.get(station, []))

    def suggested_marks(self, station: str) -> dict[str, Mark]:
        """By the id of each alarm that has measured a factor or a number of hours, the mark that would undo that."""
        return self._marking.suggestions(station)

    def forecast(self, series: int, hours: int) -> Outlook:
        """For the hours after event time. It is empty if the series is too new or has ended, and changes nothing."""
        return outlook(self._state, series, hours, accepted_steps(self._book.of_series(series)))

    def overview(self) -> Overview:
        return views.overview(self._state)

    def coverage(self) -> dict[str, Coverage]:
        """By the id of each open alarm, the series that it is about."""
        return views.coverage(self._book.episodes.values())

    def last_traffic(self) -> NDArray[np.int64]:
        """By series, the time of the latest count above zero, or of the hour before the first that is kept."""
        return views.last_traffic(self._state)

    def sums(self, groups: Sequence[Sequence[int]], edges: NDArray[np.int64], out_from: Sequence[int]) -> Table[Step]:
        """What each group of one station's series holds from each of these times up to the next, by group and step.

        There is at least one group, and all have the same clock. `out_from` has the time at which each one's present
        outage began, or a later one than the last edge if there is none.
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
            if numbered is not state.keys:
                batch.numbers[:], numbered = [state.index.get(key, UNKNOWN) for key in counts.keys], state.keys
            may_add = len(state.keys) < self._max_series
            stop, row, s, review_from = stream.consume(state.arrays, batch, row, vouched, may_add)
            self._drain()
            if stop == stream.DONE:
                break
            if stop == stream.REVIEW:
                self._reviews.of_latest_count(s, review_from)
                self._drain(reviewed=True)
            elif stop in self._handlers:
                self._handlers[stop](s)
                self._drain(reviewed=True)
            elif stop == stream.WAKE:
                self._wake()
            elif stop == stream.NEW_SERIES:
                self._number(counts.keys, batch.numbers, int(batch.key[row]))
            elif stop == stream.START:
                self._begin(s, int(batch.time[row]))
            elif stop == stream.FAR_AHEAD:
                self._hold(s, int(batch.time[row]), int(batch.value[row]), int(batch.covered[row]))
                batch.outcome[row], row = HELD, row + 1
            elif stop in REFUSALS:
                reasons[row], row = REFUSALS[stop], row + 1
        passed_over = np.flatnonzero(batch.outcome == REJECTED).tolist()
        return batch.outcome, dict.fromkeys(passed_over, too_many_series(self._max_series)) | reasons

    def _number(self, keys: Sequence[SeriesKey], numbers: NDArray[np.int32], position: int) -> None:
        """A series is added at its first row and no sooner, so that it makes no difference where a batch ends."""
        state = self._state
        if len(state.keys) == len(state.arrays.series):
            state.reserve(min(len(state.keys) + int(np.count_nonzero(numbers == UNKNOWN)), self._max_series))
        numbers[position] = state.index[keys[position]] if keys[position] in state.index else state.add(keys[position])

    def _begin(self, s: int, time: int) -> None:
        """A new series may have taken the place of one that is being filled."""
        state, mark = self._state, self._marks.prevailing(self.keys[s], time)
        hour = time // HOUR + ((mark and mark.hours) or 0)
        state.begin(s, hour, time % HOUR)
        self._marks.begin(s)
        for other in state.members[self.keys[s].station]:
            if state.arrays.series["last_reported"][other] < hour <= state.arrays.series["last_estimated"][other]:
                self._reviews.of_change(other, hour, int(state.arrays.series["last_estimated"][other]))
                self._drain(reviewed=True)

    def _run_future(self, held: list[FutureCount]) -> None:
        columns = np.array([(h.time, h.value, h.covered) for h in held], np.int64).reshape(-1, 3).T
        keys, rows = [self.keys[h.series] for h in held], np.arange(len(held), dtype=np.int32)
        counts = Counts(keys, rows, *columns)
        outcomes, reasons = self._run(counts, vouched=True)
        self._outbox.output.later_outcomes.update(Output(row_outcomes=outcomes).outcomes)
        for row, reason in sorted(reasons.items()):
            self._outbox.reject(_rejection(None, counts, row, reason))

    def _hold(self, s: int, time: int, count: int, covered: int) -> None:
        station, expires = (
            int(self._state.arrays.series["station"][s]),
            int(self._state.timeline.watermark) + WAIT_HOURS,
        )
        self._run_future(self._future.add(FutureCount(s, station, time, count, expires, covered)))
        self._wake()

    def _wake(self) -> None:
        time = int(self._state.timeline.watermark)
        if time >= self._state.timeline.drop_at and (ended := find_ended(self._state, self._future, self._kept_hours)):
            self._drop(ended)
        self._book.release_stragglers(time)
        reached = self._future.take_until((time + FAR_HOURS) * HOUR)
        for held in self._future.take_expired(time):
            self._outbox.reject(self._unvouched(held))
            self._outbox.output.later_outcomes["rejected"] += 1
        self._set_waking()
        if reached:
            self._run_future(reached)

    def _drop(self, ended: list[int]) -> None:
        """The last series move into the places that become free, so all that holds a series' number is told."""
        self._book.close_all(ended)
        self._refits.await_all()
        self._outbox.collect_estimates()
        keys = self.keys
        numbers = self._state.drop(ended)
        self._outbox.renumber(numbers, keys)
        self._future.renumber(numbers, self._state.arrays.series["station"])
        self._marks.forget_dropped()
        for holder in (self._book, self._refits, self._snapshots):
            holder.renumber(numbers)

    def _erase(self, station: str) -> None:
        series = self._state.members[station]
        hours = {self.keys[s].category: self.estimates(s, 0, OPEN_END)["time"].copy() for s in series}
        self._outbox.output.erased.append(Erased(station, hours, self._book.erase(station)))
        self._future.erase(series)
        self._drop(sorted(series))
        if not self.keys:
            self._state.restart_time()
        self._set_waking()

    def _set_waking(self) -> None:
        timeline = self._state.timeline
        timeline.wake_at = min(self._book.wake_at, self._future.wake_at, timeline.drop_at)

    def _drain(self, reviewed: bool = False) -> None:
        buffered = self._state.buffered
        self._outbox.make_room()
        pack_if_due(self._state.arrays.history)
        if events := buffered.events:
            self._book.record(self._state.arrays.events[:events])
            buffered.events = 0
        if events or reviewed:
            self._set_waking()

    def _unvouched(self, held: FutureCount) -> Rejection:
        return Rejection.of(None, self.keys[held.series], held.time, held.value, UNVOUCHED)

    def _hand_out(self) -> Output:
        self._outbox.output.alarms = self._book.take_published()
        return self._outbox.take()


def batch_of(counts: Counts) -> Batch:
    """In the one form for which the kernel is compiled: contiguous arrays that can be written."""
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
