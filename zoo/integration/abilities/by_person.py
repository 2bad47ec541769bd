"""The integral with what a population needs of each person: their moments, and their scores."""

import numpy as np
from numba import uint64

from ...items.curves import Curves
from ...items.kernels import zeros_like
from ...runtime.compiled import cached_kernel, leaf
from .laplace import KernelItems, prepare
from .posterior import (
    Integral,
    Posterior,
    add_gap_scores,
    add_person,
    empty_posterior,
    size_of,
    weigh,
)
from .rules import Nodes


@leaf
def _fill_moments(
    items: KernelItems, nodes: Nodes, at: Posterior, mean: np.ndarray, moments: np.ndarray
) -> None:
    """Fill in the mean products of a person's deviations from `mean`, and then their means.

    With inner axes the factors are independent, so the products of two axes are left at 0.
    """
    for d in range(len(mean)):
        bundle = min(d, items.n_inner)
        size, weighted = uint64(size_of(items, nodes, bundle)), at.scratch[0]
        for q in range(size):
            weighted[q] = at.mass[bundle, q] * (at.ability[d, q] - mean[d])
            moments[d, len(mean)] += weighted[q]
        for e in range(d if items.n_inner else 0, d + 1):
            product = 0.0
            for q in range(size):
                product += weighted[q] * (at.ability[e, q] - mean[e])
            moments[d, e] = moments[e, d] = product


@leaf
def _move_out(by: Curves, counts: np.ndarray, local: np.ndarray) -> None:
    """Write a gradient as items x local parameters, and set it and its counts back to zero."""
    for item in range(len(local)):
        column = 0
        for values in (by.slope[item], by.cut[item, 1:-1], by.asymptote[item], by.score[item]):
            for k in range(len(values)):
                local[item, column], values[k], column = values[k], 0.0, column + 1
        for k in range(counts.shape[1]):
            counts[item, k] = 0


@cached_kernel
def integrate_by_person(integral: Integral, apart: bool) -> tuple[np.ndarray, ...]:
    """Return each person's log-likelihood, their moments, and the gradient by the items.

    The moments are persons x axes x (axes + 1); see `_fill_moments`. The gradient is that of
    ``frequency @ loglik``, as 1 x items x local parameters, or with `apart` one for each person.
    """
    curves, bundle, cells, nodes, frame, frequency = integral
    n_items, n_axes = curves.slope.shape
    items = prepare(curves, bundle, n_axes - len(nodes.outer))
    at, loglik = empty_posterior(items, cells, nodes), frame.log_volume.copy()
    by, counts = zeros_like(curves), np.zeros(items.upper.shape)
    width = n_axes + curves.cut.shape[1] - 2 + curves.asymptote.shape[1] + curves.score.shape[1]
    local = np.zeros((len(loglik) if apart else 1, n_items, width))
    moments = np.zeros((len(loglik), n_axes, n_axes + 1))
    for i in range(len(loglik)):
        loglik[i] += weigh(
            items, cells, i, nodes, frame.centre[i], frame.root[i], frame.mean[i], at
        )
        _fill_moments(items, nodes, at, frame.mean[i], moments[i])
        if len(frequency):
            add_person(items, cells, i, nodes, frequency[i], at, counts, by)
        if len(frequency) and (apart or i == len(loglik) - 1):
            add_gap_scores(curves, counts, by.cut)
            _move_out(by, counts, local[i if apart else 0])
    return loglik, moments, local
