import numpy as np
import pytest

from countstream.kernels.history import cells, revisions
from countstream.kernels.history.cells import IMPUTED, OBSERVED, REPLACED
from countstream.kernels.history.revisions import needs_publishing
from countstream.kernels.records import table
from countstream.streamer.contract.results import ESTIMATE
from tests.kernels.history.histories import blank_cells


def cell_with(verdict, count=cells.NO_COUNT, mark=cells.UNMARKED):
    cell = blank_cells(1)[0]
    cell.verdict, cell.count, cell.mark = verdict, count, mark
    return cell


def publish(cell, used=0, correction=None):
    """Give the estimate of the cell's next revision."""
    revised, estimates = table(revisions.Revision, 1), table(revisions.Estimate, 1)
    revisions.revise(cell, used, revised[0])
    if correction is not None:
        revisions.show_corrections(revised, correction)
    revisions.describe(revised, estimates)
    return estimates[0]


def test_the_kernels_estimate_has_the_layout_of_the_published_one():
    ours = revisions.Estimate.dtype
    assert (list(ours.fields.values()), ours.itemsize) == (list(ESTIMATE.fields.values()), ESTIMATE.itemsize)


def test_an_hour_is_published_only_once_it_has_a_value():
    assert needs_publishing(cell_with(cells.VALID, 5))
    for verdict, is_published in [(cells.MISSING, True), (cells.FAULTY, True), (cells.BLANK, False)]:
        cell = cell_with(verdict)
        assert not needs_publishing(cell)
        cells.set_fill(cell, 5.0, 1.0, 9.0, cells.BY_FORECAST)
        assert needs_publishing(cell) == is_published


def test_each_change_of_number_status_or_finality_gives_one_more_revision():
    cell = cell_with(cells.VALID, 5)
    changes = [
        lambda: None,
        lambda: cells.set_forecast(cell, 6.0, 2.0, 11.0),
        lambda: cells.set_fill(cell, 6.0, 2.0, 11.0, cells.BY_SMOOTHER),
        lambda: setattr(cell, "verdict", cells.FAULTY),
        lambda: setattr(cell, "final", True),
    ]
    for number, change in enumerate(changes):
        change()
        assert needs_publishing(cell)
        assert publish(cell).revision == number
        assert not needs_publishing(cell)


def test_revision_numbers_that_may_have_been_used_are_skipped():
    cell = cell_with(cells.VALID, 5)
    assert [publish(cell, used).revision for used in (0, 10, 10, 3)] == [0, 10, 11, 12]


def test_an_hour_that_has_used_up_its_revision_numbers_is_not_published_again():
    cell = cell_with(cells.VALID, 5)
    assert publish(cell, revisions.MOST_REVISIONS - 1).revision == revisions.MOST_REVISIONS - 1
    cell.final = True
    assert not needs_publishing(cell)


@pytest.mark.parametrize(
    ("verdict", "status", "observed", "values", "method", "residual"),
    [
        (cells.VALID, OBSERVED, 50, (50, 50, 50), cells.BY_COUNT, 1.25),
        (cells.FAULTY, REPLACED, 50, (30, 41.23, 55), cells.BY_NEIGHBOURS, 1.25),
        (cells.PARTIAL, IMPUTED, cells.NO_COUNT, (30, 41.23, 55), cells.BY_NEIGHBOURS, np.nan),
    ],
)
def test_an_estimate_has_the_count_if_it_stands_and_else_the_fill(verdict, status, observed, values, method, residual):
    cell = cell_with(verdict, 50)
    cell.residual, cell.trend = 125, -30
    cells.set_forecast(cell, 39.876, 24.6, 60.2)
    cells.set_fill(cell, 41.234, 30.4, 54.5, cells.BY_NEIGHBOURS)
    found = publish(cell)
    assert (found.status, found.observed, found.method) == (status, observed, method)
    assert (found.lower, found.value, found.upper) == pytest.approx(values)
    assert (found.forecast_lower, found.forecast, found.forecast_upper) == pytest.approx((25, 39.88, 60))
    assert (found.residual, found.trend) == pytest.approx((residual, -0.003), nan_ok=True)


@pytest.mark.parametrize(
    ("verdict", "mark", "suspect"),
    [
        (cells.VALID, cells.UNMARKED, False),
        (cells.SUSPECT, cells.UNMARKED, True),
        (cells.SUSPECT, cells.MARKED_GENUINE, False),
        (cells.CLOSED, cells.MARKED_RETIRED, True),
        (cells.MISSING, cells.MARKED_RETIRED, False),
    ],
)
def test_a_count_is_shown_as_suspect_if_no_mark_has_ruled_on_it_or_its_counter_is_retired(verdict, mark, suspect):
    assert publish(cell_with(verdict, 5, mark)).suspect == suspect


@pytest.mark.parametrize(("method", "observed", "value"), [(cells.BY_SCALING, 7, 10.5), (cells.BY_MOVING, 11, 11)])
def test_a_corrected_count_is_shown_as_replaced_while_its_cell_stays_observed(method, observed, value):
    cell, correction = cell_with(cells.VALID, 11), table(cells.Correction, 1)
    assert publish(cell, correction=correction).status == OBSERVED
    correction["is_corrected"], correction["method"], correction["received"] = True, method, 7
    correction["factor"] = 1.5
    found = publish(cell, correction=correction)
    assert (found.status, found.method, found.observed, found.value) == (REPLACED, method, observed, value)
    assert (cells.status(cell), cell.count) == (OBSERVED, 11)
