"""A large test's likelihood, with its information as a sparse matrix less a product of terms."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...data.responses import Cells
from ...parameters.chain import Chain
from ..integrand import Integrand, local_chain
from .persons import Persons, powers_up_to
from .terms import times_missing

_SHORT_TEST = 40  # responses for each factor, of the person behind the average cell


class Information(NamedTuple):
    """Minus the Hessian: ``complete - J' T' T J`` for the `jacobian` J and the `terms` T."""

    complete: Any  # sparse
    within: Any  # sparse: the whole information, but only between values that share an item
    jacobian: Any  # sparse, from the vector to the items' local parameters
    terms: np.ndarray  # polynomials x local x cells
    cells: Cells

    def times(self, steps: np.ndarray) -> np.ndarray:
        """Multiply vectors x elements by it."""
        moved = in_local(self.jacobian, steps, self.terms.shape[1])
        missing = times_missing(self.terms, self.cells, moved).reshape(len(steps), -1)
        return (self.complete @ steps.T - self.jacobian.T @ missing.T).T


def in_local(jacobian: Any, steps: np.ndarray, width: int) -> np.ndarray:
    """Turn vectors x elements steps into vectors x items x local ones."""
    return np.ascontiguousarray((jacobian @ steps.T).T).reshape(len(steps), -1, width)


class Point(NamedTuple):
    """The likelihood at one vector. Its information lasts only until the next is asked for."""

    by_person: np.ndarray
    gradient: np.ndarray
    information: Information


def _degree(model: Integrand) -> int:
    """Return that of the terms' polynomials. A long test's posteriors are so narrow that 2 do."""
    answered = model.data.answered
    return 3 if answered @ answered < _SHORT_TEST * model.n_factors * answered.sum() else 2


def terms_shape(model: Integrand) -> tuple[int, int, int]:
    """Return the numbers of polynomials, local parameters and cells that the terms have."""
    return (
        len(powers_up_to(_degree(model), model.n_factors)) - 1,
        width_of(model),
        len(model.data.cells.code),
    )


def width_of(model: Integrand) -> int:
    """Return how many of an item's local parameters there are, but for scores that are fixed."""
    curves = model.curves(model.layout.constrain(np.zeros(model.layout.size)))
    fixed = curves.score.shape[1] * ("scoring" not in model.layout.blocks)
    return curves.local().shape[1] - fixed


def jacobian_of(chain: Chain, width: int) -> Any:
    """Return the sparse (items x local) x elements derivatives of the first `width` outputs."""
    derivative, elements = chain.derivative[..., :width], chain.slots.elements
    item, slot, local = np.nonzero((derivative != 0) & (elements >= 0)[..., None])
    entries = derivative[item, slot, local], (item * width + local, elements[item, slot])
    return sparse.csr_array(entries, shape=(len(elements) * width, chain.slots.size))


class LargeLikelihood:
    """The likelihood of a model's responses, as a function of a free vector."""

    def __init__(self, model: Integrand, rung: int) -> None:
        self.model, self._degree = model, _degree(model)
        self.persons = Persons(model.data.cells, model.n_factors, rung)
        self._room = np.empty(terms_shape(model))

    def curves(self, vector: np.ndarray) -> Any:
        return self.model.curves(self.model.layout.constrain(vector))

    def at(self, vector: np.ndarray) -> Point:
        width = self._room.shape[1]
        sums = self.persons.sums(self.curves(vector), width, self._degree, self._room)
        chain = local_chain(self.model, vector)
        by_local = np.pad(sums.gradient.T, ((0, 0), (0, chain.derivative.shape[2] - width)))
        derivative, bend = chain.derivative[..., :width], chain.bend_by_row(by_local)

        def by_element(lower: np.ndarray) -> Any:
            lower = lower.transpose(2, 0, 1)
            blocks = derivative @ (lower + np.tril(lower, -1).mT) @ derivative.mT
            return chain.slots.sparse(blocks - bend)

        information = Information(
            by_element(sums.within + sums.missing),
            by_element(sums.within),
            jacobian_of(chain, width),
            self._room,
            self.persons.cells,
        )
        return Point(sums.loglik, chain.pull(by_local), information)
