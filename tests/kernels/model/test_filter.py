import numpy as np
import pytest

from countstream.kernels import jlcss
from countstream.kernels.hours import Moment
from countstream.kernels.model import filter as live
from countstream.kernels.model.parameters import DISPERSION, LEVEL, WHITE, Channel
from countstream.kernels.records import table
from tests.kernels.compiling import compiled

HOURS = 60


@compiled
def follow(channel, state, later, trail, moments, counts, factors, level, level_variance):
    live.start(state, channel, 0, level, level_variance)
    results = np.empty((4, len(counts)))
    for t in range(len(counts)):
        live.advance(state.kalman, channel, 1)
        live.predict(state.kalman, state, channel, moments[t], factors[t], trail[t])
        if counts[t] >= 0:
            live.update(state.kalman, channel, trail[t], counts[t])
        results[0, t], results[1, t] = live.filtered(trail[t]), state.kalman.covariance[LEVEL, LEVEL]
    for t in range(len(counts) - 1, -1, -1):
        results[2, t], results[3, t] = live.smooth_back(later, channel, trail[t])
    return results


def run(channel, *arguments):
    state, later, trail = table(live.Filter, 1), table(live.Kalman, 1), table(live.Prediction, HOURS)
    moments = table(Moment, HOURS)
    moments["slot"] = range(HOURS)
    return trail, *follow(channel[0], state[0], later[0], trail, moments, *arguments)


def sample(seed):
    random = np.random.default_rng(seed)
    factors = random.uniform(0.3, 2, HOURS)
    counts = np.where(random.random(HOURS) < 0.3, -1, random.poisson(50 * factors))
    channel = table(Channel, 1)
    channel["variance"][0, DISPERSION], channel["persistence"], channel["clip"] = 1.0, (1, 0.97, 0.7, 0.9), np.inf
    return random, factors, counts, channel


@pytest.mark.parametrize("seed", range(3))
def test_with_the_additions_off_it_is_the_printed_filter_and_smoother(seed):
    _, factors, counts, channel = sample(seed)
    start, start_dispersion, step_dispersion = 45.0, 0.1, 0.05
    channel["prior_level"], channel["variance"][0, LEVEL] = start, step_dispersion / start
    trail, filtered, variance, change, left = run(channel, counts, factors, start, start_dispersion)

    model = jlcss.Model(
        factors[:, None, None], np.ones((HOURS, 1)), *np.array([[start], [start_dispersion], [step_dispersion]])
    )
    printed = jlcss.jlcss_filter(np.where(counts < 0, np.nan, counts)[:, None, None], model)
    smoothed = jlcss.jlcss_smooth(printed, model)
    predicted = trail["expected"] / factors
    assert filtered / factors == pytest.approx(printed.mean[1:, 0], rel=1e-12)
    assert variance == pytest.approx(printed.variance[1:, 0], rel=1e-12)
    assert predicted * (1 + change) == pytest.approx(smoothed.mean[1:, 0], rel=1e-12)
    assert predicted**2 * left == pytest.approx(smoothed.variance[1:, 0], rel=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_with_every_state_it_equals_dense_conditioning_of_the_linearised_model(seed):
    random, factors, counts, channel = sample(seed)
    variance, persistence = np.array([1e-4, 0.01, 0.02, 0.005]), channel["persistence"][0]
    channel["variance"][0, :4], channel["variance"][0, WHITE], channel["prior_level"] = variance, 0.004, 50.0
    channel["unrest"], channel["contrast"] = random.uniform(0.5, 2, 48), random.normal(size=168)
    trail, _, _, change, left = run(channel, counts, factors, 50.0, 0.1)

    t, loading, seen = np.arange(HOURS), trail["loading"], counts >= 0
    covariances = [variance[k] * persistence[k] ** abs(t - t[:, None]) for k in range(4)]
    covariances[LEVEL] = 50.0**2 * (0.1 + variance[LEVEL] * (1 + np.minimum(t, t[:, None])))
    signal = sum(np.outer(loading[:, k], loading[:, k]) * covariances[k] for k in range(4))
    total = (signal + np.diag(trail["variance"] - trail["signal"]))[seen][:, seen]
    # The Cholesky factor turns innovations back into observations, and gives each hour's prediction from its past.
    root = np.linalg.cholesky(total)
    assert np.diag(root) ** 2 == pytest.approx(trail["variance"][seen])
    reach = np.linalg.solve(root, signal[seen]).T
    later = t[seen] >= t[:, None]
    assert change == pytest.approx((reach * later) @ (trail["innovation"][seen] / np.diag(root)))
    assert left == pytest.approx(np.diag(signal) - (reach**2).sum(axis=1))
