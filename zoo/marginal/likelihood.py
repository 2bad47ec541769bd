"""A model's marginal likelihood on plain arrays, with its derivatives and a checked integral."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad

from ..compiled import Signature, compile_function, once_per_thread, placeholders, signature
from .kernels import mean_scores, node_posterior, outcomes_by_item, pair_counts
from .op import NO_COUNTS, MarginalLikelihood
from .patterns import pack
from .quadrature import MAX_LEVEL, Rule, rule_for

if TYPE_CHECKING:
    from ..model import Model
    from ..responses import Cells

# A rule passes when a finer one moves no person's log-likelihood, nor their sum, by more.
_PERSON_TOLERANCE = 1e-5
_TOTAL_TOLERANCE = 1e-3

_STEP = 1e-5  # of central differences, whose error is then near 1e-10
_CHUNK_VALUES = 2**21
_CHUNK_PATTERNS = 1024  # at least


class Evaluation(NamedTuple):
    loglik: float
    gradient: np.ndarray
    counts: np.ndarray  # expected, outcomes x nodes


@once_per_thread
def _table_function(
    model: type[Model], layout_type: Any, types: Signature, differentiate: bool
) -> Callable[..., Any]:
    """log P from the variables, or the gradient of sum(counts * log P) from the free vector."""
    vector, node, counts = pt.dvector(), pt.dvector(), pt.dmatrix()
    layout = layout_type(*placeholders(types))
    variables = model.constrain_in(pt, vector, layout)
    if differentiate:
        table = model.log_table(variables, node, layout)
        gradient = grad(None, vector, known_grads={table: counts})
        return compile_function([vector, node, counts, *layout], [gradient], linker="py")
    given = {name: variable.type() for name, variable in variables.items()}
    table = model.log_table(given, node, layout)
    return compile_function([*given.values(), node, *layout], [table], linker="py")


@once_per_thread
def _sum_function(types: Signature) -> Callable[..., Any]:
    inputs = [pt.dmatrix(), pt.dvector(), *placeholders(types), pt.dvector()]
    return compile_function(inputs, MarginalLikelihood()(*inputs), linker="py")


class Likelihood:
    """The likelihood of `cells` (by default the model's own) as a function of a free vector."""

    def __init__(self, model: Model, cells: Cells | None = None) -> None:
        self.model = model
        self.packed = model.packed if cells is None else pack(cells, model.outcome_of)
        self._model_key = type(model), type(model.layout), signature(model.layout)
        self._pattern_types = signature(self.packed.patterns)

    def rule(self, vector: np.ndarray, level: float) -> Rule:
        return rule_for(self.model.most_information(vector), level)

    def by_pattern(self, vector: np.ndarray, rule: Rule) -> np.ndarray:
        return self._sum(vector, rule, NO_COUNTS)[0]

    def evaluate(self, vector: np.ndarray, rule: Rule) -> Evaluation:
        loglik, counts, _ = self._sum(vector, rule, self.packed.frequency)
        gradient = self._pull_back(vector, rule, counts)
        return Evaluation(float(self.packed.frequency @ loglik), gradient, counts)

    def error(self, vector: np.ndarray, rule: Rule, level: float) -> tuple[float, float]:
        """How far `rule` is from a finer one: for the worst person, and in total."""
        finer = self.rule(vector, level + 1)
        while len(finer.node) <= len(rule.node) and level < 2 * MAX_LEVEL:
            level += 1
            finer = self.rule(vector, level + 1)
        rough, fine = self.by_pattern(vector, rule), self.by_pattern(vector, finer)
        gap = np.subtract(rough, fine, out=np.zeros_like(fine), where=rough != fine)
        return float(np.abs(gap).max()), abs(float(self.packed.frequency @ gap))

    def is_accurate(self, vector: np.ndarray, rule: Rule, level: float) -> bool:
        person, total = self.error(vector, rule, level)
        return person <= _PERSON_TOLERANCE and total <= _TOTAL_TOLERANCE

    def accurate_level(self, vectors: Sequence[np.ndarray]) -> float | None:
        """The lowest level whose rules pass at all of `vectors`, if there is one."""
        for level in (0, 0.25, 0.5, *range(1, MAX_LEVEL + 1)):
            if all(self.is_accurate(v, self.rule(v, level), level) for v in vectors):
                return level
        return None

    def complete_information(self, vector: np.ndarray, rule: Rule, at: Evaluation) -> np.ndarray:
        """The information if abilities were seen: one block an item."""
        information = np.zeros((len(vector), len(vector)))
        item = self.model.item_of_parameter
        for moved in self._one_of_each_item().T:
            change = self._difference(lambda v: self._pull_back(v, rule, at.counts), vector, moved)
            has_one = moved[item] >= 0
            information[has_one, moved[item][has_one]] = -change[has_one]
        return (information + information.T) / 2

    def observed_information(self, vector: np.ndarray, rule: Rule, at: Evaluation) -> np.ndarray:
        """Minus the Hessian: the complete information less the missing (Louis, 1982)."""
        owned = self._one_of_each_item()
        table = self._table(vector, rule)
        # score[outcome, node, k]: the derivative of log P by the k-th parameter of its item.
        score = np.stack(
            [self._difference(lambda v: self._table(v, rule), vector, k) for k in owned.T], axis=-1
        )
        missing = np.zeros((owned.size, owned.size))
        n_patterns = len(self.packed.frequency)
        size = max(_CHUNK_VALUES // max(len(rule.node), owned.size), _CHUNK_PATTERNS)
        for first in range(0, n_patterns, size):
            missing += self._score_variance(
                table, rule, score, first, min(first + size, n_patterns)
            )
        position = np.argsort(owned.ravel())[-len(vector) :]
        return self.complete_information(vector, rule, at) - missing[np.ix_(position, position)]

    def _score_variance(
        self, table: np.ndarray, rule: Rule, score: np.ndarray, first: int, stop: int
    ) -> np.ndarray:
        """Sum over patterns ``first:stop`` of the posterior variance of the complete score."""
        item_of = np.nonzero(self.model.outcome_of >= 0)[0]
        n_items, width = item_of[-1] + 1, score.shape[-1]
        bounds = np.searchsorted(item_of, np.arange(n_items + 1))
        frequency = self.packed.frequency[first:stop]
        posterior = node_posterior(table, rule.log_weight, self.packed.patterns, first, stop)
        chosen = outcomes_by_item(self.packed.patterns, item_of, first, stop)
        square = np.zeros((n_items, width, n_items, width))
        for item in range(n_items):
            low, high = bounds[item : item + 2]
            pairs = pair_counts(posterior, frequency, chosen, item, bounds).transpose(1, 2, 0)
            own = np.einsum("bqa,aqk->bkq", pairs, score[low:high], optimize=True)
            block = np.add.reduceat(own @ score[:high], bounds[: item + 1])
            square[item, :, : item + 1] = block.transpose(1, 0, 2)
            square[: item + 1, :, item] = block.transpose(0, 2, 1)
        mean = mean_scores(posterior, chosen, np.ascontiguousarray(score.transpose(0, 2, 1)))
        mean = mean.reshape(len(mean), -1) * np.sqrt(frequency)[:, None]
        return square.reshape(mean.shape[1], -1) - mean.T @ mean

    def _one_of_each_item(self) -> np.ndarray:
        """An items x k array of each item's parameters, padded with -1."""
        item = self.model.item_of_parameter
        sizes = np.bincount(item)
        owned = np.full((len(sizes), sizes.max()), -1)
        owned[np.arange(sizes.max()) < sizes[:, None]] = np.argsort(item, kind="stable")
        return owned

    @staticmethod
    def _difference(
        function: Callable[[np.ndarray], np.ndarray], vector: np.ndarray, moved: np.ndarray
    ) -> np.ndarray:
        """Items share no parameters, so one difference serves one parameter of every item."""
        step = np.zeros_like(vector)
        step[moved[moved >= 0]] = _STEP
        return (function(vector + step) - function(vector - step)) / (2 * _STEP)

    def _table(self, vector: np.ndarray, rule: Rule) -> np.ndarray:
        variables = self.model.constrain(vector).values()
        return _table_function(*self._model_key, False)(*variables, rule.node, *self.model.layout)[
            0
        ]

    def _pull_back(self, vector: np.ndarray, rule: Rule, counts: np.ndarray) -> np.ndarray:
        return _table_function(*self._model_key, True)(
            vector, rule.node, counts, *self.model.layout
        )[0]

    def _sum(self, vector: np.ndarray, rule: Rule, frequency: np.ndarray) -> list[np.ndarray]:
        table = self._table(vector, rule)
        return _sum_function(self._pattern_types)(
            table, rule.log_weight, *self.packed.patterns, frequency
        )
