"""Send the counts in files to a running daemon, in time order.

Give --kafka to write them to the counts topic, or --url to post them to a daemon that runs without Kafka. It is safe to
send a file twice. With --feed, the files hold JSON messages, whose counts are sent in the order of the files.

Example:
  countstream send counts.csv --timezone Europe/Zurich --url http://localhost:8080
"""

import argparse
import sys

from countstream.streamer.cli import options
from countstream.streamer.cli.inputs import read_reported
from countstream.streamer.contract.errors import InputError
from countstream.streamer.settings import Settings
from countstream.streamer.settings.calendar import CalendarSettings
from countstream.streamer.settings.feeds import FeedSettings
from countstream.streamer.settings.kafka import KafkaSettings
from countstream.streamer.settings.reading import ReadingSettings

GROUPS = (CalendarSettings, FeedSettings, ReadingSettings, KafkaSettings)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_files_or_messages(parser)
    parser.add_argument(
        "--url", help="The address of a daemon that runs without Kafka. If it needs a token, set COUNTSTREAM_TOKEN."
    )
    options.add_kafka_key(parser)


def run(args: argparse.Namespace, settings: Settings) -> int:
    import asyncio

    from tqdm import tqdm

    from countstream.streamer.daemon.posting import counts_url, post_counts
    from countstream.streamer.kafka.sending import send_counts

    if args.url is None and settings.kafka is None:
        raise InputError("say where to send: --kafka HOST:PORT or --url URL")
    if args.url is not None and "kafka" in options.given_flags(args):
        raise InputError("give --kafka or --url, not both")
    url = None if args.url is None else counts_url(args.url)
    counts, places = read_reported(args.files, settings, settings.load_stations())
    with tqdm(total=len(counts), unit=" counts", unit_scale=True, disable=None, leave=False) as bar:
        if url is None:
            asyncio.run(send_counts(counts, settings, args.key, bar.update, places))
            summary = f"to the topic {settings.counts_topic}"
        else:
            tally = asyncio.run(post_counts(counts, places, url, settings.read_token(), bar.update))
            summary = f"to {url}: " + ", ".join(f"{n:,} {outcome}" for outcome, n in tally.outcomes.items() if n)
            summary += f"; the first rejection: {tally.first_refusal}" if tally.first_refusal else ""
    print(f"Sent {len(counts):,} counts {summary}", file=sys.stderr)
    return 0
