"""Starts from models in which every item needs every attribute, by a weight that may be zero.

Such a likelihood is smooth in the weights, and has far fewer maxima than one over rows of zeros
and ones. The attributes are independent, so none can stand in for the conjunction of two others.
The profiles are listed, so this is for few attributes.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, softmax

from ...zoo.data.responses import Cells
from ...zoo.models.diagnosis.classes import Classes
from ...zoo.models.diagnosis.rules import bits, gains
from .starts import largest

_MOST_PERSONS = 4000
_TRIES = 6
_SPARSITY = 2.0  # the weight of the penalty log(1 + weight)
_STEEPEST = 12.0
_SHARE_OF_LARGEST = 0.3
_UNIT = 0.1  # of a floor or ceiling, which then matters about as much as a weight


class _Fit(NamedTuple):
    loss: float
    gain: np.ndarray  # items x attributes: the mean rise in success


def logistic(y: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """A logistic curve of the weights' sum, which can look like any of the rules."""
    return _best([y], size, rng, is_product=False)


def product(y: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """A factor for each missing attribute, as in DINA; or the same for failure, as in DINO."""
    return _best([y, np.where(y < 0, y, 1 - y)], size, rng, is_product=True)


def _best(
    tables: list[np.ndarray], size: int, rng: np.random.Generator, is_product: bool
) -> np.ndarray:
    rows, fits = rng.permutation(len(tables[0]))[:_MOST_PERSONS], []
    for y in (table[rows] for table in tables):
        classes = Classes(Cells.from_codes(y), y.shape[1])
        mean = ((y == 1).sum(axis=0) + 1) / ((y >= 0).sum(axis=0) + 2)
        fits += [_fit(classes, mean, size, rng, is_product) for _ in range(_TRIES // len(tables))]
    return largest(min(fits, key=lambda fit: fit.loss).gain, _SHARE_OF_LARGEST)


def _fit(
    classes: Classes, mean: np.ndarray, size: int, rng: np.random.Generator, is_product: bool
) -> _Fit:
    """The vector has, by item, its weights, intercept, floor and ceiling; then the attributes'
    log odds. `mean` has the items' shares of right answers."""
    n_items, n_persons, centred = len(mean), classes.frequency.sum(), bits(size) - 0.5
    design = (
        np.c_[bits(size) - 1, np.zeros(2**size)] if is_product else np.c_[centred, np.ones(2**size)]
    )

    def curves(vector: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the items' rows, and by profile the curve from 0 to 1 and the success."""
        rows = vector[:-size].reshape(n_items, -1)
        curve = (np.exp if is_product else expit)(rows[:, :-2] @ design.T)
        return rows, curve, _UNIT * (rows[:, -2:-1] * (1 - curve) + rows[:, -1:] * curve)

    def loss(vector: np.ndarray) -> tuple[float, np.ndarray]:
        (rows, curve, success), share = curves(vector), softmax(centred @ vector[-size:])
        counts = classes.counts(success, share)
        pull = _UNIT * (counts.right / success - counts.wrong / (1 - success))
        slope = (rows[:, -1:] - rows[:, -2:-1]) * curve * (1 if is_product else 1 - curve)
        by_row = np.c_[pull * slope @ design, (pull * (1 - curve)).sum(1), (pull * curve).sum(1)]
        by_row[:, :size] -= _SPARSITY / (1 + rows[:, :size])
        value = counts.loglik - _SPARSITY * np.log1p(rows[:, :size]).sum()
        gradient = np.append(by_row, (counts.members - n_persons * share) @ centred)
        return -value / n_persons, -gradient / n_persons

    def vector_of(weight: np.ndarray | float, *others: np.ndarray | float) -> np.ndarray:
        by_item = [np.broadcast_to(values, n_items) for values in others[:-1]]
        rows = np.column_stack([np.broadcast_to(weight, (n_items, size)), *by_item])
        return np.append(rows, np.full(size, others[-1]))

    # At first the ends are held, and half of the persons have each attribute.
    low, high, middle = 0.3 * mean / _UNIT, (0.85 + 0.15 * mean) / _UNIT, mean / _UNIT
    weight = rng.random((n_items, size)) ** 2 * (1 if is_product else 3)
    vector = vector_of(weight, 0, low, high, 0)
    for least, most, steps in (
        (vector_of(0, -np.inf, low, high, 0), vector_of(_STEEPEST, np.inf, low, high, 0), 60),
        (
            vector_of(0, -np.inf, low / 100, middle, -3),
            vector_of(_STEEPEST, np.inf, middle, np.maximum(high, 0.999 / _UNIT), 3),
            150,
        ),
    ):
        options = {"maxiter": steps, "ftol": 1e-8}
        found = minimize(
            loss, vector, jac=True, method="L-BFGS-B", bounds=np.c_[least, most], options=options
        )
        vector = found.x
    return _Fit(found.fun, gains(curves(vector)[2], size))
