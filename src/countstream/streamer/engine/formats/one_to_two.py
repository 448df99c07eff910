"""The migration from format 1, which was the memory of release 1.0.0 byte for byte, to format 2.

The two JSON files beside this one hold the records' layouts in both formats, and the defaults of format 2. This module
is frozen, and uses the names under which fields were stored then. `FIELD_CHANGES` leads from those of format 2 to
today's, whose meanings are in `kernels/live/state.py`. These are the ones that it takes to read this file:

    position, head         the latest hour with a count, and with an estimate
    now; watch             the forecasting filter and the detectors, in format 1 and in format 2
    solo, joint            the model without neighbours, which forecasts, and the one with them, which fills
    behind                 the filling filter
    sighting               the latest observation
    seen; taught           the number of counts used for training, in format 1 and in format 2
    habit                  the usual reporting delay
    swept; surge           the test for a shift of the whole network, in format 1 and in format 2

A *piece* is one named value of a snapshot. `engine/snapshot.py` lists them, and their letters put them in order.
"""

import json
from collections.abc import Iterable, Iterator
from functools import cache, reduce
from itertools import groupby
from operator import getitem
from pathlib import Path

import numpy as np

from countstream.streamer.engine.layouts import Layout, copy_by_name, dtype_of

HOUR, DAY, WEEK, NEVER = 3600, 24, 168, 1 << 40

# The bits of a cell's flags in format 1. LAID means that the hour is not blank, and SHUNNED that it is unconfirmed.
LAID, FAULT, SUSPECT, SHUNNED, MARKED_FAULTY, MARKED_GENUINE = 1, 4, 8, 16, 32, 64
METHOD_SHIFT, METHOD_MASK = 9, 3
SHOWN_SHIFT, SHOWN_MASK = 11, 7  # These bits hold the status and finality that were last published.

# The codes of format 2. SOUND, ODD and DISTRUSTED are today's VALID, SUSPECT and UNCONFIRMED.
BLANK, MISSING, FAULTY, SOUND, ODD, DISTRUSTED, CLOSED = 0, 1, 5, 8, 9, 10, 11
FAULTY_MARK, GENUINE_MARK = 1, 2
STATUS_BITS, FINAL_BIT, SHOWN_BIT = 3, 4, 8
NO_COUNT, NO_DEPARTURE, WHOLE = -1, -32768, 60
ZEROS, STUCK, SHIFT = 1, 2, 4

Piece = tuple[str, bytes]
Marks = list[dict[str, object]]


def layouts_of_two() -> dict[str, Layout]:
    return dict(json.loads(_frozen("format2.json"))["layouts"])


def upgraded(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """Convert all pieces but the header. A refit that had not yet taken effect is dropped, and done again."""
    marks: dict[str, tuple[int, Marks]] = {}
    for folder, group in groupby(pieces, key=lambda piece: piece[0].split("/")[:2]):
        if folder[0] != "series":
            yield from group
            continue
        s, prefix = int(folder[1]), "/".join(folder)
        parts = {name.removeprefix(prefix + "/"): piece for name, piece in group}
        station, _ = json.loads(parts["a-name"])
        given = marks.setdefault(station, (s, []))[1]
        yield from ((f"{prefix}/{name}", piece) for name, piece in _series(s, parts, given))
    for station, (s, given) in marks.items():
        if given:
            yield f"station/{s:07}", json.dumps({"station": station, "marks": given}).encode()


def _frozen(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


@cache
def _old(kind: str) -> np.dtype[np.void]:
    """Give the type of a record of format 1."""
    return dtype_of(json.loads(_frozen("format1.json"))[kind])


@cache
def _default(kind: str) -> tuple[bytes, np.dtype[np.void]]:
    frozen = json.loads(_frozen("format2.json"))
    record = np.zeros(1, dtype_of(frozen["layouts"][kind]))
    for path, value in frozen["defaults"].get(kind, {}).items():
        reduce(getitem, path.split("."), record)[0] = value
    return record.tobytes(), record.dtype


def _new(kind: str, size: int = 1) -> np.ndarray:
    """Make this many records of format 2, with its defaults."""
    record, dtype = _default(kind)
    return np.frombuffer(bytearray(record * size), dtype)


def _series(s: int, parts: dict[str, bytes], given: Marks) -> Iterator[Piece]:
    """Convert one series' pieces, and add its marks to `given`, since format 2 keeps them by station."""
    yield "a-name", parts["a-name"]
    span = np.frombuffer(parts["b-state"][: _old("span").itemsize], _old("span")).reshape(())
    old = np.frombuffer(parts["b-state"][_old("span").itemsize :], _old("series")).reshape(1)
    first, head, started = int(span["first"]), int(span["head"]), bool(old["started"][0])
    names = [f"e-week/{week:05}" for week in range(first // WEEK, head // WEEK + 1)] if started else []
    at = WEEK * _old("cell").itemsize
    old_cells = np.frombuffer(b"".join(parts[name][:at] for name in names), _old("cell"))
    signals = np.frombuffer(b"".join(parts[name][at:] for name in names), _old("signal")).copy()
    hours = first // WEEK * WEEK + np.arange(len(names) * WEEK)
    outside = (hours < first) | (hours > head)
    cells, signals[outside] = _cells(old_cells, outside), (NO_COUNT, 0, NO_DEPARTURE)

    series = _state(old, first, head) if started else _new("Series")
    open_fills = hours[(cells["shown"] & STATUS_BITS != 0) & ~cells["final"] & (hours > series["position"])]
    series["unsettled_from"] = open_fills.min(initial=series["unsettled_from"][0])
    yield "b-state", np.array([first, head], "<i8").tobytes() + series.tobytes() + len(names).to_bytes(4, "little")
    yield "c-model", (_model(parts["c-model"]) if started else _new("Model")).tobytes()
    for week, name in enumerate(names):
        yield name, b"".join(records[week * WEEK : (week + 1) * WEEK].tobytes() for records in (cells, signals))

    ranges = []
    for flag in (MARKED_FAULTY, MARKED_GENUINE):
        edges = np.flatnonzero(np.diff((old_cells["flags"] & flag != 0) & ~outside, prepend=False, append=False))
        ranges += [(int(hours[start]), int(hours[end - 1]) + 1, flag) for start, end in edges.reshape(-1, 2)]
    ranges += [(max(start, head + 1), end, flag) for start, end, flag in old["marks"][0].tolist() if end > head + 1]
    (station, category), phase = json.loads(parts["a-name"]), int(old["phase"][0])
    for start, end, flag in ranges:
        verdict = "faulty" if flag == MARKED_FAULTY else "genuine" if flag else "clear"
        times = {"start": start * HOUR + phase, "end": end * HOUR + phase}
        mark = {"station": station, "category": category, **times, "verdict": verdict, "note": None}
        given.append({"mark": mark, "series": [s]})


def _cells(old: np.ndarray, outside: np.ndarray) -> np.ndarray:
    """Turn the flags of format 1 into verdicts, marks and methods. Cells `outside` the series' hours become blank."""
    new, flags, count = _new("Cell", len(old)), old["flags"], old["count"]
    copy_by_name(old, new)
    genuine = flags & MARKED_GENUINE != 0
    doubts = [flags & bit != 0 for bit in (FAULT, SHUNNED, SUSPECT)]
    new["verdict"] = np.select(
        [flags & LAID == 0, count < 0, genuine & (count == 0), genuine, *doubts],
        [BLANK, MISSING, CLOSED, SOUND, FAULTY, DISTRUSTED, ODD],
        SOUND,
    )
    new["mark"] = np.select([flags & MARKED_FAULTY != 0, genuine], [FAULTY_MARK, GENUINE_MARK])
    new["method"], new["covered"] = flags >> METHOD_SHIFT & METHOD_MASK, WHOLE
    shown = flags >> SHOWN_SHIFT & SHOWN_MASK
    new["final"], new["shown"] = shown & FINAL_BIT != 0, np.where(old["published"] > 0, shown | SHOWN_BIT, 0)
    blank = _new("Cell")
    blank["count"], blank["forecast"], blank["filtered"] = NO_COUNT, np.nan, np.nan
    new[outside] = blank
    return new


def _state(old: np.ndarray, first: int, head: int) -> np.ndarray:
    """Convert a series' record. `first` and `head` are the first and the last hour of its history."""
    new, now = _new("Series"), old["now"]
    series, watch = new[0], new[0]["watch"]
    # Most fields have only moved into other records.
    copy_by_name(old, new)
    copy_by_name(old, new["habit"])
    copy_by_name(now, new)
    for name in ("calibration", "trend", "shift", "episodes"):
        copy_by_name(now[name], new["watch"][name])
    copy_by_name(now["solo"], new["watch"]["filter"])
    copy_by_name(now["drift"], new["watch"]["drift"]["line"])
    for target in (new["watch"]["usual"], new["watch"]["drift"]):
        copy_by_name(now, target)
    for name, old_name in (("level", "usual"), ("log_level", "log_usual"), ("weight", "usual_weight")):
        watch["usual"][name] = now[old_name][0]
    # The fields that are new in format 2 get the values that they would have had.
    series["behind"]["tracker"]["missing"] = -1
    series["behind"]["tracker"]["seen"][:] = 0.0
    position, episodes = series["position"], watch["episodes"]
    series["latest"] = series["run"]["last_hour"] = series["compared"] = watch["sighting"]["hour"] = position
    series["head"], series["born"], series["dormant"] = head, first, False
    series["counted"] = series["taught"] = old["seen"][0]
    series["settle_at"], series["review_at"] = old["review_at"][0], NEVER
    if series["swap_at"] != NEVER:
        series["refit_at"], series["swap_at"] = position, NEVER
    if episodes[ZEROS]["open"] or episodes[STUCK]["open"]:  # A review takes over the fault at the next count.
        series["run"]["faulty"], series["review_at"] = True, position + 1
    else:
        series["run"]["faulty"] = False
    watch["shift"]["expected"] = DAY * watch["usual"]["level"]
    watch["shift"]["counted"] = watch["shift"]["expected"] * np.exp(episodes[SHIFT]["size"] * episodes[SHIFT]["open"])
    for name in ("wander", "weight"):
        watch["surge"][name] = now["swept"][name][0]
    return new


def _model(piece: bytes) -> np.ndarray:
    """Convert a fitted model. In format 1, `lead` ended with the weight of the series' own innovation."""
    old, new = np.frombuffer(piece, _old("model")).reshape(1), _new("Model")
    copy_by_name(old, new)
    copy_by_name(old["solo"], new["forecasting"])
    copy_by_name(old["joint"], new["filling"])
    new["own_lead"], new["fill_error"] = old["lead"][:, -1], old["joint_error"]
    new["lead"][:, old["lead"].shape[1] - 1] = 0.0
    new["peak"] = old["solo"]["profile"].max()
    return new
