"""Which persons and items the responses tie together, and which have no finite estimate.

Persons, and after them items, are the *nodes* of a graph. A 1 is an edge from the person to the
item, and a 0 an edge back. Nodes can be compared if they are connected (Chen et al., 2023,
Condition 2). Their difference has a finite estimate if each can reach the other.
So strongly connected components find at once all that dropping extreme scores again and again
would, and also whole blocks that lie above or below the rest. A ring of edges joins any fixed
items, as their distances are known.
"""

from __future__ import annotations

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...data.responses import Cells


class Flag(IntEnum):
    """Saved in results, so a value never changes its meaning."""

    FINITE = 0
    ABOVE_ALL = 1
    BELOW_ALL = 2
    UNDETERMINED = 3
    NO_RESPONSES = 4
    ON_THE_BOUND = 5


NOTES = np.array([flag.name.lower().replace("_", " ") * bool(flag) for flag in Flag], object)


class Links(NamedTuple):
    """By node. A component's *core* is the block of its fixed items, or else its largest."""

    component: np.ndarray  # from 0 in order of appearance; -1 with no responses
    flag: np.ndarray
    separated: np.ndarray  # outside the core, though in a block with both responses
    n_core_cells: int

    @classmethod
    def of(cls, cells: Cells, is_fixed: np.ndarray) -> Links:
        from scipy.sparse import csgraph, csr_array

        graph, (ring,) = _graph(cells, len(is_fixed) + 1 - len(cells.start)), np.nonzero(is_fixed)
        if len(ring):
            graph += csr_array((np.ones(len(ring)), (ring, np.roll(ring, 1))), shape=graph.shape)
        n_blocks, block = csgraph.connected_components(graph, connection="strong")
        source, target = np.repeat(block, np.diff(graph.indptr)), block[graph.indices]
        between = np.flatnonzero(source != target)
        leaving = np.bincount(source[between], minlength=n_blocks)
        inside = np.bincount(block, np.diff(graph.indptr)) - leaving  # each block's cells
        edges = np.ones(len(between)), (source[between], target[between])
        order = csr_array(edges, shape=(n_blocks, n_blocks))
        linked = csgraph.connected_components(order, directed=False)[1][block]
        component = pd.factorize(np.where(np.bincount(linked)[linked] > 1, linked, np.nan))[0]

        cores = block[ring[:1]] if len(ring) else largest(block, component, inside)
        flag = np.full(n_blocks, Flag.UNDETERMINED, dtype=np.int8)
        for side, way in ((Flag.ABOVE_ALL, order.T), (Flag.BELOW_ALL, order)) if len(cores) else ():
            flag[np.isfinite(csgraph.dijkstra(way, indices=cores, min_only=True))] = side
        flag[cores] = Flag.FINITE
        flag = np.where(component < 0, np.int8(Flag.NO_RESPONSES), flag[block])
        n_core_cells = int(inside[cores].sum()) - len(ring)
        return cls(component, flag, (inside[block] > 0) & (flag > 0), n_core_cells)

    @property
    def n_components(self) -> int:
        return int(self.component.max()) + 1

    @property
    def core(self) -> np.ndarray:
        return self.flag == Flag.FINITE

    def among(self, nodes: np.ndarray) -> np.ndarray:
        """Return the components of these nodes, and -1 for the others."""
        return np.where(nodes, self.component, -1)


def largest(block: np.ndarray, component: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Return each component's block of the greatest size above 0; of several, the first."""
    nodes = np.flatnonzero(size[block] > 0)
    nodes = nodes[np.argsort(-size[block[nodes]], kind="stable")]
    return block[nodes[np.unique(component[nodes], return_index=True)[1]]]


def still_linked(cells: Cells, part: np.ndarray, is_fixed: np.ndarray) -> np.ndarray:
    """Return the parts without the nodes marked -1, keeping the fixed or largest piece of each."""
    persons, items = np.split(part >= 0, [len(cells.start) - 1])
    used = cells.where(items[cells.item] & np.repeat(persons, np.diff(cells.start)))
    piece = Links.of(used, is_fixed).component + 1  # 0 for a node that is left alone
    sizes = np.append(0, np.bincount(piece, 1 + len(part) * is_fixed)[1:])
    return np.where(np.isin(piece, largest(piece, part, sizes)), part, -1)


def _graph(cells: Cells, n_items: int) -> Any:
    from scipy.sparse import csr_array

    ones, zeros = (cells.matrix(cells.code == code, n_items).copy() for code in (1, 0))
    ones.eliminate_zeros()
    zeros.eliminate_zeros()
    zeros, n_persons = zeros.tocsc(), ones.shape[0]
    target = np.concatenate([ones.indices + n_persons, zeros.indices])
    start = np.concatenate([ones.indptr[:-1], zeros.indptr + ones.nnz])
    return csr_array((np.ones(len(target)), target, start), shape=(n_persons + n_items,) * 2)
