import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.optimize import approx_fprime
from scipy.stats import norm, poisson
from statsmodels.tools.numdiff import approx_hess

from countstream.models import FitError, fit_davis, fit_mcem, make_design
from countstream.streamer.offline.latent.davis import approximate
from countstream.streamer.offline.latent.moments import robust_start
from tests.streamer.offline.published import POLIO, polio_design

DESIGN = polio_design(origin=0)
X = DESIGN.matrix.toarray()


def figures(fit):
    """Return the coefficients, the correlation and sigma, and then their standard errors."""
    return np.hstack([[fit.estimates, fit.standard_errors], np.transpose(list(fit.process.values()))])


def dense_laplace(parameters):
    base, ar1, sigma = np.exp(X @ parameters[:6]), *parameters[6:]
    covariance, mode = toeplitz(sigma**2 / (1 - ar1**2) * ar1 ** np.arange(168)), np.zeros(168)
    precision = np.linalg.inv(covariance)
    for _ in range(10):
        curvature = precision + np.diag(base * np.exp(mode))
        mode += np.linalg.solve(curvature, POLIO - base * np.exp(mode) - precision @ mode)
    joint = poisson.logpmf(POLIO, base * np.exp(mode)).sum() - mode @ precision @ mode / 2
    return joint - np.linalg.slogdet(covariance @ curvature)[1] / 2


def exact_log_likelihood(parameters):
    """Compute the exact likelihood by integrating the path out on a grid, month after month."""
    grid, (ar1, sigma) = np.linspace(-4.5, 4.5, 91), parameters[6:]
    step, belief = (
        norm.pdf(grid, ar1 * grid[:, None], sigma) * 0.1,
        norm.pdf(grid, 0, sigma / np.sqrt(1 - ar1**2)) * 0.1,
    )
    for likelihood in poisson.pmf(POLIO[:, None], np.exp((X @ parameters[:6])[:, None] + grid)):
        belief = (belief * likelihood) @ step
    return np.log(belief.sum())


def test_davis_reproduces_the_published_laplace_fit_of_polio():
    values, errors = figures(fit_davis(DESIGN, POLIO))
    last_digit = np.array([1e-3, 1e-2, 1e-3, 1e-3, 1e-3, 1e-4, 1e-3, 1e-3])
    assert (np.abs(values - [0.242, -3.81, 0.162, -0.482, 0.413, -0.0109, 0.627, 0.538]) < last_digit).all()
    np.testing.assert_allclose(errors[:7], [0.27, 2.76, 0.15, 0.16, 0.13, 0.13, 0.19], atol=0.005)
    # For sigma 0.15 is published. The dense Hessian in the next test agrees with our 0.13.
    assert errors[7] == pytest.approx(0.15, abs=0.02)


def test_davis_matches_the_dense_likelihood_and_its_hessian():
    fit = fit_davis(DESIGN, POLIO)
    values, errors = figures(fit)
    assert fit.log_likelihood == pytest.approx(dense_laplace(values))
    np.testing.assert_allclose(errors, np.sqrt(np.diag(np.linalg.inv(-approx_hess(values, dense_laplace)))), rtol=5e-3)


def test_the_gradient_matches_finite_differences_with_missing_hours_and_order_two():
    series, coefficients = robust_start(DESIGN, np.where(np.arange(168) % 9 < 2, np.nan, POLIO))
    parameters, guess = np.r_[coefficients, 0.5, -0.2, -0.6], np.zeros(168)
    differences = approx_fprime(parameters, lambda nudged: approximate(series, nudged, guess).log_likelihood(), 1e-6)
    np.testing.assert_allclose(approximate(series, parameters, guess).score(), differences, atol=1e-3)


def test_monte_carlo_em_reproduces_the_published_monte_carlo_likelihood_of_polio():
    values, errors = figures(fit_mcem(DESIGN, POLIO))
    published = [0.244, -3.82, 0.162, -0.478, 0.413, -0.0109, 0.665, 0.519]
    assert (np.abs(values - published) < 0.1 * errors).all()  # both have Monte Carlo error


def test_monte_carlo_em_gets_nearer_than_laplace_to_the_exact_maximum():
    laplace, monte_carlo = (figures(fit(DESIGN, POLIO))[0] for fit in (fit_davis, fit_mcem))
    slope, curvature = approx_fprime(laplace, exact_log_likelihood), approx_hess(laplace, exact_log_likelihood)
    highest = exact_log_likelihood(laplace - np.linalg.solve(curvature, slope))
    assert highest - exact_log_likelihood(monte_carlo) < (highest - exact_log_likelihood(laplace)) / 4


def test_monte_carlo_em_depends_only_on_its_seed():
    first, again, other = (fit_mcem(DESIGN, POLIO, seed=seed).estimates.tolist() for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("fit", [fit_davis, fit_mcem])
def test_counts_without_overdispersion_are_refused(fit):
    with pytest.raises(FitError, match="no more than Poisson"):
        fit(make_design(500), np.random.default_rng(0).binomial(100, 0.3, 500))
