import itertools

import pytest

from countstream.kernels.history import cells
from countstream.kernels.history.cells import IMPUTED, OBSERVED, REPLACED
from tests.kernels.history.histories import MARKS, VERDICTS, blank_cells

WITHOUT_COUNT = {cells.BLANK, cells.MISSING, cells.MISSING_CLOSED, cells.PARTIAL, cells.SHARED}
FALSE = {cells.FAULTY, cells.BACKLOG, cells.SUSPECT_REPLACED}
STANDING = {cells.VALID, cells.SUSPECT, cells.UNCONFIRMED, cells.CLOSED}


@pytest.fixture
def every_case():
    """A cell for each pair of a verdict and a mark."""
    made = blank_cells(len(VERDICTS) * len(MARKS))
    made["verdict"], made["mark"] = zip(*itertools.product(VERDICTS, MARKS), strict=True)
    made["count"] = 7
    return made


def test_the_status_follows_from_the_verdict_unless_a_mark_rules_on_the_count(every_case):
    by_verdict = dict.fromkeys(FALSE, REPLACED) | dict.fromkeys(STANDING, OBSERVED)
    by_mark = {cells.MARKED_FAULTY: REPLACED, cells.MARKED_GENUINE: OBSERVED, cells.MARKED_RETIRED: OBSERVED}
    for cell in every_case:
        expected = IMPUTED if cell.verdict in WITHOUT_COUNT else by_mark.get(cell.mark, by_verdict[cell.verdict])
        assert cells.status(cell) == expected
        assert cells.is_counted(cell) == (expected != IMPUTED)
        assert cells.needs_fill(cell) == (expected != OBSERVED and cell.verdict != cells.BLANK)


def test_a_suspect_count_trains_its_own_series_but_no_other(every_case):
    for cell in every_case:
        is_allowed = cell.mark != cells.MARKED_FAULTY
        assert cells.is_used_for_training(cell) == (is_allowed and cell.verdict in (cells.VALID, cells.SUSPECT))
        assert cells.usable(cell) == (7 if is_allowed and cell.verdict == cells.VALID else cells.NO_COUNT)


@pytest.mark.parametrize(
    ("for_arrays", "for_one"),
    [
        (cells.are_observed, lambda cell: cells.status(cell) == OBSERVED),
        (cells.needs_fills, cells.needs_fill),
        (cells.are_used_for_training, cells.is_used_for_training),
    ],
    ids=["observed", "needs a fill", "used for training"],
)
def test_the_rules_for_arrays_agree_with_those_for_one_cell(every_case, for_arrays, for_one):
    assert for_arrays(every_case).tolist() == [bool(for_one(cell)) for cell in every_case]


@pytest.mark.parametrize(
    ("value", "lower", "upper", "distances"),
    [
        (10.5, 6.4, 15.5, (4, 5)),
        (2.0, -3.0, 4.0, (2, 2)),  # No bound is negative.
        (10.5, 10.6, 10.4, (0, 0)),  # The interval always holds the value.
        (100_000.0, 0.0, float("inf"), (65535, 65535)),
    ],
)
def test_bounds_are_kept_as_whole_distances_that_fit_16_bits(value, lower, upper, distances):
    cell = blank_cells(1)[0]
    cells.set_forecast(cell, value, lower, upper)
    cells.set_fill(cell, value, lower, upper, cells.BY_SMOOTHER)
    assert (cell.forecast_below, cell.forecast_above) == (cell.fill_below, cell.fill_above) == distances


def test_only_the_first_fill_stands_in_for_a_missing_filtered_value():
    cell = blank_cells(1)[0]
    for value in (5.0, 9.0):
        cells.set_fill(cell, value, 0.0, 20.0, cells.BY_FORECAST)
    assert (cell.filtered, cell.fill) == (5.0, 9.0)


def test_fixed_point_numbers_are_rounded_and_never_reach_the_code_for_no_departure():
    assert [cells.fixed(value, 100.0) for value in (1.234, -1.236, 1e9, -1e9)] == [123, -124, 32767, -32767]
    assert cells.fixed(-1e9, 100.0) > cells.NO_DEPARTURE
