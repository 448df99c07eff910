import numpy as np
import pytest

from countstream.kernels.history import pages
from countstream.kernels.history.cells import Cell
from countstream.kernels.hours import WEEK
from countstream.streamer.engine import paged_history
from tests.kernels.history.histories import (
    START,
    allocated,
    blank_cells,
    empty_history,
    packed_history,
    random_cells,
    read,
    same,
)

END = START + 9 * WEEK


@pytest.mark.parametrize("name", Cell.dtype.names)
def test_any_field_can_be_read_alone(name):
    history, plain = packed_history()
    found = paged_history.read_field(history, name, np.array([2, 0]), START + np.array([5, 400]), 5 * WEEK)
    np.testing.assert_array_equal(found, [plain[2][name][5:][: 5 * WEEK], plain[0][name][400:][: 5 * WEEK]])


def test_widening_keeps_cells_signals_and_corrections(monkeypatch):
    monkeypatch.setattr(paged_history, "MOVED_BYTES", 20_000)  # So each array is moved in several pieces.
    history, plain = packed_history()
    correction = pages.correction_at(history, 1, START + WEEK)
    correction.is_corrected, correction.received = True, 12
    history = paged_history.widened(history, 7)
    assert all(same(read(history, s, START, END), plain[s]) for s in range(3))
    assert [pages.signal_at(history, 2, hour).innovation for hour in range(START, END)] == plain[2]["residual"].tolist()
    corrections = paged_history.read_corrections(history, 1, START + WEEK - 1, START + WEEK + 2)
    assert corrections["received"].tolist() == [0, 12, 0]


def test_a_series_can_take_the_number_of_one_that_was_released():
    history, plain = packed_history()
    paged_history.release(history, 0)
    paged_history.move(history, 2, 0)
    assert allocated(history)[0] == 2 * 9
    assert (history.spans[0].first, history.spans[0].last) == (START, END - 1)
    assert same(read(history, 0, START, END), plain[2])
    assert same(read(history, 2, START, END), blank_cells(END - START))


def test_weeks_that_are_inserted_from_a_checkpoint_are_packed_as_they_come():
    history, plain = empty_history(series=1), random_cells(9 * WEEK)
    history.spans[0].last = END - 1
    for week, cells in enumerate(plain.reshape(9, WEEK), START // WEEK):
        paged_history.insert_week(history, 0, week, cells, paged_history.blank_week(history)[1])
    assert allocated(history)[:2] == (9, pages.RECENT_WEEKS + 1)
    assert same(read(history, 0, START, END), plain)
