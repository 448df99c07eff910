"""Being told to stop, on any system."""

import asyncio
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]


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
