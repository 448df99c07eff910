"""A replay's results on disk. One part is in memory at a time, and a file appears only once it is whole."""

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

ROW_GROUP_ROWS = 250_000


def write_table(parts: Iterable[pl.DataFrame], path: Path) -> None:
    """As CSV or Parquet, by the suffix."""
    with _draft(path) as draft:
        if path.suffix == ".csv":
            with draft.open("wb") as target:
                for number, part in enumerate(parts):
                    write_csv(part, target, header=number == 0)
            return
        files = []
        for number, part in enumerate(parts):
            files.append(draft.with_name(f"{number}.part"))
            part.write_parquet(files[-1], compression="snappy")
        if len(files) == 1:
            files[0].replace(draft)
        else:
            pl.scan_parquet(files, glob=False).sink_parquet(draft, compression="snappy")


def write_estimates(parts: Iterable[NDArray[np.void]], keys: Sequence[SeriesKey], path: Path) -> None:
    """The file is that of `write_table` for their frames. `keys` may grow while the parts come.

    The numbers have been rounded already, so they take a fraction of the time that polars needs for any float.
    """
    if path.suffix != ".csv":
        write_table((estimates_frame(rows, keys) for rows in _row_groups(parts)), path)
        return
    labels, decimals = phrases([b","] * len(ESTIMATE_NUMBERS)), np.array(list(ESTIMATE_NUMBERS.values()))
    tails, head_of = phrases([f",{','.join(ending)}\n".encode() for ending in ESTIMATE_ENDINGS]), cache(_head)
    with _draft(path) as draft, draft.open("wb") as target:
        write_csv(estimates_frame(np.empty(0, ESTIMATE), keys), target)
        for rows in filter(len, parts):
            first = int(rows["series"].min())
            heads = phrases([head_of(key) for key in keys[first : int(rows["series"].max()) + 1]])
            layout = Layout(heads, labels, decimals, tails, is_csv=True)
            target.write(render_whole(layout, estimate_rows(rows, rows["series"] - np.int64(first)))[0].data)


def _head(key: SeriesKey) -> bytes:
    """How its lines begin."""
    write_csv(pl.DataFrame([key._asdict()]), line := BytesIO(), header=False)
    return line.getvalue()[:-1] + b","


def _row_groups(parts: Iterable[NDArray[np.void]]) -> Iterator[NDArray[np.void]]:
    """There is at least one, though it may be empty."""
    group, size = list[NDArray[np.void]](), 0
    for rows in parts:
        if size >= ROW_GROUP_ROWS:
            yield joined(group)
            group, size = [], 0
        group.append(rows)
        size += len(rows)
    yield joined(group)


@contextmanager
def _draft(path: Path) -> Iterator[Path]:
    with TemporaryDirectory(dir=path.parent, prefix=".writing-") as scratch:
        yield (draft := Path(scratch, path.name))
        draft.replace(path)
