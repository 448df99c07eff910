"""The objects that `replay` and an `Estimator` return, and how they display in a notebook.

Each frame is built when it is first asked for.
"""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from functools import cached_property
from html import escape
from numbers import Integral
from typing import TYPE_CHECKING, Generic, NoReturn, cast

import numpy as np
import polars as pl
from numpy.typing import NDArray

from countstream.streamer.contract.counts import Mark, SeriesKey
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.frames import (
    alarms_frame,
    daily_forecasts_frame,
    estimates_frame,
    forecasts_frame,
    rejections_frame,
)
from countstream.streamer.contract.results import FORECAST, STATUSES, Output, joined
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine.engine import Engine
from countstream.streamer.engine.outlook import MOST_HOURS
from countstream.streamer.offline.options import CLOSED_DAYS
from countstream.streamer.python.arguments import FilePath, path_of, warn
from countstream.streamer.python.frames import Frame, Library, in_library
from countstream.streamer.tables.report import several

if TYPE_CHECKING:  # The statistics and the report are slow to import, and so wait until they are asked for.
    from countstream.streamer.offline.yearly import annual

MOST_DAYS = MOST_HOURS // 24

SHOWN_ROWS = 10
_WRAPPED_COLUMNS = ("message", "reason", "problem")  # The text of these columns may run over several lines.


class _Frames(Generic[Frame]):
    def __init__(self, library: Library) -> None:
        self._library = library

    def _in_users_library(self, frame: pl.DataFrame) -> Frame:
        return cast(Frame, in_library(frame, self._library))


class Statistics(_Frames[Frame]):
    """The tables of the command `stats`. A row whose category is null is for the total of its station."""

    def __init__(self, tables: "annual.Statistics", library: Library, stations: Stations) -> None:
        super().__init__(library)
        self._tables, self._stations = tables, stations

    @cached_property
    def annual(self) -> Frame:
        """Each year's annual average daily traffic (AADT) with its interval, and its other figures."""
        return self._in_users_library(self._tables.annual)

    @cached_property
    def monthly(self) -> Frame:
        """Each month's average day."""
        return self._in_users_library(self._tables.monthly)

    @cached_property
    def daily(self) -> Frame:
        """Each local day's total."""
        return self._in_users_library(self._tables.daily)

    @cached_property
    def closures(self) -> Frame:
        """The long stretches of silence or of zeros, which the other tables leave out."""
        return self._in_users_library(self._tables.closures)

    @cached_property
    def quality(self) -> Frame:
        """Each year's hours that were counted, missing, replaced and suspect, and its alarms."""
        return self._in_users_library(self._tables.quality)

    @cached_property
    def weekdays(self) -> Frame:
        """Each year's traffic by the day of the week."""
        return self._in_users_library(self._tables.weekdays)

    @cached_property
    def hours(self) -> Frame:
        """Each year's traffic by the hour of the day."""
        return self._in_users_library(self._tables.hours)

    def write_report(self, path: FilePath, *, year: int | None = None) -> None:
        """Write the yearly report as one HTML file. By default it is about the latest year that most stations have."""
        from countstream.streamer.offline.report.yearly.page import yearly_report

        if year is not None:
            check_positive_integer("year", year)
        page = "".join(yearly_report(self._tables, self._stations, year))
        path_of(path).write_text(page, encoding="utf-8")

    def __repr__(self) -> str:
        return f"<{self._heading()}>"

    def _repr_html_(self) -> str:
        return as_html(self._heading(), {"annual": self._tables.annual})

    def _heading(self) -> str:
        tables = (f"{name} ({several(len(table), 'row')})" for name, table in self._tables._asdict().items())
        return f"Statistics: {', '.join(tables)}"


class Changes(_Frames[Frame]):
    """The estimates and alarms that one call of an estimator has added or revised, and the counts that it refused."""

    def __init__(self, output: Output, library: Library) -> None:
        """`output` must have each hour and each alarm once, with its estimates sorted."""
        super().__init__(library)
        self._keys, self._rejections = list(output.keys), output.rejections
        self._rows, self._alarms = output.estimates, output.alarms
        if failures := output.failures:
            warn(f"countstream failed {several(len(failures), 'time')}; please report this:\n{failures[0].trace}")

    @cached_property
    def estimates(self) -> Frame:
        """A row for each hour, with its latest revision, in order of station, category and time.

        The column `value` is the count to use, and `status` says whether it was observed, imputed or replaced.
        """
        return self._in_users_library(estimates_frame(self._rows, self._keys))

    @cached_property
    def alarms(self) -> Frame:
        """A row for each alarm, with its latest revision. Its `end` is null while it is open."""
        return self._in_users_library(alarms_frame(self._alarms))

    @cached_property
    def rejections(self) -> Frame:
        """The counts that were not used, each with its `reason`."""
        return self._in_users_library(rejections_frame(self._rejections))

    def __repr__(self) -> str:
        return f"<{self._heading()}>"

    def _repr_html_(self) -> str:
        alarms = alarms_frame(self._alarms).sort(pl.col("end").is_null(), "start", descending=True)
        tables = {
            "Series, with the most filled hours first": series_summary(estimates_frame(self._rows, self._keys)),
            "Alarms, with the open and the latest first": alarms.select(
                "station", "category", "kind", "severity", "start", "end", "message"
            ),
            "Rejections": rejections_frame(self._rejections),
        }
        return as_html(self._heading(), tables)

    def _heading(self) -> str:
        observed, imputed, replaced = np.bincount(self._rows["status"], minlength=len(STATUSES)).tolist()
        still_open = sum(alarm.end is None for alarm in self._alarms)
        return (
            f"{type(self).__name__}: {np.count_nonzero(np.bincount(self._rows['series'])):,} series; "
            f"{several(observed, 'hour')} observed, {imputed:,} imputed and {replaced:,} replaced; "
            f"{several(len(self._alarms), 'alarm')}, {still_open:,} open; {several(len(self._rejections), 'rejection')}"
        )


class Result(Changes[Frame]):
    """Every estimate and alarm of a replay, and what follows from them. See `countstream.replay` for an example."""

    def __init__(
        self, output: Output, library: Library, engine: Engine, stations: Stations, marks: Sequence[Mark]
    ) -> None:
        super().__init__(output, library)
        self._engine, self._stations, self._marks = engine, stations, marks

    def forecast(self, days: int = 7, *, daily: bool = False) -> Frame:
        """Forecast each hour of up to 28 days after the last count, with a 90% interval.

        With `daily`, a row is the total of a whole local day. A series that is too new or has ended has no rows.
        """
        return self._in_users_library(forecasts(self._engine, self._stations, days, daily))

    def stats(self, *, closed_days: int = CLOSED_DAYS) -> Statistics[Frame]:
        """Return the annual, monthly and daily figures. More than `closed_days` of silence or zeros is a closure."""
        from countstream.streamer.offline.yearly.annual import network_statistics

        check_positive_integer("closed_days", closed_days)
        series = split_by_series(self._rows, self._keys)
        tables = network_statistics(series, self._stations, closed_days, self._alarms, self._marks)
        return Statistics(tables, self._library, self._stations)

    def write_report(self, path: FilePath) -> None:
        """Write the dashboard as one HTML file, which needs no server."""
        from countstream.streamer.web.report import write_report
        from countstream.streamer.web.views.past import Past

        past = Past(before=int(self._engine.overview().first.max(initial=0)))
        past.add(self._rows, self._keys)
        past.alarms = self._alarms
        write_report(path_of(path), self._engine, self._stations, beside_tables=False, past=past)

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Result cannot be pickled or copied; keep its frames, such as estimates, or its stats()")


def latest_revisions(rows: NDArray[np.void], keys: Sequence[SeriesKey]) -> NDArray[np.void]:
    """Keep the last of each hour's ESTIMATE rows, and sort them by station, category and time."""
    rank = np.argsort(sorted(range(len(keys)), key=keys.__getitem__))
    sort_key = rank[rows["series"]] << 33 | rows["time"]  # Seconds since 1970 fit 33 bits.
    order = np.argsort(sort_key, kind="stable")
    return np.asarray(rows.take(order[np.diff(sort_key[order], append=-1) != 0]))


def split_by_series(rows: NDArray[np.void], keys: Sequence[SeriesKey]) -> list[tuple[SeriesKey, NDArray[np.void]]]:
    """Split ESTIMATE rows by series. The rows of each series must be adjacent."""
    parts = np.split(rows, np.flatnonzero(np.diff(rows["series"])) + 1)
    return [(keys[part["series"][0]], part) for part in parts if len(part)]


def concatenate_sorted(parts: Iterable[NDArray[np.void]], keys: Sequence[SeriesKey]) -> NDArray[np.void]:
    """Concatenate arrays of ESTIMATE rows in order of station, category and time, copying each row only once."""
    stretches = [stretch for part in parts for stretch in split_by_series(part, keys)]
    return joined([rows for _, rows in sorted(stretches, key=lambda stretch: stretch[0])])


def forecasts(engine: Engine, stations: Stations, days: int, daily: bool) -> pl.DataFrame:
    """Return the hourly or daily forecasts of every series as one polars frame."""
    check_positive_integer("days", days, MOST_DAYS)
    parts = [np.empty(0, FORECAST)]
    for series in range(len(engine.keys)):
        if daily:  # The first whole day may start a day from now, and a day may have 25 hours.
            parts.append(engine.forecast(series, 24 * (days + 2)).days[:days])
        else:
            parts.append(engine.forecast(series, 24 * days).hours)
    rows = np.concatenate(parts)
    frame = daily_forecasts_frame(rows, engine.keys, stations) if daily else forecasts_frame(rows, engine.keys)
    return frame.sort("station", "category", "time")


def check_positive_integer(name: str, number: object, most: int | None = None) -> None:
    if isinstance(number, bool) or not isinstance(number, Integral) or int(number) < 1 or (most and int(number) > most):
        raise InputError(f"{name} must be a whole number from 1{f' to {most}' if most else ' up'}, not {number!r}")


def series_summary(estimates: pl.DataFrame) -> pl.DataFrame:
    """Count each series' hours by status. The series with the most filled hours come first."""
    hours = [(pl.col("status") == status).sum().alias(status) for status in STATUSES]
    summary = estimates.group_by("station", "category", maintain_order=True).agg(
        pl.col("time").min().alias("first hour (UTC)"), pl.col("time").max().alias("last hour (UTC)"), *hours
    )
    return summary.sort(pl.col("imputed") + pl.col("replaced"), descending=True, maintain_order=True)


def as_html(heading: str, tables: Mapping[str, pl.DataFrame]) -> str:
    """Render tables for a notebook, escaping all text, since names and notes come from the user.

    The CSS classes stop MathJax from reading the text between two dollar signs as a formula.
    """
    shown = "".join(_table(caption, table) for caption, table in tables.items() if len(table))
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{escape(heading)}</strong></p>{shown}</div>'


def _table(caption: str, table: pl.DataFrame) -> str:
    if len(table) > SHOWN_ROWS:
        caption += f" ({SHOWN_ROWS} of {len(table):,})"
    head = "".join(f"<th{_style(column)}>{escape(column.name)}</th>" for column in table)
    styles = [_style(column) for column in table]
    body = ""
    for row in table.head(SHOWN_ROWS).rows():
        cells = zip(styles, map(_text, table.columns, row), strict=True)
        body += "<tr>" + "".join(f"<td{style}>{escape(text)}</td>" for style, text in cells) + "</tr>"
    return f"<p>{escape(caption)}</p><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _style(column: pl.Series) -> str:
    wrapping = "min-width: 20em" if column.name in _WRAPPED_COLUMNS else "white-space: nowrap"
    return f' style="text-align: {"right" if column.dtype.is_numeric() else "left"}; {wrapping}"'


def _text(column: str, value: object) -> str:
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M}"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 10 else f"{value:.3f}"
    if isinstance(value, int) and not isinstance(value, bool) and column != "year":
        return f"{value:,}"
    return "" if value is None else str(value)
