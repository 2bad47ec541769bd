"""GVEM for graded and partial-credit items.

A state's `shape` holds each item's cuts, as in `Curves`, with 0 for a threshold that it lacks. Its
coefficients keep their column of intercepts, which stays 0. The bound is expanded to second order
in the cuts, and they are solved out, which leaves the slopes the parabola of a binary item.

Under a person's q, an item's term t is normal. The mean of the response's log probability over t
comes from five Gauss-Hermite nodes. Its derivatives give a parabola in t as in `expectation`, which
is no bound on its own, but leaves the bound on the likelihood far tighter.
"""

from typing import Any, NamedTuple

import numpy as np

from ...zoo.items.curves import Curves
from ...zoo.models.item_model.model import ItemModel
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.errors import InputError
from .ascent import ROUGH_TOLERANCE
from .cycle import Objective
from .state import State

_RIDGE = 1e-6
_LONGEST_STEP = 2.0  # of a cut
_NODE, _WEIGHT = np.polynomial.hermite_e.hermegauss(5)
_WEIGHT /= _WEIGHT.sum()
# These give a function's mean; and the mean of its derivative, times the SD (Stein's lemma).
_MEANS = np.array([_WEIGHT, _WEIGHT * _NODE])
_FAR = 100.0  # stands for an infinite logit


def objective_of(model: ItemModel) -> Objective:
    """Return Cho's objective for binary items, and otherwise that for ordered categories."""
    if model.items.possible.shape[1] == 2:
        return Objective(model)
    if not model.penalty.is_flat():
        raise InputError("`gvem` can use a prior on the intercepts only if all items are binary.")
    return OrdinalObjective(model)


class OrdinalObjective(Objective):
    # Newton's steps cover most of the way that is left, so a short one shows more than Cho's.
    rough_tolerance, chunk_cells, has_true_bounds = 20 * ROUGH_TOLERANCE, 2**13, False

    def __init__(self, model: ItemModel) -> None:
        super().__init__(model)
        self.scales = Scales.of(model)

    def local(self, curves: Curves) -> np.ndarray:
        cuts = np.where(self.scales.has_cut, curves.cut[..., 1:-1], 0)
        return np.concatenate([curves.slope, 0 * curves.slope[..., :1], cuts], axis=-1)

    def _intercepts_and_shapes(self, state: State) -> Variables:
        """A partial-credit item's intercepts are the steps between its cuts."""
        intercept = np.where(self.scales.has_cut, state.shape, np.nan)
        for item in np.flatnonzero(self.scales.is_softmax):
            has_cut = self.scales.has_cut[item]
            intercept[item, has_cut] = np.diff(intercept[item, has_cut], prepend=0)
        return {"intercept": intercept}

    def cells(self, mean: np.ndarray, square: np.ndarray, rows: Any, shape: np.ndarray) -> Any:
        """A state that is no distribution, or whose cuts are out of order, gives NaN."""
        mean, square, codes = map(np.ascontiguousarray, (mean.T, square.T, self.codes[rows].T))
        sd, is_softmax, parts = np.sqrt(np.abs(square - mean**2) + 1e-8), self.scales.is_softmax, []
        for kernel, at in ((_cumulative, ~is_softmax), (_softmax, is_softmax)):
            if at.any():
                terms = _Terms(mean[at], sd[at], codes[at])
                scales = Scales(*(part[at] for part in self.scales))
                with np.errstate(all="ignore"):
                    parts.append(kernel(terms, shape[at], scales, self.weight[rows]))
        order = np.argsort(np.argsort(is_softmax, kind="stable"))
        joined = (np.concatenate(both)[order] for both in zip(*parts, strict=True))
        value, by_term, curvature, *by_cuts = joined if parts[1:] else parts[0]
        linear = by_term + curvature * mean
        return Expansion._make([value.sum(axis=0), linear.T, curvature.T, *by_cuts, mean])

    def _best_items(self, state: State, *sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not all(np.isfinite(part).all() for part in sums):  # after a leap that will be dropped
            return state.coefficient, state.shape
        curvature, linear, of_cuts, sides = sums
        solved = np.linalg.solve(of_cuts + _RIDGE * np.eye(of_cuts.shape[1]), sides)
        taken = sides[..., :-1].mT @ solved
        left = linear[:, :-1] - taken[..., -1], curvature[:, :-1, :-1] - taken[..., :-1]
        slope = self._best_coefficients(state.slope, *left)
        step = solved[..., -1] - (solved[..., :-1] @ slope[..., None])[..., 0]
        shape = state.shape + step * self._share_of(step, state.shape)[:, None]
        return np.column_stack([slope, state.coefficient[:, -1]]), shape

    def _share_of(self, step: np.ndarray, cut: np.ndarray) -> np.ndarray:
        """Return how much of each item's step is safe: no graded item's gap may more than halve."""
        share = _LONGEST_STEP / np.maximum(np.abs(step).max(axis=1), _LONGEST_STEP)
        item, place = np.nonzero(self.scales.has_cut & ~self.scales.is_softmax[:, None])
        gap, closing = -np.diff(cut[item, place]), np.diff(step[item, place])
        too_far = (np.diff(item) == 0) & (closing > gap / 2)
        np.minimum.at(share, item[1:][too_far], gap[too_far] / closing[too_far] / 2)
        return share


class Scales(NamedTuple):
    """What each item's categories are."""

    is_softmax: np.ndarray
    possible: np.ndarray  # items x categories
    has_cut: np.ndarray  # items x thresholds
    # Items x categories x thresholds: 1 at the cut on that side. A last category is for no answer.
    above: np.ndarray
    below: np.ndarray

    @classmethod
    def of(cls, model: ItemModel) -> "Scales":
        possible, number = model.items.possible, model.items.possible.cumsum(axis=1)
        has_cut = (possible & (number > 1))[:, 1:]
        rank = np.pad(np.where(possible, number, -1), ((0, 0), (0, 1)), constant_values=-1)
        gap = np.where(has_cut[:, None], number[:, None, 1:] - rank[..., None], -1)
        is_softmax = model.items.where(lambda family: family.is_softmax)
        return cls(is_softmax, possible, has_cut, 1.0 * (gap == 0), 1.0 * (gap == 1))


class Expansion(NamedTuple):
    """Means under q of the cells' log probabilities and their derivatives, with 0 for a missing
    cell. It begins as `Parabolas` does, and has the same methods."""

    value: np.ndarray
    linear: np.ndarray
    curvature: np.ndarray
    by_cut: np.ndarray  # items x thresholds x persons
    across: np.ndarray  # minus the derivative of that by the term
    of_cuts: np.ndarray  # items x thresholds x thresholds: their information, from all persons
    mean: np.ndarray  # items x persons, of the terms

    def shape_sums(self, means: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the cuts' information; and beside that between them and the slopes, their
        gradient if the slopes were 0."""
        weight, sides = means[:, -1], self.across @ means
        at_means = np.einsum("jkp,jp->jk", self.across, self.mean * weight)
        sides[..., -1] = self.by_cut @ weight + at_means
        return self.of_cuts, sides

    def by_shape(self, shape: np.ndarray) -> np.ndarray:
        return self.by_cut.transpose(1, 2, 0)


class _Terms(NamedTuple):
    """Some items' cells, as items x persons."""

    mean: np.ndarray
    sd: np.ndarray
    codes: np.ndarray


def _cumulative(terms: _Terms, cut: np.ndarray, scales: Scales, weight: np.ndarray) -> tuple:
    """A category's probability is expit(above + t) * expit(-below - t) * (1 - exp(below - above)).

    Arrays by category have a last column more, for a missing cell.
    """
    (mean, sd, codes), (n_items, size), above, below = terms, cut.shape, scales.above, scales.below
    high, low = (
        np.where(marks.any(axis=2), (marks @ cut[..., None])[..., 0], end)
        for marks, end in ((above, _FAR), (below, -_FAR))
    )
    share = 1 / np.expm1(high - low)
    at = np.where(codes < 0, size + 1, codes) + (size + 2) * np.arange(n_items)[:, None]

    ratio = np.exp(_NODE[:, None, None] * sd)
    upper = 1 / (1 + np.exp(-high.take(at) - mean) * ratio[::-1])
    lower = 1 / (1 + np.exp(low.take(at) + mean) * ratio)
    (passing, rise), (failing, fall) = (np.tensordot(_MEANS, p, 1) for p in (upper, lower))
    value = np.tensordot(_WEIGHT, np.log(upper * lower), 1) - np.log1p(share).take(at)
    rise, fall, gap = rise / sd, -fall / sd, share.take(at)

    marks = [side.reshape(-1, size).T.take(at, axis=1).swapaxes(0, 1) for side in (above, below)]
    across = marks[0] * rise[:, None] + marks[1] * fall[:, None]
    by_cut = marks[0] * (1 - passing + gap)[:, None] - marks[1] * (1 - failing + gap)[:, None]
    counts = np.bincount(at.ravel(), np.tile(weight, n_items), share.size).reshape(share.shape)
    of_cuts = (above - below).mT * (counts * share * (1 + share))[:, None] @ (above - below)
    of_cuts += (across @ weight)[..., None] * np.eye(size)
    return value, failing - passing, rise + fall, by_cut, across, of_cuts


def _softmax(terms: _Terms, cut: np.ndarray, scales: Scales, weight: np.ndarray) -> tuple:
    """Category k has the logit cut[k - 1] + k * t, and the lowest that is possible has no cut."""
    (mean, sd, codes), score = terms, np.arange(scales.possible.shape[1])
    logit = np.where(scales.possible, np.pad(cut, ((0, 0), (1, 0))), -np.inf)[..., None]
    logit = logit + score[:, None] * mean[:, None]
    logit -= logit.max(axis=1, keepdims=True)
    odds = np.exp(logit + _NODE[:, None, None, None] * (score[:, None] * sd[:, None]))
    total = odds.sum(axis=2, keepdims=True)
    odds *= (codes >= 0)[:, None] / total
    prob, across = np.tensordot(_MEANS, odds, 1)
    across /= sd[:, None]
    chosen = np.take_along_axis(logit, codes.clip(0)[:, None], axis=1)[:, 0]
    value = np.where(codes >= 0, chosen - np.tensordot(_WEIGHT, np.log(total), 1)[:, 0], 0)
    by_cut, has = (codes[:, None] == score[:, None]) - prob, scales.has_cut[..., None]
    # The curvature at the mean probabilities is a little too large, which is safe.
    prob = prob[:, 1:] * has
    of_cuts = (prob @ weight)[..., None] * np.eye(cut.shape[1]) - prob * weight @ prob.mT
    return value, score @ by_cut, score @ across, by_cut[:, 1:] * has, across[:, 1:] * has, of_cuts
