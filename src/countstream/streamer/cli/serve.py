"""Run the daemon, with its dashboard, API and metrics.

With --kafka, it reads counts from a topic and publishes its results to other topics. Without Kafka, counts are sent to
it by POST /counts. SIGTERM or Ctrl-C stops it cleanly.

Examples:
  countstream serve --timezone Europe/Zurich
  countstream serve --timezone Europe/Zurich --kafka localhost:9092
"""

import argparse

from countstream.streamer.settings import Settings
from countstream.streamer.settings.calendar import CalendarSettings
from countstream.streamer.settings.engine import EngineSettings
from countstream.streamer.settings.feeds import FeedSettings
from countstream.streamer.settings.fullfit import FullFitSettings
from countstream.streamer.settings.kafka import KafkaSettings
from countstream.streamer.settings.notices import NoticeSettings
from countstream.streamer.settings.service import ServiceSettings
from countstream.streamer.settings.web import WebSettings

GROUPS = (
    ServiceSettings,
    CalendarSettings,
    FeedSettings,
    WebSettings,
    NoticeSettings,
    KafkaSettings,
    EngineSettings,
    FullFitSettings,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add nothing, since every option of `serve` is a setting."""


def run(args: argparse.Namespace, settings: Settings) -> int:
    import asyncio

    from countstream.streamer.daemon.logs import start_logging
    from countstream.streamer.daemon.service import serve

    start_logging(settings.log_level)
    stations = settings.load_stations()
    asyncio.run(serve(settings, stations))
    return 0
