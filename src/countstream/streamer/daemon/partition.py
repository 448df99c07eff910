"""One partition: its engine, its state file, and the steps of a commit. `KafkaPartition` adds the steps on Kafka."""

import asyncio
import logging
import time
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, ParamSpec, TypeVar

from countstream.streamer.contract.counts import HOUR, Acknowledgement, SeriesKey
from countstream.streamer.contract.results import ListedRejection, Rejection
from countstream.streamer.contract.stations import Place, Stations
from countstream.streamer.daemon.metrics import Gauges, Metrics
from countstream.streamer.daemon.notices.outbox import NoticeOutbox
from countstream.streamer.daemon.results import Results, fits_of_others, fits_to_publish, forget_dropped, note_places
from countstream.streamer.engine.engine import Engine
from countstream.streamer.pipeline import Rules, Tick
from countstream.streamer.settings import Settings
from countstream.streamer.store.change_index import ChangeIndex
from countstream.streamer.store.file import Bookmark, StateFile
from countstream.streamer.store.folder import partition_path
from countstream.streamer.store.ledger import Ledger
from countstream.streamer.store.metadata import (
    Notice,
    calendar_records,
    rejection_records,
    stored_calendar,
    stored_notices,
    stored_places,
    stored_rejections,
    with_stored_calendar,
)
from countstream.streamer.store.records import FIT, Changes, Commit, Source
from countstream.streamer.web.backend import UnavailableError
from countstream.streamer.wire.feed_decoder import Feed
from countstream.streamer.wire.incoming import decode
from countstream.streamer.wire.kafka_records import KafkaRecord
from countstream.streamer.wire.outgoing import Message, engine_id, key_of

INSPECT_WAIT_SECONDS = 20  # how long a query waits for a commit, which a dead broker can hold up
LOGGED_FAILURES = 10  # failures logged per commit; the metric counts them all

P = ParamSpec("P")
T = TypeVar("T")

log = logging.getLogger(__name__)


@dataclass
class Shared:
    """What the partitions of one process have in common."""

    settings: Settings
    given_stations: Stations  # as the settings give them
    metrics: Metrics
    refits: Executor
    receivers: Sequence[str] = ()  # the keys of those who get notices
    version: int = 0  # grows with every change that a reader could see
    places: dict[str, Place] = field(default_factory=dict)  # the names and coordinates that came with the counts
    stations: Stations = field(init=False)  # `given_stations`, with what they leave out filled in from the state
    feed: Feed | None = field(init=False)

    def __post_init__(self) -> None:
        self.stations = self.given_stations
        self.feed = Feed.named(self.settings.feed)


class Partition:
    """Runs one engine on a thread of its own, which is the only one to touch the engine and the file.

    One task makes all commits, and others may `inspect`. After a failed commit the engine is ahead of the stored state,
    so the partition is not `live` until it has been loaded again.
    """

    def __init__(self, number: int, shared: Shared) -> None:
        self.number = number
        self.path = partition_path(shared.settings.state, number)
        self.live = False
        # When it last committed, or found nothing waiting. None during its first restore, however long that takes.
        self.progress: float | None = None
        self.gauges: Gauges  # set once the partition is live
        self.stations: set[str] = set()
        self.finished_fits: list[Message] = []  # summaries of full models, for the next commit
        self.fit_times: dict[SeriesKey, int] | None = None  # the watermark at which each series' last full fit began
        self.source: Source | None = None
        self.outbox = NoticeOutbox(shared.settings, shared.receivers)
        self._shared = shared
        self._thread = ThreadPoolExecutor(1, f"partition-{number}")
        self._committing = asyncio.Lock()
        self._known_keys: list[SeriesKey] = []  # the engine's list of keys when `stations` was last updated
        self._known_series = 0  # and its length then
        self._failed_tick = 0  # the hour of the last tick on which our code failed
        self._commits = 0
        self._gauged_commits = 0  # the value of `_commits` when the gauges were computed
        self._open_files = ExitStack()
        self._file: StateFile
        self._ledger: Ledger
        self._change_index: ChangeIndex
        self._calendar: Stations

    async def call(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Run a function on the partition's thread."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, partial(function, *args, **kwargs))

    async def inspect(self, query: Callable[[Engine], T]) -> list[T]:
        """Call `query` on the engine between commits.

        Return its result in a list, which is empty unless we are live.
        """
        try:
            async with asyncio.timeout(INSPECT_WAIT_SECONDS):
                await self._committing.acquire()
        except TimeoutError:
            raise UnavailableError(f"partition {self.number} is waiting for a commit") from None
        try:
            return [await self.call(query, self._ledger.engine)] if self.live else []
        finally:
            self._committing.release()

    async def inspect_changes(self, query: Callable[[Engine, ChangeIndex], T]) -> list[T]:
        return await self.inspect(lambda engine: query(engine, self._change_index))

    async def update_gauges(self) -> None:
        if (commits := self._commits) != self._gauged_commits:
            for gauges in await self.inspect(Gauges.of):
                self.gauges, self._gauged_commits = gauges, commits

    async def full_fits(self, *station: str) -> list[bytes]:
        """Return the stored JSON summaries of the full models of one station, or of all."""
        prefix = FIT + key_of(*station, "").decode()
        found = await self.inspect(lambda _: [value for _, value in self._file.read(prefix)])
        return [value for values in found for value in values]

    async def rejections(self) -> list[list[ListedRejection]]:
        """Return the stored rejections, wrapped in a list as `inspect` does."""
        return await self.inspect(lambda _: stored_rejections(self._file))

    async def pending_notices(self, receiver: str) -> list[Notice]:
        return [notice for pending in await self.inspect(lambda _: self.outbox.pending(receiver)) for notice in pending]

    async def open_file(self, role: Literal["original", "copy"]) -> StateFile:
        self._file = await self.call(lambda: self._open_files.enter_context(closing(StateFile(self.path, role))))
        return self._file

    async def close_file(self) -> None:
        """Close the file and free the engine, after any work that a cancelled caller has left on the thread."""
        self._go_offline()
        for station in self.stations:  # The next owner may erase it, and `load` brings back the places that are left.
            self._shared.places.pop(station, None)
        await asyncio.shield(self.call(self._release))

    async def load(self, partitions: int) -> None:
        """Restore the engine from the file, bring it under the current settings, and go live."""
        shared = self._shared
        stored = await self.call(stored_calendar, self._file)
        self._calendar = with_stored_calendar(shared.given_stations, stored)
        if self._calendar != shared.given_stations:
            shared.stations = self._calendar
        if stored not in (self._calendar, Stations()):
            log.warning(
                "the settings change the calendar or the stations that the state had", extra={"partition": self.number}
            )
        rules = Rules.of(shared.settings, self._calendar)
        await self.call(self._open_ledger, rules, partitions)
        if self._ledger.rules != rules or self._ledger.to_republish is not None or self._calendar != stored:
            await self.commit(checkpoint=True)
            await self.call(self._open_ledger, rules, partitions)
        shared.places.update(await self.call(stored_places, self._file))
        self._note_stations()
        self.gauges = await self.call(Gauges.of, self._ledger.engine)
        self.live = True
        self.progress = self.progress or time.monotonic()  # being restored again and again does not count as progress
        shared.version += 1

    def close(self) -> None:
        self._thread.shutdown(wait=False)

    async def commit(
        self,
        messages: Sequence[bytes] = (),
        records: Sequence[KafkaRecord] = (),
        *,
        tick: Tick | None = None,
        checkpoint: bool = False,
    ) -> Results:
        """Process a batch or a tick, and make the result durable.

        The steps are numbered as under "Commit steps" in docs/kafka.md. If one fails, the caller must `load` again.
        """
        started = time.monotonic()
        results = Results(full_fits=self.finished_fits)
        self.finished_fits = []
        async with self._committing:
            try:
                # Step 1: decode the batch and run the engine.
                # Step 2: make the journal entry or the checkpoint, and the new head.
                commit = await self.call(self._compute, results, messages, records, tick, checkpoint)
                self._abandon_fits(results.erased)
                # Step 3: write those, the output and the input offset in one Kafka transaction.
                # Step 4: commit the transaction.
                bookmark = await self._publish(results, commit)
                # Step 5: write the same records to SQLite.
                await self.call(self._ledger.save, commit, bookmark)
            except BaseException:
                self._go_offline()
                raise
            self._note_stations()
        self.progress = time.monotonic()
        self._commits += 1
        self._shared.version += 1
        self._shared.metrics.record(results, self.progress - started)
        self._log(results)
        return results

    async def use_idle_time(self) -> None:
        """Commit a tick of the wall clock if one is due, or else any unsaved fits and notices.

        Call this only when no input is waiting, since a tick closes hours that such input might fill.
        """
        now = int(time.time())
        if now // HOUR != self._failed_tick and await self.call(self._ledger.engine.tick_due, now):
            results = await self.commit(tick=Tick(now))
            if any(failure.work == "tick" for failure in results.failures):
                self._failed_tick = now // HOUR
        elif self.finished_fits or self.outbox.is_unsaved:
            await self.commit()
        self.progress = time.monotonic()

    async def settle(self) -> None:
        """Commit a checkpoint, so that the next owner, which may be a newer version, has no journal to replay."""
        if self._ledger.entries:
            await self.commit(checkpoint=True)
        elif self.outbox.is_unsaved:
            await self.commit()

    async def _publish(self, results: Results, commit: Commit) -> Bookmark | None:
        """Do steps 3 and 4 of a commit. Without Kafka there is nothing to do."""
        return None

    def _compute(
        self,
        results: Results,
        messages: Sequence[bytes],
        records: Sequence[KafkaRecord],
        tick: Tick | None,
        checkpoint: bool,
    ) -> Commit:
        """Do steps 1 and 2 of a commit. The engine's output is added to `results`."""
        now = int(time.time())
        decoded = decode(messages, self._calendar, now, self._shared.feed, records)
        results.refuse(decoded)
        if self._ledger.to_republish is not None:  # only in the commit that `load` makes after an upgrade
            results.add(self._ledger.to_republish)
        for step in decoded.steps:
            item = step.input
            if isinstance(item, Acknowledgement):
                item = replace(item, alarm=engine_id(item.alarm, self.number))
            results.add(self._ledger.apply(item), step)
        if tick is not None:
            results.add(self._ledger.apply(tick))
        results.full_fits = fits_to_publish(self._file, results)
        others: Changes = {FIT + fit.key.decode(): fit.value for fit in results.full_fits}
        others |= note_places(self._shared.places, messages, results)
        others |= rejection_records(self._file, self._unanswered(results), now, results.erased)
        republished = self._ledger.to_republish is not None
        others |= self.outbox.update(self._ledger.engine, results.outputs, time.time(), republished=republished)
        others |= self._change_index.record(results.outputs, self._ledger.engine.keys)
        if checkpoint := checkpoint or self._ledger.is_checkpoint_due():
            others |= forget_dropped(self._shared.places, self._file, self._ledger.pipeline)
            others |= calendar_records(self._file, self._calendar)
        return self._ledger.prepare_commit(self.source, others, checkpoint=checkpoint)

    def _unanswered(self, results: Results) -> list[Rejection]:
        """Return the rejections to store for the API: those that the sender's receipt does not include."""
        late_rejections = set(results.late_rejections)
        return [rejection for rejection in results.rejections if rejection in late_rejections]

    def _abandon_fits(self, erased: Collection[str]) -> None:
        """Drop the erased stations' full fits. One that is still running finds its time gone, and is not published."""
        self.finished_fits = fits_of_others(self.finished_fits, erased)
        if erased and self.fit_times:
            for key in [key for key in self.fit_times if key.station in erased]:
                del self.fit_times[key]

    def _open_ledger(self, rules: Rules, partitions: int) -> None:
        self._drop_ledger()  # Two engines may not fit in memory.
        self._ledger = Ledger(self._file, rules, partitions, self._shared.refits)
        self._ledger.on_undo = self._note_progress
        self.outbox.load(stored_notices(self._file), self._ledger.engine, time.time())
        self._change_index = ChangeIndex(self._file, self._ledger.head, rules.settings.history_days)

    def _note_progress(self) -> None:
        self.progress = time.monotonic()

    def _release(self) -> None:
        self._open_files.close()
        self._drop_ledger()

    def _drop_ledger(self) -> None:
        with suppress(AttributeError):  # no ledger has been opened
            del self._ledger

    def _go_offline(self) -> None:
        self.live = False
        self._shared.version += 1

    def _note_stations(self) -> None:
        keys = self._ledger.engine.keys
        if keys is not self._known_keys:
            self.stations, self._known_keys, self._known_series = set(), keys, 0
        self.stations.update(key.station for key in keys[self._known_series :])
        self._known_series = len(keys)

    def _log(self, results: Results) -> None:
        here = {"partition": self.number}
        if reasons := [*results.refusals.values(), *(rejection.reason for rejection in results.late_rejections)]:
            log.warning("messages rejected", extra=here | {"messages": len(reasons), "first_reason": reasons[0]})
        if warnings := results.warnings:
            log.warning("the feed has warnings", extra=here | {"messages": len(warnings), "first_warning": warnings[0]})
        for refit in results.refits:
            if refit.failure is not None:
                series = refit.key._asdict()
                log.warning("refit failed; the last good model stays", extra=here | series | {"reason": refit.failure})
        for failure in results.failures[:LOGGED_FAILURES]:
            details = here | (failure.key._asdict() if failure.key else {}) | {"work": failure.work}
            log.error(
                "our own code failed, and its work was undone",
                extra=details | {"reason": failure.reason, "trace": failure.trace},
            )
        log.debug("committed", extra=here | {"sequence": self._ledger.head.sequence, "outcomes": results.outcomes})
