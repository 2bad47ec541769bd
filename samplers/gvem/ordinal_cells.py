"""The E-step's work on the cells of graded and partial-credit items.

Under a person's q, an item's term t is normal. The mean of the response's log probability over t
comes from five Gauss-Hermite nodes. Its derivatives give a parabola in t as in `expectation`, which
is no bound on its own, but leaves the bound on the likelihood far tighter.
"""

from typing import NamedTuple

import numpy as np

from ...zoo.models.item_model.model import ItemModel
from ...zoo.runtime.compiled import cached_kernel
from .expectation import best_q, eliminate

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
        above, below = (
            np.pad(
                (number[:, :, None] + step == number[:, None, 1:]) * possible[..., None] * 1.0,
                ((0, 0), (0, 1), (0, 0)),
            )
            * has_cut[:, None]
            for step in (0, 1)
        )
        is_softmax = model.items.where(lambda family: family.is_softmax)
        return cls(is_softmax, possible, has_cut, above, below)


class Expansion(NamedTuple):
    """Means under q of the cells' log probabilities and their derivatives; 0 for a missing cell."""

    value: np.ndarray  # items x persons
    by_term: np.ndarray
    bend: np.ndarray  # minus the second derivative by the term
    by_cut: np.ndarray  # items x thresholds x persons
    across: np.ndarray  # minus the derivative of that by the term
    curvature: np.ndarray  # items x thresholds x thresholds, as a weighted sum over the persons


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
    for kernel, own in ((_cumulative, ~scales.is_softmax), (_softmax, scales.is_softmax)):
        if own.any():
            some = Scales(*(part[own] for part in scales))
            with np.errstate(all="ignore"):
                parts.append(kernel(mean[own], sd[own], codes[own], weight, cut[own], some))
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.argsort(scales.is_softmax, kind="stable"))
    return Expansion(*(np.concatenate(both)[order] for both in zip(*parts, strict=True)))


def _over_nodes(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return weighted sums over the first dimension of `values`."""
    return (weights @ values.reshape(len(values), -1)).reshape(
        weights.shape[:-1] + values.shape[1:]
    )


def _cumulative(
    mean: np.ndarray,
    sd: np.ndarray,
    codes: np.ndarray,
    weight: np.ndarray,
    cut: np.ndarray,
    scales: Scales,
) -> Expansion:
    """A category's probability is expit(above + t) * expit(-below - t) * (1 - exp(below - above)).

    Arrays by category have a last column more, for a missing cell.
    """
    (n_items, size), above, below = cut.shape, scales.above, scales.below
    high, low = (
        np.where(marks.any(axis=2), (marks @ cut[..., None])[..., 0], end)
        for marks, end in ((above, _FAR), (below, -_FAR))
    )
    share, at = (
        1 / np.expm1(high - low),
        np.where(codes < 0, size + 1, codes) + (size + 2) * np.arange(n_items)[:, None],
    )

    ratio = np.exp(_NODE[:, None, None] * sd)
    upper = 1 / (1 + np.exp(-high.take(at) - mean) * ratio[::-1])
    lower = 1 / (1 + np.exp(low.take(at) + mean) * ratio)
    (passing, rise), (failing, fall) = _over_nodes(_MEANS, upper), _over_nodes(_MEANS, lower)
    value = _over_nodes(_WEIGHT, np.log(upper * lower)) - np.log1p(share).take(at)
    rise, fall, gap = rise / sd, -fall / sd, share.take(at)

    marks = [side.reshape(-1, size).T.take(at, axis=1).swapaxes(0, 1) for side in (above, below)]
    across = marks[0] * rise[:, None] + marks[1] * fall[:, None]
    by_cut = marks[0] * (1 - passing + gap)[:, None] - marks[1] * (1 - failing + gap)[:, None]
    counts = np.bincount(at.ravel(), np.tile(weight, n_items), share.size).reshape(share.shape)
    curvature = (above - below).mT * (counts * share * (1 + share))[:, None] @ (above - below)
    curvature += (across @ weight)[..., None] * np.eye(size)
    return Expansion(value, failing - passing, rise + fall, by_cut, across, curvature)


def _softmax(
    mean: np.ndarray,
    sd: np.ndarray,
    codes: np.ndarray,
    weight: np.ndarray,
    cut: np.ndarray,
    scales: Scales,
) -> Expansion:
    """Category k has the logit cut[k - 1] + k * t, and the lowest that is possible has no cut."""
    score, is_seen = np.arange(scales.possible.shape[1]), codes >= 0
    logit = np.where(scales.possible, np.pad(cut, ((0, 0), (1, 0))), -np.inf)[..., None]
    logit = logit + score[:, None] * mean[:, None]
    logit -= logit.max(axis=1, keepdims=True)
    odds = np.exp(logit + _NODE[:, None, None, None] * (score[:, None] * sd[:, None]))
    total = odds.sum(axis=2, keepdims=True)
    odds *= is_seen[:, None] / total
    prob, across = _over_nodes(_MEANS, odds)
    across /= sd[:, None]
    own = np.take_along_axis(logit, codes.clip(0)[:, None], axis=1)[:, 0]
    value = np.where(is_seen, own - _over_nodes(_WEIGHT, np.log(total))[:, 0], 0)
    by_cut, has = (codes[:, None] == score[:, None]) - prob, scales.has_cut[..., None]
    # The curvature at the mean probabilities is a little too large, which is safe.
    prob = prob[:, 1:] * has
    curvature = (prob @ weight)[..., None] * np.eye(cut.shape[1]) - prob * weight @ prob.mT
    return Expansion(
        value, score @ by_cut, score @ across, by_cut[:, 1:] * has, across[:, 1:] * has, curvature
    )


@cached_kernel
def renew(
    precision: np.ndarray, pull: np.ndarray, bend: np.ndarray, old: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each person's moments under the parabolas, as `best_q` takes them; and for the `old`
    ones, the mean log prior density plus the entropy, less the prior's constant."""
    size = len(precision)
    new, closeness, work = np.empty(old.shape), np.empty(len(old)), np.empty((size + 1, size + 1))
    for i in range(len(old)):
        t, trace = 0, 0.0
        for a in range(size + 1):
            for b in range(a + 1):
                work[a, b] = work[b, a] = old[i, t]
                trace += (2 - (a == b)) * precision[a, b] * old[i, t] if a < size else 0.0
                t += 1
        closeness[i] = (eliminate(work, size + 1) + size - trace) / 2
        best_q(precision, pull[i], bend[i], old[i], new[i], work)
    return new, closeness
