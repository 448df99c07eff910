import numpy as np
import pytest

from countstream.kernels.ridge import ridge, sweep


@pytest.mark.parametrize("share", [0.0, 0.3])
def test_ridge_solves_its_normal_equations(share):
    random = np.random.default_rng(0)
    rows, weights = random.normal(size=(6, 500)).astype(np.float32), random.random(500).astype(np.float32)
    products = (rows[:-1] * weights) @ rows[:-1].T
    expected = np.linalg.solve(products + share * np.diag(np.diag(products)), (rows[:-1] * weights) @ rows[-1])
    assert ridge(rows, weights, share) == pytest.approx(expected, abs=1e-5)


def test_sweeping_every_variable_inverts():
    matrix = np.cov(np.random.default_rng(0).normal(size=(5, 40)))
    swept = matrix.copy()
    for k in (3, 0, 4, 1, 2):
        sweep(swept, k)
    assert -swept == pytest.approx(np.linalg.inv(matrix))
