"""`countstream serve`: runs the daemon and its HTTP server until a signal stops them."""

import logging
import os

from countstream.streamer.contract.stations import Stations
from countstream.streamer.daemon.daemon import Daemon
from countstream.streamer.daemon.embedded import EmbeddedDaemon
from countstream.streamer.daemon.kafka import KafkaDaemon
from countstream.streamer.daemon.tasks import on_stop_signal
from countstream.streamer.settings import Settings
from countstream.streamer.store.folder import locked
from countstream.streamer.web.server import serving

log = logging.getLogger(__name__)


async def serve(settings: Settings, stations: Stations) -> None:
    daemon = (KafkaDaemon if settings.kafka else EmbeddedDaemon)(settings, stations)
    with on_stop_signal(lambda: _stop(daemon)), locked(settings.state):
        async with serving(daemon, settings) as address:
            daemon.address = address
            log.info("listening", extra={"url": f"http://{address}", "mode": daemon.mode})
            await daemon.run()
    log.info("stopped")


def _stop(daemon: Daemon) -> None:
    if not daemon.warm:  # numba is still compiling. It cannot be interrupted, and no state is open yet.
        log.info("stopped")
        os._exit(0)
    log.info("stopping")
    daemon.stop()
