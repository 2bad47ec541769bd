"""How much GVEM's estimate varies between samples.

The estimate maximises a sum over persons of the bound at their best q. That is no likelihood, so
its covariance is inv(H) J inv(H), with H minus the sum's Hessian and J the variance of its gradient
(Westling and McCormick, 2019). H allows for each q following the parameters.

A cell's bound has a few *arguments*: its logit's mean and mean square, and its item's shape.
Each is the person's moments times a function of the item. In subscripts, i is a person, j an item,
s and t are arguments, k a moment, and a and b an item's parameters.
"""

import numpy as np

from ...zoo.parameters.chain import Chain
from ...zoo.runtime.cores import chunks
from .cycle import Objective
from .state import State, products, unpacked

_FEWEST_PERSONS = 4096  # that stand in for a great many
_CHUNK_VALUES = 2**18
_STEP = 1e-6


def sandwich(
    objective: Objective, vector: np.ndarray, state: State
) -> tuple[np.ndarray, np.ndarray]:
    """Return H, with the priors, and J. `state` is the `vector` with every pattern's best q."""
    model, packed = objective.model, objective.packed
    persons, share = packed.some_persons(max(_FEWEST_PERSONS, 10 * len(vector)))
    patterns, count = np.unique(packed.of_person[persons], return_counts=True)
    state, weight = state._replace(moments=state.moments[patterns]), count * share
    # On independent axes an item's parameters are those of its curve.
    state = state.turned(np.linalg.inv(np.linalg.cholesky(state.correlation)))
    shape = state.shape.clip(2 * _STEP, 1 - 2 * _STEP) if objective.asymptotes else state.shape
    n_items, width = (local := np.c_[state.coefficient, shape]).shape
    slots = model.layout.slots
    chain = Chain(lambda at: objective.local(model.curves(model.constrain(at))), slots, vector)
    jacobian = chain.dense()[1]
    flat = jacobian.swapaxes(0, 1).reshape(-1, len(vector))  # a row for each entry of `local.T`
    total, blocks = np.zeros((width, n_items)), np.zeros((n_items, width, width))
    n_axes, free = state.coefficient.shape[1], state.moments.shape[1] - 1  # the last moment is 1
    loads = _loads(local, n_axes)
    # They are quadratic, so a central difference is exact.
    turns = [_loads(local + unit, n_axes) - _loads(local - unit, n_axes) for unit in np.eye(width)]
    by_local = np.stack(turns, axis=2) / 2
    on_logit = loads[:2, :free]
    on_both = np.concatenate([np.repeat(on_logit[:, :, None], width, 2), by_local[:2, :free]])
    # Products are summed by the local parameters or by the vector's elements, whichever are fewer.
    early = local.size > 1.2 * len(vector)
    followed, variance = np.zeros((2, *[len(vector) if early else local.size] * 2))

    def product(rows: np.ndarray) -> np.ndarray:
        rows = rows.reshape(-1, local.size)
        rows = rows @ flat if early else rows
        return rows.T @ rows

    for some in chunks(len(patterns), max(32, _CHUNK_VALUES // (local.size * (free + 1)))):
        moments, times = state.moments[some], weight[some]
        gradient, second = _derivatives(objective, moments @ loads[:2], patterns[some], shape)
        moves = np.tensordot(moments, by_local, (1, 1)).swapaxes(0, 1)  # the arguments, by `local`
        score = np.einsum("siaj,sij->iaj", moves, gradient)
        total += np.tensordot(times, score, 1)
        variance += product(score * np.sqrt(times)[:, None, None])
        moved = np.einsum("siaj,tsij->tiaj", moves, second)
        blocks += np.einsum("tiaj,tibj->abj", moves * times[:, None, None], moved).T
        blocks[:, :n_axes, :n_axes] += unpacked(2 * gradient[1].T * times @ moments)

        # How the gradient by the items, and that by the moments, move with the moments.
        both = np.concatenate([moved[:2], np.repeat(gradient[:2, :, None], width, 2)])
        cross = np.einsum("skaj,siaj->ikaj", on_both, both)
        of_q = np.einsum("skj,stij->iktj", on_logit, second[:2, :2])
        of_q = np.tensordot(of_q, on_logit, ((2, 3), (0, 2)))
        spread = _spread(moments)[:, :-1, :-1]
        following = np.linalg.solve(np.eye(free) - spread @ of_q, spread)
        following *= times[:, None, None]
        followed += product(_factor(following).mT @ cross.reshape(len(times), free, -1))

    if not early:
        followed, variance = flat.T @ followed @ flat, flat.T @ variance @ flat
    held = flat.T @ (blocks @ jacobian).swapaxes(0, 1).reshape(flat.shape)
    held += chain.hessian(total.T)
    information = np.diag(model.penalty.at(vector)[2]) - held - followed
    gradient = total.ravel() @ flat
    variance -= np.outer(gradient, gradient) / weight.sum()
    return (information + information.T) / 2, variance


def _factor(matrices: np.ndarray) -> np.ndarray:
    """F with F F' equal to each, less any negative part, as where a q has not yet settled."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        size, axes = np.linalg.eigh(matrices)
        return axes * np.sqrt(np.maximum(size, 0))[:, None]


def _loads(local: np.ndarray, n_axes: int) -> np.ndarray:
    """Arguments x moments x items: what turns a person's moments into their cells' arguments."""
    squares = products(local[:, :n_axes]).T
    loads = np.zeros((2 + local.shape[1] - n_axes, *squares.shape))
    loads[0, -n_axes:], loads[1], loads[2:, -1] = local.T[:n_axes], squares, local.T[n_axes:]
    return loads


def _derivatives(
    objective: Objective, logit: np.ndarray, rows: np.ndarray, shape: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and second derivatives of each cell's bound, by its arguments."""

    def gradient(step: np.ndarray) -> np.ndarray:
        cells = objective.cells(logit[0] + step[0], logit[1] + step[1], rows, shape + step[2:])
        return np.array([cells.linear, cells.curvature / -2, *cells.by_shape(shape + step[2:])])

    at, *moved = map(gradient, _STEP * np.eye(3 + shape.shape[1])[:, 1:])
    return at, (np.array(moved) - at) / _STEP


def _spread(moments: np.ndarray) -> np.ndarray:
    """Return the covariance under q of the products whose means are `moments` (Isserlis, 1918)."""
    second = unpacked(moments)
    a, b = np.tril_indices(second.shape[-1])
    means = second[:, -1, a] * second[:, -1, b]
    pairs = second[:, a[:, None], a] * second[:, b[:, None], b]
    pairs += second[:, a[:, None], b] * second[:, b[:, None], a]
    return pairs - 2 * means[:, None] * means[..., None]
