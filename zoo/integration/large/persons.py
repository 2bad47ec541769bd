"""The persons of a large test, each with a Gauss-Hermite rule that is just fine enough."""

from functools import cache
from itertools import product

import numpy as np

from ...data.responses import Cells
from ...items.curves import Curves
from .kernel import Ladder, Sums, integrate

ROUGH, FINE = 0, 1  # rungs: enough to find the way, and the least that gives the information

_SIZES = (3, 5, 7, 11, 17, 27, 43, 69, 111)  # nodes along an axis
_MOST_NODES = 2**13
# A rule passes when the next moves no person's log-likelihood, nor their sum, by more.
_ONE_AXIS, _SEVERAL_AXES = (1e-5, 1e-3), (2e-3, 5e-3)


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
    every = (own[::-1] for own in product(range(degree + 1), repeat=n_axes))
    return np.array(sorted((own for own in every if sum(own) <= degree), key=sum))


class Persons:
    """Remembers each person's mode and rule, so that the next integral starts from them."""

    def __init__(self, cells: Cells, n_axes: int, rung: int = FINE) -> None:
        self.cells, self.ladder = cells, _ladder(n_axes)
        self.centre = np.zeros((len(cells.start) - 1, n_axes))
        self.rung = np.full(len(self.centre), rung)

    def sums(
        self, curves: Curves, width: int = 0, degree: int = 1, terms: np.ndarray | None = None
    ) -> Sums:
        """Integrate, with derivatives by the first `width` local parameters.

        Scores are expanded up to `degree`. `terms` is an array for the last few polynomials'.
        """
        return self._sums(curves, self.rung, width, degree, terms)

    def _sums(
        self, curves: Curves, rung: np.ndarray, width: int, degree: int, terms: np.ndarray | None
    ) -> Sums:
        (n_persons, n_axes), n_items = self.centre.shape, len(curves.slope)
        by_person = [np.zeros((n_persons, *[n_axes] * rank)) for rank in range(3)]
        by_item = [np.zeros((*[width] * rank, n_items)) for rank in (1, 2, 2)]
        sums = Sums._make([*by_person, *by_item, np.empty((0, 0, 0)) if terms is None else terms])
        powers = powers_up_to(degree, n_axes)
        integrate(curves.contiguous(), self.cells, self.ladder, rung, self.centre, powers, sums)
        return sums

    def refine(self, curves: Curves, loglik: np.ndarray | None = None) -> float:
        """Give finer rules to those who need them, and return the error that is left, or 0.

        `loglik` has the persons' values by their present rules, if those are known.
        """
        each, in_all = _ONE_AXIS if self.centre.shape[1] == 1 else _SEVERAL_AXES
        loglik = self.sums(curves).loglik if loglik is None else loglik.copy()
        gap, top = np.zeros(len(loglik)), len(self.ladder.start) - 2
        self.rung = np.minimum(self.rung, top)
        judged, finer = self.rung < top, loglik.copy()
        while judged.any():
            finer[judged] = self._sums(
                curves, np.where(judged, self.rung + 1, -1), 0, 1, None
            ).loglik[judged]
            gap[judged] = (finer - loglik)[judged]
            most = each if abs(gap.sum()) <= in_all else min(each, in_all / len(gap))
            raised = (np.abs(gap) > most) & (self.rung < top)
            self.rung, loglik[raised] = self.rung + raised, finer[raised]
            judged = raised & (self.rung < top)
        error = np.abs(gap[self.rung == top]).max(initial=0), abs(gap.sum())
        return max(error) if error[0] > 10 * each or error[1] > 10 * in_all else 0.0
