import numpy as np
import pytest

from countstream.kernels.detectors import silence
from countstream.kernels.hours import DAY
from countstream.kernels.records import table


@pytest.mark.parametrize(("second_ends_at", "usual_wait"), [(1000 + DAY, 12), (1000 + DAY + 7, 0), (1000 + 9 * DAY, 0)])
def test_a_gap_is_usual_if_it_comes_again_soon_at_the_same_time_of_day(second_ends_at, usual_wait):
    delay = table(silence.ReportingDelay, 1)[0]
    for time in (1000, second_ends_at):
        silence.note_wait(delay, time, 12, True, False)
    assert silence.usual_wait(delay, second_ends_at) == usual_wait
    assert silence.usual_wait(delay, second_ends_at + 20 * DAY) == 0


@pytest.mark.parametrize("lone", [2, 6, 10])
def test_a_lone_count_in_a_cameras_night_does_not_shorten_the_next_nights(lone):
    delay = table(silence.ReportingDelay, 1)[0]
    for day, waits in enumerate([[12], [12], [lone, 12 - lone], [12], [12]]):
        for end, wait in zip(np.cumsum(waits), waits, strict=True):
            silence.note_wait(delay, 1000 + day * DAY + end, wait, True, False)
        assert day == 0 or silence.usual_wait(delay, 1012 + day * DAY) >= 11
    assert delay.usual_wait == 12
