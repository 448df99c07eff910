"""Read-only views of the engine's state, for the API, the dashboard and the metrics. Times are seconds since 1970."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.history.cells import MARKED_GENUINE, MARKED_RETIRED, OBSERVED, UNCONFIRMED, UNMARKED
from countstream.kernels.history.revisions import STATUS_BITS, Estimate, Revision, describe, show_corrections
from countstream.kernels.history.sums import Step, add_up, find_last_traffic
from countstream.kernels.hours import DAY, DAY_STARTS_AT, WEEK
from countstream.kernels.model.parameters import DISPERSION, FAST, LEVEL, SHAPE, SLOW, WHITE
from countstream.kernels.records import Table, table
from countstream.streamer.contract.calendar import weekday_of
from countstream.streamer.contract.counts import DEFAULT_CATEGORY, HOUR
from countstream.streamer.contract.results import ESTIMATE, AlarmKind, are_counted
from countstream.streamer.engine.alarms.episodes import AlarmEpisode
from countstream.streamer.engine.alarms.wording import KINDS
from countstream.streamer.engine.calendars import profile_days
from countstream.streamer.engine.paged_history import read_corrections, read_field
from countstream.streamer.engine.state import State

RECENT_HOURS = 168  # The overview shows this many hours.


@dataclass(frozen=True)
class Overview:
    """One entry for each series, in the order of `Engine.keys`. "Recent" is the RECENT_HOURS up to the watermark."""

    first: NDArray[np.int64]  # time of the earliest hour still kept
    last: NDArray[np.int64]  # time of the latest hour with an estimate
    last_count: NDArray[np.int64]  # time of the latest real count; 0 if there is none
    recent_values: NDArray[np.float32]  # series x RECENT_HOURS, oldest first; NaN where there is no estimate
    recent_filled: NDArray[np.float64]  # the share of recent estimates that are imputed or replaced, or NaN
    trend: NDArray[np.float64]  # the `trend` of the estimate of the latest counted hour


@dataclass(frozen=True)
class ModelView:
    """A series' current model."""

    fitted: int | None  # time of the last hour that the last good refit saw; None before the first
    hours: int  # the number of counts that it was fitted to
    profile: NDArray[np.float64]  # expected counts for the 168 local hours from Monday 00:00, at today's level
    neighbours: list[tuple[int, float]]  # position in Engine.keys and regression weight, largest first
    diagnostics: dict[str, float]  # by readable snake_case name


class Coverage(NamedTuple):
    """The series that an open alarm is about at present."""

    fault_kind: AlarmKind  # This is the alarm's kind, or for a `network` alarm the kind that one station would get.
    series: list[int]


def described(revisions: Table[Revision]) -> NDArray[np.void]:
    """Turn the kernels' revisions into ESTIMATE rows, the form in which they are published."""
    rows = cast(Table[Estimate], np.empty(len(revisions), Estimate.dtype))
    describe(revisions, rows)
    return rows.view(ESTIMATE)


def estimates(state: State, s: int, start: int, end: int, suspect_periods: list[tuple[int, int]]) -> NDArray[np.void]:
    """Give the latest revision of each of the series' hours from `start` up to `end`, as ESTIMATE rows.

    The counts in each of the `suspect_periods` are flagged as suspect, unless an operator has marked any hour of that
    period genuine. So are counts that were final before they were found to be false.
    """
    span, phase = state.arrays.history.spans[s], int(state.arrays.series["phase"][s])
    first, stop = max(int(span.first), -((phase - start) // HOUR)), min(int(span.last) + 1, -((phase - end) // HOUR))
    cells = state.cells(s, first, stop)
    revisions = table(Revision, len(cells))
    revisions["time"], revisions["series"] = np.arange(first, stop) * HOUR + phase, s
    whole = np.dtype((np.void, cells.itemsize))  # As raw bytes, since numpy would copy records field by field.
    revisions["cell"].view(whole)[:] = cells.view(whole)
    if first < state.arrays.series["marked_until"][s]:
        show_corrections(revisions, read_corrections(state.arrays.history, s, first, stop))
    rows = described(revisions if (published := cells["published"] > 0).all() else revisions[published])
    rows["suspect"] |= ((cells["verdict"] == UNCONFIRMED) & cells["final"] & (cells["mark"] == UNMARKED))[published]
    for since, until in suspect_periods:
        marks = state.column("mark", s, max(since // HOUR, int(span.first)), min(until // HOUR, int(span.last) + 1))
        if MARKED_GENUINE not in marks:
            rows["suspect"] |= (since <= rows["time"]) & (rows["time"] < until) & are_counted(rows)
    return rows


def overview(state: State) -> Overview:
    history, size = state.arrays.history, len(state.keys)
    series, numbers = state.arrays.series[:size], np.arange(size)
    firsts = np.full(size, int(state.timeline.watermark) + 1 - RECENT_HOURS)
    shown, marks, counts, fills = (
        read_field(history, name, numbers, firsts, RECENT_HOURS) for name in ("shown", "mark", "count", "fill")
    )
    has_estimate = (shown > 0) & ((marks != MARKED_RETIRED) | (counts >= 0))
    filled = has_estimate & (shown & STATUS_BITS != OBSERVED)
    with np.errstate(invalid="ignore"):
        share = filled.sum(axis=1) / has_estimate.sum(axis=1)
    values = np.where(filled, fills, counts)
    return Overview(
        first=history.spans["first"][:size] * HOUR + series["phase"],
        last=series["last_estimated"] * HOUR + series["phase"],
        last_count=series["last_reported"] * HOUR + series["phase"],
        recent_values=np.where(has_estimate, values, np.nan).astype(np.float32),
        recent_filled=share,
        trend=read_field(history, "trend", numbers, np.array(series["last_counted"]), 1)[:, 0] / 10_000,
    )


def coverage(episodes: Iterable[AlarmEpisode]) -> dict[str, Coverage]:
    """Give, by the id of each open alarm, the series that it is about."""
    return {e.alarm.id: Coverage(KINDS[e.cause][0], sorted(e.members)) for e in episodes if e.members}


def last_traffic(state: State) -> NDArray[np.int64]:
    """Give the time of each series' latest count above zero, or of the hour before its history if it has none."""
    hours = np.zeros(len(state.keys), np.int64)
    find_last_traffic(state.arrays.history, hours)
    return np.asarray(hours * HOUR + state.arrays.series["phase"][: len(hours)], np.int64)


def summands(categories: Sequence[str]) -> list[bool]:
    """Tell which of a station's categories add up to its total.

    If one of them is the total itself, the others are parts of it, and adding them would count traffic twice.
    """
    return [category == DEFAULT_CATEGORY or DEFAULT_CATEGORY not in categories for category in categories]


def sums(
    state: State, groups: Sequence[Sequence[int]], edges: NDArray[np.int64], out_from: Sequence[int]
) -> Table[Step]:
    """Add up each group of series between successive `edges`. `Engine.sums` describes the arguments."""
    members = np.array([s for group in groups for s in group], np.int64)
    adds = np.array([flag for group in groups for flag in summands([state.keys[s].category for s in group])], bool)
    bounds = np.cumsum([0, *map(len, groups)])
    steps = table(Step, len(groups) * (len(edges) - 1)).reshape(len(groups), -1)
    phase = int(state.arrays.series["phase"][members[0]])
    edge_hours, out_hours = (-((phase - np.array(times, np.int64)) // HOUR) for times in (edges, out_from))
    add_up(state.arrays.history, members, adds, bounds, edge_hours, out_hours, cast(Table[Step], steps))
    return cast(Table[Step], steps)


def model(state: State, s: int) -> ModelView:
    fitted, series = state.arrays.models[s], state.arrays.series[s]
    weights = (fitted.weight + fitted.lag_weight).tolist()
    neighbours = sorted(zip(fitted.neighbour[: fitted.neighbours].tolist(), weights, strict=False), key=lambda n: -n[1])
    variance, today = fitted.forecasting.variance.tolist(), np.array([series.last_counted // DAY])
    start = int(weekday_of(today)[0] - profile_days(state.calendar(state.keys[s].station), today)[0])
    # These names are published. "Spell" is the slow autoregressive state, and "burst" the fast one.
    diagnostics = {
        "forecast_error": float(fitted.forecast_error),
        "error_given_neighbours": float(fitted.fill_error),
        "level_change_per_week": (WEEK * variance[LEVEL]) ** 0.5,
        "spell_size": variance[SLOW] ** 0.5,
        "burst_size": variance[FAST] ** 0.5,
        "shape_size": variance[SHAPE] ** 0.5,
        "noise_size": variance[WHITE] ** 0.5,
        "dispersion": variance[DISPERSION],
    }
    return ModelView(
        fitted=int(fitted.fitted * HOUR + series.phase) if fitted.fitted else None,
        hours=int(fitted.hours),
        profile=np.roll(
            fitted.forecasting.profile.astype(np.float64) * series.detectors.usual.level, start * DAY + DAY_STARTS_AT
        ),
        neighbours=neighbours,
        diagnostics=diagnostics if fitted.fitted else {},
    )
