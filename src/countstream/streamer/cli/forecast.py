"""Forecast the hours after the last count, and each day's total, with 90% intervals.

The results are written to two tables in the folder of --out: forecasts and daily_forecasts.

Example:
  countstream forecast counts.csv --timezone Europe/Zurich --out next-week
"""

import argparse
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING

from countstream.streamer.cli import options
from countstream.streamer.cli.inputs import given_marks, reads_state, stations_for
from countstream.streamer.contract.errors import InputError
from countstream.streamer.settings import Settings
from countstream.streamer.settings.calendar import CalendarSettings
from countstream.streamer.settings.engine import EngineSettings
from countstream.streamer.settings.reading import ReadingSettings

if TYPE_CHECKING:
    from countstream.streamer.contract.stations import Stations
    from countstream.streamer.engine.engine import Engine

GROUPS = (CalendarSettings, ReadingSettings, EngineSettings)
MOST_HOURS = 28 * 24
NAMED_SERIES = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_files_or_state(parser)
    options.add_marks(parser)
    parser.add_argument(
        "--hours",
        type=int,
        default=168,
        metavar="N",
        help=f"How many hours to forecast, up to {MOST_HOURS}. Default: 168.",
    )
    options.add_table_output(parser)


def run(args: argparse.Namespace, settings: Settings) -> int:
    import numpy as np

    from countstream.streamer.contract.frames import daily_forecasts_frame, forecasts_frame
    from countstream.streamer.replay.files import write_table

    if not 1 <= args.hours <= MOST_HOURS:
        raise InputError(f"--hours must be from 1 to {MOST_HOURS}, which is 28 days")
    hours, days, without_forecast = [], [], list[str]()
    stations = stations_for(args, settings)
    for engine in _engines(args, settings, stations):
        outlooks = [engine.forecast(series, args.hours) for series in range(len(engine.keys))]
        without_forecast += [
            "/".join(key) for key, each in zip(engine.keys, outlooks, strict=True) if not len(each.hours)
        ]
        if outlooks:
            hours.append(forecasts_frame(np.concatenate([each.hours for each in outlooks]), engine.keys))
            days.append(daily_forecasts_frame(np.concatenate([each.days for each in outlooks]), engine.keys, stations))
    if not any(map(len, hours)):
        raise InputError("no series can be forecast: each needs more than a day of counts, and recent ones")
    args.out.mkdir(parents=True, exist_ok=True)
    write_table(hours, args.out / f"forecasts.{args.format}")
    write_table(days, args.out / f"daily_forecasts.{args.format}")
    if without_forecast:
        named = ", ".join(map(repr, without_forecast[:NAMED_SERIES])) + ", ..." * (len(without_forecast) > NAMED_SERIES)
        print(
            f"No forecast for {len(without_forecast):,} series, which are too new or have ended: {named}.",
            file=sys.stderr,
        )
    print(f"Wrote forecasts.{args.format} and daily_forecasts.{args.format} to {args.out}", file=sys.stderr)
    return 0


def _engines(args: argparse.Namespace, settings: Settings, stations: "Stations") -> Iterable["Engine"]:
    """Load the engines of a state folder, or train a new engine on the files."""
    if reads_state(args):
        from countstream.streamer.store.folder import read_engines

        if args.marks:
            raise InputError("--marks is for files of counts; a daemon's state has the marks that were sent to it")
        return read_engines(args.state, settings, stations)
    from countstream.streamer.readers import read_counts
    from countstream.streamer.replay.run import Replayer, progress_bar

    counts, replayer = read_counts(args.files, settings, stations), Replayer(settings, stations)
    with progress_bar(len(counts), "forecast") as progress:
        replayer.learn(counts, progress, given_marks(args, counts, stations, settings))
    return [replayer.engine]
