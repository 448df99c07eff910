"""The data of a station's charts: hourly values, daily totals and the forecast of the coming week.

Each is for one series or the sum of several. Hours are sent as columns with an entry for every hour, which
static/hours.js reads.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.calendar import Calendar, year_of
from countstream.streamer.contract.counts import HOUR, NO_COUNT
from countstream.streamer.contract.results import DECIMALS, FORECAST, METHODS, STATUSES, Outlook, are_counted, joined
from countstream.streamer.offline.options import CLOSED_DAYS
from countstream.streamer.offline.totals import complete_station, period_totals


class HourGrid:
    """Spreads rows with these times over all hours from `start` to `end`. An hour without a row is null or blank."""

    def __init__(self, times: NDArray[np.int64], start: int, end: int) -> None:
        self.hour_of_row = (times - start) // HOUR
        self._hours = max(end - start, 0) // HOUR

    def numbers(self, values: NDArray[np.float64]) -> list[float]:
        column = np.full(self._hours, np.nan)
        column[self.hour_of_row] = values.round(DECIMALS["value"])
        return list(column.tolist())

    def letters(self, codes: NDArray[np.uint8]) -> str:
        column = np.full(self._hours, ord(" "), np.uint8)
        column[self.hour_of_row] = codes
        return column.tobytes().decode()


# An hour's code is the first letter of its status, unless its method says more. static/hours.js reads the codes.
_METHOD_LETTERS = {
    ("imputed", "partial"): "p",
    ("imputed", "shared"): "s",
    ("imputed", "withdrawn"): "w",
    ("replaced", "withdrawn"): "w",
    ("replaced", "scaled"): "x",
    ("replaced", "moved"): "m",
}
_LETTERS = np.array(
    [[ord(_METHOD_LETTERS.get((status, method), status[0])) for method in METHODS] for status in STATUSES], np.uint8
)
# The codes of an hour whose categories differ in status. The first that applies is used.
_SOME_FILLED, _SOME_CORRECTED, _SOME_LACKING = b"cyl"


def hours_view(parts: Sequence[NDArray[np.void]], start: int, end: int) -> dict[str, object]:
    """Sum the estimates of some series by hour. They share weather and outages, so their bounds are simply added."""
    rows = joined(parts)
    times, hour_of_row = np.unique(rows["time"], return_inverse=True)
    layout, letters = HourGrid(times, start, end), _LETTERS[rows["status"], rows["method"]]
    counted, has_count = are_counted(rows), rows["observed"] != NO_COUNT

    def added(values: NDArray[np.float64] | NDArray[np.bool_]) -> NDArray[np.float64]:
        return np.bincount(hour_of_row, values, len(times)).astype(np.float64)

    def bound(name: str) -> list[float]:
        """Return the forecast's bound where all categories were counted, and the value's bound elsewhere."""
        return layout.numbers(np.where(added(~counted) == 0, added(rows[f"forecast_{name}"]), added(rows[name])))

    def received(where: NDArray[np.bool_]) -> dict[int, int]:
        totals = added(np.where(has_count, rows["observed"], 0.0))[where].astype(np.int64)
        return dict(zip(((times[where] - start) // HOUR).tolist(), totals.tolist(), strict=True))

    status = np.zeros(len(times), np.uint8)
    status[hour_of_row] = letters
    differ, is_withdrawn = added(letters != status[hour_of_row]) > 0, letters == ord("w")
    status[differ] = _SOME_LACKING
    status[differ & (added(counted & (letters != ord("o"))) > 0)] = _SOME_CORRECTED
    status[differ & (added(~counted & ~is_withdrawn) > 0)] = _SOME_FILLED
    is_refused = ~counted & (rows["status"] == STATUSES.index("replaced")) & has_count
    return {
        "start": start,
        "status": layout.letters(status),
        "value": layout.numbers(added(rows["value"])),
        "forecast": layout.numbers(added(rows["forecast"])),
        "low": bound("lower"),
        "high": bound("upper"),
        "refused": received(added(is_refused) > 0),
        "unscaled": received(status == ord("x")),
    }


def days_view(estimates: Mapping[str, NDArray[np.void]], calendar: Calendar) -> dict[str, list[float]]:
    """Return the daily totals of the sum of these categories as columns, with the same values as `GET /totals`.

    `estimates` must hold the whole history of each category.
    """
    if not (published := {category: rows for category, rows in estimates.items() if len(rows)}):
        return {name: [] for name in ("day", "total", "filled", "hours", "complete")}
    station = complete_station(calendar, published, CLOSED_DAYS)
    # Intervals are slow to work out, and the page does not show them.
    without_intervals = station.total._replace(width=np.zeros_like(station.total.width))
    totals = period_totals(station.timeline, without_intervals, "day")
    return {
        "day": totals.date.astype(np.int64).tolist(),
        "total": totals.total.round(DECIMALS["value"]).tolist(),
        "filled": totals.imputed_share.round(3).tolist(),
        "hours": totals.hours.tolist(),
        "complete": totals.complete.astype(np.int64).tolist(),
    }


DAYS_AHEAD = 7


def outlook_view(outlooks: Sequence[Outlook], end: int, calendar: Calendar) -> dict[str, object]:
    """Sum the forecasts of some series, whose estimates stop at `end`."""
    hours, days = (
        _summed_forecasts([each.hours for each in outlooks]),
        _summed_forecasts([each.days for each in outlooks]),
    )
    return {"ahead": _forecast_hours(hours, end), "days": _forecast_days(days, calendar)}


def _summed_forecasts(parts: Sequence[NDArray[np.void]]) -> NDArray[np.void]:
    rows = np.concatenate(parts)
    times, hour_of_row = np.unique(rows["time"], return_inverse=True)
    total = np.zeros(len(times), FORECAST)
    total["time"] = times
    for name in ("forecast", "lower", "upper"):
        total[name] = np.bincount(hour_of_row, rows[name], len(times))
    return total


def _forecast_hours(rows: NDArray[np.void], start: int) -> dict[str, object]:
    """Lay out the forecast from `start`, where the estimates end. Hours too far after that are left out."""
    rows = rows[(start <= rows["time"]) & (rows["time"] < start + 2 * DAYS_AHEAD * 24 * HOUR)]
    layout = HourGrid(rows["time"], start, int(rows["time"].max(initial=start - HOUR)) + HOUR)
    return {
        "start": start,
        "status": layout.letters(np.full(len(rows), ord("f"), np.uint8)),
        "value": layout.numbers(rows["forecast"]),
        "low": layout.numbers(rows["lower"]),
        "high": layout.numbers(rows["upper"]),
    }


def _forecast_days(rows: NDArray[np.void], calendar: Calendar) -> list[dict[str, object]]:
    dates, _ = calendar.days_and_hours(rows["time"])
    return [
        {name: row[name].item() for name in ("time", "forecast", "lower", "upper")}
        | {"holiday": calendar.holidays(year).get(date)}
        for row, date, year in zip(rows, dates.tolist(), year_of(dates).tolist(), strict=True)
    ]
