import numpy as np
import pytest

from countstream.streamer.contract.counts import HOUR, SHARED_OUT, WHOLE
from countstream.streamer.parts.totals import hours_of_totals

SIX = 1_715_666_400  # 2024-05-14T06:00:00Z


def hours(minutes, totals, offset=0):
    found = hours_of_totals([SIX + 60 * minute for minute in minutes], totals, offset)
    return [((time - SIX) / HOUR, traffic, covered) for time, traffic, covered in found]


@pytest.mark.parametrize(
    ("totals", "traffic", "covered"),
    [
        pytest.param([500, 540, 580, 620, 660], 160, WHOLE, id="steady"),
        pytest.param([500, 540, 12, 52, 92], 132, WHOLE, id="restart"),
        pytest.param([65_470, 65_510, 14, 54, 94], 160, WHOLE, id="16 bits run over"),
        pytest.param([2**32 - 60, 2**32 - 20, 20, 60, 100], 160, WHOLE, id="32 bits run over"),
        pytest.param([999_940, 999_980, 20, 60, 100], 160, WHOLE, id="six digits run over"),
        pytest.param([9_400, 9_440, 12, 52, 92], 132, WHOLE, id="restart well short of the register's end"),
        pytest.param([48_000, 48_040, 0, 48_120, 48_160], 160, WHOLE, id="one reading of 0"),
        pytest.param([48_000, 48_040, 65_535, 48_120, 48_160], 160, WHOLE, id="one reading too high"),
        pytest.param([48_000, 48_040, 20_000, 20_040, 20_080], 120, 45, id="another device, lower"),
        pytest.param([48_000, 48_040, 900_000, 900_040, 900_080], 120, 45, id="another device, higher"),
    ],
)
def test_an_hour_of_totals_gives_its_traffic(totals, traffic, covered):
    assert hours([0, 15, 30, 45, 60], totals) == [(0, traffic, covered)]


def test_a_rise_is_split_by_time_and_the_ends_are_incomplete():
    assert hours([-10, 10, 50, 80], [0, 20, 60, 120]) == [(-1, 10, 10), (0, 70, WHOLE), (1, 40, 20)]


def test_an_hour_is_not_whole_while_the_next_reading_may_add_to_it():
    assert hours_of_totals([SIX + 3, SIX + HOUR - 20], [0, 900]) == [(SIX, 900, 59)]
    assert hours_of_totals([SIX + 3, SIX + HOUR - 1], [0, 900]) == [(SIX, 900, WHOLE)]


def test_hours_follow_a_clock_on_the_half_hour():
    assert hours([30, 60, 90], [0, 20, 50], offset=1800) == [(0.5, 50, WHOLE)]


def test_a_long_silence_is_shared_out_and_spares_the_hours_that_it_barely_touches():
    assert hours([0, 59, 181, 240], [0, 59, 303, 362]) == [
        (0, 61, WHOLE),
        (1, 120, SHARED_OUT),
        (2, 120, SHARED_OUT),
        (3, 61, WHOLE),
    ]


def test_a_restart_in_a_long_silence_leaves_its_hours_unknown():
    assert hours([0, 60, 300, 360], [5000, 5100, 150, 250]) == [(0, 100, WHOLE), (5, 100, WHOLE)]


def test_no_traffic_is_lost_to_rounding():
    random = np.random.default_rng(0)
    minutes, totals = np.cumsum(random.integers(1, 200, (2, 500)), axis=1).tolist()
    assert sum(traffic for _, traffic, _ in hours(minutes, totals)) == totals[-1] - totals[0]
