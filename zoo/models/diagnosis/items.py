"""All the items of a diagnosis model: their coefficients, their cells, and what these may be.

A *cell* is one pattern of one item. Cells and coefficients each lie in one vector, item by item.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .rules import bits, design, patterns, steps

if TYPE_CHECKING:
    from scipy import sparse

FLOOR = 1e-6  # of success and of failure


class Block(NamedTuple):
    """The items with one number of attributes. Their coefficients b obey ``walls @ b >= heights``;
    the first walls keep success within its floor and ceiling, and the rest keep it monotone."""

    size: int
    items: np.ndarray
    cells: np.ndarray  # items x patterns
    coefficients: np.ndarray  # items x coefficients
    design: np.ndarray
    walls: np.ndarray
    heights: np.ndarray


def block_diagonal(blocks: list[np.ndarray]) -> sparse.csr_array:
    """Join blocks along a diagonal. SciPy's own takes ten times as long for many small ones."""
    from scipy import sparse

    corners = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0)
    at = np.vstack([np.argwhere(b) + corner for b, corner in zip(blocks, corners, strict=False)])
    values = np.concatenate([block[block != 0] for block in blocks])
    return sparse.csr_array((values, tuple(at.T)), tuple(corners[-1]))


class Items:
    def __init__(self, q: np.ndarray, rule: str, monotone: bool) -> None:
        self.q, self.rule, self.monotone, self.logit = q, rule, monotone, rule == "llm"
        self.sizes = q.sum(axis=1)
        designs = [design(rule, size) for size in self.sizes]
        self.first_cell, first = np.cumsum([(0, 0), *(x.shape for x in designs)], axis=0).T
        self.n_cells, self.n_coefficients = int(self.first_cell[-1]), int(first[-1])
        self.matrix = block_diagonal(designs)
        self.has = np.arange(2 ** self.sizes.max()) < 2 ** self.sizes[:, None]  # items x patterns
        self.blocks = []
        for size in map(int, np.unique(self.sizes)):
            own, x = np.flatnonzero(self.sizes == size), design(rule, size)
            cells = self.first_cell[own, None] + np.arange(len(x))
            at = first[own, None] + np.arange(x.shape[1])
            self.blocks.append(Block(size, own, cells, at, x, *self._walls(x, size)))

    def _walls(self, x: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        distinct, (low, high) = np.unique(x, axis=0), self.link(np.array([FLOOR, 1 - FLOOR]))
        before, after, _ = steps(size)
        rises = np.unique(x[after] - x[before], axis=0)
        rises = rises[rises.any(axis=1) & self.monotone]
        heights = np.repeat([low, -high, 0], [len(distinct), len(distinct), len(rises)])
        return np.vstack([distinct, -distinct, rises]), heights

    @cached_property
    def cell_of(self) -> np.ndarray:
        """Items x profiles."""
        return self.first_cell[:-1, None] + patterns(self.q)

    def link(self, success: np.ndarray) -> np.ndarray:
        return np.log(success / (1 - success)) if self.logit else success

    def unlink(self, value: np.ndarray) -> np.ndarray:
        return 1 / (1 + np.exp(-value)) if self.logit else value

    def success(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the success by cell, from one vector of coefficients or from rows of them."""
        return self.unlink((self.matrix @ coefficients.T).T)

    def slope(self, success: np.ndarray) -> np.ndarray:
        """Return the derivative of each success by its value on the link's scale."""
        return success * (1 - success) if self.logit else np.ones_like(success)

    def padded(self, by_cell: np.ndarray) -> np.ndarray:
        """Return values by cell as (..., items, patterns), with NaN for what an item lacks."""
        table = np.full((*by_cell.shape[:-1], *self.has.shape), np.nan, by_cell.dtype)
        table[..., self.has] = by_cell
        return table

    def rising(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return coefficients that take each item evenly from `low` to `high`."""
        coefficients, ends = np.empty(self.n_coefficients), self.link(np.array([low, high]))
        for block in self.blocks:
            share = bits(block.size).mean(axis=1)
            share = {"dina": np.floor, "dino": np.ceil}.get(self.rule, np.array)(share)
            line = ends[:, block.items].T @ [1 - share, share]
            coefficients[block.coefficients] = line @ np.linalg.pinv(block.design).T
        return coefficients

    def falls(self, success: np.ndarray) -> np.ndarray:
        """Return, for each item, the most that gaining an attribute lowers its success."""
        most = np.zeros(len(self.q))
        for block in self.blocks:
            before, after, _ = steps(block.size)
            own = success[block.cells]
            most[block.items] = (own[:, before] - own[:, after]).max(axis=1).clip(0)
        return most
