"""What `fit`, `compare` and `expand` leave out of a series."""

import numpy as np
import pytest

from benchmarks.network import simulate
from countstream.streamer.offline.validity import find_invalid, usual_week

DAY, WEEK = 24, 168
HOURS = np.arange(12 * WEEK)
START = 5 * WEEK + DAY + 8


def left_out(counts, *siblings):
    return find_invalid(counts, usual_week(counts, HOURS % WEEK, HOURS // DAY), HOURS % WEEK, list(siblings))


@pytest.fixture
def town():
    return simulate(1, len(HOURS), categories=2, levels=(200, 300)).counts.astype(float)


@pytest.mark.parametrize(
    ("start", "hours", "count"), [(START, 10, 0), (0, 3 * DAY, 0), (START, 8, None), (START, 1, 65535), (START, 999, 0)]
)
def test_invalid_counts_are_left_out_and_no_others(town, start, hours, count):
    """None stands for the last true count, which a stuck counter repeats."""
    counts, fault = town[:, 0], (start <= HOURS) & (start + hours > HOURS)
    counts[fault] = counts[start - 1] if count is None else count
    assert (left_out(counts) == fault).all()


def test_zeros_on_every_sunday_stay(town):
    town[HOURS % WEEK >= 6 * DAY] = 0
    assert not left_out(town[:, 0]).any()


def test_zeros_stay_if_the_other_side_has_their_traffic(town):
    works = slice(START, START + 2 * WEEK)
    town[works, 1], town[works, 0] = town[works].sum(axis=1), 0
    assert left_out(town[:, 0])[works].all() and not left_out(town[:, 0], town[:, 1]).any()


def test_a_rare_class_keeps_its_zeros():
    assert not left_out(np.random.default_rng(0).poisson(0.02, len(HOURS)).astype(float)).any()
