"""What items' true curves probably are, which a search for the best of many must allow for.

Such a search favours slopes that are high by chance. So each slope is shrunk towards the others by
empirical Bayes, with a prior that is estimated from them all (Efron, 2011). An item's other
parameters follow by their regression on the slope.
"""

from typing import Any

import numpy as np
from scipy.special import softmax

from ...zoo.items.bank_errors import by_variable, side_by_side
from ..bank_errors import errors_of, of_fixed_items
from ..fitted import Fitted, stacked
from ..items.populations import whole_sample

_COMPONENTS, _ROUNDS = 30, 30  # of the prior, a mixture of normals that is fitted by EM


def probable_curves(fitted: Fitted, group: int) -> Any:
    """Return a group's curves at a few points with the mean and spread of each item's posterior.

    Errors that all items share only move the scale, and are left out.
    """
    model, centre = fitted.model, fitted.centre()
    errors = of_fixed_items(fitted) if fitted.is_bank else errors_of(fitted)
    matrices = model.pooled._matrices(centre)
    values = side_by_side(matrices)
    own = side_by_side(errors.steps)[: errors.n_own] if errors else 0 * values[None]
    if errors and "slope" in matrices and "slope" not in model.hierarchical:
        unit = model.unit_of_ability * whole_sample(model, stacked(centre))[1][0]
        slope = np.nan_to_num(matrices["slope"] * unit)
        length = np.linalg.norm(slope, axis=1).clip(1e-9)
        rise = (own[..., : slope.shape[1]] * unit * slope).sum(axis=2) / length
        error = np.linalg.norm(rise, axis=0).clip(1e-9)
        # On this scale a slope's error hardly depends on the slope.
        mean, sd = _posterior(np.arcsinh(length), error / np.hypot(1, length))
        regression = (own * rise[..., None]).sum(axis=0) / error[:, None] ** 2
        values = values + regression * (np.sinh(mean) - length)[:, None]
        own = own - regression * (rise * (1 - sd * np.cosh(mean) / error))[..., None]
    points = values + np.concatenate([own, -own]) * np.sqrt(len(own))
    variables = {name: value[None].repeat(len(points), 0) for name, value in centre.items()}
    _, within, view, _ = model.strata(model.data)[group]
    return within.curves(view(variables | model._from_matrices(by_variable(points, matrices))))


def _posterior(estimate: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the posterior means and SDs of values that have these estimates."""
    usual = error <= 3 * np.median(error)
    width = estimate[usual].std() * usual.sum() ** -0.2 / 2 + 1e-9
    centres = np.linspace(estimate[usual].min(), estimate[usual].max(), _COMPONENTS)
    gap, variance = centres - estimate[:, None], error[:, None] ** 2 + width**2
    likelihood, prior = softmax(-(gap**2) / variance / 2, axis=1), np.ones(_COMPONENTS)
    for _ in range(_ROUNDS):
        prior *= 1 / (likelihood @ prior) @ likelihood / len(estimate)
    weight, share = likelihood * prior / (likelihood @ prior)[:, None], error**2 / variance[:, 0]
    mean = (weight * gap).sum(axis=1)
    between = (weight * (gap - mean[:, None]) ** 2).sum(axis=1)
    return estimate + share * mean, np.sqrt(share * width**2 + share**2 * between)
