"""The joint (Chen et al., 2023, equation 3) or conditional maximum likelihood, by Newton's method.

A bound is a quadratic penalty outside it, made steeper until nothing is measurably outside.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...posteriors.rasch.conditional import information_of
from ...zoo.integration.joint import Information, shares, sums_by
from ...zoo.models.rasch import Rasch

_LAST_STEP = 1e-5  # convergence is superlinear, so the error after it is far smaller
# `cml` ends with such a step, which leaves a tenth of it as error and spares its costly likelihood.
_UNCHECKED_STEP, _IN_LARGE_FITS, _MANY_NODES = 1e-4, 1e-3, 10_000
_LONGEST_STEP = 4.0
_PENALTIES = 100.0 ** np.arange(11)  # times the gradient of one response by a value at the bound
_OUTSIDE = 1e-8
_HALVINGS = 40
_ROUNDING = 1e-12


class Maximum(NamedTuple):
    values: np.ndarray
    information: Information
    iterations: int
    converged: bool


def centred(model: Rasch, values: np.ndarray, part: np.ndarray) -> np.ndarray:
    mean = 0 if model.fixed else sums_by(part, shares(part, model.n_persons) * values, part)
    return np.where(part >= 0, values - mean, 0)


def maximum(
    model: Rasch,
    method: str,
    part: np.ndarray,
    bound: float | None,
    max_iterations: int,
    advance: Callable[[], None],
) -> Maximum:
    start, at = model.start(), partial(information_of, model, method, part=part)
    values, limit = centred(model, start, part), bound or np.inf
    here, iterations = at(values), 0
    unchecked = _IN_LARGE_FITS if len(values) > _MANY_NODES else _UNCHECKED_STEP

    def excess(values: np.ndarray) -> np.ndarray:
        return values - np.clip(values, -limit, limit)

    for penalty in _PENALTIES * np.exp(-limit):
        length = np.inf
        while length > _LAST_STEP:
            if iterations == max_iterations:
                return Maximum(values, here, iterations, converged=False)
            outside = excess(values)
            height = here.loglik - penalty * (outside @ outside) / 2
            step, _ = here.solve(
                here.gradient - penalty * outside,
                tolerance=1e-8 if bound else min(0.05, length / 10),
                ridge=penalty * (outside != 0),
            )
            length, iterations = np.abs(step).max(), iterations + 1
            if method == "cml" and length < unchecked:
                return Maximum(here.values + step, here, iterations, converged=True)
            step *= _LONGEST_STEP / max(length, _LONGEST_STEP)
            for _ in range(_HALVINGS):
                there, outside = at(here.values + step), excess(values + step)
                if there.loglik - penalty * (outside @ outside) / 2 >= height * (1 + _ROUNDING):
                    break
                step /= 2
            else:
                return Maximum(values, here, iterations, converged=False)
            values, here = there.values, there
            advance()
        if np.abs(excess(values)).max() < _OUTSIDE:
            break
    return Maximum(np.clip(values, -limit, limit), here, iterations, converged=True)
