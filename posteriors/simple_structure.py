"""Rotations of loading matrices towards simple structure, for a whole batch at once.

A rotation is held as its *axes*: a matrix W whose unit rows are the rotated factors. The rotated
loadings are ``loading @ inv(W)``, and the factors' correlations are ``W @ W.T``.
"""

from collections.abc import Callable

import numpy as np

Criterion = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # its value and its gradient

_GEOMIN_FLOOR = 0.01
_PROMAX_POWER = 4
_STARTS = 40
_TOLERANCE = 1e-7
_MOST_STEPS = 20_000


def _quartimin(loading: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    others = (loading**2).sum(axis=-1, keepdims=True) - loading**2
    return (loading**2 * others).sum(axis=(1, 2)) / 4, loading * others


def _varimax(loading: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    excess = loading**2 - (loading**2).mean(axis=1, keepdims=True)
    return -(excess**2).sum(axis=(1, 2)) / 4, -loading * excess


def _geomin(loading: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    squares = loading**2 + _GEOMIN_FLOOR
    mean = np.exp(np.log(squares).mean(axis=-1, keepdims=True))
    return mean.sum(axis=(1, 2)), 2 * loading / squares * mean / loading.shape[-1]


_CRITERIA = {"quartimin": _quartimin, "varimax": _varimax, "promax": _varimax, "geomin": _geomin}
ROTATIONS = tuple(_CRITERIA)


def simplest(loading: np.ndarray, rotation: str) -> np.ndarray:
    """The best axes for one matrix, from many starts."""
    size = loading.shape[1]
    starts = orthogonal(np.random.default_rng(0).normal(size=(_STARTS, size, size)))
    axes, value, _ = descend(np.tile(loading, (_STARTS, 1, 1)), starts, rotation)
    return axes[np.argmin(value)]


def descend(loading: np.ndarray, start: np.ndarray, rotation: str) -> tuple[np.ndarray, ...]:
    """Gradient projection (Jennrich, 2001 and 2002) from the axes `start`.

    Returns the axes, the criterion, and whether each converged. For promax these are of its first
    stage, varimax on loadings of equal length; `finish` does the second.
    """
    criterion, oblique = _CRITERIA[rotation], rotation in ("quartimin", "geomin")
    if rotation == "promax":
        loading = _unit_rows(loading)
    enough = _TOLERANCE
    if rotation != "geomin":  # the others have no unit, and fall with the number of items
        loading = loading / np.linalg.norm(loading, axis=(1, 2), keepdims=True)
        enough /= loading.shape[1]
    axes, step = start.copy(), np.ones((len(start), 1, 1))
    value, gradient = _project(loading, axes, criterion, oblique)
    for _ in range(_MOST_STEPS):
        squares = (gradient**2).sum(axis=(1, 2))
        busy = np.flatnonzero((squares > enough**2) & (step[:, 0, 0] > 1e-12))
        if not len(busy):
            break
        trial = (_unit_rows if oblique else orthogonal)(axes[busy] - step[busy] * gradient[busy])
        new_value, new_gradient = _project(loading[busy], trial, criterion, oblique)
        lower = new_value < value[busy] - 0.2 * step[busy, 0, 0] * squares[busy]
        for old, new in ((axes, trial), (value, new_value), (gradient, new_gradient)):
            old[busy[lower]] = new[lower]
        step[busy] *= np.where(lower, 1.5, 0.5)[:, None, None]
    return axes, value, squares <= (100 * enough) ** 2


def _project(
    loading: np.ndarray, axes: np.ndarray, criterion: Criterion, oblique: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The criterion, and its gradient along the allowed axes."""
    inverse = np.linalg.inv(axes)
    rotated = loading @ inverse
    value, by_loading = criterion(rotated)
    gradient = -rotated.mT @ by_loading @ inverse.mT
    overlap = gradient @ axes.mT
    overlap = overlap * np.eye(axes.shape[-1]) if oblique else (overlap + overlap.mT) / 2
    return value, gradient - overlap @ axes


def finish(loading: np.ndarray, axes: np.ndarray, rotation: str) -> np.ndarray:
    """Promax fits the varimax loadings to a power of themselves (Hendrickson and White, 1964)."""
    if rotation != "promax":
        return axes
    rotated = loading @ axes.mT
    fit = np.linalg.pinv(rotated) @ (rotated * np.abs(rotated) ** (_PROMAX_POWER - 1))
    return _unit_rows(np.linalg.solve(fit, axes))


def _unit_rows(matrices: np.ndarray) -> np.ndarray:
    return matrices / np.maximum(np.linalg.norm(matrices, axis=-1, keepdims=True), 1e-12)


def orthogonal(matrices: np.ndarray) -> np.ndarray:
    """The nearest orthogonal matrices."""
    left, _, right = np.linalg.svd(matrices)
    return left @ right
