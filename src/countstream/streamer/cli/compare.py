"""Compare a transport model's flows with the counts.

The comparison is given for each flow, for each screenline and as a summary. Each flow gets its GEH statistic (Geoffrey
E. Havers' measure of the difference between two hourly volumes), and a test that allows for the variation of the
counts.

The file of --flows has the columns station and flow. It may also have category, hours (local, such as 7-9 or 22-6) and
screenline. Names that are joined by + are added up.

Example:
  countstream compare counts.csv --timezone Europe/Zurich --flows model.csv
"""

import argparse
import sys
from datetime import date
from pathlib import Path

from countstream.streamer.cli import options
from countstream.streamer.cli.inputs import given_marks, observed_counts, refuse_corrections, stations_for
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.spelling import shown
from countstream.streamer.settings import Settings
from countstream.streamer.settings.calendar import CalendarSettings
from countstream.streamer.settings.reading import ReadingSettings

GROUPS = (CalendarSettings, ReadingSettings)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_files_or_state(parser)
    add = parser.add_argument
    add("--flows", type=Path, required=True, metavar="FILE.csv", help="A CSV file of the transport model's flows.")
    add(
        "--days",
        choices=("working", "all"),
        default="working",
        help="The days that the flows describe. Default: working.",
    )
    add("--from", dest="first", type=_day, default=date.min, metavar="DATE", help="The first day of counts to use.")
    add("--to", dest="last", type=_day, default=date.max, metavar="DATE", help="The last day of counts to use.")
    add("--out", type=Path, metavar="FILE.csv", help="Also write the comparison to this CSV file.")
    add("--report", type=Path, metavar="FILE.html", help="Also write an HTML page with the summary and scatter plots.")
    options.add_keep_faults(parser)
    options.add_marks(parser)


def run(args: argparse.Namespace, settings: Settings) -> int:
    import polars as pl

    from countstream.streamer.contract.tables import write_csv
    from countstream.streamer.offline.comparison import DaySelection, Network, compare, read_flows
    from countstream.streamer.offline.hourly import by_station
    from countstream.streamer.offline.report.comparison import comparison_page, comparison_text

    if args.first > args.last:
        raise InputError(f"--from {args.first} is after --to {args.last}")
    flows, stations = read_flows(args.flows, settings), stations_for(args, settings)
    counts = observed_counts(args, settings, stations)
    marks = given_marks(args, counts, stations, settings)
    if args.state:
        refuse_corrections(marks, counts)
    days = DaySelection(args.days == "working", args.first, args.last)
    network = Network(by_station(counts, stations, args.keep_faults, marks), counts.keys, days)
    if not network.stations:
        raise InputError("there are no counts to compare with")
    comparisons = compare(flows, network)
    if not any(each.days for each in comparisons):
        raise InputError(f"no flow could be compared; for {shown(comparisons[0].station)}: {comparisons[0].problem}")
    if args.out:
        rows = [each._asdict() | {"hours": str(each.hours)} for each in comparisons]
        write_csv(pl.DataFrame(rows, infer_schema_length=None).with_columns(pl.col(pl.Float64).round(4)), args.out)
        print(f"Wrote {args.out}", file=sys.stderr)
    if args.report:
        args.report.write_text("".join(comparison_page(comparisons)), "utf-8")
        print(f"Wrote {args.report}", file=sys.stderr)
    print(comparison_text(comparisons))
    return 0


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date like 2024-05-01") from None
