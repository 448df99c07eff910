"""Turns counts into a polars frame, and writes any frame as CSV that is safe to open in a spreadsheet."""

from io import BytesIO
from pathlib import Path
from typing import IO

import polars as pl

from countstream.streamer.contract.counts import NO_COUNT, Counts
from countstream.streamer.contract.names import FORMULA

TIME_FORMAT = "%Y-%m-%dT%H:%M:%SZ"


def counts_frame(counts: Counts) -> pl.DataFrame:
    """Build a frame with the columns station, category, time (in UTC) and count (null for a missing hour)."""
    keys = pl.DataFrame(list(counts.keys), {"station": pl.String, "category": pl.String}, orient="row")
    return keys[counts.key].with_columns(
        time=pl.Series(counts.time * 1_000_000).cast(pl.Datetime("us", "UTC")),
        count=pl.Series(counts.count).replace(NO_COUNT, None),
    )


def write_csv(frame: pl.DataFrame, target: Path | IO[bytes], *, header: bool = True) -> None:
    """Write CSV that is safe to open in a spreadsheet. Times without a zone are taken to be UTC."""
    safe = pl.DataFrame([_as_text(column) for column in frame])
    safe.columns = _guarded(pl.Series(frame.columns, dtype=pl.String)).to_list()
    if isinstance(target, Path):
        safe.write_csv(target, include_header=header)
    else:  # Python does the writing, since polars would report a closed pipe as any other failure
        written = BytesIO()
        safe.write_csv(written, include_header=header)
        target.write(written.getbuffer())


def _as_text(column: pl.Series) -> pl.Series:
    """Format times, and guard texts against formulas. Values recur in many rows, so each is handled only once."""
    if isinstance(column.dtype, pl.Datetime):
        times = column.unique()
        texts = (times.dt.convert_time_zone("UTC") if column.dtype.time_zone else times).dt.strftime(TIME_FORMAT)
        return column.replace_strict(times, texts, return_dtype=pl.String)
    if isinstance(column.dtype, pl.String | pl.Categorical | pl.Enum):
        column = column.cast(pl.String)
        return _guarded(column) if column.unique().str.contains(f"^{FORMULA}").any() else column
    return column


def _guarded(texts: pl.Series) -> pl.Series:
    return texts.str.replace(f"^({FORMULA})", "'${1}")
