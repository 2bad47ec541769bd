"""How much GVEM's estimate varies between samples.

The estimate maximises a sum over persons of the bound at their best q. That is no likelihood, so
its covariance is inv(H) J inv(H), with H minus the sum's Hessian and J the variance of its gradient
(Westling and McCormick, 2019). H allows for each q following the parameters.
"""

from typing import NamedTuple

import numpy as np

from ...zoo.jacobian import Jacobian
from ...zoo.logistic import Logistic
from ...zoo.marginal.likelihood import hessian
from ...zoo.marginal.patterns import Packed
from .expectation import parabolas, products, tally
from .maximisation import asymptote_counts
from .state import Persons, State, some_patterns, unpacked

_FEWEST_PERSONS = 4096  # that stand in for a great many
_CHUNK_VALUES = 2**18
_STEP = 1e-6


class Sandwich(NamedTuple):
    information: np.ndarray  # H, with the priors
    variance: np.ndarray  # J


def sandwich(
    model: Logistic,
    vector: np.ndarray,
    state: State,
    everyone: Persons,
    packed: Packed | None = None,
) -> Sandwich:
    """`state` is the model's `vector`, with every pattern's best q. `packed` is for other persons
    than the model's own."""
    patterns, weight = some_patterns(packed or model.packed, max(_FEWEST_PERSONS, 10 * len(vector)))
    state = state._replace(moments=state.moments[patterns])
    state = state.turned(np.linalg.inv(np.linalg.cholesky(state.correlation)))
    # On independent axes an item's parameters are those of its curve.
    local = np.c_[state.coefficient, state.asymptote.clip(2 * _STEP, 1 - 2 * _STEP)]
    jacobian, (n_items, width) = Jacobian(model, vector).dense(), local.shape
    flat = jacobian.reshape(-1, len(vector))
    total, blocks = np.zeros(local.shape), np.zeros((n_items, width, width))
    # Products are summed by the local parameters or by the vector's elements, whichever are fewer.
    early = local.size > 1.2 * len(vector)
    followed, variance = np.zeros((2, *[len(vector) if early else local.size] * 2))

    def product(rows: np.ndarray) -> np.ndarray:
        rows = rows.reshape(-1, local.size)
        rows = rows @ flat if early else rows
        return rows.T @ rows

    size = max(32, _CHUNK_VALUES // (local.size * state.moments.shape[1]))
    for first in range(0, len(patterns), size):
        some = slice(first, first + size)
        moments, sign, times = state.moments[some], everyone.sign[patterns[some]], weight[some]
        by_local, by_moments = _gradients(local, moments, sign)
        total += np.tensordot(times, by_local, 1)
        variance += product(by_local * np.sqrt(times)[:, None, None])
        for k, step in enumerate(_STEP * np.eye(width)):
            moved = _gradients(local + step, moments, sign)[0] - by_local
            blocks[:, k] += np.tensordot(times / _STEP, moved, 1)

        free = moments.shape[1] - 1  # the last moment is always 1
        cross, own = np.empty((len(sign), free, *local.shape)), np.empty((len(sign), free, free))
        for k, step in enumerate(_STEP * np.eye(free, free + 1)):
            by_moved_local, by_moved = _gradients(local, moments + step, sign)
            np.subtract(by_moved_local, by_local, out=cross[:, k])
            own[:, k] = (by_moved - by_moments)[:, :-1] / _STEP
        spread = _spread(moments)[:, :-1, :-1]
        following = np.linalg.solve(np.eye(free) - spread @ own, spread)
        following *= times[:, None, None] / _STEP**2
        followed += product(_factor(following).mT @ cross.reshape(len(sign), free, -1))

    if not early:
        followed, variance = flat.T @ followed @ flat, flat.T @ variance @ flat
    held = flat.T @ (blocks @ jacobian).reshape(flat.shape)
    held += hessian(model, lambda v: Jacobian(model, v).pull(total), vector)
    information = np.diag(model.penalty.at(vector)[2]) - held - followed
    gradient = total.ravel() @ flat
    variance -= np.outer(gradient, gradient) / weight.sum()
    return Sandwich((information + information.T) / 2, variance)


def _factor(matrices: np.ndarray) -> np.ndarray:
    """F with F F' equal to each, less any negative part, as where a q has not yet settled."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        size, axes = np.linalg.eigh(matrices)
        return axes * np.sqrt(np.maximum(size, 0))[:, None]


def _gradients(
    local: np.ndarray, moments: np.ndarray, sign: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of each person's expected bound on their responses: by `local`, and by their moments."""
    second = unpacked(moments)
    size = second.shape[-1]
    coefficient, asymptote = local[:, :size].copy(), local[:, size:].copy()
    squares, means = products(coefficient), second[:, -1]
    cells = parabolas(means @ coefficient.T, moments @ squares.T, sign, asymptote)
    by_moments = -cells.bend @ squares / 2
    by_moments[:, -size:] += cells.pull @ coefficient
    by_local = np.empty((*sign.shape, local.shape[1]))
    for a in range(size):
        by_local[..., a] = cells.pull * means[:, a, None] - cells.bend * (
            second[:, a] @ coefficient.T
        )
    if asymptote.size:
        counts = np.zeros((4, sign.size))
        tally(sign.reshape(1, -1), cells.earned.reshape(1, -1), np.ones(1), counts)
        ones, zeros = asymptote_counts(counts, asymptote.shape[1]).T.reshape(2, -1, *sign.shape)
        by_local[..., size:] = np.moveaxis(
            ones / asymptote.T[:, None] - zeros / (1 - asymptote.T[:, None]), 0, -1
        )
    return by_local, by_moments


def _spread(moments: np.ndarray) -> np.ndarray:
    """The covariance under q of the products whose means are `moments` (Isserlis, 1918)."""
    second = unpacked(moments)
    a, b = np.tril_indices(second.shape[-1])
    means = second[:, -1, a] * second[:, -1, b]
    pairs = second[:, a[:, None], a] * second[:, b[:, None], b]
    pairs += second[:, a[:, None], b] * second[:, b[:, None], a]
    return pairs - 2 * means[:, None] * means[..., None]
