"""Draws from an optimiser's normal approximation, which for many items are made on demand."""

from functools import partial
from typing import Any

import numpy as np

from ...zoo.parameters.blocks import Variables
from ..lazy import lazy
from ..low_rank import LowRank

_LEAST_EIGENVALUE = 0.001
_REDRAWS = 30  # of an item whose asymptote falls outside 0 to 1
_CHUNK_VALUES = 2**21


def after_steps(model: Any, vector: np.ndarray, steps: np.ndarray) -> Variables:
    """Return the variables after (..., elements) steps on the free scale.

    That scale stretches without limit as a correlation nears 1, where the likelihood does nothing
    special. So correlations move on their own scale, and are then made positive definite.
    """
    most = np.where(model.layout.has_ends, 1, 2) * model.layout.limits
    draws = model.constrain(np.clip(vector + steps, -most, most))
    if model.factors.correlated:
        moved = model.layout.value("factor_correlation", vector + 1e-20j * steps)
        size, axes = np.linalg.eigh(moved.real + 1e20 * moved.imag)
        matrix = axes * np.maximum(size, _LEAST_EIGENVALUE)[..., None, :] @ axes.mT
        scale = np.sqrt(np.diagonal(matrix, axis1=-2, axis2=-1))
        matrix = (matrix + matrix.mT) / (2 * scale[..., None] * scale[..., None, :])
        draws["factor_correlation"] = np.where(np.eye(model.n_factors), 1.0, matrix)
    return draws


class LowRankDraws:
    """Each draw has a seed of its own, so any one can be made again without the rest."""

    def __init__(self, model: Any, vector: np.ndarray, covariance: LowRank, seed: int) -> None:
        self.model, self.vector, self.covariance, self.seed = model, vector, covariance, seed

    def on_demand(self, chains: int, draws: int) -> Variables:
        """Return the variables by chain and draw, as arrays that are computed when indexed."""
        return {
            name: lazy((chains, draws, *values.shape), partial(self._compute, name))
            for name, values in self.model.constrain(self.vector).items()
        }

    def _compute(
        self, name: str, chain: np.ndarray, draw: np.ndarray, *at: np.ndarray
    ) -> np.ndarray:
        places = np.stack(np.meshgrid(chain, draw, indexing="ij"), axis=-1).reshape(-1, 2)
        found, size = np.empty((len(places), *map(len, at))), 1 + _CHUNK_VALUES // len(self.vector)
        for first in range(0, len(places), size):
            steps = np.array([self._step(*place) for place in places[first : first + size]])
            values = after_steps(self.model, self.vector, steps)[name]
            found[first : first + size] = values[(slice(None), *np.ix_(*at))]
        return found

    def _step(self, chain: int, draw: int) -> np.ndarray:
        rng, (slots, own, shared, _) = (
            np.random.default_rng([self.seed, 2, chain, draw]),
            self.covariance,
        )
        common, noise = (
            shared @ rng.standard_normal(shared.shape[1]),
            rng.standard_normal(own.shape[:2]),
        )
        layout = self.model.layout
        for _ in range(_REDRAWS):
            step = common + self.covariance.own_steps(noise)
            if not (
                outside := layout.has_ends & (np.abs(self.vector + step) > layout.limits)
            ).any():
                break
            rows = slots.of(outside).any(axis=1)
            noise[rows] = rng.standard_normal(noise[rows].shape)
        return step
