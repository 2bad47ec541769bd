"""How the items' local parameters (see `curves`) follow a model's free vector."""

import numpy as np

from ..models.model import SHARED, Model

_STEP = 1e-20  # along the imaginary axis, which gives derivatives without any cancellation


class Jacobian:
    """Items share only the factor correlations, so one step serves a parameter of every item."""

    def __init__(self, model: Model, vector: np.ndarray) -> None:
        self._owned, self._size = model.owned, len(vector)
        self._shared = np.flatnonzero(model.item_of_parameter == SHARED)
        moved = [*self._owned.T, *self._shared]
        steps = np.zeros((len(moved), len(vector) + 1), dtype=complex)  # padding falls in the last
        for step, elements in zip(steps, moved, strict=True):
            step[elements] = _STEP * 1j
        derivatives = model.curves(model.constrain(vector + steps[:, :-1])).local().imag / _STEP
        self._by_own, self._by_shared = np.split(derivatives, [self._owned.shape[1]])

    def dense(self) -> np.ndarray:
        """Items x local parameters x elements of the vector."""
        matrix = np.zeros((*self._by_own.shape[1:], self._size + 1))
        for moved, derivative in zip(self._owned.T, self._by_own, strict=True):
            matrix[np.arange(len(moved)), :, moved] = derivative
        matrix[..., self._shared] = self._by_shared.transpose(1, 2, 0)
        return matrix[..., :-1]

    def pull(self, by_local: np.ndarray) -> np.ndarray:
        """Turn gradients by the local parameters, in the last two dimensions, to the vector's."""
        gradient = np.zeros((*by_local.shape[:-2], self._size + 1))
        gradient[..., self._owned] = np.einsum("kjl,...jl->...jk", self._by_own, by_local)
        gradient[..., self._shared] = np.tensordot(by_local, self._by_shared, ((-2, -1), (1, 2)))
        return gradient[..., :-1]

    def push(self, step: np.ndarray) -> np.ndarray:
        """The local parameters' step for a small step of the vector."""
        own = np.einsum("kjl,jk->jl", self._by_own, np.append(step, 0)[self._owned])
        return own + np.tensordot(step[self._shared], self._by_shared, 1)
