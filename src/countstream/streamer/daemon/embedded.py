"""The daemon without Kafka. It has one partition, whose counts come over HTTP and whose only copy is the state file."""

import asyncio
import logging
from collections import deque
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import NamedTuple

from countstream.streamer.contract.errors import FatalError, InputError
from countstream.streamer.contract.results import OUTCOMES
from countstream.streamer.contract.stations import Stations
from countstream.streamer.daemon.daemon import Daemon
from countstream.streamer.daemon.partition import Partition
from countstream.streamer.daemon.tasks import until_first, wait_for
from countstream.streamer.settings import Settings
from countstream.streamer.store.file import StateFile
from countstream.streamer.store.folder import locked, partitions_in
from countstream.streamer.web.backend import AlarmFinder, Backend, Receipt, Refusal, UnavailableError
from countstream.streamer.wire.incoming import batches

IDLE_SECONDS = 0.5  # how long no submission must come before the wall clock may close hours
MAX_WAITING_MESSAGES = 500_000

log = logging.getLogger(__name__)


class _Submission(NamedTuple):
    messages: Sequence[bytes]
    receipt: asyncio.Future[Receipt]


class EmbeddedDaemon(Daemon):
    mode = "embedded"

    def __init__(self, settings: Settings, stations: Stations) -> None:
        super().__init__(settings, stations)
        self.started = asyncio.Event()
        self._partition = Partition(0, self._shared)
        self._waiting: deque[_Submission] = deque()
        self._wake = asyncio.Event()

    def stop(self) -> None:
        super().stop()
        self._wake.set()

    async def submit(self, messages: Sequence[bytes], find_alarms: AlarmFinder | None = None) -> Receipt:
        if trouble := self.readiness():
            raise UnavailableError(trouble)
        if sum(len(waiting.messages) for waiting in self._waiting) > MAX_WAITING_MESSAGES:
            raise UnavailableError(f"more than {MAX_WAITING_MESSAGES:,} messages are waiting")
        # The commit belongs to the daemon's own task, so that a caller who hangs up cannot cut it short.
        submission = _Submission(messages, asyncio.get_running_loop().create_future())
        self._waiting.append(submission)
        self._wake.set()
        return await submission.receipt

    async def _work(self) -> None:
        partition = self._partition
        try:
            file = await self._open()
            await self._load()
            self.started.set()
            while self._waiting or not self._stopping.is_set():
                if self._waiting:
                    await self._commit_next(file)
                    continue
                self._wake.clear()
                await wait_for(self._wake, IDLE_SECONDS)
                if not self._wake.is_set():
                    await partition.use_idle_time()
            await partition.settle()
        finally:
            self._stopping.set()
            for _, receipt in self._waiting:
                if not receipt.done():
                    receipt.set_exception(UnavailableError("the daemon is stopping on a failure: see its log"))
            await partition.close_file()
            partition.close()

    async def _open(self) -> StateFile:
        folder = self._settings.state
        if partitions_in(folder) in ([], [0]):
            file = await self._partition.open_file("original")
            head = await self._partition.call(file.head)
            if await self._partition.call(file.bookmark) is None and (head is None or head.partitions == 1):
                return file
        raise InputError(f"{folder} holds the state of a daemon on Kafka: add --kafka, or choose another --state")

    async def _load(self) -> None:
        with self._shared.metrics.restores.time():
            await self._partition.load(partitions=1)
        log.info("state loaded", extra={"folder": self._settings.state, "stations": len(self._partition.stations)})

    async def _commit_next(self, file: StateFile) -> None:
        messages, receipt = self._waiting[0]
        try:
            answer = await self._commit(messages)
        except FatalError:
            raise
        except Exception as error:  # The ledger deals with a message that fails, so the fault is elsewhere.
            log.exception("a batch failed, and nothing of it is kept")
            self._shared.metrics.recoveries.inc()
            await self._partition.call(file.roll_back)
            await self._load()
            if not receipt.done():
                receipt.set_exception(error)
        else:
            if not receipt.done():
                receipt.set_result(answer)
        self._waiting.popleft()

    async def _commit(self, messages: Sequence[bytes]) -> Receipt:
        outcomes, refusals, marked_hours = dict.fromkeys(OUTCOMES, 0), list[Refusal](), 0
        for batch in batches(messages):
            results = await self._partition.commit(messages[batch])
            for outcome, counts in results.outcomes.items():
                outcomes[outcome] += counts
            refusals += [Refusal(batch.start + at, why) for at, why in sorted(results.refusals.items())]
            marked_hours += sum(output.marked_hours for output in results.outputs)
        return Receipt(outcomes, refusals, marked_hours)

    def _assigned(self) -> Sequence[Partition]:
        return [self._partition] if self.started.is_set() else []

    def _total_partitions(self) -> int:
        return 1

    def _trouble(self) -> str | None:
        return None if self._partition.live else "starting: loading the state"

    def _lags(self) -> Mapping[int, int]:
        return {0: sum(len(waiting.messages) for waiting in self._waiting)}


@asynccontextmanager
async def embedded(settings: Settings, stations: Stations) -> AsyncIterator[Backend]:
    """Run the daemon on `settings.state` in this process, without HTTP. It is ready when the block begins."""
    with locked(settings.state):
        daemon = EmbeddedDaemon(settings, stations)
        running = asyncio.create_task(daemon.run())
        try:
            await until_first(daemon.started.wait(), asyncio.shield(running))
            yield daemon
        finally:
            daemon.stop()
            await running
