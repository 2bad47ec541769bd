"""The persons of a large test, each with a Gauss-Hermite rule that is just fine enough."""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from ...data.responses import Cells
from ...items.curves import Curves
from ...runtime.cores import in_threads
from ..abilities.runs import outcomes_of
from .kernel import Ladder, Normals, Sums, integrate

ROUGH, FINE = 0, 1  # rungs: enough to find the way, and the least that gives the information

_SIZES = (3, 5, 7, 11, 17, 27, 43, 69, 111)  # nodes along an axis
_MOST_NODES = 2**13
# A rule passes when the next moves no person's log-likelihood, nor their sum, by more.
TOLERANCES = (1e-5, 1e-3), (2e-3, 5e-3)  # with one axis, and with several
# A thread's chunk has at least so many cells, and so many for each item, as it has its own sums.
_CHUNK_CELLS, _CELLS_AN_ITEM = 2**16, 32


@cache
def _ladder(n_axes: int) -> Ladder:
    nodes, weights = [], []
    for size in (size for size in _SIZES if size**n_axes <= _MOST_NODES):
        node, weight = np.polynomial.hermite_e.hermegauss(size)
        each = np.array(list(product(range(size), repeat=n_axes)))
        nodes.append(node[each])
        weights.append((np.log(weight / weight.sum()) + node**2 / 2)[each].sum(axis=1))
    return Ladder(np.cumsum([0, *map(len, nodes)]), np.vstack(nodes), np.concatenate(weights))


def powers_up_to(degree: int, n_axes: int) -> np.ndarray:
    """Return the monomials x axes powers of all monomials of at most this degree, lowest first."""
    every = (powers[::-1] for powers in product(range(degree + 1), repeat=n_axes))
    return np.array(sorted((powers for powers in every if sum(powers) <= degree), key=sum))


class Persons:
    """Remembers each person's mode and rule, so that the next integral starts from them."""

    def __init__(self, cells: Cells, n_axes: int, weight: np.ndarray, rung: int = FINE) -> None:
        self.cells, self.weight, self.ladder = cells, weight, _ladder(n_axes)
        self.centre, self.rung = np.zeros((len(weight), n_axes)), np.full(len(weight), rung)
        self.top, self.everyone = len(self.ladder.start) - 2, np.arange(len(weight))
        self.error = 0.0  # that the finest rules leave, if it is too large
        self.terms = np.empty((0, 0, 0))  # the last few polynomials', from the last `sums`

    def total(self, work: Callable, n_items: int, of: np.ndarray) -> np.ndarray:
        """Add up what `work` returns for fixed chunks `of` the persons, on any threads."""
        n_cells = (self.cells.start[of + 1] - self.cells.start[of]).sum()
        pairs = n_cells // (2 * max(_CHUNK_CELLS, _CELLS_AN_ITEM * n_items))
        return np.asarray(sum(in_threads(work, np.array_split(of, max(2 * pairs, 1)))))

    def sums(self, curves: Curves, prior: Normals, degree: Any = None, chosen: Any = None) -> Sums:
        """Integrate the `chosen` persons, by default all.

        Given the polynomials' `degree`, take derivatives by the local parameters that `terms` has.
        """
        (n_persons, size), n_items = self.centre.shape, len(curves.slope)
        items, powers = outcomes_of(curves.contiguous()), powers_up_to(degree or 0, size)
        moments = np.empty((n_persons, len(powers), size + 1, size + 1))
        loglik, width = np.zeros(n_persons), self.terms.shape[1] * (degree is not None)

        def as_sums(by_item: np.ndarray) -> Sums:
            within, missing = by_item[1 : 1 + width], by_item[1 + width :]
            return Sums(loglik, moments, by_item[0], within, missing, self.terms)

        def of_chunk(some: np.ndarray) -> np.ndarray:
            by_item = np.zeros((1 + 2 * width, width, n_items))
            persons = some, self.rung, self.centre, self.weight, prior
            integrate(items, self.cells, self.ladder, powers, persons, as_sums(by_item))
            return by_item

        return as_sums(self.total(of_chunk, n_items, self.everyone if chosen is None else chosen))

    def refine(self, curves: Curves, prior: Normals, loglik: np.ndarray | None = None) -> None:
        """Give finer rules to those who need them, and set `error`.

        `loglik` has the persons' values by their present rules, if those are known.
        """
        each, in_all = TOLERANCES[self.centre.shape[1] > 1]
        loglik = self.sums(curves, prior).loglik if loglik is None else loglik.copy()
        gap, finer, judged = np.zeros(len(loglik)), loglik.copy(), self.rung < self.top
        while judged.any():
            self.rung = self.rung + judged
            finer[judged] = self.sums(curves, prior, None, np.flatnonzero(judged)).loglik[judged]
            self.rung, gap[judged] = self.rung - judged, (finer - loglik)[judged]
            most = each if abs(self.weight @ gap) <= in_all else min(each, in_all / len(gap))
            raised = (np.abs(gap) > most) & (self.rung < self.top)
            self.rung, loglik[raised] = self.rung + raised, finer[raised]
            judged = raised & (self.rung < self.top)
        error = np.abs(gap[self.rung == self.top]).max(initial=0), abs(self.weight @ gap)
        self.error = max(error) if error[0] > 10 * each or error[1] > 10 * in_all else 0.0
