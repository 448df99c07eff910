import numpy as np
import pytest

from countstream.kernels import jlcss
from countstream.kernels.hours import LocalHour
from countstream.kernels.model import filter as live
from countstream.kernels.model.parameters import DISPERSION, LEVEL, WHITE, Submodel
from countstream.kernels.records import table
from tests.kernels.compiling import compiled

HOURS = 60


@compiled
def follow(submodel, state, later, forward_pass, local_hours, counts, factors, level, level_variance):
    live.start(state, submodel, 0, level, level_variance)
    results = np.empty((4, len(counts)))
    for t in range(len(counts)):
        live.advance(state.kalman, submodel, 1)
        live.predict(state.kalman, state, submodel, local_hours[t], factors[t], forward_pass[t])
        if counts[t] >= 0:
            live.update(state.kalman, submodel, forward_pass[t], counts[t])
        results[0, t], results[1, t] = live.filtered(forward_pass[t]), state.kalman.covariance[LEVEL, LEVEL]
    for t in range(len(counts) - 1, -1, -1):
        results[2, t], results[3, t] = live.smooth_back(later, submodel, forward_pass[t])
    return results


def run(submodel, *arguments):
    state, later, forward_pass = table(live.Filter, 1), table(live.Kalman, 1), table(live.Prediction, HOURS)
    local_hours = table(LocalHour, HOURS)
    local_hours["slot"] = range(HOURS)
    return forward_pass, *follow(submodel[0], state[0], later[0], forward_pass, local_hours, *arguments)


def sample(seed):
    random = np.random.default_rng(seed)
    factors = random.uniform(0.3, 2, HOURS)
    counts = np.where(random.random(HOURS) < 0.3, -1, random.poisson(50 * factors))
    submodel = table(Submodel, 1)
    submodel["variance"][0, DISPERSION], submodel["persistence"], submodel["clip"] = 1.0, (1, 0.97, 0.7, 0.9), np.inf
    return random, factors, counts, submodel


@pytest.mark.parametrize("seed", range(3))
def test_with_the_additions_off_it_is_the_printed_filter_and_smoother(seed):
    _, factors, counts, submodel = sample(seed)
    start, start_dispersion, step_dispersion = 45.0, 0.1, 0.05
    submodel["prior_level"], submodel["variance"][0, LEVEL] = start, step_dispersion / start
    forward_pass, filtered, variance, change, left = run(submodel, counts, factors, start, start_dispersion)

    model = jlcss.Model(
        factors[:, None, None], np.ones((HOURS, 1)), *np.array([[start], [start_dispersion], [step_dispersion]])
    )
    printed = jlcss.jlcss_filter(np.where(counts < 0, np.nan, counts)[:, None, None], model)
    smoothed = jlcss.jlcss_smooth(printed, model)
    predicted = forward_pass["expected"] / factors
    assert filtered / factors == pytest.approx(printed.mean[1:, 0], rel=1e-12)
    assert variance == pytest.approx(printed.variance[1:, 0], rel=1e-12)
    assert predicted * (1 + change) == pytest.approx(smoothed.mean[1:, 0], rel=1e-12)
    assert predicted**2 * left == pytest.approx(smoothed.variance[1:, 0], rel=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_with_every_state_it_equals_dense_conditioning_of_the_linearised_model(seed):
    random, factors, counts, submodel = sample(seed)
    variance, persistence = np.array([1e-4, 0.01, 0.02, 0.005]), submodel["persistence"][0]
    submodel["variance"][0, :4], submodel["variance"][0, WHITE], submodel["prior_level"] = variance, 0.004, 50.0
    submodel["hourly_scale"], submodel["contrast"] = random.uniform(0.5, 2, 48), random.normal(size=168)
    forward_pass, _, _, change, left = run(submodel, counts, factors, 50.0, 0.1)

    t, loading, seen = np.arange(HOURS), forward_pass["loading"], counts >= 0
    covariances = [variance[k] * persistence[k] ** abs(t - t[:, None]) for k in range(4)]
    covariances[LEVEL] = 50.0**2 * (0.1 + variance[LEVEL] * (1 + np.minimum(t, t[:, None])))
    signal = sum(np.outer(loading[:, k], loading[:, k]) * covariances[k] for k in range(4))
    total = (signal + np.diag(forward_pass["variance"] - forward_pass["signal"]))[seen][:, seen]
    # The Cholesky factor turns innovations back into observations, and gives each hour's prediction from its past.
    root = np.linalg.cholesky(total)
    assert np.diag(root) ** 2 == pytest.approx(forward_pass["variance"][seen])
    reach = np.linalg.solve(root, signal[seen]).T
    later = t[seen] >= t[:, None]
    assert change == pytest.approx((reach * later) @ (forward_pass["innovation"][seen] / np.diag(root)))
    assert left == pytest.approx(np.diag(signal) - (reach**2).sum(axis=1))
