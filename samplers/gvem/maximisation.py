"""The M-step's updates of the items' coefficients and the factors' correlations."""

import numpy as np
from scipy.linalg.lapack import dposv

from ...zoo.runtime.compiled import cached_kernel

_MOST_PASSES = 50
_STEEPEST = 20.0


@cached_kernel
def best_coefficients(
    start: np.ndarray, linear: np.ndarray, curvature: np.ndarray, threshold: np.ndarray, tied: bool
) -> np.ndarray:
    """Maximise each item's ``linear @ w - w @ curvature @ w / 2``, by coordinates (III.7, III.9).

    The slopes come first in w, and lose ``threshold * |w|``. If `tied`, all items share them.
    """
    w = start.copy()
    for _ in range(_MOST_PASSES):
        change = 0.0
        for a in range(w.shape[1]):
            is_slope = a < threshold.shape[1]
            together = len(w) if tied and is_slope else 1
            for first in range(0, len(w), together):
                rise, fall = 0.0, 1e-300
                for j in range(first, first + together):
                    if not (is_slope and threshold[j, a] == np.inf):
                        rise, fall = rise + linear[j, a], fall + curvature[j, a, a]
                        for b in range(w.shape[1]):
                            rise -= curvature[j, a, b] * w[j, b] * (b != a)
                for j in range(first, first + together):
                    value = rise / fall
                    if is_slope:
                        size = min(max(abs(rise) - threshold[j, a], 0.0) / fall, _STEEPEST)
                        value = size if rise > 0 or not size else -size
                    change, w[j, a] = max(change, abs(value - w[j, a])), value
        if change < 1e-12:
            break
    return w


def better_correlation(correlation: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Take a scoring step under a unit diagonal, where the maximum is R = S + R D R for the
    abilities' mean squares S and some diagonal D.

    Cho rescales S and the slopes instead. That has the same fixed points without the lasso, but
    with it can lower the objective.
    """

    def misfit(matrix: np.ndarray) -> float:
        """Return minus twice the mean log density of the abilities."""
        root, solved, failed = dposv(matrix, spread)
        return np.nan if failed else 2 * np.log(root.diagonal().prod()) + solved.trace()

    diagonal, before = dposv(correlation**2, 1 - spread.diagonal())[1], misfit(correlation)
    step = spread - correlation + correlation * diagonal @ correlation
    np.fill_diagonal(step, 0)
    trials = (correlation + (step + step.T) / 2**halvings for halvings in range(1, 21))
    return next((trial for trial in trials if misfit(trial) <= before + 1e-14), correlation)
