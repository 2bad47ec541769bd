"""Standard errors of functions of the estimates."""

from collections.abc import Callable

import numpy as np

from ..zoo.parameters.blocks import Variables
from .low_rank import LowRank

_CHUNK, _CHUNK_VALUES = 256, 2**21
_STEP = 0.01  # long beside the error of a function that is itself found by iteration
_SIGNS = 200_000  # repeats x items, for such a function, which may depend on all items


def delta_method(
    function: Callable[[np.ndarray], Variables],
    vector: np.ndarray,
    covariance: np.ndarray | LowRank,
    *,
    analytic: bool = True,
) -> Variables:
    """Standard errors of `function`, which takes a batch of vectors.

    A result is NaN if it depends on a parameter whose variance is NaN.
    """

    def derivatives(steps: np.ndarray) -> Variables:
        if analytic:  # a step along the imaginary axis gives them without any cancellation
            return {n: v.imag * 1e20 for n, v in function(vector + 1e-20j * steps).items()}
        up, down = function(vector + _STEP * steps), function(vector - _STEP * steps)
        return {name: (up[name] - down[name]) / (2 * _STEP) for name in up}

    if isinstance(covariance, LowRank):
        steps = covariance.directions(
            1 if analytic else 1 + _SIGNS // max(len(covariance.own), 300)
        )
        parts = np.array_split(steps, 1 + steps.size // _CHUNK_VALUES)
        squares = [{n: (v**2).sum(axis=0) for n, v in derivatives(part).items()} for part in parts]
        touched = derivatives(
            covariance.unknown * np.random.default_rng(0).random((1, len(vector)))
        )
        return {
            name: np.where(
                np.isnan(value) | (touched[name][0] != 0),
                np.nan,
                np.sqrt(sum(own[name] for own in squares)),
            )
            for name, value in function(vector).items()
        }
    chunks = [
        derivatives(np.eye(min(_CHUNK, len(vector) - k), len(vector), k))
        for k in range(0, len(vector), _CHUNK)
    ]
    unknown = np.isnan(np.diag(covariance))
    errors = {}
    for name, value in function(vector).items():
        slopes = np.concatenate([chunk[name].reshape(-1, value.size) for chunk in chunks])
        variance = (np.nan_to_num(covariance) @ slopes * slopes).sum(axis=0)
        variance[slopes[unknown].any(axis=0) | np.isnan(value.ravel())] = np.nan
        errors[name] = np.sqrt(variance).reshape(value.shape)
    return errors
