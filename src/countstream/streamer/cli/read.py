"""Print the counts in files as they were understood.

The counts go to standard output as CSV, and what was detected or set aside goes to standard error.
With --feed, it shows the hours that a mapping makes of some messages.
"""

import argparse
import sys

from countstream.streamer.cli.reported import read_reported
from countstream.streamer.settings import Settings
from countstream.streamer.settings.calendar import CalendarSettings
from countstream.streamer.settings.feeds import FeedSettings
from countstream.streamer.settings.reading import ReadingSettings

GROUPS = (CalendarSettings, FeedSettings, ReadingSettings)
BATCH_ROWS = 500_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="Files of counts, or with --feed of messages; - is standard input."
    )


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
    if counts.covered is not None:  # the others are in the notes, and must not pass for counts
        counts = counts[counts.covered == WHOLE]
    for start in range(0, max(1, len(counts)), BATCH_ROWS):
        write_csv(counts_frame(counts[start : start + BATCH_ROWS]), sys.stdout.buffer, header=start == 0)
    return 0
