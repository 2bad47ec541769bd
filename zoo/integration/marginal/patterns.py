"""Response patterns packed so that a person costs a few row products.

An *outcome* is one category of one item, and has one row in a model's table of probabilities.
Neighbouring items form a block. Each combination of outcomes that occurs within a block gets a
*product* row, which is its parent's row times one outcome's. Product 0 is the empty product, so a
missing cell costs nothing.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from ...data.responses import Cells
from ...runtime.compiled import cached_leaf, leaf

# More rows than this in a block fall out of the processor's cache.
_MAX_BLOCK_ROWS = 128
_JUDGED_PERSONS = 4096  # of whom each item's share of gaps is taken


class Patterns(NamedTuple):
    """Pattern p is the product of the rows ``product[start[p]:start[p + 1]]``."""

    start: np.ndarray
    product: np.ndarray
    parent: np.ndarray  # per product row
    outcome: np.ndarray  # per product row

    def of(self, chosen: np.ndarray) -> "Patterns":
        """Return some of the patterns, in that order and perhaps repeated."""
        start, product, _ = Cells(self.start, self.product, self.product).of(chosen)
        return self._replace(start=start, product=product)

    def between(self, span: slice) -> "Patterns":
        """Return a run of the patterns."""
        start = self.start[span.start : span.stop + 1]
        return self._replace(start=start - start[0], product=self.product[start[0] : start[-1]])


class Packed(NamedTuple):
    patterns: Patterns
    frequency: np.ndarray  # per pattern, as floats
    of_person: np.ndarray  # each person's pattern

    def some_persons(self, most: int) -> tuple[np.ndarray, float]:
        """Return everyone if the patterns are at most `most`, or else that many persons at random.

        With them comes the weight that makes them stand for all.
        """
        everyone = len(self.of_person)
        if len(self.frequency) <= most:
            return np.arange(everyone), 1.0
        return np.sort(np.random.default_rng(0).choice(everyone, most, False)), everyone / most


def pack(cells: Cells, outcome_of: np.ndarray, like: Cells | None = None) -> Packed:
    """Collapse repeated patterns. `outcome_of` maps (item, code) to a row of the table.

    The items are put in the blocks that suit the cells `like`, by default these. The blocks decide
    the order of products, and so their rounding.
    """
    block = _blocks(like or cells, outcome_of)
    sizes = (outcome_of >= 0).sum(axis=1)
    most_rows = min(np.exp(np.bincount(block, np.log1p(sizes))).sum(), len(cells.code))
    # A block's outcomes are consecutive numbers, so their remainders tell them apart.
    widest = int(np.bincount(block, sizes).max())
    child = np.zeros((int(most_rows) + len(sizes) + 1, widest), np.int32)
    n_persons = len(cells.start) - 1
    start, of_person = np.zeros(n_persons + 1, np.int64), np.empty(n_persons, np.int64)
    product = np.empty(min(len(cells.item), n_persons * (block[-1] + 1)), np.int32)
    parent, outcome = np.zeros((2, len(child)), np.int32)
    grown = Patterns(start, product, parent, outcome)
    n_rows = _multiply_out(*cells, outcome_of, outcome_of % widest, block, child, grown)
    n_kept = _collapse(start, product, np.full(2 * n_persons + 1, -1, np.int32), of_person)
    last_root = block[-1]  # all roots are the empty product, so keep only this one
    patterns = Patterns(
        start[: n_kept + 1].copy(),
        product[: start[n_kept]] - last_root,
        np.maximum(parent[last_root:n_rows] - last_root, 0),
        outcome[last_root:n_rows].copy(),
    )
    return Packed(patterns, np.bincount(of_person).astype(float), of_person)


def _blocks(cells: Cells, outcome_of: np.ndarray) -> np.ndarray:
    """Number the blocks; a row is worth building only if several persons share it."""
    n_persons = len(cells.start) - 1
    judged = np.arange(0, n_persons, 1 + n_persons // _JUDGED_PERSONS)
    often_missing = np.bincount(cells.of(judged).item, None, len(outcome_of)) < 0.9 * len(judged)
    states = np.maximum((outcome_of >= 0).sum(axis=1) + often_missing, 2)
    most = min(_MAX_BLOCK_ROWS, n_persons / 8)
    block, number, rows = np.empty(len(states), np.int32), 0, 1
    for item, size in enumerate(states):
        rows *= size
        if item and rows > most:
            number, rows = number + 1, size
        block[item] = number
    return block


@cached_leaf
def _multiply_out(
    cell_start: np.ndarray,
    item: np.ndarray,
    code: np.ndarray,
    outcome_of: np.ndarray,
    column_of: np.ndarray,
    block: np.ndarray,
    child: np.ndarray,
    grown: Patterns,
) -> int:
    """Fill `grown` with a pattern for each person, and return the number of its product rows.

    Each block has a tree of products; rows 0 to the last block's number are the roots.
    """
    start, product, parent, outcome = grown
    size, n_rows = 0, block[-1] + 1
    for person in range(len(cell_start) - 1):
        row, stop = -1, cell_start[person + 1]
        for cell in range(cell_start[person], stop):
            if row < 0:
                row = block[item[cell]]
            column = uint64(column_of[uint64(item[cell]), uint64(code[cell])])
            if child[row, column] == 0:
                child[row, column] = n_rows
                parent[n_rows], outcome[n_rows] = row, outcome_of[item[cell], code[cell]]
                n_rows += 1
            row = child[row, column]
            if cell + 1 == stop or block[item[cell + 1]] != block[item[cell]]:
                product[size] = row
                size, row = size + 1, -1
        start[person + 1] = size
    return n_rows


@leaf
def _equal(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two arrays are equal. A kernel with `np.array_equal` imports SciPy as it loads."""
    same = 0
    while same < len(one) == len(other) and one[same] == other[same]:
        same += 1
    return same == len(one) == len(other)


@cached_leaf
def _collapse(
    start: np.ndarray, product: np.ndarray, slots: np.ndarray, of_person: np.ndarray
) -> int:
    """Move the first of each set of equal patterns to the front, and return how many there are.

    They are found by open addressing in `slots`, which start at -1. `of_person` is filled in.
    """
    n_kept, first = 0, 0
    for person in range(len(of_person)):
        rows, first = product[first : start[person + 1]], start[person + 1]
        digest = 0
        for row in rows:
            digest = (digest * 1_000_003 + row) % 2_147_483_647
        slot = digest * 48_271 % len(slots)
        while slots[slot] >= 0:
            if _equal(rows, product[start[slots[slot]] : start[slots[slot] + 1]]):
                break
            slot = (slot + 1) % len(slots)
        if slots[slot] < 0:
            slots[slot] = n_kept
            start[n_kept + 1] = start[n_kept] + len(rows)
            for offset in range(len(rows)):
                product[start[n_kept] + offset] = rows[offset]
            n_kept += 1
        of_person[person] = slots[slot]
    return n_kept
