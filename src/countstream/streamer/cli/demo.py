"""Watch the daemon fill an outage in real counts. It needs no files.

Months of pedestrian counts from Auckland are loaded, and the next hours follow one by one while you watch the
dashboard. The demo simulates an outage and a stuck counter, and then compares the filled hours with the counts that it
hid. Nothing is kept afterwards.

Example:
  countstream demo
"""

import argparse

from countstream.streamer.settings import Settings
from countstream.streamer.settings.web import WebSettings

GROUPS = (WebSettings,)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--once", action="store_true", help="Print the comparison and exit, without starting the dashboard."
    )


def run(args: argparse.Namespace, settings: Settings) -> int:
    if args.once:
        from countstream.streamer.demo.terminal import run_once

        run_once()
    else:
        from countstream.streamer.daemon.logs import start_logging
        from countstream.streamer.demo.player import run_demo

        start_logging("error")
        run_demo(settings)
    return 0
