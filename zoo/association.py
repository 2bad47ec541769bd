"""How the items go together: the source of starting values and of the factor's direction."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .responses import MISSING, Responses

_CHUNK_CELLS = 2**20

# A second component this near the first in size may lead to the higher maximum.
_RIVAL_SHARE = 0.6


class Association(NamedTuple):
    """Principal components of the item correlations, found apart for each linked set of items.

    Two items are linked when somebody answered both, or through a chain of such pairs.
    """

    linked_set: np.ndarray  # per item
    loadings: list[np.ndarray]  # of the first component, then of a close rival if there is one

    @classmethod
    def of(cls, data: Responses) -> Association:
        correlation, overlap = _pairwise_correlation(data)
        linked_set = np.zeros(len(overlap), dtype=int)
        if not overlap.all():
            from scipy.sparse.csgraph import connected_components

            linked_set = connected_components(overlap > 0)[1]
        first, rival = np.zeros((2, len(overlap)))
        for number in np.unique(linked_set):
            items = np.flatnonzero(linked_set == number)
            size, direction = np.linalg.eigh(correlation[np.ix_(items, items)])
            close = len(items) > 3 and size[-2] > max(1, _RIVAL_SHARE * size[-1])
            for loading, k in ((first, -1), (rival, -2 if close else -1)):
                loading[items] = _mostly_positive(direction[:, k]) * np.sqrt(size[k])
        return cls(linked_set, [first] if np.array_equal(first, rival) else [first, rival])

    def members(self) -> list[np.ndarray]:
        return [np.flatnonzero(self.linked_set == n) for n in np.unique(self.linked_set)]

    def signs(self, loading: np.ndarray) -> np.ndarray:
        """The signs that turn draws of loadings (..., item) towards the first component.

        Draws are first turned towards their own main axis, so that a mode is never split.
        """
        draws = loading.reshape(-1, loading.shape[-1])
        signs = np.ones_like(draws)
        for items in self.members():
            axis = np.linalg.eigh(draws[:, items].T @ draws[:, items])[1][:, -1]
            axis = axis if axis @ self.loadings[0][items] >= 0 else -axis
            signs[:, items] = np.where(draws[:, items] @ axis < 0, -1, 1)[:, None]
        return signs.reshape(loading.shape)


def _mostly_positive(direction: np.ndarray) -> np.ndarray:
    """Sign a direction so that its sum is positive, or failing that its first clear entry."""
    deciding = next(value for value in (direction.sum(), *direction) if abs(value) > 1e-8)
    return direction * np.sign(deciding)


def _pairwise_correlation(data: Responses) -> tuple[np.ndarray, np.ndarray]:
    """Correlations of the codes over those who answered both items, and how many did."""
    n_items, levels = len(data.items), np.arange(data.counts.shape[1])
    share = data.counts / data.counts.sum(axis=1, keepdims=True)
    mean = share @ levels
    sd = np.sqrt(share @ levels**2 - mean**2)
    products, overlap = np.zeros((2, n_items, n_items))
    size = _CHUNK_CELLS // n_items
    for first in range(0, len(data.persons), size):
        codes = data._cells.between(first, first + size).to_codes(n_items)
        seen = (codes != MISSING).astype(float)
        standard = seen * (codes - mean) / sd
        products += standard.T @ standard
        overlap += seen.T @ seen
    # The added persons keep a pair with a tiny overlap from steering the components.
    correlation = products / (overlap + 2)
    np.fill_diagonal(correlation, 1)
    return correlation, overlap
