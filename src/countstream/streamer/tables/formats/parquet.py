"""Reads Parquet files with polars, in batches, after a trial in a subprocess that a damaged file may crash."""

import subprocess
import sys
from typing import IO

import polars as pl

from countstream.streamer.contract.errors import InputError
from countstream.streamer.tables.report import Report
from countstream.streamer.tables.table import MAX_CELLS, ColumnsBuilder, Table, check_size

BATCH_CELLS = 8_000_000

_TRIAL = f"""
import sys, polars as pl
sys.stdin.buffer.seek(0)
scan = pl.scan_parquet(sys.stdin.buffer)
rows, width = scan.select(pl.len()).collect().item(), len(scan.collect_schema())
for start in range(0, rows if rows * width <= {MAX_CELLS} else 0, {BATCH_CELLS} // width):
    scan.slice(start, {BATCH_CELLS} // width).collect()
"""


def read_parquet(file: IO[bytes], report: Report) -> Table:
    _try_in_subprocess(file)
    builder = ColumnsBuilder()
    try:
        scan = pl.scan_parquet(file)
        schema = scan.collect_schema()
        unusable = [name for name, kind in schema.items() if kind.is_nested() or kind in (pl.Binary, pl.Duration)]
        for name in unusable:
            report.set_aside(f"the column {name!r}", f"it holds {schema[name]}")
        rows = scan.select(pl.len()).collect().item()
        check_size(rows, len(schema))
        usable = scan.select(pl.selectors.by_name(set(schema) - set(unusable)) & pl.selectors.all())
        step = BATCH_CELLS // max(len(schema), 1)
        for start in range(0, rows, step):
            builder.add(usable.slice(start, step).collect())
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"is damaged Parquet: {str(error).splitlines()[0]}") from None
    return Table(builder.columns(), first_line=1)


def _try_in_subprocess(file: IO[bytes]) -> None:
    """Reads the file in another process first, since a damaged length makes polars abort, which nothing can catch."""
    trial = subprocess.run([sys.executable, "-P", "-c", _TRIAL], stdin=file, capture_output=True, check=False)
    file.seek(0, 2)  # the other process moved the position behind the back of this one's buffer
    file.seek(0)
    if trial.returncode not in (0, 1):  # 1 is an exception, which the real reading will explain
        reason = trial.stderr.decode(errors="replace").strip().partition("\n")[0]
        raise InputError(f"is damaged Parquet: {reason or 'the Parquet library crashed on it'}")
