import numpy as np
import pytest

from countstream.kernels import jlcss
from countstream.kernels.hours import LocalHour
from countstream.kernels.model import filter as kalman
from countstream.kernels.model.parameters import DISPERSION, LEVEL, WHITE, Submodel
from countstream.kernels.records import table
from tests.kernels.compiling import compiled

HOURS = 60


@compiled
def filter_and_smooth(submodel, state, cumulants, forward_pass, local_hours, counts, factors, level, level_variance):
    kalman.start(state, submodel, 0, level, level_variance)
    results = np.empty((4, len(counts)))
    for t in range(len(counts)):
        kalman.advance(state.kalman, submodel, 1)
        kalman.predict(state.kalman, state, submodel, local_hours[t], factors[t], forward_pass[t])
        if counts[t] >= 0:
            kalman.update(state.kalman, submodel, forward_pass[t], counts[t])
        results[0, t], results[1, t] = kalman.filtered_signal(forward_pass[t]), state.kalman.covariance[LEVEL, LEVEL]
    for t in range(len(counts) - 1, -1, -1):
        results[2, t], results[3, t] = kalman.smoother_step(cumulants, submodel, forward_pass[t])
    return results


def run(submodel, *arguments):
    state, cumulants, forward_pass = table(kalman.Filter, 1), table(kalman.Kalman, 1), table(kalman.Prediction, HOURS)
    local_hours = table(LocalHour, HOURS)
    local_hours["slot"] = range(HOURS)
    return forward_pass, *filter_and_smooth(submodel[0], state[0], cumulants[0], forward_pass, local_hours, *arguments)


def sample(seed):
    random = np.random.default_rng(seed)
    factors = random.uniform(0.3, 2, HOURS)
    counts = np.where(random.random(HOURS) < 0.3, -1, random.poisson(50 * factors))
    submodel = table(Submodel, 1)
    submodel["variance"][0, DISPERSION], submodel["persistence"], submodel["clip"] = 1.0, (1, 0.97, 0.7, 0.9), np.inf
    return random, factors, counts, submodel


@pytest.mark.parametrize("seed", range(3))
def test_with_the_additions_off_it_is_the_filter_and_smoother_of_jlcss(seed):
    _, factors, counts, submodel = sample(seed)
    start, start_dispersion, step_dispersion = 45.0, 0.1, 0.05
    submodel["prior_level"], submodel["variance"][0, LEVEL] = start, step_dispersion / start
    forward_pass, filtered, variance, change, smoothed_variance = run(
        submodel, counts, factors, start, start_dispersion
    )

    model = jlcss.Model(
        factors[:, None, None], np.ones((HOURS, 1)), *np.array([[start], [start_dispersion], [step_dispersion]])
    )
    reference = jlcss.jlcss_filter(np.where(counts < 0, np.nan, counts)[:, None, None], model)
    smoothed = jlcss.jlcss_smooth(reference, model)
    predicted = forward_pass["expected"] / factors
    assert filtered / factors == pytest.approx(reference.mean[1:, 0], rel=1e-12)
    assert variance == pytest.approx(reference.variance[1:, 0], rel=1e-12)
    assert predicted * (1 + change) == pytest.approx(smoothed.mean[1:, 0], rel=1e-12)
    assert predicted**2 * smoothed_variance == pytest.approx(smoothed.variance[1:, 0], rel=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_with_every_state_it_equals_dense_conditioning_of_the_linearised_model(seed):
    random, factors, counts, submodel = sample(seed)
    variance, persistence = np.array([1e-4, 0.01, 0.02, 0.005]), submodel["persistence"][0]
    submodel["variance"][0, :4], submodel["variance"][0, WHITE], submodel["prior_level"] = variance, 0.004, 50.0
    submodel["hourly_scale"], submodel["contrast"] = random.uniform(0.5, 2, 48), random.normal(size=168)
    forward_pass, _, _, change, smoothed_variance = run(submodel, counts, factors, 50.0, 0.1)

    t, design, seen = np.arange(HOURS), forward_pass["design"], counts >= 0
    covariances = [variance[k] * persistence[k] ** abs(t - t[:, None]) for k in range(4)]
    covariances[LEVEL] = 50.0**2 * (0.1 + variance[LEVEL] * (1 + np.minimum(t, t[:, None])))
    signal = sum(np.outer(design[:, k], design[:, k]) * covariances[k] for k in range(4))
    total = (signal + np.diag(forward_pass["variance"] - forward_pass["signal_variance"]))[seen][:, seen]
    # The Cholesky factor turns innovations back into observations, and gives each hour's prediction from its past.
    root = np.linalg.cholesky(total)
    assert np.diag(root) ** 2 == pytest.approx(forward_pass["variance"][seen])
    cross_covariance = np.linalg.solve(root, signal[seen]).T
    later = t[seen] >= t[:, None]
    assert change == pytest.approx((cross_covariance * later) @ (forward_pass["innovation"][seen] / np.diag(root)))
    assert smoothed_variance == pytest.approx(np.diag(signal) - (cross_covariance**2).sum(axis=1))


@pytest.mark.parametrize(("effect", "clipped"), [(-50.0, -4.0), (-1.5, -1.5), (0.0, 0.0), (3.0, 3.0), (50.0, 4.0)])
def test_an_effect_is_clipped_before_it_becomes_a_factor(effect, clipped):
    assert kalman.effect_factor(effect) == pytest.approx(np.exp(clipped), rel=1e-11)
