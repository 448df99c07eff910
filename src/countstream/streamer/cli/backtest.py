"""Measure how well gaps are filled, by hiding some of your own counts.

The table has a row for each length of gap. It gives the error of countstream's fills beside that of two simple methods:
copying last week's count, and taking the mean of eight weeks. The error is the sum of the absolute errors divided by
the sum of the counts. "covered" is the share of the hidden counts that lie within the 90% interval, and "bias" is the
error of their total.

Example:
  countstream backtest counts.csv --timezone Europe/Zurich
"""

import argparse

from countstream.streamer.cli import options
from countstream.streamer.cli.inputs import given_marks
from countstream.streamer.contract.errors import InputError
from countstream.streamer.settings import Settings
from countstream.streamer.settings.calendar import CalendarSettings
from countstream.streamer.settings.engine import EngineSettings
from countstream.streamer.settings.reading import ReadingSettings

GROUPS = (CalendarSettings, ReadingSettings, EngineSettings)
COLUMNS = ("hidden", "hours", "countstream", "last week", "8-week mean", "covered", "bias")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_files(parser)
    options.add_marks(parser)
    parser.add_argument(
        "--gaps",
        default="1,6,24,168",
        metavar="HOURS",
        help="The lengths of the gaps to cut, in hours and with commas. Default: 1,6,24,168.",
    )
    parser.add_argument(
        "--seed", type=int, default=0, help="The random seed that decides where the gaps fall. Default: 0."
    )


def run(args: argparse.Namespace, settings: Settings) -> int:
    from countstream.streamer.readers import read_counts
    from countstream.streamer.replay.backtest import backtest
    from countstream.streamer.replay.run import progress_bar

    longest = 24 * settings.impute_days
    lengths = [length.strip() for length in args.gaps.split(",")]
    if not all(length.isdecimal() and 1 <= int(length) <= longest for length in lengths):
        raise InputError(f"--gaps takes hours from 1 to {longest}, such as 1,24,168")
    if args.seed < 0:
        raise InputError("--seed must not be negative")
    stations = settings.load_stations()
    counts = read_counts(args.files, settings, stations)
    marks = given_marks(args, counts, stations, settings)
    with progress_bar(2 * len(counts), "backtest") as progress:
        scores = backtest(counts, [int(length) for length in lengths], args.seed, settings, stations, progress, marks)

    rows = [COLUMNS]
    for score in scores:
        label = f"gaps of {score.gap_hours} h" if score.gap_hours else "next hour"
        errors = f"{score.error:.1%}", f"{score.last_week_error:.1%}", f"{score.eight_week_error:.1%}"
        rows.append((label, f"{score.hours:,}", *errors, f"{score.coverage:.1%}", f"{score.bias:+.1%}"))
    for label, *figures in rows:
        print(f"{label:<15}" + "".join(f"{figure:>13}" for figure in figures))
    return 0
