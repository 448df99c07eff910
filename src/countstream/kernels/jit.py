"""The ways in which kernels are compiled.

All release the GIL, and divide as numpy does, so NaN and infinity keep their meaning. Those that Python calls are
cached on disk.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache, update_wrapper
from pathlib import Path
from typing import TypeVar, cast

import numba

from countstream.kernels.linking import pipelines, share_between_constants

F = TypeVar("F", bound=Callable[..., object])

_REORDERED = {"reassoc", "contract", "nsz", "arcp"}
_IMPORT = re.compile(r"^from (countstream\.kernels[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_SOURCE_ROOT = Path(__file__).parents[2]


def kernel(function: F) -> F:
    """Compile with arithmetic in the order written."""
    return _compile(function)


def vector_kernel(function: F) -> F:
    """Compile with sums free to be reordered, which lets reductions use SIMD."""
    return _compile(function, fastmath=_REORDERED)


def entry(function: F) -> F:
    """A vector kernel that counts no references, which would cost more than its arithmetic. It cannot allocate."""
    return _compile(function, _nrt=False, fastmath=_REORDERED)


def routine(function: F) -> F:
    """Compile as a part of the kernels that call it. Called from Python, it runs as Python. It cannot allocate."""
    return cast(F, _Routine(function, pipelines().routine, _nrt=False))


def inlined(function: F) -> F:
    """A routine on the path of every count."""
    return cast(F, _Routine(function, pipelines().routine, _nrt=False, forceinline=True))


def rare(function: F) -> F:
    """A routine that few counts need. It is kept out of its callers, which makes those quicker to compile and run."""
    return cast(F, _Routine(function, pipelines().rare, _nrt=False))


def allocating(function: F) -> F:
    """A routine that makes arrays."""
    return cast(F, _Routine(function, pipelines().routine, _nrt=True))


class _Routine:
    def __init__(self, function: Callable[..., object], pipeline: type | None, **options: bool) -> None:
        update_wrapper(self, function)
        self._function = function
        self._compiled = numba.njit(
            pipeline_class=pipeline,
            no_cpython_wrapper=True,
            no_cfunc_wrapper=True,
            error_model="numpy",
            fastmath=_REORDERED,
            **{"forceinline": False} | options,  # Unless told, numba takes that over from the first caller.
        )(function)
        share_between_constants(self._compiled)

    @property
    def _numba_type_(self) -> object:
        return numba.typeof(self._compiled)

    def __call__(self, *arguments: object) -> object:
        return self._function(*arguments)


def _compile(function: F, **options: object) -> F:
    # numba notices a change to a kernel's own file, but not to what it imports. It names cache files after the
    # function, so a digest in the name keeps an upgraded installation from running old code.
    function.__qualname__ += "_" + _digest(function.__module__)
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "pipeline_class": pipelines().kernel}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder for the cache is writable
        return cast(F, numba.njit(**options)(function))


@cache
def _digest(module: str) -> str:
    """Of the module's source and that of every kernel module that it imports."""
    path = _SOURCE_ROOT.joinpath(*module.split(".")).with_suffix(".py")
    if not path.is_file():
        return ""
    source = path.read_text(encoding="utf-8")
    imported = [
        _digest(package) or _digest(f"{package}.{name}")
        for package, names in _IMPORT.findall(source)
        for name in re.findall(r"\w+", names)
    ]
    return hashlib.sha256("".join([source, *imported]).encode()).hexdigest()[:8]
