"""Response curves: the form in which all that follows a model's declaration sees its items.

Item j depends on the abilities through its *term*, ``slope[j] @ z``, where z is standard normal
with independent axes. Every built-in type of item is written in one of two kernels.

*Cumulative.* Category k lies between cuts k and k + 1. The cuts fall from infinity to minus
infinity, and stay level over a category that the item lacks:

    P(k | z) = expit(cut[j, k] + term) - expit(cut[j, k + 1] + term).

A binary item may have asymptotes c and d; then P(1 | z) = c + (d - c) expit(cut[j, 1] + term).

*Softmax*, for an item that has scores. Its cut is minus infinity for a category that it lacks:

    P(k | z) is proportional to exp(cut[j, k] + score[j, k] * term).

An item's *local* parameters are its slopes, its cuts but the first and last, its asymptotes and its
scores. All but the slopes are its *shape*. The arrays may have leading dimensions for draws.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

_TERMS = np.linspace(-12, 12, 49)  # where a softmax item's largest information is looked for


class Curves(NamedTuple):
    slope: np.ndarray  # items x axes
    cut: np.ndarray  # items x (categories + 1)
    asymptote: np.ndarray  # items x 0, 1 or 2; 0 and 1 for an item that has none
    score: np.ndarray  # items x 0 or categories; zeros for a cumulative item

    def local(self) -> np.ndarray:
        """Return the items x local parameters."""
        return np.concatenate([self.slope, self.cut[..., 1:-1], *self[2:]], axis=-1)

    def shifted(self, term: np.ndarray) -> Curves:
        """Return the curves with a constant added to each item's term, which is (..., items)."""
        times = np.ones(self.cut.shape)
        if self.score.shape[-1]:
            times[..., :-1] = np.where(self.score.any(axis=-1, keepdims=True), self.score, 1)
        return self._replace(cut=self.cut + times * term[..., None])

    def contiguous(self) -> Curves:
        """Return the curves in the one memory layout that kernels are compiled for."""
        return Curves(*(np.require(array, float, ["C", "W"]) for array in self))

    def at(self, *index: int | slice | np.ndarray) -> Curves:
        """Return some draws of a batch, or some items."""
        return Curves(*(array[index] for array in self))

    def probabilities(self, term: np.ndarray) -> np.ndarray:
        """Return items x categories x points, from the items x points terms."""
        return self._by_kernel(Curves._cumulative, Curves._softmax, term)

    def by_term(self, term: np.ndarray) -> np.ndarray:
        """Return the derivatives of `probabilities` by the term."""

        def cumulative(items: Curves, term: np.ndarray) -> np.ndarray:
            at_least = items._at_least(term)
            return -items._range()[1] * np.diff(at_least * (1 - at_least), axis=-2)

        def softmax(items: Curves, term: np.ndarray) -> np.ndarray:
            prob, score = items._softmax(term), items.score[..., None]
            return prob * (score - (prob * score).sum(axis=-2, keepdims=True))

        return self._by_kernel(cumulative, softmax, term)

    def by_shape(self, term: np.ndarray, feature: np.ndarray) -> np.ndarray:
        """Return the derivatives of features' expectations by each item's shape.

        `feature` is items x features x categories; the result is items x features x shape x points.
        """

        def cumulative(items: Curves, term: np.ndarray, feature: np.ndarray) -> np.ndarray:
            passing, rise = items._at_least(term)[:, None, 1:-1], np.diff(feature)[..., None]
            by_cut = rise * (items._range()[1][:, None] * passing * (1 - passing))
            ends = [1 - passing[:, :, :1], passing[:, :, :1]][: items.asymptote.shape[1]]
            by_score = np.zeros((*feature.shape[:2], items.score.shape[1], term.shape[1]))
            return np.concatenate([by_cut, *(rise[:, :, :1] * end for end in ends), by_score], 2)

        def softmax(items: Curves, term: np.ndarray, feature: np.ndarray) -> np.ndarray:
            prob = items._softmax(term)
            by_cut = prob[:, None] * (feature[..., None] - (feature @ prob)[:, :, None])
            no_ends = np.zeros_like(by_cut[:, :, : items.asymptote.shape[1]])
            return np.concatenate([by_cut[:, :, 1:], no_ends, by_cut * term[:, None, None]], 2)

        return self._by_kernel(cumulative, softmax, term, feature)

    def most_information(self) -> np.ndarray:
        """Return, for each item of one draw, about the most that a response tells of its term."""
        # A cumulative item tells less than the logistic variate behind it, which has 1/3.
        found = information(self, np.tile(_TERMS, (len(self.slope), 1))).max(axis=1)
        return np.maximum(found, 1 / 3)

    def draw(self, ability: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return items x persons categories, from axes x persons abilities (Liu, 2015, 2.1)."""
        codes = np.zeros((len(self.slope), ability.shape[1]), dtype=np.int8)
        ranges = zip(*self._range(), strict=True)
        for item, (row, (guessing, span)) in enumerate(zip(codes, ranges, strict=True)):
            term, cut = self.slope[item] @ ability, self.cut[item]
            if self.score[item].any():
                row[:] = draw_categories(self.at(item)._softmax(term), rng)
                continue
            residual = rng.logistic(size=len(row)) - term
            for threshold, value in enumerate(cut[1:-1], start=1):
                row[residual <= value] = threshold
            if self.asymptote.shape[1] and cut[2] == -np.inf:
                row[:] = rng.random(len(row)) < (guessing + span * row)[0]
        return codes

    def _by_kernel(
        self, cumulative: Callable[..., Any], softmax: Callable[..., Any], *by_item: np.ndarray
    ) -> np.ndarray:
        """Apply to each item the function of its kernel, with the item's rows of some arrays."""
        is_softmax = np.asarray(self.score.any(axis=-1))
        if is_softmax.all() or not is_softmax.any():
            return (softmax if is_softmax.any() else cumulative)(self, *by_item)
        first = cumulative(self.at(~is_softmax), *(rows[~is_softmax] for rows in by_item))
        joined = np.empty((*is_softmax.shape, *first.shape[1:]))
        joined[~is_softmax] = first
        joined[is_softmax] = softmax(self.at(is_softmax), *(rows[is_softmax] for rows in by_item))
        return joined

    def _cumulative(self, term: np.ndarray) -> np.ndarray:
        prob = -np.diff(self._at_least(term), axis=-2)
        if self.asymptote.shape[-1]:
            guessing, span = self._range()
            prob *= span
            prob[..., :2, :] += np.concatenate([1 - guessing - span, guessing], axis=-2)
        return prob

    def _softmax(self, term: np.ndarray) -> np.ndarray:
        logit = self.cut[..., :-1, None] + self.score[..., None] * term[..., None, :]
        odds = np.exp(logit - logit.real.max(axis=-2, keepdims=True))
        return odds / odds.sum(axis=-2, keepdims=True)

    def _at_least(self, term: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return 1 / (1 + np.exp(-self.cut[..., None] - term[..., None, :]))

    def _range(self) -> tuple[np.ndarray, np.ndarray]:
        """Return c and d - c, each as items x 1 x 1."""
        ends = np.zeros((2, *self.cut.shape[:-1], 1, 1))
        ends[1] = 1
        ends[: self.asymptote.shape[-1], ..., 0, 0] = np.moveaxis(self.asymptote, -1, 0)
        return ends[0], ends[1] - ends[0]


def information(curves: Any, term: np.ndarray) -> np.ndarray:
    """Return what a response tells about its item's term, as items x points."""
    prob = curves.probabilities(term)
    # Far in a tail a difference of probabilities is all rounding, and tells nothing.
    return (curves.by_term(term) ** 2 / np.where(prob > 1e-14, prob, np.inf)).sum(axis=-2)


def draw_categories(prob: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a category for each person, from categories x persons probabilities."""
    below = np.cumsum(prob, axis=0)
    return (rng.random(prob.shape[1]) * below[-1] >= below[:-1]).sum(axis=0)
