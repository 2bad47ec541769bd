"""The likelihood of several abilities as PyTensor Ops: integrated out, or given."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply

from ...data.responses import MISSING, Cells
from ...items.cumulative import between
from ...items.curves import Curves
from ...runtime.arithmetic import dot, exp
from ...runtime.compat import Pullback
from ...runtime.compiled import KernelOp, cached_kernel, kernel, part
from ..marginal.op import SumOverPersons
from .laplace import flattened, frame_of, prepare, range_of
from .posterior import Integral, add_gap_scores, integrate, rises, zeros_like
from .rules import Nodes

_STEEPEST_GUIDE = 5.0  # see `AdaptiveLikelihood.guide`


@part
def _cells_of(codes: np.ndarray, n_categories: int) -> tuple[Cells, np.ndarray]:
    """Also which persons have a code that is no category."""
    start, impossible = np.zeros(len(codes) + 1, np.int64), np.zeros(len(codes), np.bool_)
    item, code, count = np.empty(codes.size, np.int32), np.empty(codes.size, np.int8), 0
    for i in range(len(codes)):
        for j in range(codes.shape[1]):
            if 0 <= codes[i, j] < n_categories:
                item[count], code[count], count = j, codes[i, j], count + 1
            elif codes[i, j] != MISSING:
                impossible[i] = True
        start[i + 1] = count
    return Cells(start, item[:count], code[:count]), impossible


@cached_kernel
def _integrated(*arrays: Any) -> tuple[np.ndarray, ...]:
    slope, cut, asymptote, codes, bundle, outer, weight, inner, inner_weight, frequency = arrays
    curves = Curves(slope.copy(), cut.copy(), asymptote.copy())
    nodes = Nodes(outer.copy(), weight.copy(), inner.copy(), inner_weight.copy())
    cells, impossible = _cells_of(codes, cut.shape[1] - 1)
    lengths = np.empty(len(slope))
    for item in range(len(slope)):
        lengths[item] = np.sqrt(dot(curves.slope[item], curves.slope[item]))
    frame = frame_of(flattened(curves, lengths / _STEEPEST_GUIDE), cells)
    loglik, by = integrate(Integral(curves, bundle.copy(), cells, nodes, frame, frequency.copy()))
    for i in range(len(impossible)):
        if impossible[i]:
            loglik[i] = -np.inf
    return loglik, by.slope, by.cut, by.asymptote


class Integrated(SumOverPersons):
    """(*curves, persons x items codes, bundles, *nodes, frequency) -> each person's
    log-likelihood, and the gradient of ``frequency @ loglik`` by the curves."""

    run = staticmethod(_integrated)

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(value) for value in inputs]
        return Apply(self, tensors, [pt.dvector(), *pt.dmatrices(3)])

    def infer_shape(self, *args: Any) -> list[Any]:
        *curves, codes = args[-1][:4]
        return [codes[:1], *curves]


@kernel
def _joint(*arrays: Any) -> tuple[Any, ...]:
    slope, cut, asymptote, ability, start, item, code = arrays
    curves, n_axes = Curves(slope.copy(), cut.copy(), asymptote.copy()), slope.shape[1]
    items = prepare(curves, np.zeros(0, np.int64), np.int64(0))
    passing, exceeding, density = np.empty(len(item)), np.empty(len(item)), np.empty(len(item))
    for i in range(len(start) - 1):
        for cell in range(np.uint64(start[i]), np.uint64(start[i + 1])):
            j, k, term = np.uint64(item[cell]), np.uint64(code[cell]), 0.0
            for d in range(n_axes):
                term += items.slope[j, d] * ability[np.uint64(i * n_axes + d)]
            passing[cell], exceeding[cell], density[cell] = (
                items.upper[j, k],
                items.lower[j, k],
                term,
            )
    for cell in range(len(item)):  # apart from the look-ups, so that it vectorises
        found = between(exp(-density[cell]), passing[cell], exceeding[cell])
        passing[cell], exceeding[cell], density[cell] = found

    (by_slope, by_cut, by_asymptote), by_ability = zeros_like(curves), np.empty(len(ability))
    counts, total, product = np.zeros(items.upper.shape), 0.0, 1.0
    for position in range(len(ability)):
        by_ability[position], total = -ability[position], total - ability[position] ** 2 / 2
    for i in range(len(start) - 1):
        for cell in range(np.uint64(start[i]), np.uint64(start[i + 1])):
            j, k = np.uint64(item[cell]), np.uint64(code[cell])
            counts[j, k] += 1
            if items.n_asymptotes:
                floor, span = range_of(items, item[cell], code[cell])
                prob = floor + span * density[cell]
                inverse = (1 if k else -1) / prob
                found = rises(passing[cell] if k else exceeding[cell], span)
                score, product = inverse * found[0], product * prob
                by_cut[j, 1] += score
                for side in range(items.n_asymptotes):
                    by_asymptote[j, side] += inverse * found[1 + side]
            else:
                by_cut[j, k] += 1 - passing[cell]
                by_cut[j, k + np.uint64(1)] -= exceeding[cell]
                score, product = 1 - passing[cell] - exceeding[cell], product * density[cell]
            if product < 1e-100:
                total, product = total + np.log(product), 1.0
            for d in range(n_axes):
                by_slope[j, d] += score * ability[np.uint64(i * n_axes + d)]
                by_ability[np.uint64(i * n_axes + d)] += score * items.slope[j, d]
    for count, log_gap in zip(counts.ravel(), items.log_gap.ravel()):  # noqa: B905
        total += count * log_gap if count else 0.0
    add_gap_scores(curves, counts, by_cut)
    return np.array(total + np.log(product)), by_slope, by_cut, by_asymptote, by_ability


class Joint(Pullback, KernelOp):
    """(*curves, flat persons x axes abilities, *cells) -> the log density of the responses and
    abilities together, less a constant, and its gradient by the curves and abilities."""

    run = staticmethod(_joint)

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [pt.dscalar(), *pt.dmatrices(3), pt.dvector()])

    def infer_shape(self, *args: Any) -> list[Any]:
        return [(), *args[-1][:4]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[position < 4, *[False] * 4] for position in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        gradients = [cotangents[0] * gradient for gradient in outputs[1:]]
        return [*gradients, *(DisconnectedType()() for _ in inputs[4:])]
