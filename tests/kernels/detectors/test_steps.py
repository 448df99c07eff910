import numpy as np
import pytest

from countstream.kernels.detectors import steps
from countstream.kernels.records import table


def steps_in(levels, peers=4):
    """Give each week's step. The series is far busier on Sundays than its peers, and one of those fails on day 30."""
    scratch, random, days = table(steps.Steps, 1)[0], np.random.default_rng(0), np.arange(len(levels))
    totals = random.normal(0, 0.2, len(days)) + random.normal(0, 0.03, (1 + peers, len(days)))
    totals[0] += levels + 0.4 * (days % 7 == 6)
    totals[1, 30:] -= 1
    totals[random.random(totals.shape) < 0.05] = np.nan
    found = []
    for first in range(0, len(days) - steps.DAYS, 7):
        if size := steps.find_step(scratch, totals[:, first : first + steps.DAYS].astype(np.float32), peers):
            found.append((size, first + scratch.day))
    return found


@pytest.mark.parametrize("size", [-0.25, 0.25])
def test_a_small_step_is_found_with_its_day_and_size(size):
    assert steps_in(size * (np.arange(120) >= 53))[0] == (pytest.approx(size, abs=0.03), pytest.approx(53, abs=2))


def test_a_slope_and_a_week_of_holidays_are_no_step():
    assert steps_in(0.004 * np.arange(200)) == steps_in(-0.3 * (np.arange(120) // 7 == 8)) == []


def test_one_of_two_peers_that_fails_is_no_step():
    assert steps_in(np.zeros(99), peers=2) == []
