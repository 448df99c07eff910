import math

import numpy as np
import pytest

from countstream.kernels.elementary import positive_log, small_exp
from tests.kernels.compiling import compiled


@compiled
def both(exponents, numbers):
    return [small_exp(x) for x in exponents], [positive_log(x) for x in numbers]


def test_the_polynomials_are_as_exact_as_they_say():
    exponents = np.linspace(-4, 4, 10_001)
    numbers = np.r_[np.geomspace(1e-300, 1e300, 10_001), np.linspace(0.5, 2, 10_001), 0.5**0.5, 2**0.5]
    powers, logarithms = both(exponents, numbers)
    np.testing.assert_allclose(powers, np.exp(exponents), rtol=1e-11)
    np.testing.assert_allclose(logarithms, np.log(numbers), rtol=0, atol=1e-9)


def test_they_run_as_python_too():
    assert (small_exp(0.0), positive_log(1.0)) == (1.0, 0.0)
    assert positive_log(10.0) == pytest.approx(math.log(10.0), abs=1e-9)
