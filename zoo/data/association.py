"""How the items go together: the source of starting values and of the factors' directions."""

from functools import reduce
from operator import iadd
from typing import Any, NamedTuple, Self

import numpy as np

from ..runtime.cores import chunks, in_threads
from .responses import MISSING, Responses

_CHUNK_CELLS, _FEWEST_IN_CHUNK = 2**16, 512

# A later component this near the first in size may lead to the higher maximum.
_RIVAL_SHARE = 0.6
_MOST_RIVALS = 3

# Fewer persons than this may not settle the relative sign of two forms.
_FIRM_OVERLAP = 30


class Association(NamedTuple):
    """Principal components of the item correlations, found apart for each linked set of items.

    Two items are linked when somebody answered both, or through a chain of such pairs.
    """

    linked: list[np.ndarray]  # the items of each set
    loadings: list[np.ndarray]  # of the first component, then of rivals to it
    correlation: np.ndarray
    overlap: np.ndarray  # items x items: how many persons answered both

    @classmethod
    def of(cls, data: Responses, values: np.ndarray) -> Self:
        """Analyse the responses, each counted as its number in the items x categories `values`."""
        correlation, overlap = _pairwise_correlation(data, values)
        linked = _connected(overlap > 0)
        loadings = np.zeros((1 + _MOST_RIVALS, len(overlap)))
        for items in linked:
            pairs = np.ix_(items, items)
            loadings[:, items] = _components(_completed(correlation[pairs], overlap[pairs], 1))

        # Forms that few persons link are tried both ways round.
        usual = (overlap - np.diag(np.diag(overlap))).max(axis=1)
        firm = overlap >= np.clip(np.minimum.outer(usual, usual) / 4, 1, _FIRM_OVERLAP)
        wholes = {tuple(items) for items in linked}
        forms = [items for items in _connected(firm) if len(items) >= 3 and (*items,) not in wholes]
        first = loadings[0]
        turned = [np.where(np.isin(range(len(first)), items), -first, first) for items in forms]
        if _has_gaps(overlap):  # and so are forms whose common items hardly tell
            from .centroid import agreeing_signs

            signs, *others = agreeing_signs(overlap * correlation, overlap)
            turned += [first * signs * other for other in others]
        candidates = [first, *turned[:_MOST_RIVALS], *loadings]
        distinct = list({row.tobytes(): row for row in candidates}.values())
        return cls(linked, distinct, correlation, overlap)

    def completed(self, n_factors: int) -> np.ndarray:
        """Return the correlations, with those that were hardly seen filled in from some factors."""
        return _completed(self.correlation, self.overlap, n_factors)

    def signs(self, loading: np.ndarray) -> np.ndarray:
        """Return the signs that turn draws of loadings (..., item) towards the first component.

        Draws are first turned towards their own main axis, so that a mode is never split.
        """
        draws = loading.reshape(-1, loading.shape[-1])
        signs = np.ones_like(draws)
        for items in self.linked:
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
    cells, n_items = data.cells, len(data.items)
    if data.answered.max() == n_items:
        return [np.arange(n_items)]
    from scipy.sparse import csr_array

    # The nodes are the items, which have no edges of their own, and then the persons.
    start, size = np.pad(cells.start, (n_items, 0)).astype(np.int32), n_items + len(data.persons)
    edges = csr_array((np.ones(len(cells.item)), cells.item, start), shape=(size, size))
    return _connected(edges, n_items)


def _has_gaps(overlap: np.ndarray) -> bool:
    return bool(overlap.min() < min(_FIRM_OVERLAP, overlap.max() / 4))


def _completed(correlation: np.ndarray, overlap: np.ndarray, n_factors: int) -> np.ndarray:
    """Move each correlation towards what the factors imply, the more the fewer persons gave it."""
    if not _has_gaps(overlap):
        return correlation
    from .centroid import centroid_loadings

    loading = centroid_loadings(overlap * correlation, overlap, n_factors)
    share = _FIRM_OVERLAP / (overlap + _FIRM_OVERLAP) * ~np.eye(len(overlap), dtype=bool)
    return correlation + share * (loading @ loading.T - correlation)


def _connected(edges: Any, n_items: int | None = None) -> list[np.ndarray]:
    """Return the items of each connected part of a graph, whose first nodes they are."""
    if isinstance(edges, np.ndarray) and edges.all():
        return [np.arange(len(edges))]
    from scipy.sparse.csgraph import connected_components

    part = connected_components(edges, directed=False)[1][:n_items]
    order = np.argsort(part, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(part[order])) + 1)


def _components(correlation: np.ndarray) -> np.ndarray:
    """Return loadings on the first component and its rivals, or for an absent one the first's."""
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
    share = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)
    centred = values - (share * values).sum(axis=1, keepdims=True)
    sd = np.sqrt((share * centred**2).sum(axis=1, keepdims=True))
    sd = np.where(sd > 0, sd, 1)  # everyone may answer a fixed item alike
    return centred / sd, sd


def _pairwise_correlation(data: Responses, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each two items' correlation over those who answered both, and how many did."""
    n_items = len(data.items)
    values = np.pad(standardised(values, data.counts)[0], ((0, 0), (1, 0)))  # first comes a gap
    lowest = np.arange(n_items) * values.shape[1] + 1

    def sums(rows: slice) -> np.ndarray:
        codes = data.cells.between(rows.start, rows.stop).to_codes(n_items)
        standard, seen = values.take(lowest + codes), (codes != MISSING).astype(np.float32)
        return np.array([standard.T @ standard, seen.T @ seen])

    parts = chunks(len(data.persons), max(_CHUNK_CELLS // n_items, _FEWEST_IN_CHUNK))
    products, overlap = reduce(iadd, in_threads(sums, parts))
    # The added persons keep a pair with a tiny overlap from steering the components.
    correlation = products / (overlap + 2)
    np.fill_diagonal(correlation, 1)
    return correlation, overlap
