"""The correlations of the factors, as a block of parameters."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..parameters.blocks import Block, numbered

_LIMIT = 20.0  # on the free scale: a multiple correlation of 0.999


class Correlations(Block):
    """A correlation matrix, whose free values are as in `correlation_of`."""

    @classmethod
    def of(cls, size: int) -> Correlations:
        position = numbered(np.tri(size, k=-1, dtype=bool))
        dims, noun = ("factor", "other_factor"), "the factor correlations"
        return cls("factor_correlation", dims, position, limit=_LIMIT, noun=noun)

    def spread(self, xp: Any, free: Any) -> Any:
        return correlation_of(xp, free, len(self.position))

    def pick(self, xp: Any, variable: Any, at: Any = None) -> Any:
        return free_of(xp, variable, len(self.position))


def correlation_of(xp: Any, free: Any, size: int) -> Any:
    """Return (..., size, size) correlation matrices; with no free values, the identity.

    The free values are the entries below the diagonal of the Cholesky factor, row by row, each
    divided by its row's diagonal entry.
    """
    if isinstance(free, np.ndarray) and not free.shape[-1]:
        return np.broadcast_to(np.eye(size), (*free.shape[:-1], size, size))
    below = np.tri(size, k=-1, dtype=bool)
    rows = xp.where(below, free[..., np.maximum(numbered(below), 0)], np.eye(size))
    rows = rows / xp.sqrt((rows**2).sum(axis=-1, keepdims=True))
    products = (rows[..., :, None, :] * rows[..., None, :, :]).sum(axis=-1)
    return xp.where(np.eye(size, dtype=bool), 1.0, products)


def free_of(xp: Any, correlation: Any, size: int) -> Any:
    """Return the free values, as the inverse of `correlation_of`."""
    root, (row, column) = cholesky(xp, correlation, size), np.tril_indices(size, -1)
    return root[..., row, column] / root[..., row, row]


def cholesky(xp: Any, matrix: Any, size: int) -> Any:
    if xp is not np:
        return xp.linalg.cholesky(matrix)
    columns = []  # by hand, as LAPACK would conjugate the delta method's complex steps
    for k in range(size):
        columns.append(matrix[..., k] / np.sqrt(matrix[..., k, k, None]) * (np.arange(size) >= k))
        matrix = matrix - columns[-1][..., :, None] * columns[-1][..., None, :]
    return np.stack(columns, axis=-1)
