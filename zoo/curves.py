"""Item response curves: the form in which scores, checks and plots see any model with abilities.

Item j depends on the abilities through its *term*, ``slope[j] @ z``, where z is standard normal
with independent axes. Category k lies between cuts k and k + 1:

    P(k | z) = expit(cut[j, k] + term) - expit(cut[j, k + 1] + term).

A row of `cut` falls from infinity to minus infinity, and stays level over a category that the item
lacks. An item's *local* parameters are its slopes and then its cuts, without the first and last.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np


class Curves(NamedTuple):
    slope: np.ndarray  # items x axes
    cut: np.ndarray  # items x (categories + 1)

    def local(self) -> np.ndarray:
        return np.concatenate([self.slope, self.cut[..., 1:-1]], axis=-1)

    def moved(self, step: np.ndarray) -> Curves:
        """After a step in the local parameters."""
        by_slope, by_cut = np.split(step, [self.slope.shape[1]], axis=1)
        return Curves(self.slope + by_slope, self.cut + np.pad(by_cut, ((0, 0), (1, 1))))

    def contiguous(self) -> Curves:
        """In the one layout that kernels are compiled for."""
        return Curves(np.ascontiguousarray(self.slope), np.ascontiguousarray(self.cut))

    def at(self, *index: int | np.ndarray) -> Curves:
        """Some draws of a batch, or some items."""
        return Curves(self.slope[index], self.cut[index])

    def probabilities(self, term: np.ndarray) -> np.ndarray:
        """Items x categories x points, from items x points terms."""
        return -np.diff(self._at_least(term), axis=-2)

    def information(self, term: np.ndarray) -> np.ndarray:
        """What a response tells about its item's term: items x points."""
        at_least = self._at_least(term)
        score = 1 - at_least[..., :-1, :] - at_least[..., 1:, :]
        return (-np.diff(at_least, axis=-2) * score**2).sum(axis=-2)

    def derivatives(self, node: np.ndarray, value: np.ndarray) -> Iterator[np.ndarray]:
        """By each local parameter, those of the conditional means of `value`.

        `node` is axes x points and `value` features x categories; each result is items x features
        x points.
        """
        at_least = self._at_least(self.slope @ node)[:, 1:-1]
        density, rise = at_least * (1 - at_least), np.diff(value)
        by_term = rise @ density
        for axis in node:
            yield by_term * axis
        for k in range(rise.shape[1]):
            yield rise[:, k, None] * density[:, k, None]

    def _at_least(self, term: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return 1 / (1 + np.exp(-self.cut[..., None] - term[..., None, :]))
