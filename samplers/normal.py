"""The normal approximation that optimisers report: its covariance, and draws from it."""

from typing import Any

import numpy as np

from ..posteriors.delta import delta_method
from ..posteriors.format import Estimate, Outcome
from ..posteriors.items.normal import after_steps
from ..posteriors.low_rank import LowRank
from ..zoo.models.item_model.model import ItemModel
from ..zoo.parameters.blocks import Variables
from ..zoo.parameters.penalty import Penalty
from .run import Run

# Less information than this about a direction (a standard error over 1,000) is none.
FLAT = 1e-6
_GIBBS_SWEEPS = 10


def inverse_root(information: np.ndarray, on_bound: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A square root of the inverse information, and which elements it leaves undetermined."""
    free = ~on_bound
    size, axes = np.linalg.eigh(information[np.ix_(free, free)])
    known = size > FLAT
    root, flat = np.zeros((len(free), free.sum())), np.zeros_like(free)
    # The symmetric root, as eigenvectors' signs differ between machines.
    root[free] = axes[:, known] / np.sqrt(size[known]) @ axes[:, known].T
    flat[free] = (axes[:, ~known] ** 2).sum(axis=1) > 1e-6
    return root, flat


def symmetric_root(covariance: np.ndarray) -> np.ndarray:
    size, axes = np.linalg.eigh(covariance)
    return (axes * np.sqrt(np.maximum(size, 0)) @ axes.T) * covariance.any(axis=1, keepdims=True)


def unknown_elements(model: ItemModel, flat: np.ndarray, on_bound: np.ndarray) -> np.ndarray:
    """Mark an asymptote on its bound, and all of an item that is otherwise undetermined."""
    item = model.layout.item
    return on_bound | np.isin(item, item[flat | (on_bound & ~model.layout.has_ends)])


def covariance_of(
    model: ItemModel, root: np.ndarray, flat: np.ndarray, on_bound: np.ndarray
) -> np.ndarray:
    """Return the covariance, with NaN for the `unknown_elements`."""
    covariance, unknown = root @ root.T, unknown_elements(model, flat, on_bound)
    covariance[unknown, :] = covariance[:, unknown] = np.nan
    return covariance


def estimate_of(
    model: ItemModel,
    vector: np.ndarray,
    covariance: np.ndarray | LowRank,
    penalty: Any = None,
    **attrs: Any,
) -> Estimate:
    """Return the estimate, whose `penalty` is by default the model's own."""
    penalty = model.penalty if penalty is None else penalty
    prior = {} if penalty.is_flat() else {"log_prior": float(penalty.at(vector)[0])}
    return Estimate(
        variables=model.constrain(vector),
        errors=delta_method(model.constrain, vector, covariance),
        covariance=covariance,
        attrs={**attrs, **prior, "n_parameters": len(vector)},
    )


def with_hyperparameters(
    outcome: Outcome, penalty: Any, variance_of: Any, settings: Run
) -> Outcome:
    """Add the means and SDs of any hierarchical priors; see `Pooled.reported`."""
    if isinstance(penalty, Penalty) or not outcome.estimate:
        return outcome
    found, drawn = penalty.reported(variance_of, settings)
    attrs = outcome.estimate.attrs | {"pooled_parameters": penalty.n_parameters}
    return outcome._replace(
        estimate=outcome.estimate._replace(more=found, attrs=attrs), extra=drawn
    )


def normal_draws(
    model: ItemModel, vector: np.ndarray, root: np.ndarray, settings: Run
) -> Variables:
    """Normal on the free scale, so that intercepts stay in order, with asymptotes from 0 to 1."""
    rng, limits = np.random.default_rng(settings.seed), model.layout.limits
    steps = rng.standard_normal((settings.chains, settings.draws, root.shape[1])) @ root.T
    has_ends = model.layout.has_ends
    if (moving := has_ends & root.any(axis=1)).any():
        room = np.outer([-1, 1], limits[moving]) - vector[moving]
        cross = root[moving] @ root.T
        precision = np.linalg.pinv(cross[:, moving], hermitian=True)
        inside = _truncated(steps[..., moving], precision, room, rng)
        steps += (inside - steps[..., moving]) @ precision @ cross
    return after_steps(model, vector, steps)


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
