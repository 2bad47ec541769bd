"""The chain rule from a model's free vector to the rows of a function, such as items' curves.

Each row depends on only a few elements of the vector. So one step can move an element of every
row at once, and the cost of all derivatives does not grow with the square of the rows.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]

STEP = 1e-5  # of central differences, whose error is then near 1e-10
_IMAGINARY = 1e-20  # a step along the imaginary axis gives a derivative without any cancellation


class Slots:
    """`elements` is rows x slots: the element of the vector in each of a row's slots, or -1.

    Of the elements in one slot, a row may depend only on its own.
    """

    def __init__(self, elements: np.ndarray, size: int) -> None:
        self.elements, self.size = elements, size
        self.steps = np.zeros((elements.shape[1], size + 1))  # an empty slot falls in the last
        self.steps[np.arange(elements.shape[1]), elements] = 1
        self.steps = self.steps[:, :-1]
        self._order = np.argsort(elements, axis=None, kind="stable")[(elements < 0).sum() :]
        self._used, self._edges = np.unique(elements.ravel()[self._order], return_index=True)

    def total(self, by_slot: np.ndarray) -> np.ndarray:
        """Add up (..., rows x slots) values by their elements, to give (..., size)."""
        sums = np.zeros((*by_slot.shape[:-1], self.size))
        picked = by_slot.take(self._order, axis=-1)
        is_tied = len(self._used) < len(self._order)
        sums[..., self._used] = np.add.reduceat(picked, self._edges, axis=-1) if is_tied else picked
        return sums

    def matrix(self, blocks: np.ndarray) -> np.ndarray:
        """Add up each row's slots x slots block, to give a size x size matrix."""
        sums = np.zeros((self.size + 1, self.size + 1))
        np.add.at(sums, (self.elements[:, :, None], self.elements[:, None]), blocks)
        return sums[:-1, :-1]

    def sparse(self, blocks: np.ndarray) -> Any:
        """Return the same matrix as a sparse one."""
        from scipy.sparse import csr_array

        used, places = self._entries
        return csr_array((blocks.take(used), places), (self.size,) * 2)

    @cached_property
    def _entries(self) -> tuple[np.ndarray, Any]:
        """The blocks' entries that are in use, and their rows and columns in a matrix."""
        rows, columns = np.broadcast_arrays(self.elements[:, :, None], self.elements[:, None])
        used = np.flatnonzero((rows >= 0) & (columns >= 0))
        return used, (rows.take(used), columns.take(used))

    def blocks(self, matrix: Any) -> np.ndarray:
        """Return each row's slots x slots block of a dense or sparse matrix.

        Empty slots get the identity's entries.
        """
        (n_rows, width), (used, places) = self.elements.shape, self._entries
        blocks = np.tile(np.eye(width), (n_rows, 1, 1))
        blocks.put(used, matrix[places])
        return blocks

    def of(self, values: np.ndarray) -> np.ndarray:
        """Return the (rows, slots, ...) values of the elements, with 0 in an empty slot."""
        return np.concatenate([values, np.zeros_like(values[:1])]).take(self.elements, axis=0)

    def differences(self, function: Function, vector: np.ndarray) -> np.ndarray:
        """Return a function's derivatives along each slot, in a new last dimension."""
        each = [difference(function, vector, step) for step in self.steps]
        return np.stack(each, axis=-1) if each else np.zeros((*function(vector).shape, 0))

    def hessian(self, gradient: Function, vector: np.ndarray) -> np.ndarray:
        """Return the Hessian of a sum over rows, from its rows x slots `gradient`."""
        matrix = self.matrix(self.differences(gradient, vector))
        return (matrix + matrix.T) / 2


def difference(function: Function, vector: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Return a function's derivative along one direction, by central differences."""
    return (function(vector + STEP * direction) - function(vector - STEP * direction)) / (2 * STEP)


class Chain:
    """The derivatives at `vector` of a `function` from (..., size) to (..., rows, outputs)."""

    def __init__(self, function: Function, slots: Slots, vector: np.ndarray) -> None:
        self.function, self.slots, self.vector = function, slots, vector
        moved = function(vector + _IMAGINARY * 1j * slots.steps)
        self.derivative = moved.imag.transpose(1, 0, 2) / _IMAGINARY  # rows x slots x outputs

    def by_slot(self, by_output: np.ndarray) -> np.ndarray:
        """Turn a (..., rows, outputs) gradient into a (..., rows, slots) one."""
        return np.einsum("rso,...ro->...rs", self.derivative, by_output)

    def pullback(self, by_output: np.ndarray) -> np.ndarray:
        """Turn a (..., rows, outputs) gradient into one by the vector."""
        return self.slots.total(self.by_slot(by_output).reshape(*by_output.shape[:-2], -1))

    def dense(self, rows: slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """Return the elements that some rows depend on, and rows x outputs x those elements."""
        elements, derivative = self.slots.elements[rows], self.derivative[rows]
        used = np.unique(elements[elements >= 0])
        column = np.where(elements >= 0, np.searchsorted(used, elements), -1)
        matrix = np.zeros((len(elements), derivative.shape[2], len(used) + 1))
        matrix[np.arange(len(elements))[:, None], :, column] = derivative
        return used, matrix[..., :-1]

    def hessian(self, by_output: np.ndarray) -> np.ndarray:
        """Return the part of a Hessian that comes from the function's own curvature."""
        return self.slots.matrix(self.hessian_by_row(by_output))

    def hessian_by_row(self, by_output: np.ndarray) -> np.ndarray:
        """Return that part as rows x slots x slots."""
        blocks = self.slots.differences(
            lambda moved: Chain(self.function, self.slots, moved).by_slot(by_output), self.vector
        )
        return (blocks + blocks.mT) / 2
