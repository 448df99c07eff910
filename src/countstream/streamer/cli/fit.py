"""Fit statistical models to past counts, with standard errors and diagnostics.

The daily totals, the growth, the hourly profile and the main coefficients are printed. The full results are written to
fit.json and report.html, in the folder of --out.

Example:
  countstream fit counts.csv --timezone Europe/Zurich --model glm,zeger
"""

import argparse
import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, get_args

from countstream.streamer.cli import options
from countstream.streamer.cli.inputs import (
    given_marks,
    observed_counts,
    refuse_corrections,
    refuse_unknown,
    stations_for,
)
from countstream.streamer.contract.errors import InputError
from countstream.streamer.offline.options import CALENDAR_TERMS, DEFAULT_TERMS
from countstream.streamer.settings import Settings
from countstream.streamer.settings.calendar import CalendarSettings
from countstream.streamer.settings.fullfit import ModelName
from countstream.streamer.settings.reading import ReadingSettings

if TYPE_CHECKING:
    from countstream.streamer.contract.counts import Counts
    from countstream.streamer.offline.study.findings import Study
    from countstream.streamer.offline.study.station import Request

GROUPS = (CalendarSettings, ReadingSettings)
MODELS = get_args(ModelName)
DEFAULT_MODELS = ("glm", "zeger", "davis")
HIGHEST_ORDER = 48
MOST_DEFAULT_JOBS = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_files_or_state(parser)
    add = parser.add_argument
    add(
        "--model",
        type=_comma_separated,
        action="extend",
        metavar="NAME,...",
        help=f"The models to fit, with commas: any of {', '.join(MODELS)}; or all. "
        f"Default: {','.join(DEFAULT_MODELS)}.",
    )
    add("--out", type=Path, default=Path("fit"), metavar="DIR", help="The folder for the results. Default: fit.")
    add(
        "--station",
        action="append",
        default=[],
        metavar="NAME",
        help="Fit only this station. The flag may be repeated.",
    )
    add(
        "--category",
        action="append",
        default=[],
        metavar="NAME",
        help="Fit only this category. The flag may be repeated.",
    )
    add(
        "--terms",
        type=_comma_separated,
        default=DEFAULT_TERMS,
        metavar="TERM,...",
        help=f"The calendar terms of the regression, with commas: any of {', '.join(CALENDAR_TERMS)}; or auto, to "
        f"choose them for each series. Default: {','.join(DEFAULT_TERMS)}.",
    )
    add(
        "--covariates",
        type=Path,
        metavar="FILE.csv",
        help="A CSV file of further explanatory variables, such as the weather, by time or date.",
    )
    add(
        "--long-term",
        type=_comma_separated,
        default=(),
        metavar="TERM,...",
        help="For jlcss: the terms or covariates whose effect lasts, because it moves the latent intensity.",
    )
    add(
        "--order",
        type=int,
        metavar="N",
        help="The order of the latent autoregression. Default: chosen from the data for zeger, and 1 for davis.",
    )
    add("--seed", type=int, default=0, metavar="N", help="The random seed of mcem. Default: 0.")
    add(
        "--jobs",
        type=int,
        metavar="N",
        help=f"How many stations to fit at once. Default: one per core, up to {MOST_DEFAULT_JOBS}.",
    )
    options.add_keep_faults(parser)
    options.add_marks(parser)


def run(args: argparse.Namespace, settings: Settings) -> int:
    from tqdm import tqdm

    from countstream.streamer.contract.calendar import Calendar
    from countstream.streamer.contract.marks import without_erased
    from countstream.streamer.offline.hourly import StationCounts, rows_by_station
    from countstream.streamer.offline.report.fit_text import series_text
    from countstream.streamer.offline.study.station import study_station

    request, stations = _request(args, settings), stations_for(args, settings)
    counts = _selected_series(observed_counts(args, settings, stations), args.station, args.category)
    marks = given_marks(args, counts, stations, settings)
    if args.state:
        refuse_corrections(marks, counts)
    counts = without_erased(counts, marks)
    rows = rows_by_station(counts)
    args.out.mkdir(parents=True, exist_ok=True)

    def study(name: str) -> list["Study"]:
        return study_station(
            StationCounts.of(counts[rows[name]], Calendar.of(stations, name), args.keep_faults, marks), request
        )

    pool = ThreadPoolExecutor(args.jobs or min(os.cpu_count() or 1, MOST_DEFAULT_JOBS))  # the kernels release the GIL
    try:
        done = tqdm(pool.map(study, rows), total=len(rows), unit=" stations", disable=None, leave=False)
        studies = [each for station in done for each in station]
    finally:
        pool.shutdown(cancel_futures=True)
    _write(studies, args.out)
    print(*(series_text(each.findings) for each in studies), sep="\n")
    failures = [model.failure for each in studies for model in each.findings.models]
    if all(failures):
        raise InputError(f"nothing could be fitted: {failures[0] if failures else 'there are no counts'}")
    fitted = f"{failures.count(None)} of {len(failures)} fits succeeded"
    print(f"{fitted}. Wrote {args.out / 'fit.json'} and {args.out / 'report.html'}", file=sys.stderr)
    return 0


def _comma_separated(text: str) -> tuple[str, ...]:
    return tuple(word.strip().lower() for word in text.split(",") if word.strip())


def _request(args: argparse.Namespace, settings: Settings) -> "Request":
    """Check the options that choose the models and their terms, and collect them."""
    from countstream.streamer.offline.covariates import Covariates
    from countstream.streamer.offline.study.station import Request

    models, terms = args.model or DEFAULT_MODELS, None if args.terms == ("auto",) else args.terms
    covariates = Covariates.read(args.covariates, settings) if args.covariates else None
    refuse_unknown("model", models, [*MODELS, "all"])
    refuse_unknown("term", terms or (), CALENDAR_TERMS)
    refuse_unknown("long-term term", args.long_term, [*CALENDAR_TERMS, *(covariates.values if covariates else ())])
    if args.order is not None and not 0 <= args.order <= HIGHEST_ORDER:
        raise InputError(f"--order must be from 0 to {HIGHEST_ORDER}")
    if args.seed < 0 or (args.jobs is not None and args.jobs < 1):
        raise InputError("--seed must be 0 or more, and --jobs 1 or more")
    chosen = tuple(model for model in MODELS if model in models or "all" in models)
    return Request(chosen, terms, args.long_term, covariates, args.order, args.seed)


def _selected_series(counts: "Counts", stations: list[str], categories: list[str]) -> "Counts":
    import numpy as np

    refuse_unknown("station", stations, [key.station for key in counts.keys])
    refuse_unknown("category", categories, [key.category for key in counts.keys])
    wanted = [
        key.station in (stations or [key.station]) and key.category in (categories or [key.category])
        for key in counts.keys
    ]
    return counts if all(wanted) else counts[np.array(wanted)[counts.key]]


def _write(studies: list["Study"], folder: Path) -> None:
    from countstream.streamer.offline.report.fit_page import page
    from countstream.streamer.offline.study.findings import as_document

    document = as_document(series=[each.findings for each in studies])
    (folder / "fit.json").write_text(json.dumps(document, indent=1, ensure_ascii=False) + "\n", "utf-8")
    with (folder / "report.html").open("w", encoding="utf-8") as file:
        file.writelines(page(studies))
