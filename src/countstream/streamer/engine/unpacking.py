"""Stored records, put in their places."""

from countstream.kernels.history.cells import Cell, Correction, Signal
from countstream.kernels.history.pages import Span
from countstream.kernels.hours import WEEK
from countstream.kernels.live.state import Series
from countstream.kernels.model.parameters import Model
from countstream.kernels.records import Table, put, table
from countstream.kernels.refit.series import Fit
from countstream.streamer.engine import paged_history
from countstream.streamer.engine.layouts import Layout, check_readable, converted, dtype_of
from countstream.streamer.engine.state import State, blank_model, blank_series

RECORDS = {kind.__name__: kind.dtype for kind in (Span, Series, Model, Fit, Cell, Signal, Correction)}


class Unpacker:
    def __init__(self, state: State, layouts: dict[str, Layout], outdated: bool) -> None:
        self._state, self._outdated = state, outdated
        self._stored = {name: dtype_of(layout) if outdated else RECORDS[name] for name, layout in layouts.items()}
        for name, stored in self._stored.items() if outdated else ():
            check_readable(name, stored, RECORDS.get(name))
        self._series, self._model = blank_series(), blank_model()
        self._cells, self._signals = paged_history.blank_week(state.arrays.history)
        self.weeks: dict[int, int] = {}  # that each series is to have
        self.modelled: set[int] = set()

    def state(self, s: int, piece: bytes) -> None:
        state, at = self._state, self._stored["Span"].itemsize
        put(state.arrays.history.spans, s, converted(piece[:at], self._stored["Span"], table(Span, 1)))
        put(state.arrays.series, s, converted(piece[at:-4], self._stored["Series"], self._series))
        self.weeks[s] = int.from_bytes(piece[-4:], "little")
        state.link(s)
        series, span = state.arrays.series[s], state.arrays.history.spans[s]
        if series.started:
            span.first = max(span.first, (span.last // WEEK + 1) * WEEK - state.history_hours)
            state.calendars.cover(int(span.first), int(span.last))

    def model(self, s: int, piece: bytes) -> None:
        put(self._state.arrays.models, s, converted(piece, self._stored["Model"], self._model))
        self.modelled.add(s)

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
