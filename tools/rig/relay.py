"""A relay on loopback that can drop idle connections as a load balancer does: without telling either end."""

import asyncio
import socket
import threading
import time
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Self

from tools.broker import HOST


@dataclass(eq=False)
class _Flow:
    last_used: float = field(default_factory=time.monotonic)
    dropped: bool = False


class Relay:
    """A TCP relay.

    Its port is known at once, so that a broker can advertise it. Set `target_port` before a client comes.
    """

    def __init__(self) -> None:
        self._listener = socket.create_server((HOST, 0))
        self.port = self._listener.getsockname()[1]
        self.address = f"{HOST}:{self.port}"
        self.target_port = 0
        self.swallowed = 0  # writes into connections that had been dropped
        self._flows: set[_Flow] = set()
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self._loop = self._runner.get_loop()
        self._stopping = asyncio.Event()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._stopping.set)
        self._thread.join()

    def drop_idle(self, seconds: float) -> None:
        """From now on, pass nothing over the connections that have carried nothing for this long."""
        for flow in self._flows.copy():
            flow.dropped |= time.monotonic() - flow.last_used >= seconds

    def _run(self) -> None:
        with self._runner:
            self._runner.run(self._serve())

    async def _serve(self) -> None:
        with closing(await asyncio.start_server(self._relay, sock=self._listener)):
            await self._stopping.wait()

    async def _relay(self, from_client: asyncio.StreamReader, to_client: asyncio.StreamWriter) -> None:
        self._flows.add(flow := _Flow())
        with closing(to_client), suppress(OSError, asyncio.CancelledError):
            from_broker, to_broker = await asyncio.open_connection(HOST, self.target_port)
            await asyncio.gather(self._copy(flow, from_client, to_broker), self._copy(flow, from_broker, to_client))
        self._flows.remove(flow)

    async def _copy(self, flow: _Flow, source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
        with closing(sink), suppress(OSError):
            while chunk := await source.read(2**16):
                if flow.dropped:
                    self.swallowed += 1
                else:
                    flow.last_used = time.monotonic()
                    sink.write(chunk)
                    await sink.drain()
