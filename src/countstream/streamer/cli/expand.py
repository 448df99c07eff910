"""Estimate the annual average daily traffic (AADT) at sites that were counted only briefly.

A short count may last hours, days or weeks. It is expanded to a year with the help of permanent counters, which must
cover that year. The results go to standard output as CSV, each with a 90% interval.

Example:
  countstream expand short.csv --reference permanent.csv --timezone Europe/Zurich
"""

import argparse
import sys
from dataclasses import replace
from typing import TYPE_CHECKING

from countstream.streamer.cli import options
from countstream.streamer.cli.inputs import (
    given_marks,
    refuse_corrections,
    stations_with_state,
    stored_counts,
    whole_hours_of,
)
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.spelling import shown
from countstream.streamer.settings import Settings
from countstream.streamer.settings.calendar import CalendarSettings
from countstream.streamer.settings.reading import ReadingSettings

if TYPE_CHECKING:
    from countstream.streamer.offline.expansion.site import AxleFactor, Expansion

GROUPS = (CalendarSettings, ReadingSettings)
PROBLEMS_SHOWN = 10
LEAST_AXLE_FACTOR = 0.1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_files(parser, "Files of short counts")
    permanent = parser.add_mutually_exclusive_group(required=True)
    permanent.add_argument(
        "--reference", nargs="+", action="extend", metavar="FILE", help="Files of counts from the permanent counters."
    )
    options.add_state(permanent.add_argument, instead_of="--reference")
    options.add_keep_faults(parser, "the short counts")
    parser.add_argument(
        "--axle-factor",
        type=float,
        metavar="X",
        help="If the short counts are of axles: the number of vehicles per axle counted, such as 0.45, or 0.9 for "
        "pairs of axles.",
    )
    parser.add_argument(
        "--axle-margin",
        type=float,
        metavar="PERCENT",
        help="The 90%% margin of error of that factor at a site, in percent. It widens the interval. Default: 0.",
    )
    options.add_marks(parser)


def run(args: argparse.Namespace, settings: Settings) -> int:
    import polars as pl
    from tqdm import tqdm

    from countstream.streamer.contract.tables import write_csv
    from countstream.streamer.offline.expansion.references import References
    from countstream.streamer.offline.expansion.site import Expansion, expand
    from countstream.streamer.offline.hourly import by_station

    axles = _axle_factor(args.axle_factor, args.axle_margin)
    stations = stations_with_state(args.state, settings)
    short = whole_hours_of(args.files, settings, stations)
    permanent = (
        whole_hours_of(args.reference, settings, stations)
        if args.reference
        else stored_counts(args.state, settings, stations)
    )
    marks = given_marks(args, replace(short, keys=[*short.keys, *permanent.keys]), stations, settings)
    if args.state:
        refuse_corrections(marks, permanent)  # The daemon may have scaled or moved these counts already.
    references = References(by_station(permanent, stations, keep_faults=False, marks=marks))
    found = expand(by_station(short, stations, args.keep_faults, marks), references, axles)
    rows = list(tqdm(found, unit=" counts", disable=None, leave=False))
    answered = {(row.station, row.category) for row in rows}
    erased = {mark.station for mark in marks if mark.verdict == "erase"}
    unanswered = [key for key in short.keys if key not in answered and key.station not in erased]
    rows += [Expansion(*key, problem="it has no whole hour") for key in unanswered]
    write_csv(pl.DataFrame(rows, infer_schema_length=None).with_columns(pl.col(pl.Float64).round(1)), sys.stdout.buffer)
    _print_summary(rows)
    return 0


def _axle_factor(factor: float | None, percent: float | None) -> "AxleFactor":
    """Check --axle-factor and --axle-margin, and combine them."""
    from countstream.streamer.offline.expansion.site import AxleFactor

    if factor is None:
        if percent is not None:
            raise InputError("--axle-margin needs --axle-factor")
        return AxleFactor()
    if not LEAST_AXLE_FACTOR <= factor <= 1:
        raise InputError(
            f"--axle-factor must be from {LEAST_AXLE_FACTOR} to 1: it is vehicles over axles, "
            "such as 0.45 where a vehicle has 2.2 axles"
        )
    if percent is not None and not 0 <= percent <= 100:
        raise InputError("--axle-margin must be a percentage from 0 to 100")
    return AxleFactor(factor, (percent or 0.0) / 100)


def _print_summary(rows: list["Expansion"]) -> None:
    """Say how many counts were expanded and why others were not. Raise InputError if none was."""
    problems = [f"{shown(row.station)}, {shown(row.category)}: {row.problem}" for row in rows if row.problem]
    if not (expanded := sum(row.aadt is not None for row in rows)):
        raise InputError(f"no count could be expanded; {problems[0] if problems else 'there are none'}")
    more = [f"and {len(problems) - PROBLEMS_SHOWN:,} more"] if len(problems) > PROBLEMS_SHOWN else []
    summary = f"Expanded {expanded:,} of {len(rows):,} counts. AADT is the annual average daily traffic."
    print(summary, *problems[:PROBLEMS_SHOWN], *more, sep="\n  ", file=sys.stderr)
