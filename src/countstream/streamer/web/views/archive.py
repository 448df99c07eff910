"""Daily sums for a report, from which static/report.js works out the figures of any period without a daemon."""

from collections.abc import Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray

from countstream.kernels.history.cells import BY_WITHDRAWAL, MARKED_RETIRED, VALID, Cell
from countstream.kernels.history.sums import Step, add_up_cells
from countstream.kernels.records import Table, table
from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.contract.counts import HOUR, Mark, SeriesKey
from countstream.streamer.contract.marks import are_marked, counts_to_fit
from countstream.streamer.contract.results import METHODS
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine.views import summands
from countstream.streamer.web.views.past import Past
from countstream.streamer.web.views.period import DAY, Figures, Period, apply_outages, figures_of
from countstream.streamer.web.views.state import States

# These are the periods that have a button in static/period.js. The last has more days than any history.
OFFERED_DAYS = (7, 30, 365, 40_000)


class Archive(msgspec.Struct):
    """What a report holds of one station or series: the figures of the standard periods, and sums by day."""

    offered: dict[int, Figures]  # by the period's days
    first_day: int
    total: list[float]  # By day: the traffic, the hours that have a value, and the hours that are filled.
    valued: list[int]
    filled: list[int]
    outages: list[tuple[int, int]]


def archives(
    states: States, groups: Sequence[Sequence[int]], stations: Stations, past: Past, days: int
) -> list[Archive]:
    """Make the archive of each group of series. Its daily sums go back no further than `days`."""
    engine, found = states.engine, []
    offered = {length: figures_of(states, groups, stations, Period(length)) for length in OFFERED_DAYS}
    end = (engine.time or 0) + HOUR
    for position, group in enumerate(groups):
        estimates = [past.estimates(engine, series, end - days * DAY) for series in group]
        kept_from = int(states.overview.first[list(group)].max())
        start = min(int(rows["time"].min(initial=end + kept_from % HOUR)) for rows in estimates)
        times = np.arange(start, end, HOUR)
        hours = _hourly_steps(states, group, estimates, times)
        outages = apply_outages(states, group, times, hours)
        dates = Calendar.of(stations, engine.keys[group[0]].station).days_and_hours(times)[0]
        first_day = int(dates[0]) if len(dates) else 0
        total, valued, filled = (np.bincount(dates - first_day, hours[name]) for name in ("total", "valued", "filled"))
        has_forgotten = any(
            len(rows) and rows["time"][0] < states.overview.first[s] for s, rows in zip(group, estimates, strict=True)
        )
        found.append(
            Archive(
                # A period that reaches back before the engine's history is left to be added up from the days.
                offered={
                    n: each[position] for n, each in offered.items() if not has_forgotten or end - n * DAY >= kept_from
                },
                first_day=first_day,
                total=total.round(2).tolist(),
                valued=valued.astype(np.int64).tolist(),
                filled=filled.astype(np.int64).tolist(),
                outages=outages,
            )
        )
    return found


def _hourly_steps(
    states: States, group: Sequence[int], estimates: Sequence[NDArray[np.void]], times: NDArray[np.int64]
) -> NDArray[np.void]:
    """Add up a group's estimates by hour.

    The engine may no longer hold them, so they are turned back into cells, and summed by the engine's own kernel.
    """
    keys, steps = [states.engine.keys[series] for series in group], table(Step, len(times))
    if len(times):
        cells = table(Cell, len(group), len(times))
        for member, (key, rows) in enumerate(zip(keys, estimates, strict=True)):
            _write_cells(cells[member, :], times, rows, key, states.engine.marks(key.station))
        ended = int(states.overview.last[list(group)].max() // HOUR - times[0] // HOUR)
        out_from = int((states.out_from(group) - times[0] - 1) // HOUR + 1)
        add_up_cells(cells, np.array(summands([key.category for key in keys])), ended, out_from, steps)
    return steps


def _write_cells(
    cells: Table[Cell], times: NDArray[np.int64], rows: NDArray[np.void], key: SeriesKey, marks: Sequence[Mark]
) -> None:
    """Write a series' estimates into the cells of these times. Only the fields that the sums read are set."""
    rows = rows[: rows["time"].searchsorted(times[-1], "right")]
    at, (counted, counts) = (rows["time"] - times[0]) // HOUR, counts_to_fit(rows, key, marks=())
    cells["published"][at], cells["fill"][at] = 1, rows["value"]
    cells["method"][at[rows["method"] == METHODS.index("withdrawn")]] = BY_WITHDRAWAL
    at = (counted - times[0]) // HOUR
    cells["verdict"][at], cells["count"][at] = VALID, counts
    cells["mark"][are_marked("retired", marks, key, times)] = MARKED_RETIRED
