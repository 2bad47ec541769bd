"""The graded model's table of log probabilities, as a PyTensor Op.

With u and l the logits of the thresholds on either side of a category,

    P = expit(u) - expit(l) = expit(u) * expit(-l) * (1 - exp(l - u)),

and the product never cancels. The same formula in PyTensor's own operations takes about 40 seconds
longer to compile, and a second longer to load in every process.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply

from ...runtime.compat import Pullback
from ...runtime.compiled import KernelOp, cached_kernel


@cached_kernel
def _table(
    slope: np.ndarray, intercept: np.ndarray, node: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    table = np.zeros((rows.item(), len(node)))
    outcomes = len(slope)
    for cut in intercept.flat:  # a kernel with `np.sum` imports SciPy as it loads
        outcomes += not np.isnan(cut)
    if outcomes != len(table):
        return table + np.nan  # `intercept` does not have the model's thresholds
    row = 0
    for item in range(len(slope)):
        above = np.inf
        for cut in intercept[item]:
            if np.isnan(cut):
                continue
            log_gap = np.log(-np.expm1(cut - above))
            for q in range(len(node)):
                logit = cut + slope[item] * node[q]
                tail = np.log(1 + np.exp(-abs(logit)))
                table[row, q] += log_gap - max(logit, 0) - tail
                table[row + 1, q] = min(logit, 0) - tail
            row, above = row + 1, cut
        row += 1
    return table


@cached_kernel
def _gradient(
    slope: np.ndarray, intercept: np.ndarray, node: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    by_slope, by_intercept = np.zeros(len(slope)), np.zeros(intercept.shape)
    row = 0
    for item in range(len(slope)):
        above = -1
        for column, cut in enumerate(intercept[item]):
            if np.isnan(cut) or row + 1 >= len(counts):
                continue
            failed = 0.0
            for q in range(len(node)):
                passing = 1 / (1 + np.exp(-cut - slope[item] * node[q]))
                by_logit = counts[row + 1, q] * (1 - passing) - counts[row, q] * passing
                by_intercept[item, column] += by_logit
                by_slope[item] += by_logit * node[q]
                failed += counts[row, q]
            if above >= 0:
                by_gap = failed / np.expm1(intercept[item, above] - cut)
                by_intercept[item, above] += by_gap
                by_intercept[item, column] -= by_gap
            row, above = row + 1, column
        row += 1
    return by_slope, by_intercept


class GradedTable(Pullback, KernelOp):
    """(slope, intercept, node, number of outcomes) -> log P, outcomes x nodes."""

    run = staticmethod(_table)

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor_variable(value) for value in inputs], [pt.dmatrix()])

    def infer_shape(self, *args: Any) -> list[Any]:
        apply, shapes = args[-2:]
        return [(apply.inputs[3], shapes[2][0])]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        others = [grad_not_implemented(self, k, inputs[k]) for k in (2, 3)]
        return [*_GradedGradient()(*inputs[:3], cotangents[0]), *others]


class _GradedGradient(KernelOp):
    run = staticmethod(_gradient)

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [pt.dvector(), pt.dmatrix()])

    def infer_shape(self, *args: Any) -> list[Any]:
        return args[-1][:2]
