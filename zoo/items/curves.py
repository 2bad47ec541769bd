"""Item response curves: the form in which scores, checks and plots see any model with abilities.

Item j depends on the abilities through its *term*, ``slope[j] @ z``, where z is standard normal
with independent axes. Category k lies between cuts k and k + 1:

    P(k | z) = expit(cut[j, k] + term) - expit(cut[j, k + 1] + term).

A row of `cut` falls from infinity to minus infinity, and stays level over a category that the item
lacks. Binary items may have asymptotes: a guessing value c, and after it a ceiling d. Then

    P(1 | z) = c + (d - c) expit(cut[j, 1] + term).

An item's *local* parameters are its slopes, its cuts but the first and last, and its asymptotes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Curves(NamedTuple):
    slope: np.ndarray  # items x axes
    cut: np.ndarray  # items x (categories + 1)
    asymptote: np.ndarray  # items x 0, 1 or 2

    def local(self) -> np.ndarray:
        return np.concatenate([self.slope, self.cut[..., 1:-1], self.asymptote], axis=-1)

    def moved(self, step: np.ndarray) -> Curves:
        """After a step in the local parameters."""
        ends = np.cumsum([self.slope.shape[1], self.cut.shape[1] - 2])
        by_slope, by_cut, by_asymptote = np.split(step, ends, axis=1)
        cut = self.cut + np.pad(by_cut, ((0, 0), (1, 1)))
        return Curves(self.slope + by_slope, cut, self.asymptote + by_asymptote)

    def contiguous(self) -> Curves:
        """In the one layout that kernels are compiled for."""
        return Curves(*map(np.ascontiguousarray, self))

    def at(self, *index: int | slice | np.ndarray) -> Curves:
        """Some draws of a batch, or some items."""
        return Curves(*(array[index] for array in self))

    def probabilities(self, term: np.ndarray) -> np.ndarray:
        """Items x categories x points, from items x points terms."""
        guessing, span = self._range()
        prob = -np.diff(self._logistic(term), axis=-2)
        if self.asymptote.shape[-1]:
            prob = span * prob + np.concatenate([1 - guessing - span, guessing], axis=-2)
        return prob

    def information(self, term: np.ndarray) -> np.ndarray:
        """What a response tells about its item's term: items x points."""
        at_least = self._logistic(term)
        score, prob = 1 - at_least[..., :-1, :] - at_least[..., 1:, :], -np.diff(at_least, axis=-2)
        if self.asymptote.shape[-1]:
            prob = (self._range()[1] * prob) ** 2 / np.maximum(self.probabilities(term), 1e-300)
        return (prob * score**2).sum(axis=-2)

    def differentiate(self, node: np.ndarray, against: np.ndarray) -> np.ndarray:
        """The derivatives of ``P(Y >= k | node) @ against`` by the item's local parameters.

        `node` is axes x points and `against` points x columns. The result is items x thresholds x
        local parameters x columns.
        """
        passing = self._logistic(self.slope @ node)[:, 1:-1]
        density = (self._range()[1] * passing * (1 - passing)).reshape(-1, len(against))
        *by_slope, by_cut = (density @ (against * axis[:, None]) for axis in (*node, np.ones(1)))
        own = np.tile(np.eye(passing.shape[1]), (len(passing), 1))[..., None] * by_cut[:, None]
        by_asymptote = [
            (passing if k else 1 - passing) @ against for k in range(self.asymptote.shape[1])
        ]
        parts = np.concatenate([np.stack(by_slope, axis=1), own, *by_asymptote], axis=1)
        return parts.reshape(*passing.shape[:2], *parts.shape[1:])

    def draw(self, ability: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Items x persons categories, from axes x persons abilities (Liu, 2015, equation 2.1).

        A cut may be NaN, for a category that the item lacks.
        """
        codes = np.zeros((len(self.slope), ability.shape[1]), dtype=np.int8)
        for row, slope, cut, guessing, span in zip(codes, *self[:2], *self._range(), strict=True):
            residual = rng.logistic(size=len(row)) - slope @ ability
            for threshold, value in enumerate(cut[1:-1], start=1):
                row[residual <= value] = threshold
            if self.asymptote.shape[1]:
                row[:] = rng.random(len(row)) < (guessing + span * row)[0]
        return codes

    def _logistic(self, term: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return 1 / (1 + np.exp(-self.cut[..., None] - term[..., None, :]))

    def _range(self) -> tuple[np.ndarray, np.ndarray]:
        """c and d - c, each as items x 1 x 1."""
        ends = np.zeros((2, *self.cut.shape[:-1], 1, 1))
        ends[1] = 1
        ends[: self.asymptote.shape[-1], ..., 0, 0] = np.moveaxis(self.asymptote, -1, 0)
        return ends[0], ends[1] - ends[0]
