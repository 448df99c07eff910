"""`countstream.read`: the reader of count files, as a function that returns a frame."""

import sys
from collections.abc import Iterable
from datetime import tzinfo
from io import IOBase
from os import PathLike
from typing import TYPE_CHECKING, Literal, Unpack, get_args, overload

import polars as pl

from countstream.streamer.contract.counts import WHOLE
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.spelling import shown
from countstream.streamer.contract.tables import counts_frame
from countstream.streamer.python.arguments import (
    FilePath,
    ReadingKeywords,
    errors_with_keywords,
    path_of,
    settings_of,
    warn,
    with_keywords,
)
from countstream.streamer.python.frames import AnyFrame, Library, in_library, is_frame
from countstream.streamer.readers import read_files
from countstream.streamer.tables.report import Report

if TYPE_CHECKING:
    import pandas as pd


@overload
def read(
    path: FilePath | Iterable[FilePath],
    *,
    timezone: str | tzinfo | None = None,
    library: Literal["polars"] = "polars",
    partial_hours: bool = False,
    verbose: bool = False,
    **settings: Unpack[ReadingKeywords],
) -> pl.DataFrame: ...


@overload
def read(
    path: FilePath | Iterable[FilePath],
    *,
    timezone: str | tzinfo | None = None,
    library: Literal["pandas"],
    partial_hours: bool = False,
    verbose: bool = False,
    **settings: Unpack[ReadingKeywords],
) -> "pd.DataFrame": ...


def read(
    path: FilePath | Iterable[FilePath],
    *,
    timezone: str | tzinfo | None = None,
    library: Library = "polars",
    partial_hours: bool = False,
    verbose: bool = False,
    **settings: Unpack[ReadingKeywords],
) -> AnyFrame:
    """Read the counts of a file, or of several, in whatever layout their agency publishes them.

    The frame has the columns station, category, time (UTC) and count, with a row for each hour. Finer counts are
    summed. The reader warns where it is unsure, for example about a column that may be the sum of others.

    Args:
        path: A CSV, Excel, Parquet or JSON file, an archive of them, or a list of such files.
        timezone: The stations' time zone, which times without an offset need.
        library: The kind of frame to give, "polars" or "pandas".
        partial_hours: Also give the hours that were counted only in part, and the column covered_minutes.
        verbose: Print what was understood and what was set aside, to standard error.
        **settings: The settings for reading files, such as count_columns or date_order.

    Raises:
        InputError: The file cannot be read or understood, or a setting is bad.

    Example:
        >>> import pathlib, countstream
        >>> lines = ["Datum;Zeit;Hardbrücke", "13.05.2024;08:00;412", "13.05.2024;09:00;388"]
        >>> _ = pathlib.Path("export.csv").write_text("\\n".join(lines), encoding="utf-8")
        >>> counts = countstream.read("export.csv", timezone="Europe/Zurich")
        >>> print(counts.write_csv(datetime_format="%F %R %Z"), end="")
        station,category,time,count
        Hardbrücke,all,2024-05-13 06:00 UTC,412
        Hardbrücke,all,2024-05-13 07:00 UTC,388
    """
    if library not in get_args(Library):
        raise InputError(f'library must be "polars" or "pandas", not {shown(library)}')
    # A frame and an open file are both iterable, so their columns or lines would be mistaken for file names.
    if is_frame(path) or isinstance(path, IOBase):
        raise TypeError(f"expected the path of a file, not a {type(path).__name__}; countstream.replay takes a frame")
    paths = [path_of(each) for each in ([path] if isinstance(path, str | PathLike) else path)]
    if not paths:
        raise InputError("the list of files is empty")

    def show(report: Report, summary: str) -> None:
        if verbose:
            print(with_keywords(report.text(summary)), file=sys.stderr)
        for warning in report.warnings:
            warn(f"{report.origin}: {warning}")

    with errors_with_keywords():
        chosen = settings_of(settings, ReadingKeywords.__annotations__, timezone=timezone)
        counts, _ = read_files(paths, chosen, chosen.load_stations(), show)
    covered = pl.lit(WHOLE) if counts.covered is None else pl.Series(counts.covered)
    frame = counts_frame(counts).with_columns(covered_minutes=covered.cast(pl.Int32))
    return in_library(frame if partial_hours else frame.filter(covered_minutes=WHOLE).drop("covered_minutes"), library)
