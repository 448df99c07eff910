"""Type aliases for arrays, integer casts for kernels, and two searches in arrays of flags."""

from collections.abc import Callable
from typing import Protocol, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Singles: TypeAlias = NDArray[np.float32]
Counts: TypeAlias = NDArray[np.int32]  # An hour without a count has a negative number.
Codes: TypeAlias = NDArray[np.uint8]

Integer = TypeVar("Integer", bound=int)


class _Widening(Protocol):
    def __call__(self, number: Integer, /) -> Integer: ...


# In numba, `int` keeps a number's width and sign, so these casts are needed. mypy takes their results for plain
# integers. An unsigned index spares numba's check for a negative one.
wide = cast(_Widening, np.int64)
unsigned = cast(Callable[[int], int], np.uint32)
wide_unsigned = cast(Callable[[int], int], np.uint64)  # A loop can use SIMD only if its indices are this wide.


def leading(chosen: Flags) -> int:
    """Return how many values are true before the first that is false."""
    return len(chosen) if chosen.all() else int(chosen.argmin())


def spans(chosen: Flags) -> list[tuple[int, int]]:
    """Return the start and the exclusive end of each run of true values."""
    padded = np.zeros(len(chosen) + 2, bool)
    padded[1:-1] = chosen
    edges = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
