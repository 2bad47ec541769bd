"""Rules for a posterior that has been moved and scaled to be nearly standard normal.

Axes are *inner* if no item loads on two of them. Given the *outer* axes they are independent, so
each needs only a rule of its own (Gibbons and Hedeker, 1992). Up to three outer axes get a lattice,
and more get quasi-random points.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..marginal.quadrature import rule_for

MOST_LATTICE_AXES = 3

_MOST_NODES = 2**16  # outer times inner
_POINTS = 256  # at level 0
_TAIL = 0.1  # about this share of the points is spread further out, with less weight


class Tails(NamedTuple):
    """How far out a rule looks. Nodes are pulled outwards by sinh; a smaller scale pulls more."""

    reach: float  # of a lattice, before that
    scale: float
    widening: float  # of the points' distribution, so that no weight in the tails is large
    points_scale: float  # beyond their commonest radius


SHORT_TAILS = Tails(4.7, 3.0, 1.1, np.inf)  # a steep item gives the posterior one longer tail
LONG_TAILS = Tails(5.5, 2.0, 1.2, 1.4)  # where asymptotes level the likelihood off


class Nodes(NamedTuple):
    """Weights are for integrals over all of space, divided by the normal density's constant."""

    outer: np.ndarray  # axes x nodes
    weight: np.ndarray
    inner: np.ndarray
    inner_weight: np.ndarray


class NormalRule(NamedTuple):
    """A rule for the standard normal itself."""

    node: np.ndarray  # axes x nodes
    weight: np.ndarray


def normal_rule(n_axes: int, information: float, n_points: int) -> NormalRule:
    """Return a grid for a test with this much information, or past two axes at least `n_points`."""
    if n_axes <= 2:
        node, log_weight = (
            rule_for(information, 1) if n_axes == 1 else rule_for(min(information, 80))
        )
        grid = np.array(np.meshgrid(*[node] * n_axes)).reshape(n_axes, -1)
        weight = np.exp(np.sum(np.meshgrid(*[log_weight] * n_axes), axis=0)).ravel()
        kept = weight > 1e-9 * weight.max()
        return NormalRule(grid[:, kept], weight[kept] / weight[kept].sum())
    half = _sobol(n_axes, 2 ** int(np.ceil(np.log2(n_points / 2))), 0)
    half = np.linalg.solve(np.linalg.cholesky(half @ half.T / half.shape[1]), half)
    return NormalRule(np.hstack([half, -half]), np.full(2 * half.shape[1], 0.5 / half.shape[1]))


def nodes_for(
    n_outer: int,
    n_inner: int,
    tails: Tails,
    sharpness: float,
    level: float,
    shift: np.ndarray | None = None,
) -> Nodes:
    """Return a rule for so many outer and inner axes. Each level is finer than the last.

    `sharpness` is the largest spread of an item's term.

    `shift` holds a number from 0 to 1 for each outer axis and one for the inner axes. Rules with
    other shifts are as accurate, and have their nodes elsewhere.
    """
    shift = np.zeros(n_outer + 1) if shift is None else shift
    sampled = n_outer > MOST_LATTICE_AXES
    dimensions = (0 if sampled else n_outer) + (n_inner > 0)
    reach = tails.reach + 0.25 * level
    # The logistic curve's poles, at a distance of pi / sharpness, set the error.
    spacing = 1 / np.hypot(1, sharpness / 3) / 1.25**level
    spacing = max(spacing, 2 * reach / min(_MOST_NODES ** (1 / max(dimensions, 1)), 256))
    inner, inner_weight = (
        _lattice(spacing, reach, tails.scale, shift[-1:]) if n_inner else (np.zeros(1), [1.0])
    )
    if sampled:
        doublings = min(int(np.ceil(level)), int(np.log2(_MOST_NODES / _POINTS / inner.size)))
        outer, weight = _points(
            n_outer, int(_POINTS * 2.0**doublings), int(shift[0] * 2**30), tails
        )
    else:
        outer, weight = _lattice(spacing, reach, tails.scale, shift[:-1])
    return Nodes(outer, weight, inner.ravel(), np.array(inner_weight))


def _lattice(
    spacing: float, reach: float, scale: float, shift: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    steps = np.arange(-np.ceil(reach / spacing) - 1, np.ceil(reach / spacing) + 1)
    even = spacing * np.array(np.meshgrid(*(steps + s for s in shift))).reshape(len(shift), -1)
    even = even[:, (even**2).sum(axis=0) <= reach**2]
    return _normalised(*_pulled(even, 0, scale))


def _pulled(node: np.ndarray, beyond: float, scale: float) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes moved outwards from the radius `beyond`, and the Jacobian of that."""
    if scale == np.inf:
        return node, np.ones(node.shape[1])
    radius = np.linalg.norm(node, axis=0) + 1e-300
    excess = np.maximum(radius - beyond, 0) / scale
    times = 1 + scale * (np.sinh(excess) - excess) / radius
    return node * times, np.cosh(excess) * times ** (len(node) - 1)


@lru_cache(maxsize=16)
def _points(n_axes: int, size: int, seed: int, tails: Tails) -> tuple[np.ndarray, np.ndarray]:
    """Return Sobol directions in opposite pairs, at fixed quantiles of the radius.

    Turned at random, these leave only the radial rule's error, so persons' errors cancel.
    """
    from scipy.stats import chi

    points = _sobol(n_axes, size // 2, seed)
    length = np.linalg.norm(points, axis=0)
    even = (np.argsort(np.argsort(-length)) + 0.5) / len(length)
    radius = chi.isf((1 + _TAIL) * even**2 / (even + _TAIL), n_axes)
    weight = np.exp(radius**2 / 2) * even * (even + 2 * _TAIL) / (even + _TAIL) ** 2
    points *= tails.widening * radius / length
    points, jacobian = _pulled(points, 1.1 * np.sqrt(n_axes - 1), tails.points_scale)
    return _normalised(np.hstack([points, -points]), np.tile(weight * jacobian, 2))


def _sobol(n_axes: int, size: int, seed: int) -> np.ndarray:
    from scipy.stats import norm, qmc

    return norm.ppf(qmc.Sobol(n_axes, rng=seed).random(size) + 2.0**-31).T


def _normalised(node: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Make the rule exact for a normal posterior."""
    return np.ascontiguousarray(node), weight / (weight @ np.exp(-(node**2).sum(axis=0) / 2))


@lru_cache(maxsize=4)
def rotations(n_axes: int) -> np.ndarray:
    """Return a fixed set of random orthogonal matrices."""
    turn, triangle = np.linalg.qr(np.random.default_rng(0).normal(size=(1024, n_axes, n_axes)))
    return turn * np.sign(np.diagonal(triangle, axis1=1, axis2=2))[:, None]
