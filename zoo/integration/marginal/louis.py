"""The observed information on one rule for all persons (Louis, 1982).

With s_j the derivative of the log probability of a person's response to item j, and E the mean
over their posterior, it is the sum over persons of

    E[s] E[s]' - (E[s_j s_k'] for two different items) - (E[P_j'' / P_j] for each item).

This module computes the first two terms.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba import uint64

from ...runtime.arithmetic import dot
from ...runtime.compiled import cached_leaf
from .kernels import add_by_outcome
from .patterns import Packed, Patterns

_CHUNK_VALUES = 2**21
_CHUNK_PATTERNS = 1024  # at least
_NEGLIGIBLE = 1e-12  # a node's posterior probability


class Chunk(NamedTuple):
    """Some patterns, with one row each."""

    first: int
    weighted: np.ndarray  # by node: the posterior times the frequency
    window: np.ndarray  # the first node that matters, and one past the last
    chosen: np.ndarray  # items x patterns: the outcome, or -1


def score_products(
    posterior_of: Callable[[int, int], np.ndarray],
    score: np.ndarray,
    packed: Packed,
    item_of: np.ndarray,
) -> np.ndarray:
    """Return the first two terms of the information, with items x slots on both sides.

    ``score[outcome, node, k]`` is the derivative of log P by slot k of the outcome's item, which is
    `item_of` it. ``posterior_of(first, stop)`` gives some patterns' posterior at each node.
    """
    n_items, width, n_patterns = int(item_of[-1]) + 1, score.shape[-1], len(packed.frequency)
    bounds = np.searchsorted(item_of, np.arange(n_items + 1))
    size = max(_CHUNK_VALUES // max(score.shape[1], n_items * width), _CHUNK_PATTERNS)
    means, pairs = np.zeros((n_items * width,) * 2), np.zeros((n_items, width) * 2)
    by_slot, earliest = _nodes_last(score), _first_items(packed.patterns, item_of)
    for first in range(0, n_patterns, size):
        stop = min(first + size, n_patterns)
        frequency = packed.frequency[first:stop]
        posterior = posterior_of(first, stop)
        chunk = _chunk(posterior, frequency, packed.patterns, item_of, first)
        everyone = np.zeros(score.shape[:2])
        _add_counts(chunk, packed.patterns, earliest, n_items, np.arange(stop - first), everyone)
        for item in range(1, n_items):
            low, high = bounds[item : item + 2]
            counts = _pair_counts(chunk, packed.patterns, earliest, item, low, high, everyone)
            own = counts[:, :low].transpose(2, 1, 0) @ score[low:high].transpose(1, 0, 2)
            block = np.add.reduceat(own.transpose(1, 2, 0) @ score[:low], bounds[:item])
            pairs[item, :, :item] += block.transpose(1, 0, 2)
        for start in range(0, len(frequency), _CHUNK_PATTERNS):
            mean = _means(chunk, by_slot, frequency, start, start + _CHUNK_PATTERNS)
            means += mean.T @ mean
    return means - pairs.reshape(means.shape) - pairs.reshape(means.shape).T


def mean_scores(
    posterior: np.ndarray, score: np.ndarray, patterns: Patterns, item_of: np.ndarray, first: int
) -> np.ndarray:
    """Return the score vectors (patterns x items' slots) of the patterns from `first` on."""
    if not score.size:
        return np.zeros((len(posterior), 0))
    ones = np.ones(len(posterior))
    chunk = _chunk(posterior, ones, patterns, item_of, first)
    return _means(chunk, _nodes_last(score), ones, 0, len(ones))


def _nodes_last(score: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(score.transpose(0, 2, 1))


def _chunk(
    posterior: np.ndarray,
    frequency: np.ndarray,
    patterns: Patterns,
    item_of: np.ndarray,
    first: int,
) -> Chunk:
    """Return the patterns from `first` on, whose posteriors (patterns x nodes) are given."""
    window = np.empty((len(posterior), 2), np.uint64)
    chosen = np.full((item_of[-1] + 1, len(posterior)), -1, np.int32)
    chunk = Chunk(first, frequency[:, None] * posterior, window, chosen)
    _fill_chunk(chunk, posterior, patterns, item_of)
    return chunk


@cached_leaf
def _fill_chunk(
    chunk: Chunk, posterior: np.ndarray, patterns: Patterns, item_of: np.ndarray
) -> None:
    (first, _, window, chosen), n_nodes = chunk, posterior.shape[1]
    for p in range(len(posterior)):
        low, high = 0, n_nodes
        while low < high and not posterior[p, low] > _NEGLIGIBLE:
            low += 1
        while low < high and not posterior[p, high - 1] > _NEGLIGIBLE:
            high -= 1
        length = min(8 * ((high - low + 7) // 8), n_nodes)  # so that vector loops have no remainder
        window[p, 0] = min(low, n_nodes - length)
        window[p, 1] = min(low + length, n_nodes)
        for position in range(patterns.start[first + p], patterns.start[first + p + 1]):
            row = patterns.product[position]
            while row:
                chosen[item_of[patterns.outcome[row]], p] = patterns.outcome[row]
                row = patterns.parent[row]


def _first_items(patterns: Patterns, item_of: np.ndarray) -> np.ndarray:
    """Return the earliest item of each product row."""
    row = np.arange(len(patterns.parent))
    while (above := patterns.parent[row]).any():
        row = np.where(above, above, row)
    return item_of[patterns.outcome[row]]


def _pair_counts(
    chunk: Chunk,
    patterns: Patterns,
    earliest: np.ndarray,
    item: int,
    low: int,
    high: int,
    everyone: np.ndarray,
) -> np.ndarray:
    """Return the expected counts of (outcome of `item`, outcome of an earlier item, node).

    The item has the outcomes `low` to `high - 1`. The counts of later outcomes are not complete.
    Those of its commonest outcome are what the others leave of the counts of `everyone`.
    """
    members = [np.flatnonzero(chunk.chosen[item] == own) for own in (*range(low, high), -1)]
    commonest = np.argmax(list(map(len, members)))
    counts = np.zeros((len(members), *everyone.shape))  # the last is for no response
    for own, chosen in enumerate(members):
        if own != commonest and len(chosen):
            _add_counts(chunk, patterns, earliest, item, chosen, counts[own])
    counts[commonest] = everyone - counts.sum(axis=0)
    return counts[:-1]


def _add_counts(
    chunk: Chunk,
    patterns: Patterns,
    earliest: np.ndarray,
    item: int,
    members: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Add some patterns' expected counts of the items before `item` to outcomes x nodes."""
    rows = np.zeros((len(earliest), counts.shape[1]))
    _add_by_rows(chunk, patterns, earliest, item, members, rows, counts)


@cached_leaf
def _add_by_rows(
    chunk: Chunk,
    patterns: Patterns,
    earliest: np.ndarray,
    item: int,
    members: np.ndarray,
    rows: np.ndarray,
    counts: np.ndarray,
) -> None:
    weighted = chunk.weighted
    for member in members:
        p, pattern = uint64(member), chunk.first + member
        left, right = chunk.window[p, 0], chunk.window[p, 1]
        for position in range(patterns.start[pattern], patterns.start[pattern + 1]):
            row = uint64(patterns.product[position])
            if earliest[row] >= item:
                break
            for q in range(left, right):
                rows[row, q] += weighted[p, q]
    add_by_outcome(rows, patterns, counts)


def _means(
    chunk: Chunk, score: np.ndarray, frequency: np.ndarray, start: int, stop: int
) -> np.ndarray:
    """Return some patterns' mean scores (patterns x slots), times the roots of their frequencies.

    ``S.T @ S`` then sums over persons. `score` is outcomes x slots x nodes.
    """
    means = np.zeros((len(frequency[start:stop]), len(chunk.chosen), score.shape[1]))
    _fill_means(chunk, score, frequency, start, means)
    return means.reshape(len(means), -1)


@cached_leaf
def _fill_means(
    chunk: Chunk, score: np.ndarray, frequency: np.ndarray, start: int, means: np.ndarray
) -> None:
    for p in range(start, start + len(means)):
        left, right = chunk.window[p, 0], chunk.window[p, 1]
        weighted, times = chunk.weighted[p, left:right], 1 / np.sqrt(frequency[p])
        for item in range(len(chunk.chosen)):
            outcome = chunk.chosen[item, p]
            for k in range(score.shape[1] if outcome >= 0 and frequency[p] else 0):
                means[p - start, item, k] = times * dot(weighted, score[outcome, k, left:right])
