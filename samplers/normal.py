"""The normal approximation that optimisers report: its covariance, and draws from it."""

from typing import Any

import numpy as np

from ..posteriors.delta import delta_method
from ..posteriors.format import Estimate
from ..zoo.models.item_model.model import ItemModel
from ..zoo.parameters.blocks import Variables
from .run import Run

# Less information than this about a direction (a standard error over 1,000) is none.
_FLAT = 1e-6
_LEAST_EIGENVALUE = 0.001
_GIBBS_SWEEPS = 10


def inverse_root(information: np.ndarray, on_bound: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A square root of the inverse information, and which elements it leaves undetermined."""
    free = ~on_bound
    size, axes = np.linalg.eigh(information[np.ix_(free, free)])
    known = size > _FLAT
    root, flat = np.zeros((len(free), free.sum())), np.zeros_like(free)
    # The symmetric root, as eigenvectors' signs differ between machines.
    root[free] = axes[:, known] / np.sqrt(size[known]) @ axes[:, known].T
    flat[free] = (axes[:, ~known] ** 2).sum(axis=1) > 1e-6
    return root, flat


def symmetric_root(covariance: np.ndarray) -> np.ndarray:
    size, axes = np.linalg.eigh(covariance)
    return (axes * np.sqrt(np.maximum(size, 0)) @ axes.T) * covariance.any(axis=1, keepdims=True)


def covariance_of(
    model: ItemModel, root: np.ndarray, flat: np.ndarray, on_bound: np.ndarray
) -> np.ndarray:
    """NaN for an asymptote on its bound, and for all of an item that is otherwise undetermined."""
    item, covariance = model.layout.item, root @ root.T
    unknown = on_bound | np.isin(item, item[flat | (on_bound & ~model.layout.has_ends)])
    covariance[unknown, :] = covariance[:, unknown] = np.nan
    return covariance


def estimate_of(
    model: ItemModel, vector: np.ndarray, covariance: np.ndarray, **attrs: Any
) -> Estimate:
    penalty = {} if model.penalty.is_flat() else {"log_prior": model.penalty.at(vector)[0]}
    return Estimate(
        variables=model.constrain(vector),
        errors=delta_method(model.constrain, vector, covariance),
        covariance=covariance,
        attrs={**attrs, **penalty, "n_parameters": len(vector)},
    )


def normal_draws(
    model: ItemModel, vector: np.ndarray, root: np.ndarray, settings: Run
) -> Variables:
    """Normal on the free scale, so that intercepts stay in order, with asymptotes from 0 to 1.

    That scale stretches without limit as a correlation nears 1, where the likelihood does nothing
    special. So correlations are normal on their own scale, and then made positive definite.
    """
    rng, limits = np.random.default_rng(settings.seed), model.layout.limits
    steps = rng.standard_normal((settings.chains, settings.draws, root.shape[1])) @ root.T
    has_ends = model.layout.has_ends
    if (moving := has_ends & root.any(axis=1)).any():
        room = np.outer([-1, 1], limits[moving]) - vector[moving]
        cross = root[moving] @ root.T
        precision = np.linalg.pinv(cross[:, moving], hermitian=True)
        inside = _truncated(steps[..., moving], precision, room, rng)
        steps += (inside - steps[..., moving]) @ precision @ cross
    most = np.where(has_ends, 1, 2) * limits
    draws = model.constrain(np.clip(vector + steps, -most, most))
    if model.factors.correlated:
        moved = model.constrain(vector + 1e-20j * steps)["factor_correlation"]
        size, axes = np.linalg.eigh(moved.real + 1e20 * moved.imag)
        matrix = axes * np.maximum(size, _LEAST_EIGENVALUE)[..., None, :] @ axes.mT
        scale = np.sqrt(np.diagonal(matrix, axis1=-2, axis2=-1))
        matrix = (matrix + matrix.mT) / (2 * scale[..., None] * scale[..., None, :])
        draws["factor_correlation"] = np.where(np.eye(model.n_factors), 1.0, matrix)
    return draws


def _truncated(
    steps: np.ndarray, precision: np.ndarray, room: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Centred normal draws, with those outside the box `room` moved in by Gibbs sampling."""
    from scipy.special import ndtr, ndtri

    outside = ((steps < room[0]) | (steps > room[1])).any(axis=-1)
    moved, sd = np.clip(steps[outside], *room), 1 / np.sqrt(np.diag(precision))
    for _ in range(_GIBBS_SWEEPS):
        for k in range(len(sd)):
            mean = moved[:, k] - moved @ precision[k] * sd[k] ** 2
            low, high = ndtr((room[:, k, None] - mean) / sd[k])
            draw = mean + sd[k] * ndtri(low + (high - low) * rng.random(len(moved)))
            moved[:, k] = np.clip(draw, *room[:, k])
    inside = steps.copy()
    inside[outside] = moved
    return inside
