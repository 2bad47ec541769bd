"""All the items of a diagnosis model: their coefficients, their cells, and what these may be.

A *cell* is one pattern of one item. Cells and coefficients each lie in one vector, item by item.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .hierarchy import counted
from .rules import GENERAL, IDENTITY, Link, bits, design, link_of, patterns, steps

if TYPE_CHECKING:
    from scipy import sparse

FLOOR = 1e-6  # of success and of failure
NEAR = 1e-4  # a success this near 0 or 1 is on its bound
_TIED = 1e-6


class Block(NamedTuple):
    """The items with one rule and one number of attributes, which a hierarchy orders alike.

    Their coefficients b obey ``walls @ b >= heights``. The first walls keep success within its
    floor and ceiling, and the rest keep it monotone.
    """

    rule: str
    size: int
    items: np.ndarray
    cells: np.ndarray  # items x patterns
    coefficients: np.ndarray  # items x coefficients
    design: np.ndarray
    occurs: np.ndarray  # by pattern: whether the hierarchy allows it
    walls: np.ndarray
    heights: np.ndarray
    margins: np.ndarray  # coefficients that are nearer a wall than this are on it

    @property
    def link(self) -> Link:
        return link_of(self.rule)

    def nearest(self, linked: np.ndarray) -> np.ndarray:
        """Return the coefficients that best give (..., patterns) values on the link's scale."""
        return linked[..., self.occurs] @ np.linalg.pinv(self.design[self.occurs]).T


def block_diagonal(blocks: list[np.ndarray]) -> sparse.csr_array:
    """Join blocks along a diagonal. SciPy's own takes ten times as long for many small ones."""
    from scipy import sparse

    corners = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0)
    at = np.vstack([np.argwhere(b) + corner for b, corner in zip(blocks, corners, strict=False)])
    values = np.concatenate([block[block != 0] for block in blocks])
    return sparse.csr_array((values, tuple(at.T)), tuple(corners[-1]))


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
        for j, (rule, own) in enumerate(zip(rules, q == 1, strict=True)):
            kinds.setdefault((str(rule), tuple(counted(self.needs[own][:, own]))), []).append(j)
        designs = [np.empty(0)] * len(q)
        for (rule, acts_as), members in kinds.items():
            x = design(rule, int(self.sizes[members[0]]))
            x = x[list(acts_as)][:, np.unique(acts_as)] if rule in GENERAL else x
            for j in members:
                designs[j] = x
        self.first_cell, first = np.cumsum([(0, 0), *(x.shape for x in designs)], axis=0).T
        self.n_cells, self.n_coefficients = int(self.first_cell[-1]), int(first[-1])
        self.counts, self.matrix = np.diff(first), block_diagonal(designs)  # of coefficients
        self.has = np.arange(2 ** self.sizes.max()) < 2 ** self.sizes[:, None]  # items x patterns
        self.occurs, self.blocks = self.has.copy(), []
        for (rule, acts_as), members in kinds.items():
            own, x, size = np.array(members), designs[members[0]], int(self.sizes[members[0]])
            self.occurs[own, : len(x)] = occurs = np.arange(len(x)) == acts_as
            cells = self.first_cell[own, None] + np.arange(len(x))
            at = first[own, None] + np.arange(self.counts[members[0]])
            walls, (heights, margins) = self._walls(x, size, link_of(rule))
            self.blocks.append(
                Block(rule, size, own, cells, at, x, occurs, walls, heights, margins)
            )
        self._rule_of_cell = np.repeat(rules, 2**self.sizes)

    def only(self, chosen: np.ndarray) -> Items:
        """Return some of the items."""
        return Items(self.q[chosen], self.rules[chosen], self.monotone, self.needs)

    def _walls(self, x: np.ndarray, size: int, link: Link) -> tuple[np.ndarray, np.ndarray]:
        distinct = np.unique(x, axis=0)
        low, near_low, near_high, high = link.of(np.array([FLOOR, NEAR, 1 - NEAR, 1 - FLOOR]))
        before, after, _ = steps(size)
        rises = np.unique(x[after] - x[before], axis=0)
        rises = rises[rises.any(axis=1) & self.monotone]
        ends = [[low, -high, 0], [near_low - low, high - near_high, _TIED]]
        each = np.repeat(ends, [len(distinct), len(distinct), len(rises)], axis=1)
        return np.vstack([distinct, -distinct, rises]), each

    @cached_property
    def cell_of(self) -> np.ndarray:
        """Items x profiles."""
        return self.first_cell[:-1, None] + patterns(self.q)

    @cached_property
    def _linked_cells(self) -> dict[str, np.ndarray]:
        return {
            r: np.flatnonzero(self._rule_of_cell == r) for r in ("llm", "rrum") if r in self.rules
        }

    def _by_link(self, part: str, by_cell: np.ndarray) -> np.ndarray:
        """Apply one of a `Link`'s functions to (..., cells) values, each by its own item's link."""
        found = np.array(getattr(IDENTITY, part)(by_cell))
        for rule, cells in self._linked_cells.items():
            found[..., cells] = getattr(link_of(rule), part)(by_cell[..., cells])
        return found

    def link(self, success: np.ndarray) -> np.ndarray:
        return self._by_link("of", success)

    def success(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the success by cell, from one vector of coefficients or from rows of them."""
        return self._by_link("back", (self.matrix @ coefficients.T).T)

    def slope(self, success: np.ndarray) -> np.ndarray:
        """Return the derivative of each success by its value on the link's scale."""
        return self._by_link("slope", success)

    def curve(self, success: np.ndarray) -> np.ndarray:
        """Return the derivative of that `slope` by the success."""
        return self._by_link("curve", success)

    def padded(self, by_cell: np.ndarray) -> np.ndarray:
        """Return values by cell as (..., items, patterns), with NaN for what an item lacks."""
        table = np.full((*by_cell.shape[:-1], *self.has.shape), np.nan, by_cell.dtype)
        table[..., self.has] = by_cell
        return table

    def rising(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return coefficients that take each item evenly from `low` to `high`."""
        coefficients, ends = np.empty(self.n_coefficients), np.array([low, high])
        for block in self.blocks:
            share = bits(block.size).mean(axis=1)
            share = {"dina": np.floor, "dino": np.ceil}.get(block.rule, np.array)(share)
            line = block.link.of(ends[:, block.items].T) @ [1 - share, share]
            coefficients[block.coefficients] = block.nearest(line)
        return coefficients

    def falls(self, success: np.ndarray) -> np.ndarray:
        """Return, for each item, the most that gaining an attribute lowers its success."""
        most = np.zeros(len(self.q))
        for block in self.blocks:
            before, after, _ = steps(block.size)
            own = success[block.cells]
            most[block.items] = (own[:, before] - own[:, after]).max(axis=1).clip(0)
        return most
