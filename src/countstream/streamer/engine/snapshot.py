"""Saving and loading the engine's state, as named pieces of bytes.

A checkpoint gives only the pieces that have changed. Their names sort in the order in which they must be loaded:

    engine                     JSON: the format's version, the records' layouts, the timeline, and the future counts
    episode/NUMBER             JSON: an alarm
    series/S/a-name            JSON: station and category
    series/S/b-state           a Span and a Series record, and the number of weeks
    series/S/c-model           a Model record
    series/S/d-refit           JSON, a newline, and perhaps a Fit record: a refit that awaits its hour
    series/S/e-week/WEEK       168 Cell records, 168 Signal records, and 168 Correction records if a mark gave any
    station/S                  JSON: the marks of the station whose first series that is

Records are read by the names of their fields, so a new field needs no new format. `formats` has the other changes.
"""

import json
from collections.abc import Iterable
from dataclasses import asdict

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.history.cells import Cell, Correction, Signal
from countstream.kernels.history.pages import BLANK_PAGE, Span
from countstream.kernels.hours import NEVER, WEEK
from countstream.kernels.live.state import Series, Timeline
from countstream.kernels.model.parameters import Model
from countstream.kernels.records import Table, put, table
from countstream.kernels.refit.series import Fit
from countstream.streamer.contract.counts import HOUR, Mark, SeriesKey
from countstream.streamer.contract.errors import FatalError
from countstream.streamer.contract.results import Alarm
from countstream.streamer.engine import paged_history
from countstream.streamer.engine.admission import FutureCount, FutureCounts
from countstream.streamer.engine.alarms import AlarmManager
from countstream.streamer.engine.alarms.episodes import AlarmEpisode
from countstream.streamer.engine.formats import VERSION, Header, upgraded
from countstream.streamer.engine.layouts import Layout, check_readable, converted, dtype_of, layout_of, no_place_for
from countstream.streamer.engine.marks import Marks
from countstream.streamer.engine.refits import Refits, Result
from countstream.streamer.engine.state import State, blank_model, blank_series

RECORDS = {kind.__name__: kind.dtype for kind in (Span, Series, Model, Fit, Cell, Signal, Correction)}
LAYOUTS = {name: layout_of(dtype) for name, dtype in RECORDS.items()}


class _RecordReader:
    """Puts stored records into the state, converting them first if their layouts are `outdated`."""

    def __init__(self, state: State, layouts: dict[str, Layout], outdated: bool) -> None:
        self._state, self._outdated = state, outdated
        self._stored = {name: dtype_of(layout) if outdated else RECORDS[name] for name, layout in layouts.items()}
        for name, stored in self._stored.items() if outdated else ():
            check_readable(name, stored, RECORDS.get(name))
        self._series, self._model = blank_series(), blank_model()
        self._cells, self._signals = paged_history.blank_week(state.arrays.history)
        self.weeks: dict[int, int] = {}  # Each series should have this many weeks.
        self.with_model: set[int] = set()  # These series have had their model read.

    def state(self, s: int, piece: bytes) -> None:
        state, at = self._state, self._stored["Span"].itemsize
        put(state.arrays.history.spans, s, converted(piece[:at], self._stored["Span"], table(Span, 1)))
        put(state.arrays.series, s, converted(piece[at:-4], self._stored["Series"], self._series))
        self.weeks[s] = int.from_bytes(piece[-4:], "little")
        state.attach_to_station(s)
        series, span = state.arrays.series[s], state.arrays.history.spans[s]
        if series.started:  # `history_days` may have been lowered since the state was stored.
            span.first = max(span.first, (span.last // WEEK + 1) * WEEK - state.history_hours)
            state.calendars.cover(int(span.first), int(span.last))

    def model(self, s: int, piece: bytes) -> None:
        put(self._state.arrays.models, s, converted(piece, self._stored["Model"], self._model))
        self.with_model.add(s)

    def fit(self, piece: bytes) -> Table[Fit]:
        return converted(piece, self._stored["Fit"], table(Fit, 1)).copy()

    def week(self, s: int, week: int, piece: bytes) -> None:
        history, at = self._state.arrays.history, WEEK * self._stored["Cell"].itemsize
        cells = converted(piece[:at], self._stored["Cell"], self._cells)
        end = at + WEEK * self._stored["Signal"].itemsize
        signals = converted(piece[at:end], self._stored["Signal"], self._signals)
        if week >= history.spans["first"][s] // WEEK:
            page = paged_history.insert_week(history, s, week, cells, signals)
            history.pages[page].changed = self._outdated
            if len(piece) > end:
                corrections = converted(piece[end:], self._stored["Correction"], table(Correction, WEEK))
                put(history.corrections, page, corrections[None])


class Snapshots:
    """Remembers which pieces are stored, so that a checkpoint can give the changes and the deletions."""

    def __init__(self, state: State, manager: AlarmManager, refits: Refits, future: FutureCounts, marks: Marks) -> None:
        self._state, self._alarms, self._refits, self._future, self._marks = state, manager, refits, future, marks
        self._weeks: list[set[int]] = []  # The stored weeks of each stored series.
        self._stored_refits: set[int] = set()
        self._stored_episodes: set[int] = set()
        self._stored_marks: dict[str, str] = {}  # The station of each stored piece of marks, by name.
        self._reassigned: set[int] = set()  # These rows have gone to other series since the last checkpoint.

    def renumber(self, numbers: NDArray[np.int32]) -> None:
        """Note the rows that `State.drop` has changed, so that their pieces are written anew."""
        self._reassigned.update(np.flatnonzero(numbers != np.arange(len(numbers))).tolist())

    def changes(self) -> dict[str, bytes | None]:
        """Give the pieces that have changed since the last call or load, with None for those to delete."""
        state, manager, refits, marks = self._state, self._alarms, self._refits, self._marks
        refits.await_all()
        header: Header = {
            "version": VERSION,
            "layouts": LAYOUTS,
            "series": len(state.keys),
            "episodes": len(manager.episodes),
            "marked": len(marks.by_station),
            "next_episode": manager.next_number,
            "timeline": {name: state.arrays.timeline[name].tolist()[0] for name in Timeline.dtype.names or ()},
            "held": list(self._future.counts),
        }
        pieces: dict[str, bytes | None] = {"engine": _json(header)}
        pieces |= self._episode_changes()
        for s in range(len(state.keys)):
            pieces |= {f"series/{s:07}/{name}": piece for name, piece in self._series_changes(s).items()}
        for s in range(len(state.keys), len(self._weeks)):  # These rows are no longer in use.
            names = ["a-name", "b-state", "c-model", *["d-refit"] * (s in self._stored_refits)]
            names += [f"e-week/{week:05}" for week in sorted(self._weeks[s])]
            pieces |= dict.fromkeys(f"series/{s:07}/{name}" for name in names)
        del self._weeks[len(state.keys) :]
        pieces |= self._marks_changes()
        for changed in (manager.changed, refits.installed, marks.changed, self._reassigned):
            changed.clear()
        state.arrays.history.pages["changed"][: state.arrays.history.pool[0].pages.used] = False
        self._stored_refits = set(refits.results)
        return pieces

    def _episode_changes(self) -> dict[str, bytes | None]:
        manager, pieces = self._alarms, dict[str, bytes | None]()
        for number in sorted(manager.changed):
            if number in manager.episodes:
                pieces[f"episode/{number:012}"] = _json(asdict(manager.episodes[number]))
                self._stored_episodes.add(number)
            elif number in self._stored_episodes:
                pieces[f"episode/{number:012}"] = None
                self._stored_episodes.remove(number)
        return pieces

    def _marks_changes(self) -> dict[str, bytes | None]:
        marks, stored = self._marks, self._stored_marks
        self._stored_marks = {f"station/{self._state.members[station][0]:07}": station for station in marks.by_station}
        pieces: dict[str, bytes | None] = {name: None for name in stored if name not in self._stored_marks}
        for name, station in self._stored_marks.items():
            if station in marks.changed or stored.get(name) != station:
                entries = [{"mark": asdict(mark)} for mark in marks.by_station[station]]
                pieces[name] = _json({"station": station, "marks": entries})
        return pieces

    def _series_changes(self, s: int) -> dict[str, bytes | None]:
        arrays, history, pieces = self._state.arrays, self._state.arrays.history, dict[str, bytes | None]()
        if new := s == len(self._weeks) or s in self._reassigned:
            pieces["a-name"] = _json(self._state.keys[s])
        if s == len(self._weeks):
            self._weeks.append(set())
        if new or s in self._refits.installed:
            pieces["c-model"] = arrays.models[s : s + 1].tobytes()
        weeks, pages = history.page_table["week"][:, s], history.page_table["page"][:, s]
        kept = set(weeks[pages != BLANK_PAGE].tolist())
        pieces |= {f"e-week/{week:05}": None for week in sorted(self._weeks[s] - kept)}
        self._weeks[s], changed = kept, (history.pages["changed"][pages] | new) & (pages != BLANK_PAGE)
        for week, page in sorted(zip(weeks[changed].tolist(), pages[changed].tolist(), strict=True)):
            piece = self._state.cells(s, week * WEEK, (week + 1) * WEEK).tobytes() + history.signals[page, :].tobytes()
            corrections = history.corrections[page, :]
            pieces[f"e-week/{week:05}"] = piece + (corrections.tobytes() if corrections["is_corrected"].any() else b"")
        span = history.spans[s : s + 1].copy()
        span["totals"] = span["amended_from"] = 0  # The totals are summed again when they are needed.
        pieces["b-state"] = span.tobytes() + arrays.series[s : s + 1].tobytes() + len(kept).to_bytes(4, "little")
        if result := self._refits.results.get(s):
            pieces["d-refit"] = _json(result.failure) + b"\n" + (b"" if result.fit is None else result.fit.tobytes())
        elif s in self._stored_refits:
            pieces["d-refit"] = None
        return pieces

    def load(self, pieces: Iterable[tuple[str, bytes]]) -> None:
        """Fill a new engine from pieces in ascending order of name. Raises FatalError if they cannot be used."""
        name, rest = "engine", iter(pieces)
        try:
            if (first := next(rest, None)) is None:
                return
            if first[0] != "engine":
                raise ValueError("this piece is missing")
            header = json.loads(first[1])
            if header["version"] > VERSION:
                raise FatalError(
                    f"The stored state has format {header['version']}, and this version of countstream reads up to "
                    f"{VERSION}. Install a newer version."
                )
            outdated = header.get("layouts") != json.loads(_json(LAYOUTS))
            header, rest = upgraded(header, rest)
            reader = _RecordReader(self._state, header["layouts"], outdated)
            self._load_header(header)
            for name, piece in rest:
                self._load(name.split("/"), piece, reader)
        except (ValueError, KeyError, IndexError, TypeError) as error:
            raise FatalError(f"The stored state is damaged at {name}: {error}") from error
        self._check_complete(header, reader)
        self._marks.relink_all()
        if outdated:  # The next checkpoint is to write everything in today's layout.
            self._refits.installed.update(range(len(self._state.keys)))
            self._marks.changed.update(self._marks.by_station)

    def _load_header(self, header: Header) -> None:
        state = self._state
        state.reserve(header["series"])
        for field, value in header["timeline"].items():
            if field not in (Timeline.dtype.names or ()):
                raise no_place_for(f"Timeline.{field}")
            state.arrays.timeline[field] = value
        self._alarms.next_number = header["next_episode"]
        self._future.counts = [FutureCount(*fields) for fields in header["held"]]
        for hour in [count.time // HOUR for count in self._future.counts] + [int(state.timeline.watermark)]:
            state.calendars.cover(hour, hour)

    def _load(self, path: list[str], piece: bytes, reader: _RecordReader) -> None:
        if path[0] == "episode":
            fields = json.loads(piece)
            members = {int(s): (start, size) for s, (start, size) in fields["members"].items()}
            self._alarms.enter(AlarmEpisode(**fields | {"alarm": Alarm(**fields["alarm"]), "members": members}))
            self._stored_episodes.add(fields["number"])
            return
        if path[0] == "station":
            fields = json.loads(piece)
            self._marks.by_station[fields["station"]] = [Mark(**entry["mark"]) for entry in fields["marks"]]
            self._stored_marks["/".join(path)] = fields["station"]
            return
        state, s, part = self._state, int(path[1]), path[2]
        if part == "a-name":
            state.add(SeriesKey(*json.loads(piece)))
            self._weeks.append(set())
        if s != len(state.keys) - 1:
            raise ValueError("the name of a series is missing")
        if part == "b-state":
            reader.state(s, piece)
        elif part == "c-model":
            reader.model(s, piece)
        elif part == "d-refit":
            failure, _, fit = piece.partition(b"\n")
            self._stored_refits.add(s)
            if state.arrays.series[s].swap_at != NEVER:
                self._refits.results[s] = Result(reader.fit(fit) if fit else None, json.loads(failure), 0.0)
        elif part == "e-week":
            reader.week(s, int(path[3]), piece)
            self._weeks[s].add(int(path[3]))

    def _check_complete(self, header: Header, reader: _RecordReader) -> None:
        """Compare what was loaded with the numbers that the header and each series give, to notice lost pieces."""
        state, marked = self._state, len(self._marks.by_station)
        found = len(state.keys), len(self._alarms.episodes), marked
        if found != (header["series"], header["episodes"], header.get("marked", marked)):
            raise FatalError("The stored state is damaged: series, alarms or marks are missing")
        for s, key in enumerate(state.keys):
            refit_lost = state.arrays.series["swap_at"][s] != NEVER and s not in self._refits.results
            if refit_lost or reader.weeks.get(s) != len(self._weeks[s]) or s not in reader.with_model:
                raise FatalError(f"The stored state is damaged: pieces of the series {key} are missing")


def _json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()
