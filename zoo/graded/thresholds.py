"""Which thresholds have data, and the map between ordered intercepts and free values.

Threshold k of an item separates its category k from those below. It has data when somebody chose
category k and somebody chose a lower one; the other entries of `intercept` are NaN.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np


class Thresholds(NamedTuple):
    """Where each parameter is. The free vector holds the slopes, then the thresholds with data."""

    slope_at: np.ndarray  # items x factors: the position in the free vector
    intercept_at: np.ndarray  # items x columns: likewise, or 0 where there is no data
    has_data: np.ndarray  # items x columns
    is_gap: np.ndarray  # items x columns: has data, and is not its item's first
    n_outcomes: np.ndarray

    @classmethod
    def of(cls, chosen: np.ndarray) -> Thresholds:
        """From an items x categories array that is true where somebody chose the category."""
        rank = np.cumsum(chosen, axis=1)
        has_data = (chosen & (rank > 1))[:, 1:].copy()
        return cls(
            slope_at=np.arange(len(chosen))[:, None],
            # Never negative: PyTensor 3's fused indexing does not wrap such an index.
            intercept_at=np.where(has_data, len(chosen) + numbered(has_data), 0),
            has_data=has_data,
            is_gap=has_data & (rank[:, 1:] > 2),
            n_outcomes=np.array(chosen.sum()),
        )


def numbered(mask: np.ndarray) -> np.ndarray:
    """Count the true entries row by row, and put -1 in the others."""
    return np.where(mask, np.cumsum(mask).reshape(mask.shape) - 1, -1).astype(np.int64)


def with_data(intercept: Any, at: Thresholds) -> Any:
    """The intercepts that have data, item by item."""
    # Copies, as PyTensor 2 cannot cache a graph that holds a strided constant.
    return intercept[(..., *(index.copy() for index in np.nonzero(at.has_data)))]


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
