"""`countstream.Estimator`: the engine as a Python object, which takes frames of counts and can be saved and loaded.

It keeps one partition's ledger in memory, and commits after each call, which is how a failed call is rolled back.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime, tzinfo
from importlib.util import find_spec
from typing import TYPE_CHECKING, Generic, NoReturn, Self, TypeVar, Unpack, cast
from weakref import finalize

from countstream.streamer.compiling import compile_engine
from countstream.streamer.contract.counts import OPEN_END, MarkKind
from countstream.streamer.contract.errors import FatalError, InputError
from countstream.streamer.contract.frames import alarms_frame
from countstream.streamer.contract.results import Output
from countstream.streamer.contract.stations import Stations
from countstream.streamer.offline.options import CLOSED_DAYS
from countstream.streamer.pipeline import Input, Rules
from countstream.streamer.python.arguments import (
    EngineKeywords,
    FilePath,
    add_mark,
    errors_with_keywords,
    path_of,
    settings_of,
)
from countstream.streamer.python.counts import counts_in
from countstream.streamer.python.frames import AnyFrame, Frame, Library, in_library, library_of
from countstream.streamer.python.results import (
    Changes,
    Result,
    Statistics,
    concatenate_sorted,
    forecasts,
    latest_revisions,
)
from countstream.streamer.replay.marks import MarksFile, check_marks
from countstream.streamer.settings.engine import EngineSettings
from countstream.streamer.store.file import StateFile
from countstream.streamer.store.ledger import Ledger
from countstream.streamer.store.metadata import calendar_records, stored_calendar
from countstream.streamer.store.saved_estimator import Saved, empty_state, estimator_record, load_state, save_state
from countstream.streamer.wire.fields import time_text

if TYPE_CHECKING:
    import typing_extensions

    # With a default, a type checker accepts `Estimator()` as well as `Estimator[polars.DataFrame]()`.
    Latest = typing_extensions.TypeVar("Latest", bound=AnyFrame, default=AnyFrame)
else:
    Latest = TypeVar("Latest")

BATCH_COUNTS = 50_000


class Estimator(Generic[Latest]):
    """The daemon's engine without the daemon. It takes one frame of counts after another, and says what each changed.

    A call that raises an exception, or is interrupted, leaves the estimator as it was. Methods that take no frame give
    frames of the library that `update` was last given, and polars before that. Use it from one thread at a time.

    Args:
        timezone: The stations' time zone, such as "Europe/Zurich". Without it the calendar runs on UTC, and times
            that have no zone are refused.
        holidays: The country or region of the public holidays and the weekend, such as "CH-ZH".
        **settings: The settings of the calendar and of the estimator, such as impute_days.

    Example:
        >>> import countstream, numpy as np, pandas as pd
        >>> hours = pd.date_range("2024-05-06", periods=21 * 24, freq="h")
        >>> traffic = np.random.default_rng(0).poisson(300 - 250 * np.cos(hours.hour / 24 * 2 * np.pi))
        >>> counts = pd.DataFrame({"Bridge": traffic}, index=hours)
        >>> estimator = countstream.Estimator(timezone="Europe/Zurich", holidays="CH-ZH")
        >>> estimator.update(counts[:-3])
        <Changes: 1 series; 501 hours observed, 0 imputed and 0 replaced; 0 alarms, 0 open; 0 rejections>
        >>> estimator.save("bridge.countstream")
        >>> estimator = countstream.Estimator.load("bridge.countstream")
        >>> estimator.update(counts[-1:]).estimates.status.tolist()
        ['imputed', 'imputed', 'observed']
        >>> changes = estimator.mark("Bridge", "faulty", "2024-05-20 06:00", "2024-05-20 18:00", note="Loop cut")
        >>> len(changes.estimates.query("status == 'replaced'"))
        12
    """

    def __init__(
        self, *, timezone: str | tzinfo | None = None, holidays: str | None = None, **settings: Unpack[EngineKeywords]
    ) -> None:
        with errors_with_keywords():
            chosen = settings_of(settings, EngineKeywords.__annotations__, timezone=timezone, holidays=holidays)
            self._start(empty_state(), chosen, chosen.load_stations(), "polars")

    def update(self, frame: Frame) -> Changes[Frame]:
        """Take a long or a wide frame of counts, as `countstream.replay` does, and return what it changed.

        The rows are taken in order of time. They may be late, and a different count for the same time is a correction.
        A row of the result supersedes any earlier one for its hour or its alarm.

        Raises:
            InputError: The frame is bad. None of its counts has been used.
        """
        library = library_of(frame)
        rows, rejections = counts_in(frame, self._stations)
        output = self._apply(rows[start : start + BATCH_COUNTS] for start in range(0, len(rows), BATCH_COUNTS))
        output.rejections[:0], self._library = rejections, library
        return Changes(output, library)

    def mark(
        self,
        station: str,
        mark: MarkKind,
        start: str | datetime | None = None,
        end: str | datetime | None = None,
        *,
        category: str | None = None,
        factor: float | None = None,
        hours: int | None = None,
        by: str | None = None,
        note: str | None = None,
    ) -> Changes[Latest]:
        """Record what is known about a station's hours, from `start` up to but not including `end`.

        Args:
            station: A station that has had counts.
            mark: "faulty" replaces the counts, and "genuine" keeps them. "scale" multiplies them by `factor`,
                and "move" puts them `hours` later. "retired" stops the filling. "clear" withdraws earlier marks.
                "erase" takes no times and forgets the station, so drop the rows that you have kept of it.
            start: A datetime, or text such as "2024-05-20 06:00". It is local to the station unless it has a zone.
            end: Without it, the mark holds until it is cleared.
            category: Without it, the mark is for all of the station's categories.
            factor: For "scale".
            hours: For "move". A negative number moves the counts earlier.
            by: Who gives the mark.
            note: Why it is given.

        Raises:
            InputError: The mark is bad, or the station has had no counts.
        """
        subject = {"station": station, "category": category, "mark": mark, "start": start, "end": end}
        return self._apply_mark(subject | {"factor": factor, "hours": hours, "by": by, "note": note}, "the mark")

    def acknowledge(self, alarm: str, *, by: str | None = None, note: str | None = None) -> Changes[Latest]:
        """Say that somebody is taking care of the open alarm with this id. Raises InputError if there is none."""
        return self._apply_mark({"alarm": alarm, "by": by, "note": note}, "the acknowledgement")

    @property
    def estimates(self) -> Latest:
        """The latest revision of every hour in the history, which covers the last `history_days`."""
        return self._result().estimates

    @property
    def alarms(self) -> Latest:
        """The latest revision of every alarm that is open or within the history."""
        return cast(Latest, in_library(alarms_frame(self._ledger.engine.alarms()), self._library))

    def forecast(self, days: int = 7, *, daily: bool = False) -> Latest:
        """Forecast each hour of up to 28 days after the last count, with a 90% interval.

        With `daily`, a row is the total of a whole local day. A series that is too new or has ended has no rows.
        """
        return cast(Latest, in_library(forecasts(self._ledger.engine, self._stations, days, daily), self._library))

    def stats(self, *, closed_days: int = CLOSED_DAYS) -> Statistics[Latest]:
        """Return the annual, monthly and daily figures of the hours that are kept, as `Result.stats` does."""
        return self._result().stats(closed_days=closed_days)

    def write_report(self, path: FilePath) -> None:
        """Write the dashboard as one HTML file, which needs no server."""
        self._result().write_report(path)

    def save(self, path: FilePath) -> None:
        """Write the estimator, with its settings and calendar, to one file that every later version can load.

        A file that is there already is replaced, but only once the new one is complete.
        """
        saved = Saved(self._ledger.rules.settings.model_dump(mode="json"), self._library)
        records = estimator_record(saved) | calendar_records(self._state, self._stations)
        with self._committing() as ledger:
            ledger.save(ledger.prepare_commit(None, records, checkpoint=True))
        save_state(self._state, path_of(path))

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Load a saved estimator, which continues exactly as the original would. Nothing in it is run as code.

        Raises:
            InputError: The file is damaged, is not a saved estimator, or is from a newer version of countstream.
        """
        state, saved = load_state(path_of(path))
        if unknown := saved.settings.keys() - EngineSettings.model_fields.keys():
            raise InputError(f"{path} has the setting {min(unknown)}, from a newer countstream: upgrade this one")
        library: Library = "pandas" if saved.library == "pandas" and find_spec("pandas") else "polars"
        estimator = cls.__new__(cls)
        try:
            estimator._start(state, EngineSettings.model_validate(saved.settings), stored_calendar(state), library)
        except FatalError as error:
            raise InputError(f"{path}: {error}") from error
        return estimator

    def __reduce__(self) -> NoReturn:
        raise TypeError("an Estimator cannot be pickled or copied; use its save and Estimator.load")

    def __repr__(self) -> str:
        engine, calendar = self._ledger.engine, self._stations
        reached = f"{len(engine.keys):,} series up to {time_text(engine.time)}" if engine.time else "no counts yet"
        return f"<Estimator: {reached}; timezone={calendar.timezone!r}, holidays={calendar.holidays!r}>"

    def _start(self, state: StateFile, settings: EngineSettings, stations: Stations, library: Library) -> None:
        finalize(self, state.close)
        self._state, self._stations, self._library = state, stations, library
        self._rules = Rules.of(settings, stations)
        self._open: Ledger | None = Ledger(state, self._rules, partitions=1)

    @property
    def _ledger(self) -> Ledger:
        """The open ledger. After a call that did not finish, it is rebuilt from the last commit."""
        if self._open is None:
            self._state.roll_back()
            self._open = Ledger(self._state, self._rules, partitions=1)
        return self._open

    @contextmanager
    def _committing(self) -> Iterator[Ledger]:
        """Lend out the ledger. If the block raises, the ledger is discarded, so the next use rolls back."""
        ledger, self._open = self._ledger, None
        yield ledger
        self._open = ledger

    def _apply(self, inputs: Iterable[Input]) -> Output:
        compile_engine(quiet=True)
        with self._committing() as ledger:
            output = Output.joined([ledger.apply(item) for item in inputs])
            ledger.save(ledger.prepare_commit(None, {}))
            output.estimates = latest_revisions(output.estimates, output.keys)
            output.alarms = list({alarm.id: alarm for alarm in output.alarms}.values())
        return output

    def _apply_mark(self, fields: Mapping[str, object], what: str) -> Changes[Latest]:
        found = MarksFile([], [])
        add_mark(found, fields, self._stations, f"{what} is refused")
        check_marks(found.marks, self._ledger.engine.keys)
        output = self._apply([*found.marks, *found.acknowledgements])
        if refused := [each for each in output.rejections if each.count is None]:
            raise InputError(f"{what} is refused: {refused[0].reason}")
        return Changes(output, self._library)

    def _result(self) -> Result[Latest]:
        engine = self._ledger.engine
        rows = concatenate_sorted(
            (engine.estimates(series, 0, OPEN_END) for series in range(len(engine.keys))), engine.keys
        )
        marks = [mark for name in sorted({key.station for key in engine.keys}) for mark in engine.marks(name)]
        return Result(Output(engine.keys, rows, engine.alarms()), self._library, engine, self._stations, marks)
