"""Numba kernels for log p(y) = log sum_q w_q prod_j P[y_j, q] and its derivatives.

Indices in the inner loops are unsigned: Numba's check for negative ones stops vectorisation.
"""

import numpy as np
from numba import uint64

from ...runtime.arithmetic import dot
from ...runtime.compiled import cached_kernel, inlined, leaf, part
from .patterns import Patterns

# Every factor is at most 1, so above this total no node that underflowed could have mattered.
_SAFE_TOTAL = 1e-250


@part
def product_rows(log_prob: np.ndarray, patterns: Patterns) -> np.ndarray:
    """Return the probabilities of the patterns' products, as product rows x nodes."""
    prob, rows = np.empty(log_prob.shape), np.empty((len(patterns.parent), log_prob.shape[1]))
    for outcome in range(len(prob)):
        _fill_exp(log_prob[outcome], prob[outcome])
    for q in range(rows.shape[1]):
        rows[0, q] = 1
    for row in range(1, len(rows)):
        target, left, right = rows[row], rows[patterns.parent[row]], prob[patterns.outcome[row]]
        for q in range(len(target)):
            target[q] = left[q] * right[q]
    return rows


@leaf
def _fill_exp(logs: np.ndarray, values: np.ndarray) -> None:
    """Do ``np.exp(logs, values)``, which takes Numba far longer to compile."""
    for k in range(len(logs)):
        values[k] = np.exp(logs[k])


@leaf
def _joint_by_logs(
    log_prob: np.ndarray, weight: np.ndarray, patterns: Patterns, p: int, joint: np.ndarray
) -> float:
    """Fill `joint` for a pattern whose probability underflows; return the log of its scale."""
    for q in range(len(joint)):
        joint[q] = np.log(weight[q])
    for position in range(patterns.start[p], patterns.start[p + 1]):
        row = patterns.product[position]
        while row:
            for q in range(len(joint)):
                joint[q] += log_prob[patterns.outcome[row], q]
            row = patterns.parent[row]
    scale = -np.inf
    for value in joint:
        scale = max(scale, value)
    for q in range(len(joint)):
        joint[q] = np.exp(joint[q] - scale) if scale != -np.inf else 0.0
    return scale


@leaf
def fill_joint(
    log_prob: np.ndarray,
    weight: np.ndarray,
    rows: np.ndarray,
    patterns: Patterns,
    first: int,
    joint: np.ndarray,
    total: np.ndarray,
    loglik: np.ndarray,
) -> None:
    """Fill in p(y, node) up to a scale, its sum and log p(y), for patterns from `first` on."""
    start, product = patterns.start, patterns.product
    n_nodes, ones = uint64(len(weight)), rows[0]
    for i in range(uint64(len(total))):
        position, stop = start[first + np.int64(i)], start[first + np.int64(i) + 1]
        for q in range(n_nodes):
            joint[i, q] = weight[q]
        while position < stop:
            # Four rows a pass; the empty product fills in for those past the end.
            a = uint64(product[position])
            b = uint64(product[position + 1] if position + 1 < stop else 0)
            c = uint64(product[position + 2] if position + 2 < stop else 0)
            d = uint64(product[position + 3] if position + 3 < stop else 0)
            for q in range(n_nodes):
                joint[i, q] *= rows[a, q] * rows[b, q] * rows[c, q] * rows[d, q]
            position += 4
        total[i] = dot(joint[i], ones)
    for k in range(len(total)):
        scale = 0.0
        if total[k] < _SAFE_TOTAL:
            scale = _joint_by_logs(log_prob, weight, patterns, first + k, joint[k])
            total[k] = dot(joint[k], ones)
        loglik[first + k] = scale + np.log(total[k])


@inlined
def _expect(
    log_prob: np.ndarray, log_weight: np.ndarray, patterns: Patterns, frequency: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    start, product = patterns.start, patterns.product
    n_patterns, n_nodes = len(start) - 1, uint64(len(log_weight))
    rows, weight = product_rows(log_prob, patterns), np.empty(len(log_weight))
    _fill_exp(log_weight, weight)
    loglik = np.empty(n_patterns)
    row_counts = np.zeros((len(rows) if len(frequency) else 0, len(weight)))
    counts, node_counts = np.zeros(log_prob.shape), np.zeros(len(weight))
    joint, totals = np.empty((32, len(weight))), np.empty(32)
    for first in range(0, n_patterns, len(joint)):
        total = totals[: n_patterns - first]
        fill_joint(log_prob, weight, rows, patterns, first, joint, total, loglik)
        for i in range(len(total) if len(frequency) else 0):
            share = frequency[first + i] / total[i] if frequency[first + i] else 0.0
            k = uint64(i)
            for q in range(n_nodes):
                node_counts[q] += share * joint[k, q]
            for position in range(start[first + i], start[first + i + 1]):
                r = uint64(product[position])
                for q in range(n_nodes):
                    row_counts[r, q] += share * joint[k, q]
    add_by_outcome(row_counts, patterns, counts)
    return loglik, counts, node_counts


@leaf
def add_by_outcome(row_counts: np.ndarray, patterns: Patterns, counts: np.ndarray) -> None:
    """Add each product row's counts to those of its outcomes. `row_counts` is used up."""
    for row in range(len(row_counts) - 1, 0, -1):
        source, above = row_counts[row], row_counts[patterns.parent[row]]
        last = counts[patterns.outcome[row]]
        for q in range(len(source)):
            above[q] += source[q]
        for q in range(len(source)):
            last[q] += source[q]


@cached_kernel
def expect(
    log_prob: np.ndarray,
    log_weight: np.ndarray,
    start: np.ndarray,
    product: np.ndarray,
    parent: np.ndarray,
    outcome: np.ndarray,
    frequency: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each pattern's log-likelihood, and expected counts by outcome and by node.

    The counts are the gradient of ``frequency @ loglik``; an empty `frequency` skips them.
    """
    # Copies have one type, whatever the caller's strides and flags, so the work compiles once.
    patterns = Patterns(start.copy(), product.copy(), parent.copy(), outcome.copy())
    return _expect(log_prob.copy(), log_weight.copy(), patterns, frequency.copy())


@cached_kernel
def node_posterior(
    log_prob: np.ndarray, log_weight: np.ndarray, patterns: Patterns, first: int, stop: int
) -> np.ndarray:
    """Return the patterns x nodes posterior of patterns `first` to `stop - 1`."""
    joint, total = np.empty((stop - first, len(log_weight))), np.empty(stop - first)
    rows, weight = product_rows(log_prob, patterns), np.empty(len(log_weight))
    _fill_exp(log_weight, weight)
    fill_joint(log_prob, weight, rows, patterns, first, joint, total, np.empty(stop))
    for i in range(len(total)):
        for q in range(len(log_weight)):
            joint[i, q] /= total[i]
    return joint
