"""All of a model's blocks, and the one flat vector in which optimisers see their free values."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from .blocks import LOG_GAP, Block, Variables
from .chain import Slots

SHARED = -1  # in `Layout.item`


class Layout:
    """The vector holds each block's free values in turn; a value there is an *element*.

    The arrays `variable`, `item`, `limits` and `has_ends` have an entry for each element.
    """

    def __init__(self, blocks: Iterable[Block]) -> None:
        self.blocks = {block.name: block for block in blocks}
        each, sizes = self.blocks.values(), [block.size for block in self.blocks.values()]
        ends = np.cumsum([0, *sizes]).tolist()
        self.spans = dict(zip(self.blocks, map(slice, ends, ends[1:]), strict=True))
        self.size: int = ends[-1]
        self.variable = np.repeat(list(self.blocks), sizes)
        self.item = np.concatenate([_owners(block) for block in each])
        self.limits = np.repeat([block.limit for block in each], sizes)
        self.has_ends = np.repeat([block.scale.has_ends for block in each], sizes)

    def holds(self, *variables: str) -> np.ndarray:
        """Return which elements belong to these variables."""
        return np.isin(self.variable, variables)

    def elements(self, name: str) -> np.ndarray:
        """Return the element behind each entry of a variable, or -1 for a fixed entry."""
        block = self.blocks[name]
        return np.where(block.is_free, block.position + self.spans[name].start, -1)

    def value(self, name: str, vectors: np.ndarray) -> np.ndarray:
        """Return one variable, from vectors that lie along the last axis."""
        block = self.blocks[name]
        return block.spread(np, block.scale.from_free(vectors[..., self.spans[name]]))

    def constrain(self, vectors: np.ndarray) -> Variables:
        """Return all the variables, from vectors that lie along the last axis."""
        return {name: self.value(name, vectors) for name in self.blocks}

    def unconstrain(self, variables: Variables) -> np.ndarray:
        """Return the vectors, as the inverse of `constrain`."""
        blocks = [block for block in self.blocks.values() if block.size]
        parts = [b.scale.to_free(b.nearest(np.asarray(variables[b.name]))) for b in blocks]
        return np.concatenate(parts, axis=-1)

    def values(self, vectors: np.ndarray) -> np.ndarray:
        """Return what priors are on: each element on its variable's scale, and no log gaps."""
        parts = []
        for name, block in self.blocks.items():
            part = block.scale.from_free(vectors[..., self.spans[name]])
            if (is_gap := block.links == LOG_GAP).any():
                part = np.where(is_gap, block.spread(np, part)[(..., *block.first_entry)], part)
            parts.append(part)
        return np.concatenate(parts, axis=-1)

    def jacobian(self, vector: np.ndarray) -> Any:
        """Return the sparse derivatives of `values`, each of which depends on its own item's."""
        slots = self.disjoint_slots
        moved = self.values(vector + 1e-20j * slots.steps).imag * 1e20
        return slots.sparse(slots.of(moved.T))

    @cached_property
    def item_slots(self) -> Slots:
        """The elements behind each item's entries: first its own, then those that it shares."""
        names = [name for name, block in self.blocks.items() if block.dims[0] == "item"]
        used = np.hstack([at.reshape(len(at), -1) for at in map(self.elements, names)])
        is_item = (used >= 0) & (self.item[used] != SHARED)
        per_item = -np.sort(-np.where(is_item, used, -1), axis=1)[:, : is_item.sum(axis=1).max()]
        shared = [
            np.where((used == k).any(axis=1), k, -1)
            for k in np.unique(used[used >= 0])
            if self.item[k] == SHARED
        ]
        return Slots(np.column_stack([per_item, *shared]), self.size)

    @cached_property
    def disjoint_slots(self) -> Slots:
        """Each element once: a row with each item's own, and then a row for each other element."""
        by_item = np.pad(self.item_slots.elements, ((0, 0), (0, 1)), constant_values=-1)
        per_item = np.where(self.item[by_item] == SHARED, -1, by_item)
        per_item = per_item[:, : max((per_item >= 0).sum(axis=1).max(), 1)]
        others = np.flatnonzero(self.item == SHARED)[:, None]
        others = np.pad(others, ((0, 0), (0, per_item.shape[1] - 1)), constant_values=-1)
        return Slots(np.vstack([per_item, others]), self.size)

    @cached_property
    def slots(self) -> Slots:
        """The same, and then the population's elements, on which every item depends."""
        by_item = self.item_slots.elements
        others = np.setdiff1d(np.arange(self.size), by_item)
        return Slots(np.hstack([by_item, np.tile(others, (len(by_item), 1))]), self.size)


def _owners(block: Block) -> np.ndarray:
    """Return the item that owns each free value, or SHARED if several do or none does."""
    if block.dims[0] != "item":
        return np.full(block.size, SHARED)
    is_tied = np.bincount(block.position[block.is_free], minlength=block.size) > 1
    return np.where(is_tied, SHARED, block.first_entry[0])
