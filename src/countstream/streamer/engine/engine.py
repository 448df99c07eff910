"""The state machine: no I/O and no clock of its own."""

from collections import Counter
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.hours import DAY
from countstream.kernels.live import stream
from countstream.streamer.contract.counts import HOUR, NO_COUNT, WHOLE, Counts, Mark, SeriesKey
from countstream.streamer.contract.results import OUTCOMES, Alarm, Outlook, Output, Rejection, joined
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine import views
from countstream.streamer.engine.admission import OFF_HOUR, REFUSED, admit
from countstream.streamer.engine.alarms import AlarmBook
from countstream.streamer.engine.format1 import republish
from countstream.streamer.engine.held import WAIT_HOURS, Held, HeldCount
from countstream.streamer.engine.marks import MOST_MARKS, Given, Marks
from countstream.streamer.engine.outlook import outlook
from countstream.streamer.engine.refits import Refits
from countstream.streamer.engine.reviews import Reviews
from countstream.streamer.engine.snapshot import Snapshots
from countstream.streamer.engine.state import REVISIONS_PER_CALL, State
from countstream.streamer.engine.views import ModelView, Overview
from countstream.streamer.settings.engine import EngineSettings

LIVE_HOURS = 2 * DAY  # a feed that comes this near to the wall clock is live
REFUSALS = {
    stream.TOO_OLD: "the time lies before the history that is kept; see history_days",
    stream.OFF_HOUR: OFF_HOUR,
}
UNVOUCHED = "the time lies more than a week ahead of the other counts; check the counter's clock"

Columns = tuple[NDArray[np.int32], NDArray[np.int64], NDArray[np.int32], NDArray[np.uint8]]  # as `consume` takes them


class Engine:
    """The same calls of feed, mark and tick in the same order give the same output, however counts are batched.

    Not thread-safe: call it from one thread at a time, and never on the event loop. Kernels release the GIL.
    Refits run on `refits` (threads; inline if None) and take effect at a fixed event-time hour, at which
    the engine waits for the result if it has to. A job lost to a dead worker is computed again in place.
    """

    def __init__(self, settings: EngineSettings, stations: Stations, refits: Executor | None = None) -> None:
        self._max_series = settings.max_series
        self._state = State(settings, stations)
        self._book, self._held, self._marks = AlarmBook(self._state), Held(), Marks(self._state)
        self._refits = Refits(self._state, settings.refit_days, refits)
        self._reviews = Reviews(self._state, self._book, self._marks, self._refits, settings.doubt_days)
        self._snapshots = Snapshots(self._state, self._book, self._refits, self._held, self._marks)
        self._errands = {
            stream.REVIEW: self._reviews.of_present,
            stream.REVIEW_UPLOAD: self._reviews.of_upload,
            stream.CLOSE_UPLOAD: self._reviews.close_upload,
            stream.REFIT: self._refits.start,
            stream.SWAP: self._refits.swap,
        }
        self._output, self._estimates, self._outcomes = Output(), list[NDArray[np.void]](), Counter[str]()
        self.keys: list[SeriesKey] = self._state.keys  # only ever appended to

    @classmethod
    def restore(
        cls,
        pieces: Iterable[tuple[str, bytes]],
        settings: EngineSettings,
        stations: Stations,
        refits: Executor | None = None,
    ) -> "Engine":
        """From the latest value of every piece that `checkpoint` gave, in ascending order of key, read once.

        No pieces give a new engine. Raises FatalError for a newer format, or a missing or damaged piece.
        """
        engine = cls(settings, stations, refits)
        engine._snapshots.load(pieces)
        return engine

    def feed(self, counts: Counts) -> Output:
        """Rejects a time off the station's hour, outside the calendar or older than the history, a count out
        of range, and a series too many. Names, and times past the wall clock, are the caller's to check."""
        series, reasons = admit(self._state, counts, self._max_series)
        for row, reason in reasons.items():
            self._reject(row, counts.keys[counts.key[row]], int(counts.time[row]), int(counts.count[row]), reason)
        rows = np.flatnonzero(series != REFUSED) if reasons else None
        chosen = slice(None) if rows is None else rows
        times = np.array(counts.time[chosen], np.int64)
        if len(times):
            self._state.calendars.cover(int(times.min()) // HOUR, int(times.max()) // HOUR)
            covered = np.full(len(times), WHOLE, np.uint8) if counts.covered is None else counts.covered[chosen].copy()
            self._run((series[chosen], times, np.array(counts.count[chosen], np.int32), covered), rows, vouched=False)
        self._output.rejections.sort(key=lambda rejection: -1 if rejection.row is None else rejection.row)
        return self._hand_out()

    def mark(self, mark: Mark) -> Output:
        """Applies to the hours that are kept, and to those of the range that are still to come."""
        members = self._state.members.get(mark.station, [])
        started = self._state.world.series["started"]
        chosen = [s for s in members if mark.category in (None, self.keys[s].category) and started[s]]
        if chosen and self._marks.add(Given(mark, chosen)):
            for s in chosen:
                self._mark(s, mark)
        else:
            too_many = f"a station can have {MOST_MARKS:,} marks; clear some first"
            problem = too_many if chosen else "the station or category has had no counts"
            self._output.rejections.append(Rejection(None, mark.station, mark.category, mark.start, None, problem))
        return self._hand_out()

    def tick_due(self, now: int) -> bool:
        """Whether `tick(now)` would change anything: on a live feed, about once an hour."""
        timeline, complete = self._state.timeline, now // HOUR - 1
        return bool(0 < timeline.time < complete and (timeline.live or complete - timeline.time <= LIVE_HOURS))

    def tick(self, now: int) -> Output:
        """Let the wall clock close hours, if the feed is live. Call it only when no input is waiting."""
        if self.tick_due(now):
            timeline = self._state.timeline
            self._state.calendars.cover(int(timeline.time), now // HOUR)
            timeline.time, timeline.expected, timeline.reported = now // HOUR - 1, timeline.reported, 0
            timeline.live = timeline.sweep_due = True
            self._run_held([])
        return self._hand_out()

    def republish(self, outputs: Sequence[Output], skipped: int) -> Output:
        """Publish again what these outputs had, and the recent fills, with at least so many revisions left out."""
        rows = joined([output.estimates for output in outputs])
        rows = rows[np.argsort(rows["series"], kind="stable")]
        edges = np.searchsorted(rows["series"], np.arange(len(self.keys) + 1)).tolist()
        for s in np.flatnonzero(self._state.world.series["started"]).tolist():
            republish(self._state, s, rows[edges[s] : edges[s + 1]], skipped)
            self._drain()
        self._book.republish({alarm.id for output in outputs for alarm in output.alarms}, skipped)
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
        return int(self._state.timeline.time) * HOUR or None

    def held(self) -> list[Rejection]:
        """The counts that wait for others to vouch for their time, as they would be rejected."""
        return [_rejection(None, self.keys[h.series], h.time, h.value, UNVOUCHED) for h in self._held.counts]

    def estimates(self, series: int, start: int, end: int) -> NDArray[np.void]:
        """The latest revision of each kept hour with start <= time < end, as ESTIMATE rows in time order."""
        return views.estimates(self._state, series, start, end)

    def alarms(self) -> list[Alarm]:
        """The latest revision of every alarm that is open or within the history, in the order raised."""
        return [episode.alarm for episode in self._book.episodes.values()]

    def open_alarms(self) -> list[Alarm]:
        return self._book.open_alarms()

    def marks(self, station: str) -> list[Mark]:
        """In the order given, without those that a later one covers whole."""
        return [given.mark for given in self._marks.by_station.get(station, [])]

    def forecast(self, series: int, hours: int) -> Outlook:
        """For the hours after event time. It is empty if the series is too new or has ended, and changes nothing."""
        return outlook(self._state, series, hours)

    def overview(self) -> Overview:
        return views.overview(self._state)

    def model(self, series: int) -> ModelView:
        return views.model(self._state, series)

    def _run(self, columns: Columns, rows: NDArray[np.intp] | None, vouched: bool) -> None:
        """Drive the kernel to the end of these counts, doing whatever it stops for."""
        state, row = self._state, 0
        desk, (_, times, counts, covered) = state.desk, columns
        while True:
            desk.row, desk.vouched = row, vouched
            stop = stream.consume(state.world, *columns)
            row, s = int(desk.row), int(desk.series)
            self._drain()
            if stop == stream.DONE:
                return
            if stop in self._errands:
                self._errands[stop](s)
                self._drain(reviewed=True)
            elif stop == stream.WAKE:
                self._wake()
            elif stop == stream.START:
                self._begin(s, int(times[row]))
            elif stop == stream.FAR_AHEAD:
                self._hold(s, int(times[row]), int(counts[row]), int(covered[row]))
                row += 1
            elif stop in REFUSALS:
                origin = None if vouched else row if rows is None else int(rows[row])
                self._reject(origin, self.keys[s], int(times[row]), int(counts[row]), REFUSALS[stop])
                row += 1

    def _begin(self, s: int, time: int) -> None:
        """A new series may have taken the place of one that is being filled."""
        state, hour = self._state, time // HOUR
        state.begin(s, hour, time % HOUR)
        for other in state.members[self.keys[s].station]:
            if state.world.series["latest"][other] < hour <= state.world.series["head"][other]:
                self._reviews.of_change(other, hour, int(state.world.series["head"][other]))
                self._drain(reviewed=True)

    def _run_held(self, held: list[HeldCount]) -> None:
        series, counts = np.array([h.series for h in held], np.int32), np.array([h.value for h in held], np.int32)
        times, covered = np.array([h.time for h in held], np.int64), np.array([h.covered for h in held], np.uint8)
        self._run((series, times, counts, covered), None, vouched=True)

    def _hold(self, s: int, time: int, count: int, covered: int) -> None:
        station, expires = int(self._state.world.series["station"][s]), int(self._state.timeline.time) + WAIT_HOURS
        self._outcomes["held"] += 1
        self._run_held(self._held.add(HeldCount(s, station, time, count, expires, covered)))
        self._wake()

    def _wake(self) -> None:
        time = int(self._state.timeline.time)
        self._book.release_stragglers(time)
        reached = self._held.take_until((time + stream.FAR_HOURS) * HOUR)
        for held in self._held.take_expired(time):
            self._reject(None, self.keys[held.series], held.time, held.value, UNVOUCHED)
        self._set_waking()
        if reached:
            self._run_held(reached)

    def _set_waking(self) -> None:
        self._state.timeline.wake_at = min(self._book.wake_at, self._held.wake_at)

    def _drain(self, reviewed: bool = False) -> None:
        desk = self._state.desk
        if desk.revisions > REVISIONS_PER_CALL:
            self._collect_estimates()
        if events := desk.events:
            self._book.record(self._state.world.events[:events])
            desk.events = 0
        if events or reviewed:
            self._set_waking()

    def _collect_estimates(self) -> None:
        self._estimates.append(views.described(self._state.world.revisions[: self._state.desk.revisions]))
        self._state.desk.revisions = 0

    def _mark(self, s: int, mark: Mark) -> None:
        world, (first, end) = self._state.world, self._marks.hours(s, mark)
        first, last = max(first, int(world.history.spans[s].first)), min(end - 1, int(world.series[s].head))
        if first <= last:
            self._output.marked_hours = max(self._output.marked_hours, last + 1 - first)
            self._reviews.of_change(s, first, last)
            self._drain(reviewed=True)

    def _reject(self, row: int | None, key: SeriesKey, time: int, count: int, reason: str) -> None:
        self._output.rejections.append(_rejection(row, key, time, count, reason))
        self._outcomes["rejected"] += 1

    def _hand_out(self) -> Output:
        output, taken = self._output, self._state.desk.outcomes
        output.alarms, output.refits, self._refits.reports = self._book.take_published(), self._refits.reports, []
        self._collect_estimates()
        output.estimates = joined(self._estimates)
        self._outcomes.update(dict(zip(OUTCOMES, taken.tolist(), strict=False)))
        output.outcomes = dict(+self._outcomes)
        taken[:] = 0
        self._output, self._estimates, self._outcomes = Output(), [], Counter()
        return output


def _rejection(row: int | None, key: SeriesKey, time: int, count: int, reason: str) -> Rejection:
    return Rejection(row, key.station, key.category, time, None if count == NO_COUNT else count, reason)
