"""First guesses at Q. Each suits other tests, and the likelihood decides between their ends."""

import numpy as np
from scipy.optimize import linear_sum_assignment, minimize

from ...posteriors.simple_structure import descend, orthogonal
from . import rbm

_SHARE_OF_LARGEST = 0.45
_MOST_AT_FIRST = 3
_TRIES = 6


def correlations(y: np.ndarray) -> np.ndarray:
    """Each over the persons who answered both items."""
    seen = (y >= 0).astype(float)
    centred = seen * (y - rbm.means_of(y))
    covariance = centred.T @ centred / np.maximum(seen.T @ seen, 1)
    scale = np.sqrt(np.maximum(np.diag(covariance), 1e-6))
    return covariance / np.outer(scale, scale)


def components(y: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Varimax-rotated principal components, which find attributes that have items to themselves."""
    variance, axes = np.linalg.eigh(correlations(y))
    loading = axes[:, -size:] * np.sqrt(np.maximum(variance[-size:], 1e-6))
    first = orthogonal(rng.normal(size=(2, size, size)))
    turns, value, _ = descend(np.tile(loading, (2, 1, 1)), first, "varimax")
    loading = loading @ turns[np.argmin(value)].T
    return largest(loading * np.sign((loading**3).sum(axis=0)))


def resampled(y: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """The components of a bootstrap sample."""
    return components(y[rng.integers(len(y), size=len(y))], size, rng)


def parts(y: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Factors with no negative loading, which also find attributes that always come with others."""
    wanted = correlations(y)

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        loading = flat.reshape(-1, size)
        np.fill_diagonal(gap := loading @ loading.T - wanted, 0)
        return (gap**2).sum() / 4, (gap @ loading).ravel()

    bounds, options = [(0, 1)] * (len(wanted) * size), {"maxiter": 200, "ftol": 1e-6}
    found = [
        minimize(loss, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        for first in rng.random((_TRIES, len(bounds))) ** 3 / (2 * np.sqrt(size))
    ]
    return largest(min(found, key=lambda one: one.fun).x.reshape(-1, size))


def machine(y: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """A short run of the restricted Boltzmann machine."""
    first = rbm.Machine.start((y.shape[1], size), None, rng)
    epochs = min(max(200_000 // len(y), 2), rbm.EPOCHS)
    weight = rbm.train(y, first, first.weight > -1, 0.005, 0.5, epochs, rng)[0].weight
    return largest(weight * np.sign((weight**3).sum(axis=0)))


def largest(
    loading: np.ndarray, share: float = _SHARE_OF_LARGEST, most: int = _MOST_AT_FIRST
) -> np.ndarray:
    """A Q of the loadings with this `share` of their row's largest; no row or column is empty."""
    place = np.argsort(np.argsort(-loading, axis=1, kind="stable"), axis=1)
    large = (loading > 0) & (loading >= share * loading.max(axis=1, keepdims=True))
    q = (place == 0) | (large & (place < most))
    for k in np.flatnonzero(~q.any(axis=0)):
        q[np.lexsort([loading[:, k], q.sum(axis=1) <= most])[-1], k] = True
    return q.astype(int)


def filled(q: np.ndarray, leaning: np.ndarray) -> np.ndarray:
    """Return Q with a 1 in every empty row and column, where `leaning` is largest."""
    q, empty = q.copy(), ~q.any(axis=1)
    q[empty, leaning[empty].argmax(axis=1)] = 1
    for k in np.flatnonzero(~q.any(axis=0)):
        q[np.lexsort([leaning[:, k], -np.maximum(q.sum(axis=1), 2)])[-1], k] = 1
    return q


def matched(q: np.ndarray, to: np.ndarray) -> np.ndarray:
    """Return the order of the columns of `q` that brings it nearest to another."""
    return linear_sum_assignment((to[:, :, None] != q[:, None, :]).sum(axis=0))[1]
