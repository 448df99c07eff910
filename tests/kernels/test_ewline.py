import numpy as np
import pytest

from countstream.kernels.ewline import Line, follow_lines


def weighted_line(times, values, rate):
    """The slope, and the height at the last time, by least squares on all the points."""
    seen = ~np.isnan(values)
    return np.polyfit(times[seen] - times[-1], values[seen], 1, w=np.exp(0.5 * rate * (times[seen] - times[-1])))


@pytest.mark.parametrize("seed", range(5))
def test_it_equals_weighted_least_squares_at_irregular_times(seed):
    random = np.random.default_rng(seed)
    times = 480_000 + np.cumsum(random.choice([0.25, 1, 1, 1, 40], 200))
    values = np.where(random.random((200, 3)) < 0.2, np.nan, random.normal(100, 10, (200, 3)))
    slopes, heights = follow_lines(np.zeros(3, Line.dtype), times, values, 0.02)
    for end in range(10, 200, 7):
        for series in range(3):
            expected = weighted_line(times[: end + 1], values[: end + 1, series], 0.02)
            assert (slopes[end, series], heights[end, series]) == pytest.approx(expected, rel=1e-8, abs=1e-9)


def test_without_forgetting_it_gives_anscombes_line():
    """Anscombe (1973), first data set: y = 3.00 + 0.500 x."""
    values = np.array([4.26, 5.68, 7.24, 4.82, 6.95, 8.81, 8.04, 8.33, 10.84, 7.58, 9.96])
    slopes, heights = follow_lines(np.zeros(1, Line.dtype), np.arange(4.0, 15.0), values[:, None], 0.0)
    assert (slopes[-1, 0], heights[-1, 0] - 14 * slopes[-1, 0]) == pytest.approx((0.500, 3.00), abs=1e-3)


@pytest.mark.parametrize("gap", [1e3, 1e5, 1e9])
def test_it_recovers_after_a_gap_that_leaves_the_past_no_weight(gap):
    times = np.r_[np.arange(50.0), gap + np.arange(3.0)]
    values = np.r_[np.full(50, 1e6), 5.0, 7.0, 9.0]
    slopes, heights = follow_lines(np.zeros(1, Line.dtype), times, values[:, None], 0.1)
    assert np.isfinite(slopes).all()
    assert (slopes[-1, 0], heights[-1, 0]) == pytest.approx((2.0, 9.0))
