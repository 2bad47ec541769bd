"""The likelihood on one rule for all persons, from the model's table of log probabilities."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad

from ..compiled import Signature, compile_function, once_per_thread, placeholders, signature
from ..model import Model
from ..responses import Cells
from .likelihood import Evaluation, Likelihood, difference
from .louis import missing_information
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
        """The complete information: as if abilities were seen."""
        return -self.hessian(lambda v: self._pull_back(v, rule, at.inner), vector)

    def observed_information(self, vector: np.ndarray, rule: Rule, at: Evaluation) -> np.ndarray:
        scores = [difference(lambda v: self._table(v, rule), vector, k) for k in self.model.owned.T]
        item_of = np.nonzero(self.model.outcome_of >= 0)[0]
        missing = missing_information(
            self._table(vector, rule), rule, np.stack(scores, axis=-1), self.packed, item_of
        )
        position = np.argsort(self.model.owned.ravel())[-len(vector) :]
        return self.first_curvature(vector, rule, at) - missing[np.ix_(position, position)]

    def _table(self, vector: np.ndarray, rule: Rule) -> np.ndarray:
        variables = self.model.constrain(vector).values()
        return _table_function(*self._model_key)(*variables, rule.node, *self.model.layout)[0]

    def _pull_back(self, vector: np.ndarray, rule: Rule, counts: np.ndarray) -> np.ndarray:
        return _pullback(*self._model_key)(vector, rule.node, counts, *self.model.layout)[0]

    def _sum(self, vector: np.ndarray, rule: Rule, frequency: np.ndarray) -> list[np.ndarray]:
        table = self._table(vector, rule)
        return _sum_function(self._pattern_types)(
            table, rule.log_weight, *self.packed.patterns, frequency
        )
