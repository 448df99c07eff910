from itertools import groupby

import numpy as np
import pytest

from countstream.kernels.history import cells
from countstream.kernels.history.copying import copy_columns, gather, gather_counts
from countstream.kernels.history.packing import COLUMNS
from countstream.kernels.hours import WEEK
from tests.kernels.history.histories import START, allocated, packed_history

# As hours from START: within one packed week, and from a packed week into the unpacked ones.
STRETCHES = [(5, 25), (WEEK - 3, 7 * WEEK + 11)]


@pytest.fixture
def packed():
    """Copying must leave every packed page as it is."""
    history, plain = packed_history()
    before = allocated(history)
    yield history, plain
    assert allocated(history) == before


def naive_counts(hours, limit):
    if limit == 0:
        return [cell.count if cells.is_counted(cell) else cells.NO_COUNT for cell in hours]
    counts = []
    for is_suspect, run in groupby(hours, lambda cell: cell.verdict == cells.SUSPECT):
        run = list(run)
        is_kept = not is_suspect or len(run) < limit
        counts += [cell.count if is_kept and cells.is_used_for_training(cell) else cells.NO_COUNT for cell in run]
    return counts


@pytest.mark.parametrize(("first", "end"), STRETCHES)
@pytest.mark.parametrize(("column", "width"), [(0, COLUMNS), (0, 2), (12, 1), (COLUMNS - 3, 3)])
def test_columns_are_copied_for_each_series_from_its_own_first_hour(packed, first, end, column, width):
    history, plain = packed
    series, delays, found = np.array([2, 0]), np.array([0, 100]), np.empty((2, (end - first) * width), np.int16)
    copy_columns(history, series, START + first + delays, column, width, found)
    for row, s, delay in zip(found, series, delays, strict=True):
        expected = plain[s][first + delay : end + delay].view(np.int16).reshape(-1, COLUMNS)
        assert row.tolist() == expected[:, column : column + width].ravel().tolist()


@pytest.mark.parametrize(("first", "end"), STRETCHES)
@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_usable_counts_are_gathered_with_the_innovations_of_the_last_hours(packed, first, end, share):
    history, plain = packed
    series, last_hours = np.array([2, 0]), int(share * (end - first))
    counts, innovations = np.empty((2, end - first), np.int32), np.empty((2, last_hours), np.int16)
    gather(history, series, START + first, counts, innovations)
    assert counts.tolist() == [[cells.usable(cell) for cell in plain[s][first:end]] for s in series]
    assert innovations.tolist() == [plain[s]["residual"][end - last_hours : end].tolist() for s in series]


@pytest.mark.parametrize(("first", "end"), STRETCHES)
@pytest.mark.parametrize("limits", [(0, 1, 4), (6, 0, 1000)])
def test_whole_counts_are_gathered_without_long_runs_of_suspect_ones(packed, first, end, limits):
    history, plain = packed
    counts = np.empty((end - first, 3), np.int32)
    gather_counts(history, np.arange(3), START + first, np.array(limits), counts)
    assert counts.T.tolist() == [naive_counts(plain[s][first:end], limits[s]) for s in range(3)]


def test_hours_beyond_the_history_have_no_counts(packed):
    history, _ = packed
    counts = np.empty((11 * WEEK, 1), np.int32)
    gather_counts(history, np.array([0]), START - WEEK, np.array([0]), counts)
    assert (counts[:WEEK] == cells.NO_COUNT).all() and (counts[-WEEK:] == cells.NO_COUNT).all()
