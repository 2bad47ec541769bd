"""The marginal likelihood when each person's ability has its own mean and standard deviation.

The nodes are common to all, on the scale of ability, so that one table of probabilities serves
everyone. Only the weights differ.
"""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numba import uint64
from pytensor.graph.basic import Apply
from pytensor.graph.replace import _vectorize_node

from ...runtime.arithmetic import dot, exp, total_of
from ...runtime.compiled import KernelOp, cached_kernel, leaf, part
from .kernels import add_by_outcome, fill_joint, product_rows
from .op import SumOverPersons
from .patterns import Patterns

MOST_NODES = 1024

_LANES = 8
_ROOT_TWO_PI = (2 * np.pi) ** 0.5

# An even rule's error is 2 exp(-2 pi^2 / c^2) on a normal curve whose standard deviation is the
# spacing over c, and about exp(-pi^2 / c) near the poles of a logistic curve of that information.
_NORMAL_SPACING, _ITEM_SPACING = 1.0, 0.55


@cached_kernel
def _nodes(table: np.ndarray, settings: np.ndarray) -> np.ndarray:
    """Return even nodes that suit the steepness of an items x categories x probes table.

    `settings` has the two ends, the least standard deviation, a factor on the number of nodes,
    and that number if it is fixed, or else 0.
    """
    low, high, least_sd, fineness, fixed = settings
    step, test, steepest = (high - low) / (table.shape[2] - 1), 0.0, 0.0
    for q in range(table.shape[2] - 1):
        total = 0.0
        for item in range(table.shape[0]):
            information = 0.0
            for k in range(table.shape[1]):
                left, right = max(table[item, k, q], -700.0), max(table[item, k, q + 1], -700.0)
                information += (exp(left) + exp(right)) / 2 * ((right - left) / step) ** 2
            total, steepest = total + information, max(steepest, information)
        test = max(test, total)
    density = max(np.sqrt(least_sd**-2 + test) / _NORMAL_SPACING, np.sqrt(steepest) / _ITEM_SPACING)
    wanted = (high - low) * density + 1
    size = 8 * np.ceil(wanted / 8) if wanted < MOST_NODES else MOST_NODES
    node = np.empty(int((fixed if fixed else size) * fineness))
    for q in range(len(node)):
        node[q] = low + (high - low) * q / (len(node) - 1)
    return node


class SuitableNodes(KernelOp):
    """The integral does not depend on where its nodes lie, so they have no gradient."""

    run = staticmethod(_nodes)

    def make_node(self, table: Any, settings: Any) -> Apply:
        return Apply(self, [table.astype("float64"), settings.astype("float64")], [pt.dvector()])

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False], [False]]


@_vectorize_node.register(SuitableNodes)
def _nodes_of_many_draws(op: SuitableNodes, node: Apply, tables: Any, settings: Any) -> Apply:
    """Give every draw as many nodes as the steepest needs, so that they make one array."""
    draws = pt.broadcast_arrays(tables[..., 0, 0, 0], settings[..., 0])[0].shape
    tables, each = (
        pt.broadcast_to(array, (*draws, *array.shape[-ndim:])).reshape((-1, *array.shape[-ndim:]))
        for array, ndim in ((tables, 3), (settings, 1))
    )
    sizes = pytensor.map(lambda *draw: op(*draw).shape[0], [tables, each], return_updates=False)
    low, high = each[:, :1], each[:, 1:2]
    nodes = low + (high - low) * pt.arange(sizes.max()) / (sizes.max() - 1)
    return nodes.reshape((*draws, sizes.max())).owner


@leaf
def _is_resolved(node: np.ndarray, centre: float, scale: float) -> bool:
    """Whether the nodes integrate this normal density, and none is so far out as to underflow."""
    below, above = (centre - node[0]) * scale, (node[-1] - centre) * scale
    return (
        (node[1] - node[0]) * scale <= _NORMAL_SPACING
        and len(node) >= _LANES
        and 7 < min(below, above) <= max(below, above) < 20
    )


@leaf
def _fill_by_ratios(
    node: np.ndarray, centre: float, scale: float, weight: np.ndarray, ratio: np.ndarray
) -> None:
    """Fill in normal weights on even nodes, each from the one `_LANES` before it.

    The ratio of those two falls by a constant factor, so a few exponentials give them all.
    """
    z, step = (node[0] - centre) * scale, (node[1] - node[0]) * scale
    value, rise = exp(-z * z / 2) * step / _ROOT_TWO_PI, exp(-step * (z + step / 2))
    fall = exp(-step * step)
    far_rise, far_fall = exp(-_LANES * step * (z + _LANES * step / 2)), fall**_LANES
    for q in range(uint64(_LANES)):
        weight[q], ratio[q] = value, far_rise
        value, rise, far_rise = value * rise, rise * fall, far_rise * far_fall
    far_fall = far_fall**_LANES
    for q in range(uint64(len(node) - _LANES)):
        weight[q + uint64(_LANES)] = weight[q] * ratio[q]
        ratio[q + uint64(_LANES)] = ratio[q] * far_fall


@leaf
def _fill_directly(node: np.ndarray, centre: float, scale: float, weight: np.ndarray) -> None:
    """Fill in normal weights that sum to one, however coarse the nodes are."""
    spacing = node[1] - node[0]
    steps = (centre - node[0]) / spacing
    least = ((steps - np.rint(steps)) * spacing * scale) ** 2
    for q in range(len(node)):
        weight[q] = exp((least - ((node[q] - centre) * scale) ** 2) / 2)
    whole = total_of(weight)
    for q in range(len(node)):
        weight[q] /= whole


@leaf
def _each_person(
    log_prob: np.ndarray,
    rows: np.ndarray,
    patterns: Patterns,
    node: np.ndarray,
    persons: tuple[np.ndarray, ...],
    work: tuple[np.ndarray, ...],
    found: tuple[np.ndarray, ...],
) -> None:
    """Fill in `found`: each person's value and gradient, and the counts by product row."""
    mean, sd, of_person, frequency = persons
    weights, joint, total, by_pattern, squares = work
    loglik, by_mean, by_sd, row_counts = found
    size, density, weight, ratio = uint64(len(node)), joint[0], weights[0], weights[1]
    for person in range(len(of_person)):
        p, centre, scale = of_person[person], mean[person], 1 / sd[person]
        prior_first, prior_second = centre, centre**2 + sd[person] ** 2
        if _is_resolved(node, centre, scale):
            _fill_by_ratios(node, centre, scale, weight, ratio)
        else:
            _fill_directly(node, centre, scale, weight)
            prior_first, prior_second = dot(weight, node), dot(weight, squares)
        fill_joint(log_prob, weight, rows, patterns, p, joint, total, by_pattern)
        loglik[person] = by_pattern[p]
        if not (len(frequency) and frequency[person]):
            continue
        share = frequency[person] / total[0]
        first = share * dot(density, node) - frequency[person] * prior_first
        second = share * dot(density, squares) - frequency[person] * prior_second
        by_mean[person], by_sd[person] = first * scale**2, (second - 2 * centre * first) * scale**3
        for position in range(patterns.start[p], patterns.start[p + 1]):
            r = uint64(patterns.product[position])
            for q in range(size):
                row_counts[r, q] += share * density[q]


@part
def _expect(
    log_prob: np.ndarray,
    mean: np.ndarray,
    sd: np.ndarray,
    node: np.ndarray,
    patterns: Patterns,
    of_person: np.ndarray,
    frequency: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    n_persons, rows = len(of_person), product_rows(log_prob, patterns)
    loglik, by_mean, by_sd = np.empty(n_persons), np.zeros(n_persons), np.zeros(n_persons)
    row_counts, counts = np.zeros(rows.shape), np.zeros(log_prob.shape)
    weights, joint = np.empty((2, len(node))), np.empty((1, len(node)))
    work = weights, joint, np.empty(1), np.empty(len(patterns.start)), node * node
    persons, found = (mean, sd, of_person, frequency), (loglik, by_mean, by_sd, row_counts)
    _each_person(log_prob, rows, patterns, node, persons, work, found)
    add_by_outcome(row_counts, patterns, counts)
    return loglik, counts, by_mean, by_sd


@cached_kernel
def expect_by_person(*arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return what `SumByPerson` does, from its inputs."""
    log_prob, mean, sd, node, start, product, parent, outcome, of_person, frequency = arrays
    if len(mean) != len(of_person) or len(sd) != len(of_person):
        raise ValueError("`mean` and `sd` must have one value for each person.")
    # Copies have one type, whatever the caller's strides and flags, so the work compiles once.
    patterns = Patterns(start.copy(), product.copy(), parent.copy(), outcome.copy())
    given = log_prob.copy(), mean.copy(), sd.copy(), node.copy()
    return _expect(*given, patterns, of_person.copy(), frequency.copy())


class SumByPerson(SumOverPersons):
    """(log P, mean, sd, node, *patterns, of_person, frequency) -> each person's log-likelihood, and
    the gradients by the first three."""

    run = staticmethod(expect_by_person)

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(value) for value in inputs]
        return Apply(self, tensors, [pt.dvector(), pt.dmatrix(), pt.dvector(), pt.dvector()])

    def infer_shape(self, *args: Any) -> list[Any]:
        log_prob, mean, sd = args[-1][:3]
        return [mean, log_prob, mean, sd]
