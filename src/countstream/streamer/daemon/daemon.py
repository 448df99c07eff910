"""What the embedded daemon and the Kafka daemon share: the `Backend` of the web server, and the background jobs."""

import asyncio
import logging
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from typing import Literal, TypeVar

import msgspec
import numpy as np

from countstream.streamer.compiling import compile_engine
from countstream.streamer.contract.counts import HOUR, Counts, Mark, SeriesKey
from countstream.streamer.contract.results import ListedRejection
from countstream.streamer.contract.stations import Stations, described
from countstream.streamer.daemon.metrics import Gauges, Metrics
from countstream.streamer.daemon.notices.sender import Sender, open_receivers
from countstream.streamer.daemon.partition import Partition, Shared
from countstream.streamer.daemon.tasks import until_first
from countstream.streamer.engine.engine import Engine
from countstream.streamer.settings import Settings
from countstream.streamer.settings.engine import EngineSettings
from countstream.streamer.settings.web import Address
from countstream.streamer.store.change_index import ChangeIndex
from countstream.streamer.web.backend import AlarmFinder, Partitions, Receipt, UnavailableError
from countstream.streamer.wire.outgoing import encode_estimates

GAUGE_SECONDS = 1.0
MAX_REFIT_THREADS = 4

T = TypeVar("T")


log = logging.getLogger(__name__)


class Daemon(ABC):
    """The base class of both modes. The state folder must be locked while it runs."""

    mode: Literal["embedded", "kafka"]

    def __init__(self, settings: Settings, stations: Stations) -> None:
        self._receivers = open_receivers(settings)
        self._refits = ThreadPoolExecutor(min(MAX_REFIT_THREADS, os.cpu_count() or 1), "refit")
        self._shared = Shared(settings, stations, Metrics(settings.metrics_stations), self._refits)
        self._shared.receivers = [receiver.key for receiver in self._receivers]
        self._shared.metrics.missing_replicas.labels(settings.counts_topic)  # 0 until a cluster says otherwise
        self._settings = settings
        self._stopping = asyncio.Event()
        self.warm = False  # whether the kernels are compiled
        self.address: Address | None = None  # of its HTTP server, if it has one

    async def run(self) -> None:
        """Run until `stop` is called, or until a FatalError."""
        try:
            started = time.monotonic()
            log.info("loading the kernels; the first time, compiling them takes about half a minute")
            await asyncio.to_thread(warm_up)
            self.warm = True
            log.info("kernels are ready", extra={"seconds": round(time.monotonic() - started, 2)})
            jobs = [self._work(), self._update_gauges()]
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

    async def inspect(self, query: Callable[[int, Engine], T]) -> list[T]:
        return [result for live in self._live() for result in await live.inspect(partial(query, live.number))]

    async def inspect_changes(self, query: Callable[[int, Engine, ChangeIndex], T]) -> list[T]:
        return [result for live in self._live() for result in await live.inspect_changes(partial(query, live.number))]

    async def full_fits(self, station: str) -> list[dict[str, object]]:
        stored = [fit for live in self._live() if station in live.stations for fit in await live.full_fits(station)]
        return [msgspec.json.decode(fit, type=dict[str, object]) for fit in stored]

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
        gauges_by_partition = {partition.number: partition.gauges for partition in self._live()}
        return self._shared.metrics.render(gauges_by_partition, self._lags(), ready=self.readiness() is None)

    @abstractmethod
    async def submit(self, messages: Sequence[bytes], find_alarms: AlarmFinder | None = None) -> Receipt: ...

    @abstractmethod
    async def _work(self) -> None:
        """Run the partitions until `_stopping` is set."""

    @abstractmethod
    def _assigned(self) -> Sequence[Partition]:
        """Return this process's partitions in ascending order, whether they are live or not."""

    @abstractmethod
    def _total_partitions(self) -> int: ...

    @abstractmethod
    def _trouble(self) -> str | None:
        """Say why not all partitions are working, or return None if they are."""

    @abstractmethod
    def _lags(self) -> Mapping[int, int]: ...

    def _live(self) -> list[Partition]:
        return [partition for partition in self._assigned() if partition.live]

    def _stuck(self, subject: str, progress: float | None) -> str | None:
        stalled = 0 if progress is None else time.monotonic() - progress
        return f"{subject} has made no progress for {stalled:.0f} s" if stalled > self._settings.stuck_seconds else None

    async def _update_gauges(self) -> None:
        while True:
            await asyncio.sleep(GAUGE_SECONDS)
            for partition in self._live():
                with suppress(UnavailableError):
                    await partition.update_gauges()


@cache
def warm_up() -> None:
    """Compile the kernels, or load them from the cache, so that the first count does not have to wait.

    This puts a throwaway engine through gaps, late counts, marks, a tick and a checkpoint.
    """
    compile_engine(quiet=True)
    stations, hours, start = 3, 6 * 168, 1_600_000_000 // HOUR * HOUR  # enough for refits and neighbours
    hour, key = np.divmod(np.arange(hours * stations), stations)
    random = np.random.default_rng(0)
    count = random.poisson(100 + 50 * np.sin(hour * 2 * np.pi / 24)).astype(np.int32)
    keys = [SeriesKey(str(series), "all") for series in range(stations)]
    counts = Counts(keys, key.astype(np.int32), start + hour * HOUR, count)
    late = (key == 0) & (hour >= hours - 48) & (hour < hours - 24)
    end = start + hours * HOUR

    engine = Engine(EngineSettings.model_validate({}), Stations())
    encode_estimates(engine.feed(counts[~late]).estimates, engine.keys)
    engine.feed(counts[late])
    engine.mark(Mark(keys[0].station, None, end - 3 * HOUR, end, "faulty"))
    engine.mark(Mark(keys[1].station, None, end - 3 * HOUR, end, "scale", factor=2.0))
    engine.tick(end + 3 * HOUR)
    engine.checkpoint()
    engine.estimates(0, start, end)
    engine.last_traffic()
    engine.sums([[0]], np.array([start, end]), [end])
    engine.model(0)
    engine.forecast(0, 24)
    Gauges.of(engine)
