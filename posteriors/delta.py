"""Standard errors of functions of the estimates."""

from collections.abc import Callable

import numpy as np

from ..zoo.model import Variables

_CHUNK = 256


def delta_method(
    function: Callable[[np.ndarray], Variables], vector: np.ndarray, covariance: np.ndarray
) -> Variables:
    """Standard errors of `function`, which takes a batch of vectors and is analytic.

    A result is NaN if it depends on a parameter whose variance is NaN.
    """
    # A step along the imaginary axis gives derivatives without any cancellation.
    step = 1e-20
    chunks = [
        function(vector + 1j * step * np.eye(min(_CHUNK, len(vector) - k), len(vector), k))
        for k in range(0, len(vector), _CHUNK)
    ]
    unknown = np.isnan(np.diag(covariance))
    errors = {}
    for name, value in function(vector).items():
        slopes = np.concatenate([chunk[name].imag.reshape(-1, value.size) for chunk in chunks])
        slopes /= step
        variance = (np.nan_to_num(covariance) @ slopes * slopes).sum(axis=0)
        variance[slopes[unknown].any(axis=0) | np.isnan(value.ravel())] = np.nan
        errors[name] = np.sqrt(variance).reshape(value.shape)
    return errors
