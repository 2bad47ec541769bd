"""The log probabilities of items' categories at common nodes, compiled and as a PyTensor Op.

An *outcome* is a category that its item has, and is a row of the table. With u and l the logits of
the cuts on either side of a cumulative item's category,

    P = expit(u) - expit(l) = expit(u) * expit(-l) * (1 - exp(l - u)),

and the product never cancels. The same formulas in PyTensor's own operations take about 40 seconds
longer to compile, and a second longer to load in every process.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply

from ..runtime.compat import Pullback
from ..runtime.compiled import KernelOp, cached_kernel, leaf
from .curves import Curves
from .kernels import has_asymptotes, is_softmax, range_of, rises, zeros_like


@leaf
def _fill_item(curves: Curves, item: int, rows: np.ndarray, node: np.ndarray, table: Any) -> None:
    """Fill an item's rows of the table; `rows` has each category's row, or -1."""
    slope, cut = curves.slope[item, 0], curves.cut[item]
    if is_softmax(curves, item):
        for q in range(len(node)):
            top, total = -np.inf, 0.0
            for k in range(len(rows)):
                if rows[k] >= 0:
                    table[rows[k], q] = cut[k] + curves.score[item, k] * slope * node[q]
                    top = max(top, table[rows[k], q])
            for row in rows:
                total += np.exp(table[row, q] - top) if row >= 0 else 0.0
            top += np.log(total)
            for row in rows:
                if row >= 0:
                    table[row, q] -= top
        return
    above = -1  # the category before
    for k in range(len(rows)):
        if rows[k] >= 0 and above >= 0:
            log_gap = np.log(-np.expm1(cut[k] - cut[above]))
            for q in range(len(node)):
                logit = cut[k] + slope * node[q]
                tail = np.log(1 + np.exp(-abs(logit)))
                table[rows[above], q] += log_gap - max(logit, 0) - tail
                table[rows[k], q] = min(logit, 0) - tail
        above = k if rows[k] >= 0 else above
    for k in range(2 * has_asymptotes(curves, item)):
        floor, span = range_of(curves, item, k)
        for q in range(len(node)):
            table[rows[k], q] = np.log(floor + span * np.exp(table[rows[k], q]) + 1e-300)


@leaf
def _add_gradient(
    curves: Curves, item: int, rows: Any, node: Any, table: Any, counts: Any, by: Curves
) -> None:
    """Add to `by` the gradient of ``sum(counts * table)`` over an item's rows."""
    slope, cut = curves.slope[item, 0], curves.cut[item]
    softmax, asymptotes = is_softmax(curves, item), has_asymptotes(curves, item)
    for q in range(len(node)):
        term, persons, by_term, above = slope * node[q], 0.0, 0.0, -1
        for row in rows:
            persons += counts[row, q] if row >= 0 else 0.0
        for k in range(len(rows)):
            if rows[k] < 0:
                continue
            count, by_logit, times = counts[rows[k], q], 0.0, 1.0
            if softmax:
                by_logit, times = count - persons * np.exp(table[rows[k], q]), curves.score[item, k]
                by.score[item, k] += by_logit * term
            elif above >= 0:
                passing, failed = 1 / (1 + np.exp(-cut[k] - term)), counts[rows[above], q]
                by_logit = count * (1 - passing) - failed * passing
                if asymptotes:
                    by_prob = count / np.exp(table[rows[1], q]) - failed / np.exp(table[rows[0], q])
                    found = rises(passing, range_of(curves, item, 1)[1])
                    by_logit = by_prob * found[0]
                    for side in range(curves.asymptote.shape[1]):
                        by.asymptote[item, side] += by_prob * found[1 + side]
                elif cut[above] < np.inf:
                    by_gap = failed / np.expm1(cut[above] - cut[k])
                    by.cut[item, above] += by_gap
                    by.cut[item, k] -= by_gap
            by.cut[item, k] += by_logit
            by_term, above = by_term + times * by_logit, k
        by.slope[item, 0] += by_term * node[q]


@cached_kernel
def log_table(*arrays: np.ndarray) -> np.ndarray:
    """Return the outcomes x nodes log probabilities.

    The arguments are the arrays of `Curves` with one axis, the nodes, and each items x categories
    row of the table, or -1.
    """
    slope, cut, asymptote, score, node, outcome_of = arrays
    curves, size = Curves(slope, cut, asymptote, score), 0
    for row in outcome_of.flat:  # a kernel with `np.sum` imports SciPy as it loads
        size += row >= 0
    table = np.zeros((size, len(node)))
    for item in range(len(slope)):
        _fill_item(curves, item, outcome_of[item], node, table)
    return table


@cached_kernel
def table_gradient(*arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the gradient of ``sum(counts * table)`` by the arrays of `Curves`.

    The arguments are those of `log_table`, its table, and the counts.
    """
    slope, cut, asymptote, score, node, outcome_of, table, counts = arrays
    curves = Curves(slope, cut, asymptote, score)
    by = zeros_like(curves)
    for item in range(len(slope)):
        _add_gradient(curves, item, outcome_of[item], node, table, counts, by)
    return by.slope, by.cut, by.asymptote, by.score


class LogTable(Pullback, KernelOp):
    """`log_table` in a graph."""

    run = staticmethod(log_table)

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor_variable(value) for value in inputs], [pt.dmatrix()])

    def infer_shape(self, *args: Any) -> list[Any]:
        apply, shapes = args[-2:]
        return [((apply.inputs[5] >= 0).sum(), shapes[4][0])]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True]] * 5 + [[False]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        by_curves = _TableGradient()(*inputs, outputs[0], cotangents[0])
        return [*by_curves, grad_not_implemented(self, 4, inputs[4]), DisconnectedType()()]


class _TableGradient(KernelOp):
    run = staticmethod(table_gradient)

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), pt.dmatrices(4))

    def infer_shape(self, *args: Any) -> list[Any]:
        return args[-1][:4]
