"""Starts from models in which every item needs every attribute, by a weight that may be zero.

Such a likelihood is smooth in the weights, and has far fewer maxima than one over rows of zeros
and ones. The attributes are independent, so none can stand in for the conjunction of two others.
The profiles are listed, so this is for few attributes.
"""

import numpy as np
from numpy.random import Generator
from scipy.optimize import minimize
from scipy.special import expit, softmax

from ...zoo.data.responses import Cells
from ...zoo.models.diagnosis.classes import Classes
from ...zoo.models.diagnosis.rules import bits, gains
from .rbm import means_of
from .starts import largest

_MOST_PERSONS = 4000
_TRIES = 6
_SPARSITY = 2.0  # the weight of the penalty log(1 + weight)
_STEEPEST = 12.0
_SHARE_OF_LARGEST = 0.3
_UNIT = 0.1  # of a floor or ceiling, which then matters about as much as a weight


def smooth_start(y: np.ndarray, size: int, rng: Generator, is_product: bool) -> np.ndarray:
    """Fit a logistic curve of the weights' sum, which can look like any of the rules.

    A product has a factor for each missing attribute, as in DINA; or for failure, as in DINO.
    """
    tables = [y, np.where(y < 0, y, 1 - y)] if is_product else [y]
    rows, tries = rng.permutation(len(y))[:_MOST_PERSONS], range(_TRIES // len(tables))
    fits = [_fit(table[rows], size, rng, is_product) for table in tables for _ in tries]
    return largest(min(fits, key=lambda fit: fit[0])[1], _SHARE_OF_LARGEST)


def _fit(y: np.ndarray, size: int, rng: Generator, is_product: bool) -> tuple[float, np.ndarray]:
    """Return the least loss, and the items x attributes mean rises in success there.

    The vector has, by item, its weights, intercept, floor and ceiling; then the attributes' log
    odds.
    """
    (n_persons, n_items), mean, centred = y.shape, means_of(y, 1), bits(size) - 0.5
    classes = Classes(Cells.from_codes(y), n_items)
    design = np.c_[bits(size) - 1 if is_product else centred, np.full(2**size, not is_product)]

    def curves(vector: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the items' rows, and by profile the curve from 0 to 1 and the success."""
        rows = vector[:-size].reshape(n_items, -1)
        curve = (np.exp if is_product else expit)(rows[:, :-2] @ design.T)
        return rows, curve, _UNIT * (rows[:, -2:-1] * (1 - curve) + rows[:, -1:] * curve)

    def loss(vector: np.ndarray) -> tuple[float, np.ndarray]:
        (rows, curve, success), share = curves(vector), softmax(centred @ vector[-size:])
        counts = classes.counts(success, share)
        score = _UNIT * (counts.right / success - counts.wrong / (1 - success))
        slope = (rows[:, -1:] - rows[:, -2:-1]) * curve * (1 if is_product else 1 - curve)
        by_row = np.c_[score * slope @ design, (score * (1 - curve)).sum(1), (score * curve).sum(1)]
        by_row[:, :size] -= _SPARSITY / (1 + rows[:, :size])
        value = counts.loglik - _SPARSITY * np.log1p(rows[:, :size]).sum()
        gradient = np.append(by_row, (counts.members - n_persons * share) @ centred)
        return -value / n_persons, -gradient / n_persons

    def vector_of(weight: np.ndarray | float, *others: np.ndarray | float) -> np.ndarray:
        by_item = np.broadcast_arrays(*others[:-1])
        rows = np.column_stack([np.broadcast_to(weight, (n_items, size)), *by_item])
        return np.append(rows, np.full(size, others[-1]))

    # At first the ends are held, and half of the persons have each attribute.
    low, high, middle = 0.3 * mean / _UNIT, (0.85 + 0.15 * mean) / _UNIT, mean / _UNIT
    vector = vector_of(rng.random((n_items, size)) ** 2 * (1 if is_product else 3), 0, low, high, 0)
    held = (low, high, 0), (low, high, 0), 60
    freed = (low / 100, middle, -3), (middle, np.maximum(high, 0.999 / _UNIT), 3), 150
    for least, most, steps in (held, freed):
        bounds = np.c_[vector_of(0, -np.inf, *least), vector_of(_STEEPEST, np.inf, *most)]
        options = {"maxiter": steps, "ftol": 1e-8}
        found = minimize(loss, vector, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        vector = found.x
    return found.fun, gains(curves(vector)[2], size)
