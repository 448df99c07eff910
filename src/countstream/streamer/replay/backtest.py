"""Measures the accuracy of fills by a hold-out test: it hides valid counts, and compares their fills with them.

Two common ways of filling a gap serve as baselines: the count at the same hour of the week before (the seasonal naive
method), and the mean of that hour over eight weeks.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from countstream.streamer.contract.calendar import Calendar, weekday_of
from countstream.streamer.contract.counts import HOUR, Counts, Mark
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.frames import estimates_frame
from countstream.streamer.contract.marks import CORRECTIONS, corrected
from countstream.streamer.contract.stations import Stations
from countstream.streamer.contract.tables import counts_frame
from countstream.streamer.replay.run import run
from countstream.streamer.settings.engine import EngineSettings

WEEK = 168
LEARNING_HOURS = 4 * WEEK  # This many valid hours at the start of each series are neither hidden nor scored.
HIDDEN_SHARE = 0.02  # For each length of gap, this share of the remaining hours is hidden.
MARGIN_HOURS = 12  # A gap has at least this many hours of visible, valid counts on either side.
TRIES_PER_GAP = 20  # This many random positions are tried for each gap that is wanted.
SERIES = ["station", "category"]


@dataclass(frozen=True)
class Score:
    """The accuracy for one length of gap. Each error is the total absolute error over the total count (WAPE)."""

    gap_hours: int | None  # None for the forecasts of the hours that were not hidden
    hours: int
    error: float
    last_week_error: float
    eight_week_error: float
    coverage: float  # the share of the counts that lie within their intervals
    bias: float  # the total of the estimates over the total of the counts, minus 1


def backtest(
    counts: Counts,
    gaps: Sequence[int],
    seed: int,
    settings: EngineSettings,
    stations: Stations,
    progress: Callable[[int], object],
    marks: Sequence[Mark] = (),
) -> list[Score]:
    """Score the fills for each length of gap, and the forecasts of the hours that were not hidden.

    A first replay finds the faulty counts, which must not be scored against. A second one fills the gaps.
    """
    counts, marks = corrected(counts, marks), [_once_corrected(mark) for mark in marks]
    truth = counts_frame(counts)
    judged = run(counts, settings, stations, progress, marks)
    valid = estimates_frame(judged.estimates, judged.keys).select(*SERIES, "time", valid=pl.col("status") == "observed")
    truth = truth.join(valid, on=[*SERIES, "time"], how="left", maintain_order="left")
    gap = _place_gaps(counts, truth["valid"].fill_null(False).to_numpy(), gaps, seed)
    if not (gap > 0).any():
        raise InputError("no series has room for a gap: a backtest needs more than four weeks of counts")

    filled = run(counts[gap <= 0], settings, stations, progress, marks)
    table = _with_baselines(truth.with_columns(gap=gap), stations).filter(pl.col("gap") >= 0).drop_nulls("last_week")
    table = table.join(estimates_frame(filled.estimates, filled.keys), on=[*SERIES, "time"])
    scores = [_score(length, table.filter(gap=length), "value", "lower", "upper") for length in sorted(set(gaps))]
    scores.append(
        _score(None, table.filter(gap=0).drop_nulls("forecast"), "forecast", "forecast_lower", "forecast_upper")
    )
    return [score for score in scores if score is not None]


def _once_corrected(mark: Mark) -> Mark:
    """Give the mark to replay in place of this one, now that the counts have been scaled and moved.

    A `scale` or `move` mark must not act twice, but still overrules earlier marks, so it becomes `clear`. A `retired`
    mark becomes `faulty`, which keeps its hours out of the scores: they get no fills, and their counts are not
    reliable.
    """
    if mark.verdict in CORRECTIONS:
        return replace(mark, verdict="clear", factor=None, hours=None)
    return replace(mark, verdict="faulty") if mark.verdict == "retired" else mark


def _place_gaps(counts: Counts, valid: NDArray[np.bool_], gaps: Sequence[int], seed: int) -> NDArray[np.int64]:
    """Give, for each row, the length of the gap that hides it, 0 if it is only forecast, or -1 if it is not scored."""
    random, gap = np.random.default_rng(seed), np.full(len(counts), -1)
    order = np.argsort(counts.key, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(counts.key[order])) + 1):
        rows = rows[valid[rows]][LEARNING_HOURS:]
        gap[rows], hours = 0, counts.time[rows] // HOUR
        for length in sorted(set(gaps), reverse=True):
            span, wanted = length + 2 * MARGIN_HOURS, max(round(HIDDEN_SHARE * len(rows) / length), 1)
            unbroken = np.flatnonzero(hours[span:] - hours[: max(len(rows) - span, 0)] == span)
            for start in random.permutation(unbroken)[: TRIES_PER_GAP * wanted].tolist():
                if wanted and not gap[rows[start : start + span]].any():
                    gap[rows[start + MARGIN_HOURS : start + MARGIN_HOURS + length]] = length
                    wanted -= 1
    return gap


def _with_baselines(table: pl.DataFrame, stations: Stations) -> pl.DataFrame:
    """Add the latest visible count at the same local hour of the week, and the mean of the latest eight."""
    parts = []
    for (station,), part in table.partition_by("station", as_dict=True).items():
        day, hour = Calendar.of(stations, str(station)).days_and_hours(part["time"].dt.epoch("s").to_numpy())
        parts.append(part.with_columns(slot=weekday_of(day) * 24 + hour))
    table, slot = pl.concat(parts).sort("time"), [*SERIES, "slot"]
    visible = table.filter(pl.col("gap") <= 0, "valid").select(
        *slot, "time", last_week="count", eight_weeks=pl.col("count").rolling_mean(8, min_samples=1).over(slot)
    )
    return table.join_asof(visible, on="time", by=slot, allow_exact_matches=False, check_sortedness=False)


def _score(gap_hours: int | None, table: pl.DataFrame, value: str, lower: str, upper: str) -> Score | None:
    true = pl.col("count").cast(pl.Float64)
    if not table["count"].cast(pl.Int64).sum():
        return None
    errors = [
        ((pl.col(name) - true).abs().sum() / true.sum()).alias(name) for name in (value, "last_week", "eight_weeks")
    ]
    figures = table.select(
        *errors, coverage=true.is_between(lower, upper).mean(), bias=pl.col(value).sum() / true.sum() - 1
    )
    return Score(gap_hours, len(table), *figures.row(0))
