"""The likelihood on one rule for all persons, from the items' table of log probabilities."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np

from ..items.tables import table_and_pullback
from ..parameters.chain import STEP, Chain
from .likelihood import Evaluation, Likelihood
from .marginal.kernels import expect, node_posterior
from .marginal.louis import score_products
from .marginal.op import NO_COUNTS
from .marginal.quadrature import Rule, rule_for


class TabledLikelihood(Likelihood):
    person_tolerance, total_tolerance = 1e-5, 1e-3

    @cached_property
    def _item_of(self) -> np.ndarray:
        """The item of each outcome."""
        return np.nonzero(self.model.outcome_of >= 0)[0]

    def rule(self, vector: np.ndarray, level: float) -> Rule:
        return rule_for(self.model.most_information(vector), level)

    def size(self, rule: Rule) -> int:
        return len(rule.node)

    def outgrown(self, rule: Rule, vector: np.ndarray, level: float) -> bool:
        return self.size(self.rule(vector, level)) > self.size(rule)

    def by_pattern(self, vector: np.ndarray, rule: Rule) -> np.ndarray:
        table = self._table(vector, rule)[0]
        return expect(table, rule.log_weight, *self.packed.patterns, NO_COUNTS)[0]

    def evaluate(self, vector: np.ndarray, rule: Rule) -> Evaluation:
        (table, pullback), frequency = self._table(vector, rule), self.packed.frequency
        loglik, counts, _ = expect(table, rule.log_weight, *self.packed.patterns, frequency)
        gradient = self._chain(vector).pull(pullback(counts))
        return Evaluation(float(frequency @ loglik), gradient, counts)

    def first_curvature(self, vector: np.ndarray, rule: Rule, at: Evaluation) -> np.ndarray:
        """Return the information if abilities were seen, from the products of scores."""
        score = self._scores(self._inside(vector), rule)
        by_outcome = (at.inner[..., None] * score).mT @ score
        firsts = np.searchsorted(self._item_of, np.arange(len(self.model.outcome_of)))
        return self.model.layout.item_slots.matrix(np.add.reduceat(by_outcome, firsts))

    def observed_information(self, vector: np.ndarray, rule: Rule, at: Evaluation) -> np.ndarray:
        inside, slots = self._inside(vector), self.model.layout.item_slots
        counts = (at if (inside == vector).all() else self.evaluate(inside, rule)).inner
        table, score = self._table(inside, rule)[0], self._scores(inside, rule)

        def gradient(moved: np.ndarray) -> np.ndarray:
            """Return the gradient of the counts times P over its value here: Louis's last term."""
            there, pullback = self._table(moved, rule)
            return self._chain(moved).by_slot(pullback(counts * _ratio(there, table)))

        products = slots.total(slots.total(self._score_products(inside, rule, table, score)).T)
        return products - slots.hessian(gradient, inside)

    def _score_products(
        self, vector: np.ndarray, rule: Rule, table: np.ndarray, score: np.ndarray
    ) -> np.ndarray:
        posterior = partial(node_posterior, table, rule.log_weight, self.packed.patterns)
        return score_products(posterior, score, self.packed, self._item_of)

    def _inside(self, vector: np.ndarray) -> np.ndarray:
        """Return the vector with asymptotes far enough from 0 and 1 for central differences."""
        most = np.where(self.model.layout.has_ends, self.model.layout.limits - 2 * STEP, np.inf)
        return np.clip(vector, -most, most)

    def _scores(self, vector: np.ndarray, rule: Rule) -> np.ndarray:
        """Return the derivatives of log P, as outcomes x nodes x the slots of the outcome's item.

        Differences are taken of P, which unlike its log is smooth near an asymptote of 0.
        """
        table, slots = self._table(vector, rule)[0], self.model.layout.item_slots
        return slots.differences(lambda at: _ratio(self._table(at, rule)[0], table), vector)

    def _curves(self, vectors: np.ndarray) -> Any:
        return self.model.curves_on_own_factors(self.model.layout.constrain(vectors))

    def _chain(self, vector: np.ndarray) -> Chain:
        return Chain(lambda at: self._curves(at).local(), self.model.layout.item_slots, vector)

    def _table(self, vector: np.ndarray, rule: Rule) -> tuple[np.ndarray, Any]:
        return table_and_pullback(self._curves(vector), rule.node, self.model.outcome_of)


def _ratio(log_prob: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.exp(log_prob - other)
