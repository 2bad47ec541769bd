"""The observed information about the local parameters: complete less missing (Louis, 1982)."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numba import uint64

from ...items.interpolation import fill
from ...items.kernels import range_of, rises
from ...runtime.arithmetic import dot, total_of
from ...runtime.compiled import cached_kernel, leaf
from ...runtime.cores import chunks
from .laplace import CUSTOM, SOFTMAX, WITH_ASYMPTOTES, KernelItems, prepare
from .posterior import Integral, Posterior, empty_posterior, size_of, weigh
from .softmax import between_categories, differentiate, fill_categories

_CHUNK_VALUES = 2**20
_NOTHING = -2


class Deviations(NamedTuple):
    """Weighted deviations of complete scores, as parameters x persons x nodes.

    Their products sum to the missing information.
    """

    between: np.ndarray  # of the mean at each outer node, from the person's mean
    within: np.ndarray  # from the mean at the outer node; independent between bundles
    mean: np.ndarray  # parameters x persons


def local_information(
    integral: Integral, design: np.ndarray, moves: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the information matrix of the parameters that `moves` marks, and persons' scores.

    `moves` has a row of local parameters for each item, and then one for each column of `design`,
    with its coefficients in the priors' means on the axes.
    """
    curves, bundle, _, nodes, frame, frequency = integral
    n_inner, n_items = curves.slope.shape[1] - len(nodes.outer), len(bundle)
    column, axis = np.nonzero(moves[n_items:])
    # The complete score by a prior's mean is the ability, which is taken as one more item's.
    item, k = np.nonzero(marked := np.vstack([moves[:n_items], moves[n_items:].any(axis=0)]))
    bundles = np.where(item < n_items, np.append(bundle, 0)[item], np.minimum(k, n_inner))
    order, row = np.argsort(bundles, kind="stable"), np.full(marked.shape, -1)
    row[item[order], k[order]] = np.arange(len(item))
    edges = np.searchsorted(bundles[order], np.arange(n_inner + 1))
    blocks, missing = np.zeros((*marked.shape, marked.shape[1])), np.zeros((len(item), len(item)))
    scores = np.zeros((len(item), len(frequency)))
    with_axis = {d: np.zeros(scores.shape) for d in np.unique(axis)}  # each person's covariances
    n_nodes = len(nodes.weight), len(nodes.weight) * len(nodes.inner)
    size = max(1, _CHUNK_VALUES // (len(item) * n_nodes[1]), 1024 // n_nodes[1])
    for span in chunks(len(frequency), size):
        n_persons = span.stop - span.start
        found = Deviations(
            np.zeros((len(item), n_persons, n_nodes[0])),
            np.zeros((edges[-1], n_persons, n_nodes[1])),
            np.zeros((len(item), n_persons)),
        )
        _accumulate(integral.between(span), row, blocks, found)
        scores[:, span] = found.mean
        inner = [(found.within, slice(*ends)) for ends in pairwise(edges)]
        for values, run in [(found.between, slice(0, len(item))), *inner]:
            flat = values[run].reshape(run.stop - run.start, values[0].size)
            missing[run, run] += flat @ flat.T
            for d, sums in with_axis.items():
                if run.start <= row[-1, d] < run.stop:
                    sums[run, span] += np.einsum("iq,riq->ri", values[row[-1, d]], values[run])

    item, k = np.nonzero(moves[:n_items])
    blocks += np.tril(blocks, -1).mT
    rows, count = np.append(row[item, k], row[-1, axis]), len(item)
    times = np.hstack([np.ones((len(design), count)), design[:, column]])
    information = -missing[np.ix_(rows, rows)]
    information[:count, :count] += np.where(
        item[:, None] == item, blocks[item[:, None], k[:, None], k], 0
    )
    for d, sums in with_axis.items():
        sums[row[-1, d]] -= frequency  # the complete information of a mean
        scores[row[-1, d]] -= frame.mean[:, d]
        at = count + np.flatnonzero(axis == d)
        information[at] = -times[:, at].T @ (sums[rows].T * times)
    information[:count, count:] = information[count:, :count].T
    return information, scores[rows].T * times


@leaf
def _deviate(
    score: np.ndarray, at: Posterior, roots: np.ndarray, b: int, found: Deviations, r: int, i: int
) -> None:
    """Fill in parameter `r` of person `i` from their complete score on the nodes of bundle `b`.

    `roots` has the roots of the person's weighted masses.
    """
    mass, between = at.mass[b, : len(score)], found.between[r, i]
    n_nodes, mean = uint64(len(between)), dot(mass, score)
    found.mean[r, i] = mean
    if len(mass) == len(between):
        for q in range(n_nodes):
            between[q] = roots[-1, q] * (score[q] - mean)
        return
    for q in range(n_nodes):
        given = 0.0
        for node in range(q, uint64(len(mass)), n_nodes):
            given += mass[node] * score[node]
        given /= at.mass[-1, q] + 1e-300
        between[q] = roots[-1, q] * (given - mean)
        for node in range(q, uint64(len(mass)), n_nodes):
            found.within[r, i, node] = roots[b, node] * (score[node] - given)


@leaf
def _differentiate(at: Posterior, cell: int, side: int, size: int) -> None:
    """Put in `scratch` the derivative of a cell's log probability by the term (side -1), the upper
    cut (0) or the lower (1), and then minus the derivative of that by the term."""
    passing, exceeding = at.passing[cell], at.exceeding[cell]
    score, weight = at.scratch[0], at.scratch[1]
    upper, lower = 1.0 * (side != 1), 1.0 * (side != 0)
    for q in range(uint64(size)):
        score[q] = upper * (1 - passing[q]) - lower * exceeding[q]
        weight[q] = upper * passing[q] * (1 - passing[q]) + lower * exceeding[q] * (
            1 - exceeding[q]
        )


@leaf
def _differentiate_binary(at: Posterior, cell: int, side: int, size: int, span: float) -> None:
    """Do as `_differentiate` does for an item with asymptotes, whose sides are 2 and 3."""
    passing, inverse = at.passing[cell], at.exceeding[cell]
    score, weight = at.scratch[0], at.scratch[1]
    logit, guessing, ceiling = 1.0 * (side < 2), 1.0 * (side == 2), 1.0 * (side == 3)
    for q in range(uint64(size)):
        by_logit, by_guessing, by_ceiling = rises(passing[q], span)
        score[q] = inverse[q] * (logit * by_logit + guessing * by_guessing + ceiling * by_ceiling)
        curvature = logit * span * (by_guessing - by_ceiling) - guessing + ceiling
        weight[q] = inverse[q] * (score[q] * by_logit - curvature * by_guessing * by_ceiling)


@leaf
def _add_to_asymptotes(
    at: Posterior,
    cell: int,
    k: int,
    first: int,
    cut: int,
    mass: np.ndarray,
    times: float,
    block: np.ndarray,
) -> None:
    """Add the complete information between asymptote `k` and the item's `cut` and asymptotes.

    All three are places among the local parameters, and the guessing value's is `first`.
    """
    passing, inverse = at.passing[cell], at.exceeding[cell]
    score, product = at.scratch[0], at.scratch[2, : len(mass)]
    block[k, cut] += total_of(at.scratch[1, : len(mass)])
    for q in range(uint64(len(mass))):
        product[q] = times * mass[q] * score[q] * inverse[q]
    if k > first:
        block[k, k] += dot(product, passing)
    for q in range(uint64(len(mass))):
        product[q] *= 1 - passing[q]
    block[k, first] += total_of(product)


@leaf
def _side(items: KernelItems, item: int, code: int, k: int) -> int:
    """Return what local parameter `k` is to a response, or `_NOTHING` if it plays no part.

    -1 is a slope. For a cumulative item, 0 and 1 are the cuts above and below, and 2 and 3 the
    asymptotes. For a softmax item, it is twice the category for its cut, plus 1 for its score.
    For a custom item, it is the place among its values.
    """
    n_cuts, n_asymptotes = items.curves.cut.shape[1] - 2, items.curves.asymptote.shape[1]
    k -= items.curves.slope.shape[1]
    if k < 0:
        return -1
    if items.kernel[item] == CUSTOM:
        k -= n_cuts + n_asymptotes + items.curves.score.shape[1]
        return k if k >= 0 else _NOTHING
    if k >= n_cuts + n_asymptotes:
        return 2 * (k - n_cuts - n_asymptotes) + 1
    if items.kernel[item] == SOFTMAX:
        return 2 * (k + 1)
    if k >= n_cuts:
        return 2 + k - n_cuts
    return k + 1 - code if code <= k + 1 <= code + 1 else _NOTHING


@cached_kernel
def _accumulate(integral: Integral, row: np.ndarray, blocks: np.ndarray, found: Deviations) -> None:
    """Add each item's complete information to the lower triangle of `blocks`, and fill `found`."""
    curves, bundle, cells, nodes = integral[:4]
    items = prepare(curves, bundle, curves.slope.shape[1] - len(nodes.outer))
    at = empty_posterior(items, cells, nodes)
    _add_persons(items, integral, (at, np.empty(at.mass.shape)), row, blocks, found)


@leaf
def _add_persons(
    items: KernelItems,
    integral: Integral,
    work: tuple[Posterior, np.ndarray],
    row: np.ndarray,
    blocks: np.ndarray,
    found: Deviations,
) -> None:
    (curves, bundle, cells, nodes, frame, frequency), (at, roots) = integral, work
    n_axes = len(at.ability)
    for i in range(len(frequency)):
        weigh(items, cells, i, nodes, frame.centre[i], frame.root[i], frame.mean[i], at)
        for b in range(len(roots)):
            for q in range(size_of(items, nodes, b)):
                roots[b, q] = np.sqrt(frequency[i] * at.mass[b, q])
        for d in range(n_axes):
            if row[-1, d] >= 0:
                b = min(d, items.n_inner)
                _deviate(
                    at.ability[d, : size_of(items, nodes, b)], at, roots, b, found, row[-1, d], i
                )
        for cell in range(cells.start[i + 1] - cells.start[i]):
            item, code = cells.item[cells.start[i] + cell], cells.code[cells.start[i] + cell]
            b, block, times = bundle[item], blocks[item], frequency[i]
            size = size_of(items, nodes, b)
            mass, score, weight = at.mass[b, :size], at.scratch[0, :size], at.scratch[1, :size]
            kernel, term = items.kernel[item], at.passing[cell, :size]
            share = 1 / np.expm1(curves.cut[item, code] - curves.cut[item, code + 1])
            if kernel == SOFTMAX:
                fill_categories(curves, item, code, term, at.exceeding[cell, :size], at.each)
            for k in range(row.shape[1]):
                side = _side(items, item, code, k)
                if side == _NOTHING or row[item, k] < 0:
                    continue
                if kernel == SOFTMAX:
                    on_score = side % 2 == 1
                    differentiate(
                        curves, item, code, side // 2, on_score, term, at.each, at.scratch
                    )
                elif kernel == CUSTOM:
                    value = max(side, 0)
                    fill(score, items.first, (item, value, code), term, curves.cut[item, 0])
                    fill(weight, items.second, (item, value, 0, code), term, curves.cut[item, 0])
                elif kernel == WITH_ASYMPTOTES:
                    _differentiate_binary(at, cell, side, size, range_of(curves, item, code)[1])
                else:
                    _differentiate(at, cell, side, size)
                if side < 0:
                    ability = at.ability[k]
                    for q in range(uint64(size)):
                        score[q] *= ability[q]
                        weight[q] *= ability[q]
                for q in range(uint64(size)):
                    weight[q] *= times * mass[q]
                _deviate(score, at, roots, b, found, row[item, k], i)
                for d in range(min(k + 1, n_axes)):
                    if row[item, d] >= 0:
                        block[k, d] += dot(weight, at.ability[d])
                if kernel == SOFTMAX:
                    for j in range(n_axes, k + 1):
                        if row[item, j] >= 0:
                            other = _side(items, item, code, j)
                            pair, power = (side // 2, other // 2), side % 2 + other % 2
                            found_here = between_categories(*pair, power, term, mass, at.each)
                            block[k, j] += times * found_here
                elif kernel == CUSTOM:
                    for j in range(1, side + 1):
                        fill(weight, items.second, (item, side, j, code), term, curves.cut[item, 0])
                        block[k, k - side + j] += times * dot(mass, weight)
                elif side > 1:
                    _add_to_asymptotes(at, cell, k, k + 2 - side, n_axes, mass, times, block)
                elif side >= 0:
                    block[k, k] += total_of(weight)
                    found.mean[row[item, k], i] += -share if side else share
            if share and kernel < SOFTMAX:
                above, curvature = n_axes + code - 1, times * share * (1 + share)
                block[above, above] += curvature
                block[above + 1, above + 1] += curvature
                block[above + 1, above] -= curvature
