"""The likelihood of several abilities as PyTensor Ops: integrated out, or given."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply

from ...data.responses import MISSING, Cells
from ...items.curves import Curves
from ...items.interpolation import Tabulated
from ...items.kernels import between, odds, range_of, rises, softmax, zeros_like
from ...runtime.arithmetic import dot, exp
from ...runtime.compat import Pullback
from ...runtime.compiled import KernelOp, cached_kernel, kernel, part
from ..marginal.op import SumOverPersons
from .laplace import SOFTMAX, WITH_ASYMPTOTES, flattened, frame_around, prepare
from .posterior import Integral, add_gap_scores, integrate
from .rules import Nodes

_STEEPEST_GUIDE = 5.0  # see `AdaptiveLikelihood.guide`


@part
def _cells_of(codes: np.ndarray, n_categories: int) -> tuple[Cells, np.ndarray]:
    """Return the cells of persons x items codes, and who has a code that is no category."""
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
    """A code that is no category gets no probability. Copies give the arrays one type."""
    mean, slope, cut, asymptote, score, is_custom, log_prob, first, codes, bundle = arrays[:10]
    outer, weight, inner, inner_weight, frequency = arrays[10:]
    rest = asymptote.copy(), score[:, : cut.shape[1] - 1].copy(), is_custom.copy(), log_prob.copy()
    curves = Tabulated(slope.copy(), cut.copy(), *rest, first.copy(), np.empty((0, 0, 0, 0, 0)))
    nodes = Nodes(outer.copy(), weight.copy(), inner.copy(), inner_weight.copy())
    cells, impossible = _cells_of(codes, cut.shape[1] - 1)
    lengths = np.empty(len(slope))
    for item in range(len(slope)):
        lengths[item] = np.sqrt(dot(curves.slope[item], curves.slope[item]))
    guide = flattened(curves, lengths / _STEEPEST_GUIDE)
    frame = frame_around(Tabulated(*(guide[:4] + curves[4:])), cells, mean.copy())
    for i in range(len(impossible)):
        if impossible[i]:
            frame.log_volume[i] = -np.inf
    integral = Integral(curves, bundle.copy(), cells, nodes, frame, frequency.copy())
    loglik, by, by_mean = integrate(integral)
    return loglik, by_mean, by.slope, by.cut, by.asymptote, by.score


class Integrated(SumOverPersons):
    """(persons x axes means, *curves, persons x items codes, bundles, *nodes, frequency) -> each
    person's log-likelihood, and the gradient of ``frequency @ loglik`` by the means and curves.

    The curves are `Tabulated` without second derivatives, and any values follow their scores.
    """

    run = staticmethod(_integrated)

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(value) for value in inputs]
        return Apply(self, tensors, [pt.dvector(), *pt.dmatrices(5)])

    def infer_shape(self, *args: Any) -> list[Any]:
        return [args[-1][0][:1], *args[-1][:5]]


@kernel
def _joint(*arrays: Any) -> tuple[Any, ...]:
    slope, cut, asymptote, scores, ability, start, item, code = arrays
    curves = Curves(slope.copy(), cut.copy(), asymptote.copy(), scores.copy())
    n_axes, terms = slope.shape[1], np.empty(len(item))
    items = prepare(curves, np.zeros(0, np.int64), np.int64(0))
    passing, exceeding, density = np.empty(len(item)), np.empty(len(item)), np.empty(len(item))
    for i in range(len(start) - 1):
        for cell in range(np.uint64(start[i]), np.uint64(start[i + 1])):
            j, k, term = np.uint64(item[cell]), np.uint64(code[cell]), 0.0
            for d in range(n_axes):
                term += items.curves.slope[j, d] * ability[np.uint64(i * n_axes + d)]
            passing[cell], exceeding[cell], terms[cell] = items.upper[j, k], items.lower[j, k], term
    for cell in range(len(item)):  # apart from the look-ups, so that it vectorises
        found = between(exp(-terms[cell]), passing[cell], exceeding[cell])
        passing[cell], exceeding[cell], density[cell] = found

    (by_slope, by_cut, by_asymptote, by_score), by_ability = (
        zeros_like(curves),
        np.empty(len(ability)),
    )
    counts, total, product = np.zeros(items.upper.shape), 0.0, 1.0
    for position in range(len(ability)):
        by_ability[position], total = -ability[position], total - ability[position] ** 2 / 2
    for i in range(len(start) - 1):
        for cell in range(np.uint64(start[i]), np.uint64(start[i + 1])):
            j, k = np.uint64(item[cell]), np.uint64(code[cell])
            counts[j, k] += 1
            if items.kernel[j] == SOFTMAX:
                row, chosen = np.int64(j), np.int64(k)
                prob, score, _ = softmax(curves, row, chosen, terms[cell])
                product *= prob
                for other in range(by_score.shape[1]):
                    gap = (other == chosen) - prob * odds(curves, row, other, chosen, terms[cell])
                    by_cut[row, other] += gap
                    by_score[row, other] += gap * terms[cell]
            elif items.kernel[j] == WITH_ASYMPTOTES:
                floor, span = range_of(curves, item[cell], code[cell])
                prob = floor + span * density[cell]
                inverse = (1 if k else -1) / prob
                found = rises(passing[cell] if k else exceeding[cell], span)
                score, product = inverse * found[0], product * prob
                by_cut[j, 1] += score
                for side in range(asymptote.shape[1]):
                    by_asymptote[j, side] += inverse * found[1 + side]
            else:
                by_cut[j, k] += 1 - passing[cell]
                by_cut[j, k + np.uint64(1)] -= exceeding[cell]
                score, product = 1 - passing[cell] - exceeding[cell], product * density[cell]
            if product < 1e-100:
                total, product = total + np.log(product), 1.0
            for d in range(n_axes):
                by_slope[j, d] += score * ability[np.uint64(i * n_axes + d)]
                by_ability[np.uint64(i * n_axes + d)] += score * items.curves.slope[j, d]
    for count, log_gap in zip(counts.ravel(), items.log_gap.ravel()):  # noqa: B905
        total += count * log_gap if count else 0.0
    add_gap_scores(curves, counts, by_cut)
    return np.array(total + np.log(product)), by_slope, by_cut, by_asymptote, by_score, by_ability


class Joint(Pullback, KernelOp):
    """(*curves, flat persons x axes abilities, *cells) -> the log density of the responses and
    abilities together, less a constant, and its gradient by the curves and abilities."""

    run = staticmethod(_joint)

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [pt.dscalar(), *pt.dmatrices(4), pt.dvector()])

    def infer_shape(self, *args: Any) -> list[Any]:
        return [(), *args[-1][:5]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[position < 5, *[False] * 5] for position in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        gradients = [cotangents[0] * gradient for gradient in outputs[1:]]
        return [*gradients, *(DisconnectedType()() for _ in inputs[5:])]
