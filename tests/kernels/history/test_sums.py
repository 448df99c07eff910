from itertools import pairwise

import numpy as np
import pytest

from countstream.kernels.history import cells, pages
from countstream.kernels.history.sums import Step, add_up, add_up_cells, find_last_traffic
from countstream.kernels.hours import DAY, NEVER, WEEK
from countstream.kernels.records import table
from tests.kernels.history.histories import START, allocated, blank_cells, empty_history, packed_history, write


def naive_hour(hour, adds, is_past_out_from):
    """Give a group's total in one hour or None, whether a series is filled, and whether it is in an outage."""
    published = [(cell, add) for cell, add in zip(hour, adds, strict=True) if cell.published]
    values, is_filled, is_withdrawn, has_estimate = [], False, False, False
    for cell, add in published:
        is_observed = cells.status(cell) == cells.OBSERVED
        if not is_observed and cell.method == cells.BY_WITHDRAWAL:
            is_withdrawn |= cell.mark != cells.MARKED_RETIRED
            continue
        has_estimate, is_filled = True, is_filled or not is_observed
        if add:
            values.append(float(cell.count if is_observed else cell.fill))
    is_retired = any(cell.mark == cells.MARKED_RETIRED for cell in hour)
    is_forced_out = is_past_out_from and not is_retired
    total = sum(values) if values and (sum(values) > 0 or not is_forced_out) else None
    return total, is_filled, is_forced_out or is_filled or is_withdrawn or not (has_estimate or is_retired)


def naive_steps(group, adds, edges, out_from):
    steps, outage = [], 0
    for first, end in pairwise(edges):
        totals, filled, longest = [], 0, 0
        for t in range(first, end):
            total, is_filled, is_out = naive_hour([series[t] for series in group], adds, t >= out_from)
            if total is not None:
                totals, filled = [*totals, total], filled + is_filled
            outage = outage + 1 if is_out else 0
            longest = max(longest, outage)
        steps.append((sum(totals), len(totals), filled, longest))
    return steps


def published_counts(counts):
    made = blank_cells(len(counts))
    made["count"], made["verdict"], made["published"] = counts, cells.VALID, 1
    return made


@pytest.mark.parametrize("out_from", [5 * WEEK + 7, NEVER])
def test_groups_are_summed_as_they_would_be_hour_by_hour_and_stay_packed(out_from):
    history, plain = packed_history()
    before, edges = allocated(history), np.array([3, 4, 30, *range(WEEK + 1, 9 * WEEK, 3 * DAY)])
    members, adds, bounds = np.array([1, 0, 1, 2]), np.array([True, True, False, True]), np.array([0, 1, 4])
    steps = table(Step, 2, len(edges) - 1)
    add_up(history, members, adds, bounds, START + edges, np.full(2, START + out_from), steps)
    assert steps[0].tolist() == naive_steps(plain[1:2], adds[:1], edges, out_from)
    assert steps[1].tolist() == naive_steps(plain, adds[1:], edges, out_from)
    assert allocated(history) == before


def test_plain_cells_are_summed_by_the_same_rules():
    group = np.stack([series[:WEEK] for series in packed_history()[1]]).view(cells.Cell.dtype)
    adds, steps = np.array([True, False, True]), table(Step, WEEK)
    add_up_cells(group, adds, WEEK - 1, 100, steps)
    assert steps.tolist() == naive_steps(group, adds, range(WEEK + 1), 100)


def test_a_hole_is_an_outage_but_the_hours_before_and_after_the_history_are_not():
    history, steps = empty_history(), table(Step, 1, 4)
    write(history, 0, START, published_counts([5] * 10))
    write(history, 0, START + 30, published_counts([7] * 10))
    edges = START + np.array([-50, 0, 20, 40, 90])
    add_up(history, np.array([0]), np.array([True]), np.array([0, 1]), edges, np.array([NEVER]), steps)
    assert steps[0].tolist() == [(0, 0, 0, 0), (50, 10, 0, 10), (70, 10, 0, 20), (0, 0, 0, 0)]


@pytest.mark.parametrize("last", [-1, 0, WEEK - 1, WEEK, 9 * WEEK - 6])
def test_the_last_traffic_is_found_behind_any_run_of_zeros(last):
    history, found = empty_history(series=1), np.zeros(1, np.int64)
    new = published_counts(3 * (np.arange(9 * WEEK - 5) <= last))
    write(history, 0, START, new)
    pages.pack_old_weeks(history)
    find_last_traffic(history, found)
    assert found.tolist() == [START + last]
