"""A block: one named array of parameters, each of which is free, fixed or tied to others.

Functions that take `xp` work on NumPy arrays (with `numpy`) and on graphs (with `pytensor.tensor`).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

Variables = dict[str, Any]  # a model's blocks by name, perhaps with leading dimensions for draws

# How the free value of an entry gives that entry, in a block whose rows hold thresholds.
PLAIN = 0  # it is the entry
STEP = 1  # it is the entry less the one before it
LOG_GAP = 2  # it is the log of how far the entry lies below the one before, which keeps the order

_ROUNDING = 0.002  # of values that a table gives as equal
_HAIR = 1e-5  # the gap that stands for a tie


class Scale(NamedTuple):
    """The map from a value to the scale on which optimisers move it, and the map back."""

    to_free: Callable[[np.ndarray], np.ndarray] = np.asarray
    from_free: Callable[[np.ndarray], np.ndarray] = np.asarray
    has_ends: bool = False  # whether its limits are values that an estimate may well take


AS_IT_IS = Scale()
POSITIVE = Scale(np.log, np.exp)
PROBABILITY = Scale(partial(np.add, -0.5), partial(np.add, 0.5), has_ends=True)


def numbered(mask: np.ndarray) -> np.ndarray:
    """Return an array that counts the true entries row by row, with -1 for the others."""
    return np.where(mask, np.cumsum(mask).reshape(mask.shape) - 1, -1).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Block:
    """`position` has the variable's shape, and gives each entry's place among the free values.

    Entries with the same position are tied. One with -1 takes its value from `fixed`, which is NaN
    for an entry that does not exist. Where such an entry's link is `STEP`, the step is fixed.
    """

    name: str
    dims: tuple[str, ...]
    position: np.ndarray
    fixed: Any = np.nan
    link: np.ndarray | None = None  # by entry: PLAIN, STEP or LOG_GAP
    scale: Scale = AS_IT_IS
    limit: float = np.inf  # the largest size of a free value, on the optimisers' scale
    noun: str = ""  # what a message calls a value that no one item owns

    def holding(self, entries: np.ndarray, value: Any) -> Block:
        """Return the block with the entries in a mask fixed at `value`."""
        kept = (self.position >= 0) & ~entries
        position = np.full(kept.shape, -1)
        position[kept] = np.unique(self.position[kept], return_inverse=True)[1]
        fixed = np.where(entries & (self.position >= 0), value, self.fixed)
        return replace(self, position=position, fixed=fixed)

    def with_rows_at(self, rows: np.ndarray, variable: np.ndarray) -> Block:
        """Return the block with the rows in a mask fixed as they are in `variable`.

        A value that other rows share with these is fixed too, if all these have it alike.
        """
        whole = np.broadcast_to(rows.reshape(-1, *[1] * (variable.ndim - 1)), variable.shape)
        entries = whole & self.is_free
        places, values = self.position[entries], self.pick(np, variable, np.nonzero(entries))
        count = np.bincount(places, minlength=self.size + 1)
        mean = np.bincount(places, values, self.size + 1) / np.maximum(count, 1)
        apart = np.bincount(places, np.abs(values - mean[places]) > _ROUNDING, self.size + 1)
        follows = ((count > 0) & (apart == 0))[self.position]
        block = self.holding(whole | follows, mean[self.position])
        link = None if self.link is None else np.where(whole, PLAIN, self.link)
        return replace(block, fixed=np.where(whole, variable, block.fixed), link=link)

    @cached_property
    def size(self) -> int:
        """The number of free values."""
        return int(self.position.max(initial=-1)) + 1

    @cached_property
    def is_free(self) -> np.ndarray:
        return self.position >= 0

    @cached_property
    def first_entry(self) -> tuple[np.ndarray, ...]:
        """The index of each free value's first entry."""
        numbers, first = np.unique(self.position, return_index=True)
        # Copies, as PyTensor 2 cannot cache a graph that holds a strided constant.
        return tuple(at.copy() for at in np.unravel_index(first[numbers >= 0], self.position.shape))

    @cached_property
    def links(self) -> np.ndarray:
        """Each free value's kind of link."""
        return np.full(self.size, PLAIN) if self.link is None else self.link[self.first_entry]

    def spread(self, xp: Any, free: Any) -> Any:
        """Return the variable, from (..., size) free values on its own scale."""
        # Never negative: PyTensor 3's fused indexing does not wrap such an index.
        free = free if self.size else np.zeros((*free.shape[:-1], 1))
        values, moves = free[..., np.maximum(self.position, 0)], self.is_free
        if self.link is not None and self.link.any():
            is_gap, is_linked = self.link == LOG_GAP, self.link.any(axis=-1, keepdims=True)
            moves = moves | (self.link == STEP)
            rest = np.where(moves & ~self.is_free, self.fixed, 0.0)
            steps = xp.where(is_gap, -xp.exp(values), xp.where(self.is_free, values, rest))
            sums = xp.cumsum(steps, axis=-1)
            values = sums if is_linked.all() else xp.where(is_linked, sums, values)
        return values if moves.all() else xp.where(moves, values, self.fixed)

    def entries(self, variable: Any, at: tuple[np.ndarray, ...]) -> tuple[Any, Any]:
        """Return some entries of the variable, and the free entry before each in its row."""
        if self.link is None or not self.link.any():
            return (variable[(..., *at)],) * 2
        column = np.where(self.is_free, np.arange(self.position.shape[-1]), 0)
        before = np.roll(np.maximum.accumulate(column, axis=-1), 1, axis=-1)[at]
        before = np.where(self.link[at] == PLAIN, at[-1], before)
        return variable[(..., *at)], variable[(..., *at[:-1], before)]

    def pick(self, xp: Any, variable: Any, at: tuple[np.ndarray, ...] | None = None) -> Any:
        """Return the free values, as the inverse of `spread`. Tied thresholds give -inf."""
        at = self.first_entry if at is None else at
        values, before = self.entries(variable, at)
        if self.link is None or not self.link.any():
            return values
        is_gap, is_step = self.link[at] == LOG_GAP, self.link[at] == STEP
        with np.errstate(divide="ignore"):
            gaps = xp.log(xp.where(is_gap, before - values, 1.0))
        return xp.where(is_gap, gaps, xp.where(is_step, values - before, values))

    def parted(self, variable: np.ndarray) -> np.ndarray:
        """Return the variable with a tiny gap between any ordered thresholds that are equal."""
        if self.link is None or not (self.link == LOG_GAP).any():
            return variable
        is_gap, ties = self.link == LOG_GAP, np.zeros(variable.shape, bool)
        ties[..., is_gap] = np.equal(*self.entries(variable, np.nonzero(is_gap)))
        return variable - _HAIR * ties.cumsum(axis=-1) if ties.any() else variable

    def nearest(self, variable: np.ndarray) -> np.ndarray:
        """Return the free values, with a mean for those whose entries are not yet tied."""
        if self.size == self.is_free.sum():
            return self.pick(np, variable)
        order = np.argsort(self.position[self.is_free], kind="stable")
        values = self.pick(np, variable, tuple(at[order] for at in np.nonzero(self.is_free)))
        counts = np.bincount(self.position[self.is_free])
        return np.add.reduceat(values, np.cumsum(counts) - counts, axis=-1) / counts
