"""Sends the partitions' pending notices. Each receiver has a task of its own, so that none waits for another."""

import asyncio
import logging
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.util import find_spec
from typing import TYPE_CHECKING

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.stations import described
from countstream.streamer.daemon.notices.message import Message, Writer
from countstream.streamer.daemon.notices.outbox import NoticeOutbox
from countstream.streamer.daemon.partition import Partition, Shared
from countstream.streamer.settings import Settings
from countstream.streamer.settings.web import Address
from countstream.streamer.store.metadata import Notice
from countstream.streamer.web.backend import UnavailableError

if TYPE_CHECKING:
    from countstream.streamer.daemon.notices.receiver import Receiver

POLL_SECONDS = 0.5  # between checks for notices that are due
ANSWER_SECONDS = 60.0  # a message that is still unanswered counts as a failure each time that this has passed
LONGEST_RETRY_SECONDS = 600

log = logging.getLogger(__name__)


def open_receivers(settings: Settings) -> list["Receiver"]:
    """Make a receiver of each address. Raises InputError if Apprise is missing, or cannot use an address."""
    if not (addresses := settings.read_addresses()):
        return []
    if find_spec("apprise") is None:
        raise InputError("notify needs Apprise: install countstream with its extra, as in `pip install '.[notify]'`")
    from countstream.streamer.daemon.notices.receiver import Receiver

    return [Receiver(number, address) for number, address in enumerate(addresses, 1)]


def dashboard_address(settings: Settings, listening: Address | None) -> str:
    if settings.dashboard_url is not None:
        return settings.dashboard_url.rstrip("/") + "/"
    host, port = listening or settings.address
    return f"http://{Address(socket.gethostname() if host in ('0.0.0.0', '::') else host, port)}/"


def due(pending: Sequence[Notice], now: float, seconds: int) -> list[Notice]:
    """Choose the notices to send now. Each waits `seconds`, and up to as long again so that later ones can join it."""
    ready = [notice for notice in pending if now - notice.noted >= seconds]
    is_overdue = any(now - notice.noted >= 2 * seconds for notice in ready)
    return ready if is_overdue or len(ready) == len(pending) else []


def pause_seconds(seconds: int, failures: int) -> int:
    """Return the time until the next message, which doubles with each consecutive failure after the first."""
    doublings = min(max(failures - 1, 0), LONGEST_RETRY_SECONDS.bit_length())
    return max(seconds, min(seconds << doublings, LONGEST_RETRY_SECONDS))


class Sender:
    def __init__(self, receiver: "Receiver", shared: Shared, listening: Address | None) -> None:
        self._receiver = receiver
        self._shared = shared
        self._dashboard = dashboard_address(shared.settings, listening)
        self._details = {"receiver": receiver.number, "service": receiver.service}
        self._sent = shared.metrics.notices.labels(receiver.number)
        self._failures = shared.metrics.notice_failures.labels(receiver.number)

    async def run(self, live_partitions: Callable[[], Sequence[Partition]]) -> None:
        """Run until cancelled. A message that is then being sent is not waited for, and its notices stay pending."""
        log.info("notices will be sent", extra=self._details | {"links": self._dashboard})
        seconds, failures = self._shared.settings.notify_seconds, 0
        while True:
            # Read the time before the notices. Otherwise we could send a notice that a later commit deletes as too
            # young to have been sent.
            now = time.time()
            pending = await self._pending(live_partitions())
            notices = due([notice for each in pending.values() for notice in each], now, seconds)
            if not notices:
                await asyncio.sleep(POLL_SECONDS)
                continue
            if await self._deliver(notices):
                failures, sent = 0, set(notices)
                for outbox, each in pending.items():
                    if own := [notice for notice in each if notice in sent]:
                        outbox.note_sent(self._receiver.key, own)
            else:
                failures += 1
            await asyncio.sleep(pause_seconds(seconds, failures))

    async def _pending(self, partitions: Sequence[Partition]) -> dict[NoticeOutbox, list[Notice]]:
        pending = {}
        for partition in partitions:
            with suppress(UnavailableError):
                pending[partition.outbox] = await partition.pending_notices(self._receiver.key)
        return pending

    async def _deliver(self, notices: Sequence[Notice]) -> bool:
        try:
            outcome = asyncio.wrap_future(self._receiver.send(await asyncio.to_thread(self._message, notices)))
        except Exception:  # Whatever one notice does to our code, the stream goes on.
            self._failures.inc()
            log.exception("a notice could not be written", extra=self._details)
            return False
        # A thread cannot be stopped, so wait for this one however long it hangs, and start no second one.
        try:
            while not (await asyncio.wait([outcome], timeout=ANSWER_SECONDS))[0]:
                self._note_failure("it has not finished its answer")
        finally:
            outcome.cancel()  # An answer that comes after the daemon has stopped is then ignored.
        if (reason := outcome.result()) is not None:
            self._note_failure(reason)
            return False
        self._sent.inc()
        log.info("notice sent", extra=self._details | {"alarms": len(notices)})
        return True

    def _message(self, notices: Sequence[Notice]) -> Message:
        receiver, stations = self._receiver, described(self._shared.stations, self._shared.places)
        return Writer(stations, self._dashboard, receiver.key, receiver.markdown, receiver.max_bytes).message(notices)

    def _note_failure(self, reason: str) -> None:
        self._failures.inc()
        log.warning("a notice was not delivered, and will be sent again", extra=self._details | {"reason": reason})
