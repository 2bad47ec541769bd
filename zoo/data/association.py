"""How the items go together: the source of starting values and of the factors' directions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .responses import MISSING, Responses

_CHUNK_CELLS = 2**20
_STEPS = 50

# A later component this near the first in size may lead to the higher maximum.
_RIVAL_SHARE = 0.6
_MOST_RIVALS = 3

# Fewer persons than this may not settle the relative sign of two forms.
_FIRM_OVERLAP = 30


class Association(NamedTuple):
    """Principal components of the item correlations, found apart for each linked set of items.

    Two items are linked when somebody answered both, or through a chain of such pairs.
    """

    linked_set: np.ndarray  # per item
    loadings: list[np.ndarray]  # of the first component, then of rivals to it
    correlation: np.ndarray
    together: np.ndarray  # items x items: whether somebody answered both

    @classmethod
    def of(cls, data: Responses, values: np.ndarray) -> Association:
        """Analyse the responses, each counted as its number in the items x categories `values`."""
        correlation, overlap = _pairwise_correlation(data, values)
        linked_set = _connected(overlap > 0)
        loadings = np.zeros((1 + _MOST_RIVALS, len(overlap)))
        for items in _members(linked_set):
            loadings[:, items] = _components(correlation[np.ix_(items, items)])

        # Forms that few persons link get components of their own, and are tried both ways round.
        usual = (overlap - np.diag(np.diag(overlap))).max(axis=1)
        firm = overlap >= np.clip(np.minimum.outer(usual, usual) / 4, 1, _FIRM_OVERLAP)
        forms = [
            items
            for items in _members(_connected(firm))
            if 3 <= len(items) < (linked_set == linked_set[items[0]]).sum()
        ]
        first = loadings[0].copy()
        for items in forms:
            first[items] = _components(correlation[np.ix_(items, items)])[0]
        turned = [np.where(np.isin(range(len(first)), items), -first, first) for items in forms]
        candidates = [first, *turned[:_MOST_RIVALS], *loadings]
        distinct = list({row.tobytes(): row for row in candidates}.values())
        return cls(linked_set, distinct, correlation, overlap > 0)

    def on_seen_pairs(self) -> np.ndarray:
        """Return the loadings on one factor that best give the correlations that were seen.

        Principal components take a pair that nobody answered as unrelated. Along a chain of forms
        they then fade towards its ends, or change their sign.
        """
        seen = self.together & ~np.eye(len(self.together), dtype=bool)
        known, loadings = self.correlation * seen, np.sign(self.loadings) / 2
        for _ in range(_STEPS):
            loadings = (loadings + loadings @ known / (loadings**2 @ seen + 1e-3)) / 2
        return max(loadings, key=lambda own: own @ known @ own).clip(-0.95, 0.95)

    def components(self, number: int) -> np.ndarray:
        """Return items x components loadings on the first few."""
        size, direction = np.linalg.eigh(self.correlation)
        return (direction * np.sqrt(np.abs(size)))[:, ::-1][:, :number]

    def members(self) -> list[np.ndarray]:
        return _members(self.linked_set)

    def signs(self, loading: np.ndarray) -> np.ndarray:
        """Return the signs that turn draws of loadings (..., item) towards the first component.

        Draws are first turned towards their own main axis, so that a mode is never split.
        """
        draws = loading.reshape(-1, loading.shape[-1])
        signs = np.ones_like(draws)
        for items in self.members():
            axis = main_axis(draws[:, items])
            axis = axis if axis @ self.loadings[0][items] >= 0 else -axis
            signs[:, items] = np.where(draws[:, items] @ axis < 0, -1, 1)[:, None]
        return signs.reshape(loading.shape)


def main_axis(draws: np.ndarray) -> np.ndarray:
    """Return the direction, of either sign, along which the rows of `draws` are longest."""
    if len(draws) >= draws.shape[1]:
        return np.linalg.eigh(draws.T @ draws)[1][:, -1]
    axis = np.linalg.eigh(draws @ draws.T)[1][:, -1] @ draws
    return axis / max(np.linalg.norm(axis), 1e-300)


def linked_sets(data: Responses) -> list[np.ndarray]:
    """Return the sets of items that chains of common persons join, without a table of pairs."""
    cells, n_items = data._cells, len(data.items)
    if data.answered.max() == n_items:
        return [np.arange(n_items)]
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    # The nodes are the items, which have no edges of their own, and then the persons.
    start, size = np.pad(cells.start, (n_items, 0)).astype(np.int32), n_items + len(data.persons)
    edges = csr_array((np.ones(len(cells.item)), cells.item, start), shape=(size, size))
    return _members(connected_components(edges, directed=False)[1][:n_items])


def _connected(linked: np.ndarray) -> np.ndarray:
    if linked.all():
        return np.zeros(len(linked), dtype=int)
    from scipy.sparse.csgraph import connected_components

    return connected_components(linked)[1]


def _members(number: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(number, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(number[order])) + 1)


def _components(correlation: np.ndarray) -> np.ndarray:
    """Return loadings on the first component and on its rivals; the first stands in for absent
    ones."""
    size, direction = np.linalg.eigh(correlation)
    close = (size > max(1, _RIVAL_SHARE * size[-1])).sum() if len(size) > 3 else 1
    chosen = [-1 - k if k < close else -1 for k in range(1 + _MOST_RIVALS)]
    loadings = [direction[:, k] * np.sqrt(size[k]) for k in chosen]
    return np.array([loading * mostly_positive(loading) for loading in loadings])


def mostly_positive(direction: np.ndarray) -> float:
    """Return the sign that makes a direction's sum positive.

    On a balanced scale the sum is noise, and the first item of some weight decides instead.
    """
    weight = np.abs(direction)
    if abs(direction.sum()) > weight.mean() / 2:
        return np.sign(direction.sum())
    return np.copysign(1, direction[weight >= weight.mean() / 2][0])


def standardised(values: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the items x categories `values` in standard units, and each item's unit."""
    share = counts / counts.sum(axis=1, keepdims=True)
    centred = values - (share * values).sum(axis=1, keepdims=True)
    sd = np.sqrt((share * centred**2).sum(axis=1, keepdims=True))
    return centred / sd, sd


def _pairwise_correlation(data: Responses, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each two items' correlation over those who answered both, and how many did."""
    n_items = len(data.items)
    values = np.pad(standardised(values, data.counts)[0], ((0, 0), (0, 1)))  # the last is for a gap
    products, overlap = np.zeros((2, n_items, n_items))
    size = _CHUNK_CELLS // n_items
    for first in range(0, len(data.persons), size):
        codes = data._cells.between(first, first + size).to_codes(n_items)
        seen = (codes != MISSING).astype(float)
        standard = values[np.arange(n_items), codes]
        products += standard.T @ standard
        overlap += seen.T @ seen
    # The added persons keep a pair with a tiny overlap from steering the components.
    correlation = products / (overlap + 2)
    np.fill_diagonal(correlation, 1)
    return correlation, overlap
