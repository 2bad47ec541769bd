"""The joint maximum likelihood (Chen et al., 2023, equation 3) by Newton's method.

A bound is a quadratic penalty outside it, made steeper until nothing is measurably outside.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...zoo.integration.joint import Information, shares, sums_by
from ...zoo.models.rasch import Rasch

_LAST_STEP = 1e-5  # convergence is superlinear, so the error after it is far smaller
_LONGEST_STEP = 4.0
_PENALTIES = 100.0 ** np.arange(11)  # times the gradient of one response by a value at the bound
_OUTSIDE = 1e-8
_HALVINGS = 40
_ROUNDING = 1e-12


class JointMaximum(NamedTuple):
    values: np.ndarray
    information: Information
    iterations: int
    converged: bool


def maximum(
    model: Rasch,
    part: np.ndarray,
    bound: float | None,
    max_iterations: int,
    advance: Callable[[], None],
) -> JointMaximum:
    start, cells = model.start(), model.data.cells
    at = partial(Information, cells, part=part, fixed=model.is_fixed)
    mean = 0 if model.fixed else sums_by(part, shares(part, model.n_persons) * start, part)
    values, limit = np.where(part >= 0, start - mean, 0), bound or np.inf
    here, iterations = at(values), 0

    def excess(values: np.ndarray) -> np.ndarray:
        return values - np.clip(values, -limit, limit)

    for penalty in _PENALTIES * np.exp(-limit):
        length = np.inf
        while length > _LAST_STEP:
            if iterations == max_iterations:
                return JointMaximum(values, here, iterations, converged=False)
            outside = excess(values)
            height = here.loglik - penalty * (outside @ outside) / 2
            step, _ = here.solve(
                here.gradient - penalty * outside,
                tolerance=1e-8 if bound else min(0.05, length / 10),
                ridge=penalty * (outside != 0),
            )
            length, iterations = np.abs(step).max(), iterations + 1
            step *= _LONGEST_STEP / max(length, _LONGEST_STEP)
            for _ in range(_HALVINGS):
                there, outside = at(values + step), excess(values + step)
                if there.loglik - penalty * (outside @ outside) / 2 >= height * (1 + _ROUNDING):
                    break
                step /= 2
            else:
                return JointMaximum(values, here, iterations, converged=False)
            values, here = values + step, there
            advance()
        if np.abs(excess(values)).max() < _OUTSIDE:
            break
    return JointMaximum(np.clip(values, -limit, limit), here, iterations, converged=True)
