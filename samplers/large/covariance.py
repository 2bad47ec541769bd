"""The inverse of a large information matrix, as a block for each item and a few shared columns.

Scale the information so that each item's own block is the identity. What is left has a few small
eigenvalues, for the ways in which many items can move together, and the rest lie close to 1. Block
Lanczos finds the small ones, and the others count to first order in their distance from 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...posteriors.low_rank import LowRank
from ...zoo.parameters.layout import SHARED
from ..normal import FLAT
from .ascent import Ascent

_BLOCK = 6
_SETTLED = 0.003  # the change in 99% of the variances, as a share, while the basis grows by half
_NEAR_ONE = 0.95  # an eigenvalue that needs no column
_NO_CURVATURE = 1e-7
_MOST_COLUMNS, _MOST_VALUES = 1500, 2**26


class Inverse(NamedTuple):
    covariance: LowRank
    flat: np.ndarray  # by element: whether the information leaves it undetermined
    is_settled: bool


def inverse_of(ascent: Ascent, on_bound: np.ndarray) -> Inverse:
    """Return the covariance at a maximum, with the elements `on_bound` taken as known."""
    slots, is_shared = ascent.slots, ascent.model.layout.item == SHARED
    size, axes = np.linalg.eigh(ascent.blocks(on_bound))
    scale = np.where(size > FLAT, np.maximum(size, FLAT) ** -0.5, 0)
    roots = axes * scale[:, None] @ axes.mT * slots.of(~on_bound)[..., None]
    flat = slots.total((axes**2 * (scale == 0)[:, None]).sum(axis=2).ravel()) > 1e-6
    root = slots.sparse(roots)
    moving = slots.sparse(axes * (scale > 0)[:, None] @ axes.mT * slots.of(~on_bound)[..., None])

    def times(steps: np.ndarray) -> np.ndarray:
        return ascent.times(steps @ root) @ root + steps - steps @ moving

    free = ascent.model.free_directions(ascent.vector) @ slots.sparse(
        np.linalg.pinv(roots, hermitian=True)
    )
    value, vectors, is_settled = _smallest(times, free)
    flat |= (vectors[value <= _NO_CURVATURE] ** 2).sum(axis=0) > 1e-3 / len(flat)
    value, vectors = value[value > _NO_CURVATURE], vectors[value > _NO_CURVATURE]
    # Each item's block already holds part of what the columns say, which must not count twice.
    parts = slots.of(vectors.T * np.sqrt(1 - value))
    left = np.linalg.cholesky((1 + 1e-12) * np.eye(roots.shape[1]) - parts @ parts.mT)
    own = slots.sparse(roots @ left)
    shared = np.hstack([root @ vectors.T * np.sqrt(1 / value - 1), own[:, is_shared].toarray()])
    covariance = LowRank(slots, roots @ left * slots.of(~is_shared)[..., None], shared, on_bound)
    return Inverse(covariance, flat, is_settled)


def _smallest(
    times: Callable[[np.ndarray], np.ndarray], start: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the eigenvalues that matter and their vectors as rows, and whether all were found.

    `times` multiplies rows by the matrix, and the rows of `start` are near the first few vectors.
    """
    size, rng = start.shape[1], np.random.default_rng(0)
    basis, projected, block = np.empty((0, size)), np.empty((0, 0)), start
    before, next_look, most = None, 0.0, min(_MOST_COLUMNS, _MOST_VALUES // size)
    while True:
        # Fresh directions find the eigenvalues that come many times, as with many like forms.
        fresh = max(_BLOCK, len(basis) // 6, len(block)) - len(block)
        block = np.vstack([block, rng.standard_normal((fresh, size))])[: size - len(basis)]
        for _ in range(2):
            block = np.linalg.qr((block - block @ basis.T @ basis).T)[0].T
        basis, block = np.vstack([basis, block]), times(block)
        projected = np.vstack([np.pad(projected, ((0, 0), (0, len(block)))), block @ basis.T])
        if len(basis) < min(next_look, size, most):
            continue
        value, mix = np.linalg.eigh(projected)  # which reads only the lower triangle
        value, vectors = value[value < _NEAR_ONE], mix[:, value < _NEAR_ONE].T @ basis
        variance = 1 + (1 - value) ** 2 / np.maximum(value, _NO_CURVATURE) @ vectors**2
        is_settled = len(basis) == size or (
            before is not None and np.quantile(np.abs(variance / before - 1), 0.99) < _SETTLED
        )
        if is_settled or len(basis) >= most:
            return value, vectors, bool(is_settled)
        before, next_look = variance, max(1.5 * len(basis), 2 * _BLOCK)
