"""What GVEM's cycles update: the items, the factors' correlations, and each person's normal q.

With x = (abilities, 1) and an item's coefficients w = (slopes, intercept), the logit is w . x. A
person's *moments* are the lower triangle of E_q[x x'], row by row, so they end with the means and
a 1. The persons who gave one pattern of responses share their q.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ...zoo.population.linear import anchoring


class State(NamedTuple):
    coefficient: np.ndarray  # items x (slopes, intercept)
    shape: np.ndarray  # items x 0, 1 or 2 asymptotes; or see `ordinal`
    correlation: np.ndarray
    moments: np.ndarray  # by pattern

    @property
    def slope(self) -> np.ndarray:
        return self.coefficient[:, :-1]

    def parameters(self) -> np.ndarray:
        return np.concatenate([values.ravel() for values in self[:3]])

    def turned(self, axes: np.ndarray) -> State:
        """Return the same fit, for the factors ``axes @ abilities``."""
        whole = bordered(axes)
        coefficient, moments = self.coefficient @ np.linalg.inv(whole), self.moments
        correlation = axes @ self.correlation @ axes.T
        return State(coefficient, self.shape, correlation, moments @ moment_map(whole))

    def reflected_to(self, other: State) -> State:
        return self.turned(np.diag(np.where((self.slope * other.slope).sum(axis=0) < 0, -1.0, 1)))

    def anchored(self, anchors: tuple[int, ...]) -> State:
        return self.turned(anchoring(self.slope, anchors).T) if anchors else self


def bordered(matrix: np.ndarray) -> np.ndarray:
    """Extend a matrix from the abilities to x, with a 1 in its last corner."""
    whole = np.eye(len(matrix) + 1)
    whole[:-1, :-1] = matrix
    return whole


lower_triangle = cache(np.tril_indices)


def packed(matrices: np.ndarray) -> np.ndarray:
    return matrices[(..., *lower_triangle(matrices.shape[-1]))]


def unpacked(moments: np.ndarray) -> np.ndarray:
    return moments.take(_positions(moments.shape[-1]), axis=-1)


@cache
def _positions(n_moments: int) -> np.ndarray:
    a, b = np.sort(np.indices([int(np.sqrt(2 * n_moments))] * 2), axis=0)
    return b * (b + 1) // 2 + a


def products(coefficient: np.ndarray) -> np.ndarray:
    """Return items x moments: what turns a person's moments into the logits' mean squares."""
    a, b = lower_triangle(coefficient.shape[1])
    return coefficient.take(a, axis=1) * coefficient.take(b, axis=1) * (1.0 + (a != b))


def moment_map(whole: np.ndarray) -> np.ndarray:
    """Return what rows of moments of x are multiplied by to give those of ``whole @ x``."""
    size, whole = whole.shape[-1], whole[..., None, :, :]
    return packed(whole @ unpacked(np.eye(size * (size + 1) // 2)) @ whole.mT)
