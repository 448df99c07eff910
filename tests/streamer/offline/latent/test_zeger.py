import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from benchmarks import simulated
from countstream.models import FitError, fit_glm, fit_zeger, make_design
from countstream.streamer.offline.latent import zeger
from countstream.streamer.offline.latent.gaussian import Autoregression, NoisyProcess
from countstream.streamer.offline.latent.moments import latent_autocovariance, robust_start
from tests.streamer.offline.published import POLIO, polio_design


def test_estimates_solve_the_dense_equations():
    design, counts = polio_design(origin=73), np.where(np.arange(168) % 11 == 5, np.nan, POLIO)
    fit, seen = fit_zeger(design, counts, order=1), ~np.isnan(counts)
    ar1, sigma = fit.process["ar1"].value, fit.process["sigma"].value
    x = design.matrix.toarray()[seen]
    means = np.exp(x @ fit.estimates)
    latent = toeplitz(sigma**2 / (1 - ar1**2) * ar1 ** np.arange(168))[np.ix_(seen, seen)]
    working = np.diag(means) + np.outer(means, means) * latent
    np.testing.assert_allclose(x.T * means @ np.linalg.solve(working, counts[seen] - means), 0, atol=2e-3)


def test_the_middle_of_the_sandwich_matches_dense_algebra():
    design, process = polio_design(origin=73), Autoregression(np.array([0.6, 0.2]), 0.3)
    means = np.where(np.arange(168) % 7 == 3, 0, fit_glm(design, POLIO).fitted)
    truth, seen = np.r_[1.0, 0.7, 0.4, 0.15], means > 0

    def variance(autocovariance):
        return (np.diag(means) + np.outer(means, means) * toeplitz(autocovariance))[np.ix_(seen, seen)]

    weighed = np.linalg.solve(variance(process.autocovariance(167)), (design.matrix.toarray() * means[:, None])[seen])
    found = zeger._score_variance(design, NoisyProcess(process.precision(168), means), truth)
    np.testing.assert_allclose(found, weighed.T @ variance(np.pad(truth, (0, 164))) @ weighed, atol=1e-9)


def test_bias_correction_is_close_to_the_formula_of_davis_and_others():
    design = polio_design(origin=73)
    series, pilot, x = robust_start(design, POLIO)[0], fit_glm(design, POLIO), design.matrix.toarray()
    means, residuals, forms = pilot.fitted, POLIO - pilot.fitted, x @ (2 * pilot.covariance) @ x.T
    own = np.diag(forms)
    g = np.exp(-(own[:, None] + own + 2 * forms) / 2)
    weight = np.outer(means, means) * g
    products = np.outer(residuals, residuals) - np.diag(means)
    products += weight * (1 - np.exp(own / 2)[:, None] - np.exp(own / 2) + 1 / g)
    exact = np.array([np.trace(products, lag) / np.trace(weight, lag) for lag in range(3)])
    plain, corrected = (latent_autocovariance(series, means, 2, each) for each in (None, 2 * pilot.covariance))
    assert (np.abs(corrected - exact) < 0.4 * np.abs(plain - exact)).all()


def test_the_order_of_the_process_is_found():
    random = np.random.default_rng(1)
    counts = random.poisson(200 * np.exp(lfilter([1], [1, -1.1, 0.5], random.normal(0, 0.08, 6000))))
    process = fit_zeger(make_design(6000), counts).process
    assert list(process) == ["ar1", "ar2", "sigma"]
    assert (process["ar1"].value, process["ar2"].value) == pytest.approx((1.1, -0.5), abs=0.08)


def test_poisson_counts_give_the_poisson_regression():
    counts, design = np.random.default_rng(0).binomial(100, 0.3, 500), make_design(500)
    fit = fit_zeger(design, counts)
    np.testing.assert_allclose(fit.estimates, fit_glm(design, counts).estimates, atol=1e-5)
    assert "no more than Poisson" in fit.notes[0]


def test_it_converges_through_months_of_one_vehicle_an_hour():
    _, design, counts, truth = simulated.station(np.random.default_rng(0), 8760)
    counts[2000 : 2000 + 122 * 24] = 1
    fit = fit_zeger(design, counts)
    assert fit.estimates[fit.names.index("hour=12")] == pytest.approx(truth["hour=12"], abs=0.1)


def test_an_order_that_cannot_be_stationary_is_refused():
    with pytest.raises(FitError, match="no stationary AR"):
        fit_zeger(polio_design(origin=73), POLIO, order=30)
