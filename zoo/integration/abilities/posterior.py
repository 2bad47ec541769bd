"""One person's posterior on a rule, and the likelihood and gradient that follow from it.

The items of one inner axis form a *bundle*, and those with none form the last. An inner bundle's
nodes are all pairs of an inner and an outer node, with the outer running fastest.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from ...data.responses import Cells
from ...items.curves import Curves
from ...items.interpolation import Tabulated, fill
from ...items.kernels import between, is_softmax, odds, range_of, rises, zeros_like
from ...runtime.arithmetic import LARGEST_TERM, dot, exp, total_of
from ...runtime.compiled import cached_kernel, inlined, leaf, part
from .laplace import (
    CUSTOM,
    PLAIN_CUTS,
    SOFTMAX,
    WITH_ASYMPTOTES,
    Frame,
    KernelItems,
    prepare,
    response,
    term_at,
)
from .rules import Nodes

_LARGEST_FACTOR = float(np.exp(LARGEST_TERM))


class Integral(NamedTuple):
    curves: Curves | Tabulated
    bundle: np.ndarray  # per item
    cells: Cells
    nodes: Nodes
    frame: Frame
    frequency: np.ndarray  # per person

    def between(self, span: slice) -> "Integral":
        """Return the part of the integral that covers a run of persons."""
        return self._replace(
            cells=self.cells.between(span.start, span.stop),
            frame=Frame(*(array[span] for array in self.frame)),
            frequency=self.frequency[span],
        )


class Posterior(NamedTuple):
    """Work space, with one column a node.

    With asymptotes, `passing` is the expit of the item's logit, and `exceeding` the derivative of
    the response's log probability by the probability of a 1. For a softmax or custom item,
    `passing` is the term and `exceeding` the response's probability, or for the latter its log.
    """

    ability: np.ndarray  # by axis
    mass: np.ndarray  # by bundle: each row sums to 1
    passing: np.ndarray  # by the person's cells: expit of the upper logit
    exceeding: np.ndarray  # and of the lower
    base: np.ndarray  # by axis: the ability where the inner node is 0
    total: np.ndarray  # by bundle: the sum over inner nodes
    scratch: np.ndarray


@part
def empty_posterior(items: KernelItems, cells: Cells, nodes: Nodes) -> Posterior:
    longest, n_axes, n_outer = 0, items.curves.slope.shape[1], len(nodes.weight)
    for person in range(len(cells.start) - 1):
        longest = max(longest, cells.start[person + 1] - cells.start[person])
    size = n_outer * len(nodes.inner)
    return Posterior(
        np.empty((n_axes, size)),
        np.empty((items.n_inner + 1, size)),
        np.empty((longest, size)),
        np.empty((longest, size)),
        np.empty((n_axes, n_outer)),
        np.empty((items.n_inner + 1, n_outer)),
        np.empty((3, size)),
    )


@leaf
def size_of(items: KernelItems, nodes: Nodes, bundle: int) -> int:
    return len(nodes.weight) * (len(nodes.inner) if bundle < items.n_inner else 1)


@inlined
def _place(
    items: KernelItems,
    nodes: Nodes,
    centre: np.ndarray,
    root: np.ndarray,
    mean: np.ndarray,
    at: Posterior,
) -> None:
    """Lay the rule on the person, and start each mass as weight times prior."""
    n_inner, n_nodes = items.n_inner, uint64(len(nodes.weight))
    squares = at.scratch[0]
    for q in range(n_nodes):
        squares[q] = 0
    for d in range(len(centre)):
        base, ability, middle, prior = at.base[d], at.ability[d], centre[d], mean[d]
        for q in range(n_nodes):
            base[q] = middle
        for e in range(n_inner, len(centre)):
            scale, node = root[d, e], nodes.outer[e - n_inner]
            for q in range(n_nodes):
                base[q] += scale * node[q]
        for s in range(len(nodes.inner)):
            first, offset = uint64(s) * n_nodes, root[d, d] * nodes.inner[s] * (d < n_inner)
            for q in range(n_nodes):
                ability[first + q] = base[q] + offset
                at.scratch[1, first + q] = nodes.inner_weight[s]
        if d < n_inner:
            mass, weight = at.mass[d], at.scratch[1]
            for q in range(len(mass)):
                mass[q] = weight[q] * exp(((middle - prior) ** 2 - (ability[q] - prior) ** 2) / 2)
        else:
            for q in range(n_nodes):
                squares[q] += (middle - prior) ** 2 - (base[q] - prior) ** 2
    mass = at.mass[n_inner]
    for q in range(n_nodes):
        mass[q] = nodes.weight[q] * exp(squares[q] / 2)


@inlined
def _factors(
    items: KernelItems, item: int, nodes: Nodes, root: np.ndarray, at: Posterior, factor: np.ndarray
) -> None:
    """Fill `factor` with exp(-term) at the bundle's nodes, or if not cumulative with the term."""
    n_nodes, bundle = uint64(len(nodes.weight)), items.bundle[item]
    outer, inner = at.scratch[0], at.scratch[1]
    for q in range(n_nodes):
        outer[q] = 0
    for d in range(len(root)):
        slope = items.curves.slope[item, d]
        if slope:
            base = at.base[d]
            for q in range(n_nodes):
                outer[q] -= slope * base[q]
    is_inner = bundle < items.n_inner
    scale = items.curves.slope[item, bundle] * root[bundle, bundle] if is_inner else 0.0
    if items.kernel[item] >= SOFTMAX:
        for s in range(uint64(len(nodes.inner) if is_inner else 1)):
            for q in range(n_nodes):
                factor[s * n_nodes + q] = scale * nodes.inner[s] - outer[q]
        return
    if not is_inner:
        for q in range(n_nodes):
            factor[q] = exp(outer[q])
        return
    for q in range(n_nodes):
        outer[q] = exp(outer[q])
    for s in range(len(nodes.inner)):
        inner[s] = exp(-scale * nodes.inner[s])
    for s in range(uint64(len(nodes.inner))):
        times = inner[s]
        for q in range(n_nodes):
            factor[s * n_nodes + q] = min(outer[q] * times, _LARGEST_FACTOR)


@leaf
def weigh(
    items: KernelItems,
    cells: Cells,
    person: int,
    nodes: Nodes,
    centre: np.ndarray,
    root: np.ndarray,
    mean: np.ndarray,
    at: Posterior,
) -> float:
    """Fill `at`, and return the person's log-likelihood less the frame's log volume."""
    _place(items, nodes, centre, root, mean, at)
    # Each factor is divided by its value at the centre, so that long tests do not underflow.
    loglik, first = 0.0, cells.start[person]
    for d in range(len(mean)):
        loglik -= (centre[d] - mean[d]) ** 2 / 2
    for cell in range(first, cells.start[person + 1]):
        item, code = cells.item[cell], cells.code[cell]
        upper, lower = items.upper[item, code], items.lower[item, code]
        central = response(items, item, code, term_at(items, item, centre))[0]
        loglik += np.log(central) + items.log_gap[item, code]
        passing, exceeding = at.passing[cell - first], at.exceeding[cell - first]
        _factors(items, item, nodes, root, at, passing)
        mass, scale = at.mass[items.bundle[item]], 1 / central
        size, sign = uint64(size_of(items, nodes, items.bundle[item])), 2.0 * code - 1
        if items.kernel[item] == SOFTMAX:
            for q in range(size):
                exceeding[q] = 0
            for k in range(items.curves.score.shape[1]):
                for q in range(size if items.curves.cut[item, k] > -np.inf else uint64(0)):
                    exceeding[q] += odds(items.curves, item, k, code, passing[q])
            for q in range(size):
                exceeding[q] = 1 / exceeding[q]
                mass[q] *= exceeding[q] * scale
        elif items.kernel[item] == CUSTOM:
            fill(exceeding[:size], items.log_prob, (item, code), passing, items.curves.cut[item, 0])
            for q in range(size):
                mass[q] *= exp(exceeding[q]) * scale
        elif items.kernel[item] == WITH_ASYMPTOTES:
            floor, span = range_of(items.curves, item, code)
            for q in range(size):
                above, below, density = between(passing[q], upper, lower)
                prob = floor + span * density
                passing[q], exceeding[q] = above if sign > 0 else below, sign / prob
                mass[q] *= prob * scale
        else:
            for q in range(size):
                passing[q], exceeding[q], density = between(passing[q], upper, lower)
                mass[q] *= density * scale

    n_nodes, n_inner = uint64(len(nodes.weight)), items.n_inner
    outer, likelihood = at.mass[n_inner], 0.0
    for bundle in range(n_inner):
        mass, total = at.mass[bundle], at.total[bundle]
        for q in range(n_nodes):
            total[q] = 1e-300
        for s in range(uint64(len(nodes.inner))):
            for q in range(n_nodes):
                total[q] += mass[s * n_nodes + q]
        for q in range(n_nodes):
            outer[q] *= total[q]
    for q in range(n_nodes):
        likelihood += outer[q]
    for q in range(n_nodes):
        outer[q] /= likelihood
    for bundle in range(n_inner):
        mass, share = at.mass[bundle], at.total[bundle]
        for q in range(n_nodes):
            share[q] = outer[q] / share[q]
        for s in range(uint64(len(nodes.inner))):
            for q in range(n_nodes):
                mass[s * n_nodes + q] *= share[q]
    return loglik + np.log(likelihood)


@leaf
def add_gap_scores(curves: Curves, counts: np.ndarray, by_cut: np.ndarray) -> None:
    """Add the gradient of the factors 1 - exp(l - u), given the responses in each category."""
    for item in range(len(counts)):
        for k in range(counts.shape[1]):
            if counts[item, k] and not is_softmax(curves, item):
                score = counts[item, k] / np.expm1(curves.cut[item, k] - curves.cut[item, k + 1])
                by_cut[item, k] += score
                by_cut[item, k + 1] -= score


@inlined
def _add_scores(
    items: KernelItems,
    item: int,
    code: int,
    row: int,
    times: float,
    at: Posterior,
    size: int,
    by: Curves,
) -> None:
    """Add a cell's gradient by the cuts and asymptotes; leave that by its term in `scratch`."""
    mass, score = at.mass[items.bundle[item], :size], at.scratch[0, :size]
    passing, exceeding = at.passing[row], at.exceeding[row]
    weighted, rise = at.scratch[1, :size], at.scratch[2]
    if items.kernel[item] == SOFTMAX:  # a logit's derivative is its indicator less its probability
        for q in range(uint64(size)):
            score[q] = 0
        for k in range(items.curves.score.shape[1]):
            gap = items.curves.score[item, k] - items.curves.score[item, code]
            for q in range(uint64(size)):
                chance = exceeding[q] * odds(items.curves, item, k, code, passing[q])
                weighted[q] = mass[q] * ((k == code) - chance)
                score[q] += gap * weighted[q]
            by.cut[item, k] += times * total_of(weighted)
            by.score[item, k] += times * dot(weighted, passing)
        return
    if items.kernel[item] == CUSTOM:  # the first value is a constant in the term, so it comes last
        for value in range(by.score.shape[1] - items.curves.score.shape[1] - 1, -1, -1):
            fill(score, items.first, (item, value, code), passing, items.curves.cut[item, 0])
            for q in range(uint64(size)):
                score[q] *= mass[q]
            by.score[item, items.curves.score.shape[1] + value] += times * total_of(score)
        return
    if items.kernel[item] == PLAIN_CUTS:
        for q in range(uint64(size)):
            score[q] = mass[q] * (1 - passing[q] - exceeding[q])
        if items.upper[item, code]:
            by.cut[item, code] += times * (1 - dot(mass, passing))
        if items.lower[item, code]:
            by.cut[item, code + 1] -= times * dot(mass, exceeding)
        return
    span = range_of(items.curves, item, code)[1]
    for q in range(uint64(size)):
        weighted[q] = mass[q] * exceeding[q]
        rise[q] = rises(passing[q], span)[0]
        score[q] = weighted[q] * rise[q]
    by.cut[item, 1] += times * dot(weighted, rise)
    whole, by_ceiling = dot(mass, exceeding), dot(weighted, passing)
    for k in range(by.asymptote.shape[1]):
        by.asymptote[item, k] += times * (by_ceiling if k else whole - by_ceiling)


@cached_kernel
def integrate(integral: Integral) -> tuple[np.ndarray, Curves, np.ndarray]:
    """Return each person's log-likelihood, and the gradient of ``frequency @ loglik``: by the
    curves, and by the persons x axes means of their priors. An empty `frequency` skips that.

    The gradient by the values of custom items follows that by the scores.
    """
    curves, bundle, cells, nodes, frame, _ = integral
    items = prepare(curves, bundle, curves.slope.shape[1] - len(nodes.outer))
    at, loglik = empty_posterior(items, cells, nodes), frame.log_volume.copy()
    slope, cut, asymptote, score = zeros_like(items.curves)
    score = np.zeros((len(score), score.shape[1] + getattr(curves, "first", score[:, :0]).shape[1]))
    by, counts = Curves(slope, cut, asymptote, score), np.zeros(items.upper.shape)
    by_mean = np.zeros((len(loglik), len(at.ability)))
    _add_persons(items, integral, at, counts, (loglik, by, by_mean))
    add_gap_scores(items.curves, counts, by.cut)
    return loglik, by, by_mean


@leaf
def _add_persons(
    items: KernelItems, integral: Integral, at: Posterior, counts: np.ndarray, found: Any
) -> None:
    """Fill in what `integrate` returns, and add up the responses in `counts`."""
    (_, _, cells, nodes, frame, frequency), (loglik, by, by_mean) = integral, found
    for i in range(len(loglik)):
        mean = frame.mean[i]
        loglik[i] += weigh(items, cells, i, nodes, frame.centre[i], frame.root[i], mean, at)
        if not len(frequency):
            continue
        for row in range(cells.start[i + 1] - cells.start[i]):
            item, code = cells.item[cells.start[i] + row], cells.code[cells.start[i] + row]
            size = size_of(items, nodes, items.bundle[item])
            counts[item, code] += frequency[i]
            _add_scores(items, item, code, row, frequency[i], at, size, by)
            for d in range(len(mean)):
                if d >= items.n_inner or d == items.bundle[item]:
                    by.slope[item, d] += frequency[i] * dot(at.scratch[0, :size], at.ability[d])
        for d in range(len(mean)):
            bundle = min(d, items.n_inner)
            mass = at.mass[bundle, : size_of(items, nodes, bundle)]
            by_mean[i, d] = frequency[i] * (dot(mass, at.ability[d]) - mean[d])
