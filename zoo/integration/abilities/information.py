"""The observed information about the local parameters: complete less missing (Louis, 1982)."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from ...items.curves import Curves
from ...items.interpolation import fill
from ...items.kernels import odds
from ...runtime.arithmetic import dot
from ...runtime.compiled import cached_kernel, inlined, leaf
from ...runtime.cores import chunks
from .laplace import CUSTOM, SOFTMAX, WITH_ASYMPTOTES, KernelItems, prepare
from .posterior import Integral, Posterior, empty_posterior, size_of, weigh
from .runs import Outcomes, Run, empty_run, fill_derivatives, outcomes_of

_CHUNK_VALUES = 2**20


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
    outcomes = outcomes_of(Curves(*curves[:4]))
    place = _places(curves, outcomes.is_softmax, moves[:n_items])
    for span in chunks(len(frequency), size):
        n_persons = span.stop - span.start
        found = Deviations(
            np.zeros((len(item), n_persons, n_nodes[0])),
            np.zeros((edges[-1], n_persons, n_nodes[1])),
            np.zeros((len(item), n_persons)),
        )
        _accumulate(integral.between(span), outcomes, (row, place, blocks), found)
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


def _places(curves: Any, is_softmax: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Return, by item, category and local parameter, the row of a `Run`'s derivatives, or -1 if
    the parameter plays no part. Slopes have the term's row, and a custom item's values follow it.
    """
    shape = (np.arange(moves.shape[1]) + 1 - curves.slope.shape[1]).clip(0)
    code = np.arange(curves.cut.shape[1] - 1)[:, None]
    value = shape - len(code) - curves.asymptote.shape[1] - curves.score.shape[1]
    # A cumulative response depends only on the cuts beside it, which count as the first two.
    near = np.where((shape == code) | (shape == code + 1), shape - (code - 1).clip(0), -1)
    place = np.where((shape > 0) & (shape < len(code)) & ~is_softmax[:, None, None], near, shape)
    place[getattr(curves, "is_custom", [])] = np.where(shape, value.clip(-1), 0)
    return np.where(moves[:, None], place, -1)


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
def _repeat(value: float, target: np.ndarray, size: int) -> None:
    """Do ``target[:size] = value``, which Numba does not vectorise."""
    for q in range(uint64(size)):
        target[q] = value


@inlined
def _differentiate(
    items: KernelItems, outcomes: Outcomes, item: int, code: int, place: np.ndarray, work: tuple
) -> None:
    """Fill the rows `place` of a run's derivatives, for one of a person's cells at their nodes."""
    (at, run, cell, size), curves, last = work, items.curves, 0
    for a in place:
        last = max(last, a)
    kernel, term, passing = items.kernel[item], run.term[:size], at.passing[cell, :size]
    if kernel == CUSTOM:
        shift = curves.cut[item, 0]
        for a in range(last + 1):
            fill(run.first[a, :size], items.first, (item, a, code), passing, shift)
            for b in range(a + 1):
                fill(run.second[a, b, :size], items.second, (item, a, b, code), passing, shift)
        return
    parts, prob, exceeding = run.parts, run.prob, at.exceeding[cell]
    _repeat(float(code if kernel == SOFTMAX else min(code, 1)), run.code, size)
    for k in range(
        1 if kernel == SOFTMAX else 2, len(outcomes.fixed), 2
    ):  # derivatives need no more
        _repeat(outcomes.fixed[k, item * items.upper.shape[1] + code], run.fixed[k], size)
    if kernel == SOFTMAX:
        for q in range(uint64(size)):
            term[q], prob[q] = passing[q], exceeding[q]
        for k in range(curves.score.shape[1]):
            for q in range(uint64(size)):
                parts[k, q] = odds(curves, item, k, code, passing[q])
    elif kernel == WITH_ASYMPTOTES:
        for q in range(uint64(size)):
            parts[0, q], parts[1, q] = (passing[q], 0.0) if code else (1.0, passing[q])
        for q in range(uint64(size)):
            parts[2, q], prob[q] = parts[0, q] - parts[1, q], 1 / abs(exceeding[q])
    else:
        for q in range(uint64(size)):
            parts[0, q], parts[1, q] = passing[q], exceeding[q]
        for q in range(uint64(size if curves.asymptote.shape[1] else 0)):
            parts[2, q] = prob[q] = 1  # so that the step through asymptotes changes nothing
    fill_derivatives(curves, run, size, kernel == SOFTMAX, last)


@cached_kernel
def _accumulate(integral: Integral, outcomes: Outcomes, by_item: tuple, found: Deviations) -> None:
    """Fill `found`. `by_item` has the local parameters' rows in that, their `_places`, and the
    blocks to whose lower triangles each item's complete information is added."""
    curves, bundle, cells, nodes = integral[:4]
    items = prepare(curves, bundle, curves.slope.shape[1] - len(nodes.outer))
    at = empty_posterior(items, cells, nodes)
    run = empty_run(outcomes, by_item[0].shape[1] - len(at.ability), at.mass.shape[1])
    work = at, run, np.empty(at.mass.shape), np.ones(at.mass.shape[1])
    _add_persons(items, outcomes, integral, work, by_item, found)


@leaf
def _add_persons(
    items: KernelItems,
    outcomes: Outcomes,
    integral: Integral,
    work: tuple[Posterior, Run, np.ndarray, np.ndarray],
    by_item: tuple,
    found: Deviations,
) -> None:
    (_, bundle, cells, nodes, frame, frequency), (at, run, roots, ones) = integral, work
    (row, places, blocks), n_axes = by_item, len(at.ability)
    for i in range(len(frequency)):
        weigh(items, cells, i, nodes, frame.centre[i], frame.root[i], frame.mean[i], at)
        for b in range(len(roots)):
            for q in range(size_of(items, nodes, b)):
                roots[b, q] = np.sqrt(frequency[i] * at.mass[b, q])
        for d in range(n_axes):
            if row[-1, d] >= 0:
                b = min(d, items.n_inner)
                ability = at.ability[d, : size_of(items, nodes, b)]
                _deviate(ability, at, roots, b, found, row[-1, d], i)
        for cell in range(cells.start[i + 1] - cells.start[i]):
            item, code = cells.item[cells.start[i] + cell], cells.code[cells.start[i] + cell]
            b, place, size = bundle[item], places[item, code], size_of(items, nodes, bundle[item])
            _differentiate(items, outcomes, item, code, place, (at, run, cell, size))
            mass, score, weight = at.mass[b], at.scratch[0, :size], at.scratch[1, :size]
            for k in range(len(place)):
                if place[k] < 0:
                    continue
                # A derivative by a slope is that by the term times the ability.
                first, times = run.first[place[k]], at.ability[k] if k < n_axes else ones
                for q in range(uint64(size)):
                    score[q] = first[q] * times[q]
                _deviate(score, at, roots, b, found, row[item, k], i)
                ready = -1  # the row whose second derivatives are in `weight`
                for m in range(k + 1):
                    if place[m] > ready:
                        second, ready = run.second[place[k], place[m]], place[m]
                        for q in range(uint64(size)):
                            weight[q] = mass[q] * times[q] * second[q]
                    if place[m] >= 0:
                        other = at.ability[m] if m < n_axes else ones
                        blocks[item, k, m] += frequency[i] * dot(weight, other)
