"""`GET /totals`: the traffic of each day, month or year, worked out as by the `stats` command."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl
from aiohttp import web
from numpy.typing import NDArray

from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.contract.counts import SeriesKey
from countstream.streamer.contract.limits import LATEST_TIME
from countstream.streamer.contract.results import DECIMALS
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine.engine import Engine
from countstream.streamer.offline.options import CLOSED_DAYS
from countstream.streamer.offline.totals import Completed, Totals, complete_station, period_totals, without_retired
from countstream.streamer.web.merged_pages import RowKind, rows_page
from countstream.streamer.web.partition_pages import SHARE_DECIMALS, HourPosition, SeriesRows
from countstream.streamer.web.queries import TotalsQuery
from countstream.streamer.web.scatter_gather import Answers

# A closure or a rare category shows only in a station's whole history, so all of that is read whatever the range.
# A partition takes no counts meanwhile, so it ends its page once it has read this many hours.
HOURS_PER_PAGE = 1_000_000
WHOLE_STATION = ""  # No category has this name, and it comes before all others.

_DECIMALS = {
    **dict.fromkeys(("total", "lower", "upper"), DECIMALS["value"]),
    **dict.fromkeys(("imputed_share", "suspect_share"), SHARE_DECIMALS),
}
# A row's `time` is its date, in days since 1970. A partition that ends its page early sends a last row of zeros, for
# the first station that it has not read. No real row has 0 hours.
_ROW = np.dtype(
    [("time", "i8"), ("series", "i4"), *((name, "f8") for name in _DECIMALS), ("hours", "i4"), ("complete", "?")]
)


def total_rows(
    engine: Engine, partition: int, stations: Stations, query: TotalsQuery, span: tuple[int, int], first: HourPosition
) -> list[SeriesRows]:
    """Read one partition's page, with one row more than a page holds. It stops early after HOURS_PER_PAGE."""
    members = defaultdict[str, dict[str, int]](dict)
    for series, key in enumerate(engine.keys):
        members[key.station][key.category] = series
    runs, wanted, hours_read = list[SeriesRows](), query.page_size + 1, 0
    for station in sorted({key.station for key in engine.keys if query.covers(key) and key.station >= first.station}):
        if hours_read >= HOURS_PER_PAGE:
            return [*runs, SeriesRows(SeriesKey(station, WHOLE_STATION), np.zeros(1, _ROW).tobytes())]
        estimates = {name: engine.estimates(series, 0, LATEST_TIME) for name, series in members[station].items()}
        hours_read += sum(map(len, estimates.values()))
        estimates = without_retired(station, estimates, engine.marks(station))
        for category, rows in _station_rows(Calendar.of(stations, station), estimates, query, span):
            if (key := SeriesKey(station, category)) >= first[:2]:
                # Rows are ordered by series, time and partition, so an earlier partition has sent the cursor's time.
                next_time = first.time + 1 if partition < first.partition else first.time
                resume = next_time if key == first[:2] else 0
                rows = rows[rows["time"] >= resume][:wanted]
                runs.append(SeriesRows(key, rows.tobytes()))
                if not (wanted := wanted - len(rows)):
                    return runs
    return runs


def totals_page(request: web.Request, query: TotalsQuery, answers: Answers[list[SeriesRows]]) -> web.Response:
    """Merge the partitions' pages, up to the first station at which any of them stopped early."""
    runs = [(run.key.station, np.frombuffer(run.rows, _ROW)) for part in answers.parts.values() for run in part]
    if stops := [station for station, rows in runs if not rows["hours"].all()]:
        before = sum(len(rows) for station, rows in runs if station < min(stops))
        query = query.model_copy(update={"limit": min(query.limit, before)})
    return rows_page(RowKind(_ROW, _as_json, _as_frame), request, query, answers)


def _station_rows(
    calendar: Calendar, estimates: Mapping[str, NDArray[np.void]], query: TotalsQuery, span: tuple[int, int]
) -> Iterator[tuple[str, NDArray[np.void]]]:
    if published := {category: rows for category, rows in estimates.items() if len(rows)}:
        station = complete_station(calendar, published, CLOSED_DAYS)
        is_asked_for = (span[0] <= station.timeline.times) & (station.timeline.times < span[1])
        for category, completed in ({WHOLE_STATION: station.total} | station.categories).items():
            if query.category in (None, category):
                within = Completed(*np.where(is_asked_for, completed, np.nan))
                yield category, _as_rows(period_totals(station.timeline, within, query.period))


def _as_rows(totals: Totals) -> NDArray[np.void]:
    rows = np.zeros(len(totals.date), _ROW)
    rows["time"], rows["hours"], rows["complete"] = totals.date.astype(np.int64), totals.hours, totals.complete
    for name, decimals in _DECIMALS.items():
        rows[name] = getattr(totals, name).round(decimals)
    return rows


def _as_frame(rows: NDArray[np.void], keys: Sequence[SeriesKey]) -> pl.DataFrame:
    names = pl.DataFrame(list(keys), {"station": pl.String, "category": pl.String}, orient="row")
    return names[rows["series"].copy()].with_columns(
        pl.col("category").replace(WHOLE_STATION, None),
        pl.Series("date", rows["time"].copy()).cast(pl.Date),
        *(pl.Series(name, rows[name].copy()) for name in (*_DECIMALS, "hours", "complete")),
    )


def _as_json(rows: NDArray[np.void], keys: Sequence[SeriesKey]) -> list[bytes]:
    return _as_frame(rows, keys).write_ndjson().encode().splitlines()
