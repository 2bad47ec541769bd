"""Which thresholds have data, and the map between ordered intercepts and free values.

Threshold k of an item separates its category k from those below. It has data when somebody chose
category k and somebody chose a lower one; the other entries of `intercept` are NaN.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...population.factors import numbered


class Thresholds(NamedTuple):
    """Where each parameter is. The free vector begins with the free slopes, item by item, and
    then the thresholds with data."""

    slope_at: np.ndarray  # items x factors: the position in the free vector, or 0 if it is fixed
    is_free: np.ndarray  # items x factors
    intercept_at: np.ndarray  # items x columns: the position, or 0 where there is no data
    has_data: np.ndarray  # items x columns
    is_gap: np.ndarray  # items x columns: has data, and is not its item's first
    cut_at: np.ndarray  # items x cuts: the position among the intercepts that have data
    cut_end: np.ndarray  # items x cuts: infinite outside the chosen categories, and otherwise 0
    n_outcomes: np.ndarray

    @classmethod
    def of(cls, chosen: np.ndarray, is_free: np.ndarray) -> Thresholds:
        """`chosen` is an items x categories array, true where somebody chose the category."""
        rank = np.cumsum(chosen, axis=1)
        has_data = (chosen & (rank > 1))[:, 1:].copy()
        source = _nearest_with_data(numbered(has_data) + 1)
        above = np.arange(source.shape[1]) <= np.argmax(chosen, axis=1, keepdims=True)
        return cls(
            # Never negative: PyTensor 3's fused indexing does not wrap such an index.
            slope_at=np.maximum(numbered(is_free), 0),
            is_free=is_free,
            intercept_at=np.where(has_data, is_free.sum() + numbered(has_data), 0),
            has_data=has_data,
            is_gap=has_data & (rank[:, 1:] > 2),
            cut_at=np.maximum(source - 1, 0),
            cut_end=np.where(above, np.inf, np.where(source, 0.0, -np.inf)),
            n_outcomes=np.array(chosen.sum()),
        )


def with_data(intercept: Any, at: Thresholds) -> Any:
    """The intercepts that have data, item by item."""
    # Copies, as PyTensor 2 cannot cache a graph that holds a strided constant.
    return intercept[(..., *(index.copy() for index in np.nonzero(at.has_data)))]


def _nearest_with_data(position: np.ndarray) -> np.ndarray:
    """Add a column at each end, and fill each zero from its right."""
    filled = np.pad(position, ((0, 0), (1, 1)))
    for column in range(position.shape[1], -1, -1):
        filled[:, column] = np.where(filled[:, column], filled[:, column], filled[:, column + 1])
    return filled


def cuts(xp: Any, intercept: Any, at: Thresholds) -> Any:
    """Intercepts as `Curves` holds them."""
    return xp.where(at.cut_end == 0, with_data(intercept, at)[..., at.cut_at], at.cut_end)


def order(xp: Any, free: Any, at: Thresholds) -> Any:
    """Intercepts from each item's first intercept and the logs of the gaps below it."""
    steps = xp.where(at.is_gap, -xp.exp(free), xp.where(at.has_data, free, 0.0))
    return xp.where(at.has_data, xp.cumsum(steps, axis=-1), np.nan)


def unorder(xp: Any, intercept: Any, at: Thresholds) -> Any:
    """The inverse of `order`, for thresholds with data. A tie gives minus infinity, not NaN."""
    values, is_gap = with_data(intercept, at), at.is_gap[at.has_data]
    previous = values[..., np.arange(len(is_gap)) - is_gap]
    with np.errstate(divide="ignore"):
        return xp.where(is_gap, xp.log(xp.where(is_gap, previous - values, 1.0)), values)
