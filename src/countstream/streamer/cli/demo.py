"""Watch real counts flow through the daemon, with an outage to fill.

Months of pedestrian counts from Auckland are loaded, and the next hours follow one by one while the dashboard
is open. An outage and a stuck counter are cut in, and the filled hours are then compared with the hidden counts.
Nothing is kept afterwards.
"""

import argparse

from countstream.streamer.settings import Settings
from countstream.streamer.settings.web import WebSettings

GROUPS = (WebSettings,)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--once", action="store_true", help="Print the comparison and exit, with no dashboard.")


def run(args: argparse.Namespace, settings: Settings) -> int:
    if args.once:
        from countstream.streamer.demo.once import run_once

        run_once()
    else:
        from countstream.streamer.daemon.logs import start_logging
        from countstream.streamer.demo.player import run_demo

        start_logging("error")
        run_demo(settings)
    return 0
