import numpy as np
import pytest
from scipy import stats

from countstream.kernels.hours import LocalHour
from countstream.kernels.model import intervals
from countstream.kernels.records import table
from tests.kernels.compiling import compiled

LOCAL_HOUR = table(LocalHour, 1)[0]


@compiled
def calibrated(calibration, local_hour, expected, variance, counts):
    intervals.reset(calibration)
    for count in counts:
        lower, upper = intervals.bounds(calibration, local_hour, expected, variance)
        intervals.calibrate(calibration, local_hour, lower, upper, count)
    return intervals.bounds(calibration, local_hour, expected, variance)


@pytest.mark.parametrize("mean", [0.5, 2, 10, 100, 3000])
@pytest.mark.parametrize("shape", [5, 100, 1e9])
def test_the_bounds_start_at_the_negative_binomial_quantiles(mean, shape):
    state = table(intervals.Calibration, 1)
    bounds = calibrated(state[0], LOCAL_HOUR, float(mean), 1 / mean + 1 / shape, np.empty(0, np.int64))
    assert bounds == pytest.approx(stats.nbinom.ppf([0.05, 0.95], shape, shape / (shape + mean)), abs=0.8, rel=0.005)


@pytest.mark.parametrize("understated", [0.5, 5])
def test_the_bounds_find_the_true_quantiles_when_the_variance_is_wrong(understated):
    state, counts = table(intervals.Calibration, 1), np.random.default_rng(0).poisson(400, 5000)
    bounds = calibrated(state[0], LOCAL_HOUR, 400.0, 1 / 400 / understated, counts)
    assert bounds == pytest.approx(stats.poisson.ppf([0.05, 0.95], 400), abs=5)
