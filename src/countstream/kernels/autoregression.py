"""The Kalman filter for a stationary autoregressive process that is observed with independent noise.

The state holds the latest values of the process, newest first (the companion form).
"""

import numpy as np

from countstream.kernels.arrays import Floats
from countstream.kernels.jit import vector_kernel


@vector_kernel
def one_step_errors(
    values: Floats, precisions: Floats, coefficients: Floats, autocovariance: Floats
) -> tuple[Floats, Floats]:
    """Return the one-step prediction errors of the values, and their variances.

    `precisions` are the inverse variances of the observation noise. A precision of 0 marks a missing value, whose
    results are NaN. `coefficients` and `autocovariance` describe the process, the latter from lag 0 to its order.
    """
    order = len(coefficients)
    innovation_variance = autocovariance[0]
    for k in range(order):
        innovation_variance -= coefficients[k] * autocovariance[k + 1]
    state_size = max(order, 1)
    state, cross = (
        np.zeros(state_size),
        np.zeros(state_size),
    )  # `cross` is scratch for covariances with the newest value.
    covariance = np.empty((state_size, state_size))
    for j in range(state_size):
        for k in range(state_size):
            covariance[j, k] = autocovariance[abs(j - k)]
    errors, variances = np.full(len(values), np.nan), np.full(len(values), np.nan)
    for i in range(len(values)):
        predicted, predicted_variance = 0.0, innovation_variance
        for j in range(order):
            predicted += coefficients[j] * state[j]
            cross[j] = 0.0
            for k in range(order):
                cross[j] += coefficients[k] * covariance[j, k]
            predicted_variance += coefficients[j] * cross[j]
        for j in range(state_size - 1, 0, -1):
            state[j] = state[j - 1]
            for k in range(state_size - 1, 0, -1):
                covariance[j, k] = covariance[j - 1, k - 1]
        for j in range(1, state_size):
            covariance[0, j] = covariance[j, 0] = cross[j - 1]
        state[0], covariance[0, 0] = predicted, predicted_variance
        if precisions[i] > 0.0:
            errors[i], variances[i] = values[i] - predicted, predicted_variance + 1.0 / precisions[i]
            for j in range(state_size):
                cross[j] = covariance[0, j]
            for j in range(state_size):
                gain = cross[j] / variances[i]
                state[j] += gain * errors[i]
                for k in range(state_size):
                    covariance[j, k] -= gain * cross[k]
    return errors, variances
