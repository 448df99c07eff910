import numpy as np
import pytest

from countstream.kernels.whittaker import smooth_steps, whittaker, whittaker_many
from tests.kernels import naive


def noisy(size, seed=0):
    random = np.random.default_rng(seed)
    weights = random.uniform(0.2, 3, size) * (random.random(size) > 0.25)
    return np.where(weights > 0, random.normal(size=size).cumsum(), np.nan), weights


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("ends", [0, 5])
def test_matches_a_dense_solve_with_missing_values(order, ends):
    values, weights = noisy(80)
    weights[:ends] = weights[80 - ends :] = 0
    expected = naive.whittaker(values, weights, 7.0, order)
    np.testing.assert_allclose(whittaker(values, weights, 7.0, order), expected, atol=1e-7)


@pytest.mark.parametrize("size", [2, 3, 4, 5, 6])
def test_short_series_match_a_dense_solve(size):
    values, weights = np.arange(size) ** 2.0, np.ones(size)
    np.testing.assert_allclose(whittaker(values, weights, 3.0, 2), naive.whittaker(values, weights, 3.0, 2))


def test_a_line_is_continued_through_long_gaps_at_both_ends():
    line, weights = 3 + 0.5 * np.arange(200_000), np.zeros(200_000)
    weights[100_000:100_050] = 1
    np.testing.assert_allclose(whittaker(line, weights, 100.0, 2), line, atol=1e-3)


def test_too_few_values_give_nan():
    assert np.isnan(whittaker(np.ones(9), np.eye(9)[4], 1.0, 2)).all()


def test_many_series_each_take_their_own_smoothing():
    values, weights = map(np.array, zip(noisy(50, 1), noisy(50, 2), strict=True))
    smoothed = whittaker_many(values, weights, np.array([1.0, 90.0]), 2)
    for row, smoothing in enumerate([1.0, 90.0]):
        np.testing.assert_allclose(smoothed[row], naive.whittaker(values[row], weights[row], smoothing, 2))


def test_the_first_order_for_other_kernels_is_the_dense_solution():
    random = np.random.default_rng(0)
    values, weights = random.normal(size=40), random.random(40) * (random.random(40) < 0.6)
    weights[:3] = weights[-2:] = 0
    assert smooth_steps(values, weights, 7.0) == pytest.approx(naive.whittaker(values, weights, 7.0, 1))
