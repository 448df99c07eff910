"""Runs the Kafka daemon on a thread of this process, where it starts much sooner than in a process of its own."""

import asyncio
from collections.abc import Coroutine, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Self, TypeVar

from countstream.streamer.daemon.kafka import KafkaDaemon
from countstream.streamer.settings import Settings
from countstream.streamer.store.folder import locked
from tools.rig.process import samples
from tools.rig.topics import PATIENCE_SECONDS, eventually

T = TypeVar("T")


class Hosted:
    def __init__(self, state: Path, settings: Mapping[str, object]) -> None:
        self.state = state
        given = Settings(state=state, **settings)
        self.daemon = KafkaDaemon(given, given.load_stations())
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self._loop = self._runner.get_loop()
        thread = ThreadPoolExecutor(1)
        self._running = thread.submit(self._run)
        thread.shutdown(wait=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if not self._running.done():
            self._loop.call_soon_threadsafe(self.daemon.stop)
        self.wait()

    def wait(self) -> None:
        """Wait until the daemon ends, and raise whatever ended it."""
        self._running.result(PATIENCE_SECONDS)

    def run(self, coroutine: Coroutine[object, object, T]) -> T:
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(PATIENCE_SECONDS)

    def ask(self, member: str) -> object:
        """Call one of the daemon's synchronous methods on its own event loop, and return the result."""

        async def on_its_loop() -> object:
            return getattr(self.daemon, member)()

        asked = asyncio.run_coroutine_threadsafe(on_its_loop(), self._loop) if not self._running.done() else None
        while asked is None or not asked.done():
            if self._running.done():
                self.wait()
                raise RuntimeError("the daemon has stopped")
            wait([asked], timeout=0.1)
        return asked.result()

    def wait_until_ready(self) -> Self:
        eventually(lambda: self.ask("readiness") is None, "readiness")
        return self

    def metrics(self) -> dict[str, float]:
        return samples(self.ask("metrics"))

    def _run(self) -> None:
        with self._runner, locked(self.state):
            self._runner.run(self.daemon.run())
