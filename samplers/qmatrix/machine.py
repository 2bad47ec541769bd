"""Learning Q by cross-validated restricted Boltzmann machines (Li, 2022, section 2.3)."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from ...zoo.runtime.cores import in_threads
from ...zoo.runtime.errors import InputError, whole_number
from .rbm import EPOCHS, Machine, means_of, train
from .rows import MOST_ADDED
from .search import Learned, Search, bic_prices
from .starts import components, correlations, largest, matched

_RATES = (0.5, 1.0)
# From a good start, long and fast training lets a unit drift into a copy of one item. That lowers
# the reconstruction error, so cross-validation cannot prevent it.
_GENTLE_RATES, _GENTLE_EPOCHS = (0.1,), 100
_ZERO = 0.1  # a smaller weight counts as none
_REFIT_SHARE = 5  # debiasing and validation start near their ends, and take this part of the epochs
_SHARE_OF_LARGEST = 0.2
_NO_PENALTY = (
    "The best machine has no penalty, so hardly any weight is zero, and `q` has far too many "
    "ones. Read `weights`, or keep `penalties` above 0."
)


@dataclass
class MachineClassifier:
    """A hidden unit drifts towards the conjunction of its items' attributes, and so misses many
    masters. The `estimate` is therefore from a diagnosis model of the machine's main weights."""

    machine: Machine
    y: np.ndarray  # what it learned from
    rng: Generator

    @cached_property
    def _search(self) -> Search:
        q = largest(self.machine.weight, _SHARE_OF_LARGEST, MOST_ADDED)
        (search := Search(self.y, q, bic_prices(self.y, 0 * q), self.rng)).improve(fully=True)
        return search

    def __call__(self, y: np.ndarray) -> dict[str, np.ndarray]:
        field = np.where(y < 0, means_of(self.y), y) @ self.machine.weight
        return self._search.classify(y) | {"hidden": expit(field + self.machine.attribute_bias)}


def learn(
    y: np.ndarray,
    size: int,
    given: np.ndarray | None,
    rng: Generator,
    *,
    penalties: Any = None,
    rates: Any = None,
    epochs: int | None = None,
    folds: int = 5,
    random_start: bool = False,
) -> Learned:
    if random_start not in (True, False) or (random_start and given is not None):
        raise InputError("`random_start` must be True or False, and leaves no use for `start`.")
    is_gentle, shape = given is None and not random_start, (y.shape[1], size)
    epochs = (_GENTLE_EPOCHS if is_gentle else EPOCHS) if epochs is None else epochs
    epochs, folds = whole_number("epochs", epochs, 1, 10**6), whole_number("folds", folds, 2, 30)
    # With many attributes each starts weaker, and a large penalty removes it.
    penalties = _numbers("penalties", penalties, (0.012, 0.015) if size < 10 else (0.008, 0.012))
    if 0 in (rates := _numbers("rates", rates, _GENTLE_RATES if is_gentle else _RATES)):
        raise InputError("`rates` must be above 0, or the machine learns nothing.")
    grid, fewer = list(product(penalties, rates, range(folds))), -(-epochs // _REFIT_SHARE)
    fold_of, children = rng.permutation(len(y)) % folds, rng.spawn(len(grid))

    def run(number: int) -> tuple[Machine, float]:
        """Steps 2 to 4 of the cross-validation: return the debiased machine, and its error."""
        (penalty, rate, fold), child = grid[number], children[number]
        taught, held_out = y[fold_of != fold], y[fold_of == fold]
        start = Machine.start(shape, components(taught, size, child) if is_gentle else given, child)
        machine = train(taught, start, np.ones(shape), penalty, rate, epochs, child)[0]
        kept = np.abs(machine.weight) >= _ZERO
        machine.weight[~kept] = 0
        machine = train(taught, machine, kept, 0, rate, fewer, child)[0]
        error = train(held_out, machine, np.zeros(shape), 0, rate, fewer, child)[1]
        return machine.oriented(), error

    machines, errors = zip(*in_threads(run, range(len(grid))), strict=True)
    weight = machines[chosen := int(np.argmin(errors))].weight
    q = (weight != 0).astype(int)
    support = np.mean([(m.weight != 0)[:, matched(m.weight != 0, q)] for m in machines], axis=0)
    # Among equal shares, an empty row leans to the attribute whose items it goes with.
    leaning = 1e-9 * np.abs(correlations(y) @ weight) / (1 + np.abs(weight).sum(axis=0))
    classify = MachineClassifier(machines[chosen], y, rng)
    doubts = (_NO_PENALTY,) * (grid[chosen][0] == 0)
    return Learned(q, np.maximum(support, leaning), classifier=classify, doubts=doubts)


def _numbers(name: str, values: Any, default: tuple[float, ...]) -> list[float]:
    listed = np.ravel(np.array(default if values is None else values, dtype=object)).tolist()
    if not listed or not all(isinstance(v, Real) and 0 <= float(v) < 100 for v in listed):
        raise InputError(f"`{name}` must be one or more numbers from 0 to 100; got {values!r}.")
    return listed
