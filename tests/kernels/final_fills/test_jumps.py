"""Jumps in a level."""

import numpy as np
import pytest

from countstream.kernels.final_fills.jumps import cumulative_jumps
from countstream.kernels.hours import WEEK

HOURS = np.arange(20 * WEEK)
NOISE = np.random.default_rng(0).normal(0, 0.15, len(HOURS))


def found(level, known=True):
    return cumulative_jumps((level + NOISE).astype(np.float32), np.ones(len(HOURS), np.float32) * known)


def test_each_jump_is_found_at_its_hour():
    level = 0.8 * (HOURS >= 1000) - 1.5 * (HOURS >= 1500)
    assert found(level) == pytest.approx(level, abs=0.1)


def test_a_season_has_no_jump():
    assert not found(np.sin(HOURS / 800)).any()


def test_a_jump_within_a_gap_is_a_ramp_over_it():
    gap = (HOURS >= 1000) & (HOURS < 1500)
    assert found(1.0 * (HOURS >= 1100), ~gap) == pytest.approx(np.interp(HOURS, [999, 1500], [0, 1]), abs=0.06)


@pytest.mark.parametrize("side", [1, -1], ids=["after", "before"])
def test_a_festival_beside_a_long_gap_reaches_only_a_little_way_into_it(side):
    gap, festival = (HOURS >= 1000) & (HOURS < 1700), (HOURS >= 1700) & (HOURS < 1800)
    level = found(2.0 * festival[::side], ~gap[::side])[::side]
    assert np.ptp(level[[999, 1750]]) > 1.5 and (level[gap] - level[999]).mean() < 0.5
