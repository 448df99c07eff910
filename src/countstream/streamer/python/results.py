"""What `replay` and an `Estimator` give back. Each frame is made when it is first asked for."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Generic, NoReturn, cast

import numpy as np
import polars as pl

from countstream.streamer.contract.counts import Mark
from countstream.streamer.contract.frames import alarms_frame, estimates_frame, rejections_frame
from countstream.streamer.contract.results import STATUSES, Output
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine.engine import Engine
from countstream.streamer.offline.options import CLOSED_DAYS
from countstream.streamer.python.answers import by_series, check_whole, forecasts
from countstream.streamer.python.display import as_html, series_summary
from countstream.streamer.python.frames import Frame, Library, in_library
from countstream.streamer.python.keywords import FilePath, path_of, warn
from countstream.streamer.tables.report import several

if TYPE_CHECKING:  # The statistics and the report are slow to import, and so wait until they are asked for.
    from countstream.streamer.offline.yearly import annual


class _Frames(Generic[Frame]):
    def __init__(self, library: Library) -> None:
        self._library = library

    def _given(self, frame: pl.DataFrame) -> Frame:
        return cast(Frame, in_library(frame, self._library))


class Statistics(_Frames[Frame]):
    """The tables of the command `stats`. A row whose category is null is for the total of its station."""

    def __init__(self, tables: "annual.Statistics", library: Library, stations: Stations) -> None:
        super().__init__(library)
        self._tables, self._stations = tables, stations

    @cached_property
    def annual(self) -> Frame:
        """Each year's annual average daily traffic (AADT) with its interval, and its other figures."""
        return self._given(self._tables.annual)

    @cached_property
    def monthly(self) -> Frame:
        """Each month's average day."""
        return self._given(self._tables.monthly)

    @cached_property
    def daily(self) -> Frame:
        """Each local day's total."""
        return self._given(self._tables.daily)

    @cached_property
    def closures(self) -> Frame:
        """The long stretches of silence or of zeros, which the other tables leave out."""
        return self._given(self._tables.closures)

    @cached_property
    def quality(self) -> Frame:
        """Each year's hours that were counted, missing, replaced and suspect, and its alarms."""
        return self._given(self._tables.quality)

    @cached_property
    def weekdays(self) -> Frame:
        """Each year's traffic by the day of the week."""
        return self._given(self._tables.weekdays)

    @cached_property
    def hours(self) -> Frame:
        """Each year's traffic by the hour of the day."""
        return self._given(self._tables.hours)

    def write_report(self, path: FilePath, *, year: int | None = None) -> None:
        """Write the yearly report as one HTML file. By default it is about the latest year that most stations have."""
        from countstream.streamer.offline.report.yearly.page import yearly_report

        if year is not None:
            check_whole("year", year)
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
        """The output has each hour and each alarm once, and its estimates are in order."""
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
        return self._given(estimates_frame(self._rows, self._keys))

    @cached_property
    def alarms(self) -> Frame:
        """A row for each alarm, with its latest revision. Its `end` is null while it is open."""
        return self._given(alarms_frame(self._alarms))

    @cached_property
    def rejections(self) -> Frame:
        """The counts that were not used, each with its `reason`."""
        return self._given(rejections_frame(self._rejections))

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
        return self._given(forecasts(self._engine, self._stations, days, daily))

    def stats(self, *, closed_days: int = CLOSED_DAYS) -> Statistics[Frame]:
        """Give the annual, monthly and daily figures. Over `closed_days` of silence or of zeros are a closure."""
        from countstream.streamer.offline.yearly.annual import network_statistics

        check_whole("closed_days", closed_days)
        series = by_series(self._rows, self._keys)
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
