"""Helpers for asyncio tasks: running them together, cancelling them, retrying, and stopping on a signal."""

import asyncio
import random
import signal
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TypeVar

T = TypeVar("T")

FIRST_BACK_OFF_SECONDS = 0.5
MAX_BACK_OFF_SECONDS = 5.0
BACK_OFF_RESET_SECONDS = 60.0  # after this long without a failure, the back-off starts again from the first wait

_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]


async def until_first(*jobs: Awaitable[object]) -> None:
    """Run the jobs until one ends, and cancel the rest. Unlike a TaskGroup, this raises a failure as it is."""
    tasks = [asyncio.ensure_future(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await cancel(tasks)
    for task in done:
        task.result()


async def cancel(tasks: Iterable[asyncio.Future[T]]) -> None:
    """Cancel the tasks and wait until they have cleaned up, even if the caller is cancelled meanwhile."""
    tasks = list(tasks)
    for task in tasks:
        task.cancel()
    ended = asyncio.gather(*tasks, return_exceptions=True)
    try:
        await asyncio.shield(ended)
    except asyncio.CancelledError:
        await ended
        raise


async def wait_for(event: asyncio.Event, seconds: float) -> None:
    """Wait until the event is set or the time is up."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()


class BackOff:
    """Exponential back-off, with jitter so that processes do not retry in step."""

    def __init__(self) -> None:
        self._seconds = FIRST_BACK_OFF_SECONDS
        self._retried = time.monotonic()

    def reset(self) -> None:
        """Start again from the shortest wait, because something has worked."""
        self._seconds = FIRST_BACK_OFF_SECONDS

    def next_seconds(self) -> float:
        if time.monotonic() - self._retried > BACK_OFF_RESET_SECONDS:
            self.reset()
        seconds = round(self._seconds * random.uniform(0.75, 1.0), 2)
        self._seconds = min(2 * self._seconds, MAX_BACK_OFF_SECONDS)
        self._retried = time.monotonic() + seconds
        return seconds


@contextmanager
def on_stop_signal(stop: Callable[[], object]) -> Iterator[None]:
    """Within the block, Ctrl-C and SIGTERM call `stop` on the running event loop."""
    loop = asyncio.get_running_loop()
    with ExitStack() as handlers:
        for number in _STOP_SIGNALS:
            try:
                loop.add_signal_handler(number, stop)
                handlers.callback(loop.remove_signal_handler, number)
            except NotImplementedError:  # Windows
                former = signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop))
                handlers.callback(signal.signal, number, former)
        yield
