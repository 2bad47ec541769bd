"""The restricted Boltzmann machine with an L1 penalty (Li, 2022, section 2.3)."""

from typing import NamedTuple

import numpy as np
import scipy.linalg  # noqa: F401  (see `cached_kernel`)
from numba import uint64
from numpy.random import Generator

from ...zoo.runtime.arithmetic import exp
from ...zoo.runtime.compiled import cached_kernel, part
from .uniforms import stream, uniform

BATCH = 50
EPOCHS = 300
_DECAY = 50  # epochs, after which the rate has halved


class Machine(NamedTuple):
    weight: np.ndarray  # items x attributes
    item_bias: np.ndarray
    attribute_bias: np.ndarray

    @classmethod
    def start(cls, shape: tuple[int, int], q: np.ndarray | None, rng: Generator) -> "Machine":
        weight = rng.uniform(0, 2.5, shape) if q is None else np.array(q, dtype=float, order="C")
        return cls(weight, rng.uniform(-2, -0.5, shape[0]), np.zeros(shape[1]))

    def oriented(self) -> "Machine":
        """Return the same machine, with mastery on the side that raises the items on the whole."""
        sign = np.where(self.weight.sum(axis=0) < 0, -1, 1)
        item_bias = self.item_bias + self.weight @ (sign < 0)
        return Machine(self.weight * sign + 0.0, item_bias, self.attribute_bias * sign)


def means_of(y: np.ndarray, added: int = 0) -> np.ndarray:
    """Return each item's share of right answers, with `added` ones of each kind; -1 is missing."""
    return ((y == 1).sum(axis=0) + added) / np.maximum((y >= 0).sum(axis=0) + 2 * added, 1)


def train(
    y: np.ndarray,
    machine: Machine,
    free: np.ndarray,
    penalty: float,
    rate: float,
    epochs: int,
    rng: Generator,
) -> tuple[Machine, float]:
    """Run Algorithm 1 on the `free` weights, and return the mean batch error of its last epoch."""
    machine, y = Machine(*(array.copy() for array in machine)), y[rng.permutation(len(y))]
    # A missing response reaches the attributes as its item's mean, and teaches nothing.
    arrays = np.where(y >= 0, y, means_of(y)), y >= 0, free
    filled, seen, free = (np.ascontiguousarray(array, dtype=float) for array in arrays)
    settings = float(penalty), float(rate), epochs, stream(rng)
    return machine, _contrast(filled, seen, machine, free, *settings)


@part
def _logistic(field: np.ndarray, bias: np.ndarray) -> None:
    for i in range(uint64(len(field))):
        for k in range(uint64(len(bias))):
            field[i, k] += bias[k]
    flat = field.reshape(-1)
    for n in range(uint64(len(flat))):
        flat[n] = 1 / (1 + exp(-flat[n]))


@part
def _toss(prob: np.ndarray, drawn: np.ndarray, at: int) -> int:
    source, target = prob.reshape(-1), drawn.reshape(-1)
    for n in range(uint64(len(source))):
        target[n] = uniform(at + np.int64(n)) < source[n]
    return at + len(source)


@cached_kernel
def _contrast(
    y: np.ndarray,
    seen: np.ndarray,
    machine: Machine,
    free: np.ndarray,
    penalty: float,
    rate: float,
    epochs: int,
    at: int,
) -> float:
    """CD-1 with the cumulative penalty of Tsuruoka, Tsujii and Ananiadou (2009)."""
    weight, item_bias, attribute_bias = machine
    (n_items, size), due, error = weight.shape, 0.0, 0.0
    paid = np.zeros(weight.shape)
    for epoch in range(epochs):
        gamma = rate / (1 + epoch / _DECAY)
        for first in range(0, len(y), BATCH):
            batch, asked = y[first : first + BATCH], seen[first : first + BATCH]
            share, due = gamma / len(batch), due + penalty * gamma
            before = batch @ weight
            _logistic(before, attribute_bias)
            hidden = np.empty(before.shape)
            at = _toss(before, hidden, at)
            again = hidden @ weight.T
            _logistic(again, item_bias)
            at = _toss(again, again, at)
            answered = np.empty(again.shape)
            for i in range(uint64(len(batch))):
                for j in range(uint64(n_items)):
                    gap = asked[i, j] * (batch[i, j] - again[i, j])
                    item_bias[j] += share * gap
                    again[i, j], answered[i, j] = batch[i, j] - gap, asked[i, j] * batch[i, j]
            if epoch == epochs - 1:
                error += ((batch - again) ** 2).sum()
            after = again @ weight
            _logistic(after, attribute_bias)
            for i in range(uint64(len(batch))):
                for k in range(uint64(size)):
                    attribute_bias[k] += share * (before[i, k] - after[i, k])
                for j in range(uint64(n_items)):
                    again[i, j] *= asked[i, j]
            up, down = answered.T @ before, again.T @ after
            for j in range(uint64(n_items)):
                for k in range(uint64(size)):
                    moved = weight[j, k] + free[j, k] * share * (up[j, k] - down[j, k])
                    sign = np.sign(moved)
                    weight[j, k] = sign * max(0.0, abs(moved) - (due + sign * paid[j, k]))
                    paid[j, k] += weight[j, k] - moved
    return error / len(y)
