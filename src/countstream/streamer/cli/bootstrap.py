"""Train a new state folder on past counts, so that `serve` starts with fitted models.

Nothing is published. If the daemon will read from Kafka, set --partitions to the number of partitions of the counts
topic, and give --key if the senders use one key for all stations.

Example:
  countstream bootstrap history.csv --timezone Europe/Zurich --state state
"""

import argparse
import sys

from countstream.streamer.cli import options
from countstream.streamer.cli.inputs import not_open_warning, read_marks_option, read_reported
from countstream.streamer.contract.errors import InputError
from countstream.streamer.settings import Settings
from countstream.streamer.settings.calendar import CalendarSettings
from countstream.streamer.settings.engine import EngineSettings
from countstream.streamer.settings.feeds import FeedSettings
from countstream.streamer.settings.kafka import KafkaSettings
from countstream.streamer.settings.reading import ReadingSettings
from countstream.streamer.settings.service import ServiceSettings

GROUPS = (ServiceSettings, CalendarSettings, FeedSettings, ReadingSettings, EngineSettings, KafkaSettings)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_files_or_messages(parser)
    options.add_kafka_key(parser)
    options.add_marks(parser)


def run(args: argparse.Namespace, settings: Settings) -> int:
    from countstream.streamer.daemon.bootstrap import bootstrap, outline
    from countstream.streamer.replay.run import progress_bar

    stations = settings.load_stations()
    counts, places = read_reported(args.files, settings, stations)
    if not len(counts):
        raise InputError(f"there is no count to train on in {', '.join(args.files)}")
    marks, acknowledgements = read_marks_option(args, outline(counts), stations, settings)
    with progress_bar(len(counts), "Training") as advance:
        outcomes, unused = bootstrap(counts, settings, stations, args.key, advance, places, marks, acknowledgements)
    for acknowledgement in unused:
        print(not_open_warning(acknowledgement), file=sys.stderr)
    summary = ", ".join(f"{number:,} {outcome}" for outcome, number in outcomes.items() if number)
    print(f"Loaded {len(counts):,} counts into {settings.state}: {summary}", file=sys.stderr)
    return 0
