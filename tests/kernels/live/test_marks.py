import numpy as np
import pytest

from countstream.kernels.history.cells import MARKED_FAULTY, MARKED_GENUINE, MARKED_RETIRED, NO_COUNT, UNMARKED
from countstream.kernels.live.corrections import corrected_count, is_corrected
from countstream.kernels.live.marks import prevailing_mark, silence_start
from countstream.kernels.live.state import Series
from countstream.kernels.records import table
from tests.kernels.live.hours import NOW, chain, write_counts


@pytest.mark.parametrize("seed", range(5))
def test_the_latest_mark_that_covers_an_hour_prevails(seed):
    random, series = np.random.default_rng(seed), table(Series, 1)[0]
    ranges, painted = [], np.full(60, UNMARKED)
    for start in random.integers(50, size=6).tolist():
        end, mark = start + random.integers(1, 10), random.choice([UNMARKED, MARKED_FAULTY, MARKED_GENUINE])
        ranges.append({"start": start, "end": end, "mark": mark})
        painted[start:end] = mark
    marks = chain(series, *ranges)
    assert [prevailing_mark(marks, series, hour).mark for hour in range(60)] == painted.tolist()


def test_a_silence_begins_after_the_retirement_within_it():
    series = table(Series, 1)[0]
    series.last_reported = 9
    marks = chain(series, {"start": 20, "end": 30, "mark": MARKED_RETIRED})
    assert [silence_start(marks, series, hour) for hour in (15, 40)] == [10, 30]


def test_a_small_factor_on_small_counts_is_not_lost_in_rounding(state):
    write_counts(state.history, 0, NOW, [2] * 100)
    marks = chain(state.series[0], {"start": NOW, "end": NOW + 100, "factor": 1.1})
    counts = [corrected_count(state.history, marks, state.series[0], 0, NOW + t)[0] for t in range(100)]
    assert set(counts) == {2, 3}
    assert sum(counts) == pytest.approx(220, abs=1)


def test_a_move_takes_counts_from_their_stamps_to_later_hours(state):
    history, series = state.history, state.series[0]
    write_counts(history, 0, NOW, [1, 2, 3, NO_COUNT, NO_COUNT, 6])
    marks = chain(series, {"start": NOW, "end": NOW + 3, "hours": 2})
    assert [is_corrected(history, marks, series, 0, NOW + t) for t in range(6)] == [True] * 5 + [False]
    counts = [corrected_count(history, marks, series, 0, NOW + t)[0] for t in range(6)]
    assert counts == [NO_COUNT, NO_COUNT, 1, 2, 3, 6]
