import numpy as np
import pytest
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import arma_acovf

from countstream.streamer.offline.latent.gaussian import Autoregression, partial_autocorrelations
from tests.kernels import naive

SIZE = 25
PROCESSES = [Autoregression(np.array(partials), 0.3) for partials in ([], [0.8], [0.7, -0.4, 0.2])]


def covariance(process):
    return toeplitz(arma_acovf(np.r_[1, -process.coefficients], [1], SIZE, process.innovation_variance))


@pytest.mark.parametrize("process", PROCESSES)
def test_band_precision_inverts_the_toeplitz_covariance(process):
    dense = covariance(process)
    np.testing.assert_allclose(process.autocovariance(SIZE - 1), dense[0], atol=1e-12)
    np.testing.assert_allclose(process.precision(SIZE), naive.lower_band(np.linalg.inv(dense), process.order + 1))
    assert process.log_determinant(SIZE) == pytest.approx(-np.linalg.slogdet(dense)[1])


@pytest.mark.parametrize("process", PROCESSES)
def test_one_step_errors_are_those_of_a_dense_cholesky_factor(process):
    random = np.random.default_rng(0)
    values, precisions = random.normal(size=SIZE), random.uniform(1, 5, SIZE) * (random.random(SIZE) > 0.3)
    seen = precisions > 0
    root = np.linalg.cholesky(covariance(process)[np.ix_(seen, seen)] + np.diag(1 / precisions[seen]))
    errors, variances = process.one_step_errors(values, precisions)
    np.testing.assert_allclose((errors / np.sqrt(variances))[seen], np.linalg.solve(root, values[seen]))
    assert np.isnan(errors[~seen]).all()


def test_levinson_recovers_the_partials_and_stops_where_stationarity_ends():
    np.testing.assert_allclose(
        partial_autocorrelations(covariance(PROCESSES[2])[0, :5]), [0.7, -0.4, 0.2, 0], atol=1e-12
    )
    assert partial_autocorrelations(np.array([1, 0.9, 0.1, 0.0])).tolist() == [0.9]
