"""The priors that optimisers add to the log-likelihood, as functions of the free vector."""

from typing import NamedTuple

import numpy as np

_NONE = np.zeros(1)


class Penalty(NamedTuple):
    """One value for each element of the vector, and zero where it has no such prior.

    A Beta(a, b) prior on an asymptote counts as a - 1 `ones` and b - 1 `zeros` more.
    """

    mean: np.ndarray = _NONE
    precision: np.ndarray = _NONE
    ones: np.ndarray = _NONE
    zeros: np.ndarray = _NONE

    def is_flat(self) -> bool:
        return not any(values.any() for values in self[1:])

    def at(self, vector: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log density less its maximum, its gradient, and minus its second derivatives."""
        gradient = -self.precision * (vector - self.mean)
        value, bend = gradient @ (vector - self.mean) / 2, self.precision + np.zeros_like(vector)
        for count, side in ((self.ones, 1), (self.zeros, -1)):
            chance = np.where(count > 0, 0.5 + side * vector, 1)
            if (chance <= 0).any():
                return -np.inf, gradient, bend
            mode = np.where(count > 0, count / np.maximum(self.ones + self.zeros, 1e-300), 1)
            value += (count * np.log(chance / mode)).sum()
            gradient, bend = gradient + side * count / chance, bend + count / chance**2
        return float(value), gradient, bend
