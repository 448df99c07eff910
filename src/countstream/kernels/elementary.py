"""Fast approximations of the exponential and the logarithm, by range reduction and a short series.

The C library's are a little more exact, but a call to them spills the registers, and keeps a loop from using SIMD.
"""

import math

import numpy as np

from countstream.kernels.jit import inlined

MANTISSA_BITS = 52
LOG_2 = math.log(2.0)
ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))  # The range is reduced to between this root and twice it.


@inlined
def small_exp(x: float) -> float:
    """Return exp(x), with a relative error below 1e-11 for x between -4 and 4.

    It is Taylor's series for exp(x / 16), evaluated by Estrin's scheme, and squared four times.
    """
    y = x * 0.0625
    square = y * y
    fourth = square * square
    low = (1.0 + y) + square * (1 / 2 + y * (1 / 6))
    middle = (1 / 24 + y * (1 / 120)) + square * (1 / 720 + y * (1 / 5040))
    power = low + fourth * (middle + fourth * (1 / 40320 + y * (1 / 362880)))
    for _ in range(4):
        power *= power
    return power


@inlined
def positive_log(x: float) -> float:
    """Return log(x) for a positive and finite x, with an error below 1e-9.

    The nearest power of two is taken from the bits of x. What is left is near 1, where the series of artanh is short.
    """
    bits = np.float64(x).view(np.int64)
    exponent = (bits - ROOT_HALF_BITS) >> MANTISSA_BITS
    rest = np.int64(bits - (exponent << MANTISSA_BITS)).view(np.float64)
    z = (rest - 1.0) / (rest + 1.0)
    square = z * z
    series = (2.0 + square * (2 / 3)) + square * square * (2 / 5 + square * (2 / 7 + square * (2 / 9)))
    return float(np.int32(exponent) * LOG_2 + z * series)
