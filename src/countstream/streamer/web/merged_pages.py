"""Merges the partitions' pages of a list into one HTTP response, as JSON or CSV, with a link to the next page."""

import io
from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple, TypeVar
from urllib.parse import quote, urlencode

import msgspec
import numpy as np
import polars as pl
from aiohttp import hdrs, web
from numpy.typing import NDArray

from countstream.streamer.contract.counts import SeriesKey
from countstream.streamer.contract.tables import write_csv
from countstream.streamer.web.partition_pages import HourPosition, SeriesRows
from countstream.streamer.web.queries import PageQuery, RowsQuery, encode_cursor
from countstream.streamer.web.scatter_gather import Answers

MISSING_HEADER = "Countstream-Missing-Partitions"

Position = TypeVar("Position", bound=tuple[str | int, ...])


class RowKind(NamedTuple):
    """A kind of array row that has a `series` and a `time`, and the functions that write it as JSON and as a frame."""

    dtype: np.dtype[np.void]
    as_json: Callable[[NDArray[np.void], Sequence[SeriesKey]], list[bytes]]
    as_frame: Callable[[NDArray[np.void], Sequence[SeriesKey]], pl.DataFrame]


def entries_page(
    request: web.Request, query: PageQuery, answers: Answers[list[tuple[Position, bytes]]]
) -> web.Response:
    """Merge entries that are already JSON, in the order of their positions."""
    entries = sorted(chain(*answers.parts.values()))
    following = entries[query.page_size][0] if len(entries) > query.page_size else None
    return _json_page(request, query, [entry for _, entry in entries[: query.page_size]], following, answers.missing)


def rows_page(
    kind: RowKind, request: web.Request, query: RowsQuery, answers: Answers[list[SeriesRows]]
) -> web.Response:
    """Merge array rows in the order of series and time."""
    keys, rows, partitions = _merged_rows(answers.parts, kind.dtype)
    following = None
    if len(rows) > (limit := query.page_size):
        station, category = keys[rows["series"][limit]]
        following = HourPosition(station, category, int(rows["time"][limit]), int(partitions[limit]))
    if query.format == "csv":
        return _csv_page(request, query, kind.as_frame(rows[:limit], keys), following, answers.missing)
    return _json_page(request, query, kind.as_json(rows[:limit], keys), following, answers.missing)


def _merged_rows(
    parts: dict[int, list[SeriesRows]], dtype: np.dtype[np.void]
) -> tuple[list[SeriesKey], NDArray[np.void], NDArray[np.int64]]:
    """Return the sorted keys, the rows in the order of the list, and the partition of each row."""
    runs = [(partition, run) for partition, part in parts.items() for run in part]
    keys = sorted({run.key for _, run in runs})
    numbers = {key: number for number, key in enumerate(keys)}  # each partition numbers its own series
    lengths = np.array([len(run.rows) // dtype.itemsize for _, run in runs], np.int64)
    rows = np.frombuffer(bytearray().join(run.rows for _, run in runs), dtype)
    rows["series"] = np.repeat([numbers[run.key] for _, run in runs], lengths)
    partitions = np.repeat(np.array([partition for partition, _ in runs], np.int64), lengths)
    order = np.lexsort((partitions, rows["time"], rows["series"]))
    return keys, rows[order], partitions[order]


def _json_page(
    request: web.Request, query: PageQuery, entries: list[bytes], following: object, missing: dict[int, str]
) -> web.Response:
    page: dict[str, object] = {
        request.path.removeprefix("/"): list(map(msgspec.Raw, entries)),
        "next": None if following is None else _link(request, following),
    }
    if missing or query.scope == "all":
        page["missing_partitions"] = missing_entries(missing)
    return web.Response(
        body=msgspec.json.encode(page), content_type="application/json", headers=missing_header(missing)
    )


def _csv_page(
    request: web.Request, query: PageQuery, frame: pl.DataFrame, following: object, missing: dict[int, str]
) -> web.Response:
    list_name = request.path.removeprefix("/")
    filename = quote(f"{query.station or list_name}.csv", safe="")
    headers = missing_header(missing)
    headers[hdrs.CONTENT_DISPOSITION] = f"attachment; filename=\"{list_name}.csv\"; filename*=UTF-8''{filename}"
    if following is not None:
        headers[hdrs.LINK] = f'<{_link(request, following)}>; rel="next"'
    table = io.BytesIO()
    write_csv(frame, table)
    return web.Response(body=table.getvalue(), content_type="text/csv", charset="utf-8", headers=headers)


def missing_entries(missing: dict[int, str]) -> list[dict[str, object]]:
    return [{"partition": number, "reason": reason} for number, reason in missing.items()]


def missing_header(missing: dict[int, str]) -> dict[str, str]:
    return {MISSING_HEADER: ", ".join(map(str, missing))} if missing else {}


def _link(request: web.Request, position: object) -> str:
    """Link to the page at `position`. It has no host, because behind a proxy the daemon does not know its own URL."""
    return f"{request.path}?{urlencode({**request.query, 'cursor': encode_cursor(position)})}"
