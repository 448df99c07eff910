"""The state machine: no I/O and no clock of its own."""

from collections import Counter
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.live import stream
from countstream.kernels.live.cells import MARKED_FAULTY, MARKED_GENUINE
from countstream.kernels.live.model import DAY
from countstream.kernels.live.world import MARKS
from countstream.streamer.contract.counts import HOUR, NO_COUNT, WHOLE, Counts, Mark, SeriesKey
from countstream.streamer.contract.results import OUTCOMES, Alarm, Output, Rejection, joined
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine import views
from countstream.streamer.engine.admission import OFF_HOUR, REFUSED, admit
from countstream.streamer.engine.alarms import AlarmBook
from countstream.streamer.engine.held import WAIT_HOURS, Held, HeldCount
from countstream.streamer.engine.refits import Refits
from countstream.streamer.engine.snapshot import Snapshots
from countstream.streamer.engine.state import NOTICES_PER_CALL, State
from countstream.streamer.engine.views import ModelView, Overview
from countstream.streamer.settings.engine import EngineSettings

LIVE_HOURS = 2 * DAY  # a feed that comes this near to the wall clock is live
MARK_FLAGS = {"faulty": MARKED_FAULTY, "genuine": MARKED_GENUINE, "clear": 0}
REFUSALS = {
    stream.TOO_OLD: "the time lies before the history that is kept; see history_days",
    stream.OFF_HOUR: OFF_HOUR,
}
UNVOUCHED = "the time lies more than a week ahead of the other counts; check the counter's clock"


class Engine:
    """The same calls of feed, mark and tick in the same order give the same output, however counts are batched.

    Not thread-safe: call it from one thread at a time, and never on the event loop. Kernels release the GIL.
    Refits run on `refits` (threads; inline if None) and take effect at a fixed event-time hour, at which
    the engine waits for the result if it has to. A job lost to a dead worker is computed again in place.
    """

    def __init__(self, settings: EngineSettings, stations: Stations, refits: Executor | None = None) -> None:
        self._max_series = settings.max_series
        self._state = State(settings, stations)
        self._book, self._held = AlarmBook(self._state), Held()
        self._refits = Refits(self._state, settings.refit_days, refits)
        self._snapshots = Snapshots(self._state, self._book, self._refits, self._held)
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
        if counts.covered is not None:
            counts = Counts(
                counts.keys, counts.key, counts.time, np.where(counts.covered == WHOLE, counts.count, NO_COUNT)
            )
        series, reasons = admit(self._state, counts, self._max_series)
        for row, reason in reasons.items():
            self._reject(row, counts.keys[counts.key[row]], counts.time[row], counts.count[row], reason)
        rows = np.flatnonzero(series != REFUSED) if reasons else None
        chosen = slice(None) if rows is None else rows
        times = np.array(counts.time[chosen], np.int64)
        if len(times):
            self._state.calendars.cover(int(times.min()) // HOUR, int(times.max()) // HOUR)
            self._run(series[chosen], times, np.array(counts.count[chosen], np.int32), rows, vouched=False)
        self._output.rejections.sort(key=lambda rejection: -1 if rejection.row is None else rejection.row)
        return self._hand_out()

    def mark(self, mark: Mark) -> Output:
        """Applies to the hours that are kept, and to those of the range that are still to come."""
        members = self._state.members.get(mark.station, [])
        started = self._state.world.series["started"]
        chosen = [s for s in members if mark.category in (None, self.keys[s].category) and started[s]]
        problem = "the station or category has had no counts" if not chosen else None
        if any(len(self._coming_marks(s, mark)) > MARKS for s in chosen):
            problem = f"a series can have {MARKS} marks on hours still to come; clear some first"
        if problem:
            self._output.rejections.append(Rejection(None, mark.station, mark.category, mark.start, None, problem))
        else:
            for s in chosen:
                self._mark(s, mark)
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

    def overview(self) -> Overview:
        return views.overview(self._state)

    def model(self, series: int) -> ModelView:
        return views.model(self._state, series)

    def _run(self, series: Any, times: Any, counts: Any, rows: NDArray[np.intp] | None, vouched: bool) -> None:
        """Drive the kernel to the end of these counts, doing whatever it stops for."""
        state, row = self._state, 0
        while True:
            state.control.row, state.control.vouched = row, vouched
            stop = stream.consume(state.world, series, times, counts)
            row = int(state.control.row)
            self._drain()
            if stop == stream.DONE:
                return
            if stop == stream.WAKE:
                self._wake()
            elif stop == stream.REFIT:
                self._refits.start(int(series[row]))
            elif stop == stream.SWAP:
                self._output.refits.append(self._refits.swap(int(series[row])))
            elif stop == stream.FAR_AHEAD:
                self._hold(int(series[row]), int(times[row]), int(counts[row]))
                row += 1
            elif stop in REFUSALS:
                origin = None if vouched else row if rows is None else int(rows[row])
                self._reject(origin, self.keys[series[row]], times[row], counts[row], REFUSALS[stop])
                row += 1

    def _run_held(self, held: list[HeldCount]) -> None:
        series, counts = np.array([h.series for h in held], np.int32), np.array([h.value for h in held], np.int32)
        self._run(series, np.array([h.time for h in held], np.int64), counts, None, vouched=True)

    def _hold(self, s: int, time: int, count: int) -> None:
        station, expires = int(self._state.world.series["station"][s]), int(self._state.timeline.time) + WAIT_HOURS
        self._outcomes["held"] += 1
        self._run_held(self._held.add(HeldCount(s, station, time, count, expires)))
        self._wake()

    def _wake(self) -> None:
        time = int(self._state.timeline.time)
        self._output.alarms += self._book.release_stragglers(time)
        reached = self._held.take_until((time + stream.FAR_HOURS) * HOUR)
        for held in self._held.take_expired(time):
            self._reject(None, self.keys[held.series], held.time, held.value, UNVOUCHED)
        self._set_waking()
        if reached:
            self._run_held(reached)

    def _set_waking(self) -> None:
        self._state.timeline.wake_at = min(self._book.wake_at, self._held.wake_at)

    def _drain(self) -> None:
        world, control = self._state.world, self._state.control
        if control.notices > NOTICES_PER_CALL:
            self._collect_estimates()
        if events := control.events:
            self._output.alarms += self._book.record(world.events[:events])
            control.events = 0
            self._set_waking()

    def _collect_estimates(self) -> None:
        self._estimates.append(views.described(self._state.world.notices[: self._state.control.notices]))
        self._state.control.notices = 0

    def _coming_marks(self, s: int, mark: Mark) -> list[tuple[int, int, int]]:
        """The series' marks on hours after its latest count, if this one were added. Later ones prevail."""
        series = self._state.world.series[s]
        first, end = self._hours_of(s, mark)
        marks = [m for m in series.marks.tolist() if not (first <= m[0] and m[1] <= end)]
        if mark.verdict != "clear" or any(m[0] < end and first < m[1] for m in marks):
            marks.append((first, end, MARK_FLAGS[mark.verdict]))
        return [m for m in marks if m[1] > series.now.position + 1]

    def _hours_of(self, s: int, mark: Mark) -> tuple[int, int]:
        phase = int(self._state.world.series["phase"][s])
        return -((phase - mark.start) // HOUR), -((phase - mark.end) // HOUR)

    def _mark(self, s: int, mark: Mark) -> None:
        world = self._state.world
        series, span, coming = world.series[s], world.spans[s], self._coming_marks(s, mark)
        series.marks[:] = coming + [(0, 0, 0)] * (MARKS - len(coming))
        series.marked_until = max((end for _, end, _ in coming), default=0)
        first, end = self._hours_of(s, mark)
        first, last = max(first, int(span.first)), min(end - 1, int(span.head))
        if first <= last:
            stream.apply_mark(world, s, first, last, MARK_FLAGS[mark.verdict])
            self._drain()

    def _reject(self, row: int | None, key: SeriesKey, time: Any, count: Any, reason: str) -> None:
        self._output.rejections.append(_rejection(row, key, int(time), int(count), reason))
        self._outcomes["rejected"] += 1

    def _hand_out(self) -> Output:
        output, taken = self._output, self._state.control.outcomes
        self._collect_estimates()
        output.estimates = joined(self._estimates)
        self._outcomes.update(dict(zip(OUTCOMES, taken.tolist(), strict=False)))
        output.outcomes = dict(+self._outcomes)
        taken[:] = 0
        self._output, self._estimates, self._outcomes = Output(), [], Counter()
        return output


def _rejection(row: int | None, key: SeriesKey, time: int, count: int, reason: str) -> Rejection:
    return Rejection(row, key.station, key.category, time, None if count == NO_COUNT else count, reason)
