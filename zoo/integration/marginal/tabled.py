"""The likelihood on one rule for all persons, from the model's table of log probabilities."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad

from ...data.responses import Cells
from ...models.model import ASYMPTOTES, SHARED, Model
from ...runtime.compiled import (
    Signature,
    compile_function,
    once_per_thread,
    placeholders,
    signature,
)
from ..likelihood import STEP, Evaluation, Likelihood, difference, hessian
from .louis import score_products
from .op import NO_COUNTS, MarginalLikelihood
from .quadrature import Rule, rule_for


@once_per_thread
def _table_function(model: type[Model], layout_type: Any, types: Signature) -> Callable[..., Any]:
    """log P from the variables."""
    node, layout = pt.dvector(), layout_type(*placeholders(types))
    given = {name: v.type() for name, v in model.constrain_in(pt, pt.dvector(), layout).items()}
    table = model.log_table(given, node, layout)
    return compile_function([*given.values(), node, *layout], [table], linker="py")


@once_per_thread
def _pullback(model: type[Model], layout_type: Any, types: Signature) -> Callable[..., Any]:
    """The gradient of sum(counts * log P) by the free vector."""
    vector, node, counts = pt.dvector(), pt.dvector(), pt.dmatrix()
    layout = layout_type(*placeholders(types))
    table = model.log_table(model.constrain_in(pt, vector, layout), node, layout)
    gradient = grad(None, vector, known_grads={table: counts})
    return compile_function([vector, node, counts, *layout], [gradient], linker="py")


@once_per_thread
def _sum_function(types: Signature) -> Callable[..., Any]:
    inputs = [pt.dmatrix(), pt.dvector(), *placeholders(types), pt.dvector()]
    return compile_function(inputs, MarginalLikelihood()(*inputs), linker="py")


class TabledLikelihood(Likelihood):
    person_tolerance, total_tolerance = 1e-5, 1e-3

    def __init__(self, model: Model, cells: Cells | None = None) -> None:
        super().__init__(model, cells)
        self._model_key = type(model), type(model.layout), signature(model.layout)
        self._pattern_types = signature(self.packed.patterns)
        self._item_of = np.nonzero(model.outcome_of >= 0)[0]

    def rule(self, vector: np.ndarray, level: float) -> Rule:
        return rule_for(self.model.most_information(vector), level)

    def size(self, rule: Rule) -> int:
        return len(rule.node)

    def outgrown(self, rule: Rule, vector: np.ndarray, level: float) -> bool:
        return self.size(self.rule(vector, level)) > self.size(rule)

    def by_pattern(self, vector: np.ndarray, rule: Rule) -> np.ndarray:
        return self._sum(vector, rule, NO_COUNTS)[0]

    def evaluate(self, vector: np.ndarray, rule: Rule) -> Evaluation:
        loglik, counts, _ = self._sum(vector, rule, self.packed.frequency)
        gradient = self._pull_back(vector, rule, counts)
        return Evaluation(float(self.packed.frequency @ loglik), gradient, counts)

    def first_curvature(self, vector: np.ndarray, rule: Rule, at: Evaluation) -> np.ndarray:
        """The complete information, as if abilities were seen, by the products of scores."""
        vector = self._inside(vector)
        score, n_items = self._scores(vector, rule), len(self._elements)
        products, each = np.zeros(self._elements.shape * 2), np.arange(n_items)
        by_outcome = (at.inner[..., None] * score).mT @ score
        products[each, :, each] = np.add.reduceat(by_outcome, np.searchsorted(self._item_of, each))
        return self._by_element(products.reshape(self._elements.size, -1))

    def observed_information(self, vector: np.ndarray, rule: Rule, at: Evaluation) -> np.ndarray:
        inside = self._inside(vector)
        counts = (at if (inside == vector).all() else self.evaluate(inside, rule)).inner
        table, score = self._table(inside, rule), self._scores(inside, rule)
        bend = hessian(
            self.model,
            lambda v: self._pull_back(v, rule, counts * self._ratio(v, rule, table)),
            inside,
        )
        return self._by_element(self._score_products(inside, rule, table, score)) - bend

    def _score_products(
        self, vector: np.ndarray, rule: Rule, table: np.ndarray, score: np.ndarray
    ) -> np.ndarray:
        return score_products(table, rule, score, self.packed, self._item_of)

    def _inside(self, vector: np.ndarray) -> np.ndarray:
        """Asymptotes moved far enough from 0 and 1 for central differences."""
        most = np.where(self.model.holds(*ASYMPTOTES), self.model.limits() - 2 * STEP, np.inf)
        return np.clip(vector, -most, most)

    def _ratio(self, vector: np.ndarray, rule: Rule, table: np.ndarray) -> np.ndarray:
        """Differences are taken of P, which unlike its log is smooth near an asymptote of 0."""
        return np.exp(self._table(vector, rule) - table)

    def _scores(self, vector: np.ndarray, rule: Rule) -> np.ndarray:
        """Outcomes x nodes x the elements that the outcome's item depends on."""
        ratio = partial(self._ratio, rule=rule, table=self._table(vector, rule))
        return np.stack([difference(ratio, vector, k) for k in self._elements.T], axis=-1)

    @cached_property
    def _elements(self) -> np.ndarray:
        """Each item's own elements of the vector, padded with -1, and then any shared slopes."""
        owned, is_shared = self.model.owned, self.model.item_of_parameter == SHARED
        shared = np.flatnonzero(is_shared & self.model.holds("slope"))
        return np.hstack([owned, np.tile(shared, (len(owned), 1))])

    def _by_element(self, matrix: np.ndarray) -> np.ndarray:
        order = np.argsort(self._elements, axis=None)
        edges = np.searchsorted(self._elements.ravel()[order], np.arange(self._elements.max() + 1))
        for _ in range(2):
            matrix = np.add.reduceat(matrix[order], edges).T
        return np.pad(matrix, (0, len(self.model.item_of_parameter) - len(matrix)))

    def _table(self, vector: np.ndarray, rule: Rule) -> np.ndarray:
        variables = self.model.constrain_in(np, vector, self.model.layout).values()
        return _table_function(*self._model_key)(*variables, rule.node, *self.model.layout)[0]

    def _pull_back(self, vector: np.ndarray, rule: Rule, counts: np.ndarray) -> np.ndarray:
        return _pullback(*self._model_key)(vector, rule.node, counts, *self.model.layout)[0]

    def _sum(self, vector: np.ndarray, rule: Rule, frequency: np.ndarray) -> list[np.ndarray]:
        table = self._table(vector, rule)
        return _sum_function(self._pattern_types)(
            table, rule.log_weight, *self.packed.patterns, frequency
        )
