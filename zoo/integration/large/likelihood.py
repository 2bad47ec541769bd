"""A large test's likelihood, with its information as a sparse matrix less a product of terms."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from ...items.curves import Curves
from ...parameters.chain import Chain
from ...runtime.cores import by_rows, chunks, in_threads
from ..integrand import Integrand, Model
from ..likelihood import Evaluation, Likelihood
from ..units import Units
from .kernel import Normals
from .persons import FINE, ROUGH, TOLERANCES, Persons, powers_up_to
from .priors import Priors
from .terms import times_missing

_SHORT_TEST = 40  # responses for each factor, of the person behind the average cell
_CHUNK_UNITS = 512  # whose terms are spread over a dense matrix


def curves_at(model: Integrand, vectors: np.ndarray) -> Curves:
    """Return the items' curves on the factors, in the units of the free vector."""
    return model.curves_on_factors(model.layout.constrain(vectors))


def chain_at(model: Integrand, vector: np.ndarray) -> Chain:
    return Chain(lambda at: curves_at(model, at).local(), model.layout.item_slots, vector)


def width_of(model: Integrand) -> int:
    """Return how many local parameters an item has, less any scores that are fixed; or 0 if every
    item is fixed."""
    curves = curves_at(model, np.zeros(model.layout.size))
    fixed = curves.score.shape[1] * ("scoring" not in model.layout.blocks)
    return (curves.local().shape[1] - fixed) * bool(model.layout.item_slots.elements.size)


class LargeLikelihood(Likelihood[Model]):
    """Each person is a unit, and a rule is the `Persons` with their own nodes."""

    rough_level, max_level = -1, 2

    def __init__(self, model: Model, persons: np.ndarray | None = None) -> None:
        super().__init__(model, persons)
        self.person_tolerance, self.total_tolerance = TOLERANCES[model.n_factors > 1]
        self.priors, answered = Priors(self.units), model.data.answered
        # Of the terms' polynomials. A long test's posteriors are so narrow that 2 do, unless only
        # its common items tell a group's scale from that of the group's own items.
        is_short = answered @ answered < _SHORT_TEST * model.n_factors * answered.sum()
        self.degree = 2 + bool(is_short) + (not self.units.is_standard)

    def terms_shape(self, degree: int) -> tuple[int, int, int]:
        """Return the numbers of polynomials but the constant, of local parameters and of cells."""
        n_terms = len(powers_up_to(degree, self.model.n_factors)) - 1
        return n_terms, width_of(self.model), len(self.units.cells.code)

    @cached_property
    def units(self) -> Units:
        return Units(self.model, self.persons, apart=True)

    def given(self, vector: np.ndarray) -> tuple[Curves, Normals]:
        return curves_at(self.model, vector), self.priors.normals(vector)

    def rule(self, vector: np.ndarray, level: float) -> Persons:
        cells, weight = self.units.cells, self.packed.frequency
        persons = Persons(cells, self.model.n_factors, weight, ROUGH if level < 0 else FINE)
        if level >= 0:
            persons.refine(*self.given(vector))
            persons.rung = np.minimum(persons.rung + int(np.ceil(level)), persons.top)
        return persons

    def size(self, rule: Persons) -> int:
        return int(np.diff(rule.ladder.start)[rule.rung].sum())

    def outgrown(self, rule: Persons, vector: np.ndarray, level: float) -> bool:
        return False

    def by_pattern(self, vector: np.ndarray, rule: Persons) -> np.ndarray:
        return rule.sums(*self.given(vector)).loglik

    def evaluate(self, vector: np.ndarray, rule: Persons) -> Evaluation:
        """Its `inner` is an `Expansion`, which lasts until the rule's next evaluation."""
        found = Expansion(self, vector, rule, self.degree)
        return Evaluation(float(rule.weight @ found.loglik), found.gradient, found)

    def observed_information(self, vector: np.ndarray, rule: Persons, at: Any) -> np.ndarray:
        """The whole matrix takes one more degree, which makes it as exact as the rule."""
        return Expansion(self, vector, rule, self.degree + 1).matrix()

    def sparse_scores(self, vector: np.ndarray, rule: Persons) -> Any:
        """Return the units x elements gradients of their log-likelihoods."""
        return Expansion(self, vector, rule, 0).sparse_terms(0, slice(None))

    def scores(self, vector: np.ndarray, rule: Persons) -> Iterator[tuple[slice, np.ndarray]]:
        scores = self.sparse_scores(vector, rule)
        return ((span, scores[span].toarray()) for span in chunks(scores.shape[0], _CHUNK_UNITS))


class Expansion:
    """The likelihood at one vector, with the terms up to some `degree`, or if that is 0 the scores.

    The information is the `complete` one, less the weighted squares of the persons' terms. The
    items' `terms` are by their local parameters, and the priors' by the vector itself.
    """

    def __init__(self, of: LargeLikelihood, vector: np.ndarray, rule: Persons, degree: int) -> None:
        (n_terms, width, n_cells), chain = of.terms_shape(degree), chain_at(of.model, vector)
        if len(rule.terms) != (n_terms := n_terms or 1):
            rule.terms = np.empty((n_terms, width, n_cells))
        sums, self.n_items = rule.sums(*of.given(vector), degree), len(of.model.data.items)
        self.rule, self.terms, self.loglik = rule, rule.terms, sums.loglik
        by_local = np.pad(sums.gradient.T, ((0, 0), (0, chain.derivative.shape[2] - width)))
        derivative, of_chain = chain.derivative[..., :width], chain.hessian_by_row(by_local)
        self.gradient, self.jacobian = chain.pullback(by_local), sparse_jacobian(chain, width)
        # The second is the whole information, but only within each item.
        self.complete, self.within = (
            chain.slots.sparse(by_rows(_by_slots, derivative, lower.T) - of_chain)
            for lower in (sums.within + sums.missing, sums.within)
        )
        self.weight = rule.weight.repeat(n_terms)
        self.of_priors = sparse.csr_array((len(self.weight), len(vector)))
        if of.priors.jacobian.nnz:
            gradient, complete, self.of_priors = of.priors.expanded(vector, sums.moments, n_terms)
            self.gradient, self.complete = self.gradient + gradient, self.complete + complete
            self.within += sparse.diags_array(complete.diagonal() - self.weight @ self.of_priors**2)

    def times(self, steps: np.ndarray) -> np.ndarray:
        """Multiply vectors x elements by the information."""
        rule, local = self.rule, in_local(self.jacobian, steps, self.n_items)
        along = self.of_priors @ steps.T
        work = partial(times_missing, self.terms, rule.cells, local, rule.weight, along)
        missing = rule.total(work, self.n_items, rule.everyone).reshape(len(steps), -1)
        of_priors = self.of_priors.T @ (self.weight[:, None] * along)
        return (self.complete @ steps.T - self.jacobian.T @ missing.T - of_priors).T

    def sparse_terms(self, polynomial: int, span: slice) -> Any:
        """Return some persons' terms of one polynomial, as persons x elements."""
        (n_terms, width, _), (first, stop, _) = self.terms.shape, span.indices(len(self.loglik))
        found = self.of_priors[first * n_terms + polynomial : stop * n_terms : n_terms]
        low, high = (cells := self.rule.cells).start[[first, stop]]
        for k, values in enumerate(self.terms[polynomial, :, low:high]):
            by_item = cells.between(first, stop).matrix(values, self.n_items)
            found += by_item @ self.jacobian[k::width]
        return found

    def matrix(self) -> np.ndarray:
        """Return the whole information."""

        def missing(span: slice) -> tuple[np.ndarray, np.ndarray]:
            terms = sparse.vstack([self.sparse_terms(r, span) for r in range(len(self.terms))])
            used = np.flatnonzero(np.bincount(terms.indices))
            rows = terms[:, used].toarray()
            rows *= np.tile(np.sqrt(self.rule.weight[span]), len(self.terms))[:, None]
            return used, rows.T @ rows

        matrix = self.complete.toarray()
        for used, part in in_threads(missing, chunks(len(self.loglik), _CHUNK_UNITS)):
            matrix[np.ix_(used, used)] -= part
        return (matrix + matrix.T) / 2


def in_local(jacobian: Any, steps: np.ndarray, n_items: int) -> np.ndarray:
    """Turn vectors x elements steps into vectors x items x local ones."""
    return (jacobian @ steps.T).T.copy().reshape(len(steps), n_items, jacobian.shape[0] // n_items)


def _by_slots(derivative: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return derivative @ (upper + np.triu(upper, 1).mT) @ derivative.mT


def sparse_jacobian(chain: Chain, width: int) -> Any:
    """Return the sparse (items x local) x elements derivatives of the first `width` outputs."""
    derivative, elements = chain.derivative[..., :width], chain.slots.elements
    item, slot, local = np.nonzero((derivative != 0) & (elements >= 0)[..., None])
    entries = derivative[item, slot, local], (item * width + local, elements[item, slot])
    return sparse.csr_array(entries, shape=(len(elements) * width, chain.slots.size))
