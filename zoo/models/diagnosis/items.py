"""All the items of a diagnosis model: their coefficients, their cells, and what these may be.

A *cell* is one pattern of one item. Cells and coefficients each lie in one vector, item by item.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .hierarchy import counted
from .rules import GENERAL, IDENTITY, Link, bits, design, link_of, patterns, steps

FLOOR = 1e-6  # of success and of failure
NEAR = 1e-4  # a success this near 0 or 1 is on its bound
_TIED = 1e-6


class Block(NamedTuple):
    """The items with one rule and one number of attributes, which a hierarchy orders alike.

    Their coefficients b obey ``constraints @ b >= bounds``. The first constraints keep success
    within its floor and ceiling, and the rest keep it monotone.
    """

    rule: str
    size: int
    items: np.ndarray
    cells: np.ndarray  # items x patterns
    coefficients: np.ndarray  # items x coefficients
    design: np.ndarray
    occurs: np.ndarray  # by pattern: whether the hierarchy allows it
    constraints: np.ndarray
    bounds: np.ndarray
    margins: np.ndarray  # coefficients that are nearer a bound than this are on it

    @property
    def link(self) -> Link:
        return link_of(self.rule)


def block_diagonal(blocks: list[np.ndarray]) -> Any:
    """Return the sparse array with these blocks along its diagonal, and no stored zeros."""
    from scipy import sparse

    matrix = sparse.block_diag([sparse.coo_array(blocks[0]), *blocks[1:]], "csr")
    matrix.eliminate_zeros()
    return matrix


class Items:
    def __init__(
        self, q: np.ndarray, rules: np.ndarray, monotone: bool, needs: np.ndarray | None = None
    ) -> None:
        """`rules` has each item's, and `needs` is from `read_hierarchy`.

        In a pattern that nobody can have, an attribute without its prerequisites adds nothing under
        the general rules (Templin and Bradshaw, 2014).
        """
        self.q, self.rules, self.monotone, self.sizes = q, rules, monotone, q.sum(axis=1)
        self.needs = np.zeros((q.shape[1],) * 2, dtype=bool) if needs is None else needs
        kinds: dict[tuple[str, tuple[int, ...]], list[int]] = {}
        designs = []
        for j, (rule, needed) in enumerate(zip(rules.tolist(), q == 1, strict=True)):
            acts_as, x = counted(self.needs[needed][:, needed]), design(rule, self.sizes[j])
            designs.append(x[acts_as][:, np.unique(acts_as)] if rule in GENERAL else x)
            kinds.setdefault((rule, tuple(acts_as)), []).append(j)
        self.first_cell, first = np.cumsum([(0, 0), *(x.shape for x in designs)], axis=0).T
        self.n_cells, self.n_coefficients = int(self.first_cell[-1]), int(first[-1])
        self.counts, self.matrix = np.diff(first), block_diagonal(designs)  # of coefficients
        self.has = np.arange(2 ** self.sizes.max()) < 2 ** self.sizes[:, None]  # items x patterns
        self.occurs, self.blocks = self.has.copy(), []
        for (rule, acting), members in kinds.items():
            at, x, size = np.array(members), designs[members[0]], int(self.sizes[members[0]])
            self.occurs[at, : len(x)] = occurs = np.arange(len(x)) == acting
            cells = self.first_cell[at, None] + np.arange(len(x))
            places = first[at, None] + np.arange(x.shape[1])
            limits = self._constraints(x, size, link_of(rule))
            self.blocks.append(Block(rule, size, at, cells, places, x, occurs, *limits))

    def _constraints(self, x: np.ndarray, size: int, link: Link) -> tuple[Any, Any, Any]:
        distinct, (before, after, _) = np.unique(x, axis=0), steps(size)
        low, near_low, near_high, high = link.of(np.array([FLOOR, NEAR, 1 - NEAR, 1 - FLOOR]))
        rises = np.unique(x[after] - x[before], axis=0)
        rises = rises[rises.any(axis=1) & self.monotone]
        ends = [[low, -high, 0], [near_low - low, high - near_high, _TIED]]
        bounds, margins = np.repeat(ends, [len(distinct), len(distinct), len(rises)], axis=1)
        return np.vstack([distinct, -distinct, rises]), bounds, margins

    @cached_property
    def cell_of(self) -> np.ndarray:
        """Items x profiles."""
        return self.first_cell[:-1, None] + patterns(self.q)

    def by_link(self, part: str, by_cell: np.ndarray) -> np.ndarray:
        """Apply one of a `Link`'s functions to (..., cells) values, each by its item's link."""
        found = np.array(getattr(IDENTITY, part)(by_cell))
        for block in (block for block in self.blocks if block.link is not IDENTITY):
            found[..., block.cells] = getattr(block.link, part)(by_cell[..., block.cells])
        return found

    def success(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the success by cell, from one vector of coefficients or from rows of them."""
        return self.by_link("inverse", (self.matrix @ coefficients.T).T)

    def slope(self, success: np.ndarray) -> np.ndarray:
        """Return the derivative of each success by its value on the link's scale."""
        return self.by_link("slope", success)

    def nearest(self, linked: np.ndarray) -> np.ndarray:
        """Return the coefficients that best give these values by cell, on the links' scales."""
        found = np.empty(self.n_coefficients)
        for block in self.blocks:
            inverse = np.linalg.pinv(block.design[block.occurs])
            found[block.coefficients] = linked[block.cells][:, block.occurs] @ inverse.T
        return found

    def padded(self, by_cell: np.ndarray) -> np.ndarray:
        """Return values by cell as (..., items, patterns), with NaN for what an item lacks."""
        table = np.full((*by_cell.shape[:-1], *self.has.shape), np.nan, by_cell.dtype)
        table[..., self.has] = by_cell
        return table

    def rising(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return coefficients that take each item evenly from `low` to `high`."""
        linked, ends = np.empty(self.n_cells), np.array([low, high])
        for block in self.blocks:
            share = bits(block.size).mean(axis=1)
            share = {"dina": np.floor, "dino": np.ceil}.get(block.rule, np.array)(share)
            linked[block.cells] = block.link.of(ends[:, block.items].T) @ [1 - share, share]
        return self.nearest(linked)

    def falls(self, success: np.ndarray) -> np.ndarray:
        """Return, for each item, the most that gaining an attribute lowers its success."""
        most = np.zeros(len(self.q))
        for block in self.blocks:
            before, after, _ = steps(block.size)
            fall = success[block.cells[:, before]] - success[block.cells[:, after]]
            most[block.items] = fall.max(axis=1).clip(0)
        return most
