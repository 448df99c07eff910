"""Autocorrelations and sums of lagged products, computed by the fast Fourier transform."""

import numpy as np
from numpy.fft import irfft, rfft

from countstream.kernels.arrays import Floats


def lagged_products(series: Floats, lags: int) -> Floats:
    """Return Σ series[i] series[i + lag] for each lag from 0 to `lags`. Several rows of series are added together."""
    needed = series.shape[-1] + lags
    unit = 1 << max(needed.bit_length() - 3, 0)
    length = -(-needed // unit) * unit  # The transform is quick for a power of two times a number up to 8.
    spectra = rfft(np.atleast_2d(series), length)
    return np.asarray(irfft((spectra.real**2 + spectra.imag**2).sum(axis=0), length)[: lags + 1], np.float64)


def autocorrelation(series: Floats, lags: int) -> Floats:
    """Return the autocorrelations from lag 0 to `lags`, from the pairs of values in which neither is NaN.

    All are 0 for a series that is constant or has no values.
    """
    present = ~np.isnan(series)
    centred = np.where(present, series - series[present].sum() / max(present.sum(), 1), 0.0)
    # Counting the `lag` pairs that fall off the end keeps the estimate of a complete series positive definite.
    pairs = np.rint(lagged_products(present.astype(np.float64), lags)) + np.arange(lags + 1)
    covariance = lagged_products(centred, lags) / np.maximum(pairs, 1)
    return covariance / covariance[0] if covariance[0] > 0 else np.zeros(lags + 1)
