"""Linear factor analysis of the item correlations, as a start for models with several factors."""

from typing import NamedTuple

import numpy as np

from ..data.association import Association, mostly_positive
from .factors import Factors

_STEPS = 200
_SETTLED = 1e-9  # gain in log-likelihood a person
_RANDOM_STARTS = 6
_MOST_SOLUTIONS = 4
_DISTINCT = 0.15  # in some loading
_SHRINKAGE = 0.8
_RIVAL_GAP = 60.0  # in log-likelihood; the linear model ranks its maxima only roughly


class Solution(NamedTuple):
    loading: np.ndarray
    correlation: np.ndarray
    loglik: float  # a person


def exploratory(association: Association, size: int, n_persons: int) -> list[Solution]:
    """Return unrotated solutions, best first.

    Too few factors have a maximum for each choice of traits.
    """
    observed = association.completed(size)
    variance, axes = np.linalg.eigh(observed)
    components = (axes * np.sqrt(np.abs(variance)))[:, ::-1][:, : size + 1]
    starts = [0.8 * np.delete(components, k, axis=1)[:, :size] for k in range(size, -1, -1)]
    starts = starts if components.shape[1] > size else [0.8 * components]
    free = np.ones(starts[0].shape, dtype=bool)
    return _search(observed, starts[:_MOST_SOLUTIONS], free, False, n_persons)


def anchored(solution: Solution, factors: Factors) -> Solution:
    """Return an exploratory solution, turned to have the anchors' zeros."""
    turn = anchoring(solution.loading, factors.anchors)
    return turned_positive(solution._replace(loading=solution.loading @ turn), factors.free)


def anchoring(loading: np.ndarray, anchors: tuple[int, ...]) -> np.ndarray:
    """Return the orthogonal matrix that gives ``loading @`` it the anchors' zeros."""
    return np.linalg.qr(loading[list(anchors)].T, mode="complete")[0]


def confirmatory(association: Association, factors: Factors, n_persons: int) -> list[Solution]:
    """Return the best distinct maxima, best first."""
    start, observed = np.zeros(factors.free.shape), association.completed(len(factors.names))
    for factor in np.argsort(-factors.free.sum(axis=0), kind="stable"):
        items = np.flatnonzero(factors.free[:, factor])
        left = observed - start @ start.T
        size, axes = np.linalg.eigh(left[np.ix_(items, items)])
        start[items, factor] = 0.8 * axes[:, -1] * np.sqrt(abs(size[-1]))
    found = _search(observed, [start], factors.free, factors.correlated, n_persons)
    # Pairs that were filled in know no pattern, and so make the factors look too alike.
    share = 1 if observed is association.correlation else _SHRINKAGE
    shares = np.where(np.eye(len(factors.names)), 1, share)
    return [solution._replace(correlation=solution.correlation * shares) for solution in found]


def _search(
    observed: np.ndarray,
    starts: list[np.ndarray],
    free: np.ndarray,
    correlated: bool,
    n_persons: int,
) -> list[Solution]:
    size, axes = np.linalg.eigh(observed)
    observed = axes * np.maximum(size, 0.02) @ axes.T  # pairwise correlations may be indefinite
    if (free.sum(axis=1) > 1).any():
        noise = np.random.default_rng(0).normal(0, 0.3, (_RANDOM_STARTS, *free.shape))
        starts = [*starts, *free * noise]
    found = sorted(_climb(observed, np.array(starts), free, correlated), key=lambda s: -s.loglik)
    kept: list[Solution] = []
    for solution in found:
        close = n_persons * (found[0].loglik - solution.loglik) < _RIVAL_GAP
        if close and all(_apart(solution.loading, other.loading, free) for other in kept):
            kept.append(solution)
    return kept[:_MOST_SOLUTIONS]


def _apart(one: np.ndarray, other: np.ndarray, free: np.ndarray) -> bool:
    """Whether two solutions differ, after the rotation or the signs that bring them nearest."""
    left, _, right = np.linalg.svd(one.T @ other)
    turn = left @ right if free.all() else np.diag(np.sign((one * other).sum(axis=0)))
    return bool(np.abs(one @ turn - other).max() > _DISTINCT)


def turned_positive(solution: Solution, free: np.ndarray) -> Solution:
    """Return a solution with each factor turned so that most of its loadings are positive."""
    columns = zip(solution.loading.T, free.T, strict=True)
    signs = np.array([mostly_positive(column[on]) for column, on in columns])
    correlation = solution.correlation * np.outer(signs, signs)
    return Solution(free * solution.loading * signs, correlation, solution.loglik)


def _climb(
    observed: np.ndarray, loading: np.ndarray, free: np.ndarray, correlated: bool
) -> list[Solution]:
    """Return the maximum that EM (Rubin and Thayer, 1982) reaches from each start in a batch."""
    identity, variance = np.eye(free.shape[1]), np.diag(observed)[:, None]
    correlation, unique = np.tile(identity, (len(loading), 1, 1)), np.full((1, len(free), 1), 0.5)
    kinds, kind = np.unique(free, axis=0, return_inverse=True)
    both_free, loglik = kinds[:, :, None] & kinds[:, None, :], np.zeros(len(loading))
    for _ in range(_STEPS):
        weighted, before = loading / unique, loglik
        spread = np.linalg.inv(np.linalg.inv(correlation) + loading.mT @ weighted)
        cross = observed @ weighted @ spread
        square = spread + spread @ weighted.mT @ cross
        loglik = (
            np.linalg.slogdet(spread)[1]
            - np.linalg.slogdet(correlation)[1]
            - (np.log(unique) + variance / unique).sum(axis=(1, 2))
            + (weighted * cross).sum(axis=(1, 2))
        ) / 2
        inverse = np.linalg.inv(np.where(both_free, square[:, None], identity))
        loading = free * np.einsum("sjkl,sjl->sjk", inverse[:, kind], free * cross)
        unique = np.maximum(variance - (loading * cross).sum(axis=-1, keepdims=True), 0.1)
        if correlated:
            scale = np.sqrt(np.diagonal(square, axis1=1, axis2=2))[:, None]
            correlation, loading = square / (scale * scale.mT), loading * scale
        if np.abs(loglik - before).max() < _SETTLED:
            break
    found = zip(loading, correlation, loglik, strict=True)
    return [turned_positive(Solution(*solution), free) for solution in found]
