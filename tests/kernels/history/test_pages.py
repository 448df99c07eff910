import numpy as np
import pytest

from countstream.kernels.history import cells, pages
from countstream.kernels.hours import NEVER, WEEK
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
    write,
)


def test_a_page_is_allocated_by_the_first_write_to_its_week_and_not_by_reading():
    history, new = empty_history(), random_cells(2)
    assert same(read(history, 0, START, START + 2 * WEEK), blank_cells(2 * WEEK))
    assert allocated(history) == (0, 0, 0)
    write(history, 0, START + WEEK - 1, new)
    assert allocated(history) == (2, 2, 0)
    assert same(read(history, 0, START + WEEK - 1, START + WEEK + 1), new)
    assert same(read(history, 0, START, START + WEEK - 1), blank_cells(WEEK - 1))
    assert same(read(history, 1, START, START + 2 * WEEK), blank_cells(2 * WEEK))


def test_a_week_does_not_read_the_page_of_another_that_shares_its_entry():
    history = empty_history()
    write(history, 0, START, random_cells(WEEK))
    assert pages.locate(history, 0, START + len(history.page_table) * WEEK + 5) == (pages.BLANK_PAGE, 5)


@pytest.mark.parametrize("hour", [START - 1, START + WEEK])
def test_a_week_outside_the_span_cannot_be_edited(hour):
    history = empty_history()
    with pytest.raises(IndexError, match="outside the history"):
        pages.edit(history, 0, hour)
    assert allocated(history) == (0, 0, 0)


def test_editing_marks_a_page_for_the_next_checkpoint_and_reading_does_not():
    history, _ = packed_history()
    history.pages["changed"] = False
    read(history, 0, START, START + 9 * WEEK)
    pages.edit(history, 0, START + WEEK)
    assert np.flatnonzero(history.pages["changed"]).tolist() == [pages.locate(history, 0, START + WEEK)[0]]


def test_the_oldest_week_is_forgotten_whole_when_a_new_one_begins():
    history, new = empty_history(weeks=3), random_cells(3 * WEEK + 1)
    write(history, 0, START, new[:-1])
    assert same(read(history, 0, START, START + 3 * WEEK), new[:-1])
    write(history, 0, START + 3 * WEEK, new[-1:])
    assert (history.spans[0].first, history.spans[0].last) == (START + WEEK, START + 3 * WEEK)
    assert same(read(history, 0, START, START + WEEK), blank_cells(WEEK))
    assert same(read(history, 0, START + WEEK, START + 3 * WEEK + 1), new[WEEK:])


def test_a_late_hour_widens_the_span_only_as_far_back_as_weeks_are_kept():
    history = empty_history(weeks=3)
    pages.keep(history, 0, START - 5)
    assert history.spans[0].first == START - 5
    pages.keep(history, 0, START - 50 * WEEK)
    assert (history.spans[0].first, history.spans[0].last) == (START - 2 * WEEK, START)


def test_a_leap_of_years_frees_every_page_row_and_block():
    history, _ = packed_history(series=1)
    pages.keep(history, 0, START + 500 * WEEK)
    assert allocated(history) == (0, 0, 0)


def test_a_reused_page_keeps_nothing_of_its_former_week():
    history, later = empty_history(weeks=1), START + WEEK
    write(history, 0, START, random_cells(WEEK))
    correction = pages.correction_at(history, 0, START + 7)
    correction.is_corrected, correction.received = True, 12
    page, _ = pages.locate(history, 0, START)
    pages.keep(history, 0, later)
    pages.edit(history, 0, later)
    assert pages.locate(history, 0, later)[0] == page
    assert same(read(history, 0, later, later + WEEK), blank_cells(WEEK))
    assert same(history.signals[page], history.signals[pages.BLANK_PAGE])
    assert same(history.corrections[page], history.corrections[pages.BLANK_PAGE])


def test_only_old_weeks_are_packed_and_reading_unpacks_just_the_page_it_needs():
    history, (plain,) = packed_history(series=1)
    recent = pages.RECENT_WEEKS + 1  # The current week is not whole, so it comes on top.
    assert allocated(history)[:2] == (9, recent)
    assert same(read(history, 0, START + 3, START + 9), plain[3:9])
    assert allocated(history)[:2] == (9, recent + 1)


def test_an_edit_of_a_packed_week_survives_packing_it_again():
    history, (plain,) = packed_history(series=1)
    before = allocated(history)
    pages.edit(history, 0, START + 3).residual = plain[3].residual = 77
    pages.pack_old_weeks(history)
    assert allocated(history) == before
    assert same(read(history, 0, START, START + 9 * WEEK), plain)


@pytest.mark.parametrize("seed", range(5))
def test_any_order_of_writing_packing_and_widening_gives_what_a_plain_array_does(seed):
    random, weeks, hours = np.random.default_rng(seed), 8, 200 * WEEK
    history, plain, latest = empty_history(2, weeks), [blank_cells(hours), blank_cells(hours)], [0, 0]
    written = [set(), set()]
    for step in range(150):
        s = int(random.integers(2))
        oldest = max(latest[s] // WEEK + 1 - weeks, 0) * WEEK
        first = int(random.integers(oldest, latest[s] + 3 * WEEK))
        new = random_cells(int(random.integers(1, 2 * WEEK)), step)
        end = first + len(new)
        write(history, s, START + first, new)
        plain[s][first:end], latest[s] = new, max(latest[s], end - 1)
        oldest = max(latest[s] // WEEK + 1 - weeks, 0) * WEEK
        plain[s][:oldest] = blank_cells(oldest)
        written[s] = {week for week in written[s] | {t // WEEK for t in range(first, end)} if week * WEEK >= oldest}
        if random.random() < 0.5:
            pages.pack_old_weeks(history)
        if step == 100:
            history = paged_history.widened(history, 5)
        assert allocated(history)[0] == len(written[0]) + len(written[1])
        assert same(paged_history.read_cells(history, s, START, START + hours), plain[s])
    assert history.pool[0].pages.used <= 1 + 2 * weeks
    assert all(same(read(history, s, START, START + hours), plain[s]) for s in range(2))
    paged_history.release(history, 0)
    paged_history.release(history, 1)
    assert allocated(history) == (0, 0, 0)


@pytest.mark.parametrize(
    ("before", "after", "usable", "keeps_fill"),
    [
        (cells.VALID, cells.SUSPECT, cells.NO_COUNT, True),
        (cells.FAULTY, cells.BACKLOG, cells.NO_COUNT, True),
        (cells.VALID, cells.FAULTY, cells.NO_COUNT, False),
        (cells.FAULTY, cells.VALID, 40, False),
    ],
)
def test_a_new_verdict_takes_away_the_fill_and_finality_only_if_the_status_changes(before, after, usable, keeps_fill):
    history, new = empty_history(), blank_cells(1)
    new["count"], new["verdict"], new["method"], new["final"] = 40, before, cells.BY_SMOOTHER, True
    write(history, 0, START, new)
    history.spans[0].amended_from = NEVER
    pages.give_verdict(history, 0, START, after)
    cell = pages.cell_at(history, 0, START)
    assert (cell.verdict, cell.final, cell.method == cells.BY_SMOOTHER) == (after, keeps_fill, keeps_fill)
    assert pages.signal_at(history, 0, START).usable == usable
    assert history.spans[0].amended_from == START
