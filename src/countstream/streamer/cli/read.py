"""Show how countstream understands your files of counts.

The hourly counts go to standard output as CSV. Notes on the layout that was detected, and on what was left out, go to
standard error. With --feed, the files hold JSON messages, and the output shows which hours the feed's mapping makes of
them.

Example:
  countstream read counts.xlsx --timezone Europe/Zurich
"""

import argparse
import sys

from countstream.streamer.cli import options
from countstream.streamer.cli.inputs import read_reported
from countstream.streamer.settings import Settings
from countstream.streamer.settings.calendar import CalendarSettings
from countstream.streamer.settings.feeds import FeedSettings
from countstream.streamer.settings.reading import ReadingSettings

GROUPS = (CalendarSettings, FeedSettings, ReadingSettings)
BATCH_ROWS = 500_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_files_or_messages(parser)


def run(args: argparse.Namespace, settings: Settings) -> int:
    from countstream.streamer.contract.counts import WHOLE
    from countstream.streamer.contract.tables import counts_frame, write_csv
    from countstream.streamer.parts.assembler import Zeros
    from countstream.streamer.readers import read_counts
    from countstream.streamer.wire.feed_decoder import Feed
    from countstream.streamer.wire.message_files import holds_messages, preview

    stations = settings.load_stations()
    if Feed.named(settings.feed) and any(map(holds_messages, args.files)):
        reported, _ = read_reported(args.files, settings, stations)
        counts, notes = preview(reported, stations, Zeros(settings.zeros_omitted, settings.quiet_hours))
        print(*notes, sep="\n", file=sys.stderr)
    else:
        counts = read_counts(args.files, settings, stations)
    if counts.covered is not None:  # Hours that were counted only in part are in the notes, not here.
        counts = counts[counts.covered == WHOLE]
    for start in range(0, max(1, len(counts)), BATCH_ROWS):
        write_csv(counts_frame(counts[start : start + BATCH_ROWS]), sys.stdout.buffer, header=start == 0)
    return 0
