"""The observed information on one rule for all persons (Louis, 1982).

With s_j the derivative of the log probability of a person's response to item j, and E the mean
over their posterior, it is the sum over persons of

    E[s] E[s]' - (E[s_j s_k'] for two different items) - (E[P_j'' / P_j] for each item).

This module computes the first two terms. ``score[outcome, node, k]`` is the derivative of log P by
slot k of the outcome's item, which is `item_of` it. A `posterior` is patterns x nodes.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numba import uint64

from ...runtime.arithmetic import dot
from ...runtime.compiled import cached_leaf
from ...runtime.cores import chunks
from .patterns import Patterns

_CACHED_PATTERNS = 1024  # their posteriors stay in the processor's cache
_NEGLIGIBLE = 1e-9  # a node's posterior probability
_STRAIGHT = 1e-6  # a score's distance from a line, which central differences leave


class Chunk(NamedTuple):
    """Some patterns, with what both terms need of each."""

    patterns: Patterns
    posterior: np.ndarray
    frequency: np.ndarray
    window: np.ndarray  # the first node that matters, and one past the last
    chosen: np.ndarray  # items x patterns: the outcome, or -1


def score_products(
    posterior: np.ndarray,
    score: np.ndarray,
    patterns: Patterns,
    frequency: np.ndarray,
    item_of: np.ndarray,
) -> np.ndarray:
    """Return the first two terms of the information, with items x slots on both sides."""
    chunk = _chunk(posterior, frequency, patterns, item_of)
    n_items, width, row = len(chunk.chosen), score.shape[-1], np.arange(len(patterns.parent))
    while (above := patterns.parent[row]).any():
        row = np.where(above, above, row)
    earliest, rows = item_of[patterns.outcome[row]], np.zeros((len(row), score.shape[1]))

    def counts_before(item: int, members: np.ndarray, counts: np.ndarray) -> None:
        """Add some patterns' expected counts of the items before `item` to outcomes x nodes."""
        _add_counts(chunk, earliest, item, members, rows, counts)

    bounds, pairs = np.searchsorted(item_of, np.arange(n_items + 1)), np.zeros((n_items, width) * 2)
    counts_before(n_items, np.arange(len(frequency)), everyone := np.zeros(score.shape[:2]))
    if chunk.chosen.min() >= 0 and (rise := _rise(score, bounds[item_of])) is not None:
        each = np.add.reduceat((everyone[..., None] * score).mT @ score, bounds[:-1])
        pairs[np.arange(n_items), :, np.arange(n_items)] = each
        runs = chunks(len(frequency), max(_CACHED_PATTERNS, 4 * n_items))
        missing = sum(_covariance(chunk, run, score[bounds[:-1]], rise) for run in runs)
        return pairs.reshape(n_items * width, -1) - missing
    for item, (low, high) in enumerate(pairwise(bounds[1:]), 1):
        # Split the counts by this item's outcome. The commonest gets what the others leave.
        members = [np.flatnonzero(chunk.chosen[item] == k) for k in (*range(low, high), -1)]
        commonest, counts = (
            np.argmax([*map(len, members)]),
            np.zeros((len(members), *everyone.shape)),
        )
        for k, some in enumerate(members):
            if k != commonest and len(some):
                counts_before(item, some, counts[k])
        counts[commonest, :low] = everyone[:low] - counts[:, :low].sum(axis=0)
        half = counts[:-1, :low].transpose(2, 1, 0) @ score[low:high].transpose(1, 0, 2)
        block = np.add.reduceat(half.transpose(1, 2, 0) @ score[:low], bounds[:item])
        pairs[item, :, :item] = block.transpose(1, 0, 2)
    means, below = _means(chunk, score), pairs.reshape(n_items * width, -1)
    return means.T @ means - below - below.T


def _rise(score: np.ndarray, first: np.ndarray) -> np.ndarray | None:
    """Return the outcomes x slots slopes, if each score is its item's `first` one plus a line.

    So it is for 2PL and softmax items, whose logits are linear in the ability.
    """
    gap, share = score - score[first], np.linspace(0, 1, score.shape[1])[:, None]
    rise = gap[:, -1] - gap[:, 0]
    return rise if np.abs(gap - gap[:, :1] - rise[:, None] * share).max() < _STRAIGHT else None


def _covariance(chunk: Chunk, run: slice, first: np.ndarray, rise: np.ndarray) -> np.ndarray:
    """Return the sum of the posterior covariances of s, for a run of patterns without gaps.

    Then s is a curve that all share, `first`, plus the pattern's own slopes times the ability.
    """
    posterior, root = chunk.posterior[run], np.sqrt(chunk.frequency[run])
    share, moves = np.linspace(0, 1, posterior.shape[1]), np.abs(rise).max(axis=0) > _STRAIGHT
    mean, curve = posterior @ share, first.transpose(1, 0, 2).reshape(len(share), -1)
    slopes, at = rise[:, moves].take(chunk.chosen[:, run].T, axis=0), np.tile(moves, len(first))
    slopes, rooted = slopes.reshape(len(root), -1) * root[:, None], posterior * root[:, None]
    total = curve.T @ (np.diag(root @ rooted) - rooted.T @ rooted) @ curve
    rooted *= share - mean[:, None]
    total[at] += (cross := slopes.T @ rooted @ curve)
    total[:, at] += cross.T
    slopes *= np.sqrt(np.abs(posterior @ share**2 - mean**2))[:, None]
    total[np.ix_(at, at)] += slopes.T @ slopes
    return total


def mean_scores(
    posterior: np.ndarray, score: np.ndarray, patterns: Patterns, item_of: np.ndarray
) -> np.ndarray:
    """Return E[s], as patterns x the items' slots."""
    if not score.size:
        return np.zeros((len(posterior), 0))
    return _means(_chunk(posterior, np.ones(len(posterior)), patterns, item_of), score)


def _chunk(
    posterior: np.ndarray, frequency: np.ndarray, patterns: Patterns, item_of: np.ndarray
) -> Chunk:
    window = np.empty((len(posterior), 2), np.uint64)
    chosen = np.full((item_of[-1] + 1, len(posterior)), -1, np.int32)
    _fill_chunk(chunk := Chunk(patterns, posterior, frequency, window, chosen), item_of)
    return chunk


@cached_leaf
def _fill_chunk(chunk: Chunk, item_of: np.ndarray) -> None:
    (patterns, posterior, _, window, chosen), n_nodes = chunk, chunk.posterior.shape[1]
    for p in range(len(posterior)):
        low, high = 0, n_nodes
        while low < high and not posterior[p, low] > _NEGLIGIBLE:
            low += 1
        while low < high and not posterior[p, high - 1] > _NEGLIGIBLE:
            high -= 1
        length = min(16 * ((high - low + 15) // 16), n_nodes)  # vector loops then leave no rest
        window[p, 0] = min(low, n_nodes - length)
        window[p, 1] = min(low + length, n_nodes)
        for position in range(patterns.start[p], patterns.start[p + 1]):
            row = patterns.product[position]
            while row:
                chosen[item_of[patterns.outcome[row]], p] = patterns.outcome[row]
                row = patterns.parent[row]


@cached_leaf
def _add_counts(
    chunk: Chunk,
    earliest: np.ndarray,
    item: int,
    members: np.ndarray,
    rows: np.ndarray,
    counts: np.ndarray,
) -> None:
    """`earliest` is the first item of each product row, and `rows` is zeros for each."""
    patterns, posterior = chunk.patterns, chunk.posterior
    for member in members:
        p = uint64(member)
        left, right, times = chunk.window[p, 0], chunk.window[p, 1], chunk.frequency[p]
        for position in range(patterns.start[member], patterns.start[member + 1]):
            product = uint64(patterns.product[position])
            if earliest[product] >= item:
                break
            for q in range(left, right):
                rows[product, q] += times * posterior[p, q]
    for row in range(len(rows) - 1, 0, -1):
        if earliest[row] < item:
            for target in (rows[patterns.parent[row]], counts[patterns.outcome[row]]):
                for q in range(uint64(len(target))):
                    target[q] += rows[row, q]
            for q in range(uint64(rows.shape[1])):
                rows[row, q] = 0


def _means(chunk: Chunk, score: np.ndarray) -> np.ndarray:
    """Return E[s] times the roots of the frequencies, so that ``S.T @ S`` sums over persons."""
    means = np.zeros((len(chunk.frequency), len(chunk.chosen), score.shape[2]))
    _fill_means(chunk, np.ascontiguousarray(score.mT), means)
    return means.reshape(len(means), -1)


@cached_leaf
def _fill_means(chunk: Chunk, score: np.ndarray, means: np.ndarray) -> None:
    for p in range(len(means)):
        left, right = chunk.window[p, 0], chunk.window[p, 1]
        posterior, times = chunk.posterior[p, left:right], np.sqrt(chunk.frequency[p])
        for item in range(len(chunk.chosen)):
            outcome = chunk.chosen[item, p]
            for k in range(score.shape[1] if outcome >= 0 else 0):
                means[p, item, k] = times * dot(posterior, score[outcome, k, left:right])
