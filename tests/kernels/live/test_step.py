"""Series with no fitted model, whose filters simply follow the level of their counts."""

import numpy as np
import pytest

from countstream.kernels.detectors.episodes import CLOSES, OPENS, SILENT
from countstream.kernels.history.cells import BY_SMOOTHER, MISSING, UNCONFIRMED, VALID
from countstream.kernels.hours import NEVER
from countstream.kernels.live import stream
from countstream.kernels.live.late_counts import take_late
from countstream.kernels.live.missing_hours import successor_start
from countstream.kernels.live.step import take_next_count
from countstream.streamer.contract.results import OUTCOMES
from tests.kernels.live.hours import NOW, read

FIRST = NOW - 100


def take(state, first, counts):
    return [take_next_count(state, 0, hour, count) for hour, count in enumerate(counts, first)]


def test_ordinary_counts_are_valid_and_final_and_published_at_once(state):
    assert take(state, FIRST, [100, 120, 90]) == [NEVER] * 3
    assert read(state.history, 0, FIRST, FIRST + 3, "verdict") == [VALID] * 3
    assert read(state.history, 0, FIRST, FIRST + 3, "final") == [True] * 3
    assert state.revisions["cell"]["count"][: state.buffered[0].revisions].tolist() == [100, 120, 90]


def test_a_gap_is_bridged_between_the_counts_on_its_two_sides_and_reported_as_a_silence(state):
    take(state, FIRST, [96, 104, 100])
    state.timeline[0].watermark = FIRST + 13
    take(state, FIRST + 13, [200])
    gap = state.history, 0, FIRST + 3, FIRST + 13
    assert (read(*gap, "verdict"), read(*gap, "method")) == ([MISSING] * 10, [BY_SMOOTHER] * 10)
    assert (np.diff([100, *read(*gap, "fill"), 200]) > 0).all()
    events = state.events[["cause", "transition", "edge"]][: state.buffered[0].events]
    assert events.tolist() == [(SILENT, OPENS, FIRST + 3), (SILENT, CLOSES, FIRST + 13)]


def test_an_impossible_count_is_left_to_a_review_and_does_not_move_the_filter(state):
    take(state, FIRST, [96, 104, 100])
    before = state.series[0].detectors.filter.kalman.mean.tolist()
    assert take(state, FIRST + 3, [65535]) == [FIRST + 3]
    assert read(state.history, 0, FIRST + 3, FIRST + 4, "verdict") == [UNCONFIRMED]
    assert state.series[0].detectors.filter.kalman.mean.tolist() == before
    assert state.buffered[0].revisions == 3


def test_an_upload_is_reviewed_at_each_doubling_and_when_it_closes_its_hole(state):
    take(state, FIRST, [96, 104, 100])
    take(state, FIRST + 14, [100])
    due = [n for n in range(1, 12) if take_late(state, 0, FIRST + 2 + n, 100, 60)]
    assert due == [1, 2, 4, 8, 11]


@pytest.mark.parametrize(("siblings_first_hour", "start"), [(NOW, NEVER), (NOW + 5, NOW + 5)])
def test_a_sibling_is_a_successor_only_if_it_began_after_the_last_count(state, siblings_first_hour, start):
    state.series[0].last_reported, state.series[1].first_hour = NOW, siblings_first_hour
    assert successor_start(state.series, 0) == start


def test_the_codes_of_arrivals_are_those_of_the_outcomes():
    arrivals = stream.ON_TIME, stream.LATE, stream.CORRECTED, stream.DUPLICATE, stream.NO_VALUE
    assert [OUTCOMES[arrival] for arrival in arrivals] == ["accepted", "late", "corrected", "duplicate", "missing"]
