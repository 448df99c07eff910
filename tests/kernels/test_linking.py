"""Routines are only linked on the versions of numba that are known, and compiled in the plain way on any other."""

import json
import os
import subprocess
import sys

import numba
import pytest

SCRIPT = """
import json
import sys
from typing import NamedTuple

import numba
import numpy as np

numba.__version__ = sys.argv[1]

from countstream.kernels.jit import allocating, entry, inlined, kernel, routine
from countstream.kernels.reference import by_reference


class State(NamedTuple):
    counts: np.ndarray
    sums: np.ndarray


@inlined
def square(value):
    return value * value


@routine
def add_squares(state):
    for count in state.counts:
        state.sums[0] += square(count)


@allocating
def doubled(counts):
    return 2 * counts


@entry
def accumulate(state):
    add_squares(by_reference(state))


@kernel
def double(counts):
    return doubled(counts)


state = State(double(np.arange(4.0)), np.zeros(1))
accumulate(state)
compiled = [result for each in (square, add_squares, doubled) for result in each._compiled.overloads.values()]
print(json.dumps([state.sums[0], [type(result.library).__name__ for result in compiled]]))
"""


@pytest.mark.parametrize(
    ("version", "library"),
    [(numba.__version__, "RoutineLibrary"), ("1.0.0rc1", "JITCodeLibrary")],
    ids=["ours", "unknown"],
)
def test_kernels_give_the_same_result_on_a_numba_that_is_not_known(tmp_path, version, library):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    total, libraries = json.loads(subprocess.check_output([sys.executable, script, version], env=environment))
    assert total == 0 + 2**2 + 4**2 + 6**2
    assert libraries == [library] * 3
