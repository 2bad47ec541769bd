"""The E-step's work on the cells of graded and partial-credit items.

Under a person's q, an item's term t is normal. The mean of the response's log probability over t
comes from five Gauss-Hermite nodes. Its derivatives give a parabola in t as in `expectation`, which
is no bound on its own, but leaves the bound on the likelihood far tighter.
"""

from typing import NamedTuple

import numpy as np

from ...zoo.models.item_model.model import ItemModel

_NODE, _WEIGHT = np.polynomial.hermite_e.hermegauss(5)
_WEIGHT /= _WEIGHT.sum()
# These give a function's mean; and the mean of its derivative, times the SD (Stein's lemma).
_MEANS = np.array([_WEIGHT, _WEIGHT * _NODE])
_FAR = 100.0  # stands for an infinite logit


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
        sides[..., -1] = self.by_cut @ weight + np.einsum(
            "jkp,jp->jk", self.across, self.mean * weight
        )
        return self.of_cuts, sides

    def by_shape(self, shape: np.ndarray) -> np.ndarray:
        return self.by_cut.transpose(1, 2, 0)


def expand(
    mean: np.ndarray,
    square: np.ndarray,
    codes: np.ndarray,
    weight: np.ndarray,
    cut: np.ndarray,
    scales: Scales,
) -> Expansion:
    """From the terms' means and mean squares and the categories, all items x persons.

    A state that is no distribution, or whose cuts are out of order, gives NaN.
    """
    sd, parts = np.sqrt(np.abs(square - mean**2) + 1e-8), []
    for kernel, at in ((_cumulative, ~scales.is_softmax), (_softmax, scales.is_softmax)):
        if at.any():
            some = Scales(*(part[at] for part in scales))
            with np.errstate(all="ignore"):
                parts.append(kernel(mean[at], sd[at], codes[at], weight, cut[at], some))
    order = np.argsort(np.argsort(scales.is_softmax, kind="stable"))
    joined = (np.concatenate(both)[order] for both in zip(*parts, strict=True))
    value, by_term, curvature, by_cut, across, of_cuts = joined if parts[1:] else parts[0]
    linear = by_term + curvature * mean
    return Expansion(value.sum(axis=0), linear.T, curvature.T, by_cut, across, of_cuts, mean)


def _cumulative(
    mean: np.ndarray,
    sd: np.ndarray,
    codes: np.ndarray,
    weight: np.ndarray,
    cut: np.ndarray,
    scales: Scales,
) -> tuple[np.ndarray, ...]:
    """A category's probability is expit(above + t) * expit(-below - t) * (1 - exp(below - above)).

    Arrays by category have a last column more, for a missing cell.
    """
    (n_items, size), above, below = cut.shape, scales.above, scales.below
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


def _softmax(
    mean: np.ndarray,
    sd: np.ndarray,
    codes: np.ndarray,
    weight: np.ndarray,
    cut: np.ndarray,
    scales: Scales,
) -> tuple[np.ndarray, ...]:
    """Category k has the logit cut[k - 1] + k * t, and the lowest that is possible has no cut."""
    score, is_seen = np.arange(scales.possible.shape[1]), codes >= 0
    logit = np.where(scales.possible, np.pad(cut, ((0, 0), (1, 0))), -np.inf)[..., None]
    logit = logit + score[:, None] * mean[:, None]
    logit -= logit.max(axis=1, keepdims=True)
    odds = np.exp(logit + _NODE[:, None, None, None] * (score[:, None] * sd[:, None]))
    total = odds.sum(axis=2, keepdims=True)
    odds *= is_seen[:, None] / total
    prob, across = np.tensordot(_MEANS, odds, 1)
    across /= sd[:, None]
    chosen = np.take_along_axis(logit, codes.clip(0)[:, None], axis=1)[:, 0]
    value = np.where(is_seen, chosen - np.tensordot(_WEIGHT, np.log(total), 1)[:, 0], 0)
    by_cut, has = (codes[:, None] == score[:, None]) - prob, scales.has_cut[..., None]
    # The curvature at the mean probabilities is a little too large, which is safe.
    prob = prob[:, 1:] * has
    of_cuts = (prob @ weight)[..., None] * np.eye(cut.shape[1]) - prob * weight @ prob.mT
    return value, score @ by_cut, score @ across, by_cut[:, 1:] * has, across[:, 1:] * has, of_cuts
