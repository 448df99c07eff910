"""The decorators that compile functions with numba.

A kernel is a function that Python calls, and is cached on disk. A routine is compiled only as a part of the kernels
that call it (see `linking.py`), and runs as plain Python when a test calls it.

    decorator        makes a    may allocate    may reorder sums
    kernel           kernel     yes             no
    vector_kernel    kernel     yes             yes
    entry            kernel     no              yes
    allocating       routine    yes             yes
    routine          routine    no              yes
    inlined, rare    routine    no              yes

Kernels release the GIL. All divide as numpy does, so that division by zero gives NaN or infinity and raises nothing.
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

# These of LLVM's fast-math flags allow reordering, but keep the meaning of NaN and infinity.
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
    """Compile a vector kernel without reference counting, which would cost more than its arithmetic."""
    return _compile(function, _nrt=False, fastmath=_REORDERED)


def routine(function: F) -> F:
    """Compile as a part of the kernels that call it, without reference counting."""
    return cast(F, _Routine(function, pipelines().routine, _nrt=False))


def inlined(function: F) -> F:
    """Compile a routine that is always inlined, as those on the path of every count should be."""
    return cast(F, _Routine(function, pipelines().routine, _nrt=False, forceinline=True))


def rare(function: F) -> F:
    """Compile a routine that is never inlined. If few counts need it, that makes its callers compile and run faster."""
    return cast(F, _Routine(function, pipelines().rare, _nrt=False))


def allocating(function: F) -> F:
    """Compile a routine that may make arrays."""
    return cast(F, _Routine(function, pipelines().routine, _nrt=True))


class _Routine:
    """numba sees this as the compiled function, and Python as the original one."""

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
    except RuntimeError:  # No folder for the cache is writable.
        return cast(F, numba.njit(**options)(function))


@cache
def _digest(module: str) -> str:
    """Hash the module's source, and that of every kernel module that it imports."""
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
