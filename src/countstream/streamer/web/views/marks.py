"""What the dashboard needs to know about marks: which to list, what a new one would change, and how to clear one."""

from collections.abc import Sequence
from dataclasses import replace

import msgspec
import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import spans
from countstream.streamer.contract.counts import HOUR, NO_COUNT, Mark, MarkKind, SeriesKey
from countstream.streamer.contract.marks import are_marked, prevailing
from countstream.streamer.contract.results import METHODS, Alarm, AlarmKind, are_counted, joined
from countstream.streamer.engine.engine import Engine

# The kinds of alarm that each kind of mark closes. The engine itself goes by the alarm's cause.
_ALARMS_CLOSED_BY: dict[MarkKind, tuple[AlarmKind, ...]] = {
    "faulty": ("stuck", "spike", "shift", "drift", "clock"),
    "genuine": ("zeros", "stuck", "spike", "shift", "drift", "clock"),
    "scale": ("shift", "drift"),
    "move": ("clock",),
}


def worth_listing(marks: Sequence[Mark]) -> list[Mark]:
    """Leave out each `clear` that takes no hours from an earlier mark, such as those that `clearing` leaves behind."""
    return [
        mark
        for position, mark in enumerate(marks)
        if mark.verdict != "clear" or any(old.verdict != "clear" and _overlap(old, mark) for old in marks[:position])
    ]


def retired_spans(marks: Sequence[Mark], key: SeriesKey) -> list[tuple[int, int]]:
    """Give the start and the end of each stretch in which a series is retired."""
    edges = _edges(marks)
    return [(int(edges[first]), int(edges[end])) for first, end in spans(are_marked("retired", marks, key, edges))]


class AffectedAlarm(msgspec.Struct):
    kind: AlarmKind
    closed_by: list[MarkKind]  # the kinds of mark that would close it


class Affected(msgspec.Struct):
    """What a new mark would cover: the counts, fills, alarms and marks of some series in a range of hours."""

    counts: int  # the number of hours that have a count
    counted: int  # the sum of those counts, before any scaling
    judged_faulty: int
    fills: int
    filled: float  # the sum of the fills
    alarms: list[AffectedAlarm]  # the open alarms that overlap the range
    deleted: list[Mark]  # the marks that the new one covers entirely, which the engine would delete
    overruled: list[Mark]  # the other marks that now apply to some of the hours
    reaches_ahead: bool  # The range has hours that are still to come.


def affected(engine: Engine, station: str, category: str | None, start: int, end: int) -> Affected | None:
    """Describe what a mark on these hours would cover. Return None if the engine has no such series."""
    chosen = {
        s: key for s, key in enumerate(engine.keys) if key.station == station and category in (None, key.category)
    }
    if not chosen:
        return None
    rows = joined([engine.estimates(series, start, end) for series in chosen])
    has_count, is_counted = rows["observed"] != NO_COUNT, are_counted(rows)
    is_fill = ~is_counted & (rows["method"] != METHODS.index("withdrawn"))
    marks = engine.marks(station)
    edges = _edges(marks).clip(start, end - 1)
    holding = {position for key in chosen.values() for position in prevailing(marks, key, edges).tolist()}
    covered = [start <= old.start and old.end <= end and category in (None, old.category) for old in marks]
    now, categories = (engine.time or 0) + HOUR, {key.category for key in engine.keys if key.station == station}

    def covers_all_series_of(alarm: Alarm) -> bool:
        return category in (None, alarm.category) or len(categories) == 1

    alarms = [
        AffectedAlarm(alarm.kind, _closed_by(alarm, start, end, now) if covers_all_series_of(alarm) else [])
        for alarm in engine.open_alarms()
        if alarm.station == station and alarm.start < end and (category is None or alarm.category in (None, category))
    ]
    return Affected(
        counts=int(has_count.sum()),
        counted=int(rows["observed"][has_count].sum()),
        judged_faulty=int((has_count & ~is_counted).sum()),
        fills=int(is_fill.sum()),
        filled=float(rows["value"][is_fill].sum()),
        alarms=alarms,
        deleted=[old for at, old in enumerate(marks) if covered[at] and old.verdict != "clear"],
        overruled=[old for at, old in enumerate(marks) if at in holding and not covered[at] and old.verdict != "clear"],
        reaches_ahead=end > now,
    )


def _closed_by(alarm: Alarm, start: int, end: int, now: int) -> list[MarkKind]:
    """List the kinds of mark that would close an open alarm, if they were given from `start` to `end`."""
    is_mostly_within = 2 * (min(end, now) - max(start, alarm.start)) >= now - alarm.start
    kinds = [kind for kind, closed in _ALARMS_CLOSED_BY.items() if is_mostly_within and alarm.kind in closed]
    return [*kinds, "retired"] if start < now <= end else kinds


class Clearing(msgspec.Struct):
    """The messages that clear some hours of one mark and leave all other marks as they are."""

    messages: list[Mark]  # These are to be sent in this order. There are none if the mark is no longer listed.
    uncovered: list[Mark]  # earlier marks that apply again where the cleared one overruled them
    repeated: list[Mark]  # These are the other marks that are among the messages.


def clearing(marks: Sequence[Mark], category: str | None, span: tuple[int, int], hours: tuple[int, int]) -> Clearing:
    """Plan how to clear `hours` from the mark with this category and span, which no other mark of the station has.

    A `clear` message withdraws every mark from its hours, so the others that it touches are sent again after it. That
    makes them the latest, so the marks that had overruled them are sent again too, all in their former order.
    """
    position = next(
        (at for at, old in enumerate(marks) if (old.category, old.start, old.end) == (category, *span)), None
    )
    if position is None:
        return Clearing([], [], [])
    mark = marks[position]
    clear = Mark(mark.station, category, max(hours[0], mark.start), min(hours[1], mark.end), "clear")
    uncovered = [old for old in marks[:position] if old.verdict != "clear" and _overlap(old, clear)]
    remnants = []
    if uncovered:
        # Once sent again, those would overrule the hours that the mark keeps, so it must be sent again for them.
        remnants = [replace(mark, end=clear.start), replace(mark, start=clear.end)]
        clear = replace(clear, start=mark.start, end=mark.end)
    again, repeated = list[Mark](), list[Mark]()
    for old in marks:
        if old is mark:
            again += [remnant for remnant in remnants if remnant.start < remnant.end]
        elif (old.verdict != "clear" and _overlap(old, clear)) or any(_overlap(old, sent) for sent in again):
            again.append(old)
            repeated.append(old)
    return Clearing([clear, *again], uncovered, [old for old in repeated if old.verdict != "clear"])


def _overlap(one: Mark, other: Mark) -> bool:
    share_a_category = None in (one.category, other.category) or one.category == other.category
    return share_a_category and one.start < other.end and other.start < one.end


def _edges(marks: Sequence[Mark]) -> NDArray[np.int64]:
    """Return the starts and ends of the marks in order. Only at these times can the mark that applies change."""
    return np.unique(np.array([time for mark in marks for time in (mark.start, mark.end)], np.int64))
