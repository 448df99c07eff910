"""Forecasts a series for up to four weeks, by the hour and by the day, with empirical prediction intervals.

The forecasts come from running the Kalman filter on without counts. Their intervals come from an evaluation on a
rolling forecasting origin: the same forecasts are made from many past hours (*origins*), and compared with the counts
that followed. The quantiles of those errors, by lead time, give the bounds.

Unlike the textbook evaluation, this does not refit the model at each origin, so the quantiles are widened a little.
They are also shrunk towards a prior, which matters for a series with a short history.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import Floats, Integers
from countstream.kernels.history.cells import NO_COUNT, are_used_for_training
from countstream.kernels.hours import DAY, WEEK
from countstream.kernels.live.state import GIVEN_UP, RETIRED
from countstream.kernels.model.days_ahead import ForecastRun, HourForecast, forecast_ahead
from countstream.kernels.model.filter import start
from countstream.kernels.model.intervals import TAIL
from countstream.kernels.model.parameters import LEVEL
from countstream.kernels.records import Table, table
from countstream.streamer.contract.counts import HOUR
from countstream.streamer.contract.results import FORECAST, Outlook
from countstream.streamer.engine.state import State

MOST_HOURS = 28 * DAY  # No forecast reaches further.
BACKTEST_HOURS = 36 * WEEK  # The origins lie within this many hours before the latest count.
RUN_IN_HOURS = WEEK  # The filter takes in this many of those hours before the first origin.
ORIGIN_HOURS = 2 * DAY + 5  # Origins are this many hours apart, so that they fall at every time of the day and week.
HORIZONS = (0, DAY, WEEK, 2 * WEEK, MOST_HOURS)  # The errors at leads between two of these hours are pooled.
# A quantile lies at most this many interquartile ranges from the median. Larger errors come from steps of level, which
# an interval is not meant to span.
LARGEST_TAIL = 2.2
IN_SAMPLE_FACTOR = 1.12  # The quantiles are widened by this factor, since the model was fitted to the backtest's hours.
PRIOR_HOUR_ERROR = 2.0  # This is the prior quantile of an hour's error, in standard deviations.
PRIOR_DAY_ERROR = 0.3  # This is the prior quantile of a daily total's error, as the logarithm of a ratio.
PRIOR_DAYS = 20  # The prior weighs as much as this many days of backtest.


def outlook(state: State, s: int, hours: int, steps: list[tuple[int, float]]) -> Outlook:
    """Forecast this many hours after the watermark. The result is empty if the series has no model yet, or has ended.

    `steps` has the hour of each accepted step of level, and the logarithm of its factor. Earlier counts are scaled by
    that factor, so that the step does not count as an error of the backtest.
    """
    series, model, hours = state.arrays.series[s], state.arrays.models[s], min(hours, MOST_HOURS)
    first = int(state.timeline.watermark) + 1
    if (
        not model.fitted
        or series.silence in (GIVEN_UP, RETIRED)
        or first - series.last_reported > state.rules.impute_hours
    ):
        return Outlook(np.empty(0, FORECAST), np.empty(0, FORECAST))
    closed = series.dormant | (series.closed[state.local_hours(s, first, first + hours)["week_hour"]] != 0)
    ahead, backtest, counts = _run_filter(state, s, first, next(end for end in HORIZONS[1:] if end >= hours), steps)
    ahead = ahead[:hours]

    rows = np.zeros(hours, FORECAST)
    rows["time"], rows["series"] = (first + np.arange(hours)) * HOUR + series.phase, s
    rows["forecast"] = ahead["expected"]
    # Errors are standardised on the cube-root scale, where counts are nearly normal (as in Wilson and Hilferty).
    roots = np.cbrt((counts + 0.5) / (backtest["expected"] + 0.5))
    errors = (roots - backtest["centre"]) / backtest["spread"]
    quantiles = _error_quantiles(errors, 1, PRIOR_HOUR_ERROR, np.arange(hours))
    for name, quantile in zip(("lower", "upper"), quantiles, strict=True):
        rows[name] = (ahead["expected"] + 0.5) * np.maximum(ahead["centre"] + quantile * ahead["spread"], 0) ** 3 - 0.5
    for name in ("forecast", "lower", "upper"):
        rows[name][closed] = 0
    rows["forecast"][~state.fillable(s, first, first + hours) & ~closed] = np.nan
    days = _daily_totals(state, s, rows, backtest["expected"], counts)
    return Outlook(*(_rounded(each[~np.isnan(each["forecast"])]) for each in (rows, days)))


def _run_filter(
    state: State, s: int, coming: int, hours: int, steps: list[tuple[int, float]]
) -> tuple[Table[HourForecast], Table[HourForecast], Floats]:
    """Forecast from the hour `coming`, and from each past origin.

    Return the coming forecasts by lead, the past ones by origin and lead, and the counts that the past ones were for. A
    count is NaN if it is missing or is not used for training.
    """
    history, series = state.arrays.history, state.arrays.series[s]
    end = min(int(series.last_counted) + 1, coming)
    first = min(max(int(history.spans[s].first), int(series.learn_from), end - BACKTEST_HOURS), end)
    past = state.cells(s, first, end)
    scaled = past["count"].astype(np.float64)
    for hour, size in steps:
        scaled[: max(hour - first, 0)] *= np.exp(size)
    counts = np.where(are_used_for_training(past), scaled.round(), NO_COUNT).astype(np.int32)
    origins = np.arange(len(counts) - DAY, RUN_IN_HOURS, -ORIGIN_HOURS)[::-1]
    benches, ahead = table(ForecastRun, 1), table(HourForecast, len(origins) + 1, hours)
    bench = benches[0]
    bench.submodel, bench.now = state.arrays.models[s].forecasting, series.detectors.filter
    bench.now.hour, bench.mean_level = min(bench.now.hour, coming - 1) - first, bench.now.kalman.mean[LEVEL]
    start(bench.filter, bench.submodel, -1, bench.mean_level, 1.0)
    forecast_ahead(benches, state.local_hours(s, first, coming + hours), counts, np.r_[origins, coming - first], ahead)
    actual = np.r_[np.where(counts >= 0, counts, np.nan), np.full(hours, np.nan)]
    return ahead[len(origins), :], ahead[:-1], actual[origins[:, None] + np.arange(hours)]


def _error_quantiles(errors: Floats, hours_each: int, prior: float, leads: Integers) -> tuple[Floats, Floats]:
    """Give the lower and the upper quantile of the error at each of these leads, which are in hours.

    `errors` has a row for each origin, and a column for every `hours_each` hours of lead.
    """
    by_horizon = []
    for nearest, end in pairwise(HORIZONS):
        found = errors[:, nearest // hours_each : end // hours_each]
        found, own = found[~np.isnan(found)], np.zeros(2)
        # Forecasts from successive origins may overlap, so this counts each day of the backtest only once.
        days = len(found) * hours_each / max(end - nearest, ORIGIN_HOURS) * ORIGIN_HOURS / DAY
        if len(found):
            lowest, low, middle, high, highest = np.quantile(found, (TAIL, 0.25, 0.5, 0.75, 1 - TAIL))
            limit = LARGEST_TAIL * (high - low)
            own = IN_SAMPLE_FACTOR * np.clip([lowest, highest], middle - limit, middle + limit)
        by_horizon.append((days * own + PRIOR_DAYS * np.array([-prior, prior])) / (days + PRIOR_DAYS))
    lower, upper = np.array(by_horizon)[np.searchsorted(HORIZONS[1:-1], leads, side="right")].T
    return lower, upper


def _daily_totals(state: State, s: int, hours: NDArray[np.void], expected: Floats, counts: Floats) -> NDArray[np.void]:
    """Give the forecast and the interval of the total of each local day that lies wholly within the hours."""
    times = np.r_[hours["time"][0] - HOUR, hours["time"], hours["time"][-1] + HOUR]
    starts = np.flatnonzero(np.diff(state.calendar(state.keys[s].station).days_and_hours(times)[0]))
    days = hours[starts[:-1]]
    days["forecast"] = [hours["forecast"][start:end].sum() for start, end in pairwise(starts)]
    actual, predicted = (each.reshape(len(each), each.shape[1] // DAY, DAY).sum(axis=2) for each in (counts, expected))
    quantiles = _error_quantiles(np.log((actual + 1) / (predicted + 1)), DAY, PRIOR_DAY_ERROR, starts[:-1] + DAY // 2)
    for name, quantile in zip(("lower", "upper"), quantiles, strict=True):
        days[name] = np.where(days["forecast"] > 0, (days["forecast"] + 1) * np.exp(quantile) - 1, 0)
    return days


def _rounded(rows: NDArray[np.void]) -> NDArray[np.void]:
    """Round the forecasts to hundredths, and the bounds to whole counts that enclose them."""
    rows["forecast"] = rows["forecast"].round(2)
    rows["lower"] = np.clip(np.rint(rows["lower"]), 0, np.floor(rows["forecast"]))
    rows["upper"] = np.maximum(np.rint(rows["upper"]), np.ceil(rows["forecast"]))
    return rows
