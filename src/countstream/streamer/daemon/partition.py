"""One engine, its state file, and the steps of a commit."""

import asyncio
import logging
import time
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, ParamSpec, TypeVar

import msgspec

from countstream.streamer.contract.counts import HOUR, Acknowledgement, SeriesKey
from countstream.streamer.contract.results import ListedRejection, Rejection
from countstream.streamer.contract.stations import Place, Stations
from countstream.streamer.daemon.census import Census
from countstream.streamer.daemon.metrics import Metrics
from countstream.streamer.daemon.notices.book import NoticeBook
from countstream.streamer.daemon.results import Results
from countstream.streamer.daemon.station_records import fits_of_others, fits_to_publish, forget_dropped, note_places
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

INSPECT_WAIT_SECONDS = 20  # for a commit under way, which a broker that has gone can hold up
LOGGED_FAILURES = 10  # of one commit; the metric counts them all

P = ParamSpec("P")
T = TypeVar("T")

log = logging.getLogger(__name__)


@dataclass
class Shared:
    """What the partitions of one process have in common."""

    settings: Settings
    given_stations: Stations  # by the settings
    metrics: Metrics
    refits: Executor
    receivers: Sequence[str] = ()  # These are the keys of those who get notices.
    version: int = 0  # grows with every change that a reader could see
    places: dict[str, Place] = field(default_factory=dict)  # that came with the counts
    stations: Stations = field(init=False)  # the same, with what they leave out as the state remembers it
    feed: Feed | None = field(init=False)

    def __post_init__(self) -> None:
        self.stations = self.given_stations
        self.feed = Feed.named(self.settings.feed)


class Partition:
    """The engine and the file are touched only on the partition's own thread, and only its owner commits.

    After a commit that failed, the engine is ahead of the state, and nobody sees it until it is loaded again.
    """

    def __init__(self, number: int, shared: Shared) -> None:
        self.number = number
        self.path = partition_path(shared.settings.state, number)
        self.live = False
        # When it last committed, or found nothing waiting. None during its first restore, however long that takes.
        self.progress: float | None = None
        self.census: Census  # there once it is live
        self.stations: set[str] = set()
        self.finished_fits: list[Message] = []  # summaries of full models, for the next commit
        self.fit_times: dict[SeriesKey, int] | None = None  # These are the event times at which those were begun.
        self.source: Source | None = None
        self.notice_book = NoticeBook(shared.settings, shared.receivers)
        self._shared = shared
        self._thread = ThreadPoolExecutor(1, f"partition-{number}")
        self._committing = asyncio.Lock()
        self._known_keys: list[SeriesKey] = []  # The engine had these, and so many of them, when `stations` was set.
        self._known_series = 0
        self._failed_tick = 0  # The hour of the last tick on which our code failed.
        self._commits = 0
        self._counted = 0  # commits, when the census was taken
        self._open_files = ExitStack()
        self._file: StateFile
        self._ledger: Ledger
        self._change_index: ChangeIndex
        self._calendar: Stations

    async def call(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, partial(function, *args, **kwargs))

    async def inspect(self, look: Callable[[Engine], T]) -> list[T]:
        """What `look` saw of the committed engine, or nothing if the partition is not live."""
        try:
            async with asyncio.timeout(INSPECT_WAIT_SECONDS):
                await self._committing.acquire()
        except TimeoutError:
            raise UnavailableError(f"partition {self.number} is waiting for a commit") from None
        try:
            return [await self.call(look, self._ledger.engine)] if self.live else []
        finally:
            self._committing.release()

    async def inspect_changes(self, look: Callable[[Engine, ChangeIndex], T]) -> list[T]:
        return await self.inspect(lambda engine: look(engine, self._change_index))

    async def update_census(self) -> None:
        if (commits := self._commits) != self._counted:
            for census in await self.inspect(Census.of):
                self.census, self._counted = census, commits

    async def full_fits(self, *station: str) -> list[dict[str, Any]]:
        """The stored summaries of one station, or of all."""
        prefix = FIT + key_of(*station, "").decode()
        found = await self.inspect(lambda _: [value for _, value in self._file.read(prefix)])
        return [msgspec.json.decode(value) for values in found for value in values]

    async def rejections(self) -> list[list[ListedRejection]]:
        """As `inspect` would give them."""
        return await self.inspect(lambda _: stored_rejections(self._file))

    async def owed_notices(self, receiver: str) -> list[Notice]:
        return [notice for owed in await self.inspect(lambda _: self.notice_book.owed(receiver)) for notice in owed]

    async def open_file(self, role: Literal["original", "copy"]) -> StateFile:
        self._file = await self.call(lambda: self._open_files.enter_context(closing(StateFile(self.path, role))))
        return self._file

    async def close_file(self) -> None:
        """And let go of the engine. This waits behind any work that a cancelled caller left on the thread."""
        self._go_dark()
        for station in self.stations:  # The next owner may erase it, and `load` brings back the places that are left.
            self._shared.places.pop(station, None)
        await asyncio.shield(self.call(self._release))

    async def load(self, partitions: int) -> None:
        """Bring the engine back from the file, under today's settings, and go live."""
        shared = self._shared
        remembered = await self.call(stored_calendar, self._file)
        self._calendar = with_stored_calendar(shared.given_stations, remembered)
        if self._calendar != shared.given_stations:
            shared.stations = self._calendar
        if remembered not in (self._calendar, Stations()):
            log.warning(
                "the settings change the calendar or the stations that the state had", extra={"partition": self.number}
            )
        rules = Rules.of(shared.settings, self._calendar)
        await self.call(self._open_ledger, rules, partitions)
        if self._ledger.rules != rules or self._ledger.to_republish is not None or self._calendar != remembered:
            await self.commit(checkpoint=True)
            await self.call(self._open_ledger, rules, partitions)
        shared.places.update(await self.call(stored_places, self._file))
        self._note_stations()
        self.census = await self.call(Census.of, self._ledger.engine)
        self.live = True
        self.progress = self.progress or time.monotonic()  # to be restored over and over is no progress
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
        """The steps are numbered as in docs/kafka.md."""
        started = time.monotonic()
        results = Results(full_fits=self.finished_fits)
        self.finished_fits = []
        async with self._committing:
            try:
                commit = await self.call(self._compute, results, messages, records, tick, checkpoint)  # steps 1 and 2
                self._abandon_fits(results.erased)
                bookmark = await self._publish(results, commit)  # steps 3 and 4
                await self.call(self._ledger.save, commit, bookmark)  # step 5
            except BaseException:
                self._go_dark()
                raise
            self._note_stations()
        self.progress = time.monotonic()
        self._commits += 1
        self._shared.version += 1
        self._shared.metrics.record(results, self.progress - started)
        self._log(results)
        return results

    async def use_idle_time(self) -> None:
        """Call this only when no input is waiting."""
        now = int(time.time())
        if now // HOUR != self._failed_tick and await self.call(self._ledger.engine.tick_due, now):
            results = await self.commit(tick=Tick(now))
            if any(failure.work == "tick" for failure in results.failures):
                self._failed_tick = now // HOUR
        elif self.finished_fits or self.notice_book.is_unsaved:
            await self.commit()
        self.progress = time.monotonic()

    async def settle(self) -> None:
        """Leave no journal, which whoever comes next, perhaps a newer version, would have to replay."""
        if self._ledger.entries:
            await self.commit(checkpoint=True)
        elif self.notice_book.is_unsaved:
            await self.commit()

    async def _publish(self, results: Results, commit: Commit) -> Bookmark | None:
        """Without Kafka there is nobody to tell."""
        return None

    def _compute(
        self,
        results: Results,
        messages: Sequence[bytes],
        records: Sequence[KafkaRecord],
        tick: Tick | None,
        checkpoint: bool,
    ) -> Commit:
        now = int(time.time())
        decoded = decode(messages, self._calendar, now, self._shared.feed, records)
        results.refuse(decoded)
        if self._ledger.to_republish is not None:  # only in the commit that `load` makes of it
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
        others |= self.notice_book.update(self._ledger.engine, results.outputs, time.time(), republished=republished)
        others |= self._change_index.record(results.outputs, self._ledger.engine.keys)
        if checkpoint := checkpoint or self._ledger.is_checkpoint_due():
            others |= forget_dropped(self._shared.places, self._file, self._ledger.pipeline)
            others |= calendar_records(self._file, self._calendar)
        return self._ledger.prepare_commit(self.source, others, checkpoint=checkpoint)

    def _unanswered(self, results: Results) -> list[Rejection]:
        """The rejections of which no receipt tells."""
        released = set(results.released)
        return [rejection for rejection in results.remembered if rejection in released]

    def _abandon_fits(self, erased: Collection[str]) -> None:
        """A fit that is under way finds that its time has gone, and is then not published."""
        self.finished_fits = fits_of_others(self.finished_fits, erased)
        if erased and self.fit_times:
            for key in [key for key in self.fit_times if key.station in erased]:
                del self.fit_times[key]

    def _open_ledger(self, rules: Rules, partitions: int) -> None:
        self._drop_ledger()  # Two engines may not fit in memory.
        self._ledger = Ledger(self._file, rules, partitions, self._shared.refits)
        self._ledger.on_undo = self._note_progress
        self.notice_book.load(stored_notices(self._file), self._ledger.engine, time.time())
        self._change_index = ChangeIndex(self._file, self._ledger.head, rules.settings.history_days)

    def _note_progress(self) -> None:
        self.progress = time.monotonic()

    def _release(self) -> None:
        self._open_files.close()
        self._drop_ledger()

    def _drop_ledger(self) -> None:
        with suppress(AttributeError):  # it never got that far
            del self._ledger

    def _go_dark(self) -> None:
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
        if reasons := [*results.refusals.values(), *(rejection.reason for rejection in results.released)]:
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
