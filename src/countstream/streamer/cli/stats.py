"""Report each year's average daily traffic (AADT), its growth, and the quality of the counts.

The annual figures are printed: the AADT with its interval, the average daily traffic (DTV), and that of working days
(DWV). With --out, report.html and the tables behind it are written too.

Example:
  countstream stats counts.csv --timezone Europe/Zurich --out yearly
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from countstream.streamer.cli import options
from countstream.streamer.cli.inputs import given_marks, reads_state, stations_for
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.limits import EARLIEST_TIME, LATEST_TIME
from countstream.streamer.offline.options import CLOSED_DAYS
from countstream.streamer.settings import Settings
from countstream.streamer.settings.calendar import CalendarSettings
from countstream.streamer.settings.engine import EngineSettings
from countstream.streamer.settings.reading import ReadingSettings

if TYPE_CHECKING:
    from countstream.streamer.contract.stations import Stations
    from countstream.streamer.offline.yearly.annual import Statistics

GROUPS = (CalendarSettings, ReadingSettings, EngineSettings)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_files_or_state(parser)
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="The folder for report.html and its tables. Without it, the figures are only printed.",
    )
    parser.add_argument(
        "--year",
        type=int,
        help="The year that report.html is about. Default: the latest year that most stations cover in full.",
    )
    parser.add_argument(
        "--closed-days",
        type=int,
        default=CLOSED_DAYS,
        metavar="N",
        help="A stretch with no counts, or only zeros, that lasts more than this many days is taken for a closure "
        f"and left out. Default: {CLOSED_DAYS}.",
    )
    options.add_marks(parser)


def run(args: argparse.Namespace, settings: Settings) -> int:
    import polars as pl

    from countstream.streamer.contract.tables import write_csv
    from countstream.streamer.offline.report.yearly.page import yearly_report
    from countstream.streamer.offline.report.yearly.terminal import annual_text

    if args.closed_days < 1:
        raise InputError("--closed-days must be 1 or more")
    if args.marks and args.state:
        raise InputError("--marks goes with files of counts; a daemon's state holds the marks that were sent to it")
    if args.year is not None and not args.out:
        raise InputError("--year chooses the year of report.html, so it needs --out")
    stations = stations_for(args, settings)
    statistics = (_statistics_of_state if reads_state(args) else _statistics_of_files)(args, settings, stations)
    if args.out:
        report = yearly_report(statistics, stations, args.year)
        args.out.mkdir(parents=True, exist_ok=True)
        for name, table in statistics._asdict().items():
            write_csv(table.with_columns(pl.col(pl.Float64).round(4)), args.out / f"{name}.csv")
        with (args.out / "report.html").open("w", encoding="utf-8") as page:
            page.writelines(report)
        tables = ", ".join(f"{name}.csv" for name in statistics._fields)
        print(f"Wrote {tables} and report.html to {args.out}", file=sys.stderr)
    print(annual_text(statistics.annual, statistics.closures))
    return 0


def _statistics_of_state(args: argparse.Namespace, settings: Settings, stations: "Stations") -> "Statistics":
    from countstream.streamer.offline.yearly.annual import network_statistics
    from countstream.streamer.store.folder import read_engines

    series, alarms, marks = [], [], []
    for engine in read_engines(args.state, settings, stations):
        names = sorted({key.station for key in engine.keys})
        series += [(key, engine.estimates(at, EARLIEST_TIME, LATEST_TIME)) for at, key in enumerate(engine.keys)]
        marks += [mark for name in names for mark in engine.marks(name)]
        # A network alarm concerns only the stations of the partition that raised it.
        for alarm in engine.alarms():
            alarms += [replace(alarm, station=name) for name in names] if alarm.station is None else [alarm]
    return network_statistics(series, stations, args.closed_days, alarms, marks)


def _statistics_of_files(args: argparse.Namespace, settings: Settings, stations: "Stations") -> "Statistics":
    import numpy as np

    from countstream.streamer import replay
    from countstream.streamer.offline.yearly.annual import network_statistics
    from countstream.streamer.readers import read_counts
    from countstream.streamer.replay.run import progress_bar

    counts = read_counts(args.files, settings, stations)
    marks = given_marks(args, counts, stations, settings)
    with progress_bar(len(counts), "Filling gaps") as advance:
        result = replay.run(counts, settings, stations, advance, marks)
    starts = np.searchsorted(result.estimates["series"], np.arange(1, len(result.keys)))
    series = zip(result.keys, np.split(result.estimates, starts), strict=True)
    return network_statistics(series, stations, args.closed_days, result.alarms, marks)
