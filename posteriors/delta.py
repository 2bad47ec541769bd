"""Standard errors of functions of the estimates."""

from collections.abc import Callable

import numpy as np

from ..zoo.data.clusters import FEWEST_DF
from ..zoo.parameters.blocks import Variables
from .covariance import Covariance
from .intervals import is_few

_CHUNK, _CHUNK_VALUES = 256, 2**21
_STEP = 0.01  # long beside the error of a function that is itself found by iteration


def errors_and_df(
    function: Callable[[np.ndarray], Variables],
    vector: np.ndarray,
    covariance: Covariance,
    *,
    analytic: bool = True,
) -> tuple[Variables, Variables]:
    """Return the `delta_method`'s standard errors, and their degrees of freedom if those are few.

    They are the harmonic mean of the elements', by each one's part in the variance.
    """
    errors = delta_method(function, vector, covariance, analytic=analytic)
    if not is_few(covariance.df):
        return errors, {}
    df = covariance.df + np.zeros(len(vector))
    parts = delta_method(function, vector, covariance.scaled(df**-0.5), analytic=analytic)
    with np.errstate(all="ignore"):
        found = {n: (errors[n] / parts[n]) ** 2 for n in errors}
    found = {
        n: np.where(errors[n] > 0, v.clip(df.min(), df.max()), np.inf) for n, v in found.items()
    }
    return {n: np.where(found[n] < FEWEST_DF, np.nan, errors[n]) for n in errors}, found


def delta_method(
    function: Callable[[np.ndarray], Variables],
    vector: np.ndarray,
    covariance: Covariance,
    *,
    analytic: bool = True,
) -> Variables:
    """Standard errors of `function`, which takes a batch of vectors.

    A result is NaN if it depends on an unknown element. A function that is not `analytic`, such as
    a rotation, is differenced, and may depend on all items at once.
    """

    def derivatives(steps: np.ndarray) -> Variables:
        if analytic:  # a step along the imaginary axis gives them without any cancellation
            return {n: v.imag * 1e20 for n, v in function(vector + 1e-20j * steps).items()}
        scale = _STEP / np.abs(steps).max(axis=1, keepdims=True).clip(1e-100)
        up, down = function(vector + scale * steps), function(vector - scale * steps)
        return {name: ((up[name] - down[name]).T / (2 * scale[:, 0])).T for name in up}

    values, steps = function(vector), covariance.directions(across_items=not analytic)
    variances = {name: np.where(np.isnan(value), np.nan, 0) for name, value in values.items()}
    size = min(_CHUNK, 1 + _CHUNK_VALUES // max(len(vector), 1))
    for first in range(0, len(steps), size):
        for name, change in derivatives(steps[first : first + size]).items():
            variances[name] += (change**2).sum(axis=0)
    if covariance.unknown.any():
        probe = np.zeros((1, len(vector)))  # a step in them all, unequal so that they cannot cancel
        probe[0, covariance.unknown] = np.exp(-np.linspace(0, 1, covariance.unknown.sum()))
        for name, change in derivatives(probe).items():
            variances[name][change[0] != 0] = np.nan
    return {name: np.sqrt(variance) for name, variance in variances.items()}
