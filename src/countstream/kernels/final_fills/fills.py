"""The final values of hours that have no valid count.

Each starts as the expected count from `expectation.py`, and is then made to agree with whatever else is known of the
hour: a total that it is a part of, the minutes of it that were counted, or that the road was closed.
"""

import numpy as np

from countstream.kernels.arrays import Flags, Integers, leading, spans
from countstream.kernels.final_fills.expectation import Expected, Sample, expect
from countstream.kernels.history import cells
from countstream.kernels.history.cells import Cell, Fills
from countstream.kernels.hours import DAY, split_into_days
from countstream.kernels.model.fills import rest_of_hour
from countstream.kernels.model.intervals import NORMAL_QUANTILE
from countstream.kernels.records import Table


def final_fills(sample: Sample, hours: Table[Cell], due: Flags, dispersion: float) -> Fills:
    """Fill the hours of the sample that are `due`.

    `hours` has the cells of the sample's hours, and `dispersion` is the series' variance as a multiple of Poisson's.
    """
    totals = [(group, total) for group, total in known_totals(hours) if due[group].any()]
    wanted = due.copy()
    for group, _ in totals:
        wanted[group] = True
    expected = _capped(sample, wanted, expect(sample, wanted))
    one_sided = cells.BY_NEIGHBOURS if sample.neighbours.size else cells.BY_FORECAST
    method = np.full(len(hours), one_sided, np.uint8)
    method[: np.flatnonzero(sample.counts >= 0)[-1]] = cells.BY_SMOOTHER
    fills = Fills(*expected, method)
    for group, total in totals:
        _share_out(fills, group, total)
    is_partial = (hours["verdict"] == cells.PARTIAL) & (hours["mark"] != cells.MARKED_FAULTY)
    for t in np.flatnonzero(due & is_partial).tolist():
        _complete_partial_hour(fills, t, hours[t], dispersion)
    for column in expected:
        column[hours["verdict"] == cells.MISSING_CLOSED] = 0.0
    method[~due] = cells.BY_COUNT
    return fills


def known_totals(hours: Table[Cell]) -> list[tuple[Integers, int]]:
    """Find the groups of hours whose total is known, and return each with that total.

    A backlog holds the lost hours before it. If there are none, or the backlog before it has taken them, it holds those
    after it, as when a sender books each day on its first hour. Half a day or more of backlogs in a row is something
    else: daily totals that the sender has spread evenly over the hours.
    """
    counts, verdicts, unmarked = hours["count"], hours["verdict"], hours["mark"] == cells.UNMARKED
    shared = spans((verdicts == cells.SHARED) & unmarked)
    totals = [(np.arange(start, end), int(counts[start:end].sum())) for start, end in shared]
    backlogs: list[int] = []
    for start, end in spans((verdicts == cells.BACKLOG) & unmarked):
        if end - start < DAY // 2:
            backlogs += range(start, end)
        else:
            days = [np.arange(start, end)[day] for day in split_into_days(end - start)]
            totals += [(day, int(counts[day].sum())) for day in days]
    if not backlogs:
        return totals
    fillable = cells.needs_fills(hours) & (verdicts != cells.MISSING_CLOSED) & (hours["mark"] != cells.MARKED_RETIRED)
    lost, taken_until = (counts == 0) | (fillable & (counts < 0)), 0
    for hour in backlogs:
        before = np.arange(hour - leading(lost[taken_until:hour][::-1]), hour)
        after = np.arange(hour + 1, hour + 1 + leading(lost[hour + 1 :]))
        group = np.r_[before, hour] if fillable[before].any() else np.r_[hour, after[:DAY]]
        totals.append((group[fillable[group]], int(counts[hour])))
        taken_until = int(group[-1]) + 1
    return totals


def _capped(sample: Sample, wanted: Flags, expected: Expected) -> Expected:
    """Cap each fill at the series' largest count, times the most by which a neighbour then exceeded its own."""
    if expected.value[wanted].max() <= sample.counts[~wanted].max():
        return expected
    largest = np.maximum(sample.neighbours[~wanted].max(axis=0), 1)
    limits = sample.counts[~wanted].max() * (sample.neighbours[wanted] / largest).max(axis=1, initial=1.0)
    shrink = np.minimum(limits / np.maximum(expected.value[wanted], 1e-9), 1.0)
    expected.value[wanted] *= shrink
    expected.lower[wanted] *= shrink
    return expected


def _share_out(fills: Fills, group: Integers, total: int) -> None:
    """Divide the total in proportion to the expected counts. The larger an hour's share, the narrower its interval."""
    values = fills.value[group] + 1e-6
    shares, scale = values / values.sum(), total / values.sum()
    for bound in (fills.lower, fills.upper):
        bound[group] = np.minimum(scale * (values + (bound[group] - values) * np.sqrt(1 - shares)), total)
    fills.value[group], fills.method[group] = shares * total, cells.BY_SHARING


def _complete_partial_hour(fills: Fills, t: int, cell: Cell, dispersion: float) -> None:
    """Make the fill the sum of what was counted and of an estimate for the hour's other minutes."""
    expected, part = max(float(fills.value[t]), 1e-3), int(cell.count)
    variance = float((fills.upper[t] - fills.lower[t]) / (2 * NORMAL_QUANTILE * expected)) ** 2
    rest, variance = rest_of_hour(expected, variance, dispersion, part, cell.covered / cells.WHOLE)
    reach = NORMAL_QUANTILE * rest * variance**0.5
    fills.value[t], fills.lower[t], fills.upper[t] = part + rest, part + max(rest - reach, 0.0), part + rest + reach
    fills.method[t] = cells.BY_PARTS
