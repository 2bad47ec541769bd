"""Linear factor analysis of the item correlations, as a start for models with several factors."""

from typing import NamedTuple

import numpy as np

from .association import Association, mostly_positive
from .factors import Factors

_STEPS = 200
_RANDOM_STARTS = 6
_MOST_SOLUTIONS = 3
_DISTINCT = 0.15  # in some loading
_RIVAL_GAP = 40.0  # in log-likelihood; the linear model ranks its maxima only roughly


class Solution(NamedTuple):
    loading: np.ndarray
    correlation: np.ndarray
    loglik: float  # a person


def solutions(association: Association, factors: Factors, n_persons: int) -> list[Solution]:
    """The best distinct maxima, best first, with each factor's loadings mostly positive."""
    size, axes = np.linalg.eigh(association.correlation)
    observed = axes * np.maximum(size, 0.02) @ axes.T  # pairwise correlations may be indefinite
    starts = [_first_start(association, observed, factors)]
    if not factors.anchors and (factors.free.sum(axis=1) > 1).any():
        rng = np.random.default_rng(0)
        for _ in range(_RANDOM_STARTS):
            starts.append(factors.free * rng.normal(0, 0.3, factors.free.shape))
    found = sorted((_climb(observed, start, factors) for start in starts), key=lambda s: -s.loglik)
    kept: list[Solution] = []
    for solution in found:
        close = n_persons * (found[0].loglik - solution.loglik) < _RIVAL_GAP
        if close and all(_apart(solution.loading, other.loading) for other in kept):
            kept.append(solution)
    return kept[:_MOST_SOLUTIONS]


def _apart(one: np.ndarray, other: np.ndarray) -> bool:
    return bool(np.abs(one * np.sign((one * other).sum(axis=0)) - other).max() > _DISTINCT)


def _first_start(association: Association, observed: np.ndarray, factors: Factors) -> np.ndarray:
    if factors.anchors:
        components = association.components(len(factors.names))
        turn = np.linalg.qr(components[list(factors.anchors)].T, mode="complete")[0]
        return factors.free * (0.8 * components @ turn + 0.01)
    loading = np.zeros(factors.free.shape)
    for factor in np.argsort(-factors.free.sum(axis=0), kind="stable"):
        items = np.flatnonzero(factors.free[:, factor])
        size, axes = np.linalg.eigh((observed - loading @ loading.T)[np.ix_(items, items)])
        loading[items, factor] = 0.8 * axes[:, -1] * np.sqrt(abs(size[-1]))
    return loading


def _climb(observed: np.ndarray, loading: np.ndarray, factors: Factors) -> Solution:
    """EM (Rubin and Thayer, 1982)."""
    free, identity = factors.free, np.eye(len(factors.names))
    correlation, unique = identity, np.full(len(observed), 0.5)
    both_free = free[:, :, None] & free[:, None, :]
    for _ in range(_STEPS):
        weighted = loading / unique[:, None]
        spread = np.linalg.inv(np.linalg.inv(correlation) + loading.T @ weighted)
        cross = observed @ weighted @ spread
        square = spread + spread @ weighted.T @ cross
        loglik = (
            np.linalg.slogdet(spread)[1]
            - np.linalg.slogdet(correlation)[1]
            - (np.log(unique) + np.diag(observed) / unique).sum()
            + (weighted * cross).sum()
        ) / 2
        loading = np.linalg.solve(np.where(both_free, square, identity), (free * cross)[..., None])
        loading = free * loading[..., 0]
        unique = np.maximum(np.diag(observed) - (loading * cross).sum(axis=1), 0.1)
        if factors.correlated:
            scale = np.sqrt(np.diag(square))
            correlation, loading = square / np.outer(scale, scale), loading * scale
    signs = np.array([mostly_positive(c[on]) for c, on in zip(loading.T, free.T, strict=True)])
    return Solution(loading * signs, correlation * np.outer(signs, signs), loglik)
