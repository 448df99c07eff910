"""The pieces of format 1, which were the memory of release 1.0.0 byte for byte, as pieces of today."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from itertools import groupby
from pathlib import Path

import numpy as np

from countstream.kernels.history import cells
from countstream.kernels.history.cells import Cell
from countstream.kernels.history.revisions import FINAL_BIT, SHOWN_BIT, STATUS_BITS
from countstream.kernels.hours import DAY, NEVER, WEEK
from countstream.kernels.live.amending import refill
from countstream.kernels.live.world import Series
from countstream.kernels.model.parameters import Model
from countstream.kernels.records import Table, table
from countstream.kernels.review.verdicts import spans
from countstream.kernels.symptoms.episodes import SHIFT, STUCK, ZEROS
from countstream.streamer.contract.counts import HOUR, Mark
from countstream.streamer.engine.layouts import copy_by_name, dtype_of
from countstream.streamer.engine.marks import Given
from countstream.streamer.engine.pool import pages_of
from countstream.streamer.engine.state import State, blank_model, blank_series

# The bits of a cell's flags.
LAID, FAULT, SUSPECT, SHUNNED, MARKED_FAULTY, MARKED_GENUINE = 1, 4, 8, 16, 32, 64
METHOD_SHIFT, SHOWN_SHIFT = 9, 11
MOST_SKIPPED = 30_000  # revisions; half of all that an hour can have

Piece = tuple[str, bytes]
Stored = dict[str, np.dtype[np.void]]


def upgraded(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """All but the header. A refit that awaited its hour is done again."""
    layouts = json.loads(Path(__file__).with_suffix(".json").read_text(encoding="utf-8"))
    stored = {name: dtype_of(layout) for name, layout in layouts.items()}
    marks: dict[str, tuple[int, list[Given]]] = {}
    for folder, group in groupby(pieces, key=lambda piece: piece[0].split("/")[:2]):
        if folder[0] != "series":
            yield from group
            continue
        s, prefix = int(folder[1]), "/".join(folder)
        parts = {name.removeprefix(prefix + "/"): piece for name, piece in group}
        station, _ = json.loads(parts["a-name"])
        given = marks.setdefault(station, (s, []))[1]
        yield from ((f"{prefix}/{name}", piece) for name, piece in _series(s, parts, stored, given))
    for station, (s, given) in marks.items():
        if given:
            yield f"station/{s:07}", json.dumps({"station": station, "marks": list(map(asdict, given))}).encode()


def republish(state: State, s: int, rows: np.ndarray, skipped: int) -> None:
    """Publish the hours of these estimates and the recent fills again. No hour so far gets a skipped revision."""
    history, series = state.world.history, state.world.series[s]
    first = int(history.spans[s].first)
    kept = state.cells(s, first, int(series.head) + 1)
    series.used_revisions = int(kept["published"].max(initial=0)) + min(skipped, MOST_SKIPPED)
    series.used_until = max(series.head, state.timeline.time)
    hours = rows["time"] // HOUR
    earliest = hours[rows["status"] == cells.OBSERVED].min(initial=series.position)
    recent = np.arange(len(kept)) + first >= earliest - state.rules.window
    filled = np.flatnonzero((kept["shown"] & STATUS_BITS != cells.OBSERVED) & (recent | ~kept["final"])) + first
    hours = np.r_[hours[hours >= first], filled]
    history.cells["shown"][pages_of(history, s, hours // WEEK), hours % WEEK] = 0
    refill(state.world, s, first, int(series.head), 0, False, False)


def _series(s: int, parts: dict[str, bytes], stored: Stored, given: list[Given]) -> Iterator[Piece]:
    yield "a-name", parts["a-name"]
    span = np.frombuffer(parts["b-state"][: stored["span"].itemsize], stored["span"]).reshape(())
    old = np.frombuffer(parts["b-state"][stored["span"].itemsize :], stored["series"]).reshape(1)
    first, head, started = int(span["first"]), int(span["head"]), bool(old["started"][0])
    names = [f"e-week/{week:05}" for week in range(first // WEEK, head // WEEK + 1)] if started else []
    at = WEEK * stored["cell"].itemsize
    old_cells = np.frombuffer(b"".join(parts[name][:at] for name in names), stored["cell"])
    signals = np.frombuffer(b"".join(parts[name][at:] for name in names), stored["signal"]).copy()
    hours = first // WEEK * WEEK + np.arange(len(names) * WEEK)
    outside = (hours < first) | (hours > head)
    new_cells, signals[outside] = _cells(old_cells, outside), (cells.NO_COUNT, 0, cells.NO_DEPARTURE)

    series = _state(old, first, head) if started else blank_series()
    open_fills = hours[(new_cells["shown"] & STATUS_BITS != cells.OBSERVED) & ~new_cells["final"]]
    series[0].unsettled_from = min([series[0].unsettled_from, *open_fills[open_fills > series[0].position][:1]])
    yield "b-state", np.array([first, head], "<i8").tobytes() + series.tobytes() + len(names).to_bytes(4, "little")
    yield "c-model", (_model(parts["c-model"], stored) if started else blank_model()).tobytes()
    for week, name in enumerate(names):
        yield name, b"".join(records[week * WEEK : (week + 1) * WEEK].tobytes() for records in (new_cells, signals))

    ranges = [
        (int(hours[start]), int(hours[end - 1]) + 1, flag)
        for flag in (MARKED_FAULTY, MARKED_GENUINE)
        for start, end in spans((old_cells["flags"] & flag != 0) & ~outside)
    ]
    ranges += [(max(start, head + 1), end, flag) for start, end, flag in old["marks"][0].tolist() if end > head + 1]
    (station, category), phase = json.loads(parts["a-name"]), int(old["phase"][0])
    for start, end, flag in ranges:
        times = start * HOUR + phase, end * HOUR + phase
        mark = Mark(station, category, *times, "faulty" if flag == MARKED_FAULTY else "genuine" if flag else "clear")
        given.append(Given(mark, [s]))


def _cells(old: np.ndarray, outside: np.ndarray) -> Table[Cell]:
    new, flags, count = table(Cell, len(old)), old["flags"], old["count"]
    copy_by_name(old, new)
    genuine = flags & MARKED_GENUINE != 0
    new["verdict"] = np.select(
        [
            flags & LAID == 0,
            count < 0,
            genuine & (count == 0),
            genuine,
            *(flags & bit != 0 for bit in (FAULT, SHUNNED, SUSPECT)),
        ],
        [cells.BLANK, cells.MISSING, cells.CLOSED, cells.SOUND, cells.FAULTY, cells.DISTRUSTED, cells.ODD],
        cells.SOUND,
    )
    new["mark"] = np.select([flags & MARKED_FAULTY != 0, genuine], [cells.MARKED_FAULTY, cells.MARKED_GENUINE])
    new["method"], new["covered"], shown = flags >> METHOD_SHIFT & 3, cells.WHOLE, flags >> SHOWN_SHIFT & 7
    new["final"], new["shown"] = shown & FINAL_BIT != 0, np.where(old["published"] > 0, shown | SHOWN_BIT, 0)
    blank = table(Cell, 1)
    blank["count"], blank["forecast"], blank["filtered"] = cells.NO_COUNT, np.nan, np.nan
    new[outside] = blank
    return new


def _state(old: np.ndarray, first: int, head: int) -> Table[Series]:
    new, now = blank_series(), old["now"]
    copy_by_name(old, new)
    copy_by_name(old, new["habit"])
    copy_by_name(now, new)
    for name in ("calibration", "trend", "shift", "episodes"):
        copy_by_name(now[name], new["watch"][name])
    copy_by_name(now["solo"], new["watch"]["filter"])
    copy_by_name(now["drift"], new["watch"]["drift"]["line"])
    for target in (new["watch"]["usual"], new["watch"]["drift"]):
        copy_by_name(now, target)
    series, watch = new[0], new[0].watch
    watch.usual.level, watch.usual.log_level, watch.usual.weight = now[["usual", "log_usual", "usual_weight"]].tolist()[
        0
    ]
    series.behind.tracker.missing = -1
    series.behind.tracker.seen[:] = 0.0
    series.latest = series.run.last_hour = series.position
    series.compared, watch.sighting.hour = series.position, series.position
    series.head, series.born, series.dormant = head, first, False
    series.counted = series.taught = int(old["seen"][0])
    series.settle_at, series.review_at = int(old["review_at"][0]), NEVER
    if series.swap_at != NEVER:
        series.refit_at, series.swap_at = series.position, NEVER
    series.run.faulty = watch.episodes[ZEROS].open or watch.episodes[STUCK].open
    if series.run.faulty:
        series.review_at = series.position + 1
    watch.shift.expected = DAY * watch.usual.level
    watch.shift.counted = watch.shift.expected * np.exp(watch.episodes[SHIFT].size * watch.episodes[SHIFT].open)
    watch.surge.wander, watch.surge.weight = now["swept"][["wander", "weight"]].tolist()[0]
    return new


def _model(piece: bytes, stored: Stored) -> Table[Model]:
    old, new = np.frombuffer(piece, stored["model"]).reshape(1), blank_model()
    copy_by_name(old, new)
    copy_by_name(old["solo"], new["forecasting"])
    copy_by_name(old["joint"], new["filling"])
    new["own_lead"], new["fill_error"] = old["lead"][:, -1], old["joint_error"]
    new["lead"][:, old["lead"].shape[1] - 1] = 0.0
    new["peak"] = old["solo"]["profile"].max()
    return new
