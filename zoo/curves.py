"""Item response curves: the form in which scores, checks and plots see any model with abilities.

Item j depends on the abilities through its *term*, ``slope[j] @ z``, where z is standard normal
with independent axes. Category k lies between cuts k and k + 1:

    P(k | z) = expit(cut[j, k] + term) - expit(cut[j, k + 1] + term).

A row of `cut` falls from infinity to minus infinity, and stays level over a category that the item
lacks. An item's *local* parameters are its slopes and then its cuts, without the first and last.
"""

from __future__ import annotations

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

    def differentiate(self, node: np.ndarray, against: np.ndarray) -> np.ndarray:
        """The derivatives of ``P(Y >= k | node) @ against`` by the item's local parameters.

        `node` is axes x points and `against` points x columns. The result is items x thresholds x
        local parameters x columns.
        """
        at_least = self._at_least(self.slope @ node)[:, 1:-1]
        density, n_thresholds = (
            (at_least * (1 - at_least)).reshape(-1, len(against)),
            len(at_least[0]),
        )
        *by_slope, by_cut = (density @ (against * axis[:, None]) for axis in (*node, np.ones(1)))
        own = np.tile(np.eye(n_thresholds), (len(at_least), 1))[..., None] * by_cut[:, None]
        both = np.concatenate([np.stack(by_slope, axis=1), own], axis=1)
        return both.reshape(*at_least.shape[:2], *both.shape[1:])

    def _at_least(self, term: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return 1 / (1 + np.exp(-self.cut[..., None] - term[..., None, :]))


def draw_codes(
    slope: np.ndarray, intercept: np.ndarray, ability: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Items x persons categories, from axes x persons abilities (Liu, 2015, equation 2.1)."""
    codes = np.zeros((len(slope), ability.shape[1]), dtype=np.int8)
    for item, row in enumerate(codes):
        residual = rng.logistic(size=len(row)) - slope[item] @ ability
        for threshold, value in enumerate(intercept[item], start=1):
            row[residual <= value] = threshold
    return codes
