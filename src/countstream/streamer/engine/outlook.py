"""Forecasts for the coming days. Their intervals are as wide as the series' own forecasts of the last year needed."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import Floats, Integers
from countstream.kernels.history.cells import NO_COUNT, are_used_for_training
from countstream.kernels.hours import DAY, WEEK
from countstream.kernels.live.state import GIVEN_UP, RETIRED
from countstream.kernels.model.filter import start
from countstream.kernels.model.horizons import Ahead, Bench, run_on
from countstream.kernels.model.intervals import TAIL
from countstream.kernels.model.parameters import LEVEL
from countstream.kernels.records import Table, table
from countstream.streamer.contract.counts import HOUR
from countstream.streamer.contract.results import FORECAST, Outlook
from countstream.streamer.engine.state import State

MOST_HOURS = 28 * DAY
REHEARSED_HOURS, RUN_IN_HOURS = 36 * WEEK, WEEK
ORIGIN_HOURS = 2 * DAY + 5  # between rehearsals, so that they start at every time of the day and of the week
HORIZONS = (0, DAY, WEEK, 2 * WEEK, MOST_HOURS)  # the leads that are calibrated together
LARGEST_TAIL = 2.2  # interquartile ranges; beyond lie the steps of level, which an interval is not meant to span
HINDSIGHT = 1.12  # the model was fitted to the rehearsed hours, so it errs more on new ones
# What is assumed for want of rehearsals, and as how many days of them it counts.
PRIOR_REACH, PRIOR_DAY_ERROR, PRIOR_DAYS = 2.0, 0.3, 20


def outlook(state: State, s: int, hours: int, steps: list[tuple[int, float]]) -> Outlook:
    """`steps` has the hour and the logarithm of each known step in the level. Earlier counts are scaled by it."""
    series, model, hours = state.arrays.series[s], state.arrays.models[s], min(hours, MOST_HOURS)
    first = int(state.timeline.watermark) + 1
    if (
        not model.fitted
        or series.silence in (GIVEN_UP, RETIRED)
        or first - series.last_reported > state.rules.impute_hours
    ):
        return Outlook(np.empty(0, FORECAST), np.empty(0, FORECAST))
    closed = series.dormant | (series.closed[state.local_hours(s, first, first + hours)["week_hour"]] != 0)
    ahead, rehearsed, counts = _run_on(state, s, first, next(end for end in HORIZONS[1:] if end >= hours), steps)
    ahead = ahead[:hours]

    rows = np.zeros(hours, FORECAST)
    rows["time"], rows["series"] = (first + np.arange(hours)) * HOUR + series.phase, s
    rows["forecast"] = ahead["expected"]
    roots = np.cbrt((counts + 0.5) / (rehearsed["expected"] + 0.5))
    reaches = _tails((roots - rehearsed["centre"]) / rehearsed["spread"], 1, PRIOR_REACH, np.arange(hours))
    for name, reach in zip(("lower", "upper"), reaches, strict=True):
        rows[name] = (ahead["expected"] + 0.5) * np.maximum(ahead["centre"] + reach * ahead["spread"], 0) ** 3 - 0.5
    for name in ("forecast", "lower", "upper"):
        rows[name][closed] = 0
    rows["forecast"][~state.fillable(s, first, first + hours) & ~closed] = np.nan
    days = _days(state, s, rows, rehearsed["expected"], counts)
    return Outlook(*(_rounded(each[~np.isnan(each["forecast"])]) for each in (rows, days)))


def _run_on(
    state: State, s: int, coming: int, hours: int, steps: list[tuple[int, float]]
) -> tuple[Table[Ahead], Table[Ahead], Floats]:
    """The forecasts from the hour `coming` on; earlier ones by origin and lead; and the counts that came, or NaN."""
    history, series = state.arrays.history, state.arrays.series[s]
    end = min(int(series.last_counted) + 1, coming)
    first = min(max(int(history.spans[s].first), int(series.learn_from), end - REHEARSED_HOURS), end)
    past = state.cells(s, first, end)
    scaled = past["count"].astype(np.float64)
    for hour, size in steps:
        scaled[: max(hour - first, 0)] *= np.exp(size)
    counts = np.where(are_used_for_training(past), scaled.round(), NO_COUNT).astype(np.int32)
    origins = np.arange(len(counts) - DAY, RUN_IN_HOURS, -ORIGIN_HOURS)[::-1]
    benches, ahead = table(Bench, 1), table(Ahead, len(origins) + 1, hours)
    bench = benches[0]
    bench.submodel, bench.now = state.arrays.models[s].forecasting, series.detectors.filter
    bench.now.hour, bench.slow_level = min(bench.now.hour, coming - 1) - first, bench.now.kalman.mean[LEVEL]
    start(bench.filter, bench.submodel, -1, bench.slow_level, 1.0)
    run_on(benches, state.local_hours(s, first, coming + hours), counts, np.r_[origins, coming - first], ahead)
    came = np.r_[np.where(counts >= 0, counts, np.nan), np.full(hours, np.nan)]
    return ahead[len(origins), :], ahead[:-1], came[origins[:, None] + np.arange(hours)]


def _tails(errors: Floats, hours_each: int, prior: float, leads: Integers) -> tuple[Floats, Floats]:
    """The two quantiles at these leads, from errors by origin and by lead in steps of `hours_each`."""
    tails = []
    for nearest, end in pairwise(HORIZONS):
        found = errors[:, nearest // hours_each : end // hours_each]
        found, own = found[~np.isnan(found)], np.zeros(2)
        days = len(found) * hours_each / max(end - nearest, ORIGIN_HOURS) * ORIGIN_HOURS / DAY
        if len(found):
            lowest, low, middle, high, highest = np.quantile(found, (TAIL, 0.25, 0.5, 0.75, 1 - TAIL))
            reach = LARGEST_TAIL * (high - low)
            own = HINDSIGHT * np.clip([lowest, highest], middle - reach, middle + reach)
        tails.append((days * own + PRIOR_DAYS * np.array([-prior, prior])) / (days + PRIOR_DAYS))
    lower, upper = np.array(tails)[np.searchsorted(HORIZONS[1:-1], leads, side="right")].T
    return lower, upper


def _days(state: State, s: int, hours: NDArray[np.void], expected: Floats, counts: Floats) -> NDArray[np.void]:
    """The totals of the local days that lie whole among the hours."""
    times = np.r_[hours["time"][0] - HOUR, hours["time"], hours["time"][-1] + HOUR]
    starts = np.flatnonzero(np.diff(state.calendar(state.keys[s].station).days_and_hours(times)[0]))
    days = hours[starts[:-1]]
    days["forecast"] = [hours["forecast"][start:end].sum() for start, end in pairwise(starts)]
    came, foreseen = (each.reshape(len(each), each.shape[1] // DAY, DAY).sum(axis=2) for each in (counts, expected))
    reaches = _tails(np.log((came + 1) / (foreseen + 1)), DAY, PRIOR_DAY_ERROR, starts[:-1] + DAY // 2)
    for name, reach in zip(("lower", "upper"), reaches, strict=True):
        days[name] = np.where(days["forecast"] > 0, (days["forecast"] + 1) * np.exp(reach) - 1, 0)
    return days


def _rounded(rows: NDArray[np.void]) -> NDArray[np.void]:
    rows["forecast"] = rows["forecast"].round(2)
    rows["lower"] = np.clip(np.rint(rows["lower"]), 0, np.floor(rows["forecast"]))
    rows["upper"] = np.maximum(np.rint(rows["upper"]), np.ceil(rows["forecast"]))
    return rows
