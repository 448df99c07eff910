"""Writes a replay's results as CSV or Parquet. One chunk is in memory at a time, and a file appears only when whole."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
from numpy.typing import NDArray

from countstream.kernels.text import Layout, phrases, render_whole
from countstream.streamer.contract.counts import SeriesKey
from countstream.streamer.contract.frames import estimates_frame
from countstream.streamer.contract.results import ESTIMATE, joined
from countstream.streamer.contract.tables import write_csv
from countstream.streamer.wire.outgoing import ESTIMATE_ENDINGS, ESTIMATE_NUMBERS, estimate_rows

ROW_GROUP_ROWS = 250_000  # For Parquet, chunks are joined until they have this many rows.


def write_table(chunks: Iterable[pl.DataFrame], path: Path) -> None:
    """Write the frames as one file, in CSV or Parquet according to the path's suffix."""
    with _atomic_write(path) as draft:
        if path.suffix == ".csv":
            with draft.open("wb") as target:
                for number, chunk in enumerate(chunks):
                    write_csv(chunk, target, header=number == 0)
            return
        files = []
        for number, chunk in enumerate(chunks):
            files.append(draft.with_name(f"{number}.part"))
            chunk.write_parquet(files[-1], compression="snappy")
        if len(files) == 1:
            files[0].replace(draft)
        else:
            pl.scan_parquet(files, glob=False).sink_parquet(draft, compression="snappy")


def write_estimates(chunks: Iterable[NDArray[np.void]], keys: Sequence[SeriesKey], path: Path) -> None:
    """Write ESTIMATE rows to the same file that `write_table` would make of their frames.

    CSV is formatted by a kernel. That takes a fraction of the time that polars needs, because the numbers are known to
    be rounded. `keys` may grow while the chunks come.
    """
    if path.suffix != ".csv":
        write_table((estimates_frame(rows, keys) for rows in _row_groups(chunks)), path)
        return
    labels, decimals = phrases([b","] * len(ESTIMATE_NUMBERS)), np.array(list(ESTIMATE_NUMBERS.values()))
    tails, line_start = phrases([f",{','.join(ending)}\n".encode() for ending in ESTIMATE_ENDINGS]), cache(_line_start)
    with _atomic_write(path) as draft, draft.open("wb") as target:
        write_csv(estimates_frame(np.empty(0, ESTIMATE), keys), target)
        for rows in filter(len, chunks):
            first = int(rows["series"].min())
            heads = phrases([line_start(key) for key in keys[first : int(rows["series"].max()) + 1]])
            layout = Layout(heads, labels, decimals, tails, is_csv=True)
            target.write(render_whole(layout, estimate_rows(rows, rows["series"] - np.int64(first)))[0].data)


def _line_start(key: SeriesKey) -> bytes:
    """Give the station and the category with which each of a series' CSV lines begins."""
    write_csv(pl.DataFrame([key._asdict()]), line := BytesIO(), header=False)
    return line.getvalue()[:-1] + b","


def _row_groups(chunks: Iterable[NDArray[np.void]]) -> Iterator[NDArray[np.void]]:
    """Join the chunks into larger groups. There is at least one group, though it may be empty."""
    group, size = list[NDArray[np.void]](), 0
    for rows in chunks:
        if size >= ROW_GROUP_ROWS:
            yield joined(group)
            group, size = [], 0
        group.append(rows)
        size += len(rows)
    yield joined(group)


@contextmanager
def _atomic_write(path: Path) -> Iterator[Path]:
    """Give a temporary path to write to, and rename that file to `path` if the block succeeds."""
    with TemporaryDirectory(dir=path.parent, prefix=".writing-") as scratch:
        yield (draft := Path(scratch, path.name))
        draft.replace(path)
