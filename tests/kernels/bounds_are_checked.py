"""`make bounds` names this file, and no other run collects it: without the checks, the test reads past an array."""

import numba
import numpy as np
import pytest

from countstream.kernels.history.copying import gather
from countstream.streamer.engine.paged_history import new_history


def test_the_bounds_checks_reach_the_routines_of_a_kernel():
    assert numba.config.BOUNDSCHECK
    with pytest.raises(IndexError):
        gather(new_history(2), np.array([5]), 0, np.empty((1, 1), np.int32), np.empty((1, 1), np.int16))
