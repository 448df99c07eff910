"""What the daemon is in either mode: the Backend that the web side sees, and the work beside the partitions'."""

import asyncio
import logging
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, Literal, TypeVar

from countstream.streamer.contract.results import ListedRejection
from countstream.streamer.contract.stations import Stations, described
from countstream.streamer.daemon.metrics import Metrics
from countstream.streamer.daemon.notices.sender import Sender, open_receivers
from countstream.streamer.daemon.partition import Partition, Shared
from countstream.streamer.daemon.tasks import until_first
from countstream.streamer.daemon.warm_up import warm_up
from countstream.streamer.engine.engine import Engine
from countstream.streamer.settings import Settings
from countstream.streamer.settings.web import Address
from countstream.streamer.store.change_index import ChangeIndex
from countstream.streamer.web.backend import AlarmFinder, Partitions, Receipt, UnavailableError

CENSUS_SECONDS = 1.0
MAX_REFIT_THREADS = 4

T = TypeVar("T")

log = logging.getLogger(__name__)


class Daemon(ABC):
    """Run it with the state folder locked."""

    mode: Literal["embedded", "kafka"]

    def __init__(self, settings: Settings, stations: Stations) -> None:
        self._receivers = open_receivers(settings)
        self._refits = ThreadPoolExecutor(min(MAX_REFIT_THREADS, os.cpu_count() or 1), "refit")
        self._shared = Shared(settings, stations, Metrics(settings.metrics_stations), self._refits)
        self._shared.receivers = [receiver.key for receiver in self._receivers]
        self._shared.metrics.missing_replicas.labels(settings.counts_topic)  # 0 until a cluster says otherwise
        self._settings = settings
        self._stopping = asyncio.Event()
        self.warm = False
        self.address: Address | None = None  # of its HTTP server, if it has one

    async def run(self) -> None:
        """Until `stop` is called, or a FatalError."""
        try:
            started = time.monotonic()
            log.info("loading the kernels; the first time, compiling them takes about half a minute")
            await asyncio.to_thread(warm_up)
            self.warm = True
            log.info("kernels are ready", extra={"seconds": round(time.monotonic() - started, 2)})
            jobs = [self._work(), self._take_censuses()]
            jobs += [Sender(receiver, self._shared, self.address).run(self._live) for receiver in self._receivers]
            if self._settings.full_model is not None:
                from countstream.streamer.daemon.full_fits import FullFits  # the offline models are slow to import

                jobs.append(FullFits(self._settings.full_model, self._shared).run(self._live))
            await until_first(*jobs)
        finally:
            self._stopping.set()
            self._refits.shutdown(wait=False)

    def stop(self) -> None:
        self._stopping.set()

    @property
    def version(self) -> int:
        return self._shared.version

    @property
    def stations(self) -> Stations:
        return described(self._shared.stations, self._shared.places)

    async def rejections(self) -> dict[int, list[ListedRejection]]:
        return {live.number: listed for live in self._live() for listed in await live.rejections()}

    async def inspect(self, look: Callable[[int, Engine], T]) -> list[T]:
        return [seen for live in self._live() for seen in await live.inspect(partial(look, live.number))]

    async def inspect_changes(self, look: Callable[[int, Engine, ChangeIndex], T]) -> list[T]:
        return [seen for live in self._live() for seen in await live.inspect_changes(partial(look, live.number))]

    async def full_fits(self, station: str) -> list[dict[str, Any]]:
        return [fit for live in self._live() if station in live.stations for fit in await live.full_fits(station)]

    def partitions(self) -> Partitions:
        return Partitions([partition.number for partition in self._live()], self._total_partitions())

    def peers(self) -> Mapping[int, Address]:
        return {}

    def homes(self, station: str) -> set[int]:
        return {partition.number for partition in self._live() if station in partition.stations}

    def health(self) -> str | None:
        for partition in self._assigned():
            if reason := self._stuck(f"partition {partition.number}", partition.progress):
                return reason
        return None

    def readiness(self) -> str | None:
        if self._stopping.is_set():
            return "stopping"
        if not self.warm:
            return "starting: compiling the kernels"
        return self._trouble()

    def metrics(self) -> bytes:
        censuses = {partition.number: partition.census for partition in self._live()}
        return self._shared.metrics.render(censuses, self._lags(), ready=self.readiness() is None)

    @abstractmethod
    async def submit(self, messages: Sequence[bytes], find_alarms: AlarmFinder | None = None) -> Receipt: ...

    @abstractmethod
    async def _work(self) -> None:
        """Run the partitions until `_stopping` is set."""

    @abstractmethod
    def _assigned(self) -> Sequence[Partition]:
        """In ascending order, live or not."""

    @abstractmethod
    def _total_partitions(self) -> int: ...

    @abstractmethod
    def _trouble(self) -> str | None:
        """Why the partitions are not all at work."""

    @abstractmethod
    def _lags(self) -> Mapping[int, int]: ...

    def _live(self) -> list[Partition]:
        return [partition for partition in self._assigned() if partition.live]

    def _stuck(self, subject: str, progress: float | None) -> str | None:
        stalled = 0 if progress is None else time.monotonic() - progress
        return f"{subject} has made no progress for {stalled:.0f} s" if stalled > self._settings.stuck_seconds else None

    async def _take_censuses(self) -> None:
        while True:
            await asyncio.sleep(CENSUS_SECONDS)
            for partition in self._live():
                with suppress(UnavailableError):
                    await partition.update_census()
